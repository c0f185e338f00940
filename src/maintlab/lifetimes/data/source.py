"""A table of lives, opened. Its first rows serve to guess the columns."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath
from maintlab.tables import RawTable, ReadOptions, Times, read_table
from maintlab.tables.cells import Column, matches

Data: TypeAlias = FilePath | pd.DataFrame | RawTable
HEAD = 1_000
_USUAL = ("time", "age", "hours", "status", "quantity", "install_date")  # none that a cell could hold, as "failed" is
_SURVIVOR_MARK = r"^>\s*(\d.*)$|^(.*\d)\s*\+$"


@dataclass(frozen=True, eq=False)
class Source:
    """`floats` are the columns of a long DataFrame that need not be turned into text; `table` has zeros for them."""

    table: RawTable
    head: RawTable
    floats: dict[str, np.ndarray] = field(default_factory=dict)

    def times(self, column: str) -> Times:
        if column in self.floats:
            return Times(self.floats[column], False)
        times = self.table.times(column)
        # Hours of service often lie in the range of Excel's dates, and nobody writes an age as one.
        self.table.notices[:] = [notice for notice in self.table.notices if "read as plain numbers" not in notice]
        return times

    def marked(self, column: str, pattern: str) -> np.ndarray:
        cells = self.table.data[column]
        return matches(cells.cells, pattern)[cells.codes]

    def without_marks(self, column: str) -> np.ndarray:
        """Where an age is written 1200+ or >1200, as a survivor's is. The marks are taken off."""
        marks = self.marked(column, _SURVIVOR_MARK)
        if marks.any():
            self.table.data[column] = _unmarked(self.table.data[column])
        return marks

    def blank(self, column: str, pattern: str) -> None:
        """Empty the cells that match."""
        cells = self.table.data[column]
        self.table.data[column] = replace(cells, cells=pc.replace_substring_regex(cells.cells, f"^(?:{pattern})$", ""))


def _unmarked(column: Column) -> Column:
    return replace(column, cells=pc.replace_substring_regex(column.cells, _SURVIVOR_MARK, r"\1\2"))


def open_lives(data: Data, options: ReadOptions | None, named: list[str], as_text: list[str]) -> Source:
    """`named` are the columns that the user gave, and `as_text` those that are not read as ages."""
    floats: dict[str, np.ndarray] = {}
    if isinstance(data, pd.DataFrame) and len(data) > HEAD and data.columns.is_unique and not as_text:
        head = read_table(data.head(HEAD), options)
        floats = {name: data[name].to_numpy() for name in head.columns if name in data and _is_plain(data[name])}
        table = read_table(data.assign(**dict.fromkeys(floats, np.int8(0))), options)
        if len(table) == len(data) and table.columns == head.columns:
            return Source(table, head, floats)
    table = read_table(data, options, expect=[*named, *_USUAL], headerless="auto")
    if not len(table):
        raise InputError("The table has no rows", "Give one row for each unit: its age, and if it failed", table.name)
    table = replace(table, data=dict(table.data), notices=list(table.notices))
    return Source(table, table.take(np.arange(0, len(table), 1 + len(table) // HEAD)))


def _is_plain(column: pd.Series) -> bool:
    """Finite numbers with fractions, which can be no flags, counts, names or dates."""
    return column.dtype == np.float64 and bool((column.head(HEAD) % 1 > 0).any() and np.isfinite(column).all())


class Content:
    """What a column holds, as far as its first rows show. A few stray cells do not change that."""

    def __init__(self, head: RawTable, name: str) -> None:
        self.head, self.name = head, name
        self.codes, self.labels = head.labels(name)

    @cached_property
    def _times(self) -> Times | None:
        trial = self.head.take(np.flatnonzero(self.codes >= 0))
        trial.data[self.name] = cells = _unmarked(trial.data[self.name])
        digits = matches(cells.cells, r"[-+]?\d.*|.*\d{4}.*")[cells.codes]
        numerals = len(np.unique(cells.codes[digits]))
        if not numerals or (2 * numerals < len(self.labels) and digits.mean() < 0.5):
            return None
        for rows in np.array_split(np.flatnonzero(digits), min(3, digits.sum())):
            try:
                trial.take(rows).times(self.name)
            except InputError as error:
                if error.argument:
                    return Times(np.zeros(0), error.argument == "dates")
            else:
                break
        else:
            return None
        try:
            return trial.take(digits).times(self.name)
        except InputError:
            return trial.take(rows).times(self.name)

    @property
    def dates(self) -> bool:
        return self._times is not None and self._times.dates

    @property
    def numeric(self) -> bool:
        return self._times is not None and not self._times.dates

    @property
    def values(self) -> np.ndarray:
        return np.zeros(0) if self._times is None else self._times.values[~np.isnan(self._times.values)]

    @property
    def calendar(self) -> bool:
        """Dates, or years such as 1987."""
        known = self.values[self.values != 0]
        return self.dates or bool(len(known) and ((known >= 1800) & (known <= 2100)).mean() > 0.9)

    @property
    def numbers_rows(self) -> bool:
        """Whether it only counts the rows, as 1, 2, 3, ... does."""
        steps = np.diff(self.values)
        return len(steps) > 3 and bool((steps == steps[0]).all() and steps[0] > 0 and self.values[0] == 1)

    @property
    def whole(self) -> bool:
        return self.numeric and bool(len(self.values)) and not (self.values % 1).any() and self.values.min() >= 0

    @property
    def counts(self) -> bool:
        return self.whole and self.values.max() > 1
