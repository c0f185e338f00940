"""Brown-Proschan actions, whose outcome no log shows.

A unit's state depends only on which action last renewed it. Each guess is a branch: a copy of the unit's later spells,
with an ordinary likelihood. A forward pass sums over the branches exactly, in n²/2 terms for n actions, and the
gradient is the posterior mean of the branches' gradients (Fisher's identity).

Given its frailty z a unit's likelihood is such a sum. The integral over z uses the Gauss rule of the gamma law that
would be z's posterior if every branch had the same exposure.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from maintlab.errors import InputError
from maintlab.repairable.frailty import log_marginal
from maintlab.repairable.history import History
from maintlab.repairable.kernels import weigh_branches

SPELL_LIMIT = 6_000_000
_NODES = 24


class Weights(NamedTuple):
    """For each unit its log-likelihood; for each spell the posterior means of being there, of that times the
    frailty, and of leaving by a renewal."""

    loglik: np.ndarray
    present: np.ndarray
    exposed: np.ndarray
    leaving: np.ndarray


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
    ) -> tuple[np.ndarray, np.ndarray]:
        """Frailties and log weights, a row for each node, that turn a unit's likelihood given z into its mean."""
        typical = np.bincount(self.unit, present * exposure, self.units)
        if variance < 1e-9:
            return np.ones((1, self.units)), np.zeros((1, self.units))
        distinct, which = np.unique(counts, return_inverse=True)
        points, weights = np.array([_gamma_rule(1 / variance + count) for count in distinct])[which].transpose(1, 2, 0)
        frailty = points / (1 / variance + typical)
        exact = log_marginal(counts, typical, variance)
        return frailty, np.log(weights) + exact - counts * np.log(frailty) + frailty * typical

    def weigh(
        self,
        log_intensity: np.ndarray,
        failed: np.ndarray,
        exposure: np.ndarray,
        chance: np.ndarray,
        counts: np.ndarray,
        variance: float,
    ) -> Weights:
        loglik, _, present, leaving = self.passes(log_intensity - exposure, chance)
        if variance == 0:
            return Weights(loglik, present, present, leaving)
        loglik, sums = np.full(self.units, -np.inf), np.zeros((3, len(exposure)))
        for frailty, log_weight in zip(*self.frailty_nodes(counts, exposure, present, variance), strict=True):
            z = frailty[self.unit]
            given, _, present, leaving = self.passes(log_intensity + failed * np.log(z) - z * exposure, chance)
            loglik = np.logaddexp(loglik, given + log_weight)
            share = np.exp(given + log_weight - loglik)[self.unit]
            sums += share * (np.array([present, z * present, leaving]) - sums)
        return Weights(loglik, *sums)


def _gamma_rule(shape: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes and weights for a gamma law of rate 1 (Golub and Welsch), which cannot overflow at large shapes."""
    k = np.arange(_NODES)
    nodes, vectors = eigh_tridiagonal(2 * k + shape, np.sqrt(k[1:] * (k[1:] + shape - 1)))
    return nodes, np.maximum(vectors[0] ** 2, 1e-300)
