"""What the policy asks next for each asset, and at which step.

An action that the rules call for on the latest readings, and that has not been recorded since, comes first. Otherwise
the next step is the earliest scheduled inspection or action, each counted from when it was last done.
"""

import math
from collections.abc import Mapping

import numpy as np

from maintlab.multistate.exact.statespace.situations import Situations
from maintlab.multistate.forecasting.today import last_reading
from maintlab.multistate.model import calendar
from maintlab.multistate.model.asset import SKIPPED, Model, Schedule
from maintlab.multistate.model.clock import nearest
from maintlab.multistate.model.conditions import Condition
from maintlab.multistate.records.histories import Histories

NOTHING_PLANNED = "none planned"


def next_steps(
    model: Model, histories: Histories, now: np.ndarray, likeliest: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The name of each asset's next step, and the step at which it falls or fell due (inf if there is none)."""
    count, actions = len(now), list(model.actions)

    def last(assets: np.ndarray, steps: np.ndarray) -> np.ndarray:
        found = np.zeros(count, dtype=np.int64)
        np.maximum.at(found, assets, steps)
        return found

    def last_done(names: list[str]) -> np.ndarray:
        work = histories.work[np.isin(histories.work[:, 2], [actions.index(name) for name in names])]
        return last(work[:, 0], work[:, 1])

    worked, looked, labels = last_done(actions), {}, dict(likeliest)
    for name, codes in (*histories.readings.items(), *histories.contexts.items()):
        visit = last_reading(histories, codes)
        looked[name] = np.where(visit < 0, 0, histories.step[visit])
        current = (visit >= 0) & ((looked[name] > worked) | (name in histories.contexts))
        # Of a reading that is one of several labels, the last, which is the worst, decides.
        worst = np.array([max(each) for each in histories.one_of.get(name, ())] or range(len(model.labels[name])))
        labels[name] = np.where(current, worst[codes[visit]], -1)
    for name, cycle in model.calendar.items():
        labels[name] = calendar.codes(cycle, int(now.max()))[now - 1]
    holds = _MostLikely(model, labels)

    options: list[tuple[str, np.ndarray]] = []
    # An action that replaces others wins a tie with them.
    for rule in sorted(model.rules, key=lambda rule: -len(model.actions[rule.action].replaces)):
        if rule.schedule is None:
            read = [looked[name] for name in model.ancestors(rule.when.names()) if name in histories.readings]
            due = np.max(read, axis=0) if read else now
        else:
            alike = [rule.action, *(name for name in actions if rule.action in model.actions[name].replaces)]
            due = _due(rule.schedule, last_done(alike), last_done(list(rule.schedule.restart_on)))
        options.append((rule.action, np.where(holds(rule.when), due + model.actions[rule.action].delay, math.inf)))
    work_due = np.min([due for _, due in options], axis=0, initial=math.inf) if options else np.full(count, math.inf)
    for name, inspection in model.inspections.items():
        if inspection.schedule is not None:
            restarted = last_done(list(inspection.schedule.restart_on))
            # Of an inspection that the records do not hold, only the calendar is known.
            before = looked.get(name, _last_on_calendar(inspection.schedule, now))
            due = np.where(holds(inspection.when), _due(inspection.schedule, before, restarted), math.inf)
            options.append((name, np.where(work_due <= now, math.inf, due)))
    names, dues = zip((NOTHING_PLANNED, np.full(count, math.inf)), *options, strict=True)
    first = np.argmin(dues, axis=0)
    return np.array(names, dtype=object)[first], np.array(dues)[first, np.arange(count)]


def _due(schedule: Schedule, done: np.ndarray, restarted: np.ndarray) -> np.ndarray:
    """The step at which something last done at step `done` (0 for never) falls due."""
    every, since = max(nearest(schedule.every), 1), np.maximum(done, restarted)
    return np.where(since > 0, since + every, every if schedule.first is None else max(nearest(schedule.first), 1))


def _last_on_calendar(schedule: Schedule, now: np.ndarray) -> np.ndarray:
    due = np.append(0, np.flatnonzero(calendar.codes(schedule, int(now.max()))) + 1)
    return due[np.searchsorted(due, now) - 1]


class _MostLikely:
    """Says for each asset whether a condition more likely holds than not, given its readings and likeliest states."""

    def __init__(self, model: Model, labels: Mapping[str, np.ndarray]) -> None:
        self.model, self.labels = model, labels

    def __call__(self, condition: Condition) -> np.ndarray:
        model, needed = self.model, set(condition.names())
        for name, signal in reversed(list(model.signals.items())):
            needed |= signal.inputs() if name in needed and name not in self.labels else set()
        for name, context in reversed(list(model.contexts.items())):
            needed |= context.values.names() if name in needed else set()
        names = [name for name in self.labels if name in needed]
        columns = [self.labels[name] for name in names] or [np.zeros_like(next(iter(self.labels.values())))]
        rows, inverse = np.unique(np.array(columns).T, axis=0, return_inverse=True)
        chances = np.array([self._chance(condition, needed, dict(zip(names, row, strict=False))) for row in rows])
        return chances[inverse] > 0.5

    def _chance(self, condition: Condition, needed: set[str], codes: Mapping[str, int]) -> float:
        model = self.model
        known = {name: model.labels[name][code] for name, code in codes.items() if code >= 0}
        contexts = [name for name in model.contexts if name in needed]
        drawn = Situations(model, model.values).draw_contexts(contexts, {}, known)
        for name, signal in model.signals.items():
            if name in needed and name not in known:
                # An unrecorded inspection that runs at every step reports as the states suggest; others were not made.
                made = name not in codes and signal.schedule is None
                drawn = [
                    ({**situation, name: label}, weight * chance)
                    for situation, weight in drawn
                    for label, chance in (
                        signal.outcome.pick(situation).chances(model.values)
                        if made and signal.when.holds(situation)
                        else [(SKIPPED, 1.0)]
                    )
                ]
        return sum(weight for situation, weight in drawn if condition.holds(situation))
