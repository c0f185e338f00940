"""A distribution of remaining life, and its calibration on held-out units.

If forecasts are right, z = Φ⁻¹(F(true life)) is standard normal. Calibration finds the 5%, 50% and 95% points of z
on held-out units, and replaces F by Φ(g(Φ⁻¹(F))), where g is the broken line that sends those points to the normal's.
A unit that still ran when its record ended gives a lower bound on its z, and counts as Kaplan and Meier count it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from maintlab.prognosis.data.arrays import require

_TAIL = 0.05
# The median and any narrowing of intervals are believed by half when this many units show them.
_HALF_TRUST = 30
_MOST_STEPS = 100_000
# Equally likely values of a normal law, with its variance.
NORMAL_POINTS = (_points := ndtri((np.arange(15) + 0.5) / 15)) / _points.std()


@dataclass(frozen=True, eq=False)
class Posterior:
    """A model's law of remaining life, before calibration.

    `pmf[r - 1]` is the probability of failing r steps from now; `evidence` is the log-probability of the
    readings and of survival so far; `misfit` grows as the model explains them less.
    """

    pmf: np.ndarray
    evidence: float
    misfit: float = 0.0
    # The probability of each training unit or, in the hidden-state models, of each state.
    weights: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Forecast:
    """`pmf[r - 1]` is the probability of failing r steps from now."""

    pmf: np.ndarray
    step: float

    @property
    def times(self) -> np.ndarray:
        return self.step * np.arange(1, len(self.pmf) + 1)

    def mean(self, cap: float | None = None) -> float:
        return float(self.pmf @ (self.times if cap is None else np.minimum(self.times, cap)))

    def sd(self) -> float:
        return float(np.sqrt(self.pmf @ (self.times - self.mean()) ** 2))

    def quantile(self, probability: float) -> float:
        steps = min(int(np.searchsorted(np.cumsum(self.pmf), probability - 1e-12)) + 1, len(self.pmf))
        return float(self.step * steps)

    def interval(self, level: float) -> tuple[float, float]:
        return self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)

    def survival(self, times: np.ndarray) -> np.ndarray:
        """P(remaining life > time)."""
        beyond = np.r_[1.0, np.minimum(np.cumsum(self.pmf[::-1])[-2::-1], 1.0), 0.0]
        return beyond[np.clip(np.floor(times / self.step + 1e-9), 0, len(self.pmf)).astype(int)]

    def safe_for(self, risk: float) -> float:
        """The longest whole number of steps within which the chance of failing is at most `risk`."""
        return float(self.step * np.searchsorted(np.cumsum(self.pmf), risk, side="right"))

    def crps(self, truth: float, cap: float | None = None) -> float:
        """∫ (F(t) - [t ≥ truth])² dt, which is E|X - truth| - E|X - X'| / 2."""
        limit = np.inf if cap is None else cap
        times, below = np.minimum(self.times, limit), np.cumsum(self.pmf)[:-1]
        return float(self.pmf @ np.abs(times - min(truth, limit)) - (below * (1 - below)) @ np.diff(times))

    def probability_of(self, truth: float) -> float:
        steps = max(round(truth / self.step), 1)
        return float(self.pmf[steps - 1]) if steps <= len(self.pmf) else 0.0

    def normal_score(self, truth: float, within_step: float) -> float:
        """z of the truth. `within_step`, uniform on (0, 1), makes it continuous although lives are whole steps."""
        steps, own = max(round(truth / self.step), 1), self.probability_of(truth)
        below, above = self.pmf[: steps - 1].sum(), self.pmf[steps:].sum()
        return float(_normal_score(below + within_step * own, above + (1 - within_step) * own))

    def mixed(self, other: "Forecast", weight: float) -> "Forecast":
        """This forecast with probability `weight`, and otherwise the other."""
        pmf = np.zeros(max(len(self.pmf), len(other.pmf)))
        pmf[: len(self.pmf)] += weight * self.pmf
        pmf[: len(other.pmf)] += (1 - weight) * other.pmf
        return Forecast(np.trim_zeros(pmf, "b"), self.step)

    def stretched(self, factors: np.ndarray, beyond: float = 0.0) -> "Forecast":
        """With the part of the life that lies `beyond` some time multiplied by any one of `factors`."""
        times, below = np.r_[0.0, self.times], np.r_[0.0, np.cumsum(self.pmf)]
        end = beyond + max(times[-1] - beyond, 0.0) * factors.max()
        grid = self.step * np.arange(np.clip(np.ceil(end / self.step), 1, _MOST_STEPS))
        unstretched = np.minimum(grid, beyond) + np.maximum(grid - beyond, 0.0) / factors[:, None]
        return Forecast(np.diff(np.interp(unstretched, times, below).mean(axis=0), append=below[-1]), self.step)


@dataclass(frozen=True, eq=False)
class SampledForecast:
    """Equally likely remaining lives, in order. Those at the `horizon` stand for any longer life."""

    lives: np.ndarray
    horizon: float
    # Its lives are not whole steps.
    step = 0.0

    def mean(self, cap: float | None = None) -> float:
        return float((self.lives if cap is None else np.minimum(self.lives, cap)).mean())

    def sd(self) -> float:
        return float(self.lives.std())

    def quantile(self, probability: float) -> float:
        return float(np.interp(probability, _midpoints(len(self.lives)), self.lives))

    def interval(self, level: float) -> tuple[float, float]:
        return self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)

    def survival(self, times: np.ndarray) -> np.ndarray:
        return 1 - np.searchsorted(self.lives, np.minimum(times, self.horizon * (1 - 1e-9)), side="right") / len(
            self.lives
        )

    def safe_for(self, risk: float) -> float:
        return self.quantile(risk - 1 / len(self.lives)) * min(risk * len(self.lives), 1.0) ** 0.1

    def crps(self, truth: float, cap: float | None = None) -> float:
        limit = np.inf if cap is None else cap
        lives = np.minimum(self.lives, limit)
        return float(np.mean(np.abs(lives - min(truth, limit)) - lives * (2 * _midpoints(len(lives)) - 1)))

    def normal_score(self, truth: float, within_step: float) -> float:
        return float(ndtri((np.searchsorted(self.lives, truth) + within_step) / (len(self.lives) + 1)))

    def still_running(self) -> "SampledForecast":
        """Given that the unit has not failed yet."""
        left = self.lives[self.lives > 0]
        return SampledForecast(left, self.horizon) if len(left) >= 10 else self


LifeForecast: TypeAlias = Forecast | SampledForecast


@cache
def _midpoints(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count


def spreads(
    forecast: LifeForecast, means: Sequence[float] | np.ndarray, capped: np.ndarray, level: float, cap: float | None
) -> dict[str, float]:
    """The split of the spread, from the `means`, plain and `capped`, that other training units might have given.

    The whole spread is right on held-out units, so chance is what those leave of it.
    """
    total, mean, ordered = forecast.sd(), forecast.mean(cap), np.sort(capped)
    training = min(float(np.std(means, ddof=1)), total)
    places = np.array([1 - level, 1, 1 + level]) / 2 * (len(ordered) + 1) - 1
    low, middle, high = np.interp(places, np.arange(len(ordered)), ordered)
    # Centred on the estimate, so that the bounds always hold it.
    return {
        "sd_chance": float(np.sqrt(total**2 - training**2)),
        "sd_training": training,
        "mean_low": max(mean + low - middle, min(forecast.step, mean)),
        "mean_high": min(mean + high - middle, cap or np.inf),
    }


def kaplan_meier_masses(ages: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """The probability that each unit's age carries: 0 for unfailed units, whose share passes to older ones."""
    order = np.lexsort((~failed, ages))
    hazard = failed[order] / np.arange(len(ages), 0, -1)
    masses = np.empty(len(ages))
    masses[order] = hazard * np.cumprod(np.r_[1.0, 1 - hazard[:-1]])
    return masses


@dataclass(frozen=True)
class Calibration:
    """The median of z, and how many times too wide its lower and upper halves are."""

    centre: float = 0.0
    below: float = 1.0
    above: float = 1.0

    def __post_init__(self) -> None:
        require(
            abs(self.centre) < 100 and 0 < self.below < 100 and 0 < self.above < 100, "the calibration is not valid"
        )

    def apply(self, pmf: np.ndarray, step: float) -> Forecast:
        z = _normal_score(np.cumsum(pmf)[:-1], np.cumsum(pmf[::-1])[-2::-1]) - self.centre
        z = np.maximum.accumulate(z / np.where(z < 0, self.below, self.above))
        return Forecast(np.diff(np.r_[0.0, ndtr(z[z < 6.5]), 1.0]), step)


def calibrate(scores: np.ndarray, units: int, failed: np.ndarray | None = None) -> Calibration:
    """From the z of held-out forecasts. Few units give no licence to narrow, and their extremes are understated."""
    if (len(scores) if failed is None else failed.sum()) < 5:
        return Calibration()
    trust = units / (units + _HALF_TRUST)
    tail = _TAIL * units / (units + 3)
    low, median, high = np.quantile(scores, [tail, 0.5, 1 - tail])
    if failed is not None and not failed.all():
        masses, order = kaplan_meier_masses(scores, failed)[failed], np.argsort(scores[failed])
        # What no failure accounts for lies above every score.
        points = np.r_[scores[failed][order], max(scores.max(), 2.0)]
        masses = np.r_[masses[order], max(1 - masses.sum(), 0.0)]
        low, median, high = np.interp([tail, 0.5, 1 - tail], np.cumsum(masses) - masses / 2, points)
    centre = trust * float(median)
    ratios = np.array([centre - low, high - centre]) / -ndtri(_TAIL)
    below, above = np.clip(np.where(ratios < 1, 1 + trust * (ratios - 1), ratios), 0.2, 20.0)
    return Calibration(centre, float(below), float(above))


def _normal_score(below: np.ndarray | float, above: np.ndarray | float) -> np.ndarray:
    """Φ⁻¹ of a probability, from whichever tail is small and so accurate."""
    return np.where(below < above, 1, -1) * ndtri(np.clip(np.minimum(below, above), 1e-250, 0.5))
