"""From an indicator to the symbols and first guess of states that the hidden-state models start from.

With N states, of which the last is failure, and M symbols: P is a cubic through a unit's indicator D, and P*, D* are
the 95th percentiles of their maxima over units. States are cut where P crosses P* log(1 + (e - 1) k / N), k = N - 2,
..., 1; symbols where D crosses D* k / M, k = M - 1, ..., 1. Both count up from 0 as the unit wears.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maintlab.prognosis.data.arrays import Array, require
from maintlab.prognosis.indicators.trajectories import Trajectory

MAX_STEPS = 100_000


@dataclass(frozen=True, eq=False)
class Discretisation:
    """How a trajectory becomes a sequence: one value a `step`, from step number `first` of a life; `cuts` fall."""

    step: float
    first: int
    cuts: Array

    def __post_init__(self) -> None:
        require(self.step > 0 and self.first in (0, 1) and self.cuts.ndim == 1, "the scale is not valid")

    @property
    def symbols(self) -> int:
        return len(self.cuts) + 1

    def series(self, trajectory: Trajectory, fill: float | None = None) -> np.ndarray:
        """The mean indicator in each step for which the unit worked; NaN where there is none.

        With `fill`, that value stands for every missing or doubtful reading since the first.
        """
        steps = np.maximum(np.rint(trajectory.ages / self.step).astype(np.int64) - self.first, 0)
        read = ~np.isnan(trajectory.level) & (True if fill is None else ~trajectory.imputed)
        counts = np.bincount(steps[read], minlength=steps[-1] + 1)
        series = np.bincount(steps[read], trajectory.level[read], steps[-1] + 1) / np.where(counts, counts, np.nan)
        if fill is not None:
            series[steps[0] :] = np.nan_to_num(series[steps[0] :], nan=fill)
        return series[: max(len(series) - 1, 1)] if trajectory.failed else series

    def symbols_of(self, series: np.ndarray) -> np.ndarray:
        """Symbol M stands for no reading."""
        return np.where(np.isnan(series), self.symbols, np.searchsorted(-self.cuts, -series, side="left"))

    def middles(self) -> np.ndarray:
        """An indicator value for each symbol."""
        width = self.cuts[-1]
        return np.r_[self.cuts + width / 2, width / 2]


def fit_discretisation(trajectories: Sequence[Trajectory], step: float, symbols: int) -> Discretisation:
    highest = [np.nanmax(trajectory.level) for trajectory in trajectories if not np.isnan(trajectory.level).all()]
    top = max(float(np.quantile(highest or [1.0], 0.95)), 1e-6)
    first = int(min(1, *(np.rint(trajectory.ages[0] / step) for trajectory in trajectories)))
    return Discretisation(step, first, top * np.arange(symbols - 1, 0, -1) / symbols)


def cubic_through(series: np.ndarray) -> np.ndarray:
    """The fitted polynomial, held level before the first reading and after the last."""
    read = np.flatnonzero(~np.isnan(series))
    if len(read) < 2:
        return np.full(len(series), series[read[0]] if len(read) else np.inf)
    cubic = np.polynomial.Polynomial.fit(read, series[read], min(3, len(read) - 1))
    return cubic(np.clip(np.arange(len(series)), read[0], read[-1]))


def state_thresholds(cubics: Sequence[np.ndarray], states: int) -> np.ndarray:
    highest = [cubic.max() for cubic in cubics if np.isfinite(cubic).all()]
    return np.quantile(highest or [1.0], 0.95) * np.log1p((np.e - 1) * np.arange(states - 2, 0, -1) / states)


def initial_states(cubics: Sequence[np.ndarray], thresholds: np.ndarray) -> list[np.ndarray]:
    """A state for each step. A unit never recovers, so the cubic is first made to fall only."""
    ordered = np.sort(-thresholds)
    return [np.searchsorted(ordered, -np.maximum.accumulate(cubic[::-1])[::-1], side="left") for cubic in cubics]


def stays_in(paths: Sequence[np.ndarray], working: int) -> list[np.ndarray]:
    """For each working state, the stays of the units that passed through it."""
    steps = np.array([np.bincount(path, minlength=working) for path in paths])
    return [column[column > 0] for column in steps.T]


def shares(counts: np.ndarray) -> np.ndarray:
    """Counts as probabilities. A thousandth of a count everywhere keeps anything from being impossible."""
    return (counts + 0.001) / (counts + 0.001).sum(axis=-1, keepdims=True)
