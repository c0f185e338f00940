"""A fleet's log as arrays: one row for each spell of time, sorted by unit and time.

A spell ends at a failure, at a preventive action, or with no action (a change of covariates, the start or the end of
observation). Covariates are constant within it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.results import Table
from maintlab.repairable.data.account import Account
from maintlab.repairable.data.clock import Timescale

NO_ACTION, FAILURE = -1, 0
_BY_SPELL = ("unit", "time", "action", "watched", "x", "row")


@dataclass(frozen=True, eq=False)
class History:
    """`time` is the time in service at the spell's end. `action` is NO_ACTION, FAILURE, or 1 + an index in `types`.

    A spell that is not `watched` sets the unit's age but is no evidence. `row` is the file's own row, 0 if none.
    `origin` is the log's time at which each unit was new. `resolution` is the step to which times were rounded.
    """

    unit: np.ndarray
    time: np.ndarray
    action: np.ndarray
    watched: np.ndarray
    x: np.ndarray
    row: np.ndarray
    units: Sequence[str]
    origin: np.ndarray
    types: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    dates: bool = False
    resolution: float | None = None
    name: str | None = None
    notices: tuple[str, ...] = ()
    # From a covariate table with times: each unit's last reading, which may be as late as the log's end, and its time.
    latest: tuple[np.ndarray, np.ndarray] | None = None
    # The units that have an END row.
    ended: frozenset[str] = frozenset()
    # The units that have left service, and whether a register or a count vouches for those that never failed.
    removed: frozenset[str] = frozenset()
    whole_fleet: bool = False
    # The covariate that is the logarithm of a unit's size, whose coefficient is 1.
    offset: str | None = None
    account: Account | None = None
    # Where levels have been merged, each unit's own label.
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    # Whether the log's times are dates or years, which all units share.
    calendar: bool = False
    timescale: Timescale = field(default_factory=Timescale)

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def first(self) -> np.ndarray:
        return np.append(True, self.unit[1:] != self.unit[:-1])

    @cached_property
    def last(self) -> np.ndarray:
        return np.append(self.first[1:], True)

    @cached_property
    def begin(self) -> np.ndarray:
        return np.where(self.first, 0.0, np.roll(self.time, 1))

    @cached_property
    def gap(self) -> np.ndarray:
        return self.time - self.begin

    @cached_property
    def watches(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The unit, the start and the end of each stretch of time that was watched without a pause."""
        opens = self.watched & (self.first | ~np.roll(self.watched, 1))
        closes = self.watched & (self.last | ~np.roll(self.watched, -1))
        return self.unit[opens], self.begin[opens], self.time[closes]

    @cached_property
    def end(self) -> np.ndarray:
        """For each unit, the time at which its record ends."""
        return self.time[self.last]

    @cached_property
    def failed(self) -> np.ndarray:
        return (self.action == FAILURE) & self.watched

    @cached_property
    def failures(self) -> int:
        return int(self.failed.sum())

    def per_unit(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.unit, values, len(self.units))

    def take(self, index: np.ndarray | slice) -> "History":
        changes: dict[str, Any] = {name: getattr(self, name)[index] for name in _BY_SPELL}
        return replace(self, **changes)

    def of_units(self, chosen: np.ndarray) -> "History":
        """The units with these ascending indices."""
        kept = self.take(np.isin(self.unit, chosen))
        names = [self.units[index] for index in chosen]
        latest = self.latest and (self.latest[0][chosen], self.latest[1][chosen])
        renumbered = np.searchsorted(chosen, kept.unit)
        labels = {name: values[chosen] for name, values in self.labels.items()}
        return replace(kept, unit=renumbered, units=names, origin=self.origin[chosen], latest=latest, labels=labels)

    def until(self, time: float) -> "History":
        """What was known at this time on the log's clock, of the units that had been watched by then."""
        ages = time - self.origin
        cut = self.split(np.arange(len(ages)), ages)
        cut = replace(cut.take(cut.time <= ages[cut.unit]), latest=None)
        return cut.of_units(np.unique(cut.unit[cut.watched]))

    @cached_property
    def in_service(self) -> np.ndarray:
        """For each unit, whether it has not been removed."""
        return ~pd.Index(self.units).isin(self.removed)

    def reading(self) -> list[str | Table]:
        """How the log was read, for people."""
        return self.account.blocks() if self.account else []

    def blocks(self, size: int) -> list["History"]:
        """Runs of whole units, of about `size` spells each."""
        heads = np.flatnonzero(self.first)
        firsts = np.flatnonzero(np.diff(heads // size, prepend=-1)).tolist()
        edges = zip(firsts, [*firsts[1:], len(heads)], heads[firsts], [*heads[firsts[1:]], len(self)], strict=True)
        return [
            replace(self.take(slice(i, j)), unit=self.unit[i:j] - a, units=self.units[a:b], origin=self.origin[a:b])
            for a, b, i, j in edges
        ]

    @property
    def current(self) -> np.ndarray:
        """Each unit's latest covariates."""
        return self.latest[0] if self.latest else self.x[self.last]

    def level_codes(self, name: str, x: np.ndarray) -> np.ndarray:
        """For each row of `x`, the index of its level of a categorical covariate."""
        columns = [self.covariates.index(f"{name}={level}") for level in self.levels[name][1:]]
        return np.rint(x[:, columns] @ np.arange(1, len(columns) + 1)).astype(np.int64)

    def labels_of(self, name: str) -> np.ndarray:
        """Each unit's latest label."""
        if name in self.labels:
            return self.labels[name]
        return np.array(self.levels[name], dtype=object)[self.level_codes(name, self.current)]

    def without_covariates(self) -> "History":
        return self.with_only([self.offset] if self.offset else [])

    def with_only(self, covariates: Sequence[str]) -> "History":
        """With these columns of `x`, in this order."""
        columns = [self.covariates.index(name) for name in covariates]
        latest = (self.latest[0][:, columns], self.latest[1]) if self.latest and columns else None
        levels = {name: found for name, found in self.levels.items() if f"{name}={found[-1]}" in covariates}
        return replace(self, x=self.x[:, columns], covariates=tuple(covariates), levels=levels, latest=latest)

    def split(self, unit: np.ndarray, time: np.ndarray) -> "History":
        """The same history with spells cut at these times, where they fall strictly inside one."""
        cuts = np.unique(pair(unit, time))
        holder = np.minimum(np.searchsorted(pair(self.unit, self.time), cuts), len(self) - 1)
        inside = (self.unit[holder] == cuts.real) & (self.begin[holder] < cuts.imag) & (cuts.imag < self.time[holder])
        holder = holder[inside]
        result = self.take(np.insert(np.arange(len(self)), holder, holder))
        added = holder + np.arange(len(holder))
        result.time[added], result.action[added], result.row[added] = cuts.imag[inside], NO_ACTION, 0
        return result

    def extended(self, steps: np.ndarray, x: np.ndarray) -> tuple["History", np.ndarray]:
        """The history with spells that end `steps` after each unit's last row, under covariates x[unit, step], and
        the indices of those spells."""
        ends, count = np.flatnonzero(self.last), len(steps)
        longer = self.take(np.insert(np.arange(len(self)), np.repeat(ends + 1, count), np.repeat(ends, count)))
        added = (ends + 1 + count * np.arange(len(ends)))[:, None] + np.arange(count)
        longer.time[added] += steps
        longer.action[added], longer.watched[added], longer.row[added], longer.x[added] = NO_ACTION, True, 0, x
        return longer, added

    def clock(self, unit: np.ndarray, time: np.ndarray) -> Any:
        """Times in service as the log would write them: numbers, or dates to the minute."""
        values = self.origin[unit] + time
        if not self.dates:
            return values
        # Beyond the year 2200 a date is no longer a plan, and pandas may not hold it.
        return pd.to_datetime(np.where(values < 84_000, values, np.nan), unit="D").round("10ms").floor("min")


def pair(unit: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Keys that sort and search by unit and then by time, as complex numbers do."""
    keys = np.empty(np.broadcast(unit, time).shape, dtype=complex)
    keys.real, keys.imag = unit, time
    return keys


def running_sum(values: np.ndarray, restart: np.ndarray) -> np.ndarray:
    """Cumulative sums that start again wherever `restart` is true, with no rounding carried across."""
    return pd.Series(values).groupby(np.cumsum(restart)).cumsum().to_numpy()
