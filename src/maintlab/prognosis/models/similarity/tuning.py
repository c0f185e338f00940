"""The search for the default model's tuning, by cross-validation over training units.

A held-out unit that failed scores the probability given to its true remaining lives. One that still runs scores the
probability given to its lasting so long, and to its readings: those alone show how slow units wear.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
    search = _Search(folds, origins, step)
    failures = search.failures
    best = Tuning(slack=0.0 if failures >= 80 else 1e-3 if failures >= 30 else 1e-2)
    for _ in range(3):
        before = best
        for name, choices in _CHOICES.items():
            start = choices.index(getattr(best, name))
            upward = search.along(best, name, choices[start + 1 :])
            best = upward if upward != best else search.along(best, name, choices[:start][::-1])
        if best == before or search.gains(best, before).sum() < 0.05 * sum(map(len, origins.values())):
            break
    return best


class _Search:
    """Held-out log scores of tunings, each worked out once."""

    def __init__(self, folds: Sequence[Fold], origins: dict[int, np.ndarray], step: float) -> None:
        self.work = [_prepare(fold, origins, step) for fold in folds]
        self.failures = sum(one.failed for fold in folds for one in fold.held_out.values())
        self.directions = folds[0].training[0].information.shape[1]
        self.scores: dict[Tuning, list[np.ndarray]] = {}

    def score(self, tuning: Tuning, folds: int | None = None) -> np.ndarray:
        """For each unit of the first `folds`: of its lives, and of its readings."""
        known = self.scores.setdefault(tuning, [])
        known += parallel_map(partial(_log_scores, tuning), self.work[len(known) : folds])
        return np.concatenate(known[:folds])

    def gains(self, trial: Tuning, over: Tuning, folds: int | None = None) -> np.ndarray:
        """Readings that count differently have likelihoods that do not compare."""
        return (self.score(trial, folds) - self.score(over, folds)) @ [1.0, trial.redundancy == over.redundancy]

    def gain(self, trial: Tuning, over: Tuning) -> tuple[float, float]:
        """The mean gain for a unit, and its standard error. In a large fleet, two folds can show a loss."""
        gains = self.gains(trial, over, 2)
        if len(gains) < _UNITS_TO_REJECT or gains.mean() > 0:
            gains = self.gains(trial, over)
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


@dataclass(frozen=True, eq=False)
class _Case:
    """A held-out unit: what was known at each origin, with the time then left on record, and if it still runs, all."""

    origins: list[tuple[PooledReadings, float]]
    running: PooledReadings | None


def _prepare(fold: Fold, origins: dict[int, np.ndarray], step: float) -> tuple[ReferenceUnits, list[_Case]]:
    references = ReferenceUnits(fold.training, step)
    pooled = partial(pool_history, typical_life=references.typical_life)
    return references, [
        _Case(
            [(pooled(one.first(n)), one.ages[-1] - one.ages[n - 1]) for n in origins[unit]],
            None if one.failed else pooled(one),
        )
        for unit, one in fold.held_out.items()
    ]


def _log_scores(tuning: Tuning, fold: tuple[ReferenceUnits, list[_Case]]) -> np.ndarray:
    model = fold[0].model(tuning)
    # No single miss may outweigh all else.
    floor = 1e-3 * model.step / model.typical_life

    def scores(case: _Case) -> tuple[float, float]:
        forecasts = [(Forecast(model.posterior_from(known).pmf, model.step), left) for known, left in case.origins]
        if case.running is None:
            return sum(np.log(forecast.probability_of(left) + floor) for forecast, left in forecasts), 0.0
        lasted = sum(np.log(float(forecast.survival(np.array(left))) + 1e-3) for forecast, left in forecasts)
        return lasted, model.posterior_from(case.running).evidence

    return np.array(list(map(scores, fold[1])))
