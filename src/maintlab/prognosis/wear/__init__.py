"""Models of one measurement that wears to a limit: their parts put together, fitted and applied."""
