"""From a table of lives to arrays."""
