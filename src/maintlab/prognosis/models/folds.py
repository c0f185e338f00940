"""Cross-validation over training units: the folds, and the origins (numbers of readings) from which to forecast."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maintlab.prognosis.indicators.trajectories import Trajectory

FOLDS = 5


@dataclass(frozen=True, eq=False)
class Fold:
    """Units to learn from, and units to try on, both seen through indicators fitted to the former alone."""

    training: list[Trajectory]
    held_out: dict[int, Trajectory]


def assign_folds(lives: np.ndarray, failed: np.ndarray, folds: int, generator: np.random.Generator) -> np.ndarray:
    """A fold for each unit, such that every fold has short and long lives. Failed units fill the first folds."""
    order = np.lexsort((lives, ~failed))
    folds = min(folds, int(failed.sum()))
    fold = np.empty(len(lives), dtype=int)
    fold[order] = np.concatenate([generator.permutation(folds) for _ in range(0, len(lives), folds)])[: len(lives)]
    return fold


def forecast_origins(ages: Sequence[np.ndarray], total: int, generator: np.random.Generator) -> list[np.ndarray]:
    """For each unit, the numbers of readings after which it is forecast: about `total` in all.

    Origins are evenly spaced in time, so a long life has more of them, as it has more days on which someone may ask.
    """
    spacing = max(sum(unit[-1] - unit[0] for unit in ages) / total, 1e-300)
    times = [np.arange(unit[0] + spacing * generator.random(), unit[-1], spacing) for unit in ages]
    counts = [np.unique(np.searchsorted(unit, cuts, side="right")) for unit, cuts in zip(ages, times, strict=True)]
    return [count[count < len(unit)] for unit, count in zip(ages, counts, strict=True)]


def fold_origins(folds: Sequence[Fold], total: int, generator: np.random.Generator) -> dict[int, np.ndarray]:
    ages = {unit: trajectory.ages for fold in folds for unit, trajectory in fold.held_out.items()}
    return dict(zip(ages, forecast_origins(list(ages.values()), min(total, 25 * len(ages)), generator), strict=True))
