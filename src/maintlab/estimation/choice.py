"""Choosing between fitted models."""

import math

from scipy.special import chdtrc


def aic(loglik: float, parameters: float) -> float:
    return 2 * parameters - 2 * loglik


def bic(loglik: float, parameters: int, observations: int) -> float:
    return parameters * math.log(max(observations, 1)) - 2 * loglik


def likelihood_ratio_p(general: float, special: float, extra: int, *, on_boundary: bool = False) -> float:
    """The p-value of a special case that fixes `extra` parameters, from the two log-likelihoods.

    When one of them is fixed at the edge of its range, the statistic is an even mixture of χ² laws with `extra` and
    `extra - 1` degrees of freedom (Self and Liang 1987).
    """
    statistic = 2 * (general - special)
    if statistic <= 1e-9:
        return 1.0
    tail = float(chdtrc(extra, statistic))
    return (tail + (float(chdtrc(extra - 1, statistic)) if extra > 1 else 0.0)) / 2 if on_boundary else tail
