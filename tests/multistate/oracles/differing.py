"""The naive enumeration for assets that differ, and random studies that use those keys.

A class is one more context and the age one more component, with a state for every step of age. Knots stay below 24
steps, where no age is banded.
"""

import copy
import itertools
import math
import random
from collections import defaultdict

import numpy as np

from tests.multistate.oracles.naive import Naive
from tests.multistate.oracles.naive_laws import compete
from tests.multistate.oracles.naive_likelihood import NaiveLikelihood
from tests.multistate.oracles.naive_syntax import holds, label, names_in_cases, nearest
from tests.multistate.oracles.random_records import random_records

OLDEST = 9


class Differing(NaiveLikelihood):
    """One asset. `history` is None for the series of a plan, which knows no unrecorded work and no period."""

    def __init__(self, study, age=None):
        study = copy.deepcopy(study)
        self.parts = list(study["components"])
        for name in self.parts:
            if classes := study["components"][name].get("classes"):
                shares = {key: one["share"] for key, one in classes.items()}
                study.setdefault("contexts", {})[f"{name}_class"] = {"values": shares}
        settings = study.get("age", {})
        wear = {a: {"stay": {"fixed": 1}, "to": min(a + 1, OLDEST)} for a in range(OLDEST + 1)}
        first = min(settings.get("typical", 0) if age is None else age, OLDEST)
        study["components"]["lived"] = {"states": list(wear), "initial": first, "wear": wear}
        for action in settings.get("restart_on", ()):
            study["actions"][action].setdefault("sets", {})["lived"] = 0
        super().__init__(study)
        self.typical = {name: one["typical"] for name, one in study.get("attributes", {}).items()}
        self.attributes, self.shared, self.on_record, self.exact = self.typical, 0.0, False, False

    def is_once(self, name):
        return super().is_once(name) or self.is_held(name)

    def is_held(self, name):
        return self.contexts.get(name, {}).get("drawn") == "until_next_record"

    def draw_contexts(self, t, before=None, given=()):
        if before is not None:
            changed = {name: value for name, value in given if self.is_held(name)}
            before = tuple(changed.get(name, value) for name, value in zip(self.contexts, before, strict=True))
        return super().draw_contexts(t, before, given)

    def log_ratio(self, component, values):
        wear, total = self.wear(component, values[component]), self.shared
        for key, size in wear.get("covariates", self.components[component].get("covariates", {})).items():
            if key == "age":
                total += np.interp(int(values["lived"]), list(size), list(size.values()))
            elif key.startswith("log("):
                total += size * math.log(self.attributes[key[4:-1]] / self.typical[key[4:-1]])
            else:
                total += size * (self.attributes[key] - self.typical[key])
        return total if component in self.parts else 0.0

    def pressures(self, values, done):
        found = []
        for name, (effect, stress) in zip(self.components, super().pressures(values, done), strict=True):
            own = self.components[name]
            stress *= own.get("classes", {}).get(values.get(f"{name}_class"), {}).get("hazard_ratio", 1)
            row = {label(key): to for key, to in own.get("unrecorded_work", {}).items()}.get(values[name])
            if row and self.on_record and not any(name in self.actions[action].get("sets", {}) for action in done):
                effect = (("same", 1 - sum(row.values())), *((label(to), p) for to, p in row.items()))
            found.append((effect, (stress, math.exp(self.log_ratio(name, values)))))
        return tuple(found)

    def chances(self, component, part, stress):
        """A met stay has the law of one on which the hazard ratio has always acted."""
        stress, ratio = stress
        steady = all(map(self.is_once, names_in_cases(self.wear(component, part.state).get("stress", 1)) - {component}))
        if not (part.laws and part.met and stress) or steady:
            return super().chances(component, part, stress * ratio)
        left = self.remainder(component, part.state, part.laws, ratio)[part.age :]
        if not left.any():
            return compete(self.hazards(component, part.state, part.laws)[part.age], stress * ratio)
        stays = float(left[1:].sum() / left.sum()) ** stress
        return stays, list((1 - stays) * left[0] / left[0].sum())

    def report(self, name, values):
        reads = self.inspections[name].get("reads")
        found = {values[reads]: 1.0} if self.exact and reads else super().report(name, values)
        words = self.records["readings"].get(name, {}).get("labels", {}) if self.on_record else {}
        vague = [among for among in words.values() if isinstance(among, list)]
        return found | {label(among): sum(found.get(label(one), 0.0) for one in among) for among in vague}

    def follow(self, rows):
        """Take one asset's rows as its history."""
        records, self.on_record = self.records, True
        rows = sorted(rows, key=lambda row: row["time"])
        self.history_of = readings, _, given = self.history(rows)
        self.origin = rows[0].get(records.get("began", "time"), 0)
        steps = [max(self.history(rows[: index + 1])[0]) for index in range(len(rows))]
        self.rows_at = dict(zip(steps, rows, strict=True))
        for name in filter(self.is_held, records.get("contexts", {})):
            for t, row in [*self.rows_at.items(), (1, self.rows_at[steps[0]])]:
                given[t][name] = label(row[records["contexts"][name]])
        self.first_read = min((t for t, read in readings.items() if read), default=0)
        return self

    def observer(self, readings, actions):
        observe, periods, first = super().observer(readings, actions), self.study.get("periods"), min(self.rows_at)

        def in_its_time(t, contexts, states):
            row = self.rows_at[max([first, *(step for step in self.rows_at if step <= t)])]
            self.attributes = {name: row[name] for name in self.typical}
            self.exact, self.shared = self.records.get("first_exact") and t == self.first_read, 0.0
            if periods:
                step = 1 / self.steps(f"1 {self.records['unit']}")
                middle, starts = self.origin + (t - 0.5) * step, list(periods["effects"])
                for start, end in itertools.pairwise([*starts, starts[-1] + periods["every"] * step]):
                    self.shared += periods["effects"][start] * (start <= middle < end)
            is_down = holds(self.study.get("down", []), self.with_certain_derived(contexts, states))
            return {} if self.records.get("survivors") and t <= first and is_down else observe(t, contexts, states)

        return in_its_time

    def chance(self, more=None):
        """Of the history, with `more` readings by step."""
        readings, actions, given = self.history_of
        found = self.likelihood(readings | (more or {}), actions, given)
        if found and self.records.get("survivors"):
            known = defaultdict(
                dict, {t: {k: v for k, v in at.items() if not self.informs(k)} for t, at in given.items()}
            )
            found /= self.likelihood({min(self.rows_at): {}}, actions, known)
        return found


def assets_of(study, rows):
    """Each asset's own naive model, by name."""
    found = {}
    for name in sorted({row["asset"] for row in rows}):
        own = [row for row in rows if row["asset"] == name]
        age = 0 if "began" in study["records"] else own[0]["age at first"]
        found[name] = Differing(study, age).follow(own)
    return found


def with_differences(study, rng):
    """Add covariates, classes, an age and unrecorded work to a random study."""

    def covariates():
        curve = {rng.randint(0, 2): 0, 4: round(rng.uniform(-1, 1), 2), rng.randint(6, OLDEST): 0.7}
        choices = {"load": round(rng.uniform(-0.4, 0.4), 2), "log(size)": 0.5, "age": curve}
        return {key: value for key, value in choices.items() if rng.random() < 0.7} or {"load": 0.3}

    study["attributes"] = {"load": {"column": "load", "typical": 2}, "size": {"column": "size", "typical": 50}}
    study["age"] = {"typical": rng.randint(0, 5), "restart_on": list(study.get("actions", {}))[: rng.randint(0, 1)]}
    for index, component in enumerate(study["components"].values()):
        if index == 0 or rng.random() < 0.5:
            component["covariates"] = covariates()
        for wear in component.get("wear", {}).values():
            wear.update({"covariates": covariates()} if rng.random() < 0.2 else {})
        if index == 0 and rng.random() < 0.4:
            component["classes"] = {"slow": {"share": 0.7}, "fast": {"share": 0.3, "hazard_ratio": 2.5}}
        if rng.random() < 0.5:
            component["unrecorded_work"] = {component["states"][-1]: {component["states"][0]: 0.15}}
    return study


def differing_records(seed):
    """A study that differs, and rows that are possible under it."""
    rng = random.Random(seed)
    for attempt in itertools.count(1000 * seed):
        study, rows = random_records(attempt)
        records = study["records"]
        if "unit" in records and "layout" not in records and "$" not in str(study["components"]):
            break
    with_differences(study, rng)
    rows.sort(key=lambda row: (row["asset"], row["time"]))
    step = float(1 / Naive(study).steps(f"1 {records['unit']}"))
    for _, group in itertools.groupby(rows, key=lambda row: row["asset"]):
        own, age, size = list(group), rng.randint(0, 6), rng.choice([10, 40, 130])
        for row in own:
            load = row.setdefault("load", rng.choice([0.5, 2, 3.7]))
            for later in (other for other in own if 0 <= other["time"] - row["time"] < 2 * step):
                later.setdefault("load", load)
            row |= {"size": size, "age at first": age, "new": round(own[0]["time"] - age * step, 4)}
    records |= {} if "began" in records else {"built": "new"}
    if Naive(study).records.get("began") != 0 and rng.random() < 0.6:
        first = min(row["time"] for row in rows)
        starts = [round(first + 1e-3 + offset * step, 5) for offset in (0.2, 2.2, 9.2)]
        study["periods"] = {"every": 3, "effects": dict(zip(starts, (0.6, -0.5, 0.3), strict=True))}
    for change in (_vague, _held, _first_exact, _survivors):
        changed = copy.deepcopy((study, rows))
        if rng.random() < 0.6 and change(*changed, rng) and all(one.chance() for one in assets_of(*changed).values()):
            study, rows = changed
    return study, rows


def _apart(study, rows, index):
    """Whether a row is far enough from the others to be a visit of its own."""
    naive, row = Naive(study), rows[index]
    gaps = (abs(other["time"] - row["time"]) for other in rows if other["asset"] == row["asset"] and other is not row)
    return all(nearest(naive.steps(f"{gap:.6f} {naive.records['unit']}")) > 1 for gap in gaps)


def _vague(study, rows, rng):
    visit, states = study["records"]["readings"]["visit"], next(iter(study["components"].values()))["states"]
    visit.setdefault("labels", {})["either"] = states[:2]
    chosen = [index for index in range(len(rows)) if _apart(study, rows, index)]
    for index in rng.sample(chosen, min(2, len(chosen))):
        rows[index]["grade"] = "either"
    return chosen and "entered_on_record" not in study["records"]


def _held(study, rows, rng):
    lasting = [name for name in study["records"].get("contexts", {}) if Naive(study).is_once(name)]
    if not lasting or not isinstance(values := study["contexts"][lasting[0]]["values"], dict):
        return False
    study["contexts"][lasting[0]]["drawn"] = "until_next_record"
    for index in (index for index in range(len(rows)) if _apart(study, rows, index)):
        rows[index][study["records"]["contexts"][lasting[0]]] = label(rng.choice(list(values)))
    return True


def _first_exact(study, rows, rng):
    study["records"]["first_exact"] = True
    return "entered_on_record" not in study["records"]


def _survivors(study, rows, rng):
    name, component = next(iter(study["components"].items()))
    study["down"], study["records"]["survivors"] = {name: component["states"][-1]}, True
    return True
