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
    calendar, labels = dict(model.calendar), dict(model.labels)
    components, actions = dict(model.components), dict(model.actions)
    values, numbers = list(model.values), list(model.numbers)
    conditions: dict[m.Schedule, Condition] = {}

    def lasting(steps: int, then: str) -> m.Wear:
        values.append(float(steps))
        numbers.append(m.Number(m.Place(), "constant"))
        return m.Wear((m.Exit(m.always(m.Stay("fixed", (len(values) - 1,))), m.always(m.Outcome(rest=then))),))

    def timer(name: str, steps: int, repeats: bool) -> m.Outcome:
        """Add a timer that rings `steps` after the step at which it is started, and give the state that starts it."""
        start = _WAITING if steps > 1 else _RINGING
        resting = start if repeats else _IDLE
        wear = {_RINGING: lasting(1, resting)} | ({_WAITING: lasting(steps - 1, _RINGING)} if steps > 1 else {})
        labels[name] = tuple(dict.fromkeys([resting, start, _RINGING]))
        components[name] = m.Component(labels[name], m.always(m.Outcome(rest=resting)), wear)
        return m.Outcome(rest=start)

    def due(schedule: m.Schedule | None) -> Condition:
        if schedule is None:
            return ALWAYS
        name = f"{m.HIDDEN}due{len(conditions)}"
        if schedule not in conditions and schedule.restart_on:
            start = m.always(timer(name, int(schedule.every), repeats=True))
            for action in schedule.restart_on:
                actions[action] = replace(actions[action], sets={**actions[action].sets, name: start})
            conditions[schedule] = has(name, _RINGING)
        elif schedule not in conditions:
            calendar[name], labels[name] = schedule, (NOT_DUE, DUE)
            conditions[schedule] = has(name, DUE)
        return conditions[schedule]

    signals = {
        name: replace(s, schedule=None, when=all_of(due(s.schedule), s.when)) for name, s in model.signals.items()
    }
    rules = [m.Rule(rule.action, all_of(due(rule.schedule), rule.when)) for rule in model.rules]
    for name, action in model.actions.items():
        if action.delay:
            order, clock = f"{m.HIDDEN}order {name}", f"{m.HIDDEN}delay {name}"
            start = m.Cases(((has(clock, _IDLE), timer(clock, action.delay, False)), (ALWAYS, m.Outcome(rest=m.SAME))))
            actions[order] = m.Action(m.always(m.ZERO), {clock: start})
            actions[name] = replace(actions[name], delay=0)
            rules = [replace(rule, action=order) if rule.action == name else rule for rule in rules]
            rules.append(m.Rule(name, has(clock, _RINGING)))
    for name, component in model.components.items():
        banded = dict(component.wear)
        for state, wear in component.wear.items():
            if wear.age_step:
                # Ticks half a band from step 1 put a new asset in the middle of each band, as others are on average.
                (tick,) = due(m.Schedule(wear.age_step, wear.age_step / 2)).names()
                banded[state] = replace(wear, tick=tick)
        components[name] = replace(component, wear=banded)
    return replace(
        model,
        calendar=calendar,
        labels=labels,
        components=components,
        signals=signals,
        actions=actions,
        rules=tuple(rules),
        values=tuple(values),
        numbers=tuple(numbers),
    )
