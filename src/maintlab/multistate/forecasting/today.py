"""Where each asset stands in time: its step today, and whether the records still follow it."""

from typing import Any

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.wording import option
from maintlab.multistate.inference.entries import dated_entries
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.clock import nearest
from maintlab.multistate.records.histories import MAX_HISTORY_STEPS, Histories, read_time

IN_SERVICE, NEVER_INSPECTED, LONG_UNSEEN, RETIRED = "in service", "never inspected", "long unseen", "retired"


def time_in_words(histories: Histories, time: float) -> str:
    return str(histories.written(np.array([time]))[0]).removesuffix(" 00:00:00")


def steps_in(model: Model, duration: str | int, argument: str) -> int:
    """A duration that was given as an option, in whole steps."""
    if not 1 <= (steps := nearest(model.clock.steps(str(duration)))) <= MAX_HISTORY_STEPS:
        cause = f"{option(argument, duration)} is not from 1 to {MAX_HISTORY_STEPS:,} steps"
        raise InputError(cause, "Give a time in that range")
    return steps


def steps_now(histories: Histories, as_of: Any) -> tuple[np.ndarray, str]:
    """Each asset's step now, and that moment in words."""
    last_time, latest = histories.time[histories.last_visit], histories.time.max()
    if as_of is None and histories.ages:
        return histories.lengths.astype(np.int64), "each asset's last record"
    moment = latest if as_of is None else read_time(as_of, histories.dates, histories.layout)
    if moment is None or moment < latest or (moment - last_time.min()) / histories.step_length > MAX_HISTORY_STEPS:
        remedy = f"Give a time from the latest record on, written like {time_in_words(histories, latest)}"
        raise InputError(f"{option('as_of', as_of)} cannot be used", remedy)
    since = np.floor((moment - last_time) / histories.step_length + 0.5).astype(np.int64)
    return histories.lengths + since, time_in_words(histories, moment)


def is_read(histories: Histories) -> np.ndarray:
    """For each visit, whether it has a reading."""
    return np.any([codes >= 0 for codes in histories.readings.values()], axis=0)


def _gaps(histories: Histories, counted: np.ndarray | None = None) -> np.ndarray:
    """The steps between an asset's readings, up to each visit that is `counted`."""
    read = is_read(histories)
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
    status, read = np.full(len(histories.assets), IN_SERVICE, dtype=object), is_read(histories)
    routine = _gaps(histories, ~np.any([np.zeros_like(read), *dated_entries(model, histories).values()], axis=0))
    if not histories.ages and len(routine) > len(status) / 10:
        silence = (histories.time[read].max() - last_read(histories)) / histories.step_length
        status[silence > max(2 * np.quantile(routine, 0.9), 5 * np.median(routine))] = LONG_UNSEEN
    status[~histories.inspected] = NEVER_INSPECTED
    status[~histories.in_service] = RETIRED
    return status


def last_read(histories: Histories) -> np.ndarray:
    """The time of each asset's last reading; NaN if it has none."""
    read, times = is_read(histories), np.full(len(histories.assets), np.nan)
    times[histories.asset[read]] = histories.time[read]
    return times


def times_at(histories: Histories, steps: np.ndarray) -> np.ndarray:
    """The time of each asset's step, counted on from its last record."""
    return histories.time[histories.last_visit] + (steps - histories.lengths) * histories.step_length
