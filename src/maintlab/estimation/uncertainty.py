"""How well the data determine the estimates.

Wald intervals come from the observed information I = -∂²ℓ, by central differences of the analytic gradient on the
working scale. A parameter on a bound is held there. A parameter that moves along a direction where I is flat is
undetermined, and gets its whole range. A profile interval holds the values v with 2(ℓ_max - ℓ(v)) ≤ χ²₁.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from maintlab.estimation.maximize import Maximum, Objective, WorkingScale, maximize

# A standard error above this on the working scale (a factor of e^10 on a logarithm) tells nothing.
_USELESS_ERROR = 10.0


@dataclass(frozen=True)
class Interval:
    """`status` is "ok", "on a bound" or "undetermined"."""

    value: float
    low: float
    high: float
    status: str = "ok"

    def to_dict(self) -> dict[str, float | str]:
        return {"value": self.value, "low": self.low, "high": self.high, "status": self.status}


@dataclass(frozen=True, eq=False)
class Estimate:
    """`covariance` is on the working scale. It is 0 for a parameter on a bound, and capped along flat directions."""

    maximum: Maximum
    covariance: np.ndarray
    intervals: dict[str, Interval]

    @property
    def notices(self) -> tuple[str, ...]:
        return diagnose(self.intervals, self.maximum.converged)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of parameter values from the estimates' asymptotic law, kept within the bounds."""
        scale = WorkingScale(self.maximum.parameters)
        points = scale.point(self.maximum.values) + normal_draws(self.covariance, count, rng)
        return scale.values(np.clip(points, scale.low, scale.high))


def normal_draws(covariance: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Rows with a mean of 0."""
    return rng.standard_normal((count, len(covariance))) @ symmetric_root(covariance)


def symmetric_root(covariances: np.ndarray) -> np.ndarray:
    """The root of a matrix, or of each in a stack, which may be singular.

    It does not depend on the signs of eigenvectors, which differ between processors, so a seed draws alike on each.
    """
    variances, axes = np.linalg.eigh(covariances)
    return (axes * np.sqrt(np.maximum(variances, 0))[..., None, :]) @ axes.swapaxes(-1, -2)


def diagnose(intervals: dict[str, Interval], converged: bool) -> tuple[str, ...]:
    """What a user must know before trusting a fit, and what to try."""
    notices = []
    if not converged:
        notices.append("The fit did not converge. Try a simpler model, or give some parameters a fixed value.")
    if names := [name for name, interval in intervals.items() if interval.status == "on a bound"]:
        notices.append(f"On a bound of the allowed range: {', '.join(names)}. Other intervals take this as known.")
    if names := [name for name, interval in intervals.items() if interval.status == "undetermined"]:
        notices.append(f"The data cannot determine: {', '.join(names)}. Fix these values, or add records.")
    return tuple(notices)


def assess(
    objective: Objective,
    maximum: Maximum,
    level: float = 0.95,
    mapper: Callable[..., Iterable[np.ndarray]] = map,
    *,
    central: bool = True,
    information: np.ndarray | None = None,
) -> Estimate:
    """Covariance, Wald intervals and diagnostics at a maximum. Without `central`, in half the evaluations; with
    the `information` given, on the working scale, in one."""
    scale = WorkingScale(maximum.parameters)
    point = scale.point(maximum.values)
    bound = (point <= scale.low + 1e-7) | (point >= scale.high - 1e-7)
    gradient = scale.evaluate(objective, point)[1]

    def column(index: int) -> np.ndarray:
        sides = [] if central else [(point[index], gradient)]
        for sign in (-1, 1) if central else (-1 if point[index] >= scale.high[index] - 1e-5 else 1,):
            moved = point.copy()
            moved[index] = np.clip(point[index] + sign * 1e-5, scale.low[index], scale.high[index])
            loglik, slope = scale.evaluate(objective, moved)
            sides.append((moved[index], slope) if math.isfinite(loglik) else (point[index], gradient))
        return (sides[0][1] - sides[1][1]) / ((sides[1][0] - sides[0][0]) or math.inf)

    if information is None:
        information = np.array(list(mapper(column, range(len(point))))).reshape(len(point), len(point))
    inner = np.ix_(~bound, ~bound)
    curvatures, directions = np.linalg.eigh((information[inner] + information[inner].T) / 2)
    flat = curvatures < _USELESS_ERROR**-2
    covariance = np.zeros_like(information)
    covariance[inner] = (directions / np.where(flat, _USELESS_ERROR**-2, curvatures)) @ directions.T
    undetermined = np.zeros(len(point), dtype=bool)
    undetermined[~bound] = np.square(directions[:, flat]).sum(axis=1) > 1e-2

    z = float(ndtri(0.5 + level / 2))
    reach = np.where(undetermined, np.inf, z * np.sqrt(np.diag(covariance)))
    for index in np.flatnonzero(bound).tolist():
        # The distance inward at which a quadratic model of ℓ has dropped by z²/2.
        slope, curvature = abs(gradient[index]), max(information[index, index], 0.0)
        reach[index] = z * z / (slope + math.sqrt(slope**2 + curvature * z * z) + 1e-300)
    lows, highs = (scale.values(np.clip(point + sign * reach, scale.low, scale.high)) for sign in (-1, 1))
    intervals = {}
    for index, parameter in enumerate(maximum.parameters):
        status = "on a bound" if bound[index] else "undetermined" if undetermined[index] else "ok"
        ends = (parameter.low, parameter.high) if undetermined[index] else (float(lows[index]), float(highs[index]))
        intervals[parameter.name] = Interval(float(maximum.values[index]), *ends, status)
    return Estimate(maximum, covariance, intervals)


def profile_interval(objective: Objective, estimate: Estimate, index: int, level: float = 0.95) -> tuple[float, float]:
    """The profile-likelihood interval of one parameter; an end that the data do not give is the parameter's bound."""
    maximum = estimate.maximum
    scale = WorkingScale(maximum.parameters)
    centre = scale.point(maximum.values)
    others = [parameter for position, parameter in enumerate(maximum.parameters) if position != index]
    z = float(ndtri(0.5 + level / 2))
    starts = [np.delete(maximum.values, index)]

    def excess(position: float) -> float:
        value = scale.values(np.full_like(centre, position))[index]

        def held(rest: np.ndarray) -> tuple[float, np.ndarray]:
            loglik, gradient = objective(np.insert(rest, index, value))
            return loglik, np.delete(gradient, index)

        best = maximize(held, others, starts)
        starts[1:] = [best.values]
        # The root of the deviance is nearly linear in the parameter, so the root finder needs few steps.
        return math.sqrt(min(max(2 * (maximum.loglik - best.loglik), 0.0), 1e4)) - z

    def end(sign: int, limit: float, open_end: float) -> float:
        del starts[1:]
        inside, step = centre[index], min(max(z * math.sqrt(estimate.covariance[index, index]), 1e-3), 1.0)
        while inside != limit and abs(inside - centre[index]) < 50:
            outside = float(np.clip(inside + sign * step, scale.low[index], scale.high[index]))
            if excess(outside) > 0:
                root = brentq(excess, inside, outside, xtol=1e-4 * step) if excess(inside) < 0 else inside
                return float(scale.values(np.full_like(centre, root))[index])
            inside, step = outside, 2 * step
        return open_end

    parameter = maximum.parameters[index]
    return end(-1, scale.low[index], parameter.low), end(1, scale.high[index], parameter.high)
