"""Spells out what a study leaves the records to shape: tables, typical values, the ages of a curve and the periods."""

import math
from datetime import date, timedelta

import numpy as np

from maintlab.multistate.inference.ratios.exposure import ages_at, check_calendar
from maintlab.multistate.model.asset import Model, Periods
from maintlab.multistate.records.histories import Histories
from maintlab.multistate.records.typical import with_typical
from maintlab.multistate.study import Study, parsed
from maintlab.multistate.study.document import flow
from maintlab.multistate.study.values import FIT

MAX_TABLE, MAX_PERIODS = 200, 200
# An age curve gets one more straight piece for so many readings, up to four.
_READINGS_A_PIECE = 1_000
_EPOCH = date(1970, 1, 1)


def spelt_out(study: Study, histories: Histories) -> Study:
    """The study in which each `fit` is one number, or a law to choose."""
    for step in (_with_tables, with_typical, _with_ages, _with_periods):
        study = step(study, histories)
    return study


def _with_tables(study: Study, histories: Histories) -> Study:
    """Each `table: fit` is as long as the longest history."""
    tables, longest = parsed(study).open_tables, int(histories.lengths.max())
    if tables and longest > MAX_TABLE:
        cause = f"a table as long as the histories would pass the limit of {MAX_TABLE} steps"
        raise tables[0].error(cause, "Use a longer `step`, or list as many `fit` as the longest stay")
    return Study(parsed(study).filled({node.origin: ["fit"] * longest for node in tables})) if tables else study


def _with_ages(study: Study, histories: Histories) -> Study:
    """Each `age: fit` bends at ages that share out the readings evenly. It is 0 at the middle one, so that the laws
    are those of an asset of a usual age."""
    if not (nodes := parsed(study).open_ages):
        return study
    model, read = parsed(study).model, histories.is_read
    ages = ages_at(model, histories, histories.asset[read], histories.step[read])
    pieces = int(np.clip(len(ages) // _READINGS_A_PIECE + 1, 2, 4)) if len(ages) > _READINGS_A_PIECE / 4 else 1
    knots = np.quantile(ages, np.linspace(0.02, 0.98, pieces + 1))
    if histories.layout.began is not None:
        knots[0] = 0
    unit = model.clock.readable_unit((knots[-1] - knots[0]) / 5)
    size = max(float(model.clock.steps_in(unit)), 1.0)
    counts = np.unique(np.round(knots / size))
    counts = counts if len(counts) > 1 else np.append(counts, counts[0] + 1)
    middle = counts[np.abs(counts * size - np.median(ages)).argmin()]
    curve = {model.clock.text(count * size, unit): 0 if count == middle else FIT for count in counts}
    return Study(parsed(study).filled({node.origin: curve for node in nodes}))


def _with_periods(study: Study, histories: Histories) -> Study:
    model = parsed(study).model
    if model.periods is None or not model.periods.is_open:
        return study
    check_calendar(model.periods, histories)
    effects = dict.fromkeys(
        (start_in_words(time, histories.dates) for time in _starts(model, model.periods, histories)), FIT
    )
    given = parsed(study).root.need("periods")
    keys = {key: item.plain() for key, item in given.entries().items() if item.value} if given.value != FIT else {}
    keys.pop("effects", None)
    spreads = {} if keys.keys() & {"spread", "drift"} else {"spread": FIT, "drift": FIT}
    return Study(parsed(study).with_changes({"periods": keys | spreads | {"effects": effects}}))


def _starts(model: Model, periods: Periods, histories: Histories) -> list[float]:
    """Periods of even length from the first reading to the last; and one for all the time before, if there is any."""
    length, half = periods.every * histories.step_length, histories.step_length / 2
    times = histories.time[histories.is_read]
    first, last = float(times.min()), float(times.max())
    if histories.dates and length >= 365:
        first = float(((_EPOCH + timedelta(first)).replace(month=1, day=1) - _EPOCH).days)
    first = float(math.floor(first)) if length >= 1 else first
    count = math.floor((last - half - first) / length) + 1
    if not 2 <= count <= MAX_PERIODS:
        cause = f"the readings span {max(count, 0):,} periods of {model.clock.readable(periods.every)}"
        raise periods.place.error(
            f"{cause}, and there must be 2 to {MAX_PERIODS}", "Change `every`, or remove `periods`"
        )
    earliest = float(histories.origin.min())
    starts = [first + k * length for k in range(count)]
    return [float(math.floor(earliest)), *starts] if earliest + half < first else starts


def start_in_words(time: float, dates: bool) -> str:
    return (_EPOCH + timedelta(math.floor(time + 0.75))).isoformat() if dates else flow(float(f"{time:.9g}"))
