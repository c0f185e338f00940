"""Numbers for people, with no more digits than are known."""

import math
from decimal import Decimal


def about(value: float, error: float | None = None) -> str:
    """A number to three digits or, given the half-width of its interval, down to that width's first digit.

    It keeps at least two digits. With an `error` of 0, as for what a user typed, it keeps them all.
    """
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "unbounded"
    if value == 0:
        return "0"
    digits = 3
    if error is not None and math.isfinite(error):
        known = _magnitude(value) - _magnitude(error) + 1 if error else 12
        digits = min(max(known, 2), 12)
    rounded = Decimal(f"{value:.{digits}g}")
    if abs(rounded) < 1e-9 or abs(rounded) >= 1e15:
        return f"{value:.{digits}g}"
    for size, word in ((10**9, "billion"), (10**6, "million")):
        if abs(rounded) >= size and len(rounded.normalize().as_tuple().digits) <= 4:
            return f"{(rounded / size).normalize():,f} {word}"
    return f"{rounded.normalize():,f}"


def money(value: float, currency: str | None = None, error: float | None = None) -> str:
    """An amount, after a sign such as $ or before a code such as EUR."""
    number = about(value, error)
    if not currency or not math.isfinite(value):
        return number
    if currency[-1].isalpha():
        return f"{number} {currency}"
    return f"-{currency}{number[1:]}" if value < 0 else currency + number


def percent(share: float, error: float | None = None) -> str:
    """A share to two digits, and near 100% to two digits of what it lacks."""
    if not math.isfinite(share):
        return "-"
    if 0 < share < 1e-8 and error != 0:
        return "under 0.000001%"
    if error is None:
        lacking = 1 - share
        error = (max(lacking, 1e-8) if 0 < lacking < 0.01 else abs(share)) / 10 or 1.0
    return about(100 * share, 100 * error) + "%"


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))
