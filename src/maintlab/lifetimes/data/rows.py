"""Each form of table as rows of failures and survivors: ages with outcomes, dates, inspections, or counts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.wording import option
from maintlab.lifetimes.data.clock import Clock, When, as_date
from maintlab.lifetimes.data.columns import tells_failures
from maintlab.lifetimes.data.source import Content, Source
from maintlab.lifetimes.data.states import FAILED, FOUND_FAILED, RETIRED, RUNNING, UNKNOWN, read_states
from maintlab.tables import RawTable
from maintlab.tables.cells import count_rows, quoted


@dataclass(frozen=True, eq=False)
class Rows:
    """`index` is the table's row, which may give two of these. A failure came after `low`, and by `age`."""

    index: np.ndarray
    state: np.ndarray
    low: np.ndarray
    age: np.ndarray
    count: np.ndarray

    def take(self, which: np.ndarray) -> "Rows":
        return self if which.all() else Rows(*(values[which] for values in vars(self).values()))

    @property
    def failed(self) -> np.ndarray:
        return (self.state == FAILED) | (self.state == FOUND_FAILED)


def rows_of(
    clock: Clock,
    columns: Mapping[str, str],
    failure: tuple[str, ...],
    as_of: When,
    marks: np.ndarray,
    warnings: list[str],
) -> Rows:
    source, table = clock.source, clock.source.table
    end, event = columns.get("removed") or columns["time"], columns.get("event")
    age = clock.ages(end)
    good = clock.ages(columns["last_good"]) if "last_good" in columns else np.full(len(table), np.nan)
    if (late := good > age).any():
        cause = f"Column {quoted(columns['last_good'])} is later than column {quoted(end)}"
        raise table.error(int(np.argmax(late)), cause, "Correct it: a unit is last seen working before it fails")
    if _has_counts(source, columns, failure):
        return _counted(clock, columns, age, good, warnings)
    told = event or columns.get("mode")
    if told:
        state, doubts = read_states(table, told, failure, age, told == columns.get("mode"))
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
        age, state = _ends(clock, columns, as_of, age, state)
    state[(state == UNKNOWN) & np.isnan(age)] = RUNNING
    if (state == UNKNOWN).any():
        cause = f"Column {quoted(str(told))} does not say whether the unit failed"
        raise table.error(int(np.argmax(state == UNKNOWN)), cause, "Fill it in, or delete the row")
    age = np.where(np.isnan(age) & (state != FAILED) & (state != FOUND_FAILED), good, age)
    _refuse_missing(table, np.isnan(age), end)
    low = np.where(np.isnan(good), np.where(state == FOUND_FAILED, 0.0, age), good)
    count = _counts(source, columns["quantity"], 1.0) if "quantity" in columns else np.ones(len(table))
    return Rows(np.arange(len(table)), state, low, age, count)


def _has_counts(source: Source, columns: Mapping[str, str], failure: tuple[str, ...]) -> bool:
    """Whether the event is a number of failures. Beside a 0 for survivors, a 2 is a code or a slip."""
    event = columns.get("event")
    if "inspected" in columns or "suspended" in columns:
        return True
    if event is None or event == columns.get("mode") or failure or not tells_failures(event):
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


def _counted(clock: Clock, columns: Mapping[str, str], age: np.ndarray, good: np.ndarray, warnings: list[str]) -> Rows:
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
    return Rows(*map(np.concatenate, parts))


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
