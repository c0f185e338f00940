"""The best plan for a belief, given the plans that may follow it: a point-based backup (Pineau et al. 2003).

A *plan* waits some steps and then makes a *visit*: inspections, work, or both. Each finding of the visit leads to the
head whose α-vector is least for the belief that it leaves. So does any news during the wait, such as a breakdown; only
the likeliest finding lets the wait go on. One backup therefore weighs every length of wait at once, and a wait can
never be linked into a loop by mistake.
"""

import itertools
from typing import NamedTuple

import numpy as np

from maintlab.core.kernels import kernel, loop_kernel
from maintlab.multistate.exact.stepping import uint64
from maintlab.multistate.policy.risk_based.solver.controller import NONE, Costs, Nodes, first_finding
from maintlab.multistate.policy.risk_based.solver.process import Arrays

# Cells with less than this share of a belief play no part in choosing the next head, or in a plan at all.
_SLIGHT, _NOTHING = 1e-6, 1e-10
_WORK, _TARGET = range(2)
# The most entries that the plans of one call may need.
_MOST_ENTRIES = 20_000_000


class Pool(NamedTuple):
    """The heads that plans may lead to, sorted by clock. Their α-vectors are `least[clock]` plus a column of `excess`,
    which single precision can hold. Each head costs a `toll`, which its users share by their occupancies: `masses` are
    those of its present users. That keeps the controller small."""

    heads: np.ndarray
    first: np.ndarray
    least: np.ndarray
    excess: np.ndarray
    masses: np.ndarray
    toll: float


def pool_of(
    arrays: Arrays, nodes: Nodes, values: np.ndarray, heads: np.ndarray, masses: np.ndarray, toll: float
) -> Pool:
    """There must be a head for each clock. `masses` has an entry for each node."""
    heads = heads[np.argsort(nodes.clocks[heads], kind="stable")]
    first, own = np.searchsorted(nodes.clocks[heads], np.arange(len(arrays.discount) + 1)), values[heads]
    least = np.array([own[low:high].min(axis=0) for low, high in itertools.pairwise(first)])
    excess = np.ascontiguousarray((own - least[nodes.clocks[heads]]).T, dtype=np.float32)
    return Pool(heads, first, least, excess, masses[heads].astype(np.float32), float(toll))


class Beliefs(NamedTuple):
    """`shares` has a row for each belief, which sums to 1. `masses` are their occupancies."""

    shares: np.ndarray
    clocks: np.ndarray
    masses: np.ndarray

    def at(self, rows: np.ndarray) -> "Beliefs":
        return Beliefs(*(array[rows] for array in self))


class Plans(NamedTuple):
    """One plan for each belief, as nodes to put after those of the pool; `heads` are their indices there. `work`
    counts the multiplications that it took to find them."""

    nodes: Nodes
    heads: np.ndarray
    work: float


def back_up(arrays: Arrays, costs: Costs, pool: Pool, beliefs: Beliefs, longest: int, first_index: int) -> Plans:
    width, count = int(np.diff(arrays.first_finding).max()), len(beliefs.clocks)
    room = max(min(count * (longest + 1), _MOST_ENTRIES // (2 * width)), longest + 1)
    lengths, step_parts, link_parts, done, work = np.zeros(count, np.int64), [], [], 0, np.zeros(1)
    while done < count:
        steps, links = np.empty((room, 2), np.int64), np.empty((room, 2, width), np.int64)
        given = tuple(array[done:] for array in beliefs)
        more, rows = _back_up(arrays, costs, pool, given, longest, lengths[done:], steps, links, work)
        step_parts.append(steps[:rows].copy())
        link_parts.append(links[:rows].copy())
        done += more
    steps, links = np.concatenate(step_parts), np.concatenate(link_parts)
    works, targets = links[:, _WORK].copy(), links[:, _TARGET]
    onward = first_index + 1 + np.arange(len(steps))[:, None]
    targets = np.where(works == NONE, NONE, np.where(targets == NONE, onward, pool.heads[targets]))
    heads, is_head = np.cumsum(lengths) - lengths, np.zeros(len(steps), dtype=bool)
    is_head[heads] = True
    return Plans(Nodes(steps[:, 0].copy(), steps[:, 1].copy(), works, targets, is_head), first_index + heads, work[0])


class _Belief(NamedTuple):
    """Masses by cell, and the list of the cells that hold any: `cells[0]` says how many follow."""

    mass: np.ndarray
    cells: np.ndarray


@kernel
def _empty(cells: int) -> _Belief:
    return _Belief(np.zeros(cells), np.zeros(cells + 1, np.uint32))


@loop_kernel(inline=True)
def _load(belief: _Belief, mass: np.ndarray) -> None:
    belief.cells[0] = 0
    for cell in range(len(mass)):
        belief.mass[cell] = mass[cell] if mass[cell] > _NOTHING else 0.0
        if mass[cell] > _NOTHING:
            belief.cells[0] += 1
            belief.cells[belief.cells[0]] = cell


@loop_kernel(inline=True)
def _dot(belief: _Belief, table: np.ndarray, row: int) -> float:
    total = 0.0
    for place in range(uint64(1), uint64(belief.cells[0] + 1)):
        total += belief.mass[belief.cells[place]] * table[row, belief.cells[place]]
    return total


@loop_kernel(inline=True)
def _cost(costs: Costs, belief: _Belief, clock: int, branch: int) -> float:
    total = 0.0
    for term in range(len(costs.terms)):
        if costs.weights[clock, term] != 0:
            total += costs.weights[clock, term] * _dot(belief, costs.terms[term], branch)
    return total


@loop_kernel()
def _move(arrays: Arrays, belief: _Belief, branch: int, scale: float, after: _Belief) -> None:
    for place in range(uint64(1), uint64(after.cells[0] + 1)):
        after.mass[after.cells[place]] = 0.0
    row, count = uint64(branch * len(belief.mass)), uint64(0)
    for place in range(uint64(1), uint64(belief.cells[0] + 1)):
        cell = belief.cells[place]
        for entry in range(arrays.first[row + cell], arrays.first[row + cell + uint64(1)]):
            to, moved = arrays.to[entry], scale * belief.mass[cell] * arrays.chance[entry]
            if after.mass[to] == 0 and moved > 0:
                count += uint64(1)
                after.cells[count] = to
            after.mass[to] += moved
    after.cells[0] = count


@loop_kernel(inline=True)
def _best_head(pool: Pool, after: _Belief, mass: float, clock: int, weight: float, room: tuple) -> tuple[float, int]:
    """The least excess for this belief with its share of the toll, and its head. `weight` is the plan's occupancy."""
    low, count = uint64(pool.first[clock]), uint64(pool.first[clock + 1] - pool.first[clock])
    _, scores, work = room
    for head in range(count):
        scores[head] = np.float32(pool.toll) / (np.float32(weight * mass + 1e-20) + pool.masses[low + head])
    for place in range(uint64(1), uint64(after.cells[0] + 1)):
        cell = after.cells[place]
        share = np.float32(after.mass[cell] / mass)
        if share > _SLIGHT:
            work[0] += count / 8
            for head in range(count):
                scores[head] += share * pool.excess[cell, low + head]
    best, least = uint64(0), np.float32(np.inf)
    for head in range(count):
        if scores[head] < least:
            best, least = head, scores[head]
    work[0] += count
    return float(least) * mass, int(np.int64(low + best))


@loop_kernel()
def _best_link(
    arrays: Arrays,
    costs: Costs,
    pool: Pool,
    belief: _Belief,
    place: tuple,
    weight: float,
    room: tuple,
    link: np.ndarray,
) -> float:
    """The least cost from one finding on. `place` is the clock, the next clock, the finding and the first work that
    is allowed. The work and the head go in `link`."""
    (clock, following, finding, first_work), (after, _, done) = place, room
    mass, discount, best = _dot(belief, arrays.seen, finding), arrays.discount[clock], np.inf
    link[_WORK], link[_TARGET] = 0, pool.first[following]
    for work in range(first_work, arrays.works if mass > 1e-200 else 0):
        value, head = _cost(costs, belief, clock, finding * arrays.works + work), pool.first[following]
        done[0] += 10 * belief.cells[0] + 50
        if discount > 0:
            _move(arrays, belief, finding * arrays.works + work, discount, after)
            value += _dot(after, pool.least, following)
            if value < best:
                excess, head = _best_head(pool, after, mass * discount, following, weight, room)
                value += excess
        if value < best:
            best, link[_WORK], link[_TARGET] = value, work, head
    return best if mass > 1e-200 else 0.0


@loop_kernel(inline=True)
def _likeliest(arrays: Arrays, belief: _Belief, clock: int) -> int:
    """Among the findings of a step at which the policy inspects nothing."""
    (first, count), best, most = first_finding(arrays, clock, 0), 0, -1.0
    for finding in range(count):
        mass = _dot(belief, arrays.seen, first + finding)
        if mass > most:
            best, most = finding, mass
    return best


@loop_kernel()
def _best_links(
    arrays: Arrays,
    costs: Costs,
    pool: Pool,
    belief: _Belief,
    look: tuple,
    weight: float,
    room: tuple,
    links: np.ndarray,
) -> float:
    """The least cost from a look on. `look` is the clock, the set of inspections, and a finding to leave out."""
    clock, inspections, skipped = look
    (first, count), total = first_finding(arrays, clock, inspections), 0.0
    for finding in range(links.shape[1]):
        links[_WORK, finding], links[_TARGET, finding] = 0 if finding < count else NONE, NONE
        if finding < count and finding != skipped:
            place = (clock, arrays.following[clock, inspections], first + finding, 0)
            total += _best_link(arrays, costs, pool, belief, place, weight, room, links[:, finding])
    return total


@loop_kernel(inline=True)
def _copy(links: np.ndarray, into: np.ndarray) -> None:
    for finding in range(links.shape[1]):
        into[_WORK, finding], into[_TARGET, finding] = links[_WORK, finding], links[_TARGET, finding]


@loop_kernel()
def _plan(
    arrays: Arrays,
    costs: Costs,
    pool: Pool,
    given: tuple,
    longest: int,
    space: tuple,
    steps: np.ndarray,
    links: np.ndarray,
) -> int:
    """Write the best plan's clocks, inspections and links, and give its length."""
    (clock, weight), (belief, spare, room, trial, visit) = given, space
    best, best_wait, best_set, spent = np.inf, 0, 0, 0.0
    for wait in range(longest + 1):
        steps[wait, 0], steps[wait, 1] = clock, 0
        for inspections in range(1, arrays.following.shape[1]):
            if arrays.following[clock, inspections] >= 0:
                value = spent + _best_links(
                    arrays, costs, pool, belief, (clock, inspections, NONE), weight, room, trial
                )
                if value < best:
                    best, best_wait, best_set = value, wait, inspections
                    _copy(trial, visit)
        following = arrays.following[clock, 0]
        if following < 0:
            break
        quiet, first = _likeliest(arrays, belief, clock), first_finding(arrays, clock, 0)[0]
        spent += _best_links(arrays, costs, pool, belief, (clock, 0, quiet), weight, room, links[wait])
        # Only the last step of the longest wait may link on with neither an inspection nor work.
        is_last = wait == longest or arrays.discount[clock] == 0 or _dot(belief, arrays.seen, first + quiet) < 1e-12
        _copy(links[wait], trial)
        place = (clock, following, first + quiet, 0 if is_last else 1)
        value = spent + _best_link(arrays, costs, pool, belief, place, weight, room, trial[:, quiet])
        if value < best:
            best, best_wait, best_set = value, wait, 0
            _copy(trial, visit)
        if is_last or (wait > 2 * best_wait + 8 and best < np.inf):
            break
        spent += _cost(costs, belief, clock, (first + quiet) * arrays.works)
        _move(arrays, belief, (first + quiet) * arrays.works, arrays.discount[clock], spare)
        belief, spare, clock = spare, belief, following
    steps[best_wait, 1] = best_set
    _copy(visit, links[best_wait])
    return best_wait + 1


@kernel
def _back_up(
    arrays: Arrays,
    costs: Costs,
    pool: Pool,
    given: tuple,
    longest: int,
    lengths: np.ndarray,
    steps: np.ndarray,
    links: np.ndarray,
    work: np.ndarray,
) -> tuple[int, int]:
    """Plan for the beliefs until the room runs out, and say how many were done, in how many rows."""
    (beliefs, clocks, masses), cells, row = given, arrays.seen.shape[1], 0
    belief, room = _empty(cells), (_empty(cells), np.empty(len(pool.heads), np.float32), work)
    space = (belief, _empty(cells), room, np.empty(links.shape[1:], np.int64), np.empty(links.shape[1:], np.int64))
    for index in range(len(beliefs)):
        if row + longest + 1 > len(steps):
            return index, row
        _load(belief, beliefs[index])
        own = (clocks[index], masses[index])
        lengths[index] = _plan(arrays, costs, pool, own, longest, space, steps[row:], links[row:])
        row += lengths[index]
    return len(beliefs), row
