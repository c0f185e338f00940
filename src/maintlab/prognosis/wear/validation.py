"""The test of a wear model: stop every record early, fit again, and forecast the readings that came later.

This asks of the model what use does, which is to look past all that the fleet has shown, and it needs no failure.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from maintlab.prognosis.data.arrays import Array, require, require_shapes
from maintlab.prognosis.models.wear.passage import Blend
from maintlab.prognosis.models.wear.paths import Panel

_KEPT_SHARE = 0.6
_FEWEST_UNITS = 3
# A need to widen is believed by half when this many units show it.
_HALF_TRUST = 5


@dataclass(frozen=True, eq=False)
class LaterReadings:
    """Each unit's last reading, in scaled wear, beside its forecasts: by the model, by the fleet's path at that age,
    and by a line through the unit's own readings."""

    truth: Array
    mean: Array
    low: Array
    high: Array
    by_age: Array
    by_line: Array

    def __post_init__(self) -> None:
        require_shapes(*((column, "n") for column in vars(self).values()))
        require(len(self.truth), "there are no held-out forecasts")

    def error_of(self, forecasts: np.ndarray) -> float:
        return float(np.sqrt(np.mean((forecasts - self.truth) ** 2)))

    @property
    def coverage(self) -> float:
        return float(np.mean((self.low <= self.truth) & (self.truth <= self.high)))

    def widening(self) -> float:
        """How much wider forecasts should be, beyond what chance would ask of so many units."""
        count, reach = len(self.truth), np.where(self.truth > self.mean, self.high - self.mean, self.mean - self.low)
        needed = min(np.quantile(np.abs(self.truth - self.mean) / np.maximum(reach, 1e-12), 0.9), 10.0)
        return 1 + max(float(needed) - 1 - 1.3 / np.sqrt(count), 0.0) * count / (count + _HALF_TRUST)


def forecast_later_readings(panel: Panel, fit: Callable[[Panel], Blend]) -> LaterReadings | None:
    """None if too few units were read more than once."""
    first, readings = panel.ages[panel.ends[:-1]], np.diff(panel.ends)
    stops = first + _KEPT_SHARE * (panel.ages[panel.last] - first)
    kept = np.bincount(panel.unit, panel.ages <= stops[panel.unit] + 1e-12).astype(int)
    tested, earlier = kept < readings, panel.first(kept)
    if tested.sum() < _FEWEST_UNITS or (kept.max() < 2 and np.ptp(first) < 0.2):
        return None
    blend, later = fit(earlier), (panel.position() >= kept[panel.unit]) * panel.increments(panel.ages)
    ahead = np.bincount(panel.unit, later)
    loads = np.zeros((len(panel), panel.loads.shape[1] + 1))
    np.add.at(loads[:, :-1], panel.unit, panel.loads * (later / np.maximum(ahead, 1e-300)[panel.unit])[:, None])
    drawn = np.hstack([one.readings_after(ahead[:, None]) for one, _ in blend.draws(earlier, loads)])
    drawn, truth = np.clip(np.nan_to_num(drawn, nan=10.0), -10, 10), panel.wear[panel.last]
    low, median, high = np.quantile(drawn, [0.05, 0.5, 0.95], axis=1)
    unread = replace(earlier, counts=1e-12 * earlier.counts)
    by_age = np.hstack([one.wear_after(ahead[:, None]) for one, _ in blend.draws(unread, loads, 128)])
    columns = (truth, median, low, high, np.median(by_age, axis=1))
    by_line = _lines(earlier, panel.ages[panel.last])
    return LaterReadings(*(np.clip(np.nan_to_num(column[tested]), -1e3, 1e3) for column in (*columns, by_line)))


def _lines(panel: Panel, ages: np.ndarray) -> np.ndarray:
    """Each unit's least-squares line at `ages`. A unit with one reading is drawn from new."""

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(panel.unit, values * panel.counts) / np.bincount(panel.unit, panel.counts)

    age, wear = mean(panel.ages), mean(panel.wear)
    centred = panel.ages - age[panel.unit]
    own = mean(centred * panel.wear) / np.maximum(mean(centred**2), 1e-300)
    return wear + (ages - age) * np.where(np.diff(panel.ends) > 1, own, wear / np.where(age > 0, age, np.inf))
