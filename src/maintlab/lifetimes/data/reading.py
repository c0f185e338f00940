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
from maintlab.lifetimes.data.columns import ROLES, columns_of, tells_failures
from maintlab.lifetimes.data.covariates import read_covariates
from maintlab.lifetimes.data.lives import Lives
from maintlab.lifetimes.data.source import Content, Data, Source, open_lives
from maintlab.lifetimes.data.states import FAILED, FOUND_FAILED, RETIRED, RUNNING, UNKNOWN, read_states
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
            *(names_in(arguments.get(name)) for name in ("covariates", "categorical")),
            **{name: arguments.get(name) for name in ("time_unit", "since", "as_of", "options")},
        )


@dataclass(frozen=True, eq=False)
class _Rows:
    """`index` is the table's row, which may give two of these. A failure came after `low`, and by `age`."""

    index: np.ndarray
    state: np.ndarray
    low: np.ndarray
    age: np.ndarray
    count: np.ndarray

    def take(self, which: np.ndarray) -> "_Rows":
        return self if which.all() else _Rows(*(values[which] for values in vars(self).values()))

    @property
    def failed(self) -> np.ndarray:
        return (self.state == FAILED) | (self.state == FOUND_FAILED)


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
    rows = _rows(clock, columns, request, marks, warnings)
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


def _rows(clock: Clock, columns: Mapping[str, str], request: Request, marks: np.ndarray, warnings: list[str]) -> _Rows:
    source, table = clock.source, clock.source.table
    end, event = columns.get("removed") or columns["time"], columns.get("event")
    age = clock.ages(end)
    good = clock.ages(columns["last_good"]) if "last_good" in columns else np.full(len(table), np.nan)
    if (late := good > age).any():
        cause = f"Column {quoted(columns['last_good'])} is later than column {quoted(end)}"
        raise table.error(int(np.argmax(late)), cause, "Correct it: a unit is last seen working before it fails")
    if _has_counts(source, columns, request):
        return _counted(clock, columns, age, good, warnings)
    told = event or columns.get("mode")
    if told:
        state, doubts = read_states(table, told, request.failure, age, told == columns.get("mode"))
        warnings += doubts
    else:
        state = np.where(np.isnan(age) | marks, RUNNING, FAILED).astype(np.int8)
        if "removed" in columns and not tells_failures(end):
            warnings.append(
                f"Every date in column {quoted(end)} was taken as a failure. If some units were removed for other "
                f"reasons, life is longer than shown: name the column of reasons with {option('event')}."
            )
    if "last_good" in columns and not told:
        good = np.where(np.isnan(good) & ~np.isnan(age), 0.0, good)
    if "removed" in columns:
        age, state = _ends(clock, columns, request.as_of, age, state)
    state[(state == UNKNOWN) & np.isnan(age)] = RUNNING
    if (state == UNKNOWN).any():
        cause = f"Column {quoted(str(told))} does not say whether the unit failed"
        raise table.error(int(np.argmax(state == UNKNOWN)), cause, "Fill it in, or delete the row")
    age = np.where(np.isnan(age) & (state != FAILED) & (state != FOUND_FAILED), good, age)
    _refuse_missing(table, np.isnan(age), end)
    low = np.where(np.isnan(good), np.where(state == FOUND_FAILED, 0.0, age), good)
    count = _counts(source, columns["quantity"], 1.0) if "quantity" in columns else np.ones(len(table))
    return _Rows(np.arange(len(table)), state, low, age, count)


def _has_counts(source: Source, columns: Mapping[str, str], request: Request) -> bool:
    """Whether the event is a number of failures. Beside a 0 for survivors, a 2 is a code or a slip."""
    event = columns.get("event")
    if "inspected" in columns or "suspended" in columns:
        return True
    if event is None or event == columns.get("mode") or request.failure or not tells_failures(event):
        return False
    content = Content(source.head, event)
    if "last_good" in columns:
        return content.counts or content.labels == ["1"]
    return content.counts and content.values.min() > 0


def _refuse_missing(table: RawTable, missing: np.ndarray, column: str) -> None:
    if missing.any():
        more = f", on {missing.sum():,} rows" if missing.sum() > 1 else ""
        remedy = "Fill it in: a unit that has not failed needs its present age. Otherwise delete the row"
        raise table.error(int(np.argmax(missing)), f"Column {quoted(column)} is empty{more}", remedy)


def _ends(
    clock: Clock, columns: Mapping[str, str], as_of: When, age: np.ndarray, state: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A unit with no date of removal is still running, unless it has one of retirement."""
    table = clock.source.table
    if clock.origin is None:
        remedy = f"Name it with {option('installed')}"
        raise InputError(
            "No column says when units were installed", remedy, table.name, None, None, "installed", table.columns
        )
    if "retired" in columns:
        retired = clock.ages(columns["retired"])
        gone = np.isnan(age) & ~np.isnan(retired)
        age, state = np.where(gone, retired, age), np.where(gone, RETIRED, state)
    running = np.isnan(age) & ((state == RUNNING) | (state == UNKNOWN))
    if running.any() and clock.now is None and "last_good" not in columns:
        cause = f"Column {quoted(columns['removed'])} is empty, and the table has no dates to tell this unit's age"
        remedy = (
            f"Fill in the present reading, or give one for all with {option('as_of')}. If the numbers are Excel's "
            f"dates, give {option('dates', 'excel')}"
        )
        raise table.error(int(np.argmax(running)), cause, remedy)
    if running.any() and clock.now is not None:
        if as_of is None:
            now = as_date(clock.now) if clock.dates else f"{clock.now:g}"
            table.notify(
                f"Units still in service were aged to {now}, the table's latest date. If the table was made later, "
                f"give that day with {option('as_of')}."
            )
        # Beside empty ends for those in service, an end without a failure is a removal.
        state = np.where(~running & (state == RUNNING) & (age < clock.age_at(clock.now)), RETIRED, state)
        age, state = np.where(running, clock.age_at(clock.now), age), np.where(running, RUNNING, state)
    return age, state


def _counts(source: Source, column: str, empty: float) -> np.ndarray:
    counts = source.floats[column] if column in source.floats else source.table.numbers(column)
    if (missing := np.isnan(counts)).any():
        source.table.notify(
            f"Column {quoted(column)} was taken as {empty:g} on {count_rows(source.table.rows[missing], 'empty row')}."
        )
        counts = np.where(missing, empty, counts)
    if (bad := (counts < 0) | (counts % 1 != 0) | (counts > 1e12)).any():
        cause = f"Column {quoted(column)} has {counts[bad][0]:g}, which is not a number of units"
        raise source.table.error(int(np.argmax(bad)), cause, f"Correct it, or give {option('quantity', 'none')}")
    return counts


def _counted(clock: Clock, columns: Mapping[str, str], age: np.ndarray, good: np.ndarray, warnings: list[str]) -> _Rows:
    """Each row of the table gives some failures and some survivors."""
    source, table, size = clock.source, clock.source.table, len(age)
    later, gone = age, np.full(size, RUNNING)
    if "event" not in columns and "inspected" in columns:
        remedy = f"Name it with {option('event')}"
        raise InputError("No column counts the failures", remedy, table.name, argument="event", choices=table.columns)
    if "event" not in columns:  # two lists of ages
        later = clock.ages(columns["suspended"])
        failures, survivors, low = 1.0 * ~np.isnan(age), 1.0 * ~np.isnan(later), age
    else:
        failures, low = _counts(source, columns["event"], 0.0), np.where(np.isnan(good), age, good)
        survivors = _counts(source, columns["suspended"], 0.0) if "suspended" in columns else np.zeros(size)
        if "last_good" in columns:  # an interval with no end holds survivors
            survivors, failures = survivors + failures * np.isnan(age), failures * ~np.isnan(age)
            later = np.where(np.isnan(age), good, age)
        _refuse_missing(table, np.isnan(later), columns.get("time") or columns["removed"])
    if "inspected" in columns:
        low, survivors, gone = _inspected(source, columns, age, failures, warnings)
        low = np.where(np.isnan(good), low, good)
    elif "event" in columns:
        table.notify(f"Column {quoted(columns['event'])} was read as the number of units that failed.")
    parts = ((np.arange(size),) * 2, (np.full(size, FAILED), gone), (low, later), (age, later), (failures, survivors))
    return _Rows(*map(np.concatenate, parts))


def _inspected(
    source: Source, columns: Mapping[str, str], age: np.ndarray, failures: np.ndarray, warnings: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """When the failed units were last good, and the number and the state of the others."""
    table, seen = source.table, _counts(source, columns["inspected"], 0.0)
    if (failures > seen).any():
        raise table.error(int(np.argmax(failures > seen)), "More units failed than were inspected", "Correct it")
    order, left = np.argsort(age), seen - failures
    withdrawn = left[order] - np.append(seen[order][1:], 0)
    followed = (withdrawn[:-1] == 0).mean() >= 0.5 if len(age) > 2 else False
    if (followed or "risk" in columns["inspected"].casefold()) and (withdrawn >= 0).all():
        table.notify("The same units were taken to be followed, since each inspection is of the last one's survivors.")
        back = np.argsort(order)
        return np.append(0.0, age[order][:-1])[back], withdrawn[back], np.where(back == len(age) - 1, RUNNING, RETIRED)
    table.notify("Each row was read as different units, inspected once, whose failures came at some earlier age.")
    if len(age) > 2 and np.ptp(seen) == 0 and (np.diff(failures[order]) >= 0).all():
        warnings.append(
            "If the same units were inspected each time, and the failures are running totals, the intervals are too "
            "narrow. Then give on each row the units still working before it, and the new failures."
        )
    return np.zeros(len(age)), left, np.full(len(age), RUNNING)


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


def _usable(table: RawTable, rows: _Rows, entry: np.ndarray, warnings: list[str]) -> _Rows:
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
    table: RawTable, column: str | None, rows: _Rows, entry: np.ndarray, warnings: list[str]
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


def _modes(table: RawTable, column: str | None, asked: bool, rows: _Rows) -> tuple[np.ndarray, tuple[str, ...]]:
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


def _before_first_failure(clock: Clock, rows: _Rows) -> tuple[str, np.ndarray] | None:
    """The date of the first failure on record, and each unit's age until then."""
    if clock.today is None or clock.origin is None or not rows.failed.any():
        return None
    first = float((clock.origin[rows.index] + rows.age * clock.scale)[rows.failed].min())
    ages = np.clip(clock.age_at(first)[rows.index], 0, rows.age)
    return str(as_date(round(first)) if clock.dates else round(first)), ages
