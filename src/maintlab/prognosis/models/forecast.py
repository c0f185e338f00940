"""A distribution of remaining life, and its calibration on held-out units.

If forecasts are right, z = Φ⁻¹(F(true life)) is standard normal. Calibration finds the 5%, 50% and 95% points of z
on held-out units, and replaces F by Φ(g(Φ⁻¹(F))), where g is the broken line that sends those points to the normal's.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri

from maintlab.prognosis.data.arrays import require

_TAIL = 0.05
# The median and any narrowing of intervals are believed by half when this many units show them.
_HALF_TRUST = 30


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


def calibrate(scores: np.ndarray, units: int) -> Calibration:
    """From the z of held-out forecasts. Few units give no licence to narrow, and their extremes are understated."""
    if len(scores) < 5:
        return Calibration()
    trust = units / (units + _HALF_TRUST)
    tail = _TAIL * units / (units + 3)
    low, median, high = np.quantile(scores, [tail, 0.5, 1 - tail])
    centre = trust * float(median)
    ratios = np.array([centre - low, high - centre]) / -ndtri(_TAIL)
    below, above = np.clip(np.where(ratios < 1, 1 + trust * (ratios - 1), ratios), 0.2, 20.0)
    return Calibration(centre, float(below), float(above))


def _normal_score(below: np.ndarray | float, above: np.ndarray | float) -> np.ndarray:
    """Φ⁻¹ of a probability, from whichever tail is small and so accurate."""
    return np.where(below < above, 1, -1) * ndtri(np.clip(np.minimum(below, above), 1e-250, 0.5))
