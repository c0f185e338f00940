"""Inspections laid out with one column a year, turned into one row for each inspection."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from maintlab.core.errors import InputError
from maintlab.tables import limits
from maintlab.tables.cells import Column, count_rows, name_key, quoted
from maintlab.tables.dates import parse_date
from maintlab.tables.sheet import Sheet

AnySheet = TypeVar("AnySheet", bound=Sheet)
_DATE = re.compile(r"(?<!\d)\d{1,4}[-/.]\d{1,2}(?:[-/.]\d{2,4})?(?!\d)")
_YEAR = re.compile(r"(?<!\d)((?:19|20)\d\d)(?:\.0)?(?!\d)")


def _is_date(text: str) -> bool:
    return not all(map(math.isnan, parse_date(text)[:2]))


def split_header(header: str) -> tuple[str, str] | None:
    """`Note 2014` as ('Note', '2014'); None if the header holds no year or date."""
    if _is_date(header):
        return "", header
    date, year = _DATE.search(header), _YEAR.search(header)
    if date and _is_date(date[0]):
        found, when = date, date[0]
    elif year:
        found, when = year, year[1]
    else:
        return None
    rest = f"{header[: found.start()]} {header[found.end() :]}"
    return " ".join(re.sub(r"\(\s*\)|\[\s*\]", "", rest).split()).strip(" _-.:/"), when


def year_groups(columns: Sequence[str]) -> dict[str, dict[str, str]]:
    """For each quantity that has several years, the column of each year."""
    spellings: dict[str, str] = {}
    groups: dict[str, dict[str, str]] = {}
    for column in columns:
        if parts := split_header(column):
            stem = spellings.setdefault(name_key(parts[0]), parts[0])
            groups.setdefault(stem, {})[parts[1]] = column
    return {stem: group for stem, group in groups.items() if len(group) > 1}


def stack(table: AnySheet, asset: str, time: str, value: str | None) -> AnySheet:
    groups = year_groups([column for column in table.columns if column != asset])
    _check_years(table, groups)
    stacked = {column for group in groups.values() for column in group.values()}
    kept = [column for column in table.columns if column not in stacked]
    names = [(value if len(groups) == 1 else None) or stem or value or "value" for stem in groups]
    for name in (time, *names):
        if [name_key(other) for other in (*kept, time, *names)].count(name_key(name)) > 1:
            cause = f"The columns of years cannot be stacked under {quoted(name)}: another column has that name."
            raise InputError(cause, "Rename that column.", file=table.name)
    years = list(dict.fromkeys(year for group in groups.values() for year in group))
    size = len(table)
    limits.check_shape(size * len(years), len(kept) + 1 + len(groups), table.name)

    row, year = np.divmod(np.arange(size * len(years)), len(years))
    empty = Column.from_text([""]).take(np.zeros(size, dtype=np.int64))
    readings = {
        name: Column.join([table.data[group[y]] if y in group else empty for y in years]).take(year * size + row)
        for name, group in zip(names, groups.values(), strict=True)
    }
    data = {column: table.data[column].take(row) for column in kept}
    data |= {time: Column.from_text(years).take(year), **readings}
    filled = ~np.logical_and.reduce([column.equals("") for column in readings.values()])
    long = replace(table, data=data, rows=table.rows[row]).take(filled)
    skipped = f"; {np.count_nonzero(~filled):,} empty cells were skipped" if not filled.all() else ""
    long.notify(f"Read {len(years)} columns of years, {years[0]} to {years[-1]}, as {len(long):,} records{skipped}.")
    unread = np.setdiff1d(table.rows, long.rows)
    if unread.size:
        long.notify(f"Skipped {count_rows(unread)}: empty in every year.")
    return long


def _check_years(table: Sheet, groups: dict[str, dict[str, str]]) -> None:
    if not groups:
        remedy = "Head each column with its year or date, as in 2014, Note 2014 or 2014-06-30."
        raise InputError("The table does not have one column a year.", remedy, file=table.name)
    seen: dict[tuple[str, str], str] = {}
    for column in table.columns:
        if parts := split_header(re.sub(r" \(\d{1,3}\)$", "", column)):
            other = seen.setdefault((name_key(parts[0]), parts[1]), column)
            if other != column:
                cause = f"Columns {quoted(other)} and {quoted(column)} are both for {parts[1]}."
                raise InputError(cause, "Head each with its own date, or delete one.", file=table.name)
