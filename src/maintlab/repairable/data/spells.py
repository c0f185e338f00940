"""Logs whose times are not cumulative: times between failures, and rows with a start and a stop.

A column of numbers that is out of order within units holds either gaps or shuffled cumulative times. Both readings give
a density to the same numbers, so their likelihoods can be compared. As gaps, they come from a power-law process or a
Weibull renewal process. As cumulative times they come from a power-law process, in one of n! orders for a unit of n.
"""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from maintlab.core.errors import InputError
from maintlab.core.wording import option
from maintlab.repairable.data.columns import GAP_WORDS
from maintlab.repairable.data.events import END, FAILED, READING, START, Events
from maintlab.repairable.data.history import running_sum
from maintlab.tables import RawTable
from maintlab.tables.cells import quoted
from maintlab.tables.vocabulary import folded, likeness, words

_CUMULATIVE_WORDS = words("cumulative cumulated cum total odometer meter counter age cumule compteur kumuliert")
# A gain in log-likelihood that settles the reading: odds of about 150 to 1.
_DECISIVE = 5.0
_JUDGED_ROWS = 20_000
_SHAPES = np.geomspace(0.1, 20, 120)


def power_law(failures: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> tuple[float, float]:
    """The log-likelihood and the shape of the best power-law process, for units watched from `begins` to `ends`."""
    size, top = len(failures), ends.max()
    exposure = np.array([np.sum((ends / top) ** shape - (begins / top) ** shape) for shape in _SHAPES])
    logs = size * (np.log(size * _SHAPES / exposure / top) - 1) + (_SHAPES - 1) * np.log(failures / top).sum()
    return float(logs.max()), float(_SHAPES[np.argmax(logs)])


def are_gaps(table: RawTable, column: str, events: Events) -> bool:
    """Whether the times, in the file's order, are each since the unit's previous row. It asks if it cannot tell."""
    to_undo = option("gaps", False)
    if likeness(column, GAP_WORDS) or {"since", "last"} <= set(folded(column).split()):
        table.notify(
            f"By its name, {quoted(column)} holds times between events. If they are cumulative, give {to_undo}."
        )
        return True
    by_unit = events.take(np.argsort(events.unit, kind="stable")[:_JUDGED_ROWS])
    alike = (np.diff(by_unit.unit) == 0) & (np.diff(by_unit.kind) == 0)
    falls, rises = (np.count_nonzero(alike & (sign * np.diff(by_unit.time) > 0)) for sign in (-1, 1))
    if not falls or likeness(column, _CUMULATIVE_WORDS) or _ends_come_last(by_unit):
        return False
    mixed = min(falls, rises) >= max(2, 0.2 * (falls + rises))
    # Rows that are shuffled within units are, as a rule, shuffled among them too.
    grouped = np.count_nonzero(np.diff(events.unit)) < len(np.unique(events.unit))
    evidence = _evidence_for_gaps(by_unit) if mixed else -np.inf
    if evidence < (-_DECISIVE if grouped else _DECISIVE):
        table.notify(
            f"Rows were put in order of {quoted(column)}. For times between events, give {option('gaps', True)}."
        )
        return False
    if grouped and evidence > _DECISIVE:
        table.notify(
            f"{quoted(column)} goes up and down, as times between events do. If they are cumulative, give {to_undo}."
        )
        return True
    cause = f"Column {quoted(column)} could hold the times between a unit's events, or cumulative times out of order"
    remedy = f"Give {option('gaps', True)} for the first, or {to_undo} for the second"
    raise InputError(cause, remedy, table.name, argument="gaps", choices=(True, False))


def _ends_come_last(events: Events) -> bool:
    """Whether END rows have their units' highest times, more often than a last gap would by chance."""
    highest = np.zeros(events.unit.max() + 1)
    np.maximum.at(highest, events.unit, events.time)
    rows, ends = np.bincount(events.unit), events.take(events.kind == END)
    last = (ends.time == highest[ends.unit])[rows[ends.unit] > 1]
    return bool(len(last) and last.mean() >= 0.9 and np.log(rows[ends.unit]).sum() > 2)


def _evidence_for_gaps(events: Events) -> float:
    """The log of the likelihood ratio of gaps to shuffled cumulative times."""
    first = np.diff(events.unit, prepend=-1) != 0
    time = np.maximum(events.time, events.time[events.time > 0].min() / 2)
    heads, summed = np.flatnonzero(first), running_sum(time, first)

    def process(times: np.ndarray) -> float:
        return power_law(times, np.zeros(1), np.maximum.reduceat(times, heads))[0]

    orders = gammaln(np.diff(heads, append=len(time)) + 1).sum()
    return max(process(summed), power_law(time, np.zeros(1), time)[0]) - (process(time) - orders)


def accumulated(events: Events) -> Events:
    """With each time added to those before it in the unit's rows."""
    events = events.take(np.argsort(events.unit, kind="stable"))
    return replace(events, time=running_sum(events.time, np.diff(events.unit, prepend=-1) != 0))


def from_spells(table: RawTable, events: Events, starts: np.ndarray, dates: bool) -> Events:
    """Rows that each cover the time from a start to their event. Time that no row covers was not watched."""
    if (wrong := ~(starts <= events.time) | ((starts < 0) & (not dates))).any():
        cause = "The start is empty, negative or after the stop"
        raise table.error(int(events.source[np.argmax(wrong)]), cause, "Correct it")
    order = np.lexsort((events.time, starts, events.unit))
    events, starts = events.take(order), starts[order]
    first = np.diff(events.unit, prepend=-1) != 0
    idle = np.where(first, 0.0, starts - np.roll(events.time, 1))
    if (overlap := idle < -1e-9 * np.abs(starts)).any():
        remedy = (
            f"Correct it. If each row's clock starts again, give {option('start', 'none')} and {option('gaps', True)}"
        )
        raise table.error(
            int(events.source[np.argmax(overlap)]), "This row starts before the unit's last one stops", remedy
        )
    kind = np.where(events.kind == END, READING, events.kind)
    last = np.append(first[1:], True)
    spells = replace(events, kind=np.where(last & (kind == READING), END, kind))
    late, resumed, closed = first & ((starts > 0) | dates), idle > 1e-9 * np.abs(starts), last & (spells.kind != END)
    spells = spells.plus(events.unit[late], starts[late], START)
    spells = spells.plus(events.unit[resumed], starts[resumed], READING, watched=False)
    # Where every record stops at a failure, the time after it may be what is missing.
    if (kind[last] != FAILED).any():
        spells = spells.plus(events.unit[closed], events.time[closed], END)
    return spells
