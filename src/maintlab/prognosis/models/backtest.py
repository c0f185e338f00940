"""Measures of forecasts against true remaining lives.

With d = predicted - true, the PHM 2008 score sums e^(d/10) - 1 over late predictions and e^(-d/13) - 1 over early ones.
α-λ accuracy and the prognostic horizon follow Saxena et al. (2008).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from maintlab.prognosis.data.arrays import Array, require, require_shapes
from maintlab.prognosis.models.forecast import Forecast

LAMBDAS = (0.25, 0.5, 0.75, 0.9)


@dataclass(frozen=True, eq=False)
class Backtest:
    """Forecasts beside the truth, in order of age within each unit. `capped` and `crps` heed any cap; `rank` is the
    probability given to lives below the true one."""

    unit: Array
    age: Array
    truth: Array
    mean: Array
    capped: Array
    low: Array
    high: Array
    crps: Array
    rank: Array

    def __post_init__(self) -> None:
        require_shapes(*((column, "n") for column in vars(self).values()))
        require(len(self.unit), "there are no held-out forecasts")

    @classmethod
    def of(cls, rows: Sequence[Sequence[float]]) -> "Backtest":
        return cls(*np.array(rows, dtype=float).T)

    def take(self, rows: np.ndarray) -> "Backtest":
        return Backtest(*(column[rows] for column in vars(self).values()))

    def measures(self, cap: float | None = None) -> dict[str, float]:
        errors = self.capped - np.minimum(self.truth, np.inf if cap is None else cap)
        slack = 1e-6 * self.truth
        return {
            "rmse": float(np.sqrt(np.mean(errors**2))),
            "phm_score": phm_score(errors),
            "bias": float(errors.mean()),
            "crps": float(self.crps.mean()),
            "coverage": float(np.mean((self.low <= self.truth + slack) & (self.truth - slack <= self.high))),
            "width": float(np.mean(self.high - self.low)),
        }


def backtest_row(
    forecast: Forecast, unit: int, age: float, truth: float, jitter: float, level: float = 0.9, cap: float | None = None
) -> tuple[float, ...]:
    """One row of `Backtest`."""
    rank = float(ndtr(forecast.normal_score(truth, jitter)))
    low, high = forecast.interval(level)
    return unit, age, truth, forecast.mean(), forecast.mean(cap), low, high, forecast.crps(truth, cap), rank


def phm_score(errors: np.ndarray) -> float:
    """Terms stop growing at e^600, which only errors of thousands of time units reach."""
    return float(np.expm1(np.minimum(np.where(errors > 0, errors / 10, -errors / 13), 600.0)).sum())


def within_cone(mean: np.ndarray, truth: np.ndarray, alpha: float) -> np.ndarray:
    return np.abs(mean - truth) <= alpha * truth


def prognostic_horizon(mean: np.ndarray, truth: np.ndarray, band: float) -> float:
    """For one unit: the true life left when its forecasts come within `band` of the truth for good; 0 if they do
    not."""
    outside = np.flatnonzero(np.abs(mean - truth) > band)
    entry = outside[-1] + 1 if len(outside) else 0
    return float(truth[entry]) if entry < len(truth) else 0.0
