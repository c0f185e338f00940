"""A unit's history as the models see it, and what they answer."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from maintlab.prognosis.arrays import require_shapes
from maintlab.prognosis.failure_space import FailureSpace, fit_failure_space, levelled
from maintlab.prognosis.health import HealthIndex, fit_health, stack
from maintlab.prognosis.screening import Readings


@dataclass(frozen=True, eq=False)
class Track:
    """One row a reading. `level` is the scalar indicator, `patched` marks where it needed an estimate of a missing
    sensor, and the other arrays are those of `health.Projection`."""

    ages: np.ndarray
    precision: np.ndarray
    pull: np.ndarray
    wear: np.ndarray
    surprise: np.ndarray
    level: np.ndarray
    patched: np.ndarray
    failed: bool

    def first(self, readings: int) -> "Track":
        """What was known of the unit, still running, after this many readings."""
        arrays = (self.ages, self.precision, self.pull, self.wear, self.surprise, self.level, self.patched)
        ages, precision, pull, wear, surprise, level, patched = (array[:readings] for array in arrays)
        return Track(ages, precision, pull, wear, surprise, level, patched, failed=False)

    def older(self, by: float) -> "Track":
        return replace(self, ages=self.ages + by)


@dataclass(frozen=True, eq=False)
class Outlook:
    """A model's answer before calibration. `chances[r - 1]` is the probability of failing r steps from now; `evidence`
    is the log-probability of the readings and of survival so far; `misfit` grows as the model explains them less."""

    chances: np.ndarray
    evidence: float
    misfit: float = 0.0
    # The probability of each training unit or, in the hidden-state models, of each state.
    weights: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Indicators:
    """The scalar indicator is the distance to failure where there is a `space`, and health otherwise."""

    index: HealthIndex
    space: FailureSpace | None

    def __post_init__(self) -> None:
        if self.space is not None:
            require_shapes((self.index.scale, "ms"), (self.space.centre, "ms"))

    def tracks(self, units: Sequence[Readings]) -> list[Track]:
        mode, terms, values = stack(units)
        seen = self.index.project(mode, terms, values)
        level, patched = seen.health, np.zeros(len(mode), dtype=bool)
        if self.space is not None:
            complete = np.where(np.isnan(values), seen.expected, values)
            level = self.space.distance(mode, levelled(self.index, mode, terms, complete))
            patched = (np.isnan(values) & self.space.sensors()[mode]).any(axis=1)
        ends = np.cumsum([0, *(len(unit.ages) for unit in units)])
        return [
            Track(
                u.ages, seen.precision[r], seen.pull[r], seen.wear[r], seen.surprise[r], level[r], patched[r], u.failed
            )
            for u, r in zip(units, map(slice, ends, ends[1:]), strict=False)
        ]


def fit_indicators(units: Sequence[Readings], modes: int, failure_space: bool) -> Indicators:
    index = fit_health(units, modes)
    return Indicators(index, fit_failure_space(units, index) if failure_space else None)
