"""Finds which column is which, from what the columns hold and then from their names.

The asset and the time are the pair that tells rows apart and along which the other columns change least. A grade is a
column that persists from one record to the next and drifts one way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from maintlab.core.errors import InputError, ambiguity
from maintlab.core.wording import command, option
from maintlab.tables import RawTable, Times
from maintlab.tables.cells import listed, quoted
from maintlab.tables.vocabulary import (
    AGE_WORDS,
    ASSET_WORDS,
    BEGAN_WORDS,
    GRADE_WORDS,
    NOT_VISIT_WORDS,
    TIME_WORDS,
    VISIT_WORDS,
    WORK_WORDS,
    folded,
    likeness,
    unit_in,
)
from maintlab.workflows.draft.labels import FAILURE_EVENTS, GRADE_RANKS

MAX_GRADES = 12
MAX_COLUMNS = 200
_SAMPLED_ROWS = 20_000
_DISTINCT = 0.9
_LEAST_SERIAL = 10_000
_TIE = 0.05


class Profile:
    """One column, read in each way that it allows."""

    def __init__(self, table: RawTable, name: str) -> None:
        self.table, self.name = table, name
        self.codes, self.labels = table.labels(name)

    def by_row(self, by_label: Sequence[Any] | np.ndarray, empty: object) -> np.ndarray:
        """For each row, the item of its label, or `empty`."""
        return np.array([*by_label, empty])[self.codes]

    @cached_property
    def _timed(self) -> Times | InputError:
        table = replace(self.table, notices=[])
        try:
            # Excel's dates are declared for the whole table, but its grades and years are still numbers.
            numeric = table.options.dates == "excel" and table.is_numeric(self.name)
            if numeric and np.nanmax(numbers := table.numbers(self.name)) < _LEAST_SERIAL:
                return Times(numbers, False)
            return table.times(self.name)
        except InputError as error:
            return error

    @property
    def values(self) -> np.ndarray | None:
        """The numbers or the dates, if it holds only those."""
        return self._timed.values if isinstance(self._timed, Times) and self.labels else None

    @property
    def dates(self) -> bool:
        """Whether it holds dates, even ones that need an option to be read."""
        return self._timed.dates if isinstance(self._timed, Times) else self._timed.argument == "dates"

    @cached_property
    def years(self) -> bool:
        values = self.values
        if values is None or self.dates:
            return False
        low, high = np.nanquantile(values, [0.02, 0.98])
        return bool(low >= 1700 and high <= 2200)

    @cached_property
    def measured(self) -> bool:
        """Whether it holds many different numbers, most of them not whole."""
        return self.values is not None and self.continuous and bool(np.mean(self.values % 1 > 0) > 0.5)

    @cached_property
    def continuous(self) -> bool:
        return self.values is not None and not self.dates and len(self.labels) > MAX_GRADES

    @cached_property
    def classes(self) -> np.ndarray:
        """The codes, with a score cut into fifths."""
        if self.values is None or not self.continuous:
            return self.codes
        cuts = np.nanquantile(self.values, [0.2, 0.4, 0.6, 0.8])
        return np.where(np.isnan(self.values), -1, np.searchsorted(cuts, self.values))


@dataclass(frozen=True, eq=False)
class Panel:
    """The rows that have a time, in `order` of asset and then time. `asset` and `time` follow that order."""

    order: np.ndarray
    asset: np.ndarray
    time: np.ndarray

    @classmethod
    def of(cls, asset: np.ndarray, time: np.ndarray) -> "Panel":
        rows = np.flatnonzero(~np.isnan(time))
        order = rows[np.lexsort((time[rows], asset[rows]))]
        return cls(order, asset[order], time[order])

    def pairs(self, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of each two successive records of one asset, among the rows that are `known`."""
        kept = known[self.order]
        rows, same = self.order[kept], np.diff(self.asset[kept]) == 0
        return rows[:-1][same], rows[1:][same]

    def ends(self, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each asset's first and last row, among those that are `known`."""
        kept = known[self.order]
        rows, asset = self.order[kept], self.asset[kept]
        return rows[np.diff(asset, prepend=-2) != 0], rows[np.diff(asset, append=-2) != 0]

    def persistence(self, codes: np.ndarray) -> float:
        """Cohen's kappa between successive records: 1 if they always agree, 0 if only by chance."""
        before, after = (codes[rows] for rows in self.pairs(codes >= 0))
        if not before.size:
            return 0.0
        chance = float(np.square(np.bincount(after) / len(after)).sum())
        return (float(np.mean(before == after)) - chance) / (1 - chance) if chance < 1 else 0.0


def profiles_of(table: RawTable) -> dict[str, Profile]:
    if len(table.columns) > MAX_COLUMNS:
        cause = f"The table has {len(table.columns):,} columns; a draft looks at {MAX_COLUMNS} at most"
        raise InputError(cause, "Keep those of the asset, the time, the grade and the work done", table.name)
    return {name: Profile(table, name) for name in table.columns}


def choose(scores: Mapping[str, float], what: str, argument: str, file: str) -> str:
    """The column that scores best, unless another is level with it."""
    best = max(scores.values())
    level = [name for name, score in scores.items() if score > best - _TIE]
    if len(level) > 1:
        raise ambiguity(f"{what} could be in {listed(level, between=' or ')}", argument, level, file)
    return level[0]


def wide_asset(table: RawTable, asset: str | None) -> str | None:
    """The column of assets, if the table has one row for each of them and one column a year."""
    years = table.year_columns()
    if not years:
        return None
    others = [Profile(table, name) for name in ([asset] if asset else table.columns) if name not in years]
    unique = [column for column in others if len(column.labels) >= _DISTINCT * len(table)]
    best = max(unique, key=lambda column: likeness(column.name, ASSET_WORDS) + (column.values is None), default=None)
    return best.name if best else None


def _tells_apart(asset: np.ndarray, time: Profile) -> bool:
    known = time.codes >= 0
    pairs = asset[known].astype(np.int64) * len(time.labels) + time.codes[known]
    return bool(known.mean() > 0.5 and len(np.unique(pairs)) >= _DISTINCT * known.sum())


def _time_score(column: Profile) -> float:
    name = column.name
    named = max(likeness(name, TIME_WORDS), bool(unit_in(name)), 0.6 * likeness(name, AGE_WORDS))
    hints = likeness(name, VISIT_WORDS) - 3 * bool(likeness(name, NOT_VISIT_WORDS) > 0.5) - likeness(name, GRADE_WORDS)
    return 3 * column.dates + 2 * column.years + 1.5 * named + hints - likeness(name, WORK_WORDS)


def _clocks(columns: Mapping[str, Profile]) -> list[Profile]:
    """The columns that may be times. One with a bad cell counts, so that the message is about that cell."""
    return [c for c in columns.values() if c.values is not None or c.dates or _time_score(c) >= 1]


def find_asset(columns: Mapping[str, Profile], time: str | None, file: str) -> str:
    clocks = [columns[time]] if time else sorted(_clocks(columns), key=_time_score, reverse=True)
    scores: dict[str, float] = {}
    groupings = set()
    for column in sorted(columns.values(), key=lambda column: (column.measured, -likeness(column.name, ASSET_WORDS))):
        codes = column.codes
        if column.name == time or column.dates or np.mean(codes < 0) > 0.2 or len(column.labels) > 0.9 * len(codes):
            continue
        if column.measured and scores:
            continue
        clock = next((clock for clock in clocks if clock is not column and _tells_apart(codes, clock)), None)
        if clock is None or (grouping := hash(codes.tobytes())) in groupings:
            continue
        groupings.add(grouping)
        times = np.arange(len(codes), dtype=float) if clock.values is None else clock.values
        sampled = codes <= len(column.labels) * _SAMPLED_ROWS / len(codes)
        panel = Panel.of(codes, np.where(sampled, times, np.nan))
        steady = sum(max(panel.persistence(c.classes), 0) for c in columns.values() if c not in (column, clock))
        other_role = max(likeness(column.name, role) for role in (GRADE_WORDS, WORK_WORDS, BEGAN_WORDS, TIME_WORDS))
        named = likeness(column.name, ASSET_WORDS) - other_role - column.years
        # Of two columns that both group the rows, such as a site and its assets, the finer one names the asset.
        scores[column.name] = steady + named + 0.3 * np.log(len(column.labels)) + 0.2 * min(_time_score(clock), 3)
    if not scores:
        remedy = (
            "A draft needs several dated records of each asset, and one row for each asset and time: if "
            f"several parts are graded, keep the rows of one. Or give {option('asset')} and {option('time')}"
        )
        raise InputError("No two columns look like an asset and the times of its inspections", remedy, file)
    return choose(scores, "The asset", "asset", file)


def find_time(columns: Mapping[str, Profile], asset: str, file: str) -> str:
    codes = columns[asset].codes
    as_filed, scores = Panel.of(codes, np.arange(len(codes), dtype=float)), {}
    for column in _clocks(columns):
        if column.name != asset and _tells_apart(codes, column):
            rising = 1.0
            if column.values is not None:
                before, after = as_filed.pairs(column.codes >= 0)
                rising = float(np.mean(column.values[after] > column.values[before])) if before.size else 0.0
            scores[column.name] = _time_score(column) + rising
    if not scores:
        cause = f"No column gives a different time to each record of an asset in {quoted(asset)}"
        raise InputError(cause, f"Name the columns with {option('asset')} and {option('time')}", file)
    return choose(scores, "The time", "time", file)


def _drifts(column: Profile, panel: Panel) -> bool:
    """Whether moves between two values go mostly one way, as wear does and a change of inspector does not."""
    before, after = (column.classes[rows] for rows in panel.pairs(column.classes >= 0))
    size = int(column.classes.max()) + 1
    moves = np.bincount(before * size + after, minlength=size * size).reshape(size, size)
    both, net = np.triu(moves + moves.T, 1), np.triu(moves - moves.T, 1)
    seen = both > 0
    # Bowker's statistic of symmetry, against about three standard deviations above its mean.
    return bool((np.square(net[seen]) / both[seen]).sum() > seen.sum() + 3 * np.sqrt(2 * seen.sum()))


def _keeps_time(column: Profile, panel: Panel, time: np.ndarray) -> bool:
    """Whether it goes up in step with time, as an age or a count of visits does."""
    if column.values is None:
        return False
    before, after = panel.pairs(column.codes >= 0)
    change, gap = column.values[after] - column.values[before], time[after] - time[before]
    pace = change[gap > 0] / gap[gap > 0]
    steady = pace.size and np.median(pace) > 0 and np.mean(np.abs(pace / np.median(pace) - 1) < 0.02) > 0.9
    return bool(steady or np.mean(change == 1) > 0.95)


def find_grade(columns: Mapping[str, Profile], panel: Panel, time: np.ndarray, file: str) -> tuple[str, list[str]]:
    """The column of grades, and the others that could be one. `columns` are those without a role so far."""
    of_work = [name for name in columns if likeness(name, WORK_WORDS) > 0.5]
    worked_on = {part for name in of_work for part in folded(name).split()} - WORK_WORDS
    scores, signals = {}, 0
    for name, column in columns.items():
        before, after = panel.pairs(column.codes >= 0)
        named = likeness(name, GRADE_WORDS)
        if (column.codes[before] == column.codes[after]).all() or column.dates or column.years:
            continue
        if not named and (name in of_work or likeness(name, BEGAN_WORDS) or _keeps_time(column, panel, time)):
            continue
        if len(column.labels) > 3 * MAX_GRADES and column.values is None:
            if named:
                scores[name] = 2 * named
            continue
        signals += column.continuous
        drifts, persists = _drifts(column, panel), panel.persistence(column.classes) > 0.15
        if named or (np.mean(column.codes >= 0) > 0.5 and (persists or (drifts and len(column.labels) > 2))):
            ranked = all(folded(label) in GRADE_RANKS for label in column.labels)
            scores[name] = 2 * drifts + 2 * named + ranked + bool(worked_on.intersection(folded(name).split()))
    if signals >= 3 and not any(likeness(name, GRADE_WORDS) for name in scores):
        raise _sensors(signals, file)
    if not scores:
        remedy = f"Name it with {option('grade')}. If each row is a failure or a repair, run {command('repairs fit')}"
        raise InputError("No column looks like a grade that changes over time", remedy, file)
    grade = choose(scores, "The grade", "grade", file)
    return grade, [name for name, score in scores.items() if name != grade and score >= 2]


def _sensors(count: int, file: str) -> InputError:
    remedy = (
        f"For remaining life from sensors, run {command('rul fit')}. If a column is a grade, give {option('grade')}"
    )
    return InputError(f"This looks like sensor histories: {count} columns are measurements", remedy, file)


def refuse_other_records(columns: Mapping[str, Profile], file: str) -> None:
    """Point a log of failures, or a table that is mostly measurements, to its own command."""
    if any(likeness(name, GRADE_WORDS) > 0.5 for name in columns):
        return
    if (measured := sum(column.measured for column in columns.values())) >= max(len(columns) / 2, 4):
        raise _sensors(measured, file)
    for name, column in columns.items():
        filled = len(column.labels) < 6 and np.mean(column.codes >= 0) > 0.9
        if filled and all(folded(label) in FAILURE_EVENTS for label in column.labels):
            cause = f"This looks like a log of failures: column {quoted(name)} holds {', '.join(column.labels)}"
            raise InputError(
                cause, f"Run {command('repairs fit')}. If a column is a grade, give {option('grade')}", file
            )
