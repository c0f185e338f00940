"""All that the tables say, as arrays: the inspections joined with the register, and the work that is kept apart."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from maintlab.core.errors import InputError, suggest
from maintlab.core.wording import counted
from maintlab.multistate.model.asset import Model, Place
from maintlab.multistate.records.coding import actions_of, codes_of
from maintlab.multistate.records.sources import open_side
from maintlab.multistate.records.times import YEAR, are_years, check_calendar, on_calendar, read_time
from maintlab.multistate.study.records import Layout
from maintlab.tables import RawTable, Times, label_key
from maintlab.tables.cells import count_rows, listed, quoted
from maintlab.tables.vocabulary import NO, YES, folded

_MIDYEAR = 181


@dataclass(frozen=True, eq=False)
class Entries:
    """An entry is a row of `table`, or after those an asset that only the register names.

    `asset` indexes `names`. `time` is NaN where there is none. `listed` gives each asset's row in the register, or -1.
    """

    table: RawTable
    register: RawTable | None
    names: list[str]
    asset: np.ndarray
    times: Times
    listed: np.ndarray

    @property
    def time(self) -> np.ndarray:
        return self.times.values

    def has(self, column: str) -> bool:
        return any(source is not None and source.find(column) for source in (self.table, self.register))

    def values(self, column: str, read: Callable[[RawTable], np.ndarray], place: Place) -> np.ndarray:
        """What `read` makes of a column, for each entry: from its own row or else from the register; NaN for none."""
        if not self.has(column):
            columns = [*self.table.columns, *(self.register.columns if self.register is not None else ())]
            where = "the records" + (" or the register" if self.register is not None else "")
            raise place.error(f"there is no column {quoted(column)} in {where}", suggest(column, columns))
        found = np.full(len(self.asset), np.nan)
        if self.table.find(column):
            found[: len(self.table)] = read(self.table)
        if self.register is not None and self.register.find(column):
            found = np.where(np.isnan(found), np.append(read(self.register), np.nan)[self.listed[self.asset]], found)
        return found

    def error(self, entry: int, cause: str, remedy: str, column: str = "") -> InputError:
        """An error at the entry's row: in the register if the entry, or the column, is only there."""
        row = int(self.listed[self.asset[entry]])
        is_listed = entry >= len(self.table) or (column and row >= 0 and not self.table.find(column))
        return (
            self.register.error(row, cause, remedy)
            if is_listed and self.register is not None
            else self.table.error(entry, cause, remedy)
        )

    def rows(self) -> np.ndarray:
        """Each entry's row in the table; 0 if it has none."""
        return np.append(self.table.rows, np.zeros(len(self.asset) - len(self.table), dtype=self.table.rows.dtype))


def entries_of(model: Model, table: RawTable, layout: Layout) -> Entries:
    time = table.column(layout.time, "`time` under `records`")
    times = table.times(time)
    check_calendar(table, time, times, in_years=layout.steps_per_unit * (model.clock.days or 0) == YEAR)
    undated, key = np.isnan(times.values), table.column(layout.asset, "`asset` under `records`")
    if undated.any():
        # A row with no time and no reading still tells of an asset that was never inspected.
        read = [table.labels(c.name)[0] >= 0 for c in layout.readings.values() if table.find(c.name)]
        named = table.labels(key)[0]
        kept = ~undated | ((named >= 0) & ~np.isin(named, named[~undated]) & ~np.any(read, axis=0))
        table, times = table.take(kept, f"no time in column '{layout.time}'"), replace(times, values=times.values[kept])
    if np.isnan(times.values).all():
        raise InputError("There is no record", "Give a table with one row for each inspection", table.name)
    asset, names = table.identifiers(key)
    if layout.register is None:
        return Entries(table, None, names, asset, times, np.full(len(names), -1))

    register = open_side(layout.register, layout.options).without_duplicates()
    column = register.column(layout.register.asset, "`asset` under `register`")
    codes, own = register.identifiers(column)
    if len(own) < len(register):
        row = int(np.argmax(codes != np.arange(len(codes))))
        cause = f"The register lists {quoted(own[codes[row]])} twice"
        raise register.error(row, cause, "Keep one row an asset. What changes over time goes in the records")
    found = matched(own, names)
    if (found < 0).all():
        cause = f"No asset of the register, such as {quoted(own[0])}, is in the records, which name {quoted(names[0])}"
        raise layout.register.place.error(cause, "Name the column that holds the same names under `asset`")
    rows = np.full(len(names), -1)
    rows[found[found >= 0]] = np.flatnonzero(found >= 0)
    if absent := [names[index] for index in np.flatnonzero(rows < 0)]:
        table.notify(f"{counted(len(absent), 'asset', 'are')} not in the register ({listed(absent, 3)}).")
    unseen = np.flatnonzero(found < 0)
    return Entries(
        table,
        register,
        [*names, *(own[row] for row in unseen)],
        np.append(asset, len(names) + np.arange(len(unseen))),
        replace(times, values=np.append(times.values, np.full(len(unseen), np.nan))),
        np.append(rows, unseen),
    )


def matched(names: Sequence[str], among: Sequence[str]) -> np.ndarray:
    """The index of each name among others, or -1. Another file may spell it in another case, or 7 for 007."""
    exact = {name: index for index, name in enumerate(among)}
    found = np.array([exact.get(name, -1) for name in names], dtype=np.int64)
    if (found < 0).any():
        free: dict[str, int] = {}
        for index in np.setdiff1d(np.arange(len(among)), found).tolist():
            key = label_key(among[index])
            free[key] = -1 if key in free else index
        for place in np.flatnonzero(found < 0).tolist():
            found[place] = free.pop(label_key(names[place]), -1)
    return found


def attribute_values(entries: Entries, column: str, place: Place) -> np.ndarray:
    """For each entry, the number in a column. `material = clay` stands for 1 where that column says so, or else 0."""
    name, _, word = column.partition(" = ")
    if entries.has(column) or not word:
        return entries.values(column, lambda source: source.numbers(column), place)
    words: list[str] = []

    def read(source: RawTable) -> np.ndarray:
        codes, labels = source.labels(source.sound(name), keep=[word])
        words.extend(labels)
        return np.array([*(label_key(label) == label_key(word) for label in labels), np.nan])[codes]

    values = entries.values(name, read, place)
    if not (values == 1).any():
        entries.table.notify(f"No asset has {quoted(word)} in column {quoted(name)}. {suggest(word, words)}")
    return values


def context_codes(entries: Entries, model: Model, layout: Layout, name: str) -> np.ndarray:
    """For each entry, the index of the context's label; NaN for none."""
    column = layout.contexts[name]

    def read(source: RawTable) -> np.ndarray:
        codes = codes_of(source, column, model.labels[name])
        return np.where(codes < 0, np.nan, codes)

    return entries.values(column.name, read, column.place if column.place.path else layout.place)


def beginnings(entries: Entries, model: Model, layout: Layout) -> np.ndarray:
    """When each entry's asset was new, by `began` or `built`; NaN where that is not known."""
    key, column = ("began", layout.began) if layout.began is not None else ("built", layout.built)
    if column is None:
        return np.full(len(entries.asset), np.nan)
    if layout.by_age:
        ages = entries.values(column, lambda source: source.numbers(column), layout.place)
        if (ages < 0).any():
            raise entries.error(int(np.argmax(ages < 0)), f"The age in '{column}' is negative", "Correct it", column)
        return np.nan_to_num(entries.time, nan=np.nanmax(entries.time)) - ages * age_unit(entries, model, layout)
    if entries.has(column):
        return entries.values(column, lambda t: on_calendar(t, column, entries.times, lenient=True), layout.place)
    constant = read_time(column, entries.times.dates, layout)
    if constant is None:
        kind = "dates" if entries.times.dates else "numbers"
        cause = f"`{key}` is '{column}', which is neither a column nor a time (the times are {kind})"
        raise layout.place.error(cause, suggest(column, entries.table.columns))
    return np.full(len(entries.asset), constant)


def age_unit(entries: Entries, model: Model, layout: Layout) -> float:
    """The unit of a column of ages, on the scale of the times: `unit`, or beside dates by default a year."""
    if not entries.times.dates:
        return 1.0
    return float(layout.steps_per_unit * model.clock.days) if layout.unit and model.clock.days else YEAR


def retirements(entries: Entries, layout: Layout) -> np.ndarray:
    """When each entry says that its asset left service; NaN if it does not, and -inf if it gives no time."""
    if layout.retired is None:
        return np.full(len(entries.asset), np.nan)
    column, words = layout.retired.name, set(map(label_key, layout.retired.words))

    def read(source: RawTable) -> np.ndarray:
        codes, labels = source.labels(source.sound(column), keep=layout.retired.words if layout.retired else ())
        if not words and not all(folded(label) in YES | NO for label in labels):
            return on_calendar(source, column, entries.times)
        gone = [label_key(label) in words if words else folded(label) in YES for label in labels]
        return np.where(np.array([*gone, False])[codes], -np.inf, np.nan)

    return entries.values(column, read, layout.retired.place)


@dataclass(frozen=True, eq=False)
class Jobs:
    """Work that has a time of its own: for each job its asset, its time and the index of its action."""

    asset: np.ndarray
    time: np.ndarray
    action: np.ndarray


def jobs_of(entries: Entries, model: Model, layout: Layout) -> Jobs:
    """The work in columns of years or dates, and in its own table."""
    actions, found = list(model.actions), [np.zeros((0, 3))]
    for name, column in layout.work_columns:

        def read(source: RawTable, own: str = column.name) -> np.ndarray:
            return on_calendar(source, own, entries.times, day=_MIDYEAR)

        time = entries.values(column.name, read, column.place)
        found.append(np.column_stack([entries.asset, time, np.full(len(time), actions.index(name))])[~np.isnan(time)])
    if (side := layout.work_table) is not None:
        table = open_side(side, layout.options, [str(side.time)])
        when = table.column(side.time, "`time` under `actions`")
        time = on_calendar(table, when, entries.times, day=_MIDYEAR)
        check_calendar(table, when, replace(entries.times, values=time), in_years=are_years(entries.time))
        codes, names = table.identifiers(table.column(side.asset, "`asset` under `actions`"))
        asset = matched(names, entries.names)[codes]
        if side.action is not None:
            row, action = np.arange(len(table)), np.full(len(table), actions.index(side.action))
        else:
            assert side.column is not None
            row, action = actions_of(table, side.column, actions).T
        for faulty, why in (asset < 0, "no such asset is in the records"), (np.isnan(time), f"no time in '{when}'"):
            if (rows := np.unique(row[faulty[row]])).size:
                table.notify(f"Skipped {count_rows(table.rows[rows])}: {why}.")
        found.append(np.column_stack([asset[row], time[row], action])[(asset[row] >= 0) & ~np.isnan(time[row])])
        for notice in table.notices:
            entries.table.notify(f"{Path(table.name).name}: {notice}")
    asset, time, action = np.unique(np.concatenate(found), axis=0).T
    return Jobs(asset.astype(np.int64), time, action.astype(np.int64))
