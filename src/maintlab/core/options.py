"""Checks of the values that users give as options. Each takes the value and the name of its Python argument."""

import math
import numbers
from collections.abc import Iterable

from maintlab.core.errors import InputError, suggest
from maintlab.core.wording import option


def number(value: object, argument: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not _is_moderate(value):
        raise _refusal(value, argument, "not a finite number", "Give a number")
    if not low <= float(value) <= high:
        wanted = f"of {low:,.10g} or more" if high == math.inf else f"from {low:,.10g} to {high:,.10g}"
        raise _refusal(value, argument, "out of range", f"Give a number {wanted}")
    return float(value)


def _is_moderate(value: numbers.Real) -> bool:
    # A huge integer has no float, and a float32 cannot be compared with a huge one.
    return abs(int(value) if isinstance(value, numbers.Integral) else float(value)) <= 1e300


def positive(value: object, argument: str) -> float:
    """A number above 0, and not so large or small that its square would overflow."""
    if number(value, argument) <= 0:
        raise _refusal(value, argument, "not above 0", "Give a positive number")
    return number(value, argument, 1e-100, 1e100)


def count(value: object, argument: str, low: int = 0, high: int | None = None) -> int:
    """A whole number from `low` to `high`."""
    wanted = "Give a whole number " + (f"of {low:,} or more" if high is None else f"from {low:,} to {high:,}")
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise _refusal(value, argument, "not a whole number", wanted)
    if int(value) < low or (high is not None and int(value) > high):
        raise _refusal(value, argument, "out of range", wanted)
    return int(value)


def seed_of(value: object) -> int:
    return count(value, "seed")


def one_of(word: object, argument: str, choices: Iterable[str]) -> str:
    choices = tuple(choices)
    if not isinstance(word, str) or word not in choices:
        cause = f"{_shown(word)} is not a choice for {option(argument)}"
        raise InputError(cause, suggest(word, choices), argument=argument, choices=choices)
    return word


def names_in(value: str | Iterable[object] | None) -> tuple[str, ...]:
    """Names given as a list, or as text with commas between them."""
    parts = value.split(",") if isinstance(value, str) else () if value is None else value
    return tuple(filter(None, (str(part).strip() for part in parts)))


def numbers_in(text: str, argument: str) -> tuple[float, ...]:
    """The numbers of a list such as 1,2.5,4."""
    try:
        return tuple(number(float(part), argument) for part in text.split(","))
    except ValueError:
        remedy = "Give numbers with commas between them, such as 1,2.5"
        raise _refusal(text, argument, "not a list of numbers", remedy) from None


def _refusal(value: object, argument: str, fault: str, remedy: str) -> InputError:
    """What is not an argument's name, such as "The parameter shape", is said as it is."""
    named = argument if argument.isidentifier() else None
    return InputError(
        f"{option(named) if named else argument} is {_shown(value)}, which is {fault}", remedy, argument=named
    )


def _shown(value: object) -> str:
    return repr(value[:60]) if isinstance(value, str) else str(value)[:60]
