"""Many sequences of steps as one tree, so that what they have in common is computed once.

Policies share their first steps, and so do assets with the same history. Sharing starts again wherever the past stops
mattering: after a step that renews everything, or at a reading that leaves only one cell possible.
"""

from dataclasses import dataclass

import numpy as np

from maintlab.core.kernels import kernel


@dataclass(frozen=True, eq=False)
class Trie:
    """Nodes are numbered depth first, each one's largest subtree last. A node is its parent's vector after a step of
    its kind; a root has depth 0, and its `kind` is its place among the roots. `age` bounds the ages in a node's vector.

    `row` gives each node a place for its vector, such that a parent's is intact until its last child is done. The
    number of rows grows only with the logarithm of the number of nodes.
    """

    parent: np.ndarray
    kind: np.ndarray
    depth: np.ndarray
    age: np.ndarray
    row: np.ndarray
    roots: np.ndarray
    node_of_step: np.ndarray


def build_trie(
    kinds: np.ndarray,
    bounds: np.ndarray,
    first_roots: np.ndarray,
    root_ages: np.ndarray,
    resets: np.ndarray,
    renews: np.ndarray,
    restart_from: np.ndarray,
) -> Trie:
    """Sequence i is kinds[bounds[i]:bounds[i + 1]], from root first_roots[i]. A step whose `restart_from[kind]` is not
    -1 is taken from that root. All steps of one kind in `renews` lead to the same vector."""
    roots = len(root_ages)
    links = np.full((len(kinds) + roots, 4), -1, dtype=np.int32)
    links[:roots, 1] = np.arange(roots)
    node_of_step = np.empty(len(kinds), dtype=np.int32)
    kinds, first_roots, restart_from = (np.asarray(each, dtype=np.int32) for each in (kinds, first_roots, restart_from))
    count = _insert(links, roots, bounds.astype(np.int64), kinds, first_roots, restart_from, renews, node_of_step)
    parent, kind = links[:count, 0].copy(), links[:count, 1].copy()
    facts = np.zeros((4, count), dtype=np.int32)
    facts[2, :roots] = root_ages
    _arrange(parent, kind, resets, facts)
    position = facts[0]
    order = np.empty(count, dtype=np.int32)
    order[position] = np.arange(count)
    parents = np.where(parent < 0, -1, position[parent])[order]
    depth, age, row = (fact[order] for fact in facts[1:])
    return Trie(parents, kind[order], depth, age, row, position[:roots], position[node_of_step])


@kernel
def _insert(
    links: np.ndarray,
    count: int,
    bounds: np.ndarray,
    kinds: np.ndarray,
    first_roots: np.ndarray,
    restart_from: np.ndarray,
    renews: np.ndarray,
    node_of_step: np.ndarray,
) -> int:
    """`links` holds parent, kind, first child and next sibling."""
    renewed = np.full(len(renews), -1, dtype=np.int64)
    for sequence in range(len(first_roots)):
        node = first_roots[sequence]
        for step in range(bounds[sequence], bounds[sequence + 1]):
            kind = kinds[step]
            if restart_from[kind] >= 0:
                node = restart_from[kind]
            child = links[node, 2]
            while child >= 0 and links[child, 1] != kind:
                child = links[child, 3]
            if child < 0:
                child, count = count, count + 1
                links[child, 0], links[child, 1], links[child, 3] = node, kind, links[node, 2]
                links[node, 2] = child
            node_of_step[step] = node = child
            if renews[kind]:
                if renewed[kind] < 0:
                    renewed[kind] = child
                node = renewed[kind]
    return count


@kernel
def _arrange(parent: np.ndarray, kind: np.ndarray, resets: np.ndarray, facts: np.ndarray) -> None:
    """Fill in each node's position, depth, age and row. Parents come before their children."""
    count = len(parent)
    size, largest = np.ones(count, dtype=np.int32), np.full(count, -1, dtype=np.int32)
    for node in range(count - 1, -1, -1):
        above = parent[node]
        if above >= 0:
            size[above] += size[node]
            if largest[above] < 0 or size[node] > size[largest[above]]:
                largest[above] = node
    next_free, next_root = np.ones(count, dtype=np.int32), 0
    for node in range(count):
        above = parent[node]
        if above < 0:
            facts[0, node], next_root = next_root, next_root + size[node]
            continue
        facts[1, node] = facts[1, above] + 1
        facts[2, node] = 0 if resets[kind[node]] else facts[2, above] + 1
        if node == largest[above]:
            facts[0, node], facts[3, node] = facts[0, above] + size[above] - size[node], facts[3, above] ^ 1
        else:
            facts[0, node], facts[3, node] = facts[0, above] + next_free[above], (facts[3, above] | 1) + 1
            next_free[above] += size[node]
