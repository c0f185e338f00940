"""A column of cells as text, and the spellings that mean the same thing.

A column keeps its different cells and one code for each row. Cleaning and parsing work on the cells, so a value that
fills a million rows is parsed about once.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# "None" and "ND" (no defect) are ordinary labels, so they are missing only where a number or a date should be.
MISSING_LABELS = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "nat", "null", "<na>", "\\n", "#n/a", "#nv", "k.a.", "k. a."}
    | {"-", "--", "–", "—", "?", "."}
)
MISSING_VALUES = MISSING_LABELS | {"none", "nil", "nd", "n.d.", "n/d", "nc", "n.c.", "n/c", "missing", "unknown"}

# What stands for a formula whose value was not saved, and the errors of spreadsheets in several languages.
UNSAVED = "#FORMULA!"
_FAULT = r"#[A-ZÀ-Ý¡¿][A-ZÀ-Ý_/0]{1,15}[!?]|Err:\d{3}"

# Where a spreadsheet would start a formula: at the start of a cell, or after a character at which another locale
# would split the cell. The writer puts an apostrophe between the two groups and the reader takes it out.
FORMULA_PLACE = r"((?:^|[;\t\r\n])\s*)"
FORMULA_SIGN = r"('*[=+\-@])"

_PADDING = " \t\r\n\x00\x0b\x0c\x1a\u00a0\u2007\u2009\u202f\u3000\u200b\ufeff"
_NUMERAL = re.compile(r"[+-]?\d{1,30}(?:[.,]\d{1,30})?(?:[eE][+-]?\d{1,2})?", re.ASCII)


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `cells[codes[i]]`. A cell may be listed more than once."""

    codes: np.ndarray
    cells: pa.ChunkedArray
    stored_as_number: np.ndarray  # for each cell: the file typed it as a number, so its text has a decimal point

    @classmethod
    def from_text(cls, text: pa.Array | Sequence[str], *, stored_as_number: bool = False) -> "Column":
        array = text if isinstance(text, pa.Array) else pa.array(text, pa.string())
        encoded = (array.fill_null("") if array.null_count else array).dictionary_encode()
        cells = encoded.dictionary if stored_as_number else _clean(encoded.dictionary)
        return cls(encoded.indices.to_numpy(), pa.chunked_array([cells]), np.full(len(cells), stored_as_number))

    @classmethod
    def join(cls, parts: Sequence["Column"]) -> "Column":
        """The parts, one below the other."""
        if len(parts) <= 1:
            return parts[0] if parts else cls.from_text([])
        starts = np.cumsum([0, *(len(part.cells) for part in parts[:-1])]).tolist()
        return cls(
            np.concatenate([part.codes + start for part, start in zip(parts, starts, strict=True)]),
            pa.chunked_array([chunk for part in parts for chunk in part.cells.chunks], pa.string()),
            np.concatenate([part.stored_as_number for part in parts]),
        )

    def take(self, rows: np.ndarray) -> "Column":
        return Column(self.codes[rows], self.cells, self.stored_as_number)

    def text(self, row: int) -> str:
        return str(self.cells[int(self.codes[row])].as_py())

    def faulty(self) -> np.ndarray:
        """The rows that hold a spreadsheet's error, or a formula with no saved value."""
        if self.stored_as_number.all() or not (cells := matches(self.cells, _FAULT)).any():
            return np.zeros(0, dtype=np.int64)
        return np.flatnonzero(cells[self.codes])

    def equals(self, text: str) -> np.ndarray:
        """For each row, whether it holds exactly this text."""
        return flags(pc.equal(self.cells, text))[self.codes]


def _clean(cells: pa.Array) -> pa.Array:
    cells = pc.utf8_trim(cells, _PADDING)
    if not pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        composed = [unicodedata.normalize("NFC", cell).replace("\u00a0", " ") for cell in cells.to_pylist()]
        cells = pa.array(composed, pa.string())
    if b"'" in (cells.buffers()[2] or pa.py_buffer(b"")).to_pybytes():
        cells = pc.utf8_trim(pc.replace_substring_regex(cells, f"{FORMULA_PLACE}'{FORMULA_SIGN}", r"\1\2"), _PADDING)
    return cells


def clean(texts: Sequence[str]) -> list[str]:
    """A few cells, such as a header, cleaned as every cell is."""
    return list(_clean(pa.array(texts, pa.string())).to_pylist())


def flags(booleans: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return np.array(booleans.to_numpy(zero_copy_only=False), dtype=bool)


def matches(cells: pa.Array | pa.ChunkedArray, pattern: str) -> np.ndarray:
    """For each cell, whether the whole of it matches the pattern."""
    return flags(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def is_among(cells: pa.Array | pa.ChunkedArray, spellings: Iterable[str]) -> np.ndarray:
    """For each cell, whether it is one of these lower-case spellings, in any case."""
    return flags(pc.is_in(pc.ascii_lower(cells), value_set=pa.array(sorted(spellings), pa.string())))


def distinct(cells: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """A code for each cell that is the same for equal text, and the text of each code."""
    if not len(cells):
        return np.zeros(0, dtype=np.int32), pa.array([], pa.string())
    chunks = cells.dictionary_encode().chunks  # they share one dictionary
    return np.concatenate([chunk.indices.to_numpy() for chunk in chunks]), chunks[-1].dictionary


def plain_label(text: str) -> str:
    """The label without a spreadsheet's number formatting: 8.0, 8,0 and 8.00E+00 are all 8."""
    if text.isdigit() or not _NUMERAL.fullmatch(text) or re.fullmatch(r"[1-9]\d{0,2},\d{3}|\d+[eE]\d+", text):
        return text  # 007, 1,000 and 1E5 may be codes
    return format(Decimal(text.replace(",", ".")).normalize(), "f")


def label_key(label: object) -> str:
    """What two spellings of one label have in common: case, spaces and number formatting are folded away."""
    text = plain_label(" ".join(unicodedata.normalize("NFKC", str(label)).split()))
    return (text.lstrip("0") or "0") if text.isdigit() else text.casefold()


def name_key(name: object) -> str:
    """What two spellings of one column name have in common: `Year built`, `year_built` and `YEAR-BUILT` agree."""
    letters = unicodedata.normalize("NFKD", str(name).casefold())
    return re.sub(r"(?<=\w)-(?=\w)|[\s_\u0300-\u036f]", "", letters)


def quoted(text: str, width: int = 60) -> str:
    """A cell for a message: short, on one line, with control characters made visible."""
    return repr(text if len(text) <= width else text[: width - 1] + "…")


def listed(texts: Sequence[str], most: int = 8, between: str = ", ") -> str:
    """The first few cells or names, for a message."""
    return between.join(map(quoted, texts[:most])) + (", ..." if len(texts) > most else "")


def count_rows(rows: Sequence[int] | np.ndarray, noun: str = "row") -> str:
    """For notices: '1 row (row 7)' or '5 rows (rows 7, 9, 12, …)'."""
    if len(rows) == 1:
        return f"1 {noun} (row {rows[0]})"
    # Records from columns of years share their row.
    places = list(dict.fromkeys(map(str, rows[:1000])))
    shown = f"{'rows' if len(places) > 1 else 'row'} {', '.join(places[:3])}{', …' if len(places) > 3 else ''}"
    return f"{len(rows):,} {noun}s ({shown})"
