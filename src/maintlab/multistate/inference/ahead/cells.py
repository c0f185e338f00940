"""Cells described in words, so that a belief found under one model can go on under another with the same components."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from maintlab.multistate.exact.chain import Chain
from maintlab.multistate.exact.statespace.ageing import Stage, band_of
from maintlab.multistate.exact.statespace.graph import Graph
from maintlab.multistate.exact.statespace.situations import Pairs, Start, Stays, Step
from maintlab.multistate.model.asset import Model, Slot

# An asset may have outlasted its law by far, so stays are followed further than for a fleet's averages.
DEPTH = 100.0


class Cell(NamedTuple):
    """For each component: its stage, the steps spent in it, and which case of `stay` gave the law of each exit."""

    contexts: Pairs
    stages: tuple[Stage, ...]
    ages: tuple[int, ...]
    laws: tuple[tuple[int, ...], ...]

    def joined(self, other: "Cell") -> "Cell":
        contexts = tuple(dict(self.contexts + other.contexts).items())
        return Cell(contexts, self.stages + other.stages, self.ages + other.ages, self.laws + other.laws)

    @property
    def situation(self) -> dict[str, str]:
        return dict(self.contexts) | {stage.component: stage.state for stage in self.stages}


def described(chain: Chain, cells: np.ndarray) -> list[Cell]:
    graph, modes = chain.graph, {}
    for mode in np.unique(chain.cells.rows[cells, 0]).tolist():
        stages = tuple(graph.stages[index] for index in graph.modes[mode].stages)
        contexts = tuple(zip(graph.stored, graph.modes[mode].contexts, strict=True))
        modes[mode] = Cell(contexts, stages, (), tuple(_laws(chain.model, stage) for stage in stages))
    return [modes[mode]._replace(ages=tuple(ages)) for mode, *ages in chain.cells.rows[cells].tolist()]


def _laws(model: Model, stage: Stage) -> tuple[int, ...]:
    exits = model.components[stage.component].wear[stage.state].exits if stage.stays else ()
    return tuple(way.stay.results().index(stay) for way, stay in zip(exits, stage.stays, strict=True))


def seeded(
    model: Model,
    cells: Sequence[Cell],
    steps: Sequence[Step],
    outputs: Sequence[str],
    ahead: int,
    free: Collection[Slot] = (),
    least_ratio: float | None = None,
    known: Pairs = (),
    endless: tuple[float, int] | None = None,
) -> tuple[Chain, sparse.csr_array]:
    """A chain that holds these cells and all within `ahead` steps of them, and the matrix that carries mass into it.

    Contexts and components that a cell does not name start as at step 1, when the calendar is as `known`. With a
    `least_ratio`, the chain is for assets that each have their own hazard ratio. An `endless` chain runs for ever,
    with that depth and that many ages.
    """
    starts: dict[Start, int] = {}
    start_of = []
    for cell in cells:
        stays = tuple(Stays(s.component, s.state, laws, s.met) for s, laws in zip(cell.stages, cell.laws, strict=True))
        contexts = tuple(pair for pair in cell.contexts if pair[0] in model.contexts)
        start_of.append(starts.setdefault(Start(known + contexts, False, stays), len(starts)))
    graph = Graph(model, list(starts), steps, outputs, free, scaled=least_ratio is not None)
    bands = np.array([band_of(model, stage) for stage in graph.stages])
    seeds, sources = [], []
    for index, (cell, start) in enumerate(zip(cells, start_of, strict=True)):
        ages = {stage.component: age for stage, age in zip(cell.stages, cell.ages, strict=True)}
        own = np.array([ages.get(name, 0) for name in model.components])
        for mode in graph.starts[start]:
            seeds.append([mode, *(own / bands[list(graph.modes[mode].stages)] + 0.5)])
            sources.append((index, start))
    rows = np.array(seeds).astype(np.int32)
    oldest = max(max(cell.ages, default=0) for cell in cells)
    if endless:
        chain = Chain(graph, None, *endless, seeds=(rows, 0))
    else:
        chain = Chain(graph, oldest + ahead, DEPTH / (least_ratio or 1.0), seeds=(rows, ahead))
    source, start = np.array(sources).T
    chances = chain.start_chances()
    weights = [chances[pair] for pair in zip(start.tolist(), rows[:, 0].tolist(), strict=True)]
    return chain, sparse.csr_array((weights, (source, chain.cells.find(rows))), shape=(len(cells), chain.size))
