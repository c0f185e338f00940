"""The effects of periods, as draws from a law whose spread is itself estimated.

An effect is a level plus the period's own noise, of standard deviation `spread`. The level walks at random, by `drift`
a period, and is 0 in the first period to come, so the fitted laws are today's. The effects u are then normal, with

    cov(uᵢ, uⱼ) = spread² [i = j] + drift² min(dᵢ, dⱼ),

where d counts periods back from that one; and with a mean of -spread²/2, which gives exp(noise) a mean of 1. The fit
maximises the likelihood times this density. Near that maximum the likelihood is normal in u, so u can be integrated out
in closed form (Laplace's method), which gives the likelihood of spread and drift.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintlab.estimation import Interval
from maintlab.multistate.model.asset import Model, Slot
from maintlab.multistate.records.histories import Histories

_FIRST_GUESS = 0.25
# The values tried, and the scale of their half-normal prior, which matters only with very few periods.
_GRID, _PRIOR_SCALE = np.geomspace(0.01, 2.5, 22), 0.5


@dataclass(frozen=True, eq=False)
class PeriodLaw:
    """For the effects in `slots`, which lie `back` periods from today. `sizes` are the spread and the drift, and
    `size_slots` their slots; `intervals` holds those that were estimated."""

    slots: list[Slot]
    back: np.ndarray
    sizes: tuple[float, float]
    size_slots: tuple[Slot, Slot]
    is_free: tuple[bool, bool]
    intervals: dict[Slot, Interval]

    @classmethod
    def of(cls, model: Model, histories: Histories) -> "PeriodLaw | None":
        """None if no effect is fitted, or if the effects follow no law."""
        if (periods := model.periods) is None:
            return None
        fitted = [model.numbers[slot].fit for slot in periods.effects]
        slots = periods.spread, periods.drift
        free = model.numbers[slots[0]].fit, model.numbers[slots[1]].fit
        spread, drift = (_FIRST_GUESS if model.numbers[slot].fit else model.values[slot] for slot in slots)
        if any(free) and not any(fitted):
            raise periods.place.error("`spread` and `drift` are fitted only with the effects", "Write `effects: fit`")
        if not any(fitted) or not (spread or drift):
            return None
        length = periods.every * histories.step_length
        edges = np.array([*periods.starts, periods.starts[-1] + length])
        back = (edges[-1] - (edges[:-1] + edges[1:]) / 2) / length + 0.5
        return cls(np.array(periods.effects)[fitted].tolist(), back[fitted], (spread, drift), slots, free, {})

    def covariance(self, spread: float, drift: float) -> np.ndarray:
        return (spread**2 + 1e-8) * np.eye(len(self.back)) + drift**2 * np.minimum.outer(self.back, self.back)

    @cached_property
    def precision(self) -> np.ndarray:
        return np.linalg.inv(self.covariance(*self.sizes))

    def log_density(self, effects: np.ndarray) -> tuple[float, np.ndarray]:
        """Up to a constant, and with its gradient."""
        away = effects + self.sizes[0] ** 2 / 2
        return -float(away @ self.precision @ away) / 2, -self.precision @ away

    def updated(self, effects: np.ndarray, covariance: np.ndarray) -> "PeriodLaw":
        """The law with the spread and drift that the records suggest, from the effects that were found under this one
        and their covariance. Each is the root of the mean of its square, which allows for not knowing it."""
        total = np.linalg.pinv(covariance, hermitian=True)
        sizes, axes = np.linalg.eigh(total - self.precision)
        # Along these axes the records give independent estimates, each with a variance of 1 beside that of the law.
        told = sizes > 1e-6
        design = axes[:, told] * np.sqrt(sizes[told])
        seen = axes[:, told].T @ total @ (effects + self.sizes[0] ** 2 / 2) / np.sqrt(sizes[told])
        noise, walk = design.T @ design, design.T @ np.minimum.outer(self.back, self.back) @ design
        grids = [_GRID if free else np.array([size]) for free, size in zip(self.is_free, self.sizes, strict=True)]
        logs = np.empty((len(grids[0]), len(grids[1])))
        for row, spread in enumerate(grids[0]):
            variances = np.eye(len(seen)) + spread**2 * noise + grids[1][:, None, None] ** 2 * walk
            logs[row] = (
                -(np.linalg.slogdet(variances)[1] + np.linalg.solve(variances, seen[:, None])[..., 0] @ seen) / 2
            )
        priors = [np.log(grid + 1e-300) - (grid / _PRIOR_SCALE) ** 2 / 2 for grid in grids]
        logs += np.add.outer(*priors)
        weights = np.exp(logs - logs.max())
        found, intervals = [], {}
        for axis, (grid, slot, free) in enumerate(zip(grids, self.size_slots, self.is_free, strict=True)):
            chances = weights.sum(axis=1 - axis) / weights.sum()
            found.append(float(np.sqrt(chances @ grid**2)))
            if free:
                low, high = np.interp([0.025, 0.975], np.cumsum(chances) - chances / 2, grid, left=0.0)
                intervals[slot] = Interval(found[-1], min(float(low), found[-1]), max(float(high), found[-1]))
        return replace(self, sizes=(found[0], found[1]), intervals=intervals)
