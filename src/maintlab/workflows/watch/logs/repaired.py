"""A repairable fleet, as the watch sees it.

Summed over the fleet in time order, the exposure between one failure and the next is exponential with mean 1. These
transformed times count every running unit, so they do not lean to the failures that come first.

The acceleration factor e^θ runs the baseline's clock that many times as fast. For the log-linear baseline it
multiplies the rate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from maintlab.core.errors import InputError
from maintlab.repairable.data.history import NO_ACTION, History, running_sum
from maintlab.repairable.fitting.likelihood import Likelihood
from maintlab.repairable.fitting.residuals import checked_track, track
from maintlab.repairable.model import frailty
from maintlab.repairable.model.virtual_age import Model
from maintlab.workflows.watch.events import Time
from maintlab.workflows.watch.fleet import PAST, Curve, Digest, Predictions, Regime, hashed, written_time
from maintlab.workflows.watch.ledger import Ledger

MAX_FAILURES = 200_000
# The fleet's exposure is computed each time that there has been a failure for every so many units, and interpolated.
_UNITS_A_FAILURE = 30
# Transformed times are put in classes, finer in the tails, which loses about 1% of their information.
_EDGES = np.concatenate([[0.0], -np.log(ndtr(-np.linspace(-2.5, 3.5, 23))), [np.inf]])
_FLOOR = 1e-300


def accelerated_model(model: Model, log_factor: float) -> Model:
    factor, kinds = math.exp(log_factor), model.form.baseline.kinds
    if rate := {"log-linear": "rate", "gamma_process": "shape_per_step"}.get(model.form.baseline.name):
        changed = {rate: model.parameters[rate] * factor}
    else:
        timed = [name for name, kind in kinds.items() if kind in ("duration", "onset", "location")]
        changed = {name: model.parameters[name] / factor for name in timed}
    return replace(model, parameters={**model.parameters, **changed})


class RepairedFleet:
    """`past` gives, by unit, the time up to which its rows come before the watch. `estimated` says that the model came
    from those."""

    noun = "failures"

    def __init__(self, model: Model, history: History, ledger: Ledger, past: np.ndarray, estimated: bool) -> None:
        if history.failures > MAX_FAILURES:
            cause = f"The log has more than {MAX_FAILURES:,} failures, the most that can be watched"
            raise InputError(cause, "Split the fleet", history.name)
        checked_track(model, history)
        self.wears = ["the fleet"]
        self.model, self.ledger, self.assets, self._dates = model, ledger, history.units, history.dates
        self.axis = "" if history.dates else "time"
        self.estimated, self.notices = np.array([estimated]), [*history.notices]
        self.past = past + 1e-12 * np.abs(np.nan_to_num(past, neginf=0.0))
        self.history = history = self._at_risk(history).split(np.arange(len(past)), self.past - history.origin)
        self.joined = np.full(len(past), np.inf)
        np.minimum.at(
            self.joined, history.unit[history.watched], (history.origin[history.unit] + history.begin)[history.watched]
        )

        times = (history.origin[history.unit] + history.time)[history.failed]
        units = history.unit[history.failed]
        old = times <= self.past[units]
        order = np.lexsort((units[~old], times[~old]))
        self.times, self.units = times[~old][order], units[~old][order]
        self.marks = self._marks()
        tested = self.marks[np.searchsorted(self.marks, self.times[self.times <= self.marks.max(initial=-np.inf)])]
        self.records = np.append(np.full(old.sum(), PAST), tested)
        self.digest = self._digest()

    def _at_risk(self, history: History) -> History:
        """A unit is at risk from its first row, before which the log may not have known of it, until its END. With no
        END it is still running."""
        unannounced = history.first & history.watched & (history.gap > 0)
        if unannounced.any():
            self.notices.append(
                f"{unannounced.sum():,} unit(s) have no NEW or START row, so they are tested only from their first row "
                "on: a unit that has had no event yet is missing from such a log."
            )
        history = replace(history, watched=history.watched & ~unannounced)
        ends = np.flatnonzero(history.last)
        latest = float((history.origin[history.unit] + history.time).max()) - history.origin
        running = np.array([name not in history.ended for name in history.units]) & (history.time[ends] < latest)
        if not running.any():
            return history
        self.notices.append(f"{running.sum():,} unit(s) have no END row, and are taken to be still running.")
        longer = history.take(np.insert(np.arange(len(history)), ends[running] + 1, ends[running]))
        added = ends[running] + 1 + np.arange(running.sum())
        longer.time[added], longer.action[added], longer.watched[added] = latest[running], NO_ACTION, True
        longer.row[added] = 0
        return longer

    def _marks(self) -> np.ndarray:
        """The times at which the exposure is computed. Each is a failure's, and depends on no later row."""
        strides = np.searchsorted(np.sort(self.joined), self.times) // _UNITS_A_FAILURE
        following = np.searchsorted(self.times, self.times, side="right")
        marks, index = [], 0
        while index < len(self.times) and (index := index + strides[index]) < len(self.times):
            marks.append(self.times[index])
            index = following[index]
        return np.array(marks, dtype=float)

    def _digest(self) -> Digest:
        history, names = self.history, hashed(np.array(self.assets, dtype=object))

        def moments(spells: np.ndarray, times: np.ndarray) -> np.ndarray:
            clock = (history.origin[history.unit] + times)[spells]
            return np.where(clock <= self.past[history.unit[spells]], PAST, clock)

        acts = history.action != NO_ACTION
        ends = history.last & np.array([name in history.ended for name in self.assets])[history.unit]
        settings = np.column_stack([history.watched, history.x, history.origin[history.unit]])
        opens = history.first | (settings != np.roll(settings, 1, axis=0)).any(axis=1)
        opens &= history.watched | (history.gap > 0)
        rows = hashed(names[history.unit], history.time, history.action)
        states = hashed(names[history.unit], history.begin, *settings.T)
        # Before it is watched a unit tells nothing, so when it was new matters only from then on.
        began = np.where(history.watched, history.begin, history.time)
        return Digest([(moments(acts | ends, history.time), rows[acts | ends]), (moments(opens, began), states[opens])])

    def window(self, regimes: Sequence[Regime], start: float, end: float) -> "_Window":
        return _Window(self, regimes, start, end)

    def written(self, moment: float) -> Time:
        return None if moment <= PAST else written_time(moment, self._dates)

    @np.errstate(all="ignore")
    def curves(self, log_factors: np.ndarray, reach: np.ndarray) -> dict[str, Curve]:
        ages = np.linspace(0.01, 1, 200) * min(
            3 * accelerated_model(self.model, reach[0]).law.median, self.history.time.max()
        )
        hazard = accelerated_model(self.model, log_factors[0]).law.hazard(ages)
        return {"Failure intensity": Curve("virtual age", "failures per unit of time", ages, hazard)}

    @cached_property
    def steepness(self) -> float:
        """By how much the logarithm of the exposure rises with the log factor, up to the median age."""
        ages = np.zeros(1), np.array([min(self.model.law.median, 1e100)])
        with np.errstate(all="ignore"):
            faster, slower = (accelerated_model(self.model, move).law.exposure(*ages)[0] for move in (0.05, -0.05))
            return float(np.clip(np.nan_to_num(np.log(faster / slower) / 0.1, nan=1.0), 0.2, 10))


@dataclass(frozen=True, eq=False)
class _Spells:
    """A history cut at some moments. `middle` is a moment inside each spell, and `end` that of its end."""

    likelihood: Likelihood
    middle: np.ndarray
    end: np.ndarray

    @classmethod
    def of(cls, fleet: RepairedFleet, moments: Sequence[float] | np.ndarray) -> "_Spells":
        history, cuts = fleet.history, np.unique([moment for moment in moments if moment > PAST])
        spans = history.origin[history.unit] + np.array([history.begin, history.time])
        low, high = np.searchsorted(cuts, spans)
        counts = high - low
        which = np.arange(counts.sum()) + np.repeat(low - (np.cumsum(counts) - counts), counts)
        units = np.repeat(history.unit, counts)
        history = history.split(units, cuts[which] - history.origin[units])
        end = history.origin[history.unit] + history.time
        middle, past = end - history.gap / 2, fleet.past[history.unit]
        return cls(Likelihood(fleet.model.form, history), *(np.where(t <= past, PAST, t) for t in (middle, end)))


@dataclass(frozen=True, eq=False)
class _Window:
    fleet: RepairedFleet
    regimes: Sequence[Regime]
    start: float
    end: float

    @cached_property
    def _cuts(self) -> list[float]:
        return [*(regime.began for regime in self.regimes), self.start, self.end]

    @cached_property
    def _spells(self) -> _Spells:
        return _Spells.of(self.fleet, self._cuts)

    @np.errstate(all="ignore")
    def _terms(self, spells: _Spells, log_factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each spell's exposure and the intensity at its end. A unit's frailty is judged by each regime's own model."""
        model, history = self.fleet.model, spells.likelihood.history
        regimes = [*(regime for regime in self.regimes if regime.began < self.start), Regime(self.start, log_factors)]
        exposure, intensity = np.zeros((2, len(history)))
        for regime in regimes[0 if model.form.frailty else -1 :]:
            values = accelerated_model(model, regime.log_factors[0]).values.copy()
            values[-1] = 0.0 if model.form.frailty else values[-1]
            found = track(spells.likelihood, values)
            exposure = np.where(spells.middle > regime.began, np.nan_to_num(found.exposure, nan=1e30), exposure)
            intensity = np.where(spells.end > regime.began, np.nan_to_num(found.intensity), intensity)
        if variance := model.frailty_variance:
            counts = running_sum(history.failed.astype(float), history.first) - history.failed
            total = running_sum(exposure, history.first)
            intensity = intensity * frailty.posterior_mean(counts, total, variance)
            exposure = frailty.predicted_exposure(counts, np.maximum(total - exposure, 0), exposure, variance)
        return exposure * ((self.start < spells.middle) & (spells.middle <= self.end)), intensity

    def loglik(self, log_factors: np.ndarray) -> float:
        spells = self._spells
        exposure, intensity = self._terms(spells, log_factors)
        failed = spells.likelihood.history.failed & (self.start < spells.end) & (spells.end <= self.end)
        return float(np.log(np.maximum(intensity[failed], _FLOOR)).sum() - exposure.sum())

    def predictions(self, log_factors: np.ndarray, shifts: np.ndarray, outlier_share: float) -> Predictions:
        fleet = self.fleet
        marks = fleet.marks[(self.start < fleet.marks) & (fleet.marks <= self.end)]
        rows = slice(*np.searchsorted(fleet.times, [self.start, marks.max(initial=self.start)], side="right"))
        times, gaps = fleet.times[rows], np.zeros(0)
        block = np.searchsorted(marks, times)
        if len(marks):
            # The first block is as long as the fleet's wait for failures, so its own failures are marks too.
            exact = np.unique(np.append(marks, times[block == 0])) if self.start <= PAST else marks
            spells = _Spells.of(fleet, [*self._cuts, *exact])
            each = self._terms(spells, log_factors)[0]
            exposure = np.bincount(np.searchsorted(exact, spells.middle), each, len(exact) + 1)
            knots = np.append(self.start if self.start > PAST else exact[0] - 1, exact)
            reached = np.interp(times, knots, np.append(0.0, np.cumsum(exposure[:-1])))
            gaps = np.diff(_spread_ties(times, reached, fleet.units[rows], fleet.assets), prepend=0.0)
        rates = np.exp(fleet.steepness * np.array([0.0, shifts[0, 0], -shifts[0, 1], 0.0]))
        classes = -np.diff(np.exp(-np.outer(rates, _EDGES)), axis=1) + _FLOOR
        count, outcome = len(gaps), np.searchsorted(_EDGES[1:-1], gaps)
        chances, logs = np.tile(classes[0], (count, 1)), np.log(classes[1:] / classes[0]).astype(np.float32)
        uniform, never = np.clip(np.exp(-np.maximum(gaps, 0)), 1e-9, 1 - 1e-9), np.zeros(count, dtype=bool)
        logs = np.tile(logs, (count, 1, 1))
        ones = np.ones(count)
        return Predictions(marks[block], fleet.units[rows], outcome, ones, never, uniform, chances, logs, ones)


def _spread_ties(times: np.ndarray, reached: np.ndarray, units: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Of failures with one time, all but the last are drawn evenly over the exposure since the time before."""
    first = np.searchsorted(times, times)
    before = np.where(first > 0, reached[first - 1], 0.0)
    draws = (hashed(hashed(np.array(names, dtype=object))[units], times) >> np.uint64(11)) * 2.0**-53
    is_last = np.diff(times, append=np.inf) > 0
    return np.sort(np.where(is_last, reached, before + draws * (reached - before)))
