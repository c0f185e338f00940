"""The first visits of an asset's life under a policy, as a tree to draw."""

import heapq
import itertools
from dataclasses import dataclass

import numpy as np

from maintlab.multistate.exact.statespace.situations import Pairs
from maintlab.multistate.policy.risk_based.policy import RiskBasedPolicy, controller_of
from maintlab.multistate.policy.risk_based.solver.controller import Nodes
from maintlab.multistate.policy.risk_based.solver.process import Arrays, Process

# Findings rarer than this, given the visit, are left out.
_RARE = 0.02


@dataclass(frozen=True)
class Visit:
    """After the finding `found` at the visit `parent`, which has this `chance` from the start: order `do`, and make the
    inspections `inspect` after `wait` steps, or never. The first visit has no parent."""

    parent: int | None
    found: Pairs
    chance: float
    do: tuple[str, ...]
    wait: int | None
    inspect: tuple[str, ...]


def without_news(
    process: Process, arrays: Arrays, nodes: Nodes, node: int, belief: np.ndarray
) -> tuple[int, int, np.ndarray]:
    """The work, the next node and the belief there, after the likeliest finding at a node."""
    findings = arrays.findings(nodes.clocks[[node]], nodes.inspections[node])[0]
    place = int(np.argmax((arrays.seen[findings] @ belief) * (findings >= 0)))
    after = process.moved(belief[None], findings[[place]] * arrays.works + nodes.works[node, place])[0]
    return nodes.works[node, place], nodes.targets[node, place], after / max(after.sum(), 1e-300)


def waited(
    process: Process, arrays: Arrays, nodes: Nodes, node: int, belief: np.ndarray
) -> tuple[int | None, int, np.ndarray]:
    """The steps from a node to the next visit if there is no news, that visit's node, and the belief there."""
    for wait in range(3 * process.longest_wait):
        work, following, after = without_news(process, arrays, nodes, node, belief)
        if nodes.inspections[node] or work:
            return wait, node, belief
        node, belief = following, after
    return None, node, belief


def first_visits(policy: RiskBasedPolicy, process: Process, most: int = 18) -> list[Visit]:
    """The likeliest paths, up to the first work on each."""
    arrays = process.arrays(None, 1.0)
    nodes, order = controller_of(policy, process, arrays).nodes, itertools.count()
    wait, node, belief = waited(process, arrays, nodes, 0, process.chain.start)
    visits = [Visit(None, (), 1.0, (), wait, process.inspection_sets[nodes.inspections[node]])]
    open_ends = [(-1.0, next(order), 0, 0, node, belief)] if wait is not None else []
    while open_ends and len(visits) < most:
        _, _, parent, depth, node, belief = heapq.heappop(open_ends)
        findings = arrays.findings(nodes.clocks[[node]], nodes.inspections[node])[0]
        chances = (arrays.seen[findings] @ belief) * (findings >= 0)
        for place in np.flatnonzero(chances >= min(_RARE, chances.max())):
            work, chance = nodes.works[node, place], visits[parent].chance * chances[place]
            after = process.moved(belief[None], findings[[place]] * arrays.works + work)[0] / chances[place]
            wait, later, after = waited(process, arrays, nodes, nodes.targets[node, place], after)
            made = process.inspection_sets[nodes.inspections[node]]
            found = tuple(pair for pair in process.findings[findings[place]] if pair[0] in made)
            inspect = process.inspection_sets[nodes.inspections[later]]
            visits.append(
                Visit(parent, found, chance, process.work_sets[work], None if wait is None else wait + 1, inspect)
            )
            if wait is not None and not work and depth < 2:
                heapq.heappush(open_ends, (-chance, next(order), len(visits) - 1, depth + 1, later, after))
    return visits
