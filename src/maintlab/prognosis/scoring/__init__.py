"""How well a model forecasts, and what its forecasts depend on."""
