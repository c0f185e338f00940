"""The log-likelihood of assets that each wear at their own hazard ratio, and so share no step.

Each history is followed forward, and its derivatives backward. Where no stay has an age, n like steps in a row are
taken at once, as Aⁿ by repeated squaring: the work then hardly depends on the length of a step.
"""

import math
from collections.abc import Collection
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from maintlab.core.kernels import loop_kernel
from maintlab.multistate.exact.stepping import Operator, uint64
from maintlab.multistate.inference.evidence import Evidence
from maintlab.multistate.inference.filtering import Filter, copy_row
from maintlab.multistate.inference.ratios import stepping as k
from maintlab.multistate.inference.ratios.exposure import Exposure
from maintlab.multistate.inference.ratios.powers import SLOPES, raise_back, raise_to, room_for
from maintlab.multistate.inference.ratios.scaling import Scaled, Scaler
from maintlab.multistate.model.asset import Slot
from maintlab.search import parallel_map

# In multiplications: a piece that takes under a second, for the sake of Ctrl-C; and the least work worth two threads.
_WORK_PER_PIECE, _WORK_FOR_THREADS = 3e8, 6e6
_MOST_CELLS_TO_SQUARE, _BATCHES_AT_ONCE = 32, 64


class _Runs(NamedTuple):
    """Asset i starts from start_of[i] and takes the runs bounds[i] to bounds[i + 1], of `repeats` like steps."""

    start_of: np.ndarray
    bounds: np.ndarray
    kind: np.ndarray
    repeats: np.ndarray
    resets: np.ndarray


class OwnRatios:
    """One independent part of a model."""

    def __init__(self, evidence: Evidence, exposure: Exposure, free: Collection[Slot]) -> None:
        self.chain = chain = Filter(evidence, free).chain
        heads = np.ones(len(evidence.kinds), dtype=bool)
        self._squares = all(chain.graph.ageless) and chain.size <= _MOST_CELLS_TO_SQUARE
        if self._squares:
            heads[1:] = exposure.changes() | (np.diff(evidence.kinds) != 0)
            heads[evidence.bounds[:-1]] = True
            counts = np.diff(np.flatnonzero(heads), append=len(heads))
            heads |= np.repeat(counts < max(6, 2 * chain.size), counts)
        at = np.flatnonzero(heads)
        counts, bounds = np.diff(at, append=len(heads)).astype(np.int32), np.searchsorted(at, evidence.bounds)
        self._runs = _Runs(evidence.start_of, bounds, evidence.kinds[at], counts, chain.resets)
        self._scaler = Scaler(chain, exposure.take(at), outputs=False)
        self.work = chain.step_work * len(at)
        count = 1 if self.work < _WORK_FOR_THREADS else 2 * math.ceil(self.work / _WORK_PER_PIECE / 2)
        self._pieces = self._batches(count)

    def _batches(self, count: int) -> list[tuple[int, int]]:
        return list(pairwise(np.linspace(0, len(self._runs.start_of), count + 1).astype(int).tolist()))

    def __call__(self, values: Any) -> tuple[float, np.ndarray]:
        logliks, gradients = self._in_batches(values, self._pieces)
        loglik = float(logliks.sum())
        return loglik, gradients.sum(axis=0) if math.isfinite(loglik) else np.zeros(len(values))

    def scores(self, values: Any, batches: int) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihood and its gradient for each of so many batches of assets."""
        return self._in_batches(values, self._batches(batches))

    def _in_batches(self, values: Any, batches: list[tuple[int, int]]) -> tuple[np.ndarray, np.ndarray]:
        follow = partial(self._follow, self._scaler.weigh(values, derivatives=True))
        size = min(math.ceil(len(batches) / len(self._pieces)), _BATCHES_AT_ONCE)
        items = [batches[low : low + size] for low in range(0, len(batches), size)]
        found = parallel_map(follow, items, local=True) if len(self._pieces) > 1 else list(map(follow, items))
        return np.concatenate([loglik for loglik, _ in found]), np.concatenate([gradient for _, gradient in found])

    def _follow(self, scaled: Scaled, batches: list[tuple[int, int]]) -> tuple[np.ndarray, np.ndarray]:
        chain, runs = self.chain, self._runs
        rows = int(np.diff(runs.bounds[batches[0][0] : batches[-1][1] + 1]).max(initial=0)) + 1
        vectors = chain.vectors(rows, np.zeros(1)), np.zeros((2, chain.width))
        room = *vectors, np.zeros(rows), np.zeros(rows, np.int64), *room_for(chain.size * self._squares)
        adjoints, scaling = [scaled.adjoints() for _ in batches], scaled.scaling()
        logliks = [
            _follow(scaled.operator, scaling, bar, runs, scaled.starts, room, *batch)
            for bar, batch in zip(adjoints, batches, strict=True)
        ]
        return np.array(logliks), scaled.pull_back(adjoints)


@loop_kernel()
def _follow(
    op: Operator, scaling: k.Scaling, bar: k.Adjoints, runs: _Runs, starts: np.ndarray, room: tuple, low: int, high: int
) -> float:
    """Row r of `x` is the vector before an asset's run r, and mass[r] its sum."""
    x, back, loglik = room[0], room[1], 0.0
    for asset in range(low, high):
        first, count = runs.bounds[asset], runs.bounds[asset + 1] - runs.bounds[asset]
        copy_row(starts, runs.start_of[asset], x, asset - asset)
        loglik += _forward(op, scaling, runs, room, first, count)
        if loglik == -np.inf:
            break
        _backward(op, scaling, bar, runs, room, first, count)
        for mode in range(len(op.modes)):
            if op.active[op.modes[mode, 1]]:
                bar.starts[runs.start_of[asset], op.modes[mode, 0]] += back[0, op.modes[mode, 0]]
    return loglik


@loop_kernel(inline=True)
def _forward(op: Operator, scaling: k.Scaling, runs: _Runs, room: tuple, first: int, count: int) -> float:
    (x, _, mass, ages, powers, stages), loglik, product = room, 0.0, 1.0
    mass[0], ages[0] = 1.0, 0
    for row in range(count):
        run, kind = first + row, runs.kind[first + row]
        if row == 0 or k.differs(scaling, run):
            k.set_ratios(scaling, run)
        if runs.repeats[run] > 1:
            _matrix(op, scaling, kind, room, row)
            last, mass[row + 1] = raise_to(runs.repeats[run], powers, stages), 0.0
            for cell in range(op.cells):
                x[row + 1, cell] = stages[last, cell]
                mass[row + 1] += stages[last, cell]
        else:
            mass[row + 1] = k.advance(op, scaling, x, row, row + 1, kind, ages[row], 1 / mass[row])
        if not mass[row + 1] > 1e-300:
            return -np.inf
        ages[row + 1] = 0 if runs.resets[kind] else ages[row] + 1
        if product < 1e-100 or mass[row + 1] < 1e-100:
            loglik, product = loglik + math.log(product), 1.0
        product *= mass[row + 1]
    return loglik + math.log(product)


@loop_kernel(inline=True)
def _backward(
    op: Operator, scaling: k.Scaling, bar: k.Adjoints, runs: _Runs, room: tuple, first: int, count: int
) -> None:
    """The derivatives with respect to row r of `x` go in row r mod 2 of `back`."""
    x, back, mass, ages, powers, stages = room
    for cell in range(back.shape[1]):
        back[count % 2, cell] = 1 / mass[count] if cell <= op.cells else 0.0
    for row in range(count - 1, -1, -1):
        run, kind, after = first + row, runs.kind[first + row], 1 - row % 2
        if runs.repeats[run] > 1:
            _matrix(op, scaling, kind, room, row)
            last = raise_to(runs.repeats[run], powers, stages)
            for cell in range(op.cells):
                stages[last, cell] = back[after, cell]
            raise_back(runs.repeats[run], last, powers, stages)
            for cell in range(op.cells):
                back[1 - after, cell] = stages[0, cell] / mass[row]
            _matrix_back(op, scaling, bar, kind, powers)
        else:
            k.retreat(op, scaling, bar, x, back, (row, kind, ages[row], after), 1 / mass[row])
        if row == 0 or k.differs(scaling, run - 1):
            k.flush(scaling, bar)
            k.set_ratios(scaling, max(run - 1, first))


@loop_kernel(inline=True)
def _matrix(op: Operator, scaling: k.Scaling, kind: int, room: tuple, row: int) -> None:
    """powers[0] gets the matrix of one step, by (from, to), and stages[0] a row of x with a sum of 1."""
    (x, _, mass, _, powers, stages), terms, mode = room, scaling.layout.terms, -1
    for i in range(uint64(op.cells)):
        stages[0, i] = x[row, i] / mass[row]
        for j in range(uint64(op.cells)):
            powers[0, i, j] = 0.0
    for term in range(scaling.layout.first_term[kind], scaling.layout.first_term[kind + 1]):
        cell = op.modes[terms[term, k.MODE], 0]
        if terms[term, k.MODE] != mode:
            mode = terms[term, k.MODE]
            k.prepare(scaling, mode, cell, cell + 1)
        for edge in range(terms[term, k.FIRST_EDGE], terms[term, k.END_EDGE]):
            if op.edges[edge] < op.cells:
                powers[0, cell, op.edges[edge]] += op.weights[edge] * k.factor(scaling, term, cell, -1)


@loop_kernel(inline=True)
def _matrix_back(op: Operator, scaling: k.Scaling, bar: k.Adjoints, kind: int, powers: np.ndarray) -> None:
    terms = scaling.layout.terms
    for term in range(scaling.layout.first_term[kind], scaling.layout.first_term[kind + 1]):
        cell = op.modes[terms[term, k.MODE], 0]
        for edge in range(terms[term, k.FIRST_EDGE], terms[term, k.END_EDGE]):
            if op.edges[edge] < op.cells:
                slope = powers[SLOPES, cell, op.edges[edge]]
                bar.weights[edge] += slope * k.factor(scaling, term, cell, -1)
                k.add_to_factors(scaling, bar, term, cell, slope * op.weights[edge])
