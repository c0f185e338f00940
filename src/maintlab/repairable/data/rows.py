"""From a table's rows to events of known units, with an account of the rows that are not used."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from maintlab.core.errors import ambiguity, placed
from maintlab.core.wording import counted, option
from maintlab.repairable.data.account import NOT_REGISTERED, Account
from maintlab.repairable.data.columns import CANCELLED, Columns
from maintlab.repairable.data.events import END, FAILED, NEW, READING, START, Events
from maintlab.repairable.data.register import Register, positions
from maintlab.repairable.data.selection import Filter
from maintlab.tables import RawTable
from maintlab.tables.cells import count_rows, quoted
from maintlab.tables.vocabulary import folded


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of the fleet's units. One that is not `wanted` shows only that its unit was then in service.

    A row that is `unassigned` has an empty cell where only one label is wanted. An overhaul or an END is then of the
    whole unit, but a failure is not known to be of that label.
    """

    table: RawTable
    unit: np.ndarray
    names: list[str]
    wanted: np.ndarray
    unassigned: np.ndarray
    register: Register | None


def cancellations(table: RawTable, status: str | None, filters: list[Filter]) -> list[Filter]:
    """A filter on cancelled work orders, unless the user has said what to do with that column."""
    if status is None or any(table.find(other.column) == status and other.keeps for other in filters):
        return []
    labels = tuple(label for label in table.labels(status)[1] if CANCELLED & set(folded(label).split()))
    return [Filter(status, labels, False)] if labels else []


def select(
    table: RawTable, columns: Columns, filters: list[Filter], register: Register | None, account: Account
) -> Rows:
    """A filter on a fact about units takes them out of the fleet. One on events leaves them in it."""
    wanted, kept, unassigned = (
        np.ones(len(table), dtype=bool),
        np.ones(len(table), dtype=bool),
        np.zeros(len(table), bool),
    )
    if register is not None:
        kept = ~table.data[register.log_unit].equals("")
    unit, names = np.full(len(table), -1 if columns.unit else 0), ["1"]
    if columns.unit:
        named = table if kept.all() else table.take(kept)
        unit[kept], names = named.identifiers(columns.unit)
        table.notices[:] = named.notices
    for rule in (rule for rule in filters if rule.applies_to(table)):
        column, fails = table.sound(rule.column), rule.fails(table)
        account.log.others.setdefault(column, "a filter")
        of_units = column not in (columns.event, columns.status) and _is_of_units(table, column, unit)
        if of_units and register is not None and not rule.applies_to(register.table):
            table.notify(f"The register has no such {quoted(column)}, so all its units stay in the fleet.")
        empty = (table.labels(column, keep=rule.labels)[0] < 0) & rule.keeps & (not of_units)
        account.leave_out(table.rows[fails & ~empty], rule.reason)
        wanted, kept, unassigned = wanted & (~fails | empty), kept & ~(fails & of_units), unassigned | empty
    if register is None:
        present = np.unique(unit[kept])
        order = present[_by_name([names[code] for code in present])]
        index = np.full(len(names) + 1, -1)
        index[order], names = np.arange(len(order)), [names[code] for code in order]
    else:
        listed = np.append(positions(names, register.names), -1)
        account.leave_out(table.rows[listed[unit] < 0], NOT_REGISTERED)
        register, index = _fleet(register, filters, table.rows, listed[unit], account)
        index, names = index[listed], register.names
    # A row that is not wanted may well lack its time.
    kept &= (index[unit] >= 0) & (wanted | ~table.data[columns.time].equals(""))
    return Rows(
        table if kept.all() else table.take(kept), index[unit][kept], names, wanted[kept], unassigned[kept], register
    )


def _fleet(
    register: Register, filters: list[Filter], rows: np.ndarray, unit: np.ndarray, account: Account
) -> tuple[Register, np.ndarray]:
    """The units that pass the filters, by name, and for each old position (and for -1) the new one."""
    assert account.register is not None
    passes = np.ones(len(register.names), dtype=bool)
    for rule in (rule for rule in filters if rule.applies_to(register.table)):
        fails = rule.fails(register.table)
        account.register.others.setdefault(register.table.column(rule.column), "a filter")
        account.readings.append(
            f"{counted(np.sum(fails & passes), 'unit', 'were')} left out of the register: {rule.reason}."
        )
        account.leave_out(rows[np.append(fails, False)[unit]], f"its unit's {rule.reason}")
        passes &= ~fails
    order = _by_name(register.names)
    order, index = order[passes[order]], np.full(len(passes) + 1, -1)
    index[order] = np.arange(len(order))
    return register.take(order), index


def _is_of_units(table: RawTable, column: str, unit: np.ndarray) -> bool:
    """Whether units have several rows, and one value in all of them."""
    values = pd.Series(table.labels(column)[0]).groupby(unit)
    return bool(values.size().max() > 1 and values.nunique().max() == 1)


def _by_name(names: list[str]) -> np.ndarray:
    """The order of the names (2 before 10), so that nothing depends on the order of the rows."""
    return np.array(sorted(range(len(names)), key=lambda code: (len(names[code]), names[code])), dtype=np.int64)


def without_copies(table: RawTable, events: Events, choice: str | None, account: Account) -> Events:
    """Identical failure rows may be a tie. Other identical rows are copies, and cast doubt on the ties."""
    unit, time, kind = events.unit, events.time, events.kind
    if not ((np.diff(time) == 0) & (np.diff(unit) == 0) & (np.diff(kind) == 0)).any():
        return events
    groups = pd.Series(time).groupby([unit, time, kind, table.row_hashes()[events.source]])
    rank, size, rows = groups.cumcount().to_numpy(), groups.transform("size").to_numpy(), table.rows[events.source]
    # A file that was pasted twice has every row an even number of times.
    size = size // np.gcd.reduce(size)
    repeats = (rank > 0) & (rank < size)
    ties = repeats & (kind == FAILED)
    if choice is None and ties.any() and (repeats & ~ties).any():
        cause = "This failure repeats another row exactly. It may be a tie, but other rows of the log are plain copies"
        raise placed(ambiguity(cause, "duplicates", ("drop", "keep")), table.name, row=int(rows[ties][0]))
    keep = (rank == 0) | (kind == FAILED if choice == "keep" else ties if choice is None else False)
    if choice is None and ties.any():
        table.notify(
            f"Kept {count_rows(np.sort(rows[ties]), 'repeated failure row')} as further failures at the same "
            f"time. If they are copies, give {option('duplicates', 'drop')}."
        )
    if not keep.all():
        table.notify(f"Skipped {count_rows(np.sort(rows[~keep]))}: exact copies of other rows.")
        account.leave_out(rows[~keep], "an exact copy of another row")
    return events.take(keep)


def checked(table: RawTable, events: Events, wanted: np.ndarray, names: list[str]) -> Events:
    """The events, which are in order, less rows that are not wanted and lie outside their unit's record."""
    begins, ends = (events.time_of(kind, len(names))[events.unit] for kind in (NEW, END))
    idle = (events.kind == READING) & ~np.append(wanted, True)[events.source]
    events = events.take(~(idle & ((events.time < begins) | (events.time > ends))))
    unit, kind = events.unit, events.kind
    follows, starts = np.diff(unit, prepend=-1) == 0, np.flatnonzero(kind == START)
    second_start = np.isin(np.arange(len(unit)), starts[1:][np.diff(unit[starts]) == 0])
    after_end = f"END must be the unit's last row in time. For times between events, give {option('gaps', True)}"
    faults = (
        (follows & (np.roll(kind, 1) == END), "has an event after its END", after_end),
        (follows & (kind == NEW), "has an event before this NEW", "Mark a later renewal as a preventive action"),
        (second_start, "has a second START", "Keep the one at which its observation began"),
    )
    for rows, cause, remedy in faults:
        if rows.any():
            first = int(np.argmax(rows))
            cause = f"Unit {quoted(names[unit[first]])} {cause}"
            raise table.error(int(events.source[first]), cause, f"Correct the time. {remedy}")
    return events
