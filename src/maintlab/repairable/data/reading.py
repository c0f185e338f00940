"""From a user's table to a checked history."""

import os
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.options import names_in
from maintlab.core.wording import counted, either, option
from maintlab.repairable.data import spells
from maintlab.repairable.data.account import Account, Source
from maintlab.repairable.data.clock import Clock, Timescale, are_years
from maintlab.repairable.data.columns import GAP_WORDS, Columns, columns_of, declined, likeliest
from maintlab.repairable.data.covariates import Levels, Tables, column_behind, with_covariates
from maintlab.repairable.data.events import END, FAILED, PREVENTIVE, READING, START, Events, read_events
from maintlab.repairable.data.history import FAILURE, NO_ACTION, History
from maintlab.repairable.data.log import ROLES, Log, LogLike, log_of
from maintlab.repairable.data.observation import Lives, Observer
from maintlab.repairable.data.register import REMOVED_WORDS, read_register, time_column
from maintlab.repairable.data.rows import Rows, cancellations, checked, select, without_copies
from maintlab.repairable.data.selection import filters_of
from maintlab.repairable.data.ties import untied
from maintlab.repairable.model.virtual_age import Model
from maintlab.tables import RawTable, outcomes, read_table, vocabulary
from maintlab.tables.cells import quoted
from maintlab.tables.kinds import refuse_other_kinds

EVENT_LIMIT = 20_000_000
_COMPONENT_WORDS = vocabulary.words("component part subsystem assembly composant organe komponente bauteil baugruppe")
_ENTRY_WORDS = vocabulary.words("entry entered truncation truncated entree eintritt")


def table_of(log: Log, covariates: Sequence[str] = ()) -> RawTable:
    table = read_table(log.source, log.options, expect=[*log.expected, *covariates])
    if len(table) > EVENT_LIMIT:
        raise InputError(f"The log has more than {EVENT_LIMIT:,} rows", "Fit a sample of the units", table.name)
    return replace(table, notices=list(table.notices))


def guess_columns(table: RawTable, **given: Any) -> dict[str, str]:
    """The columns that a fit with the `given` arguments would use, as its keyword arguments."""
    log = Log("", **{field.name: given[field.name] for field in fields(Log) if given.get(field.name) is not None})
    covariates = names_in(given.get("covariates") or ())
    unit = None if log.register is None else read_register(log, table, covariates).log_unit
    found = columns_of(table, log, covariates, unit)
    return {role: column for role, column in vars(found).items() if column and role != "status"}


def read_history(
    source: LogLike,
    covariates: Sequence[str] = (),
    *,
    declared: Sequence[str] = (),
    accept_any: bool = False,
    levels: Levels | None = None,
    insists: bool = True,
) -> History:
    """`declared` labels are preventive types, as is every unknown label if `accept_any`. `levels` are a model's.

    Unless the user `insists`, by choosing a repair effect, a table of another kind is sent to its own command.
    """
    log = log_of(source)
    table = table_of(log, covariates)
    _refuse_other_kinds(table, log, insists)
    register = None if log.register is None else read_register(log, table, covariates)
    columns = columns_of(table, log, covariates, register.log_unit if register else None)
    account = Account(Source.of(table), Source.of(register.table) if register else None)
    account.log.take(vars(columns))
    filters = filters_of(log, [table, register.table] if register else [table], columns.event)
    rows = select(table, columns, cancellations(table, columns.status, filters) + filters, register, account)
    if not rows.wanted.any():
        reasons = "; ".join(f"{len(found):,} because {reason}" for reason, found in account.left_out.items())
        raise InputError(f"Every row is left out: {reasons}", "Check the names of the units and labels", table.name)
    events, types, clock = _events(rows, columns, log, declared, accept_any, account)
    table, lives = rows.table, _lives(rows, log, clock, covariates, account)
    observer = Observer(log, table, clock, lives, account)
    events, origin = observer.origins(events)
    events = observer.opened(observer.closed(events, origin), origin)
    present = np.flatnonzero(np.bincount(events.unit, minlength=len(origin)))
    if not len(present):
        raise InputError("No unit was in service while the log was kept", f"Check {option('until')}", table.name)
    if len(present) < len(origin):
        account.readings.append(
            f"{counted(len(origin) - len(present), 'unit')} came after the end, and so did not count."
        )
    history = replace(_history(events, origin, present, lives, table), types=types, dates=clock.dates, account=account)
    unit = "day" if clock.dates else "year" if clock.years else vocabulary.unit_in(columns.time)
    history = replace(history, calendar=clock.dates or clock.years, timescale=Timescale(unit))
    register_table = rows.register.table.take(present) if rows.register else None
    tables = Tables(table, _sources(events), register_table)
    history, more = _covariates(replace(history, resolution=log.resolution), tables, log, covariates, levels)
    if register_table is not None:
        more += [f"{os.path.basename(register_table.name)}: {notice}" for notice in register_table.notices]
    if parts := [column for column in account.log.unused if vocabulary.likeness(column, _COMPONENT_WORDS) > 0.5]:
        remedy = either(f"call `repairs.split(log, {parts[0]!r})`", f"give {option('by', parts[0])}")
        more.append(f"Failures of every {quoted(parts[0])} are counted together. To take each apart, {remedy}.")
    if clock.dates:
        more.append("The log has dates, so times are in days since each unit entered service.")
    return replace(history, notices=(*table.notices, *more))


def _refuse_other_kinds(table: RawTable, log: Log, insists: bool) -> None:
    """Lives with names can be fitted as a log. Without them, or with entry ages or counts, they would be misread."""
    given = (log.unit, log.event, log.failure or None, log.register, log.fleet, log.gaps, log.start)
    if any(value is not None for value in given):
        return
    if likeliest(table.columns, GAP_WORDS):
        return
    misread = not ROLES["unit"].columns(table) or outcomes.QUANTITY.columns(table, clearest=True)
    if misread or any(vocabulary.likeness(column, _ENTRY_WORDS) > 0.5 for column in table.columns):
        refuse_other_kinds(table, "log", unless="unit" if len(table.columns) > 1 else "gaps")
    elif not insists:
        refuse_other_kinds(table, "log", unless="repair")


def history_for(model: Model, source: LogLike) -> History:
    """A log read as a model needs it: its covariates, levels and preventive types, and with no tied failures."""
    history = read_history(source, model.sources, declared=model.form.types, accept_any=True, levels=model.levels)
    if len(history.types) > len(model.form.types):
        unknown = len(model.form.types)
        cause = f"The model gives no effect for the event {quoted(history.types[unknown])}"
        row = int(history.row[np.argmax(history.action == 1 + unknown)])
        remedy = f"Correct it, give or fit a model with this preventive type, or name it in {option('ignore')}"
        raise InputError(cause, remedy, history.name, row=row)
    return untied(history.with_only(model.form.covariates))


def time_given(log: Log, dates: bool) -> float:
    return Clock(dates, options=log.options).given(log.began, "began")


def _events(
    rows: Rows, columns: Columns, log: Log, declared: Sequence[str], accept_any: bool, account: Account
) -> tuple[Events, tuple[str, ...], Clock]:
    """The events in order and checked, with cumulative times; the preventive types; and the log's clock."""
    table, size = rows.table, len(rows.table)
    times = table.times(columns.time)
    if np.isnan(times.values).any():
        raise table.error(int(np.argmax(np.isnan(times.values))), "The time is empty", "Fill it in, or delete the row")
    if not times.dates and (bad := (times.values < 0) | (times.values > 1e30)).any():
        first = int(np.argmax(bad))
        fault = "negative" if times.values[first] < 0 else "too large"
        cause = f"The time {table.text(first, columns.time)} is {fault}"
        raise table.error(first, cause, "Give each event's cumulative time since the unit was new")
    kind, which, types = np.where(rows.wanted, FAILED, READING), np.zeros(size, dtype=np.int64), tuple(declared)
    if columns.event:
        kind, which, types = read_events(table, columns.event, log.failure, declared, accept_any, rows.wanted)
    else:
        account.readings.append("No column was taken for the kind of event, so every row is a failure.")
    unassigned = rows.unassigned & (kind == FAILED)
    account.leave_out(table.rows[unassigned], f"a failure with an empty cell where {option('only')} looks")
    events = Events(
        rows.unit, times.values, np.where(unassigned, READING, kind), which, np.arange(size), np.ones(size, bool)
    )
    if times.dates and log.gaps:
        raise InputError("Dates cannot be times between events", f"Leave out {option('gaps')}", table.name)
    gaps = (
        log.gaps
        if log.gaps is not None or times.dates or columns.start
        else spells.are_gaps(table, columns.time, events)
    )
    if gaps:
        account.readings.append(f"Each {quoted(columns.time)} is the time since the unit's previous row.")
        events = spells.accumulated(events)
    events = without_copies(table, events.in_order(), "keep" if gaps else log.duplicates, account)
    if columns.start:
        events = spells.from_spells(
            table, events, table.times(columns.start).values[events.source], times.dates
        ).in_order()
    named_year = vocabulary.unit_in(columns.time) == "year"
    years = not times.dates and are_years(times.values) and (log.register is not None or named_year)
    if years and log.register is not None and not columns.start and (times.values % 1 == 0).all():
        account.readings.append("Each event was put in the middle of its year.")
        events = replace(events, time=events.time + 0.5 * (events.kind > START))
    return checked(table, events, rows.wanted & ~unassigned, rows.names), types, Clock(times.dates, years, log.options)


def _lives(rows: Rows, log: Log, clock: Clock, covariates: Sequence[str], account: Account) -> Lives:
    """What the register, the log's own columns and the options say of each unit."""
    names = rows.names
    if log.fleet is not None:
        if log.fleet < len(names):
            cause = f"The log has {len(names):,} units, more than {option('fleet', log.fleet)}"
            raise InputError(cause, "Give the number of all units, failed or not", rows.table.name)
        account.readings.append(
            f"{counted(log.fleet - len(names), 'unit', 'are')} in the fleet but not in the log, and never failed."
        )
        names = [*names, *(f"(not in the log) {index + 1}" for index in range(log.fleet - len(names)))]
    found = {argument: np.full(len(names), np.nan) for argument in ("installed", "removed", "since", "until")}
    table, source = rows.table, account.log
    if rows.register is not None and account.register is not None:
        table, source = rows.register.table, account.register
        source.take({"register_unit": rows.register.key})
    for argument, hints in _hints(log, clock, table).items():
        given = getattr(log, argument)
        if argument in ("since", "until") and given is not None and table.find(given) is None:
            found[argument][:] = clock.given(given, argument)
            continue
        taken = [*source.roles.values(), *(column_behind(table, name) for name in covariates)]
        column, values = time_column(table, argument, given, hints, clock, taken)
        source.take({argument: column})
        # In a log, a unit's value is the earliest in its rows.
        np.fmin.at(found[argument], rows.unit if rows.register is None else np.arange(len(names)), values)
    if (found["since"] >= found["until"]).all():
        raise InputError(f"{option('since')} is not before {option('until')}", "Correct one of them")
    return Lives(names, **found, whole=log.fleet is not None or rows.register is not None)


def _hints(log: Log, clock: Clock, table: RawTable) -> dict[str, frozenset[str]]:
    """The words by which each column of times is known. Beside a log of hours, a register's hours are those so far."""
    none: frozenset[str] = frozenset()
    if log.register is None:
        installed = vocabulary.BEGAN_WORDS - {"service", "new"} if clock.dates and log.began is None else none
        return {"installed": installed, "removed": none, "since": none, "until": none}
    meter = frozenset(ROLES["time"].names) - ROLES["time"].vague | {"meter", "odometer", "current"}
    if clock.dates or clock.years:
        return {"installed": vocabulary.BEGAN_WORDS, "removed": REMOVED_WORDS, "since": none, "until": none}
    return {"installed": vocabulary.BEGAN_WORDS - {"service"}, "removed": REMOVED_WORDS, "since": none, "until": meter}


def _history(events: Events, origin: np.ndarray, present: np.ndarray, lives: Lives, table: RawTable) -> History:
    kind, ends = events.kind, events.time_of(END, len(origin))
    return History(
        unit=np.searchsorted(present, events.unit),
        time=events.time - origin[events.unit],
        action=np.select([kind == FAILED, kind == PREVENTIVE], [FAILURE, 1 + events.which], NO_ACTION).astype(np.int64),
        watched=events.watched,
        x=np.zeros((len(kind), 0)),
        row=np.append(table.rows, 0)[events.source],
        units=[lives.names[index] for index in present],
        origin=origin[present],
        name=table.name,
        ended=frozenset(lives.names[index] for index in np.flatnonzero(~np.isnan(ends))),
        removed=frozenset(lives.names[index] for index in np.flatnonzero(lives.removed <= ends)),
        whole_fleet=lives.whole,
    )


def _sources(events: Events) -> np.ndarray:
    """An event that no row stands for has the covariates of its unit's next row, or else of its last."""
    if (events.source >= 0).all():
        return events.source
    following = pd.Series(events.source).where(events.source >= 0).groupby(events.unit).bfill()
    return following.groupby(events.unit).ffill().fillna(-1).to_numpy(dtype=np.int64)


def _covariates(
    history: History, tables: Tables, log: Log, names: Sequence[str], levels: Levels | None
) -> tuple[History, list[str]]:
    """With the covariates, and the logarithm of the size unless a model says which covariates there are."""
    assert history.account is not None
    places = [(tables.register, history.account.register), (tables.log, history.account.log)]
    if log.size is not None and levels is None and not declined(tables.register or tables.log, log.size):
        table, source = next((p for p in places if column_behind(p[0], log.size)), places[tables.register is None])
        assert table is not None and source is not None
        source.take({"size": table.column(log.size, "size")})
        history = replace(history, offset=f"log({source.roles['size']})")
        names = list(dict.fromkeys([history.offset, *names]))  # type: ignore[list-item]
    if not names:
        if log.covariate_table is not None and levels is None:
            raise InputError("A covariate table is given, but no covariates", f"Name them with {option('covariates')}")
        return history, []
    for name in names:
        for table, source in places:
            if source is not None and (column := column_behind(table, name)):
                source.others[column] = "a covariate"
                break
    return with_covariates(history, tables, log, names, levels)
