"""The inner loop of the default model; `posterior` gives the symbols.

Since S⁻¹A = (I - S⁻¹) / v, the squared distance to training unit j is eᵀe + (‖u_j‖² - ‖C⁻¹(u_j + v h)‖²) / v, where
C is the Cholesky factor of S.
"""

import math

import numpy as np

from maintlab.core.kernels import loop_kernel, vector_kernel


@vector_kernel
def match_references(
    table: np.ndarray,
    rows: np.ndarray,
    roots: np.ndarray,
    observed: np.ndarray,
    log_lives: np.ndarray,
    v: np.ndarray,
    scores: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each candidate life: the log of the summed likelihoods of the reference units, each one's share of that
    sum, and the least squared distance.

    `table` is (row, direction, W then a and b), `rows` is (life, group of readings), `roots` are the groups' upper
    triangular roots of precision, and `scores` is (shape, unit).
    """
    (lives, groups), directions, (size, units) = rows.shape, table.shape[1], scores.shape
    total, shares, least = np.zeros(lives), np.zeros((lives, units)), np.zeros(lives)
    # The last row of `design` is e, so the last row of `factor` is h and then eᵀe.
    design, factor = np.zeros((size + 1, groups * directions)), np.zeros((size + 1, size + 1))
    solved = np.zeros((size, units))
    for life in range(lives):
        _fill_design(table, rows[life], roots, observed, log_lives[life], design)
        for m in range(size + 1):
            for n in range(m + 1):
                product = 0.0
                for cell in range(groups * directions):
                    product += design[m, cell] * design[n, cell]
                factor[m, n] = product
        distance = shares[life]
        half_log_det = _add_distances(factor, v[life], scores, solved, distance)
        nearest, summed = np.inf, 0.0
        for j in range(units):
            nearest = min(nearest, distance[j])
        for j in range(units):
            distance[j] = math.exp((nearest - distance[j]) / 2) if distance[j] - nearest < 50 else 0.0
            summed += distance[j]
        for j in range(units):
            distance[j] /= summed
        least[life] = factor[size, size] + nearest
        total[life] = math.log(summed) - least[life] / 2 - half_log_det
    return total, shares, least


@loop_kernel(inline=True)
def _fill_design(
    table: np.ndarray, rows: np.ndarray, roots: np.ndarray, observed: np.ndarray, log_life: float, design: np.ndarray
) -> None:
    size, directions = len(design) - 1, table.shape[1]
    for group, row in enumerate(rows):
        for k in range(directions):
            cell, error = group * directions + k, observed[group, k]
            for m in range(size):
                design[m, cell] = roots[group, k, k] * table[row, k, m]
            for other in range(k, directions):
                root = roots[group, k, other]
                error -= root * (table[row, other, size] + log_life * table[row, other, size + 1])
                for m in range(size if other > k else 0):
                    design[m, cell] += root * table[row, other, m]
            design[size, cell] = error


@loop_kernel(inline=True)
def _add_distances(factor: np.ndarray, v: float, scores: np.ndarray, solved: np.ndarray, distance: np.ndarray) -> float:
    """Turns A in `factor` into C, adds each unit's part of the squared distance, and gives log det C."""
    (size, units), half_log_det = scores.shape, 0.0
    for m in range(size):
        for n in range(m + 1):
            value = v * factor[m, n]
            for other in range(n):
                value -= factor[m, other] * factor[n, other]
            factor[m, n] = math.sqrt(max(1 + value, 1.0)) if m == n else value / factor[n, n]
        half_log_det += math.log(factor[m, m])
        own, shift, inverse, weight = solved[m], v * factor[size, m], 1 / factor[m, m], 1 / v
        for j in range(units):
            own[j] = scores[m, j] + shift
        for n in range(m):
            below = factor[m, n]
            for j in range(units):
                own[j] -= below * solved[n, j]
        for j in range(units):
            own[j] *= inverse
            distance[j] += (scores[m, j] * scores[m, j] - own[j] * own[j]) * weight
    return half_log_det
