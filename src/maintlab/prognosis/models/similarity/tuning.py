"""Cross-validation over training units: where histories are cut, and the search for the default model's tuning."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from maintlab.prognosis.indicators.tracks import Track
from maintlab.prognosis.models.forecast import Forecast
from maintlab.prognosis.models.similarity.curves import SMALLEST_FAMILY
from maintlab.prognosis.models.similarity.posterior import Library, Summary, Tuning, summarise
from maintlab.search import parallel_map

FOLDS = 5
_TUNING_CUTS = 360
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


@dataclass(frozen=True, eq=False)
class Fold:
    """Units to learn from, and failed units to try on, both seen through indicators fitted to the former alone."""

    training: list[Track]
    held_out: dict[int, Track]


def assign_folds(lives: np.ndarray, failed: np.ndarray, folds: int, generator: np.random.Generator) -> np.ndarray:
    """A fold for each unit, such that every fold has short and long lives. Failed units fill the first folds."""
    order = np.lexsort((lives, ~failed))
    folds = min(folds, int(failed.sum()))
    fold = np.empty(len(lives), dtype=int)
    fold[order] = np.concatenate([generator.permutation(folds) for _ in range(0, len(lives), folds)])[: len(lives)]
    return fold


def spread_cuts(ages: Sequence[np.ndarray], total: int, generator: np.random.Generator) -> list[np.ndarray]:
    """For each failed unit, the numbers of readings after which it is forecast: about `total` in all.

    Cuts are evenly spaced in time, so a long life has more of them, as it has more days on which someone may ask.
    """
    spacing = max(sum(unit[-1] - unit[0] for unit in ages) / total, 1e-300)
    times = [np.arange(unit[0] + spacing * generator.random(), unit[-1], spacing) for unit in ages]
    counts = [np.unique(np.searchsorted(unit, cuts, side="right")) for unit, cuts in zip(ages, times, strict=True)]
    return [count[count < len(unit)] for unit, count in zip(ages, counts, strict=True)]


def cuts_of(folds: Sequence[Fold], total: int, generator: np.random.Generator) -> dict[int, np.ndarray]:
    ages = {unit: track.ages for fold in folds for unit, track in fold.held_out.items()}
    return dict(zip(ages, spread_cuts(list(ages.values()), min(total, 25 * len(ages)), generator), strict=True))


def choose_tuning(folds: Sequence[Fold], step: float, generator: np.random.Generator) -> Tuning:
    """Coordinate ascent on the held-out log score. A change must gain more than its standard error over units."""
    cuts = cuts_of(folds, _TUNING_CUTS, generator)
    work = [_prepare(fold, cuts, step) for fold in folds]
    # Three failure modes may gain nothing from two families, so as many are tried as there are directions.
    failures, directions = len(cuts), folds[0].training[0].pull.shape[1]
    scores: dict[Tuning, list[np.ndarray]] = {}

    def score(tuning: Tuning, count: int = len(work)) -> np.ndarray:
        """On the first `count` folds."""
        known = scores.setdefault(tuning, [])
        known += parallel_map(partial(_log_scores, tuning), work[len(known) : count])
        return np.concatenate(known[:count])

    def change(trial: Tuning, over: Tuning) -> tuple[float, float]:
        """The mean gain for a unit, and its standard error. In a large fleet, two folds can show a loss."""
        gains = score(trial, 2) - score(over, 2)
        if len(gains) < _UNITS_TO_REJECT or gains.mean() > 0:
            gains = score(trial) - score(over)
        return float(gains.mean()), float(gains.std() / np.sqrt(len(gains)))

    def walk(best: Tuning, name: str, values: Sequence[Any]) -> Tuning:
        last = best
        for trial in [replace(best, **{name: value}) for value in values]:
            if trial.families > 1 and trial.families * (SMALLEST_FAMILY + 1) > failures:
                break
            gain, error = change(trial, best)
            if gain > error + 1e-3:
                best = trial
            elif change(trial, last)[0] <= 0 and not (name == "families" and trial.families < directions):
                break
            last = trial
        return best

    best = Tuning(slack=0.0 if failures >= 80 else 1e-3 if failures >= 30 else 1e-2)
    for _ in range(3):
        before = best
        for name, choices in _CHOICES.items():
            start = choices.index(getattr(best, name))
            upward = walk(best, name, choices[start + 1 :])
            best = upward if upward != best else walk(best, name, choices[:start][::-1])
        if best == before or (score(best) - score(before)).sum() < 0.05 * sum(map(len, cuts.values())):
            break
    return best


# For each held-out unit: what was known at each cut, and the life then left.
_Questions = list[list[tuple[Summary, float]]]


def _prepare(fold: Fold, cuts: dict[int, np.ndarray], step: float) -> tuple[Library, _Questions]:
    library = Library(fold.training, step)
    return library, [
        [(summarise(track.first(n), library.typical_life), track.ages[-1] - track.ages[n - 1]) for n in cuts[unit]]
        for unit, track in fold.held_out.items()
    ]


def _log_scores(tuning: Tuning, fold: tuple[Library, _Questions]) -> np.ndarray:
    """For each held-out unit, the sum of the log-probabilities given to its true remaining lives."""
    model = fold[0].model(tuning)
    # No single miss may outweigh all else.
    floor = 1e-3 * model.step / model.typical_life

    def one(summary: Summary, truth: float) -> float:
        return np.log(Forecast(model.outlook_from(summary).chances, model.step).chance_of(truth) + floor)

    return np.array([sum(one(*question) for question in unit) for unit in fold[1]])
