"""Repairable units: from a log of failures and overhauls to a virtual age model and each unit's overhaul date.

    from maintlab import repairs

    fit = repairs.fit("engines.csv", repair="ara-1", preventive="agan")
    plan = repairs.plan("engines.csv", model=fit, repair_cost=9000, overhaul_cost=4000)

Every result prints a summary, displays in a notebook, and has `to_dict()`, `plot()` and `report(path)`.
"""

from maintlab.repairable.data.log import Log
from maintlab.repairable.fitting.comparison import Comparison, compare
from maintlab.repairable.fitting.fit import Fit, fit
from maintlab.repairable.model.virtual_age import Model
from maintlab.repairable.policy.planning import plan
from maintlab.repairable.policy.plans import Plan
from maintlab.repairable.simulation.estimation_study import EstimationStudy, study
from maintlab.repairable.simulation.goodness import FitTest, test
from maintlab.repairable.simulation.logs import Simulation, simulate
from maintlab.workflows.watch.logs.repairs import watch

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
