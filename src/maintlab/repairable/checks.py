"""Checks of the numbers that users give as options."""

import math
import numbers

from maintlab.core.errors import InputError


def number(value: object, what: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(float(value)) <= 1e300:
        raise InputError(f"{what} is {str(value)[:60]!r}, which is not a finite number", "Give a number")
    if not low <= float(value) <= high:
        wanted = f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{what} is {value}, which is out of range", f"Give a number that is {wanted}")
    return float(value)


def positive(value: object, what: str) -> float:
    if number(value, what) <= 0:
        raise InputError(f"{what} is {value}, which is not above 0", "Give a positive number")
    return number(value, what, 1e-100, 1e100)


def count(value: object, what: str, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{what} is {value}, which is out of range", f"Give a whole number from {low:,} to {high:,}")
    return int(value)


def seed_of(value: object) -> int:
    return count(value, "--seed", 0, 2**128)


def numbers_in(text: str, what: str) -> tuple[float, ...]:
    """The numbers of a list such as 1,2.5,4."""
    try:
        return tuple(number(float(part), what) for part in text.split(","))
    except ValueError as error:
        raise InputError(f"{what} is '{text}'", "Give numbers with commas between them, such as 1,2.5") from error
