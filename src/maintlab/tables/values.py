"""Which reading of a column is meant: the one that the option names, or else the one that the file proves.

The order of evidence is the option, the column's own cells, then the table's other columns. Without any, a cell that
has two readings is an error.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.wording import option
from maintlab.tables.cells import Column, matches, name_key, quoted
from maintlab.tables.dates import FIRST_YEAR_OF_TWO_DIGITS, DateReadings, from_excel, read_dates
from maintlab.tables.numbers import Readings, read_numbers
from maintlab.tables.options import how_to_set
from maintlab.tables.sheet import Sheet

_SAMPLED_CELLS = 2_000  # of each other column, when looking for evidence
_PLAUSIBLE_SERIALS = (10_000, 73_050)  # Excel's numbers for 1927 to 2099
_RECENT_SERIALS = (25_569, 51_136)  # 1970 to 2039
_DESCRIBED = {
    "point": "with a decimal point",
    "comma": "with a decimal comma",
    "day-first": "day-first",
    "month-first": "month-first",
}


@dataclass(frozen=True, eq=False)
class Times:
    """A column of times: plain numbers, or, if `dates`, days since 1970-01-01."""

    values: np.ndarray
    dates: bool


def is_numeric(column: Column) -> bool:
    readings = read_numbers(column)
    return not readings.unreadable[column.codes].any() and not readings.missing[column.codes].all()


def to_numbers(table: Sheet, name: str, readings: Readings | None = None) -> np.ndarray:
    column = table.data[name]
    readings = readings or read_numbers(column)
    _refuse(table, name, readings.unreadable, "which is not a number", "Correct it, or leave the cell empty.")
    convention = table.options.decimal or _proven(table, name, readings, read_numbers, "decimal")
    if convention is None and _point_is_usual(table, name, readings):
        convention = "point"
    return _choose(table, name, readings, convention, "decimal")


def _point_is_usual(table: Sheet, name: str, readings: Readings) -> bool:
    """Whether a column like 1.234, 12.500 comes from a kind of file that does not group thousands with points."""
    column = table.data[name]
    if table.delimiter in (";", "\t") or matches(column.cells, ".*,.*")[column.codes].any():
        return False
    if table.delimiter == ",":
        return True
    if not (readings.ambiguous | readings.missing)[column.codes].all():
        return False  # 950 beside 1.234
    remedy = f"If 1.234 means 1234, give {option('decimal', 'comma')}."
    table.notify(f"Column {quoted(name)} was read with a decimal point. {remedy}")
    return True


def to_times(table: Sheet, name: str) -> Times:
    column = table.data[name]
    numbers = read_numbers(column)
    is_text = numbers.unreadable
    if not is_text[column.codes].any():
        return _numbers_as_times(table, name, to_numbers(table, name, numbers))
    if (hours := _as_hours(column, numbers.missing)) is not None:
        table.notify(f"Column {quoted(name)} has lengths of time, read as hours.")
        return Times(hours, False)
    is_number = ~is_text & ~numbers.missing
    dates = read_dates(column)
    remedy = "Write a number or a date such as 2024-01-31, or leave the cell empty."
    _refuse(table, name, is_text & dates.unreadable, "which is neither a number nor a date", remedy)
    serial = (is_number & dates.unreadable)[column.codes]
    if not serial.any():
        return Times(_choose_dates(table, name, dates), True)
    if table.options.dates != "excel":
        example = quoted(column.text(int(np.argmax(is_text[column.codes]))))
        remedy = "Write them all one way. If the numbers are Excel's dates: " + how_to_set("dates", "excel")
        _refuse(
            table,
            name,
            is_number & dates.unreadable,
            f"a number among dates such as {example}",
            remedy,
            "dates",
            ["excel"],
        )
    values = np.empty(len(table))
    written, serials = table.take(~serial), table.take(serial)
    values[~serial] = _choose_dates(written, name, dates)
    values[serial] = _excel_dates(serials, name, to_numbers(serials, name, numbers))
    for notice in written.notices + serials.notices:
        table.notify(notice)
    return Times(values, True)


def _as_hours(column: Column, missing: np.ndarray) -> np.ndarray | None:
    """Cells such as 5548:30, which a meter's hours shown as [h]:mm become in CSV. Times of day stay under 24."""
    if (
        ":" not in column.text(int(np.argmin(missing[column.codes])))
        or not ((timed := matches(column.cells, r"\d{1,9}:[0-5]\d(?::[0-5]\d)?")) | missing)[column.codes].all()
    ):
        return None
    hours = np.full(len(timed), np.nan)
    cells = column.cells.filter(timed).to_pylist()
    hours[timed] = [sum(int(part) / 60**power for power, part in enumerate(cell.split(":"))) for cell in cells]
    return hours[column.codes] if np.nanmax(hours[column.codes]) > 24 else None


def _numbers_as_times(table: Sheet, name: str, values: np.ndarray) -> Times:
    if table.options.dates == "excel":
        return Times(_excel_dates(table, name, values), True)
    known = values[~np.isnan(values)]
    if not known.size:
        return Times(values, False)
    called_date = re.search(r"(?<!up)date|datum|fecha", name_key(name)) is not None
    if called_date and _PLAUSIBLE_SERIALS[0] <= known.min() and known.max() <= _PLAUSIBLE_SERIALS[1]:
        table.notify(f"Column {quoted(name)} was read as Excel's date numbers (45322 is 2024-01-31).")
        return Times(from_excel(values), True)
    column = table.data[name]
    if known.min() > 1 and known.max() < 13:
        months = (matches(column.cells, r"\d\d\.(?:19|20)\d\d") & ~column.stored_as_number)[column.codes]
        if (months != np.isnan(values)).all() and (called_date or known.min() < 10):
            table.notify(f"Column {quoted(name)} was read as months (01.2024 is January 2024).")
            return Times(read_dates(column).by["day-first"][column.codes], True)
    if called_date and (months := _months_of_four_digits(table, name, values)) is not None:
        return Times(months, True)
    if known.min() >= 1900_01_01 and known.max() <= 2099_12_31:
        days = read_dates(column).by["day-first"][column.codes]
        # Few numbers in this range are dates, so several that all are cannot be chance.
        if (np.isnan(days) == np.isnan(values)).all() and (called_date or np.unique(known).size >= 5):
            table.notify(f"Column {quoted(name)} was read as dates (20240131 is 2024-01-31).")
            return Times(days, True)
    if _RECENT_SERIALS[0] <= known.min() and known.max() <= _RECENT_SERIALS[1]:
        remedy = f"If they are Excel's dates, give {option('dates', 'excel')}."
        table.notify(f"Column {quoted(name)} was read as plain numbers. {remedy}")
    return Times(values, False)


def _months_of_four_digits(table: Sheet, name: str, values: np.ndarray) -> np.ndarray | None:
    """1208 as December 2008, or as August 2012 if the column shows that years come first; None if neither fits."""
    known = ~np.isnan(values)
    if (values[known] % 1).any() or values[known].min() < 1 or not 100 < values[known].max() <= 9999:
        return None
    head, tail = np.divmod(values[known].astype(np.int64), 100)
    month_first, year_first = (bool(((part >= 1) & (part <= 12)).all()) for part in (head, tail))
    if not month_first and (not year_first or ((head == 19) | (head == 20)).all()):
        return None
    if month_first and year_first and table.options.dates != "month-first":
        remedy = "If the year comes first, write its four digits. Otherwise: " + how_to_set("dates", "month-first")
        cells = ~read_numbers(table.data[name]).missing
        _refuse(table, name, cells, "in which the month could come first or last", remedy, "dates", ["month-first"])
    month, year = (head, tail) if month_first else (tail, head)
    year = FIRST_YEAR_OF_TWO_DIGITS + (year - FIRST_YEAR_OF_TWO_DIGITS) % 100
    days = values.copy()
    days[known] = (12 * (year - 1970) + month - 1).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    table.notify(f"Column {quoted(name)} was read as months ({'1208' if month_first else '0812'} is December 2008).")
    return days


def _excel_dates(table: Sheet, name: str, serials: np.ndarray) -> np.ndarray:
    days = from_excel(serials)
    impossible = np.isnan(days) & ~np.isnan(serials)
    if impossible.any():
        first = int(np.argmax(impossible))
        cause = f"Column {quoted(name)} has {quoted(table.text(first, name))}, which is not one of Excel's dates."
        raise table.error(first, cause, f"Correct it, or leave out {option('dates', 'excel')} if these are numbers.")
    return days


def _choose_dates(table: Sheet, name: str, dates: DateReadings) -> np.ndarray:
    codes = table.data[name].codes
    order = table.options.dates if table.options.dates in dates.by else None
    if order is None and (dates.maybe_year_first | dates.missing)[codes].all():
        remedy = "If the year comes first, write its four digits. Otherwise: " + how_to_set("dates", *dates.by)
        _refuse(
            table, name, dates.maybe_year_first, "in which the year could come first or last", remedy, "dates", dates.by
        )
    values = _choose(table, name, dates, order or _proven(table, name, dates, read_dates, "dates"), "dates")
    if dates.short_year[codes].any():
        first = FIRST_YEAR_OF_TWO_DIGITS
        table.notify(f"Years of two digits in column {quoted(name)} were read as {first} to {first + 99}.")
    if dates.zoned[codes].any() and not (dates.zoned | dates.missing)[codes].all():
        table.notify(f"Only some times in column {quoted(name)} have a zone; the others were read as UTC.")
    return values


def _proven(
    table: Sheet, name: str, readings: Readings, read: Callable[[Column], Readings], setting: str
) -> str | None:
    """The convention that the column's cells prove or, failing that, the table's other columns."""
    column, evidence = table.data[name], readings.evidence()
    in_rows = {convention: cells[column.codes] for convention, cells in evidence.items()}
    rare, usual = sorted(in_rows, key=lambda convention: np.count_nonzero(in_rows[convention]))
    if in_rows[rare].any():
        other = int(np.argmax(in_rows[usual]))
        fault = f"written {_DESCRIBED[rare]}, but row {table.rows[other]} has {quoted(column.text(other))}"
        _refuse(table, name, evidence[rare], fault, "Write the whole column one way.")
    if in_rows[usual].any() or not readings.ambiguous[column.codes].any():
        return usual
    # Rows that were skipped are still part of the file, so this column counts again, whole.
    witnesses = {convention: name for convention, cells in evidence.items() if cells.any()}
    for other_name, other_column in table.data.items():
        if other_name != name:
            size = min(_SAMPLED_CELLS, len(other_column.cells))
            sample = read(Column(np.arange(size), other_column.cells[:size], other_column.stored_as_number[:size]))
            if sample.unreadable.sum() <= 1:  # a footer or a unit does not make it a column of text
                witnesses |= {convention: other_name for convention, cells in sample.evidence().items() if cells.any()}
    if len(witnesses) > 1:
        _refuse_ambiguous(table, name, readings, setting)
    for convention, witness in witnesses.items():
        if witness != name and (convention, table.delimiter) != ("point", ","):
            table.notify(f"Column {quoted(name)} was read {_DESCRIBED[convention]}, like column {quoted(witness)}.")
        return convention
    return None


def _refuse_ambiguous(table: Sheet, name: str, readings: Readings, setting: str) -> None:
    fault = "which could be read " + " or ".join(_DESCRIBED[convention] for convention in readings.by)
    _refuse(table, name, readings.ambiguous, fault, how_to_set(setting, *readings.by), setting, readings.by)


def _choose(table: Sheet, name: str, readings: Readings, convention: str | None, setting: str) -> np.ndarray:
    if convention is None:
        _refuse_ambiguous(table, name, readings, setting)
        convention = next(iter(readings.by))
    values = readings.by[convention]
    remedy = f"Correct it, or change {option(setting)} (in a study, `{setting}` under `records`)."
    _refuse(
        table,
        name,
        np.isnan(values) & ~readings.missing,
        f"which cannot be read {_DESCRIBED[convention]}",
        remedy,
        setting,
    )
    return values[table.data[name].codes]


def _refuse(
    table: Sheet,
    name: str,
    cells: np.ndarray,
    fault: str,
    remedy: str,
    setting: str | None = None,
    choices: Iterable[str] = (),
) -> None:
    """Raise for the first row that holds one of these cells, if any does. One of `choices` for `setting` settles it."""
    column = table.data[name]
    if cells.any() and (rows := np.flatnonzero(cells[column.codes])).size:
        more = f" ({len(rows):,} such rows)" if len(rows) > 1 else ""
        cause = f"Column {quoted(name)} has {quoted(column.text(rows[0]))}, {fault}{more}."
        raise InputError(cause, remedy, table.name, row=int(table.rows[rows[0]]), argument=setting, choices=choices)
