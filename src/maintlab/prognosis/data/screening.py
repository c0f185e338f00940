"""Setting aside values that cannot be trusted, so that the models treat them as missing.

A value is doubtful if it lies far outside all that training saw in its mode (a sensor's error code, say), or if it is a
spike: far from the median of the five readings around it. That median keeps steps and steep trends as they are. A first
reading is judged by those after it. A last one is believed, since it may be the start of a jump.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from maintlab.prognosis.data.arrays import Array, require, require_shapes
from maintlab.prognosis.data.histories import History
from maintlab.prognosis.data.modes import Modes, find_modes
from maintlab.prognosis.data.stuck import stuck_lengths, stuck_values

_RANGES_BEYOND = 5.0
# A spike is this many times larger than nine in ten of the changes between readings.
_SPIKE_SIZE = 5.0


@dataclass(frozen=True, eq=False)
class Readings:
    """A history made ready for the indicators. `values` is NaN where missing, doubtful, stuck or in an unseen mode."""

    ages: np.ndarray
    mode: np.ndarray
    terms: np.ndarray
    values: np.ndarray
    doubtful: np.ndarray
    stuck: np.ndarray
    failed: bool


@dataclass(frozen=True, eq=False)
class Screen:
    """For each mode and sensor: its median, its spread (0 if it is constant there) and the limits of belief.
    `jump` is the size of a spike, in spreads, and `stuck` the shortest run of equal values that is too long."""

    modes: Modes
    centre: Array
    spread: Array
    low: Array
    high: Array
    jump: Array
    stuck: Array | None = None

    def __post_init__(self) -> None:
        tables = (self.centre, self.spread, self.low, self.high)
        require_shapes((self.modes.low, "mc"), (self.jump, "s"), *((table, "ms") for table in tables))
        require((self.spread >= 0).all(), "a spread is negative")
        require(self.stuck is None or self.stuck.shape == self.jump.shape, "the sizes of its arrays disagree")

    def minding_stuck(self, histories: Sequence[History]) -> "Screen":
        return replace(self, stuck=stuck_lengths([history.sensors for history in histories]))

    def apply(self, history: History) -> Readings:
        mode = self.modes.assign(history.settings)
        values = np.where((mode[:, None] >= 0) & (self.spread[mode] > 0), history.sensors, np.nan)
        stuck = ~np.isnan(values) & (self.stuck is not None and stuck_values(history.sensors, self.stuck))
        values[stuck] = np.nan
        doubtful = (values < self.low[mode]) | (values > self.high[mode])
        scaled = np.where(doubtful, np.nan, (values - self.centre[mode]) / np.maximum(self.spread[mode], 1e-300))
        filled = fill_gaps(scaled)
        around = median_filter(filled, size=(5, 1), mode="nearest")
        if len(filled) >= 5:
            around[0] = np.median([filled[1], filled[2], filled[3], 2 * filled[1] - filled[2], filled[0]], axis=0)
        doubtful |= np.abs(scaled - around) > self.jump
        values[doubtful] = np.nan
        return Readings(history.ages, mode, self.modes.terms(history.settings), values, doubtful, stuck, history.failed)


def fit_screen(histories: Sequence[History]) -> Screen:
    settings = np.vstack([history.settings for history in histories])
    sensors = np.vstack([history.sensors for history in histories])
    modes = find_modes(settings, sensors)
    mode = modes.assign(settings)
    table = np.array([[_summary(column) for column in sensors[mode == m].T] for m in range(len(modes))])
    centre, spread, low, high = np.moveaxis(table, -1, 0)
    scaled = np.where(mode[:, None] >= 0, (sensors - centre[mode]) / np.maximum(spread[mode], 1e-300), np.nan)
    changes = [column[~np.isnan(column)] for column in np.abs(np.diff(scaled, axis=0)).T]
    jump = np.array([max(_SPIKE_SIZE * np.quantile(change, 0.9), 2.0) if len(change) else 2.0 for change in changes])
    return Screen(modes, centre, spread, low, high, np.minimum(jump, 1e6)).minding_stuck(histories)


def fill_gaps(values: np.ndarray) -> np.ndarray:
    """Each column with its NaN replaced by a line between its neighbours; 0 if it is all NaN."""
    filled, rows = values.copy(), np.arange(len(values))
    missing = np.isnan(values)
    filled[:, missing.all(axis=0)] = 0.0
    for column in np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0)):
        present = ~missing[:, column]
        filled[:, column] = np.interp(rows, rows[present], values[present, column])
    return filled


def _summary(values: np.ndarray) -> tuple[float, float, float, float]:
    values = np.sort(values[~np.isnan(values)])
    if len(values) < 3 or values[-1] - values[0] <= 1e-12 * abs(values[0]):
        return 0.0, 0.0, 0.0, 0.0
    lower, centre, upper = np.quantile(values, [0.1, 0.5, 0.9])
    spread = upper - lower if upper > lower else values[-1] - values[0]
    # An error code is one value, repeated, far from the rest: it must not widen the range of belief.
    usual = values
    for end in (values[0], values[-1]):
        rest = usual[usual != end]
        if len(rest) > 0.9 * len(usual) and np.abs(rest - end).min() > 20 * spread:
            usual = rest
    low, high = np.quantile(usual, [0.002, 0.998])
    margin = _RANGES_BEYOND * max(high - low, spread)
    return centre, spread, low - margin, high + margin
