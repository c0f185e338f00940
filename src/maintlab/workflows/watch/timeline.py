"""Monitoring: test the records in order; at an alarm, date the change, refit and decide.

The history is a list of events. Each depends only on the one before it and on the records up to its own moment, of
which it keeps a digest. So events whose records are as they were stand, the rest are worked out again, and the outcome
cannot depend on how the records were split into batches.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintlab.core.options import number
from maintlab.workflows.watch import refit
from maintlab.workflows.watch.decisions import Planner, clearly_broken, decide, smallest_changes
from maintlab.workflows.watch.events import Acceleration, Edit, Event, Findings, Policy, SearchReason, Trace
from maintlab.workflows.watch.fleet import PAST, Predictions, Regime, WatchedFleet, count_between
from maintlab.workflows.watch.statistic import LIKELIHOOD, Scan, likeliest_run, scan_likelihood, scan_uniforms

# An estimate is reviewed each time the records behind it have grown by this factor, and by this many at least.
_GROWTH, _LEAST_GROWTH = 1.4, 20
_TRACE_POINTS = 150
_OPENINGS = ("start", "alarm")
# A model refitted to fewer records is too rough to test others against.
_LEAST_BASIS = 40
# The records that raise an alarm were picked for looking changed, and may put an estimate off by 3 standard errors.
_OVERSTATEMENT = 3.0**2


@dataclass(frozen=True)
class Settings:
    """What the user asks of the watch. `worth` is the share of the objective that justifies a new plan."""

    run_length: float
    worth: float
    method: str

    @classmethod
    def checked(cls, run_length: float, worth: float, method: str = LIKELIHOOD) -> "Settings":
        return cls(number(run_length, "run_length", 50, 1e9), number(worth, "worth", 0, 1), method)


@dataclass(frozen=True, eq=False)
class Timeline:
    """The events, then the trace and the last value of the statistic since the last of them."""

    events: Sequence[Event]
    trace: Trace
    statistic: float | None
    threshold: float
    impossible: int


def next_review(event: Event) -> int | None:
    """How many more records bring the next review; None if there is no estimate to improve."""
    uncertain = event.estimate.covariance.any() or event.facts.changed
    return max(math.ceil((_GROWTH - 1) * event.basis), _LEAST_GROWTH) if uncertain else None


@dataclass(frozen=True, eq=False)
class Monitor:
    """`first` is the policy in force when the watch began."""

    fleet: WatchedFleet
    planner: Planner
    settings: Settings
    first: Policy
    edits: Sequence[Edit]

    @property
    def latest(self) -> float:
        return float(self.fleet.records[-1]) if len(self.fleet.records) else PAST

    def run(self, saved: Sequence[Event]) -> Timeline:
        events: list[Event] = []
        for event in saved:
            if event.moment > self.latest or event.digest != self.fleet.digest.until(event.moment):
                break
            events.append(event)
        events, is_likelihood = events or [self._start()], self.settings.method == LIKELIHOOD
        while True:
            last = events[-1]
            kind, stop = self._next_stop(last)
            window = self.fleet.window(regimes_of(events), last.began, stop)
            whole = window.predictions(last.estimate.log_factors, last.shifts, last.outlier_share)
            fresh = whole.after(last.moment)
            scan = self._scan(fresh, events)
            tested = fresh.take(slice(len(scan.statistic)))
            trace = _thinned(tested.moment, scan.statistic / scan.threshold)
            if scan.alarm:
                event = self._alarm(events, whole.take(slice(len(whole) - len(fresh) + len(tested))))
            elif kind is not None:
                event = self._review(events, stop, whole) if kind == "review" else self._edit(events, stop)
                # The evidence outlives an edit, unless it is another detector's, whose memory holds its old threshold.
                event = replace(event, memory=scan.memory if kind == "review" or is_likelihood else None)
            else:
                known = scan.statistic[~np.isnan(scan.statistic)]
                value = float(f"{known[-1]:.4g}") if len(known) else None
                return Timeline(events, trace, value, scan.threshold, int(whole.impossible.sum()))
            events.append(replace(event, digest=self.fleet.digest.until(event.moment), trace=trace))

    def _next_stop(self, last: Event) -> tuple[str | None, float]:
        records, stops = self.fleet.records, []
        if (more := next_review(last)) is not None:
            earlier = count_between(records, -math.inf, last.began) if last.facts.changed else 0
            if (index := earlier + last.basis + more - 1) < len(records):
                stops.append((float(records[index]), 0, "review"))
        if last.edits < len(self.edits):
            stops.append((min(self.edits[last.edits].moment, self.latest), 1, "edit"))
        return (min(stops)[2], max(min(stops)[0], last.moment)) if stops else (None, self.latest)

    def _scan(self, predictions: Predictions, events: Sequence[Event]) -> Scan:
        last, settings = events[-1], self.settings
        if last.facts.changed and last.basis < _LEAST_BASIS:
            return Scan(np.full(len(predictions), np.nan), math.nan, False, None)
        if settings.method != LIKELIHOOD:
            return scan_uniforms(predictions, settings.method, last.memory, settings.run_length)
        covariance = _allowing_for_selection(events).covariance
        return scan_likelihood(predictions, last.shifts, covariance, last.memory, settings.run_length)

    def usable(self, policy: Policy) -> Policy:
        """The policy in the parameters that the study varies today."""
        return {name: policy.get(name, value) for name, value in self.planner.own.items()}

    def _start(self) -> Event:
        fleet, policy = self.fleet, self.usable(self.first)
        estimate = refit.starting_estimate(fleet, lambda: fleet.window([], -math.inf, PAST))
        shifts = smallest_changes(self.planner, estimate.log_factors, policy, self.settings.worth)
        basis, digest = count_between(fleet.records, -math.inf, PAST), fleet.digest.until(PAST)
        facts = self._findings(estimate, policy, policy, None, changed=False)
        return Event("start", PAST, digest, PAST, estimate, estimate, basis, policy, shifts, facts)

    def _findings(
        self, estimate: Acceleration, old: Policy, new: Policy, why: SearchReason | None, *, changed: bool
    ) -> Findings:
        first, before, after = self.planner.performance(estimate.log_factors, [self.usable(self.first), old, new])
        return Findings(first.figures(), before.figures(), after.figures(), changed, why)

    def _decided(self, event: Event, earlier: Sequence[Event], *, changed: bool, retune: bool) -> Event:
        """The event with the policy that suits its estimate. Until an alarm the policy is the user's choice, unless it
        once met its limits and now clearly does not."""
        old, estimate, worth = self.usable(event.policy), event.estimate, self.settings.worth
        once_met = any(each.facts.new["feasible"] for each in earlier)
        due = changed or (once_met and clearly_broken(self.planner, estimate, old))
        new, why = decide(self.planner, estimate, old, worth) if due else (old, None)
        if retune or new != old:
            event = replace(event, shifts=smallest_changes(self.planner, estimate.log_factors, new, worth))
        return replace(event, policy=new, facts=self._findings(estimate, old, new, why, changed=changed))

    def _edit(self, events: Sequence[Event], moment: float) -> Event:
        last = events[-1]
        policy = self.edits[last.edits].policy
        event = replace(last, kind="edit", moment=moment, edits=last.edits + 1, policy=policy or last.policy)
        return self._decided(event, events, changed=last.facts.changed, retune=True)

    def _review(self, events: Sequence[Event], moment: float, seen: Predictions) -> Event:
        last, fleet = events[-1], self.fleet
        regimes, began, changed = regimes_of(events), last.began, last.facts.changed
        window = fleet.window(regimes, began, moment)
        if changed:
            estimate = refit.since_change(window, last.prior, last.estimate.log_factors)
            *_, earliest, alarm = (event.moment for event in events if event.kind in _OPENINGS)
            # Factors that are better known date the change better.
            if estimate.moved.any():
                began = refit.date_change(fleet, regimes[:-1], estimate.log_factors, (earliest, alarm), began)
            if began != last.began:
                window = fleet.window(regimes[:-1], began, moment)
                estimate = refit.since_change(window, last.prior, estimate.log_factors)
        else:
            estimate = refit.posterior_mode(window, last.prior, last.estimate.log_factors, last.prior.moved)
        basis = count_between(fleet.records, began if changed else -math.inf, moment)
        event = replace(last, kind="review", moment=moment, began=began, estimate=estimate, basis=basis)
        event = replace(event, outlier_share=_outlier_share(seen))
        return self._decided(event, events, changed=changed, retune=False)

    def _alarm(self, events: Sequence[Event], seen: Predictions) -> Event:
        last, fleet, alarm = events[-1], self.fleet, float(seen.moment[-1])
        opened = max(index for index, event in enumerate(events) if event.kind in _OPENINGS)
        earliest = events[opened].moment
        seen = seen.after(earliest)
        before, move = likeliest_run(seen, last.shifts)
        earlier = seen.moment[seen.moment < seen.moment[before]]
        began, log_factors = float(earlier[-1]) if len(earlier) else earliest, None

        def known_at(moment: float) -> tuple[Acceleration, list[Regime]]:
            """Later reviews had begun to absorb the change."""
            count = opened + sum(event.moment <= moment for event in events[opened:])
            return _allowing_for_selection(events[:count]), regimes_of(events[:count])

        for dating in (True, False):
            prior, regimes = known_at(began)
            window = fleet.window(regimes, began, alarm)
            log_factors = refit.first_guess(window, prior.log_factors, move) if log_factors is None else log_factors
            estimate = refit.since_change(window, prior, log_factors)
            rough, log_factors = began, estimate.log_factors
            if dating and estimate.moved.any():
                began = refit.date_change(fleet, regimes, log_factors, (earliest, alarm), rough)
            if began == rough:
                break
        since = window.predictions(estimate.log_factors, last.shifts, last.outlier_share)
        basis = count_between(fleet.records, began, alarm)
        event = replace(last, kind="alarm", moment=alarm, began=began, prior=prior, estimate=estimate, basis=basis)
        event = replace(event, memory=None, outlier_share=_outlier_share(since))
        event = self._decided(event, events, changed=True, retune=True)
        asset, impossible = fleet.assets[seen.asset[-1]], int(seen.after(began).impossible.sum())
        return replace(event, facts=replace(event.facts, asset=asset, impossible=impossible))


def regimes_of(events: Sequence[Event]) -> list[Regime]:
    """Each regime with the best start and factors known for it."""
    regimes = [Regime(-math.inf, events[0].estimate.log_factors)]
    for event in events:
        if event.kind == "alarm":
            regimes[-1:] = Regime(regimes[-1].began, event.prior.log_factors), regimes[-1]
        regimes[-1] = Regime(event.began if len(regimes) > 1 else -math.inf, event.estimate.log_factors)
    return regimes


def _allowing_for_selection(events: Sequence[Event]) -> Acceleration:
    """The latest estimate, less sure for the share of its records that raised the alarm."""
    last, chosen = events[-1], next((event.basis for event in reversed(events) if event.kind == "alarm"), 0)
    log_factors, covariance, moved = last.estimate.log_factors, last.estimate.covariance, last.estimate.moved
    doubt = np.sqrt(1 + _OVERSTATEMENT * chosen / max(last.basis, 1) * moved)
    return Acceleration.rounded(log_factors, covariance * np.outer(doubt, doubt), moved)


def _outlier_share(seen: Predictions) -> float:
    return round(float(seen.impossible.sum() / max(seen.weight.sum(), 200)), 6)


def _thinned(moments: np.ndarray, values: np.ndarray) -> list[list[float]]:
    """The highest value of each of some groups, so that no peak is lost."""
    known = np.flatnonzero(~np.isnan(values))
    groups = np.array_split(known, min(len(known), _TRACE_POINTS)) if len(known) else []
    peaks = [group[np.argmax(values[group].round(9))] for group in groups]
    return [[float(moments[peak]), float(f"{values[peak]:.3g}")] for peak in peaks]
