"""Histories as sequences of kinds of step, for each independent part of a model.

Given the recorded actions, schedules and rules play no part, so components that only a policy couples fall apart.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from maintlab.multistate.exact.statespace.groups import find_groups, restrict
from maintlab.multistate.exact.statespace.observers import diagram_of
from maintlab.multistate.exact.statespace.situations import OR, Pairs, Start, Step, read_during_step, read_on_arrival
from maintlab.multistate.exact.statespace.split import down_cases
from maintlab.multistate.inference.entries import dated_entries
from maintlab.multistate.inference.ratios.exposure import Exposure, exposure_of
from maintlab.multistate.model import asset as m
from maintlab.multistate.model import calendar
from maintlab.multistate.model.conditions import ALWAYS, NEVER
from maintlab.multistate.model.covariates import unrecorded_action, with_unrecorded_work
from maintlab.multistate.records.histories import Histories

# By role in a `Step` and by name: for every step of every asset, an index in some labels, or -1.
Columns = dict[tuple[str, Any], np.ndarray]
Row = dict[str, dict[Any, int]]


@dataclass(frozen=True, eq=False)
class Evidence:
    """Asset i starts from starts[start_of[i]] and takes the steps kinds[bounds[i]:bounds[i + 1]]. `at_visit` gives
    the place in `kinds` of each visit. `exposure` is None if all assets wear alike at all times."""

    model: m.Model
    weighed: frozenset[str]
    starts: tuple[Start, ...]
    start_of: np.ndarray
    steps: tuple[Step, ...]
    kinds: np.ndarray
    bounds: np.ndarray
    at_visit: np.ndarray
    exposure: Exposure | None = None

    @property
    def longest(self) -> int:
        return int(np.diff(self.bounds).max())

    def asset_at(self, steps: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.bounds, steps, side="right") - 1


def weighed_contexts(model: m.Model, histories: Histories) -> frozenset[str]:
    """The recorded contexts whose probability counts: it is fitted, or it tells of a context that is not recorded."""

    def settles(parent: str, child: m.Context) -> bool:
        return parent in model.calendar or (
            _always_recorded(parent, histories) and (child.each_step or not model.contexts[parent].each_step)
        )

    return frozenset(
        name
        for name, context in model.contexts.items()
        if name in histories.contexts
        and (
            any(model.numbers[slot].fit for outcome in context.values.results() for slot in outcome.slots)
            or not all(settles(parent, context) for parent in context.values.names())
        )
    )


def parts_of(
    model: m.Model, histories: Histories, *, with_down: bool = False, with_unseen: bool = False
) -> list[m.Model]:
    """Independent parts, without policy or costs. With `with_down`, the asset is down exactly when some part is.

    Unrecorded work is an action of each part, which the evidence does wherever no recorded work takes its place.
    Parts with no component, of which nothing is recorded, are left out unless `with_unseen`.
    """
    model, with_down = with_unrecorded_work(model, ordered=False), with_down or histories.layout.survivors
    free, unseen = m.always(m.ZERO), m.Signal(m.always(m.Outcome(rest=m.SKIPPED)), True)
    signals = {
        name: unseen if signal.is_inspection and name not in histories.readings else replace(signal, cost=free)
        for name, signal in model.signals.items()
    }
    actions = {name: replace(action, cost=free) for name, action in model.actions.items()}
    bare = replace(
        model, signals=signals, actions=actions, rules=(), indicators={}, down=model.down if with_down else NEVER
    )
    lasting = {name for name, context in model.contexts.items() if not context.each_step}
    given = {name for name in lasting - weighed_contexts(model, histories) if _always_recorded(name, histories)}
    # `down` may read contexts too; then they stay with the groups that feel them.
    grouping = find_groups(bare, given - bare.ancestors(bare.down.names()))
    if sum(not group.isdisjoint(model.components) for group in grouping.groups) < 2:
        return [bare]
    groups = [*grouping.groups, grouping.common]
    downs = diagram_of(bare, [down_cases(bare)], groups, grouping.observers, {}, model.values).culprits()
    if downs is None:
        return [bare]
    parts = [replace(restrict(bare, grouping, group), down=downs.get(i, NEVER)) for i, group in enumerate(groups)]
    recorded = {
        *model.components,
        *histories.readings,
        *weighed_contexts(model, histories),
        *(lasting if with_unseen else ()),
    }
    return [part for part, group in zip(parts, groups, strict=True) if part.down != NEVER or group & recorded]


def _always_recorded(name: str, histories: Histories) -> bool:
    return name in histories.contexts and histories.contexts[name].min() >= 0


def evidence_of(whole: m.Model, model: m.Model, histories: Histories, lengths: np.ndarray) -> Evidence:
    """The evidence on `model`, a part of `whole`. Each asset takes `lengths` steps, at least as far as its records."""
    bounds = np.append(0, np.cumsum(lengths))
    at_visit = bounds[histories.asset] + histories.step - 1
    opening, columns = _context_columns(model, histories, bounds, at_visit)
    for name in sorted(model.inspections.keys() & histories.readings.keys()):
        columns["readings", name] = _spread(histories.readings[name], at_visit, bounds[-1])
    for index, name in enumerate(whole.actions):
        work = histories.work[histories.work[:, 2] == index]
        if len(work) and name in model.actions and model.actions[name].sets:
            columns["actions", name] = _spread(0, bounds[work[:, 0]] + work[:, 1] - 1, bounds[-1])
    for entered, visits in dated_entries(whole, histories).items():
        if all(name in model.components for name, _ in entered):
            columns["enters", entered] = _spread(0, at_visit[visits] - 1, bounds[-1])
    if histories.layout.first_exact:
        read = np.flatnonzero(np.any([codes >= 0 for codes in histories.readings.values()], axis=0))
        firsts = read[np.diff(histories.asset[read], prepend=-1) != 0]
        columns["exact", ""] = _spread(0, at_visit[firsts], bounds[-1])
    if histories.layout.survivors and model.down != NEVER:
        entry = np.repeat(at_visit[np.diff(histories.asset, prepend=-1) != 0], lengths)
        columns["up", ""] = _spread(0, np.flatnonzero(np.arange(bounds[-1]) <= entry), bounds[-1])

    def labelled(codes: Mapping[str, int]) -> Pairs:
        return tuple(sorted((name, OR.join(labels_of(whole, histories, name, code))) for name, code in codes.items()))

    def step(row: Row) -> Step:
        known, ahead, readings = (labelled(row[role]) for role in ("known", "known_next", "readings"))
        require, exact = model.down.opposite() if row["up"] else ALWAYS, tuple(row["readings"]) if row["exact"] else ()
        return Step(
            known, ahead, readings, with_unrecorded(model, row["actions"]), require, tuple(row["enters"]), exact
        )

    (rows, kinds), (first_rows, start_of) = (
        distinct_rows(columns, int(bounds[-1])),
        distinct_rows(opening, len(lengths)),
    )
    starts = tuple(Start(labelled(row["known"]), histories.layout.began is None) for row in first_rows)
    weighed, exposure = weighed_contexts(whole, histories), exposure_of(whole, model, histories, bounds)
    return Evidence(model, weighed, starts, start_of, tuple(map(step, rows)), kinds, bounds, at_visit, exposure)


def labels_of(model: m.Model, histories: Histories, name: str, code: int) -> list[str]:
    """The label that a recorded code stands for; several, for a reading that was one of them."""
    return [
        model.labels[name][index] for index in (histories.one_of[name][code] if name in histories.one_of else [code])
    ]


def with_unrecorded(part: m.Model, done: Collection[str]) -> tuple[str, ...]:
    """These actions, and the unrecorded work on each component that none of them sets."""
    touched = {name for action in done for name in part.actions[action].sets}
    hidden = (unrecorded_action(name) for name in part.components if name not in touched)
    return (*done, *(action for action in hidden if action in part.actions))


def at_entry(model: m.Model, histories: Histories) -> Histories:
    """The histories up to each asset's first record, with nothing read: their chance is that of being on the list."""
    first, weighed = np.diff(histories.asset, prepend=-1) != 0, weighed_contexts(model, histories)
    given = [name for name in histories.contexts if name not in weighed]
    given += [parent for name in given if name in model.contexts for parent in model.contexts[name].values.names()]
    return replace(
        histories,
        **{name: getattr(histories, name)[first] for name in ("asset", "step", "time", "row")},
        readings={name: np.full(first.sum(), -1, dtype=np.int16) for name in histories.readings},
        contexts={name: codes[first] for name, codes in histories.contexts.items() if name in given},
        attributes={name: values[first] for name, values in histories.attributes.items()},
        work=histories.work[histories.work[:, 1] < histories.step[first][histories.work[:, 0]]],
    )


def _spread(codes: Any, steps: np.ndarray, count: int) -> np.ndarray:
    column = np.full(count, -1, dtype=np.int16)
    column[steps] = codes
    return column


def _context_columns(
    model: m.Model, histories: Histories, bounds: np.ndarray, at_visit: np.ndarray
) -> tuple[Columns, Columns]:
    """What is known of the calendar and the contexts: at each asset's start, and at each step."""
    early, late, lengths = read_during_step(model, histories.contexts), read_on_arrival(model), np.diff(bounds)
    opening: Columns = {}
    columns: Columns = {}
    for name in [*model.calendar, *(name for name in model.contexts if name in histories.contexts)]:
        if name in model.contexts and not model.contexts[name].each_step:
            codes, first = histories.contexts[name], np.diff(histories.asset, prepend=-1) != 0
            opening["known", name] = codes[first]
            if (changed := np.flatnonzero(~first & (np.diff(codes, prepend=-1) != 0))).size:
                columns["known_next", name] = _spread(codes[changed], at_visit[changed] - 1, bounds[-1])
            continue
        dense, after_last = _spread(histories.contexts.get(name, -1), at_visit, bounds[-1]), np.array(-1)
        if name in model.calendar:
            cycle = calendar.codes(model.calendar[name], int(lengths.max()) + 1).astype(np.int16)
            regular = cycle[np.arange(bounds[-1]) - np.repeat(bounds[:-1], lengths)]
            dense, after_last = np.where(dense < 0, regular, dense), cycle[lengths]
        if name in late:
            opening["known", name], columns["known_next", name] = dense[bounds[:-1]], np.roll(dense, -1)
            columns["known_next", name][bounds[1:] - 1] = after_last
        if name in early and (name in model.calendar or name not in late):
            columns["known", name] = dense
    return opening, columns


def distinct_rows(columns: Columns, count: int) -> tuple[list[Row], np.ndarray]:
    """The distinct rows of the columns, and the index of each row among them."""
    codes, span = np.zeros(count, dtype=np.int64), 1
    for _, column in sorted(columns.items(), key=lambda item: repr(item[0])):
        if span > 1 << 40:
            codes, span = pd.factorize(codes)[0], count
        codes *= int(column.max()) + 2
        codes += column + 1
        span *= int(column.max()) + 2
    codes = pd.factorize(codes, sort=True, size_hint=1024)[0].astype(np.int32)
    example = np.empty(codes.max() + 1, dtype=np.int64)
    example[codes] = np.arange(count)
    rows: list[Row] = [defaultdict(dict) for _ in example]
    for (role, name), column in columns.items():
        for index in np.flatnonzero(column[example] >= 0):
            rows[index][role][name] = int(column[example[index]])
    return rows, codes
