"""The best way to write a belief b as a mixture of known *points* bⱼ and of certain cells, the *corners*.

The least cost is concave in the belief, so V(b) ≥ V(corners) · b + Σ wⱼ gⱼ whenever w ≥ 0 and Σ wⱼ bⱼ ≤ b. A point's
*gain* gⱼ = V(bⱼ) - V(corners) · bⱼ is what it costs not to know its cell. The best w solves a linear programme, whose
first pivot gives the sawtooth bound (Hauskrecht 2000). There are thousands of these, each tiny, so they are solved here
by the simplex method on a few points at a time, chosen by their reduced gains.
"""

from typing import NamedTuple

import numpy as np

from maintlab.core.kernels import loop_kernel

# The most points in a mixture, and in one tableau.
MIXED, _COLUMNS = 16, 32
_ROUNDS = 3
# A point of which a belief holds less than this share is not worth a column.
_LEAST_SHARE = 1e-3


class Points(NamedTuple):
    """`cells[point]` lists its `sizes[point]` cells, the heaviest first. The points of a clock are a chain, from
    `latest[clock]` through `earlier` to -1."""

    shares: np.ndarray
    cells: np.ndarray
    sizes: np.ndarray
    clocks: np.ndarray
    gains: np.ndarray
    latest: np.ndarray
    earlier: np.ndarray


class Workspace(NamedTuple):
    inverse: np.ndarray  # of the belief's masses
    row_of: np.ndarray  # of each cell, or -1
    cell_of: np.ndarray  # of each row
    fitting: np.ndarray  # the points that the belief can hold,
    ratios: np.ndarray  # the inverse of how much of each,
    reduced: np.ndarray  # and their reduced gains
    tableau: np.ndarray  # [column, row]; the last column is the right side, and the last row the gains
    labels: np.ndarray  # the variable of each column and then of each row: a place in `fitting`, or -1 - row
    work: np.ndarray


def workspace(cells: int, points: int) -> Workspace:
    rows = np.zeros(cells), np.full(cells, -1), np.zeros(cells, np.int64)
    fitting = np.zeros(points, np.int64), np.zeros(points), np.zeros(points)
    return Workspace(
        *rows, *fitting, np.zeros((_COLUMNS + 1, cells + 1)), np.zeros(_COLUMNS + cells, np.int64), np.zeros(1)
    )


@loop_kernel()
def split(
    points: Points, belief: np.ndarray, clock: int, space: Workspace, chosen: np.ndarray, weights: np.ndarray
) -> None:
    """Replace the `chosen` points and their `weights`, which are 0 where there is none, unless they are better."""
    for cell in range(len(belief)):
        space.inverse[cell] = 1 / max(belief[cell], 1e-200)
    count, columns, best = _find_fitting(points, belief.sum(), clock, space), 0, 0.0
    for place in range(MIXED):
        best += weights[place] * points.gains[chosen[place]]
    for _ in range(_ROUNDS):
        kept, columns = columns, _add_columns(space, count, columns)
        if columns == kept:
            break
        rows = _fill(points, space, columns)
        _simplex(space, columns, rows)
        _price(points, space, count, columns, rows)
        if -space.tableau[columns, rows] > best:
            best = _read(points, space, columns, rows, chosen, weights)
        basic = 0
        for row in range(rows):
            space.row_of[space.cell_of[row]] = -1
            if space.labels[_COLUMNS + row] >= 0:
                space.labels[basic], basic = space.labels[_COLUMNS + row], basic + 1
        columns = basic


@loop_kernel(inline=True)
def _find_fitting(points: Points, mass: float, clock: int, space: Workspace) -> int:
    point, count, most = points.latest[clock], 0, 1 / (_LEAST_SHARE * mass)
    while point >= 0:
        ratio, place = 0.0, 0
        while points.gains[point] > 0 and place < points.sizes[point] and ratio < most:
            cell = points.cells[point, place]
            ratio, place = max(ratio, points.shares[point, cell] * space.inverse[cell]), place + 1
        if 0 < ratio < most:
            space.fitting[count], space.ratios[count], space.reduced[count] = point, ratio, points.gains[point] / ratio
            count += 1
        space.work[0] += 6 + 2 * place
        point = points.earlier[point]
    return count


@loop_kernel(inline=True)
def _add_columns(space: Workspace, count: int, kept: int) -> int:
    """After the columns that are kept, put those with the highest reduced gains in order."""
    columns = kept
    for index in range(count if kept < _COLUMNS else 0):
        reduced = space.reduced[index]
        if reduced > 0 and (columns < _COLUMNS or reduced > space.reduced[space.labels[columns - 1]]):
            columns = min(columns + 1, _COLUMNS)
            place = columns - 1
            while place > kept and space.reduced[space.labels[place - 1]] < reduced:
                space.labels[place], place = space.labels[place - 1], place - 1
            space.labels[place] = index
    return columns


@loop_kernel(inline=True)
def _fill(points: Points, space: Workspace, columns: int) -> int:
    """Each row is divided by the belief's mass, and each column by its largest entry."""
    rows = 0
    for column in range(columns):
        point = space.fitting[space.labels[column]]
        for place in range(points.sizes[point]):
            cell = points.cells[point, place]
            if space.row_of[cell] < 0:
                space.row_of[cell], space.cell_of[rows], space.labels[_COLUMNS + rows] = rows, cell, -1 - rows
                space.tableau[columns, rows], rows = 1.0, rows + 1
    for column in range(columns):
        point, scale = space.fitting[space.labels[column]], 1 / space.ratios[space.labels[column]]
        for row in range(rows):
            space.tableau[column, row] = (
                scale * points.shares[point, space.cell_of[row]] * space.inverse[space.cell_of[row]]
            )
        space.tableau[column, rows] = scale * points.gains[point]
    space.tableau[columns, rows] = 0.0
    space.work[0] += 4 * rows * columns
    return rows


@loop_kernel(inline=True)
def _simplex(space: Workspace, columns: int, rows: int) -> None:
    table = space.tableau
    for _ in range(2 * _COLUMNS):
        entering, leaving, least = 0, -1, np.inf
        for column in range(columns):
            entering = column if table[column, rows] > table[entering, rows] else entering
        for row in range(rows if table[entering, rows] > -1e-6 * table[columns, rows] else 0):
            if table[entering, row] > 1e-7 and table[columns, row] < least * table[entering, row]:
                leaving, least = row, table[columns, row] / table[entering, row]
        if leaving < 0:
            return
        pivot = table[entering, leaving]
        for column in range(columns + 1):
            factor = table[column, leaving] / pivot
            if column != entering and factor != 0:
                for row in range(np.uint64(rows + 1)):
                    table[column, row] -= factor * table[entering, row]
                table[column, leaving] = factor
        for row in range(rows + 1):
            table[entering, row] /= -pivot
        table[entering, leaving] = 1 / pivot
        space.labels[entering], space.labels[_COLUMNS + leaving] = (
            space.labels[_COLUMNS + leaving],
            space.labels[entering],
        )
        space.work[0] += columns * (8 + rows / 2)


@loop_kernel(inline=True)
def _price(points: Points, space: Workspace, count: int, columns: int, rows: int) -> None:
    for index in range(count):
        space.reduced[index] = points.gains[space.fitting[index]] * (1 - 1e-6) / space.ratios[index]
    for column in range(columns):
        if space.labels[column] < 0:
            cell = space.cell_of[-1 - space.labels[column]]
            price = space.tableau[column, rows] * space.inverse[cell]
            for index in range(count):
                space.reduced[index] += price * points.shares[space.fitting[index], cell] / space.ratios[index]
            space.work[0] += 2 * count


@loop_kernel(inline=True)
def _read(points: Points, space: Workspace, columns: int, rows: int, chosen: np.ndarray, weights: np.ndarray) -> float:
    """The solution and its gain. It is scaled to fit the belief, so that the bound does not rest on the pivots."""
    count, load, gain = 0, 1.0, 0.0
    for row in range(rows):
        index = space.labels[_COLUMNS + row]
        if index >= 0 and space.tableau[columns, row] > 0 and count < MIXED:
            chosen[count], weights[count] = space.fitting[index], space.tableau[columns, row] / space.ratios[index]
            count += 1
    for row in range(rows):
        held = 0.0
        for place in range(count):
            held += weights[place] * points.shares[chosen[place], space.cell_of[row]]
        load = max(load, held * space.inverse[space.cell_of[row]])
    for place in range(MIXED):
        weights[place] = weights[place] / load if place < count else 0.0
        gain += weights[place] * points.gains[chosen[place]]
    return gain
