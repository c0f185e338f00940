"""Reads the values that recur in a study: numbers, durations, outcomes, laws, conditions and cases."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeVar

from maintlab.core.errors import InputError, suggest
from maintlab.laws import FAMILIES
from maintlab.multistate.model.asset import (
    CONSTANT,
    Attribute,
    Cases,
    Number,
    Outcome,
    Place,
    Shares,
    Slot,
    Stay,
    cost_of,
)
from maintlab.multistate.model.clock import NUMBER, Clock
from maintlab.multistate.model.conditions import ALWAYS, Condition, all_of, any_of, at_least, has
from maintlab.multistate.study.document import Node, Origin

T = TypeVar("T")
FIT = "fit"
DURATIONS = ("duration", "onset", "location")
_RANGES: dict[str, tuple[Callable[[float], bool], str]] = {
    "duration": (lambda value: value > 0, "above 0"),
    "positive": (lambda value: value > 0, "above 0"),
    "onset": (lambda value: value >= 0, "0 or more"),
    "stress": (lambda value: value >= 0, "0 or more"),
    "faster": (lambda value: value > 0, "above 0"),
    "slower": (lambda value: value > 0, "above 0"),
    "spread": (lambda value: 0 <= value <= 5, "from 0 to 5"),
    "age effect": (lambda value: abs(value) <= 30, "the logarithm of a hazard ratio, from -30 to 30"),
    "period": (lambda value: abs(value) <= 30, "the logarithm of a hazard ratio, from -30 to 30"),
    "share": (lambda value: 0 <= value <= 1, "a probability, from 0 to 1"),
    "probability": (lambda value: 0 <= value <= 1, "a probability, from 0 to 1"),
}
_LARGEST = 1e100
_FACTOR = r"(?>\$?[^\W\d]\w*|[\d.][\d_.]*(?:[eE][-+]?\d+)?%?)"
_TERM = re.compile(rf"\s*([-+]?)\s*({_FACTOR}(?:\s*[*/]\s*{_FACTOR})*+)")
_SUM = re.compile(rf"{_TERM.pattern}(?:(?=\s*[-+]){_TERM.pattern})*+\s*")
_SUM_REMEDY = "Write a sum of numbers and multiples of attributes, as in `15000 + 800 * area`"
# Room for thirds written as 0.3333333, and none for a slip of the pen.
_SUM_TOLERANCE = 1e-6


@contextmanager
def at(node: Node) -> Iterator[None]:
    """Give errors that have no place the place of this node."""
    try:
        yield
    except InputError as error:
        raise (error if error.file else node.error(error.cause, error.remedy)) from None


def read_number(node: Node, text: str | None = None) -> float:
    text = node.text("a number") if text is None else text
    match = re.fullmatch(rf"({NUMBER})\s*(%?)", re.sub(r"(?<=\d)_(?=\d)", "", text))
    if match is None or abs(float(match[1])) > _LARGEST:
        remedy = "Write it with a decimal point and no thousands separator, as in 1250.5"
        if text == FIT:
            remedy = "Only laws, stresses, covariates and probabilities can be fitted: give a number"
        raise node.error(f"'{text[:60]}' is not a usable number", remedy)
    return float(Fraction(match[1]) / 100) if match[2] else float(match[1])


def read_duration(node: Node, clock: Clock, *, zero: bool = False) -> Fraction:
    with at(node):
        steps = clock.steps(node.text("a duration"))
    if steps < 0 or (steps == 0 and not zero) or (steps and not 1e-9 < steps < 1e15):
        raise node.error(f"'{node.value}' is out of range", f"Give a duration {'of 0 or more' if zero else 'above 0'}")
    return steps


def split_rate(node: Node, clock: Clock) -> tuple[str, float | None]:
    """The amount of `200 per day` or `1% per 3 months`, and the period in steps, which is None if there is none."""
    amount, found, period = (part.strip() for part in node.text("a number").partition(" per "))
    period = period if period[:1].isdigit() else f"1 {period}"
    return amount, float(read_duration(replace(node, value=period), clock)) if found else None


def read_rate(node: Node, clock: Clock) -> tuple[float, float] | None:
    """The amount and the period in steps; None if it is not a rate."""
    amount, steps = split_rate(node, clock)
    return None if steps is None else (read_number(node, amount), steps)


class Values:
    """Gives each number a slot. `blanks` says, for each `fit` in the text, the slots that will replace it."""

    def __init__(self, clock: Clock, attributes: Mapping[str, Attribute], parameters: Mapping[str, Node]) -> None:
        self.clock, self.attributes, self.parameters = clock, attributes, parameters
        self.cost_terms: dict[Slot, dict[str, float]] = {}
        self.values = [0.0, 1.0]
        self.numbers = [Number(Place(), "constant")] * 2
        self.shares: list[Shares] = []
        self.blanks: dict[Origin, Any] = {}
        # The stays left wholly to the records, and the tables whose length they are to give.
        self.open_stays: list[Node] = []
        self.open_tables: list[Node] = []
        self.open_ages: list[Node] = []
        # Labels in conditions are checked once all variables are known.
        self.tests: list[tuple[str, Node]] = []
        self._fitted: dict[tuple[object, str], Slot] = {}

    def _add(self, value: float, number: Number) -> Slot:
        self.values.append(value)
        self.numbers.append(number)
        return len(self.values) - 1

    def unknown(self, node: Node, kind: str, *keys: str) -> Slot:
        """A slot to fit. One `fit` reached twice, through an alias or a parameter, is one unknown."""
        identity = (node.origin, "\0".join(keys))
        if identity not in self._fitted:
            path = f"parameters.{node.parameter}" if node.parameter else node.place.path
            number = Number(replace(node.place, path=".".join([path, *keys])), kind, True, node.parameter)
            self._fitted[identity] = self._add(math.nan, number)
        slot = self._fitted[identity]
        if self.numbers[slot].kind != kind:
            raise node.error("this `fit` is also used for another kind of number", "Give each its own `fit`")
        return slot

    def blank(self, node: Node, filling: Any) -> None:
        if self.blanks.setdefault(node.origin, filling) != filling:
            raise node.error("this `fit` is also used for another kind of value", "Give each its own `fit`")

    def number(self, node: Node, kind: str, *, rate: bool = False) -> Slot:
        if node.value == FIT and kind not in ("cost", "value"):
            slot = self.unknown(node, kind)
            self.blank(node, slot)
            return slot
        if kind == "cost":
            return self._cost(node, rate)
        if node.exact is not None:
            value = node.exact
        elif kind in DURATIONS:
            with at(node):
                steps = self.clock.steps(node.text("a duration"))
            value = float(steps) if abs(steps) < 10**100 else 1e100 if steps > 0 else -1e100
        else:
            value = read_number(node)
        allowed, wanted = _RANGES.get(kind, (math.isfinite, "finite"))
        if not allowed(value):
            raise node.error(f"{node.value} is out of range", f"It must be {wanted}")
        return self._add(value, Number(node.place, kind, False, node.parameter))

    def _cost(self, node: Node, rate: bool) -> Slot:
        amount, steps = split_rate(node, self.clock)
        if steps is not None and not rate:
            raise node.error("this cost is paid each time, so it cannot be a rate", "Remove `per ...`")
        terms = {name: multiple / (steps or 1.0) for name, multiple in self._terms(node, amount).items()}
        if terms.keys() != {CONSTANT}:
            self.cost_terms[len(self.values)] = terms
        return self._add(cost_of(terms, self.attributes), Number(node.place, "cost", False, node.parameter))

    def _terms(self, node: Node, text: str) -> dict[str, float]:
        """The constant and the multiple of each attribute in a sum such as `15000 + 800 * area`."""
        text = text[1:-1] if text.startswith("(") and text.endswith(")") else text
        if not re.search(r"[*+]|\s[-/]\s", text) and text not in self.attributes:
            return {CONSTANT: read_number(node, text)}
        terms: dict[str, float] = {}
        for sign, product in _TERM.findall(text) if _SUM.fullmatch(text[:2000]) and len(text) <= 2000 else ():
            multiple, names = -1.0 if sign == "-" else 1.0, []
            for operation, factor in re.findall(rf"([*/]?)\s*({_FACTOR})", product):
                if factor[0].isalpha() or factor[0] == "_":
                    names += [self._attribute(node, factor)] * (2 if operation == "/" else 1)
                else:
                    number = self._factor(node, factor)
                    multiple *= number if operation != "/" else 1 / number if number else math.inf
            if len(names) > 1 or not abs(multiple) <= _LARGEST:
                raise node.error(f"'{product.strip()}' is not a multiple of one attribute", _SUM_REMEDY)
            name = names[0] if names else CONSTANT
            terms[name] = terms.get(name, 0.0) + multiple
        if not terms:
            raise node.error(f"'{text[:60]}' is not a usable cost", _SUM_REMEDY)
        return terms

    def _attribute(self, node: Node, name: str) -> str:
        if name not in self.attributes:
            remedy = suggest(name, self.attributes) if self.attributes else "Name its column under `attributes`"
            raise node.error(f"'{name}' is not an attribute", remedy)
        return name

    def _factor(self, node: Node, text: str) -> float:
        if text.startswith("$") and text[1:] not in self.parameters:
            raise node.error(f"'{text[1:]}' is not under `parameters`", suggest(text[1:], self.parameters))
        return read_number(self.parameters[text[1:]]) if text.startswith("$") else read_number(node, text)

    def share_out(self, node: Node, slots: Sequence[Slot], *, has_rest: bool = False) -> tuple[Slot, ...]:
        """Check that these probabilities can sum to 1, and record that they must."""
        known = [slot for slot in slots if not self.numbers[slot].fit]
        total = math.fsum(self.values[slot] for slot in known)
        is_open = has_rest or len(known) < len(slots)
        if total > 1 + _SUM_TOLERANCE or (not is_open and total < 1 - _SUM_TOLERANCE):
            remedy = "Make them sum to at most 1" if is_open else "Make them sum to 1"
            raise node.error(f"the probabilities sum to {total:.10g}", remedy)
        if total > 1 or not is_open:
            for slot in known:
                self.values[slot] /= total
        self.shares.append(Shares(tuple(slots), has_rest))
        return tuple(slots)

    def outcome(self, node: Node, labels: Sequence[str] | None = None, rest: str | None = None) -> Outcome:
        """`labels` are the states allowed, if the outcome is a state; `rest` takes what the others leave."""
        if node.value == FIT and labels is not None and FIT not in labels:
            slots = [self.unknown(node, "share", label) for label in labels]
            self.blank(node, dict(zip(labels, slots, strict=True)))
            return Outcome(tuple(labels), self.share_out(node, slots))
        if not isinstance(node.value, dict):
            label = node.text("a label or {label: probability}")
            return Outcome(rest=label if labels is None else node.among(labels, "a state of this component"))
        for label, chance in node.value.items():
            if labels is not None and label not in labels:
                raise chance.error(f"'{label}' is not a state of this component", suggest(label, labels))
        rest = None if rest in node.value else rest
        slots = [self.number(chance, "share") for chance in node.value.values()]
        return Outcome(tuple(node.value), self.share_out(node, slots, has_rest=rest is not None), rest)

    def law(self, node: Node) -> Stay:
        if node.value == FIT:
            self.open_stays.append(node)
            return Stay("exponential", (self.unknown(node, "duration", "exponential", "mean"),))
        entries = node.only(*FAMILIES, "table", "mixture").entries()
        if len(entries) != 1:
            raise node.error("expected one law", "Write it as in {weibull: {scale: 9 years, shape: 2}}")
        ((family, body),) = entries.items()
        if family == "mixture":
            parts = [
                self.law(replace(item, value={key: part for key, part in item.entries().items() if key != "weight"}))
                for item in body.items()
            ]
            weights = [self.number(item.need("weight"), "share") for item in body.items()]
            return Stay(family, self.share_out(body, weights), tuple(parts))
        if family == "table":
            if body.value == FIT:
                self.open_tables.append(body)
            return Stay(family, self.share_out(body, [self.number(item, "share") for item in body.items()]))
        kinds = FAMILIES[family].kinds
        if family == "fixed":
            if body.value == FIT:
                raise body.error("a fixed duration cannot be fitted", "Give it, or fit a `normal` law instead")
            return Stay(family, (self.number(body, "duration"),))
        if body.value == FIT:
            slots = {name: self.unknown(body, kind, name) for name, kind in kinds.items()}
            self.blank(body, slots)
            return Stay(family, tuple(slots.values()))
        body.entries("{" + ", ".join(f"{name}: ..." for name in kinds) + "}")
        return Stay(family, tuple(self.number(body.only(*kinds).need(name), kind) for name, kind in kinds.items()))

    def condition(self, node: Node) -> Condition:
        if isinstance(node.value, list):
            return any_of(*(self.condition(item) for item in node.value))
        entries = node.entries("a condition such as {part: worn}")
        if "at_least" in entries and "of" in entries:
            return self._k_out_of_n(node.only("at_least", "of", "are"))
        return all_of(*(self.test(name, labels) for name, labels in entries.items()))

    def test(self, name: str, labels: Node) -> Condition:
        self.tests.append((name, labels))
        if labels.value is None and not labels.word:
            raise labels.error("no label is given", "Write a label, or [] for a condition that never holds")
        return has(name, *(item.text("a label") for item in labels.items()))

    def _k_out_of_n(self, node: Node) -> Condition:
        labels, count = node.get("are"), read_number(node.need("at_least"))
        items = node.need("of").items()
        parts = [self.condition(item) if labels is None else self.test(item.text("a name"), labels) for item in items]
        if not count.is_integer() or not 0 <= count <= len(parts):
            raise node.error(f"`at_least` is {count:g}", f"Give a whole number from 0 to {len(parts)}")
        return at_least(int(count), parts)

    def cases(self, node: Node | None, read: Callable[[Node], T], default: T | None = None) -> Cases[T]:
        """A value or a list of cases. `default` applies where none does."""
        branches: list[tuple[Condition, T]] = []
        if node is not None and isinstance(node.value, list):
            for item in node.value:
                item.entries("a case: {when: ..., then: ...}")
                if "when" in item.only("when", "then").entries():
                    branches.append((self.condition(item.need("when")), read(item.need("then"))))
                else:
                    branches.append((ALWAYS, read(item.need("then"))))
        elif node is not None:
            return Cases(((ALWAYS, read(node)),), node.place)
        if default is not None:
            branches.append((ALWAYS, default))
        elif node is not None and not branches:
            raise node.error("there is no case", "Add one, such as {then: ...}")
        return Cases(tuple(branches), Place() if node is None else node.place)

    def check_tests(self, labels: Mapping[str, Sequence[str]]) -> None:
        for name, node in self.tests:
            if name not in labels:
                cause = f"'{name}' is not a context, component, derived variable or inspection"
                raise node.error(cause, suggest(name, labels))
            for item in node.items():
                item.among(labels[name], f"a label of {name}")
