"""From a unit's state to the time at which its wear first passes the limit, and to its wear before then.

Each quasi-random draw picks a law from the blend, and the unit's wear and effects from their posterior. With d left to
the limit and a variance v for each unit of mean rise, the mean path has risen by M when the limit is passed:

    a smooth path       M = d
    a Wiener process    M is inverse Gaussian, with mean d and shape d² / v
    a gamma process     P(M > m) = P(G < d / v), where G is a gamma variable of shape m / v

The time is that which the mean path needs to rise by M.

Past the wear that the fleet has shown, no reading can vouch for a shape. So half the draws run faster there, by a
share of what the bend of the path does to the life; and a few meet a change, either way, that nothing foretold.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.special import gammaincinv, gdtrib, ndtr, ndtri
from scipy.stats import qmc

from maintlab.estimation.uncertainty import symmetric_root
from maintlab.prognosis.data.arrays import require
from maintlab.prognosis.models.wear.paths import Panel, WearLaw

DRAWS = 1024
_DOUBT_OF_BEND = 0.2
# The share of draws that meet a change, and the deviation of the logarithm of their speed if all the way is unseen.
_SURPRISES, _SURPRISE = 0.03, 0.3


@dataclass(frozen=True, eq=False)
class Draws:
    """Of one law, as arrays of (unit, draw). `speed` is the acceleration factor of the future load, and `chance` holds
    two normal numbers for each draw, from which what has yet to happen is made. `limit` is that of each draw."""

    law: WearLaw
    age: np.ndarray
    wear: np.ndarray
    log_rate: np.ndarray
    shape: np.ndarray
    speed: np.ndarray
    chance: np.ndarray
    limit: np.ndarray

    def where(self, units: np.ndarray, other: "Draws") -> "Draws":
        """With the other's draws for these units."""
        names = ("age", "wear", "log_rate", "shape", "speed")
        chosen: dict[str, Any] = {n: np.where(units[:, None], getattr(other, n), getattr(self, n)) for n in names}
        return replace(self, **chosen)

    def _variance(self) -> np.ndarray:
        return np.maximum(self.law.scatter.variance_per_rise(self.log_rate - self.law.mean[1]), 1e-30)

    def doubting(self, seen: float, normals: np.ndarray) -> "Draws":
        """With the doubt about the way past the wear `seen`, from two normal numbers for each draw."""
        if seen >= 1:
            return self
        rise, path = np.maximum(1 - self.wear, 1e-9), (self.age, self.wear, np.exp(self.log_rate), self.shape)
        bend: np.ndarray | float = 0.0
        if self.law.shape.name != "straight":
            with np.errstate(all="ignore"):
                whole, first = (self.law.shape.time_to_rise(share * rise, *path) for share in (1.0, 0.1))
                bend = np.minimum(np.abs(np.nan_to_num(np.log(whole / (10 * first)))), 1.0)
        doubt = np.hypot(_DOUBT_OF_BEND * bend * (normals[0] > 0), _SURPRISE * (ndtr(normals[1]) < _SURPRISES))
        return replace(self, speed=self.speed * np.exp(np.minimum((1 - seen) / rise, 1.0) * doubt * normals[0]))

    def lives(self) -> np.ndarray:
        rise = np.maximum(self.limit - self.wear, 0.0)
        if self.law.process != "none":
            variance = self._variance()
            passage = _wiener_passage if self.law.process == "wiener" else _gamma_passage
            rise = np.where(rise > 0, variance * passage(np.maximum(rise / variance, 1e-9), self.chance), 0.0)
        times = self.law.shape.time_to_rise(rise, self.age, self.wear, np.exp(self.log_rate), self.shape)
        return np.nan_to_num(times / self.speed, nan=np.inf, posinf=np.inf)

    def wear_after(self, time: np.ndarray | float) -> np.ndarray:
        shape, rate, span = self.law.shape, np.exp(self.log_rate), time * self.speed
        if shape.name == "paris":
            rise = shape.wear(span, self.wear, rate, self.shape) - self.wear
        else:
            rise = shape.wear(self.age + span, self.wear, rate, self.shape) - shape.wear(
                self.age, self.wear, rate, self.shape
            )
        rise = np.maximum(rise, 1e-300)
        if self.law.process == "gamma":
            return self.wear + self._variance() * gammaincinv(
                np.maximum(rise / self._variance(), 1e-9), ndtr(self.chance[0])
            )
        return self.wear + rise + np.sqrt(self._variance() * rise) * self.chance[0]

    def readings_after(self, time: np.ndarray) -> np.ndarray:
        wear = self.wear_after(time)
        return wear + self.law.scatter.noise_at(wear) * self.chance[1]


@dataclass(frozen=True, eq=False)
class Blend:
    """Weighted laws. Departures from a forecast follow Student's law with `freedom`, since the variances are estimates,
    and are multiplied by `widening`, which held-out readings call for. The limit varies by `limit_spread`.
    Several units have shown the way as far as the wear `seen`."""

    laws: tuple[WearLaw, ...]
    freedom: float
    widening: float = 1.0
    limit_spread: float = 0.0
    seen: float = 1.0

    def __post_init__(self) -> None:
        require(abs(sum(law.weight for law in self.laws) - 1) < 1e-6, "the weights do not sum to 1")
        require(len({len(law.mean) for law in self.laws}) == 1, "the sizes of its arrays disagree")
        require(1 <= self.freedom < 1e12 and 1 <= self.widening <= 20, "the widening is not valid")
        require(0 <= self.limit_spread < 1 and 0 <= self.seen <= 1, "the limit is not valid")

    def from_any_level(self) -> "Blend":
        return replace(self, laws=tuple(law.from_any_level() for law in self.laws))

    def draws(self, panel: Panel, future: np.ndarray, count: int = DRAWS) -> Iterator[tuple[Draws, Draws]]:
        """For each law, its share of the draws; and a few in which only the fleet's mean is in doubt.

        `future` holds, for each unit, the z of its future load and then the logarithm of any further factor.
        """
        width = len(self.laws[0].mean) + 1
        every = _normals(width + 6, count)
        student = np.sqrt(self.freedom / 2 / gammaincinv(self.freedom / 2, ndtr(every[-3])))
        normals = every[:-3] * self.widening * student
        ends = np.rint(count * np.cumsum([0, *(law.weight for law in self.laws)])).astype(int)
        for law, start, end in zip(self.laws, ends[:-1], ends[1:], strict=True):
            state, own = law.states(panel), normals[:, start:end]
            whole = state.mean[..., None] + _roots(state.own + state.fleet) @ own[3:]
            fleet = state.mean[..., None] + _roots(state.fleet) @ own[3:, : -(-(end - start) // 8)]
            yield (
                self._drawn(law, state.ages, whole, future, own[:3]).doubting(self.seen, every[-2:, start:end]),
                self._drawn(law, state.ages, fleet, future, np.zeros((3, 1))),
            )

    def new_units(self, count: int = DRAWS) -> Iterator[Draws]:
        """For each law, its share of units drawn from the whole fleet, at age 0 under the usual load."""
        width = len(self.laws[0].mean)
        normals = _normals(width + 3, count)
        ends = np.rint(count * np.cumsum([0, *(law.weight for law in self.laws)])).astype(int)
        for law, start, end in zip(self.laws, ends[:-1], ends[1:], strict=True):
            covariance = law.mean_covariance + np.pad(law.root @ law.root.T, (0, width - 3))
            effects = law.mean[:, None] + _roots(covariance[None])[0] @ normals[3:, start:end]
            values = np.vstack([effects[0], effects])[None]
            yield self._drawn(law, np.zeros(1), values, np.zeros((1, width - 2)), normals[:3, start:end])

    def _drawn(
        self, law: WearLaw, ages: np.ndarray, values: np.ndarray, future: np.ndarray, chance: np.ndarray
    ) -> Draws:
        speed = np.exp(np.clip(np.einsum("uc,ucd->ud", future[:, :-1], values[:, 4:]) + future[:, -1:], -12, 12))
        effects = np.clip(values[:, 2], -30, 30), law.shape.bounded(values[:, 3])
        return Draws(law, ages[:, None], values[:, 0], *effects, speed, chance[:2], 1 + self.limit_spread * chance[2])


@cache
def _normals(dimensions: int, count: int) -> np.ndarray:
    return ndtri(np.clip(qmc.Sobol(dimensions, seed=0).random(count).T, 1e-6, 1 - 1e-6))


def _roots(covariances: np.ndarray) -> np.ndarray:
    """Symmetric roots of the correlations, which may be singular, times the deviations."""
    deviations = np.sqrt(np.maximum(np.einsum("ukk->uk", covariances), 1e-200))
    correlations = np.clip(covariances / deviations[:, :, None] / deviations[:, None], -1, 1)
    return deviations[:, :, None] * symmetric_root(correlations)


def _wiener_passage(distance: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """M / v for d / v, by the method of Michael, Schucany and Haas (1976)."""
    half = chance[0] ** 2 / (2 * distance)
    later = 1 + half + np.sqrt(half * (2 + half))
    return distance * np.where(ndtr(chance[1]) <= later / (1 + later), 1 / later, later)


def _gamma_passage(distance: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """M / v for d / v: from a table, and past its end from the normal limit."""
    logs, table = _gamma_table()
    z = np.clip(chance[0], -5, 5)
    columns = table(logs, np.unique(z))[:, np.unique(z, return_inverse=True)[1]]
    place = np.clip((np.log(distance) - logs[0]) / (logs[1] - logs[0]), 0, len(logs) - 1.000001)
    row, draw = place.astype(int), np.arange(len(z))
    tabled = np.exp(columns[row, draw] + (place - row) * (columns[row + 1, draw] - columns[row, draw]))
    return np.where(distance > np.exp(logs[-1]), distance + np.sqrt(distance) * z + (z**2 + 2) / 6, tabled)


@cache
def _gamma_table() -> tuple[np.ndarray, RectBivariateSpline]:
    logs, z = np.linspace(-10, 7, 137), np.linspace(-5, 5, 41)
    return logs, RectBivariateSpline(logs, z, np.log(gdtrib(1.0, ndtr(-z), np.exp(logs)[:, None])))
