"""What the histories show of wear and of work: the ways between states that they call for, and when work is done."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from maintlab.multistate.records.histories import Histories

Moves = frozenset[tuple[int, int]]
# Work that follows a reading at least this often is a rule.
_USUALLY = 0.7
_ENOUGH_JOBS = 10


@dataclass(frozen=True)
class Effect:
    """One kind of work leaves the state `worst` or a better one. If it often leaves the one it found, its effect
    depends on that, and `cases` holds the runs of states that have enough jobs to be told apart.

    `gain` is the mean number of states won, and `on_worst` the share of jobs that were done on the worst state.
    """

    worst: int = 0
    cases: tuple[range, ...] = ()
    gain: float = 0.0
    on_worst: float = 0.0
    renews: bool = True


@dataclass(frozen=True, eq=False)
class Wear:
    """States are indices, from 0 for the best.

    Attributes:
        ways: For each state that wear leaves, where to.
        falls, rises: By state before and after, how often a grade fell and how often it rose, with no recorded work.
        repairs: The rises that slips of one grade in reading do not explain.
        starts_new: Whether every history can start from the best state.
        effects: Those of each action.
        followed: The share of each reading (columns) that each action (rows) followed. The last row is rebuilding.
        readings: How often each was made.
        final: Whether the first reading of the worst state always ends an asset's records.
    """

    ways: dict[int, list[int]]
    falls: np.ndarray
    rises: np.ndarray
    repairs: Moves
    starts_new: bool
    effects: list[Effect]
    followed: np.ndarray
    readings: np.ndarray
    final: bool


def outline_of(size: int, actions: int) -> Wear:
    """Enough for a study with which the records can be read."""
    none, followed = np.zeros((size, size)), np.zeros((actions + 1, size))
    return Wear({0: [1]}, none, none, frozenset(), False, [Effect()] * actions, followed, none[0], False)


def moves_in(chosen: np.ndarray) -> Moves:
    return frozenset((int(origin), int(end)) for origin, end in np.argwhere(chosen))


class _Readings:
    """The readings in order, and for each job the place of the first one after it."""

    def __init__(self, histories: Histories) -> None:
        (codes,) = histories.readings.values()
        self.state, self.asset, self.step = (
            values[codes >= 0].astype(np.int64) for values in (codes, histories.asset, histories.step)
        )
        self.first = np.diff(self.asset, prepend=-1) != 0
        work, owner = histories.work, np.append(self.asset, -1)
        self.following = np.searchsorted(self.asset << 32 | self.step, work[:, 0] << 32 | work[:, 1], side="right")
        self.has_after, self.has_before = (owner[self.following - back] == work[:, 0] for back in (0, 1))


def shows_at_once(histories: Histories) -> bool:
    """Whether a reading on the step of a job shows its result, more often than the next reading does."""
    read = _Readings(histories)
    at = read.following[read.has_before] - 1
    at = at[read.step[at] == histories.work[read.has_before, 1]]
    rose = np.append(~read.first & (np.diff(read.state, prepend=0) < 0), False)
    return bool(rose[at].sum() > rose[at + 1].sum())


def wear_of(histories: Histories, size: int, actions: Sequence[int]) -> Wear:
    """`actions` gives the index by which the histories know each recorded kind of work."""
    read, worst, work = _Readings(histories), size - 1, histories.work
    state, first = read.state, read.first
    fresh = first.copy()
    fresh[read.following[read.has_after]] = True
    before, after, gap = state[:-1], state[1:], np.diff(read.step)

    def count(chosen: np.ndarray) -> np.ndarray:
        return np.bincount((before * size + after)[chosen], minlength=size * size).reshape(size, size)

    moves = count(~fresh[1:] & (before != after))
    rises, falls = np.tril(moves), np.triu(moves)
    needed = count(~first[1:] & (after - before > gap)) > 0
    needed[:, worst] |= falls[:, worst] >= np.maximum(5, 0.1 * falls.sum(axis=1))
    needed |= np.eye(size, k=1, dtype=bool)
    # Two readings that are each one grade off explain a rise of two at most.
    lowest = pd.Series(state).groupby(np.cumsum(fresh)).cummax().to_numpy()[1:]
    repairs = count(~fresh[1:] & (after < before) & (lowest - after > 2)) > 0
    # Large rises that are common are repairs, not slips. With two states, all rises are as large as can be.
    large = np.tril(moves, -min(2, worst))
    if large.sum() >= 0.2 * rises.sum():
        repairs |= large >= 2

    last = np.append(first[1:], True)
    causes = [np.unique(read.following[read.has_before & (work[:, 2] == action)] - 1) for action in actions]
    causes.append(np.flatnonzero(last & histories.rebuilt[read.asset]))
    # What followed an asset's latest reading is not known yet, unless it is on record.
    settled = ~last
    settled[np.concatenate(causes)] = True
    readings = np.bincount(state[settled], minlength=size)
    return Wear(
        ways={origin: np.flatnonzero(ends).tolist() for origin, ends in enumerate(needed) if ends.any()},
        falls=falls,
        rises=rises,
        repairs=moves_in(repairs),
        starts_new=histories.layout.began is not None and bool((state[first] < read.step[first]).all()),
        effects=[_effect(read, work, work[:, 2] == action, worst) for action in actions],
        followed=np.array([np.bincount(state[own], minlength=size) for own in causes]) / np.maximum(readings, 1),
        readings=readings,
        final=bool(last[state == worst].all() and not first.all()),
    )


def _effect(read: _Readings, work: np.ndarray, own: np.ndarray, worst: int) -> Effect:
    own = own & read.has_after
    if not own.any():
        return Effect(renews=False)
    at = read.following[own]
    after, before = read.state[at], np.where(read.has_before[own], read.state[at - 1], worst + 1)
    # Wear explains one grade for each step that passed between the work and the reading.
    at_best = after - (read.step[at] - work[own, 1] - 1)
    rose = after < before
    left = max(int(np.quantile(after[rose], 0.9, method="lower")), int(at_best[rose].max())) if rose.any() else 0
    left, known = min(left, worst - 1), read.has_before[own]
    may_fail = (at_best > left).any() or np.sum(~rose & (before > left)) > 0.2 * np.sum(before > left)
    gain = float(np.mean((before - after)[known])) if known.any() else 0.0
    cases = _runs(np.bincount(before[known], minlength=worst + 1)) if may_fail else ()
    return Effect(left, cases, gain, float(np.mean(before == worst)), bool(np.mean(after <= 1) > 0.8))


def _runs(jobs: np.ndarray) -> tuple[range, ...]:
    """The states but the best, in runs that each had enough jobs."""
    starts = [len(jobs)]
    for state in range(len(jobs) - 1, 1, -1):
        if min(jobs[state : starts[-1]].sum(), jobs[1:state].sum()) >= _ENOUGH_JOBS:
            starts.append(state)
    return tuple(range(start, end) for start, end in pairwise([1, *starts[::-1]]))


def practice_of(followed: np.ndarray, readings: np.ndarray) -> tuple[list[list[int]], np.ndarray]:
    """Today's policy: for each action the readings that usually lead to it, and its chance at each other reading.

    The chances are 0 if rules account for nine jobs in ten.
    """
    usual = followed >= _USUALLY
    chances = np.where(usual.any(axis=0), 0, followed)
    if (chances * readings).sum() <= 0.1 * (followed * readings).sum():
        chances = np.zeros_like(chances)
    return [np.flatnonzero(row).tolist() for row in usual], chances / np.maximum(chances.sum(axis=0), 1)
