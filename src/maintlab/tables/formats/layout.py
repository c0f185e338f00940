"""Where the table is among the first rows of a file: what separates its cells, and which row is its header."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from maintlab.tables.cells import MISSING_VALUES, name_key

HEAD_ROWS = 200
SPACES = " "
ONE_COLUMN = "\x1f"  # a delimiter that text does not hold

Headerless = bool | Literal["auto"]

_VALUE = re.compile(r"[-+−(]?[.,]?\d[\d.,:/' \u00a0\u202f+\-TZeE]*\)?")
_YEAR_OR_DATE = re.compile(r"(19|20)\d\d(\.0)?|\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}")
_COMMA_OUTSIDE_NUMBER = re.compile(r"(?<!\d),|,(?!\d)")
_ONE_VALUE = re.compile(
    r"[-+−]?(\d+|\d{1,3}([. \u00a0\u202f]\d{3})+)(,\d+)?([eE][-+]?\d+)?|[-+−]?\d{1,3}(,\d{3})+(\.\d+)?"
)


@dataclass(frozen=True)
class Wanted:
    """What the caller knows about the header."""

    names: Sequence[str] = ()
    headerless: Headerless = False

    def found_in(self, row: Sequence[str]) -> int:
        """How many of the expected names are in this row."""
        return len({name_key(name) for name in self.names} & {name_key(cell) for cell in row}) if self.names else 0


def single_spaced(text: str) -> str:
    """Lines of spaced text with one space between cells and none around them."""
    if "\t" in text or "  " in text:
        text = re.sub(r"[ \t]{2,}|\t", " ", text)
    return text.replace(" \n", "\n").replace("\n ", "\n").strip(" ")


def _split(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """Each line on its own, so that a stray quote misleads about one line only."""
    prepared = [single_spaced(line)[:100_000] if delimiter == SPACES else line[:100_000] for line in lines]
    return [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) for line in prepared]


def find_delimiter(lines: Sequence[str], wanted: Wanted, decimal: str | None) -> str:
    lines = [line.rstrip("\n") for line in lines if line.strip()]
    tables = {mark: _split(lines, mark) for mark in "\t;|," if any(mark in line for line in lines)}
    tables = {mark: rows for mark, rows in tables.items() if _is_table(rows, wanted)}
    spaced = _split(lines, SPACES)
    if "," in tables and not any(_COMMA_OUTSIDE_NUMBER.search(line) for line in lines[len(lines) // 2 :]):
        # The commas may all be decimal marks. A header that they split shows that they are not.
        width = _usual_width(tables[","])
        split_header = any(len(row) >= width and _is_header(row) for row in tables[","])
        if not split_header and (len(tables) > 1 or _is_spaced(spaced) or _one_column(lines, decimal)):
            del tables[","]
    if tables:
        return max(tables, key=lambda mark: _fitness(tables[mark], wanted))
    width = _usual_width(spaced)
    if width == 1 or any(wanted.found_in([line]) for line in lines[:20]):
        return ONE_COLUMN
    headers = [row for row in spaced if _is_header(row)]
    if headers and all(len(row) == 1 for row in headers) and width == 2:
        return ONE_COLUMN  # one name above values such as 1 234 or 2024-01-31 10:00
    return SPACES


def _is_table(rows: Sequence[Sequence[str]], wanted: Wanted) -> bool:
    """Whether a delimiter splits many of the rows, or the last ones evenly, or out come the expected names."""
    last = {len(row) for row in rows[-3:]}
    many = sum(len(row) > 1 for row in rows) >= 0.4 * len(rows)
    return many or (len(last) == 1 and last != {1}) or max(map(wanted.found_in, rows[:50])) > 1


def _is_spaced(rows: Sequence[Sequence[str]]) -> bool:
    """Whether spaces split the rows under a header, or into numbers alone."""
    width = _usual_width(rows)
    full = [row for row in rows if len(row) == width]
    numbers = all(_VALUE.fullmatch(cell) for row in full for cell in row)
    grouped = all(_ONE_VALUE.fullmatch(" ".join(row)) for row in full)  # 1 234,5
    return width > 1 and (_is_header(full[0]) or (numbers and not grouped))


def _one_column(lines: Sequence[str], decimal: str | None) -> bool:
    """Whether these are single numbers with commas in them: under a name, among whole numbers, or so declared."""
    values = [line.strip() for line in lines if not _is_header([line.strip()])]
    numbers = all(_ONE_VALUE.fullmatch(value) or value.casefold() in MISSING_VALUES for value in values)
    return numbers and (decimal == "comma" or any("," not in line for line in lines))


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    return _most_common([len(row) for row in rows])


def _most_common(sizes: Sequence[int]) -> int:
    counts = Counter(sizes)
    return max(counts, key=lambda size: (counts[size], size), default=1)


def _fitness(rows: Sequence[Sequence[str]], wanted: Wanted) -> tuple[int, int, int]:
    width = _usual_width(rows)
    split = sum(len(row) > 1 for row in rows)
    return max(map(wanted.found_in, rows[:30])), split, sum(len(row) == width > 1 for row in rows)


def _is_header(row: Sequence[str]) -> bool:
    """Whether the row is words alone, or words beside several different years or dates."""
    cells = [cell.strip() for cell in row if cell.strip().casefold() not in MISSING_VALUES]
    values = [cell for cell in cells if _VALUE.fullmatch(cell)]
    years = len(values) > 1 and len(set(values)) > 1 and all(map(_YEAR_OR_DATE.fullmatch, values))
    return len(values) < len(cells) and (not values or years)


def find_start(rows: Sequence[Sequence[str]], wanted: Wanted) -> tuple[int, bool]:
    """The first row of the table among these cleaned rows, and whether it is a header."""
    filled = [sum(map(bool, row)) for row in rows]
    usual = _most_common([count for count in filled if count])
    substantial = [i for i, count in enumerate(filled) if 2 * count > usual]
    if not substantial:
        return 0, False
    if wanted.headerless is True:
        return substantial[0], False

    wordy = {i for i in substantial if _is_header(rows[i])}
    data = {i for i in substantial if i not in wordy and filled[i] >= usual}
    first_data = min((i for i in data if {i + 1, i + 2} <= data or i + 1 == len(rows)), default=len(rows))
    named = {i: wanted.found_in(row) for i, row in enumerate(rows) if filled[i]}
    best = max(named, key=lambda i: (named[i], i in wordy, filled[i]))
    # A name alone on a row, or beside one value, may be a title or a detail of the export.
    if named[best] > 1 or (named[best] and best in substantial and (best in wordy or not wordy)):
        return best, True

    def width(i: int) -> int:
        return filled[i] + (not rows[i][0] and filled[i] == len(rows[i]) - 1)  # pandas leaves its index unnamed

    def follows_data(i: int) -> bool:
        block = itertools.takewhile(filled.__getitem__, range(i - 1, -1, -1))
        return usual > 2 and any(above in data for above in block)  # a detail of the export has two cells

    candidates = sorted(i for i in wordy if i < first_data and not follows_data(i))
    if not candidates:
        return substantial[0], wanted.headerless is False
    most = max(map(width, candidates))
    widest = [i for i in candidates if width(i) == most]
    # An empty row parts a title from the table below it.
    above_rows = [i for i in widest if data and any(filled[i + 1 : i + 2])]
    return (above_rows or widest)[0], True
