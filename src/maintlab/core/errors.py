"""The one error that bad input raises, and helpers to word it."""

import difflib
import numbers
import os
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy."""

    def __init__(
        self,
        cause: str,
        remedy: str = "",
        file: str | os.PathLike[str] | None = None,
        line: int | None = None,
        row: int | None = None,
    ) -> None:
        self.cause, self.remedy, self.line, self.row = cause, remedy, line, row
        self.file = None if file is None else os.fspath(file)
        # All fields go in args so that the error survives the trip back from a cluster worker.
        super().__init__(cause, remedy, self.file, line, row)

    def __str__(self) -> str:
        parts = [self.file, self.line and f"line {self.line}", self.row and f"row {self.row}"]
        place = ", ".join(part for part in parts if part)
        return " ".join(filter(None, [place and f"{place}:", _sentence(self.cause), _sentence(self.remedy)]))


def _sentence(text: str) -> str:
    text = text.strip()
    return text if not text or text[-1] in ".?!" else text + "."


def suggest(word: object, choices: Iterable[object]) -> str:
    """A remedy for an unknown word: the nearest choice if one is near, and the choices."""
    names = [str(choice) for choice in choices]
    if not names:
        return "None is defined."
    folded = {name.casefold(): name for name in names}
    near = difflib.get_close_matches(str(word).casefold()[:200], list(folded), n=1, cutoff=0.6)
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return (f"Did you mean '{folded[near[0]]}'? " if near else "") + f"Choose from: {listed}."


def check_count(count: object, what: str, least: int = 0, most: int = 2**63 - 1) -> None:
    """Refuse an option, such as a number of runs or a seed, that is not a whole number within its limits."""
    if isinstance(count, bool) or not isinstance(count, numbers.Integral) or not least <= int(count) <= most:
        raise InputError(f"{count!r} is not a usable {what}", f"Give a whole number from {least:,} to {most:,}")
