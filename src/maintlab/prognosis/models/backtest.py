"""Measures of forecasts against true remaining lives.

With d = predicted - true, the PHM 2008 score sums e^(d/10) - 1 over late predictions and e^(-d/13) - 1 over early ones.
α-λ accuracy and the prognostic horizon follow Saxena et al. (2008).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from maintlab.prognosis.data.arrays import Array, require, require_shapes
from maintlab.prognosis.models.forecast import LifeForecast, kaplan_meier_masses

LAMBDAS = (0.25, 0.5, 0.75, 0.9)


@dataclass(frozen=True, eq=False)
class Backtest:
    """Forecasts beside the truth, in order of age within each unit. `capped` and `crps` heed any cap; `rank` is the
    probability given to lives below the true one. `outlived` holds the ranks of the times for which other units, which
    did not fail, were seen to last."""

    unit: Array
    age: Array
    truth: Array
    mean: Array
    capped: Array
    low: Array
    high: Array
    crps: Array
    rank: Array
    outlived: Array = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        require_shapes(*((column, "n") for column in self._columns()), (self.outlived, "c"))
        require(len(self.unit), "there are no held-out forecasts")

    @classmethod
    def of(cls, rows: Sequence[Sequence[float]], failed: Sequence[bool] | np.ndarray | None = None) -> "Backtest":
        """For a unit that has not `failed`, a row's truth is the time for which it was seen to last."""
        table, ended = np.array(rows, dtype=float), np.ones(len(rows), bool) if failed is None else np.array(failed)
        return cls(*table[ended].T, outlived=table[~ended, -1])  # type: ignore[misc]

    def _columns(self) -> list[np.ndarray]:
        return list(vars(self).values())[:-1]

    def take(self, rows: np.ndarray) -> "Backtest":
        return Backtest(*(column[rows] for column in self._columns()))

    def masses(self) -> np.ndarray:
        """The share of all forecasts that each stands for. A unit that lasted passes its share to higher ranks."""
        ranks = np.r_[self.rank, self.outlived]
        return kaplan_meier_masses(ranks, np.arange(len(ranks)) < len(self.rank))[: len(self.rank)]

    def coverage(self, level: float) -> float:
        slack = 1e-6 * self.truth
        inside = (self.low <= self.truth + slack) & (self.truth - slack <= self.high)
        if not len(self.outlived):
            return float(inside.mean())
        masses, top = self.masses(), min(self.outlived.max(), 1 - 1e-9)
        return float(masses @ inside + (1 - masses.sum()) * np.clip(((1 + level) / 2 - top) / (1 - top), 0, level))

    def measures(self, cap: float | None = None, level: float = 0.9) -> dict[str, float]:
        """Errors are those of the units that failed. Coverage also counts those that did not."""
        errors = self.capped - np.minimum(self.truth, np.inf if cap is None else cap)
        return {
            "rmse": float(np.sqrt(np.mean(errors**2))),
            "phm_score": phm_score(errors),
            "bias": float(errors.mean()),
            "crps": float(self.crps.mean()),
            "coverage": self.coverage(level),
            "width": float(np.mean(self.high - self.low)),
        }


def backtest_row(
    forecast: LifeForecast,
    unit: int,
    age: float,
    truth: float,
    jitter: float,
    level: float = 0.9,
    cap: float | None = None,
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
