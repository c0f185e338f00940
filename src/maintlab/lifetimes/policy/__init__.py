"""Age replacement, and the replacements to come."""
