"""Wear that is measured, and that ends a life when it reaches a limit."""
