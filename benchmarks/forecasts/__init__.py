"""Forecasts of fleets: their accuracy on public records, and their speed."""
