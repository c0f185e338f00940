"""When each unit was new, and from when to when its failures would have reached the log.

A register goes back further than its log, as a rule. To find when the log became complete, a power-law process is
fitted to its later nine tenths. For each early date, E failures should have come before it and O did. The start is the
date with the greatest shortfall, by the Poisson deviance E - O + O log(O / E), if that is far beyond chance.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import xlogy

from maintlab.core.errors import InputError
from maintlab.core.wording import counted, option
from maintlab.repairable.data.account import AFTER_END, BEFORE_INSTALLED, Account
from maintlab.repairable.data.clock import Clock
from maintlab.repairable.data.events import END, FAILED, NEW, PREVENTIVE, READING, START, Events
from maintlab.repairable.data.log import Log
from maintlab.repairable.data.spells import power_law
from maintlab.tables import RawTable
from maintlab.tables.cells import quoted

_CLEAR_SHORTFALL = 10.0
_SAMPLED_UNITS = 20_000


@dataclass(frozen=True, eq=False)
class Lives:
    """For each unit, on the log's clock and NaN where nothing is said: when it was `installed` and `removed`, and its
    own start and end of observation. The fleet is `whole` if units that never failed are among them."""

    names: list[str]
    installed: np.ndarray
    removed: np.ndarray
    since: np.ndarray
    until: np.ndarray
    whole: bool


@dataclass(frozen=True, eq=False)
class Observer:
    """Puts the events of a log between each unit's start and end. It accounts for the rows that fall outside."""

    log: Log
    table: RawTable
    clock: Clock
    lives: Lives
    account: Account

    def _leave_out(self, events: Events, which: np.ndarray, reason: str) -> None:
        self.account.leave_out(self.table.rows[events.source[which & (events.source >= 0)]], reason)

    def origins(self, events: Events) -> tuple[Events, np.ndarray]:
        """The time at which each unit was new, and the events from then on."""
        size, heads = len(self.lives.names), np.flatnonzero(np.diff(events.unit, prepend=-1))
        first = np.full(size, np.nan)
        first[events.unit[heads]] = events.time[heads]
        stated = events.time_of(NEW, size)
        origin = _either(stated, self.lives.installed)
        if str(self.log.began).casefold() == "first":
            # That first row then only starts the clock: a failure at age 0 would be no evidence of wear.
            opening = heads[np.isin(events.kind[heads], (FAILED, PREVENTIVE)) & np.isnan(origin[events.unit[heads]])]
            if opening.size:
                self.table.notify(
                    f"{counted(len(opening), 'unit', 'were')} taken as new at their first event, which is not counted."
                )
                events.kind[opening] = NEW
            origin = _either(origin, first)
        elif self.log.began is not None:
            origin = _either(origin, self.clock.given(self.log.began, "began"))
        elif not np.isnan(self.lives.installed).all():
            origin = self._typical(origin, first)
        elif not self.clock.dates:
            origin = np.nan_to_num(origin)
        origin = self._starts_for_origins(events, origin)
        early, installed = events.time < origin[events.unit], ~np.isnan(self.lives.installed)[events.unit]
        if (wrong := early & ~installed & (events.kind != READING)).any():
            cause = f"This event is before {option('began')}"
            raise self.table.error(int(events.source[np.argmax(wrong)]), cause, "Give an earlier time")
        self._leave_out(events, early, BEFORE_INSTALLED)
        return events.take(~early), origin

    def _typical(self, origin: np.ndarray, first: np.ndarray) -> np.ndarray:
        """A unit with no date of installation still has a risk, so it is kept."""
        if count := int(np.isnan(origin).sum()):
            typical = float(np.floor(np.nanmedian(origin)))
            self.account.readings.append(
                f"{counted(count, 'unit', 'have')} no date of installation. Such units were given the fleet's median, "
                f"{self.clock.text(typical)}, or a time before their first event; {option('began')} gives another."
            )
            span = np.nanmax(np.append(first, typical + 1)) - typical
            origin = _either(origin, np.fmin(typical, first - 0.1 * span))
        return origin

    def _starts_for_origins(self, events: Events, origin: np.ndarray) -> np.ndarray:
        unknown, starts = np.isnan(origin), _either(events.time_of(START, len(origin)), self.lives.since)
        if (lacking := unknown & np.isnan(starts)).any():
            unit = int(np.argmax(lacking))
            remedy = (
                f"Give a register with dates of installation ({option('register')}), or a date for all in "
                f"{option('began')}, or {option('began', 'first')} for each one's first row, or add NEW rows"
            )
            row = self.table.rows[events.source[(events.unit == unit) & (events.source >= 0)]][:1].tolist()
            cause = f"The log does not say when unit {quoted(self.lives.names[unit])} was new"
            raise InputError(cause, remedy, self.table.name, row=row[0] if row else None, argument="began")
        if unknown.any():
            self.table.notify(f"{counted(unknown.sum(), 'unit')} of unknown age were taken as new when first watched.")
        return _either(origin, starts)

    def closed(self, events: Events, origin: np.ndarray) -> Events:
        """The events up to each unit's end, with an END where that is known. A unit installed later has none."""
        lives, size = self.lives, len(origin)
        until, own = lives.until, events.time_of(END, size)
        latest = float(np.max(events.time, initial=-np.inf))
        removed = lives.removed
        if self.clock.dates or (self.clock.years and (events.time % 1 == 0.5).any()):
            until, removed = _to_its_end(until), _to_its_end(removed)
            latest = float(_to_its_end(np.floor(latest))) if self.clock.years and latest % 1 == 0.5 else latest
        calendar = self.clock.dates or self.clock.years or not np.isnan(lives.installed).all()
        alike = not np.isnan(own).all() and np.nanmin(own) == latest
        if lives.whole and np.isnan(_either(own, until)).any() and (calendar or alike):
            until = _either(until, np.where(np.isnan(own), latest, np.nan))
            self.account.readings.append(
                f"Observation was taken to end at the log's last row, {self.clock.text(latest)}; "
                f"{option('until')} gives another end."
            )
        end = np.fmin(until, removed)
        self._leave_out(events, events.time > removed[events.unit], "after its unit was removed")
        late = events.time > end[events.unit]
        self._leave_out(events, late, AFTER_END)
        # The covariates of the first row that is cut off are those that held at the end.
        cut = late & ~np.append(False, late[:-1] & (np.diff(events.unit) == 0))
        ending = replace(
            events, time=np.where(cut, end[events.unit], events.time), kind=np.where(cut, END, events.kind)
        )
        events = ending.take((~late | cut) & ~(end < origin)[events.unit])
        running = np.flatnonzero(np.isnan(events.time_of(END, size)) & (end >= origin))
        if (silent := np.isnan(end) & (np.bincount(events.unit, minlength=size) == 0) & lives.whole).any():
            cause = f"Nothing says how long unit {quoted(lives.names[np.argmax(silent)])} has run without a failure"
            remedy = f"Give {option('until')}: a time for all, or the register's column of each unit's time so far"
            raise InputError(cause, remedy, self.table.name, argument="until")
        return events.plus(running, end[running], END).in_order()

    def opened(self, events: Events, origin: np.ndarray) -> Events:
        """The events, with those before each unit's start marked as not watched."""
        size, since = len(origin), self.lives.since
        dated = self.clock.dates and self.log.began is not None and str(self.log.began).casefold() != "first"
        if self.log.since is None and (dated or not np.isnan(self.lives.installed).all()):
            since = np.full(size, self._complete_from(events, origin))
        own, last = events.time_of(START, size), np.full(size, np.nan)
        last[events.unit] = events.time
        start = np.fmax(own, since)
        self._leave_out(
            events, (events.time < since[events.unit]) & (events.kind != NEW), "before the start of observation"
        )
        late = np.flatnonzero((start > origin) & (start != own) & (start <= last))
        events = events.plus(late, start[late], START).in_order()
        start = start[events.unit]
        before = (events.time < start) | ((events.time == start) & (events.kind <= START))
        # A spell that began before a pause in observation, and was cut by the start, is part of that pause.
        return replace(events, watched=events.watched & ~before)

    def _complete_from(self, events: Events, origin: np.ndarray) -> float:
        failed = events.take(events.kind == FAILED)
        if len(failed.time) < 10 or (events.kind == START).any():
            return np.nan
        times, ends = np.sort(failed.time), np.full(len(origin), -np.inf)
        ends[events.unit] = events.time
        stride = max(len(origin) // _SAMPLED_UNITS, 1)
        born, ends, trusted = origin[::stride], ends[::stride], times[len(times) // 10]

        def ages(time: float) -> np.ndarray:
            return np.maximum(np.minimum(time, ends) - born, 0.0)

        late = (failed.time - origin[failed.unit])[failed.time > trusted]
        oldest = ages(np.inf).max()
        if not len(late) or not (ages(np.inf) > ages(trusted)).any():
            return np.nan
        # At least a constant rate, or a falling one would put failures without number into the units' youth.
        shape = max(power_law(np.maximum(late, 1e-4 * oldest), ages(trusted), ages(np.inf))[1], 1.0)
        dates = np.unique(times[np.unique(np.geomspace(1, len(times) // 10 + 1, 200).astype(int)) - 1])
        *before, until_trusted, whole = (np.sum((ages(time) / oldest) ** shape) for time in (*dates, trusted, np.inf))
        expected, seen = len(late) * np.array(before) / (whole - until_trusted), np.searchsorted(times, dates)
        shortfall = np.where(seen < expected / 4, expected - seen + xlogy(seen, seen / np.maximum(expected, 1e-9)), 0)
        if shortfall.max() < _CLEAR_SHORTFALL:
            return np.nan
        best = int(np.argmax(shortfall))
        start = float(np.floor(dates[best]) if self.clock.years else dates[best])
        if self.clock.dates:
            start = float(np.datetime64(int(start), "D").astype("datetime64[M]").astype("datetime64[D]").astype(int))
        self.account.readings.append(
            f"The log was taken to be complete from {self.clock.text(start)}: before that it has "
            f"{counted(seen[best], 'failure')}, where the later rate suggests {float(f'{expected[best]:.2g}'):,.0f}. "
            f"{option('since')} gives another start."
        )
        return start


def _to_its_end(times: np.ndarray) -> np.ndarray:
    """A day or a year that is named is watched to its end."""
    return np.where(times == np.floor(times), times + 1 - 1e-6, times)


def _either(first: np.ndarray, second: np.ndarray | float) -> np.ndarray:
    return np.where(np.isnan(first), second, first)
