"""Builds the model from a study's tree, section by section."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from maintlab.core.errors import suggest
from maintlab.multistate.model import asset as m
from maintlab.multistate.model.clock import Clock, nearest
from maintlab.multistate.model.conditions import ALWAYS, NEVER, any_of, has
from maintlab.multistate.study import differences
from maintlab.multistate.study.checks import check_model, in_order
from maintlab.multistate.study.document import Node
from maintlab.multistate.study.values import Values, at, read_duration, read_number, read_rate

MAX_STEPS = 2_000_000
_WAYS_TO_DRAW = ("once", "each_step", "until_next_record")
_SECTIONS = ("contexts", "components", "derived", "inspections")
DRAFT = (
    "This study is a draft: its costs are placeholders, not yours, so do not act on a cost or a policy from it. "
    "Put in your own, then delete the line `draft: true`."
)


class Builder:
    """Reads a tree whose parameters are substituted and whose keys are checked."""

    def __init__(self, root: Node, notices: Iterable[str] = ()) -> None:
        self.root = root
        with at(root.need("step")):
            self.clock = Clock.parse(root.need("step").text("a length of step"))
        self.read = Values(self.clock, _attributes(root), root.section("parameters"))
        self.labels: dict[str, tuple[str, ...]] = {}
        self.notices = list(notices)
        self.classes: dict[str, m.Context] = {}
        self.variables: dict[str, Node] = {}
        for name, node in (item for section in _SECTIONS for item in root.section(section).items()):
            if name in self.variables:
                cause = f"'{name}' is also the name of {self.variables[name].place.path}"
                raise node.error(cause, "Rename one: conditions must tell them apart")
            self.variables[name] = node
        for name, node in [*self.variables.items(), *root.section("actions").items()]:
            if not name or name.startswith(m.HIDDEN) or name == m.CAME_FROM:
                raise node.error(f"'{name}' cannot be used as a name", "Rename it")

    def model(self) -> m.Model:
        root, read = self.root, self.read
        nodes = root.section("contexts")
        cycles = {name: self._cycle(name, node) for name, node in nodes.items() if node.get("cycle")}
        contexts = {name: self._context(name, node) for name, node in nodes.items() if name not in cycles}
        components = {name: self._component(name, node) for name, node in root.section("components").items()}
        if not components:
            raise root.error("There is no component", "Add one under `components`")
        contexts |= self.classes
        signals = self._signals()
        actions = {name: self._action(node, components) for name, node in root.section("actions").items()}
        in_order({name: action.replaces for name, action in actions.items()}, root.section("actions"), "replace")
        rules = tuple(rule for node in _items(root, "rules") for rule in self._rules(node))
        indicators = {
            name: m.Indicator(self._amounts(node.need("value"), "value"), self._amounts(node.get("cost"), "cost", True))
            for name, node in root.section("indicators").items()
        }
        periods = differences.read_periods(root.get("periods"), read)
        if periods is not None and root.section("records").get("recent", Node(None, root.place)).value is not None:
            periods = replace(periods, returns=False)
        down = read.condition(node) if (node := root.get("down")) else NEVER
        read.check_tests(self.labels)
        if (node := root.get("draft")) and node.among(("true", "false"), "true or false") == "true":
            self.notices.append(DRAFT)
        order = in_order({name: context.values.names() for name, context in contexts.items()}, self.variables, "read")
        model = m.Model(
            name=node.text("a title") if (node := root.get("name")) else Path(root.place.file).stem.strip("<>"),
            file=root.place.file,
            clock=self.clock,
            horizon=self._whole_steps(root.need("horizon"), least=1),
            assets=self._assets(),
            labels=self.labels,
            calendar=cycles,
            contexts={name: contexts[name] for name in order},
            components=components,
            signals=signals,
            actions=actions,
            rules=rules,
            indicators=indicators,
            values=tuple(read.values),
            numbers=tuple(read.numbers),
            shares=tuple(read.shares),
            down=down,
            discount=self._discount(),
            currency=given.text("a currency")[:12] if (given := root.get("currency")) else None,
            notices=tuple(self.notices),
            attributes=read.attributes,
            cost_terms=read.cost_terms,
            age=differences.read_age(root.get("age"), read, actions),
            periods=periods,
            groups=differences.read_groups(root.section("groups"), read),
        )
        check_model(model)
        return model

    def _whole_steps(self, node: Node, least: int) -> int:
        steps = nearest(read_duration(node, self.clock, zero=least == 0))
        if not least <= steps <= MAX_STEPS:
            cause = f"'{node.value}' is {steps:,} steps; the limits are {least} and {MAX_STEPS:,}"
            raise node.error(cause, "Change it, or change `step`")
        return steps

    def _assets(self) -> float:
        node = self.root.get("assets")
        if node is not None and not 0 < read_number(node) <= 1e12:
            raise node.error(f"{node.value} is not a number of assets", "Give a number above 0")
        return 1.0 if node is None else read_number(node)

    def _discount(self) -> float | None:
        node = self.root.get("discount")
        if node is None:
            return None
        rate = read_rate(node, self.clock)
        if rate is None or not 0 <= rate[0] < 1:
            raise node.error(f"'{node.value}' is not a rate of discount", "Write it as in `4% per year`")
        return (1 + rate[0]) ** (-1 / rate[1])

    def _amounts(self, node: Node | None, kind: str, rate: bool = False) -> m.Cases[m.Slot]:
        default = m.ONE if kind == "stress" else m.ZERO
        return self.read.cases(node, partial(self.read.number, kind=kind, rate=rate), default)

    def _cycle(self, name: str, node: Node) -> m.Cycle:
        pairs = [item.items() for item in node.only("cycle").need("cycle").items()]
        if not pairs or any(len(pair) != 2 for pair in pairs):
            raise node.need("cycle").error("expected pairs", "Write it as in [[summer, 6 months], [winter, 6 months]]")
        labels = tuple(label.text("a label") for label, _ in pairs)
        self.labels[name] = tuple(dict.fromkeys(labels))
        return m.Cycle(labels, tuple(read_duration(length, self.clock) for _, length in pairs))

    def _context(self, name: str, node: Node) -> m.Context:
        values = self.read.cases(node.need("values"), self.read.outcome)
        self.labels[name] = _labels_of(values)
        drawn = given.among(_WAYS_TO_DRAW, "a way to draw") if (given := node.get("drawn")) else "once"
        return m.Context(values, drawn == "each_step", drawn == "until_next_record")

    def _component(self, name: str, node: Node) -> m.Component:
        states = tuple(item.text("a state") for item in node.need("states").items())
        if not states or len(set(states)) < len(states) or m.SAME in states:
            raise node.need("states").error("each state needs a name of its own", "List each once; `same` is reserved")
        self.labels[name] = states
        for state, item in [*node.section("wear").items(), *node.section("entry_cost").items()]:
            if state not in states:
                raise item.error(f"'{state}' is not a state of {name}", suggest(state, states))
        initial = m.always(m.Outcome(rest=states[0]))
        if given := node.get("initial"):
            initial = self.read.cases(given, partial(self.read.outcome, labels=states))
        shared = differences.read_covariates(node.get("covariates"), self.read)
        wear = {state: self._wear(item, state, states, shared) for state, item in node.section("wear").items()}
        if classes := node.get("classes"):
            context = f"{name}_class"
            if context in self.variables:
                raise classes.error(
                    f"the classes need the name '{context}'", f"Rename {self.variables[context].place.path}"
                )
            self.classes[context], ratios = differences.read_classes(classes, self.read)
            self.labels[context], self.variables[context] = tuple(ratios), classes
            wear = {state: differences.in_classes(own, context, ratios) for state, own in wear.items()}
        costs = {state: self.read.number(item, "cost") for state, item in node.section("entry_cost").items()}
        unrecorded = differences.read_unrecorded(node.get("unrecorded_work"), states, self.read)
        return m.Component(states, initial, wear, costs, unrecorded)

    def _wear(self, node: Node, state: str, states: tuple[str, ...], shared: m.Covariates) -> m.Wear:
        if node.get("exits") and (node.get("stay") or node.get("to")):
            raise node.error("both `exits` and `stay` or `to` are given", "Move `stay` and `to` into the list of exits")
        exits = tuple(self._exit(item, state, states) for item in _items(node, "exits") or [node])
        band = None
        if given := node.get("age_step"):
            band = read_duration(given, self.clock)
            if any(stay.families() & {"fixed", "table"} for way in exits for stay in way.stay.results()):
                raise given.error("a `fixed` or `table` law needs its exact age", "Remove `age_step`")
        stress: m.Cases[Any] = self._amounts(node.get("stress"), "stress")
        covariates = differences.read_covariates(own, self.read) if (own := node.get("covariates")) else shared
        return m.Wear(exits, stress, band if band and band >= 2 else None, covariates=covariates)

    def _exit(self, node: Node, state: str, states: tuple[str, ...]) -> m.Exit:
        before = len(self.read.tests)
        stay = self.read.cases(node.need("stay"), self.read.law)
        for name, labels in self.read.tests[before:]:
            if name == m.CAME_FROM:
                self.read.tests.remove((name, labels))
                for item in labels.items():
                    item.among(states, "a state of this component")
        if given := node.get("to"):
            # `to: fit` is over the other states; a list that names the state itself allows a fresh stay in it.
            others = tuple(other for other in states if other != state)
            to = self.read.cases(given, lambda item: self.read.outcome(item, others if item.value == "fit" else states))
        elif state == states[-1]:
            raise node.error(f"no state follows {state} in the list", "Add `to`, or remove this state's wear")
        else:
            to = m.always(m.Outcome(rest=states[states.index(state) + 1]))
        return m.Exit(stay, to)

    def _signals(self) -> dict[str, m.Signal]:
        nodes = self.root.section("derived") | self.root.section("inspections")
        # Labels come first from what is read or ranked; values, from all that conditions name.
        sources = {name: self._label_sources(name, node) for name, node in nodes.items()}
        signals = {}
        for name in in_order(sources, nodes, "read"):
            is_inspection = name in self.root.section("inspections")
            signals[name] = self._inspection(name, nodes[name]) if is_inspection else self._derived(name, nodes[name])
        inputs = {name: signals[name].inputs() for name in nodes}
        return {name: signals[name] for name in in_order(inputs, nodes, "read")}

    def _label_sources(self, name: str, node: Node) -> list[str]:
        key = "reads" if name in self.root.section("inspections") else "worst_of"
        items = _items(node, key) if isinstance(node.value, dict) else []
        return [item.among(self.variables, "a context, component, derived variable or inspection") for item in items]

    def _derived(self, name: str, node: Node) -> m.Signal:
        if not (isinstance(node.value, dict) and "worst_of" in node.value):
            outcome = self.read.cases(node, self.read.outcome)
            self.labels[name] = _labels_of(outcome)
            return m.Signal(outcome)
        parts = self._label_sources(name, node.only("worst_of", "order"))
        order = [item.text("a label") for item in _items(node, "order")]
        order = order or [x for x in max((self.labels[p] for p in parts), key=len, default=()) if x != m.SKIPPED]
        unranked = [label for part in parts for label in self.labels[part] if label not in (*order, m.SKIPPED)]
        if unranked or not parts or len(set(order)) < len(order):
            cause = f"'{unranked[0]}' has no rank" if unranked else "there is nothing to rank, or a label is repeated"
            raise node.error(cause, "List the variables under `worst_of`, and their labels, best first, under `order`")
        self.labels[name] = tuple(order)
        worse = [(any_of(*(has(part, label) for part in parts)), m.Outcome(rest=label)) for label in order[:0:-1]]
        return m.Signal(m.Cases((*worse, (ALWAYS, m.Outcome(rest=order[0]))), node.place))

    def _inspection(self, name: str, node: Node) -> m.Signal:
        reads, reports = node.get("reads"), node.get("reports")
        if (reads is None) == (reports is None) or (reports and node.get("errors")):
            raise node.error("it is not clear what this reports", "Give either `reports`, or `reads` with any `errors`")
        source = reads.text("one name") if reads else None
        outcome = self._readings(source, node) if source else self.read.cases(reports, self.read.outcome)
        self.labels[name] = tuple(dict.fromkeys([*self.labels.get(source or "", ()), *_labels_of(outcome), m.SKIPPED]))
        schedule = self._schedule(node)
        when = self.read.condition(given) if (given := node.get("when")) else ALWAYS
        return m.Signal(outcome, True, schedule, when, self._amounts(node.get("cost"), "cost", not schedule), source)

    def _readings(self, source: str, node: Node) -> m.Cases[m.Outcome]:
        labels, errors = self.labels[source], node.get("errors")
        rows = {label: m.Outcome(rest=label) for label in labels}
        if errors and isinstance(errors.value, str):
            errors.among(["fit_neighbours"], "a kind of errors")
            ranked = [label for label in labels if label != m.SKIPPED]
            blank = {}
            for index, label in enumerate(ranked):
                near = ranked[max(index - 1, 0) : index] + ranked[index + 1 : index + 2]
                blank[label] = {other: self.read.unknown(errors, "share", label, other) for other in near}
                slots = self.read.share_out(errors, list(blank[label].values()), has_rest=True)
                rows[label] = m.Outcome(tuple(near), slots, label)
            self.read.blank(errors, blank)
        elif errors:
            for label, row in errors.entries().items():
                # A report may have a label of its own, such as `unclear`, but not one that looks like a slip.
                slips = [word for word in row.entries() if difflib.get_close_matches(word, labels, 1, 0.75)]
                for word in (label, *slips):
                    if word not in labels:
                        raise row.error(f"'{word}' is not a label of {source}", suggest(word, labels))
                rows[label] = self.read.outcome(replace(row, value=row.entries()), rest=label)
        return m.Cases(tuple((has(source, label), row) for label, row in rows.items()), node.place)

    def _schedule(self, node: Node) -> m.Schedule | None:
        every, first = node.get("every"), node.get("first")
        restart_on = tuple(self._actions_named(node, "restart_on"))
        if every is None:
            if first or restart_on:
                raise node.error("`every` is missing", "Add it: `first` and `restart_on` need a period")
            return None
        period = read_duration(every, self.clock)
        if restart_on:
            if first:
                self.notices.append(f"{first.place.path} has no effect, since `restart_on` counts from step 0.")
            return m.Schedule(Fraction(self._whole_steps(every, least=1)), None, restart_on)
        if period < 1:
            self.notices.append(f"{every.place.path} is shorter than a step: it falls due, and is paid, once a step.")
        start = read_duration(first, self.clock, zero=True) if first else None
        return m.Schedule(period, start, (), every.parameter, first.parameter if first else None)

    def _actions_named(self, node: Node, key: str) -> list[str]:
        return [item.among(self.root.section("actions"), "an action") for item in _items(node, key)]

    def _action(self, node: Node, components: Mapping[str, m.Component]) -> m.Action:
        sets = {}
        for name, effect in node.section("sets").items():
            if name not in components:
                raise effect.error(f"'{name}' is not a component", suggest(name, components))
            states = components[name].states

            def read(item: Node, states: tuple[str, ...] = states) -> m.Outcome:
                return self.read.outcome(item, states if item.value == "fit" else (*states, m.SAME))

            sets[name] = self.read.cases(effect, read, m.Outcome(rest=m.SAME))
        delay = 0
        if given := node.get("delay"):
            delay = self._whole_steps(given, least=0)
            if delay == 0 and read_duration(given, self.clock, zero=True):
                self.notices.append(f"{given.place.path} is under half a step, so it counts as none.")
        replaces = tuple(self._actions_named(node, "replaces"))
        return m.Action(self._amounts(node.get("cost"), "cost"), sets, replaces, delay)

    def _rules(self, node: Node) -> list[m.Rule]:
        schedule, when = self._schedule(node), node.get("when")
        if schedule is None and when is None:
            raise node.error("the rule never says when", "Add `when`, `every` or both")
        condition = self.read.condition(when) if when else ALWAYS
        node.need("do")
        return [m.Rule(action, condition, schedule) for action in self._actions_named(node, "do")]


def _attributes(root: Node) -> dict[str, m.Attribute]:
    attributes = {}
    for name, node in root.section("attributes").items():
        if not re.fullmatch(r"[^\W\d]\w*", name):
            raise node.error(f"'{name}' cannot name an attribute", "Use letters, digits and _, with a letter first")
        column, given = (node.get("column"), node.get("typical")) if isinstance(node.value, dict) else (node, None)
        typical = math.nan if given is None or given.value == "fit" else read_number(given)
        text = column.text("a column's name") if column and column.value else name
        sd = node.get("sd") if isinstance(node.value, dict) else None
        if sd and read_number(sd) < 0:
            raise sd.error(f"{sd.value} is out of range", "It must be 0 or more")
        attributes[name] = m.Attribute(text, typical, typical, node.place, read_number(sd) if sd else None)
    return attributes


def _items(node: Node, key: str) -> list[Node]:
    return given.items() if (given := node.get(key)) else []


def _labels_of(cases: m.Cases[m.Outcome]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(label for outcome in cases.results() for label in outcome.support))
