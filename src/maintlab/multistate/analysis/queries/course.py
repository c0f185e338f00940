"""The steps that one part takes: those of its history, then those of the policy."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from maintlab.multistate.analysis.queries.asking import History
from maintlab.multistate.analysis.queries.parts import Part
from maintlab.multistate.exact import limits
from maintlab.multistate.exact.chain import DEPTH, Chain
from maintlab.multistate.exact.engine import MAX_PERIOD
from maintlab.multistate.exact.statespace.graph import Graph
from maintlab.multistate.exact.statespace.situations import STOPPED, Pairs, Step
from maintlab.multistate.exact.statespace.timetable import timetable
from maintlab.multistate.exact.stepping import ANY_AGE
from maintlab.multistate.model import asset as m
from maintlab.multistate.model import calendar
from maintlab.multistate.model.conditions import ALWAYS, Condition, all_of


class Course:
    """`kinds[t - 1]` is the kind of step t. More kinds can be made until `chain` is called."""

    def __init__(self, part: Part, history: History, length: int) -> None:
        # As indicators, the requirements make the timetable tell apart the seasons that only they read.
        read = {
            f"{m.HIDDEN}{index}": m.Indicator(m.Cases(((requirement.condition, m.ZERO), (ALWAYS, m.ZERO))))
            for index, requirement in enumerate(part.requirements)
        }
        self.model, self.history, self._conditioned = replace(part.model, indicators=read), history, bool(read)
        table = timetable(self.model, [self.model.calendar], length)
        self._steps = {step: index for index, step in enumerate(table.steps)}
        self._start = replace(history.start, known=_merged(table.start.known, history.start.known))
        self.kinds = table.kinds[0].astype(np.int64)
        orders = self._waiting_orders(table.steps)
        for index, given in enumerate(history.steps):
            usual = table.steps[self.kinds[index]]
            readings = tuple(pair for pair in given.readings or () if pair[0] in self.model.signals)
            self.kinds[index] = self._kind(
                Step(
                    _merged(usual.known, given.known),
                    _merged(usual.known_next, given.known_next),
                    readings if index < history.last_read else None,
                    # The policy takes over with what is read now.
                    None if index == history.now - 1 else (*(given.actions or ()), *orders.get(index, ())),
                    enters=tuple(states for states in given.enters if states[0][0] in self.model.components),
                    exact=given.exact,
                )
            )

    def _waiting_orders(self, usual: Sequence[Step]) -> dict[int, list[str]]:
        """The delayed actions that past readings or dates ordered, that are not yet due and that were not done."""
        orders: dict[int, list[str]] = {}
        model, steps = self.model, self.history.steps
        for rule in model.rules:
            action, delay = rule.action.removeprefix(f"{m.HIDDEN}order "), _delay(model, rule.action)
            for index in range(len(steps) - 2, max(len(steps) - 2 - delay, -1), -1):
                if action in (steps[index].actions or ()):
                    break
                known = dict.fromkeys(model.inspections, m.SKIPPED) | dict(steps[index].readings or ())
                known |= dict(usual[self.kinds[index]].known)
                if rule.when.given(known | _fused(model, known)) == ALWAYS:
                    orders.setdefault(index, []).append(rule.action)
        return orders

    def _kind(self, step: Step) -> int:
        return self._steps.setdefault(step, len(self._steps))

    def requiring(self, kinds: np.ndarray, condition: Condition) -> np.ndarray:
        """The same steps, letting through only the mass for which the condition holds."""
        steps, (distinct, which) = list(self._steps), np.unique(kinds, return_inverse=True)
        made = [self._kind(replace(steps[kind], require=all_of(steps[kind].require, condition))) for kind in distinct]
        return np.array(made, dtype=np.int64)[which]

    def chain(self, steps: int | None, outputs: Sequence[str] = (), ages: int = ANY_AGE) -> Chain:
        """Its outputs are MASS, STOPPED and then these."""
        graph = Graph(self.model, [self._start], list(self._steps), [STOPPED, *outputs], weighed=self.history.weighed)
        if not (self.history.now or self._conditioned):
            return Chain(graph, steps, DEPTH, ages)
        # What is given may be that a stay has far outlasted its law.
        return Chain(graph, steps, 700.0 if steps and len(self.model.components) == 1 else 100.0, ages)


def _delay(model: m.Model, action: str) -> int:
    """The steps until a hidden order is carried out, read from the timer that it starts; 0 for any other action."""
    if not action.startswith(m.HIDDEN):
        return 0
    (timer,) = model.actions[action].sets
    stays = [wear.exits[0].stay.results()[0] for wear in model.components[timer].wear.values()]
    return round(sum(model.values[stay.slots[0]] for stay in stays))


def _fused(model: m.Model, known: dict[str, str]) -> dict[str, str]:
    """The derived variables that follow for certain from what is known."""
    found = dict(known)
    for name, signal in model.signals.items():
        for condition, outcome in signal.outcome.branches if name not in found else ():
            if (left := condition.given(found)) == ALWAYS and len(outcome.support) == 1:
                found[name] = outcome.support[0]
            if left == ALWAYS or left.names():
                break
    return found


def _merged(usual: Pairs, given: Pairs) -> Pairs:
    return tuple((dict(usual) | dict(given)).items())


def repetition(parts: Sequence[Part], now: int) -> tuple[int, list[int]]:
    """A step after which all these parts' steps repeat, and the period of each."""
    leads, periods = zip(*(calendar.repetition(part.model.calendar.values()) for part in parts), strict=True)
    lead = max(now, *leads)
    limits.check_size(lead + max(periods), MAX_PERIOD, "steps before the schedules repeat", parts[0].model.file)
    return lead, list(periods)


def run(chain: Chain, kinds: np.ndarray, mass: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The outputs of each step given those before, and the distribution after the last. By default from step 1."""
    program = chain.program(kinds, 0 if mass is None else ANY_AGE)
    mass = chain.weighted.starts[0, : chain.size] if mass is None else mass
    if not len(kinds):
        return np.zeros((len(chain.graph.outputs), 0)), mass
    limits.check_size(chain.step_work * len(kinds), limits.MAX_WORK, "multiplications", chain.model.file)
    vectors = chain.vectors(2, np.append(mass, [0.0, 1.0]))
    outputs = chain.run(vectors, program, normalise=True)
    after = chain.mass_after(vectors, program[-1])
    return outputs, after / (after.sum() or 1.0)
