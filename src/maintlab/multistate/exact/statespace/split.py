"""A model as independent parts, and the sums and products that give its series from theirs.

Given the `once` contexts that several groups feel, the groups are independent. So each series is a mixture, over those
contexts, of sums (costs, states) or of products (what observers see) of the parts' series.
"""

import operator
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from maintlab.multistate.exact import limits
from maintlab.multistate.exact.statespace.groups import Grouping, cost_key, find_groups, restrict
from maintlab.multistate.exact.statespace.observers import Diagram, diagram_of
from maintlab.multistate.exact.statespace.situations import Pairs, Situations
from maintlab.multistate.exact.statespace.tape import Tape
from maintlab.multistate.model import asset as m
from maintlab.multistate.model.conditions import ALWAYS, NEVER, Condition, Situation, matches
from maintlab.multistate.model.series import COST_NEXT, COST_NOW, DOWN, series_names

MAX_MIXTURE = 256


@dataclass(eq=False)
class Part:
    model: m.Model
    outputs: dict[str, None] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Split:
    """The tape's inputs are slots and (part, raw series); `results` gives each raw series its place on the tape.
    "reliability" is among them only if the asset is down exactly when one of its parts is.

    `crossing` names the results that multiply series of different parts. `mixed` says that contexts are shared."""

    parts: list[Part]
    tape: Tape
    results: dict[str, int]
    crossing: frozenset[str]
    mixed: bool


def down_cases(model: m.Model) -> m.Cases[bool]:
    return m.Cases(((model.down, True), (ALWAYS, False)))


def shared_contexts(model: m.Model) -> tuple[list[str], Grouping]:
    lasting: list[str] = []
    for name, context in model.contexts.items():
        if not context.each_step and context.values.names() <= set(lasting):
            lasting.append(name)
    grouping = find_groups(model, lasting)
    felt = [grouping.needs(group) for group in grouping.groups]
    for name in reversed(lasting):
        felt = [names | model.contexts[name].values.names() if name in names else names for names in felt]
    shared = [name for name in lasting if sum(name in names for names in felt) > 1]
    return shared, find_groups(model, shared)


def split(model: m.Model, outputs: Sequence[str], free: Collection[m.Slot] = ()) -> Split | None:
    """None if the model is one coupled group."""
    shared, grouping = shared_contexts(model)
    if sum(not group.isdisjoint(model.components) for group in grouping.groups) < 2:
        return None
    return _Splitter(model, grouping, outputs, free).run(shared)


class _Splitter:
    def __init__(self, model: m.Model, grouping: Grouping, outputs: Sequence[str], free: Collection[m.Slot]) -> None:
        self.model, self.grouping, self.outputs, self.tape = model, grouping, list(dict.fromkeys(outputs)), Tape()
        self.values = [self.tape.input(slot) if slot in free else value for slot, value in enumerate(model.values)]
        self.groups = [*grouping.groups, grouping.common]
        self.parts: list[Part] = []
        self.index: dict[Any, int] = {}
        self.crossing: set[str] = set()
        self.in_series = True

    def run(self, shared: list[str]) -> Split:
        totals: dict[str, Any] = defaultdict(float)
        mixture = Situations(self.model, self.values).draw_contexts(shared, {}, {})
        limits.check_size(len(mixture), MAX_MIXTURE, "combinations of shared contexts", self.model.file)
        for known, weight in mixture:
            for name, value in self._terms(known):
                totals[name] += weight * value
        names = [*self.outputs, "reliability"] if self.in_series else self.outputs
        results = {name: self.tape.index_of(totals[name]) for name in names}
        return Split(self.parts, self.tape, results, frozenset(self.crossing), bool(shared))

    def _part(self, group: int, known: Situation, down: Condition = NEVER) -> int:
        """The part for a group, in which the shared contexts that it feels are certain."""
        felt = self.grouping.needs(self.groups[group])
        key = (group, *(item for item in known.items() if item[0] in felt), down)
        if key not in self.index:
            self.index[key] = len(self.parts)
            self.parts.append(Part(restrict(self.model, self.grouping, self.groups[group], known, down)))
        return self.index[key]

    def _series(self, part: int, name: str) -> Any:
        self.parts[part].outputs[name] = None
        return self.tape.input((part, name))

    def _chance(self, known: Situation, group: int, view: Pairs) -> Any:
        """The probability of a view, which the part gives as one more indicator."""
        index = self._part(group, known)
        part, name = self.parts[index], f"{m.HIDDEN}{view}"
        indicator = m.Indicator(m.Cases(((matches(dict(view)), m.ONE), (ALWAYS, m.ZERO))))
        part.model = replace(part.model, indicators={**part.model.indicators, name: indicator})
        return self._series(index, f"indicator.{name}")

    def _diagram(self, known: Situation, names: Sequence[str], *cases: m.Cases[Any]) -> Diagram:
        diagram = diagram_of(self.model, cases, self.groups, self.grouping.observers, known, self.values)
        self.crossing.update(names if len(diagram.layers) > 1 else ())
        return diagram

    def _terms(self, known: Situation) -> list[tuple[str, Any]]:
        wanted, terms, chance = set(self.outputs), [], partial(self._chance, known)
        for group, members in enumerate(self.groups):
            part = self._part(group, known)
            model = self.parts[part].model
            billed = {name: action for name, action in model.actions.items() if cost_key(name) in members}
            own = {*series_names(replace(model, actions=billed, indicators={})), COST_NOW, COST_NEXT} - {"availability"}
            terms += [(name, self._series(part, name)) for name in self.outputs if name in own]
        for name, indicator in self.model.indicators.items():
            priced = any(slot != m.ZERO for slot in indicator.cost.results())
            costs = [series for series in (f"cost.indicator.{name}", COST_NOW) if series in wanted and priced]
            if costs or f"indicator.{name}" in wanted:
                diagram = self._diagram(known, [f"indicator.{name}", *costs], indicator.value, indicator.cost)
                terms.append((f"indicator.{name}", diagram.expectation(chance, lambda value, _: self.values[value])))
                cost = diagram.expectation(chance, lambda value, price: self.values[value] * self.values[price])
                terms += [(series, cost) for series in costs]
        diagram = self._diagram(known, ["availability", DOWN], down_cases(self.model))
        for name, holds in (("availability", operator.not_), (DOWN, operator.truth)):
            if name in wanted:
                terms.append((name, diagram.expectation(chance, lambda down, holds=holds: float(holds(down)))))
        culprits = diagram.culprits()
        self.in_series &= culprits is not None
        reliability: Any = 1.0
        for group, down in (culprits or {}).items():
            if down != NEVER:
                reliability *= self.tape.input((self._part(group, known, down), "reliability"))
        return [*terms, ("reliability", reliability)]
