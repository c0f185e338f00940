"""A study's own schedules and rules as a risk-based policy, so that the search need never hand over a worse one."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from maintlab.multistate.model import asset as m
from maintlab.multistate.model import calendar
from maintlab.multistate.model.conditions import ALWAYS, NEVER
from maintlab.multistate.policy.risk_based.policy import Node, Response, RiskBasedPolicy
from maintlab.multistate.study.sections import RiskBasedSection

_MOST_RESPONSES = 200_000


class _UnseenError(Exception):
    """A rule reads what no report shows."""


def keeps_gaps(model: m.Model, section: RiskBasedSection) -> bool:
    """Whether the schedules respect each `longest_gap`."""
    for name, gap in section.longest_gap.items():
        if (schedule := model.signals[name].schedule) is not None:
            # A schedule that restarts may put its inspection off for nearly another period.
            plain = m.Schedule(schedule.every * (2 if schedule.restart_on else 1), schedule.first)
            due = np.flatnonzero(calendar.codes(plain, model.horizon))
            if np.diff([-1, *due, model.horizon]).max() > gap:
                return False
    return True


def periodic_policy(model: m.Model, section: RiskBasedSection, *, for_ever: bool) -> RiskBasedPolicy | None:
    """None if a rule reads something that the policy cannot see, or the schedules take too long to repeat."""
    try:
        nodes = _Unrolled(model, section, for_ever=for_ever).nodes()
    except _UnseenError:
        return None
    return (
        RiskBasedPolicy(model.name, model.clock.text(1), section.inspections, section.actions, nodes) if nodes else None
    )


class _Unrolled:
    """A node is a place in the calendar, the count of each schedule that restarts, and the wait of each action that
    restarts one."""

    def __init__(self, model: m.Model, section: RiskBasedSection, *, for_ever: bool) -> None:
        self.model, self.section = model, section
        own = [model.signals[name].schedule for name in section.inspections]
        own += [rule.schedule for rule in model.rules if rule.action in section.actions]
        restarting = {name for schedule in own if schedule for name in schedule.restart_on}
        replacing = {name for name, action in model.actions.items() if not restarting.isdisjoint(action.replaces)}
        self.followed = sorted(restarting | replacing)
        self.rules = [rule for rule in model.rules if rule.action in (*section.actions, *self.followed)]
        schedules = list(dict.fromkeys(filter(None, [*own, *(rule.schedule for rule in self.rules)])))
        self.timers = [schedule for schedule in schedules if schedule.restart_on]
        self.read = model.sources(frozenset().union(*(rule.when.names() for rule in self.rules)))
        timings = {each: each for each in schedules if not each.restart_on}
        cycles = {name: cycle for name, cycle in model.calendar.items() if name in self.read}
        coming = [each for each in timings if for_ever or calendar.codes(each, model.horizon).any()]
        self.lead, period = calendar.repetition([*coming, *cycles.values()])
        if not for_ever and self.lead + period > model.horizon:
            self.lead, period = 0, model.horizon
        self.length = min(self.lead + period, _MOST_RESPONSES + 1)
        self.due = {each: calendar.codes(each, self.length) for each in timings}
        self.cycles = {
            name: np.array(calendar.labels_of(c))[calendar.codes(c, self.length)] for name, c in cycles.items()
        }

    def nodes(self) -> tuple[Node, ...]:
        start: tuple[Any, ...] = (0, (1,) * len(self.timers), (0,) * len(self.followed))
        waiting, index_of, nodes, size = [start], {start: 0}, [], 0
        for phase, counts, waits in waiting:
            due = {each: bool(codes[phase]) for each, codes in self.due.items()} | {None: True}
            due |= {each: count == int(each.every) for each, count in zip(self.timers, counts, strict=True)}
            made = tuple(name for name in self.section.inspections if due[self.model.signals[name].schedule])
            asked = [
                n for n in self.model.inspections if n in self.read and (n in made or n not in self.section.inspections)
            ]
            on = []
            for labels in itertools.product(*(self.model.labels[name] for name in asked)):
                reports = dict(zip(asked, labels, strict=True))
                ordered = self._ordered(reports | {name: str(each[phase]) for name, each in self.cycles.items()}, due)
                state = (phase + 1 if phase + 1 < self.length else self.lead, *self._counted(counts, waits, ordered))
                if index_of.setdefault(state, len(waiting)) == len(waiting):
                    waiting.append(state)
                on.append(
                    Response(reports, tuple(name for name in self.section.actions if name in ordered), index_of[state])
                )
            last, size = Response({}, on[-1].do, on[-1].next), size + len(on)
            nodes.append(Node(made, (*(each for each in on if (each.do, each.next) != (last.do, last.next)), last)))
            if size > _MOST_RESPONSES:
                return ()
        return tuple(nodes)

    def _ordered(self, seen: Mapping[str, str], due: Mapping[m.Schedule | None, bool]) -> set[str]:
        known, ordered = dict.fromkeys(self.model.inspections, m.SKIPPED) | dict(seen), set()
        for rule in self.rules:
            if due[rule.schedule]:
                for name in rule.when.names() & self.model.signals.keys() - known.keys():
                    if self.model.sources(frozenset([name])) <= known.keys():
                        known[name] = _derived(self.model, name, known)
                if (left := rule.when.given(known)) not in (ALWAYS, NEVER):
                    raise _UnseenError
                ordered |= {rule.action} if left == ALWAYS else set()
        return ordered

    def _counted(
        self, counts: tuple[int, ...], waits: tuple[int, ...], ordered: set[str]
    ) -> tuple[tuple[int, ...], ...]:
        """The counts and waits at the next step. A wait of 1 means that the work is done now."""
        actions, pairs = self.model.actions, list(zip(self.followed, waits, strict=True))
        ready = {name for name, wait in pairs if wait == 1 or (name in ordered and not actions[name].delay)}
        done = ready - {other for name in ready for other in actions[name].replaces}
        timers = zip(self.timers, counts, strict=True)
        return (
            tuple(count % int(each.every) + 1 if done.isdisjoint(each.restart_on) else 1 for each, count in timers),
            tuple(wait - 1 if wait else actions[name].delay * (name in ordered) for name, wait in pairs),
        )


def _derived(model: m.Model, name: str, known: Mapping[str, str]) -> str:
    """A derived variable that follows for certain from what is known."""
    inputs = {other: known.get(other) or _derived(model, other, known) for other in model.signals[name].inputs()}
    return model.signals[name].outcome.pick(inputs).support[0]
