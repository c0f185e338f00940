"""Rewrites schedules, delays and covariates in terms that the engines know: conditions, components and actions.

- A plain schedule becomes a calendar variable, and a condition on it.
- A schedule that restarts becomes a hidden timer: a component that waits a fixed time, rings for one step, and is set
  back by the actions that restart it.
- A delay becomes a hidden timer that an order starts, if it is idle, and whose ringing orders the work.
- Covariates become stresses. The asset's age becomes a hidden component with a state for each band of ages.

A timer's age moves with those of the real components, so it adds only the combinations that can occur.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from maintlab.multistate.model import asset as m
from maintlab.multistate.model.calendar import DUE, NOT_DUE
from maintlab.multistate.model.conditions import ALWAYS, Condition, all_of, has
from maintlab.multistate.model.covariates import Terms, band_edges, band_weights, deviation, with_wears

_IDLE, _WAITING, _RINGING = "idle", "waiting", "ringing"
# The state of the hidden age until the first band ends, or until the first renewal where the age is kept apart.
_FIRST = "first"


def lower(model: m.Model, *, by_asset: bool = False) -> m.Model:
    """An equivalent model with no schedule on any rule or inspection, no delay and no covariate.

    With `by_asset` the covariates are left to the filter, but for the age after a renewal that the rules order.
    """
    model = _with_stresses(model, by_asset)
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
    return replace(new.model(), signals=signals, rules=tuple(rules))


def timer_after(model: m.Model, name: str, steps: int) -> tuple[str, int]:
    """The state of a lowered model's repeating timer so many steps after it was started, and its age in that state."""
    waiting = model.components[name].wear.get(_WAITING)
    is_waiting = waiting is not None and steps <= model.values[waiting.exits[0].stay.results()[0].slots[0]]
    return (_WAITING, max(steps - 1, 0)) if is_waiting else (_RINGING, 0)


def _with_stresses(model: m.Model, by_asset: bool) -> m.Model:
    edges, new = band_edges(model), _Lowered(model)
    renewing = any(rule.action in model.age.restart_on for rule in model.rules)
    bands = new.ages(edges, None if by_asset else round(model.age.value)) if renewing or not by_asset else {}
    return with_wears(new.model(), partial(_stressed, model, edges, bands, by_asset))


def _stressed(model: m.Model, edges: np.ndarray, bands: dict[str, int], by_asset: bool, wear: m.Wear) -> m.Wear:
    covariates, attributes = wear.covariates, model.attributes
    if covariates == m.Covariates():
        return wear
    own = tuple((slot, float(deviation(model, c, attributes[c.attribute].value))) for c, slot in covariates.attributes)
    own = () if by_asset else tuple(term for term in own if term[1])
    cases: list[tuple[Condition, Terms]] = []
    weights = band_weights(covariates, edges).tolist()
    for state, band in bands.items() if covariates.ages else ():
        terms = tuple((slot, size) for (_, slot), size in zip(covariates.ages, weights[band], strict=True) if size)
        cases.append((has(m.AGE, state), own + terms))
    cases = [*cases, (ALWAYS, own)] if by_asset or not cases else [*cases[:-1], (ALWAYS, cases[-1][1])]
    branches = tuple(
        (all_of(band, when), m.Scaled(m.scaled(stress).factors, terms) if terms else stress)
        for band, terms in cases
        for when, stress in wear.stress.branches
    )
    stress = replace(wear.stress, branches=branches)
    return replace(wear, stress=stress, covariates=covariates if by_asset else m.Covariates())


class _Lowered:
    """The parts of a model that lowering adds to."""

    def __init__(self, model: m.Model) -> None:
        self.calendar, self.labels = dict(model.calendar), dict(model.labels)
        self.components, self.actions = dict(model.components), dict(model.actions)
        self.values, self.numbers = model.values, model.numbers
        self.conditions: dict[m.Schedule, Condition] = {}
        self._model = model

    def model(self) -> m.Model:
        names = ("calendar", "labels", "components", "actions", "values", "numbers")
        return replace(self._model, **{name: getattr(self, name) for name in names})

    def ages(self, edges: np.ndarray, start: int | None) -> dict[str, int]:
        """Add the asset's age, which is `start` at step 1, and give the band of each of its states."""
        if len(edges) == 1:
            return {}
        names = [f"from {edge}" for edge in edges]
        bands = {name: band for band, name in enumerate(names)}
        wear = {
            name: self.lasting(steps, then) for name, steps, then in zip(names, np.diff(edges), names[1:], strict=False)
        }
        band, first = int(np.searchsorted(edges, start or 0, side="right")) - 1, _FIRST
        if start is not None and (start == edges[band] or band == len(edges) - 1):
            first = names[band]
        elif start is not None:
            bands, wear[first] = {first: band} | bands, self.lasting(edges[band + 1] - start, names[band + 1])
        self.labels[m.AGE] = tuple(dict.fromkeys([first, *names]))
        self.components[m.AGE] = m.Component(self.labels[m.AGE], m.always(m.Outcome(rest=first)), wear)
        for name in self._model.age.restart_on:
            sets = {**self.actions[name].sets, m.AGE: m.always(m.Outcome(rest=names[0]))}
            self.actions[name] = replace(self.actions[name], sets=sets)
        return bands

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
