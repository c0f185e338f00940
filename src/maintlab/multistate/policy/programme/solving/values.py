"""Each asset's own problem, once every year's limits have a price.

With the discount dₜ, and the price pₜ(a) of what option a takes of the limits, an asset whose cell c is seen has

    Wₜ(c) = Σₛ P(s | c) minₐ [ dₜ cost(s, a) + pₜ(a) + Σ P(c → c′ | s, a) (Wₜ₊₁(c′) + dₜ₊₁ entry cost) ].

At step 1 a real asset chooses on its belief instead, so the minimum goes outside the sum over cells. With a
*temperature* τ the minimum is the smooth -τ log Σ exp(-q/τ), whose weights are the shares of the options.
"""

from typing import NamedTuple

import numpy as np

from maintlab.core.kernels import loop_kernel, loop_part
from maintlab.multistate.policy.programme.fleet.assets import Ageing, Process, Units
from maintlab.multistate.policy.programme.solving.demands import FREE, Terms
from maintlab.search import parallel_map

_VALUES_PER_CALL = 2e6
# Rows of the scratch array, each by option.
COST, SPEND, SHARE, MEAN_COST, MEAN_SPEND = range(5)


class Guide(NamedTuple):
    """Asset i has the values `scale[i] * values[pool[i], step, branch, cell]`."""

    values: np.ndarray
    pool: np.ndarray
    scale: np.ndarray


class Solved(NamedTuple):
    """The priced cost of one asset of each unit; the money and the jobs that all take, by (group, step, option); and
    each unit's values, if they were kept."""

    cost: np.ndarray
    spent: np.ndarray
    jobs: np.ndarray
    values: np.ndarray


class _Settings(NamedTuple):
    """`top` is the step from which the values are taken from `later`, if that is before the horizon."""

    temperature: float
    on_belief: bool
    forward: bool
    top: int
    later: Guide


NO_GUIDE = Guide(np.zeros((0, 0, 0, 0), dtype=np.float32), np.zeros(0, dtype=np.int64), np.zeros(0))


def solve_units(
    process: Process,
    units: Units,
    terms: Terms,
    *,
    temperature: float = 0.0,
    on_belief: bool = False,
    forward: bool = False,
    keep: bool = False,
    until: tuple[int, Guide] | None = None,
) -> Solved:
    """Solve every unit's problem backward and, with `forward`, follow its policy to find what it takes."""
    shape, count = (len(process.table.discount), process.ageing.branches, process.cells), len(units.size)
    settings = _Settings(float(temperature), on_belief, forward, *(until or (shape[0] - 1, NO_GUIDE)))
    cost, values = np.empty(count), np.empty((count * keep, *shape), dtype=np.float32)
    length = int(_VALUES_PER_CALL / process.values) + 1

    def part(low: int) -> np.ndarray:
        taken = np.zeros((2, *terms.cap.shape))
        scratch = np.zeros((1, *shape)), np.zeros((2, *shape[1:])), np.zeros((5, terms.cap.shape[2]))
        _solve(process, units, terms, settings, low, min(low + length, count), scratch, (cost, taken, values))
        return taken

    lows = range(0, count, length)
    spent, jobs = part(0) if len(lows) == 1 else np.sum(parallel_map(part, lows, local=True), axis=0)
    return Solved(cost, spent, jobs, values)


@loop_part
def wear_of(ageing: Ageing, profile: int, age: int) -> int:
    return ageing.wear[profile, ageing.band[min(age, len(ageing.band) - 1)]]


@loop_part
def _age_in(ageing: Ageing, branch: int, unrenewed: int) -> int:
    return unrenewed if branch == 0 else (branch - 1) * ageing.stride + ageing.stride // 2


@loop_part
def _onward(process: Process, branch: int, option: int) -> tuple[int, float]:
    """The next branch, and the chance of the one after it instead."""
    if process.ageing.branches > 1 and process.table.renews[option]:
        return 1, 0.0
    return branch, 1 / process.ageing.stride if 0 < branch < process.ageing.branches - 1 else 0.0


@loop_part
def option_costs(
    process: Process,
    amounts: np.ndarray,
    values: np.ndarray,
    unit: int,
    pool: int,
    scale: float,
    step: int,
    branch: int,
    wear: int,
    cell: int,
    situation: int,
    q: np.ndarray,
) -> None:
    """Fill rows COST and SPEND of `q`: each option's cost from now on before this step's prices, and its work's."""
    table, moves, idle = process.table, process.moves, 0.0
    for option in range(q.shape[1]):
        route, later = table.route[situation, option], idle
        if option == 0 or route != table.route[situation, 0] or table.renews[option]:
            ahead, older = _onward(process, branch, option)
            row, later = moves.base[route] + cell, 0.0
            for edge in range(moves.first_edge[row], moves.first_edge[row + 1]):
                value = scale * values[pool, step + 1, ahead, moves.target[edge]]
                if older > 0:
                    value += older * (scale * values[pool, step + 1, ahead + 1, moves.target[edge]] - value)
                later += moves.chance[wear, edge] * (value + table.discount[step + 1] * amounts[unit, moves.fee[edge]])
            idle = later if option == 0 else idle
        q[COST, option] = table.discount[step] * amounts[unit, table.cost[situation, option]] + later
        q[SPEND, option] = amounts[unit, table.spend[situation, option]]


@loop_part
def open_options(terms: Terms, group: int, step: int, must: int, q: np.ndarray) -> int:
    """A bit for each option that may be taken. A mandate that no such option meets is void."""
    if terms.forced[group, step] >= 0:
        return 1 << terms.forced[group, step]
    options = 1
    for option in range(1, q.shape[1]):
        if q[SPEND, option] <= terms.cap[group, step, option]:
            options |= 1 << option
    return options & must if options & must else options


@loop_part
def _choose(terms: Terms, group: int, step: int, must: int, heat: float, q: np.ndarray) -> float:
    """The least priced cost. Fills row SHARE of `q`."""
    options, least, best = open_options(terms, group, step, must, q), np.inf, 0
    paying = terms.forced[group, step] < 0
    for option in range(q.shape[1]):
        price = terms.money[group, step, option] * q[SPEND, option] + terms.jobs[group, step, option]
        q[SHARE, option] = q[COST, option] + paying * price if options >> option & 1 else np.inf
        if q[SHARE, option] < least:
            least, best = q[SHARE, option], option
    total = 0.0
    for option in range(q.shape[1]):
        gap = q[SHARE, option] - least
        q[SHARE, option] = 1.0 if option == best else np.exp(-gap / heat) if gap < 25 * heat else 0.0
        total += q[SHARE, option]
    if total > 1:
        least -= heat * np.log(total)
        for option in range(q.shape[1]):
            q[SHARE, option] /= total
    return least


@loop_part
def _sweep(
    process: Process, units: Units, terms: Terms, unit: int, step: int, heat: float, scratch: tuple, taken: np.ndarray,
    forward: bool, shares_given: bool,
) -> None:  # fmt: skip
    """One step of one unit: its values, from the next step's; or, `forward`, its mass at the next step."""
    (values, mass, q), table, moves, group = scratch, process.table, process.moves, units.group[unit]
    kind = units.first_kind[unit] if step == 0 else table.kinds[step]
    for branch in range(min(process.ageing.branches, step + 1)):
        wear = wear_of(process.ageing, units.profile[unit], _age_in(process.ageing, branch, units.age[unit] + step))
        for cell in range(len(moves.mode)):
            here, total = mass[step % 2, branch, cell], 0.0
            if forward and here < 1e-12:
                continue
            for situation in range(table.first[kind, moves.mode[cell]], table.first[kind, moves.mode[cell] + 1]):
                option_costs(process, units.amounts, values, unit, 0, 1.0, step, branch, wear, cell, situation, q)
                if not shares_given:
                    must = terms.must[group] if step == 0 else table.must[situation]
                    total += table.chance[situation] * _choose(terms, group, step, must, heat, q)
                for option in range(q.shape[1] if forward else 0):
                    flow = here * table.chance[situation] * q[SHARE, option]
                    if flow > 0:
                        counted = flow * units.members[unit] * (terms.forced[group, step] < 0)
                        taken[0, group, step, option] += counted * q[SPEND, option]
                        taken[1, group, step, option] += counted
                        _carry(process, mass, 1 - step % 2, branch, option, wear, cell, situation, flow)
            if not forward:
                values[0, step, branch, cell] = total


@loop_part
def _carry(
    process: Process, mass: np.ndarray, into: int, branch: int, option: int, wear: int, cell: int, situation: int,
    flow: float,
) -> None:  # fmt: skip
    moves, (ahead, older) = process.moves, _onward(process, branch, option)
    row = moves.base[process.table.route[situation, option]] + cell
    for edge in range(moves.first_edge[row], moves.first_edge[row + 1]):
        mass[into, ahead, moves.target[edge]] += flow * moves.chance[wear, edge] * (1 - older)
        if older > 0:
            mass[into, ahead + 1, moves.target[edge]] += flow * moves.chance[wear, edge] * older


@loop_part
def _first_step(process: Process, units: Units, terms: Terms, unit: int, values: np.ndarray, q: np.ndarray) -> float:
    """The least priced cost of a choice made on the belief."""
    table, kind, group = process.table, units.first_kind[unit], units.group[unit]
    wear = wear_of(process.ageing, units.profile[unit], units.age[unit])
    for option in range(q.shape[1]):
        q[MEAN_COST, option] = q[MEAN_SPEND, option] = 0.0
    for entry in range(units.first[unit], units.first[unit + 1]):
        cell = units.cell[entry]
        for situation in range(
            table.first[kind, process.moves.mode[cell]], table.first[kind, process.moves.mode[cell] + 1]
        ):
            option_costs(process, units.amounts, values, unit, 0, 1.0, 0, 0, wear, cell, situation, q)
            for option in range(q.shape[1]):
                q[MEAN_COST, option] += units.mass[entry] * table.chance[situation] * q[COST, option]
                q[MEAN_SPEND, option] += units.mass[entry] * table.chance[situation] * q[SPEND, option]
    for option in range(q.shape[1]):
        # Rounding in the sum must not bar work that just fits.
        q[COST, option], q[SPEND, option] = q[MEAN_COST, option], q[MEAN_SPEND, option] * (1 - 1e-13)
    return _choose(terms, group, 0, terms.must[group], 0.0, q)


@loop_part
def _clear(mass: np.ndarray, row: int) -> None:
    for branch in range(mass.shape[1]):
        for cell in range(mass.shape[2]):
            mass[row, branch, cell] = 0.0


@loop_part
def _copy(source: np.ndarray, row: int, scale: float, target: np.ndarray, to: int, low: int, high: int) -> None:
    for step in range(low, high):
        for branch in range(source.shape[2]):
            for cell in range(source.shape[3]):
                target[to, step, branch, cell] = scale * source[row, step, branch, cell]


@loop_kernel()
def _solve(
    process: Process, units: Units, terms: Terms, how: _Settings, low: int, high: int, scratch: tuple, out: tuple
) -> None:
    (values, mass, q), (cost, taken, kept), discount = scratch, out, process.table.discount
    for unit in range(low, high):
        heat = how.temperature * units.size[unit]
        if len(how.later.pool):
            _copy(how.later.values, how.later.pool[unit], how.later.scale[unit], values, 0, how.top, how.top + 1)
        for step in range(how.top - 1, -1, -1):
            _sweep(process, units, terms, unit, step, heat * discount[step], scratch, taken, False, False)
        _clear(mass, 0)
        cost[unit] = 0.0
        for entry in range(units.first[unit], units.first[unit + 1]):
            mass[0, 0, units.cell[entry]] += units.mass[entry]
            cost[unit] += units.mass[entry] * values[0, 0, 0, units.cell[entry]]
        if how.on_belief:
            cost[unit] = _first_step(process, units, terms, unit, values, q)
        for step in range(how.top if how.forward else 0):
            _clear(mass, 1 - step % 2)
            given = how.on_belief and step == 0
            _sweep(process, units, terms, unit, step, heat * discount[step], scratch, taken, True, given)
        if len(kept):
            _copy(values, 0, 1.0, kept, unit, 0, len(discount))


def needs_of(process: Process, assets: Units, terms: Terms, guide: Guide) -> np.ndarray:
    """By (asset, cell), the column of the cost of the work that would be best today if that cell were seen."""
    need = np.zeros((len(assets.size), process.cells), dtype=np.int32)
    _needs(
        process,
        assets,
        terms._replace(forced=np.full_like(terms.forced, FREE)),
        guide,
        np.zeros((5, terms.cap.shape[2])),
        need,
    )
    return need


@loop_kernel()
def _needs(process: Process, assets: Units, terms: Terms, guide: Guide, q: np.ndarray, need: np.ndarray) -> None:
    table, kind = process.table, process.table.kinds[0]
    for asset in range(len(need)):
        wear, pool, scale = (
            wear_of(process.ageing, assets.profile[asset], assets.age[asset]),
            guide.pool[asset],
            guide.scale[asset],
        )
        for cell in range(need.shape[1]):
            usual = table.first[kind, process.moves.mode[cell]]
            for situation in range(usual, table.first[kind, process.moves.mode[cell] + 1]):
                usual = situation if table.chance[situation] > table.chance[usual] else usual
            option_costs(process, assets.amounts, guide.values, asset, pool, scale, 0, 0, wear, cell, usual, q)
            _choose(terms, assets.group[asset], 0, table.must[usual], 0.0, q)
            for option in range(q.shape[1]):
                need[asset, cell] = table.spend[usual, option] if q[SHARE, option] else need[asset, cell]
