"""Gamma frailty: each unit's intensity is multiplied by its own Z, of mean 1 and variance θ.

After n failures and an exposure Λ, Z has mean (1 + θn) / (1 + θΛ), and

    log E[Zⁿ exp(-ZΛ)] = Σ_{j<n} log(1 + jθ) - (1/θ + n) log(1 + θΛ).

The forms used here hold down to θ = 0, where the frailty vanishes.
"""

import numpy as np


def posterior_mean(counts: np.ndarray, exposure: np.ndarray, variance: float) -> np.ndarray:
    return (1 + variance * counts) / (1 + variance * exposure)


def predicted_exposure(counts: np.ndarray, past: np.ndarray, further: np.ndarray, variance: float) -> np.ndarray:
    """-log P(no failure over a further exposure), given the unit's past."""
    if variance == 0:
        return further
    return (1 / variance + counts) * np.log1p(variance * further / (1 + variance * past))


def log_marginal(counts: np.ndarray, exposure: np.ndarray, variance: float) -> np.ndarray:
    rising = np.append(0.0, np.cumsum(np.log1p(variance * np.arange(counts.max()))))
    return rising[counts] - predicted_exposure(counts, np.zeros_like(exposure), exposure, variance)


def variance_slope(counts: np.ndarray, exposure: np.ndarray, variance: float) -> float:
    """∂/∂θ of the sum of `log_marginal`."""
    j, s = np.arange(counts.max()), variance * exposure
    rising = np.append(0.0, np.cumsum(j / (1 + variance * j)))
    bend = np.where(s < 1e-4, 0.5 - 2 * s / 3 + 0.75 * s * s, (np.log1p(s) - s / (1 + s)) / (s * s))
    return float(np.sum(rising[counts] + exposure**2 * bend - counts * exposure / (1 + s)))


def best_level(counts: np.ndarray, exposure: np.ndarray, variance: float) -> float:
    """The factor c on every intensity that maximises the likelihood: N / ΣΛ without frailty, else by Newton."""
    level = counts.sum() / exposure.sum()
    for _ in range(100 if variance else 0):
        expected = level * exposure * posterior_mean(counts, level * exposure, variance)
        step = (counts.sum() - expected.sum()) / np.sum(expected / (1 + variance * level * exposure))
        level *= np.exp(np.clip(step, -1.0, 1.0))
        if not abs(step) > 1e-11:
            break
    return level
