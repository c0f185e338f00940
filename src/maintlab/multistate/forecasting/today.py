"""Where each asset stands in time: its step today, and whether the records still follow it."""

import math
from typing import Any

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.wording import option
from maintlab.multistate.inference.entries import dated_entries
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.clock import nearest, split_quantity
from maintlab.multistate.records.histories import MAX_HISTORY_STEPS, Histories, read_time

IN_SERVICE, NEVER_INSPECTED, LONG_UNSEEN, RETIRED = "in service", "never inspected", "long unseen", "retired"
# The assets that make up the fleet. One that is long unseen has more likely gone than not.
COUNTED = (IN_SERVICE, NEVER_INSPECTED)


def time_in_words(histories: Histories, time: float) -> str:
    return str(histories.written(np.array([time]))[0]).removesuffix(" 00:00:00")


def steps_in(model: Model, duration: str | int, argument: str) -> int:
    """A duration that was given as an option, in whole steps."""
    if not 1 <= (steps := nearest(model.clock.steps(str(duration)))) <= MAX_HISTORY_STEPS:
        cause = f"{option(argument, duration)} is not from 1 to {MAX_HISTORY_STEPS:,} steps"
        raise InputError(cause, "Give a time in that range")
    return steps


def moment_of(histories: Histories, as_of: Any) -> float | None:
    """The time that is now; None if it is each asset's own last record."""
    if as_of is None:
        return None if histories.ages else histories.now
    moment = read_time(as_of, histories.dates, histories.layout)
    longest = histories.time[histories.last_visit].min() + MAX_HISTORY_STEPS * histories.step_length
    if moment is None or not histories.now <= moment <= longest:
        remedy = f"Give a time from the latest record on, written like {time_in_words(histories, histories.now)}"
        raise InputError(f"{option('as_of', as_of)} cannot be used", remedy)
    return moment


def steps_now(histories: Histories, as_of: Any) -> tuple[np.ndarray, str]:
    """Each asset's step now, and that moment in words. A retired asset stays at its last record."""
    if (moment := moment_of(histories, as_of)) is None:
        return histories.lengths.astype(np.int64), "each asset's last record"
    since = np.floor((moment - histories.time[histories.last_visit]) / histories.step_length + 0.5).astype(np.int64)
    return histories.lengths + since * histories.in_service, time_in_words(histories, moment)


def steps_to(model: Model, histories: Histories, to: Any, as_of: Any) -> tuple[int, float]:
    """How many steps from today reach `to`, a time or a duration; and, if it is an age, that age."""
    if (quantity := split_quantity(str(to))) and quantity[1]:
        return steps_in(model, to, "to"), math.inf
    now, end = moment_of(histories, as_of), read_time(to, histories.dates, histories.layout)
    start = float(histories.time[histories.last_visit].min()) if now is None else now
    steps = 0 if end is None else math.floor((end - start) / histories.step_length + 0.5)
    if end is None or not 1 <= steps <= MAX_HISTORY_STEPS:
        times = f"a time after {time_in_words(histories, start)}, written like that"
        remedy = f"Give {times}, or a duration such as '{model.clock.readable(model.horizon)}'"
        raise InputError(f"{option('to', to)} is not from 1 to {MAX_HISTORY_STEPS:,} steps ahead", remedy)
    return steps, end if now is None else math.inf


def last_reading(histories: Histories, codes: np.ndarray) -> np.ndarray:
    """Each asset's last visit at which there is a code; -1 if there is none."""
    visits = np.full(len(histories.assets), -1)
    np.maximum.at(visits, histories.asset[codes >= 0], np.flatnonzero(codes >= 0))
    return visits


def _gaps(histories: Histories, counted: np.ndarray | None = None) -> np.ndarray:
    """The steps between an asset's readings, up to each visit that is `counted`."""
    read = histories.is_read
    following = np.diff(histories.asset[read]) == 0
    return np.diff(histories.step[read])[following if counted is None else following & counted[read][1:]]


def usual_gap(histories: Histories) -> int | None:
    """The median number of steps between an asset's readings; None if few assets have two."""
    gaps = _gaps(histories)
    return int(np.quantile(gaps, 0.5, method="lower")) if len(gaps) > len(histories.assets) / 20 else None


def statuses(model: Model, histories: Histories) -> np.ndarray:
    """For each asset, whether it is in service, or else why the records do not show its condition today.

    An asset is long unseen after twice the 90th percentile of the gaps between routine readings, and at least five
    usual gaps. Silence is counted to the latest reading. It means nothing where times are ages, or where only
    breakdowns are recorded.
    """
    status, read = np.full(len(histories.assets), IN_SERVICE, dtype=object), histories.is_read
    routine = _gaps(histories, ~np.any([np.zeros_like(read), *dated_entries(model, histories).values()], axis=0))
    if not histories.ages and len(routine) > len(status) / 10:
        silence = (histories.time[read].max() - histories.last_read) / histories.step_length
        status[silence > max(2 * np.quantile(routine, 0.9), 5 * np.median(routine))] = LONG_UNSEEN
    status[~histories.inspected] = NEVER_INSPECTED
    status[~histories.in_service] = RETIRED
    return status


def times_at(histories: Histories, steps: np.ndarray) -> np.ndarray:
    """The time of each asset's step, counted on from its last record."""
    return histories.time[histories.last_visit] + (steps - histories.lengths) * histories.step_length
