"""What depends on the step alone: schedules and cycles.

A schedule falls due at the steps ⌊first + k·every + ½⌋. Step t is in the part of a cycle that holds the time t - ½.
Both are worked out in whole numbers, so that halves round up however long the horizon.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import accumulate

import numpy as np

from maintlab.multistate.model.asset import Cycle, Schedule

NOT_DUE, DUE = "no", "yes"
Timing = Cycle | Schedule


def labels_of(timing: Timing) -> tuple[str, ...]:
    return tuple(dict.fromkeys(timing.labels)) if isinstance(timing, Cycle) else (NOT_DUE, DUE)


def codes(timing: Timing, steps: int) -> np.ndarray:
    """For steps 1 to `steps`, the index of the variable's label in `labels_of`."""
    if isinstance(timing, Cycle):
        middles, ends = _on_one_scale(steps, list(accumulate(timing.durations)))
        parts = np.searchsorted(np.array(ends, dtype=middles.dtype), (middles[:-1] - 1) % ends[-1] + 1)
        return np.array([labels_of(timing).index(label) for label in timing.labels], dtype=np.int32)[parts]
    middles, (every, first) = _on_one_scale(steps, [timing.every, _first(timing)])
    due_before = np.maximum(-((first - middles) // every), 0)
    return (np.diff(due_before) > 0).astype(np.int32)


def _first(schedule: Schedule) -> Fraction:
    return schedule.every if schedule.first is None else schedule.first


def _on_one_scale(steps: int, times: Sequence[Fraction]) -> tuple[np.ndarray, list[int]]:
    """The times ½, 1½, ..., steps + ½ and these others, as whole multiples of one small unit."""
    scale = math.lcm(2, *(time.denominator for time in times))
    wide = scale * max(Fraction(steps + 1), *times) > 2**61
    middles = (2 * np.arange(steps + 1, dtype=object if wide else np.int64) + 1) * (scale // 2)
    return middles, [int(time * scale) for time in times]


def repetition(timings: Iterable[Timing]) -> tuple[int, int]:
    """The number of steps after which the calendar repeats, and its period."""
    lead, period = 0, 1
    for timing in timings:
        if isinstance(timing, Cycle):
            period = math.lcm(period, Fraction(sum(timing.durations)).numerator)
            continue
        period = math.lcm(period, timing.every.numerator if timing.every > 1 else 1)
        if _first(timing) > timing.every:
            lead = max(lead, math.ceil(_first(timing)))
    return lead, period
