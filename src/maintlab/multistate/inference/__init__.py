"""What the records say: each asset's state, the likelihood, the fit and the worklist."""
