"""Puts the entries and the work on the study's steps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.kernels import kernel
from maintlab.multistate.model.asset import Model
from maintlab.multistate.records.entries import Entries, Jobs
from maintlab.multistate.records.lives import Lives
from maintlab.multistate.study.records import Layout

MAX_HISTORY_STEPS = 200_000
MAX_TOTAL_STEPS = 200_000_000


@dataclass(frozen=True, eq=False)
class Marks:
    """Each thing that has a time, in order of history and time: a dated entry, a job, or the stand-in for the records
    of a life that has none. `entry` and `action` are -1 where it has none. Work done `before` is a step earlier."""

    history: np.ndarray
    time: np.ndarray
    step: np.ndarray
    entry: np.ndarray
    action: np.ndarray
    before: np.ndarray

    @property
    def first(self) -> np.ndarray:
        return np.diff(self.history, prepend=-1) != 0

    def of_entries(self, values: np.ndarray, empty: float) -> np.ndarray:
        return np.append(values, np.array(empty, dtype=values.dtype))[self.entry]


def marks_of(
    entries: Entries, lives: Lives, jobs: Jobs, rank: np.ndarray, model: Model, layout: Layout, step_length: float
) -> tuple[Marks, np.ndarray]:
    """The marks, and by life the time of step 1. `rank` gives the place of each life among the histories."""
    dated = np.flatnonzero(~np.isnan(entries.time))
    life, time = lives.of_entry[dated], entries.time[dated]
    origin = np.full(len(rank), np.inf)
    np.minimum.at(origin, life, time)
    unseen = np.flatnonzero(np.isinf(origin))
    origin[unseen] = np.fmin(np.fmax(time.max(), lives.built[unseen]), lives.retired[unseen])
    if layout.began is not None:
        if (unknown := np.isnan(lives.built[lives.of_entry])).any():
            remedy = "Fill it in, or write `built` for `began` in the study, which allows unknown ages"
            cause = f"Column '{layout.began}' is empty for this asset"
            raise entries.error(int(unknown.argmax()), cause, remedy, layout.began)
        origin = lives.built

    worked = lives.at(jobs.asset, jobs.time)
    kept = jobs.time >= origin[worked]
    if not kept.all():
        entries.table.notify(f"{np.sum(~kept):,} jobs come before their asset's history, and are not part of it.")
    life = np.concatenate([life, unseen, worked[kept]])
    time = np.concatenate([time, origin[unseen], jobs.time[kept]])
    entry = np.append(dated, np.full(len(life) - len(dated), -1))
    action = np.append(np.full(len(dated) + len(unseen), -1), jobs.action[kept])
    step = np.floor((time - origin[life]) / step_length + 0.5 + 1e-9) + 1
    _check_steps(entries, model, step, life, entry)

    before = np.full(len(life), layout.before_reading)
    if kept.any():
        # A job on the step of a record joins that record, and its own time tells which came first.
        moment, is_job = life << 32 | step.astype(np.int64), action >= 0
        recorded = pd.Series(time[~is_job]).groupby(moment[~is_job]).min().reindex(moment[is_job]).to_numpy()
        before[is_job] = np.where(time[is_job] == recorded, layout.before_reading, time[is_job] < recorded)
        time[is_job] = np.where(np.isnan(recorded), time[is_job], recorded)
    order = np.lexsort((time, rank[life]))
    parts = (rank[life].astype(np.int32), time, step.astype(np.int32), entry, action, before)
    return Marks(*(part[order] for part in parts)), origin


def _check_steps(entries: Entries, model: Model, steps: np.ndarray, life: np.ndarray, entry: np.ndarray) -> None:
    remedy = f"Check the time and the `unit`, or use a step longer than {model.clock.text(1)}"
    if steps.max() > MAX_HISTORY_STEPS:
        cause = f"This record is {steps.max():,.0f} steps into the asset's history; the limit is {MAX_HISTORY_STEPS:,}"
        if (row := int(entry[steps.argmax()])) < 0:
            raise InputError(cause.replace("This record", "A job"), remedy, entries.table.name)
        raise entries.error(row, cause, remedy)
    lengths = np.zeros(life.max() + 1)
    np.maximum.at(lengths, life, steps)
    if lengths.sum() > MAX_TOTAL_STEPS:
        cause = f"The histories pass the limit of {MAX_TOTAL_STEPS:,} steps in all"
        raise InputError(cause, remedy, entries.table.name)


def combined(codes: np.ndarray, marks: Marks, dates: bool, how: str, rank: np.ndarray) -> np.ndarray:
    """The codes, with one reading for all those of an asset at one time, or on one day. `rank` orders the codes."""
    time = np.floor(marks.time) if dates else marks.time
    group = np.cumsum(marks.first | (np.diff(time, prepend=np.nan) != 0))
    read = np.flatnonzero(codes >= 0)
    order = read if how == "last" else read[np.lexsort((rank[codes[read]], group[read]))]
    _, start, size = np.unique(group[order], return_index=True, return_counts=True)
    chosen = codes.copy()
    chosen[order] = np.repeat(codes[order[start + (size // 2 if how == "median" else size - 1)]], size)
    return chosen


@kernel
def merge_visits(first: np.ndarray, step: np.ndarray, codes: np.ndarray, readings: int, visit: np.ndarray) -> int:
    """Join the rows of one step, moving a row on if one of its readings differs. The visits' codes end up at the head
    of `codes`; gives their number."""
    count = 0
    for row in range(len(step)):
        joins = not first[row] and step[row] <= step[row - 1]
        if joins:
            for column in range(readings):
                here, before = codes[column, row], codes[column, count - 1]
                joins &= here < 0 or before < 0 or here == before
            step[row] = step[row - 1] + (0 if joins else 1)
        count += 0 if joins else 1
        visit[row] = count - 1
        for column in range(len(codes)):
            if not joins or codes[column, row] >= 0:
                codes[column, count - 1] = codes[column, row]
    return count
