"""Rozas's sliding window: every `step` observations, the best split of the last N into parts of k and m = N - k.

Ties are broken by uniform draws, so while nothing changes the ranks r_i are a random permutation for any data. With
g(r) = k m (F₁(r) - F₂(r)), the gap between the parts' empirical distributions, the statistics are

    Kolmogorov-Smirnov   D = max |g| / (k m), scaled by √(k m / N)
    Cramér-von Mises     T = Σ g² / (k m N²), standardised by Anderson's (1962) moments
    Mann-Whitney         Σ_{i≤k} r_i, standardised
    Ansari-Bradley       Σ_{i≤k} min(r_i, N + 1 - r_i), standardised

Scaling makes splits comparable; without it the most lopsided split would nearly always win.
"""

import math

import numpy as np

from maintlab.core.kernels import kernel
from maintlab.drift.settings import WINDOWS, Settings

_SMIRNOV, _WHITNEY, _BRADLEY, _MISES = range(4)  # in the order of WINDOWS
# A rank statistic takes few values. A draw decides whether one that equals the threshold counts, so that every run
# length can be met.
_NUDGE = 1e-7


def scan_windows(
    settings: Settings, values: np.ndarray, draws: np.ndarray, old: int, age: int, threshold: float, out: np.ndarray
) -> tuple[int, int]:
    """Fill `out`, for the values after the first `old`, up to the first alarm.

    Gives the new values used, and the size of the alarm's second part or 0.
    """
    assert settings.window is not None
    return _scan(values, draws, old, age, WINDOWS.index(settings.method), *settings.window, threshold, out)


def operations(window: tuple[int, int, int]) -> float:
    """About how many steps of the inner loops one observation costs."""
    size, step, _ = window
    return 2 * size * size / step + 20


@kernel
def _best_sum(ranks: np.ndarray, smallest: int, folded: bool) -> tuple[float, int]:
    size = len(ranks)
    total = squares = 0.0
    for rank in range(1, size + 1):
        score = min(rank, size + 1 - rank) if folded else rank
        total, squares = total + score, squares + score * score
    mean = total / size
    variance = squares / size - mean * mean
    best, split, centred = -1.0, 0, 0.0
    for k in range(1, size - smallest + 1):
        rank = ranks[k - 1]
        centred += (min(rank, size + 1 - rank) if folded else rank) - mean
        value = abs(centred) / math.sqrt(variance * k * (size - k) / (size - 1))
        if k >= smallest and value > best:
            best, split = value, k
    return best, split


@kernel
def _best_gap(ranks: np.ndarray, gaps: np.ndarray, smallest: int, squared: bool) -> tuple[float, int]:
    size = len(ranks)
    for r in range(size):
        gaps[r] = 0
    best, split = -np.inf, 0
    for k in range(1, size - smallest + 1):
        rank, largest, squares = ranks[k - 1], 0, 0
        for r in range(size):
            gaps[r] += (size if r + 1 >= rank else 0) - (r + 1)
        if k < smallest:
            continue
        km = k * (size - k)
        if squared:
            for r in range(size):
                squares += gaps[r] * gaps[r]
            variance = (size + 1) * (4 * km * size - 3 * (size * size - 2 * km) - 2 * km) / (180 * km * size * size)
            value = (squares / (km * size * size) - (1 + 1 / size) / 6) / math.sqrt(variance)
        else:
            for r in range(size):
                largest = max(largest, abs(gaps[r]))
            value = largest / math.sqrt(km * size)
        if value > best:
            best, split = value, k
    return best, split


@kernel
def _scan(
    values: np.ndarray,
    draws: np.ndarray,
    old: int,
    age: int,
    method: int,
    size: int,
    step: int,
    smallest: int,
    threshold: float,
    out: np.ndarray,
) -> tuple[int, int]:
    ranks, gaps = np.empty(size, np.int32), np.empty(size, np.int32)
    due = size - age if age < size else step - (age - size) % step
    for used in range(1, len(values) - old + 1):
        out[used - 1] = np.nan
        if used < due:
            continue
        due += step
        x, v = values[old + used - size : old + used], draws[old + used - size : old + used]
        for i in range(size):
            rank, value, draw = 1, x[i], v[i]
            for j in range(size):
                rank += (x[j] < value) | ((x[j] == value) & (v[j] < draw))
            ranks[i] = rank
        if method in (_WHITNEY, _BRADLEY):
            best, split = _best_sum(ranks, smallest, method == _BRADLEY)
        else:
            best, split = _best_gap(ranks, gaps, smallest, method == _MISES)
        # The draw's low digits are as good as independent of its part in breaking ties.
        out[used - 1] = best + _NUDGE * (v[-1] * 2**24 % 1)
        if out[used - 1] > threshold:
            return used, size - split
    return len(values) - old, 0
