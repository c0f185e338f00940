"""The log-likelihood of the readings given the recorded actions, and its gradient.

For one history it is log(1ᵀ A_T ... A₁ x), where each A holds that step's reading probabilities and transitions. The
histories form a tree, which is walked depth first: vectors go forward on the way down, and their adjoints come back on
the way up. So a step that many assets share is computed once in each direction.

For a list of survivors, it is divided by the chance of not having been down by the first record.

With `recent`, each older reading's term counts a tenth. The older terms add up to the log-likelihood of the histories
cut short, so nine tenths of that are taken off; an asset's first record is spared, since it alone tells of `initial`.
"""

import math
from collections.abc import Collection, Iterator
from functools import partial, reduce
from itertools import pairwise
from operator import add
from typing import Any, NamedTuple

import numpy as np

from maintlab.core.kernels import loop_kernel
from maintlab.multistate.exact.chain import Chain, Weighted
from maintlab.multistate.exact.stepping import Operator, advance, clear, retreat
from maintlab.multistate.exact.trie import Trie, build_trie
from maintlab.multistate.inference.evidence import Evidence, at_entry, evidence_of, parts_of
from maintlab.multistate.inference.filtering import Filter, copy_row
from maintlab.multistate.inference.ratios.likelihood import OwnRatios
from maintlab.multistate.model.asset import Model, Slot
from maintlab.multistate.records.histories import Histories
from maintlab.search import parallel_map

# In multiplications: a piece that takes under a second, for the sake of Ctrl-C; and the least work worth two threads.
_WORK_PER_PIECE, _WORK_FOR_THREADS = 3e8, 6e6
OLD_WEIGHT = 0.1
_Arrays = tuple[np.ndarray, ...]


class _Tree(NamedTuple):
    """Nodes depth first. Each of `ends` is (node, index in its vector, count): the likelihood is the product of those
    entries to those powers. The roots are the start vectors, then a unit of mass in each of `root_cells`."""

    depth: np.ndarray
    kind: np.ndarray
    age: np.ndarray
    ends: np.ndarray


class Likelihood:
    """Compiled once for a model's structure and its records; called with the value of every slot."""

    def __init__(self, model: Model, histories: Histories, free: Collection[Slot]) -> None:
        self.assets = len(histories.assets)
        self._parts = [(1.0, part) for part in _parts(model, histories, free)]
        if histories.layout.survivors:
            self._parts += [(-1, part) for part in _parts(model, at_entry(model, histories), free)]
        if histories.layout.recent is not None:
            cut = np.nanmax(histories.last_read) - histories.layout.recent * histories.step_length
            for weight, time in ((OLD_WEIGHT - 1, cut), (1 - OLD_WEIGHT, -math.inf)):
                self._parts += [(weight, part) for part in _parts(model, histories.cut_short(time), free)]
        # Multiplications for one call.
        self.work = sum(part.work for _, part in self._parts)
        self.has_scores = all(isinstance(part, OwnRatios) for _, part in self._parts)

    def __call__(self, values: Any) -> tuple[float, np.ndarray]:
        loglik, gradient = self._sum([part(values) for _, part in self._parts])
        return (loglik, gradient) if math.isfinite(loglik) else (-math.inf, np.zeros(len(values)))

    def scores(self, values: Any, batches: int) -> tuple[np.ndarray, np.ndarray]:
        """The same for each of so many batches of assets, if it `has_scores`."""
        return self._sum([part.scores(values, batches) for _, part in self._parts if isinstance(part, OwnRatios)])

    @np.errstate(invalid="ignore")
    def _sum(self, terms: list[tuple[Any, np.ndarray]]) -> tuple[Any, Any]:
        signed = [(sign * term[0], sign * term[1]) for (sign, _), term in zip(self._parts, terms, strict=True)]
        return sum(loglik for loglik, _ in signed), sum(gradient for _, gradient in signed)


def _parts(model: Model, histories: Histories, free: Collection[Slot]) -> Iterator["_Part | OwnRatios"]:
    for part in parts_of(model, histories):
        each = evidence_of(model, part, histories, histories.lengths)
        yield OwnRatios(each, each.exposure, free) if each.exposure else _Part(each, Filter(each, free).chain)


class _Part:
    def __init__(self, evidence: Evidence, chain: Chain) -> None:
        self.evidence, self.chain = evidence, chain
        only = np.array([self._only_cell(kind) for kind in range(len(evidence.steps))])
        self.root_cells = np.unique(only[only >= 0])
        self.trees = self._trees(only)
        self.work = chain.step_work * sum(len(tree.kind) for tree in self.trees)

    def _only_cell(self, kind: int) -> int:
        """The one cell from which this kind of step can be taken; -1 if there are more."""
        transitions, first = self.chain.graph.transitions[kind], self.chain.cells.first
        modes = {mode for mode, *_ in transitions.moves} | {mode for mode, *_ in transitions.payoffs}
        modes = {mode for mode in modes if first[mode + 1] > first[mode]}
        return int(first[min(modes)]) if sum(first[mode + 1] - first[mode] for mode in modes) == 1 else -1

    def _trees(self, only: np.ndarray) -> list[_Tree]:
        """One tree of all the histories, cut in pieces that can be walked apart."""
        evidence, chain, starts = self.evidence, self.chain, len(self.evidence.starts)
        kinds, bounds, start_of = evidence.kinds, evidence.bounds, evidence.start_of
        restart = np.where(only < 0, -1, starts + np.searchsorted(self.root_cells, only))
        ages = np.append(np.zeros(starts), chain.cells.oldest[self.root_cells])
        trie = build_trie(kinds, bounds, start_of, ages, chain.resets, np.zeros_like(chain.resets), restart)
        # A history is cut before each step that shows its cell: the piece so far ends with the mass of that cell.
        before = np.roll(trie.node_of_step, 1)
        before[bounds[:-1]] = trie.roots[start_of]
        cut = (only >= 0)[kinds]
        nodes = np.append(before[cut], trie.node_of_step[bounds[1:] - 1]).astype(np.int64)
        # A cell too old to hold mass has what an earlier step left there: the spare entry stands for it, and is 0.
        shown = np.where(chain.cells.oldest[only[kinds[cut]]] <= trie.age[before[cut]], only[kinds[cut]], chain.size)
        entries = np.append(shown, np.full(len(start_of), chain.size + 1))
        ends, counts = np.unique(nodes * chain.width + entries, return_counts=True)
        work = chain.step_work * len(trie.kind)
        count = 1 if work < _WORK_FOR_THREADS else 2 * math.ceil(work / _WORK_PER_PIECE / 2)
        edges = np.linspace(0, len(trie.kind), min(count, len(trie.kind)) + 1).astype(int).tolist()
        all_ends = np.column_stack([*np.divmod(ends, chain.width), counts])
        return [_piece(trie, all_ends, low, high) for low, high in pairwise(edges)]

    def __call__(self, values: Any) -> tuple[float, np.ndarray]:
        weighted = self.chain.weigh(values, derivatives=True)
        walk = partial(self._walk, weighted)
        terms = parallel_map(walk, self.trees, local=True) if len(self.trees) > 1 else [walk(self.trees[0])]
        loglik, *adjoints = (reduce(add, term) for term in zip(*terms, strict=True))
        return loglik, weighted.pull_back(*adjoints) if np.isfinite(loglik) else np.zeros(len(values))

    def _walk(self, weighted: Weighted, tree: _Tree) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        chain, op, starts = self.chain, weighted.operator, len(weighted.starts)
        roots = chain.vectors(starts + len(self.root_cells), weighted.starts)
        roots[np.arange(starts, len(roots)), self.root_cells] = roots[starts:, chain.size + 1] = 1.0
        rows = int(tree.depth.max()) + 1
        x, bar = chain.vectors(rows, np.zeros(1)), np.zeros((rows, chain.width))
        adjoints = np.zeros_like(op.coefficients), np.zeros_like(op.weights), np.zeros_like(roots)
        loglik = _walk_tree(op, tree, roots, (x, bar, np.zeros(rows), np.zeros(rows, dtype=np.int64)), adjoints)
        return loglik, adjoints[0], adjoints[1], adjoints[2][:starts]


def _piece(trie: Trie, ends: np.ndarray, low: int, high: int) -> _Tree:
    """The nodes from `low` to `high`, after the path that leads to the first."""
    path = [low]
    while trie.parent[path[-1]] >= 0:
        path.append(int(trie.parent[path[-1]]))
    nodes = np.concatenate([np.array(path[:0:-1], dtype=np.int64), np.arange(low, high)])
    own = ends[slice(*np.searchsorted(ends[:, 0], [low, high]))] + [len(path) - 1 - low, 0, 0]
    return _Tree(trie.depth[nodes], trie.kind[nodes], trie.age[nodes], own)


@loop_kernel()
def _walk_tree(op: Operator, tree: _Tree, roots: np.ndarray, scratch: _Arrays, adjoints: _Arrays) -> float:
    """Row d of `x` is the vector at depth d of the current path, divided by exp(log_scale[d])."""
    (x, bar, log_scale, path), (coefficient_bar, weight_bar, root_bar) = scratch, adjoints
    mass, loglik, top, end = op.cells + 1, 0.0, -1, 0
    for node in range(len(tree.kind) + 1):
        depth = tree.depth[node] if node < len(tree.kind) else 0
        while top >= depth:
            kind = tree.kind[path[top]]
            if top > 0:
                age, scale = tree.age[path[top - 1]], 1 / x[top - 1, mass]
                retreat(op, x, bar, top - 1, top, kind, age, scale, coefficient_bar, weight_bar)
            else:
                copy_row(bar, top, root_bar, kind)
            top -= 1
        if node == len(tree.kind):
            break
        top += 1
        path[top] = node
        if top > 0:
            if not x[top - 1, mass] > 1e-300:
                return -np.inf
            age = tree.age[path[top - 1]]
            advance(op, x, top - 1, top, tree.kind[node], age, 1 / x[top - 1, mass])
            log_scale[top] = log_scale[top - 1] + np.log(x[top - 1, mass])
            clear(op, bar, top, age + 1)
        else:
            for cell in range(x.shape[1]):
                x[0, cell], bar[0, cell] = roots[tree.kind[node], cell], 0.0
        while end < len(tree.ends) and tree.ends[end, 0] == node:
            entry, count = tree.ends[end, 1], tree.ends[end, 2]
            if not x[top, entry] > 1e-300:
                return -np.inf
            loglik += count * (log_scale[top] + np.log(x[top, entry]))
            bar[top, entry] += count / x[top, entry]
            end += 1
    return loglik
