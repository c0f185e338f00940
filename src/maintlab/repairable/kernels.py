"""The two recursions of the likelihood that cannot be vectorised."""

import math

import numpy as np

from maintlab.kernels import kernel


@kernel
def carry(
    gains: np.ndarray, fresh: np.ndarray, action: np.ndarray, memory: np.ndarray, rho: np.ndarray, slot: np.ndarray
) -> np.ndarray:
    """What is left of the earlier gains, of age or of intensity, at the start of each spell.

    Row 0 of `gains` holds the gains and the other rows their derivatives; the result is laid out alike. Action a
    multiplies the last memory[a] increments (all, if negative) by 1 - rho[a], whose derivative has row slot[a].
    """
    rows, spells = gains.shape
    depth = max(memory.max(), 1)
    carried = np.empty((rows, spells))
    # Column j < depth is the increment of j actions ago; the last column is the sum of all older ones.
    kept = np.zeros((rows, depth + 1))
    used = 1
    for i in range(spells):
        if fresh[i]:
            kept[:, :] = 0.0
            used = 1
        for r in range(rows):
            total = 0.0
            for j in range(used):
                total += kept[r, j]
            carried[r, i] = total
            kept[r, 0] += gains[r, i]
        a = action[i]
        if a < 0:
            continue
        for j in range(used if memory[a] < 0 else min(memory[a], used)):
            before = kept[0, j]
            for r in range(rows):
                kept[r, j] *= 1.0 - rho[a]
            if slot[a] > 0:
                kept[slot[a], j] -= before
        used = min(used + 1, depth + 1)
        for r in range(rows):
            kept[r, depth] += kept[r, depth - 1]
            for j in range(min(used, depth) - 1, 0, -1):
                kept[r, j] = kept[r, j - 1]
            kept[r, 0] = 0.0
    return carried


@kernel
def weigh_branches(
    terms: np.ndarray, bounds: np.ndarray, leads_to: np.ndarray, chance: np.ndarray, owner: np.ndarray, units: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Forward and backward passes over the guesses at a unit's last renewal.

    Branch b has spells bounds[b] to bounds[b + 1], with log-likelihoods `terms`. After spell e the unit moves to
    branch leads_to[e], if not negative, with probability chance[e]. Gives each unit's log-likelihood and, for each
    spell, the log-probability of the past and of being there, and the posterior chances of being and of leaving there.
    """
    branches = len(bounds) - 1
    entry = np.full(branches, -np.inf)
    loglik = np.full(units, -np.inf)
    before = np.empty(len(terms))
    for b in range(branches):
        if b == 0 or owner[b] != owner[b - 1]:
            entry[b] = 0.0
        total = entry[b]
        for e in range(bounds[b], bounds[b + 1]):
            before[e] = total
            total += terms[e]
            if leads_to[e] >= 0:
                entry[leads_to[e]] = np.logaddexp(entry[leads_to[e]], total + math.log(chance[e]))
                total += math.log1p(-chance[e])
        loglik[owner[b]] = np.logaddexp(loglik[owner[b]], total)
    present = np.empty(len(terms))
    leaving = np.zeros(len(terms))
    for b in range(branches - 1, -1, -1):
        end = bounds[b + 1] - 1
        mass = math.exp(before[end] + terms[end] - loglik[owner[b]])
        for e in range(end, bounds[b] - 1, -1):
            if leads_to[e] >= 0 and entry[leads_to[e]] > -np.inf:
                share = math.exp(before[e] + terms[e] - entry[leads_to[e]]) * chance[e]
                leaving[e] = share * present[bounds[leads_to[e]]]
                mass += leaving[e]
            present[e] = mass
    return loglik, before, present, leaving
