"""Life data: from ages at failure and of survivors to a lifetime law, and to the age at which to replace.

    from maintlab import life

    fit = life.fit("bearings.csv")
    plan = life.plan(fit, replace_cost=900, failure_cost=6000)

Every result prints a summary, displays in a notebook, and has `to_dict()`, `plot()` and `report(path)`.
"""

from typing import TYPE_CHECKING

from maintlab.core.lazy import lazy_names

if TYPE_CHECKING:
    from maintlab.lifetimes.api import fit as fit
    from maintlab.lifetimes.api import plan as plan
    from maintlab.lifetimes.fitting.fit import Fit as Fit
    from maintlab.lifetimes.policy.plan import Plan as Plan

__all__, __getattr__ = lazy_names(__name__)
