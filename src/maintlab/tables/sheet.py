"""The cells of a table under their columns' names, with the file's row numbers for messages."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from maintlab.core import wording
from maintlab.core.errors import InputError, suggest
from maintlab.tables.cells import UNSAVED, Column, count_rows, name_key, quoted
from maintlab.tables.options import ReadOptions


@dataclass(frozen=True, eq=False, repr=False)
class Sheet:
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
        return f"{type(self).__name__}({self.name!r}, {len(self):,} rows, columns={self.columns})"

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
            raise InputError(cause, f"Rename them, or choose one of {', '.join(map(quoted, found))}.", file=self.name)
        return found[0] if found else None

    def column(self, name: object, option: str = "") -> str:
        """As `find`, but a missing column is an error that names the argument, or the key, which chooses it."""
        found = self.find(name)
        if found is None:
            argument = option if option.isidentifier() else None
            choose = f" Name the right one with {wording.option(argument) if argument else option}." if option else ""
            remedy = f"{suggest(str(name), self.columns)}{choose}".strip()
            cause = f"There is no column {quoted(str(name))}."
            raise InputError(cause, remedy, self.name, argument=argument, choices=self.data)
        return found

    def error(self, i: int, cause: str, remedy: str) -> InputError:
        """An error that names the file's own row for data row `i`."""
        return InputError(cause, remedy, file=self.name, row=int(self.rows[i]))

    def fault_in(self, column: str) -> InputError | None:
        """The refusal of a column that holds a spreadsheet's errors, or formulas with no saved value."""
        if not len(rows := self.data[column].faulty()):
            return None
        text, where = self.text(int(rows[0]), column), count_rows(np.sort(self.rows[rows]))
        if text == UNSAVED:
            remedy = "Open the workbook in a spreadsheet program and save it, which works the formulas out."
            return self.error(
                int(rows[0]), f"Column {quoted(column)} has formulas with no saved value in {where}.", remedy
            )
        cause = (
            f"Column {quoted(column)} has {quoted(text)} in {where}: a spreadsheet's error, not a number or a label."
        )
        return self.error(int(rows[0]), cause, "Correct the cell, or leave it empty.")

    def sound(self, name: object, option: str = "") -> str:
        """As `column`, for one whose cells will be relied on: a spreadsheet's errors in it are refused."""
        if fault := self.fault_in(found := self.column(name, option)):
            raise fault
        return found

    def notify(self, notice: str) -> None:
        """Add a notice, once."""
        if notice not in self.notices:
            self.notices.append(notice)

    def text(self, i: int, column: str) -> str:
        """The cell of data row `i`, as typed."""
        return self.data[self.column(column)].text(i)

    def take(self, which: np.ndarray | Sequence[int], why: str | None = None) -> Self:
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
