"""The study's clock: the unit of the times, a step, a horizon, and when each asset was new."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.wording import option
from maintlab.multistate.model.clock import DAYS, Clock
from maintlab.tables.cells import quoted
from maintlab.tables.vocabulary import AGE_WORDS, BEGAN_WORDS, likeness, unit_in
from maintlab.workflows.draft.columns import Panel, Profile, choose

UNKNOWN_UNIT = "units"
_CALENDAR_STEPS = ("1 hour", "6 hours", "1 day", "1 week", "1 month", "3 months", "6 months", "1 year")
_MOST_STEPS_A_LIFE = 400


@dataclass(frozen=True)
class Timing:
    """`unit` is None for dates. `every` is the usual number of steps between inspections."""

    clock: Clock
    unit: str | None
    every: int
    horizon: str
    in_years: bool

    def text(self, steps: int) -> str:
        unit = self.clock.readable_unit(steps)
        return self.clock.text(steps, unit if (steps / self.clock.steps_in(unit)).denominator == 1 else None)


def unit_of(time: Profile, given: str | None) -> str | None:
    if time.dates:
        return None
    if given is not None:
        if not given.isalpha():
            raise InputError(f"{quoted(given)} is not a unit", f"Give one word, as in {option('time_unit', 'month')}")
        return Clock.parse(given).unit
    return "year" if time.years else unit_in(time.name) or UNKNOWN_UNIT


def _round_up(amount: float) -> float:
    power = 10.0 ** math.floor(math.log10(amount))
    return next(power * k for k in (1, 2, 3, 4, 5, 6, 8, 10) if power * k >= amount)


def timing_of(panel: Panel, time: np.ndarray, state: np.ndarray, unit: str | None, file: str) -> Timing:
    before, after = panel.pairs(state >= 0)
    gaps = time[after] - time[before]
    if not (gaps > 0).any():
        raise InputError(
            "No asset has grades at two different times", "Check the columns of asset, time and grade", file
        )
    usual, short = np.quantile(gaps[gaps > 0], [0.5, 0.05])
    life = gaps.sum() * state.max() / max(np.maximum(state[after] - state[before], 0).sum(), 1)
    life = float(np.clip(life, 3 * usual, 200 * usual))
    in_years = unit is None or (unit in DAYS and unit != "hour")  # hours are mostly hours of running
    if in_years:
        clocks = [Clock.parse(text) for text in _CALENDAR_STEPS]
    else:
        powers = range(math.floor(math.log10(usual)) - 2, math.floor(math.log10(usual)) + 1)
        clocks = [Clock(k * Fraction(10) ** power, str(unit)) for power in powers for k in (1, 2, 5)]
    lengths = np.array([float(1 / clock.steps_in(unit or "day")) for clock in clocks])
    # A step that all gaps are multiples of loses nothing. Otherwise it is short enough to keep most records apart.
    on_grid = np.array([np.abs(gaps / length - np.round(gaps / length)).max() < 0.1 for length in lengths])
    fine = (lengths <= 1.05 * min(usual / 2, max(short, usual / 6))) | (on_grid & (lengths <= 1.05 * usual))
    affordable = np.flatnonzero(lengths >= min(life / _MOST_STEPS_A_LIFE, usual / 2, lengths[-1]))
    chosen = max(np.flatnonzero(fine).max(initial=0), affordable[0])
    clock, length = clocks[chosen], lengths[chosen]
    word = clock.readable_unit(2 * life / length) if in_years else clock.unit
    span = float(clock.steps_in(word))
    horizon = clock.text(_round_up(2 * life / length / span) * span, word, digits=6)
    return Timing(clock, unit, max(round(usual / length), 1), horizon, in_years)


def find_began(
    columns: Mapping[str, Profile], time: Profile, panel: Panel, state: np.ndarray, repaired: bool
) -> tuple[str | None, list[str]]:
    """The column or the constant that says when each asset was new, and why one that might was left out."""
    times, notices, scores = time.table.times(time.name).values, [], {}
    for name, column in columns.items():
        named = likeness(name, BEGAN_WORDS)
        calendar = (time.dates or time.years) and (column.dates or column.years)
        if column.values is None or not (calendar or (named == 1 and not time.dates and not column.dates)):
            continue
        began = column.values
        if time.dates != column.dates:
            began = (began - 1970) * 365.25 - 1 if time.dates else np.floor(began / 365.25 + 1970.002)
        if (fault := _fault_of_began(began, times, panel, state, repaired)) is None:
            scores[name] = named
        elif named:
            notices.append(f"Column {quoted(name)} is not used as the date when assets were new: {fault}.")
    if scores:
        return choose(scores, "The date when assets were new", "began", time.table.name), []
    first, _ = panel.ends(np.ones(len(state), dtype=bool))
    from_new = (times[first] == 0).all() and np.mean(state[first] <= 0) > 0.9
    is_age = likeness(time.name, AGE_WORDS) > 0.5 and not time.dates and not time.years and times[first].min() >= 0
    return "0" if from_new or is_age else None, notices


def _fault_of_began(
    began: np.ndarray, times: np.ndarray, panel: Panel, state: np.ndarray, repaired: bool
) -> str | None:
    (earlier, later), (before, after) = panel.pairs(~np.isnan(began)), panel.pairs(state >= 0)
    waits = (times - began)[panel.ends(~np.isnan(began))[0]]
    if (began[earlier] != began[later]).any():
        return "it changes within an asset's history"
    if len(waits) < len(np.unique(panel.asset)):
        return "it is empty for some assets"
    if (times < began).any():
        return "some records come before it"
    if repaired and np.median(waits) > 4 * np.median(times[after] - times[before]):
        return "the records start long after it, and earlier repairs would pass for slow wear"
    return None
