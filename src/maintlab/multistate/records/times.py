"""The times of records, and other columns of years or dates brought onto the same scale."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.multistate.study.records import Layout
from maintlab.tables import RawTable, Times, read_table
from maintlab.tables.cells import count_rows, quoted

YEAR = 365.25
_FIRST_YEAR, _LAST_YEAR = 1000, 2200
_MOST_FAULTY_CELLS = 10


def read_time(text: Any, dates: bool, layout: Layout) -> float | None:
    """One time, written as the table's are; None if it is not one."""
    try:
        options = replace(layout.options, decimal="point", dates=layout.options.dates if dates else None)
        times = read_table(pd.DataFrame({"time": [str(text)]}), options).times("time")
    except InputError:
        return None
    return float(times.values[0]) if times.dates == dates and np.isfinite(times.values).any() else None


def are_years(values: np.ndarray) -> bool:
    """Whether nearly all the numbers are whole calendar years."""
    known = values[~np.isnan(values)]
    return bool(known.size and np.mean((known >= _FIRST_YEAR) & (known <= _LAST_YEAR) & (known % 1 == 0)) >= 0.9)


def year_of(days: np.ndarray) -> np.ndarray:
    years = np.nan_to_num(days).astype(int).astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
    return np.where(np.isnan(days), np.nan, years)


def first_of_january(years: np.ndarray) -> np.ndarray:
    days = (np.nan_to_num(years) - 1970).astype(int).astype("datetime64[Y]").astype("datetime64[D]").astype(int)
    return np.where(np.isnan(years), np.nan, days)


def check_calendar(table: RawTable, column: str, times: Times, *, in_years: bool) -> None:
    """Name a mistyped year: one of a few times that lie far from all the others."""
    known = np.flatnonzero(~np.isnan(times.values))
    if len(known) < 10 or not (times.dates or (in_years and are_years(times.values))):
        return
    years = times.values[known] / YEAR + 1970 if times.dates else times.values[known]
    ordered, few = np.sort(years), max(len(known) // 200, 2 if len(known) >= 50 else 1)
    low, high, next_year = ordered[few], ordered[-1 - few], date.today().year + 1
    reach = max(high - low, 10)
    impossible = (years < min(low - reach, 1800)) | (years > max(high + reach, next_year + 1))
    if high < next_year:
        # Records that stop before today cannot have a few from years to come.
        impossible |= years > max(ordered[ordered < next_year + 1][-1] + 5, next_year + 1)
    odd = impossible if impossible.any() else (years < low - 2 * reach) | (years > high + reach)
    if odd.any():
        row, others = int(known[odd][0]), years[~odd]
        cause = (
            f"Column {quoted(column)} has {quoted(table.text(row, column))}, "
            f"far from the other records, of {others.min() // 1:.0f} to {others.max() // 1:.0f}"
        )
        if impossible.any():
            raise table.error(row, cause, "Correct it, or delete the row")
        table.notify(f"Row {table.rows[row]}: {cause}. Check that it is not mistyped.")


def on_calendar(table: RawTable, column: str, like: Times, *, day: int = 0, lenient: bool = False) -> np.ndarray:
    """A column of times on the scale of `like`. Beside dates, a year stands for this day of it.

    A number such as 0 or 9999 among years counts as empty. So do a few unreadable cells if `lenient`. Each is named.
    """
    column = table.column(column)
    usable = table.take(readable_rows(table, column)) if lenient else table
    values = np.full(len(table), np.nan)
    if not table.labels(column)[1]:
        return values
    # Even among Excel's date numbers, 1992 is a year.
    numbers = usable.numbers(column) if usable.is_numeric(column) else None
    on_a_calendar = like.dates or are_years(like.values)
    is_years = numbers is not None and on_a_calendar and are_years(np.where(numbers % 9999 > 0, numbers, np.nan))
    if numbers is not None and on_a_calendar and not np.any(numbers % 9999 > 0):
        is_years = True
    own = Times(numbers, False) if is_years and numbers is not None else usable.times(column)
    for notice in usable.notices:
        table.notify(notice)
    values[readable_rows(table, column) if len(usable) < len(table) else slice(None)] = own.values
    if is_years and (odd := (values < _FIRST_YEAR) | (values > _LAST_YEAR)).any():
        cell = quoted(table.text(int(odd.argmax()), column))
        table.notify(f"In column {quoted(column)}, {cell} is no year, and counts as empty: {_rows(table, odd)}.")
        values[odd] = np.nan
    if own.dates == like.dates:
        return values
    if is_years:
        table.notify(f"The years in column '{column}' were read as 1 {'July' if day else 'January'}.")
        return first_of_january(values) + day
    if own.dates and on_a_calendar:
        table.notify(f"Only the year of the dates in column '{column}' is used, since the times are years.")
        return year_of(values)
    cause = f"The records' times are {'dates' if like.dates else 'numbers'}, but those in column '{column}' are not"
    raise InputError(cause, "Give both as dates, or both as numbers in the same unit", table.name)


def readable_rows(table: RawTable, column: str) -> np.ndarray:
    """The rows whose cell is a time or is empty. The others are named in a notice, or are an error if they are many."""
    readable, codes = np.ones(len(table), dtype=bool), table.labels(column)[0]
    notices: list[str] = []
    while True:
        trial = replace(table.take(readable), notices=[])
        try:
            trial.times(column)
        except InputError as error:
            at = np.flatnonzero(readable & (table.rows == error.row))
            if error.argument or not at.size or len(notices) >= _MOST_FAULTY_CELLS:
                raise
            faulty = codes == codes[at[0]]
            readable &= ~faulty
            if codes[at[0]] < 0 or np.sum(~readable) > max(0.1 * np.sum(codes >= 0), 1):
                raise
            cell = quoted(table.text(int(at[0]), column))
            notices.append(
                f"In column {quoted(column)}, {cell} is no time, and counts as empty: {_rows(table, faulty)}."
            )
        else:
            for notice in notices:
                table.notify(notice)
            return readable


def _rows(table: RawTable, chosen: np.ndarray) -> str:
    return count_rows(np.unique(table.rows[chosen]))
