"""The one error that bad input raises, and helpers to word it."""

import difflib
import os
from collections.abc import Iterable

from maintlab.core.wording import option

_File = str | os.PathLike[str] | None


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy.

    Attributes
    ----------
    cause, remedy : str
        What is wrong, and what to do about it.
    file, line, row : str, int, int, or None
        Where it is wrong, as far as that is known.
    argument : str or None
        The keyword argument, or field of `ReadOptions`, with which the caller can put it right.
    choices : tuple
        The values of `argument` to choose from, if there are only a few.

    Examples
    --------
    >>> import maintlab
    >>> try:
    ...     maintlab.detect_changes([1.0, 2.0], direction="upward")
    ... except maintlab.InputError as error:
    ...     print(error.argument, error.choices)
    direction ('both', 'up', 'down')
    """

    def __init__(
        self,
        cause: str,
        remedy: str = "",
        file: _File = None,
        line: int | None = None,
        row: int | None = None,
        argument: str | None = None,
        choices: Iterable[object] = (),
    ) -> None:
        self.cause, self.remedy, self.line, self.row = cause, remedy, line, row
        self.file, self.argument, self.choices = None if file is None else os.fspath(file), argument, tuple(choices)
        # The fields go in args so that the error survives the trip back from a cluster worker.
        super().__init__(cause, remedy, self.file, line, row)

    def __str__(self) -> str:
        parts = [self.file, self.line and f"line {self.line}", self.row and f"row {self.row}"]
        place = ", ".join(part for part in parts if part)
        return " ".join(filter(None, [place and f"{place}:", _sentence(self.cause), _sentence(self.remedy)]))


def ambiguity(cause: str, argument: str, choices: Iterable[object], file: _File = None) -> InputError:
    """An error that the user settles by giving `argument` one of these values."""
    choices = tuple(choices)
    remedy = "Give " + " or ".join(option(argument, choice) for choice in choices)
    if len(choices) > 3:
        remedy = f"Choose one with {option(argument)}: {', '.join(map(str, choices[:20]))}"
    return InputError(cause, remedy, file, argument=argument, choices=choices)


def placed(error: InputError, file: _File, line: int | None = None, row: int | None = None) -> InputError:
    """The same error at this place."""
    return InputError(error.cause, error.remedy, file, line, row, error.argument, error.choices)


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
