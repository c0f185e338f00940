"""The study's clock: the unit of the times, a step, a horizon, and when each asset was new."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.wording import option
from maintlab.multistate.model.clock import DAYS, Clock
from maintlab.multistate.records.times import YEAR, on_calendar
from maintlab.tables import read_table
from maintlab.tables.cells import quoted
from maintlab.tables.vocabulary import AGE_WORDS, BEGAN_WORDS, NOT_VISIT_WORDS, WORK_WORDS, likeness, unit_in
from maintlab.workflows.draft.columns import Panel, Profile, choose
from maintlab.workflows.draft.labels import KINDS_OF_WORK, RETIRED_WORDS

UNKNOWN_UNIT = "units"
_CALENDAR_STEPS = ("1 hour", "6 hours", "1 day", "1 week", "1 month", "3 months", "6 months", "1 year")
_MOST_STEPS_A_LIFE = 400
_OLDEST = 150


@dataclass(frozen=True)
class Timing:
    """`unit` is None for dates. `every` is the usual number of steps between inspections."""

    clock: Clock
    unit: str | None
    every: int
    horizon: str
    in_years: bool

    def text(self, steps: int) -> str:
        unit = self.clock.readable_unit(steps)
        return self.clock.text(steps, unit if (steps / self.clock.steps_in(unit)).denominator == 1 else None)


def unit_of(time: Profile, given: str | None) -> tuple[str | None, list[str]]:
    """The unit of the times, and any doubt about it."""
    if time.dates:
        return None, []
    if given is not None:
        if not given.isalpha():
            raise InputError(f"{quoted(given)} is not a unit", f"Give one word, as in {option('time_unit', 'month')}")
        return Clock.parse(given).unit, []
    if unit := "year" if time.years else unit_in(time.name):
        return unit, []
    if likeness(time.name, AGE_WORDS) > 0.5 and time.values is not None and np.nanmax(time.values) <= _OLDEST:
        return "year", [
            f"The ages in column {quoted(time.name)} are taken for years. If not, give {option('time_unit')}."
        ]
    return UNKNOWN_UNIT, [f"The unit of column {quoted(time.name)} is not known. Give it with {option('time_unit')}."]


def _round_up(amount: float) -> float:
    power = 10.0 ** math.floor(math.log10(amount))
    return next(power * k for k in (1, 2, 3, 4, 5, 6, 8, 10) if power * k >= amount)


def timing_of(
    panel: Panel, time: np.ndarray, state: np.ndarray, unit: str | None, file: str, ages: np.ndarray | None = None
) -> Timing:
    """`ages` is given where each asset has one record: its one gap is then that from new."""
    before, after = panel.without_repeats().pairs(state >= 0)
    gaps, falls = time[after] - time[before], np.maximum(state[after] - state[before], 0)
    if ages is not None:
        gaps, falls = (values[(state >= 0) & (ages > 0)] for values in (ages, state))
    if not (gaps > 0).any():
        raise InputError(
            "No asset has grades at two different times", "Check the columns of asset, time and grade", file
        )
    usual, short = np.quantile(gaps[gaps > 0], [0.5, 0.05])
    life = gaps.sum() * state.max() / max(falls.sum(), 1)
    if ages is not None:
        usual = short = min(life, 2 * gaps.max()) / 12
    life = float(np.clip(life, 3 * usual, 200 * usual))
    in_years = unit is None or (unit in DAYS and unit != "hour")  # hours are mostly hours of running
    if in_years:
        clocks = [Clock.parse(text) for text in _CALENDAR_STEPS]
    else:
        powers = range(math.floor(math.log10(usual)) - 2, math.floor(math.log10(usual)) + 1)
        clocks = [Clock(k * Fraction(10) ** power, str(unit)) for power in powers for k in (1, 2, 5)]
    lengths = np.array([float(1 / clock.steps_in(unit or "day")) for clock in clocks])
    # A step that all gaps are multiples of loses nothing. Otherwise it is short enough to keep most records apart.
    on_grid = np.array([np.abs(gaps / length - np.round(gaps / length)).max() < 0.1 for length in lengths])
    fine = (lengths <= 1.05 * min(usual / 2, max(short, usual / 6))) | (on_grid & (lengths <= 1.05 * usual))
    affordable = np.flatnonzero(lengths >= min(life / _MOST_STEPS_A_LIFE, usual / 2, lengths[-1]))
    chosen = max(np.flatnonzero(fine).max(initial=0), affordable[0])
    clock, length = clocks[chosen], lengths[chosen]
    word = clock.readable_unit(2 * life / length) if in_years else clock.unit
    span = float(clock.steps_in(word))
    horizon = clock.text(_round_up(2 * life / length / span) * span, word, digits=6)
    every = usual / length if ages is None else _round_up(usual / length)
    return Timing(clock, unit, max(round(every), 1), horizon, in_years)


@dataclass(frozen=True, eq=False)
class Start:
    """When each record's asset was new, by the column or the constant `name`; a column of ages if `by_age`."""

    name: str
    values: np.ndarray
    by_age: bool = False


def constant_start(text: str, time: Profile) -> Start:
    own = read_table(pd.DataFrame({"began": [text]}), replace(time.table.options, decimal="point"))
    return Start(text, np.full(len(time.codes), on_calendar(own, "began", time.table.times(time.name))[0]))


def start_of(column: Profile, time: Profile) -> Start:
    times, own = time.table.times(time.name), replace(column.table, notices=[])
    if likeness(column.name, AGE_WORDS) > 0.5 and column.values is not None and not (column.years or column.dates):
        return Start(column.name, times.values - column.values * (YEAR if times.dates else 1), True)
    return Start(column.name, column.spread(on_calendar(own, column.name, times, lenient=True)))


def find_start(
    columns: Mapping[str, Profile], time: Profile, times: np.ndarray, panel: Panel
) -> tuple[Start | None, list[str]]:
    """What says when each asset was new, and why a column that might was left out."""
    notices, scores, starts, on_a_calendar = [], {}, {}, time.dates or time.years
    for name, column in columns.items():
        named, is_age = likeness(name, BEGAN_WORDS), likeness(name, AGE_WORDS)
        of_work = max(likeness(name, words) for words in (WORK_WORDS, KINDS_OF_WORK, RETIRED_WORDS, NOT_VISIT_WORDS))
        holds_times = column.dates or column.years or (named and column.stray_cell)
        is_plain = column.values is not None and not holds_times
        usable = (holds_times or (is_plain and is_age > 0.5)) if on_a_calendar else is_plain and named == 1
        if not usable or of_work > 0.5:
            continue
        try:
            starts[name] = start_of(column, time)
        except InputError as error:
            if error.argument and named:
                raise
            fault: str | None = f"{error.cause.rstrip('.')} (row {error.row})" if error.row else error.cause
        else:
            fault = _fault_of_start(starts[name], times, panel, named > 0.5 or starts[name].by_age)
        if fault is None:
            scores[name] = is_age / 2 if starts[name].by_age else 0.6 + named
        elif named:
            notices.append(f"Column {quoted(name)} is not used as the date when assets were new: {fault}.")
    if scores:
        return starts[choose(scores, "The date when assets were new", "built", time.table.name)], []
    first, _ = panel.ends(np.ones(len(times), dtype=bool))
    is_age = likeness(time.name, AGE_WORDS) > 0.5 and times[first].min() >= 0
    from_zero = not on_a_calendar and (is_age or (times[first] == 0).all())
    return Start("0", np.zeros(len(times)), False) if from_zero else None, notices


def _fault_of_start(start: Start, times: np.ndarray, panel: Panel, named: bool) -> str | None:
    """A column that is named for it may be empty for some assets, and later than the records of rebuilt ones."""
    known = ~np.isnan(start.values)
    (earlier, later), allowed = panel.pairs(known), 0.3 if named else 0
    slack = 1.01 * (YEAR if np.nanmax(times) > 3000 else 1) if start.by_age else 0
    if np.sum(np.abs(start.values[later] - start.values[earlier]) > slack) > allowed * len(later) / 2:
        return "it changes within an asset's history"
    if len(panel.ends(known)[0]) < (1 - 2 * allowed) * len(np.unique(panel.asset)):
        return "it is empty for many assets"
    if np.mean(times < start.values) > allowed:
        return "many records come before it"
    return None


def starts_new(
    start: Start | None, times: np.ndarray, panel: Panel, state: np.ndarray, repaired: bool
) -> tuple[bool, bool]:
    """Whether histories should start when the asset was new, and whether they could as well start at its first record.

    Starting new lets the first record tell of wear, but repairs from before the records would pass for slow wear.
    """
    if start is None:
        return False, False
    (earlier, later), (before, after) = panel.pairs(~np.isnan(start.values)), panel.pairs(state >= 0)
    first, _ = panel.ends(~np.isnan(start.values))
    if panel.is_single:
        return True, False
    steady = (start.values[earlier] == start.values[later]).all() and not (times < start.values).any()
    if not steady or len(first) < len(np.unique(panel.asset)):
        return False, False
    if np.median((times - start.values)[first]) <= 4 * np.median(times[after] - times[before]):
        return True, False
    unrepaired = not repaired and np.sum(state[after] < state[before]) <= 0.05 * np.sum(state[after] > state[before])
    return bool(unrepaired), bool(unrepaired)
