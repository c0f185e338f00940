"""The options that settle what a file leaves ambiguous."""

import codecs
from dataclasses import dataclass
from typing import TypeVar

from maintlab.core.errors import InputError
from maintlab.core.options import one_of
from maintlab.core.wording import option

T = TypeVar("T")

DECIMALS = ("point", "comma")
DATES = ("day-first", "month-first", "excel")


@dataclass(frozen=True)
class ReadOptions:
    """How to read a table, where the file itself does not say.

    Attributes
    ----------
    sheet : str or int, optional
        The sheet of a workbook, by name or by position from 1.
    encoding : str, optional
        The encoding of a text file, such as "cp1252".
    decimal : {"point", "comma"}, optional
        The decimal mark: 1,234.5 or 1.234,5.
    dates : {"day-first", "month-first", "excel"}, optional
        How dates are written: 31/01/2024, 01/31/2024 or 45322.

    Examples
    --------
    >>> import maintlab
    >>> maintlab.ReadOptions(sheet="Visits", dates="day-first").dates
    'day-first'
    """

    sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None

    def __post_init__(self) -> None:
        for name, value, choices in (("decimal", self.decimal, DECIMALS), ("dates", self.dates, DATES)):
            if value is not None:
                one_of(value, name, choices)
        if self.encoding is not None:
            try:
                codecs.getincrementaldecoder(self.encoding)
                "a".encode(self.encoding)  # codecs such as zlib or base64 are not text encodings
            except (LookupError, TypeError, ValueError):
                remedy = how_to_set("encoding", "utf-8", "utf-16", "cp1252")
                raise InputError(f"{self.encoding!r} is not a known encoding.", remedy) from None


def how_to_set(name: str, *choices: str) -> str:
    """A remedy that names an option both as an argument and as a key of a study."""
    ways = " or ".join(option(name, choice) for choice in choices)
    return f"Give {ways} (in a study, `{name}: {choices[0]}` under `records`)."


def given_once(**synonyms: T | None) -> T | None:
    """The value of an argument that has two names, as in `given_once(asset=asset, unit=unit)`."""
    given = {name: value for name, value in synonyms.items() if value is not None}
    if len(given) > 1:
        raise InputError(f"{' and '.join(f'`{name}`' for name in given)} mean the same", "Give only one of them")
    return next(iter(given.values()), None)
