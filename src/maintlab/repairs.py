"""Repairable units: from a log of failures and overhauls to a virtual age model and each unit's overhaul date.

    from maintlab import repairs

    fit = repairs.fit("engines.csv", repair="ara-1", preventive="agan")
    plan = repairs.plan("engines.csv", model=fit, repair_cost=9000, overhaul_cost=4000)

Every result prints a summary, displays in a notebook, and has `to_dict()`, `plot()` and `report(path)`.
"""

from maintlab.repairable.comparison import Comparison, compare
from maintlab.repairable.fitting import Fit, fit
from maintlab.repairable.goodness import FitTest, test
from maintlab.repairable.log import Log
from maintlab.repairable.model import Model
from maintlab.repairable.planning import plan
from maintlab.repairable.plans import Plan
from maintlab.repairable.simulation import Simulation, simulate
from maintlab.repairable.studies import EstimationStudy, study
from maintlab.workflows.watch.repairs import watch

__all__ = [
    "Comparison",
    "EstimationStudy",
    "Fit",
    "FitTest",
    "Log",
    "Model",
    "Plan",
    "Simulation",
    "compare",
    "fit",
    "plan",
    "simulate",
    "study",
    "test",
    "watch",
]
