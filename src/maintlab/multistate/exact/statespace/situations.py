"""The first half of a step, which does not depend on ages: what is seen, what is done and what is paid.

Weights may be floats, terms of a tape or symbols; only +, - and * are used on them.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from maintlab.multistate.exact import limits
from maintlab.multistate.model.asset import HIDDEN, SAME, SKIPPED, Model, Stress, is_zero
from maintlab.multistate.model.conditions import ALWAYS, Condition, Situation
from maintlab.multistate.model.series import COST_NOW, DOWN

Pairs = tuple[tuple[str, str], ...]
Weighted = list[tuple[dict[str, str], Any]]
# For each component: the state that an action gives it, or its stress, or None if nothing moves it.
Effects = tuple[str | Stress | None, ...]
# The mass that a step lets through, and the mass that its `require` stops.
MASS, STOPPED = f"{HIDDEN}mass", f"{HIDDEN}stopped"
ANY_READING = f"{HIDDEN}any"
# Joins the labels of a reading that was one of them.
OR = f" {HIDDEN} "


@dataclass(frozen=True)
class Step:
    """What is given about one step. With nothing given but the calendar, the study's own policy runs.

    `known` and `known_next` are calendar variables and contexts, at this step and the next. `readings`, if not None,
    names the inspections carried out and what each reported (or ANY_READING), without error if it is `exact`.
    `actions`, if not None, replaces the rules. Only mass for which `require` holds, and which at the next step enters
    one (component, state) of each member of `enters`, goes on. `known` may also hold earlier readings for the rules
    to act on. The inspections and actions in `past` are neither counted nor paid.
    """

    known: Pairs = ()
    known_next: Pairs = ()
    readings: Pairs | None = None
    actions: tuple[str, ...] | None = None
    require: Condition = ALWAYS
    enters: tuple[Pairs, ...] = ()
    exact: tuple[str, ...] = ()
    past: tuple[str, ...] = ()


class Stays(NamedTuple):
    """A component's state, the case of `stay` that gave the law of each exit, and whether the stay was met."""

    component: str
    state: str
    laws: tuple[int, ...]
    met: bool


@dataclass(frozen=True)
class Start:
    """What is given about step 1. With `met`, the stays then in progress are met at a random point. The
    components in `stays` are in those, whatever their `initial`."""

    known: Pairs = ()
    met: bool = False
    stays: tuple[Stays, ...] = ()


def read_on_arrival(model: Model) -> set[str]:
    """The variables read when a stay begins, which is at the end of the step before."""
    cases = [cases for component in model.components.values() for cases in component.arrival_cases()]
    cases += [context.values for context in model.contexts.values() if not context.each_step]
    return model.ancestors(frozenset().union(*(item.names() for item in cases)))


def read_during_step(model: Model, also: Iterable[str] = ()) -> set[str]:
    """The variables read by inspections, rules, costs, effects, stresses and indicators."""
    readers: list[Any] = [model.down, *(rule.when for rule in model.rules)]
    wears = [wear for component in model.components.values() for wear in component.wear.values()]
    readers += [wear.stress for wear in wears] + [signal.cost for signal in model.signals.values()]
    readers += [cases for action in model.actions.values() for cases in (action.cost, *action.sets.values())]
    readers += [cases for indicator in model.indicators.values() for cases in (indicator.value, indicator.cost)]
    ticks = [wear.tick for wear in wears if wear.tick]
    return model.ancestors(frozenset([*also, *ticks, *model.signals]).union(*(item.names() for item in readers)))


class Situations:
    """Lists what can happen within a step. A known context in `weighed` counts with its probability; others are
    given."""

    def __init__(self, model: Model, values: Sequence[Any], weighed: Collection[str] = ()) -> None:
        self.model, self.values, self.weighed = model, values, weighed
        self._listed = 0
        # A recorded reading shows that its `when` held, unless that rests on inspections, which are then given.
        # It need not have fallen due, which the last label of a schedule's hidden variable stands for.
        self._telling = {
            name: s.when.given({due: model.labels[due][-1] for due in s.when.names() if due.startswith(HIDDEN)})
            for name, s in model.inspections.items()
            if model.ancestors(s.when.names()).isdisjoint(model.inspections)
        }

    def count(self, more: int) -> None:
        self._listed += more
        if self._listed > limits.MAX_MOVES:
            limits.check_size(self._listed, limits.MAX_MOVES, "moves between joint states", self.model.file)

    def draw_contexts(self, names: Iterable[str], situation: Situation, known: Situation) -> Weighted:
        drawn: Weighted = [({**known, **situation}, 1.0)]
        for name in names:
            if name in known and name not in self.weighed:
                continue
            cases = self.model.contexts[name].values
            drawn = [
                ({**before, name: label}, weight * chance)
                for before, weight in drawn
                for label, chance in cases.pick(before).chances(self.values)
                if known.get(name, label) == label
            ]
            self.count(len(drawn))
        return drawn

    def draw_signals(self, drawn: Weighted, readings: Pairs | None = None, exact: Collection[str] = ()) -> Weighted:
        given = None if readings is None else dict(readings)
        for name in self.model.signals:
            drawn = [
                ({**before, name: label}, weight * chance)
                for before, weight in drawn
                for label, chance in self._labels(name, before, given, name in exact)
            ]
            self.count(len(drawn) - 1)
        return drawn

    def _labels(
        self, name: str, situation: Situation, given: Mapping[str, str] | None, exact: bool
    ) -> list[tuple[str, Any]]:
        signal = self.model.signals[name]
        if name in situation:
            return [(situation[name], 1.0)]
        if given is None or not signal.is_inspection:
            due = signal.when.holds(situation)
            return signal.outcome.pick(situation).chances(self.values) if due else [(SKIPPED, 1.0)]
        if name not in given:
            return [(SKIPPED, 1.0)]
        if name in self._telling and not self._telling[name].holds(situation):
            return []
        outcome = next((outcome for when, outcome in signal.outcome.branches if when.holds(situation)), None)
        chances = [] if outcome is None else outcome.chances(self.values)
        chances = [(situation[signal.reads], 1.0)] if exact and signal.reads else chances
        return chances if given[name] == ANY_READING else [pair for pair in chances if pair[0] in given[name].split(OR)]

    def done(self, situation: Situation, step: Step) -> list[str]:
        """The actions carried out, in the order of their declaration."""
        actions = self.model.actions
        if step.actions is not None:
            return [name for name in actions if name in step.actions]
        ordered = {rule.action for rule in self.model.rules if rule.when.holds(situation)}
        dropped = {other for name in ordered for other in actions[name].replaces}
        return [name for name in actions if name in ordered and name not in dropped]

    def payoffs(self, situation: Situation, done: Sequence[str], step: Step) -> Iterator[tuple[str, Any]]:
        """What a situation adds to each raw series, apart from states and entries."""
        model, values = self.model, self.values
        yield DOWN if model.down.holds(situation) else "availability", 1.0
        costs = []
        for name, signal in model.signals.items():
            if signal.is_inspection and name not in step.past:
                yield f"inspection.{name}.{situation[name]}", 1.0
                if signal.when.holds(situation) if step.readings is None else name in dict(step.readings):
                    costs.append((f"cost.inspection.{name}", values[signal.cost.pick(situation)]))
        for name in (name for name in done if name not in step.past):
            yield f"action.{name}", 1.0
            costs.append((f"cost.action.{name}", values[model.actions[name].cost.pick(situation)]))
        for name, indicator in model.indicators.items():
            if not is_zero(value := values[indicator.value.pick(situation)]):
                yield f"indicator.{name}", value
                costs.append((f"cost.indicator.{name}", value * values[indicator.cost.pick(situation)]))
        for series, cost in costs:
            yield from ((series, cost), (COST_NOW, cost))

    def effects(self, situation: Situation, done: Sequence[str]) -> Iterator[tuple[Effects, Any]]:
        each = [self._effects_on(name, situation, done) for name in self.model.components]
        self.count(math.prod(map(len, each)))
        for choice in itertools.product(*each):
            yield tuple(effect for effect, _ in choice), math.prod((chance for _, chance in choice), start=1.0)

    def _effects_on(self, name: str, situation: Situation, done: Sequence[str]) -> list[tuple[Any, Any]]:
        effects: dict[Any, Any] = defaultdict(float)
        untouched: Any = 1.0
        for action in reversed(done):
            cases = self.model.actions[action].sets.get(name)
            if cases is not None and not is_zero(untouched):
                chances = dict(cases.pick(situation).chances(self.values))
                same = chances.pop(SAME, 0.0)
                for state, chance in chances.items():
                    effects[state] += untouched * chance
                untouched = untouched * same
        if not is_zero(untouched):
            wear = self.model.components[name].wear.get(situation[name])
            effects[wear.stress.pick(situation) if wear else None] = untouched
        return list(effects.items())
