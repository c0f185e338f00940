"""The watch on a failure log."""
