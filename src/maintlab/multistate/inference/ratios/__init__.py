"""Steps in which each asset wears at its own hazard ratio."""
