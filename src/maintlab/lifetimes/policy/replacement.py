"""Replacement at age T or at failure, whichever comes first (Barlow and Proschan 1965; Fox 1966).

A planned replacement costs C and a failure F. With the discount rate δ, which may be 0, let D(t) = exp(-δt) S(t) and
I(T) = ∫ D from 0 to T. The steady flow of money that is worth as much as all future costs is

    g(T) = (F - (F - C) D(T)) / I(T) - δF,

and where it is least, g(T) = (F - C) h(T) - δC.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from maintlab.lifetimes.fitting.lifetime import Lifetime

LEAST_SAVING = 1e-4  # a share of the cost, below which replacing is said never to pay
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True)
class Prices:
    replace: float
    failure: float
    discount: float = 0.0


@dataclass(frozen=True, eq=False)
class CostCurve:
    """g, for one lifetime. `points` sets how finely I is integrated."""

    lifetime: Lifetime
    prices: Prices
    points: int = 400

    def _worth(self, ages: np.ndarray) -> np.ndarray:
        return np.exp(-self.prices.discount * ages - self.lifetime.cumulative_hazard(ages))

    def _between(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        half = (ends - starts) / 2
        return half * (self._worth((starts + half)[..., None] + half[..., None] * _NODES) @ _WEIGHTS)

    @cached_property
    def _grid(self) -> tuple[np.ndarray, np.ndarray]:
        """Ages, close together both in their logarithm and in the share failed, and I at each."""
        logs = self.lifetime.log_ages(self.points)
        middle = np.interp(np.linspace(0, 1, self.points), 1 - self.lifetime.survival(np.exp(logs)), logs)
        ages = np.append(0.0, np.exp(np.unique(np.append(logs, middle))))
        return ages, np.append(0.0, np.cumsum(self._between(ages[:-1], ages[1:])))

    def __call__(self, ages: ArrayLike) -> np.ndarray:
        """An infinite age is running to failure."""
        grid, integrals = self._grid
        ages = np.minimum(ages, grid[-1])
        before = np.searchsorted(grid, ages, "right") - 1
        return self._rate(ages, integrals[before] + self._between(grid[before], ages))

    def _rate(self, ages: np.ndarray, integrals: np.ndarray) -> np.ndarray:
        replace, failure, discount = self.prices.replace, self.prices.failure, self.prices.discount
        return (failure - (failure - replace) * self._worth(ages)) / integrals - discount * failure

    @cached_property
    def run_to_failure(self) -> float:
        return float(self(math.inf))

    @cached_property
    def best_age(self) -> float:
        """Infinite where replacing never pays."""
        ages, integrals = (values[1:] for values in self._grid)
        rates = self._rate(ages, integrals)
        best = int(np.argmin(rates))
        if rates[best] >= self.run_to_failure - LEAST_SAVING * abs(self.run_to_failure):
            return math.inf

        def slope(age: float) -> float:
            extra, prices = self.prices.failure - self.prices.replace, self.prices
            return float(extra * self.lifetime.hazard(age) - prices.discount * prices.replace - self(age))

        low, high = ages[max(best - 1, 0)], ages[min(best + 1, len(ages) - 1)]
        return float(
            brentq(slope, low, high, xtol=low / self.points**3) if slope(low) < 0 < slope(high) else ages[best]
        )
