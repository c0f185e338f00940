"""Histories that cannot happen under a study, and the fewest readings without which they can.

A history is a path through the cells, one move a step. A move that passes over n readings costs n, so the shortest
path (Viterbi's algorithm) gives the fewest readings to set aside. Of equal choices it takes the earliest readings. To
pass over the date of an entry counts as one more reading. The answer depends only on which moves are possible, not on
their chances, so the fit, the worklist, queries and the watch all name the same rows.

Contradictions usually show a wrong study or an unrecorded repair, so they are refused, with the asset and the row. The
exception is a rare slip by an inspection that the study already knows to err.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import Any

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.kernels import kernel
from maintlab.multistate.exact import limits
from maintlab.multistate.exact.longrun import step_matrix
from maintlab.multistate.exact.statespace.situations import Step
from maintlab.multistate.inference.evidence import evidence_of, labels_of, parts_of
from maintlab.multistate.inference.filtering import Filter
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.covariates import without_covariates
from maintlab.multistate.records.histories import Histories

# The share of assets beyond which contradictions are no longer slips.
MAX_SHARE = 0.02
# Setting a reading aside can make the next one date an entry, so the search is repeated.
_ROUNDS = 20
# A reading costs this, plus its step to break ties.
_PRICE = 2.0**32


@dataclass(frozen=True, eq=False)
class Screened:
    """`histories` lack the readings set aside, whose number at each visit is `lost`. `doubtful` marks the assets that
    had a contradiction, and `surprising` the visits at which one more reading had to go."""

    histories: Histories
    doubtful: np.ndarray
    lost: np.ndarray
    surprising: np.ndarray

    @property
    def set_aside(self) -> int:
        return int(self.lost.sum())


def screen(model: Model, histories: Histories, values: Any = None, *, refuse: bool = True) -> Screened:
    """`values` gives trial values, none on a bound, to the slots that are still to be fitted."""
    # No hazard ratio changes what can happen.
    model = without_covariates(model if values is None else replace(model, values=tuple(map(float, values))))
    readings = {name: codes.copy() for name, codes in histories.readings.items()}
    kept, surprising = replace(histories, readings=readings), np.zeros(len(histories.step), dtype=bool)
    erring = {name for name, s in model.inspections.items() if s.reads and any(o.slots for o in s.outcome.results())}
    doubtful, excused = np.zeros(len(histories.assets), dtype=bool), True
    for part in parts_of(model, histories):
        suspects, own = _impossible(model, part, kept), readings.keys() & part.signals.keys()
        doubtful |= suspects
        for attempt in range(_ROUNDS if suspects.any() else 0):
            among = np.flatnonzero(suspects[histories.asset])
            aside, blamed = _fewest(model, part, kept.select(suspects))
            if attempt == 0:
                surprising[among[blamed]] = True
                excused &= all(any(readings[name][visit] >= 0 for name in erring & own) for visit in among[blamed])
            for name in own:
                readings[name][among[aside[name]]] = -1
            suspects[suspects] = _impossible(model, part, kept.select(suspects))
            if not (suspects.any() and any(visits.any() for visits in aside.values())):
                break
        excused &= not suspects.any()
    if refuse and (not excused or doubtful.mean() > MAX_SHARE):
        raise _describe(model, histories, surprising)
    lost = np.sum([codes != readings[name] for name, codes in histories.readings.items()], axis=0)
    if rows := histories.row[lost > 0].tolist():
        which = f"The reading on row {rows[0]} is" if lost.sum() == 1 else f"The readings on rows {listed(rows)} are"
        notice = (
            f"{_describe(model, histories, surprising)} {which} set aside: no fewer would make the records possible."
        )
        kept = replace(kept, notices=(*kept.notices, notice))
    return Screened(kept, doubtful, lost, surprising)


def _impossible(model: Model, part: Model, histories: Histories) -> np.ndarray:
    return Filter(evidence_of(model, part, histories, histories.lengths)).impossible()


def _lesser_steps(step: Step) -> Iterator[tuple[Step, tuple[str, ...], bool]]:
    """The step without up to two of its readings or all, with or without the date of an entry; and what it lacks."""
    read = dict(step.readings or ())
    choices = dict.fromkeys(names for size in (0, 1, 2, len(read)) for names in combinations(read, size))
    for names, enters in product(choices, dict.fromkeys([step.enters, ()])):
        left = tuple(pair for pair in read.items() if pair[0] not in names)
        yield replace(step, readings=left, enters=enters), names, enters != step.enters


def _fewest(model: Model, part: Model, histories: Histories) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """For each inspection, the visits whose reading is set aside; and the visits at which one more had to be."""
    evidence = evidence_of(model, part, histories, histories.lengths)
    follower, at_visit = Filter(evidence), evidence.at_visit
    choices = [(kind, *lesser) for kind, step in enumerate(evidence.steps) for lesser in _lesser_steps(step)]
    kinds, steps, dropped, undated = zip(*choices, strict=True)
    lesser_kinds, chain, rows = list(map(follower.kind_of, steps)), follower.chain, []
    limits.check_size(evidence.longest * chain.size, limits.MAX_ENTRIES, "values", chain.model.file)
    for choice, kind in enumerate(lesser_kinds):
        targets, sources = step_matrix(chain.weighted.operator, kind, chain.width)[: chain.size].nonzero()
        rows.append(np.broadcast_arrays(sources, targets, len(dropped[choice]), undated[choice], choice))
    moves = np.concatenate(rows, axis=1, dtype=np.int64).T.copy()
    first = np.searchsorted(np.array(kinds)[moves[:, 4]], np.arange(len(evidence.steps) + 1))
    found, starts = np.zeros((len(evidence.kinds), 2), dtype=np.int64), chain.weighted.starts[:, : chain.size]
    for start, own in zip(evidence.start_of, map(slice, evidence.bounds, evidence.bounds[1:]), strict=False):
        _shortest_path(np.where(starts[start] > 0, 0.0, np.inf), evidence.kinds[own], moves, first, found[own])
    (chosen, surprising), read = found.T, histories.readings.keys() & part.signals.keys()
    late = np.array(undated)[chosen[at_visit - 1]]
    aside = {name: np.array([name in names for names in dropped])[chosen[at_visit]] | late for name in read}
    return aside, np.unique(np.searchsorted(at_visit, np.flatnonzero(surprising)))


@kernel
def _shortest_path(costs: np.ndarray, kinds: np.ndarray, moves: np.ndarray, first: np.ndarray, out: np.ndarray) -> None:
    """A move is (source, target, readings passed over, dates passed over, choice). For each step, `out` gets the choice
    (none if there is no path at all) and whether the least cost rose."""
    via, fewest = np.empty((len(kinds), len(costs)), dtype=np.int32), 0.0
    for step in range(len(kinds)):
        after, by_readings = np.full(len(costs), np.inf), np.inf
        for move in range(first[kinds[step]], first[kinds[step] + 1]):
            cost = costs[moves[move, 0]] + moves[move, 2] * (_PRICE + step)
            by_readings = min(by_readings, cost)
            cost += moves[move, 3] * (_PRICE + step + 1)
            if cost < after[moves[move, 1]]:
                after[moves[move, 1]], via[step, moves[move, 1]] = cost, move
        costs, enough = after, fewest + _PRICE / 2
        fewest = costs[costs.argmin()]
        if fewest > enough:
            out[step + (by_readings < enough), 1] = 1
        if fewest == np.inf:
            return
    cell = costs.argmin()
    for step in range(len(kinds) - 1, -1, -1):
        out[step, 0], cell = moves[via[step, cell], 4], moves[via[step, cell], 0]


def listed(items: Any, most: int = 20) -> str:
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def _describe(model: Model, histories: Histories, surprising: np.ndarray) -> InputError:
    def read_at(visit: int) -> str:
        read = [(name, codes[visit]) for name, codes in histories.readings.items() if codes[visit] >= 0]
        return (
            " and ".join(f"{name} = {' or '.join(labels_of(model, histories, name, code))}" for name, code in read)
            or "no reading"
        )

    visit, *others = np.flatnonzero(surprising)[np.unique(histories.asset[surprising], return_index=True)[1]]
    is_first = visit == 0 or histories.asset[visit - 1] != histories.asset[visit]
    after = "as its first record" if is_first else f"after {read_at(visit - 1)} on row {histories.row[visit - 1]}"
    name = histories.assets[histories.asset[visit]]
    cause = f"The history of asset '{name}' is impossible under the study: {read_at(visit)} {after}"
    if others:
        places = [f"'{histories.assets[histories.asset[other]]}' (row {histories.row[other]})" for other in others]
        cause += f". So are those of {len(others):,} more: {listed(places)}"
    remedy = (
        "Correct the row, or allow that state at the start (`initial: fit`), or check `began`"
        if is_first
        else "Correct the row or record the repair that was done; or let the study allow it, with wider reading "
        "`errors`, `unrecorded_work: fit`, another way out of the state (`to`) or a shorter `step`"
    )
    if is_first and histories.layout.survivors:
        remedy += ". With `survivors`, no asset may be down at its first record: add a row for when it was first listed"
    return InputError(cause, remedy, histories.file, row=int(histories.row[visit]))
