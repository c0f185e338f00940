"""Which column of a log is which. A name that the user gives wins, then a usual name, then what the cells hold."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from maintlab.core.errors import InputError, ambiguity, suggest
from maintlab.core.wording import option
from maintlab.repairable.data.events import FAILED, is_censoring, known_kind
from maintlab.repairable.data.log import NONE, ROLES, Log
from maintlab.tables import RawTable, vocabulary
from maintlab.tables.cells import listed, name_key, quoted
from maintlab.tables.vocabulary import folded, likeness, words

_UNIT_HINTS = vocabulary.ASSET_WORDS | words("main truck bus car train compressor turbine troncon conduite leitung")
_STARTS = words("start tstart from t0 begin entry debut beginn anfang von")
_STOPS = words("stop tstop to t1 end tend exit finish fin ende bis")
FAILURE_WORDS = words(
    "failure failures failed fail break breaks breakdown burst leak fault incident outage panne defaillance fuite "
    "casse ausfall storung schaden rohrbruch"
)
GAP_WORDS = words("gap gaps tbf between interval interarrival interfailure entre zwischen")
_TIME_HINTS = vocabulary.TIME_WORDS.union(GAP_WORDS, FAILURE_WORDS, *vocabulary.UNIT_WORDS.values())
_PAPERWORK = words(
    "completed completion closed finished due planned scheduled target modified updated cloture erledigt"
)
_WORK_DONE = words("labour labor downtime duration repair worked man duree dauer")
_STATUS_WORDS = words("status state statut etat zustand")
CANCELLED = words("cancelled canceled cancel void voided rejected duplicate deleted annule annulee storniert")
_ORDER_STATES = CANCELLED | words(
    "complete completed comp closed close done finished open opened approved issued pending progress termine terminee "
    "clos cloture ouvert cours erledigt abgeschlossen offen"
)
_FEW_LABELS = 50


@dataclass(frozen=True)
class Columns:
    """`start` is that of each row's spell, which ends at `time`. `status` says whether a work order was cancelled."""

    unit: str | None
    time: str
    event: str | None
    start: str | None
    status: str | None


def find_column(table: RawTable, role: str, given: str | None, taken: Collection[str | None] = ()) -> str | None:
    """The column given for a role, or else the one with a usual name for it."""
    if given is not None:
        return table.column(given, role)
    return _one_of(table, role, ROLES[role].columns(table, taken, clearest=True))


def _one_of(table: RawTable, role: str, found: Sequence[str]) -> str | None:
    if settled := [column for column in found if name_key(column) in ("system", "time", "event")]:
        return settled[0]
    if len(found) > 1:
        raise ambiguity(f"The {role} could be in column {listed(found, between=' or ')}", role, found, table.name)
    return found[0] if found else None


def declined(table: RawTable, given: str | None) -> bool:
    """Whether the user says that there is no such column."""
    return given is not None and str(given).casefold() == NONE and table.find(given) is None


def likeliest(columns: Iterable[str], hints: frozenset[str]) -> list[str]:
    """The columns whose names suggest the hints most strongly, if any do at all."""
    scores = {column: likeness(column, hints) for column in columns}
    return [column for column, score in scores.items() if 0 < score == max(scores.values())]


def labels_in(table: RawTable, column: str) -> tuple[np.ndarray, list[str]]:
    """As `RawTable.labels`, for a column that may well be of no use: one that cannot be read has none."""
    try:
        return table.labels(column, keep=["NA"])
    except InputError:
        return np.full(len(table), -1), []


def columns_of(table: RawTable, log: Log, covariates: Sequence[str], unit: str | None = None) -> Columns:
    """`unit` is the column that a register's names were found in."""
    named = [*covariates, log.unit, log.time, log.event, log.start, log.installed, log.size]
    taken = {table.find(name) for name in named if name} | {unit}
    free = [column for column in table.columns if column not in taken]
    if unit is None and not declined(table, log.unit):
        unit = find_column(table, "unit", log.unit, taken) or _unit_by_hint(table, free)
    free = [column for column in free if column != unit]
    start, time = _spell_columns(table, log, free, unit)
    time = time or (table.column(log.time, "time") if log.time else _time_column(table, free, unit))
    status = next((column for column in free if _is_order_status(table, column)), None)
    free = [column for column in free if column not in (start, time, status)]
    if time is None:
        raise _lacking(table, "time", free or table.columns)
    event = None if declined(table, log.event) else _event_column(table, log, free, time)
    if unit is None and not declined(table, log.unit):
        # A column under a name that we do not know may be the missing one.
        if others := [column for column in free if column != event]:
            raise _lacking(table, "unit", others)
        table.notify("There is no unit column, so all rows were read as of one unit.")
    return Columns(unit, time, event, start, status)


def _lacking(table: RawTable, role: str, choices: Sequence[str]) -> InputError:
    none = {"unit": "all rows are of one unit", "event": "every row is a failure"}.get(role)
    remedy = f"Name it with {option(role)}. {suggest(role, choices)}" + (
        f" If {none}: {option(role, NONE)}" if none else ""
    )
    options = [*choices, NONE] if none else choices
    return InputError(f"There is no {role} column", remedy, table.name, argument=role, choices=options)


def _unit_by_hint(table: RawTable, free: Sequence[str]) -> str | None:
    """A name such as "Equipment No.", over names that come again: the numbers of work orders do not."""
    hinted = [column for column in free if likeness(column, _UNIT_HINTS) > 0.5]
    again = [c for c in hinted if likeness(c, _TIME_HINTS) < 0.5 and 0 < len(labels_in(table, c)[1]) < len(table)]
    return again[0] if len(again) == 1 else None


def _spell_columns(table: RawTable, log: Log, free: Sequence[str], unit: str | None) -> tuple[str | None, str | None]:
    """The start and the stop of each row, where rows are spells of time at risk."""
    if declined(table, log.start):
        return None, None
    starts = [table.column(log.start, "start")] if log.start else likeliest(free, _STARTS)
    stops = [table.column(log.time, "time")] if log.time else likeliest(free, _STOPS)
    stops = stops or ROLES["time"].columns(table, set(table.columns) - set(free), clearest=True)[:1]
    starts, stops = ([c for c in found if table.likely_times(c) is not None] for found in (starts, stops))
    if log.start and not starts:
        table.times(log.start)
    if log.start or len(starts) != 1 or len(stops) != 1 or starts == stops:
        return (starts[0], stops[0] if len(stops) == 1 else None) if log.start else (None, None)
    share = _share_following_on(table, unit, starts[0], stops[0])
    if share is not None and share >= 0.5:
        return starts[0], stops[0]
    if share is None or log.time or likeness(stops[0], _STOPS) == 0:
        return None, None
    if share > 0.2:
        cause = f"Columns {listed([*starts, *stops], between=' and ')} could bound time in service, or the work itself"
        raise ambiguity(cause, "start", [starts[0], NONE], table.name)
    table.notify(f"{quoted(starts[0])} to {quoted(stops[0])} was taken as the work's own duration, which is ignored.")
    return None, starts[0]


def _share_following_on(table: RawTable, unit: str | None, start: str, stop: str) -> float | None:
    """How often a unit's row starts where its previous one stopped. None if these cannot be starts and stops."""
    try:
        starts, stops = table.times(start), table.times(stop)
    except InputError as error:
        if error.argument:
            raise
        return None
    if starts.dates != stops.dates or np.mean(starts.values > stops.values) > 0.2:
        return None
    codes = labels_in(table, unit)[0] if unit else np.zeros(len(table), dtype=np.int64)
    order = np.lexsort((stops.values, starts.values, codes))
    same = np.diff(codes[order]) == 0
    return float(np.mean((starts.values[order][1:] == stops.values[order][:-1])[same])) if same.any() else 1.0


def _time_column(table: RawTable, free: Sequence[str], unit: str | None) -> str | None:
    named = ROLES["time"].columns(table, set(table.columns) - set(free), clearest=True)
    if len(named) == 1 and name_key(named[0]) == "time" and not any(likeness(c, words("date datum")) for c in free):
        return named[0]
    dated = [c for c in free if not likeness(c, vocabulary.BEGAN_WORDS) and (t := table.likely_times(c)) and t.dates]
    dated = [column for column in dated if not likeness(column, _PAPERWORK)] or dated
    # Of "date" and "time", the second may be the time of day; and "age" may be a fact about the unit.
    usable = [column for column in named if table.likely_times(column) is not None and _varies(table, column, unit)]
    if usable and not (dated and all(likeness(column, vocabulary.AGE_WORDS) for column in usable)):
        return _one_of(table, "time", usable)
    if dated:
        return _one_of(table, "time", [*usable, *(likeliest(dated, FAILURE_WORDS) or dated)])
    numbers = [c for c in free if not likeness(c, _WORK_DONE | vocabulary.BEGAN_WORDS) and table.is_numeric(c)]
    hinted = [c for c in likeliest(numbers, _TIME_HINTS) if likeness(c, _TIME_HINTS - FAILURE_WORDS) > 0.5]
    return _one_of(table, "time", hinted or named)


def _varies(table: RawTable, column: str, unit: str | None) -> bool:
    """False if units have several rows and yet one value each."""
    if unit is None or len(table) < 5:
        return True
    head = table.take(np.arange(min(len(table), 5000)))
    units, values = (np.unique(head.data[name].codes, return_inverse=True)[1] for name in (unit, column))
    count = len(np.unique(units))
    return count > len(head) / 2 or len(np.unique(units * (len(head) + 1) + values)) > count


def _is_order_status(table: RawTable, column: str) -> bool:
    if not likeness(column, _STATUS_WORDS):
        return False
    labels = labels_in(table, column)[1]
    states = [bool(_ORDER_STATES & set(folded(label).split())) for label in labels[:_FEW_LABELS]]
    return 2 * sum(states) >= len(states) > 0 and all(known_kind(label) is None for label in labels[:_FEW_LABELS])


def _event_column(table: RawTable, log: Log, free: Sequence[str], time: str) -> str | None:
    if log.event is not None:
        return table.column(log.event, "event")
    named = ROLES["event"].columns(table, set(table.columns) - set(free), clearest=True)
    if len(named) == 1 or any(name_key(column) == "event" for column in named):
        return _one_of(table, "event", named)
    few = {column: labels for column in free if 0 < len(labels := labels_in(table, column)[1]) <= _FEW_LABELS}
    failures = {name_key(label) for label in log.failure}
    telling = [
        c for c, labels in few.items() if any(known_kind(x) == FAILED or name_key(x) in failures for x in labels)
    ]
    # Under "Failure mode", "leak" is one kind of failure among others.
    telling = [column for column in telling if failures or not likeness(column, FAILURE_WORDS)]
    flags = [c for c in few if (name_key(c) in ("failed", "failure") or is_censoring(c)) and len(few[c]) <= 2]
    if found := [column for column in named if column in telling] or named or telling or flags:
        return _one_of(table, "event", found)
    if few and not any(likeness(column, FAILURE_WORDS) for column in (time, *free)):
        raise _lacking(table, "event", list(few))
    return None
