"""From a user's table to checked lives. Every form of table becomes rows of (entry, low, high, count)."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.options import names_in
from maintlab.core.wording import command, option
from maintlab.lifetimes.data.clock import Clock, When, as_date, clock_of, moment
from maintlab.lifetimes.data.columns import ROLES, columns_of
from maintlab.lifetimes.data.covariates import read_covariates
from maintlab.lifetimes.data.lives import Lives
from maintlab.lifetimes.data.rows import Rows, rows_of
from maintlab.lifetimes.data.source import Content, Data, Source, open_lives
from maintlab.lifetimes.data.states import RUNNING
from maintlab.tables import RawTable, ReadOptions, label_key
from maintlab.tables.cells import count_rows, quoted
from maintlab.tables.kinds import refuse_other_kinds

MAX_MODES = 12


@dataclass(frozen=True)
class Request:
    """What the user says of the table. `columns` maps roles to the columns given for them."""

    columns: Mapping[str, str] = field(default_factory=dict)
    failure: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    time_unit: str | None = None
    since: When = None
    as_of: When = None
    options: ReadOptions | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Request":
        """From the arguments of `life.fit`."""
        failure = arguments.get("failure")
        return cls(
            {role: str(arguments[role]) for role in ROLES if arguments.get(role) is not None},
            names_in(str(failure) if isinstance(failure, numbers.Real) else failure),
            names_in(arguments.get("covariates")),
            names_in(arguments.get("categorical")),
            **{name: arguments.get(name) for name in ("time_unit", "since", "as_of", "options")},
        )


def read_lives(data: Data, request: Request) -> Lives:
    named = [*request.covariates, *request.categorical]
    source = open_lives(data, request.options, [*request.columns.values(), *named], named)
    columns = _columns(source, request.columns, named)
    if "unit" in columns and "quantity" not in columns and not source.floats:
        source = replace(source, table=source.table.without_duplicates())
    table = source.table
    warnings: list[str] = []
    marks = source.without_marks(columns["time"]) if "time" in columns else np.zeros(len(table), dtype=bool)
    clock = clock_of(source, columns, request.time_unit, request.as_of)
    rows = rows_of(clock, columns, request.failure, request.as_of, marks, warnings)
    entry = _entries(clock, columns, request.since)
    rows = _usable(table, rows, entry, warnings)
    entry = entry[rows.index]
    failed = rows.failed
    names, in_service = _units(table, columns.get("unit"), rows, entry, warnings)
    mode, modes = _modes(table, columns.get("mode"), "mode" in request.columns, rows)
    used = table.take(rows.index) if named else table
    covariates = read_covariates(used, request.covariates, request.categorical, rows.count)
    taken = {*columns.values(), *map(table.find, named)}
    return Lives(
        file=table.name,
        entry=entry,
        low=np.maximum(np.where(failed, rows.low, rows.age), entry),
        high=np.where(failed, rows.age, np.inf),
        count=rows.count,
        in_service=in_service,
        covariates=covariates,
        mode=mode,
        modes=modes,
        rows=table.rows[rows.index],
        names=names,
        columns=columns,
        unused=tuple(column for column in table.columns if column not in taken),
        time_unit=clock.unit,
        today=clock.today,
        unrecorded=_before_first_failure(clock, rows) if request.since is None and "entry" not in columns else None,
        warnings=tuple(warnings),
        notices=tuple(dict.fromkeys([*table.notices, *used.notices])),
    )


def _columns(source: Source, given: Mapping[str, str], covariates: list[str]) -> dict[str, str]:
    """A table of another kind is refused. Where nothing marks failures, it is enough that it is likely to be one."""
    if {"time", "removed"} & given.keys():
        return columns_of(source.head, given, covariates)
    # A covariate such as `machine` names no unit, and one such as `condition` is no grade.
    table = source.head if source.floats else source.table
    kept = {name: cells for name, cells in table.data.items() if name not in map(table.find, covariates)}
    table = replace(table, data=kept or table.data)
    try:
        columns = columns_of(source.head, given, covariates)
    except InputError as error:
        refuse_other_kinds(table, "lives", unless="time", likely=error.argument in ("time", "event") and not given)
        raise
    open_ends = "removed" in columns and Content(source.head, columns["removed"]).codes.min() < 0
    unmarked = len(kept) > 2 and not open_ends and not {"event", "mode", "last_good", "suspended"} & columns.keys()
    refuse_other_kinds(table, "lives", unless="time", likely=unmarked and not given)
    return columns


def _entries(clock: Clock, columns: Mapping[str, str], since: When) -> np.ndarray:
    entry = np.nan_to_num(clock.ages(columns["entry"])) if "entry" in columns else np.zeros(len(clock.source.table))
    if since is None:
        return entry
    if clock.origin is None:
        remedy = (
            f"For a table of ages, give each unit's age at that time in a column, and name it with {option('entry')}"
        )
        raise InputError(f"{option('since')} needs dates of installation", remedy, argument="since")
    entry = np.maximum(entry, clock.age_at(moment(since, "since", clock.dates)))
    ends = clock.ages(columns.get("removed") or columns["time"])
    if (early := ends < entry).any():
        clock.source.table.notify(f"Left out {count_rows(clock.source.table.rows[early])} that ended before {since}.")
    return np.where(early, np.nan, entry)


def _usable(table: RawTable, rows: Rows, entry: np.ndarray, warnings: list[str]) -> Rows:
    rows = rows.take((rows.count > 0) & ~np.isnan(entry[rows.index]))
    if (early := rows.age < entry[rows.index]).any():
        row = int(rows.index[np.argmax(early)])
        cause = f"The age {rows.age[early][0]:g} is less than the age at entry, {entry[row]:g}"
        raise table.error(row, cause, "Count both from when the unit was new, and not from its entry")
    if (at_once := rows.failed & (rows.age == 0)).any() and (rows.age > 0).any():
        step = np.diff(np.unique(rows.age.round(6))).min(initial=np.inf)
        which = count_rows(table.rows[rows.index[at_once]], "failure")
        if step > 0.02 * np.median(rows.age[rows.age > 0]) and np.allclose(rows.age / step, np.round(rows.age / step)):
            table.notify(f"Ages are rounded to {step:g}, so {which} at age 0 came before age {step:g}.")
            return replace(rows, age=np.where(at_once, step, rows.age))
        warnings.append(f"Left out {which} at age 0. The results are for units that work when they are installed.")
        rows = rows.take(~at_once)
    if not (rows.age > entry[rows.index]).any():
        raise InputError("No unit was observed for any length of time", "Check the column of ages", table.name)
    return rows


def _units(
    table: RawTable, column: str | None, rows: Rows, entry: np.ndarray, warnings: list[str]
) -> tuple[pd.Categorical | None, np.ndarray]:
    """The names, and which rows are of units in service. A row that another takes up at the same age is not."""
    running = rows.state == RUNNING
    if column is None:
        return None, running
    codes, names = table.labels(column, keep=["NA"])
    codes = codes[rows.index]
    if len(names) < np.count_nonzero(codes >= 0) and len(rows.index) <= len(table):
        continued = pd.MultiIndex.from_arrays([codes, rows.age]).isin(pd.MultiIndex.from_arrays([codes, entry]))
        running &= ~continued | (rows.age == entry)
        if (again := pd.Series(codes).where(~continued).duplicated().to_numpy() & ~continued & (codes >= 0)).any():
            warnings.append(
                f"Column {quoted(column)} repeats a name on {count_rows(table.rows[rows.index[again]])}. Each row was "
                f"taken as the life of a new part. For units that are repaired, use {command('repairs fit')}."
            )
    return pd.Categorical.from_codes(codes, pd.Index(names, dtype=object)), running


def _modes(table: RawTable, column: str | None, asked: bool, rows: Rows) -> tuple[np.ndarray, tuple[str, ...]]:
    none = np.full(len(rows.index), -1, dtype=np.int8)
    if column is None:
        return none, ()
    codes, labels = table.labels(column)
    spelling = {label_key(label): label for label in sorted(labels, reverse=True)}
    texts = np.array([*(spelling[label_key(label)] for label in labels), "not given"], dtype=object)
    modes, which = np.unique(texts[codes[rows.index[rows.failed]]].astype(str), return_inverse=True)
    if not asked and len(modes) > 1:
        table.notify(f"All ways of failing were fitted as one. To fit each, give {option('mode', column)}.")
    if not asked or len(modes) < 2:
        return none, ()
    if len(modes) > MAX_MODES:
        cause = f"Column {quoted(column)} has {len(modes):,} ways of failing"
        raise InputError(cause, f"Merge them into at most {MAX_MODES}", table.name)
    none[rows.failed] = which
    return none, tuple(modes.tolist())


def _before_first_failure(clock: Clock, rows: Rows) -> tuple[str, np.ndarray] | None:
    """The date of the first failure on record, and each unit's age until then."""
    if clock.today is None or clock.origin is None or not rows.failed.any():
        return None
    first = float((clock.origin[rows.index] + rows.age * clock.scale)[rows.failed].min())
    ages = np.clip(clock.age_at(first)[rows.index], 0, rows.age)
    return str(as_date(round(first)) if clock.dates else round(first)), ages
