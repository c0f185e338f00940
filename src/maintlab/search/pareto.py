"""The points that no other point beats in every objective.

In lexicographic order, a point can be dominated only by one before it. With two objectives it is therefore kept if it
lowers the running minimum of the second. With three, a Fenwick tree over the ranks of the second holds the running
minimum of the third. Both take O(n log n); with more objectives each point is compared with the front so far.
"""

import numpy as np
from numpy.typing import ArrayLike

from maintlab.core.kernels import kernel


def pareto_front(objectives: ArrayLike) -> np.ndarray:
    """The indices of the rows that no other row dominates, by increasing first objective.

    Every column is minimised. Of equal rows only the first is kept, and a row that holds NaN never is.
    """
    points = np.asarray(objectives, dtype=float)
    order = np.flatnonzero(~np.isnan(points).any(axis=1))
    order = order[np.lexsort(points[order].T[::-1])]
    if points.shape[1] == 1 or len(order) < 2:
        return order[:1]
    rest = np.ascontiguousarray(points[order, 1:])
    if rest.shape[1] == 1:
        return order[np.append(True, rest[1:, 0] < np.minimum.accumulate(rest[:-1, 0]))]
    if rest.shape[1] == 2:
        # Ranks rather than values, so that an infinite objective is not mistaken for an empty cell of the tree.
        return order[_staircase(*(np.unique(column, return_inverse=True)[1].astype(np.int64) for column in rest.T))]
    return order[_undominated(rest)]


@kernel
def _staircase(second: np.ndarray, third: np.ndarray) -> np.ndarray:
    count = len(second)
    lowest = np.full(count + 1, count)
    kept = np.zeros(count, np.bool_)
    for i in range(count):
        node = second[i] + 1
        while node > 0 and lowest[node] > third[i]:
            node -= node & -node
        if node == 0:
            kept[i] = True
            node = second[i] + 1
            while node <= count:
                lowest[node] = min(lowest[node], third[i])
                node += node & -node
    return kept


@kernel
def _undominated(points: np.ndarray) -> np.ndarray:
    front, size = np.empty(len(points), np.int64), 0
    for i in range(len(points)):
        for j in range(size):
            for k in range(points.shape[1]):
                if points[front[j], k] > points[i, k]:
                    break
            else:
                break
        else:
            front[size] = i
            size += 1
    return front[:size]
