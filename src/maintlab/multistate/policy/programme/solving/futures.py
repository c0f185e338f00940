"""Simulated futures of the fleets under a rule.

Each asset has a true cell, which only its readings reveal, and a belief that follows them by Bayes' rule. An option is
worth the mean of its cost from now on over the belief. The selection then fits the work to the limits.

Each draw of a true cell adds E[W(next)] - W(drawn) to the cost, where W are the priced values. That has a mean of 0,
and cancels nearly all the luck of wear. A draw depends only on the seed, the asset, the run and the step, so that two
rules meet the same luck.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numba
import numpy as np

from maintlab.core.kernels import loop_kernel, loop_part
from maintlab.multistate.policy.programme.fleet.assets import Process, Units
from maintlab.multistate.policy.programme.fleet.moves import Moves
from maintlab.multistate.policy.programme.solving.demands import Problem, Terms
from maintlab.multistate.policy.programme.solving.selection import BY_RETURN, Market, Offers, select, taken_by
from maintlab.multistate.policy.programme.solving.values import (
    COST,
    MEAN_COST,
    MEAN_SPEND,
    SPEND,
    Guide,
    open_options,
    option_costs,
    wear_of,
)
from maintlab.search import parallel_map

uint64: Any = numba.uint64
_BELIEFS_PER_BATCH, _ASSETS_PER_BATCH, _DOUBT = 4e6, 30_000, 1e-5
# Columns of an asset's state in a run.
_CELL, _SITUATION, _REPORT, _RENEWED_AT, _OWED = range(5)
# Columns of the tally of a run and a year.
DOWN, OTHER_COSTS, BACKLOG, UNMET = range(4)
NEVER = 30_000


class Tally(NamedTuple):
    """One fleet's futures. By run: its discounted `cost`. By (run, year): the share of the fleet in each of the `modes`
    as the year opens, the `figures`, and by option the money `spent` and the `jobs` that were not committed. By (run,
    asset): the year and the option of its `first` job, as year * 64 + option; the year is NEVER if it has none."""

    cost: np.ndarray
    modes: np.ndarray
    figures: np.ndarray
    spent: np.ndarray
    jobs: np.ndarray
    first: np.ndarray


class _Fleet(NamedTuple):
    """`need` is what the work that each asset needs would cost, by the planner's cell."""

    world: Moves
    planner: Process
    block: np.ndarray
    assets: Units
    terms: Terms
    guide: Guide
    control: Guide
    weights: np.ndarray
    severity: np.ndarray
    need: np.ndarray
    year: np.ndarray
    rise: np.ndarray
    doubt: float


class _State(NamedTuple):
    """By (asset, run), for the runs from `first_run` on."""

    seed: int
    first_run: int
    now: np.ndarray
    belief: np.ndarray
    spare: np.ndarray
    q: np.ndarray


@dataclass(frozen=True, eq=False)
class Rule:
    """Options are valued by `guides` and ranked at `prices`. `controls` reduce the variance."""

    problem: Problem
    room: np.ndarray
    prices: np.ndarray
    guides: Sequence[Guide]
    controls: Sequence[Guide]
    needs: Sequence[np.ndarray]
    ranking: int = BY_RETURN
    today: np.ndarray | None = None

    @cached_property
    def rows(self) -> list[slice]:
        """Where each fleet's assets are among all."""
        ends = np.cumsum([0, *(fleet.count for fleet in self.problem.fleets)])
        return list(map(slice, ends[:-1], ends[1:]))

    def _fleets(self) -> list[_Fleet]:
        found = []
        each = zip(
            self.problem.demands, self.problem.terms(self.room), self.guides, self.controls, self.needs, strict=True
        )
        for own, terms, guide, control, need in each:
            fleet, spend = own.fleet, own.fleet.planner.table.spend
            # Where a price depends on the state, no state that is possible may be forgotten.
            doubt = _DOUBT if (spend == spend[0]).all() else 0.0
            parts = fleet.world.moves, fleet.planner, fleet.block, own.assets, terms
            found.append(_Fleet(*parts, guide, control, fleet.weights, fleet.severity, need, own.year, own.rise, doubt))
        return found

    def _moments(self) -> Iterator[tuple[dict[int, int], Market]]:
        """For each time at which some fleets take a step: the step of each of those, and the market."""
        problem, times = self.problem, [fleet.times() for fleet in self.problem.fleets]
        width, closes = max(len(fleet.options) for fleet in problem.fleets), np.zeros(problem.years + 1)
        for own, time in zip(problem.demands, times, strict=True):
            np.maximum.at(closes, own.year[:, 1:], time[:, None])
        firsts = np.cumsum([0, *(len(own.covers) for own in problem.demands)])
        group = np.concatenate([own.assets.group + at for own, at in zip(problem.demands, firsts, strict=False)])
        covers = np.zeros((firsts[-1], width, len(problem.limits)), dtype=bool)
        for own, at in zip(problem.demands, firsts, strict=False):
            covers[at : at + len(own.covers), : own.covers.shape[1]] = own.covers
        # A limit whose price is 0 still ranks the work, should it bind.
        prices = self.prices + 1e-9 * problem.worth[:, None] * np.isfinite(self.room)
        steps = [{time: step for step, time in enumerate(each)} for each in times]
        for time in np.unique(np.concatenate(times)):
            active = {index: own[time] for index, own in enumerate(steps) if time in own}
            year, rise = np.zeros(covers.shape[:2], dtype=np.int64), np.ones(covers.shape[:2])
            for index, step in active.items():
                own = problem.demands[index]
                part = slice(firsts[index], firsts[index + 1]), slice(own.year.shape[1])
                year[part], rise[part] = own.year[step], own.rise[step]
            yield active, Market(group, covers, year, rise, closes[year] <= time, problem.counts_jobs, prices)

    def _open(self, runs: range, seed: int) -> tuple[list[_Fleet], list[_State], list[Tally], Offers]:
        fleets, states, tallies, years = self._fleets(), [], [], self.problem.years + 1
        for index, (own, fleet) in enumerate(zip(self.problem.fleets, fleets, strict=True)):
            shape, options, cells = (own.count, len(runs)), len(own.options), own.planner.cells
            key = int(np.random.SeedSequence([seed, index]).generate_state(1, np.uint64)[0] >> np.uint64(1))
            arrays = np.zeros((*shape, 5), dtype=np.int32), np.zeros((*shape, cells), dtype=np.float32)
            states.append(_State(key, runs.start, *arrays, np.zeros(cells), np.zeros((5, options))))
            modes, figures, spent, jobs = (
                np.zeros((len(runs), years, n)) for n in (len(own.severity), 4, options, options)
            )
            cost, first = (
                np.full(len(runs), self.problem.demands[index].offset),
                np.full(shape[::-1], NEVER * 64, np.int32),
            )
            # Today's condition is known better than any draw of it.
            modes[:, 0] = own.weights @ own.modes_today
            tallies.append(Tally(cost, modes, figures, spent, jobs, first))
            start = (
                own.start.indptr.astype(np.int64, copy=False),
                own.start.indices.astype(np.int32, copy=False),
                own.start.data,
            )
            _begin(start, own.block, fleet.control, states[-1], cost)
        shape, width = (self.rows[-1].stop, len(runs)), max(len(own.options) for own in self.problem.fleets)
        offers = Offers(
            np.zeros((*shape, width)), np.full((*shape, width), np.inf), np.zeros(shape, dtype=bool), np.zeros(shape)
        )
        return fleets, states, tallies, offers

    def offers_today(self) -> tuple[Offers, Market]:
        fleets, states, _, offers = self._open(range(1), 0)
        for fleet, state, rows in zip(fleets, states, self.rows, strict=True):
            _observe(fleet, state, 0, Offers(*(column[rows] for column in offers)))
        return offers, next(self._moments())[1]

    def _batch(self, task: tuple[range, int]) -> tuple[list[Tally], np.ndarray]:
        fleets, states, tallies, offers = self._open(*task)
        left = np.repeat(self.room[None], len(task[0]), axis=0)
        for moment, (active, market) in enumerate(self._moments()):
            for index, rows in enumerate(self.rows):
                if index in active:
                    _observe(fleets[index], states[index], active[index], Offers(*(column[rows] for column in offers)))
                else:
                    offers.take[rows], offers.must[rows] = np.inf, False
            if moment == 0 and self.today is not None:
                choice = np.repeat(self.today.astype(np.int8)[:, None], len(left), axis=1)
                left = np.maximum(left - taken_by(self.today, offers, market), 0)
            else:
                choice = select(offers, market, left, self.ranking)
            for index, step in active.items():
                _advance(fleets[index], states[index], step, choice[self.rows[index]], tallies[index])
        return tallies, left

    def simulate(self, runs: range, seed: int) -> "Futures":
        beliefs = sum(fleet.count * fleet.planner.cells for fleet in self.problem.fleets)
        size = max(int(min(_BELIEFS_PER_BATCH / beliefs, _ASSETS_PER_BATCH / self.rows[-1].stop, len(runs) / 2)), 1)
        tasks = [(runs[low : low + size], seed) for low in range(0, len(runs), size)]
        return Futures.joined([Futures(*part) for part in parallel_map(self._batch, tasks, local=True)])


class Futures(NamedTuple):
    """A tally for each fleet, and what was `left` of the limits, by (run, year, limit)."""

    tallies: Sequence[Tally]
    left: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Futures"]) -> "Futures":
        by_fleet = zip(*(part.tallies for part in parts), strict=True)
        tallies = [Tally(*map(np.concatenate, zip(*each, strict=True))) for each in by_fleet]
        return cls(tallies, np.concatenate([part.left for part in parts]))

    @property
    def costs(self) -> np.ndarray:
        return np.sum([tally.cost for tally in self.tallies], axis=0)

    @property
    def cost(self) -> float:
        return float(self.costs.mean())

    @property
    def error(self) -> float:
        """The half-width of the cost's 95% interval."""
        from scipy.special import stdtrit

        return float(stdtrit(len(self.left) - 1, 0.975) * self.costs.std(ddof=1) / np.sqrt(len(self.left)))

    def figure(self, column: int) -> np.ndarray:
        """The sum over the fleets, by (run, year)."""
        return np.sum([tally.figures[:, :-1, column] for tally in self.tallies], axis=0)


@loop_part
def _mixed(x: int) -> int:
    """SplitMix64."""
    x = uint64(x) + uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> uint64(27))) * uint64(0x94D049BB133111EB)
    return x ^ (x >> uint64(31))


@loop_part
def _uniform(state: _State, asset: int, run: int, step: int, draw: int) -> float:
    stream = _mixed(uint64(state.seed) + uint64((asset << 28) + state.first_run + run))
    return (_mixed(stream + uint64(4 * step + draw)) >> uint64(11)) / 2.0**53


@loop_part
def _branch(process: Process, renewed_at: int, step: int) -> int:
    return 0 if renewed_at == 0 else min(1 + (step - renewed_at) // process.ageing.stride, process.ageing.branches - 1)


@loop_part
def _wear(fleet: _Fleet, asset: int, renewed_at: int, step: int) -> int:
    age = step - renewed_at if renewed_at else fleet.assets.age[asset] + step
    return wear_of(fleet.planner.ageing, fleet.assets.profile[asset], age)


@loop_kernel()
def _begin(start: tuple, block: np.ndarray, control: Guide, state: _State, cost: np.ndarray) -> None:
    """Draw each asset's true cell from `start`, which holds the arrays of a sparse matrix."""
    first, cells, mass = start
    for asset in range(len(first) - 1):
        for run in range(len(cost)):
            luck, mean = _uniform(state, asset, run, 0, 3), 0.0
            for entry in range(first[asset], first[asset + 1]):
                state.belief[asset, run, block[cells[entry]]] += mass[entry]
                mean += mass[entry] * control.values[control.pool[asset], 0, 0, block[cells[entry]]]
                if luck >= 0:
                    state.now[asset, run, _CELL] = cells[entry]
                luck -= mass[entry]
            drawn = control.values[control.pool[asset], 0, 0, block[state.now[asset, run, _CELL]]]
            cost[run] += control.scale[asset] * (mean - drawn)


@loop_part
def _draw_report(fleet: _Fleet, state: _State, asset: int, run: int, step: int, kind: int) -> None:
    table, mode = fleet.planner.table, fleet.world.mode[state.now[asset, run, _CELL]]
    situation, report = table.first[kind, mode], 0
    luck = _uniform(state, asset, run, step, 0) if situation + 1 < table.first[kind, mode + 1] else 0.0
    while situation + 1 < table.first[kind, mode + 1] and luck >= table.chance[situation]:
        luck, situation = luck - table.chance[situation], situation + 1
    luck = _uniform(state, asset, run, step, 1)
    for each in range(table.reports.shape[1]):
        report = each if luck >= 0 and table.reports[situation, each] > 0 else report
        luck -= table.reports[situation, each]
    state.now[asset, run, _SITUATION], state.now[asset, run, _REPORT] = situation, report


@loop_part
def _weigh(fleet: _Fleet, state: _State, asset: int, run: int, step: int, kind: int) -> tuple[float, float]:
    """Sum each option's cost over the belief and the report, and find the most that its work can cost. Gives the chance
    of the report, and the like sum of the severity."""
    process, guide, q, renewed_at = fleet.planner, fleet.guide, state.q, state.now[asset, run, _RENEWED_AT]
    table, branch, wear = process.table, _branch(process, renewed_at, step), _wear(fleet, asset, renewed_at, step)
    total = severity = 0.0
    for option in range(q.shape[1]):
        q[MEAN_COST, option] = q[MEAN_SPEND, option] = 0.0
    for cell in range(state.belief.shape[2]):
        if state.belief[asset, run, cell] == 0:
            continue
        mode = process.moves.mode[cell]
        for each in range(table.first[kind, mode], table.first[kind, mode + 1]):
            weight = (
                state.belief[asset, run, cell]
                * table.chance[each]
                * table.reports[each, state.now[asset, run, _REPORT]]
            )
            if weight > 0:
                option_costs(
                    process, fleet.assets.amounts, guide.values, asset, guide.pool[asset], guide.scale[asset], step,
                    branch, wear, cell, each, q,
                )  # fmt: skip
                total, severity = total + weight, severity + weight * fleet.severity[mode]
                for option in range(q.shape[1]):
                    q[MEAN_COST, option] += weight * q[COST, option]
                    q[MEAN_SPEND, option] = max(q[MEAN_SPEND, option], q[SPEND, option])
    return total, severity


@loop_kernel()
def _observe(fleet: _Fleet, state: _State, step: int, offers: Offers) -> None:
    table, terms, q = fleet.planner.table, fleet.terms, state.q
    for asset in range(len(fleet.weights)):
        kind, group = fleet.assets.first_kind[asset] if step == 0 else table.kinds[step], fleet.assets.group[asset]
        for run in range(state.now.shape[1]):
            _draw_report(fleet, state, asset, run, step, kind)
            total = severity = 0.0
            for _ in range(2):
                total, severity = _weigh(fleet, state, asset, run, step, kind)
                if total > 0:
                    break
                # What was forgotten as too unlikely has happened.
                for cell in range(state.belief.shape[2]):
                    state.belief[asset, run, cell] = 1.0
            for option in range(q.shape[1]):
                q[SPEND, option] = q[MEAN_SPEND, option]
            free = terms.forced[group, step] < 0
            must = (terms.must[group] if step == 0 else table.must[state.now[asset, run, _SITUATION]]) * free
            options = open_options(terms, group, step, must, q) * free
            for option in range(q.shape[1]):
                offers.cost[asset, run, option] = q[MEAN_COST, option] / total
                offers.take[asset, run, option] = q[SPEND, option] if options >> option & 1 else np.inf
            offers.must[asset, run], offers.severity[asset, run] = options & must != 0, severity / total
            state.now[asset, run, _OWED] = (must != 0) + (options & must != 0)


@loop_part
def _update_belief(fleet: _Fleet, state: _State, asset: int, run: int, kind: int, option: int, wear: int) -> None:
    table, moves, spare, total = fleet.planner.table, fleet.planner.moves, state.spare, 0.0
    for cell in range(len(spare)):
        if state.belief[asset, run, cell] == 0:
            continue
        for each in range(table.first[kind, moves.mode[cell]], table.first[kind, moves.mode[cell] + 1]):
            weight = (
                state.belief[asset, run, cell]
                * table.chance[each]
                * table.reports[each, state.now[asset, run, _REPORT]]
            )
            row, total = moves.base[table.route[each, option]] + cell, total + weight
            for edge in range(moves.first_edge[row], moves.first_edge[row + (weight > 0)]):
                spare[moves.target[edge]] += weight * moves.chance[wear, edge]
    least, share = fleet.doubt * total, 1 / total
    for cell in range(len(spare)):
        state.belief[asset, run, cell] = max(spare[cell] * share, 1e-30) if spare[cell] > least else 0.0
        spare[cell] = 0.0


@loop_part
def _move(fleet: _Fleet, state: _State, asset: int, run: int, step: int, option: int, wear: int) -> tuple[float, float]:
    """Draw the next true cell. Gives the expected entry costs, and the control's term."""
    moves, control, now = fleet.world, fleet.control, state.now
    row = moves.base[fleet.planner.table.route[now[asset, run, _SITUATION], option]] + now[asset, run, _CELL]
    branch = _branch(fleet.planner, now[asset, run, _RENEWED_AT], step + 1)
    luck, fees, mean, drawn = _uniform(state, asset, run, step, 2), 0.0, 0.0, 0.0
    for edge in range(moves.first_edge[row], moves.first_edge[row + 1]):
        chance, value = (
            moves.chance[wear, edge],
            control.values[control.pool[asset], step + 1, branch, fleet.block[moves.target[edge]]],
        )
        fees, mean = fees + chance * fleet.assets.amounts[asset, moves.fee[edge]], mean + chance * value
        if luck >= 0 and chance > 0:
            now[asset, run, _CELL], drawn = moves.target[edge], value
        luck -= chance
    return fees, control.scale[asset] * (mean - drawn)


@loop_kernel()
def _advance(fleet: _Fleet, state: _State, step: int, choice: np.ndarray, tally: Tally) -> None:
    table, amounts, year = fleet.planner.table, fleet.assets.amounts, fleet.year[step, 0]
    opens = step == 0 or fleet.year[step - 1, 0] < year
    for asset in range(len(fleet.weights)):
        kind = fleet.assets.first_kind[asset] if step == 0 else table.kinds[step]
        forced = fleet.terms.forced[fleet.assets.group[asset], step]
        for run in range(state.now.shape[1]):
            cell, situation = state.now[asset, run, _CELL], state.now[asset, run, _SITUATION]
            option, wear = (
                choice[asset, run] if forced < 0 else forced,
                _wear(fleet, asset, state.now[asset, run, _RENEWED_AT], step),
            )
            if opens:
                tally.modes[run, year, fleet.world.mode[cell]] += fleet.weights[asset] * (step > 0)
                tally.figures[run, year, DOWN] += fleet.weights[asset] * table.down[situation]
                tally.figures[run, year, BACKLOG] += amounts[asset, fleet.need[asset, fleet.block[cell]]]
            spend, paid_in = amounts[asset, table.spend[situation, option]], fleet.year[step, option]
            if option and forced < 0:
                tally.spent[run, paid_in, option] += spend * fleet.rise[step, option]
                tally.jobs[run, paid_in, option] += 1
            if option and (step or forced < 0):
                tally.first[run, asset] = min(tally.first[run, asset], paid_in * 64 + option)
            owed = state.now[asset, run, _OWED]
            tally.figures[run, year, UNMET] += owed == 1 or (owed == 2 and option == 0)
            if table.renews[option] and fleet.planner.ageing.branches > 1:
                state.now[asset, run, _RENEWED_AT] = step + 1
            fees, luck = _move(fleet, state, asset, run, step, option, wear)
            _update_belief(fleet, state, asset, run, kind, option, wear)
            tally.figures[run, year, OTHER_COSTS] += amounts[asset, table.cost[situation, 0]] + fees
            cost = table.discount[step] * amounts[asset, table.cost[situation, option]]
            tally.cost[run] += cost + table.discount[step + 1] * fees + luck
