"""Finds the groups of components that do not interact.

Two things interact when one's future depends on a random value that the other also feels. What is the same for every
asset links nothing: the calendar, contexts whose value is given, and actions that those alone decide. Nor does merely
being looked at together: `down`, indicators and the derived variables that only they read are *observers*.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from maintlab.multistate.model.asset import CAME_FROM, HIDDEN, ZERO, Context, Model, Outcome, always
from maintlab.multistate.model.conditions import NEVER, Condition, Situation

_ACTION = f"{HIDDEN}action "


@dataclass(frozen=True)
class Grouping:
    """`groups` and `common` hold names of variables and keys of actions; `reads` gives what each of them depends on."""

    groups: tuple[frozenset[str], ...]
    common: frozenset[str]
    observers: frozenset[str]
    reads: Mapping[str, frozenset[str]]

    def needs(self, names: Collection[str]) -> set[str]:
        """These, and all that they depend on."""
        found, waiting = set(names), list(names)
        while waiting:
            fresh = self.reads.get(waiting.pop(), frozenset()) - found
            found |= fresh
            waiting += fresh
        return found


def action_key(name: str) -> str:
    return _ACTION + name


def cost_key(name: str) -> str:
    """Stands for the bill of an action, which one group must pay even where all feel the action."""
    return f"{HIDDEN}cost {name}"


def _dependencies(model: Model) -> dict[str, frozenset[str]]:
    reads = {name: set[str]() for name in model.calendar}
    reads |= {name: set(context.values.names()) for name, context in model.contexts.items()}
    reads |= {name: {*signal.inputs(), *signal.cost.names()} for name, signal in model.signals.items()}
    for name, component in model.components.items():
        cases = [*component.arrival_cases(), *(wear.stress for wear in component.wear.values())]
        ticks = {wear.tick for wear in component.wear.values() if wear.tick}
        reads[name] = ticks.union(*(item.names() for item in cases)) - {CAME_FROM}
    reads |= {action_key(name): set() for name in model.actions}
    for name, action in model.actions.items():
        reads[cost_key(name)] = {action_key(name), *action.cost.names()}
        for other in action.replaces:
            reads[action_key(other)].add(action_key(name))
        for component_name, effect in action.sets.items():
            reads[component_name] |= {action_key(name), *effect.names()}
    for rule in model.rules:
        reads[action_key(rule.action)] |= rule.when.names()
    return {name: frozenset(sources) for name, sources in reads.items()}


def find_groups(model: Model, given: Collection[str] = ()) -> Grouping:
    """The groups of a model in which the contexts `given` are known."""
    reads = {name: frozenset() if name in given else sources for name, sources in _dependencies(model).items()}
    derived = {name for name, signal in model.signals.items() if not signal.is_inspection}
    grouping = Grouping((), frozenset(), frozenset(), reads)
    observers = derived - grouping.needs(reads.keys() - derived)

    timers = [name for name in model.components if name.startswith(HIDDEN)]
    common = {*model.calendar, *given, *timers, *map(action_key, model.actions), *map(cost_key, model.actions)}
    while random := {name for name in common if not reads[name] <= common}:
        common -= random

    group_of = {name: {name} for name in reads if name not in common and name not in observers}
    for name in group_of:
        for source in reads[name] - common:
            if group_of[source] is not group_of[name]:
                merged = group_of[name] | group_of[source]
                group_of.update(dict.fromkeys(merged, merged))
    groups = tuple(dict.fromkeys(frozenset(group) for group in group_of.values()))
    return replace(grouping, groups=groups, common=frozenset(common), observers=frozenset(observers))


def restrict(
    model: Model, grouping: Grouping, names: Collection[str], known: Situation | None = None, down: Condition = NEVER
) -> Model:
    """The model of these variables and of what they depend on, with no observer, and with the contexts in `known`
    certain. It pays only the bills among `names`."""
    kept, known = grouping.needs(names), known or {}
    certain = {name: Context(always(Outcome(rest=label))) for name, label in known.items() if name in kept}

    def only(section: Mapping[str, object]) -> dict:
        return {name: item for name, item in section.items() if name in kept}

    actions = {}
    for name, action in model.actions.items():
        if action_key(name) in kept:
            cost = action.cost if cost_key(name) in names else always(ZERO)
            replaces = tuple(other for other in action.replaces if action_key(other) in kept)
            actions[name] = replace(action, cost=cost, sets=only(action.sets), replaces=replaces)
    return replace(
        model,
        calendar=only(model.calendar),
        contexts=only(model.contexts) | certain,
        labels={**model.labels, **{name: (known[name],) for name in certain}},
        components=only(model.components),
        signals=only(model.signals),
        actions=actions,
        rules=tuple(rule for rule in model.rules if rule.action in actions),
        indicators={},
        down=down,
    )
