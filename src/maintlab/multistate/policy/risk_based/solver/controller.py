"""Finite-state controllers, and their exact values and occupancies.

A node stands for one step. It makes its inspections, and for each finding orders some work and names the next node.
The cost from a node is linear in the belief, with one value for each cell (its α-vector):

    α[node] = Σ_finding ( cost[branch] + γ M[branch] α[next] ).

The occupancy x[node, cell] is the discounted number of steps spent there, and solves the transposed equations. Ageing
is a shift to a later cell, so one sweep through the cells solves either system, given what passes through the few cells
to which a move leads back, as renewals do. Only those are iterated on. Where the clocks stop at a horizon, no link
leads back, and one sweep through the nodes is enough.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from maintlab.core.kernels import kernel, loop_kernel
from maintlab.multistate.exact.stepping import uint64
from maintlab.multistate.policy.decision_process import fixed_point
from maintlab.multistate.policy.risk_based.solver.effort import Effort
from maintlab.multistate.policy.risk_based.solver.process import Arrays

NONE = -1
Sweep = Callable[[np.ndarray, float], np.ndarray]


class Costs(NamedTuple):
    """A branch costs Σ weights[clock, term] · terms[term, branch, cell]."""

    terms: np.ndarray
    weights: np.ndarray


class Nodes(NamedTuple):
    """`works` and `targets` are [node, finding of its look], padded with NONE. A *head* is a node at which a plan
    begins. The others are the later steps of one plan's wait, and no other plan leads to them."""

    clocks: np.ndarray
    inspections: np.ndarray
    works: np.ndarray
    targets: np.ndarray
    is_head: np.ndarray


def joined(parts: Sequence[Nodes]) -> Nodes:
    return Nodes(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def relinked(nodes: Nodes, new_index: np.ndarray) -> Nodes:
    return nodes._replace(targets=np.append(new_index, NONE)[nodes.targets])


def reachable(nodes: Nodes, roots: np.ndarray) -> tuple[Nodes, np.ndarray]:
    """The nodes that these lead to, each before most of those that it leads to; and each old node's new index."""
    order = _postorder(nodes.targets, np.asarray(roots, dtype=np.int64))[::-1]
    index = np.full(len(nodes.clocks), NONE)
    index[order] = np.arange(len(order))
    return relinked(Nodes(*(array[order] for array in nodes)), index), index


class UnsettledError(Exception):
    """The iteration did not converge."""


@dataclass(frozen=True, eq=False)
class Controller:
    """`start` is the node of step 1."""

    nodes: Nodes
    start: int

    def __len__(self) -> int:
        return len(self.nodes.clocks)

    def trimmed(self) -> "Controller":
        """Only what the start leads to, with the start first."""
        return Controller(reachable(self.nodes, np.array([self.start]))[0], 0)

    def values(self, arrays: Arrays, costs: Costs, effort: Effort) -> np.ndarray:
        """The α-vector of each node."""
        values = np.zeros((len(self), arrays.seen.shape[1]))
        if arrays.is_timed:
            ordered, index = reachable(self.nodes, np.arange(len(self)))
            effort.spend(10 * values.size)
            return values_on_top(arrays, costs, ordered, values[:0])[index]
        own_costs = np.zeros_like(values)
        _add_costs(arrays, costs, self.nodes, own_costs)

        def sweep(returning: np.ndarray, constant: float) -> np.ndarray:
            values[:, arrays.returns] = returning.reshape(len(self), -1)
            _sweep_cells(arrays, self.nodes, own_costs, constant, values)
            return values[:, arrays.returns].ravel()

        self._settle(sweep, arrays, 1e-5, effort)
        return values

    def occupancy(self, arrays: Arrays, belief: np.ndarray, effort: Effort, precision: float = 1e-6) -> np.ndarray:
        """The occupancy of each node and cell, from a belief at the start, or from masses at every node."""
        mass, back = np.zeros((2, len(self), belief.shape[-1]))
        where = self.start if belief.ndim == 1 else slice(None)
        if arrays.is_timed:
            mass[where] = belief
            effort.spend(10 * mass.size)
            pass_mass(arrays, self.nodes, mass, mass, np.zeros((0, 0)))
            return mass

        def sweep(returning: np.ndarray, constant: float) -> np.ndarray:
            mass[:], back[:, arrays.returns] = 0.0, 0.0
            mass[:, arrays.returns] = returning.reshape(len(self), -1)
            mass[where] += constant * belief
            _sweep_mass(arrays, self.nodes, mass, back)
            return back[:, arrays.returns].ravel()

        self._settle(sweep, arrays, precision, effort)
        np.maximum(mass, 0.0, out=mass)
        # The total is known, and it is what the iteration finds least well.
        return mass / (mass.sum() * (1 - arrays.discount[0]))

    def totals(self, arrays: Arrays, terms: np.ndarray, occupancy: np.ndarray) -> np.ndarray:
        """The expected sum of each term at each clock."""
        totals = np.zeros((len(arrays.discount), len(terms)))
        _add_totals(arrays, terms, self.nodes, occupancy, totals)
        return totals

    def _settle(self, sweep: Sweep, arrays: Arrays, precision: float, effort: Effort) -> None:
        """Leave the sweep's workspace at its fixed point."""
        size, sweeps = len(self) * len(arrays.returns), itertools.count(1)
        work = 5 * np.count_nonzero(self.nodes.works >= 0) * arrays.seen.shape[1] + 1e5

        def counted(returning: np.ndarray, constant: float) -> np.ndarray:
            effort.spend(work + 2 * min(next(sweeps), 80) * size)
            return sweep(returning, constant)

        found = fixed_point(counted, np.zeros(size), max(precision * (1 - arrays.discount[0]), 2e-14))
        if found is None:
            raise UnsettledError
        counted(found, 1.0)


def values_on_top(arrays: Arrays, costs: Costs, nodes: Nodes, values: np.ndarray) -> np.ndarray:
    """The values of all the nodes, given those of the first ones. The others lead only to those, or forward."""
    own_costs = np.zeros((len(nodes.clocks), values.shape[1]))
    known = len(values)
    _add_costs(arrays, costs, Nodes(*(array[known:] for array in nodes)), own_costs[known:])
    own_costs[:known] = values
    _sweep_nodes(arrays, nodes, own_costs, known, np.empty(values.shape[1]))
    return own_costs


@loop_kernel(inline=True)
def first_finding(arrays: Arrays, clock: int, inspections: int) -> tuple[int, int]:
    """The first finding of a look, and how many it has."""
    look = arrays.first_look[clock] + inspections
    return arrays.first_finding[look], arrays.first_finding[look + 1] - arrays.first_finding[look]


@loop_kernel()
def _add_costs(arrays: Arrays, costs: Costs, nodes: Nodes, totals: np.ndarray) -> None:
    for node in range(len(nodes.clocks)):
        first, count = first_finding(arrays, nodes.clocks[node], nodes.inspections[node])
        for finding in range(count):
            branch = (first + finding) * arrays.works + nodes.works[node, finding]
            for term in range(len(costs.terms)):
                weight = costs.weights[nodes.clocks[node], term]
                for cell in range(uint64(totals.shape[1] if weight else 0)):
                    totals[node, cell] += weight * costs.terms[term, branch, cell]


@loop_kernel()
def _add_totals(arrays: Arrays, terms: np.ndarray, nodes: Nodes, mass: np.ndarray, totals: np.ndarray) -> None:
    for node in range(len(nodes.clocks)):
        first, count = first_finding(arrays, nodes.clocks[node], nodes.inspections[node])
        for finding in range(count):
            branch = (first + finding) * arrays.works + nodes.works[node, finding]
            for term in range(len(terms)):
                total = 0.0
                for cell in range(uint64(mass.shape[1])):
                    total += mass[node, cell] * terms[term, branch, cell]
                totals[nodes.clocks[node], term] += total


@loop_kernel()
def _sweep_nodes(arrays: Arrays, nodes: Nodes, values: np.ndarray, stop: int, own: np.ndarray) -> None:
    """From the last node back to `stop`, add the values of what follows to each node's own costs."""
    cells = uint64(values.shape[1])
    for node in range(len(nodes.clocks) - 1, stop - 1, -1):
        first, count = first_finding(arrays, nodes.clocks[node], nodes.inspections[node])
        for cell in range(cells):
            own[cell] = 0.0
        for finding in range(count):
            target = nodes.targets[node, finding]
            row = uint64((first + finding) * arrays.works + nodes.works[node, finding]) * cells
            for entry in range(arrays.first[row], arrays.first[row + cells]):
                own[arrays.source[entry]] += arrays.chance[entry] * values[target, arrays.to[entry]]
        for cell in range(cells):
            values[node, cell] += arrays.discount[nodes.clocks[node]] * own[cell]


@loop_kernel()
def _sweep_cells(arrays: Arrays, nodes: Nodes, costs: np.ndarray, constant: float, values: np.ndarray) -> None:
    cells = values.shape[1]
    for cell in range(cells - 1, -1, -1):
        for node in range(len(nodes.clocks) - 1, -1, -1):
            (first, count), total = first_finding(arrays, nodes.clocks[node], nodes.inspections[node]), 0.0
            for finding in range(count):
                target = uint64(nodes.targets[node, finding])
                row = uint64(((first + finding) * arrays.works + nodes.works[node, finding]) * cells + cell)
                for entry in range(arrays.first[row], arrays.first[row + uint64(1)]):
                    total += arrays.chance[entry] * values[target, arrays.to[entry]]
            values[node, cell] = constant * costs[node, cell] + arrays.discount[0] * total


@loop_kernel()
def _sweep_mass(arrays: Arrays, nodes: Nodes, mass: np.ndarray, back: np.ndarray) -> None:
    cells = mass.shape[1]
    for cell in range(cells):
        for node in range(len(nodes.clocks)):
            here = arrays.discount[0] * mass[node, cell]
            first, count = first_finding(arrays, nodes.clocks[node], nodes.inspections[node])
            for finding in range(count if here != 0 else 0):
                target = nodes.targets[node, finding]
                row = uint64(((first + finding) * arrays.works + nodes.works[node, finding]) * cells + cell)
                for entry in range(arrays.first[row], arrays.first[row + uint64(1)]):
                    to = arrays.to[entry]
                    if to > cell or (to == cell and target > node):
                        mass[uint64(target), to] += here * arrays.chance[entry]
                    else:
                        back[uint64(target), to] += here * arrays.chance[entry]


@loop_kernel()
def pass_mass(arrays: Arrays, nodes: Nodes, mass: np.ndarray, after: np.ndarray, flow: np.ndarray) -> None:
    """Add each node's mass, one step on, to `after`; and to `flow[branch, cell]`, if it has rows, as it sets out."""
    cells = uint64(mass.shape[1])
    for node in range(len(nodes.clocks)):
        first, count = first_finding(arrays, nodes.clocks[node], nodes.inspections[node])
        discount, total = arrays.discount[nodes.clocks[node]], 0.0
        for cell in range(cells):
            total += mass[node, cell]
        for finding in range(count if total > 0 and discount > 0 else 0):
            target = uint64(nodes.targets[node, finding])
            branch = uint64((first + finding) * arrays.works + nodes.works[node, finding])
            for cell in range(cells if len(flow) else uint64(0)):
                flow[branch, cell] += mass[node, cell]
            for entry in range(arrays.first[branch * cells], arrays.first[branch * cells + cells]):
                here = mass[node, arrays.source[entry]]
                if here > 1e-40:
                    after[target, arrays.to[entry]] += discount * here * arrays.chance[entry]


@kernel
def _postorder(targets: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """Depth first: each node after those that it leads to, but for loops."""
    tried, order, path = np.full(len(targets), -1), np.empty(len(targets), np.int64), np.empty(len(targets), np.int64)
    done = 0
    for root in roots:
        depth = 0 if tried[root] < 0 else -1
        path[0], tried[root] = root, max(tried[root], 0)
        while depth >= 0:
            node = path[depth]
            if tried[node] == targets.shape[1]:
                order[done] = node
                done, depth = done + 1, depth - 1
                continue
            target = targets[node, tried[node]]
            tried[node] += 1
            if target != NONE and tried[target] < 0:
                depth += 1
                path[depth], tried[target] = target, 0
    return order[:done]
