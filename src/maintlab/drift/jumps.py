"""A step so large that its size speaks for it, where ranks would need many more values.

A jump is a run of m values that all lie beyond the n before them, by more than half of those values' range. Whatever
the law of unchanging data, m values are the highest or the lowest of n + m with a chance of at most 2 / C(n + m, m).
Summed over every n from n₀ on, that is 2m / ((m - 1) C(n₀ + m - 1, m - 1)), and C(m + k, k) times as much if the k most
extreme earlier values are passed over. So between two starts of a detector the rules below add at most 0.04 false
alarms to its one, and the gap that they also ask for leaves a small part of that.

A chart of single values also takes one value for a jump, if its gap is many times the range R of the earlier values.
The factor is 3 R / IQR, which grows with the weight of their tails. No bound holds for every law: a first gross outlier
cannot be told from a step.
"""

import numpy as np

from maintlab.core.kernels import kernel
from maintlab.drift.settings import WARM_UP, Settings

# Each rule's m, n₀ and k.
_RULES = ((3, WARM_UP, 0), (5, 5, 0), (5, WARM_UP, 2))
_SINGLE = (1, WARM_UP, 0)
_GAP, _SINGLE_GAP = 0.5, 3.0


def first_jump(settings: Settings, values: np.ndarray, old: int, reach: int) -> tuple[int, int]:
    """How many of the values end with the first jump after the `old` ones, and the length of its run; or 0 and 0.

    At most `reach` values are looked at for each.
    """
    if settings.reference != "learn" or settings.method == "ansari-bradley":
        return 0, 0
    single = settings.method == "shewhart" and settings.block == 1
    side = {"both": 0, "up": 1, "down": -1}[settings.direction]
    return _scan(values, old, reach, np.array([_SINGLE, *_RULES] if single else _RULES), side)


@kernel
def _stands_out(
    values: np.ndarray, first: int, split: int, stop: int, skipped: int, sign: int, ends: np.ndarray
) -> bool:
    """Whether values[split:stop] jump from values[first:split]. Going back, the answer is soon known to be no."""
    nearest = np.inf
    for i in range(split, stop):
        nearest = min(nearest, sign * values[i])
    # The highest few earlier values, and the highest few of their negatives.
    for k in range(skipped + 1):
        ends[0, k] = ends[1, k] = -np.inf
    for i in range(split - 1, first - 1, -1):
        for end in range(2):
            value = (1 - 2 * end) * sign * values[i]
            for k in range(skipped + 1):
                ends[end, k], value = max(ends[end, k], value), min(ends[end, k], value)
        if nearest - ends[0, skipped] <= _GAP * max(ends[0, skipped] + ends[1, skipped], 0.0):
            return False
    if stop - split > 1:
        return True
    earlier = np.sort(values[first:split])
    middle, whole = earlier[-1 - len(earlier) // 4] - earlier[len(earlier) // 4], earlier[-1] - earlier[0]
    return (nearest - ends[0, 0]) * middle > _SINGLE_GAP * whole * whole


@kernel
def _scan(values: np.ndarray, old: int, reach: int, rules: np.ndarray, side: int) -> tuple[int, int]:
    ends = np.empty((2, 3))
    for stop in range(old + 1, len(values) + 1):
        first = max(stop - reach, 0)
        for rule in range(len(rules)):
            run, least, skipped = rules[rule, 0], rules[rule, 1], rules[rule, 2]
            if stop - run - first < least:
                continue
            for sign in (1, -1):
                if sign * side >= 0 and _stands_out(values, first, stop - run, stop, skipped, sign, ends):
                    return stop, run
    return 0, 0
