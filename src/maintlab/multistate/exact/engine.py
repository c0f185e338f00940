"""Runs one coupled group of components under its policy: over a horizon, until it is first down, and for ever."""

import copy
import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from maintlab.multistate.exact import limits, longrun
from maintlab.multistate.exact.chain import DEPTH, Chain
from maintlab.multistate.exact.statespace import ageing
from maintlab.multistate.exact.statespace.graph import Graph, stages_of
from maintlab.multistate.exact.statespace.situations import MASS, STOPPED
from maintlab.multistate.exact.statespace.timetable import Calendar, Timetable, timetable
from maintlab.multistate.exact.trie import build_trie
from maintlab.multistate.model import calendar
from maintlab.multistate.model.asset import Model, Slot
from maintlab.multistate.model.conditions import NEVER
from maintlab.multistate.model.series import hazard_of

MAX_PERIOD = 2_000_000
MAX_AGES = 300_000
# Survivors must be this much (a logarithm) more likely than the stays that are left out.
_MARGIN = 26.0


@dataclass(frozen=True, eq=False)
class Settled:
    """The long run: `mass` at the start of a period, and the `outputs` of its steps. `lead` holds the kinds of the
    steps before the first period, and `opening` the mass after them."""

    period: longrun.Period
    lead: np.ndarray
    opening: np.ndarray
    mass: np.ndarray
    outputs: np.ndarray


def most_cells(model: Model, steps: int, depth: float = DEPTH) -> float:
    """An upper bound on the number of cells, found without listing them."""

    def cells(stage: ageing.Stage) -> int:
        return 1 if ageing.is_ageless(model, stage.stays, ()) else ageing.ages_needed(model, stage, steps, depth)

    contexts = math.prod(len(model.labels[name]) for name, context in model.contexts.items() if not context.each_step)
    return contexts * math.prod(float(sum(map(cells, stages_of(model, name)))) for name in model.components)


class Engine:
    """Gives the raw series `outputs` of a lowered model, under each of several calendars. What it compiles, it
    keeps."""

    def __init__(
        self,
        model: Model,
        outputs: Sequence[str],
        calendars: Sequence[Calendar],
        free: Collection[Slot] = (),
        shared: dict[Any, Any] | None = None,
    ) -> None:
        self.model, self.outputs, self.calendars, self.free = model, tuple(outputs), calendars, free
        self.notices: list[str] = []
        self._kept: dict[Any, Any] = {}
        # Graphs and chains, which engines for other dates of the same model can use too.
        self._shared = shared
        self.values: Sequence[float] | None = None

    def with_values(self, values: Sequence[float]) -> "Engine":
        """The same compiled engine for other values in its free slots, which must not make stays far longer."""
        other = copy.copy(self)
        other.values = values
        return other

    def _valued(self, chain: Chain) -> Chain:
        return chain if self.values is None else chain.with_values(self.values)

    def _once(self, key: Any, make: Any) -> Any:
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def timetable(self, steps: int) -> Timetable:
        spare = self._shared is not None
        return self._once(("timetable", steps), lambda: timetable(self.model, self.calendars, steps, spare=spare))

    def chain(self, table: Timetable, steps: int | None, *, survivors: bool = False, **sizes: Any) -> Chain:
        """With `survivors`, mass is stopped when it is first down."""
        kinds, outputs = table.steps, self.outputs
        if survivors:
            kinds, outputs = tuple(replace(step, require=self.model.down.opposite()) for step in kinds), (STOPPED,)

        kept, key = self._kept if self._shared is None else self._shared, (kinds, outputs)
        sized = (*key, steps, *sizes.items())
        if sized not in kept:
            # A tape takes no more records once it has run, so a chain with free slots has a graph of its own.
            if self.free or key not in kept:
                kept[key] = Graph(self.model, [table.start], kinds, outputs, self.free)
            kept[sized] = Chain(kept[key], steps, **sizes)
        return kept[sized]

    def work(self, steps: int) -> float:
        """About how many multiplications one policy takes. Compiles the chain."""
        return self._plan(steps)[0].step_work * steps if self.outputs else 0.0

    def raw(self, steps: int) -> dict[str, np.ndarray]:
        """Each output by (policy, step)."""
        if not self.outputs:
            return {}
        chain, program, lines = self._plan(steps)
        chain = self._valued(chain)
        outputs = chain.run(chain.vectors(int(program[:, 1].max()) + 1, chain.weighted.starts), program)
        if lines is None:
            return dict(zip(chain.graph.outputs, outputs[:, None], strict=True))
        return {name: outputs[chain.graph.outputs[name]].take(lines) for name in self.outputs}

    def _plan(self, steps: int) -> tuple[Chain, np.ndarray, np.ndarray | None]:
        """The chain, a program, and the line that gives each (policy, step) unless that is plain."""
        return self._once(("plan", steps), lambda: self._planned(steps))

    def _planned(self, steps: int) -> tuple[Chain, np.ndarray, np.ndarray | None]:
        table = self.timetable(steps)
        chain = self.chain(table, steps)
        policies = len(self.calendars)
        if policies == 1 and not chain.renews.any():
            return chain, chain.program(table.kinds[0]), None
        nowhere = np.full(len(table.steps), -1)
        bounds, root = steps * np.arange(policies + 1), np.zeros(policies)
        trie = build_trie(table.kinds.ravel(), bounds, root, root[:1], chain.resets, chain.renews, nowhere)
        above = trie.parent[1:]
        program = np.stack([trie.row[above], trie.row[1:], trie.kind[1:], trie.age[above]], axis=1, dtype=np.int64)
        return chain, program, (trie.node_of_step - 1).reshape(policies, steps)

    def stays_down(self, steps: int) -> bool:
        """Whether an asset that is down stays down, so that reliability is availability."""
        return self._once(("stays down", steps), lambda: self._stays_down(steps))

    def _stays_down(self, steps: int) -> bool:
        model, graph, read = self.model, self._plan(steps)[0].graph, self.model.down.names()
        try:
            down = [model.down.holds(model.with_derived(read, graph.situation(m))) for m in range(len(graph.modes))]
        except KeyError:  # `down` reads something that is drawn within the step
            return False
        needed = [model.signals[name] for name in model.ancestors(read) & {*model.signals}]
        if any(s.is_inspection or any(len(outcome.support) > 1 for outcome in s.outcome.results()) for s in needed):
            return False
        return all(down[to] for step in graph.transitions for mode, _, _, to in step.moves if down[mode])

    def survival(self, steps: int, availability: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Reliability and hazard by (policy, step)."""
        if self.model.down == NEVER:
            return np.ones((len(self.calendars), steps)), np.zeros((len(self.calendars), steps))
        if availability is not None and availability.min() > math.exp(_MARGIN - DEPTH) and self.stays_down(steps):
            return availability, hazard_of(availability)
        table, depth = self.timetable(steps), DEPTH
        while True:
            chain = self._valued(self.chain(table, steps, survivors=True, depth=depth))
            start = chain.weighted.starts
            runs = np.array([chain.run(chain.vectors(2, start), chain.program(k), normalise=True) for k in table.kinds])
            going_on = runs[:, chain.graph.outputs[MASS]]
            result = np.cumprod(going_on, axis=1), runs[:, chain.graph.outputs[STOPPED]]
            # Among the last survivors, stays that are rare at birth can be the rule: follow them further.
            reach = max([1, *(int(n * ageing.band_of(self.model, s)) for s, n in chain.ages.items() if n <= steps)])
            logs = np.cumsum(np.log(np.where(going_on > 0, going_on, 1.0)), axis=1)
            fall = float((np.pad(logs, ((0, 0), (reach, 0)))[:, :steps] - logs).max())
            if fall + _MARGIN <= depth or not self._cuts_stays(chain, steps):
                return result
            depth = max(4 * depth, fall + DEPTH)
            try:
                deeper = self.chain(table, steps, survivors=True, depth=depth)
                limits.check_size(deeper.step_work * steps, limits.MAX_WORK / 10, "multiplications", self.model.file)
            except limits.TooLargeError:
                self.notices.append("The hazard is approximate at steps where the reliability is below 1e-6.")
                return result

    def _cuts_stays(self, chain: Chain, steps: int) -> bool:
        """Whether some stay can outlast its last age cell within the horizon."""
        aged = itertools.compress(chain.ages.items(), np.logical_not(chain.graph.ageless))
        return any(count < ageing.ages_needed(self.model, stage, steps + 1, 1e300) for stage, count in aged)

    def settled(self, policy: int, budget: float, lead: int = 0, *, survivors: bool = False) -> Settled:
        """The long run under one calendar, from a step no earlier than `lead`.

        Ages are followed further and further until the outputs no longer change, or no stay is cut.
        """
        timings = {name: self.calendars[policy][name] for name in self.model.calendar}
        own_lead, length = calendar.repetition(timings.values())
        lead = max(lead, own_lead)
        limits.check_size(lead + length, MAX_PERIOD, "steps before the schedules repeat", self.model.file)
        table = timetable(self.model, [timings], lead + length)
        small = self._once("small", lambda: most_cells(self.model, 4096) <= 20_000)
        ages, before = max(4096 if small else 128, self._once("bounded", self._longest_bounded) + 2), None
        while True:
            try:
                chain = self._valued(self.chain(table, None, survivors=survivors, ages=ages))
                now = self._settle(chain, table.kinds[0], lead, budget)
            except limits.TooLargeError:
                if before is None or self._cut_share(before, ages // 4 if small else ages // 2) > 1e-6:
                    raise
                break
            if self._cut_share(now, ages) < 1e-15 or (before and _alike(before.outputs, now.outputs)):
                return now
            before, ages = now, ages * (4 if small else 2)
            if ages > MAX_AGES:
                break
        self.notices.append("Some stays are too long to follow in full; the long run gives their tail the right mean.")
        return before

    def _longest_bounded(self) -> int:
        """The longest stay among the laws that end by their form, which a tail with the right mean would not do."""
        stages = [stage for name in self.model.components for stage in stages_of(self.model, name)]
        stages = [stage for stage in stages if stage.stays and ageing.band_of(self.model, stage) == 1]
        ends = [ageing.ages_needed(self.model, stage, MAX_AGES, math.inf) for stage in stages]
        return max((end for end in ends if end < MAX_AGES / 2), default=0)

    def _settle(self, chain: Chain, kinds: np.ndarray, lead: int, budget: float) -> Settled:
        opening = longrun.Period(chain, kinds[:lead])(chain.start) if lead else chain.start
        period = longrun.Period(chain, kinds[lead:])
        mass = longrun.settle(period, opening, budget)
        return Settled(period, kinds[:lead], opening, mass, period.outputs(mass))

    def _cut_share(self, settled: Settled, ages: int) -> float:
        """A bound on the share of time spent in last cells that stand for ages beyond `ages`."""
        chain, kinds = settled.period.chain, settled.period.kinds
        cut = np.array(list(chain.ages.values())) >= ages
        resetting = np.flatnonzero(chain.resets[kinds])
        if not cut.any() or (len(resetting) and np.diff(resetting, append=resetting[0] + len(kinds)).max() < ages):
            return 0.0
        if len(kinds) >= ages // 2:
            return 1.0
        # Mass that reaches a last cell during the period is within a period of it at the start.
        modes = chain.cells.rows[:, 0]
        stages = np.array([mode.stages for mode in chain.graph.modes])[modes]
        near = cut[stages] & (chain.cells.rows[:, 1:] + len(kinds) >= chain.cells.caps[modes] - 1)
        return float(settled.mass[near.any(axis=1)].sum())

    def final_hazard(self, policy: int, budget: float) -> float | None:
        """The long-run mean of the hazard when all assets fail in the end; None if it does not settle."""
        settled = self.settled(policy, budget, survivors=True)
        period, chain, mass = settled.period, settled.period.chain, settled.opening
        modes, ages = chain.cells.rows[:, 0], chain.cells.rows[:, 1:]
        last_cells = (ages == chain.cells.caps[modes] - 1) & (ages > 0)
        for _ in range(int(min(budget / period.work / 4, 5_000))):
            hazards = period.outputs(mass, normalise=True)[chain.graph.outputs[STOPPED]]
            before, mass = mass, period.last_mass()
            if not mass.any():
                return 0.0
            mass /= mass.sum()
            if np.abs(mass - before).sum() < 1e-13:
                # Survivors that gather in a cell standing for a whole tail would have its hazard, not the law's.
                gathered = mass[last_cells.any(axis=1)].sum() > 1e-10 and self._cuts_stays(chain, MAX_AGES)
                return None if gathered else float(hazards.mean())
        return None


def _alike(before: np.ndarray, now: np.ndarray) -> bool:
    return bool(np.all(np.abs(before - now).mean(axis=1) <= 1e-11 * np.abs(now).mean(axis=1) + 1e-14))
