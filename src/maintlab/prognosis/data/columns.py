"""Deciding which columns of a table are the unit, the time, the settings and the sensors."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from maintlab.core.errors import InputError, ambiguity, suggest
from maintlab.core.wording import option
from maintlab.prognosis.data.arrays import mean_present
from maintlab.prognosis.data.histories import MAX_SENSORS, MAX_SETTINGS, listing
from maintlab.prognosis.data.modes import MAX_MODES, explained_share, levels
from maintlab.tables import RawTable
from maintlab.tables.cells import name_key
from maintlab.tables.vocabulary import (
    AGE_WORDS,
    ASSET,
    ASSET_WORDS,
    BEGAN_WORDS,
    FAILED,
    TIME,
    TIME_WORDS,
    UNIT_WORDS,
    likeness,
    unit_in,
    words,
)

_SETTING = re.compile(r"setting|^(op|operating|operational)?(mode|regime|cond|condition)\d*$|^(op|os|set)\d+$|reglage")
_LOAD_WORDS = words("load duty belastung")
_UNIT_HINTS = (ASSET_WORDS - words("no nr num number")) | words(
    "specimen sample cell battery bearing wheel tool device location cml"
)
_TIME_HINTS = TIME_WORDS.union(AGE_WORDS, *UNIT_WORDS.values())
# Stands for a column that the table does not have, so that none is guessed.
NONE = "none"
_ANSWER = re.compile(r"^(true)?rul|remaining|^ttf$|timetofail|^(total)?life(time)?$|^maxcycles?$|^label\d*$")
# NASA's C-MAPSS files have no header.
_CMAPSS = ("unit", "cycle", *(f"setting_{i}" for i in range(1, 4)), *(f"sensor_{i}" for i in range(1, 22)))


@dataclass(frozen=True)
class Columns:
    """What the user said of a table; None leaves it to be found. `measure` is the column that has a limit."""

    unit: str | None = None
    time: str | None = None
    settings: Sequence[str] | None = None
    sensors: Sequence[str] | None = None
    failed: str | None = None
    doubtful: str | None = None
    began: str | None = None
    measure: str | None = None

    def names(self) -> list[str]:
        single = (self.unit, self.time, self.failed, self.doubtful, self.measure)
        return [
            name
            for name in (*single, *(self.settings or ()), *(self.sensors or ()))
            if name not in (None, NONE) and name
        ]


def is_headerless(table: RawTable) -> bool:
    return table.columns == [str(position + 1) for position in range(len(table.columns))]


def default_names(count: int) -> tuple[str, ...]:
    return _CMAPSS if count == len(_CMAPSS) else ("unit", "time", *(f"column_{i + 1}" for i in range(2, count)))[:count]


def renamed(table: RawTable, names: Sequence[str]) -> RawTable:
    return replace(table, data=dict(zip(names, table.data.values(), strict=True)), repeated={})


def named(table: RawTable, name: str, argument: str) -> str:
    """A column by its name or, failing that, by its position from 1."""
    if table.find(name) is None and str(name).isdecimal() and 1 <= int(name) <= len(table.columns):
        return table.columns[int(name) - 1]
    return table.column(name, argument)


def key_columns(table: RawTable, wanted: Columns) -> tuple[str, str]:
    """The unit and the time: as given, by a usual name, by a hint in the name, or by place when that is plausible."""
    given = {"unit": wanted.unit, "time": wanted.time}
    found = {argument: named(table, name, argument) for argument, name in given.items() if name is not None}
    taken = {*found.values(), *(table.find(name) for name in (wanted.measure or "", wanted.began or ""))}
    for argument, role in (("unit", ASSET), ("time", TIME)):
        if argument not in found and (usual := role.columns(table, taken)):
            found[argument] = usual[0]
            if len(usual) > 1:
                table.notify(
                    f"Column '{usual[0]}' is taken as the {argument}, not '{usual[1]}'; {option(argument)} chooses."
                )
    if not (lacking := [argument for argument in given if argument not in found]):
        return found["unit"], found["time"]
    free = [column for column in table.columns if column not in (*taken, *found.values())]
    hinted = {
        "unit": [c for c in free if likeness(c, _UNIT_HINTS) > 0.3 and likeness(c, _TIME_HINTS) < 0.5],
        "time": [c for c in free if likeness(c, _TIME_HINTS) > 0.3 and likeness(c, BEGAN_WORDS - {"service"}) < 0.5],
    }
    placed = {"unit": free[:1], "time": free[len(lacking) - 1 : len(lacking)]}
    choices = ([found[argument]] if argument in found else [*hinted[argument], *placed[argument]] for argument in given)
    for unit, time in product(*choices):
        named_so = (unit in hinted["unit"] or "unit" in found) and (time in hinted["time"] or "time" in found)
        if unit != time and (named_so or _plausible_keys(table, unit, time)):
            for argument, column in (pair for pair in (("unit", unit), ("time", time)) if pair[0] in lacking):
                table.notify(f"Column '{column}' is taken as the {argument}; {option(argument)} chooses.")
            return unit, time
    raise ambiguity(f"No column is named like a {lacking[0]}", lacking[0], table.columns, table.name)


def _plausible_keys(table: RawTable, unit: str, time: str) -> bool:
    """Whether one column repeats like a unit, and the other tells a unit's rows apart."""
    (units, names), (times, _) = table.labels(unit), table.labels(time)
    return len(names) <= len(table) / 2 and len(np.unique(units * (len(table) + 1) + times)) == len(table)


def flag_columns(table: RawTable, wanted: Columns) -> tuple[str | None, str | None]:
    """The columns that mark failures and doubtful rows."""
    usual = FAILED.columns(table, {table.find(name) for name in wanted.names()})
    failed = _optional(table, wanted.failed, "failed", next(iter(usual), None))
    return failed, _optional(table, wanted.doubtful, "doubtful", table.find("doubtful"))


def _optional(table: RawTable, given: str | None, argument: str, usual: str | None) -> str | None:
    if given is None:
        return usual
    return None if given == NONE and not table.find(given) else named(table, given, argument)


def born_column(table: RawTable, began: str | None, time: str, calendar: bool) -> str | None:
    """The column that tells when each unit was new: as given or, beside a calendar, by its name."""
    if began in ("zero", "first", NONE):
        return None
    if began is not None:
        if table.find(began) is None:
            choices = ("zero", "first", *(column for column in table.columns if column != time))
            raise InputError(
                f"{option('began')} is '{began}', which is not a choice",
                suggest(began, choices),
                table.name,
                argument="began",
                choices=choices,
            )
        return table.column(began)
    for column in (c for c in table.columns if calendar and c != time and likeness(c, BEGAN_WORDS) > 0.5):
        if table.likely_times(column) is not None:
            born, now = table.times(column), table.times(time)
            if (
                born.dates == now.dates
                and np.mean(born.values > now.values) < 0.05
                and (now.dates or np.nanmin(born.values) > 1500)
            ):
                table.notify(f"Column '{column}' is taken to tell when each unit was new; {option('began')} chooses.")
                return column
    return None


def is_calendar(time: str, times: np.ndarray, dates: bool) -> bool:
    """Whether times are plainly dates or years of the calendar."""
    years = (
        1850 <= times.min() <= times.max() <= 2200 and unit_in(time) in (None, "year") and not likeness(time, AGE_WORDS)
    )
    return bool(dates or years)


def wear_columns(table: RawTable, wanted: Columns, taken: Sequence[str | None]) -> tuple[list[str], list[str]]:
    """The loads, and the measurement that has the limit."""
    measure = named(table, str(wanted.measure), "limit")
    free = [column for column in table.columns if column not in (*taken, measure)]
    settings = [named(table, name, "settings") for name in wanted.settings or ()]
    _refuse_two_roles(table, [*taken, *settings, measure])
    if wanted.settings is None and (settings := _named_like_settings(free)):
        table.notify(f"Taken as loads: {listing(settings)}; {option('settings')} names others.")
    if wanted.settings is None and (unused := [column for column in free if column not in settings]):
        table.notify(f"Not used: {listing(unused)}. Name with {option('settings')} any that may drive the wear.")
    _check_count(table, len(settings), MAX_SETTINGS, "settings")
    return settings, [measure]


def _named_like_settings(columns: list[str]) -> list[str]:
    return [column for column in columns if _SETTING.search(name_key(column)) or likeness(column, _LOAD_WORDS) > 0.5]


def _refuse_two_roles(table: RawTable, used: Sequence[str | None]) -> None:
    if twice := [name for name in used if name is not None and used.count(name) > 1]:
        raise InputError(f"Column '{twice[0]}' is given two roles", "Name each column once", table.name)


def split_columns(
    table: RawTable, wanted: Columns, taken: Sequence[str | None], units: np.ndarray, times: np.ndarray
) -> tuple[list[str], list[str]]:
    """The settings and the sensors, of a table sorted by unit and time."""
    settings = [named(table, name, "settings") for name in wanted.settings or ()]
    sensors = [named(table, name, "sensors") for name in wanted.sensors or ()]
    used = [name for name in (*taken, *settings, *sensors) if name is not None]
    _refuse_two_roles(table, used)
    free = [column for column in table.columns if column not in used]
    if wanted.settings is None:
        settings = _named_like_settings(free)
        if wanted.sensors is None and len(settings) == len(free):
            settings = []
    if wanted.sensors is None:
        _check_count(table, len(free) - len(settings), MAX_SENSORS, "sensors")
        sensors = _sensors_among(table, [column for column in free if column not in settings], units, times)
    if wanted.settings is None and not settings and sensors:
        settings = _discrete_settings(table, free, sensors, units)[:MAX_SETTINGS]
        sensors = [column for column in sensors if column not in settings]
    if wanted.settings is None and settings:
        table.notify(f"Taken as operating settings: {listing(settings)}; {option('settings')} names others.")
    if wanted.sensors is None and (unused := [column for column in free if column not in (*settings, *sensors)]):
        left = f"Not used, as text, empty, a clock or the answer itself: {listing(unused)}"
        table.notify(f"{left}; {option('sensors')} chooses.")
    _check_count(table, len(settings), MAX_SETTINGS, "settings")
    _check_count(table, len(sensors), MAX_SENSORS, "sensors")
    if not sensors:
        remedy = f"Add numeric columns, or name them with {option('sensors')}"
        raise InputError("No column holds sensor readings", remedy, table.name)
    return settings, sensors


def _check_count(table: RawTable, count: int, most: int, argument: str) -> None:
    if count > most:
        cause = f"There are {count} {argument}, and the limit is {most}"
        raise InputError(cause, f"Choose some with {option(argument)}", table.name)


def _sensors_among(table: RawTable, columns: list[str], units: np.ndarray, times: np.ndarray) -> list[str]:
    sensors, same_unit = [], np.diff(units) == 0
    for column in columns:
        if _ANSWER.search(name_key(column)) or not mostly_numbers(table, column):
            continue
        slopes = np.diff(table.numbers(column))[same_unit] / np.diff(times)[same_unit]
        slopes = slopes[~np.isnan(slopes)]
        # A row number, a second clock or a count-down to failure.
        if not (len(slopes) > 2 and slopes[0] != 0 and np.allclose(slopes, slopes[0], rtol=1e-6, atol=0)):
            sensors.append(column)
    return sensors


def mostly_numbers(table: RawTable, column: str) -> bool:
    """A stray word among numbers is a fault to report, not a reason to leave the column out."""
    if table.is_numeric(column):
        return True
    codes, labels = table.labels(column)
    numeric = np.array([re.fullmatch(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?", label) is not None for label in labels], bool)
    return bool(len(labels) and numeric[codes[codes >= 0]].mean() > 0.5)


def _discrete_settings(table: RawTable, columns: list[str], sensors: list[str], units: np.ndarray) -> list[str]:
    """Columns with a few separate values, which keep changing without regard to age, and move some sensor greatly."""
    values = np.column_stack([table.numbers(column) for column in sensors])
    values = np.where(np.isnan(values), mean_present(values), values)
    sizes = np.bincount(units)
    used_share = (np.arange(len(units)) - (np.cumsum(sizes) - sizes)[units]) / sizes[units]
    found = []
    for column in columns:
        if column in sensors:
            own = values[:, sensors.index(column)]
        elif not mostly_numbers(table, column) and len((coded := table.labels(column))[1]) <= MAX_MODES:
            own = coded[0].astype(float)
        else:
            continue
        if not len(cuts := levels(own)):
            continue
        level = np.searchsorted(cuts, own)
        switches = np.count_nonzero(np.diff(level)[np.diff(units) == 0])
        moved = explained_share(own, values, 1e-20)[0][[sensor != column for sensor in sensors]].max(initial=0.0)
        # A sensor has separate values too, one for each mode, but it scatters or drifts about them.
        scatter = own - (np.bincount(level, own) / np.bincount(level))[level]
        drift = explained_share(used_share, np.c_[level, scatter], np.array([0.0, 1e-12 * own.var()]))[0]
        steady = scatter.var() < 1e-4 * own.var() and drift[0] < 0.05 and drift[1] < 0.002 + 30 / len(own)
        if steady and switches >= 2 * len(sizes) and moved > 0.3:
            found.append(column)
    return found


def natural_key(name: str) -> tuple[list[str], str]:
    """Sorts P2 before P10."""
    return [part.zfill(30) if part.isdecimal() else part for part in re.split(r"(\d+)", name)], name
