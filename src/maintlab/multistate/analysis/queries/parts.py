"""A question as a mixture, over the `once` contexts that groups share, of products over independent groups."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from maintlab.multistate.analysis.queries.asking import History, Requirement
from maintlab.multistate.exact import limits
from maintlab.multistate.exact.statespace.groups import Grouping, restrict
from maintlab.multistate.exact.statespace.observers import diagram_of
from maintlab.multistate.exact.statespace.situations import Situations
from maintlab.multistate.exact.statespace.split import MAX_MIXTURE, down_cases, shared_contexts
from maintlab.multistate.exact.system import is_large
from maintlab.multistate.model import asset as m
from maintlab.multistate.model.calendar import DUE, NOT_DUE
from maintlab.multistate.model.conditions import ALWAYS, NEVER, Condition, Situation, all_of, any_of, has
from maintlab.multistate.model.lowering import lower

_AHEAD = f"{m.HIDDEN}ahead"


@dataclass(frozen=True, eq=False)
class Part:
    """A lowered model, with its share of each requirement. The asset is down exactly when some part is."""

    model: m.Model
    requirements: Sequence[Requirement] = ()


@dataclass(frozen=True, eq=False)
class Member:
    """Independent parts, given the shared `contexts`, which have probability `weight`."""

    weight: float
    contexts: Situation
    parts: Sequence[Part]


def prepared(model: m.Model, last_read: int, *, maintained: bool) -> m.Model:
    """The lowered model, in which inspections keep to their schedules only after step `last_read`."""
    lowered = lower(replace(model, rules=model.rules if maintained else (), indicators={}))
    if not last_read:
        return lowered
    signals = dict(lowered.signals)
    for name in (name for name, signal in model.signals.items() if signal.schedule):
        in_the_past = all_of(has(_AHEAD, NOT_DUE), model.signals[name].when)
        signals[name] = replace(signals[name], when=any_of(in_the_past, signals[name].when))
    ahead = m.Schedule(Fraction(1), Fraction(last_read + 1))
    calendar, labels = {**lowered.calendar, _AHEAD: ahead}, {**lowered.labels, _AHEAD: (NOT_DUE, DUE)}
    return replace(lowered, signals=signals, calendar=calendar, labels=labels)


def members_of(model: m.Model, history: History, requirements: Sequence[Requirement] = ()) -> list[Member]:
    """One member with one part, unless the model is large and the question can be put to its groups apart."""
    whole = [Member(1.0, {}, [Part(model, requirements)])]
    if len(model.components) < 2 or not is_large(model):
        return whole
    shared, grouping = shared_contexts(model)
    entered = [{name for name, _ in states} for step in set(history.steps) for states in step.enters]
    # Met at a random point, a timer that several groups feel is no longer the same for every asset.
    timed = history.start.met and not grouping.common.isdisjoint(model.components)
    if timed or not all(any(names <= group for group in grouping.groups) for names in entered):
        return whole
    mixture = Situations(model, model.values, history.weighed).draw_contexts(shared, {}, dict(history.start.known))
    limits.check_size(len(mixture), MAX_MIXTURE, "combinations of shared contexts", model.file)
    members = []
    for drawn, weight in mixture:
        known = {name: drawn[name] for name in shared}
        parts = _parts(model, grouping, known, requirements)
        if parts is None:
            return whole
        members.append(Member(weight, known, parts))
    return members


def _parts(
    model: m.Model, grouping: Grouping, known: Situation, requirements: Sequence[Requirement]
) -> list[Part] | None:
    groups = [*grouping.groups, grouping.common]

    def culprits(condition: Condition) -> dict[int, Condition] | None:
        if condition.given(known) == ALWAYS:
            return {len(groups) - 1: ALWAYS}
        cases = down_cases(replace(model, down=condition))
        return diagram_of(model, [cases], groups, grouping.observers, known, model.values).culprits()

    found = [culprits(condition) for condition in (model.down, *(r.condition.opposite() for r in requirements))]
    downs, *breaches = [each for each in found if each is not None] or [{}]
    if None in found:
        return None
    parts = []
    for index, group in enumerate(groups):
        part = restrict(model, grouping, group, known, downs.get(index, NEVER))
        own = [
            replace(requirement, condition=breach[index].opposite())
            for requirement, breach in zip(requirements, breaches, strict=True)
            if breach.get(index, NEVER) != NEVER
        ]
        if own or part.down != NEVER or group is not grouping.common:
            parts.append(Part(part, own))
    return parts
