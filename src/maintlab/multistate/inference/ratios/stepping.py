"""One step forward and back, under one asset's hazard ratios.

The chances of staying and leaving are α (1 - exp(-r)) + γ exp(-r), where r is a stay's hazard over the step times the
ratio exp(η). They are worked out only for the cells that hold mass, and kept until η changes. A stay that was met has
a law that depends on η in no simple way, so its log r is interpolated on a grid of η, by a polynomial of degree 5.
"""

import math
from typing import NamedTuple

import numpy as np

from maintlab.core.kernels import loop_kernel
from maintlab.multistate.exact.stepping import Operator, clear, uint64

SPACING, NODES, MOST_LOG_RATIO = 0.5, 6, 15.0
# The columns of `Layout.terms`, after which come the offsets of each component's vector of chances, or -1.
MODE, ROUTE, FIRST_EDGE, END_EDGE, FACTORS = range(5)
# The columns of `Layout.hazards`.
VECTOR, AGES, WAYS, TABLE, MET, GROUP, PART = range(7)
# The columns of `Scratch.groups`, and the entries of `Scratch.state`.
RATIO, NODE, FREE, WEIGHTS, SLOPES, GROUP_COLUMNS = 0, 1, 2, 3, 3 + NODES, 3 + 2 * NODES
EPOCH, TOUCHED, ROW, BAND, PERIOD = range(5)


class Layout(NamedTuple):
    """The terms of each kind of step, in the order of their modes. A term with a route is a move; others are sums."""

    first_term: np.ndarray
    terms: np.ndarray
    cells: np.ndarray  # mode, then each component's age
    first_hazard: np.ndarray  # for each mode, its place in `hazards_of`
    hazards_of: np.ndarray
    hazards: np.ndarray


class Numbers(NamedTuple):
    """η of a group of states is coefficients · deviations[row] + by_band[band] + shared · by_period[period]."""

    tables: np.ndarray
    lowest: float  # the first η of the grid
    coefficients: np.ndarray
    by_band: np.ndarray
    shared: np.ndarray
    by_period: np.ndarray
    deviations: np.ndarray
    row: np.ndarray
    band: np.ndarray
    period: np.ndarray


class Scratch(NamedTuple):
    """`vectors` are the chances, of which those whose `stamp` is the present epoch hold. `touched` lists these."""

    state: np.ndarray
    groups: np.ndarray
    vectors: np.ndarray
    stamp: np.ndarray
    touched: np.ndarray  # hazard, age
    kept: np.ndarray  # for each of `touched`: r, exp(-r), 1 - exp(-r)


class Scaling(NamedTuple):
    layout: Layout
    numbers: Numbers
    scratch: Scratch


class Adjoints(NamedTuple):
    """Derivatives with respect to the like-named arrays."""

    tables: np.ndarray
    coefficients: np.ndarray
    by_band: np.ndarray
    by_period: np.ndarray
    weights: np.ndarray
    starts: np.ndarray
    vectors: np.ndarray


@loop_kernel(inline=True)
def differs(scaling: Scaling, step: int) -> bool:
    """Whether the ratios at this step may not be those that are set."""
    numbers, state = scaling.numbers, scaling.scratch.state
    return state[ROW] != numbers.row[step] or state[BAND] != numbers.band[step] or state[PERIOD] != numbers.period[step]


@loop_kernel(inline=True)
def set_ratios(scaling: Scaling, step: int) -> None:
    numbers, state, groups = scaling.numbers, scaling.scratch.state, scaling.scratch.groups
    row, band, period = numbers.row[step], numbers.band[step], numbers.period[step]
    state[EPOCH] += 1
    state[TOUCHED], state[ROW], state[BAND], state[PERIOD] = 0, row, band, period
    for group in range(len(groups)):
        eta = numbers.by_band[group, band] + numbers.shared[group] * numbers.by_period[period]
        for column in range(numbers.deviations.shape[1]):
            eta += numbers.coefficients[group, column] * numbers.deviations[row, column]
        groups[group, FREE] = abs(eta) < MOST_LOG_RATIO
        eta = min(max(eta, -MOST_LOG_RATIO), MOST_LOG_RATIO)
        groups[group, RATIO] = math.exp(eta)
        if not math.isnan(numbers.lowest):
            _interpolate(groups, group, (eta - numbers.lowest) / SPACING)


@loop_kernel(inline=True)
def _interpolate(groups: np.ndarray, group: int, position: float) -> None:
    """Lagrange's weights for the nodes around a position on the grid, and their derivatives with respect to η."""
    first = math.floor(position) - (NODES // 2 - 1)
    groups[group, NODE] = first
    for node in range(NODES):
        weight, slope, divisor = 1.0, 0.0, 1.0
        for other in range(NODES):
            if other != node:
                gap = position - first - other
                weight, slope, divisor = weight * gap, slope * gap + weight, divisor * (node - other)
        groups[group, WEIGHTS + node], groups[group, SLOPES + node] = weight / divisor, slope / (divisor * SPACING)


@loop_kernel(inline=True)
def _entry(scaling: Scaling, hazard: int, age: int, column: int, weights: int) -> float:
    """An entry of a hazard's table. For a met stay, with the `weights` SLOPES, its derivative with respect to η."""
    hazards, tables, groups = scaling.layout.hazards, scaling.numbers.tables, scaling.scratch.groups
    width = 1 + 2 * hazards[hazard, WAYS]
    at = hazards[hazard, TABLE] + age * width + column
    if not hazards[hazard, MET]:
        return tables[uint64(at)]
    group, stride, total = hazards[hazard, GROUP], hazards[hazard, AGES] * width, 0.0
    at += int(groups[group, NODE]) * stride
    for node in range(NODES):
        total += groups[group, weights + node] * tables[uint64(at + node * stride)]
    return total


@loop_kernel(inline=True)
def _add_to_entry(scaling: Scaling, bar: Adjoints, hazard: int, age: int, column: int, slope: float) -> None:
    hazards, groups = scaling.layout.hazards, scaling.scratch.groups
    width = 1 + 2 * hazards[hazard, WAYS]
    at = hazards[hazard, TABLE] + age * width + column
    if not hazards[hazard, MET]:
        bar.tables[uint64(at)] += slope
        return
    group, stride = hazards[hazard, GROUP], hazards[hazard, AGES] * width
    at += int(groups[group, NODE]) * stride
    for node in range(NODES):
        bar.tables[uint64(at + node * stride)] += groups[group, WEIGHTS + node] * slope


@loop_kernel(inline=True)
def prepare(scaling: Scaling, mode: int, low: int, high: int) -> None:
    """Work out the chances that these cells of a mode need."""
    layout, scratch = scaling.layout, scaling.scratch
    epoch = scratch.state[EPOCH]
    for index in range(layout.first_hazard[mode], layout.first_hazard[mode + 1]):
        hazard = layout.hazards_of[index]
        vector, ages, ways = layout.hazards[hazard, VECTOR], layout.hazards[hazard, AGES], layout.hazards[hazard, WAYS]
        met, part = layout.hazards[hazard, MET], uint64(1 + layout.hazards[hazard, PART])
        for cell in range(uint64(low), uint64(high)):
            age = layout.cells[cell, part]
            if scratch.stamp[uint64(vector + age)] == epoch:
                continue
            rate = _entry(scaling, hazard, age, 0, WEIGHTS)
            rate = math.exp(rate) if met else rate * scratch.groups[layout.hazards[hazard, GROUP], RATIO]
            if rate < 0.01:
                gone = rate * (1 - rate / 2 * (1 - rate / 3 * (1 - rate / 4 * (1 - rate / 5 * (1 - rate / 6)))))
                keep = 1 - gone
            else:
                keep = math.exp(-rate)
                gone = 1 - keep
            if met and ways == 2:
                scratch.vectors[uint64(vector + age)], scratch.vectors[uint64(vector + ages + age)] = keep, gone
            else:
                for way in range(ways):
                    chance = gone * max(_entry(scaling, hazard, age, 1 + way, WEIGHTS), 0.0)
                    chance += keep * _entry(scaling, hazard, age, 1 + ways + way, WEIGHTS)
                    scratch.vectors[uint64(vector + way * ages + age)] = chance
            at = uint64(scratch.state[TOUCHED])
            scratch.stamp[uint64(vector + age)], scratch.touched[at, 0], scratch.touched[at, 1] = epoch, hazard, age
            scratch.kept[at, 0], scratch.kept[at, 1], scratch.kept[at, 2] = rate, keep, gone
            scratch.state[TOUCHED] += 1


@loop_kernel(inline=True)
def flush(scaling: Scaling, bar: Adjoints) -> None:
    """Pass the derivatives with respect to the chances of this epoch on to what they were made from."""
    hazards, numbers, scratch = scaling.layout.hazards, scaling.numbers, scaling.scratch
    for at in range(scratch.state[TOUCHED]):
        hazard, age = scratch.touched[at, 0], scratch.touched[at, 1]
        vector, ages, ways = hazards[hazard, VECTOR], hazards[hazard, AGES], hazards[hazard, WAYS]
        met, group = hazards[hazard, MET], hazards[hazard, GROUP]
        rate, keep, gone = scratch.kept[at, 0], scratch.kept[at, 1], scratch.kept[at, 2]
        by_rate = by_eta = 0.0
        for way in range(ways):
            slope = bar.vectors[uint64(vector + way * ages + age)]
            bar.vectors[uint64(vector + way * ages + age)] = 0.0
            if met and ways == 2:
                by_rate += slope * keep * (2 * way - 1)
                continue
            share = _entry(scaling, hazard, age, 1 + way, WEIGHTS)
            by_rate += slope * keep * (share - _entry(scaling, hazard, age, 1 + ways + way, WEIGHTS))
            if ways > 2:
                _add_to_entry(scaling, bar, hazard, age, 1 + way, slope * gone)
                by_eta += slope * gone * _entry(scaling, hazard, age, 1 + way, SLOPES) if met else 0.0
        _add_to_entry(scaling, bar, hazard, age, 0, by_rate * (rate if met else scratch.groups[group, RATIO]))
        by_eta += by_rate * rate * (_entry(scaling, hazard, age, 0, SLOPES) if met else 1.0)
        by_eta *= scratch.groups[group, FREE]
        bar.by_band[group, scratch.state[BAND]] += by_eta
        bar.by_period[scratch.state[PERIOD]] += by_eta * numbers.shared[group]
        for column in range(numbers.deviations.shape[1]):
            bar.coefficients[group, column] += by_eta * numbers.deviations[scratch.state[ROW], column]


@loop_kernel(inline=True)
def _occupied(op: Operator, x: np.ndarray, row: int, mode: int, age: int) -> tuple[int, int]:
    """The range of a mode's cells that hold mass."""
    low = op.modes[mode, 0]
    high = low + op.active[op.modes[mode, 1] + min(age, op.modes[mode, 2])]
    while low < high and x[row, uint64(high - 1)] == 0:
        high -= 1
    while low < high and x[row, uint64(low)] == 0:
        low += 1
    return low, high


@loop_kernel(inline=True)
def factor(scaling: Scaling, term: int, cell: int, without: int) -> float:
    """The product of a term's chances at a cell's ages, leaving out one component's."""
    layout, product = scaling.layout, 1.0
    for part in range(layout.cells.shape[1] - 1):
        vector = layout.terms[term, uint64(FACTORS + part)]
        if vector >= 0 and part != without:
            product *= scaling.scratch.vectors[uint64(vector + layout.cells[cell, uint64(1 + part)])]
    return product


@loop_kernel(inline=True)
def add_to_factors(scaling: Scaling, bar: Adjoints, term: int, cell: int, slope: float) -> None:
    layout = scaling.layout
    for part in range(layout.cells.shape[1] - 1):
        vector = layout.terms[term, uint64(FACTORS + part)]
        if vector >= 0:
            others = factor(scaling, term, cell, part) if layout.cells.shape[1] > 2 else 1.0
            bar.vectors[uint64(vector + layout.cells[cell, uint64(1 + part)])] += slope * others


@loop_kernel(inline=True)
def advance(
    op: Operator, scaling: Scaling, x: np.ndarray, source: int, target: int, kind: int, age: int, scale: float
) -> float:
    """x[target] = scale · A x[source], as in `exact.stepping`. Gives the mass that it puts in cells."""
    terms, mode, low, high, mass = scaling.layout.terms, -1, 0, 0, 0.0
    here, there = uint64(source), uint64(target)
    clear(op, x, target, age + 1)
    for term in range(uint64(scaling.layout.first_term[kind]), uint64(scaling.layout.first_term[kind + 1])):
        if terms[term, MODE] != mode:
            mode = terms[term, MODE]
            low, high = _occupied(op, x, here, mode, age)
            if low < high:
                prepare(scaling, mode, low, high)
        if low == high:
            continue
        if terms[term, ROUTE] >= 0:
            route, weight = terms[term, ROUTE] - op.modes[mode, 0], scale * op.weights[terms[term, FIRST_EDGE]]
            for cell in range(low, high):
                flux = weight * factor(scaling, term, uint64(cell), -1) * x[here, uint64(cell)]
                x[there, op.targets[uint64(route + cell)]] += flux
                mass += flux
            continue
        flux = 0.0
        for cell in range(low, high):
            flux += factor(scaling, term, uint64(cell), -1) * x[here, uint64(cell)]
        for edge in range(uint64(terms[term, FIRST_EDGE]), uint64(terms[term, END_EDGE])):
            x[there, op.edges[edge]] += scale * op.weights[edge] * flux
            mass += scale * op.weights[edge] * flux if op.edges[edge] < op.cells else 0.0
    return mass


@loop_kernel(inline=True)
def retreat(
    op: Operator, scaling: Scaling, bar: Adjoints, x: np.ndarray, back: np.ndarray, line: tuple, scale: float
) -> None:
    """Undo `advance`. The line is (row of x, kind, age, row of `back` that holds the derivatives after the step);
    those before it go in the other row."""
    terms, mode, low, high = scaling.layout.terms, -1, 0, 0
    here, kind, age, after, before = uint64(line[0]), line[1], line[2], uint64(line[3]), uint64(1 - line[3])
    clear(op, back, 1 - line[3], age)
    for term in range(uint64(scaling.layout.first_term[kind]), uint64(scaling.layout.first_term[kind + 1])):
        if terms[term, MODE] != mode:
            mode = terms[term, MODE]
            low, high = _occupied(op, x, here, mode, age)
            if low < high:
                prepare(scaling, mode, low, high)
        if low == high:
            continue
        first, end, flux = uint64(terms[term, FIRST_EDGE]), uint64(terms[term, END_EDGE]), 0.0
        if terms[term, ROUTE] >= 0:
            route, weight = terms[term, ROUTE] - op.modes[mode, 0], scale * op.weights[first]
            for cell in range(low, high):
                ahead = back[after, op.targets[uint64(route + cell)]]
                chance, mass = factor(scaling, term, uint64(cell), -1), x[here, uint64(cell)]
                flux += ahead * chance * mass
                back[before, uint64(cell)] += weight * ahead * chance
                add_to_factors(scaling, bar, term, uint64(cell), weight * ahead * mass)
            bar.weights[first] += scale * flux
            continue
        slope = 0.0
        for edge in range(first, end):
            slope += scale * op.weights[edge] * back[after, op.edges[edge]]
        for cell in range(low, high):
            chance, mass = factor(scaling, term, uint64(cell), -1), x[here, uint64(cell)]
            flux += chance * mass
            back[before, uint64(cell)] += slope * chance
            add_to_factors(scaling, bar, term, uint64(cell), slope * mass)
        for edge in range(first, end):
            bar.weights[edge] += scale * flux * back[after, op.edges[edge]]
