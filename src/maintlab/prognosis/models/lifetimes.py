"""The law of whole lives, from failed and unfailed units.

Each failure carries its Kaplan-Meier mass. The mass left beyond the last record is spread over the tail of a lognormal
law fitted with censoring. The density of log life is a Gaussian kernel on each mass, plus a wide law, so that no age is
impossible. Its weight is 2 / (n + 1): the chance that a life falls outside the range of n others.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintlab.estimation import Parameter, maximize
from maintlab.laws import Law
from maintlab.prognosis.data.arrays import Array, log_sum_exp, require, require_distributions, require_shapes

_TAIL_POINTS = 20
_MOST_KERNELS = 200


@dataclass(frozen=True, eq=False)
class LifetimeDensity:
    log_lives: Array
    masses: Array
    bandwidth: float
    wide_share: float

    def __post_init__(self) -> None:
        require_shapes((self.log_lives, "j"), (self.masses, "j"))
        require_distributions(self.masses)
        require(0 < self.wide_share < 1 and 0 < self.bandwidth < 20, "the law of lives is not valid")
        require(np.abs(self.log_lives).max() < 250, "a life is out of range")

    def log_density(self, lives: np.ndarray) -> np.ndarray:
        log_lives = np.log(lives)
        return np.interp(log_lives, *self._table) - log_lives

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """The log-density of log life: finely among the lives on record, and coarsely far beyond them."""
        least, greatest = self.log_lives.min() - 6 * self.bandwidth, self.log_lives.max() + 6 * self.bandwidth
        beyond = np.geomspace(self.bandwidth / 4, 10, 40)
        log_lives = np.r_[least - beyond[::-1], np.linspace(least, greatest, 300), greatest + beyond]
        distances = (log_lives[:, None] - self.log_lives) / self.bandwidth
        near = log_sum_exp(np.log((self.masses + 1e-300) / (self.bandwidth * np.sqrt(2 * np.pi))) - distances**2 / 2)
        centre = self.masses @ self.log_lives
        width = np.sqrt(self.masses @ (self.log_lives - centre) ** 2 + self.bandwidth**2)
        # Student's law with 2 degrees of freedom.
        wide = -1.5 * np.log(2 + ((log_lives - centre) / width) ** 2) - np.log(width)
        return log_lives, np.logaddexp(near + np.log1p(-self.wide_share), wide + np.log(self.wide_share))

    def longest(self) -> float:
        return float(np.exp(self.log_lives.max() + 3 * self.bandwidth))


def tail_lives(ages: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Equally likely lives beyond the greatest age on record."""

    def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
        law = Law("lognormal", tuple(values))
        loglik = law.log_hazard(ages[failed]).sum() - law.cumulative_hazard(ages).sum()
        return loglik, law.log_hazard_gradient(ages[failed]).sum(axis=1) - law.gradient(ages).sum(axis=1)

    parameters = [Parameter("median", 0, 10 * ages.max(), log=True), Parameter("sigma", 0.03, 1.5, log=True)]
    law = Law("lognormal", tuple(maximize(objective, parameters, [[np.median(ages[failed]), 0.5]]).values))
    further = -np.log1p(-(np.arange(_TAIL_POINTS) + 0.5) / _TAIL_POINTS)
    lives = law.inverse_cumulative_hazard(law.cumulative_hazard(ages.max()) + further)
    return np.clip(lives, ages.max(), 10 * ages.max())


def smooth_lifetimes(lives: np.ndarray, masses: np.ndarray, failures: int, fleet_spread: float) -> LifetimeDensity:
    """Silverman's bandwidth. A few failures say little of their own spread, so the fleet's counts as two more."""
    order = np.argsort(lives)
    log_lives, masses = np.log(lives[order]), masses[order] / masses.sum()
    variance = masses @ (log_lives - masses @ log_lives) ** 2
    spread = np.sqrt((failures * variance + 2 * fleet_spread**2) / (failures + 1))
    if len(lives) > _MOST_KERNELS:
        bins = np.unique(np.round((log_lives - log_lives[0]) / (0.02 * spread + 1e-9)), return_inverse=True)[1]
        log_lives, masses = np.bincount(bins, log_lives) / np.bincount(bins), np.bincount(bins, masses)
    bandwidth = max(1.06 * float(spread) * failures**-0.2, 0.02)
    return LifetimeDensity(log_lives, masses, bandwidth, float(np.clip(2 / (failures + 1), 0.01, 0.5)))
