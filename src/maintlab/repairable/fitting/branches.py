"""Brown-Proschan actions, whose outcome no log shows.

A unit's state depends only on which action last renewed it. Each guess is a branch: a copy of the unit's later spells,
with an ordinary likelihood. A forward pass sums over the branches exactly, in n²/2 terms for n actions, and the
gradient is the posterior mean of the branches' gradients (Fisher's identity).

Given its frailty z a unit's likelihood is such a sum. It is integrated over log z by the trapezoid rule, which for so
smooth a function is exact to about eight digits once the step is below the posterior's standard deviation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv, gammaincinv

from maintlab.core.errors import InputError
from maintlab.repairable.data.history import History
from maintlab.repairable.model.kernels import weigh_branches

SPELL_LIMIT = 6_000_000
_NODE_LIMIT = 400


class Weights(NamedTuple):
    """For each unit its log-likelihood; for each spell the posterior means of being there, of that times the
    frailty, and of leaving by a renewal; and the whole log-likelihood's slope in the frailty's variance."""

    loglik: np.ndarray
    present: np.ndarray
    exposed: np.ndarray
    leaving: np.ndarray
    variance_slope: float = 0.0


@dataclass(frozen=True, eq=False)
class Branches:
    """`source` is the history's spell that each spell of a branch copies, and `unit` its unit."""

    source: np.ndarray
    unit: np.ndarray
    bounds: np.ndarray
    leads_to: np.ndarray
    units: int

    @classmethod
    def of(cls, history: History, by_chance: np.ndarray) -> "Branches":
        forks = by_chance & ~history.last
        opens = history.first | np.roll(forks, 1)
        heads = np.flatnonzero(opens)
        lengths = np.flatnonzero(history.last)[history.unit[heads]] + 1 - heads
        if lengths.sum() > SPELL_LIMIT:
            raise InputError(
                f"Brown-Proschan needs {lengths.sum():,} terms for this log, above the limit of {SPELL_LIMIT:,}",
                "Fit a sample of the units, or use ara-inf",
                history.name,
            )
        bounds = np.append(0, np.cumsum(lengths))
        source = np.arange(bounds[-1]) + np.repeat(heads - bounds[:-1], lengths)
        leads_to = np.where(forks, np.cumsum(opens), -1)[source]
        return cls(source, history.unit[source], bounds, leads_to, len(history.units))

    def passes(self, terms: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        return weigh_branches(terms, self.bounds, self.leads_to, chance, self.unit[self.bounds[:-1]], self.units)

    def frailty_nodes(
        self, counts: np.ndarray, exposure: np.ndarray, present: np.ndarray, variance: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Frailties that span every unit's posterior at any time, their log weights, and those weights' slopes."""
        variance = max(variance, 1e-7)
        shape, most = 1 / variance, int(counts.max())
        exposed = 10 * np.nan_to_num(np.bincount(self.unit, present * exposure), posinf=0.0).max()
        low = np.log(max(gammaincinv(shape, 1e-11), 1e-8) / (shape + exposed))
        high = np.log(gammainccinv(shape + most, 1e-11) / shape)
        size = int(np.clip((high - low) / min(0.65 / np.sqrt(shape + most), 0.35), 8, _NODE_LIMIT))
        logs, step = np.linspace(low, high, size, retstep=True)
        density = (logs - np.expm1(logs)) / variance
        # By hand, since near variance 0 a difference would be all rounding error.
        slopes = -density / variance
        # The first node stands for all those below it, whose weights fall geometrically.
        kept = -np.expm1(-step / variance)
        density[0] -= np.log(kept)
        slopes[0] += step / variance**2 * (1 - kept) / kept
        log_weights = density - np.logaddexp.reduce(density)
        return np.exp(logs), log_weights, slopes - np.exp(log_weights) @ slopes

    def weigh(
        self,
        log_intensity: np.ndarray,
        failed: np.ndarray,
        exposure: np.ndarray,
        chance: np.ndarray,
        counts: np.ndarray,
        variance: float | None,
    ) -> Weights:
        loglik, _, present, leaving = self.passes(log_intensity - exposure, chance)
        if variance is None:
            return Weights(loglik, present, present, leaving)
        loglik, sums, slopes = np.full(self.units, -np.inf), np.zeros((3, len(exposure))), np.zeros(self.units)
        for z, log_weight, slope in zip(*self.frailty_nodes(counts, exposure, present, variance), strict=True):
            given, _, present, leaving = self.passes(log_intensity + failed * np.log(z) - z * exposure, chance)
            loglik = np.logaddexp(loglik, given + log_weight)
            share = np.exp(given + log_weight - loglik)
            sums += share[self.unit] * (np.array([present, z * present, leaving]) - sums)
            slopes += share * (slope - slopes)
        return Weights(loglik, sums[0], sums[1], sums[2], float(slopes.sum()))
