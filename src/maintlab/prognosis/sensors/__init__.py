"""Models learnt from sensor histories: their parts put together, fitted and applied."""
