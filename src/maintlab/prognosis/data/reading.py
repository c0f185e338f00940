"""From a table to a fleet of histories, and from a file of true remaining lives to a number for each unit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath
from maintlab.prognosis.data import columns as roles
from maintlab.prognosis.data.columns import TIME_NAMES, UNIT_NAMES, Columns
from maintlab.prognosis.data.fleet import MAX_RUNNING_UNITS, MAX_VALUES, Fleet, History, Layout, counted, listing
from maintlab.prognosis.data.modes import MAX_MODES
from maintlab.prognosis.models.options import one_of
from maintlab.tables import RawTable, ReadOptions, label_key, read_table

Source: TypeAlias = FilePath | pd.DataFrame
Truth: TypeAlias = Source | pd.Series | Mapping[object, float] | Sequence[float] | np.ndarray

_YES = {"1", "true", "yes", "y", "x", "oui", "vrai", "ja", "wahr"}
_NO = {"0", "false", "no", "n", "non", "faux", "nein", "falsch"}
_FAILED = {"failed", "failure", "fail", "broken", "panne", "ausfall"}
_RUNNING = {"running", "censored", "suspended", "ok", "working", "healthy", "normal"}
_TRUTH_NAMES = ("rul", "true rul", "truth", "remaining", "remaining life", "remaining useful life", "life")
_LARGEST_VALUE = 1e40


def read_training(source: Source, wanted: Columns, options: ReadOptions | None) -> Fleet:
    """Read histories and decide what the columns mean. Without a column that says otherwise, every unit has failed."""
    table = _open(source, options, [name for name in wanted.names() if not str(name).isdecimal()])
    if roles.is_headerless(table):
        table = roles.renamed(table, roles.default_names(len(table.columns)))
    unit = roles.key_column(table, wanted.unit, "unit", UNIT_NAMES, 0)
    time = roles.key_column(table, wanted.time, "time", TIME_NAMES, 1)
    table, units, names, times, dates = _in_order(table, unit, time)
    failed, doubtful = roles.flag_columns(table, wanted)
    settings, sensors = roles.split_columns(table, wanted, [unit, time, failed, doubtful], units, times)
    new_at_first = _new_at_first(table, wanted.began, units, times, dates)
    words = tuple(_words(table, column) for column in settings)
    layout = Layout(
        unit, time, tuple(settings), tuple(sensors), words, dates, new_at_first, tuple(table.columns), failed, doubtful
    )
    if failed is not None and wanted.failed is None:
        table.notify(f"Column '{failed}' is taken to tell which units failed; --failed names another.")
    return _fleet(table, layout, units, names, times, failed_by_default=True)


def read_like(source: Source, layout: Layout, options: ReadOptions | None, *, failed_by_default: bool) -> Fleet:
    """Read histories with the columns of an earlier table."""
    table = _open(source, options, [layout.unit, layout.time, *layout.sensors])
    by_position = roles.is_headerless(table) or (
        layout.columns == roles.default_names(len(layout.columns))
        and len(table.columns) == len(layout.columns)
        and not all(table.find(column) for column in layout.columns)
        and not any(table.find(name) not in (None, table.columns[i]) for i, name in enumerate(layout.columns))
    )
    if by_position:
        needed = [
            name for name in layout.columns if name in (layout.unit, layout.time, *layout.settings, *layout.sensors)
        ]
        order = next((names for names in (layout.columns, needed) if len(names) == len(table.columns)), None)
        if order is None:
            cause = (
                f"The table has no header and {len(table.columns)} columns, where training had {len(layout.columns)}"
            )
            raise InputError(cause, f"Give it the same columns, or a header: {listing(needed)}", table.name)
        if not roles.is_headerless(table):
            table.notify("The training table had no header, so columns are matched by their position.")
        table = roles.renamed(table, order)
    absent = [sensor for sensor in layout.sensors if table.find(sensor) is None]
    for name in (
        layout.unit,
        layout.time,
        *layout.settings,
        *(absent if 2 * len(absent) > len(layout.sensors) else ()),
    ):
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


def read_truth(truth: Truth, fleet: Fleet, options: ReadOptions | None) -> tuple[np.ndarray, list[str]]:
    """Each unit's true remaining life: by name from two columns, or from one in the order of the units."""
    source: Any = truth
    if isinstance(truth, pd.Series):
        source = truth.to_numpy() if isinstance(truth.index, pd.RangeIndex) else truth.to_dict()
    if isinstance(source, Mapping):
        source = pd.DataFrame({"unit": [str(name) for name in source], "rul": list(source.values())})
    elif isinstance(source, np.ndarray | list | tuple):
        source = pd.DataFrame({"rul": np.ravel(source)})
    table = read_table(source, options, expect=(fleet.layout.unit, *_TRUTH_NAMES), headerless="auto")
    value = next((column for name in _TRUTH_NAMES if (column := table.find(name))), None)
    if not table.columns or (value is None and len(table.columns) > 2):
        raise InputError(
            "No column is named 'rul'", "Give two columns, the unit and its true remaining life", table.name
        )
    value = value or table.columns[-1]
    others = [column for column in table.columns if column != value]
    table = table.without_duplicates() if others else table
    lives, names = table.numbers(value), [history.name for history in fleet.histories]
    if len(bad := np.flatnonzero(~((lives >= 0) & (lives < _LARGEST_VALUE)))):
        raise table.error(bad[0], "The true remaining life is missing or out of range", "Give a number of 0 or more")
    if not others:
        if len(lives) != len(names):
            cause = f"There are {len(lives):,} true lives for {counted(len(names), 'unit')}"
            raise InputError(cause, "Give one for each unit, or add a column that names the units", table.name)
        if not all(name.isdecimal() for name in names):
            table.notify(f"True lives are matched to units in this order: {listing(names)}.")
        return lives, table.notices
    unit = next((column for name in (fleet.layout.unit, *UNIT_NAMES) if (column := table.find(name))), others[0])
    codes, listed = table.identifiers(unit)
    if len(listed) < len(codes):
        again = int(np.argmax(codes != np.arange(len(codes))))
        raise table.error(again, f"Unit '{listed[codes[again]]}' has two true lives", "Keep one row for each unit")
    known = {label_key(name): life for name, life in zip(listed, lives, strict=True)} | dict(
        zip(listed, lives, strict=True)
    )
    if lacking := [name for name in names if name not in known and label_key(name) not in known]:
        raise InputError(f"There is no true life for {listing(lacking)}", "Add a row for each unit", table.name)
    if len(listed) > len(names):
        table.notify(f"Left out {counted(len(listed) - len(names), 'true value')} of units that have no history.")
    return np.array([known.get(name, known.get(label_key(name))) for name in names]), table.notices


def _open(source: Source, options: ReadOptions | None, expected: Sequence[str]) -> RawTable:
    table = read_table(source, options, expect=(*expected, "unit", "asset", "time", "cycle"), headerless="auto")
    if len(table) == 0 or len(table.columns) < 3:
        remedy = "Give one row for each reading, with columns for the unit, the time and each sensor"
        raise InputError(
            f"The table has {counted(len(table), 'row')} and {counted(len(table.columns), 'column')}",
            remedy,
            table.name,
        )
    return table.without_duplicates()


def _in_order(table: RawTable, unit: str, time: str) -> tuple[RawTable, np.ndarray, list[str], np.ndarray, bool]:
    """The table sorted by unit and time, so that the order of its rows changes nothing."""
    table = table.take(~np.isnan(table.times(time).values), f"no time in column '{time}'")
    if len(table) == 0:
        raise InputError(f"Column '{time}' is empty", "Name the column of times with --time", table.name)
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
        cause = (
            f"Unit '{names[ranked[units[ties[0]]]]}' has other readings for the same time, in row {table.rows[ties[0]]}"
        )
        raise table.error(ties[0] + 1, cause, "Keep one row for each unit and time; give each life its own unit name")
    return table, units, [names[code] for code in ranked], values, times.dates


def _refuse_huge(table: RawTable, column: str, values: np.ndarray) -> None:
    if len(huge := np.flatnonzero(np.abs(values) > _LARGEST_VALUE)):
        raise table.error(huge[0], f"Column '{column}' holds {values[huge[0]]:g}", "Correct it, or empty the cell")


def _new_at_first(table: RawTable, began: str | None, units: np.ndarray, times: np.ndarray, dates: bool) -> bool:
    if began is not None:
        one_of("began", began, ("zero", "first"))
        if dates and began == "zero":
            raise InputError(
                "Dates have no time zero", "Give --began first, or a column of ages with --time", table.name
            )
        return began == "first"
    starts = np.flatnonzero(np.diff(units, prepend=-1))
    first, last = times[starts], times[np.r_[starts[1:], len(times)] - 1]
    if dates or first.min() < 0 or np.median(first) > np.median(last - first):
        table.notify("Times look like a calendar, so each unit is taken as new at its first reading; --began chooses.")
        return True
    if np.median(first) > 0.15 * np.median(last - first):
        table.notify("Times are taken as ages, though histories start late; for a calendar, give --began first.")
    return False


def _words(table: RawTable, column: str) -> tuple[str, ...]:
    if roles.mostly_numbers(table, column):
        return ()
    words = sorted({label_key(label) for label in table.labels(column)[1]})
    if len(words) > MAX_MODES:
        cause = f"Setting '{column}' has {len(words):,} different words, and the limit is {MAX_MODES}"
        raise InputError(cause, "Group them, or leave the column out of --settings", table.name)
    return tuple(words)


def _fleet(
    table: RawTable, layout: Layout, units: np.ndarray, names: list[str], times: np.ndarray, failed_by_default: bool
) -> Fleet:
    if len(table) * len(layout.sensors) > MAX_VALUES:
        cause = f"There are {len(table) * len(layout.sensors):,} sensor values, and the limit is {MAX_VALUES:,}"
        raise InputError(cause, "Average the readings over longer periods, or choose fewer sensors", table.name)
    if not layout.new_at_first and times.min() < 0:
        raise table.error(int(times.argmin()), "An age is negative", "Count time from when each unit was new")
    settings = np.zeros((len(table), len(layout.settings)))
    for position, (column, words) in enumerate(zip(layout.settings, layout.words, strict=True)):
        settings[:, position] = _coded(table, column, words) if words else _numbers(table, column)
    sensors = np.column_stack([_numbers(table, column) for column in layout.sensors])
    if (
        layout.doubtful is not None
        and (marked := _flags(table, layout.doubtful, _YES | {"doubtful"}, _NO | {"ok"})).any()
    ):
        sensors[marked] = np.nan
        table.notify(
            f"Column '{layout.doubtful}' marks {counted(int(marked.sum()), 'reading')}, which count as missing."
        )
    ends = np.searchsorted(units, np.arange(len(names) + 1))
    failed = _failures(table, layout.failed, ends) if layout.failed else np.full(len(names), failed_by_default)
    histories = []
    for name, (start, end), ended in zip(names, pairwise(ends), failed.tolist(), strict=True):
        born, rows = float(times[start]) if layout.new_at_first else 0.0, slice(start, end)
        histories.append(History(name, born, times[rows] - born, settings[rows], sensors[rows], ended))
    return Fleet(table.name, layout, tuple(histories), tuple(table.notices))


def _numbers(table: RawTable, column: str) -> np.ndarray:
    values = table.numbers(column) if table.find(column) else np.full(len(table), np.nan)
    _refuse_huge(table, column, values)
    return values


def _coded(table: RawTable, column: str, words: Sequence[str]) -> np.ndarray:
    """A word not seen in training gets a code far from all others, and so an unseen mode."""
    codes, labels = table.labels(column)
    numbers = [words.index(key) if (key := label_key(label)) in words else -1e3 for label in labels]
    return np.array([*numbers, np.nan])[codes]


def _flags(table: RawTable, column: str, yes: set[str], no: set[str]) -> np.ndarray:
    codes, labels = table.labels(column)
    for code, label in enumerate(labels):
        if label_key(label) not in yes | no:
            remedy = "Write 1 or yes, and 0, no or nothing; or rename the column if it means something else"
            raise table.error(int(np.argmax(codes == code)), f"Column '{column}' holds '{label[:40]}'", remedy)
    return np.array([*(label_key(label) in yes for label in labels), False])[codes]


def _failures(table: RawTable, column: str, ends: np.ndarray) -> np.ndarray:
    """A unit is marked on its last row or on all of them."""
    opposite = label_key(column) in _RUNNING
    marked = _flags(
        table, column, _YES | (_RUNNING if opposite else _FAILED), _NO | (_FAILED if opposite else _RUNNING)
    )
    counts, last = np.add.reduceat(marked.astype(int), ends[:-1]), marked[ends[1:] - 1]
    if opposite:
        return ~last
    if len(odd := np.flatnonzero((counts != last) & (counts != np.diff(ends)))):
        row = ends[odd[0]] + int(marked[ends[odd[0]] :].argmax())
        remedy = "End each history at its failure, and give the life after a repair its own unit name"
        raise table.error(row, f"Column '{column}' marks a failure, yet the unit has later readings", remedy)
    return last
