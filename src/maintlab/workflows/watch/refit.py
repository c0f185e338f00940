"""The acceleration factors since a change, and when it began.

The likelihood is that of the records after the change given each asset's earlier ones, so a stay in progress keeps the
age that it had. What was known before enters as a normal prior. A wear that the new records show to have moved is freed
from it, all but a wide prior that keeps its estimate finite when they are few.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from maintlab.estimation import Parameter, refine
from maintlab.workflows.watch.events import Acceleration
from maintlab.workflows.watch.fleet import Regime, WatchedFleet, Window, count_between

_WIDE = 0.7**2
_MOVED = 2.5  # standard errors
_FARTHEST = 5.0
_FIRST_STEPS = (0.1, 0.25, 0.5, 1.0, 2.0)
_LAGS = (1.0, 0.5, 0.75, 0.9, 1.1, 1.25, 1.5, 2.0, 3.0, 6.0)


def starting_estimate(fleet: WatchedFleet, past: Callable[[], Window]) -> Acceleration:
    """Factors of 1, as uncertain as the records that the starting model was fitted to leave them."""
    size, free = len(fleet.wears), np.flatnonzero(fleet.estimated)
    covariance, basis = np.zeros((size, size)), np.eye(size)[free]
    if len(free):
        window = past()
        information = _curvature(lambda part: window.loglik(part @ basis), np.zeros(len(free)))
        covariance[np.ix_(free, free)] = np.linalg.inv(information + np.eye(len(free)) / _WIDE)
    return Acceleration.rounded(np.zeros(size), covariance, np.zeros(size, dtype=bool))


def posterior_mode(window: Window, prior: Acceleration, start: np.ndarray, freed: np.ndarray) -> Acceleration:
    """The most probable factors, if only those `freed` have changed since the prior."""
    spread = np.where(freed[:, None] | freed, np.diag(np.full(len(freed), _WIDE)), prior.covariance)
    free = np.flatnonzero(np.diag(spread) > 0)
    log_factors, covariance = prior.log_factors.copy(), np.zeros_like(spread)
    if not len(free):
        return Acceleration(log_factors, covariance, freed)
    inner, basis = np.ix_(free, free), np.eye(len(free))
    precision = np.linalg.inv(spread[inner] + 1e-3 * np.diag(np.diag(spread)[free]))

    def loglik(part: np.ndarray) -> float:
        log_factors[free] = part
        return window.loglik(log_factors.copy())

    def objective(part: np.ndarray) -> tuple[float, np.ndarray]:
        away = part - prior.log_factors[free]
        slopes = np.array([loglik(part + step) - loglik(part - step) for step in 1e-4 * basis]) / 2e-4
        return loglik(part) - away @ precision @ away / 2, slopes - precision @ away

    ranges = [Parameter(str(index), -_FARTHEST, _FARTHEST) for index in free]
    guide = np.linalg.inv(_curvature(loglik, start[free]) + precision)
    best = refine(objective, ranges, start[free], guide).values
    if np.abs(best - start[free]).max() > 0.01:
        guide = np.linalg.inv(_curvature(loglik, best) + precision)
    log_factors[free], covariance[inner] = best, guide
    return Acceleration.rounded(log_factors, covariance, freed)


def since_change(window: Window, before: Acceleration, start: np.ndarray) -> Acceleration:
    """Frees every wear, then holds again those that have not clearly moved."""
    freed = np.ones(len(start), dtype=bool)
    found = posterior_mode(window, before, start, freed)
    # One at a time, because wears that the records confuse all look uncertain together.
    while freed.any():
        distance = np.abs(found.log_factors - before.log_factors) / np.hypot(found.errors, before.errors + 1e-12)
        weakest = int(np.argmin(np.where(freed, distance, np.inf)))
        if distance[weakest] >= _MOVED:
            break
        freed = freed & (np.arange(len(freed)) != weakest)
        found = posterior_mode(window, before, found.log_factors, freed)
    return found


def first_guess(window: Window, log_factors: np.ndarray, move: np.ndarray) -> np.ndarray:
    """The best of some steps along the alarm's direction, or failing one, along each wear. Far from the truth the
    likelihood is flat, and a local search would not start."""
    directions = [move / np.abs(move).max()] if move.any() else [*np.eye(len(log_factors)), *-np.eye(len(log_factors))]
    tried = [log_factors, *(log_factors + size * direction for direction in directions for size in _FIRST_STEPS)]
    return max(tried, key=lambda trial: round(window.loglik(trial), 6))


def date_change(
    fleet: WatchedFleet, regimes: Sequence[Regime], log_factors: np.ndarray, span: tuple[float, float], rough: float
) -> float:
    """The likeliest moment of a change to these factors, near `rough`. It is within `span`, which ends at the alarm."""
    earliest, alarm = span
    lag, last = count_between(fleet.records, rough, alarm), np.searchsorted(fleet.records, alarm, side="right")
    indices = [last - 1 - max(round(share * lag), 1) for share in _LAGS]
    moments = [max(float(fleet.records[index]), earliest) if index >= 0 else earliest for index in indices]

    def gain(moment: float) -> float:
        window = fleet.window(regimes, moment, alarm)
        return round(window.loglik(log_factors) - window.loglik(regimes[-1].log_factors), 6)

    return max(dict.fromkeys([rough, *(moment for moment in moments if moment < alarm)]), key=gain)


def _curvature(loglik: Callable[[np.ndarray], float], at: np.ndarray, width: float = 0.01) -> np.ndarray:
    """The observed information, by differences, with no negative direction."""
    basis = width * np.eye(len(at))

    @cache
    def bend(*axes: int) -> float:
        step = basis[list(axes)].sum(axis=0)
        return 2 * here - loglik(at + step) - loglik(at - step)

    here, matrix = loglik(at), np.empty((len(at), len(at)))
    for i, j in itertools.combinations_with_replacement(range(len(at)), 2):
        matrix[i, j] = matrix[j, i] = bend(i) if i == j else (bend(i, j) - bend(i) - bend(j)) / 2
    values, vectors = np.linalg.eigh(matrix / width**2)
    return vectors * np.maximum(values, 0) @ vectors.T
