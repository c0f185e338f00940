"""Finds which column is which, from what the columns hold and then from their names.

The asset and the time are the pair that tells rows apart and along which the other columns change least. A grade is a
column that persists from one record to the next and drifts one way.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from maintlab.core.errors import InputError, ambiguity
from maintlab.core.wording import command, option
from maintlab.multistate.records.entries import matched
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
from maintlab.workflows.draft.labels import GRADE_RANKS, RUN_WORDS

MAX_GRADES = 12
MAX_COLUMNS = 200
_SAMPLED_ROWS = 20_000
_DISTINCT = 0.9
_LEAST_SERIAL = 10_000
_TIE = 0.05
_NUMBER = re.compile(r"[-+−]?[\d.,' ]*\d([eE][-+]?\d+)?")


class Profile:
    """One column, read in each way that it allows. For one of a register, `via` gives the row, or -1, that goes with
    each of the records."""

    def __init__(self, table: RawTable, name: str, via: np.ndarray | None = None) -> None:
        self.table, self.name, self.via = table, name, via
        codes, self.labels = table.labels(name)
        self.codes = self.spread(codes, -1)

    def spread(self, own: np.ndarray, empty: float = np.nan) -> np.ndarray:
        """Values by row of its own table, as values by record."""
        return own if self.via is None else np.append(own, empty)[self.via]

    def cell(self, record: int) -> tuple[int, str]:
        """The file's row for a record, and what is typed there."""
        row = record if self.via is None else int(self.via[record])
        return int(self.table.rows[row]), self.table.text(row, self.name)

    @cached_property
    def numeric(self) -> np.ndarray:
        """Whether each label is written as a number."""
        return np.array([bool(_NUMBER.fullmatch(label)) for label in self.labels], dtype=bool)

    @property
    def stray_cell(self) -> str | None:
        """Words that name the first cell that keeps a column of numbers from being read, if one does."""
        if (
            self.values is not None
            or self.dates
            or self.by_row(self.numeric, False).sum() <= 0.8 * np.sum(self.codes >= 0)
        ):
            return None
        row, cell = self.cell(int(self.by_row(~self.numeric, False).argmax()))
        return f"row {row} has {quoted(cell)} among numbers"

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

    @cached_property
    def values(self) -> np.ndarray | None:
        """The numbers or the dates, if it holds only those."""
        return self.spread(self._timed.values) if isinstance(self._timed, Times) and self.codes.max() >= 0 else None

    @property
    def dates(self) -> bool:
        """Whether it holds dates, even ones that need an option to be read."""
        return self._timed.dates if isinstance(self._timed, Times) else self._timed.argument == "dates"

    @cached_property
    def years(self) -> bool:
        values = self.values
        if values is None or self.dates:
            return False
        known = values[values % 9999 > 0]  # 0 and 9999 often stand for no year
        return bool(known.size and np.mean((known >= 1700) & (known <= 2200)) >= 0.96)

    @cached_property
    def serial(self) -> bool:
        """Whether it numbers the rows: whole numbers of which none comes twice."""
        if self.values is None or self.dates or self.years or unit_in(self.name):
            return False
        whole = not np.any(self.values % 1 > 0)
        return bool(whole and len(self.labels) == np.sum(self.codes >= 0) > 20 and not likeness(self.name, TIME_WORDS))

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

    @classmethod
    def across(cls, age: np.ndarray) -> "Panel":
        """Each of the younger half of the rows with one of the older half, as if it were its later record."""
        rows = np.argsort(age, kind="stable")[: np.sum(~np.isnan(age))]
        half = len(rows) // 2
        order = np.column_stack([rows[:half], rows[len(rows) - half :]]).ravel()
        return cls(order, np.arange(2 * half) // 2, age[order])

    @cached_property
    def _is_repeat(self) -> np.ndarray:
        return (np.diff(self.asset, prepend=-2) == 0) & (np.diff(self.time, prepend=np.nan) == 0)

    @property
    def is_single(self) -> bool:
        """Whether hardly any asset has records at two times."""
        assets = np.count_nonzero(np.diff(self.asset, prepend=-2))
        return bool(np.sum(~self._is_repeat) - assets < 0.1 * assets)

    def has_repeats(self, state: np.ndarray) -> bool:
        """Whether it is usual for an asset to be read more than once at a time."""
        read = state[self.order] >= 0
        return bool(np.sum(self._is_repeat & read & np.roll(read, 1)) > 0.1 * read.sum())

    def without_repeats(self) -> "Panel":
        """With only the first of an asset's rows at each time, if it is usual to have several."""
        kept = ~self._is_repeat | (self._is_repeat.mean() < 0.3)
        return Panel(self.order[kept], self.asset[kept], self.time[kept])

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


def find_key(table: RawTable, names: Sequence[str], argument: str) -> str:
    """The column of another table that names the most of these assets."""
    shared = {name: int(np.sum(matched(Profile(table, name).labels, names) >= 0)) for name in table.columns}
    key = max(shared, key=lambda name: shared[name] * (1 + 0.2 * likeness(name, ASSET_WORDS)))
    if not shared[key]:
        cause = f"No column names the assets of the records, such as {quoted(names[0])}"
        raise InputError(cause, f"Give {option(argument)} a table that names them alike", table.name)
    return key


def _tells_apart(asset: np.ndarray, time: Profile, runs: Sequence[Profile] = ()) -> bool:
    """Whether an asset seldom has two rows at one time; or only rows that one of `runs` numbers."""
    known = time.codes >= 0
    pairs = asset[known].astype(np.int64) * len(time.labels) + time.codes[known]
    keys = [pairs, *(pairs * (len(run.labels) + 1) + run.codes[known] for run in runs if run is not time)]
    return bool(known.mean() > 0.5 and any(len(np.unique(key)) >= _DISTINCT * known.sum() for key in keys))


def _runs(columns: Mapping[str, Profile]) -> list[Profile]:
    """The columns that may number the runs of one visit."""
    return [c for c in columns.values() if likeness(c.name, RUN_WORDS) > 0.5 and 1 < len(c.labels) <= 50]


def _time_score(column: Profile) -> float:
    name = column.name
    named = max(likeness(name, TIME_WORDS), bool(unit_in(name)), 0.6 * likeness(name, AGE_WORDS))
    hints = likeness(name, VISIT_WORDS) - 3 * bool(likeness(name, NOT_VISIT_WORDS) > 0.5) - likeness(name, GRADE_WORDS)
    others = likeness(name, WORK_WORDS) + 3 * bool(likeness(name, BEGAN_WORDS) > 0.5) + 2 * column.serial
    return 3 * column.dates + 2 * column.years + 1.5 * named + hints - others


def _clocks(columns: Mapping[str, Profile]) -> list[Profile]:
    """The columns that may be times. One with a bad cell counts, so that the message is about that cell."""
    return [c for c in columns.values() if c.values is not None or c.dates or _time_score(c) >= 1]


def find_asset(columns: Mapping[str, Profile], time: str | None, file: str) -> str:
    clocks = [columns[time]] if time else sorted(_clocks(columns), key=_time_score, reverse=True)
    scores: dict[str, float] = {}
    steadiness: dict[str, float] = {}
    groupings, runs = set(), _runs(columns)
    for column in sorted(columns.values(), key=lambda column: (column.measured, -likeness(column.name, ASSET_WORDS))):
        codes = column.codes
        if column.name == time or column.dates or np.mean(codes < 0) > 0.2 or len(column.labels) > 0.9 * len(codes):
            continue
        if column in runs or (column.measured and scores):
            continue
        clock = next((clock for clock in clocks if clock is not column and _tells_apart(codes, clock, runs)), None)
        if clock is None or (grouping := hash(codes.tobytes())) in groupings:
            continue
        groupings.add(grouping)
        times = np.arange(len(codes), dtype=float) if clock.values is None else clock.values
        sampled = codes <= len(column.labels) * _SAMPLED_ROWS / len(codes)
        panel = Panel.of(codes, np.where(sampled, times, np.nan))
        steady = sum(max(panel.persistence(c.classes), 0) for c in columns.values() if c not in (column, clock))
        steadiness[column.name] = steady
        other_role = max(likeness(column.name, role) for role in (GRADE_WORDS, WORK_WORDS, BEGAN_WORDS, TIME_WORDS))
        named = likeness(column.name, ASSET_WORDS) - other_role - column.years
        # Of two columns that both group the rows, such as a site and its assets, the finer one names the asset.
        scores[column.name] = steady + named + 0.3 * np.log(len(column.labels)) + 0.2 * min(_time_score(clock), 3)
    # In one survey each asset has one row, and chance alone may let another column group them.
    once = [c for c in columns.values() if len(c.labels) > _DISTINCT * len(c.codes) and not (c.measured or c.dates)]
    once = [c for c in once if c.name != time and _time_score(c) < 1]
    key = max(once, key=lambda c: likeness(c.name, ASSET_WORDS) + (c.values is None) + c.serial / 2, default=None)
    if key is not None and not any(likeness(name, ASSET_WORDS) > 0.5 or steadiness[name] > 0.3 for name in scores):
        return key.name
    if not scores:
        remedy = (
            "A draft needs a column that names the asset, and one row for each asset and time: if "
            f"several parts are graded, keep the rows of one. Or give {option('asset')} and {option('time')}"
        )
        raise InputError("No two columns look like an asset and the times of its inspections", remedy, file)
    return choose(scores, "The asset", "asset", file)


def find_time(columns: Mapping[str, Profile], asset: str, file: str) -> str:
    codes = columns[asset].codes
    as_filed, scores, runs = Panel.of(codes, np.arange(len(codes), dtype=float)), {}, _runs(columns)
    for column in _clocks(columns):
        if column.name != asset and column not in runs and _tells_apart(codes, column, runs):
            rising = 1.0
            if column.values is not None:
                before, after = as_filed.pairs(column.codes >= 0)
                rising = float(np.mean(column.values[after] > column.values[before])) if before.size else 0.0
            scores[column.name] = _time_score(column) + rising
    if max(scores.values(), default=0) < 2:
        # Several rows of one day, with nothing to number them, are still a visit.
        scores |= {c.name: _time_score(c) for c in _clocks(columns) if c.dates and _changes(c, as_filed)}
    if max(scores.values(), default=0) <= 0.5:
        cause = f"No column gives a different time to each record of an asset in {quoted(asset)}"
        raise InputError(cause, f"Name the columns with {option('asset')} and {option('time')}", file)
    return choose(scores, "The time", "time", file)


def _changes(column: Profile, panel: Panel) -> bool:
    before, after = panel.pairs(column.codes >= 0)
    return bool((column.codes[before] != column.codes[after]).any())


def _drifts(column: Profile, panel: Panel) -> bool:
    """Whether moves between two values go mostly one way, as wear does and a change of inspector does not."""
    before, after = (column.classes[rows] for rows in panel.pairs(column.classes >= 0))
    size = int(column.classes.max()) + 1
    moves = np.bincount(before * size + after, minlength=size * size).reshape(size, size)
    both, net = np.triu(moves + moves.T, 1), np.triu(moves - moves.T, 1)
    seen = both > 0
    # Bowker's statistic of symmetry, against about three standard deviations above its mean.
    return bool((np.square(net[seen]) / both[seen]).sum() > seen.sum() + 3 * np.sqrt(2 * seen.sum()))


def keeps_time(column: Profile, panel: Panel, time: np.ndarray) -> bool:
    """Whether it goes up in step with time, as an age or a count of visits does."""
    if column.values is None:
        return False
    before, after = panel.pairs(column.codes >= 0)
    change, gap = column.values[after] - column.values[before], time[after] - time[before]
    pace = change[gap > 0] / gap[gap > 0]
    steady = pace.size and np.median(pace) > 0 and np.mean(np.abs(pace / np.median(pace) - 1) < 0.02) > 0.9
    return bool(steady or np.mean(change == 1) > 0.95)


def find_grade(
    columns: Mapping[str, Profile], panel: Panel, time: np.ndarray, file: str, single: bool
) -> tuple[str, list[str]]:
    """The column of grades, and the others that could be one. `columns` are those without a role so far."""
    of_work = [name for name in columns if likeness(name, WORK_WORDS) > 0.5]
    worked_on = {part for name in of_work for part in folded(name).split()} - WORK_WORDS
    scores, signals = {}, 0
    for name, column in columns.items():
        named = likeness(name, GRADE_WORDS)
        if not _changes(column, panel) or column.dates or column.years or (single and column.continuous and not named):
            continue
        if not named and (name in of_work or likeness(name, BEGAN_WORDS) or keeps_time(column, panel, time)):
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
    return grade, [
        name for name, score in scores.items() if name != grade and score >= 2 and _alike(columns[name], columns[grade])
    ]


def _alike(column: Profile, grade: Profile) -> bool:
    """Whether it is named as a grade, or is on the same scale as this one."""
    if column.continuous and grade.continuous:
        return True
    shared = column.by_row([label in grade.labels for label in column.labels], False)
    return bool(likeness(column.name, GRADE_WORDS) or shared.sum() >= 0.9 * np.sum(column.codes >= 0))


def _sensors(count: int, file: str) -> InputError:
    remedy = (
        f"For remaining life from sensors, run {command('rul fit')}. If a column is a grade, give {option('grade')}"
    )
    return InputError(f"This looks like sensor histories: {count} columns are measurements", remedy, file)
