"""From a table to a history for each unit."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath
from maintlab.core.options import one_of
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
from maintlab.tables.vocabulary import ASSET, NO, TIME, YES

Source: TypeAlias = FilePath | pd.DataFrame

_FAILED = {"failed", "failure", "fail", "broken", "panne", "ausfall"}
_RUNNING = {"running", "censored", "suspended", "ok", "working", "healthy", "normal"}
LARGEST_VALUE = 1e40


def read_training(source: Source, wanted: Columns, options: ReadOptions | None) -> SensorData:
    """Read histories and decide what the columns mean. Without a column that says otherwise, every unit has failed."""
    table = _open(source, options, [name for name in wanted.names() if not str(name).isdecimal()])
    if roles.is_headerless(table):
        table = roles.renamed(table, roles.default_names(len(table.columns)))
    unit = roles.key_column(table, wanted.unit, "unit", ASSET, 0)
    time = roles.key_column(table, wanted.time, "time", TIME, 1)
    table, units, names, times, dates = _in_order(table, unit, time)
    failed, doubtful = roles.flag_columns(table, wanted)
    settings, sensors = roles.split_columns(table, wanted, [unit, time, failed, doubtful], units, times)
    new_at_first = _new_at_first(table, wanted.began, units, times, dates)
    words = tuple(_words(table, column) for column in settings)
    layout = Layout(
        unit, time, tuple(settings), tuple(sensors), words, dates, new_at_first, tuple(table.columns), failed, doubtful
    )
    if failed is not None and wanted.failed is None:
        table.notify(f"Column '{failed}' is taken to tell which units failed; {option('failed')} names another.")
    return _fleet(table, layout, units, names, times, failed_by_default=True)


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
    for name in (layout.unit, layout.time, *layout.settings, *too_many):
        if table.find(name) is None:
            remedy = f"Give the table the columns of training. It has: {listing(table.columns, 12)}"
            raise InputError(f"There is no column '{name}', which the model needs", remedy, table.name)
    if absent:
        table.notify(f"Sensors with no column here count as missing: {listing(absent)}.")
    table, units, names, times, dates = _in_order(table, layout.unit, layout.time)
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


def _in_order(table: RawTable, unit: str, time: str) -> tuple[RawTable, np.ndarray, list[str], np.ndarray, bool]:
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
    if len(ties := np.flatnonzero((np.diff(units) == 0) & (np.diff(values) == 0))):
        name, row = names[ranked[units[ties[0]]]], table.rows[ties[0]]
        cause = f"Unit '{name}' has other readings for the same time, in row {row}"
        raise table.error(ties[0] + 1, cause, "Keep one row for each unit and time; give each life its own unit name")
    return table, units, [names[code] for code in ranked], values, times.dates


def _refuse_huge(table: RawTable, column: str, values: np.ndarray) -> None:
    if len(huge := np.flatnonzero(np.abs(values) > LARGEST_VALUE)):
        raise table.error(huge[0], f"Column '{column}' holds {values[huge[0]]:g}", "Correct it, or empty the cell")


def _new_at_first(table: RawTable, began: str | None, units: np.ndarray, times: np.ndarray, dates: bool) -> bool:
    if began is not None:
        one_of(began, "began", ("zero", "first"))
        if dates and began == "zero":
            remedy = f"Give {option('began', 'first')}, or a column of ages with {option('time')}"
            raise InputError("Dates have no time zero", remedy, table.name)
        return began == "first"
    starts = np.flatnonzero(np.diff(units, prepend=-1))
    first, last = times[starts], times[np.r_[starts[1:], len(times)] - 1]
    if dates or first.min() < 0 or np.median(first) > np.median(last - first):
        table.notify(f"Times look like a calendar, so units count as new at first reading; {option('began')} chooses.")
        return True
    if np.median(first) > 0.15 * np.median(last - first):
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
    if not layout.new_at_first and times.min() < 0:
        raise table.error(int(times.argmin()), "An age is negative", "Count time from when each unit was new")
    settings = np.zeros((len(table), len(layout.settings)))
    for position, (column, words) in enumerate(zip(layout.settings, layout.words, strict=True)):
        settings[:, position] = _coded(table, column, words) if words else _numbers(table, column)
    sensors = np.column_stack([_numbers(table, column) for column in layout.sensors])
    if layout.doubtful and (marked := _flags(table, layout.doubtful, YES | {"doubtful"}, NO | {"ok"})).any():
        sensors[marked] = np.nan
        table.notify(f"Column '{layout.doubtful}' marks {counted(marked.sum(), 'reading')}, which count as missing.")
    ends = np.searchsorted(units, np.arange(len(names) + 1))
    failed = _failures(table, layout.failed, ends) if layout.failed else np.full(len(names), failed_by_default)
    histories = []
    for name, (start, end), ended in zip(names, pairwise(ends), failed.tolist(), strict=True):
        born, rows = float(times[start]) if layout.new_at_first else 0.0, slice(start, end)
        histories.append(History(name, born, times[rows] - born, settings[rows], sensors[rows], ended))
    return SensorData(table.name, layout, tuple(histories), tuple(table.notices))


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


def _failures(table: RawTable, column: str, ends: np.ndarray) -> np.ndarray:
    """A unit is marked on its last row or on all of them."""
    opposite = label_key(column) in _RUNNING
    marked = _flags(table, column, YES | (_RUNNING if opposite else _FAILED), NO | (_FAILED if opposite else _RUNNING))
    counts, last = np.add.reduceat(marked.astype(int), ends[:-1]), marked[ends[1:] - 1]
    if opposite:
        return ~last
    if len(odd := np.flatnonzero((counts != last) & (counts != np.diff(ends)))):
        row = ends[odd[0]] + int(marked[ends[odd[0]] :].argmax())
        remedy = "End each history at its failure, and give the life after a repair its own unit name"
        raise table.error(row, f"Column '{column}' marks a failure, yet the unit has later readings", remedy)
    return last
