"""Steps in health that wear does not explain: repairs, and lasting jumps.

A repair takes a unit that had been worn for a while back to about new, for a while. A jump is a step, in either
direction, that is much larger than training units show between two readings, and that the readings around it confirm.
"""

from collections.abc import Sequence

import numpy as np

from maintlab.prognosis.data.histories import History

_AS_NEW, _WORN = 0.7, 0.65
# A life that a repair ended at this health or less counts as a failure.
_AS_FAILED = 0.25
_LEAST_REPAIR, _LEAST_JUMP = 0.3, 0.2
_CONFIRMING = 3


def lives_between_repairs(history: History, health: np.ndarray) -> list[History]:
    read = np.flatnonzero(~np.isnan(health))
    values = health[read]
    if len(values) < 2 * _CONFIRMING:
        return [history]
    changes = np.diff(values)
    least = max(_LEAST_REPAIR, 6 * float(np.median(np.abs(changes))))
    for after in (np.flatnonzero(changes > least) + 1).tolist():
        lasting, last = max(_CONFIRMING, after // 8), float(np.median(values[max(after - _CONFIRMING, 0) : after]))
        if not _CONFIRMING <= after <= len(values) - _CONFIRMING or last > _WORN:
            continue
        before, since = values[after - lasting : after], values[after : after + lasting]
        # A sensor that jumps and jumps back has not been repaired.
        gradual = changes[: after - 1].min() > -0.6 * changes[after - 1]
        if gradual and before.max() < np.median(since) - least / 3 and np.quantile(since, 0.25) >= _AS_NEW:
            row = read[after]
            gap = min(history.ages[row] - history.ages[row - 1], float(np.median(np.diff(history.ages))))
            ended = history.first(read[after - 1] + 1, failed=last <= _AS_FAILED)
            return [ended, *lives_between_repairs(history.since(row, gap), health[row:])]
    return [history]


def jump_limit(healths: Sequence[np.ndarray]) -> float:
    """Half as much again as the largest step of most training units."""
    largest = [np.abs(np.diff(health[~np.isnan(health)])).max(initial=0.0) for health in healths]
    return max(1.5 * float(np.quantile(largest, 0.75)), _LEAST_JUMP)


def last_jump(ages: np.ndarray, health: np.ndarray, limit: float, usual_gap: float) -> tuple[int, float] | None:
    """The first reading after the latest jump, and its size. A long gap between readings allows a larger step."""
    read = np.flatnonzero(~np.isnan(health))
    values = health[read]
    changes, allowed = np.diff(values), limit * np.maximum(np.diff(ages[read]) / usual_gap, 1.0)
    for after in np.flatnonzero(np.abs(changes) > allowed)[::-1] + 1:
        size = np.median(values[after : after + _CONFIRMING]) - np.median(values[max(after - _CONFIRMING, 0) : after])
        if size * np.sign(changes[after - 1]) > allowed[after - 1]:
            return int(read[after]), float(size)
    return None
