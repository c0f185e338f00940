"""Remaining useful life from sensor histories or measured wear. `maintlab.rul` is the public face of this package.

Data goes one way. `data` turns a table into screened histories, and `indicators` turns many sensors into a trajectory
of wear. `models` holds the mathematics of each way to forecast. `sensors` and `wear` put those parts together, fit them
and apply them to running units. `prediction` makes one answer of either, and `scoring` tests it.
"""
