"""What a watch answers."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, TypedDict

import numpy as np

from maintlab.core.results import Result, Table, details_of
from maintlab.core.wording import command, option
from maintlab.workflows.watch.events import Acceleration, Event, Figures, Policy, Time
from maintlab.workflows.watch.fleet import PAST, WatchedFleet, count_between
from maintlab.workflows.watch.state import LogEntry
from maintlab.workflows.watch.timeline import Monitor, Timeline, next_review

KEEP, HOLDS, NO_PLAN = "keep", "changed, plan still holds", "changed, and no plan meets the limits"
NO_ADVICE = "no advice: fit the model afresh"
DISTRUST = (
    "Alarms follow one another and refits do not settle them, so the model is probably wrong in more than its speed, "
    "or the way of recording varies. Do not trust the factors or today's figures. No plan is advised from them."
)
_Z = 1.959963984540054
# An estimate is called rough while its 95% interval reaches further than this share.
_ROUGH = 0.1
_SOON = 5  # distinct times of record


class Change(TypedDict):
    """An alarm, as it looked when it was raised. `wear` holds the factor by which each wear that moved had sped up."""

    time: Time
    began: Time
    asset: str | None
    direction: Literal["faster", "slower", "mixed", "unclear"]
    wear: dict[str, float]
    records: int
    impossible: int


class Factor(TypedDict):
    """An acceleration factor (`pace`) with its 95% interval, and the relative changes that the detector looks for."""

    pace: float
    low: float
    high: float
    faster: float
    slower: float


@dataclass(frozen=True, eq=False)
class WatchDetails:
    name: str
    monitor: Monitor
    timeline: Timeline
    model_at: Callable[[np.ndarray, Policy], Any]

    @property
    def tested(self) -> int:
        return count_between(self.monitor.fleet.records, PAST, math.inf)


@dataclass(frozen=True, repr=False, eq=False)
class Watch(Result):
    """The state of a watched fleet, as `maintlab.watch` and `maintlab.repairs.watch` return it.

    Attributes
    ----------
    decision : str
        "keep", "changed, plan still holds" or "change the plan to ...". It is about the plan as you state it, so it
        stands until you state another. If your plan breaks a limit after a change, and no plan does better, it is
        "changed, and no plan meets the limits". Where the model is not `trusted` it is "no advice: fit the model
        afresh", and `policy` is your own.
    changes : list of dict
        Every alarm so far, as it looked when raised: its `time`, the time after which the change `began`, its
        `direction`, and under `wear` how many times faster each wear that moved had become.
    policy : dict
        The parameters of the policy to follow.
    wear : dict
        For each wear, its acceleration factor against the starting model (`pace`) with a 95% interval (`low`, `high`).
        `faster` and `slower` are the smallest relative changes that would alter the decision.
    figures : dict
        The measures `before` (the stated plan on the starting model), `current` (the same plan today) and `advised`
        (`policy` today), each with `feasible` and the limits `broken`.
    feasible : bool
        Whether `policy` meets the limits.
    log : list of dict
        One entry for each run that brought anything new.
    notices : tuple of str
        Doubts about the records or the answer.
    """

    decision: str
    changes: Sequence[Change]
    policy: Policy
    wear: Mapping[str, Factor]
    figures: Mapping[str, Figures]
    feasible: bool
    log: Sequence[LogEntry]
    notices: tuple[str, ...]
    _details: WatchDetails

    @cached_property
    def model(self) -> Any:
        """Today's model: a `Study` under `policy`, or a `repairs.Model`."""
        return self._details.model_at(self._details.timeline.events[-1].estimate.log_factors, self.policy)

    @property
    def trusted(self) -> bool:
        """False while alarms keep coming that no change of speed explains. No advice is then given."""
        return self.decision != NO_ADVICE

    def _content(self) -> dict[str, Any]:
        monitor, timeline, latest = self._details.monitor, self._details.timeline, self.log[-1]
        return {
            "name": self._details.name,
            "decision": self.decision,
            "trusted": self.trusted,
            "changes": self.changes,
            "new_changes": [change for change in self.changes if change["time"] in latest["new_alarms"]],
            "policy": self.policy,
            "current_policy": monitor.planner.own,
            "feasible": self.feasible,
            "figures": self.figures,
            "wear": self.wear,
            "tested": self._details.tested,
            "until": latest["until"],
            "model_since": monitor.fleet.written(timeline.events[-1].began),
            "rows": latest["rows"],
            "run": latest["run"],
            "detector": {
                "method": monitor.settings.method,
                "run_length": monitor.settings.run_length,
                "statistic": timeline.statistic,
                "threshold": timeline.threshold,
            },
        }

    def blocks(self) -> Sequence[str | Table]:
        decision, *reasons = verdict(self)
        tables = [table for table in (figure_table(self), change_table(self), factor_table(self)) if table.rows]
        warnings = [] if self.trusted else [f"Warning: {DISTRUST}"]
        return [f"{self._details.name}. {decision}", *warnings, " ".join(reasons), *tables]


def verdict(watch: Watch) -> list[str]:
    """The decision, and then the reasons for it."""
    details = details_of(watch)
    fleet, last = details.monitor.fleet, details.timeline.events[-1]
    breach = ", but see below: it breaks a limit" if watch.decision == KEEP and not watch.feasible else ""
    planner = details.monitor.planner
    lines = [f"Decision: {watch.decision.replace(planner.words(watch.policy), planner.plainly(watch.policy))}{breach}."]
    if not details.tested:
        lines.append(f"The watch has begun. It will test the {fleet.noun} that come after these.")
    elif not watch.changes:
        lines.append(f"There was no alarm in {details.tested:,} {fleet.noun}.")
        lines += ["They have refined the starting model."] if last.estimate.log_factors.any() else []
    else:
        alarm, began = (f"{fleet.axis} {t}".strip() for t in (watch.changes[-1]["time"], fleet.written(last.began)))
        since = "from the start" if last.began <= PAST else f"after {began}"
        moved = _moves(fleet, last.prior, last.estimate)
        found = f"Since then: {in_words(moved)}" if moved else "No wear has clearly sped up or slowed since then"
        lines.append(f"The latest alarm, at {alarm}, points to a change {since}.")
        lines[-1] += f" {found}, judging by {last.basis:,} {fleet.noun}."
    return [*lines, *_consequence(watch)]


def _consequence(watch: Watch) -> list[str]:
    planner, current = details_of(watch).monitor.planner, watch.figures["current"]
    if not watch.trusted:
        return []
    if not planner.own:
        return ["There is no limit to check and no other plan to try: judge by the figures."] if watch.changes else []
    stated, lines = f"The plan in force ({planner.plainly(planner.own)})", []
    if current["broken"]:
        lines.append(f"{stated} breaks a limit: {'; '.join(map(planner.plainly, current['broken']))}.")
        if watch.decision == KEEP:
            lines.append(f"No change in the fleet was found to cause that: choose a plan with {command('plan')}.")
        elif not watch.feasible:
            lines.append("No plan meets the limits; the nearest is shown.")
    elif not planner.same(watch.policy, planner.own):
        lines.append(f"{stated} is within its limits, but the new one does better or has a safer margin.")
    return [" ".join(lines) or f"{stated} stands."]


def figure_table(watch: Watch) -> Table:
    planner = details_of(watch).monitor.planner
    heads = {"before": "at the start", "current": "today", "advised": "today, new plan"}
    shown = list(heads)[: 2 if planner.same(watch.policy, planner.own) else 3]
    columns: dict[str, Mapping[str, float | None]] = {heads[key]: watch.figures[key]["measures"] for key in shown}
    columns |= {"limit": planner.limits} if planner.limits else {}
    rows = [
        [
            planner.plainly(name),
            *(None if (x := each.get(name)) is None else planner.figure(name, x) for each in columns.values()),
        ]
        for name in columns["today"]
    ]
    return Table("", ["", *columns], rows)


def change_table(watch: Watch) -> Table:
    rows = [
        (
            str(change["time"]),
            "the start" if change["began"] is None else str(change["began"]),
            in_words(change["wear"]) or ("impossible readings" if change["impossible"] else "no clear change"),
        )
        for change in watch.changes
    ]
    return Table("Alarms", ["raised", "change after", "as it looked then"], rows[-20:])


def factor_table(watch: Watch) -> Table:
    rows = [
        (name, row["pace"], row["low"], row["high"], f"{row['faster']:.0%} faster, {row['slower']:.0%} slower")
        for name, row in watch.wear.items()
    ]
    title = "Acceleration of wear against the starting model, with 95% intervals"
    return Table(title, ["wear", "factor", "low", "high", "watching for"], rows)


def in_words(moves: Mapping[str, float]) -> str:
    return ", ".join(
        f"{name} wears {abs(factor - 1):.0%} {'faster' if factor > 1 else 'slower'}" for name, factor in moves.items()
    )


def _moves(fleet: WatchedFleet, before: Acceleration, after: Acceleration) -> dict[str, float]:
    factors = np.exp(after.log_factors - before.log_factors).round(4).tolist()
    return {name: factor for name, factor, moved in zip(fleet.wears, factors, after.moved, strict=True) if moved}


def _change(fleet: WatchedFleet, alarm: Event) -> Change:
    moves = _moves(fleet, alarm.prior, alarm.estimate)
    faster = {factor > 1 for factor in moves.values()}
    return {
        "time": fleet.written(alarm.moment),
        "began": fleet.written(alarm.began),
        "asset": alarm.facts.asset,
        "direction": "mixed" if len(faster) > 1 else "faster" if True in faster else "slower" if faster else "unclear",
        "wear": moves,
        "records": alarm.basis,
        "impossible": alarm.facts.impossible,
    }


def _factors(fleet: WatchedFleet, event: Event) -> dict[str, Factor]:
    log_factors, reach = event.estimate.log_factors, _Z * event.estimate.errors
    columns = [*np.exp([log_factors, log_factors - reach, log_factors + reach]), np.expm1(event.shifts[:, 0])]
    table = np.array([*columns, -np.expm1(-event.shifts[:, 1])]).T.round(4).tolist()
    return {
        name: Factor(pace=factor, low=low, high=high, faster=faster, slower=slower)
        for name, (factor, low, high, faster, slower) in zip(fleet.wears, table, strict=True)
    }


def _decision(monitor: Monitor, events: Sequence[Event], policy: Policy, feasible: bool) -> str:
    if not monitor.planner.same(policy, monitor.planner.own):
        return f"change the plan to {monitor.planner.words(policy)}"
    unanswered = False
    for event in events:
        # Stating a new plan answers the alarms before it.
        answers = event.kind == "edit" and monitor.edits[event.edits - 1].policy is not None
        unanswered = event.kind == "alarm" or (unanswered and not answers)
    if not feasible and events[-1].facts.changed:
        return NO_PLAN
    return HOLDS if unanswered else KEEP


def _is_trusted(fleet: WatchedFleet, timeline: Timeline) -> bool:
    """Not if the last two alarms found no change of speed; nor if each of the last three found none, or one that
    began at or just after the alarm before it."""
    alarms, dates = [event for event in timeline.events if event.kind == "alarm"], np.unique(fleet.records)
    if len(alarms) > 1 and not any(each.estimate.moved.any() for each in (*alarms[-2:], timeline.events[-1])):
        return False
    pairs = list(pairwise(alarms))[-3:]
    return len(pairs) < 3 or not all(
        count_between(dates, old.moment, new.began) <= _SOON or not new.estimate.moved.any() for old, new in pairs
    )


def _cautions(monitor: Monitor, timeline: Timeline) -> list[str]:
    fleet, last, notices = monitor.fleet, timeline.events[-1], []
    reach = float(np.expm1(_Z * np.max(last.estimate.errors * last.estimate.moved, initial=0)))
    waiting = (next_review(last) or 0) + last.basis - count_between(fleet.records, last.began, math.inf)
    if last.facts.changed and (reach > _ROUGH or last.basis < 50):
        notices.append(
            f"The new model rests on {last.basis:,} {fleet.noun} and is still rough, and an estimate made at "
            f"an alarm overstates. It and the plan will be reviewed after {waiting:,} more."
        )
    if broken := "; ".join(map(monitor.planner.plainly, last.facts.new["broken"])):
        notices.append(f"The plan to follow does not meet its limits: {broken}.")
    return notices


def _flaws(monitor: Monitor, timeline: Timeline) -> list[str]:
    fleet, notices = monitor.fleet, []
    if timeline.impossible:
        notices.append(
            f"{timeline.impossible:,} reading(s) are impossible under the model, and count as evidence against it. "
            f"Look for wrong rows or repairs that were not recorded: {command('check')} names them."
        )
    if (
        fleet.records.size
        and (expected := len(fleet.records[fleet.records > PAST]) / monitor.settings.run_length) > 0.5
    ):
        notices.append(f"About {expected:,.1f} false alarm(s) are to be expected; {option('run_length')} sets that.")
    return notices


def conclude(details: WatchDetails, notices: Sequence[str]) -> Watch:
    """The answer, still without its log."""
    monitor, timeline = details.monitor, details.timeline
    fleet, planner, last = monitor.fleet, monitor.planner, timeline.events[-1]
    (before,) = planner.performance(np.zeros(len(fleet.wears)), [planner.own])
    policy = last.policy if (trusted := _is_trusted(fleet, timeline)) else planner.own
    current, advised = planner.performance(last.estimate.log_factors, [planner.own, policy])
    return Watch(
        decision=_decision(monitor, timeline.events, policy, not advised.excess) if trusted else NO_ADVICE,
        changes=[_change(fleet, event) for event in timeline.events if event.kind == "alarm"],
        policy=policy,
        wear=_factors(fleet, last),
        figures={"before": before.figures(), "current": current.figures(), "advised": advised.figures()},
        feasible=not advised.excess,
        log=(),
        notices=(
            *(_cautions(monitor, timeline) if trusted else [DISTRUST]),
            *_flaws(monitor, timeline),
            *notices,
            *fleet.notices,
            *planner.notices,
        ),
        _details=details,
    )
