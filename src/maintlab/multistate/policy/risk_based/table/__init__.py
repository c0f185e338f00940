"""The policy on one page. `cases` says what a table may look up, `search` improves one, and `crew` words it."""
