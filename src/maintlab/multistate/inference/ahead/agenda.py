"""What falls due for each asset from today on, as kinds of step.

A schedule is counted from when the asset last had that inspection or action, and one that is overdue falls at the next
step. At today's step, the rules act on each asset's latest readings, unless work has been recorded since.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from maintlab.multistate.exact.statespace.ageing import Stage
from maintlab.multistate.exact.statespace.situations import Pairs, Step, read_during_step, read_on_arrival
from maintlab.multistate.inference.ahead.cells import Cell
from maintlab.multistate.inference.beliefs import Beliefs
from maintlab.multistate.inference.evidence import Columns, Row, distinct_rows, with_unrecorded
from maintlab.multistate.model import asset as m
from maintlab.multistate.model import calendar
from maintlab.multistate.model.conditions import Condition
from maintlab.multistate.model.lowering import timer_after


@dataclass(frozen=True, eq=False)
class Agenda:
    """Asset i takes a step of the kind first[i] today, and then later[phase[i]]. Its timers are at timers[timer[i]].
    `opening` is the calendar of one of the assets today."""

    steps: Sequence[Step]
    first: np.ndarray
    phase: np.ndarray
    later: np.ndarray
    timer: np.ndarray
    timers: Sequence[Cell]
    opening: Pairs


def agenda_of(beliefs: Beliefs, model: m.Model, policy: m.Model | None, unrecorded: bool, ahead: int) -> Agenda:
    """For the lowered `model`, whose rules run if it was made from a `policy`."""
    now, elapsed = beliefs.now, dict(_elapsed(beliefs, model, policy)) if policy else {}
    shifts = {name: _shift(timing, now, elapsed.get(name)) for name, timing in model.calendar.items()}
    phases, phase = distinct_assets(list(shifts.values()), len(now))
    early, late = read_during_step(model, beliefs.histories.contexts), read_on_arrival(model)
    today: Columns = {}
    later: Columns = {}
    for name, shift in zip(shifts, phases.T, strict=True):
        codes = _codes(model.calendar[name], shift, ahead + 2)
        for role, at, names in (("known", 0, early), ("known_next", 1, late)):
            if name in names:
                today[role, name], later[role, name] = codes[phase, at], codes[:, 1 + at : 1 + at + ahead].ravel()
    today |= _on_record(beliefs, model, early - late, with_readings=policy is not None)

    def step(row: Row) -> Step:
        known, following = (tuple((n, model.labels[n][c]) for n, c in row[r].items()) for r in ("known", "known_next"))
        done = tuple(row["actions"])
        if policy is not None and not done:
            return Step(known, following, past=tuple(name for name, _ in known if name in model.inspections))
        return Step(known, following, (), with_unrecorded(model, done) if unrecorded else done, past=done)

    (firsts, first), (others, kinds) = distinct_rows(today, len(now)), distinct_rows(later, max(len(phases) * ahead, 1))
    kinds = kinds[: len(phases) * ahead].reshape(len(phases), ahead) + len(firsts)
    timed = {name: steps for name, steps in elapsed.items() if name in model.components}
    settings, timer = distinct_assets(list(timed.values()), len(now))
    timers = [_timers(model, dict(zip(timed, row, strict=True))) for row in settings.tolist()]
    opening = tuple((name, model.labels[name][0]) for name in model.calendar if name in late)
    return Agenda(list(map(step, [*firsts, *others])), first, phase, kinds, timer, timers, opening)


def distinct_assets(columns: Sequence[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of these columns, and the index of each row among them."""
    if not columns:
        return np.zeros((1, 0), dtype=np.int64), np.zeros(count, dtype=np.int64)
    rows, inverse = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    return rows, inverse.ravel()


def _last(count: int, assets: np.ndarray, steps: np.ndarray) -> np.ndarray:
    found = np.zeros(count, dtype=np.int64)
    np.maximum.at(found, assets, steps)
    return found


def _last_done(beliefs: Beliefs, names: Sequence[str]) -> np.ndarray:
    """The step at which each asset last had one of these actions or inspections; 0 for never."""
    histories, count = beliefs.histories, len(beliefs.now)
    work = histories.work[np.isin(histories.work[:, 2], [i for i, a in enumerate(beliefs.model.actions) if a in names])]
    read = np.any([np.zeros(len(histories.step)), *(c >= 0 for n, c in histories.readings.items() if n in names)], 0)
    return np.maximum(_last(count, work[:, 0], work[:, 1]), _last(count, histories.asset[read], histories.step[read]))


def _elapsed(beliefs: Beliefs, model: m.Model, policy: m.Model) -> Iterator[tuple[str, np.ndarray]]:
    """For the hidden variable of each schedule, the steps since it was last met. For a plain one that is -1 if it
    never was; one that restarts then counts from when the asset was new."""
    users: list[tuple[list[str], m.Signal | m.Rule, Condition]]
    users = [([name], signal, model.signals[name].when) for name, signal in policy.signals.items()]
    for rule, lowered in zip(policy.rules, model.rules, strict=False):
        alike = [rule.action, *(name for name, action in policy.actions.items() if rule.action in action.replaces)]
        users.append((alike, rule, lowered.when))
    for names, given, when in reversed(users):
        if (schedule := given.schedule) is None:
            continue
        last = _last_done(beliefs, [*names, *schedule.restart_on])
        steps = np.where(last > 0, beliefs.now - last, beliefs.age + 1 if schedule.restart_on else -1)
        if schedule.restart_on:
            is_unseen = names[0] in policy.signals and names[0] not in beliefs.histories.readings
            steps = (steps - 1) % int(schedule.every) + 1 if is_unseen else np.minimum(steps, int(schedule.every))
        yield from ((name, steps) for name in when.names() - given.when.names())


def _shift(timing: calendar.Timing, now: np.ndarray, elapsed: np.ndarray | None) -> np.ndarray:
    """Each asset's step in the timing's own calendar; or, as a negative number, the steps until it is next due."""
    lead, period = calendar.repetition([timing])
    own = np.where(now > lead, (now - lead - 1) % min(period, 1 << 40) + lead + 1, now)
    if elapsed is None or not isinstance(timing, m.Schedule):
        return own
    return np.where(elapsed < 0, own, -np.maximum(round(timing.every) - elapsed, 1))


def _codes(timing: calendar.Timing, shifts: np.ndarray, length: int) -> np.ndarray:
    """The timing's label from today on, for each of these shifts."""
    own = calendar.codes(timing, max(int(shifts.max()), 1) + length)
    found = own[np.maximum(shifts, 1)[:, None] - 1 + np.arange(length)].astype(np.int16)
    for shift in np.unique(shifts[shifts < 0]).tolist():
        assert isinstance(timing, m.Schedule)
        found[shifts == shift] = calendar.codes(replace(timing, first=Fraction(1 - shift)), length)
    return found


def _on_record(beliefs: Beliefs, model: m.Model, contexts: set[str], *, with_readings: bool) -> Columns:
    """Today's recorded work and contexts, and the latest readings that no work has followed."""
    histories, now, columns = beliefs.histories, beliefs.now, {}
    last, work = histories.last_visit, histories.work[histories.work[:, 1] == now[histories.work[:, 0]]]
    for index, name in enumerate(beliefs.model.actions):
        if name in model.actions and model.actions[name].sets:
            columns["actions", name] = np.isin(np.arange(len(now)), work[work[:, 2] == index, 0]) - 1
    for name, codes in histories.contexts.items():
        if name in contexts and name in model.contexts and model.contexts[name].each_step:
            columns["known", name] = np.where(histories.step[last] == now, codes[last], -1)
    worked = _last(len(now), histories.work[:, 0], histories.work[:, 1])
    for name, codes in histories.readings.items() if with_readings else ():
        visit = _last(len(now), histories.asset[codes >= 0], np.flatnonzero(codes >= 0) + 1) - 1
        is_current = (visit >= 0) & (histories.step[visit] > worked)
        if name in model.inspections and model.labels[name] == beliefs.model.labels[name]:
            # One that the policy makes at every step is made anew, unless it is today's.
            every_step = not any(each.startswith(m.HIDDEN) for each in model.signals[name].when.names())
            is_current &= (histories.step[visit] == now) | (not every_step)
            columns["known", name] = np.where(is_current & (codes[visit] < len(model.labels[name])), codes[visit], -1)
    return columns


def _timers(model: m.Model, elapsed: Mapping[str, int]) -> Cell:
    states = {name: timer_after(model, name, steps) for name, steps in elapsed.items()}
    stages = tuple(Stage(name, state) for name, (state, _) in states.items())
    return Cell((), stages, tuple(age for _, age in states.values()), ((0,),) * len(stages))
