"""A second opinion on risk-based policies, built on the naive enumeration and sharing no code with maintlab: the cost
of a policy as the JSON gives it, and the least cost by a search over all histories."""

import itertools
import random
from collections import defaultdict
from functools import cache

import numpy as np

from tests.multistate.oracles.naive import Naive, states_of
from tests.multistate.oracles.naive_syntax import holds, substitute
from tests.multistate.oracles.random_studies import unshared


def subsets(names):
    return [chosen for size in range(len(names) + 1) for chosen in itertools.combinations(names, size)]


class Chooser(Naive):
    """The study with its `risk_based` inspections and actions left to a policy."""

    def __init__(self, study):
        study = unshared(substitute(study, study.get("parameters", {})))
        self.looks, self.jobs = study["risk_based"]["inspections"], study["risk_based"]["actions"]
        self.conditions = {name: study["inspections"][name].get("when", {}) for name in self.looks}
        for name, key in itertools.product(self.looks, ("every", "first", "restart_on")):
            study["inspections"][name].pop(key, None)
        study["rules"] = [rule for rule in study.get("rules", []) if rule["do"] not in self.jobs]
        study["rules"] += [{"do": name} for name in self.jobs]
        super().__init__(study)
        self.decide, self.only = self.decide.__wrapped__, None
        self.branches = cache(self.branches)

    def situations(self, contexts, states, inspect):
        found, only, self.only = super().situations(contexts, states, inspect), self.only, None
        return [(values, p) for values, p in found if only in (None, tuple(values[n] for n in self.inspections))]

    def branches(self, t, joint, made, work):
        """For each set of reports: what the step counts, what the next counts, and the next joint state."""
        for name in self.looks:
            self.inspections[name]["when"] = self.conditions[name] if name in made else []
        for rule in self.rules[len(self.rules) - len(self.jobs) :]:
            rule["when"] = {} if rule["do"] in work else []
        due = dict(
            zip(self.inspections, map(self.is_due, self.schedules, itertools.repeat(t), joint.clocks), strict=False)
        )

        def inspect(name, values):
            is_made = due[name] and holds(self.inspections[name].get("when", {}), values)
            return self.report(name, values) if is_made else {"skipped": 1.0}

        found = {}
        for values, _ in self.situations(joint.contexts, states_of(joint), inspect):
            self.only = reports = tuple(values[name] for name in self.inspections)
            found[reports] = self.step(t, joint)
        return found

    def priced(self, policy):
        """The series of a policy, without the discount."""
        counts, now = (
            defaultdict(lambda: np.zeros(self.horizon + 1)),
            {(0, joint): p for joint, p in self.start().items()},
        )
        for t in range(1, self.horizon + 1):
            following = defaultdict(float)
            for (index, joint), p in now.items():
                made = tuple(policy[index]["inspect"])
                for reports in self.branches(t, joint, made, ()):
                    seen = dict(zip(self.inspections, reports, strict=True))
                    item = next(each for each in policy[index]["on"] if each["reports"].items() <= seen.items())
                    counted, entered, after = self.branches(t, joint, made, tuple(item["do"]))[reports]
                    for step, name, value in [(t - 1, *each) for each in counted.items()] + [
                        (t, *each) for each in entered.items()
                    ]:
                        counts[name][step] += p * value
                    for later, q in after.items():
                        following[item["next"], later] += p * q
            now = following
        return self.for_fleet({name: values[:-1] for name, values in counts.items()}, np.zeros(self.horizon))

    def least(self, masses=None, t=1):
        """The least total cost from step t on, over every way of choosing from the reports."""
        masses = self.start() if masses is None else masses
        return min(sum(map(min, self.choices(masses, t, made).values())) for made in subsets(self.looks))

    def choices(self, masses, t, made):
        """For each set of reports, the least cost after each set of actions."""
        found = defaultdict(list)
        for work in subsets(self.jobs):
            costs, afters = defaultdict(float), defaultdict(lambda: defaultdict(float))
            for joint, p in masses.items():
                for reports, (counted, entered, after) in self.branches(t, joint, made, work).items():
                    paid = {**counted, **(entered if t < self.horizon else {})}
                    costs[reports] += p * self.for_fleet(paid, 0.0)["cost"]
                    for later, q in after.items():
                        afters[reports][later] += p * q
            for reports, cost in costs.items():
                found[reports].append(cost + (self.least(afters[reports], t + 1) if t < self.horizon else 0.0))
        return found


def left_to_choose(study, horizon, seed, most=1):
    """A random study, with up to `most` of its inspections and of its actions left to a policy."""
    rng, parameters = random.Random(seed), study.get("parameters", {})
    study = unshared(
        substitute(
            {key: value for key, value in study.items() if key not in ("optimize", "scenarios", "calibrate")},
            parameters,
        )
    )
    picks = {key: list(study.get(key, {})) for key in ("inspections", "actions")}
    study["risk_based"] = {
        key: sorted(rng.sample(names, min(most, len(names))), key=names.index) for key, names in picks.items()
    }
    study["parameters"] = {**parameters, "unused": 1}
    return study | {"horizon": horizon, "optimize": {"vary": {"unused": {"among": [1]}}, "minimize": "total(cost)"}}


def worth_inspecting(seed, horizon):
    """A small study in which reports matter: wear is quick, and a failure costs far more than a look or a repair."""
    rng = random.Random(seed)

    def number(low, high):
        return round(rng.uniform(low, high), 2)

    wear = {
        state: {"stay": {"weibull": {"scale": number(1, 3), "shape": number(0.8, 2.5)}}} for state in ("good", "worn")
    }
    errors, heals = {"good": {"worn": number(0, 0.2)}, "worn": {"good": number(0, 0.3)}}, number(0.6, 1)
    repair = {"cost": number(5, 15), "sets": {"part": {"good": heals, "same": round(1 - heals, 2)}}}
    part = {"states": ["good", "worn", "failed"], "initial": {"good": 0.6, "worn": 0.4}, "wear": wear}
    return {
        "format": 1,
        "step": "1 year",
        "horizon": horizon,
        "parameters": {"every": 1},
        "components": {"part": part | {"entry_cost": {"failed": number(0, 20)}}},
        "down": {"part": "failed"},
        "inspections": {"look": {"every": "$every", "cost": number(0.05, 1), "reads": "part", "errors": errors}},
        "actions": {"repair": repair | {"delay": rng.choice([0, 0, 1])}},
        "rules": [{"when": {"look": ["worn", "failed"]}, "do": "repair"}],
        "indicators": {"outage": {"cost": number(10, 30), "value": [{"when": {"part": "failed"}, "then": 1}]}},
        "optimize": {"vary": {"every": {"from": 1, "to": 3}}, "minimize": "total(cost)"},
        "risk_based": {"inspections": ["look"], "actions": ["repair"]},
    }
