"""The inner loops of the likelihood: its two recursions, and the Weibull terms, on which most time is spent."""

import math

import numpy as np

from maintlab.core.kernels import kernel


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
    # Column j < depth is the increment of j actions ago, and the last column the sum of all older ones.
    kept = np.zeros((rows, depth + 1))
    used = 1
    for i in range(spells):
        if fresh[i]:
            kept[:, :used] = 0.0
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
        # Row 0 goes last, since the derivative in ρ needs the increments as they were.
        for r in range(rows - 1, -1, -1):
            for j in range(used if memory[a] < 0 else min(memory[a], used)):
                kept[r, j] = (1.0 - rho[a]) * kept[r, j] - (kept[0, j] if 0 < r == slot[a] else 0.0)
            kept[r, depth] += kept[r, depth - 1]
            for j in range(min(used, depth - 1), 0, -1):
                kept[r, j] = kept[r, j - 1]
            kept[r, 0] = 0.0
        used = min(used + 1, depth + 1)
    return carried


@kernel
def weibull_spells(age: np.ndarray, gain: np.ndarray, scale: float, shape: float, shift: float) -> np.ndarray:
    """Nine rows: the exposure and its slopes in scale and shape; log h at the end and its slopes in scale and shape;
    h at the start and at the end, and the slope of log h in age. One pass shares the logarithms among them."""
    rows = np.empty((9, len(age)))
    log_rate = math.log(shape / scale)
    for i in range(len(age)):
        start = age[i] + shift
        end = max(start + gain[i], 1e-100 * scale)
        log_end = math.log(end / scale)
        at_end = math.exp(shape * log_end)
        hazard = shape * at_end / end
        span = math.log1p(gain[i] / start) if start > 0 else np.inf
        if shape * span < 0.1:
            exposure = -at_end * math.expm1(-shape * span)
            at_start = at_end - exposure
        else:
            at_start = at_end * math.exp(-shape * span)
            exposure = at_end - at_start if gain[i] > 0 else 0.0
        rows[0, i] = exposure
        rows[1, i] = -shape / scale * exposure
        rows[2, i] = exposure * log_end + (at_start * span if at_start > 0 else 0.0)
        rows[3, i] = log_rate + (shape - 1) * log_end
        rows[4, i] = -shape / scale
        rows[5, i] = 1 / shape + log_end
        # Below shape 1 the hazard of a new unit is infinite: it is taken just after, to keep the gradient finite.
        rows[6, i] = shape * at_start / start if span < 25 else hazard * math.exp(25 * (1 - shape))
        rows[7, i] = hazard
        rows[8, i] = (shape - 1) / end
    return rows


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
