"""The search for the default model's tuning, by cross-validation over training units."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from maintlab.prognosis.models.folds import Fold, fold_origins
from maintlab.prognosis.models.forecast import Forecast
from maintlab.prognosis.models.similarity.curves import SMALLEST_FAMILY
from maintlab.prognosis.models.similarity.posterior import PooledReadings, ReferenceUnits, Tuning, pool_history
from maintlab.search import parallel_map

_TUNING_ORIGINS = 360
_UNITS_TO_REJECT = 30
# Each list is walked outward from the present value for as long as the score improves.
_CHOICES: dict[str, tuple[Any, ...]] = {
    "families": (1, 2, 3, 4, 6),
    "memory": (100.0, 0.5, 0.2, 0.08),
    "slack": (0.0, 1e-3, 1e-2, 1e-1),
    "redundancy": (1.0, 2.0, 5.0, 15.0, 50.0, 200.0),
    "likeness": (0.4, 0.8, 0.95),
    "spline_size": (7, 11, 16),
}


def choose_tuning(folds: Sequence[Fold], step: float, generator: np.random.Generator) -> Tuning:
    """Coordinate ascent on the held-out log score. A change must gain more than its standard error over units."""
    origins = fold_origins(folds, _TUNING_ORIGINS, generator)
    search, failures = _Search(folds, origins, step), len(origins)
    best = Tuning(slack=0.0 if failures >= 80 else 1e-3 if failures >= 30 else 1e-2)
    for _ in range(3):
        before = best
        for name, choices in _CHOICES.items():
            start = choices.index(getattr(best, name))
            upward = search.along(best, name, choices[start + 1 :])
            best = upward if upward != best else search.along(best, name, choices[:start][::-1])
        if best == before or (search.score(best) - search.score(before)).sum() < 0.05 * sum(map(len, origins.values())):
            break
    return best


class _Search:
    """Held-out log scores of tunings, each worked out once."""

    def __init__(self, folds: Sequence[Fold], origins: dict[int, np.ndarray], step: float) -> None:
        self.work = [_prepare(fold, origins, step) for fold in folds]
        self.failures, self.directions = len(origins), folds[0].training[0].information.shape[1]
        self.scores: dict[Tuning, list[np.ndarray]] = {}

    def score(self, tuning: Tuning, folds: int | None = None) -> np.ndarray:
        """For each unit of the first `folds`."""
        known = self.scores.setdefault(tuning, [])
        known += parallel_map(partial(_log_scores, tuning), self.work[len(known) : folds])
        return np.concatenate(known[:folds])

    def gain(self, trial: Tuning, over: Tuning) -> tuple[float, float]:
        """The mean gain for a unit, and its standard error. In a large fleet, two folds can show a loss."""
        gains = self.score(trial, 2) - self.score(over, 2)
        if len(gains) < _UNITS_TO_REJECT or gains.mean() > 0:
            gains = self.score(trial) - self.score(over)
        return float(gains.mean()), float(gains.std() / np.sqrt(len(gains)))

    def along(self, best: Tuning, name: str, values: Sequence[Any]) -> Tuning:
        last = best
        for trial in [replace(best, **{name: value}) for value in values]:
            if trial.families > 1 and trial.families * (SMALLEST_FAMILY + 1) > self.failures:
                break
            gain, error = self.gain(trial, best)
            if gain > error + 1e-3:
                best = trial
            # Three failure modes may gain nothing from two families, so as many are tried as there are directions.
            elif self.gain(trial, last)[0] <= 0 and not (name == "families" and trial.families < self.directions):
                break
            last = trial
        return best


# For each held-out unit: what was known at each origin, and the life then left.
_Cases = list[list[tuple[PooledReadings, float]]]


def _prepare(fold: Fold, origins: dict[int, np.ndarray], step: float) -> tuple[ReferenceUnits, _Cases]:
    references = ReferenceUnits(fold.training, step)
    return references, [
        [(pool_history(one.first(n), references.typical_life), one.ages[-1] - one.ages[n - 1]) for n in origins[unit]]
        for unit, one in fold.held_out.items()
    ]


def _log_scores(tuning: Tuning, fold: tuple[ReferenceUnits, _Cases]) -> np.ndarray:
    """For each held-out unit, the sum of the log-probabilities given to its true remaining lives."""
    model = fold[0].model(tuning)
    # No single miss may outweigh all else.
    floor = 1e-3 * model.step / model.typical_life

    def one(pooled: PooledReadings, truth: float) -> float:
        return np.log(Forecast(model.posterior_from(pooled).pmf, model.step).probability_of(truth) + floor)

    return np.array([sum(one(*case) for case in unit) for unit in fold[1]])
