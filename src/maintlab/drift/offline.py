"""Several changes in a finished series, by seeded binary segmentation on ranks.

The series is tiled by half-overlapping intervals of length n, n/2, n/4, ... Each interval is ranked on its own, so a
large change elsewhere does not hide a small one, and offers its best split with gain G = (standardised difference of
normal scores)² / 2. Splits are accepted in order of gain, each from an interval that holds no accepted split. The
threshold on G is the one that n / L splits pass, on average, in a series of n values without change.
"""

from bisect import bisect_left, insort
from functools import lru_cache, partial

import numpy as np
from scipy.special import ndtri

from maintlab.drift.alarms import Alarm, alarm_between, locate, normal_scores, split_gains
from maintlab.drift.calibration import extrapolated
from maintlab.drift.detector import tie_breakers
from maintlab.search import parallel_map

SMALLEST_PART = 5
_FALSE_CHANGES = 500  # simulated, so the rate is known to about 5%
_USUAL_RUN_LENGTH = 3_000  # beyond this, extrapolate
_LONGEST_RUN_LENGTH = 25_000
_VALUES_AN_ITEM = 100_000
_SEED = 0x6F66666C


def search(values: np.ndarray, run_length: float, seed: int) -> tuple[list[Alarm], float]:
    """The changes, in order, and the threshold that their gains passed."""
    size = len(values)
    threshold = _threshold(size, run_length)
    ranks = np.empty(size)
    ranks[np.lexsort((tie_breakers(seed, 0, size), values))] = np.arange(size)
    gains = _accepted(ranks[None, :], threshold)
    edges = [0, *sorted(gains), size]
    alarms = []
    # The interval that found a split was not centred on it: place it again between its neighbours.
    for i in range(1, len(edges) - 1):
        gain, around = gains[edges[i]], values[edges[i - 1] : edges[i + 1]]
        if around.min() == around.max():  # only the draws have varied
            edges[i] = edges[i - 1]
            continue
        sign = 1 if split_gains(normal_scores(around))[edges[i] - edges[i - 1] - 1] > 0 else -1
        edges[i] = edges[i - 1] + locate(around, sign, earliest=SMALLEST_PART, latest=len(around) - SMALLEST_PART)
        alarms.append((edges[i], gain))
    edges = [0, *(split for split, _ in alarms), size]
    means = np.add.reduceat(values, edges[:-1]) / np.diff(edges)
    return [
        alarm_between(split + 1, split + 1, means[i], means[i + 1], gain, spread=False)
        for i, (split, gain) in enumerate(alarms)
    ], threshold


def _accepted(series: np.ndarray, threshold: float) -> dict[int, float]:
    """The gain of each accepted split, in series (one a row) without ties. Positions run on from row to row."""
    count, size = series.shape
    offers = []
    length = size
    while length >= 2 * SMALLEST_PART:
        scores = ndtri((np.arange(length) + 0.5) / length)
        scores /= scores.std(ddof=1)
        for offset in (0, length // 2):
            tiles = (size - offset) // length
            order = series[:, offset : offset + tiles * length].reshape(-1, length).argsort(axis=1)
            ranked = np.empty(order.shape)
            np.put_along_axis(ranked, order, scores[None, :], axis=1)
            rises = np.abs(split_gains(ranked)[:, SMALLEST_PART - 1 : length - SMALLEST_PART])
            starts = (size * np.arange(count)[:, None] + offset + length * np.arange(tiles)).ravel()
            gains = rises.max(axis=1) ** 2 / 2
            for i in np.flatnonzero(gains > threshold):
                start = int(starts[i])
                offers.append((float(gains[i]), start, start + SMALLEST_PART + int(rises[i].argmax()), start + length))
        length //= 2
    accepted: dict[int, float] = {}
    splits: list[int] = []
    for gain, start, split, stop in sorted(offers, reverse=True):
        if bisect_left(splits, start + 1) == bisect_left(splits, stop):
            insort(splits, split)
            accepted[split] = gain
    return accepted


@lru_cache(maxsize=256)
def _threshold(size: int, run_length: float) -> float:
    simulated = min(run_length, max(_USUAL_RUN_LENGTH, min(run_length / 10, _LONGEST_RUN_LENGTH)))
    changes = _FALSE_CHANGES * (2 if run_length > 3 * simulated else 1)  # extrapolating magnifies the noise
    # Intervals far longer than the run length are too few to add false changes.
    size = min(size, int(20 * simulated))
    count = max(1, int(min(_VALUES_AN_ITEM, 50 * simulated)) // size)
    seeds = np.random.SeedSequence(_SEED).spawn(1 + int(changes * simulated / (count * size)))
    found = parallel_map(partial(_null_gains, count, size), seeds, label="Calibrating the threshold")
    gains = np.append(np.sort(np.concatenate(found))[::-1], 0.0)

    def threshold_at(wanted: float) -> float:
        return float(gains[min(round(len(seeds) * count * size / wanted), len(gains) - 1)])

    return extrapolated(threshold_at, simulated, run_length, 1)


def _null_gains(count: int, size: int, seed: np.random.SeedSequence) -> np.ndarray:
    return np.array(list(_accepted(np.random.default_rng(seed).random((count, size)), 1.0).values()))
