"""Choosing a policy."""
