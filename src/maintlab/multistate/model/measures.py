"""Measures of series, and formulas and limits made of them. A formula is parsed to a tree; it is never run as code."""

import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintlab.core.errors import InputError, suggest
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.clock import NUMBER, Clock
from maintlab.multistate.model.series import series_names

_OVER_HORIZON: dict[str, Callable[[np.ndarray], Any]] = {
    "total": lambda values: values.sum(axis=-1),
    "mean": lambda values: values.mean(axis=-1),
    "max": lambda values: values.max(axis=-1),
    "min": lambda values: values.min(axis=-1),
    "final": lambda values: values[..., -1].copy(),
    "per_year": lambda values: values.mean(axis=-1),
}
STATISTICS = (*_OVER_HORIZON, "long_run_mean", "long_run_per_year")
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": np.divide}
_TOKEN = re.compile(
    rf"\s*(?:(?P<measure>\w+)\s*\((?P<series>(?:[^()]|\([^()]*\))*)\)|(?P<sign><=|>=|[-+*/()])|\$(?P<parameter>\w+(?:-\w+)*)"
    rf"|(?P<number>{NUMBER}(?:\s*(?:%|[^\W\d_]+))?)|(?P<figure>\w+))\s*"
)
_MAX_LENGTH = 2_000
_MAX_TERMS = 800


@dataclass(frozen=True)
class Measure:
    statistic: str
    series: str

    def __str__(self) -> str:
        return f"{self.statistic}({self.series})"

    @property
    def long_run(self) -> bool:
        return self.statistic.startswith("long_run")

    def scale(self, clock: Clock) -> float:
        """From a mean for each step to the unit of this measure."""
        return (clock.steps_per_year or np.nan) if self.statistic.endswith("per_year") else 1.0

    def of(self, values: np.ndarray, clock: Clock) -> Any:
        """The measure of values whose last axis is the step. For a long-run measure, they are one settled period."""
        return _OVER_HORIZON["mean" if self.long_run else self.statistic](values) * self.scale(clock)


@dataclass(frozen=True)
class Parameter:
    name: str


@dataclass(frozen=True)
class Operation:
    sign: str
    left: "Term"
    right: "Term"


Term = Measure | Parameter | Operation | float


@dataclass(frozen=True)
class Formula:
    text: str
    term: Term

    def leaves(self) -> Iterator[Measure | Parameter]:
        waiting = [self.term]
        while waiting:
            term = waiting.pop()
            if isinstance(term, Operation):
                waiting += [term.right, term.left]
            elif not isinstance(term, float):
                yield term

    def measures(self) -> list[Measure]:
        return [leaf for leaf in self.leaves() if isinstance(leaf, Measure)]

    @np.errstate(all="ignore")
    def value(self, lookup: Callable[[Any], Any]) -> Any:
        """`lookup` gives each Measure and Parameter, as a number or an array."""

        def of(term: Term) -> Any:
            if isinstance(term, Operation):
                return _OPERATORS[term.sign](of(term.left), of(term.right))  # type: ignore[operator]
            return term if isinstance(term, float) else lookup(term)

        return of(self.term)


@dataclass(frozen=True)
class Limit:
    """`low` <= `high`."""

    text: str
    low: Formula
    high: Formula

    def measures(self) -> list[Measure]:
        return self.low.measures() + self.high.measures()

    @property
    def subject(self) -> Formula:
        """The side that is limited."""
        return self.high if self.high.measures() and not self.low.measures() else self.low

    @np.errstate(all="ignore")
    def excess(self, lookup: Callable[[Any], Any]) -> Any:
        """By how much the limit is broken, relative to the bound; 0 if it is met to within rounding."""
        low, high = self.low.value(lookup), self.high.value(lookup)
        bound = np.abs(high if self.subject is self.low else low)
        excess = np.nan_to_num((low - high) / np.where(bound > 0, bound, 1.0), nan=np.inf, posinf=np.inf)
        return np.where(excess > 1e-12, excess, 0.0)


def parameter_number(value: Any, clock: Clock) -> float:
    """A parameter's value in a formula: a number, or a duration in steps."""
    text = str(value).strip()
    return float(clock.steps(text[:-1]) / 100 if text.endswith("%") else clock.steps(text))


@dataclass(frozen=True)
class Scope:
    """What a formula may name: the series of a model, and a study's parameters and figures."""

    model: Model
    parameters: Mapping[str, Any]
    figures: Mapping[str, Formula]

    def formula(self, text: str) -> Formula:
        return _Parser(text, self).whole()

    def limit(self, text: str) -> Limit:
        sides = re.split(r"(<=|>=)", text.replace("≤", "<=").replace("≥", ">="))
        if len(sides) != 3:
            raise InputError(f"'{text}' is not one comparison", "Write two sides with <= or >= between them")
        left, right = self.formula(sides[0].strip()), self.formula(sides[2].strip())
        return Limit(text, left, right) if sides[1] == "<=" else Limit(text, right, left)

    def number(self, parameter: str) -> float:
        if parameter not in self.parameters:
            raise InputError(f"'{parameter}' is not under `parameters`", suggest(parameter, self.parameters))
        return parameter_number(self.parameters[parameter], self.model.clock)

    def lookup(self, measure: Callable[[Measure], Any]) -> Callable[[Any], Any]:
        """A lookup for formulas, given one for measures."""
        return lambda leaf: measure(leaf) if isinstance(leaf, Measure) else self.number(leaf.name)


def checked_measure(statistic: str, series: str, model: Model) -> Measure:
    if statistic not in STATISTICS:
        raise InputError(f"'{statistic}' is not a measure", suggest(statistic, STATISTICS))
    if series not in series_names(model):
        raise InputError(f"'{series}' is not a series of this study", suggest(series, series_names(model)))
    if statistic.endswith("per_year") and model.clock.days is None:
        raise InputError(f"a step of {model.clock.text(1)} is not a time", f"Use {statistic[:-8]}mean instead")
    return Measure(statistic, series)


class _Parser:
    """Recursive descent: a sum of products of signed atoms."""

    def __init__(self, text: str, scope: Scope) -> None:
        self.text, self.scope = text, scope
        self.unreadable = InputError(
            f"'{text[:200]}' cannot be read",
            "Write a measure such as per_year(cost), or join measures, $parameters and numbers with + - * /",
        )
        self.tokens = list(_TOKEN.finditer(text[:_MAX_LENGTH]))[::-1]
        if sum(len(token[0]) for token in self.tokens) != len(text) or len(self.tokens) > 200:
            raise self.unreadable

    def whole(self) -> Formula:
        formula = Formula(self.text, self._chain("+-"))
        if self.tokens:
            raise self.unreadable
        terms = [formula.term]
        for term in terms:
            terms += [term.left, term.right] if isinstance(term, Operation) else []
            if len(terms) > _MAX_TERMS:
                cause = f"with its figures written out, the formula passes the limit of {_MAX_TERMS} terms and signs"
                raise InputError(cause, "Simplify it")
        return formula

    def _take(self, signs: str) -> str | None:
        return self.tokens.pop()["sign"] if self.tokens and self.tokens[-1]["sign"] in tuple(signs) else None

    def _chain(self, signs: str) -> Term:
        def operand() -> Term:
            return self._chain("*/") if signs == "+-" else self._atom()

        term = operand()
        while sign := self._take(signs):
            term = Operation(sign, term, operand())
        return term

    def _atom(self) -> Term:
        if sign := self._take("+-"):
            return Operation(sign, 0.0, self._atom())
        if self._take("("):
            term = self._chain("+-")
            if not self._take(")"):
                raise self.unreadable
            return term
        if not self.tokens or self.tokens[-1]["sign"]:
            raise self.unreadable
        token, model, figures = self.tokens.pop(), self.scope.model, self.scope.figures
        if token["measure"]:
            return checked_measure(token["measure"], token["series"].strip(), model)
        if token["number"]:
            return parameter_number(token["number"], model.clock)
        if name := token["parameter"]:
            self.scope.number(name)
            return Parameter(name)
        if token["figure"] not in figures:
            choices = [*figures, f"mean({token['figure']})"]
            raise InputError(f"'{token['figure']}' is not a measure or a figure", suggest(token["figure"], choices))
        return figures[token["figure"]].term
