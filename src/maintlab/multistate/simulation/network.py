"""Compiles a lowered model to the kernel's arrays. Their size is that of the study, not of its joint states."""

import hashlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from maintlab.core.errors import InputError
from maintlab.multistate.model import asset as m
from maintlab.multistate.model import calendar
from maintlab.multistate.model.conditions import ALWAYS, NEVER, Condition, Is
from maintlab.multistate.simulation import kernel as k
from maintlab.multistate.simulation import layout
from maintlab.multistate.simulation.hazards import HazardTables
from maintlab.multistate.simulation.meters import EVER_DOWN, NO, YES, Amounts, actions_done, meters_of, whether
from maintlab.multistate.simulation.own_ratios import ALL_ALIKE, MET_SPACING, OwnRatios

Row = dict[str, Any]


@dataclass(frozen=True)
class Network:
    """`series` starts with `cost`. `ranges` bounds what each can be at one step, for one asset, and `units` is the most
    that a single event adds to it. `gaps` gives the cases that each GAP branch ends, and `variables` the node and
    labels of each variable."""

    arrays: layout.Arrays
    steps: int
    series: tuple[str, ...]
    ranges: np.ndarray
    units: np.ndarray
    gaps: dict[int, tuple[m.Cases[Any], str]]
    variables: dict[str, tuple[int, tuple[str, ...]]]

    def gap(self, branch: int, nodes: np.ndarray) -> InputError:
        cases, owner = self.gaps[branch]
        found = {name: self.variables[_own(name, owner)] for name in sorted(cases.names())}
        return cases.gap({name: labels[nodes["label"][node]] for name, (node, labels) in found.items()})


def compile_network(
    model: m.Model,
    steps: int,
    series: Iterable[str] = (),
    *,
    logged: Sequence[str] = (),
    log_when: Condition = NEVER,
    in_progress: bool = False,
    own: OwnRatios = ALL_ALIKE,
) -> Network:
    """`logged` variables are written at the steps when `log_when` holds. With `in_progress`, the first stays are met
    at a random point rather than started afresh. Each run may have its `own` hazard ratios."""
    return _Compiler(model, steps, tuple(dict.fromkeys(["cost", *series])), in_progress, own).network(logged, log_when)


def stream_of(*words: object) -> int:
    """A stream is known by its name, so that it stays the same whatever else changes in the study."""
    return int.from_bytes(hashlib.blake2b(repr(words).encode(), digest_size=8).digest(), "little", signed=True)


def _own(name: str, owner: str) -> str:
    return f"{m.HIDDEN}{name} {owner}" if name == m.CAME_FROM else name


class _Compiler:
    def __init__(self, model: m.Model, steps: int, series: tuple[str, ...], in_progress: bool, own: OwnRatios) -> None:
        self.model, self.steps, self.in_progress, self.own = model, steps, in_progress, own
        self.series = {name: index for index, name in enumerate(series)}
        self.ranges, self.units = np.zeros((len(series), 2)), np.zeros(len(series))
        self.hazards = HazardTables(steps, model.file)
        self.nodes: list[Row] = []
        self.branches: list[Row] = []
        self.choices: list[Row] = []
        self.parts: list[Row] = []
        self.states: list[Row] = []
        self.exits: list[Row] = []
        self.needs: list[int] = []
        self.links: list[list[int]] = []
        self.gates: dict[tuple[int, tuple[int, ...]], int] = {}
        self.gaps: dict[int, tuple[m.Cases[Any], str]] = {}
        self.variables: dict[str, tuple[int, tuple[str, ...]]] = {}

    def network(self, logged: Sequence[str], log_when: Condition) -> Network:
        model = self.model
        # The order of nodes is that of a step. Every component picks its next state before any takes it, and picks its
        # law once all have, so nodes are laid out first and wired afterwards.
        for name in model.calendar:
            self._node(k.CALENDAR, name, calendar.labels_of(model.calendar[name]))
        for name, context in model.contexts.items():
            self._node(k.DRAW if context.each_step else k.ONCE, name, model.labels[name])
        leaves = [self._node(k.LEAVE, ("leave", name), target=i) for i, name in enumerate(model.components)]
        for index, (name, component) in enumerate(model.components.items()):
            self._node(k.ARRIVE, name, component.states, target=index)
        for name in model.signals:
            self._node(k.DRAW, name, model.labels[name])
        for name, context in model.contexts.items():
            self._draws(name, context.values, watch=context.each_step)
        for name, signal in model.signals.items():
            skipped = (signal.when.opposite(), m.Outcome(rest=m.SKIPPED))
            self._draws(name, m.Cases((skipped, *signal.outcome.branches), signal.outcome.place))
        for leave, (name, component) in zip(leaves, model.components.items(), strict=True):
            self._component(name, component, leave)
        self._effects()
        self._meters()
        if log_when != NEVER:
            node = self._node(k.LOG, "log")
            self.nodes[node]["table"] = self._amounts([(log_when, 1.0)], node)
        changes = self._calendar(logged)
        ends = np.cumsum([len(links) for links in self.links])
        gates = np.zeros(len(ends), layout.GATE)
        gates["need"], gates["first"], gates["last"] = self.needs, np.append(0, ends[:-1]), ends
        arrays = layout.Arrays(
            nodes=layout.packed(self.nodes, layout.NODE),
            gates=gates,
            links=np.array([link for links in self.links for link in links], np.int64),
            branches=layout.packed(self.branches, layout.BRANCH),
            choices=layout.packed(self.choices, layout.CHOICE),
            changes=changes,
            parts=layout.packed(self.parts, layout.PART),
            states=layout.packed(self.states, layout.STATE),
            exits=layout.packed(self.exits, layout.EXIT),
            laws=layout.packed(self.hazards.laws, layout.LAW),
            hazards=np.concatenate(self.hazards.tables),
            logged=np.array([self.variables[name][0] for name in logged], np.int64),
            own=self.own,
            renewal=self.variables.get(m.AGE, (k.NONE,))[0],
        )
        return Network(arrays, self.steps, tuple(self.series), self.ranges, self.units, self.gaps, self.variables)

    def _node(self, kind: int, name: Any, labels: tuple[str, ...] = (), **fields: int) -> int:
        """Add a node; with `labels`, it is the variable of this name."""
        gate = len(self.needs) if labels else k.NONE
        if labels:
            self.variables[name] = (len(self.nodes), labels)
            self.needs += [1] * len(labels)
            self.links += [[] for _ in labels]
        self.nodes.append({"kind": kind, "gate": gate, "stream": stream_of(name), **fields})
        return len(self.nodes) - 1

    def _gate(self, condition: Condition, owner: str = "") -> int:
        if isinstance(condition, Is):
            node, labels = self.variables[_own(condition.name, owner)]
            first = self.nodes[node]["gate"]
            need = 1
            inputs = [first + i for i, label in enumerate(labels) if (label in condition.labels) != condition.negated]
        else:
            need, inputs = condition.count, [self._gate(part, owner) for part in condition.parts]
        if need == len(inputs) == 1:
            return inputs[0]
        key = (need, tuple(sorted(inputs)))
        if key not in self.gates:
            self.gates[key] = len(self.needs)
            for gate in inputs:
                self.links[gate].append(len(self.needs))
            self.needs.append(need)
            self.links.append([])
        return self.gates[key]

    def _table(self, rows: Iterable[tuple[Condition, Row]], reader: int | None, owner: str = "") -> int:
        """`reader` is the node to wake when a condition changes."""
        first = len(self.branches)
        for condition, row in [*rows, (ALWAYS, {"result": k.GAP})]:
            gate = self._gate(condition, owner)
            if reader is not None and condition not in (ALWAYS, NEVER) and ~reader not in self.links[gate]:
                self.links[gate].append(~reader)
            self.branches.append({"gate": gate, **row})
        return first

    def _amounts(self, amounts: Amounts, reader: int) -> int:
        return self._table([(when, {"amount": amount}) for when, amount in amounts if when != NEVER], reader)

    def _results(self, cases: m.Cases[Any], result: Callable[[Any], int], reader: int | None, owner: str = "") -> int:
        first = self._table([(when, {"result": result(value)}) for when, value in cases.branches], reader, owner)
        self.gaps[len(self.branches) - 1] = (cases, owner)
        return first

    def _outcomes(self, cases: m.Cases[m.Outcome], labels: Sequence[str], reader: int | None = None) -> int:
        """A label that is not among `labels`, which is `same`, becomes NONE."""

        def choices(outcome: m.Outcome) -> int:
            chances = outcome.chances(self.model.values)
            for place, (label, chance) in enumerate(chances, 1):
                chance = min(chance, 1.0) if len(chances) > 1 else 1.0
                index = labels.index(label) if label in labels else k.NONE
                repeats = -1 / math.log(chance) if chance < 1 else math.inf
                last = place == len(chances)
                self.choices.append({"label": index, "last": last, "chance": chance, "repeats": repeats})
            return len(self.choices) - len(chances)

        possible = tuple(branch for branch in cases.branches if branch[0] != NEVER)
        return self._results(m.Cases(possible, cases.place), choices, reader)

    def _draws(self, name: str, cases: m.Cases[m.Outcome], watch: bool = True) -> None:
        node, labels = self.variables[name]
        self.nodes[node]["table"] = self._outcomes(cases, labels, node if watch else None)

    def _component(self, name: str, component: m.Component, leave: int) -> None:
        ways = [way for wear in component.wear.values() for way in wear.exits]
        origins = ("", *component.states) if any(m.CAME_FROM in way.stay.names() for way in ways) else ()
        stay = self._node(k.STAY, _own(m.CAME_FROM, name), origins, target=len(self.parts))
        self.parts.append({"leave": leave, "arrive": self.variables[name][0], "stay": stay, "states": len(self.states)})
        self.nodes[leave]["table"] = self._outcomes(component.initial, component.states)
        costs = [self.model.values[component.entry_cost.get(state, m.ZERO)] for state in component.states]
        charged = self._counts(f"cost.entries.{name}", costs)
        self._counts("cost", costs)
        for state, cost in zip(component.states, costs, strict=True):
            row = {"first": len(self.exits), "met": k.NONE, "cost": cost, "charged": charged}
            if state in component.wear:
                row |= self._wear(name, component.wear[state], stay)
            self.states.append(row | {"last": len(self.exits), "counted": self._counts(f"entries.{name}.{state}", [1])})

    def _wear(self, name: str, wear: m.Wear, stay: int) -> Row:
        model = self.model
        stresses = [(when, m.stress_of(each, model.values)) for when, each in wear.stress.branches if when != NEVER]
        low, high = self.own.range_of(len(self.states)) if len(self.own.by_run) else (1.0, 1.0)
        least = low * min(stress for _, stress in stresses)
        for way in wear.exits:
            laws = self._results(way.stay, lambda law: self.hazards.of(law.law(model.values), least), None, name)
            to = self._outcomes(way.to, model.components[name].states)
            self.exits.append({"stay": laws, "to": to, "laws": len(way.stay.branches)})
        row: Row = {"stress": self._amounts(stresses, stay)}
        if self.in_progress and not name.startswith(m.HIDDEN):
            fixed = all(n in model.contexts and not model.contexts[n].each_step for n in wear.stress.names() - {m.AGE})
            folded = [stress for _, stress in stresses] if fixed else [1.0]
            if len(self.own.by_run):
                felt = [stress for stress in folded if stress > 0] or [1.0]
                ends = np.log([low * min(felt), high * max(felt)]) / MET_SPACING
                folded = np.exp(MET_SPACING * np.arange(math.floor(ends[0]), math.ceil(ends[1]) + 1)).tolist()
                row |= {"lifelong": fixed, "met_least": math.log(folded[0])}
            row |= {"met": len(self.hazards.laws), "met_stresses": len(folded)}
            for stress, stays in product(folded, product(*(way.stay.results() for way in wear.exits))):
                self.hazards.add_met(stays, model.values, stress)
        return row

    def _effects(self) -> None:
        parts = {name: index for index, name in enumerate(self.model.components)}
        for action, done in actions_done(self.model).items():
            idle = (done.opposite(), m.Outcome(rest=m.SAME))
            for name, cases in self.model.actions[action].sets.items() if done != NEVER else ():
                node = self._node(k.EFFECT, ("sets", action, name), target=parts[name])
                guarded = m.Cases((idle, *cases.branches), cases.place)
                self.nodes[node]["table"] = self._outcomes(guarded, self.model.components[name].states, node)

    def _meters(self) -> None:
        if "reliability" in self.series:
            self._node(k.LATCH, EVER_DOWN, (NO, YES))
            self._draws(EVER_DOWN, whether(self.model.down))
        for meter in meters_of(self.model, self.series):
            amounts = [amount for _, amount in meter.amounts]
            priced = self._counts("cost", amounts) if meter.priced else k.NONE
            node = self._node(k.METER, meter.series, target=self._counts(meter.series, amounts), priced=priced)
            self.nodes[node]["table"] = self._amounts(meter.amounts, node)

    def _counts(self, series: str, amounts: Sequence[float]) -> int:
        """The index of a series, noting that one of these amounts may be added to it at a step."""
        index = self.series.get(series, k.NONE)
        if index != k.NONE:
            self.ranges[index] += min(0, *amounts), max(0, *amounts)
            self.units[index] = max(self.units[index], *map(abs, amounts))
        return index

    def _calendar(self, logged: Sequence[str]) -> np.ndarray:
        """The steps at which each calendar variable changes. One that nothing reads, such as a tick, never does."""
        runs = [np.zeros(0, layout.CHANGE)]
        for name, timing in self.model.calendar.items():
            node, labels = self.variables[name]
            first = self.nodes[node]["gate"]
            is_read = name in logged or any(self.links[first : first + len(labels)])
            is_read = is_read or any(first <= branch["gate"] < first + len(labels) for branch in self.branches)
            codes = calendar.codes(timing, self.steps if is_read else 1)
            steps = np.flatnonzero(np.append(True, codes[1:] != codes[:-1]))
            self.nodes[node]["target"] = sum(map(len, runs))
            runs.append(np.zeros(len(steps) + 1, layout.CHANGE))
            runs[-1]["step"], runs[-1]["label"][:-1] = np.append(steps, k.NEVER), codes[steps]
        return np.concatenate(runs)
