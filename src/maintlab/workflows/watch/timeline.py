"""The loop: test the records in order; at an alarm, date the change, refit and decide.

The history is a list of events. Each depends only on the one before it and on the records up to its own moment, of
which it keeps a digest. So events whose records are as they were stand, the rest are worked out again, and the outcome
cannot depend on how the records were split into batches.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from maintlab.workflows.watch import refit
from maintlab.workflows.watch.decisions import Planner, Policy, clearly_broken, decide, smallest_changes
from maintlab.workflows.watch.fleet import PAST, Era, Fleet, Forecasts, count_between
from maintlab.workflows.watch.refit import Estimate
from maintlab.workflows.watch.statistic import LIKELIHOOD, Scan, likeliest_run, scan_likelihood, scan_uniforms

START, ALARM, REVIEW, EDIT = "start", "alarm", "review", "edit"
# An estimate is reviewed each time the records behind it have grown by this factor, and by this many at least.
_GROWTH, _LEAST_GROWTH = 1.4, 20
_TRACE_POINTS = 150
# A model refitted to fewer records is too rough to test others against.
_LEAST_BASIS = 40
# The records that raise an alarm were picked for looking changed, and may put an estimate off by 3 standard errors.
_OVERSTATEMENT = 3.0**2


@dataclass(frozen=True)
class Terms:
    """What the user asks of the watch. `worth` is the share of the objective that justifies a new plan."""

    run_length: float
    worth: float
    method: str = LIKELIHOOD


@dataclass(frozen=True)
class Edit:
    """The user changed the costs, the limits or the options once the records had reached `moment`; and the policy too,
    if one is given."""

    moment: float
    policy: Policy | None


@dataclass(frozen=True, eq=False)
class Event:
    """All that the watch knows just after `moment`.

    `estimate` holds since `began`, and `prior` is what was known of the time before. `basis` counts the records behind
    the estimate. `slips` is the usual share of impossible readings. `edits` counts those applied. `trace` pairs moments
    since the previous event with the statistic over its threshold. `facts` is for the user.
    """

    kind: str
    moment: float
    digest: str
    began: float
    prior: Estimate
    estimate: Estimate
    basis: int
    policy: Policy
    shifts: np.ndarray
    memory: Any = None
    slips: float = 0.0
    edits: int = 0
    trace: Sequence[Sequence[float]] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        estimates = {key: {k: v.tolist() for k, v in vars(vars(self)[key]).items()} for key in ("prior", "estimate")}
        return vars(self) | estimates | {"shifts": self.shifts.tolist()}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Event":
        size = len(saved["shifts"])

        def estimate(paces: Any, covariance: Any, moved: Any) -> Estimate:
            return Estimate(
                np.array(paces, float), np.array(covariance, float).reshape(size, size), np.array(moved, bool)
            )

        estimates = {key: estimate(**saved[key]) for key in ("prior", "estimate")}
        return cls(**{**saved, **estimates, "shifts": np.array(saved["shifts"], float).reshape(size, 2)})


@dataclass(frozen=True, eq=False)
class Timeline:
    """The events, then the trace and the last value of the statistic since the last of them."""

    events: Sequence[Event]
    trace: Sequence[Sequence[float]]
    statistic: float | None
    threshold: float
    impossible: int


def next_review(event: Event) -> int | None:
    """How many more records bring the next review; None if there is no estimate to improve."""
    uncertain = event.estimate.covariance.any() or event.facts["changed"]
    return max(math.ceil((_GROWTH - 1) * event.basis), _LEAST_GROWTH) if uncertain else None


@dataclass(frozen=True, eq=False)
class Loop:
    """`first` is the policy in force when the watch began."""

    fleet: Fleet
    planner: Planner
    terms: Terms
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
        events = events or [self._start()]
        while True:
            last = events[-1]
            kind, stop = self._next_stop(last)
            whole = self._forecasts(events, stop)
            fresh = whole.after(last.moment)
            scan = self._scan(fresh, events)
            tested = fresh.take(slice(len(scan.statistic)))
            trace = _thinned(tested.moment, scan.statistic / scan.threshold)
            if scan.alarm:
                event = self._alarm(events, whole.take(slice(len(whole) - len(fresh) + len(tested))))
            elif kind is not None:
                event = self._review(events, stop, whole) if kind == REVIEW else self._edit(events, stop)
                event = replace(event, memory=scan.memory if kind == REVIEW or self._carries_on else None)
            else:
                known = scan.statistic[~np.isnan(scan.statistic)]
                value = float(f"{known[-1]:.4g}") if len(known) else None
                return Timeline(events, trace, value, scan.threshold, int(whole.impossible.sum()))
            events.append(replace(event, digest=self.fleet.digest.until(event.moment), trace=trace))

    @property
    def _carries_on(self) -> bool:
        """Whether the evidence gathered outlives an edit. Another detector's memory holds its old threshold."""
        return self.terms.method == LIKELIHOOD

    def _next_stop(self, last: Event) -> tuple[str | None, float]:
        records, stops = self.fleet.records, []
        if (more := next_review(last)) is not None:
            earlier = count_between(records, -math.inf, last.began) if last.facts["changed"] else 0
            if (index := earlier + last.basis + more - 1) < len(records):
                stops.append((float(records[index]), 0, REVIEW))
        if last.edits < len(self.edits):
            stops.append((min(self.edits[last.edits].moment, self.latest), 1, EDIT))
        if not stops:
            return None, self.latest
        return min(stops)[2], max(min(stops)[0], last.moment)

    def _forecasts(self, events: Sequence[Event], stop: float) -> Forecasts:
        last = events[-1]
        window = self.fleet.window(eras_of(events), last.began, stop)
        return window.forecasts(last.estimate.paces, last.shifts, last.slips)

    def _scan(self, forecasts: Forecasts, events: Sequence[Event]) -> Scan:
        last, terms = events[-1], self.terms
        if last.facts["changed"] and last.basis < _LEAST_BASIS:
            return Scan(np.full(len(forecasts), np.nan), math.nan, False, None)
        if terms.method != LIKELIHOOD:
            return scan_uniforms(forecasts, terms.method, last.memory, terms.run_length)
        return scan_likelihood(forecasts, last.shifts, _doubted(events).covariance, last.memory, terms.run_length)

    def usable(self, policy: Policy) -> Policy:
        """The policy in the parameters that the study varies today."""
        return {name: policy.get(name, value) for name, value in self.planner.own.items()}

    def _start(self) -> Event:
        fleet, policy = self.fleet, self.usable(self.first)
        estimate = refit.starting_estimate(fleet, lambda: fleet.window([], -math.inf, PAST))
        shifts = smallest_changes(self.planner, estimate.paces, policy, self.terms.worth)
        basis, digest = count_between(fleet.records, -math.inf, PAST), fleet.digest.until(PAST)
        event = Event(START, PAST, digest, PAST, estimate, estimate, basis, policy, shifts)
        return replace(event, facts=self._facts(estimate, policy, policy, None, changed=False))

    def _facts(self, estimate: Estimate, old: Policy, new: Policy, why: str | None, *, changed: bool) -> dict[str, Any]:
        figures = self.planner.figures(estimate.paces, [self.usable(self.first), old, new])
        facts = {key: each.to_dict() for key, each in zip(("first", "old", "new"), figures, strict=True)}
        return facts | {"changed": changed, "searched": why}

    def _decided(self, event: Event, earlier: Sequence[Event], *, changed: bool, retune: bool) -> Event:
        """The event with the policy that suits its estimate. Until an alarm the policy is the user's choice, unless it
        once met its limits and now clearly does not."""
        old, estimate, worth = self.usable(event.policy), event.estimate, self.terms.worth
        once_met = any(each.facts["new"]["feasible"] for each in earlier)
        due = changed or (once_met and clearly_broken(self.planner, estimate, old))
        decision = decide(self.planner, estimate, old, worth) if due else None
        new, why = (decision.policy, decision.reason) if decision else (old, None)
        shifts = smallest_changes(self.planner, estimate.paces, new, worth) if retune or new != old else event.shifts
        return replace(event, policy=new, shifts=shifts, facts=self._facts(estimate, old, new, why, changed=changed))

    def _edit(self, events: Sequence[Event], moment: float) -> Event:
        last = events[-1]
        policy = self.edits[last.edits].policy
        event = replace(last, kind=EDIT, moment=moment, edits=last.edits + 1, policy=policy or last.policy)
        return self._decided(event, events, changed=last.facts["changed"], retune=True)

    def _review(self, events: Sequence[Event], moment: float, seen: Forecasts) -> Event:
        last, fleet = events[-1], self.fleet
        eras, began, changed = eras_of(events), last.began, last.facts["changed"]
        window = fleet.window(eras, began, moment)
        if changed:
            estimate = refit.since_change(window, last.prior, last.estimate.paces)
            *_, earliest, alarm = (event.moment for event in events if event.kind in (START, ALARM))
            # Paces that are better known date the change better.
            if estimate.moved.any():
                began = refit.date_change(fleet, eras[:-1], estimate.paces, (earliest, alarm), began)
            if began != last.began:
                estimate = refit.since_change(fleet.window(eras[:-1], began, moment), last.prior, estimate.paces)
        else:
            estimate = refit.improved(window, last.prior, last.estimate.paces, last.prior.moved)
        basis = count_between(fleet.records, began if changed else -math.inf, moment)
        event = replace(last, kind=REVIEW, moment=moment, began=began, estimate=estimate, basis=basis)
        event = replace(event, slips=_slips(seen))
        return self._decided(event, events, changed=changed, retune=False)

    def _alarm(self, events: Sequence[Event], seen: Forecasts) -> Event:
        last, fleet, alarm = events[-1], self.fleet, float(seen.moment[-1])
        opened = max(index for index, event in enumerate(events) if event.kind in (START, ALARM))
        earliest = events[opened].moment
        seen = seen.after(earliest)
        before, move = likeliest_run(seen, last.shifts)
        earlier = seen.moment[seen.moment < seen.moment[before]]
        began, paces = float(earlier[-1]) if len(earlier) else earliest, None

        def known_at(moment: float) -> tuple[Estimate, list[Era]]:
            """Later reviews had begun to absorb the change."""
            count = opened + sum(event.moment <= moment for event in events[opened:])
            return _doubted(events[:count]), eras_of(events[:count])

        for dating in (True, False):
            prior, eras = known_at(began)
            window = fleet.window(eras, began, alarm)
            paces = refit.first_guess(window, prior.paces, move) if paces is None else paces
            estimate = refit.since_change(window, prior, paces)
            rough, paces = began, estimate.paces
            if dating and estimate.moved.any():
                began = refit.date_change(fleet, eras, paces, (earliest, alarm), rough)
            if began == rough:
                break
        since = window.forecasts(estimate.paces, last.shifts, last.slips)
        basis = count_between(fleet.records, began, alarm)
        event = Event(ALARM, alarm, "", began, prior, estimate, basis, last.policy, last.shifts, None, _slips(since))
        event = self._decided(replace(event, edits=last.edits), events, changed=True, retune=True)
        found = {"asset": fleet.assets[seen.asset[-1]], "impossible": int(seen.after(began).impossible.sum())}
        return replace(event, facts={**event.facts, **found})


def eras_of(events: Sequence[Event]) -> list[Era]:
    """Each era with the best start and paces known for it."""
    eras = [Era(-math.inf, events[0].estimate.paces)]
    for event in events:
        if event.kind == ALARM:
            eras[-1:] = Era(eras[-1].began, event.prior.paces), eras[-1]
        eras[-1] = Era(event.began if len(eras) > 1 else -math.inf, event.estimate.paces)
    return eras


def _doubted(events: Sequence[Event]) -> Estimate:
    """The latest estimate, less sure for the share of its records that raised the alarm."""
    last, chosen = events[-1], next((event.basis for event in reversed(events) if event.kind == ALARM), 0)
    paces, covariance, moved = last.estimate.paces, last.estimate.covariance, last.estimate.moved
    doubt = np.sqrt(1 + _OVERSTATEMENT * chosen / max(last.basis, 1) * moved)
    return Estimate.rounded(paces, covariance * np.outer(doubt, doubt), moved)


def _slips(seen: Forecasts) -> float:
    return round(float(seen.impossible.sum() / max(seen.weight.sum(), 200)), 6)


def _thinned(moments: np.ndarray, values: np.ndarray) -> list[list[float]]:
    """The highest value of each of some groups, so that no peak is lost."""
    known = np.flatnonzero(~np.isnan(values))
    groups = np.array_split(known, min(len(known), _TRACE_POINTS)) if len(known) else []
    peaks = [group[np.argmax(values[group].round(9))] for group in groups]
    return [[float(moments[peak]), float(f"{values[peak]:.3g}")] for peak in peaks]
