"""Remaining useful life from sensor histories. `maintlab.rul` is the public face of this package.

Data goes one way. `data` turns a table into screened histories, and `indicators` turns each history into a trajectory
of wear. One of the `models` gives that trajectory a posterior law of remaining life, which calibration makes a
forecast. `training` fits all these parts, `prediction` applies them to running units, and `scoring` tests them.
"""
