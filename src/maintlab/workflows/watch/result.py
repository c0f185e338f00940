"""What a watch answers."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from maintlab.core.results import Result, Table, show
from maintlab.workflows.watch.decisions import Policy
from maintlab.workflows.watch.fleet import PAST, Fleet, count_between
from maintlab.workflows.watch.refit import Estimate
from maintlab.workflows.watch.timeline import ALARM, EDIT, Event, Loop, Timeline, next_review

KEEP, HOLDS, NO_PLAN = "keep", "changed, plan still holds", "changed, and no plan meets the limits"
_Z = 1.959963984540054
# An estimate is called rough while its 95% interval reaches further than this share.
_ROUGH = 0.1
_SOON = 5  # distinct times of record


@dataclass(frozen=True, repr=False, eq=False)
class Watch(Result):
    """The state of a watched fleet.

    Attributes:
        decision: "keep", "changed, plan still holds" or "change the plan to ...". It is about the plan as you state it,
            so it stands until you state another. If a change leaves no plan better than yours, yet yours breaks a
            limit, it is "changed, and no plan meets the limits".
        changes: Every alarm so far, as it looked when raised: its `time`, the time after which the change `began`, and
            how many times faster each wear that moved had become.
        policy: The policy to follow.
        wear: For each wear, its `pace` now against the starting model, with a 95% interval, and the smallest changes
            that would alter the decision, to which the detector is tuned.
        figures: The measures `before` (the stated plan on the starting model), `current` (the same plan today) and
            `advised` (`policy` today), each with `feasible` and the limits `broken`.
        feasible: Whether `policy` meets the limits.
        log: One entry for each run that brought anything new.
    """

    decision: str
    changes: Sequence[Mapping[str, Any]]
    policy: Policy
    wear: Mapping[str, Mapping[str, float]]
    figures: Mapping[str, Mapping[str, Any]]
    feasible: bool
    log: Sequence[Mapping[str, Any]]
    notices: tuple[str, ...]
    _name: str
    _loop: Loop
    _timeline: Timeline
    _model_at: Callable[[np.ndarray, Policy], Any]

    @cached_property
    def model(self) -> Any:
        """Today's model: a `Study` under `policy`, or a `repairs.Model`."""
        return self._model_at(self._timeline.events[-1].estimate.paces, self.policy)

    @property
    def _tested(self) -> int:
        return count_between(self._loop.fleet.records, PAST, math.inf)

    @property
    def _kept_in_breach(self) -> bool:
        return self.decision == KEEP and not self.feasible

    def _content(self) -> dict[str, Any]:
        loop, timeline, latest = self._loop, self._timeline, self.log[-1]
        return {
            "name": self._name,
            "decision": self.decision,
            "changes": self.changes,
            "new_changes": [change for change in self.changes if change["time"] in latest["new_alarms"]],
            "policy": self.policy,
            "current_policy": loop.planner.own,
            "feasible": self.feasible,
            "figures": self.figures,
            "wear": self.wear,
            "tested": self._tested,
            "until": latest["until"],
            "model_since": loop.fleet.written(timeline.events[-1].began),
            "rows": latest["rows"],
            "run": latest["run"],
            "detector": {
                "method": loop.terms.method,
                "run_length": loop.terms.run_length,
                "statistic": timeline.statistic,
                "threshold": timeline.threshold,
            },
        }

    def _verdict(self) -> list[str]:
        fleet, last = self._loop.fleet, self._timeline.events[-1]
        lines = [f"Decision: {self.decision}{', but see below: it breaks a limit' * self._kept_in_breach}."]
        if not self._tested:
            lines.append(f"The watch has begun. It will test the {fleet.noun} that come after these.")
        elif not self.changes:
            lines.append(f"There was no alarm in {self._tested:,} {fleet.noun}.")
            lines += ["They have refined the starting model."] * bool(last.estimate.paces.any())
        else:
            change, began = self.changes[-1], fleet.written(last.began)
            since = "from the start" if began is None else f"after {self._when(began)}"
            moved = _moves(fleet, last.prior, last.estimate)
            found = f"Since then: {in_words(moved)}" if moved else "No wear has clearly changed pace since then"
            lines.append(
                f"The latest alarm, at {self._when(change['time'])}, points to a change {since}. "
                f"{found}, judging by {last.basis:,} {fleet.noun}."
            )
        return [*lines, *self._consequence()]

    def _when(self, time: Any) -> str:
        return f"{self._loop.fleet.axis} {time}".strip()

    def _consequence(self) -> list[str]:
        planner, current = self._loop.planner, self.figures["current"]
        if not planner.own:
            return ["There is no limit to check and no other plan to try: judge by the figures."] * bool(self.changes)
        stated, lines = f"The plan in force ({planner.words(planner.own)})", []
        if current["broken"]:
            lines.append(f"{stated} breaks: {'; '.join(current['broken'])}.")
            if self.decision == KEEP:
                lines.append("No change in the fleet was found to cause that: choose a plan with `maintlab plan`.")
            elif not self.feasible:
                lines.append("No plan meets the limits; the nearest is shown.")
        elif not planner.same(self.policy, planner.own):
            lines.append(f"{stated} is within its limits, but the new one does better or has a safer margin.")
        return [" ".join(lines) or f"{stated} stands."]

    def _figure_table(self) -> list[Table]:
        planner = self._loop.planner
        columns = {"before": "at the start", "current": "today", "advised": "today, new plan"}
        shown = list(columns)[: 2 if planner.same(self.policy, planner.own) else 3]
        rows: list[list[Any]] = [
            [name, *(self.figures[key]["measures"][name] for key in shown), planner.limits.get(name)]
            for name in self.figures["current"]["measures"]
        ]
        heads = ["", *(columns[key] for key in shown), *["limit"] * bool(planner.limits)]
        return [Table("", heads, [row[: len(heads)] for row in rows])] * bool(rows)

    def _change_table(self) -> list[Table]:
        rows = [
            (
                str(change["time"]),
                "the start" if change["began"] is None else str(change["began"]),
                in_words(change["wear"]) or ("impossible readings" if change["impossible"] else "no clear change"),
            )
            for change in self.changes
        ]
        return [Table("Alarms", ["raised", "change after", "as it looked then"], rows[-20:])] * bool(rows)

    def _wear_table(self) -> list[Table]:
        rows = [
            (name, row["pace"], row["low"], row["high"], f"{row['faster']:.0%} faster, {row['slower']:.0%} slower")
            for name, row in self.wear.items()
        ]
        title = "Pace of wear against the starting model, with 95% intervals"
        return [Table(title, ["wear", "pace", "low", "high", "watching for"], rows)] * bool(rows)

    def blocks(self) -> Sequence[str | Table]:
        decision, *reasons = self._verdict()
        tables = [*self._figure_table(), *self._change_table(), *self._wear_table()]
        return [f"{self._name}. {decision}", " ".join(reasons), *tables]


def in_words(moves: Mapping[str, float]) -> str:
    return ", ".join(
        f"{name} wears {abs(factor - 1):.0%} {'faster' if factor > 1 else 'slower'}" for name, factor in moves.items()
    )


def _moves(fleet: Fleet, before: Estimate, after: Estimate) -> dict[str, float]:
    factors = np.exp(after.paces - before.paces).round(4).tolist()
    return {name: factor for name, factor, moved in zip(fleet.wears, factors, after.moved, strict=True) if moved}


def _change(fleet: Fleet, alarm: Event) -> dict[str, Any]:
    moves = _moves(fleet, alarm.prior, alarm.estimate)
    sides = {"faster" if factor > 1 else "slower" for factor in moves.values()}
    return {
        "time": fleet.written(alarm.moment),
        "began": fleet.written(alarm.began),
        "asset": alarm.facts["asset"],
        "direction": "mixed" if len(sides) > 1 else sides.pop() if sides else "unclear",
        "wear": moves,
        "records": alarm.basis,
        "impossible": alarm.facts["impossible"],
    }


def _wear(fleet: Fleet, event: Event) -> dict[str, dict[str, float]]:
    paces, reach = event.estimate.paces, _Z * event.estimate.errors
    columns = [*np.exp([paces, paces - reach, paces + reach]), np.expm1(event.shifts[:, 0])]
    table = np.array([*columns, -np.expm1(-event.shifts[:, 1])]).T.round(4).tolist()
    keys = ("pace", "low", "high", "faster", "slower")
    return {name: dict(zip(keys, row, strict=True)) for name, row in zip(fleet.wears, table, strict=True)}


def _decision(loop: Loop, events: Sequence[Event], policy: Policy, feasible: bool) -> str:
    if not loop.planner.same(policy, loop.planner.own):
        return f"change the plan to {loop.planner.words(policy)}"
    unanswered = False
    for event in events:
        # Stating a new plan answers the alarms before it.
        answers = event.kind == EDIT and loop.edits[event.edits - 1].policy is not None
        unanswered = event.kind == ALARM or (unanswered and not answers)
    if not feasible and events[-1].facts["changed"]:
        return NO_PLAN
    return HOLDS if unanswered else KEEP


def _restless(fleet: Fleet, alarms: Sequence[Event]) -> bool:
    """Whether each of the last three alarms found no change of pace, or one that began at or just after the alarm
    before it."""
    pairs, dates = list(pairwise(alarms))[-3:], np.unique(fleet.records)
    return len(pairs) == 3 and all(
        count_between(dates, old.moment, new.began) <= _SOON or not new.estimate.moved.any() for old, new in pairs
    )


def _cautions(loop: Loop, timeline: Timeline) -> list[str]:
    fleet, last, notices = loop.fleet, timeline.events[-1], []
    reach = float(np.expm1(_Z * np.max(last.estimate.errors * last.estimate.moved, initial=0)))
    waiting = (next_review(last) or 0) + last.basis - count_between(fleet.records, last.began, math.inf)
    if last.facts["changed"] and (reach > _ROUGH or last.basis < 50):
        notices.append(
            f"The new model rests on {last.basis:,} {fleet.noun} and is still rough, and an estimate made at "
            f"an alarm overstates. It and the plan will be reviewed after {waiting:,} more."
        )
    if broken := "; ".join(last.facts["new"]["broken"]):
        notices.append(f"The plan to follow does not meet its limits: {broken}.")
    if _restless(fleet, [event for event in timeline.events if event.kind == ALARM]):
        notices.append(
            "Alarms follow one another and refits do not settle them, so the model is probably wrong in more than its "
            "pace, or the way of recording varies. Do not trust the paces or the advice: fit the model afresh."
        )
    if timeline.impossible:
        notices.append(
            f"{timeline.impossible:,} reading(s) are impossible under the model, and count as evidence against it. "
            "Look for wrong rows or repairs that were not recorded: `maintlab check` names them."
        )
    if fleet.records.size and (expected := len(fleet.records[fleet.records > PAST]) / loop.terms.run_length) > 0.5:
        notices.append(f"About {show(round(expected, 1))} false alarm(s) are to be expected; --run-length sets that.")
    return notices


def conclude(
    name: str, loop: Loop, timeline: Timeline, model: Callable[[np.ndarray, Policy], Any], notices: Sequence[str]
) -> Watch:
    fleet, planner, last = loop.fleet, loop.planner, timeline.events[-1]
    paces, policy = last.estimate.paces, last.policy
    found = [*planner.figures(np.zeros_like(paces), [planner.own]), *planner.figures(paces, [planner.own, policy])]
    figures = {key: each.to_dict() for key, each in zip(("before", "current", "advised"), found, strict=True)}
    feasible = figures["advised"]["feasible"]
    return Watch(
        decision=_decision(loop, timeline.events, policy, feasible),
        changes=[_change(fleet, event) for event in timeline.events if event.kind == ALARM],
        policy=policy,
        wear=_wear(fleet, last),
        figures=figures,
        feasible=feasible,
        log=(),
        notices=(*_cautions(loop, timeline), *notices, *fleet.notices, *planner.notices),
        _name=name,
        _loop=loop,
        _timeline=timeline,
        _model_at=model,
    )
