"""Assets that differ."""
