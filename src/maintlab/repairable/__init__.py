"""Repairable units: virtual age models, their fitting and tests, and overhaul policies."""
