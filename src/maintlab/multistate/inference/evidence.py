"""Histories as sequences of kinds of step, for each independent part of a model.

Given the recorded actions, schedules and rules play no part, so components that only a policy couples fall apart.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from maintlab.multistate.exact.statespace.groups import find_groups, restrict
from maintlab.multistate.exact.statespace.observers import diagram_of
from maintlab.multistate.exact.statespace.situations import Pairs, Start, Step, read_during_step, read_on_arrival
from maintlab.multistate.exact.statespace.split import down_cases
from maintlab.multistate.model import asset as m
from maintlab.multistate.model import calendar
from maintlab.multistate.model.conditions import ALWAYS, NEVER, all_of, any_of, has
from maintlab.multistate.records.histories import Histories
from maintlab.multistate.study.checks import can_occur


@dataclass(frozen=True, eq=False)
class Evidence:
    """Asset i starts from starts[start_of[i]] and takes the steps kinds[bounds[i]:bounds[i + 1]]."""

    model: m.Model
    weighed: frozenset[str]
    starts: tuple[Start, ...]
    start_of: np.ndarray
    steps: tuple[Step, ...]
    kinds: np.ndarray
    bounds: np.ndarray

    @property
    def longest(self) -> int:
        return int(np.diff(self.bounds).max())

    def batches(self, steps: int, assets: int = 1 << 30) -> Iterator[slice]:
        """The assets in runs of at most about this many steps and this many assets."""
        low = 0
        while low < len(self.start_of):
            high = int(np.searchsorted(self.bounds, self.bounds[low] + steps, side="right")) - 1
            high = max(min(high, low + assets), low + 1)
            yield slice(low, high)
            low = high


def weighed_contexts(model: m.Model, histories: Histories) -> frozenset[str]:
    """The recorded contexts whose probability counts: it is fitted, or it tells of a context that is not recorded."""

    def settles(parent: str, child: m.Context) -> bool:
        if parent in model.calendar:
            return True
        recorded = parent in histories.contexts and histories.contexts[parent].min() >= 0
        return recorded and (child.each_step or not model.contexts[parent].each_step)

    return frozenset(
        name
        for name, context in model.contexts.items()
        if name in histories.contexts
        and (
            any(model.numbers[slot].fit for outcome in context.values.results() for slot in outcome.slots)
            or not all(settles(parent, context) for parent in context.values.names())
        )
    )


def parts_of(model: m.Model, histories: Histories, *, with_down: bool = False) -> list[m.Model]:
    """Independent parts, without policy or costs. With `with_down`, the asset is down exactly when some part is."""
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
    given = {
        name for name in lasting - weighed_contexts(model, histories) if histories.contexts.get(name, _NONE).min() >= 0
    }
    # `down` may read contexts too; then they stay with the groups that feel them.
    grouping = find_groups(bare, given - bare.ancestors(bare.down.names()))
    if sum(not group.isdisjoint(model.components) for group in grouping.groups) < 2:
        return [bare]
    groups = [*grouping.groups, grouping.common]
    downs = diagram_of(bare, [down_cases(bare)], groups, grouping.observers, {}, model.values).culprits()
    if downs is None:
        return [bare]
    parts = [replace(restrict(bare, grouping, group), down=downs.get(i, NEVER)) for i, group in enumerate(groups)]
    recorded = {*model.components, *histories.readings, *weighed_contexts(model, histories)}
    return [part for part, group in zip(parts, groups, strict=True) if part.down != NEVER or group & recorded]


_NONE = np.array([-1])


def evidence_of(whole: m.Model, model: m.Model, histories: Histories, lengths: np.ndarray) -> Evidence:
    """The evidence on `model`, a part of `whole`. Each asset takes `lengths` steps, at least as far as its records."""
    bounds = np.append(0, np.cumsum(lengths))
    at_visit = bounds[histories.asset] + histories.step - 1
    early, late = read_during_step(model, histories.contexts), read_on_arrival(model)

    def spread(values: np.ndarray, where: np.ndarray, onto: np.ndarray | None = None) -> np.ndarray:
        dense = np.full(bounds[-1], -1, dtype=np.int16) if onto is None else onto
        dense[where[values >= 0]] = values[values >= 0]
        return dense

    # Each column holds, for every step of every asset, an index in some labels, or -1.
    columns: dict[tuple[str, Any], np.ndarray] = {}
    opening: dict[tuple[str, Any], np.ndarray] = {}
    for name in [*model.calendar, *(name for name in model.contexts if name in histories.contexts)]:
        recorded = histories.contexts.get(name, _NONE[:0])
        if name in model.contexts and not model.contexts[name].each_step:
            opening["known", name] = recorded[histories.last_visit]
            continue
        regular, after_last = None, -1
        if name in model.calendar:
            cycle = calendar.codes(model.calendar[name], int(lengths.max()) + 1).astype(np.int16)
            regular, after_last = cycle[np.arange(bounds[-1]) - np.repeat(bounds[:-1], lengths)], cycle[lengths]
        dense = spread(recorded, at_visit[: len(recorded)], regular)
        if name in late:
            opening["known", name], columns["known_next", name] = dense[bounds[:-1]], np.roll(dense, -1)
            columns["known_next", name][bounds[1:] - 1] = after_last
        if name in early and (name in model.calendar or name not in late):
            columns["known", name] = dense
    for name in model.inspections.keys() & histories.readings.keys():
        columns["readings", name] = spread(histories.readings[name], at_visit)
    for index, name in enumerate(whole.actions):
        work = histories.work[histories.work[:, 2] == index]
        if len(work) and name in model.actions and model.actions[name].sets:
            columns["actions", name] = spread(np.zeros(len(work), np.int16), bounds[work[:, 0]] + work[:, 1] - 1)
    for entered, visits in dated_entries(whole, histories).items():
        if all(name in model.components for name, _ in entered):
            columns["enters", entered] = spread(np.zeros(visits.sum(), np.int16), at_visit[visits] - 1)

    def step(found: Mapping[str, list[tuple[Any, int]]]) -> Step:
        known, ahead, readings = (labelled(found[key]) for key in ("known", "known_next", "readings"))
        actions, enters = (tuple(name for name, _ in found[key]) for key in ("actions", "enters"))
        return Step(known, ahead, readings, actions, ALWAYS, enters)

    def labelled(codes: Sequence[tuple[str, int]]) -> Pairs:
        return tuple(sorted((name, whole.labels[name][code]) for name, code in codes))

    steps, kinds = _distinct(columns, int(bounds[-1]), step)
    met = histories.layout.began is None
    starts, start_of = _distinct(opening, len(lengths), lambda found: Start(labelled(found["known"]), met))
    return Evidence(model, weighed_contexts(whole, histories), starts, start_of, steps, kinds, bounds)


def _distinct(
    columns: Mapping[tuple[str, Any], np.ndarray], count: int, describe: Callable[[Any], Any]
) -> tuple[tuple[Any, ...], np.ndarray]:
    """A description of each distinct row of the columns, and the index of each row's."""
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
    described = []
    for row in example:
        found: dict[str, list[Any]] = {key: [] for key in ("known", "known_next", "readings", "actions", "enters")}
        for (role, name), column in columns.items():
            found[role] += [(name, int(column[row]))] if column[row] >= 0 else []
        described.append(describe(found))
    return tuple(described), codes


def telling_readings(model: m.Model, histories: Histories) -> dict[Pairs, dict[str, list[int]]]:
    """For the states of `entered_on_record`: the readings of each inspection that show one of them."""
    pairs = tuple((name, state) for name, states in histories.layout.entered.items() for state in states)
    telling: dict[Pairs, dict[str, list[int]]] = {}
    for name in histories.readings if pairs else ():
        for code, label in enumerate(model.labels[name][:-1]):

            def shows(states: Pairs, name: str = name, label: str = label) -> bool:
                elsewhere = any_of(*(has(*pair) for pair in states)).opposite()
                return not can_occur(model, all_of(has(name, label), elsewhere))

            shown: list[Pairs] = [(pair,) for pair in pairs if shows((pair,))] or [pairs] * shows(pairs)
            for states in shown if can_occur(model, has(name, label)) else ():
                telling.setdefault(states, {}).setdefault(name, []).append(code)
    for pair in pairs:
        # A reading that can be wrong is taken at its word only where there is no sure one.
        readers = [name for name in histories.readings if model.signals[name].reads == pair[0]]
        if readers and (pair,) not in telling:
            telling[pair,] = {name: [model.labels[name].index(pair[1])] for name in readers}
        if not any(pair in states for states in telling):
            cause = f"no recorded reading shows that {pair[0]} is {pair[1]}"
            raise histories.layout.place.error(cause, "Remove it from `entered_on_record`, or record such a reading")
    return telling


def dated_entries(model: m.Model, histories: Histories) -> dict[Pairs, np.ndarray]:
    """For each set of states, the visits that date an entry: the first to show each stay there, after step 1."""
    dated, moment = {}, histories.asset.astype(np.int64) << 32 | histories.step
    for states, readings in telling_readings(model, histories).items():
        shown = np.any([np.isin(histories.readings[name], codes) for name, codes in readings.items()], axis=0)
        denied = [np.isin(codes, _denials(model, name, states, readings)) for name, codes in histories.readings.items()]
        looked = np.flatnonzero(np.any([shown, *denied], axis=0))
        clearing = [index for index, action in enumerate(model.actions.values()) if _clears(action, states)]
        work = histories.work[np.isin(histories.work[:, 2], clearing)]
        cleared = np.searchsorted(np.sort(work[:, 0] << 32 | work[:, 1]), moment[looked])
        goes_on = shown[looked[:-1]] & (np.diff(histories.asset[looked]) == 0) & (np.diff(cleared) == 0)
        dated[states] = shown & (histories.step > 1)
        dated[states][looked[1:][goes_on]] = False
    return dated


def _denials(model: m.Model, name: str, states: Pairs, showing: Collection[str]) -> list[int]:
    """The readings of an inspection that end a stay in these states. A detector that can miss it ends none."""
    labels, inside = model.labels[name][:-1], any_of(*(has(*pair) for pair in states))
    at_its_word = name in showing and model.signals[name].reads in dict(states)
    return [
        i for i, label in enumerate(labels) if at_its_word or not can_occur(model, all_of(has(name, label), inside))
    ]


def _clears(action: m.Action, states: Pairs) -> bool:
    """Whether the action surely takes the asset out of these states."""
    for name, state in states:
        effect = action.sets.get(name, m.always(m.Outcome(rest=m.SAME)))
        for condition, outcome in effect.branches:
            left = condition.given({name: state})
            if left != NEVER and not {m.SAME, state}.isdisjoint(outcome.support):
                return False
            if left == ALWAYS:
                break
    return True
