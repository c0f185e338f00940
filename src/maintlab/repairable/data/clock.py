"""The log's own way of telling time, and other times put on it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.results import show
from maintlab.core.rounding import about
from maintlab.core.wording import option
from maintlab.tables import ReadOptions, Times, read_table

DAYS_A_YEAR = 365.2425


def are_years(values: np.ndarray) -> bool:
    known = values[~np.isnan(values)]
    return bool(known.size and known.min() >= 1700 and known.max() <= 2200)


def first_days(years: np.ndarray) -> np.ndarray:
    """The first of January of each year, in days since 1970."""
    days = (np.nan_to_num(years).astype(np.int64) - 1970).astype("datetime64[Y]").astype("datetime64[D]")
    return np.where(np.isnan(years), np.nan, days.astype(float))


@dataclass(frozen=True)
class Clock:
    """Times are `dates` (days since 1970), calendar `years`, or else plain numbers such as hours run."""

    dates: bool
    years: bool = False
    options: ReadOptions | None = None

    def converted(self, times: Times) -> np.ndarray | None:
        """Another column's times on this clock; None if they are of another kind."""
        if times.dates:
            return (
                times.values
                if self.dates
                else 1970 + np.floor(times.values / DAYS_A_YEAR + 0.003)
                if self.years
                else None
            )
        if self.dates:
            return first_days(times.values) if are_years(times.values) else None
        return times.values

    def given(self, value: object, argument: str) -> float:
        """A time that the user gives. A year alone stands for its first day, or for its last if it is an end."""
        wanted = "a date such as 2015-01-31" if self.dates else "a number"
        refusal = InputError(
            f"{option(argument, value)} is not a time like the log's", f"Give {wanted}", argument=argument
        )
        options = None if self.dates and str(value)[4:5] in ("-", "") else self.options
        try:
            times = read_table(pd.DataFrame({"origin": [str(value)]}), options).times("origin")
        except InputError as error:
            raise refusal from error
        if self.dates and not times.dates and argument in ("until", "check_from") and are_years(times.values):
            return float(first_days(times.values + 1)[0] - 1)
        if (values := self.converted(times)) is None or not np.isfinite(values).all():
            raise refusal
        return float(values[0])

    def text(self, time: float) -> str:
        return str(np.datetime64(int(np.floor(time)), "D")) if self.dates else show(time // 1 if self.years else time)


@dataclass(frozen=True)
class Timescale:
    """How to say a time or a rate. `unit` is a key of `vocabulary.UNIT_WORDS`, or None if the log names none."""

    unit: str | None = None

    @property
    def plural(self) -> str:
        if self.unit is None:
            return "units of time"
        return self.unit if self.unit in ("km", "miles", "cycles") else f"{self.unit}s"

    def span(self, time: float) -> str:
        if self.unit == "day" and (time >= 3 * DAYS_A_YEAR or round(time) == 365):
            return Timescale("year").span(float(f"{time / DAYS_A_YEAR:.2g}" if time < 400 else time / DAYS_A_YEAR))
        if self.unit is None:
            return about(time)
        return f"{about(time)} {self.plural.removesuffix('s') if about(time) == '1' else self.plural}"

    def period(self, typical: float) -> tuple[float, str]:
        """A round length of time over which to give rates, if failures are a `typical` time apart, and its name."""
        if self.unit in ("day", "year"):
            return (DAYS_A_YEAR if self.unit == "day" else 1.0), "a year"
        length = 1e6 if typical > 1e6 else 1000.0 if typical > 100 else 1.0
        if length == 1:
            return 1.0, "per unit of time" if self.unit is None else f"per {self.plural.removesuffix('s')}"
        return length, f"per {about(length)} {self.plural}"
