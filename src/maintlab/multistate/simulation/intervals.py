"""Intervals for simulated means that stay honest when events are rare.

An estimate has variance v, from its batches, and one more event would move it by w. If the truth is δ away, the
variance is really v + δw, as for a Poisson count. The half-width therefore solves δ² = t²(v + δw). With many events
this is Student's interval; with none in N runs it is about 4/N events, where Student's would be 0.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from maintlab.estimation import Interval

LEVEL = 0.95


def half_width(variance: Any, jump: Any, batches: int, tests: int = 1) -> Any:
    """`tests` intervals hold together, by Bonferroni's inequality."""
    from scipy.special import stdtrit

    square = stdtrit(batches - 1, (1 - LEVEL) / 2 / tests) ** 2
    return square * jump / 2 + np.sqrt(square * variance + (square * jump / 2) ** 2)


def mean_and_variance(values: np.ndarray, sizes: np.ndarray) -> tuple[Any, Any]:
    """The mean of all runs and its variance, from the means of batches along the first axis."""
    moments = Moments()
    moments.add(values, sizes)
    return moments.mean, moments.variance


class Moments:
    """The same, for batches that come a few at a time. Sums are taken about the first batch, so that values that never
    vary come out exact, and one batch at a time, so that grouping cannot change the rounding."""

    def __init__(self) -> None:
        self.batches = self.runs = 0
        self._origin: Any = 0.0
        self._sum: Any = 0.0
        self._squares: Any = 0.0

    def add(self, values: np.ndarray, sizes: np.ndarray) -> None:
        for value, size in zip(values, sizes.tolist(), strict=True):
            if not self.batches:
                self._origin = value.copy()
            deviation = value - self._origin
            self._sum += size * deviation
            self._squares += size * deviation**2
            self.batches, self.runs = self.batches + 1, self.runs + size

    @property
    def mean(self) -> Any:
        return self._origin + self._sum / self.runs

    @property
    def variance(self) -> Any:
        return np.maximum(self._squares - self._sum**2 / self.runs, 0) / ((self.batches - 1) * self.runs)


@np.errstate(all="ignore")
def interval_of(
    function: Callable[[np.ndarray], Any], intervals: Sequence[Interval], batches: Sequence[np.ndarray]
) -> Interval:
    """The interval of a function of several measures, which it gets as the rows of an array.

    The delta method over the batches accounts for their correlation. Whatever a measure's own interval has beyond
    Student's, for rare events or for an extreme, is then added on the side to which it moves the function.
    """
    values, lows, highs = np.array([(i.value, i.low, i.high) for i in intervals]).reshape(-1, 3).T
    value, uncertain = float(function(values)), highs > lows
    if uncertain.sum() <= 1:
        ends = [float(function(lows)), value, float(function(highs))]
        return Interval(value, min(ends), max(ends))
    nudges = 1e-4 * (highs - lows)
    moved = [np.asarray(function(values[:, None] + sign * np.diag(nudges))) for sign in (1, -1)]
    slopes = np.where(uncertain, (moved[0] - moved[1]) / (2 * nudges), 0.0)
    table, count = np.array(batches), len(batches[0])
    own = half_width(table.var(axis=1, ddof=1) / count, 0.0, count)
    joint = half_width((slopes @ table).var(ddof=1) / count, 0.0, count)
    below, above = np.maximum(values - lows - own, 0), np.maximum(highs - values - own, 0)
    down, up = (np.abs(slopes) @ np.where(slopes > 0, a, b) for a, b in ((below, above), (above, below)))
    return Interval(value, float(value - joint - down), float(value + joint + up))
