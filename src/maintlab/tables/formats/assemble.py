"""From the cells of any kind of file to a table: names for the columns, and no rows that are not records."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from maintlab.core.errors import InputError
from maintlab.tables.cells import Column, count_rows, name_key, quoted
from maintlab.tables.options import ReadOptions
from maintlab.tables.table import RawTable

_TOTAL = re.compile(r"(grand )?totals?( général)?|totaux|sum|somme|summe|gesamt(summe|ergebnis)?", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].{0,15}[)\]]|[-%]|[kcmµ]?m|h|hrs?|hours?|heures?|min|s|days?|jours?|tage|weeks?|months?|mois|years?|ans"
    r"|jahre|cycles|°[CF]|kg|bar|[kM]?Pa|kW|rpm"
)


@dataclass(frozen=True)
class Grid:
    """The rows below a header, as a file format gives them."""

    header: Sequence[str] | None
    columns: Sequence[Column]
    rows: np.ndarray
    notices: list[str] = field(default_factory=list)
    delimiter: str | None = None


def skipped_above(rows: Sequence[Sequence[str]], first_number: int = 1) -> list[str]:
    """The notice for a title or other details above the table."""
    filled = [i for i, row in enumerate(rows) if any(row)]
    if not filled:
        return []
    title = quoted(" ".join(cell for cell in rows[filled[0]] if cell))
    return [f"Skipped {count_rows([i + first_number for i in filled])} above the table, starting with {title}."]


def assemble(grid: Grid, name: str, options: ReadOptions) -> RawTable:
    header = grid.header or [""] * len(grid.columns)
    blank = np.ones(len(grid.rows), dtype=bool)
    named: list[tuple[str, Column]] = []
    for position, (title, column) in enumerate(zip(header, grid.columns, strict=True), start=1):
        empty = column.equals("")
        blank &= empty
        if title or not empty.all():
            unnamed = f"column {position}" if grid.header else str(len(named) + 1)
            named.append((" ".join(title.split()) or unnamed, column))
    data, repeated = _unique_names(named)
    table = RawTable(name, data, grid.rows, options, grid.delimiter, list(grid.notices), repeated)
    if blank.any() and not blank.all():
        # Empty rows around the data are nothing. One between records may be a lost value, so it gets a notice.
        inside = np.flatnonzero(~blank)[[0, -1]]
        table = table.take(np.arange(inside[0], inside[1] + 1)) if blank[[0, -1]].any() else table
        table = table.take(~blank[inside[0] : inside[1] + 1], "empty")
    if grid.header and not blank.all():
        table = _without_furniture(table, [title for title in grid.header if title])
    if blank.all() or not len(table):
        raise InputError("The table has no rows of data.", "Check that the export is complete.", file=name)
    faults = [fault for column in table.columns if (fault := table.fault_in(column))]
    table.notices.extend(f"{fault.cause} {fault.remedy}" for fault in faults[:10])
    return table


def _unique_names(named: Sequence[tuple[str, Column]]) -> tuple[dict[str, Column], dict[str, list[str]]]:
    """Columns that share a name are numbered, and refused only if that name is asked for."""
    uses = Counter(title for title, _ in named)
    data: dict[str, Column] = {}
    repeated: dict[str, list[str]] = defaultdict(list)
    for title, column in named:
        unique, number = title, 0
        while unique in data or (number == 0 and uses[title] > 1) or (number and unique in uses):
            number += 1
            unique = f"{title} ({number})"
        data[unique] = column
        if number:
            repeated[name_key(title)].append(unique)
    return data, dict(repeated)


def _without_furniture(table: RawTable, titles: Sequence[str]) -> RawTable:
    """Skip a row of units, copies of the header, and a last row of totals."""
    columns = list(table.data.values())
    if len(titles) == len(columns):
        copies = np.ones(len(table), dtype=bool)
        for title, column in zip(titles, columns, strict=True):
            copies &= column.equals(title)
            if not copies.any():
                break
        else:
            table = table.take(~copies, "copies of the header")
    if len(table) < 2:
        return table

    def is_alone(i: int, name: str) -> bool:
        return np.count_nonzero(table.data[name].equals(table.text(i, name))) == 1

    first = {name: text for name in table.columns if (text := table.text(0, name))}
    # A dash stands for "no unit", but in a lone column it is a missing value.
    if all(map(_UNIT.fullmatch, first.values())) and (len(columns) > 1 or "-" not in first.values()):
        rest = table.take(np.arange(1, len(table)), "units below the header")
        above_numbers = [text for name, text in first.items() if not re.search(r"\d", text) and rest.is_numeric(name)]
        if above_numbers and (set(above_numbers) != {"-"} or set(first.values()) == {"-"}):
            table = rest
    name, text = next((name, text) for name in table.columns if (text := table.text(-1, name)))
    if _TOTAL.fullmatch(text.rstrip(" :")) and is_alone(-1, name):
        table = table.take(np.arange(len(table) - 1), f"totals, marked {quoted(text)}")
    return table
