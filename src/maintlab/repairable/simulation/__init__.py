"""Simulated fleets, and the tests and studies that are made of them."""
