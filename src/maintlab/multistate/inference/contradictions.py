"""Histories that cannot happen under a study.

They are refused, with the asset and the row, because they usually show a wrong study or an unrecorded repair. The one
exception is a rare slip by an inspection that the study already knows to err. Such a history is named and cut:

- To fit, the readings from the contradiction until the next recorded action are set aside, since no state fits them.
  Each counts in the log-likelihood as having probability FLOOR, so that no study gains by explaining fewer readings.
- To judge the asset today, the readings before the contradiction are set aside instead: the latest are trusted.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from maintlab.core.errors import InputError
from maintlab.multistate.inference.evidence import evidence_of, parts_of
from maintlab.multistate.inference.filtering import chain_for, follow
from maintlab.multistate.model.asset import Model
from maintlab.multistate.records.histories import Histories

FLOOR = 1e-300
# The share of assets beyond which contradictions are no longer slips.
MAX_SHARE = 0.02
_ROUNDS = 20


@dataclass(frozen=True, eq=False)
class Screened:
    """Histories that are all possible. `assets` indexes those that were cut; `set_aside` counts their lost visits."""

    histories: Histories
    assets: np.ndarray
    set_aside: int


def screen(model: Model, histories: Histories, values: Any = None, *, trust_latest: bool = False) -> Screened:
    """`values` gives trial values, none on a bound, to the slots that are still to be fitted."""
    model = model if values is None else replace(model, values=tuple(map(float, values)))
    first = _dead_ends(model, histories)
    assets = np.unique(histories.asset[[visit for visit, _ in first]])
    if not first:
        return Screened(histories, assets, 0)
    description = _describe(model, histories, [visit for visit, _ in first])
    erring = {name for name, s in model.inspections.items() if s.reads and any(o.slots for o in s.outcome.results())}
    slips = all(any(histories.readings[name][visit] >= 0 for name in erring & names) for visit, names in first)
    if not slips or len(assets) > MAX_SHARE * len(histories.assets):
        raise description

    readings = {name: codes.copy() for name, codes in histories.readings.items()}
    kept, found, lost = replace(histories, readings=readings), first, np.zeros(len(histories.step), dtype=bool)
    suspects = np.isin(np.arange(len(histories.assets)), assets)
    for _ in range(_ROUNDS):
        for visit, names in found:
            span = _before(kept, visit, names) if trust_latest else _until_next_action(kept, visit)
            for name in names:
                lost[span] |= readings[name][span] >= 0
                readings[name][span] = -1
        among = np.flatnonzero(suspects[histories.asset])
        if not (found := [(among[visit], names) for visit, names in _dead_ends(model, kept.select(suspects))]):
            break
    else:
        raise description
    notice = f"{description} Set aside from the fit: {_rows(histories, lost)}."
    if trust_latest:
        listed = ", ".join(f"'{histories.assets[asset]}'" for asset in assets[:20]) + ", ..." * (len(assets) > 20)
        notice = (
            f"The study cannot explain the history of {listed}. The worklist trusts the later readings, sets aside "
            f"{_rows(histories, lost)} and marks the asset `check_records`."
        )
    return Screened(replace(kept, notices=(*kept.notices, notice)), assets, int(lost.sum()))


def _rows(histories: Histories, lost: np.ndarray) -> str:
    rows = histories.row[lost]
    more = f" and {len(rows) - 12:,} more" * (len(rows) > 12)
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:12]))}{more}"


def _visits_of(histories: Histories, asset: int) -> slice:
    return slice(*np.searchsorted(histories.asset, [asset, asset + 1]).tolist())


def _until_next_action(histories: Histories, visit: int) -> slice:
    own, work = _visits_of(histories, histories.asset[visit]), histories.work
    later = work[(work[:, 0] == histories.asset[visit]) & (work[:, 1] >= histories.step[visit]), 1]
    return slice(visit, own.start + int(np.searchsorted(histories.step[own], later.min(initial=1 << 30), side="right")))


def _before(histories: Histories, visit: int, names: set[str]) -> slice:
    """The asset's earlier visits; or this one, if they hold no reading to blame."""
    earlier = slice(_visits_of(histories, histories.asset[visit]).start, visit)
    return earlier if any((histories.readings[name][earlier] >= 0).any() for name in names) else slice(visit, visit + 1)


def _dead_ends(model: Model, histories: Histories) -> list[tuple[int, set[str]]]:
    """The first visit that cannot happen in each history, with the inspections of the part at fault."""
    found = []
    for part in parts_of(model, histories):
        evidence = evidence_of(model, part, histories, histories.lengths)
        # Without the dates of entries, a step fails only through its own reading.
        undated = {replace(step, enters=()): None for step in evidence.steps if step.enters}
        index = {step: len(evidence.steps) + position for position, step in enumerate(undated)}
        aside = np.array([index[replace(step, enters=())] if step.enters else -1 for step in evidence.steps])
        for batch in follow(chain_for(evidence, list(undated)), evidence, aside):
            offset = evidence.bounds[batch.assets.start]
            read = batch.outputs[0].copy()
            read[aside[evidence.kinds[offset : offset + len(read)]] >= 0] = batch.asides[0]
            stopped = np.flatnonzero(~(batch.outputs[0] > FLOOR))
            assets, first = np.unique(np.searchsorted(evidence.bounds, offset + stopped, side="right") - 1, True)
            for asset, at in zip(assets, stopped[first], strict=True):
                own, step = _visits_of(histories, asset), offset + at - evidence.bounds[asset] + 1 + (read[at] > FLOOR)
                visit = min(own.start + int(np.searchsorted(histories.step[own], step)), own.stop - 1)
                found.append((visit, histories.readings.keys() & part.signals.keys()))
    return sorted(found, key=lambda end: end[0])


def _describe(model: Model, histories: Histories, visits: list[int]) -> InputError:
    def read_at(visit: int) -> str:
        read = [(name, codes[visit]) for name, codes in histories.readings.items() if codes[visit] >= 0]
        return " and ".join(f"{name} = {model.labels[name][code]}" for name, code in read) or "no reading"

    visit, *others = np.array(visits)[np.unique(histories.asset[visits], return_index=True)[1]]
    is_first = visit == _visits_of(histories, histories.asset[visit]).start
    after = "as its first record" if is_first else f"after {read_at(visit - 1)} on row {histories.row[visit - 1]}"
    name = histories.assets[histories.asset[visit]]
    cause = f"The history of asset '{name}' is impossible under the study: {read_at(visit)} {after}"
    if others:
        listed = ", ".join(f"'{histories.assets[histories.asset[v]]}' (row {histories.row[v]})" for v in others[:20])
        cause += f". So are those of {len(others):,} more: {listed}{', ...' * (len(others) > 20)}"
    remedy = (
        "Correct the row or record the repair that was done; or let the study allow it, with wider reading `errors`"
    )
    remedy += ", another way out of the state (`to`) or a shorter `step`"
    if is_first:
        remedy = "Correct the row, or allow that state at the start (`initial: fit`), or check `began`"
    return InputError(cause, remedy, histories.file, row=int(histories.row[visit]))
