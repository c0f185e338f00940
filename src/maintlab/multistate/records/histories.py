"""Turns a table of records into each asset's history, on the study's steps."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError, suggest
from maintlab.core.files import FilePath
from maintlab.core.kernels import kernel
from maintlab.core.wording import option
from maintlab.multistate.model.asset import SKIPPED, Model
from maintlab.multistate.study import Study, parsed
from maintlab.multistate.study.records import Column, Layout
from maintlab.tables import RawTable, Times, label_key, read_table

Records: TypeAlias = FilePath | pd.DataFrame | RawTable
MAX_HISTORY_STEPS = 200_000
MAX_TOTAL_STEPS = 200_000_000


@dataclass(frozen=True, eq=False)
class Histories:
    """A *visit* is an asset's records at one step. Visits are sorted by asset, then step; assets by name.

    `readings` and `contexts` give for each visit an index in the variable's labels, or -1. `work` has a row (asset,
    step, action) for each recorded action. Times are in the file's unit, or in days since 1970 if `dates`.
    """

    layout: Layout
    file: str
    assets: Sequence[str]
    asset: np.ndarray
    step: np.ndarray
    time: np.ndarray
    row: np.ndarray
    readings: Mapping[str, np.ndarray]
    contexts: Mapping[str, np.ndarray]
    work: np.ndarray
    dates: bool
    step_length: float
    # Whether times are the assets' ages, as opposed to a calendar that they share.
    ages: bool
    notices: tuple[str, ...]

    @property
    def last_visit(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.asset, append=-1))

    @property
    def lengths(self) -> np.ndarray:
        """The step of each asset's last record."""
        return self.step[self.last_visit]

    def select(self, chosen: np.ndarray) -> "Histories":
        """The histories of the assets where `chosen` is true."""
        renumbered, visits, work = np.cumsum(chosen) - 1, chosen[self.asset], self.work[chosen[self.work[:, 0]]]
        return replace(
            self,
            assets=[name for name, kept in zip(self.assets, chosen, strict=True) if kept],
            asset=renumbered[self.asset[visits]],
            step=self.step[visits],
            time=self.time[visits],
            row=self.row[visits],
            readings={name: codes[visits] for name, codes in self.readings.items()},
            contexts={name: codes[visits] for name, codes in self.contexts.items()},
            work=np.column_stack([renumbered[work[:, 0]], work[:, 1:]]),
        )

    def sample(self, most: int) -> "Histories":
        """At most about this many assets, drawn the same way each time."""
        count = len(self.assets)
        return self if count <= most else self.select(np.random.default_rng(0).permutation(count) < most)

    def written(self, times: np.ndarray) -> Any:
        """Times as the file would give them."""
        if self.dates:
            return pd.to_datetime(np.round(times) * 86_400, unit="s")
        return times.round().astype(np.int64) if np.all(np.abs(times - times.round()) < 1e-9) else times.round(6)


def open_records(study: Study, records: Records | None = None) -> tuple[RawTable, Layout]:
    """The table, one row a record, and what its columns mean."""
    layout = parsed(study).records
    if records is None:
        records = parsed(study).records_file
        if records is None:
            remedy = f"Add a `records` section, or give {option('records')}"
            raise parsed(study).place.error("The study names no records", remedy)
        if not records.exists():
            near = [entry.name for entry in records.parent.glob(f"*{records.suffix}")]
            remedy = "The path is relative to the study. " + (suggest(records.name, near) if near else "")
            raise layout.file_place.error(f"there is no file {records}", remedy)
    table = read_table(
        records, layout.options, [layout.asset, layout.time, *(c.name for c in layout.readings.values())]
    )
    if layout.wide or (table.find(layout.time) is None and table.year_columns()):
        value = next(iter(layout.readings.values())).name if len(layout.readings) == 1 else None
        table = table.stack_years(layout.asset, time=layout.time, value=value)
    if layout.assumed:
        readings, contexts = ({k: c for k, c in d.items() if table.find(k)} for d in (layout.readings, layout.contexts))
        if not readings:
            remedy = "Add a `records` section to the study, to say which column holds each inspection"
            raise InputError("No column is named after an inspection of the study", remedy, table.name)
        actions = layout.actions if table.find("action") else None
        layout = replace(layout, readings=readings, contexts=contexts, actions=actions)
    return table.without_duplicates(), layout


def read_histories(study: Study, records: Records | None = None) -> Histories:
    return histories_of(parsed(study).model, *open_records(study, records))


def histories_of(model: Model, table: RawTable, layout: Layout) -> Histories:
    times = table.times(table.column(layout.time, "`time` under `records`"))
    dated = ~np.isnan(times.values)
    if not dated.all():
        table = table.take(dated, f"no time in column '{layout.time}'")
    if not len(table):
        raise InputError("There is no record", "Give a table with one row for each inspection", table.name)
    codes, names = table.identifiers(table.column(layout.asset, "`asset` under `records`"))
    by_name = np.argsort(np.array(names, dtype=object), kind="stable")
    asset, time = np.argsort(by_name).astype(np.int32)[codes], times.values[dated]
    if times.dates and model.clock.days is None:
        raise layout.place.error(f"times are dates, but a step is {model.clock.text(1)}", "Give a column of that unit")
    step_length = float(model.clock.days if times.dates and model.clock.days else 1 / layout.steps_per_unit)
    is_long = model.clock.days is not None and model.clock.days * layout.steps_per_unit >= 7
    if is_long and not times.dates and time.min() >= 10_000 and time.max() <= 73_050:
        cause = f"Column '{layout.time}' has {time[0]:g}, which is likelier one of Excel's dates than a time"
        raise table.error(0, cause, "Write `dates: excel` under `records`, or give the `unit` of these numbers")
    if layout.unit is None and not times.dates and model.clock.unit != "step":
        table.notify(f"`records` gives no `unit`, so times count steps of {model.clock.text(1)}.")

    order = np.lexsort((time, asset))
    first = np.diff(asset[order], prepend=-1) != 0
    origin, ages = time[order[first]], False
    if layout.began is not None:
        origin, ages = _beginnings(table, layout, asset, len(names), times.dates)
    nominal = np.floor((time - origin[asset]) / step_length + 0.5 + 1e-9) + 1
    _check_steps(model, table, layout, nominal, nominal[order[np.roll(first, -1)]])

    columns = {**layout.readings, **layout.contexts}
    coded = np.array([_codes(table, column, model.labels[name]) for name, column in columns.items()])
    step, visit = nominal[order].astype(np.int32), np.empty(len(order), dtype=np.int32)
    merged = np.ascontiguousarray(coded[:, order])
    heads = _merge_visits(first, step, merged, len(layout.readings), visit)
    if (moved := np.flatnonzero(step != nominal[order])).size:
        table.notify(
            f"{len(moved):,} records fell on the step of a different reading and were moved to the next step "
            f"(first: row {table.rows[order[moved[0]]]}). A shorter `step` would keep their times."
        )
    by_visit = dict(zip(columns, merged[:, :heads].copy(), strict=True))
    leading = order[np.diff(visit, prepend=-1) != 0]
    for name in layout.contexts:
        if name in model.contexts and not model.contexts[name].each_step:
            given = coded[list(columns).index(name)]
            by_visit[name] = _per_asset(
                table, np.where(given < 0, np.nan, given), asset, len(names), columns[name].name
            )
            by_visit[name] = np.nan_to_num(by_visit[name], nan=-1).astype(np.int16)[asset[leading]]
    work = _work(model, table, layout, order, asset[order], step, np.isin(visit, visit[first]))
    return Histories(
        layout=layout,
        file=table.name,
        assets=[names[index] for index in by_name],
        asset=asset[leading],
        step=step[np.diff(visit, prepend=-1) != 0],
        time=time[leading],
        row=table.rows[leading],
        readings={name: by_visit[name] for name in layout.readings},
        contexts={name: by_visit[name] for name in layout.contexts},
        work=work,
        dates=times.dates,
        step_length=step_length,
        ages=ages,
        notices=tuple(table.notices),
    )


def read_time(text: Any, dates: bool, layout: Layout) -> float | None:
    """One time, written as the table's are; None if it is not one."""
    try:
        options = replace(layout.options, decimal="point", dates=layout.options.dates if dates else None)
        times = read_table(pd.DataFrame({"time": [str(text)]}), options).times("time")
    except InputError:
        return None
    return float(times.values[0]) if times.dates == dates and np.isfinite(times.values).any() else None


def _beginnings(table: RawTable, layout: Layout, asset: np.ndarray, count: int, dates: bool) -> tuple[np.ndarray, bool]:
    """When each asset was new, and whether that makes times ages."""
    kind = "dates" if dates else "numbers"
    if table.find(layout.began) is None:
        constant = read_time(layout.began, dates, layout)
        if constant is None:
            cause = f"`began` is '{layout.began}', which is neither a column nor a time (the times are {kind})"
            raise layout.place.error(cause, suggest(layout.began, table.columns))
        return np.full(count, constant), not dates and constant == 0
    began = _on_calendar(table, layout, dates)
    if began.dates != dates:
        cause = f"Column '{layout.time}' holds {kind}, but column '{layout.began}' does not"
        raise InputError(cause, "Give both as dates, or both as numbers in the same unit", table.name)
    origin = _per_asset(table, began.values, asset, count, str(layout.began))
    if np.isnan(origin).any():
        remedy = "Fill it in, or remove `began` from the study so that ages count as unknown"
        raise table.error(
            int(np.isnan(origin[asset]).argmax()), f"Column '{layout.began}' is empty for this asset", remedy
        )
    return origin, False


def _are_years(values: np.ndarray) -> bool:
    return not np.any((values < 1000) | (values > 2200) | (values % 1 > 0))


def _on_calendar(table: RawTable, layout: Layout, dates: bool) -> Times:
    """The column `began`. Years beside dates of inspection, or the reverse, are turned into what the times are."""
    column = str(layout.began)
    # Even among Excel's date numbers, 1992 is a year.
    is_years = table.is_numeric(column) and _are_years(table.numbers(column))
    began = Times(table.numbers(column), False) if is_years else table.times(column)
    if began.dates == dates or not (is_years or (began.dates and _are_years(table.times(layout.time).values))):
        return began
    known, values = ~np.isnan(began.values), began.values.copy()
    if dates:
        values[known] = (values[known] - 1970).astype(int).astype("datetime64[Y]").astype("datetime64[D]").astype(int)
        table.notify(f"The years in column '{layout.began}' were read as 1 January.")
    else:
        values[known] = values[known].astype(int).astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
        table.notify(f"Only the year of the dates in column '{layout.began}' is used, since the times are years.")
    return Times(values, dates)


def _per_asset(table: RawTable, values: np.ndarray, asset: np.ndarray, count: int, column: str) -> np.ndarray:
    """The one value that each asset's rows give, or NaN."""
    given = np.flatnonzero(~np.isnan(values))
    found = np.full(count, np.nan)
    found[asset[given[::-1]]] = values[given[::-1]]
    if (differing := given[values[given] != found[asset[given]]]).size:
        remedy = "It is fixed for an asset's life: correct the row, or give a rebuilt asset a new name"
        raise table.error(differing[0], f"Column '{column}' differs from this asset's earlier rows", remedy)
    return found


def _check_steps(model: Model, table: RawTable, layout: Layout, steps: np.ndarray, lengths: np.ndarray) -> None:
    if steps.min() < 1:
        remedy = f"Correct the time, or `began` ({layout.began})"
        raise table.error(int(steps.argmin()), "This record is from before the asset began", remedy)
    remedy = f"Check the time and the `unit`, or use a step longer than {model.clock.text(1)}"
    if steps.max() > MAX_HISTORY_STEPS:
        cause = f"This record is {steps.max():,.0f} steps into the asset's history; the limit is {MAX_HISTORY_STEPS:,}"
        raise table.error(int(steps.argmax()), cause, remedy)
    if lengths.sum() > MAX_TOTAL_STEPS:
        raise InputError(f"The histories pass the limit of {MAX_TOTAL_STEPS:,} steps in all", remedy, table.name)


def _meanings(
    table: RawTable, column: Column, labels: Sequence[str]
) -> tuple[np.ndarray, list[tuple[str, ...] | None]]:
    """A code for each row, and the study's labels that each code stands for; None where that is unknown."""
    codes, words = table.labels(table.column(column.name, "`column` under `records`"), keep=[*column.words, *labels])
    # In a column of scores, a number is a score even if a state has that name.
    own = {label: (label,) for label in (SKIPPED, *labels) if not (column.ranges and label[:1].isdigit())}
    folded = {label_key(word): meaning for word, meaning in (*own.items(), *column.words.items())}
    mapped = set(map(label_key, column.words))
    exact = {word: meaning for word, meaning in own.items() if label_key(word) not in mapped} | dict(column.words)
    return codes, [exact.get(word, folded.get(label_key(word))) for word in words]


def _unknown_word(table: RawTable, row: int, column: Column, labels: Sequence[str]) -> InputError:
    word = table.text(row, column.name)
    remedy = f"{suggest(word, [*column.words] or labels)} Or say what it means under `labels` in the study"
    return table.error(row, f"'{word[:60]}' in column '{column.name}' is not a label of the study", remedy)


def _codes(table: RawTable, column: Column, labels: Sequence[str]) -> np.ndarray:
    """For each row, the index of its label; -1 for none."""
    codes, meanings = _meanings(table, column, labels)
    index = {label: position for position, label in enumerate(labels)} | {SKIPPED: -1}
    found = np.array([-2 if meaning is None else index[meaning[0]] for meaning in meanings] + [-1], np.int16)[codes]
    scored = np.flatnonzero(found == -2)
    if column.ranges and scored.size:
        scores = table.take(scored).numbers(column.name)
        # A score on the end that two ranges share belongs to the upper one.
        for low, high, label in column.ranges:
            found[scored[(low <= scores) & (scores <= high)]] = index[label]
        if (found == -2).any():
            row = int(found.argmin())
            cause = f"The score {table.text(row, column.name)} in column '{column.name}' is in no range"
            raise table.error(row, cause, "Correct it, or widen the `ranges` in the study")
    elif scored.size:
        raise _unknown_word(table, int(scored[0]), column, labels)
    return found


def _work(
    model: Model,
    table: RawTable,
    layout: Layout,
    order: np.ndarray,
    asset: np.ndarray,
    step: np.ndarray,
    first: np.ndarray,
) -> np.ndarray:
    """The recorded actions. The other arrays follow the rows in `order`; `first` marks an asset's first visit."""
    rows = [np.zeros((0, 3), dtype=np.int64)]
    if layout.actions is None:
        return rows[0]
    column, actions = layout.actions, list(model.actions)
    codes, meanings = _meanings(table, column, actions)
    for code in [code for code, meaning in enumerate(meanings) if meaning is None]:
        row = int(np.argmax(codes == code))
        several = read_table(pd.DataFrame({column.name: re.split(r"[+;,&]", table.text(row, column.name))}))
        parts = _meanings(several, column, actions)[1]
        if not parts or None in parts:
            raise _unknown_word(table, row, column, actions)
        meanings[code] = tuple(action for part in parts for action in part or ())
    ignored = 0
    for index, action in enumerate(actions):
        done = np.array([action in (meaning or ()) for meaning in meanings] + [False])[codes[order]]
        if layout.before_reading:
            ignored, done = ignored + int(np.sum(done & first)), done & ~first
        rows.append(np.column_stack([asset[done], step[done] - layout.before_reading, np.full(done.sum(), index)]))
    if ignored:
        table.notify(f"{ignored:,} actions on an asset's first row come before its history, and are ignored.")
    return np.unique(np.concatenate(rows), axis=0)


@kernel
def _merge_visits(first: np.ndarray, step: np.ndarray, codes: np.ndarray, readings: int, visit: np.ndarray) -> int:
    """Join the rows of one step, moving a row on if one of its readings differs. The visits' codes end up at the head
    of `codes`; gives their number."""
    count = 0
    for row in range(len(step)):
        joins = not first[row] and step[row] <= step[row - 1]
        if joins:
            for column in range(readings):
                here, before = codes[column, row], codes[column, count - 1]
                joins &= here < 0 or before < 0 or here == before
            step[row] = step[row - 1] + (0 if joins else 1)
        count += 0 if joins else 1
        visit[row] = count - 1
        for column in range(len(codes)):
            if not joins or codes[column, row] >= 0:
                codes[column, count - 1] = codes[column, row]
    return count
