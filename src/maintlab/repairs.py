"""Repairable units: from a log of failures and overhauls to a virtual age model and each unit's overhaul date.

    from maintlab import repairs

    fit = repairs.fit("engines.csv", repair="ara-1", preventive="agan")
    plan = repairs.plan("engines.csv", model=fit, repair_cost=9000, overhaul_cost=4000)
    ranking = repairs.rank("breaks.csv", register="mains.csv")

Every result prints a summary, displays in a notebook, and has `to_dict()`, `plot()` and `report(path)`.
"""

from typing import TYPE_CHECKING

from maintlab.core.lazy import lazy_names

if TYPE_CHECKING:
    from maintlab.repairable.components import Split as Split
    from maintlab.repairable.components import split as split
    from maintlab.repairable.data.log import Log as Log
    from maintlab.repairable.fitting.comparison import Comparison as Comparison
    from maintlab.repairable.fitting.comparison import compare as compare
    from maintlab.repairable.fitting.fit import Fit as Fit
    from maintlab.repairable.fitting.fit import fit as fit
    from maintlab.repairable.model.virtual_age import Model as Model
    from maintlab.repairable.policy.planning import plan as plan
    from maintlab.repairable.policy.plans import Plan as Plan
    from maintlab.repairable.ranking.rank import rank as rank
    from maintlab.repairable.ranking.result import Hindsight as Hindsight
    from maintlab.repairable.ranking.result import Ranking as Ranking
    from maintlab.repairable.simulation.estimation_study import EstimationStudy as EstimationStudy
    from maintlab.repairable.simulation.estimation_study import study as study
    from maintlab.repairable.simulation.goodness import FitTest as FitTest
    from maintlab.repairable.simulation.goodness import test as test
    from maintlab.repairable.simulation.logs import Simulation as Simulation
    from maintlab.repairable.simulation.logs import simulate as simulate
    from maintlab.workflows.watch.logs.repairs import watch as watch

__all__, __getattr__ = lazy_names(__name__)
