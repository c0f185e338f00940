"""Adds to a model the hidden variables that say what would be written down, and when. They never affect the asset."""

from dataclasses import dataclass, replace
from fractions import Fraction

from maintlab.multistate.model import asset as m
from maintlab.multistate.model.calendar import DUE, NOT_DUE
from maintlab.multistate.model.conditions import Condition, all_of, any_of, has
from maintlab.multistate.model.covariates import with_unrecorded_work
from maintlab.multistate.model.lowering import lower
from maintlab.multistate.simulation.meters import NO, YES, actions_done, whether
from maintlab.multistate.study.records import Layout


@dataclass(frozen=True)
class Recorder:
    """A row is due `when` this holds. `actions` names the variable that is YES at the row of each action, and `extra`
    the readings taken for the record alone, by the inspection that they stand in for. `lost` names the one that is
    YES once the asset has been down, for a list of survivors."""

    model: m.Model
    when: Condition
    actions: dict[str, str]
    extra: dict[str, str]
    lost: tuple[str, ...]


def with_recorder(study_model: m.Model, layout: Layout) -> Recorder:
    model = lower(with_unrecorded_work(study_model), by_asset=True)
    calendar, labels, signals = dict(model.calendar), dict(model.labels), dict(model.signals)
    components, actions, rules = dict(model.components), dict(model.actions), list(model.rules)

    def at_step(step: int) -> Condition:
        name = f"{m.HIDDEN}step {step}"
        calendar[name], labels[name] = m.Schedule(Fraction(2 * model.horizon), Fraction(step)), (NOT_DUE, DUE)
        return has(name, DUE)

    def a_step_later(name: str, condition: Condition, *, ever: bool = False) -> Condition:
        """Add a variable that is YES if the condition held at the step before, or `ever` before."""
        labels[name], components[name] = (NO, YES), m.Component((NO, YES), m.always(m.Outcome(rest=NO)), {})
        for label, when in ((YES, condition), (NO, condition.opposite()))[: 1 if ever else 2]:
            actions[f"{name} {label}"] = m.Action(m.always(m.ZERO), {name: m.always(m.Outcome(rest=label))})
            rules.append(m.Rule(f"{name} {label}", all_of(when, has(name, label).opposite())))
        return has(name, YES)

    flags = {action: f"{m.HIDDEN}done {action}" for action in study_model.actions if not action.startswith(m.HIDDEN)}
    done = actions_done(model)
    for action, flag in flags.items():
        if layout.before_reading:
            a_step_later(flag, done[action])
        else:
            labels[flag], signals[flag] = (NO, YES), m.Signal(whether(done[action]))

    extra = {}
    entries = {
        (name, state): all_of(
            has(name, state), a_step_later(f"{m.HIDDEN}was {name} {state}", has(name, state)).opposite()
        )
        for name, states in layout.entered.items()
        for state in states
    }
    for inspection in layout.readings:
        signal = study_model.signals[inspection]
        seen = {pair: entry for pair, entry in entries.items() if inspection in _witnesses(model, layout, pair[0])}
        if seen:
            # The record of an entry names the state without error. A last reading of every asset shows those that had
            # not entered; without it, the time since the last visit would count only for those that had.
            sure = [(entry, m.Outcome(rest=state)) for (name, state), entry in seen.items() if signal.reads == name]
            unread = all_of(has(inspection, m.SKIPPED), any_of(at_step(model.horizon), *seen.values()))
            when = all_of(signal.when, any_of(unread, *(entry for entry, _ in sure)))
            extra[inspection] = name = f"{m.HIDDEN}extra {inspection}"
            outcome = replace(signal.outcome, branches=(*sure, *signal.outcome.branches))
            labels[name], signals[name] = labels[inspection], m.Signal(outcome, when=when)

    read = [has(name, m.SKIPPED).opposite() for name in (*layout.readings, *extra.values())]
    if layout.first_exact:
        never_read = a_step_later(f"{m.HIDDEN}read", any_of(*read), ever=True).opposite()
        signals |= {name: _sure(model, name, never_read) for name in layout.readings}
    lost = (f"{m.HIDDEN}lost",) if layout.survivors else ()
    for name in lost:
        was_down = a_step_later(f"{m.HIDDEN}was down", model.down, ever=True)
        labels[name], signals[name] = (NO, YES), m.Signal(whether(any_of(was_down, model.down)))
    when = any_of(at_step(1), *read, *(has(flag, YES) for flag in flags.values()))
    parts = {"calendar": calendar, "labels": labels, "signals": signals, "components": components, "actions": actions}
    return Recorder(replace(model, rules=tuple(rules), **parts), when, flags, extra, lost)  # type: ignore[arg-type]


def _sure(model: m.Model, name: str, when: Condition) -> m.Signal:
    """The inspection, without error while the condition holds."""
    signal = model.signals[name]
    states = model.labels[signal.reads] if signal.reads else ()
    sure = [(all_of(when, has(str(signal.reads), state)), m.Outcome(rest=state)) for state in states]
    return replace(signal, outcome=replace(signal.outcome, branches=(*sure, *signal.outcome.branches)))


def _witnesses(model: m.Model, layout: Layout, component: str) -> list[str]:
    """The recorded inspections that read a component, or failing that those that depend on it."""
    direct = [name for name in layout.readings if model.signals[name].reads == component]
    return direct or [name for name in layout.readings if component in model.ancestors([name])]


def unrecorded_triggers(model: m.Model, layout: Layout) -> list[str]:
    """The components and inspections that set off actions, though the records do not show them."""
    waiting, found = [name for rule in model.rules for name in rule.when.names()], set()
    while waiting:
        if (name := waiting.pop()) not in found and name not in layout.readings and name not in layout.entered:
            found.add(name)
            if name in model.signals and name not in model.inspections:
                waiting += model.signals[name].inputs()
    return [name for name in (*model.components, *model.inspections) if name in found]


def unrecorded_causes(model: m.Model, layout: Layout) -> list[str]:
    """The inspections that have no column, though stresses, effects or recorded readings depend on them."""
    cases: list[m.Cases] = [wear.stress for part in model.components.values() for wear in part.wear.values()]
    cases += [effect for action in model.actions.values() for effect in action.sets.values()]
    read = model.ancestors(frozenset(layout.readings).union(*(each.names() for each in cases)))
    return [name for name in model.inspections if name in read and name not in layout.readings]
