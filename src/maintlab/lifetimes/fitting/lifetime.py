"""The life of one unit, given its covariates x through η = b · x.

Under proportional hazards its cumulative hazard is e^η H(t); under accelerated life it is H(e^η t). A unit that can
fail in several independent ways has the sum of their cumulative hazards.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maintlab.laws import Law

_LOG_RANGE = 120.0
_NEGLIGIBLE, _EXHAUSTED = 1e-10, 60.0  # cumulative hazards that bound the integral of survival


@dataclass(frozen=True)
class Mode:
    """One way to fail. `effect` is η: one number, or one for each age that it is asked about."""

    law: Law
    effect: float | np.ndarray = 0.0
    accelerates: bool = False

    def cumulative_hazard(self, t: np.ndarray) -> np.ndarray:
        factor = np.exp(self.effect)
        return self.law.cumulative_hazard(factor * t) if self.accelerates else factor * self.law.cumulative_hazard(t)

    def log_hazard(self, t: np.ndarray) -> np.ndarray:
        return self.effect + self.law.log_hazard(np.exp(self.effect) * t if self.accelerates else t)


@dataclass(frozen=True)
class Lifetime:
    modes: tuple[Mode, ...]

    @np.errstate(all="ignore")
    def cumulative_hazard(self, t: ArrayLike) -> np.ndarray:
        return np.add.reduce([mode.cumulative_hazard(np.asarray(t, dtype=float)) for mode in self.modes])

    def survival(self, t: ArrayLike) -> np.ndarray:
        return np.exp(-self.cumulative_hazard(t))

    @np.errstate(all="ignore")
    def hazard(self, t: ArrayLike) -> np.ndarray:
        return np.add.reduce([np.exp(mode.log_hazard(np.asarray(t, dtype=float))) for mode in self.modes])

    @property
    def is_simple(self) -> bool:
        """Whether its quantiles are formulas."""
        return len(self.modes) == 1 and self.modes[0].law.has_inverse

    @np.errstate(all="ignore")
    def age_at(self, total: float, rounds: int = 4) -> float:
        """The age at which the cumulative hazard reaches `total`. Each round of a search narrows it 64 times."""
        first = self.modes[0]
        if self.is_simple:
            factor = np.exp(first.effect)
            inverse = first.law.inverse_cumulative_hazard
            return float(
                np.clip(inverse(total) / factor if first.accelerates else inverse(total / factor), 1e-300, 1e300)
            )
        low, high = -_LOG_RANGE, _LOG_RANGE
        for _ in range(rounds):
            grid = np.linspace(low, high, 65)
            totals = self.cumulative_hazard(np.exp(grid))
            above = int(np.clip(np.count_nonzero(totals < total), 1, 64))
            low, high = grid[above - 1], grid[above]
        return math.exp(np.interp(total, np.nan_to_num(totals[above - 1 : above + 1]), [low, high]))

    def quantile(self, share: float) -> float:
        return self.age_at(-math.log1p(-share))

    def log_ages(self, count: int) -> np.ndarray:
        """Evenly spaced logarithms of age, from where hardly any unit has failed to where all have."""
        return np.linspace(math.log(self.age_at(_NEGLIGIBLE, 2)), math.log(self.age_at(_EXHAUSTED, 3)), count)

    def mean(self) -> float:
        """∫ S(t) dt. Before the first age of the grid, S is 1."""
        logs = self.log_ages(1_001)
        ages = np.exp(logs)
        step = logs[1] - logs[0]
        weights = np.tile([2.0, 4.0], 501)[:-1]
        weights[[0, -1]] = 1
        return float(ages[0] + step / 3 * weights @ (ages * self.survival(ages)))

    def without(self, index: int) -> "Lifetime":
        return Lifetime(self.modes[:index] + self.modes[index + 1 :])

    def share_of(self, index: int) -> float:
        """The chance that this mode is the one that ends a life."""
        ages = np.exp(self.log_ages(1_001))
        rises = np.diff(self.modes[index].cumulative_hazard(ages)) / np.diff(self.cumulative_hazard(ages))
        return float(-np.diff(self.survival(ages)) @ np.nan_to_num(rises))
