"""The measurement, its limit, and the scale on which a new unit is at 0 and the limit at 1."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.options import number
from maintlab.core.rounding import about
from maintlab.core.wording import option
from maintlab.prognosis.data.arrays import require
from maintlab.prognosis.data.histories import History, SensorData

# Failures show a limit if their last readings scatter by less than this share of the way from new.
_TIGHT_ENDS = 0.1


@dataclass(frozen=True)
class Limit:
    """The `value` at which a unit has failed, and the level when `new` if the user gave it.

    A limit that was read from failures has a `spread` between units.
    """

    value: float
    new: float | None = None
    spread: float | None = None


@dataclass(frozen=True)
class Gauge:
    """`new` is a typical new unit's measurement, and `span` the age at which a typical record ends."""

    new: float
    limit: float
    span: float

    def __post_init__(self) -> None:
        require(1e-50 < abs(self.limit - self.new) < 1e50 and 1e-50 < self.span < 1e50, "the scale is not valid")

    @property
    def room(self) -> float:
        return abs(self.limit - self.new)

    def wear(self, measured: np.ndarray) -> np.ndarray:
        return (measured - self.new) / (self.limit - self.new)

    def measured(self, wear: np.ndarray) -> np.ndarray:
        return self.new + wear * (self.limit - self.new)


def stated_limit(limit: object, new: object) -> tuple[str, Limit]:
    """The column and its limit, from {column: value} or "column=value"."""
    if isinstance(limit, str) and "=" in limit:
        limit = dict([limit.rsplit("=", 1)])
    if not isinstance(limit, Mapping) or len(limit) != 1:
        remedy = f"Write it as {option('limit', {'wall_mm': 6})}, and fit a model for each measurement"
        raise InputError(f"{option('limit')} must name one column and its value", remedy, argument="limit")
    ((column, value),) = limit.items()
    try:
        value = float(value) if isinstance(value, str) else value
    except ValueError:
        remedy = "Give a number with no unit and a decimal point, such as 6.5"
        raise InputError(f"The limit of '{column}' is '{value}'", remedy, argument="limit") from None
    when_new = None if new is None else number(new, "new", -1e40, 1e40)
    return str(column).strip(), Limit(number(value, "limit", -1e40, 1e40), when_new)


def readings_of(history: History) -> tuple[np.ndarray, np.ndarray]:
    """The ages at which the unit was measured, and the measurements."""
    read = ~np.isnan(history.sensors[:, 0])
    return history.ages[read], history.sensors[read, 0]


def limit_of_failures(fleet: SensorData) -> Limit | None:
    """The level at which units fail, if there is one measurement, failures share a level and others run short of it."""
    series = [(readings_of(history)[1], history.failed) for history in fleet.histories]
    ends = [np.array([one[-1] for one, ended in series if len(one) and ended == failed]) for failed in (True, False)]
    if len(fleet.layout.sensors) > 1 or not len(ends[0]) or len(ends[1]) < 0.1 * len(series):
        return None
    level = float(ends[0].mean())
    room = level - float(np.median([one[0] for one, _ in series if len(one)]))
    # A failure is seen at a reading, so its level is in doubt by at least part of the change between two.
    last_steps = [abs(one[-1] - one[-2]) for one, ended in series if ended and len(one) > 1]
    usual = np.mean(last_steps or [0.0]) / np.sqrt(12) + 0.05 * abs(room) / len(ends[0]) ** 2
    spread = np.sqrt((np.sum((ends[0] - level) ** 2) + usual**2) / len(ends[0]) * (1 + 1 / len(ends[0])))
    if not spread < _TIGHT_ENDS * abs(room) or np.mean((ends[1] - level) * np.sign(room) > 2 * spread) > 0.05:
        return None
    return Limit(level, None, float(spread))


def fit_gauge(fleet: SensorData, limit: Limit) -> Gauge:
    column, series = fleet.layout.sensors[0], [one for one in map(readings_of, fleet.histories) if len(one[0])]
    if not series:
        raise InputError(f"Column '{column}' holds no measurement", "Name the column that does", fleet.name)
    span = float(np.median([ages[-1] for ages, _ in series if ages[-1] > 0] or [0.0]))
    slopes = _slopes(series, limit.new)
    if span <= 0 or not len(slopes):
        remedy = f"Give two readings of some units, or each unit's age and the level when new with {option('new')}"
        raise InputError("The readings cannot show a rate of wear", remedy, fleet.name, argument="new")
    slope, firsts = float(np.median(slopes)), np.array([(ages[0], values[0]) for ages, values in series])
    young = firsts[firsts[:, 0] <= np.quantile(firsts[:, 0], 0.25)]
    new = float(np.median(young[:, 1] - slope * young[:, 0])) if limit.new is None else limit.new
    away = np.sum(slopes * (limit.value - new) < 0) - np.sum(slopes * (limit.value - new) > 0)
    if abs(limit.value - new) <= 1e-9 * abs(new) + 1e-40 or away > min(
        2.5 * np.sqrt(len(slopes)), max(len(slopes) - 1, 3)
    ):
        cause = (
            f"Column '{column}' starts near {about(new)} and {'rises' if slope > 0 else 'falls'}, so it does not move "
            f"toward a limit of {about(limit.value, 0)}"
        )
        remedy = "Give the reading at which a unit has failed, in the column's own unit, and not the change from new"
        raise InputError(cause, remedy, fleet.name, argument="limit")
    return Gauge(new, limit.value, span)


def _slopes(series: Sequence[tuple[np.ndarray, np.ndarray]], new: float | None) -> np.ndarray:
    """Rough rates that repairs do not upset: of each unit, from new, or else between units of different ages."""
    if own := [np.median(_chords(ages, values)) for ages, values in series[:2000] if len(ages) > 1]:
        return np.array(own)
    ages, values = np.array(sorted((ages[0], values[0]) for ages, values in series)).T
    if new is not None:
        return (values[ages > 0] - new) / ages[ages > 0]
    half = len(ages) // 2
    gaps, changes = ages[len(ages) - half :] - ages[:half], values[len(ages) - half :] - values[:half]
    return changes[gaps > 0] / gaps[gaps > 0] if half >= 3 else np.zeros(0)


def _chords(ages: np.ndarray, values: np.ndarray) -> np.ndarray:
    lag = max(len(ages) // 8, 1)
    return (values[lag:] - values[:-lag]) / (ages[lag:] - ages[:-lag])
