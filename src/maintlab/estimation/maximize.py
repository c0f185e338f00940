"""The likelihood maximiser: bounded quasi-Newton from several starts, on a scale where parameters are comparable."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

# Parameter values -> (log-likelihood, its gradient in those values). It may return -inf or NaN where undefined.
Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class Parameter:
    """A free parameter. With `log` it is searched, and its interval built, on the logarithm, so `low` must be above 0.
    Otherwise `unit` is a change that matters about as much as a change of 1 in a logarithm."""

    name: str
    low: float = -math.inf
    high: float = math.inf
    log: bool = False
    unit: float = 1.0


class WorkingScale:
    """Maps parameter values to and from the scale on which they are searched."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.log = np.array([parameter.log for parameter in parameters], dtype=bool)
        self.unit = np.array([parameter.unit for parameter in parameters], dtype=float)
        self.low = self.point([max(p.low, 1e-300) if p.log else p.low for p in parameters])
        self.high = self.point([min(p.high, 1e300) if p.log else p.high for p in parameters])

    @np.errstate(all="ignore")
    def point(self, values: ArrayLike) -> np.ndarray:
        values = np.asarray(values, dtype=float)
        return np.where(self.log, np.log(values), values / self.unit)

    @np.errstate(all="ignore")
    def values(self, point: np.ndarray) -> np.ndarray:
        return np.where(self.log, np.exp(point), point * self.unit)

    def slope(self, point: np.ndarray) -> np.ndarray:
        """d value / d point."""
        return np.where(self.log, self.values(point), self.unit)

    @np.errstate(all="ignore")
    def evaluate(self, objective: Objective, point: np.ndarray) -> tuple[float, np.ndarray]:
        loglik, gradient = objective(self.values(point))
        gradient = np.asarray(gradient) * self.slope(point)
        if not (math.isfinite(loglik) and np.isfinite(gradient).all()):
            return -math.inf, np.zeros_like(point)
        return loglik, gradient

    def uphill(self, point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The gradient, less the parts that push against a bound."""
        blocked = ((point <= self.low + 1e-9) & (gradient < 0)) | ((point >= self.high - 1e-9) & (gradient > 0))
        return np.where(blocked, 0.0, gradient)


@dataclass(frozen=True, eq=False)
class Maximum:
    """The best point found. `loglik` is -inf when no start had a finite likelihood: the caller says why."""

    parameters: tuple[Parameter, ...]
    values: np.ndarray
    loglik: float
    converged: bool
    # The log-likelihood reached from each start, best first.
    reached: tuple[float, ...]


def maximize(
    objective: Objective,
    parameters: Sequence[Parameter],
    starts: Iterable[ArrayLike],
    *,
    iterations: int = 1000,
    mapper: Callable[..., Iterable[Maximum]] = map,
) -> Maximum:
    """Search from each start and keep the highest point, which is never below any start."""
    return best_of(mapper(lambda start: _local_search(objective, tuple(parameters), start, iterations), list(starts)))


def best_of(found: Iterable[Maximum]) -> Maximum:
    """The highest of several searches."""
    searches = sorted(found, key=lambda search: -search.loglik)
    best = searches[0]
    converged = any(search.converged and search.loglik > best.loglik - 1e-4 for search in searches)
    return Maximum(best.parameters, best.values, best.loglik, converged, tuple(search.loglik for search in searches))


def refine(
    objective: Objective,
    parameters: Sequence[Parameter],
    start: ArrayLike,
    covariance: np.ndarray,
    *,
    tolerance: float = 1e-6,
    steps: int | None = None,
) -> Maximum:
    """Search from near the maximum in few evaluations, given roughly its covariance on the working scale.

    These are BFGS steps that start from that matrix. Where they falter, the ordinary search takes over, unless
    at most so many `steps` are asked for. They stop when they expect to gain less than half the `tolerance`.
    """
    scale = WorkingScale(parameters)
    point = np.clip(scale.point(start), scale.low, scale.high)
    loglik, gradient = scale.evaluate(objective, point)
    # A flat direction must not take up the whole of each step, nor a parameter stay on the bound where it was found.
    variances, axes = np.linalg.eigh(covariance + np.diag(np.where(np.diag(covariance) > 0, 0.0, 1e-2)))
    inverse = (axes * np.minimum(variances, 0.25)) @ axes.T
    for _ in range(300 if steps is None else steps):
        direction = _newton_step(scale, point, gradient, inverse)
        if math.isfinite(loglik) and direction @ gradient < tolerance:
            return Maximum(tuple(parameters), scale.values(point), loglik, True, (loglik,))
        for length in _lengths(scale, point, direction):
            trial = np.clip(point + length * direction, scale.low, scale.high)
            higher, slope = scale.evaluate(objective, trial)
            if higher > loglik:
                break
        else:
            break
        moved, bent = trial - point, gradient - slope
        if moved @ bent > 0:
            mix = np.eye(len(point)) - np.outer(moved, bent) / (moved @ bent)
            inverse = mix @ inverse @ mix.T + np.outer(moved, moved) / (moved @ bent)
        point, loglik, gradient = trial, higher, slope
    if steps is not None:
        return Maximum(tuple(parameters), scale.values(point), loglik, False, (loglik,))
    return maximize(objective, parameters, [scale.values(point)])


def _newton_step(scale: WorkingScale, point: np.ndarray, gradient: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """The step to the top of the quadratic model, holding each parameter that it would take past its bound."""
    held = scale.uphill(point, gradient) != gradient
    while True:
        step = inverse @ np.where(held, 0.0, gradient)
        # The others must not move as they would if the held ones could follow.
        step -= inverse[:, held] @ np.linalg.lstsq(inverse[np.ix_(held, held)], step[held])[0]
        step[held] = 0.0
        outward = scale.uphill(point, step) != step
        if not outward[np.isfinite(step)].any():
            return step
        held |= outward


def _lengths(scale: WorkingScale, point: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Shares of a step to try. The second ends on the first bound in the way: steps short of it would only creep up."""
    whole, moving = min(1.0, 1 / np.abs(step).max(initial=1e-9)), step != 0
    room = ((np.where(step > 0, scale.high, scale.low) - point)[moving] / step[moving]).min(initial=math.inf)
    return np.append(whole, (room if room < whole else whole / 4) * 0.25 ** np.arange(5))


def _local_search(
    objective: Objective, parameters: tuple[Parameter, ...], start: ArrayLike, iterations: int
) -> Maximum:
    scale = WorkingScale(parameters)
    point = np.clip(scale.point(start), scale.low, scale.high)
    loglik, gradient = scale.evaluate(objective, point)
    converged = not parameters and math.isfinite(loglik)
    # A restart clears the curvature that L-BFGS remembers, which is what stalls it after it meets a cliff.
    for _ in range(6 if parameters and math.isfinite(loglik) else 0):
        before = loglik
        point, loglik, gradient, exhausted = _ascend(objective, scale, point, loglik, gradient, iterations)
        steepest = np.abs(scale.uphill(point, gradient)).max() / math.sqrt(max(abs(loglik), 1.0))
        stalled = loglik - before < 1e-9 + 1e-13 * abs(loglik)
        converged = bool(steepest < (1e-2 if stalled else 1e-4))
        if converged or stalled or exhausted:
            break
    return Maximum(parameters, scale.values(point), loglik, converged, (loglik,))


def _ascend(
    objective: Objective, scale: WorkingScale, point: np.ndarray, loglik: float, gradient: np.ndarray, iterations: int
) -> tuple[np.ndarray, float, np.ndarray, bool]:
    best = (point, loglik, gradient)
    # With bounds, L-BFGS-B's first step is the gradient itself: scaled so, it moves no parameter by more than 1/2.
    size = 2 * max(float(np.abs(scale.uphill(point, gradient)).max()), 0.5)

    def loss(trial: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        value, slope = best[1:] if np.array_equal(trial, best[0]) else scale.evaluate(objective, trial)
        if value > best[1]:
            best = (trial.copy(), value, slope)
        if not math.isfinite(value):
            # A finite wall that slopes back makes the line search retreat instead of giving up.
            away = trial - best[0]
            drop = abs(float(best[2] @ away)) + 1.0
            value, slope = best[1] - drop, -3 * drop * away / float(away @ away)
        return -value / size, -slope / size

    options = {"maxiter": iterations, "maxcor": 30, "ftol": 1e-14, "gtol": 1e-6 * max(abs(loglik), 1.0) ** 0.5 / size}
    bounds = list(zip(scale.low, scale.high, strict=True))
    outcome = minimize(loss, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return *best, outcome.status == 1
