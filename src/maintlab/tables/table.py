"""A table as it was read: cells that become identifiers, labels, numbers or times when asked."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from maintlab.core.errors import InputError, suggest
from maintlab.tables.cells import (
    MISSING_LABELS,
    Column,
    count_rows,
    distinct,
    is_among,
    label_key,
    name_key,
    plain_label,
    quoted,
)
from maintlab.tables.options import ReadOptions
from maintlab.tables.values import Times, is_numeric, to_numbers, to_times
from maintlab.tables.years import stack, year_groups

__all__ = ["RawTable", "Times"]


@dataclass(frozen=True, eq=False, repr=False)
class RawTable:
    """The data rows of a file. Methods that take a column accept any spelling that `find` accepts.

    Attributes:
        name: The file, as messages name it.
        data: Each column's cells.
        rows: The file's own number for each data row, as a spreadsheet shows it. A DataFrame's count from 1.
        options: How to read what is ambiguous.
        delimiter: What separated the cells, if the file was text.
        notices: What was skipped or assumed so far. Reading a column can add to it, so collect it last.
        repeated: For a name that headed several different columns, the names that those were given.
    """

    name: str
    data: dict[str, Column]
    rows: np.ndarray
    options: ReadOptions = field(default_factory=ReadOptions)
    delimiter: str | None = None
    notices: list[str] = field(default_factory=list)
    repeated: dict[str, list[str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"RawTable({self.name!r}, {len(self):,} rows, columns={self.columns})"

    @property
    def columns(self) -> list[str]:
        return list(self.data)

    def find(self, name: object) -> str | None:
        """The column with this name, ignoring case, accents, spaces and underscores; None if there is none."""
        if str(name) in self.data:
            return str(name)
        key = name_key(name)
        found = self.repeated.get(key) or [column for column in self.data if name_key(column) == key]
        if len(found) > 1:
            cause = f"Several columns are called {quoted(str(name))}."
            raise InputError(cause, f"Rename them, or choose one of {_listed(found)}.", file=self.name)
        return found[0] if found else None

    def column(self, name: object, option: str | None = None) -> str:
        """As `find`, but a missing column is an error that names the option which chooses it."""
        found = self.find(name)
        if found is None:
            choose = f" Name the right one with {option}." if option else ""
            remedy = f"{suggest(str(name), self.columns)}{choose}".strip()
            raise InputError(f"There is no column {quoted(str(name))}.", remedy, file=self.name)
        return found

    def error(self, i: int, cause: str, remedy: str) -> InputError:
        """An error that names the file's own row for data row `i`."""
        return InputError(cause, remedy, file=self.name, row=int(self.rows[i]))

    def notify(self, notice: str) -> None:
        """Add a notice, once."""
        if notice not in self.notices:
            self.notices.append(notice)

    def text(self, i: int, column: str) -> str:
        """The cell of data row `i`, as typed."""
        return self.data[self.column(column)].text(i)

    def identifiers(self, column: str) -> tuple[np.ndarray, list[str]]:
        """A code for each row, and the names as typed (007, NA), in order of first appearance."""
        column = self.column(column)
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
        return to_numbers(self, self.column(column))

    def is_numeric(self, column: str) -> bool:
        """Whether the column holds a number, and otherwise only numbers and missing values."""
        return is_numeric(self.data[self.column(column)])

    def times(self, column: str) -> Times:
        """Numbers as they are, or dates as days since 1970-01-01; NaN where the cell is missing."""
        return to_times(self, self.column(column))

    def take(self, which: np.ndarray | Sequence[int], why: str | None = None) -> "RawTable":
        """The rows chosen by a mask or by indices. With `why`, a notice reads 'Skipped 3 rows (...): why.'"""
        chosen = np.asarray(which) if len(which) else np.zeros(0, dtype=np.int64)
        data = {name: column.take(chosen) for name, column in self.data.items()}
        table = replace(self, data=data, rows=self.rows[chosen], notices=list(self.notices))
        if why:
            skipped = np.ones(len(self), dtype=bool)
            skipped[chosen] = False
            if skipped.any():
                table.notices.append(f"Skipped {count_rows(self.rows[skipped])}: {why.rstrip('.')}.")
        return table

    def without_duplicates(self) -> "RawTable":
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

    def stack_years(self, asset: str, *, time: str = "year", value: str | None = None) -> "RawTable":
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


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names))
