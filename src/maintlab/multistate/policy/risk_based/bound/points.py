"""The kernels of the relaxed process, whose states are the corners of each clock and then the points.

A *row* is a point with a branch. It leaves a belief, which its mixture splits among points; the rest goes to corners:

    value(row) = Q[clock, branch] · point + γ Σ wⱼ gⱼ,   where Q = cost + γ M V(corners).

A row's *regret* estimates what the split gives away: what the best known plans would save by learning the part.
"""

from typing import NamedTuple

import numpy as np

from maintlab.core.kernels import loop_kernel
from maintlab.multistate.policy.risk_based.bound.splitting import MIXED, Points, Workspace, split
from maintlab.multistate.policy.risk_based.solver.backup import Pool
from maintlab.multistate.policy.risk_based.solver.controller import Costs, first_finding
from maintlab.multistate.policy.risk_based.solver.process import Arrays

# A point holds the cells of a belief that have at least this share of it.
SLIGHT = 1e-6
_DEEPEST = 200


class Rows(NamedTuple):
    """By point and branch: the mixture, its regret, and the round in which it was found."""

    chosen: np.ndarray
    weights: np.ndarray
    regrets: np.ndarray
    rounds: np.ndarray


class Relaxed(NamedTuple):
    """`corners` and `values` are the values of corners and points. `choices[state]` is the set of inspections and then
    the work for each finding. A corner may have an `owner`: a point that stands for it. `known` is, for each point, its
    excess under the best known plan. `counts` holds the number of points and the round. Where few plans
    are known no regret shows, so each unit of mass outside a mixture's main point is given the regret `doubt`."""

    points: Points
    rows: Rows
    q: np.ndarray
    corners: np.ndarray
    values: np.ndarray
    choices: np.ndarray
    owners: np.ndarray
    known: np.ndarray
    counts: np.ndarray
    doubt: np.ndarray


@loop_kernel(inline=True)
def _dot(points: Points, point: int, vector: np.ndarray) -> float:
    total = 0.0
    for place in range(points.sizes[point]):
        total += points.shares[point, points.cells[point, place]] * vector[points.cells[point, place]]
    return total


@loop_kernel()
def _choose(arrays: Arrays, relaxed: Relaxed, clock: int, cell: int, point: int) -> float:
    """The least value of a point, or with -1 of a corner. Its choices are noted."""
    best, best_set, rows = np.inf, 0, relaxed.rows
    state = clock * relaxed.q.shape[2] + cell if point < 0 else relaxed.corners.size + point
    for turn in range(arrays.following.shape[1] + 1):
        # The last turn goes over the best set again, to note its work.
        inspections = best_set if turn == arrays.following.shape[1] else turn
        (first, count), total = first_finding(arrays, clock, inspections), 0.0
        for finding in range(count if arrays.following[clock, inspections] >= 0 else 0):
            least = np.inf
            for work in range(arrays.works):
                branch = (first + finding) * arrays.works + work
                value = (
                    relaxed.q[clock, branch, cell]
                    if point < 0
                    else _dot(relaxed.points, point, relaxed.q[clock, branch])
                )
                for place in range(0 if point < 0 else MIXED):
                    gain = relaxed.points.gains[rows.chosen[point, branch, place]]
                    value += arrays.discount[clock] * rows.weights[point, branch, place] * gain
                if value < least:
                    least, relaxed.choices[state, 1 + finding] = value, work
            total += least
        if total < best and arrays.following[clock, inspections] >= 0:
            best, best_set = total, inspections
    relaxed.choices[state, 0] = best_set
    return best


@loop_kernel()
def bellman(arrays: Arrays, costs: Costs, relaxed: Relaxed, corners: np.ndarray, values: np.ndarray) -> None:
    """Write each state's least value one step back, from the last clock to the first. If it goes to the process's own
    arrays, one call solves a process whose clocks stop."""
    points, cells = relaxed.points, relaxed.q.shape[2]
    for clock in range(len(corners) - 1, -1, -1):
        for inspections in range(arrays.following.shape[1]):
            first, count = first_finding(arrays, clock, inspections)
            after = relaxed.corners[max(arrays.following[clock, inspections], 0)]
            for row in range(first * arrays.works * cells, (first + count) * arrays.works * cells):
                total, branch = 0.0, row // cells
                for entry in range(arrays.first[row], arrays.first[row + 1]):
                    total += arrays.discount[clock] * arrays.chance[entry] * after[arrays.to[entry]]
                for term in range(len(costs.terms)):
                    total += costs.weights[clock, term] * costs.terms[term, branch, row - branch * cells]
                relaxed.q[clock, branch, row - branch * cells] = total
        for cell in range(cells):
            owner = relaxed.owners[clock, cell]
            corners[clock, cell] = _choose(arrays, relaxed, clock, cell, owner)
        point = points.latest[clock]
        while point >= 0:
            values[point] = _choose(arrays, relaxed, clock, 0, point)
            if arrays.discount[-1] == 0:
                points.gains[point] = values[point] - _dot(points, point, corners[clock])
            point = points.earlier[point]


@loop_kernel()
def _leave(arrays: Arrays, points: Points, point: int, branch: int, after: np.ndarray) -> None:
    for cell in range(len(after)):
        after[cell] = 0.0
    for place in range(points.sizes[point]):
        cell = points.cells[point, place]
        for entry in range(arrays.first[branch * len(after) + cell], arrays.first[branch * len(after) + cell + 1]):
            after[arrays.to[entry]] += points.shares[point, cell] * arrays.chance[entry]


@loop_kernel()
def _least_excess(pool: Pool, belief: np.ndarray, clock: int, scores: np.ndarray) -> float:
    low, count, least = pool.first[clock], pool.first[clock + 1] - pool.first[clock], SLIGHT * belief.sum()
    for head in range(count):
        scores[head] = 0.0
    for cell in range(len(belief)):
        for head in range(np.uint64(count if belief[cell] > least else 0)):
            scores[head] += np.float32(belief[cell]) * pool.excess[cell, np.uint64(low) + head]
    least = np.inf
    for head in range(count):
        least = min(least, scores[head])
    return least


@loop_kernel()
def add_point(relaxed: Relaxed, pool: Pool, belief: np.ndarray, clock: int, scores: np.ndarray) -> float:
    """Make a point of a belief, and give the mass that it holds."""
    points, point, size, mass, least = relaxed.points, relaxed.counts[0], 0, 0.0, SLIGHT * belief.sum()
    for cell in range(len(belief)):
        if belief[cell] > least:
            place, size, mass = size, size + 1, mass + belief[cell]
            while place and belief[points.cells[point, place - 1]] < belief[cell]:
                points.cells[point, place], place = points.cells[point, place - 1], place - 1
            points.cells[point, place] = cell
    for place in range(size):
        points.shares[point, points.cells[point, place]] = belief[points.cells[point, place]] / mass
    points.sizes[point], points.clocks[point] = size, clock
    points.earlier[point], points.latest[clock] = points.latest[clock], point
    relaxed.known[point] = _least_excess(pool, points.shares[point], clock, scores)
    relaxed.counts[0] += 1
    return mass


@loop_kernel(inline=True)
def _regret(relaxed: Relaxed, pool: Pool, row: tuple, after: np.ndarray, scores: np.ndarray) -> float:
    (point, branch, following), rows = row, relaxed.rows
    regret, main = _least_excess(pool, after, following, scores), 0.0
    for place in range(MIXED):
        regret -= rows.weights[point, branch, place] * relaxed.known[rows.chosen[point, branch, place]]
        main = max(main, rows.weights[point, branch, place])
    return regret + relaxed.doubt[0] * (after.sum() - main)


@loop_kernel()
def _refresh(arrays: Arrays, relaxed: Relaxed, pool: Pool, point: int, room: tuple) -> tuple[int, int]:
    """Find fresh mixtures until the point's best choice has only such. Give its branch with the most regret, and the
    clock that follows."""
    (space, after, scores), points, rows = room, relaxed.points, relaxed.rows
    clock, state, is_stale, worst, following = points.clocks[point], relaxed.corners.size + point, True, 0, 0
    while is_stale:
        relaxed.values[point], is_stale = _choose(arrays, relaxed, clock, 0, point), False
        space.work[0] += 2 * rows.rounds.shape[1] * (points.sizes[point] + MIXED)
        following = arrays.following[clock, relaxed.choices[state, 0]]
        first, count = first_finding(arrays, clock, relaxed.choices[state, 0])
        for finding in range(count):
            branch = (first + finding) * arrays.works + relaxed.choices[state, 1 + finding]
            if rows.rounds[point, branch] != relaxed.counts[1] and arrays.discount[clock] > 0:
                rows.rounds[point, branch], is_stale = relaxed.counts[1], True
                _leave(arrays, points, point, branch, after)
                if after.sum() > 1e-100:
                    split(points, after, following, space, rows.chosen[point, branch], rows.weights[point, branch])
                    rows.regrets[point, branch] = _regret(relaxed, pool, (point, branch, following), after, scores)
                    plans = pool.first[following + 1] - pool.first[following]
                    space.work[0] += 6 * len(after) + points.sizes[point] * plans / 6
            if finding == 0 or rows.regrets[point, branch] > rows.regrets[point, worst]:
                worst = branch
    points.gains[point] = relaxed.values[point] - _dot(points, point, relaxed.corners[clock])
    return worst, following


@loop_kernel()
def deepen(
    arrays: Arrays,
    relaxed: Relaxed,
    pool: Pool,
    roots: np.ndarray,
    masses: np.ndarray,
    limits: tuple,
    room: tuple,
    path: np.ndarray,
) -> int:
    """Depth first from each root, make a point of each belief whose regret times its occupancy passes a threshold.
    `limits` are that, and the most points and work. It gives the number of roots that it finished."""
    (threshold, most_points, most_work), rows = limits, relaxed.rows
    space: Workspace = room[0]
    for index in range(len(roots)):
        depth, path[0, 0], path[0, 1] = 0, roots[index], masses[index]
        while depth >= 0:
            point, mass = int(path[depth, 0]), path[depth, 1]
            branch, following = _refresh(arrays, relaxed, pool, point, room)
            has_room = relaxed.counts[0] < most_points and depth + 1 < len(path) and space.work[0] < most_work
            if not has_room or mass * rows.regrets[point, branch] <= threshold:
                depth -= 1
                continue
            _leave(arrays, relaxed.points, point, branch, room[1])
            for place in range(MIXED):
                rows.chosen[point, branch, place], rows.weights[point, branch, place] = relaxed.counts[0], 0.0
            held = rows.weights[point, branch, 0] = add_point(relaxed, pool, room[1], following, room[2])
            rows.regrets[point, branch], depth = 0.0, depth + 1
            path[depth, 0], path[depth, 1] = (
                relaxed.counts[0] - 1,
                mass * held * arrays.discount[relaxed.points.clocks[point]],
            )
        if space.work[0] >= most_work:
            return index + 1
    return len(roots)


def empty_path() -> np.ndarray:
    return np.zeros((_DEEPEST, 2))


@loop_kernel()
def chosen_moves(
    arrays: Arrays, costs: Costs, relaxed: Relaxed, after: np.ndarray, matrix: tuple, own_costs: np.ndarray
) -> int:
    """Write the discounted moves between states under the noted choices, as (state, next state, chance), and the cost
    of each state. It gives the number of moves, of which only those that fit are written."""
    (points, rows), cells, corners, count = relaxed[:2], len(after), relaxed.corners.size, 0
    for state in range(len(own_costs)):
        point = state - corners
        clock = state // cells if point < 0 else points.clocks[point]
        if point < 0 and relaxed.owners[clock, state % cells] >= 0:
            count = _note(matrix, count, state, corners + relaxed.owners[clock, state % cells], 1.0)
            continue
        first, findings = first_finding(arrays, clock, relaxed.choices[state, 0])
        discount, offset = arrays.discount[clock], arrays.following[clock, relaxed.choices[state, 0]] * cells
        for finding in range(findings):
            branch = (first + finding) * arrays.works + relaxed.choices[state, 1 + finding]
            for term in range(len(costs.terms)):
                terms = costs.terms[term, branch]
                own_costs[state] += costs.weights[clock, term] * (
                    terms[state % cells] if point < 0 else _dot(points, point, terms)
                )
            if point < 0:
                for entry in range(
                    arrays.first[branch * cells + state % cells], arrays.first[branch * cells + state % cells + 1]
                ):
                    count = _note(matrix, count, state, offset + arrays.to[entry], discount * arrays.chance[entry])
                continue
            _leave(arrays, points, point, branch, after)
            for place in range(MIXED):
                other, weight = rows.chosen[point, branch, place], rows.weights[point, branch, place]
                count = _note(matrix, count, state, corners + other, discount * weight)
                for index in range(points.sizes[other] if weight else 0):
                    after[points.cells[other, index]] -= weight * points.shares[other, points.cells[other, index]]
            for cell in range(cells):
                count = _note(matrix, count, state, offset + cell, discount * after[cell])
    return count


@loop_kernel(inline=True)
def _note(matrix: tuple, count: int, state: int, following: int, chance: float) -> int:
    if chance <= 1e-17:
        return count
    if count < len(matrix[2]):
        matrix[0][count], matrix[1][count], matrix[2][count] = state, following, chance
    return count + 1
