"""One law of wear for a fleet, and what a unit's own readings make of it.

A reading is x = m(τ; u) + w + ε. m is a mean path of `shapes`, and τ the effective age under the unit's loads.
u = (a, log r, b, β) is normal over the fleet, with the same β for all. ε is the error of measurement, whose deviation
moves from σ when new to σ e^η at the limit. w is 0 for a smooth path. For a process it has independent increments, of
variance κ² (r / r̄)^(γ - 1) for each unit that m rises: γ = 0 if all units wander alike, and 2 if in proportion to r.

m is made linear in u about the unit's likeliest u (Lindstrom and Bates 1990), so that the posterior is normal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from maintlab.prognosis.data.arrays import Array, require, require_shapes
from maintlab.prognosis.models.wear.kernels import absorb_effects, filter_errors
from maintlab.prognosis.models.wear.shapes import Shape

_MOST_STEPS = 30


@dataclass(frozen=True, eq=False)
class Panel:
    """The scaled readings of many units, end to end. Each is the mean of `counts` measurements, under `loads`."""

    ages: np.ndarray
    wear: np.ndarray
    counts: np.ndarray
    loads: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, units: Sequence[np.ndarray]) -> "Panel":
        """From a table for each unit, whose columns are the first four fields."""
        rows = np.vstack(units)
        ages, wear, counts = np.ascontiguousarray(rows[:, :3].T)
        return cls(ages, wear, counts, rows[:, 3:], np.cumsum([0, *map(len, units)]))

    def __len__(self) -> int:
        return len(self.ends) - 1

    @cached_property
    def unit(self) -> np.ndarray:
        return np.repeat(np.arange(len(self)), np.diff(self.ends))

    @property
    def last(self) -> np.ndarray:
        return self.ends[1:] - 1

    @property
    def seen(self) -> float:
        """How far toward the limit several units have shown the way."""
        return float(np.clip(np.quantile(self.wear[self.last], 0.85), 0, 1))

    def position(self) -> np.ndarray:
        """How many of the unit's readings come before each."""
        return np.arange(len(self.ages)) - self.ends[self.unit]

    def first(self, readings: np.ndarray) -> "Panel":
        kept = self.position() < readings[self.unit]
        return Panel(self.ages[kept], self.wear[kept], self.counts[kept], self.loads[kept], np.r_[0, readings].cumsum())

    def increments(self, values: np.ndarray, when_new: np.ndarray | float = 0.0) -> np.ndarray:
        before = np.roll(values, 1)
        before[self.ends[:-1]] = when_new
        return values - before

    def effective_ages(self, coefficients: np.ndarray) -> np.ndarray:
        if not len(coefficients):
            return self.ages
        total = np.cumsum(self.increments(self.ages) * np.exp(np.clip(self.loads @ coefficients, -12, 12)))
        return np.maximum(total - np.r_[0.0, total][self.ends[self.unit]], 0.0)


@dataclass(frozen=True)
class Scatter:
    """σ, η, κ and γ."""

    noise: float
    noise_growth: float = 0.0
    wander: float = 0.0
    wander_power: float = 1.0

    def __post_init__(self) -> None:
        valid = 1e-12 < self.noise < 1e3 and 0 <= self.wander < 1e4 and 0 <= self.wander_power <= 2
        require(valid and abs(self.noise_growth) < 10, "the scatter is not valid")

    def noise_at(self, wear: np.ndarray) -> np.ndarray:
        return self.noise * (1 + np.expm1(self.noise_growth) * np.clip(wear, 0, 1))

    def variance_per_rise(self, log_rate_ratio: np.ndarray) -> np.ndarray:
        return self.wander**2 * np.exp((self.wander_power - 1) * np.clip(log_rate_ratio, -8, 8))


@dataclass(frozen=True, eq=False)
class Linearised:
    """The paths near `effects`, each unit's u. `columns` holds ∂m/∂u, then x - m + ∂m/∂u · (u - `centre`)."""

    panel: Panel
    effects: np.ndarray
    centre: np.ndarray
    path: np.ndarray
    rises: np.ndarray
    columns: np.ndarray

    def variances(self, scatter: Scatter) -> tuple[np.ndarray, np.ndarray]:
        """Of each reading's ε, and of the increment of w up to it."""
        per_rise = scatter.variance_per_rise(self.effects[:, 1] - self.centre[1])
        return scatter.noise_at(self.path) ** 2 / self.panel.counts, per_rise[self.panel.unit] * self.rises

    def filtered(self, scatter: Scatter) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        return filter_errors(self.columns, *self.variances(scatter), self.panel.ends)


def linearise(shape: Shape, panel: Panel, effects: np.ndarray, centre: np.ndarray) -> Linearised:
    def path_of(moved: np.ndarray) -> np.ndarray:
        a, r, b = (part[panel.unit] for part in (moved[:, 0], np.exp(moved[:, 1]), moved[:, 2]))
        return shape.wear(panel.effective_ages(moved[0, 3:]), a, r, b)

    path = path_of(effects)
    slopes = np.column_stack([(path_of(effects + move) - path) * 1e6 for move in 1e-6 * np.eye(len(centre))])
    response = panel.wear - path + np.einsum("nk,nk->n", slopes, (effects - centre)[panel.unit])
    rises = np.maximum(panel.increments(path, effects[:, 0]), 0.0)
    return Linearised(panel, effects, centre, path, rises, np.column_stack([slopes, response]))


def effect_posteriors(grams: np.ndarray, root: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of each unit's (a, log r, b) about the fleet's, which lies `shift` from the centre."""
    covariance = root @ np.linalg.solve(np.eye(root.shape[1]) + root.T @ grams[:, :3, :3] @ root, root.T[None])
    return np.einsum("ukl,ul->uk", covariance, grams[:, :3, -1] - grams[:, :3, :-1] @ shift), covariance


class Search:
    """Gauss-Newton steps for all units at once, each kept short, and shortened when it turns back."""

    def __init__(self, shape: Shape, effects: np.ndarray) -> None:
        self.shape, self.effects = shape, effects
        self.longest = np.r_[0.5, 1.0, 0.3 * shape.unit, np.full(effects.shape[1] - 3, np.inf)]
        self.length, self.before = np.ones(len(effects)), np.zeros_like(effects)

    def move_to(self, target: np.ndarray) -> np.ndarray:
        """Gives each unit's distance from its target, in longest steps."""
        target[:, 1], target[:, 2] = np.clip(target[:, 1], -25, 25), self.shape.bounded(target[:, 2])
        wanted = (target - self.effects) / self.longest
        distance = np.abs(wanted).max(axis=1)
        turned = np.einsum("uk,uk->u", wanted, self.before) < -0.5 * np.einsum("uk,uk->u", self.before, self.before)
        self.length, self.before = np.where(turned, self.length / 2, np.minimum(1.3 * self.length, 1.0)), wanted
        moved = self.effects + (self.length / np.maximum(distance, 1.0))[:, None] * (target - self.effects)
        self.effects = np.column_stack([moved[:, :3], target[:, 3:]])
        return distance


@dataclass(frozen=True, eq=False)
class WearState:
    """Each unit at its last reading. `mean` is its wear, then u. Their covariance is the sum of `own`, from its
    readings, and `fleet`, from the doubt about the fleet's mean u."""

    ages: np.ndarray
    mean: np.ndarray
    own: np.ndarray
    fleet: np.ndarray


@dataclass(frozen=True, eq=False)
class WearLaw:
    """The fleet's `mean` u, the covariance of that estimate, and the root of the covariance of (a, log r, b) between
    units. `weight` is this law's share of a blend."""

    shape: Shape
    process: Literal["none", "wiener", "gamma"]
    mean: Array
    mean_covariance: Array
    root: Array
    scatter: Scatter
    weight: float = 1.0

    def __post_init__(self) -> None:
        require_shapes((self.mean, "k"), (self.mean_covariance, "kk"), (self.root, "er"))
        require(len(self.mean) >= len(self.root) == 3 and 0 <= self.weight <= 1, "a law of wear is not valid")
        require(max(np.abs(self.mean).max(), np.abs(self.root).max()) < 1e3, "a law of wear is out of range")

    @property
    def name(self) -> str:
        return self.shape.name if self.process == "none" else self.process

    def starts_apart(self, panel: Panel) -> np.ndarray:
        """Whether each unit was read when about new, at a level that no new unit of the fleet has."""
        ages, wear, counts = (column[panel.ends[:-1]] for column in (panel.ages, panel.wear, panel.counts))
        usual = np.sqrt(self.root[0] @ self.root[0] + self.mean_covariance[0, 0] + self.scatter.noise**2 / counts)
        return (ages < 0.01) & (np.abs(wear - self.mean[0]) > 4 * usual + 0.02)

    def aged_by_wear(self, panel: Panel) -> Panel:
        """With each record moved to the age at which the fleet's path has its first wear."""
        first, (a, log_rate, b) = panel.ends[:-1], self.mean[:3, None]
        ages = self.shape.time_to_rise(np.clip(panel.wear[first] - a, 0, 1), np.zeros(1), a, np.exp(log_rate), b)
        return replace(panel, ages=panel.ages + (np.clip(np.nan_to_num(ages), 0, 50) - panel.ages[first])[panel.unit])

    def from_any_level(self) -> "WearLaw":
        """The law of a unit whose level says nothing of its rate."""
        root = np.pad(np.linalg.cholesky(self.root[1:] @ self.root[1:].T + 1e-12 * np.eye(2)), ((1, 0), (1, 0)))
        root[0, 0] = 0.5
        return replace(self, root=root)

    def linearised(self, panel: Panel) -> Linearised:
        """About each unit's likeliest u. A unit stops once it is there, so that its answer depends on no other."""
        search, moving = Search(self.shape, np.tile(self.mean, (len(panel), 1))), np.ones(len(panel), dtype=bool)
        for _ in range(_MOST_STEPS):
            near = linearise(self.shape, panel, search.effects, self.mean)
            departures = effect_posteriors(near.filtered(self.scatter)[0], self.root, 0 * self.mean)[0]
            target = self.mean + np.pad(departures, ((0, 0), (0, len(self.mean) - 3)))
            moving &= search.move_to(target) > 1e-3
            search.effects[~moving] = near.effects[~moving]
            if not moving.any():
                break
        return near

    def states(self, panel: Panel) -> WearState:
        near, width = self.linearised(panel), len(self.mean)
        grams, walks, _, _ = near.filtered(self.scatter)
        own, carried = np.zeros((len(panel), width, width)), np.tile(np.eye(width), (len(panel), 1, 1))
        departures, own[:, :3, :3] = effect_posteriors(grams, self.root, 0 * self.mean)
        # An error in the fleet's mean passes to a unit as far as its own readings do not correct it.
        carried -= own @ grams[:, :-1, :-1]
        # The wear is the path plus the filtered walk, which takes up part of any change in the path.
        last = near.columns[panel.last]
        slopes = last[:, :-1] - walks[:, :width]
        wear = panel.wear[panel.last] - last[:, -1] + walks[:, width] + np.einsum("uk,uk->u", slopes[:, :3], departures)
        both = np.concatenate([slopes[:, None], np.tile(np.eye(width), (len(panel), 1, 1))], axis=1)
        own, carried = both @ own @ both.transpose(0, 2, 1), both @ carried
        own[:, 0, 0] += walks[:, -1]
        fleet = carried @ self.mean_covariance @ carried.transpose(0, 2, 1)
        ages = panel.effective_ages(self.mean[3:])[panel.last]
        return WearState(ages, np.column_stack([wear, near.effects]), own, fleet)


def log_likelihoods(near: Linearised, scatter: Scatter, root: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """Of each unit's first `readings`, with the fleet's mean at the centre."""
    kept, ends = near.panel.position() < readings[near.panel.unit], np.r_[0, readings].cumsum()
    noise, steps = near.variances(scatter)
    grams, _, _, variances = filter_errors(near.columns[kept], noise[kept], steps[kept], ends)
    log_det = absorb_effects(grams, root) + np.bincount(near.panel.unit[kept], np.log(variances), len(readings))
    return -(log_det + grams[:, -1, -1]) / 2
