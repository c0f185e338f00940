"""The modes that an asset can reach, and how each kind of step moves mass between them.

A move from mode m to mode m' multiplies the mass at ages (a₁, a₂, ...) by  weight · v₁(a₁) · v₂(a₂) ...,  where each vᵢ
is a component's chance of staying or of leaving, or 1. The choice of vectors is the move's *branch*. Its *carry* says
which ages go on; the others restart at 0. Nothing here depends on how many ages there are.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from maintlab.multistate.exact import limits
from maintlab.multistate.exact.statespace import ageing, situations
from maintlab.multistate.exact.statespace.ageing import Hazard, Stage
from maintlab.multistate.exact.statespace.situations import MASS, STOPPED, Effects, Situations, Start, Stays, Step
from maintlab.multistate.exact.statespace.tape import Tape
from maintlab.multistate.model.asset import AGE, CAME_FROM, Model, Slot, Stay, Stress, is_zero
from maintlab.multistate.model.calendar import NOT_DUE
from maintlab.multistate.model.conditions import Situation
from maintlab.multistate.model.series import COST_NEXT

NO_VECTOR = -1
RESTART, HOLD, ADVANCE = 0, 1, 2
Branch = tuple[int, ...]
Carry = tuple[int, ...]


class Mode(NamedTuple):
    """The labels of the stored contexts, and each component's index in `Graph.stages`."""

    contexts: tuple[str, ...]
    stages: tuple[int, ...]


class _Option(NamedTuple):
    """One way in which a component can go. `state` is None if it stays."""

    vector: int
    carry: int
    state: str | None
    weight: Any


@dataclass
class Transitions:
    """One kind of step: weights by (mode, branch, carry, next mode), and by (mode, branch, output)."""

    moves: dict[tuple[int, Branch, Carry, int], Any] = field(default_factory=lambda: defaultdict(float))
    payoffs: dict[tuple[int, Branch, int], Any] = field(default_factory=lambda: defaultdict(float))


class Graph:
    """`outputs` names the raw series wanted; MASS is always the first. Slots in `free` are kept as terms of `tape`,
    whose inputs are those slots and, for a stage without age, (hazard, row). `symbol` can stand in for the tape.
    With `scaled`, even a stage without age has vectors, so that each asset's own hazard ratio can act on them."""

    def __init__(
        self,
        model: Model,
        starts: Sequence[Start],
        steps: Sequence[Step],
        outputs: Sequence[str] = (),
        free: Collection[Slot] = (),
        weighed: Collection[str] = (),
        symbol: Callable[[Any], Any] | None = None,
        scaled: bool = False,
    ) -> None:
        self.scaled = scaled
        self.model, self.steps, self.free, self.tape = model, tuple(steps), frozenset(free), Tape()
        self.outputs = {name: index for index, name in enumerate(dict.fromkeys([MASS, *outputs]))}
        self.modes: list[Mode] = []
        self.stages: list[Stage] = []
        self.ageless: list[bool] = []
        # The first vector of each hazard, which is `keep`; the exits follow.
        self.vectors: dict[Hazard, int] = {}
        self._symbol = symbol or self.tape.input
        self._values = [self._symbol(slot) if slot in self.free else value for slot, value in enumerate(model.values)]
        self._situations = Situations(model, self._values, weighed)
        self._mode_index: dict[Mode, int] = {}
        self._stage_index: dict[Stage, int] = {}
        self._known_ways: dict[tuple[int, Stress], list[tuple[int, Any]]] = {}
        self._known_moves: dict[Any, Any] = {}
        self._known_stages: dict[Any, int] = {}
        self._plain: Branch = (NO_VECTOR,) * len(model.components)

        # A context drawn at each step is stored in the mode only if both halves of a step read it.
        late = situations.read_on_arrival(model)
        early = situations.read_during_step(model, set(weighed).union(*(step.require.names() for step in steps)))
        each_step = [name for name, context in model.contexts.items() if context.each_step]
        self.stored = [name for name in model.contexts if name not in each_step or name in late & early]
        self._late = [name for name in each_step if name in late]
        self._early = [name for name in each_step if name in early - late]

        limits.check_size(most_modes(model), limits.MAX_MODES, "joint states", model.file)
        self.starts = [self._start(start) for start in starts]
        self.transitions = [Transitions() for _ in steps]
        for mode, _ in enumerate(self.modes):  # grows as modes are found
            for step, transitions in zip(steps, self.transitions, strict=True):
                self._expand(mode, step, transitions)

    def situation(self, mode: int) -> dict[str, str]:
        """The stored contexts and the components' states in a mode."""
        contexts, stages = self.modes[mode]
        states = {self.stages[stage].component: self.stages[stage].state for stage in stages}
        return dict(zip(self.stored, contexts, strict=True)) | states

    def _mode(self, situation: Situation, stages: tuple[int, ...]) -> int:
        mode = Mode(tuple(situation[name] for name in self.stored), stages)
        if mode not in self._mode_index:
            self._mode_index[mode] = len(self.modes)
            self.modes.append(mode)
        return self._mode_index[mode]

    def _stage(self, name: str, situation: Situation, came_from: str, met: bool = False) -> int:
        """The stage of a fresh stay."""
        wear = self.model.components[name].wear.get(situation[name])
        stays = []
        for way in wear.exits if wear else ():
            stays.append(way.stay.pick(self.model.with_derived(way.stay.names(), {**situation, CAME_FROM: came_from})))
        return self._index(name, situation[name], stays, met)

    def _given(self, given: Stays) -> int:
        wear = self.model.components[given.component].wear.get(given.state)
        stays = [way.stay.results()[law] for way, law in zip(wear.exits if wear else (), given.laws, strict=True)]
        return self._index(given.component, given.state, stays, given.met)

    def _index(self, name: str, state: str, stays: Sequence[Stay], met: bool) -> int:
        key = (name, state, met, *map(id, stays))
        if key not in self._known_stages:
            ageless = ageing.is_ageless(self.model, stays, self.free)
            stage = Stage(name, state, tuple(stays), met and not ageless)
            if stage not in self._stage_index:
                self._stage_index[stage] = len(self.stages)
                self.stages.append(stage)
                self.ageless.append(ageless)
            self._known_stages[key] = self._stage_index[stage]
        return self._known_stages[key]

    def _start(self, start: Start) -> dict[int, Any]:
        weights: dict[int, Any] = defaultdict(float)
        names = [name for name in self.model.contexts if name in self.stored or name in self._late]
        components, given = self.model.components, {stays.component: stays for stays in start.stays}
        for contexts, weight in self._situations.draw_contexts(names, {}, dict(start.known)):
            each = [
                [(given[name].state, 1.0)] if name in given else component.initial.pick(contexts).chances(self._values)
                for name, component in components.items()
            ]
            self._situations.count(math.prod(map(len, each)))
            for choice in itertools.product(*each):
                situation = contexts | {name: state for name, (state, _) in zip(components, choice, strict=True)}
                stages = tuple(
                    self._given(given[name])
                    if name in given
                    else self._stage(name, situation, "", start.met and name != AGE)
                    for name in components
                )
                weights[self._mode(situation, stages)] += math.prod((chance for _, chance in choice), start=weight)
        return weights

    def _expand(self, mode: int, step: Step, into: Transitions) -> None:
        effects, known = self._first_half(mode, step, into), dict(step.known)
        carries = tuple(self._carry(stage, known) for stage in self.modes[mode].stages)
        for effect, weight in effects.items():
            key = (mode, effect, carries, step.known_next, step.enters)
            if key not in self._known_moves:
                self._known_moves[key] = self._moves(mode, effect, carries, step)
            moves, entries = self._known_moves[key]
            self._situations.count(len(moves))
            for move, chance in moves.items():
                into.moves[move] += weight * chance
            for payoff, value in entries.items():
                into.payoffs[payoff] += weight * value

    def _first_half(self, mode: int, step: Step, into: Transitions) -> dict[Effects, Any]:
        """Add what the step counts and pays, and give the chance of each effect that it has on the components."""
        lister, here, known = self._situations, self.situation(mode), dict(step.known)
        payoffs: dict[str, Any] = defaultdict(float)
        effects: dict[Effects, Any] = defaultdict(float)
        mass: Any = 0.0
        contexts = lister.draw_contexts(self._early, here, known)
        for situation, weight in lister.draw_signals(contexts, step.readings, step.exact):
            if not step.require.holds(situation):
                payoffs[STOPPED] += weight
                continue
            mass += weight
            done = lister.done(situation, step)
            for name, value in lister.payoffs(situation, done, step) if len(self.outputs) > 1 else ():
                if name in self.outputs:
                    payoffs[name] += weight * value
            for effect, chance in lister.effects(situation, done):
                effects[effect] += weight * chance
        payoffs |= {f"state.{name}.{here[name]}": mass for name in self.model.components}
        payoffs[MASS] = 0.0 if step.enters else mass
        for name, value in payoffs.items():
            if name in self.outputs and not is_zero(value):
                into.payoffs[mode, self._plain, self.outputs[name]] += value
        return effects

    def _carry(self, index: int, known: Situation) -> int:
        """What becomes of a component's age if it stays."""
        if self.ageless[index]:
            return RESTART
        stage = self.stages[index]
        tick = self.model.components[stage.component].wear[stage.state].tick
        return HOLD if tick and known[tick] == NOT_DUE else ADVANCE

    def _moves(self, mode: int, effects: Effects, carries: Carry, step: Step) -> tuple[dict[Any, Any], dict[Any, Any]]:
        """The second half of a step: the next contexts are drawn, then each component moves."""
        moves: dict[Any, Any] = defaultdict(float)
        entries: dict[Any, Any] = defaultdict(float)
        here, stages, names = self.situation(mode), self.modes[mode].stages, list(self.model.components)
        # A lasting context is known anew only if it holds until its next record, and this is that record.
        lasting = {
            name: dict(step.known_next).get(name, label) for name, label in here.items() if name not in self._late
        }
        for ahead, weight in self._situations.draw_contexts(self._late, lasting, dict(step.known_next)):
            each = [list(self._options(*part, ahead)) for part in zip(stages, effects, carries, strict=True)]
            for at, options in enumerate(each if len(self.outputs) > 1 else ()):
                for option in options:
                    branch = (*self._plain[:at], option.vector, *self._plain[at + 1 :])
                    for output, value in self._entry_payoffs(names[at], here[names[at]], option.state):
                        entries[mode, branch, output] += weight * option.weight * value
            self._situations.count(math.prod(map(len, each)))
            for choice in itertools.product(*each):
                after = ahead | {name: o.state for name, o in zip(names, choice, strict=True) if o.state is not None}
                if not all(any(after[name] == state != here[name] for name, state in one) for one in step.enters):
                    continue
                following = tuple(
                    stage if option.state is None else self._stage(name, after, here[name])
                    for name, stage, option in zip(names, stages, choice, strict=True)
                )
                branch, carry = tuple(option.vector for option in choice), tuple(option.carry for option in choice)
                chance = math.prod((option.weight for option in choice), start=weight)
                moves[mode, branch, carry, self._mode(after, following)] += chance
                if step.enters:
                    entries[mode, branch, self.outputs[MASS]] += chance
        return moves, entries

    def _options(self, index: int, effect: str | Stress | None, carry: int, ahead: Situation) -> Iterator[_Option]:
        if effect is None or isinstance(effect, str):
            yield _Option(NO_VECTOR, RESTART, effect, 1.0)
            return
        stage = self.stages[index]
        (vector, weight), *ways_out = self._ways(index, effect)
        if not is_zero(weight):
            yield _Option(vector, carry, None, weight)
        exits = self.model.components[stage.component].wear[stage.state].exits
        for way, (vector, weight) in zip(exits, ways_out, strict=True):
            if not is_zero(weight):
                outcome = way.to.pick(self.model.with_derived(way.to.names(), ahead))
                for state, chance in outcome.chances(self._values):
                    yield _Option(vector, RESTART, state, weight * chance)

    def _ways(self, index: int, stress: Stress) -> list[tuple[int, Any]]:
        """The vector and the weight of staying, then of each exit. Without age, the chance is all in the weight."""
        if (index, stress) not in self._known_ways:
            hazard = Hazard(self.stages[index], stress)
            rows = range(1 + len(hazard.stage.stays))
            ways: list[tuple[int, Any]]
            if self.scaled or not self.ageless[index]:
                first = self.vectors[hazard] = sum(1 + len(other.stage.stays) for other in self.vectors)
                ways = [(first + row, 1.0) for row in rows]
            elif self.free.isdisjoint(hazard.slots()):
                table, _ = ageing.chances(self.model, self.model.values, hazard, 1)
                ways = [(NO_VECTOR, float(table[row, 0])) for row in rows]
            else:
                ways = [(NO_VECTOR, self._symbol((hazard, row))) for row in rows]
            self._known_ways[index, stress] = ways
        return self._known_ways[index, stress]

    def _entry_payoffs(self, name: str, before: str, after: str | None) -> Iterator[tuple[int, Any]]:
        if after is None or after == before:
            return
        payoffs: list[tuple[str, Any]] = [(f"entries.{name}.{after}", 1.0)]
        if (cost := self.model.components[name].entry_cost.get(after)) is not None:
            payoffs += [(COST_NEXT, self._values[cost]), (f"cost.entries.{name}", self._values[cost])]
        yield from ((self.outputs[series], value) for series, value in payoffs if series in self.outputs)


def stages_of(model: Model, name: str) -> list[Stage]:
    """Every stage that a component might have."""
    component, stages = model.components[name], []
    for state in component.states:
        each = [way.stay.results() for way in component.wear[state].exits] if state in component.wear else []
        stages += [Stage(name, state, stays) for stays in itertools.islice(itertools.product(*each), 1000)]
    return stages


def most_modes(model: Model) -> int:
    """An estimate of the number of modes, found without listing them."""
    lasting = [len(model.labels[name]) for name, context in model.contexts.items() if not context.each_step]
    return math.prod(lasting) * math.prod(len(component.states) for component in model.components.values())
