"""A second opinion on the study file: plain enumeration of joint states, sharing no code with maintlab.

A study is the dict that its YAML gives. A distribution is a dict from values to probabilities. Durations are exact
fractions of a step, and no stay is cut short. Everything is slow, and meant for studies with a few hundred states.
"""

import itertools
import math
import re
from collections import defaultdict
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from tests.multistate.oracles.naive_laws import compete, log_survival
from tests.multistate.oracles.naive_syntax import (
    amount,
    as_cases,
    choose,
    first_match,
    holds,
    label,
    listed,
    names_in,
    names_in_cases,
    nearest,
    outcome,
    substitute,
)


class TooBig(Exception):
    """There are too many states for dense linear algebra, or a tail is too long to sum."""


class Part(NamedTuple):
    state: str
    laws: tuple = ()  # the case of `stay` that was chosen, for each exit
    age: int = 0
    met: bool = False  # the stay was in progress at the first record, and `age` counts from there


class Joint(NamedTuple):
    contexts: tuple
    parts: tuple
    waiting: tuple = ()  # (action, steps until it is carried out)
    clocks: tuple = ()  # for each schedule with `restart_on`, steps since its restart, modulo `every`
    intact: bool = True  # not down at any earlier step


def product(distributions):
    for combination in itertools.product(*(one.items() for one in distributions)):
        yield tuple(value for value, _ in combination), math.prod(p for _, p in combination)


class Naive:
    def __init__(self, study):
        self.parameters = study.get("parameters", {})
        self.study = study = substitute(study, self.parameters)
        self.contexts, self.derived = study.get("contexts", {}), study.get("derived", {})
        self.components, self.inspections = study["components"], study.get("inspections", {})
        self.actions, self.rules = study.get("actions", {}), study.get("rules", [])
        self.records = study.get("records", {})
        # The greatest age that is tabulated. A stay met at a random point needs its whole tail.
        self.oldest = 2000 if self.records and "began" not in self.records else 200
        self.schedules = [*self.inspections.values(), *self.rules]
        self.horizon = nearest(self.steps(study["horizon"]))
        self.order = []
        for name in [*self.derived, *self.inspections]:
            self._place(name)
        for method in ("states", "wear", "exits", "hazards", "remainder", "draw_contexts", "decide", "fresh", "move"):
            setattr(self, method, cache(getattr(self, method)))

    # What the study says

    def steps(self, duration):
        if not isinstance(duration, str):
            return Fraction(str(duration))
        if duration.split()[-1] in ("step", "steps"):
            return amount(duration)
        return amount(duration) / amount(self.study["step"])

    def price(self, cost):
        if not isinstance(cost, str):
            return cost
        money, period = cost.split(" per ")
        return float(money) / float(self.steps(period))

    def states(self, component):
        return [label(state) for state in self.components[component]["states"]]

    def wear(self, component, state):
        return {label(key): wear for key, wear in self.components[component].get("wear", {}).items()}.get(state, {})

    def exits(self, component, state):
        wear = self.wear(component, state)
        return wear.get("exits", [wear]) if wear else []

    def reads(self, name):
        if name in self.derived:
            derived = self.derived[name]
            return set(derived["worst_of"]) if isinstance(derived, dict) else names_in_cases(derived)
        if name in self.inspections:
            one = self.inspections[name]
            seen = {one["reads"]} if "reads" in one else names_in_cases(one["reports"])
            return seen | names_in(one.get("when", {}))
        return set()

    def _place(self, name):
        if name not in self.order and (name in self.derived or name in self.inspections):
            for earlier in sorted(self.reads(name)):
                self._place(earlier)
            self.order.append(name)

    def depends_on_inspections(self, names):
        return any(name in self.inspections or self.depends_on_inspections(self.reads(name)) for name in names)

    def is_once(self, name):
        context = self.contexts.get(name, {})
        return "values" in context and context.get("drawn", "once") == "once"

    # One step

    def is_due(self, schedule, t, clock):
        if "every" not in schedule:
            return True
        if "restart_on" in schedule:
            return clock == 0
        every, first = self.steps(schedule["every"]), self.steps(schedule.get("first", schedule["every"]))
        return any(nearest(first + k * every) == t for k in range(math.ceil((t + 1) / every)))

    def tick(self, clocks, done):
        def advance(schedule, clock):
            if "restart_on" not in schedule:
                return 0
            restarted = any(action in done for action in listed(schedule["restart_on"]))
            return (1 if restarted else clock + 1) % nearest(self.steps(schedule["every"]))

        return tuple(map(advance, self.schedules, clocks))

    def season(self, cycle, t):
        end = 0
        for name, duration in itertools.cycle(cycle):
            end += self.steps(duration)
            if t <= nearest(end):
                return label(name)

    def draw_contexts(self, t, before=None, given=()):
        """The contexts of step t. `given` holds the (name, label) pairs that the records supply."""
        drawn, given = {(): 1.0}, dict(given)
        for index, (name, context) in enumerate(self.contexts.items()):
            longer = {}
            for earlier, p in drawn.items():
                if "cycle" in context:
                    options = {self.season(context["cycle"], t): 1.0}
                elif before is not None and self.is_once(name):
                    options = {before[index]: 1.0}
                else:
                    options = outcome(context["values"], dict(zip(self.contexts, earlier, strict=False)))
                    if name in given:
                        options = {given[name]: options.get(given[name], 0.0) if self.informs(name) else 1.0}
                longer |= {(*earlier, value): p * q for value, q in options.items() if q > 0}
            drawn = longer
        return drawn

    def informs(self, name):
        """Whether a recorded context tells of one that may be unknown when it is drawn."""
        parents = [one for one in names_in_cases(self.contexts[name]["values"]) if "cycle" not in self.contexts[one]]
        return any(one not in self.records["contexts"] or self.is_once(name) > self.is_once(one) for one in parents)

    def derive(self, name, values):
        derived = self.derived[name]
        if not isinstance(derived, dict):
            return outcome(derived, values)
        order = derived.get("order") or max(map(self.states, derived["worst_of"]), key=len)
        return {max((values[one] for one in derived["worst_of"]), key=list(map(label, order)).index): 1.0}

    def report(self, name, values):
        inspection = self.inspections[name]
        if "reports" in inspection:
            return outcome(inspection["reports"], values)
        truth = values[inspection["reads"]]
        errors = {label(key): row for key, row in inspection.get("errors", {}).items()}.get(truth, {})
        wrong = {label(key): p for key, p in errors.items() if label(key) != truth}
        return {key: p for key, p in (wrong | {truth: 1 - sum(wrong.values())}).items() if p > 1e-15}

    def values(self, contexts, states):
        return dict(zip([*self.contexts, *self.components], contexts + states, strict=True))

    def situations(self, contexts, states, inspect):
        """Every way in which the derived variables and inspections can turn out, with its weight."""
        found = [(self.values(contexts, states), 1.0)]
        for name in self.order:
            draw = self.derive if name in self.derived else inspect
            found = [(values | {name: x}, p * q) for values, p in found for x, q in draw(name, values).items()]
        return found

    def with_certain_derived(self, contexts, states):
        """What `to` and `stay` may read. The format lets them read no variable that could turn out otherwise."""
        return self.situations(contexts, states, lambda name, values: {"skipped": 1.0})[0][0]

    def pressures(self, values, done):
        """For each component, the distribution of what actions set it to, and its stress."""
        found = []
        for component in self.components:
            effect = {"same": 1.0}
            for name, action in self.actions.items():
                if name in done and component in action.get("sets", {}):
                    drawn = outcome(action["sets"][component], values, "same")
                    same = drawn.pop("same", 0.0)
                    effect = {x: drawn.get(x, 0.0) + same * effect.get(x, 0.0) for x in effect | drawn}
            stress = choose(self.wear(component, values[component]).get("stress", 1), values, 1)
            found.append((tuple((x, p) for x, p in effect.items() if p > 0), stress))
        return tuple(found)

    def decide(self, t, contexts, states, waiting, clocks):
        """Stages 1 to 3: what is counted at this step, and the distribution of all that bears on the next."""
        due = [self.is_due(schedule, t, clock) for schedule, clock in zip(self.schedules, clocks, strict=True)]
        due_inspections = set(itertools.compress(self.inspections, due))
        due_rules = list(itertools.compress(self.rules, due[len(self.inspections) :]))

        def carried_out(name, values):
            return name in due_inspections and holds(self.inspections[name].get("when", {}), values)

        def inspect(name, values):
            return self.report(name, values) if carried_out(name, values) else {"skipped": 1.0}

        counts, decisions = defaultdict(float), defaultdict(float)
        for values, p in self.situations(contexts, states, inspect):
            orders = dict(waiting)
            for rule in due_rules:
                if holds(rule.get("when", {}), values):
                    orders.setdefault(rule["do"], nearest(self.steps(self.actions[rule["do"]].get("delay", 0))))
            now = {name for name, wait in orders.items() if wait == 0}
            done = now - {other for name in now for other in listed(self.actions[name].get("replaces", []))}
            later = tuple(sorted((name, wait - 1) for name, wait in orders.items() if wait > 0))
            down = holds(self.study.get("down", []), values)
            decisions[down, later, self.tick(clocks, done), self.pressures(values, done)] += p
            self.count(counts, p, values, down, done, carried_out)
        return counts, decisions

    def count(self, counts, p, values, down, done, carried_out):
        counts["availability"] += p * (not down)
        for name in self.components:
            counts[f"state.{name}.{values[name]}"] += p
        for name, inspection in self.inspections.items():
            counts[f"inspection.{name}.{values[name]}"] += p
            if carried_out(name, values):
                counts[f"cost.inspection.{name}"] += p * self.price(choose(inspection.get("cost", 0), values, 0))
        for name in done:
            counts[f"action.{name}"] += p
            counts[f"cost.action.{name}"] += p * choose(self.actions[name].get("cost", 0), values, 0)
        for name, indicator in self.study.get("indicators", {}).items():
            value = choose(indicator["value"], values, 0)
            counts[f"indicator.{name}"] += p * value
            counts[f"cost.indicator.{name}"] += p * value * self.price(indicator.get("cost", 0))

    def laws(self, component, part):
        exits = self.exits(component, part.state)
        return [as_cases(one["stay"])[i]["then"] for one, i in zip(exits, part.laws, strict=True)]

    def hazards(self, component, state, laws):
        """For each age, the list over exits of -log(the chance of lasting one more step)."""
        ages = np.arange(self.oldest + 2)
        logs = np.array([log_survival(law, ages, self.steps) for law in self.laws(component, Part(state, laws))])
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(logs[:, 1:]), np.inf, logs[:, :-1] - logs[:, 1:]).T.tolist()

    def remainder(self, component, state, laws, stress):
        """P(r steps left, and then exit j) for a stay met at a random point, up to a constant; rows are r - 1."""
        alive, ends = 1.0, []
        for hazards in self.hazards(component, state, laws):
            stays, leaving = compete(hazards, stress)
            ends.append([alive * p for p in leaving])
            alive *= stays
        if alive > 1e-14 and stress > 0:
            raise TooBig
        return np.cumsum(ends[::-1], axis=0)[::-1]

    def chances(self, component, part, stress):
        """The chance of staying, then that of leaving by each exit."""
        if not part.laws:
            return 1.0, []
        if not part.met:
            return compete(self.hazards(component, part.state, part.laws)[part.age], stress)
        steady = all(map(self.is_once, names_in_cases(self.wear(component, part.state).get("stress", 1)) - {component}))
        left = self.remainder(component, part.state, part.laws, stress if steady else 1)[part.age :]
        if stress == 0:
            return 1.0, []
        if not left.any():  # kept beyond the law's end by a spell without stress
            return self.chances(component, part._replace(met=False), stress)
        stays = float(left[1:].sum() / left.sum()) ** (1 if steady else stress)
        return stays, list((1 - stays) * left[0] / left[0].sum())

    def older(self, component, part):
        """The part a step later. Its age stops counting once it can make no difference, to keep the chain finite."""
        if not part.laws:
            return part
        now = self.hazards(component, part.state, part.laws)[part.age]
        ageless = [
            hazard == math.inf or "geometric" in law or "exponential" in law
            for law, hazard in zip(self.laws(component, part), now, strict=True)
        ]
        return part if all(ageless) and not part.met else part._replace(age=part.age + 1)

    def move(self, component, part, pressure, next_contexts, states):
        """Stage 5. The result holds a Part where the stay goes on, and a bare state where a fresh one starts."""
        effect, stress = dict(pressure[0]), pressure[1]
        untouched = effect.pop("same", 0.0)
        moved = defaultdict(float, effect)
        stays, leaving = self.chances(component, part, stress)
        moved[self.older(component, part)] += untouched * stays
        values, own = self.with_certain_derived(next_contexts, states), self.states(component)
        for one, p in zip(self.exits(component, part.state), leaving, strict=False):
            for target, q in outcome(one["to"] if "to" in one else own[own.index(part.state) + 1], values).items():
                moved[target] += untouched * p * q
        return {key: p for key, p in moved.items() if p > 0}

    def fresh(self, component, contexts, states, came_from):
        """Stage 6."""
        values = self.with_certain_derived(contexts, states) | {"came_from": came_from}
        state = values[component]
        return Part(state, tuple(first_match(one["stay"], values) for one in self.exits(component, state)))

    def moves(self, joint, pressures, next_contexts):
        states = states_of(joint)
        each = [
            self.move(*one, next_contexts, states) for one in zip(self.components, joint.parts, pressures, strict=True)
        ]
        for moved, p in product(each):
            after = tuple(one.state if isinstance(one, Part) else one for one in moved)
            parts = [
                one if isinstance(one, Part) else self.fresh(name, next_contexts, after, before)
                for name, one, before in zip(self.components, moved, states, strict=True)
            ]
            yield tuple(parts), p

    def start(self, given=()):
        found, clocks = {}, self.tick([0] * len(self.schedules), ())
        for contexts, p in self.draw_contexts(1, None, given).items():
            values = dict(zip(self.contexts, contexts, strict=True))
            initial = [outcome(one.get("initial", one["states"][0]), values) for one in self.components.values()]
            for states, q in product(initial):
                parts = tuple(self.fresh(name, contexts, states, None) for name in self.components)
                found[Joint(contexts, parts, (), clocks)] = p * q
        return found

    def step(self, t, joint):
        """From one joint state: what step t counts, the entries that step t + 1 counts, and the next joint state."""
        counts, decisions = self.decide(t, joint.contexts, states_of(joint), joint.waiting, joint.clocks)
        after, entries = defaultdict(float), defaultdict(float)
        for (down, waiting, clocks, pressures), p in decisions.items():
            for contexts, q in self.draw_contexts(t + 1, joint.contexts).items():
                for parts, r in self.moves(joint, pressures, contexts):
                    after[Joint(contexts, parts, waiting, clocks, joint.intact and not down)] += p * q * r
                    for name, old, new in zip(self.components, joint.parts, parts, strict=True):
                        if new.state != old.state:
                            entries[name, new.state] += p * q * r
        paid = defaultdict(float)
        for (name, state), p in entries.items():
            costs = {label(key): cost for key, cost in self.components[name].get("entry_cost", {}).items()}
            paid[f"entries.{name}.{state}"] = p
            paid[f"cost.entries.{name}"] += p * costs.get(state, 0)
        return counts | {"reliability": joint.intact * counts["availability"]}, paid, after

    # Results

    def for_fleet(self, counts, zero):
        scaled = defaultdict(lambda: zero)
        for name, value in counts.items():
            counted = name.split(".")[0] in ("cost", "entries", "inspection", "action")
            scaled[name] = value * (self.study.get("assets", 1) if counted else 1)
        scaled["cost"] = sum((value for name, value in scaled.items() if name.startswith("cost.")), zero)
        return scaled

    def series(self):
        """Every series by name. One that is not listed is zero throughout."""
        counts, now = defaultdict(lambda: np.zeros(self.horizon + 1)), self.start()
        for t in range(1, self.horizon + 1):
            following = defaultdict(float)
            for joint, p in now.items():
                counted, entered, after = self.step(t, joint)
                for index, found in ((t - 1, counted), (t, entered)):
                    for name, value in found.items():
                        counts[name][index] += p * value
                for later, q in after.items():
                    following[later] += p * q
            now = following
        series = self.for_fleet({name: values[:-1] for name, values in counts.items()}, np.zeros(self.horizon))
        pairs = itertools.pairwise([1.0, *series["reliability"]])
        series["hazard"] = np.array([1 - now / before if before > 0 else 0.0 for before, now in pairs])
        if "discount" in self.study:
            rate, period = self.study["discount"].split(" per ")
            rate = float(rate[:-1]) / 100 if rate.endswith("%") else float(rate)
            periods = np.arange(self.horizon) / float(self.steps(period))
            series["discounted_cost"] = series["cost"] / (1 + rate) ** periods
        return series

    def calendar(self):
        """A step from which the calendar repeats, and its period."""
        timed = [one for one in self.schedules if "every" in one and "restart_on" not in one]
        periods = [self.steps(one["every"]) for one in timed]
        periods += [sum(self.steps(d) for _, d in one["cycle"]) for one in self.contexts.values() if "cycle" in one]
        settled = max([0] + [math.ceil(self.steps(one.get("first", one["every"]))) for one in timed]) + 1
        return settled, math.lcm(*(period.numerator for period in periods))

    def reachable(self, start, settled, period, limit):
        # Joint states are numbered step by step; the step after the first whole period is that period's first again.
        seen = defaultdict(dict, {1: {joint: i for i, joint in enumerate(start)}})
        queue, steps = [(1, joint) for joint in start], {}
        for t, joint in queue:
            if len(queue) > limit or any(part.age >= self.oldest for part in joint.parts):
                raise TooBig
            steps[t, joint] = self.step(t, joint)
            following = t + 1 if t + 1 < settled + period else settled
            for later in steps[t, joint][2]:
                if later not in seen[following]:
                    seen[following][later] = len(seen[following])
                    queue.append((following, later))
        return seen, steps

    def long_run(self, limit=3000):
        """The long-run mean of every series but `hazard` and `discounted_cost`."""
        settled, period = self.calendar()
        start = self.start()
        seen, steps = self.reachable(start, settled, period, limit)

        def matrix(t):
            following = seen[t + 1 if t + 1 < settled + period else settled]
            chances = np.zeros((len(seen[t]), len(following)))
            for joint, i in seen[t].items():
                for later, p in steps[t, joint][2].items():
                    chances[i, following[later]] = p
            return chances

        mass = np.array([start.get(joint, 0.0) for joint in seen[1]])
        for t in range(1, settled):
            mass = mass @ matrix(t)
        turn = np.eye(len(mass))
        for t in range(settled, settled + period):
            turn = turn @ matrix(t)
        # Pausing half the time removes any periodicity and keeps the time averages, however many classes there are.
        turn = (turn + np.eye(len(mass))) / 2
        for _ in range(45):
            turn = turn @ turn
            turn[turn < 1e-100] = 0
            turn /= turn.sum(axis=1, keepdims=True)
        mass, means = mass @ turn, defaultdict(float)
        for t in range(settled, settled + period):
            for joint, i in seen[t].items():
                counted, entered, _ = steps[t, joint]
                for name, value in (counted | entered).items():
                    means[name] += mass[i] * value / period
            mass = mass @ matrix(t)
        return self.for_fleet(means, 0.0)

    def measure(self, formula, series):
        """The value of a measure over the horizon, or of a figure."""
        over = {"total": np.sum, "mean": np.mean, "max": np.max, "min": np.min, "final": lambda values: values[-1]}
        over["per_year"] = lambda values: np.mean(values) * float(self.steps("1 year"))

        def number(match):
            kind, name, word = match.groups()
            if kind:
                return f"({float(over[kind](series[name]))!r})"
            if word.startswith("$"):
                return f"({substitute(word, self.parameters)!r})"
            return f"({self.measure(self.study['figures'][word], series)!r})"

        return eval(re.sub(r"(\w+)\(([\w.]+)\)|(\$?[a-z]\w*)", number, formula))


def states_of(joint):
    return tuple(part.state for part in joint.parts)
