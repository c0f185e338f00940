"""A unit's history as the models see it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from maintlab.prognosis.data.arrays import require_shapes
from maintlab.prognosis.data.screening import Readings
from maintlab.prognosis.indicators.failure_space import FailureSpace, fit_failure_space, levelled
from maintlab.prognosis.indicators.health import HealthIndex, fit_health, stack

# The share of a typical life for which a unit counts as new.
_RUN_IN = 0.1


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One row a reading. `level` is the scalar indicator, `imputed` marks where it needed an estimate of a missing
    sensor, and the other arrays are those of `health.Projection`."""

    ages: np.ndarray
    precision: np.ndarray
    information: np.ndarray
    wear: np.ndarray
    residuals: np.ndarray
    level: np.ndarray
    imputed: np.ndarray
    failed: bool

    def first(self, readings: int) -> "Trajectory":
        """What was known of the unit, still running, after this many readings."""
        arrays = (self.ages, self.precision, self.information, self.wear, self.residuals, self.level, self.imputed)
        ages, precision, information, wear, residuals, level, imputed = (array[:readings] for array in arrays)
        return Trajectory(ages, precision, information, wear, residuals, level, imputed, failed=False)

    def since(self, reading: int) -> "Trajectory":
        arrays = (self.ages, self.precision, self.information, self.wear, self.residuals, self.level, self.imputed)
        ages, precision, information, wear, residuals, level, imputed = (array[reading:] for array in arrays)
        return Trajectory(ages, precision, information, wear, residuals, level, imputed, self.failed)

    def unread_from(self, reading: int) -> "Trajectory":
        """As if the sensors had been silent from this reading on."""
        read = np.arange(len(self.ages)) < reading
        precision, information = self.precision * read[:, None, None], self.information * read[:, None]
        return replace(self, precision=precision, information=information, level=np.where(read, self.level, np.nan))

    def older(self, by: float) -> "Trajectory":
        return replace(self, ages=self.ages + by)


@dataclass(frozen=True)
class RunIn:
    """Readings up to `age` show a unit's own level when new, which is believed to lie within `limit` of health 1."""

    age: float
    limit: float

    def offsets(self, ages: np.ndarray, health: np.ndarray) -> np.ndarray:
        """That level less 1, as known at each reading. The fleet's level counts as one more reading."""
        early = (ages <= self.age) & ~np.isnan(health)
        return np.cumsum(np.where(early, health - 1, 0.0)) / (1 + np.cumsum(early))


@dataclass(frozen=True, eq=False)
class Indicators:
    """The scalar indicator is the distance to failure where there is a `space`; health relative to the unit's own level
    when new where there is a `run_in`; and plain health otherwise."""

    index: HealthIndex
    space: FailureSpace | None = None
    run_in: RunIn | None = None

    def __post_init__(self) -> None:
        if self.space is not None:
            require_shapes((self.index.scale, "ms"), (self.space.centre, "ms"))

    @property
    def name(self) -> str:
        if self.space is not None:
            return "distance to failure"
        return "health (1 new, 0 failed)" if self.run_in is None else "health (1 as this unit was when new, 0 failed)"

    def trajectories(self, units: Sequence[Readings]) -> list[Trajectory]:
        mode, terms, values = stack(units)
        seen = self.index.project(mode, terms, values)
        level, imputed = seen.health, np.zeros(len(mode), dtype=bool)
        if self.space is not None:
            complete = np.where(np.isnan(values), seen.expected, values)
            level = self.space.distance(mode, levelled(self.index, mode, terms, complete))
            imputed = (np.isnan(values) & self.space.sensors()[mode]).any(axis=1)
        trajectories = []
        for unit, (start, end) in zip(units, pairwise(np.cumsum([0, *(len(u.ages) for u in units)])), strict=True):
            arrays = (seen.precision, seen.information, seen.wear, seen.residuals, level, imputed)
            precision, information, wear, residuals, own, gaps = (array[start:end] for array in arrays)
            if self.run_in is not None:
                own = own - np.clip(self.run_in.offsets(unit.ages, own), -self.run_in.limit, self.run_in.limit)
            trajectories.append(Trajectory(unit.ages, precision, information, wear, residuals, own, gaps, unit.failed))
        return trajectories

    def health(self, trajectory: Trajectory) -> np.ndarray:
        """Plain health, whatever the indicator; NaN where too little was read."""
        return np.where(np.isnan(trajectory.level), np.nan, self.index.offset + trajectory.wear @ self.index.weights)

    def began_worn(self, trajectory: Trajectory) -> bool:
        """Whether a unit's first readings are too worn to be those of a new one, if the indicator relies on that."""
        health = self.health(trajectory)
        return self.run_in is not None and bool(self.run_in.offsets(trajectory.ages, health)[-1] < -self.run_in.limit)


def fit_indicators(units: Sequence[Readings], modes: int, kind: str) -> Indicators:
    """`kind` is failure-space, health or relative-health."""
    plain = Indicators(fit_health(units, modes))
    if kind == "failure-space":
        return replace(plain, space=fit_failure_space(units, plain.index))
    if kind == "health":
        return plain
    run_in = RunIn(_RUN_IN * float(np.median([unit.ages[-1] for unit in units if unit.failed])), 0.0)
    offsets = np.array([run_in.offsets(unit.ages, unit.level)[-1] for unit in plain.trajectories(units)])
    return replace(plain, run_in=replace(run_in, limit=3.5 * float(np.sqrt(np.mean(offsets**2))) + 0.02))
