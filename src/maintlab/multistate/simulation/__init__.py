"""Event-driven simulation of any model: estimates with intervals, and simulated records."""

from maintlab.multistate.simulation.sampling import Sample, sample
from maintlab.multistate.simulation.spread import TotalCost

__all__ = ["Sample", "TotalCost", "sample"]
