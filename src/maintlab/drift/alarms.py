"""An alarm, and the estimate of where its change began.

The start is the split k of the recent values that maximises the standardised difference of their normal scores a_i,

    Σ_{i>k} (a_i - ā) / √(k (n - k) / n),

or, against a known reference, Σ_{i>k} z_i / √(n - k). Both are maximum-likelihood estimates for a shift in the scores.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

_CLEAR_SEPARATION = 4  # mean absolute deviations


@dataclass(frozen=True)
class Alarm:
    """A detected change. Observations are counted from 1.

    Attributes
    ----------
    row : int
        The observation that raised the alarm.
    change_row : int
        The estimated first observation after the change.
    direction : str
        "up" or "down"; for Ansari-Bradley, "wider" or "narrower".
    before : float
        The mean before the change; for Ansari-Bradley, the standard deviation.
    after : float
        The same from `change_row` to `row`. Alarms come when the values look most changed, so it overstates.
    size : float
        `after` minus `before`.
    statistic : float
        The value that passed the threshold. At a jump it may be below it, and is 0 if no test was due.
    jump : bool
        Whether the alarm came from the sheer size of a step.
    """

    row: int
    change_row: int
    direction: str
    before: float
    after: float
    size: float
    statistic: float
    jump: bool = False


def alarm_between(row: int, change_row: int, before: float, after: float, statistic: float, *, spread: bool) -> Alarm:
    direction = (("down", "up"), ("narrower", "wider"))[spread][bool(after > before)]
    return Alarm(row, change_row, direction, float(before), float(after), float(after - before), float(statistic))


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Φ⁻¹ of each value's mid-rank."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / len(values))[which]


def split_gains(scores: np.ndarray) -> np.ndarray:
    """Along the last axis, the standardised rise from the first k scores to the rest, for k = 1, ..., n - 1."""
    size = scores.shape[-1]
    k = np.arange(1, size)
    sums = np.cumsum(scores, axis=-1)
    return (sums[..., -1:] * (k / size) - sums[..., :-1]) / np.sqrt(k * (size - k) / size)


def locate(values: np.ndarray, sign: int, *, earliest: int = 1, latest: int | None = None) -> int:
    """How many of the values come before a change in this direction: from `earliest` to `latest`."""
    allowed = slice(earliest - 1, latest)
    split = earliest + int(np.argmax(sign * split_gains(normal_scores(values))[allowed]))
    # Ranks cannot tell the highest old value from a new one far above it. When the levels are far apart, distances can.
    from_old, from_new = np.abs(values - np.median(values[:split])), np.abs(values - np.median(values[split:]))
    if np.median(from_old[split:]) > _CLEAR_SEPARATION * max(from_old[:split].mean(), np.median(from_new[split:])):
        return earliest + int(np.argmin(np.cumsum(from_old - from_new)[:-1][allowed]))
    return split


def locate_against_reference(scores: np.ndarray, sign: int) -> int:
    """How many of these scores, standard normal until the change, come before it."""
    after = np.arange(1, len(scores) + 1)
    return len(scores) - int(after[np.argmax(sign * np.cumsum(scores[::-1]) / np.sqrt(after))])
