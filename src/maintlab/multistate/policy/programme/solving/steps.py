"""One step of one fleet in a batch of futures: draw the readings, value the options, then do the work and wear.

Each asset has a true cell, which only its readings reveal, and a belief that follows them by Bayes' rule. An option is
worth the mean of its cost from now on over the belief.

Each draw of a true cell adds E[W(next)] - W(drawn) to the cost, where W are the priced values. That has a mean of 0,
and cancels nearly all the luck of wear. A draw depends only on the seed, the asset, the run and the step, so that two
rules meet the same luck.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from maintlab.core.kernels import loop_kernel, loop_part
from maintlab.multistate.policy.programme.fleet.assets import Process, Units
from maintlab.multistate.policy.programme.fleet.moves import Moves
from maintlab.multistate.policy.programme.solving.demands import Terms
from maintlab.multistate.policy.programme.solving.selection import Offers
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

uint64: Any = numba.uint64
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


class Simulated(NamedTuple):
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


class State(NamedTuple):
    """By (asset, run), for the runs from `first_run` on."""

    seed: int
    first_run: int
    now: np.ndarray
    belief: np.ndarray
    spare: np.ndarray
    q: np.ndarray


@loop_part
def _mixed(x: int) -> int:
    """SplitMix64."""
    x = uint64(x) + uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> uint64(27))) * uint64(0x94D049BB133111EB)
    return x ^ (x >> uint64(31))


@loop_part
def _uniform(state: State, asset: int, run: int, step: int, draw: int) -> float:
    stream = _mixed(uint64(state.seed) + uint64((asset << 28) + state.first_run + run))
    return (_mixed(stream + uint64(4 * step + draw)) >> uint64(11)) / 2.0**53


@loop_part
def _branch(process: Process, renewed_at: int, step: int) -> int:
    return 0 if renewed_at == 0 else min(1 + (step - renewed_at) // process.ageing.stride, process.ageing.branches - 1)


@loop_part
def _wear(fleet: Simulated, asset: int, renewed_at: int, step: int) -> int:
    age = step - renewed_at if renewed_at else fleet.assets.age[asset] + step
    return wear_of(fleet.planner.ageing, fleet.assets.profile[asset], age)


@loop_kernel()
def begin(start: tuple, block: np.ndarray, control: Guide, state: State, cost: np.ndarray) -> None:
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
def _draw_report(fleet: Simulated, state: State, asset: int, run: int, step: int, kind: int) -> None:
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
def _weigh(fleet: Simulated, state: State, asset: int, run: int, step: int, kind: int) -> tuple[float, float]:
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
def observe(fleet: Simulated, state: State, step: int, offers: Offers) -> None:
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
def _update_belief(fleet: Simulated, state: State, asset: int, run: int, kind: int, option: int, wear: int) -> None:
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
def _move(
    fleet: Simulated, state: State, asset: int, run: int, step: int, option: int, wear: int
) -> tuple[float, float]:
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
def advance(fleet: Simulated, state: State, step: int, choice: np.ndarray, tally: Tally) -> None:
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
                tally.figures[run, year, DOWN] += fleet.weights[asset] * table.down[situation]
            if opens and step:
                tally.modes[run, year, fleet.world.mode[cell]] += fleet.weights[asset]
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
