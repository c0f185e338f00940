"""From a table to a history for each unit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath
from maintlab.core.wording import option
from maintlab.prognosis.data import columns as roles
from maintlab.prognosis.data.columns import Columns
from maintlab.prognosis.data.histories import (
    MAX_RUNNING_UNITS,
    MAX_VALUES,
    History,
    Layout,
    SensorData,
    counted,
    listing,
)
from maintlab.prognosis.data.modes import MAX_MODES
from maintlab.tables import RawTable, ReadOptions, label_key, read_table
from maintlab.tables.kinds import refuse_other_kinds
from maintlab.tables.vocabulary import NO, YES

Source: TypeAlias = FilePath | pd.DataFrame

_FAILED = {"failed", "failure", "fail", "broken", "panne", "ausfall"}
_RUNNING = {"running", "censored", "suspended", "ok", "working", "healthy", "normal"}
# Tables with so few values, or so few rows a unit, may be records of another kind.
_MOST_GRADES, _FEWEST_ROWS_A_UNIT = 12, 8
LARGEST_VALUE = 1e40


def read_training(source: Source, wanted: Columns, options: ReadOptions | None) -> SensorData:
    """Read histories and decide what the columns mean.

    Without a column that says otherwise, every unit has failed; but none has if a measurement has a limit.
    """
    table = _open(source, options, [name for name in wanted.names() if not str(name).isdecimal()])
    try:
        ordered, layout, units, names, times = _laid_out(table, wanted)
        fleet = _fleet(ordered, layout, units, names, times, failed_by_default=not layout.wear)
    except InputError:
        if not wanted.names():
            refuse_other_kinds(table, "sensors", "wear", unless="unit")
        raise
    coarse = all(len(np.unique(ordered.numbers(sensor))) < _MOST_GRADES for sensor in layout.sensors)
    if not wanted.names() and (coarse or len(times) < _FEWEST_ROWS_A_UNIT * len(names)):
        refuse_other_kinds(table, "sensors", "wear", unless="unit")
    return fleet


def guess_columns(table: RawTable, arguments: Mapping[str, Any] | None = None) -> dict[str, str | list[str]]:
    """The columns that `rul.fit` would take for each argument, given some `arguments` of its own."""
    given = {name: value for name, value in (arguments or {}).items() if name in vars(Columns())}
    limit = (arguments or {}).get("limit") or ()
    measure = limit.rpartition("=")[0] or limit if isinstance(limit, str) else next(iter(limit), None)
    layout = _laid_out(table.without_duplicates(), replace(Columns(**given), measure=measure))[1]
    found = {
        "unit": layout.unit,
        "time": layout.time,
        "failed": layout.failed,
        "doubtful": layout.doubtful,
        "began": layout.born,
    }
    measured: dict[str, str | list[str]] = (
        {"limit": layout.sensors[0]} if layout.wear else {"sensors": list(layout.sensors)}
    )
    return {**{name: column for name, column in found.items() if column}, "settings": list(layout.settings), **measured}


def _laid_out(table: RawTable, wanted: Columns) -> tuple[RawTable, Layout, np.ndarray, list[str], np.ndarray]:
    if roles.is_headerless(table):
        table = roles.renamed(table, roles.default_names(len(table.columns)))
    if wear := wanted.measure is not None:
        wanted = replace(wanted, measure=roles.named(table, str(wanted.measure), "limit"))
    unit, time = roles.key_columns(table, wanted)
    table, units, names, times, dates = _in_order(table, unit, time, ties=wear)
    failed, doubtful = roles.flag_columns(table, wanted)
    calendar = roles.is_calendar(time, times, dates)
    born = roles.born_column(table, wanted.began, time, calendar)
    taken = [unit, time, failed, doubtful, born]
    settings, sensors = (
        roles.wear_columns(table, wanted, taken) if wear else roles.split_columns(table, wanted, taken, units, times)
    )
    if wanted.began in ("zero", "first"):
        new_at_first = _stated_start(table, wanted.began, dates)
    else:
        new_at_first = born is None and _new_at_first(table, units, times, calendar, wear)
    words = tuple(_words(table, column) for column in settings)
    columns = (unit, time, tuple(settings), tuple(sensors), words, dates, new_at_first, tuple(table.columns))
    if failed is not None and wanted.failed is None:
        table.notify(f"Column '{failed}' is taken to tell which units failed; {option('failed')} names another.")
    return table, Layout(*columns, failed, doubtful, born, wear), units, names, times


def limit_needed(cause: str, otherwise: str, fleet: SensorData) -> InputError:
    """For a fleet whose failures cannot teach a model. Its choices are the columns that could have a limit."""
    sensors = fleet.layout.sensors
    limit = option("limit", {sensors[0] if len(sensors) == 1 else "COLUMN": "VALUE"})
    remedy = f"If units fail when a measurement reaches a value, give {limit}. Otherwise {otherwise}"
    return InputError(cause, remedy, fleet.name, argument="limit", choices=sensors)


def refuse_common_end(fleet: SensorData) -> None:
    """Units do not all fail at one age, or on one day: records that end together were stopped."""
    if fleet.layout.failed or not all(history.failed for history in fleet.histories):
        return
    ages = np.array([history.ages[-1] for history in fleet.histories])
    for ends, when in (
        (ages, "at the same age"),
        (ages + [history.born for history in fleet.histories], "at the same time"),
    ):
        together = np.count_nonzero(ends >= ends.max() - 0.002 * np.median(ages))
        if together == len(ends) > 1 or together >= max(4, len(ends) / 2):
            cause = (
                f"The records of {together:,} of the {len(ends):,} units end {when}, so those have probably not failed"
            )
            raise limit_needed(cause, f"mark the failures in a column, and name it with {option('failed')}", fleet)


def read_like(source: Source, layout: Layout, options: ReadOptions | None, failed_by_default: bool) -> SensorData:
    """Read histories with the columns of an earlier table."""
    table = _open(source, options, [layout.unit, layout.time, *layout.sensors])
    by_position = roles.is_headerless(table) or (
        layout.columns == roles.default_names(len(layout.columns))
        and len(table.columns) == len(layout.columns)
        and not all(table.find(column) for column in layout.columns)
        and not any(table.find(name) not in (None, table.columns[i]) for i, name in enumerate(layout.columns))
    )
    if by_position:
        used = (layout.unit, layout.time, *layout.settings, *layout.sensors)
        needed = [name for name in layout.columns if name in used]
        order = next((names for names in (layout.columns, needed) if len(names) == len(table.columns)), None)
        if order is None:
            cause = f"The table has no header and {len(table.columns)} columns, and training had {len(layout.columns)}"
            raise InputError(cause, f"Give it the same columns, or a header: {listing(needed)}", table.name)
        if not roles.is_headerless(table):
            table.notify("The training table had no header, so columns are matched by their position.")
        table = roles.renamed(table, order)
    absent = [sensor for sensor in layout.sensors if table.find(sensor) is None]
    too_many = absent if 2 * len(absent) > len(layout.sensors) else []
    for name in (layout.unit, layout.time, *layout.settings, *too_many, *filter(None, [layout.born])):
        if table.find(name) is None:
            remedy = f"Give the table the columns of training. It has: {listing(table.columns, 12)}"
            raise InputError(f"There is no column '{name}', which the model needs", remedy, table.name)
    if absent:
        table.notify(f"Sensors with no column here count as missing: {listing(absent)}.")
    table, units, names, times, dates = _in_order(table, layout.unit, layout.time, ties=layout.wear)
    if dates != layout.dates:
        cause = f"Column '{layout.time}' holds {'dates' if dates else 'numbers'}, unlike in training"
        raise table.error(0, cause, "Write times in the same way as in the training table")
    failed, doubtful = roles.flag_columns(table, Columns(sensors=(*layout.sensors, *layout.settings)))
    own = replace(
        layout, failed=table.find(layout.failed or "") or failed, doubtful=table.find(layout.doubtful or "") or doubtful
    )
    return _fleet(table, own, units, names, times, failed_by_default)


def _open(source: Source, options: ReadOptions | None, expected: Sequence[str]) -> RawTable:
    table = read_table(source, options, expect=(*expected, "unit", "asset", "time", "cycle"), headerless="auto")
    if len(table) == 0 or len(table.columns) < 3:
        remedy = "Give one row for each reading, with columns for the unit, the time and each sensor"
        cause = f"The table has {counted(len(table), 'row')} and {counted(len(table.columns), 'column')}"
        raise InputError(cause, remedy, table.name)
    return table.without_duplicates()


def _in_order(
    table: RawTable, unit: str, time: str, ties: bool
) -> tuple[RawTable, np.ndarray, list[str], np.ndarray, bool]:
    """The table sorted by unit and time, so that the order of its rows changes nothing."""
    table = table.take(~np.isnan(table.times(time).values), f"no time in column '{time}'")
    if len(table) == 0:
        raise InputError(f"Column '{time}' is empty", f"Name the column of times with {option('time')}", table.name)
    (codes, names), times = table.identifiers(unit), table.times(time)
    if len(names) > MAX_RUNNING_UNITS:
        cause = f"There are {len(names):,} units, and the limit is {MAX_RUNNING_UNITS:,}"
        raise InputError(cause, f"Split the table, or check that '{unit}' names the units", table.name)
    _refuse_huge(table, time, times.values)
    ranked = sorted(range(len(names)), key=lambda code: roles.natural_key(names[code]))
    units = np.argsort(ranked)[codes]
    order = np.lexsort((times.values, units))
    table, units, values = table.take(order), units[order], times.values[order]
    if not ties and len(tied := np.flatnonzero((np.diff(units) == 0) & (np.diff(values) == 0))):
        name, row = names[ranked[units[tied[0]]]], table.rows[tied[0]]
        cause = f"Unit '{name}' has other readings for the same time, in row {row}"
        raise table.error(tied[0] + 1, cause, "Keep one row for each unit and time; give each life its own unit name")
    return table, units, [names[code] for code in ranked], values, times.dates


def _refuse_huge(table: RawTable, column: str, values: np.ndarray) -> None:
    if len(huge := np.flatnonzero(np.abs(values) > LARGEST_VALUE)):
        raise table.error(huge[0], f"Column '{column}' holds {values[huge[0]]:g}", "Correct it, or empty the cell")


def _stated_start(table: RawTable, began: str, dates: bool) -> bool:
    if dates and began == "zero":
        remedy = f"Give {option('began', 'first')}, or a column of ages with {option('time')}"
        raise InputError("Dates have no time zero", remedy, table.name)
    return began == "first"


def _new_at_first(table: RawTable, units: np.ndarray, times: np.ndarray, calendar: bool, wear: bool) -> bool:
    """Wear is often first measured late in life, so there a late start does not suggest a calendar."""
    starts = np.flatnonzero(np.diff(units, prepend=-1))
    first, last = times[starts], times[np.r_[starts[1:], len(times)] - 1]
    if calendar or first.min() < 0 or (not wear and np.median(first) > np.median(last - first)):
        table.notify(f"Times look like a calendar, so units count as new at first reading; {option('began')} chooses.")
        return True
    if not wear and np.median(first) > 0.15 * np.median(last - first):
        table.notify(
            f"Times count as ages, though histories start late; for a calendar, give {option('began', 'first')}."
        )
    return False


def _words(table: RawTable, column: str) -> tuple[str, ...]:
    if roles.mostly_numbers(table, column):
        return ()
    words = sorted({label_key(label) for label in table.labels(column)[1]})
    if len(words) > MAX_MODES:
        cause = f"Setting '{column}' has {len(words):,} different words, and the limit is {MAX_MODES}"
        raise InputError(cause, f"Group them, or leave the column out of {option('settings')}", table.name)
    return tuple(words)


def _fleet(
    table: RawTable, layout: Layout, units: np.ndarray, names: list[str], times: np.ndarray, failed_by_default: bool
) -> SensorData:
    if len(table) * len(layout.sensors) > MAX_VALUES:
        cause = f"There are {len(table) * len(layout.sensors):,} sensor values, and the limit is {MAX_VALUES:,}"
        raise InputError(cause, "Average the readings over longer periods, or choose fewer sensors", table.name)
    if not layout.new_at_first and not layout.born and times.min() < 0:
        raise table.error(int(times.argmin()), "An age is negative", "Count time from when each unit was new")
    settings = np.zeros((len(table), len(layout.settings)))
    for position, (column, words) in enumerate(zip(layout.settings, layout.words, strict=True)):
        settings[:, position] = _coded(table, column, words) if words else _numbers(table, column)
    sensors = np.column_stack([_numbers(table, column) for column in layout.sensors])
    if layout.doubtful and (marked := _flags(table, layout.doubtful, YES | {"doubtful"}, NO | {"ok"})).any():
        sensors[marked] = np.nan
        table.notify(f"Column '{layout.doubtful}' marks {counted(marked.sum(), 'reading')}, which count as missing.")
    ends = np.searchsorted(units, np.arange(len(names) + 1))
    failed = _failures(table, layout, ends) if layout.failed else np.full(len(names), failed_by_default)
    births = times[ends[:-1]] * layout.new_at_first if layout.born is None else _births(table, layout, units, times)
    if len(starts := np.flatnonzero(np.r_[True, (np.diff(units) != 0) | (np.diff(times) != 0)])) < len(times):
        table.notify(f"Readings of one unit at one time are averaged: {len(times):,} rows give {len(starts):,}.")
        with np.errstate(invalid="ignore"):
            sensors = np.add.reduceat(np.nan_to_num(sensors), starts) / np.add.reduceat(
                ~np.isnan(sensors), starts, dtype=int
            )
        times, settings, ends = times[starts], settings[starts], np.searchsorted(starts, ends)
    histories = []
    for name, born, (start, end), ended in zip(names, births.tolist(), pairwise(ends), failed.tolist(), strict=True):
        histories.append(History(name, born, times[start:end] - born, settings[start:end], sensors[start:end], ended))
    return SensorData(table.name, layout, tuple(histories), tuple(table.notices))


def _births(table: RawTable, layout: Layout, units: np.ndarray, times: np.ndarray) -> np.ndarray:
    """When each unit was new. One of its rows is enough to say so."""
    born, starts = table.times(str(layout.born)), np.flatnonzero(np.diff(units, prepend=-1))
    if born.dates != layout.dates:
        raise table.error(
            0, f"Only one of '{layout.born}' and '{layout.time}' holds dates", "Write both in the same way"
        )
    first, last = np.fmin.reduceat(born.values, starts), np.fmax.reduceat(born.values, starts)
    faults = {
        "is empty": np.isnan(first),
        "changes within a unit": last > first,
        "is later than a reading": first > times[starts],
    }
    for fault, bad in faults.items():
        if bad.any():
            remedy = f"Give each life one start and its own unit name, or give {option('began', 'first')} when fitting"
            raise table.error(int(starts[bad.argmax()]), f"Column '{layout.born}' {fault}", remedy)
    return first


def _numbers(table: RawTable, column: str) -> np.ndarray:
    values = table.numbers(column) if table.find(column) else np.full(len(table), np.nan)
    _refuse_huge(table, column, values)
    return values


def _coded(table: RawTable, column: str, words: Sequence[str]) -> np.ndarray:
    """A word not seen in training gets a code far from all others, and so an unseen mode."""
    codes, labels = table.labels(column)
    numbers = [words.index(key) if (key := label_key(label)) in words else -1e3 for label in labels]
    return np.array([*numbers, np.nan])[codes]


def _flags(table: RawTable, column: str, yes: frozenset[str], no: frozenset[str]) -> np.ndarray:
    codes, labels = table.labels(column)
    for code, label in enumerate(labels):
        if label_key(label) not in yes | no:
            remedy = "Write 1 or yes, and 0, no or nothing; or rename the column if it means something else"
            raise table.error(int(np.argmax(codes == code)), f"Column '{column}' holds '{label[:40]}'", remedy)
    return np.array([*(label_key(label) in yes for label in labels), False])[codes]


def _failures(table: RawTable, layout: Layout, ends: np.ndarray) -> np.ndarray:
    """A unit is marked on its last row or on all of them. Wear may go on being measured past a failure."""
    column = str(layout.failed)
    opposite = label_key(column) in _RUNNING
    marked = _flags(table, column, YES | (_RUNNING if opposite else _FAILED), NO | (_FAILED if opposite else _RUNNING))
    counts, last = np.add.reduceat(marked.astype(int), ends[:-1]), marked[ends[1:] - 1]
    if opposite or layout.wear:
        return last != opposite
    if len(odd := np.flatnonzero((counts != last) & (counts != np.diff(ends)))):
        row = ends[odd[0]] + int(marked[ends[odd[0]] :].argmax())
        remedy = "End each history at its failure, and give the life after a repair its own unit name"
        raise table.error(row, f"Column '{column}' marks a failure, yet the unit has later readings", remedy)
    return last
