"""A study's `optimize` section: the choices, the objectives and the limits."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from maintlab.core.errors import suggest
from maintlab.multistate.model.clock import Clock, split_quantity
from maintlab.multistate.model.conditions import NEVER
from maintlab.multistate.model.measures import (
    Formula,
    Limit,
    Measure,
    Parameter,
    parameter_lookup,
    parameter_number,
    parse_formula,
    parse_limit,
)
from maintlab.multistate.study import Study
from maintlab.multistate.study.document import Node, typed
from maintlab.multistate.study.values import at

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


@dataclass(frozen=True, eq=False)
class Problem:
    study: Study
    choices: tuple[Choice, ...]
    objectives: tuple[Objective, ...]
    limits: tuple[Limit, ...]

    @property
    def size(self) -> float:
        """The number of policies."""
        return math.prod(math.inf if choice.span else len(choice.values) for choice in self.choices)

    @cached_property
    def risk(self) -> Formula | None:
        """What the first objective is traded against."""
        if len(self.objectives) > 1:
            return self.objectives[1].formula
        if limited := [limit.subject for limit in self.limits if limit.measures()]:
            return limited[0]
        if self.study._model.down == NEVER:
            return None
        long_run = any(measure.long_run for measure in self.objectives[0].formula.measures())
        return parse_formula(f"1 - {'long_run_' * long_run}mean(availability)", self.study)

    @cached_property
    def formulas(self) -> list[Formula]:
        """All that is reported for each policy."""
        sides = [side for limit in self.limits for side in (limit.low, limit.high) if side.measures()]
        formulas = [*(objective.formula for objective in self.objectives), *sides, *filter(None, [self.risk])]
        return list({formula.text: formula for formula in formulas}.values())

    @cached_property
    def measures(self) -> list[Measure]:
        return list(dict.fromkeys(measure for formula in self.formulas for measure in formula.measures()))

    @cached_property
    def current(self) -> dict[str, Any]:
        """The study's own policy."""
        return {choice.name: self.study.parameters[choice.name] for choice in self.choices}

    def columns(self, policies: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
        return {choice.name: [policy[choice.name] for policy in policies] for choice in self.choices}

    def lookup(self, columns: Mapping[str, Sequence[Any]], values: np.ndarray | None = None) -> Callable[[Any], Any]:
        """A lookup for formulas over many policies: `columns` holds their parameters and `values` their measures."""
        fixed = parameter_lookup(self.study, lambda measure: values[:, self.measures.index(measure)])  # type: ignore[index]

        def lookup(leaf: Measure | Parameter) -> Any:
            if isinstance(leaf, Measure) or leaf.name not in columns:
                return fixed(leaf)
            texts = list(map(str, columns[leaf.name]))
            numbers = {text: parameter_number(text, self.study._model.clock) for text in set(texts)}
            return np.array([numbers[text] for text in texts])

        return lookup

    def excess(self, lookup: Callable[[Any], Any], count: int, *, of_measures: bool = True) -> np.ndarray:
        """How far each policy is from meeting the limits; or only those on parameters alone."""
        limits = [limit for limit in self.limits if of_measures or not limit.measures()]
        return sum((limit.excess(lookup) for limit in limits), np.zeros(count))

    def scores(self, lookup: Callable[[Any], Any], count: int) -> np.ndarray:
        """The objectives (columns), each to be minimised."""
        return np.stack([np.broadcast_to(o.sign * o.formula.value(lookup), count) for o in self.objectives], axis=1)


def problem_of(study: Study) -> Problem:
    section = study._root.get("optimize")
    if section is None:
        raise study._root.error("The study has no `optimize` section", "Add one, with `vary` and `minimize`")
    choices = tuple(read_choice(study, name, node) for name, node in section.section("vary").items())
    objectives, limits = [], []
    for key, node in section.entries().items():
        for item in node.items() if key != "vary" else ():
            with at(item):
                if key == "subject_to":
                    limits.append(parse_limit(item.text("a comparison"), study))
                else:
                    formula = parse_formula(item.text("a measure"), study)
                    objectives.append(Objective(formula, 1 if key == "minimize" else -1))
    if not objectives or not choices:
        raise section.error("there is nothing to vary or no aim", "Give `vary`, and `minimize` or `maximize`")
    return Problem(study, choices, tuple(objectives), tuple(limits))


def read_choice(study: Study, name: str, node: Node, *, real: bool = False) -> Choice:
    if name not in study.parameters:
        raise node.error(f"'{name}' is not under `parameters`", suggest(name, study.parameters))
    if "among" in node.entries():
        values = node.only("among").need("among").items()
        if not values:
            raise node.error("the list is empty", "List the values to try")
        return Choice(name, tuple({repr(item.plain()): typed(item.plain()) for item in values}.values()))
    clock = study._model.clock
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
    whole = [unit for unit in candidates if (number / clock.steps_in(unit)).denominator == 1]
    exact = (unit for unit in (*whole, *candidates) if clock.steps(clock.text(number, unit)) == number)
    return clock.text(number, next(exact, clock.unit))
