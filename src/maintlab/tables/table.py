"""A table as it was read: cells that become identifiers, labels, numbers or times when asked."""

from collections.abc import Iterable
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from maintlab.core.errors import InputError
from maintlab.tables.cells import MISSING_LABELS, Column, distinct, is_among, label_key, name_key, plain_label, quoted
from maintlab.tables.sheet import Sheet
from maintlab.tables.values import Times, is_numeric, to_numbers, to_times
from maintlab.tables.years import stack, year_groups


class RawTable(Sheet):
    """A sheet whose columns are read as identifiers, labels, numbers or times."""

    def identifiers(self, column: str) -> tuple[np.ndarray, list[str]]:
        """A code for each row, and the names as typed (007, NA), in order of first appearance."""
        column = self.sound(column)
        codes, texts = self._encode(column)
        names = texts.to_pylist()
        if "" in names:
            first = int(np.argmax(codes == names.index("")))
            raise self.error(first, f"Column {quoted(column)} is empty.", "Fill it in on every row, or delete the row.")
        spelling: dict[str, str] = {}
        for name in names:
            other = spelling.setdefault(name.casefold().removesuffix(".0"), name)
            if other != name:
                self.notify(
                    f"Column {quoted(column)} has both {quoted(other)} and {quoted(name)}; they are kept apart."
                )
                break
        return codes, names

    def labels(self, column: str, *, keep: Iterable[object] = ()) -> tuple[np.ndarray, list[str]]:
        """A code for each row, -1 where the cell is missing, and the labels, with 8.0 as 8.

        Labels in `keep`, such as those a study declares, are never taken for a missing value (NA, -).
        """
        codes, texts = self._encode(self.column(column))
        missing = is_among(texts, MISSING_LABELS - {label_key(label) for label in keep} | {""})
        labels: dict[str, int] = {}
        recoded = [
            -1 if absent else labels.setdefault(plain_label(text), len(labels))
            for text, absent in zip(texts.to_pylist(), missing.tolist(), strict=True)
        ]
        return np.array(recoded, dtype=np.int64)[codes], list(labels)

    def numbers(self, column: str) -> np.ndarray:
        """Finite numbers, NaN where the cell is missing. Any other cell is an error."""
        return to_numbers(self, self.sound(column))

    def is_numeric(self, column: str) -> bool:
        """Whether the column holds a number, and otherwise only numbers and missing values."""
        return is_numeric(self.data[self.column(column)])

    def times(self, column: str) -> Times:
        """Numbers as they are, or dates as days since 1970-01-01; NaN where the cell is missing."""
        return to_times(self, self.sound(column))

    def likely_times(self, column: str) -> Times | None:
        """Some of the first rows as times, or None if the column holds something else. Ambiguous dates count as dates.

        A few bad cells must not hide a column from a guess: it is better taken, and then refused at the cell.
        """

        def times_of(rows: np.ndarray) -> Times | None:
            try:
                return self.take(rows).times(column)
            except InputError as error:
                return Times(np.zeros(1), error.argument == "dates") if error.argument else None

        first = np.arange(min(len(self), 500))
        if (times := times_of(first)) is not None:
            return None if np.isnan(times.values).all() and len(self) <= 500 else times
        blocks = list(map(times_of, np.array_split(first, min(len(first), 25))))
        readable = [block for block in blocks if block is not None and not np.isnan(block.values).all()]
        return readable[0] if len(readable) >= max(sum(block is None for block in blocks), 1) else None

    def without_duplicates(self) -> Self:
        """The table without rows that repeat an earlier one in every column, with a notice."""
        columns = sorted(self.data.values(), key=lambda column: len(column.cells))
        suspects: np.ndarray | None = None  # all rows
        group, groups = np.zeros(len(self), dtype=np.int64), 1
        # Each column splits the groups of rows that are equal so far; a row alone in its group is no duplicate.
        for column in columns:
            codes, texts = _equal_text(column if suspects is None else column.take(suspects))
            group *= len(texts)
            group += codes
            groups *= len(texts)
            if groups > len(group) or column is columns[-1]:
                shared = np.flatnonzero(_is_repeated(group))
                if not shared.size:
                    return self
                suspects = shared if suspects is None else suspects[shared]
                _, first, group = np.unique(group[shared], return_index=True, return_inverse=True)
                groups = len(first)
        assert suspects is not None
        keep = np.ones(len(self), dtype=bool)
        keep[np.delete(suspects, first)] = False
        return self.take(keep, "exact copies of earlier rows")

    def row_hashes(self, columns: Iterable[str] | None = None) -> np.ndarray:
        """A 64-bit hash of each row's content, to notice edits.

        It does not depend on the other rows, the order of columns, the file's format, or 8.0 for 8. A column that is
        empty in a row adds nothing to its hash.
        """
        total = np.zeros(len(self), dtype=np.uint64)
        for name in self.columns if columns is None else map(self.column, columns):
            codes, texts = self._encode(name)
            prefix = name_key(name) + "\n"
            cells = np.array([prefix + plain_label(text) for text in texts.to_pylist()], dtype=object)
            hashes = pd.util.hash_array(cells, hash_key="maintlab.tables1", categorize=False)
            total += np.where(cells == prefix, np.uint64(0), hashes)[codes]
        return total

    def year_columns(self) -> list[str]:
        """The columns that `stack_years` would stack; empty unless the table has one column a year."""
        return [column for group in year_groups(self.columns).values() for column in group.values()]

    def stack_years(self, asset: str, *, time: str = "year", value: str | None = None) -> Self:
        """Turn one column a year (`2014`, `Note 2014` or a date) into one row for each asset and year.

        The years go to column `time`. The cells go to a column named by the rest of their header (`Note`), or `value`
        if that is given and there is one such column. Other columns are repeated, and rows keep the file's numbers.
        """
        return stack(self, self.column(asset), time, value)

    def _encode(self, name: str) -> tuple[np.ndarray, pa.Array]:
        """Codes that are equal for equal text, numbered by first appearance, and their texts."""
        codes, texts = _equal_text(self.data[name])
        codes, order = pd.factorize(codes, size_hint=len(texts))
        return codes, texts.take(order)


def _equal_text(column: Column) -> tuple[np.ndarray, pa.Array]:
    """Codes that are equal for equal text, and their texts. Cells that no row uses are left out."""
    used = np.zeros(len(column.cells), dtype=bool)
    used[column.codes] = True
    of_cell = np.zeros(len(used), dtype=np.int32)
    of_cell[used], texts = distinct(column.cells if used.all() else column.cells.filter(used))
    return of_cell[column.codes], texts


def _is_repeated(keys: np.ndarray) -> np.ndarray:
    ordered = np.sort(keys)
    return pd.Series(keys, copy=False).isin(np.unique(ordered[1:][ordered[1:] == ordered[:-1]])).to_numpy()
