"""The ways between states that the histories call for, so that none of them is impossible."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from maintlab.multistate.records.histories import Histories

# A Weibull's shape is not worth fitting to fewer departures from a state.
_ENOUGH_FOR_A_SHAPE = 25


@dataclass(frozen=True)
class Wear:
    """States are indices, from 0 for the best.

    Attributes:
        ways: For each state that is left without work, where to.
        shaped: The states whose stay is a Weibull; the others' is exponential.
        rises: How often a grade improved with no recorded work. With `errors`, readings may be one grade off.
        results: For each action, the worst state that it may leave.
        on_worst: For each action, the share that was done on the worst state.
        final: Whether the first reading of the worst state always ends an asset's records.
    """

    ways: dict[int, list[int]]
    shaped: frozenset[int]
    rises: int
    errors: bool
    starts_new: bool
    results: list[int]
    on_worst: list[float]
    final: bool

    @property
    def recovers(self) -> bool:
        return any(min(ends) < state for state, ends in self.ways.items())


def wear_of(histories: Histories, size: int, actions: int, *, literal: bool) -> Wear:
    """With `literal`, every move on record is a way of its own, which explains any history."""
    (codes,) = histories.readings.values()
    read, worst = codes >= 0, size - 1
    state, asset, step = (values[read].astype(np.int64) for values in (codes, histories.asset, histories.step))
    first = np.diff(asset, prepend=-1) != 0

    # The reading that follows each piece of work.
    work, stride = histories.work, int(histories.step.max()) + 1
    following = np.searchsorted(asset * stride + step, work[:, 0] * stride + work[:, 1], side="right")
    seen = np.append(asset, -1)[following] == work[:, 0]
    fresh = first.copy()
    fresh[following[seen]] = True

    before, after, gap, plain = state[:-1], state[1:], np.diff(step), ~fresh[1:]

    def count(chosen: np.ndarray) -> np.ndarray:
        return np.bincount((before * size + after)[plain & chosen], minlength=size * size).reshape(size, size)

    moves = count(before != after)
    rises, falls = np.tril(moves), np.triu(moves)
    needed = count(after - before > gap) > 0
    needed[:, worst] |= falls[:, worst] >= np.maximum(5, 0.1 * falls.sum(axis=1))
    needed |= np.eye(size, k=1, dtype=bool)
    # Two readings that are each one grade off explain a rise of two at most.
    lowest = pd.Series(state).groupby(np.cumsum(fresh)).cummax().to_numpy()[1:]
    needed |= count((after < before) & (lowest - after > 2)) > 0
    # Large rises that are common are repairs, not slips. With two states, all rises are as large as can be.
    large = np.tril(moves, -min(2, worst))
    if large.sum() >= 0.2 * rises.sum():
        needed |= large >= 2
    errors = bool((rises * ~needed).any())
    if literal:
        needed |= rises > 0

    results, on_worst = [], []
    for action in range(actions):
        own = following[seen & (work[:, 2] == action)]
        # Wear explains one grade for each step that passed between the work and the reading.
        waited = step[own] - work[seen & (work[:, 2] == action), 1] - 1
        usual = int(np.quantile(state[own], 0.9, method="lower")) if own.size else 0
        results.append(max(usual, int((state[own] - waited).max(initial=0))))
        on_worst.append(float(np.mean(state[own - 1] == worst)) if own.size else 0.0)
    last = np.append(first[1:], True)
    return Wear(
        ways={origin: np.flatnonzero(ends).tolist() for origin, ends in enumerate(needed) if ends.any()},
        shaped=frozenset(np.flatnonzero(falls.sum(axis=1) >= _ENOUGH_FOR_A_SHAPE).tolist()),
        rises=int(rises.sum()),
        errors=errors,
        starts_new=histories.layout.began is not None and bool((state[first] < step[first]).all()),
        results=results,
        on_worst=on_worst,
        final=bool(last[state == worst].all()),
    )
