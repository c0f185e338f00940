"""Seeded small studies that between them use every key and law of the study file, awkwardly.

write_study(random_study(7), tmp_path / "study.yaml")
"""

import json
import random
from fractions import Fraction

from ruamel.yaml import YAML

# A step, and the ways to write one step's length as (number, unit).
CLOCKS = {
    "1 day": [(1, "days"), (24, "hours")],
    "1 week": [(1, "weeks"), (7, "day")],
    "2 weeks": [(2, "week"), (14, "days")],
    "1 month": [(1, "months"), (30.4375, "days")],
    "6 months": [(6, "month"), (0.5, "years")],
    "1 year": [(1, "year"), (12, "months")],
    "1000 km": [(1000, "km")],
}
STATES = [["good", "worn", "bad", "failed"], [9, 7, 5, 3], ["no", "yes", "on", "off"], [0, 1, 2.5, "gone"]]
LABELS = [["low", "high", "peak"], [1, 2, 3], ["yes", "no", "maybe"], [False, True, "unknown"]]
FINITE_LAWS = ["exponential", "geometric", "fixed", "table", "mixture"]
LAWS = [*FINITE_LAWS, "weibull", "lognormal", "gamma", "normal", "bertholon", "gamma_process"]


def random_study(seed, *, finite=False, independent=None, parameters=True):
    """A valid study, as a dict.

    `finite` keeps to laws that end or have no memory, so that the long run is a small finite chain. With
    `independent`, components share only the calendar and `once` contexts, while results span them; by default one
    study in four is like that. `parameters` moves values from anywhere to `$parameters`.
    """
    rng = random.Random(seed)
    by_chance = rng.random() < 0.25
    study = Writer(rng, finite, by_chance if independent is None else independent).study()
    study = unshared(study)
    if parameters:
        move_to_parameters(study, rng)
    return study


def write_study(study, path):
    yaml = YAML(typ="safe", pure=True)
    yaml.sort_base_mapping_type_on_output = False
    yaml.dump(unshared(study), path)
    return path


def unshared(value):
    """A copy in which no list or dict stands in two places."""
    if isinstance(value, dict):
        return {key: unshared(item) for key, item in value.items()}
    return [unshared(item) for item in value] if isinstance(value, list) else value


def places(value, path=()):
    """Every (container, key, path) inside a nest of dicts and lists."""
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, item in list(items):
        yield value, key, (*path, key)
        yield from places(item, (*path, key))


def move_to_parameters(study, rng):
    fixed = ("format", "parameters", "optimize", "figures", "scenarios", "calibrate")
    for number in range(rng.choice([0, 1, 3, 6])):
        spots = [(box, key) for box, key, path in places(study) if path[0] not in fixed]
        box, key = rng.choice(spots)
        if "$" not in json.dumps(box[key]):
            study["parameters"][f"p{number}"], box[key] = box[key], f"$p{number}"


class Writer:
    def __init__(self, rng, finite, independent):
        self.rng, self.finite, self.independent = rng, finite, independent
        self.step = rng.choice(list(CLOCKS))
        self.labels = {}
        self.contexts, self.once, self.calm = [], [], []  # `calm` contexts leave components independent
        self.certain = []  # the derived variables that `to` and `stay` may read
        self.owner = {}  # the one component on which a variable depends, in an independent study

    def chance(self, p):
        return self.rng.random() < p

    def number(self, low, high):
        return round(self.rng.uniform(low, high), 2)

    def some(self, items, most=2):
        return self.rng.sample(list(items), self.rng.randint(1, min(most, len(items))))

    def maybe(self, p, key, make):
        return {key: make()} if self.chance(p) else {}

    def duration(self, *choices):
        steps = self.rng.choice(choices)
        if self.chance(0.3):
            return steps
        size, unit = self.rng.choice(CLOCKS[self.step])
        return f"{float(Fraction(str(steps)) * Fraction(str(size))):.12g} {unit}"

    def shares(self, count):
        cuts = sorted(self.rng.sample(range(1, 20), count - 1))
        shares = [(b - a) / 20 for a, b in zip([0, *cuts], [*cuts, 20], strict=True)]
        if count > 1 and self.chance(0.1):
            shares[:2] = self.rng.sample([0, round(shares[0] + shares[1], 2)], 2)
        return shares

    def outcome(self, labels, most=2):
        chosen = self.some(labels, most)
        if len(chosen) == 1 and self.chance(0.9):
            return chosen[0]
        return dict(zip(chosen, self.shares(len(chosen)), strict=True))

    def wanted(self, name):
        labels = self.some(self.labels[name], max(1, len(self.labels[name]) - 1))
        return labels[0] if len(labels) == 1 and self.chance(0.8) else labels

    def alike(self, model, names):
        # Compared as text, because Python takes 0 for False.
        return [name for name in names if str(self.labels[name][:2]) == str(self.labels[model][:2])]

    def condition(self, names, depth=0):
        kind = self.rng.random()
        if kind < 0.15 and depth == 0:
            return [self.condition(names, 1) for _ in range(2)]
        if kind < 0.25 and depth < 2:
            tests = [self.condition(names, 2) for _ in range(3)]
            return {"at_least": self.rng.randint(1, 3), "of": tests}
        alike = self.alike(names[-1], [name for name in names if name != "came_from"])
        if kind < 0.45 and len(alike) > 1 and len(self.labels[alike[0]]) > 1:
            are = self.rng.choice([self.labels[alike[0]][1], self.labels[alike[0]][:2][::-1]][: 1 + self.chance(0.3)])
            return {"at_least": self.rng.randint(1, len(alike)), "of": alike, "are": are}
        return {name: self.wanted(name) for name in self.some(names, 1 + self.chance(0.3))}

    def cases(self, names, make, p=0.5, gaps=False):
        """A value, or with probability p cases that give one."""
        if not names or not self.chance(p):
            return make()
        name = self.rng.choice(names)
        if name != "came_from" and len(self.labels[name]) == 2 and name[0] == "c" and self.chance(0.3):
            return [{"when": {name: label}, "then": make()} for label in self.labels[name]]
        cases = [{"when": self.condition(names), "then": make()} for _ in range(1 + self.chance(0.3))]
        return cases if gaps and self.chance(0.5) else [*cases, {"then": make()}]

    def declare(self, name, cases):
        """Note the labels that an outcome, or cases of outcomes, can give."""
        outcomes = [case["then"] for case in cases] if isinstance(cases, list) else [cases]
        found = [label for one in outcomes for label in (one if isinstance(one, dict) else [one])]
        self.labels[name] = list(dict.fromkeys(found))
        return cases

    def law(self, families=None):
        family = self.rng.choice(families or (FINITE_LAWS if self.finite else LAWS))
        span = lambda: self.duration(0.8, 1.5, 2, 3, 4.25, 6)  # noqa: E731
        match family:
            case "weibull":
                return {family: {"scale": span(), "shape": self.rng.choice([0.7, 1, 1.5, 2, 3.5])}}
            case "exponential":
                return {family: {"mean": span()}}
            case "lognormal":
                return {family: {"median": span(), "sigma": self.number(0.2, 0.6)}}
            case "gamma":
                return {family: {"shape": self.number(0.5, 3), "scale": self.duration(0.5, 1, 2.5)}}
            case "normal":
                return {family: {"mean": span(), "sd": self.duration(0.5, 1, 3)}}
            case "bertholon":
                onset, shape = self.duration(0, 1, 2.5), self.number(1, 3)
                return {family: {"mean": self.duration(5, 12), "onset": onset, "scale": span(), "shape": shape}}
            case "gamma_process":
                numbers = {"shape_per_step": self.number(0.5, 2), "rate": self.number(0.5, 2)}
                return {family: numbers | {"threshold": self.number(1, 4)}}
        return self.stepped_law(family)

    def stepped_law(self, family):
        match family:
            case "geometric":
                return {family: {"leave": self.rng.choice([0.1, 0.25, 0.5, 0.8, 1])}}
            case "fixed":
                return {family: self.duration(0.4, 1, 2, 2.3, 3)}
            case "table":
                return {family: self.shares(self.rng.randint(1, 4))}
        parts = ["fixed", "table"] if self.finite else [law for law in LAWS if law != "mixture"]
        return {family: [{"weight": weight, **self.law(parts)} for weight in self.shares(self.rng.randint(2, 3))]}

    def context(self, name):
        labels = self.rng.choice(LABELS)[: 2 + self.chance(0.2)]
        kind = self.rng.choice(["once", "once", "cycle"] + ["each_step"] * (1 if self.independent else 2))
        if kind == "cycle":
            self.labels[name] = labels
            turns = labels + labels[:1] * self.chance(0.2)
            context = {"cycle": [[label, self.duration(1, 1, 2, 1.5, 2.5)] for label in turns]}
        else:
            spread = lambda: dict(zip(labels, self.shares(len(labels)), strict=True))  # noqa: E731
            make = lambda: spread() if self.chance(0.85) else self.rng.choice(labels)  # noqa: E731
            context = {"values": self.declare(name, self.cases(self.contexts, make, 0.7))}
            context |= {"drawn": kind} if kind == "each_step" or self.chance(0.3) else {}
        self.contexts.append(name)
        self.once += [name] * (kind == "once")
        self.calm += [name] * (kind != "each_step")
        return context

    def visible(self, component, names=None):
        """Of the names, those on which this component's fate may depend."""
        names = [name for name in self.labels if name != "came_from"] if names is None else names
        if not self.independent or component is None:
            return names
        return [name for name in names if name in self.calm or self.owner.get(name) == component]

    def derived(self, name, component):
        parts = self.visible(component, self.parts)
        alike = self.alike(parts[0], parts)
        self.owner[name] = component
        if len(alike) > 1 and self.chance(0.6):
            self.labels[name] = max((self.labels[part] for part in alike), key=len)
            self.certain.append(name)
            order = self.maybe(0.4, "order", lambda: self.rng.sample(self.labels[name], len(self.labels[name])))
            return {"worst_of": alike, **order}
        labels = self.rng.choice(LABELS)
        if self.chance(0.4):
            names = self.visible(component, self.once + self.parts + self.certain)
            self.certain.append(name)
            return self.declare(name, self.cases(names, lambda: self.rng.choice(labels), 1))
        return self.declare(name, self.cases(self.visible(component), lambda: self.outcome(labels), 1))

    def schedule(self, actions):
        periods = [1, 2, 2, 3, 1.5, 0.5] if self.finite else [1, 2, 2, 3, 4, 1.5, 2.5, 2.4, 0.75]
        schedule = {"every": self.duration(*periods)}
        if actions and self.chance(0.3):
            schedule["restart_on"] = self.some(actions)
        first = self.maybe(0.1 if "restart_on" in schedule else 0.4, "first", lambda: self.duration(1, 1.5, 2, 4.4))
        return schedule | first

    def rate(self):
        unit = self.rng.choice(CLOCKS[self.step])[1]
        return f"{self.rng.randint(1, 9)} per {self.rng.choice([unit.removesuffix('s'), f'3 {unit}'])}"

    def cost(self, names):
        return self.cases(names, lambda: self.rng.choice([self.rng.randint(1, 50), self.number(-5, 20)]), 0.3, True)

    def inspection(self, name, component, actions):
        names = self.visible(component)
        inspection = self.schedule(actions) if self.chance(0.6) else {}
        inspection |= self.maybe(0.3, "when", lambda: self.condition(names))
        if self.chance(0.6):
            target = self.rng.choice([one for one in names if one[0] != "i"] + self.visible(component, self.parts) * 2)
            labels = self.labels[name] = list(self.labels[target])
            inspection["reads"] = target
            if len(labels) > 1 and self.chance(0.7):
                inspection["errors"] = {
                    truth: {other: self.number(0.05, 0.4) for other in self.some([x for x in labels if x != truth])}
                    for truth in self.some(labels, 3)
                }
        else:
            labels = self.rng.choice(LABELS)[:2]
            inspection["reports"] = self.declare(name, self.cases(names, lambda: self.outcome(labels), 0.9))
        self.labels[name].append("skipped")
        self.owner[name] = component
        by_rate = "every" not in inspection and self.chance(0.3)
        return inspection | self.maybe(0.8, "cost", self.rate if by_rate else lambda: self.cost([*names, name]))

    def exit(self, component, index):
        states = self.labels[component]
        names = self.visible(component, self.contexts + self.parts + self.certain)
        self.labels["came_from"] = states
        stay = self.cases(names + ["came_from"] * self.rng.choice([0, 0, 2]), self.law, 0.35)
        del self.labels["came_from"]
        if index + 1 < len(states) and self.chance(0.4):
            return {"stay": stay}
        targets = states[index + 1 :] if index + 1 < len(states) and self.chance(0.6) else states
        return {"stay": stay, "to": self.cases(names, lambda: self.outcome(targets), 0.4)}

    def component(self, name):
        states, wear = self.labels[name], {}
        for index, state in enumerate(states):
            if self.chance(0.25 if index + 1 == len(states) else 0.9) or index == 0:
                competing = self.chance(0.2)
                exits = [self.exit(name, index) for _ in range(self.rng.choice([2, 2, 3]) if competing else 1)]
                stress = lambda: self.rng.choice([0, 0.5, 0.5, 1, 1.7, 3])  # noqa: E731
                wear[state] = {"exits": exits} if competing else exits[0]
                wear[state] |= self.maybe(0.35, "stress", lambda: self.cases(self.visible(name), stress, 0.8, True))  # noqa: B023
        contexts = self.visible(name, self.contexts)
        return {
            "states": states,
            **self.maybe(0.5, "initial", lambda: self.cases(contexts, lambda: self.outcome(states))),
            **self.maybe(0.5, "entry_cost", lambda: {state: self.rng.randint(1, 99) for state in self.some(states)}),
            "wear": wear,
        }

    def action(self, component, earlier):
        def effect(part):
            labels = [*self.labels[part][:2], self.labels[part][0], self.labels[part][-1], "same"]
            make = lambda: self.outcome(list(dict.fromkeys(self.some(labels, 3))))  # noqa: E731
            return self.cases(self.visible(part), make, 0.3, True)

        return {
            **self.maybe(0.8, "cost", lambda: self.cost(self.visible(component))),
            **self.maybe(
                0.95, "sets", lambda: {x: effect(x) for x in self.some(self.visible(component, self.parts), 3)}
            ),
            **(self.maybe(0.4, "replaces", lambda: self.some(earlier)) if earlier else {}),
            **self.maybe(0.3, "delay", lambda: self.duration(0, 1, 1, 2, 1.5, 0.4)),
        }

    def rule(self, action, component, actions):
        if self.independent and component is None:
            return {**self.schedule([]), "do": action}
        inspections = [name for name in self.visible(component) if name[0] == "i"]
        names = inspections if inspections and self.chance(0.6) else self.visible(component)
        kind = self.rng.choice(["when", "when", "schedule", "both"])
        when = {"when": self.condition(names)} if kind != "schedule" else {}
        return {**when, **(self.schedule(actions) if kind != "when" else {}), "do": action}

    def study(self):
        rng = self.rng
        count = rng.choice([2, 2, 3] if self.independent else [1, 1, 1, 2, 2, 3])
        count = min(count, 2) if self.finite else count
        self.parts = ["part_a", "part_b", "part_c"][:count]
        contexts = {name: self.context(name) for name in ["c1", "c2", "c3"][: rng.choice([0, 1, 1, 2, 4 - count])]}
        scale = rng.choice(STATES)
        for part in self.parts:
            self.labels[part] = (scale if self.chance(0.8) else rng.choice(STATES))[: rng.randint(2, 5 - count)]
            self.owner[part] = part
        somewhere = lambda: rng.choice(self.parts) if self.independent else None  # noqa: E731
        # In an independent study, an action without a component is done to several by the calendar alone.
        owners = {f"act{i}": somewhere() if self.chance(0.7) else None for i in range(rng.choice([0, 1, 2, 2, 3]))}
        own_actions = lambda component: [name for name in owners if owners[name] == component]  # noqa: E731
        derived, inspections = {}, {}
        for number in range(rng.choice([0, 1, 2, 3, 3, 4])):
            component = somewhere()
            if self.chance(0.4):
                derived[f"d{number}"] = self.derived(f"d{number}", component)
            else:
                inspections[f"i{number}"] = self.inspection(f"i{number}", component, own_actions(component))
        if self.independent and self.chance(0.7):
            derived["overall"] = self.derived("overall", None)
        components = {part: self.component(part) for part in self.parts}
        actions, rules = {}, []
        for name, component in owners.items():
            actions[name] = self.action(component, [x for x in actions if component in (None, owners[x])])
            rules += [self.rule(name, component, own_actions(component)) for _ in range(1 + self.chance(0.2))]
        names = self.visible(None)
        indicators = {
            f"x{i}": {"value": self.cases(names, lambda: self.number(-1, 3), 0.9, True)}
            | self.maybe(0.7, "cost", lambda: self.rate() if self.chance(0.4) else rng.randint(-3, 9))
            for i in range(rng.randint(0, 2))
        }
        shuffled = lambda found: dict(rng.sample(list(found.items()), len(found)))  # noqa: E731
        sections = {"contexts": contexts, "components": components, "derived": shuffled(derived)}
        sections |= {"inspections": shuffled(inspections), "actions": shuffled(actions), "rules": rules}
        period = rng.choice(["step", self.step] + ["year", "3 months"] * (self.step != "1000 km"))
        study = {
            "format": 1,
            "name": "A random study",
            "step": self.step,
            "horizon": self.duration(*{1: (7, 9, 10.5), 2: (5, 5.5, 6.2), 3: (4, 4.4)}[count]),
            **self.maybe(0.3, "assets", lambda: rng.randint(2, 40)),
            **self.maybe(0.3, "discount", lambda: f"{rng.choice(['4%', '0.1', '2.5%'])} per {period}"),
            "parameters": {},
            **{key: section for key, section in sections.items() if section},
            **self.maybe(0.85, "down", lambda: self.condition(names if self.chance(0.5) else self.parts)),
        }
        if self.chance(0.4):
            self.add_questions(study, indicators)
        return study | ({"indicators": indicators} if indicators else {})

    def add_questions(self, study, indicators):
        """Figures, scenarios, a calibration and a small optimisation, over a price and a period."""
        study["parameters"] |= {"price": 2, "period": 2}
        indicators["fee"] = {"value": 1, "cost": "$price"}
        study.setdefault("inspections", {})["audit"] = {"every": "$period", "cost": 3, "reports": "done"}
        over = self.rng.choice(["total", "mean", "max", "min", "final"] + ["per_year"] * (self.step != "1000 km"))
        study["figures"] = {"spend": f"{over}(cost) - 2 * $price", "ratio": "(spend + 1) / (2 - mean(availability))"}
        study["scenarios"] = {"dear": {"price": 5}, "rare": {"period": 3, "price": 1}}
        study["calibrate"] = {"vary": {"price": {"from": 1, "to": 4}}, "targets": {"mean(cost.indicator.fee)": 3}}
        price = [{"among": [1, 2.5]}, {"from": 1, "to": 2, "by": 0.5}, {"from": 1, "to": 2, "real": True}]
        goal = self.rng.choice(["mean(cost)", "ratio", ["total(cost)", "max(hazard)"]])
        study["optimize"] = {
            "vary": {"period": {"from": 1, "to": 3}, "price": self.rng.choice(price)},
            self.rng.choice(["minimize", "maximize"]): goal,
            **self.maybe(0.5, "subject_to", lambda: ["min(availability) >= 0", "$price <= $period"]),
        }
