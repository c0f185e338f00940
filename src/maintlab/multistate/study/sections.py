"""The sections of a study that ask something of its model: `figures`, `optimize`, `risk_based` and others."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from maintlab.core.errors import suggest
from maintlab.multistate.model.asset import Model, Place
from maintlab.multistate.model.clock import Clock, split_quantity
from maintlab.multistate.model.measures import Formula, Limit, Measure, Scope, parameter_number
from maintlab.multistate.study.document import Node, typed
from maintlab.multistate.study.values import at, read_number

MAX_COMBINATIONS = 200
MAX_SCENARIOS = 200
MAX_VALUES = 100_000


@dataclass(frozen=True)
class Span:
    """Any number from `low` to `high`; a duration in steps if there is a `unit` to write it in."""

    low: float
    high: float
    unit: str | None
    clock: Clock

    def written(self, number: float, digits: int = 6) -> Any:
        return float(f"{number:.{digits}g}") if self.unit is None else self.clock.text(number, self.unit, digits)


@dataclass(frozen=True)
class Choice:
    """A parameter to choose: among `values`, as a study would write them, or anywhere in `span`."""

    name: str
    values: tuple[Any, ...] = ()
    ordered: bool = False
    span: Span | None = None


@dataclass(frozen=True)
class Objective:
    """`sign` is 1 to minimise and -1 to maximise."""

    formula: Formula
    sign: int


@dataclass(frozen=True)
class Target:
    formula: Formula
    value: float

    def scale(self, start: float) -> float:
        """What a miss is measured against. For an availability of 0.999, it is the 0.001 that is left."""
        term = self.formula.term
        if isinstance(term, Measure) and term.series in ("availability", "reliability") and 0.5 < self.value < 1:
            return 1 - self.value
        return abs(self.value) or (abs(start) if math.isfinite(start) else 0.0) or 1.0


@dataclass(frozen=True)
class OptimizeSection:
    choices: tuple[Choice, ...]
    objectives: tuple[Objective, ...]
    limits: tuple[Limit, ...]
    place: Place
    confidence: float | None = None


@dataclass(frozen=True)
class RiskBasedSection:
    """What a risk-based policy chooses. `longest_gap` is in steps."""

    inspections: tuple[str, ...]
    actions: tuple[str, ...]
    longest_gap: Mapping[str, int]
    place: Place


@dataclass(frozen=True)
class CalibrateSection:
    choices: tuple[Choice, ...]
    targets: tuple[Target, ...]


@dataclass(frozen=True)
class Scenario:
    settings: Mapping[str, Any]
    place: Place


def read_figures(nodes: Mapping[str, Node], model: Model, parameters: Mapping[str, Any]) -> Scope:
    """The scope of the study's formulas. Each figure may use those before it."""
    figures: dict[str, Formula] = {}
    scope = Scope(model, parameters, figures)
    for name, node in nodes.items():
        with at(node):
            figures[name] = Formula(name, scope.formula(node.text("a formula")).term)
    return scope


def read_optimize(section: Node, scope: Scope) -> OptimizeSection:
    choices = tuple(_choice(scope, name, node) for name, node in section.section("vary").items())
    objectives, limits = [], []
    for key, entry in section.entries().items():
        for item in entry.items() if key not in ("vary", "confidence") else ():
            with at(item):
                if key == "subject_to":
                    limits.append(scope.limit(item.text("a comparison")))
                else:
                    objectives.append(Objective(scope.formula(item.text("a measure")), 1 if key == "minimize" else -1))
    if not objectives or not choices:
        raise section.error("there is nothing to vary or no aim", "Give `vary`, and `minimize` or `maximize`")
    confidence = read_number(node) if (node := section.get("confidence")) else None
    if node and confidence is not None and not 0.5 <= confidence < 1:
        raise node.error(f"'{node.value}' is out of range", "Give a chance from 50% to under 100%, such as 90%")
    return OptimizeSection(choices, tuple(objectives), tuple(limits), section.place, confidence)


def read_risk_based(section: Node | None, model: Model) -> RiskBasedSection:
    """Without the section, or one of its lists, the defaults apply."""

    def listed(key: str, choices: Collection[str], default: Collection[str]) -> tuple[str, ...]:
        node = section.get(key) if section else None
        named = default if node is None else [item.among(choices, f"one of the {key}") for item in node.items()]
        return tuple(name for name in choices if name in named)

    inspections = listed("inspections", model.inspections, [n for n, s in model.inspections.items() if s.schedule])
    staying = {rule.action for rule in model.rules if not model.sources(rule.when.names()) <= {*inspections}}
    actions = listed("actions", model.actions, {rule.action for rule in model.rules} - staying)
    gaps = {}
    for name, node in section.section("longest_gap").items() if section else ():
        if name not in inspections:
            raise node.error(
                f"'{name}' is not an inspection whose timing the policy chooses", suggest(name, inspections)
            )
        with at(node):
            gaps[name] = math.floor(model.clock.steps(node.text("a duration")))
        if gaps[name] < 1:
            raise node.error("the gap is shorter than one step", "Lengthen it, or use a shorter `step`")
    return RiskBasedSection(inspections, actions, gaps, section.place if section else Place(model.file))


def read_calibrate(section: Node, scope: Scope) -> CalibrateSection:
    """A range is continuous unless it has `by`."""
    choices, targets = [], []
    for name, node in section.section("vary").items():
        choices.append(choice := _choice(scope, name, node, real=node.get("by") is None))
        if choice.span and choice.span.low == choice.span.high:
            raise node.error("the range holds one value", "Widen it, or remove this parameter")
    for text, node in section.section("targets").items():
        with at(node):
            targets.append(Target(scope.formula(text), parameter_number(node.text("a number"), scope.model.clock)))
    if not choices or not targets:
        raise section.error("there is nothing to vary or no target", "Give `vary` and `targets`")
    if math.prod(len(choice.values) or 1 for choice in choices) > MAX_COMBINATIONS:
        cause = f"the listed values pass the limit of {MAX_COMBINATIONS} combinations"
        raise section.error(cause, "List fewer, or remove `by` so that any value in the range may be tried")
    return CalibrateSection(tuple(choices), tuple(targets))


def read_scenarios(section: Node, scope: Scope) -> dict[str, Scenario]:
    if len(section.entries()) > MAX_SCENARIOS:
        raise section.error(f"the limit is {MAX_SCENARIOS} scenarios", "Use `optimize` for more")
    for node in section.entries().values():
        for name, value in node.entries().items():
            _check_parameter(scope, name, value)
    return {name: Scenario(typed(node.plain() or {}), node.place) for name, node in section.entries().items()}


def _check_parameter(scope: Scope, name: str, node: Node) -> None:
    if name not in scope.parameters:
        raise node.error(f"'{name}' is not under `parameters`", suggest(name, scope.parameters))


def _choice(scope: Scope, name: str, node: Node, *, real: bool = False) -> Choice:
    _check_parameter(scope, name, node)
    if "among" in node.entries():
        values = node.only("among").need("among").items()
        if not values:
            raise node.error("the list is empty", "List the values to try")
        return Choice(name, tuple({repr(item.plain()): typed(item.plain()) for item in values}.values()))
    clock = scope.model.clock
    ends = [node.need("from"), node.need("to"), *filter(None, [node.get("by")])]
    numbers, units = [], []
    for end in ends:
        text = end.text("a number or a duration")
        quantity = split_quantity(text.removesuffix("%"))
        if quantity is None:
            raise end.error(f"'{text}' is not a number or a duration", "Give one, or list the values under `among`")
        with at(end):
            numbers.append(quantity[0] * clock.steps_in(quantity[1]) / (100 if text.endswith("%") else 1))
        units += [quantity[1]] if quantity[1] else []
    low, high, by = [*numbers, Fraction(1)][:3]
    if high < low or by <= 0 or max(-low, high) > 1e100:
        raise node.error("the range is empty or out of bounds", "`from` must be at most `to`, and `by` above 0")
    if real or ((flag := node.get("real")) and flag.among(("true", "false"), "true or false") == "true"):
        return Choice(name, span=Span(float(low), float(high), units[0] if units else None, clock))
    count = (high - low) // by + 1
    if count > MAX_VALUES:
        raise node.error(f"the range passes the limit of {MAX_VALUES:,} values", "Raise `by`, or write `real: true`")
    if count == 1 and high > low:
        raise node.error("the range holds only its first value", "Give a smaller `by`")
    return Choice(name, tuple(_written(low + index * by, units, clock) for index in range(count)), ordered=True)


def _written(number: Fraction, units: list[str], clock: Clock) -> Any:
    """A value of a range, in the first of its units in which that is whole, or failing that exact."""
    if not units:
        return int(number) if number.denominator == 1 else float(number)
    candidates = [units[0], *units[:0:-1], clock.unit]
    whole = (unit for unit in candidates if (number / clock.steps_in(unit)).denominator == 1)
    exact = (unit for unit in candidates if clock.steps(clock.text(number, unit)) == number)
    return clock.text(number, next(whole, None) or next(exact, clock.unit))
