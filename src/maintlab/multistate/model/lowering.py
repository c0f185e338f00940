"""Rewrites schedules and delays in terms that the engines already know: conditions, components and actions.

- A plain schedule becomes a calendar variable, and a condition on it.
- A schedule that restarts becomes a hidden timer: a component that waits a fixed time, rings for one step, and is set
  back by the actions that restart it.
- A delay becomes a hidden timer that an order starts, if it is idle, and whose ringing orders the work.

A timer's age moves with those of the real components, so it adds only the combinations that can occur.
"""

from dataclasses import replace

from maintlab.multistate.model import asset as m
from maintlab.multistate.model.calendar import DUE, NOT_DUE
from maintlab.multistate.model.conditions import ALWAYS, Condition, all_of, has

_IDLE, _WAITING, _RINGING = "idle", "waiting", "ringing"


def lower(model: m.Model) -> m.Model:
    """An equivalent model with no schedule on any rule or inspection, and no delay."""
    new = _Lowered(model)
    signals = {k: replace(s, schedule=None, when=all_of(new.due(s.schedule), s.when)) for k, s in model.signals.items()}
    rules = [m.Rule(rule.action, all_of(new.due(rule.schedule), rule.when)) for rule in model.rules]
    for name, action in model.actions.items():
        if action.delay:
            order, clock = f"{m.HIDDEN}order {name}", f"{m.HIDDEN}delay {name}"
            started = new.timer(clock, action.delay, repeats=False)
            start = m.Cases(((has(clock, _IDLE), started), (ALWAYS, m.Outcome(rest=m.SAME))))
            new.actions[order] = m.Action(m.always(m.ZERO), {clock: start})
            new.actions[name] = replace(new.actions[name], delay=0)
            rules = [replace(rule, action=order) if rule.action == name else rule for rule in rules]
            rules.append(m.Rule(name, has(clock, _RINGING)))
    for name, component in model.components.items():
        new.components[name] = replace(component, wear={state: new.banded(w) for state, w in component.wear.items()})
    parts = {name: getattr(new, name) for name in ("calendar", "labels", "components", "actions", "values", "numbers")}
    return replace(model, signals=signals, rules=tuple(rules), **parts)


class _Lowered:
    """The parts of a model that lowering adds to."""

    def __init__(self, model: m.Model) -> None:
        self.calendar, self.labels = dict(model.calendar), dict(model.labels)
        self.components, self.actions = dict(model.components), dict(model.actions)
        self.values, self.numbers = model.values, model.numbers
        self.conditions: dict[m.Schedule, Condition] = {}

    def lasting(self, steps: int, then: str) -> m.Wear:
        stay = m.Stay("fixed", (len(self.values),))
        self.values, self.numbers = (*self.values, float(steps)), (*self.numbers, m.Number(m.Place(), "constant"))
        return m.Wear((m.Exit(m.always(stay), m.always(m.Outcome(rest=then))),))

    def timer(self, name: str, steps: int, *, repeats: bool) -> m.Outcome:
        """Add a timer that rings `steps` after the step at which it is started, and give the state that starts it."""
        start = _WAITING if steps > 1 else _RINGING
        resting = start if repeats else _IDLE
        wear = {_RINGING: self.lasting(1, resting)}
        if steps > 1:
            wear[_WAITING] = self.lasting(steps - 1, _RINGING)
        self.labels[name] = tuple(dict.fromkeys([resting, start, _RINGING]))
        self.components[name] = m.Component(self.labels[name], m.always(m.Outcome(rest=resting)), wear)
        return m.Outcome(rest=start)

    def due(self, schedule: m.Schedule | None) -> Condition:
        if schedule is None or schedule in self.conditions:
            return ALWAYS if schedule is None else self.conditions[schedule]
        name = f"{m.HIDDEN}due{len(self.conditions)}"
        if schedule.restart_on:
            start = m.always(self.timer(name, int(schedule.every), repeats=True))
            for action in schedule.restart_on:
                self.actions[action] = replace(self.actions[action], sets={**self.actions[action].sets, name: start})
        else:
            self.calendar[name], self.labels[name] = schedule, (NOT_DUE, DUE)
        return self.conditions.setdefault(schedule, has(name, _RINGING if schedule.restart_on else DUE))

    def banded(self, wear: m.Wear) -> m.Wear:
        if not wear.age_step:
            return wear
        # Ticks half a band from step 1 put a new asset in the middle of each band, as others are on average.
        (tick,) = self.due(m.Schedule(wear.age_step, wear.age_step / 2)).names()
        return replace(wear, tick=tick)
