"""Turns the tables of a study's records into each asset's history, on the study's steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.wording import counted
from maintlab.multistate.model.asset import Model
from maintlab.multistate.records.coding import actions_of, codes_of, meanings_of
from maintlab.multistate.records.entries import Entries, Jobs, attribute_values, context_codes, entries_of, jobs_of
from maintlab.multistate.records.lives import Lives, held, lives_of
from maintlab.multistate.records.sources import Records, open_records
from maintlab.multistate.records.times import read_time
from maintlab.multistate.records.visits import (
    MAX_HISTORY_STEPS,
    MAX_TOTAL_STEPS,
    Marks,
    combined,
    marks_of,
    merge_visits,
)
from maintlab.multistate.study import Study, parsed
from maintlab.multistate.study.records import Layout
from maintlab.tables import RawTable
from maintlab.tables.cells import listed

__all__ = [
    "MAX_HISTORY_STEPS",
    "MAX_TOTAL_STEPS",
    "Histories",
    "Records",
    "histories_of",
    "open_records",
    "read_histories",
    "read_time",
]


@dataclass(frozen=True, eq=False)
class Histories:
    """A *visit* is an asset's records at one step. Visits are sorted by asset, then step; assets by name.

    By visit, `readings` and `contexts` give an index in the variable's labels, or -1, and `attributes` a number, or
    NaN if the asset has none. A reading that is one of several labels has a larger code; for such an inspection,
    `one_of` gives the labels of every code. A visit may hold no reading: every asset has one, and work never comes
    after its last. `work` has a row (asset, step, action) for each recorded action.

    By asset, `origin` is the time of step 1, `first_age` the age then in steps, and `retired` the time at which it left
    service; the last two may be NaN. Times are in the file's unit, or in days since 1970 if `dates`.
    """

    layout: Layout
    file: str
    assets: Sequence[str]
    asset: np.ndarray
    step: np.ndarray
    time: np.ndarray
    row: np.ndarray
    readings: Mapping[str, np.ndarray]
    one_of: Mapping[str, Sequence[tuple[int, ...]]]
    contexts: Mapping[str, np.ndarray]
    attributes: Mapping[str, np.ndarray]
    work: np.ndarray
    origin: np.ndarray
    first_age: np.ndarray
    retired: np.ndarray
    # Whether each is the earlier life of an asset that was rebuilt.
    rebuilt: np.ndarray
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

    @property
    def is_read(self) -> np.ndarray:
        """Whether each visit holds a reading."""
        return np.asarray(np.any([codes >= 0 for codes in self.readings.values()], axis=0))

    @property
    def last_read(self) -> np.ndarray:
        """The time of each asset's last reading; NaN if it was never inspected."""
        times, read = np.full(len(self.assets), np.nan), self.is_read
        np.fmax.at(times, self.asset[read], self.time[read])
        return times

    @property
    def inspected(self) -> np.ndarray:
        return ~np.isnan(self.last_read)

    @property
    def in_service(self) -> np.ndarray:
        return np.isnan(self.retired)

    @property
    def now(self) -> float:
        """The time of the latest record."""
        return float(self.time.max())

    @property
    def latest_attributes(self) -> dict[str, np.ndarray]:
        """Each attribute, by asset, at its last record."""
        last = self.last_visit
        return {name: values[last] for name, values in self.attributes.items()}

    @property
    def typical(self) -> dict[str, float]:
        """The mean of each attribute over the assets that have it."""
        return {name: float(pd.Series(values).mean()) for name, values in self.latest_attributes.items()}

    def select(self, chosen: np.ndarray) -> "Histories":
        """The histories of the assets where `chosen` is true."""
        return self._with_visits(chosen[self.asset])

    def until(self, time: float | np.ndarray) -> "Histories":
        """The records as they stood at this time, or at each asset's own. Assets that had none are left out."""
        times = np.broadcast_to(time, len(self.assets))
        known = self._with_visits(visits := self.time <= times[self.asset])
        is_later = known.retired > times[np.unique(self.asset[visits])]
        return replace(known, retired=np.where(is_later, np.nan, known.retired), rebuilt=known.rebuilt & ~is_later)

    def cut_short(self, time: float) -> "Histories":
        """Every asset's first record, and its others up to this time."""
        return self._with_visits((self.time <= time) | (np.diff(self.asset, prepend=-1) != 0))

    def _with_visits(self, visits: np.ndarray) -> "Histories":
        """Only these visits, which must be the first ones of their assets."""
        lengths = np.zeros(len(self.assets), dtype=np.int64)
        np.maximum.at(lengths, self.asset[visits], self.step[visits])
        chosen = lengths > 0
        # Work that came before a reading is on record only with that reading.
        is_cut = self.layout.before_reading & (lengths < self.lengths)
        renumbered, work = np.cumsum(chosen) - 1, self.work[self.work[:, 1] <= (lengths - is_cut)[self.work[:, 0]]]
        return replace(
            self,
            assets=[name for name, kept in zip(self.assets, chosen, strict=True) if kept],
            asset=renumbered[self.asset[visits]],
            step=self.step[visits],
            time=self.time[visits],
            row=self.row[visits],
            readings={name: codes[visits] for name, codes in self.readings.items()},
            contexts={name: codes[visits] for name, codes in self.contexts.items()},
            attributes={name: values[visits] for name, values in self.attributes.items()},
            work=np.column_stack([renumbered[work[:, 0]], work[:, 1:]]),
            origin=self.origin[chosen],
            first_age=self.first_age[chosen],
            retired=self.retired[chosen],
            rebuilt=self.rebuilt[chosen],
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


def read_histories(study: Study, records: Records | None = None) -> Histories:
    return histories_of(parsed(study).model, *open_records(study, records))


def histories_of(model: Model, table: RawTable, layout: Layout) -> Histories:
    entries = entries_of(model, table, layout)
    table, dates, step_length = entries.table, entries.times.dates, _step_length(entries, model, layout)
    unread = np.full(len(entries.asset) - len(table), -1, dtype=np.int16)
    read = {name: np.append(codes_of(table, c, model.labels[name]), unread) for name, c in layout.readings.items()}
    meanings = {name: meanings_of(column, model.labels[name]) for name, column in layout.readings.items()}
    worseness = {name: np.array([*map(np.mean, among), -1]) for name, among in meanings.items()}
    lives = lives_of(entries, model, layout, next(worseness[name][codes] for name, codes in read.items()))
    by_name = np.argsort(np.array(lives.names, dtype=object), kind="stable")
    jobs = jobs_of(entries, model, layout)
    marks, origin = marks_of(entries, lives, jobs, np.argsort(by_name), model, layout, step_length)

    coded = [marks.of_entries(codes, -1) for codes in read.values()]
    if layout.repeats is not None:
        coded = [
            combined(c, marks, dates, layout.repeats, worseness[name]) for name, c in zip(read, coded, strict=True)
        ]
    coded += [_context(entries, lives, marks, by_name, model, layout, name) for name in layout.contexts]
    step, visit, merged = marks.step.copy(), np.empty(len(marks.step), dtype=np.int32), np.array(coded)
    heads = merge_visits(marks.first, step, merged, len(read), visit)
    rows = marks.of_entries(entries.rows(), 0)
    if (moved := np.flatnonzero((step != marks.step) & (marks.entry >= 0))).size:
        table.notify(
            f"{len(moved):,} records fell on the step of a different reading and were moved to the next step "
            f"(first: row {rows[moved[0]]}). A shorter `step` would keep their times, and `repeats` under `records` "
            "would make one of those taken together."
        )
    by_visit = dict(zip([*read, *layout.contexts], merged[:, :heads].copy(), strict=True))
    leading, closing = np.diff(visit, prepend=-1) != 0, np.diff(visit, append=-1) != 0
    attributes = {name: _attribute(entries, lives, marks, by_name, model, name)[closing] for name in model.attributes}
    work = _work(entries, marks, model, layout, step, np.isin(visit, visit[marks.first]))
    if entries.register is not None:
        table.notices.extend(f"In the register: {notice}" for notice in entries.register.notices)
    if layout.recent is not None:
        span = model.clock.readable(layout.recent)
        table.notify(f"In a fit, readings from before the last {span} count a tenth as much as later ones (`recent`).")
    is_constant = layout.began is not None and not entries.has(layout.began)
    return Histories(
        layout=layout,
        file=table.name,
        assets=[lives.names[index] for index in by_name],
        asset=marks.history[leading],
        step=step[leading],
        time=marks.time[leading],
        row=rows[leading],
        readings={name: by_visit[name] for name in read},
        one_of={name: among for name, among in meanings.items() if len(among) > len(model.labels[name])},
        contexts={name: by_visit[name] for name in layout.contexts},
        attributes=attributes,
        work=work,
        origin=origin[by_name],
        first_age=np.maximum((origin - _last_new(lives, jobs, origin, model)) / step_length, 0)[by_name],
        retired=lives.retired[by_name],
        rebuilt=(np.diff(lives.asset, append=-1) == 0)[by_name],
        dates=dates,
        step_length=step_length,
        ages=is_constant and not dates and not origin.any(),
        notices=tuple(table.notices),
    )


def _step_length(entries: Entries, model: Model, layout: Layout) -> float:
    """One step, on the scale of the times."""
    table, time, days = entries.table, entries.time, model.clock.days
    if entries.times.dates:
        if days is None:
            cause = f"times are dates, but a step is {model.clock.text(1)}"
            raise layout.place.error(cause, "Give a column of that unit")
        return float(days)
    if (
        days is not None
        and days * layout.steps_per_unit >= 7
        and np.nanmin(time) >= 10_000
        and np.nanmax(time) <= 73_050
    ):
        row = int(np.argmax(~np.isnan(time)))
        cause = f"Column '{layout.time}' has {time[row]:g}, which is likelier one of Excel's dates than a time"
        raise table.error(row, cause, "Write `dates: excel` under `records`, or give the `unit` of these numbers")
    if layout.unit is None and model.clock.unit != "step":
        table.notify(f"`records` gives no `unit`, so times count steps of {model.clock.text(1)}.")
    return float(1 / layout.steps_per_unit)


def _last_new(lives: Lives, jobs: Jobs, origin: np.ndarray, model: Model) -> np.ndarray:
    """When each life's age was last 0, up to its step 1: when it was built, or at work that restarts the age."""
    life, new = lives.at(jobs.asset, jobs.time), lives.built.copy()
    restarts = np.isin(jobs.action, [list(model.actions).index(name) for name in model.age.restart_on])
    earlier = restarts & (jobs.time < origin[life])
    np.fmax.at(new, life[earlier], jobs.time[earlier])
    return new


def _lasting(entries: Entries, lives: Lives, marks: Marks, by_name: np.ndarray, values: np.ndarray) -> np.ndarray:
    """By mark, a value that holds from its entry to the next. A life with none has the asset's."""
    found = held(marks.of_entries(values, np.nan), marks.history)
    if np.isnan(found).any():
        of_asset = pd.Series(values).groupby(entries.asset).last().to_numpy()
        found = np.where(np.isnan(found), of_asset[lives.asset[by_name]][marks.history], found)
    return found


def _attribute(
    entries: Entries, lives: Lives, marks: Marks, by_name: np.ndarray, model: Model, name: str
) -> np.ndarray:
    column, place = model.attributes[name].column, model.attributes[name].place
    values = _lasting(entries, lives, marks, by_name, attribute_values(entries, column, place))
    if (missing := np.isnan(values[marks.first])).all() and np.isnan(model.attributes[name].typical):
        raise place.error(f"column '{column}' is empty", "Fill it in, or give the attribute's `typical` value")
    if missing.any():
        names = listed([lives.names[life] for life in by_name[missing][:4]], 3)
        lacking = counted(int(missing.sum()), "asset", "have")
        entries.table.notify(f"{lacking} no '{column}' ({names}), so the typical value is taken.")
    return values


def _context(
    entries: Entries, lives: Lives, marks: Marks, by_name: np.ndarray, model: Model, layout: Layout, name: str
) -> np.ndarray:
    """The index of a context's label at each mark, or -1."""
    given, context = context_codes(entries, model, layout, name), model.contexts.get(name)
    if context is None or context.each_step:
        return np.nan_to_num(marks.of_entries(given, np.nan), nan=-1).astype(np.int16)
    codes = np.nan_to_num(_lasting(entries, lives, marks, by_name, given), nan=-1).astype(np.int16)
    changes = (np.diff(codes, prepend=0) != 0) & ~marks.first
    if changes.any() and not context.held:
        cause = f"Column '{layout.contexts[name].name}' differs from this asset's earlier rows"
        remedy = (
            f"It is fixed for an asset's life: correct the row, or write `drawn: until_next_record` under the context "
            f"{name}"
        )
        raise entries.error(int(marks.entry[changes.argmax()]), cause, remedy)
    return codes


def _work(
    entries: Entries, marks: Marks, model: Model, layout: Layout, step: np.ndarray, first: np.ndarray
) -> np.ndarray:
    """The recorded actions. `step` is each mark's, and `first` tells the marks of an asset's first visit."""
    mark = np.flatnonzero(marks.action >= 0)
    action = marks.action[mark]
    if layout.actions is not None:
        row, named = actions_of(entries.table, layout.actions, list(model.actions)).T
        of_entry = np.full(len(entries.asset) + 1, -1)
        of_entry[marks.entry] = np.arange(len(step))
        dated = of_entry[row] >= 0
        mark, action = np.append(mark, of_entry[row[dated]]), np.append(action, named[dated])
    # With `began`, a job has a step of its own even before the first record.
    ignored = marks.before[mark] & np.where(marks.entry[mark] < 0, step[mark] == 1, first[mark])
    if ignored.any():
        entries.table.notify(
            f"{ignored.sum():,} actions on an asset's first row come before its history, and are ignored."
        )
    lines = np.column_stack([marks.history[mark], step[mark] - marks.before[mark], action])
    return np.unique(lines[~ignored].astype(np.int64), axis=0)
