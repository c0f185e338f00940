"""Laws of stay for the naive enumeration, from SciPy's distributions."""

import math

import numpy as np
from scipy import special, stats


def log_survival(law, t, steps):
    """log P(stay > t) at an array of whole steps; `steps` converts a duration."""
    ((family, p),) = ((key, value) for key, value in law.items() if key != "weight")
    with np.errstate(divide="ignore"):
        match family:
            case "weibull":
                return stats.weibull_min.logsf(t, p["shape"], scale=float(steps(p["scale"])))
            case "exponential":
                return stats.expon.logsf(t, scale=float(steps(p["mean"])))
            case "lognormal":
                return stats.lognorm.logsf(t, p["sigma"], scale=float(steps(p["median"])))
            case "gamma":
                return stats.gamma.logsf(t, p["shape"], scale=float(steps(p["scale"])))
            case "normal":
                mean, sd = float(steps(p["mean"])), float(steps(p["sd"]))
                return stats.norm.logsf(t, mean, sd) - stats.norm.logsf(0, mean, sd)
            case "bertholon":
                wear = stats.weibull_min.logsf(t, p["shape"], float(steps(p["onset"])), float(steps(p["scale"])))
                return wear + stats.expon.logsf(t, scale=float(steps(p["mean"])))
            case "gamma_process":
                below = stats.gamma.logcdf(p["threshold"], p["shape_per_step"] * np.maximum(t, 1), scale=1 / p["rate"])
                return np.where(t == 0, 0.0, below)
        return _log_survival_by_steps(family, p, t, steps)


def _log_survival_by_steps(family, p, t, steps):
    match family:
        case "geometric":
            return special.xlog1py(t, -p["leave"])
        case "fixed":
            return np.where(t < math.ceil(steps(p)), 0.0, -np.inf)
        case "table":
            return np.log([sum(p[age:]) / sum(p) for age in t])
        case "mixture":
            return np.logaddexp.reduce([np.log(one["weight"]) + log_survival(one, t, steps) for one in p])
    raise ValueError(family)


def compete(hazards, stress):
    """The chance of staying, then that of leaving by each exit, from each exit's hazard over this step."""
    if stress == 0:
        return 1.0, [0.0] * len(hazards)
    total = sum(h for h in hazards if h < math.inf)
    leaving = [-math.expm1(-stress * total) * h / total if 0 < h < math.inf else 0.0 for h in hazards]
    if math.inf in hazards:
        leaving[hazards.index(math.inf)] = math.exp(-stress * total)
        return 0.0, leaving
    return math.exp(-stress * total), leaving
