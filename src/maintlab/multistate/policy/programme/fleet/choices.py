"""What can be seen, chosen and paid within one step, for an asset that gets one action or none.

An *option* is no work (0) or one of the study's actions (from 1). A *situation* is a mode together with whatever else
is drawn in the step that changes a cost, an effect or a mandate. Each situation has a chance of each *report*, which is
all that the planner sees: the readings, and which work is mandatory. Costs are *columns*: multiples of the attributes.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from maintlab.multistate.exact import limits
from maintlab.multistate.exact.statespace.ageing import Stage, is_ageless
from maintlab.multistate.exact.statespace.graph import Graph, Transitions
from maintlab.multistate.exact.statespace.situations import Effects, Pairs, Situations, Start, Step
from maintlab.multistate.exact.statespace.timetable import timetable
from maintlab.multistate.model import asset as m
from maintlab.multistate.model.conditions import ALWAYS, Situation, has
from maintlab.multistate.model.covariates import without_covariates
from maintlab.multistate.model.lowering import lower
from maintlab.multistate.study.programme import Mandate

MAX_ACTIONS = 60
_DO, _MUST = f"{m.HIDDEN}do", f"{m.HIDDEN}must"
# The lasting contexts and the components' stages of an asset today.
Seed = tuple[Pairs, tuple[Stage, ...]]
# The moves of a mode under one option: weights by (branch, carry, next mode).
Route = tuple[int, dict[tuple[Any, ...], float]]


class Table(NamedTuple):
    """The situations of kind of step k in mode m start at `first[k, m]`, and end at `first[k, m + 1]`.

    By situation and option, `cost` is the column of all that the step costs, and `spend` that of the work ordered.
    `must` has a bit for each option that would meet the mandates. `renews` marks the options that restart the age.
    """

    kinds: np.ndarray
    first: np.ndarray
    chance: np.ndarray
    must: np.ndarray
    cost: np.ndarray
    spend: np.ndarray
    route: np.ndarray
    reports: np.ndarray
    down: np.ndarray
    renews: np.ndarray
    discount: np.ndarray


class _Behaviour(NamedTuple):
    must: int
    down: bool
    costs: tuple[tuple[float, ...], ...]
    spends: tuple[int, ...]
    routes: tuple[int, ...]


def _label(text: str) -> m.Outcome:
    return m.Outcome(rest=text)


def _when_told(model: m.Model, mandates: Sequence[Mandate]) -> m.Model:
    """The model whose one rule for each action is to order it when told, with a signal for each mandate."""
    flags = {
        f"{_MUST}{index}": m.Signal(m.Cases(((mandate.when, _label("yes")), (ALWAYS, _label("no")))))
        for index, mandate in enumerate(mandates)
    }
    rules = tuple(m.Rule(name, has(_DO, name)) for name in model.actions)
    labels = {**model.labels, **dict.fromkeys(flags, ("no", "yes"))}
    return lower(replace(without_covariates(model), signals={**model.signals, **flags}, rules=rules, labels=labels))


def readings_that_matter(model: m.Model, mandates: Sequence[Mandate]) -> list[str]:
    """The inspections whose latest reading changes what today's work costs or does, or makes it mandatory."""
    readers: list[Any] = [mandate.when for mandate in mandates]
    readers += [cases for action in model.actions.values() for cases in (action.cost, *action.sets.values())]
    readers += [cases for indicator in model.indicators.values() for cases in (indicator.value, indicator.cost)]
    readers += [wear.stress for part in model.components.values() for wear in part.wear.values()]
    read = model.ancestors(model.down.names().union(*(reader.names() for reader in readers)))
    return [name for name in model.inspections if name in read]


class Choices(Graph):
    """Step 1 has a kind of its own for each of `first_readings`, from `first_kind` on. `seeded` gives the chance of
    each mode for each of `seeds`. A column is the greatest of some rows of multiples: of 1, then of each attribute."""

    def __init__(
        self, model: m.Model, mandates: Sequence[Mandate], seeds: Sequence[Seed], first_readings: Sequence[Pairs]
    ) -> None:
        if len(model.actions) > MAX_ACTIONS:
            limits.check_size(len(model.actions), MAX_ACTIONS, "actions", model.file)
        self.source, self.options, self._seeds = model, ("", *model.actions), seeds
        self._masks = [sum(1 << self.options.index(name) for name in set(each.actions)) for each in mandates]
        self._basis = (m.CONSTANT, *model.attributes)
        self.columns: dict[tuple[tuple[float, ...], ...], int] = {((0.0,) * len(self._basis),): 0}
        self.routes: list[Route] = []
        self.seeded: list[dict[int, float]] = []
        self._route_index: dict[Any, int] = {}
        self._rows: dict[tuple[Step, int], list[tuple[_Behaviour, np.ndarray, dict[Any, float]]]] = {}
        told = _when_told(model, mandates)
        self._timetable = timetable(told, [told.calendar], model.horizon)
        self.first_kind, opening = len(self._timetable.steps), self._timetable.steps[self._timetable.kinds[0, 0]]
        values = [self._multiples(slot) if slot in model.cost_terms else x for slot, x in enumerate(told.values)]
        self._paying = Situations(told, values)
        self.dearest = [0, *(self._column(*map(self._multiples, a.cost.results())) for a in model.actions.values())]
        steps = [*self._timetable.steps, *(replace(opening, readings=readings) for readings in first_readings)]
        super().__init__(told, [self._timetable.start], steps, scaled=True)

    def _multiples(self, slot: m.Slot) -> np.ndarray:
        terms = self.source.cost_terms.get(slot, {m.CONSTANT: self.source.values[slot]})
        return np.array([terms.get(name, 0.0) for name in self._basis])

    def _column(self, *rows: Any) -> int:
        return self.columns.setdefault(tuple(sorted({tuple(map(float, row)) for row in rows})), len(self.columns))

    def entry_column(self, mode: int, to: int) -> int:
        """The column of the entry costs of a move."""
        before, after, total = self.situation(mode), self.situation(to), np.zeros(len(self._basis))
        for name, part in self.source.components.items():
            if after[name] != before[name] and after[name] in part.entry_cost:
                total += self._multiples(part.entry_cost[after[name]])
        return self._column(total)

    def _start(self, start: Start) -> dict[int, Any]:
        timers = {name: part for name, part in self.model.components.items() if name not in self.source.components}
        resting = {name: part.initial.pick({}).support[0] for name, part in timers.items()}
        names = [name for name in self.model.contexts if name in self.stored]
        for contexts, stages in self._seeds:
            own = {stage.component: self._known(stage) for stage in stages}
            own |= {name: self._stage(name, resting, "") for name in timers}
            found: dict[int, float] = defaultdict(float)
            for situation, weight in self._situations.draw_contexts(names, {}, dict(start.known + contexts)):
                found[self._mode(situation, tuple(own[name] for name in self.model.components))] += weight
            self.seeded.append(found)
        return {}

    def _known(self, stage: Stage) -> int:
        ageless = is_ageless(self.model, stage.stays, ())
        stage = replace(stage, met=stage.met and not ageless)
        if stage not in self._stage_index:
            self._stage_index[stage] = len(self.stages)
            self.stages.append(stage)
            self.ageless.append(ageless)
        return self._stage_index[stage]

    def _expand(self, mode: int, step: Step, into: Transitions) -> None:
        contexts = self._situations.draw_contexts(self._early, self.situation(mode), dict(step.known))
        drawn = self._situations.draw_signals(contexts)
        # No choice changes what the inspections cost, so their mean will do.
        looking: Any = sum(
            weight * self._paid(each, (), replace(step, readings=None), "inspection") for each, weight in drawn
        )
        if step.readings is not None:
            drawn = self._having_read(dict(step.readings)).draw_signals(contexts)
        seen = [name for name, signal in self.model.signals.items() if signal.is_inspection or name.startswith(_MUST)]
        found: dict[_Behaviour, dict[Any, float]] = defaultdict(lambda: defaultdict(float))
        for situation, weight in drawn:
            report = tuple(self.model.labels[name].index(situation[name]) for name in seen)
            found[self._behaviour(mode, situation, step)][() if step.readings is not None else report] += weight
        self._rows[step, mode] = [(behaviour, looking, reports) for behaviour, reports in found.items()]

    def _having_read(self, readings: Mapping[str, str]) -> Situations:
        given = {name: m.Signal(m.always(_label(readings.get(name, m.SKIPPED)))) for name in self.model.inspections}
        return Situations(replace(self.model, signals={**self.model.signals, **given}), self._values)

    def _paid(self, situation: Situation, done: Sequence[str], step: Step, *kinds: str) -> np.ndarray:
        total, wanted = np.zeros(len(self._basis)), tuple(f"cost.{kind}." for kind in kinds)
        for series, value in self._paying.payoffs(situation, done, step):
            if series.startswith(wanted):
                total[slice(None) if np.ndim(value) else 0] += value
        return total

    def _behaviour(self, mode: int, situation: Situation, step: Step) -> _Behaviour:
        self._situations.count(len(self.options))
        costs, spends, routes, waiting = [], [], [], 0
        for option, name in enumerate(self.options):
            done = self._situations.done({**situation, _DO: name}, step)
            costs.append(tuple(self._paid(situation, done, step, "action", "indicator")))
            routes.append(self._route(mode, tuple(self._situations.effects(situation, done)), step))
            if option and not self.source.actions[name].delay:
                spends.append(self._column(self._multiples(self.source.actions[name].cost.pick(situation))))
            elif option and routes[-1] == routes[0]:
                waiting |= 1 << option
                spends.append(0)
            else:
                # What delayed work will cost is not yet known, so the most is set aside.
                spends.append(self.dearest[option])
        must = 0
        for index, mask in enumerate(self._masks):
            if situation[f"{_MUST}{index}"] == "yes" and not mask & waiting:
                must = (must & mask) or must or mask
        return _Behaviour(must, self.model.down.holds(situation), tuple(costs), tuple(spends), tuple(routes))

    def _route(self, mode: int, effects: tuple[tuple[Effects, float], ...], step: Step) -> int:
        carries = tuple(self._carry(stage, dict(step.known)) for stage in self.modes[mode].stages)
        if (key := (mode, effects, carries, step.known_next)) not in self._route_index:
            moves: dict[tuple[Any, ...], float] = defaultdict(float)
            for effect, weight in effects:
                for move, chance in self._moves(mode, effect, carries, step)[0].items():
                    moves[move[1:]] += weight * chance
            self._route_index[key] = len(self.routes)
            self.routes.append((mode, moves))
        return self._route_index[key]

    def table(self) -> Table:
        modes = range(len(self.modes))
        rows = [row for step in self.steps for mode in modes for row in self._rows[step, mode]]
        ends = np.cumsum([0, *(len(self._rows[step, mode]) for step in self.steps for mode in modes)])
        first = ends[np.arange(len(self.steps))[:, None] * len(modes) + np.arange(len(modes) + 1)]
        reports = {report: at for at, report in enumerate(sorted({report for *_, each in rows for report in each}))}
        limits.check_size(len(rows) * len(reports), limits.MAX_ENTRIES / 8, "combinations of readings", self.model.file)
        joint = np.zeros((len(rows), len(reports)))
        for index, (*_, each) in enumerate(rows):
            joint[index, [reports[report] for report in each]] = list(each.values())
        model, chance = self.source, joint.sum(axis=1)
        return Table(
            kinds=self._timetable.kinds[0].astype(np.int64),
            first=np.ascontiguousarray(first),
            chance=chance,
            must=np.array([row.must for row, _, _ in rows]),
            cost=np.array(
                [[self._column(looking + cost) for cost in row.costs] for row, looking, _ in rows], np.uint32
            ),
            spend=np.array([row.spends for row, _, _ in rows], np.uint32),
            route=np.array([row.routes for row, _, _ in rows], np.uint32),
            reports=joint / chance[:, None],
            down=np.array([row.down for row, _, _ in rows]),
            renews=np.array([name in model.age.restart_on for name in self.options]),
            # Entries that would show after the last step are not paid.
            discount=np.append((model.discount or 1.0) ** np.arange(model.horizon), 0.0),
        )

    def amounts(self, attributes: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        """Each column, by asset."""
        limits.check_size(count * len(self.columns), limits.MAX_ENTRIES, "costs", self.model.file)
        basis = np.column_stack([np.ones(count), *(attributes[name] for name in self._basis[1:])])
        return np.column_stack([(basis @ np.array(rows).T).max(axis=1) for rows in self.columns])
