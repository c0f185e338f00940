"""The combinations of ages that can occur in each mode. Others get no cell.

Cells are found breadth first from the start, then sorted by mode and by their greatest age. So the cells that can hold
mass n steps after a renewal come first in their mode, and growing older is mostly a shift by a constant.
"""

from dataclasses import dataclass

import numpy as np

from maintlab.core.kernels import kernel
from maintlab.multistate.exact import limits
from maintlab.multistate.exact.statespace.graph import ADVANCE, RESTART

# The stride of a run whose targets follow no pattern, and the length from which a pattern is worth a loop of its own.
SCATTERED, _SHORTEST_RUN = -1, 8


@dataclass(frozen=True, eq=False)
class Cells:
    """`rows` holds (mode, age, age, ...). Mode m has the cells first[m] to first[m + 1]; `table` is a hash index."""

    rows: np.ndarray
    first: np.ndarray
    oldest: np.ndarray
    caps: np.ndarray
    table: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, rows: np.ndarray) -> np.ndarray:
        """The index of each (mode, age, age, ...)."""
        return np.array(
            [self.table[_position(self.rows, self.table, row)] for row in capped(rows, self.caps)], dtype=int
        )

    def destinations(self, routes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For routes (mode, next mode, carry, ...): where each cell goes, and where each route's list begins; then the
        lists cut in runs (end, stride), and each route's first run. A cell beyond the steps explored goes to the spare
        index len(self)."""
        offsets = np.append(0, np.cumsum(np.diff(self.first)[routes[:, 0]]))
        targets = np.empty(offsets[-1], dtype=np.uint32)
        _route(self.rows, self.table, self.first, self.caps, routes, targets)
        runs = np.empty((2 * offsets[-1] // _SHORTEST_RUN + len(routes) + 1, 2), dtype=np.int32)
        first_runs = np.zeros(len(routes) + 1, dtype=np.int64)
        _cut_in_runs(targets, offsets, runs, first_runs)
        return targets, offsets, runs[: first_runs[-1]].copy(), first_runs


def capped(rows: np.ndarray, caps: np.ndarray) -> np.ndarray:
    """These cells, with the last age standing for any beyond it."""
    return np.column_stack([rows[:, 0], np.minimum(rows[:, 1:], caps[rows[:, 0]] - 1)]).astype(np.int32)


def explore(
    caps: np.ndarray, starts: np.ndarray, links: np.ndarray, possible: np.ndarray, steps: int, file: str
) -> Cells:
    """The cells within `steps` steps of the distinct cells `starts`.

    `caps[mode]` holds each component's number of ages; the last one is never left by ageing. `links`, sorted by mode,
    holds (mode, next mode, carry, ..., offset, ...), where a move needs possible[offset + age] unless offset is -1.
    """
    link_first = np.searchsorted(links[:, 0], np.arange(len(caps) + 1))
    most = min(float(caps.prod(axis=1, dtype=float).sum()), limits.MAX_CELLS)
    room = int(min(most, 65_536) + len(starts))
    while True:
        rows = np.empty((room + 1, caps.shape[1] + 1), dtype=np.int32)
        table = np.full(1 << (2 * room).bit_length(), -1, dtype=np.int32)
        rows[: len(starts)] = starts
        count = _explore(rows, table, caps, len(starts), links, link_first, possible, steps)
        if count <= room:
            break
        limits.check_size(count, limits.MAX_CELLS, "combinations of states and ages", file)
        room = int(min(most, 8 * room))
    rows = rows[:count]
    oldest = rows[:, 1:].max(axis=1, initial=0)
    order = np.lexsort((*rows.T[:0:-1], oldest, rows[:, 0]))
    rank = np.full(count + 1, -1, dtype=np.int32)
    rank[order] = np.arange(count)
    rows = rows[order]
    return Cells(rows, np.searchsorted(rows[:, 0], np.arange(len(caps) + 1)), oldest[order], caps, rank[table])


@kernel
def _position(rows: np.ndarray, table: np.ndarray, cell: np.ndarray) -> int:
    """Where the cell is in the hash table, or the free position where it would go."""
    code = 0
    for column in range(len(cell)):
        code = (code + cell[column]) * 0x2545F4914F6CDD1D
    position = (code >> 32) & (len(table) - 1)
    while table[position] >= 0:
        same = True
        for column in range(len(cell)):
            same &= rows[table[position], column] == cell[column]
        if same:
            break
        position = (position + 1) & (len(table) - 1)
    return position


@kernel
def _follow(rows: np.ndarray, source: int, routes: np.ndarray, route: int, caps: np.ndarray, cell: np.ndarray) -> None:
    cell[0] = routes[route, 1]
    for part in range(caps.shape[1]):
        carry = routes[route, 2 + part]
        age = 0 if carry == RESTART else rows[source, 1 + part] + (carry == ADVANCE)
        cell[1 + part] = min(age, caps[cell[0], part] - 1)


@kernel
def _explore(
    rows: np.ndarray,
    table: np.ndarray,
    caps: np.ndarray,
    count: int,
    links: np.ndarray,
    link_first: np.ndarray,
    possible: np.ndarray,
    steps: int,
) -> int:
    parts = caps.shape[1]
    cell = np.zeros(parts + 1, dtype=np.int32)
    for index in range(count):
        table[_position(rows, table, rows[index])] = index
    source, layer_end = 0, count
    while source < count and steps > 0:
        for link in range(link_first[rows[source, 0]], link_first[rows[source, 0] + 1]):
            is_open = True
            for part in range(parts):
                offset = links[link, 2 + parts + part]
                is_open &= offset < 0 or possible[offset + rows[source, 1 + part]]
            if not is_open:
                continue
            _follow(rows, source, links, link, caps, cell)
            position = _position(rows, table, cell)
            if table[position] < 0:
                for column in range(parts + 1):
                    rows[count, column] = cell[column]
                table[position] = count
                count += 1
                if count == len(rows):
                    return count
        source += 1
        if source == layer_end:
            layer_end, steps = count, steps - 1
    return count


@kernel
def _route(
    rows: np.ndarray, table: np.ndarray, first: np.ndarray, caps: np.ndarray, routes: np.ndarray, targets: np.ndarray
) -> None:
    cell = np.zeros(rows.shape[1], dtype=np.int32)
    head = 0
    for route in range(len(routes)):
        low, high = first[routes[route, 0]], first[routes[route, 0] + 1]
        for index in range(high - low):
            _follow(rows, low + index, routes, route, caps, cell)
            target = table[_position(rows, table, cell)]
            targets[head + index] = target if target >= 0 else len(rows)
        head += high - low


@kernel
def _cut_in_runs(targets: np.ndarray, offsets: np.ndarray, runs: np.ndarray, first_runs: np.ndarray) -> None:
    count = 0
    for route in range(len(offsets) - 1):
        low, high = offsets[route], offsets[route + 1]
        start = low
        while start < high:
            end = start + 1
            stride = np.int64(targets[end]) - np.int64(targets[start]) if end < high else SCATTERED
            while 0 <= stride <= 1 and end < high and targets[end] == targets[end - 1] + stride:
                end += 1
            stride = stride if end - start >= _SHORTEST_RUN else SCATTERED
            if stride != SCATTERED or count == first_runs[route] or runs[count - 1, 1] != SCATTERED:
                count += 1
            runs[count - 1, 0], runs[count - 1, 1] = end - low, stride
            start = end
        first_runs[route + 1] = count
