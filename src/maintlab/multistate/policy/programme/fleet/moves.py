"""The chances of moving between cells, for many hazard ratios at once.

A cell is a mode with a *band* of ages for each component. Where every band is one step wide, the moves are exactly the
study's. A wider band B weighs its ages by their survival S, so that the mean stay is kept:

    leave = Σ_B S(a) leave(a) / Σ_B S(a),        go on to the next band = S(last + 1) / Σ_B S(a).
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from maintlab.multistate.exact.statespace import ageing
from maintlab.multistate.exact.statespace.graph import ADVANCE, NO_VECTOR, RESTART
from maintlab.multistate.model.asset import HIDDEN
from maintlab.multistate.policy.programme.fleet.choices import Choices

# Stays are followed until all but exp(-23) of them, or 1e-10, have ended.
_DEPTH = 23.0
_GROWTHS = (1.0, 1.02, 1.05, 1.1, 1.2, 1.35, 1.5, 1.75, 2.0, 3.0, 5.0)
_MET_GRID = 17
# By (component, state): the log hazard ratio of each kind of wear.
Ratios = Mapping[tuple[str, str], np.ndarray]


class Moves(NamedTuple):
    """The edges of a cell along a route start at `first_edge[base[route] + cell]`. `fee` is the column of an edge's
    entry costs, and `chance` is by kind of wear and edge. Indices are unsigned, which spares kernels a test."""

    mode: np.ndarray
    base: np.ndarray
    first_edge: np.ndarray
    target: np.ndarray
    fee: np.ndarray
    chance: np.ndarray


def ages_followed(graph: Choices, oldest: Sequence[int], ratios: Ratios) -> list[int]:
    """For each stage, how many ages it needs if none is above `oldest` today."""
    counts = []
    for stage, ageless, start in zip(graph.stages, graph.ageless, oldest, strict=True):
        slowest = math.exp(np.min(ratios.get((stage.component, stage.state), 0.0)))
        limit = start + graph.model.horizon + 1
        needed = 1 if ageless else ageing.ages_needed(graph.model, stage, limit, _DEPTH / max(slowest, 1e-9))
        counts.append(1 if ageless else min(needed + start, limit))
    return counts


class Bands:
    """`starts[stage]` holds the first age of each band. Mode m has the cells from `first[m]` to `first[m + 1]`."""

    def __init__(self, graph: Choices, counts: Sequence[int], growth: float) -> None:
        self.graph, self.counts = graph, counts
        self.starts = [
            np.arange(count) if stage.component.startswith(HIDDEN) else _growing(count, growth)
            for stage, count in zip(graph.stages, counts, strict=True)
        ]
        self.shapes = [tuple(len(self.starts[stage]) for stage in mode.stages) for mode in graph.modes]
        self.first = list(itertools.accumulate(map(math.prod, self.shapes), initial=0))
        self.size = self.first[-1]
        self.exact = all(len(starts) == count for starts, count in zip(self.starts, counts, strict=True))

    @classmethod
    def within(cls, graph: Choices, counts: Sequence[int], cells: float) -> "Bands":
        """The finest bands that make at most so many cells, or else the coarsest."""
        for growth in _GROWTHS:
            if (bands := cls(graph, counts, growth)).size <= cells:
                break
        return bands

    def cells_at(self, mode: int, ages: Sequence[np.ndarray]) -> np.ndarray:
        """The cells of a mode that hold these ages, which are given by component."""
        pairs = zip(self.graph.modes[mode].stages, ages, strict=True)
        bands = [np.searchsorted(self.starts[stage], age, side="right") - 1 for stage, age in pairs]
        return self.first[mode] + np.ravel_multi_index(bands, self.shapes[mode])

    def cells_in(self, other: "Bands") -> np.ndarray:
        """For each cell, the cell of `other` that holds its first ages."""
        pieces = []
        for mode, (_, stages) in enumerate(self.graph.modes):
            pairs = zip(stages, self._grid(mode), strict=True)
            pieces.append(other.cells_at(mode, [self.starts[stage][bands] for stage, bands in pairs]))
        return np.concatenate(pieces)

    def _grid(self, mode: int) -> np.ndarray:
        return np.indices(self.shapes[mode]).reshape(len(self.shapes[mode]), -1)

    def most_edges(self) -> int:
        return sum(math.prod(self.shapes[mode]) * len(moves) for mode, moves in self.graph.routes)

    def moves(self, ratios: Ratios, kinds: int) -> Moves:
        """The moves under each of `kinds` kinds of wear."""
        factors, offsets = self._factors(ratios, kinds)
        sizes = np.diff(self.first)
        modes = np.array([mode for mode, _ in self.graph.routes])
        base = np.cumsum([0, *sizes[modes]])
        pieces = []
        for route, (mode, moves) in enumerate(self.graph.routes):
            grid, rows = self._grid(mode), base[route] + np.arange(sizes[mode])
            for (branch, carry, to), weight in moves.items():
                fee, parts = (
                    self.graph.entry_column(mode, to),
                    zip(grid, branch, carry, self.graph.modes[mode].stages, strict=True),
                )
                for ways in itertools.product(*(self._ways(offsets, *part) for part in parts)):
                    chance = weight * np.prod([factors[at] for at, _ in ways], axis=0)
                    target = self.first[to] + np.ravel_multi_index([band for _, band in ways], self.shapes[to])
                    kept = chance.any(axis=1)
                    pieces.append((rows[kept], target[kept], np.full(kept.sum(), fee), chance[kept]))
        sources, target, fees, chance = (np.concatenate(each) for each in zip(*pieces, strict=True))
        del pieces
        order = np.argsort(sources, kind="stable")
        return Moves(
            mode=np.repeat(np.arange(len(sizes), dtype=np.uint32), sizes),
            base=(base[:-1] - np.array(self.first)[modes]).astype(np.uint32),
            first_edge=np.searchsorted(sources[order], np.arange(base[-1] + 1)).astype(np.uint32),
            target=target[order].astype(np.uint32),
            fee=fees[order].astype(np.uint32),
            chance=np.ascontiguousarray(chance[order].T),
        )

    def _ways(
        self, offsets: Mapping[int, int], bands: np.ndarray, vector: int, carry: int, stage: int
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """How one component can take part in a move: for each cell, the row of its factor and its next band."""
        count = len(self.starts[stage])
        rows = np.zeros_like(bands) if vector == NO_VECTOR else offsets[vector] + bands
        if carry != ADVANCE:
            return [(rows, 0 * bands if carry == RESTART else bands)]
        return [(rows + count, bands), (rows + 2 * count, np.minimum(bands + 1, count - 1))]

    def _factors(self, ratios: Ratios, kinds: int) -> tuple[np.ndarray, dict[int, int]]:
        """Chances by (row, kind of wear), and the first row of each of the graph's vectors. After each chance of
        staying come its two parts: within the band, and into the next."""
        rows, offsets, head = [np.ones((1, kinds))], {}, 1
        for hazard, vector in self.graph.vectors.items():
            stage = self.graph.stages.index(hazard.stage)
            own = ratios.get((hazard.stage.component, hazard.stage.state), np.zeros(kinds))
            table, starts = _chances(self.graph, hazard, self.counts[stage], own), self.starts[stage]
            ends = np.append(starts[1:], self.counts[stage])
            logs = np.cumsum(np.log(np.maximum(table[0], 1e-300)), axis=0)
            logs = np.vstack([np.zeros(kinds), logs[:-1]])
            survival = np.exp(logs - np.repeat(logs[starts], ends - starts, axis=0))
            survival /= np.repeat(np.add.reduceat(survival, starts), ends - starts, axis=0)
            keep, *leaving = np.add.reduceat(table * survival, starts, axis=1)
            onward = (table[0] * survival)[ends - 1]
            for way, block in enumerate([np.vstack([keep, np.maximum(keep - onward, 0), onward]), *leaving]):
                offsets[vector + way], head = head, head + len(block)
                rows.append(block)
        return np.vstack(rows), offsets


def _growing(count: int, growth: float) -> np.ndarray:
    starts = [0]
    while (start := max(starts[-1] + 1, round(starts[-1] * growth))) < count:
        starts.append(start)
    return np.array(starts)


def _chances(graph: Choices, hazard: ageing.Hazard, ages: int, log_ratios: np.ndarray) -> np.ndarray:
    """Keep and each exit, by age and kind of wear."""
    from scipy.interpolate import CubicSpline

    grid = np.unique(log_ratios)
    grid = grid if len(grid) <= _MET_GRID else np.linspace(grid[0], grid[-1], _MET_GRID)
    table = ageing.rates(graph.model, graph.model.values, hazard, ages, (), grid)[0]
    if not hazard.stage.met:
        rate = table[..., 0] * np.exp(log_ratios)[:, None]
    else:
        logs = CubicSpline(grid, table[..., 0])(log_ratios) if len(grid) > 1 else table[..., 0]
        rate, table = np.exp(np.minimum(logs, 7.0)), table[np.abs(log_ratios[:, None] - grid).argmin(axis=1)]
    gone, kept = np.split(table[..., 1:], 2, axis=-1)
    return (gone * -np.expm1(-rate)[..., None] + kept * np.exp(-rate)[..., None]).T
