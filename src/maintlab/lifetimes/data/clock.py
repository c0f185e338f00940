"""Ages from a table's columns: as they are written, or as the time since each unit was installed."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.wording import option
from maintlab.lifetimes.data.source import Source
from maintlab.tables import read_table
from maintlab.tables.cells import quoted
from maintlab.tables.vocabulary import likeness, unit_in, words

When = str | float | datetime.date | None
YEAR = 365.25
DAYS = {"years": YEAR, "months": YEAR / 12, "weeks": 7.0, "days": 1.0, "hours": 1 / 24}
# What people and databases write for an end that has not come.
_OPEN_END = (
    r"(?i:\+?inf(?:inity)?|∞|\*|open|active|running|in service|still .*|current|ongoing)"
    r"|9999[-/.]\d+[-/.].*|\d+[-/.]\d+[-/.]9999.*"
)


@dataclass(frozen=True, eq=False)
class Clock:
    """An age is (a time - `origin`) / `scale`. Without a column of installation, `origin` is None.

    `now` is the time at which a unit with no end is still running, and `today` the same in days since 1970.
    """

    source: Source
    unit: str
    origin: np.ndarray | None = None
    dates: bool = False
    scale: float = 1.0
    now: float | None = None
    today: float | None = None

    def ages(self, column: str) -> np.ndarray:
        """NaN where the cell is empty."""
        table, times = self.source.table, self.source.times(column)
        if times.dates != self.dates:
            if self.origin is not None and not np.isfinite(times.values).any():
                return times.values
            cause = f"Column {quoted(column)} holds {'dates' if times.dates else 'numbers'}"
            remedy = f"Give ages in every column, or dates in every column and name one with {option('installed')}"
            raise InputError(cause, remedy, table.name, argument="installed", choices=table.columns)
        ages = times.values if self.origin is None else (times.values - self.origin) / self.scale
        if (bad := (ages < 0) | (ages > 1e30)).any():
            row = int(np.argmax(bad))
            fault = "too large" if ages[row] > 0 else "negative" if self.origin is None else "before the installation"
            written = f"{ages[row]:g}" if column in self.source.floats else table.text(row, column)
            raise table.error(row, f"Column {quoted(column)} has {written}, which is {fault}", "Correct it")
        return ages

    def age_at(self, time: float) -> np.ndarray:
        assert self.origin is not None
        return (time - self.origin) / self.scale


def clock_of(source: Source, columns: Mapping[str, str], time_unit: str | None, as_of: When) -> Clock:
    table, unit = source.table, plural(time_unit or "")
    ends = [columns[role] for role in ("time", "removed", "retired") if role in columns]
    for column in ends:
        source.blank(column, _OPEN_END)
    if "installed" not in columns:
        return Clock(source, unit or _unit_of(ends[0]), today=None if as_of is None else moment(as_of, "as_of", True))
    installed = source.times(columns["installed"])
    if (missing := np.isnan(installed.values)).any():
        cause = f"Column {quoted(columns['installed'])} is empty" + (
            f" on {missing.sum():,} rows" if missing.sum() > 1 else ""
        )
        raise table.error(int(np.argmax(missing)), cause, "Fill it in, or delete such rows")
    years = not installed.dates and np.median(installed.values) >= 1800 and installed.values.max() <= 2100
    if not (installed.dates or years):  # readings of a meter
        now = None if as_of is None else moment(as_of, "as_of", False)
        return Clock(source, unit or _unit_of(ends[0]), installed.values, now=now)
    days = 1.0 if installed.dates else YEAR
    times = {column: source.times(column).values for column in (columns["installed"], *ends)}
    _refuse_strays(source, times, days)
    latest = max(float(np.nanmax(values, initial=-np.inf)) for values in times.values())
    now = latest if as_of is None else moment(as_of, "as_of", installed.dates)
    if now < latest:
        remedy = "Give the day on which the table was made, or correct the table"
        raise InputError(
            f"The table has dates after {option('as_of', str(as_of))}", remedy, table.name, argument="as_of"
        )
    unit = unit or ("years" if years or latest - installed.values.min() > 2 * YEAR else "days")
    if unit not in DAYS:
        cause = f"Ages from dates cannot be counted in {quoted(unit)}"
        raise InputError(cause, f"Choose from {', '.join(DAYS)}", argument="time_unit", choices=DAYS)
    today = now if installed.dates else (now + 0.5 - 1970) * YEAR
    return Clock(source, unit, installed.values, installed.dates, DAYS[unit] / days, now, today)


def _refuse_strays(source: Source, times: Mapping[str, np.ndarray], days: float) -> None:
    """One mistyped year would become the present, and age every survivor; a placeholder would add a very long life."""
    known = np.unique(np.concatenate([values[~np.isnan(values)] for values in times.values()])) * days / YEAR
    if len(known) < 5:
        return
    gap = max(known[-2] - known[1], 20.0)
    for stray, apart, side in (
        (known[-1], known[-1] - known[-2], "after"),
        (known[0], (known[1] - known[0]) / 2, "before"),
    ):
        for column, values in times.items():
            if apart > gap and (rows := values * days / YEAR == stray).any():
                row = int(np.argmax(rows))
                cause = f"Column {quoted(column)} has {source.table.text(row, column)}, far {side} every other date"
                raise source.table.error(row, cause, "Correct it, or delete the row")


def moment(given: When, argument: str, dates: bool) -> float:
    """An option's date, in days since 1970, or its number. A date serves for a table of years too."""
    refusal = InputError(f"{option(argument, str(given))} is not a date", "Write it like 2024-12-31", argument=argument)
    try:
        times = read_table(pd.DataFrame({"when": [str(given)]})).times("when")
    except InputError as error:
        raise refusal from error
    if len(times.values) != 1 or np.isnan(times.values[0]) or (dates and not times.dates):
        raise refusal
    return float(times.values[0] if times.dates == dates else 1969.5 + times.values[0] / YEAR)


def as_date(days: float) -> datetime.date:
    return datetime.date(1970, 1, 1) + datetime.timedelta(days=int(days))


def plural(unit: str) -> str:
    known = unit_in(unit) or {"h": "hour", "hr": "hour", "d": "day", "y": "year"}.get(unit.casefold(), unit.strip())
    return f"{known}s" if f"{known}s" in DAYS else known


def _unit_of(column: str) -> str:
    if likeness(column, words("thousand thousands million millions hundreds k kilo 1000 1000s")) > 0.5:
        return ""
    return plural(unit_in(column) or ("hour" if likeness(column, words("h hr betriebsstunden")) > 0.5 else ""))
