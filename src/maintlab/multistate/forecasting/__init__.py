"""The fleet from today on: forecasts, their validation on past records, and the worklist."""
