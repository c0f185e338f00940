"""Covariates from the log's own columns or from a table of their own.

In the log, a row's values hold over the spell that ends at that row. In a table with times, a reading holds from its
time until the next. A categorical covariate becomes one 0/1 column for each level but the first in alphabetical order.
`log(NAME)` is the logarithm of a column.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError, suggest
from maintlab.core.wording import counted, option
from maintlab.repairable.data.columns import find_column
from maintlab.repairable.data.history import History, pair
from maintlab.repairable.data.log import Log
from maintlab.tables import RawTable, label_key, read_table
from maintlab.tables.cells import count_rows, name_key, quoted

Array = np.ndarray
COLUMN_LIMIT = 100
CELL_LIMIT = 200_000_000
Levels = Mapping[str, tuple[str, ...]]


# A reference level of this name stands for every label that has no level of its own.
OTHER = "(other)"
_UNKNOWN = "(unknown)"


@dataclass(frozen=True, eq=False)
class Tables:
    """`source` is the row of the `log` with each spell's values, or -1. The `register` has a row for each unit."""

    log: RawTable
    source: np.ndarray
    register: RawTable | None = None


def column_behind(table: RawTable | None, name: str) -> str | None:
    """The column that a covariate comes from, if the table has it."""
    inner = re.fullmatch(r"log\((.+)\)", name)
    return None if table is None else table.find(name) or (table.find(inner[1]) if inner else None)


def with_covariates(
    history: History, tables: Tables, log: Log, names: Sequence[str], known: Levels | None
) -> tuple[History, list[str]]:
    """Add each covariate from the covariate table, the register or else the log. `known` are a model's levels."""
    table, register = tables.log, tables.register
    side = read_side_table(log, names) if log.covariate_table is not None else None
    inside = [name for name in names if not column_behind(side, name)]
    others = [other for other in (side, register) if other is not None]
    if others and (
        absent := [name for name in inside if not column_behind(register, name) and not column_behind(table, name)]
    ):
        remedy = suggest(absent[0], dict.fromkeys(column for each in (*others, table) for column in each.columns))
        raise InputError(f"Neither this table nor the log has a column {quoted(absent[0])}", remedy, others[0].name)
    levels: dict[str, tuple[str, ...]] = {}
    columns = [
        _of_units(register, name, log, known, levels)[history.unit]
        if register is not None and column_behind(register, name)
        else _filled(tables, name, history, values_of(table, name, log, known, levels))
        for name in inside
    ]
    history = replace(history, x=np.array(columns).reshape(len(inside), len(history)).T)
    outside = [name for name in names if name not in inside]
    if side is not None and outside:
        history = _joined(history, side, log, {name: values_of(side, name, log, known, levels) for name in outside})
    titles = [
        f"{name}={level}" if name in levels else name for name in names for level in levels.get(name, ("", ""))[1:]
    ]
    if len(titles) > COLUMN_LIMIT or len(titles) * len(history) > CELL_LIMIT:
        limits = f"the limits are {COLUMN_LIMIT}, and {CELL_LIMIT:,} values in all"
        raise InputError(f"The covariates make {len(titles):,} columns; {limits}", "Merge or drop some", table.name)

    def encoded(raw: np.ndarray) -> np.ndarray:
        by_name = dict(zip([*inside, *outside], raw.T, strict=True))
        parts = [by_name[n][:, None] == range(1, len(levels[n])) if n in levels else by_name[n][:, None] for n in names]
        return np.hstack(parts).astype(float)

    latest = history.latest and (encoded(history.latest[0]), history.latest[1])
    history = replace(history, x=encoded(history.x), covariates=tuple(titles), levels=levels, latest=latest)
    return history, [f"{side.name}: {notice}" for notice in side.notices] if side is not None else []


def read_side_table(log: Log, names: Sequence[str]) -> RawTable:
    # A sheet's name belongs to the log's workbook; this one's sheet is found by its columns.
    options = log.options and replace(log.options, sheet=None)
    source = log.source if log.covariate_table is None else log.covariate_table
    return read_table(source, options, expect=[*log.expected, *names]).without_duplicates()


def values_of(
    table: RawTable, name: str, log: Log, known: Levels | None, levels: dict[str, tuple[str, ...]]
) -> np.ndarray:
    """A covariate's numbers, or its level's index, with NaN where it is missing. Its levels are added to `levels`."""
    column = table.sound(column_behind(table, name) or name, "covariates")
    if table.find(name) is None:
        values = table.numbers(column)
        if (values < 0).any():
            raise table.error(
                int(np.argmax(values < 0)), f"{quoted(column)} is negative", "Correct it, or leave it empty"
            )
        # A size of 0 is one that nobody entered.
        return np.log(np.where(values > 0, values, np.nan))
    declared = name in known if known is not None else name_key(name) in map(name_key, log.categorical)
    if not declared and (known is not None or table.is_numeric(column)):
        return table.numbers(column)
    codes, labels = table.labels(column)
    numeric = pd.to_numeric(pd.Series(labels, dtype=object).str.replace(",", "."), errors="coerce").notna().to_numpy()
    if not declared and labels and numeric[codes[codes >= 0]].mean() > 0.5:
        odd = int(np.argmax((codes >= 0) & ~numeric[codes]))
        cause = f"Column {quoted(column)} is mostly numbers, but has {quoted(table.text(odd, column))}"
        raise table.error(odd, cause, f"Correct it or, if these are codes, give {option('categorical', name)}")
    spellings = {label_key(label): label for label in sorted(labels, reverse=True)}
    levels[name] = known[name] if known is not None else tuple(spellings[key] for key in sorted(spellings))
    if known is None and len(spellings) < 2:
        raise InputError(f"Column {quoted(column)} has fewer than two values", "Leave it out", table.name)
    index = {label_key(level): position for position, level in enumerate(levels[name])}
    for code, label in enumerate(labels):
        if label_key(label) not in index and levels[name][0] != OTHER:
            cause = f"The model knows no level {quoted(label)} of {quoted(name)}"
            raise table.error(int(np.argmax(codes == code)), cause, suggest(label, levels[name]))
    return np.array([index.get(label_key(label), 0) for label in labels] + [np.nan])[codes]


def _of_units(
    register: RawTable, name: str, log: Log, known: Levels | None, levels: dict[str, tuple[str, ...]]
) -> Array:
    """A register's values. A unit with an empty cell still has a risk, so it is given a value."""
    values = values_of(register, name, log, known, levels)
    if (missing := np.isnan(values)).all():
        raise InputError(f"The covariate {quoted(name)} has no values", "Leave it out", register.name)
    if not missing.any():
        return values
    if name in levels and known is None:
        levels[name] += (_UNKNOWN,)
    if name not in levels:
        value, taken = float(np.nanmedian(values)), "the fleet's median"
    elif _UNKNOWN in levels[name]:
        value, taken = levels[name].index(_UNKNOWN), f"a level of its own, {_UNKNOWN}"
    else:
        value, taken = 0, quoted(levels[name][0])
    rows = count_rows(np.sort(register.rows[missing]))
    register.notify(f"{quoted(str(column_behind(register, name)))} has no value in {rows}, taken as {taken}.")
    return np.where(missing, value, values)


def _filled(tables: Tables, name: str, history: History, values: np.ndarray) -> np.ndarray:
    """An empty cell is harmless where the unit has only one value, or where the spell is no evidence."""
    table, source = tables.log, tables.source
    if (source < 0).any():
        unit = quoted(history.units[history.unit[np.argmax(source < 0)]])
        cause = f"Unit {unit} has no row in the log, and so no value of {quoted(name)}"
        raise InputError(cause, f"Give that column in a register of all units ({option('register')})", table.name)
    values = values[source]
    missing = np.isnan(values)
    if not missing.any():
        return values
    by_unit = pd.Series(values).groupby(history.unit)
    low, high = by_unit.transform("min").to_numpy(), by_unit.transform("max").to_numpy()
    needed = history.watched & ((history.gap > 0) | history.failed) | history.last
    if (unknown := missing & needed & (low != high)).any():
        remedy = (
            f"Give the value that held up to this row, or put the readings in a table ({option('covariate_table')})"
        )
        raise table.error(int(source[np.argmax(unknown)]), f"The covariate {quoted(name)} is missing", remedy)
    if (missing & needed).any():
        table.notify(f"{counted((missing & needed).sum(), 'empty cell')} of {quoted(name)} took the unit's only value.")
    return np.where(missing, low, values)


def side_keys(side: RawTable, log: Log, names: Sequence[str]) -> tuple[str | None, str | None]:
    """The unit and time columns of a covariate table."""
    taken = [column_behind(side, name) for name in names]
    unit = (log.unit and side.find(log.unit)) or find_column(side, "unit", None, taken)
    return unit, (log.time and side.find(log.time)) or find_column(side, "time", None, taken)


def _placed(history: History, side: RawTable, unit_column: str | None, time_column: str | None) -> tuple[Array, Array]:
    """Each row's unit in the history, or -1, and its time in service."""
    unit = np.zeros(len(side), dtype=np.int64)
    if unit_column is not None:
        codes, names = side.identifiers(unit_column)
        unit = pd.Index(history.units).get_indexer(names)[codes]
        side.notices[:] = side.take(unit >= 0, "their unit is not in the log").notices
    elif len(history.units) > 1:
        raise InputError("There is no column that names the unit", "Give it the same name as in the log", side.name)
    time = np.zeros(len(side))
    if time_column is not None:
        times = side.times(time_column)
        if times.dates != history.dates:
            raise InputError("One of this table and the log has dates, the other numbers", "Use one kind", side.name)
        if np.isnan(times.values).any():
            raise side.error(int(np.argmax(np.isnan(times.values))), "The time is empty", "Fill it in")
        time = times.values - history.origin[unit]
    return unit, time


def _joined(history: History, side: RawTable, log: Log, columns: Mapping[str, np.ndarray]) -> History:
    unit_column, time_column = side_keys(side, log, list(columns))
    unit, time = _placed(history, side, unit_column, time_column)
    history = history.split(unit[unit >= 0], time[unit >= 0])
    ends, everyone = history.end, np.arange(len(history.units))
    added, latest, read_at = [], [], np.zeros(len(everyone))
    for name, values in columns.items():
        rows = np.flatnonzero((unit >= 0) & ~np.isnan(values))
        if len(empty := side.rows[(unit >= 0) & np.isnan(values)]):
            side.notify(f"{quoted(name)} is empty in {count_rows(empty)}, taken as not read at that time.")
        rows = rows[np.lexsort((time[rows], unit[rows]))]
        keys = pair(unit[rows], time[rows])
        if (clash := (keys[1:] == keys[:-1]) & (np.diff(values[rows]) != 0)).any():
            remedy = "Keep one. If the value changes with time, add a time column named as in the log"
            raise side.error(rows[1:][clash][0], f"This unit has another value of {quoted(name)} at once", remedy)
        if len(without := np.setdiff1d(everyone, unit[rows])):
            cause = f"Unit {quoted(history.units[without[0]])} has no value of {quoted(name)}"
            raise InputError(cause, "Add a row for it, spelt as in the log", side.name)
        earliest = np.searchsorted(unit[rows], everyone)
        if late := int((time[rows][earliest] > 0).sum()):
            side.notify(
                f"For {counted(late, 'unit')}, the first reading of {quoted(name)} also stands for the time before it."
            )
        before = np.searchsorted(keys, pair(history.unit, history.begin), side="right") - 1
        # A spell of no length belongs with the one before it.
        before = np.where(history.gap > 0, before, np.searchsorted(keys, pair(history.unit, history.time)) - 1)
        added.append(values[rows][np.maximum(before, earliest[history.unit])])
        newest = rows[np.maximum(np.searchsorted(keys, pair(everyone, ends), side="right") - 1, earliest)]
        latest.append(values[newest])
        read_at = np.maximum(read_at, np.minimum(time[newest], ends))
    now = (np.column_stack([history.x[history.last], *latest]), read_at) if time_column is not None else None
    return replace(history, x=np.column_stack([history.x, *added]), latest=now)
