"""A study and its records as arrays: what can be seen, chosen and paid, and how each asset wears."""
