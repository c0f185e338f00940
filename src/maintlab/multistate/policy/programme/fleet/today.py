"""What the records say of each asset at step 1 of a programme."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.rounding import about
from maintlab.multistate.forecasting.today import (
    LONG_UNSEEN,
    NEVER_INSPECTED,
    RETIRED,
    last_reading,
    moment_of,
    statuses,
    steps_now,
)
from maintlab.multistate.inference.beliefs import Cell, beliefs_of
from maintlab.multistate.inference.contradictions import listed, screen
from maintlab.multistate.model.asset import Model
from maintlab.multistate.records.histories import Histories

_ASSETS_PER_BATCH, _NEGLIGIBLE = 20_000, 1e-12


@dataclass(frozen=True, eq=False)
class Today:
    """By asset: `belief` is a sparse matrix over `cells`; `readings` holds each inspection's latest code if no work has
    answered it, else -1; `done` is the option that is on record for this very step, or 0. `guessed` marks those that
    lack a size. `apart` names the assets that are left out, with the reason. `year` is of the calendar, or 1."""

    names: np.ndarray
    cells: list[Cell]
    belief: Any
    attributes: Mapping[str, np.ndarray]
    age: np.ndarray
    contexts: Mapping[str, np.ndarray]
    readings: Mapping[str, np.ndarray]
    done: np.ndarray
    guessed: np.ndarray
    apart: Mapping[str, str]
    moment: str
    year: int
    warnings: tuple[str, ...]
    notices: tuple[str, ...]


def today_of(model: Model, histories: Histories, weight: str | None, as_of: Any = None) -> Today:
    status, (now, moment) = statuses(model, histories), steps_now(histories, as_of)
    kept, notices = (status != RETIRED) & (status != LONG_UNSEEN), list(histories.notices)
    names, year = np.array(histories.assets, dtype=object), _calendar_year(histories, moment_of(histories, as_of))
    if not kept.any():
        raise histories.layout.file_place.error(
            "no asset is in service", "Check the column that says when each retired"
        )
    warnings = _status_warnings(names, status)
    apart = dict(zip(names[~kept], status[~kept], strict=True))
    histories, now, names = screen(model, histories.select(kept)).histories, now[kept], names[kept]
    notices += histories.notices
    guessed, sizes = _check_sizes(model, histories, weight)
    cells, belief, attributes, age = _beliefs(model, histories, now)
    work, done = histories.work[histories.work[:, 1] >= now[histories.work[:, 0]]], np.zeros(len(now), dtype=np.int64)
    np.maximum.at(done, work[:, 0], work[:, 2] + 1)
    if done.any():
        notices.append(
            f"Work on record at the latest time, on {(done > 0).sum():,} assets, counts as done and paid for."
        )
    contexts = {name: codes[histories.last_visit] for name, codes in histories.contexts.items()}
    return Today(
        names, cells, belief, attributes, age, contexts, _unanswered(histories), done, guessed, apart, moment, year,
        (*warnings, *sizes), tuple(dict.fromkeys(notices)),
    )  # fmt: skip


def quoted(names: Any) -> str:
    return listed([f"'{name}'" for name in names])


def _status_warnings(names: np.ndarray, status: np.ndarray) -> list[str]:
    texts = {
        LONG_UNSEEN: "Left out, as they have gone long without a reading and may be out of service",
        NEVER_INSPECTED: "Never inspected, and so planned for on the fleet's general wear alone",
    }
    return [f"{text}: {quoted(names[status == kind])}." for kind, text in texts.items() if (status == kind).any()]


def _calendar_year(histories: Histories, now: float | None) -> int:
    if now is not None and histories.dates:
        return int(histories.written(np.array([now]))[0].year)
    return int(now) if now and str(histories.layout.unit).startswith("year") and 1500 < now < 2500 else 1


def _check_sizes(model: Model, histories: Histories, weight: str | None) -> tuple[np.ndarray, list[str]]:
    """Refuse a negative size. Give the assets that lack one, and warnings about those and about sizes of 0."""
    names, latest = np.array(histories.assets, dtype=object), histories.latest_attributes
    sizes = {name for terms in model.cost_terms.values() for name in terms} | {weight}
    priced = {n for a in model.actions.values() for slot in a.cost.results() for n in model.cost_terms.get(slot, ())}
    guessed, warnings = np.zeros(len(names), dtype=bool), []
    for name, attribute in model.attributes.items():
        if name not in sizes:
            continue
        values, column = latest[name], attribute.column
        if (negative := values < 0).any():
            row = int(histories.row[histories.last_visit][negative][0])
            cause = f"Column '{column}' is below 0 for {quoted(names[negative])}, and it is used as a size"
            remedy = "Correct it, or leave the cell empty to use the typical value"
            raise InputError(cause, remedy, histories.file, row=None if histories.layout.register else row or None)
        if (missing := np.isnan(values)).any():
            guessed |= missing
            typical = about(attribute.typical)
            warnings.append(
                f"Column '{column}' is empty for {quoted(names[missing])}: costs use the typical {typical}."
            )
        if name in priced and (values == 0).any():
            warnings.append(f"Column '{column}' is 0 for {quoted(names[values == 0])}, which makes their work cheap.")
    return guessed, warnings


def _beliefs(
    model: Model, histories: Histories, now: np.ndarray
) -> tuple[list[Cell], Any, dict[str, np.ndarray], np.ndarray]:
    from scipy.sparse import csr_array, vstack

    cells: dict[Cell, int] = {}
    batches, pieces, attributes, ages = np.arange(len(now)) // _ASSETS_PER_BATCH, [], [], []
    for chosen in (batches == batch for batch in range(batches[-1] + 1)):
        beliefs = beliefs_of(model, histories.select(chosen), now[chosen])
        joint = beliefs.joint()
        mass = joint.shares * (joint.shares > _NEGLIGIBLE)
        used, columns = np.unique(mass.indices, return_inverse=True)
        index = np.array([cells.setdefault(joint.cells[cell], len(cells)) for cell in used], dtype=np.int32)
        pieces.append((mass.data, index[columns], mass.indptr))
        attributes.append(beliefs.attributes)
        ages.append(beliefs.age)
    belief = vstack([csr_array(piece, (len(piece[2]) - 1, len(cells))) for piece in pieces], "csr")
    joined = {name: np.concatenate([each[name] for each in attributes]) for name in model.attributes}
    return list(cells), belief, joined, np.concatenate(ages)


def _unanswered(histories: Histories) -> dict[str, np.ndarray]:
    worked = np.zeros(len(histories.assets), dtype=np.int64)
    np.maximum.at(worked, histories.work[:, 0], histories.work[:, 1])
    found = {}
    for name, codes in histories.readings.items():
        visit = last_reading(histories, codes)
        latest = np.where((visit >= 0) & (histories.step[visit] > worked), codes[visit], -1)
        if name in histories.one_of:
            # Of a reading that was one of several labels, the worst counts.
            latest = np.array([*map(max, histories.one_of[name]), -1])[latest]
        found[name] = latest
    return found
