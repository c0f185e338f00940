"""The likelihood of records, by the naive enumeration."""

import itertools
import math
from collections import defaultdict
from datetime import date
from functools import cache

from tests.multistate.oracles.naive import Joint, Naive, states_of
from tests.multistate.oracles.naive_syntax import (
    amount,
    holds,
    label,
    listed,
    names_in,
    nearest,
    outcome,
)


class NaiveLikelihood(Naive):
    def history(self, rows):
        """One asset's rows, as dicts from steps to its readings, its actions and its given contexts."""
        records = self.records

        def moment(cell):
            if isinstance(cell, date):
                return cell.toordinal() / amount(self.study["step"])
            return self.steps(f"{cell} {records['unit']}")

        rows = sorted(rows, key=lambda row: row[records["time"]])
        began = records.get("began", records["time"])
        origin = moment(rows[0].get(began, began))
        readings, actions, given, t = {}, defaultdict(set), defaultdict(dict), 1
        for row in rows:
            t = max(t, 1 + nearest(moment(row[records["time"]]) - origin))
            read = {name: translated(row, source) for name, source in records["readings"].items()}
            read = {name: value for name, value in read.items() if value != "skipped"}
            t += any(readings.get(t, {}).get(name, value) != value for name, value in read.items())
            readings.setdefault(t, {}).update(read)
            if "actions" in records and (action := translated(row, records["actions"])) != "skipped":
                if records["actions"].get("done", "after_reading") == "after_reading":
                    actions[t].add(action)
                elif row is not rows[0]:
                    actions[t - 1].add(action)
            for name, column in records.get("contexts", {}).items():
                given[1 if self.is_once(name) else t][name] = label(row[column])
        return readings, actions, given

    def log_likelihood(self, rows):
        """Of rows given as dicts by column, with None for an empty cell."""
        assets = defaultdict(list)
        for row in rows:
            assets[row[self.records["asset"]]].append(row)
        chances = [self.likelihood(*self.history(own)) for own in assets.values()]
        return sum(map(math.log, chances)) if all(chances) else -math.inf

    def dated_entries(self, readings, actions):
        """For each step, the (component, state) pairs that its record shows to have been entered just then.

        Only inspections with `reads` and no `when` are understood here."""
        dated = defaultdict(list)
        for component, states in self.records.get("entered_on_record", {}).items():
            readers = [name for name in self.records["readings"] if self.inspections[name]["reads"] == component]
            for state in map(label, listed(states)):
                reports = {(x, y): self.report(x, {component: y}) for x in readers for y in self.states(component)}
                sure = [x for x in readers if {y for y in self.states(component) if state in reports[x, y]} == {state}]
                inside = False
                for t in range(1, max(readings) + 1):
                    read = {name: value for name, value in readings.get(t, {}).items() if name in readers}
                    if any(read.get(name) == state for name in sure or readers):
                        dated[t] += [] if inside or t == 1 else [(component, state)]
                        inside = True
                    elif any(x in (sure or readers) or value not in reports[x, state] for x, value in read.items()):
                        inside = False
                    inside &= not any(self.clears(action, component, state) for action in actions.get(t, ()))
        return dated

    def clears(self, action, component, state):
        effect = self.actions[action].get("sets", {}).get(component, "same")
        assert not isinstance(effect, list), "cases are not understood here"
        return outcome(effect, {}).keys().isdisjoint(["same", state])

    def observer(self, readings, actions):
        @cache
        def observe(t, contexts, states):
            def inspect(name, values):
                if name not in readings.get(t, {}):
                    return {"skipped": 1.0}
                when, read = self.inspections[name].get("when", {}), readings[t][name]
                possible = self.depends_on_inspections(names_in(when)) or holds(when, values)
                return {read: self.report(name, values).get(read, 0.0)} if possible else {}

            found = defaultdict(float)
            for values, p in self.situations(contexts, states, inspect):
                found[self.pressures(values, actions.get(t, ()))] += p
            return {pressures: p for pressures, p in found.items() if p > 0}

        return observe

    def likelihood(self, readings, actions, given):
        dated = self.dated_entries(readings, actions)

        observe = self.observer(readings, actions)
        now = {}
        for joint, p in self.start(tuple(given.get(1, {}).items())).items():
            parts = [part._replace(met="began" not in self.records and bool(part.laws)) for part in joint.parts]
            now[Joint(joint.contexts, tuple(parts))] = p
        for t in itertools.count(1):
            if t == max(readings):
                return sum(p * sum(observe(t, joint.contexts, states_of(joint)).values()) for joint, p in now.items())
            following, known = defaultdict(float), tuple(given.get(t + 1, {}).items())
            for joint, p in now.items():
                for pressures, q in observe(t, joint.contexts, states_of(joint)).items():
                    for contexts, r in self.draw_contexts(t + 1, joint.contexts, known).items():
                        for parts, s in self.moves(joint, pressures, contexts):
                            moved = zip(self.components, joint.parts, parts, strict=True)
                            if {(x, new.state) for x, old, new in moved if new.state != old.state} >= {*dated[t + 1]}:
                                following[Joint(contexts, parts)] += p * q * r * s
            now = following


def translated(row, source):
    cell = row.get(source["column"])
    if cell is None:
        return "skipped"
    for name, (low, high) in source.get("ranges", {}).items():
        if not isinstance(cell, str) and low <= cell <= high:
            return label(name)
    return label({label(key): to for key, to in source.get("labels", {}).items()}.get(label(cell), cell))
