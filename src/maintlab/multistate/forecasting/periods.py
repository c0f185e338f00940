"""The effects of the periods to come, which all assets share.

The fit leaves the level of wear at 0 in the first of them. From there it moves on by `drift` a period, and each period
adds its own noise, of standard deviation `spread`. Records of n periods cannot show that a level lasts much longer than
n / 2, so it also returns toward their mean m:

    level(h) = m + ρ (level(h − 1) − m) + drift · z,    ρ = exp(−2 / n).

With `records.recent`, the older years are no guide, and m is today's level.

Probabilities are not linear in the level, so a forecast is the mean over its paths, by three-point Gauss-Hermite
quadrature. The paths match the mean hazard of each period, and the variance of the levels' sum up to it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from maintlab.multistate.model.asset import Model

_NODES, _WEIGHTS = np.array([-1, 0, 1]) * math.sqrt(3), np.array([1, 4, 1]) / 6
# A level with a smaller standard deviation is as good as known.
_KNOWN = 0.1
_UNUSUAL = 1.5


@dataclass(frozen=True, eq=False)
class PeriodsAhead:
    """`period` gives that of each step to come, from 0."""

    period: np.ndarray
    spread: float = 0.0
    drift: float = 0.0
    mean: float = 0.0
    persistence: float = 1.0

    @classmethod
    def of(cls, model: Model, steps: int) -> "PeriodsAhead":
        if (periods := model.periods) is None:
            return cls(np.zeros(steps, dtype=int))
        spread, drift = model.values[periods.spread], model.values[periods.drift]
        period, effects = (
            (np.arange(steps) // periods.every).astype(int),
            [model.values[slot] for slot in periods.effects],
        )
        mean = float(np.mean(effects)) + spread**2 / 2 if effects and drift and periods.returns else 0.0
        return cls(period, spread, drift, mean, math.exp(-2 / len(effects)) if effects else 1.0)

    @property
    def _doubt(self) -> float:
        """The standard deviation of the first level, in the steady state of Kalman's filter."""
        return math.sqrt((self.drift**2 + self.drift * math.hypot(self.drift, 2 * self.spread)) / 2)

    @property
    def _centre(self) -> np.ndarray:
        return self.mean * (1 - self.persistence ** (self.period + 1))

    def _walk(self, moves: np.ndarray, first: float, power: int = 1) -> np.ndarray:
        """The level in each period (last axis), from standard moves; or with `power` 2, its variance."""
        sizes = np.where(np.arange(moves.shape[-1]) == 0, first, self.drift)
        return np.asarray(lfilter([1], [1, -(self.persistence**power)], moves * sizes**power))

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Log hazard ratios by (path, step), and the weights of the paths."""
        variance = self._walk(np.ones(self.period[-1] + 1), self._doubt, 2)
        if variance.max() < _KNOWN**2:
            return self._centre[None], np.ones(1)
        # Each level's covariance with the sum of those before it gives the variance of that sum as it grows.
        shared = lfilter([0, self.persistence], [1, -self.persistence], variance)
        along = np.diff(np.sqrt(np.cumsum(variance + 2 * shared)), prepend=0)
        paths = np.outer(_NODES, along) + (variance - along**2) / 2
        return self._centre + paths[:, self.period], _WEIGHTS

    def draw(self, rng: np.random.Generator, paths: int, *, level_is_drawn: bool) -> np.ndarray:
        """Log hazard ratios by (path, step). Draws of the fitted laws hold the doubt about today's level already."""
        moves, noise = rng.standard_normal((2, paths, self.period[-1] + 1))
        level = self._walk(moves, 0.0 if level_is_drawn else self._doubt)
        return self._centre + (level + self.spread * noise - self.spread**2 / 2)[:, self.period]


def unusual_level(model: Model) -> list[str]:
    """A warning, if the fitted laws wear much faster or slower than the recorded periods did on average."""
    effects = [model.values[slot] for slot in model.periods.effects] if model.periods else []
    if not effects or abs(log_ratio := -math.log(np.mean(np.exp(effects)))) < math.log(_UNUSUAL):
        return []
    ratio = f"{math.exp(abs(log_ratio)):.2g}"
    return [
        f"Of late, assets have worn about {ratio} times as {'fast' if log_ratio > 0 else 'slowly'} as over all the "
        "records, through weather or rating practice. The policy is chosen as if that will last."
    ]
