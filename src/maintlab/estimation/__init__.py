"""Maximum likelihood, shared by every model: starts, intervals, diagnostics and model choice."""

from maintlab.estimation.choice import aic, bic, likelihood_ratio_p
from maintlab.estimation.maximize import Maximum, Objective, Parameter, best_of, maximize, refine
from maintlab.estimation.uncertainty import Estimate, Interval, assess, diagnose, profile_interval

__all__ = [
    "Estimate",
    "Interval",
    "Maximum",
    "Objective",
    "Parameter",
    "aic",
    "assess",
    "best_of",
    "bic",
    "diagnose",
    "likelihood_ratio_p",
    "maximize",
    "profile_interval",
    "refine",
]
