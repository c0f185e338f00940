"""Cells as numbers.

Every cell is read both ways, with a decimal point and with a decimal comma. A cell that can be read one way only
(`0.5`, `1.234,5`) is evidence for its column; one that gives two different numbers (`1,234`) needs that evidence.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from maintlab.tables.cells import MISSING_VALUES, Column, is_among, matches

_EXPONENT = r"(?:[eE][+-]?\d+)?"
_PLAIN = rf"[+-]?(?:\d+\.?\d*|\.\d+){_EXPONENT}"
_GROUPED_BY_POINT = r"[+-]?[1-9]\d{0,2}\.\d{3}"


@dataclass(frozen=True, eq=False)
class Readings:
    """The value of each cell under each convention; NaN where it has none."""

    by: dict[str, np.ndarray]
    missing: np.ndarray

    @property
    def unreadable(self) -> np.ndarray:
        first, second = self.by.values()
        return np.isnan(first) & np.isnan(second) & ~self.missing

    @property
    def ambiguous(self) -> np.ndarray:
        first, second = self.by.values()
        return (first < second) | (first > second)

    def evidence(self) -> dict[str, np.ndarray]:
        """For each convention, the cells that it alone can read."""
        first, second = (np.isnan(values) for values in self.by.values())
        return dict(zip(self.by, (second & ~first, first & ~second), strict=True))


def read_numbers(column: Column) -> Readings:
    size = len(column.cells)
    point, comma, missing = np.empty(size), np.empty(size), np.empty(size, dtype=bool)
    start = 0
    for cells in column.cells.chunks:
        part = slice(start, start + len(cells))
        point[part], comma[part], missing[part] = _read_both_ways(cells)
        start = part.stop
    comma[column.stored_as_number] = point[column.stored_as_number]
    return Readings({"point": point, "comma": comma}, missing)


def _read_both_ways(cells: pa.Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    plain = matches(cells, _PLAIN)
    point = _to_float(cells, plain)
    comma = np.where(matches(cells, r"[^.]*"), point, np.nan)
    missing = np.zeros(len(cells), dtype=bool)
    rest = np.flatnonzero(~plain | matches(cells, _GROUPED_BY_POINT))
    if rest.size:
        others = cells.take(rest)
        missing[rest] = is_among(others, MISSING_VALUES)
        others = _plain_signs(others)
        point[rest], comma[rest] = _read(others, ".", ","), _read(others, ",", ".")
    return point, comma, missing


def _plain_signs(cells: pa.Array) -> pa.Array:
    """Typographic digits, spaces and minus signs, and an accountant's (12) and 12-, in their plain forms."""
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        wide = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}
        plain = wide | {ord(odd): ord(usual) for odd, usual in zip("−–’\u202f\u2009\u2007", "--'   ", strict=True)}
        cells = pa.array([cell.translate(plain) for cell in cells.to_pylist()], pa.string())
    return pc.replace_substring_regex(cells, r"^\(([\d., ']+)\)$|^([\d., ']+)-$", r"-\1\2")


def _read(cells: pa.Array, mark: str, separator: str) -> np.ndarray:
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+" for group in (separator, " ", "'"))
    valid = matches(cells, rf"[+-]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}")
    if valid.any():
        for group in (separator, " ", "'"):
            cells = pc.replace_substring(cells, group, "")
        cells = pc.replace_substring(cells, mark, ".")
    return _to_float(cells, valid)


def _to_float(cells: pa.Array, valid: np.ndarray) -> np.ndarray:
    values = np.full(len(cells), np.nan)
    values[valid] = pc.cast(cells.filter(valid), pa.float64()).to_numpy()
    values[np.isinf(values)] = np.nan
    return values
