"""Cells as dates, in days since 1970-01-01 (UTC where a zone is given).

As with numbers, every cell is read both day-first and month-first. A cell is split into its date and its time of day,
and each different one of those is parsed once.
"""

import datetime
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from maintlab.tables.cells import MISSING_VALUES, Column, is_among, matches, name_key
from maintlab.tables.numbers import Readings

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = datetime.date(1899, 12, 30).toordinal() - _EPOCH
FIRST_YEAR_OF_TWO_DIGITS = 1950

# English, French, German, Spanish, Italian and Dutch, without accents. Three or more first letters name a month.
_MONTH_NAMES = (
    "january janvier januar janner enero gennaio januari",
    "february fevrier februar febrero febbraio februari",
    "march mars marz maerz mrz marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juin juni junio giugno",
    "july juillet juli julio luglio",
    "august aout agosto augustus",
    "september septembre septiembre settembre",
    "october octobre oktober octubre ottobre",
    "november novembre noviembre",
    "december decembre dezember diciembre dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday lundi mardi mercredi jeudi vendredi samedi dimanche "
    "montag dienstag mittwoch donnerstag freitag samstag sonntag"
)
_FILLERS = {"st", "nd", "rd", "th", "er", "of", "de", "le", "den"} | {
    name[:length] for name in _WEEKDAYS.split() for length in (2, 3, len(name))
}
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2}
_ZONE_HOURS |= {"eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

_DATE_AND_CLOCK = (
    r"(?s)^(?P<date>.*?)(?:(?:T|,? +(?:at |à |um |- )?)(?P<clock>\d{1,2}[:h]\d{2}(?::\d{2})?|\d{6})"
    r"(?P<fraction>[.,]\d+)?(?P<suffix>[ Z+\-aApP].*)?)?$"
)
_SUFFIX = re.compile(r"(?:([ap])\.?m\.?|uhr)? ?([a-z]+)? ?(?:([+-])(\d{1,2})(?::?([0-5]\d))?)?", re.ASCII)


@dataclass(frozen=True, eq=False)
class DateReadings(Readings):
    """The day of each cell, day-first and month-first, and what else a reader should be told."""

    zoned: np.ndarray
    short_year: np.ndarray
    maybe_year_first: np.ndarray  # 20-01-15


def read_dates(column: Column) -> DateReadings:
    parts = [_read_chunk(cells) for cells in column.cells.chunks if len(cells)]
    day_first, month_first, missing, *notes = (np.concatenate(field) for field in zip(*parts, strict=True))
    return DateReadings({"day-first": day_first, "month-first": month_first}, missing, *notes)


def _read_chunk(cells: pa.Array) -> tuple[np.ndarray, ...]:
    pieces = pc.extract_regex(pc.replace_substring(cells, "\u202f", " "), _DATE_AND_CLOCK)

    def parse_each(field: str, parse: Callable[[str], tuple[float, ...]]) -> np.ndarray:
        encoded = pieces.field(field).dictionary_encode()
        return np.array([parse(text) for text in encoded.dictionary.to_pylist()])[encoded.indices.to_numpy()].T

    day_first, month_first, short_year = parse_each("date", parse_date)
    hour, seconds = parse_each("clock", _parse_clock)
    half_day, offset, zoned = parse_each("suffix", _parse_suffix)
    hour = np.where(half_day < 0, hour, np.where(hour <= 12, hour % 12 + half_day, np.nan))
    fraction = pc.utf8_slice_codeunits(pieces.field("fraction"), 1)
    fraction = pc.cast(pc.binary_join_element_wise("0.", fraction, "0", ""), pa.float64()).to_numpy()
    time = (hour * 3600 + seconds + fraction - offset) / 86400
    year_first = matches(pieces.field("date"), r"\d\d-(?:0[1-9]|1[0-2])-(?:[0-2]\d|3[01])")
    missing = is_among(cells, MISSING_VALUES | {"0000-00-00", "00.00.0000", "00/00/0000"})
    return day_first + time, month_first + time, missing, zoned > 0, short_year > 0, year_first


@lru_cache(maxsize=1 << 16)
def parse_date(text: str) -> tuple[float, float, bool]:
    """The day read day-first and month-first (NaN where impossible), and whether its year has two digits."""
    nothing = (math.nan, math.nan, False)
    if len(text) > 40 or not re.fullmatch(r"\w[\w ,./-]*", text):
        return nothing
    numbers = re.findall(r"[0-9]+", text)
    words = [name_key(word) for word in re.findall(r"[^\W0-9]+", text)]
    # "mar" is March, unless another month follows and makes it mardi.
    words = [word for word in words if word not in _FILLERS] or [word for word in words if word == "mar"][:1]
    if words:
        return _named_month(numbers, _MONTHS[words[0]]) if len(words) == 1 and words[0] in _MONTHS else nothing
    lengths = [len(number) for number in numbers]
    if lengths == [8]:
        return _one_way(text[:4], text[4:6], text[6:]) if text.isdigit() else nothing
    if re.fullmatch(r"[0-9]{4}[-/][0-9]{2}|[0-9]{1,2}/[0-9]{4}|[0-9]{2}[.-][0-9]{4}", text):
        month, year = sorted(numbers, key=len)
        return _one_way(year, month, "1")
    if len(numbers) != 3 or "," in text[-5:] or lengths[1] > 2:
        return nothing
    if lengths[0] == 4:
        return _one_way(*numbers)
    first, second, year = numbers
    return _day(year, second, first), _day(year, first, second), len(year) == 2


def _named_month(numbers: list[str], month: int) -> tuple[float, float, bool]:
    if len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return _one_way(year, str(month), day)
    # "Jan 20" could be a day or a year, so a month alone needs all four digits.
    return _one_way(numbers[0] if len(numbers) == 1 and len(numbers[0]) == 4 else "", str(month), "1")


def _one_way(year: str, month: str, day: str) -> tuple[float, float, bool]:
    value = _day(year, month, day)
    return value, value, len(year) == 2


def _day(year: str, month: str, day: str) -> float:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return math.nan
    full_year = int(year) if len(year) == 4 else FIRST_YEAR_OF_TWO_DIGITS + (int(year) - FIRST_YEAR_OF_TWO_DIGITS) % 100
    try:
        return float(datetime.date(full_year, int(month), int(day)).toordinal() - _EPOCH)
    except ValueError:
        return math.nan


@lru_cache(maxsize=1 << 17)
def _parse_clock(text: str) -> tuple[float, float]:
    """The hour, and the seconds past it."""
    fields = [int(field) for field in re.findall(r"\d\d?", text)]
    hour, minute, second = [*fields, 0, 0, 0][:3]
    valid = (hour < 24 and minute < 60 and second <= 60) or (hour, minute, second) == (24, 0, 0)
    return (hour, minute * 60.0 + second) if valid else (math.nan, math.nan)


def _parse_suffix(text: str) -> tuple[float, float, bool]:
    """The hours that AM or PM adds (-1 if neither), the zone's offset in seconds, and whether there is a zone."""
    found = _SUFFIX.fullmatch(text.strip().lower())
    if not found:
        return -1, math.nan, False
    half, zone, sign, hours, minutes = found.groups()
    offset = _ZONE_HOURS.get(zone, math.nan) * 3600 if zone else 0
    if sign:
        offset += int(sign + "1") * (int(hours) * 3600 + int(minutes or 0) * 60) if int(hours) <= 14 else math.nan
    return {"a": 0, "p": 12, None: -1}[half], offset, bool(zone or sign)


def from_excel(serials: np.ndarray) -> np.ndarray:
    """Days since 1970 for Excel's serial numbers; NaN outside March 1900 to the year 9999."""
    return np.where((serials >= 61) & (serials < 2_958_466), serials + _EXCEL_EPOCH, np.nan)
