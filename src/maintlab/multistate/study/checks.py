"""Checks that span a whole model: cycles of references, what each value may read, and gaps in cases."""

import graphlib
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from maintlab.multistate.model.asset import CAME_FROM, SKIPPED, Cases, Model
from maintlab.multistate.model.conditions import ALWAYS, NEVER, Condition, all_of, any_of, has
from maintlab.multistate.study.document import Node

# Past this many situations the search for a gap stops; one that it missed is still refused when it occurs.
_GAP_SEARCH_LIMIT = 5_000


def in_order(inputs: Mapping[str, Iterable[str]], nodes: Mapping[str, Node], verb: str) -> list[str]:
    """The names, each after those of its inputs that are among them."""
    sorter: graphlib.TopologicalSorter[str] = graphlib.TopologicalSorter(dict.fromkeys(inputs, ()))
    for name, sources in inputs.items():
        sorter.add(name, *sorted(source for source in sources if source in inputs))
    try:
        return list(sorter.static_order())
    except graphlib.CycleError as error:
        loop = error.args[1][::-1]
        cause = f"these {verb} one another in a cycle: {' → '.join(loop)}"
        raise nodes[loop[0]].error(cause, "Remove one of these references") from None


def check_model(model: Model) -> None:
    contexts = {*model.calendar, *model.contexts}
    stable = {*model.components, *(name for name, context in model.contexts.items() if not context.each_step)}
    for name, signal in model.signals.items():
        certain = all(len(outcome.support) == 1 for outcome in signal.outcome.results())
        if certain and not signal.is_inspection and signal.inputs() <= stable:
            stable.add(name)
        _check_cases(model, signal.outcome, model.labels, "", signal.when)
    for context in model.contexts.values():
        _check_cases(model, context.values, contexts, "other contexts")
    readable = "contexts, components, and derived variables that follow for certain from components"
    for name, component in model.components.items():
        _check_cases(model, component.initial, contexts, "contexts")
        for state, wear in component.wear.items():
            for way in wear.exits:
                _check_cases(model, way.to, contexts | stable, readable, has(name, state))
                _check_cases(model, way.stay, contexts | stable | {CAME_FROM}, readable, has(name, state), name)


def _check_cases(
    model: Model, cases: Cases[Any], allowed: Collection[str], what: str, given: Condition = ALWAYS, owner: str = ""
) -> None:
    for name in sorted(cases.names()):
        if name not in allowed:
            raise cases.place.error(f"'{name}' cannot be read here", f"These cases may read only {what}")
    unmatched = all_of(given, *(condition.opposite() for condition, _ in cases.branches))
    labels = {CAME_FROM: (*model.labels.get(owner, ()), ""), **model.labels}
    situation = _satisfy(model, labels, unmatched)
    if situation is not None:
        raise cases.gap({name: situation[name] for name in sorted(cases.names()) if name in situation} or situation)


def can_occur(model: Model, condition: Condition) -> bool:
    """Whether some situation allowed by the model's cases meets the condition."""
    return _satisfy(model, model.labels, condition) is not None


def _satisfy(model: Model, labels: Mapping[str, tuple[str, ...]], goal: Condition) -> dict[str, str] | None:
    """A possible situation in which the goal holds. Dependent variables are chosen before those they depend on."""
    names = [CAME_FROM, *model.calendar, *model.components, *model.contexts, *model.signals]
    rank = {name: index for index, name in enumerate(names)}
    waiting: list[tuple[Condition, dict[str, str]]] = [] if goal == NEVER else [(goal, {})]
    seen = {NEVER, goal}
    while waiting and len(seen) < _GAP_SEARCH_LIMIT:
        condition, chosen = waiting.pop()
        if condition == ALWAYS:
            return chosen
        name = max(condition.names(), key=rank.__getitem__)
        for label in reversed(labels[name]):
            rest = all_of(condition.given({name: label}), _allows(model, name, label))
            if rest not in seen:
                seen.add(rest)
                waiting.append((rest, {**chosen, name: label}))
    return None


def _allows(model: Model, name: str, label: str) -> Condition:
    """The condition on a variable's inputs under which it can take this label."""
    signal, context = model.signals.get(name), model.contexts.get(name)
    cases = signal.outcome if signal else context.values if context else None
    if cases is None or (context and not context.each_step and not _reads_only_once(model, cases)):
        return ALWAYS
    ways: list[Condition] = []
    earlier: list[Condition] = []
    for condition, outcome in cases.branches:
        if label in dict(outcome.chances(model.values)):
            ways.append(all_of(condition, *earlier))
        earlier.append(condition.opposite())
    if signal is None:
        return any_of(*ways)
    possible = all_of(signal.when, any_of(*ways))
    if label == SKIPPED and signal.is_inspection:
        return ALWAYS if signal.schedule else any_of(possible, signal.when.opposite())
    return possible


def _reads_only_once(model: Model, cases: Cases[Any]) -> bool:
    return all(name in model.contexts and not model.contexts[name].each_step for name in cases.names())
