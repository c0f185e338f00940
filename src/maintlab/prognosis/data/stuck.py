"""Stuck values: a run of equal readings, far longer than rounding explains.

A sensor whose reading repeats by chance with probability p gives a run of k with probability p^(k - 1). Coarse and
quiet sensors repeat for longer than that, so a run must also be well beyond those that most units show.
"""

from collections.abc import Sequence

import numpy as np

_CHANCE = 1e-6
_SHORTEST = 4


def run_lengths(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each (reading, sensor): how many equal readings came just before it, and the length of its whole run."""
    rows = np.arange(len(values))[:, None]
    changes = np.vstack([np.ones((1, values.shape[1]), dtype=bool), values[1:] != values[:-1]])
    starts = np.maximum.accumulate(np.where(changes, rows, 0), axis=0)
    ends = np.minimum.accumulate(np.where(np.roll(changes, -1, axis=0), rows, len(values))[::-1], axis=0)[::-1]
    return rows - starts, ends - starts + 1


def stuck_lengths(units: Sequence[np.ndarray]) -> np.ndarray:
    """For each sensor, the shortest run that counts as stuck."""
    before = [run_lengths(values)[0] for values in units[:: 1 + len(units) // 500]]
    pairs = sum(len(one) - 1 for one in before)
    # Only a run's first repeats count, so that stuck sensors in training do not excuse themselves.
    chance = (sum(((one > 0) & (one < _SHORTEST)).sum(axis=0) for one in before) + 1) / (pairs + 2)
    usual = np.quantile([one.max(axis=0) + 1 for one in before], 0.6, axis=0)
    return np.ceil(np.maximum(np.maximum(1 + np.log(_CHANCE) / np.log(chance), 4 * usual), _SHORTEST))


def stuck_values(values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The repeats in each run that is too long. Its first reading stands."""
    before, whole = run_lengths(values)
    return (before > 0) & (whole >= lengths)
