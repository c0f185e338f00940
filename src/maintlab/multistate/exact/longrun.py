"""The long-run state of a chain whose steps repeat.

Let M be the product of the steps of one period. The mean of x, Mx, M²x, ... tends to the projection Πx of x on the
vectors that M leaves unchanged, along the range of I - M. This holds also where the chain is periodic or reducible.

Πx = x + d, where (I - M) d = Mx - x and d lies in that range; GMRES finds this d with products by M alone. Where it
stalls, or the chain is small, the closed classes of the graph of (cell, phase) are found and solved directly.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from maintlab.multistate.exact import limits
from maintlab.multistate.exact.chain import Chain
from maintlab.multistate.exact.statespace.graph import Graph
from maintlab.multistate.exact.statespace.situations import STOPPED
from maintlab.multistate.exact.stepping import ANY_AGE, Operator

_RESIDUAL = 2e-14
_KRYLOV_VECTORS = 160
_WORK_PER_PRODUCT = 3e6
_DIRECT_UP_TO = 1_500
_DIRECT_AT_MOST = 2e7

Map = Callable[[np.ndarray], np.ndarray]


class Period:
    """The steps of one period of a chain, as a linear map of the cells' mass."""

    def __init__(self, chain: Chain, kinds: np.ndarray) -> None:
        self.chain, self.kinds, self.operator = chain, kinds, chain.weighted.operator
        self.program = chain.program(kinds, ANY_AGE)
        self.work = chain.step_work * len(kinds) + 20_000
        self.noise = _RESIDUAL + 4e-16 * len(kinds)
        self._vectors = np.zeros((2, chain.width))

    def outputs(self, mass: np.ndarray, *, normalise: bool = False) -> np.ndarray:
        """The outputs at each step of the period."""
        self._vectors[0, : self.chain.size], self._vectors[0, self.chain.size + 1] = mass, mass.sum()
        return self.chain.run(self._vectors, self.program, normalise=normalise)

    def last_mass(self) -> np.ndarray:
        return self.chain.mass_after(self._vectors, self.program[-1])

    def __call__(self, mass: np.ndarray) -> np.ndarray:
        self.outputs(mass)
        return self.last_mass()


def settle(period: Period, mass: np.ndarray, budget: float) -> np.ndarray:
    """Πx. If the period stops some mass, this is the part that is never stopped."""
    chain = period.chain
    limits.check_size(4 * period.work, budget, "multiplications", chain.model.file)
    if chain.renews[period.kinds].any() and STOPPED not in chain.graph.outputs:
        return period(mass)
    # Products carry mass a few ages on, so very long stays would need too many.
    long_stays = _ages_alone(period) and max(chain.ages.values()) > 10 * _steps_per_product(chain)
    if chain.size * len(period.kinds) > _DIRECT_UP_TO and not (long_stays and period.work < _DIRECT_AT_MOST):
        settled, passing = _by_products(period, mass, budget), _passing_cells(period)
        # A leak too slow for the residual to show would leave mass in modes that cannot keep it for ever.
        if settled is not None and np.abs(settled[passing]).sum() < 1e-11:
            return np.where(passing, 0.0, np.maximum(settled, 0.0))
    limits.check_size(period.work, min(_DIRECT_AT_MOST, budget / 250), "terms for the long run", chain.model.file)
    return _by_classes(period, mass)


def _steps_per_product(chain: Chain) -> float:
    return max(60, _WORK_PER_PRODUCT / chain.step_work)


def _ages_alone(period: Period) -> bool:
    """Whether one component at most has an age, and stays begin in few states of the unrolled chain."""
    cells = period.chain.cells
    return np.sum(cells.caps.max(axis=0) > 1) == 1 and np.sum(cells.oldest == 0) * len(period.kinds) <= 2_000


def _by_products(period: Period, mass: np.ndarray, budget: float) -> np.ndarray | None:
    """Products by a power of M take fewer iterations, each of which has a fixed cost. Where the chain has a rhythm,
    that power leaves more vectors unchanged, so the result is averaged over its periods."""
    chain, length = period.chain, len(period.kinds)
    repeats = math.ceil(min(_steps_per_product(chain), budget / chain.step_work / 100) / length)
    power = Period(chain, np.tile(period.kinds, repeats)) if repeats > 1 else period
    first, products = power(mass), budget / (power.work + 8 * _KRYLOV_VECTORS * chain.size)
    change = solve(power, power(first) - first, products, float(np.linalg.norm(first)), power.noise)
    if change is None:
        return None
    settled = first + change
    if (STOPPED not in chain.graph.outputs and abs(settled.sum() - mass.sum()) > 1e-8) or settled.min() < -1e-8:
        return None
    if repeats == 1 or np.abs(period(settled) - settled).sum() < 1e-12:
        return settled
    total = settled.copy()
    for _ in range(repeats - 1):
        settled = period(settled)
        total += settled
    return total / repeats


def solve(apply: Map, right: np.ndarray, products: float, scale: float, noise: float = _RESIDUAL) -> np.ndarray | None:
    """The d in the range of I - M with (I - M) d = right, by restarted GMRES.

    It stops at a residual of `noise` · `scale`. That must exceed the rounding errors of a product: they make the matrix
    seem regular, and its exact solution would then cancel the very vector that is sought.

    SciPy's orthogonalises one vector at a time in Python, which costs ten times more than our products do.
    """
    size = int(min(_KRYLOV_VECTORS, limits.MAX_ENTRIES / 2 / max(len(right), 1)))
    solution, residual = np.zeros_like(right), right
    basis = np.empty((size + 1, len(right)))
    for _ in range(int(min(products / size + 1, 40))):
        norm = float(np.linalg.norm(residual))
        tolerance = noise * (scale + float(np.linalg.norm(solution)))
        if norm <= tolerance:
            return solution
        hessenberg, normal = np.zeros((size + 1, size)), np.ones(size + 1)
        basis[0], count = residual / norm, 0
        while count < min(size, products):
            fresh, known = basis[count] - apply(basis[count]), basis[: count + 1]
            for _ in range(2):
                overlap = known @ fresh
                fresh -= overlap @ known
                hessenberg[: count + 1, count] += overlap
            count += 1
            length = hessenberg[count, count - 1] = np.linalg.norm(fresh)
            if length < 1e-15:
                break
            basis[count] = fresh / length
            # The least residual is the part of the right side along the vector normal to the Hessenberg's columns.
            normal[count] = -normal[:count] @ hessenberg[:count, count - 1] / length
            if norm / np.linalg.norm(normal[: count + 1]) < tolerance / 4:
                break
        weights = np.linalg.lstsq(hessenberg[: count + 1, :count], norm * np.eye(count + 1)[0], rcond=5 * noise)[0]
        solution = solution + weights @ basis[:count]
        residual = right - solution + apply(solution)
        if np.linalg.norm(residual) > 0.9 * norm:
            break
    return solution if np.linalg.norm(residual) <= 5 * noise * (scale + np.linalg.norm(solution)) else None


def _closed(edges: Any, leaking: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each node's communicating class, and whether that class is closed. `edges[to, from]` is a COO matrix."""
    from scipy.sparse.csgraph import connected_components

    count, classes = connected_components(edges, connection="strong")
    is_closed = np.ones(count, dtype=bool)
    is_closed[classes[edges.col[classes[edges.col] != classes[edges.row]]]] = False
    is_closed[classes[leaking]] = False
    return classes, is_closed[classes]


def _passing_cells(period: Period) -> np.ndarray:
    """The cells of modes that some path leaves for good, whatever its timing."""
    return _passing_modes(period.chain.graph, frozenset(period.kinds.tolist()))[period.chain.cells.rows[:, 0]]


@lru_cache(maxsize=8)
def _passing_modes(graph: Graph, kinds: frozenset[int]) -> np.ndarray:
    from scipy.sparse import coo_array

    steps = [graph.transitions[kind] for kind in kinds]
    pairs = np.array([(to, mode) for step in steps for mode, _, _, to in step.moves], dtype=int).reshape(-1, 2)
    leaking = [mode for step in steps for mode, _, output in step.payoffs if output == graph.outputs.get(STOPPED)]
    edges = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(graph.modes),) * 2)
    return ~_closed(edges, np.array(leaking, dtype=int))[1]


def step_matrix(operator: Operator, kind: int, width: int) -> Any:
    """One kind of step as a sparse matrix from cells to cells, the spare entry and outputs."""
    from scipy.sparse import coo_array

    op, first = operator, np.append(operator.modes[:, 0], operator.cells)
    (low, first_move), (high, last_move) = op.kinds[kind : kind + 2]
    edges, moves = np.arange(op.sums[low, 2], op.sums[high, 2]), op.moves[first_move:last_move]
    # A term takes every cell of one mode: to one place, along an edge; or each to its own, along a route.
    sums = np.repeat(op.sums[low:high], np.diff(op.sums[low : high + 1, 2]), axis=0)
    (mode, offset), weight = np.concatenate([sums[:, :2], moves[:, :2]]).T, op.weights[np.append(edges, moves[:, 4])]
    sizes = np.diff(first)[mode]
    term = np.repeat(np.arange(len(mode)), sizes)
    cell, summed = np.arange(len(term)) - np.repeat(np.cumsum(sizes) - sizes, sizes), sizes[: len(edges)].sum()
    routed = op.targets[moves[term[summed:] - len(edges), 2] + cell[summed:]]
    rows, columns = np.append(op.edges[edges][term[:summed]], routed).astype(np.int64), first[mode][term] + cell
    matrix = coo_array(
        (weight[term] * op.coefficients[offset[term] + cell], (rows, columns)), (width, op.cells)
    ).tocsr()
    matrix.eliminate_zeros()
    return matrix


def unrolled(period: Period) -> tuple[Any, int]:
    """The matrix on (phase, cell) with one last state for stopped mass, and the index of that state."""
    from scipy.sparse import coo_array

    chain, phases = period.chain, len(period.kinds)
    sink = chain.size * phases
    stopped = chain.size + 1 + chain.graph.outputs.get(STOPPED, chain.width)
    rows, columns, values = [np.array([sink])], [np.array([sink])], [np.ones(1)]
    for kind in np.unique(period.kinds):
        step = step_matrix(period.operator, kind, chain.width).tocoo()
        kept = (step.row < chain.size) | (step.row == stopped)
        at = np.flatnonzero(period.kinds == kind)[:, None]
        rows.append(np.where(step.row[kept] == stopped, sink, step.row[kept] + (at + 1) % phases * chain.size).ravel())
        columns.append((step.col[kept] + at * chain.size).ravel())
        values.append(np.tile(step.data[kept], len(at)))
    return coo_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), (sink + 1,) * 2), sink


def _reachable(period: Period, mass: np.ndarray) -> tuple[Any, np.ndarray, int]:
    """The unrolled matrix on the states that this mass can reach, those states, and the index of the sink."""
    from scipy.sparse.csgraph import dijkstra

    edges, sink = unrolled(period)
    distances = dijkstra(edges.T.tocsr(), indices=np.flatnonzero(mass), unweighted=True, min_only=True)
    reached = np.flatnonzero(np.isfinite(distances))
    return edges.tocsr()[reached][:, reached], reached, sink


def keeps_rhythm(period: Period, settled: np.ndarray) -> bool:
    """Whether the chain can go round in a whole number of periods above one, and so never settle."""
    from scipy.sparse.csgraph import dijkstra

    if period.chain.renews[period.kinds].any():
        return False
    limits.check_size(period.work, _DIRECT_AT_MOST, "terms for the long run", period.chain.model.file)
    edges = _reachable(period, settled)[0].tocoo()
    classes, closed = _closed(edges, np.zeros(0, dtype=int))
    heads = np.flatnonzero(closed)[np.unique(classes[closed], return_index=True)[1]]
    distances = dijkstra(edges.T.tocsr(), indices=heads, unweighted=True, min_only=True)
    inside = closed[edges.col]
    slack = distances[edges.col[inside]] + 1 - distances[edges.row[inside]]
    rhythms = np.zeros(classes.max() + 1, dtype=int)
    np.gcd.at(rhythms, classes[edges.col[inside]], slack.astype(int))
    return bool(rhythms.max() > len(period.kinds))


def _by_classes(period: Period, mass: np.ndarray) -> np.ndarray:
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    if not mass.any():
        return mass
    matrix, reached, sink = _reachable(period, mass)
    ordering = "COLAMD"
    if _ages_alone(period):
        # Eliminating the ages in turn, and the starts of stays last, fills in nothing but the block of those starts.
        ages = np.append(np.tile(period.chain.cells.oldest, len(period.kinds)), 0)[reached]
        order = np.argsort(np.where(ages > 0, ages, ANY_AGE), kind="stable")
        matrix, reached, ordering = matrix[order][:, order], reached[order], "NATURAL"
    classes, closed = _closed(matrix.tocoo(), np.zeros(0, dtype=int))
    start = np.append(mass, np.zeros(sink + 1 - len(mass)))[reached]

    def resolvent(states: np.ndarray, shift: float) -> Any:
        # The shift makes each column strictly dominant, so there is no need to pivot.
        block = eye_array(int(states.sum())) * (1 + shift) - matrix[states][:, states]
        return splu(block.tocsc(), diag_pivot_thresh=0.0, permc_spec=ordering, options={"SymmetricMode": True})

    members = np.unique(classes[closed], return_inverse=True)[1]
    shares = np.ones(1)
    if members.any():
        arrived = np.zeros(len(members))
        if not closed.all():
            arrived = matrix[closed][:, ~closed] @ resolvent(~closed, 2e-15).solve(start[~closed])
        shares = arrived * start[~closed].sum() / max(arrived.sum(), 1e-300) + start[closed]
        shares = np.bincount(members, shares) / mass.sum()
    # Inverse iteration: each pass shrinks what is not stationary by about 1e-12 over the chain's slowest rate.
    factors, stationary = resolvent(closed, 1e-12), np.ones(len(members))
    for _ in range(6):
        stationary = factors.solve(stationary)
        stationary /= np.bincount(members, stationary)[members]
    limit = np.zeros(sink + 1)
    limit[reached[closed]] = stationary * shares[members] * mass.sum()
    return limit[: len(mass)] * len(period.kinds)
