"""From a user's table to a checked history."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError, ambiguity, placed, suggest
from maintlab.core.wording import option
from maintlab.repairable.data.covariates import Levels, with_covariates
from maintlab.repairable.data.history import FAILURE, NO_ACTION, History
from maintlab.repairable.data.log import (
    END,
    FAILED,
    NEW,
    PREVENTIVE,
    START,
    Log,
    LogLike,
    find_column,
    log_of,
    read_events,
)
from maintlab.repairable.data.ties import untied
from maintlab.repairable.model.virtual_age import Model
from maintlab.tables import RawTable, read_table
from maintlab.tables.cells import count_rows, quoted

EVENT_LIMIT = 20_000_000


def read_history(
    source: LogLike,
    covariates: Sequence[str] = (),
    *,
    declared: Sequence[str] = (),
    accept_any: bool = False,
    levels: Levels | None = None,
) -> History:
    """`declared` labels are preventive types, as is every unknown label if `accept_any`. `levels` are a model's."""
    log = log_of(source)
    table = read_table(log.source, log.options, expect=[*log.expected, *covariates])
    if not len(table):
        raise InputError("The log has no rows", "Give one row for each event: system, time, event", table.name)
    if len(table) > EVENT_LIMIT:
        raise InputError(f"The log has more than {EVENT_LIMIT:,} rows", "Fit a sample of the units", table.name)
    unit_column, time_column, event_column = _columns(table, log, covariates)
    unit, names = table.identifiers(unit_column) if unit_column else (np.zeros(len(table), dtype=np.int64), ["1"])
    times = table.times(time_column)
    if np.isnan(times.values).any():
        raise table.error(int(np.argmax(np.isnan(times.values))), "The time is empty", "Fill it in, or delete the row")
    if not times.dates and (bad := (times.values < 0) | (times.values > 1e30)).any():
        first = int(np.argmax(bad))
        cause = f"The time {table.text(first, time_column)} is {'negative' if times.values[first] < 0 else 'too large'}"
        raise table.error(first, cause, "Give each event's cumulative time since the unit was new")
    kind, which, types = np.full(len(table), FAILED), np.zeros(len(table), dtype=np.int64), tuple(declared)
    if event_column:
        kind, which, types = read_events(table, event_column, log.failure, declared, accept_any)
    unit, names = _by_name(unit, names)
    in_order = ((np.diff(unit) > 0) | ((np.diff(unit) == 0) & (np.diff(times.values) > 0))).all()
    order = np.arange(len(unit)) if in_order else np.lexsort((which, kind, times.values, unit))
    table, kept = _without_copies(table.take(order), unit[order], times.values[order], kind[order], log.duplicates)
    unit, time, kind, which = (column[order[kept]] for column in (unit, times.values, kind, which))
    _check_order(table, unit, kind, names)
    origin = _origins(table, unit, time, kind, names, log, times.dates)
    entry = np.full(len(names), -1)
    entry[unit[kind == START]] = np.flatnonzero(kind == START)
    history = History(
        unit=unit,
        time=time - origin[unit],
        action=np.select([kind == FAILED, kind == PREVENTIVE], [FAILURE, 1 + which], NO_ACTION).astype(np.int64),
        watched=np.arange(len(unit)) > entry[unit],
        x=np.zeros((len(unit), 0)),
        row=table.rows,
        units=names,
        origin=origin,
        types=types,
        dates=times.dates,
        resolution=log.resolution,
        name=table.name,
        ended=frozenset(names[index] for index in unit[kind == END]),
    )
    more: list[str] = []
    if covariates:
        history, more = with_covariates(history, table, log, covariates, levels)
    elif log.covariate_table is not None and levels is None:
        raise InputError("A covariate table is given, but no covariates", f"Name them with {option('covariates')}")
    if times.dates:
        more.append("The log has dates, so times are in days since each unit entered service.")
    return replace(history, notices=(*table.notices, *more))


def history_for(model: Model, source: LogLike) -> History:
    """A log read as a model needs it: its covariates, levels and preventive types, and with no tied failures."""
    history = read_history(source, model.sources, declared=model.form.types, accept_any=True, levels=model.levels)
    if len(history.types) > len(model.form.types):
        unknown = len(model.form.types)
        cause = f"The model gives no effect for the event {quoted(history.types[unknown])}"
        row = int(history.row[np.argmax(history.action == 1 + unknown)])
        raise InputError(cause, "Correct it, or give or fit a model with this preventive type", history.name, row=row)
    order = [history.covariates.index(name) for name in model.form.covariates]
    latest = history.latest and (history.latest[0][:, order], history.latest[1])
    return untied(replace(history, x=history.x[:, order], covariates=model.form.covariates, latest=latest))


def _columns(table: RawTable, log: Log, covariates: Sequence[str]) -> tuple[str | None, str, str | None]:
    taken = [table.find(name) for name in (*covariates, log.unit, log.time, log.event) if name]
    unit, time, event = (find_column(table, role, getattr(log, role), taken) for role in ("unit", "time", "event"))
    unused = [column for column in table.columns if column not in (*taken, unit, time, event)]
    for role, column, reading in (("time", time, ""), ("unit", unit, "of one unit"), ("event", event, "failures")):
        # A column under a name that we do not know may be the missing one.
        if column is None and (unused or role == "time"):
            remedy = f"Name it with {option(role)}. {suggest(role, unused or table.columns)}"
            raise InputError(f"There is no {role} column", remedy, table.name, argument=role, choices=unused)
        if column is None:
            table.notify(f"There is no {role} column, so all rows were read as {reading}.")
    return unit, str(time), event


def _by_name(unit: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[str]]:
    """Units in the order of their names (2 before 10), so that nothing depends on the order of the rows."""
    order = sorted(range(len(names)), key=lambda code: (len(names[code]), names[code]))
    return np.argsort(order)[unit], [names[code] for code in order]


def _without_copies(
    table: RawTable, unit: np.ndarray, time: np.ndarray, kind: np.ndarray, choice: str | None
) -> tuple[RawTable, np.ndarray]:
    """Identical failure rows may be a tie. Other identical rows are copies, and cast doubt on the ties."""
    if not ((np.diff(time) == 0) & (np.diff(unit) == 0) & (np.diff(kind) == 0)).any():
        return table, np.ones(len(table), dtype=bool)
    groups = pd.Series(time).groupby([unit, time, kind, table.row_hashes()])
    rank, size = groups.cumcount().to_numpy(), groups.transform("size").to_numpy()
    # A file that was pasted twice has every row an even number of times.
    size = size // np.gcd.reduce(size)
    repeats = (rank > 0) & (rank < size)
    ties = repeats & (kind == FAILED)
    if choice is None and ties.any() and (repeats & ~ties).any():
        cause = "This failure repeats another row exactly. It may be a tie, but other rows of the log are plain copies"
        raise placed(ambiguity(cause, "duplicates", ("drop", "keep")), table.name, row=int(table.rows[ties][0]))
    keep = (rank == 0) | (kind == FAILED if choice == "keep" else ties if choice is None else False)
    if choice is None and ties.any():
        table.notify(
            f"Kept {count_rows(np.sort(table.rows[ties]), 'repeated failure row')} as further failures at the same "
            f"time. If they are copies, give {option('duplicates', 'drop')}."
        )
    return table.take(keep, "exact copies of other rows"), keep


def _check_order(table: RawTable, unit: np.ndarray, kind: np.ndarray, names: list[str]) -> None:
    follows = np.append(False, np.diff(unit) == 0)
    starts = np.flatnonzero(kind == START)
    second_start = np.zeros(len(unit), dtype=bool)
    second_start[starts[1:][np.diff(unit[starts]) == 0]] = True
    faults = (
        (follows & (np.roll(kind, 1) == END), "has an event after its END", "END must be the unit's last row in time"),
        (follows & (kind == NEW), "has an event before this NEW", "Mark a later renewal as a preventive action"),
        (second_start, "has a second START", "Keep the one at which its observation began"),
    )
    for rows, cause, remedy in faults:
        if rows.any():
            first = int(np.argmax(rows))
            raise table.error(first, f"Unit {quoted(names[unit[first]])} {cause}", f"Correct the time. {remedy}")


def _origins(
    table: RawTable, unit: np.ndarray, time: np.ndarray, kind: np.ndarray, names: list[str], log: Log, dates: bool
) -> np.ndarray:
    """The time at which each unit was new."""
    heads = np.flatnonzero(np.diff(unit, prepend=-1))
    unknown = kind[heads] != NEW
    if str(log.began).casefold() == "first":
        # That first row then only starts the clock: a failure at age 0 would be no evidence of wear.
        if (opening := heads[np.isin(kind[heads], (FAILED, PREVENTIVE))]).size:
            table.notify(f"{len(opening):,} unit(s) were taken as new at their first event, which is not counted.")
            kind[opening] = NEW
        return time[heads]
    common = 0.0
    if log.began is not None:
        common = time_given(log, dates)
    elif dates and (lacking := unknown & (kind[heads] != START)).any():
        first = heads[lacking][0]
        remedy = (
            f"Add a NEW row, or give a date for all in {option('began')}, or {option('began', 'first')} for first rows"
        )
        raise table.error(first, f"The log does not say when unit {quoted(names[unit[first]])} was new", remedy)
    elif dates:
        if unknown.any():
            table.notify(f"{unknown.sum():,} unit(s) with no NEW row were taken as new at their START.")
        return time[heads]
    origin = np.where(unknown, common, time[heads])
    if (early := time < origin[unit]).any():
        raise table.error(int(np.argmax(early)), f"This event is before {option('began')}", "Give an earlier time")
    return origin


def time_given(log: Log, dates: bool) -> float:
    wanted = "a date such as 2015-01-31" if dates else "a number"
    refusal = InputError(f"{option('began', log.began)} is not a time like the log's", f"Give {wanted}, or first")
    options = None if dates and str(log.began)[4:5] == "-" else log.options
    try:
        given = read_table(pd.DataFrame({"origin": [str(log.began)]}), options).times("origin")
    except InputError as error:
        raise refusal from error
    if given.dates != dates or not np.isfinite(given.values).all() or not len(given.values):
        raise refusal
    return float(given.values[0])
