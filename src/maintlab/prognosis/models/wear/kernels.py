"""The inner loops of a linear mixed model whose errors are a random walk plus independent noise.

For one unit, let the columns of Z be the regressors and then the response, and V the covariance of the errors. A Kalman
filter gives G = ZᵀV⁻¹Z in one pass. A random effect along l, with variance 1, then changes G to
G - G l lᵀG / (1 + lᵀG l), and adds log(1 + lᵀG l) to log det V.
"""

import math

import numpy as np

from maintlab.core.kernels import vector_kernel


@vector_kernel
def filter_errors(
    columns: np.ndarray, noise: np.ndarray, steps: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """`noise` and `steps` are the variances of each reading and of the walk up to it; `ends` bounds the units' rows.

    Gives each unit's G; each unit's filtered walk for every column, then its variance; and for each reading the
    response's innovation and that innovation's variance.
    """
    units, width = len(ends) - 1, columns.shape[1]
    grams, states = np.zeros((units, width, width)), np.zeros((units, width + 1))
    innovations, variances, error = np.zeros(len(noise)), np.zeros(len(noise)), np.zeros(width)
    for unit in range(units):
        doubt = 0.0
        for row in range(ends[unit], ends[unit + 1]):
            doubt += steps[row]
            variances[row] = doubt + noise[row]
            weight = 1 / variances[row]
            for i in range(width):
                error[i] = columns[row, i] - states[unit, i]
                states[unit, i] += doubt * weight * error[i]
                for j in range(i + 1):
                    grams[unit, i, j] += weight * error[i] * error[j]
            innovations[row] = error[width - 1]
            doubt *= noise[row] * weight
        states[unit, width] = doubt
        for i in range(width):
            for j in range(i):
                grams[unit, j, i] = grams[unit, i, j]
    return grams, states, innovations, variances


@vector_kernel
def absorb_effects(grams: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Integrates out random effects on the first regressors, with covariance `root` rootᵀ.

    Changes each G in place, and gives what is added to each log det V.
    """
    units, width = grams.shape[:2]
    added, along = np.zeros(units), np.zeros(width)
    for unit in range(units):
        product = 1.0
        for effect in range(root.shape[1]):
            size = 1.0
            for i in range(width):
                along[i] = 0.0
                for j in range(len(root)):
                    along[i] += grams[unit, i, j] * root[j, effect]
            for j in range(len(root)):
                size += root[j, effect] * along[j]
            for i in range(width):
                for j in range(width):
                    grams[unit, i, j] -= along[i] * along[j] / size
            product *= max(size, 1.0)
        added[unit] = math.log(product)
    return added
