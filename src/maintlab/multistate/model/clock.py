"""Durations, as exact fractions of a step."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

from maintlab.core.errors import InputError, suggest

DAYS = {
    "hour": Fraction(1, 24),
    "day": Fraction(1),
    "week": Fraction(7),
    "month": Fraction(1461, 48),
    "year": Fraction(1461, 4),
}
# The exponent is short so that no text can ask for a number with a billion digits.
NUMBER = r"[-+]?(?:\d{1,40}\.?\d{0,40}|\.\d{1,40})(?:[eE][-+]?(?:[012]?\d{1,2}))?"
_QUANTITY = re.compile(rf"\s*({NUMBER})\s*([^\W\d_][\w -]*?)?\s*")


def nearest(steps: Fraction | float) -> int:
    """The nearest step, halves rounding up."""
    return math.floor(steps + Fraction(1, 2))


def split_quantity(text: str) -> tuple[Fraction, str | None] | None:
    """A number and the word after it, if the text is that."""
    match = _QUANTITY.fullmatch(text) if len(text) < 200 else None
    return None if match is None else (Fraction(match[1]), match[2])


def _singular(word: str) -> str:
    word = word.casefold()
    return word.removesuffix("s") if len(word) > 1 else word


@dataclass(frozen=True)
class Clock:
    """One step lasts `length` of `unit`, which is a key of DAYS or the study's own word, such as km."""

    length: Fraction
    unit: str

    @classmethod
    def parse(cls, text: str) -> "Clock":
        length, word = split_quantity(text) or split_quantity(f"1 {text}") or (Fraction(0), None)
        if not 1e-12 < length < 1e12:
            raise InputError(f"'{text}' is not a length of step", "Write a positive number and a unit, as in `1 month`")
        word = word or "step"
        return cls(length, _singular(word) if _singular(word) in (*DAYS, "step") else word)

    @property
    def days(self) -> Fraction | None:
        """The length of a step in days, or None if steps are not time."""
        return self.length * DAYS[self.unit] if self.unit in DAYS else None

    @property
    def steps_per_year(self) -> float | None:
        return None if self.days is None else float(DAYS["year"] / self.days)

    def steps_in(self, word: str | None) -> Fraction:
        """How many steps one of this unit lasts."""
        if word is None or _singular(word) == "step":
            return Fraction(1)
        if _singular(word) == _singular(self.unit):
            return 1 / self.length
        if self.days is not None and _singular(word) in DAYS:
            return DAYS[_singular(word)] / self.days
        units = list(DAYS) if self.days is not None else [self.unit]
        raise InputError(f"'{word}' is not a unit of a study whose step is {self.text(1)}", suggest(word, units))

    def steps(self, text: str) -> Fraction:
        quantity = split_quantity(text)
        if quantity is None:
            raise InputError(f"'{text}' is not a duration", f"Write a number and a unit, as in `{self.text(3)}`")
        return quantity[0] * self.steps_in(quantity[1])

    def text(self, steps: Fraction | float, unit: str | None = None, digits: int = 12) -> str:
        """A duration as a study would write it, by default in the unit of the step."""
        unit = unit or self.unit
        amount = f"{float(steps / self.steps_in(unit)):.{digits}g}"
        if _singular(unit) in (*DAYS, "step"):
            unit = _singular(unit) + ("" if amount == "1" else "s")
        return f"{amount} {unit}"

    def readable_unit(self, steps: float) -> str:
        """The largest unit of which this duration holds at least two."""
        if self.days is None or not math.isfinite(steps):
            return self.unit
        larger = [unit for unit, days in DAYS.items() if days > DAYS[self.unit] and abs(steps) * self.days >= 2 * days]
        return larger[-1] if larger else self.unit

    def readable(self, steps: float) -> str:
        """A duration for people: in a unit that makes it a small whole number if there is one."""
        if not math.isfinite(steps):
            return "unlimited"
        amounts = {
            unit: steps / float(self.steps_in(unit)) for unit in DAYS if self.days and DAYS[unit] >= DAYS[self.unit]
        }
        whole = [
            unit for unit, amount in amounts.items() if 1 <= round(amount) <= 200 and abs(amount - round(amount)) < 1e-9
        ]
        return self.text(steps, whole[-1] if whole else self.readable_unit(steps), 4)
