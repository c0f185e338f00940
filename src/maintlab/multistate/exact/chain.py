"""A graph of modes with its ages, compiled to the arrays that the kernels take."""

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from maintlab.core.kernels import kernel
from maintlab.multistate.exact import limits, stepping
from maintlab.multistate.exact.statespace import ageing
from maintlab.multistate.exact.statespace.ageing import Hazard
from maintlab.multistate.exact.statespace.cells import capped, explore
from maintlab.multistate.exact.statespace.graph import NO_VECTOR, Branch, Graph
from maintlab.multistate.exact.stepping import ANY_AGE, Operator

# Stays are followed until their survival is below exp(-DEPTH), which is 4e-18.
DEPTH = 40.0
# A kernel returns after about this many multiplications, so that Ctrl-C is heard.
_WORK_PER_CALL = 3e8


@dataclass(frozen=True, eq=False)
class Weighted:
    """A chain's numbers for one set of values. `pull_back` turns derivatives with respect to the operator's
    coefficients and weights and to the start vectors into derivatives with respect to every slot."""

    operator: Operator
    starts: np.ndarray
    pull_back: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class Chain:
    """Holds the cells reached within `steps` steps. Without `steps` it runs for ever: ages then stop at `ages`, and the
    last cell stands for all greater ones. `seeds` are other cells to start from, as rows (mode, age, age, ...), and
    the steps to take from them; `steps` then only bounds the ages."""

    def __init__(
        self,
        graph: Graph,
        steps: int | None,
        depth: float = DEPTH,
        ages: int = ANY_AGE,
        seeds: tuple[np.ndarray, int] | None = None,
    ) -> None:
        self.graph, self.model, self._open_ended = graph, graph.model, steps is None

        def limit(stage: ageing.Stage) -> int:
            return math.ceil(ages * ageing.band_of(self.model, stage)) if steps is None else steps + 1

        self.ages = {
            stage: 1 if ageless else ageing.ages_needed(self.model, stage, limit(stage), depth)
            for stage, ageless in zip(graph.stages, graph.ageless, strict=True)
        }
        hazards = [*graph.vectors, *(key[0] for key in graph.tape.inputs if isinstance(key, tuple))]
        # For each hazard that has free slots: all its slots, and those.
        self._slots = {h: (h.slots(), free) for h in hazards if (free := [s for s in h.slots() if s in graph.free])}
        self._last_tables: dict[Hazard, Any] = {}
        lengths = [self.ages[hazard.stage] for hazard in graph.vectors for _ in range(1 + len(hazard.stage.stays))]
        limits.check_size(sum(lengths), limits.MAX_ENTRIES / 8, "ages", self.model.file)
        # The last entry serves NO_VECTOR.
        self.vector_offsets = np.append(np.cumsum([0, *lengths])[:-1], -1).astype(np.int64)

        parts, counts = len(self.model.components), list(self.ages.values())
        caps = np.array([[counts[stage] for stage in mode.stages] for mode in graph.modes], dtype=np.int64)
        moves = sorted({move for transitions in graph.transitions for move in transitions.moves})
        links = np.array([(mode, to, *carry, *branch) for mode, branch, carry, to in moves], dtype=np.int64)
        links = links.reshape(len(moves), 2 + 2 * parts)
        links[:, 2 + parts :] = self.vector_offsets[links[:, 2 + parts :]]
        newborn = [[mode] + [0] * parts for start in graph.starts for mode in start]
        rows, steps = seeds or (np.array(newborn, dtype=np.int32).reshape(-1, 1 + parts), steps)
        caps = caps.reshape(len(graph.modes), parts)
        self.cells = explore(
            caps, np.unique(capped(rows, caps), axis=0), links, self._possible(), steps or ANY_AGE, self.model.file
        )
        self.size = len(self.cells)
        self.width = self.size + 1 + len(graph.outputs)
        self._assemble()

    def _table(self, values: Any, hazard: Hazard, slots: Sequence[int] = ()) -> tuple[np.ndarray, np.ndarray]:
        count = self.ages[hazard.stage]
        return ageing.chances(self.model, values, hazard, count, slots, open_ended=self._open_ended and count > 1)

    @cached_property
    def _fixed_tables(self) -> dict[Hazard, np.ndarray]:
        return {h: self._table(self.model.values, h)[0] for h in self.graph.vectors if h not in self._slots}

    def _possible(self) -> np.ndarray:
        """For each entry of each vector, whether it can be above 0."""
        masks = [np.zeros(0, dtype=bool)]
        for hazard in self.graph.vectors:
            size = self.ages[hazard.stage] * (1 + len(hazard.stage.stays))
            masks.append(self._fixed_tables.get(hazard, np.ones(size)).ravel() > 0)
        return np.concatenate(masks)

    def _assemble(self) -> None:
        graph, first, parts = self.graph, self.cells.first.tolist(), len(self.model.components)
        sizes = np.diff(self.cells.first).tolist()
        products: dict[tuple[int, Branch], int] = {}
        routes: dict[tuple[int, ...], int] = {}
        kinds, sums = [(0, 0)], []
        edges: list[int] = []
        moves: list[tuple[int, ...]] = []
        edge_weights, move_weights = [], []
        for transitions in graph.transitions:
            fluxes = defaultdict(list)
            for (mode, branch, output), weight in transitions.payoffs.items():
                if sizes[mode]:
                    fluxes[mode, branch].append((self.size + 1 + output, weight))
            for (mode, branch, carry, to), weight in transitions.moves.items():
                if sizes[mode] and any(carry):
                    route = routes.setdefault((mode, to, *carry), len(routes))
                    moves.append((mode, products.setdefault((mode, branch), len(products)), route, 0, len(moves)))
                    move_weights.append(weight)
                elif sizes[mode]:
                    fluxes[mode, branch].append((self.newborn(to), weight))
            for (mode, branch), outgoing in fluxes.items():
                sums.append((mode, products.setdefault((mode, branch), len(products)), len(edges)))
                edges += [target for target, _ in outgoing]
                edge_weights += [weight for _, weight in outgoing]
            kinds.append((len(sums), len(moves)))

        held = sum(sizes[key[0]] for key in (*products, *routes))
        limits.check_size(held, limits.MAX_ENTRIES, "coefficients", self.model.file)
        offsets = np.cumsum([0, *(sizes[mode] for mode, _ in products)])
        rows = [(first[mode], first[mode + 1], *branch) for mode, branch in products]
        self._products = np.array(rows, dtype=np.int64).reshape(len(products), 2 + parts)
        # For each product of vectors: its mode, its offset among the coefficients, and each component's vector.
        self.branches = np.column_stack([np.array([m for m, _ in products], int), offsets[:-1], self._products[:, 2:]])
        self._products[:, 2:] = self.vector_offsets[self._products[:, 2:]]
        route_rows = np.array(list(routes), dtype=np.int64).reshape(len(routes), 2 + parts)
        targets, route_offsets, runs, first_runs = self.cells.destinations(route_rows)
        sum_rows = np.array([*sums, (0, 0, len(edges))], dtype=np.int64)
        sum_rows[:, 1] = offsets[sum_rows[:, 1]]
        move_rows = np.array(moves, dtype=np.int64).reshape(len(moves), 5)
        move_rows[:, 1], move_rows[:, 3] = offsets[move_rows[:, 1]], first_runs[move_rows[:, 2]]
        move_rows[:, 2], move_rows[:, 4] = route_offsets[move_rows[:, 2]], move_rows[:, 4] + len(edges)

        self._start_cells = [(row, first[mode]) for row, start in enumerate(graph.starts) for mode in start]
        self._weights = [*edge_weights, *move_weights, *(w for start in graph.starts for w in start.values())]
        self._weight_indices = graph.tape.indices(self._weights) if graph.free else None
        self._coefficient_count = int(offsets[-1])
        modes, active = self._active_counts()
        self.structure = Operator(
            self.size, modes, active, np.array(kinds), sum_rows, np.array(edges, dtype=np.uint32), move_rows, targets,
            runs, np.zeros(0), np.zeros(0),
        )  # fmt: skip
        # Multiplications in a step of average kind when all cells hold mass, with an allowance for each term.
        terms = [sizes[term[0]] + 40 for term in (*sums, *moves)]
        self.step_work = 1 + self.size + sum(terms) / max(len(graph.steps), 1)

    def newborn(self, mode: int) -> int:
        """The cell of a mode in which all ages are 0; the spare entry if it is never reached."""
        low, high = self.cells.first[mode : mode + 2]
        return int(low) if low < high and self.cells.oldest[low] == 0 else self.size

    def _active_counts(self) -> tuple[np.ndarray, np.ndarray]:
        modes, counts, offset = [], [], 0
        for low, high in zip(self.cells.first[:-1], self.cells.first[1:], strict=True):
            counts.append(np.cumsum(np.bincount(self.cells.oldest[low:high], minlength=1)))
            modes.append((low, offset, len(counts[-1]) - 1))
            offset += len(counts[-1])
        return np.array(modes, dtype=np.int64).reshape(-1, 3), np.concatenate([np.zeros(0, dtype=np.int64), *counts])

    def weights(self, inputs: Any) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray, np.ndarray], np.ndarray]]:
        """The operator's weights and the start vectors, for these inputs of the tape; and what turns derivatives with
        respect to those two into derivatives with respect to the inputs. Each has a first index, for several sets."""
        tape, indices = self.graph.tape, self._weight_indices
        recorded = np.zeros((0, 1)) if indices is None else tape.forward(np.array(inputs, dtype=float).reshape(-1, 1))
        weights = np.array(self._weights, dtype=float) if indices is None else recorded[indices, 0]
        rows, cells = np.array(self._start_cells, dtype=np.int64).reshape(-1, 2).T
        first, starts = len(weights) - len(rows), np.zeros((len(self.graph.starts), self.width))
        starts[rows, cells], starts[:, self.size + 1] = weights[first:], 1.0

        def to_inputs(weight_bar: np.ndarray, start_bar: np.ndarray) -> np.ndarray:
            if indices is None:
                return np.zeros((len(weight_bar), len(inputs)))
            slopes = np.concatenate([weight_bar[:, :first], start_bar[:, rows, cells]], axis=1)
            return tape.backward(np.repeat(recorded, len(slopes), axis=1), indices, slopes.T).T

        return weights, starts, to_inputs

    def start_chances(self) -> dict[tuple[int, int], float]:
        """The chance of each (start, mode), under the model's own values."""
        pairs = [(row, mode) for row, start in enumerate(self.graph.starts) for mode in start]
        values, keys = self.model.values, list(self.graph.tape.inputs)
        # No start depends on a hazard.
        weights = self.weights([0.0 if isinstance(key, tuple) else values[key] for key in keys])[0]
        return dict(zip(pairs, weights[len(weights) - len(pairs) :].tolist(), strict=True))

    def weigh(self, values: Any, *, derivatives: bool = False) -> Weighted:
        """The numbers for these values of the graph's free slots."""
        graph = self.graph
        slots, tables = self._slots, {}
        for hazard, (used, free) in slots.items():
            # From one trial to the next, many laws keep their values.
            key, last = (derivatives, *(values[slot] for slot in used)), self._last_tables.get(hazard)
            if last is None or last[0] != key:
                last = self._last_tables[hazard] = key, self._table(values, hazard, free if derivatives else ())
            tables[hazard] = last[1]
        chances = self._fixed_tables | {hazard: table for hazard, (table, _) in tables.items()}
        vectors = np.concatenate([np.zeros(0), *(chances[hazard].ravel() for hazard in graph.vectors)])
        coefficients = np.empty(self._coefficient_count)
        _multiply(self._products, self.cells.rows, vectors, coefficients)
        keys: list[Any] = list(graph.tape.inputs)
        inputs = [chances[key[0]][key[1], 0] if isinstance(key, tuple) else values[key] for key in keys]
        weights, starts, to_inputs = self.weights(inputs)

        def pull_back(coefficient_bar: np.ndarray, weight_bar: np.ndarray, start_bar: np.ndarray) -> np.ndarray:
            gradient, vector_bar = np.zeros(len(values)), np.zeros(len(vectors))
            _multiply_back(self._products, self.cells.rows, vectors, coefficient_bar, vector_bar)
            for hazard, vector in graph.vectors.items():
                if hazard in tables:
                    slopes = tables[hazard][1]
                    part = vector_bar[self.vector_offsets[vector] :][: chances[hazard].size]
                    gradient[slots[hazard][1]] += np.einsum("rsa,ra->s", slopes, part.reshape(len(slopes), -1))
            input_bar = to_inputs(weight_bar[None], start_bar[None])[0]
            for key, slope in zip(keys, input_bar, strict=True):
                if isinstance(key, tuple):
                    gradient[slots[key[0]][1]] += slope * tables[key[0]][1][key[1], :, 0]
                else:
                    gradient[key] += slope
            return gradient

        return Weighted(self.structure._replace(coefficients=coefficients, weights=weights), starts, pull_back)

    @cached_property
    def weighted(self) -> Weighted:
        """The numbers for the model's own values."""
        return self.weigh(self.model.values, derivatives=bool(self.graph.free))

    @property
    def start(self) -> np.ndarray:
        """The mass of each cell at step 1, from the first of the graph's starts."""
        return self.weighted.starts[0, : self.size]

    def with_values(self, values: Any) -> "Chain":
        """The same cells with other values in the free slots."""
        other = copy.copy(self)
        other.weighted = self.weigh(values)
        return other

    @cached_property
    def resets(self) -> np.ndarray:
        """For each kind of step, whether all ages are 0 after it."""
        return np.diff(self.structure.kinds[:, 1]) == 0

    @cached_property
    def renews(self) -> np.ndarray:
        """For each kind of step, whether what follows it is the same whatever came before."""
        return np.array([self.resets[kind] and self._forgets(kind) for kind in range(len(self.resets))], dtype=bool)

    def _forgets(self, kind: int) -> bool:
        rows: list[dict[int, float]] = [{} for _ in self.graph.modes]
        for (mode, branch, _, to), weight in self.graph.transitions[kind].moves.items():
            if self.graph.free or any(vector != NO_VECTOR for vector in branch):
                return False
            rows[mode][to] = weight
        first = rows[0]
        alike = (math.isclose(row.get(to, 0), first.get(to, 0), rel_tol=1e-14) for row in rows for to in row | first)
        return abs(sum(first.values()) - 1) < 1e-14 and all(alike)

    def program(self, kinds: np.ndarray, age: int = 0, *, keep_all: bool = False) -> np.ndarray:
        """One step after another from row 0, whose ages are at most `age`: through rows 1, 2, 3, ... with `keep_all`,
        else back and forth between two."""
        lines = np.arange(len(kinds))
        since = np.maximum.accumulate(np.append(-age, np.where(self.resets[kinds], lines + 1, -age)))[:-1]
        rows = (lines, lines + 1) if keep_all else (lines % 2, 1 - lines % 2)
        return np.stack([*rows, kinds, lines - since], axis=1)

    def run(self, vectors: np.ndarray, program: np.ndarray, *, normalise: bool = False) -> np.ndarray:
        """Carry out a program on rows of `vectors`, and give the outputs by (output, line)."""
        operator = self.weighted.operator
        limits.check_size(len(program) * len(self.graph.outputs), limits.MAX_ENTRIES, "values", self.model.file)
        pieces = []
        for lines in self.slices(len(program)):
            pieces.append(np.empty((len(self.graph.outputs), len(program[lines]))))
            stepping.run(operator, vectors, program[lines], normalise, pieces[-1])
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)

    def slices(self, lines: int) -> list[slice]:
        """A program's lines in pieces that each take a fraction of a second."""
        length = int(_WORK_PER_CALL / self.step_work) + 1
        return [slice(low, low + length) for low in range(0, max(lines, 1), length)]

    def vectors(self, rows: int, first: np.ndarray) -> np.ndarray:
        """Room for a program, with `first` (one row or several) at the top."""
        limits.check_size(rows * self.width, limits.MAX_ENTRIES, "values", self.model.file)
        vectors, first = np.zeros((rows, self.width)), np.atleast_2d(first)
        vectors[: len(first), : first.shape[1]] = first
        return vectors

    def mass_after(self, vectors: np.ndarray, line: np.ndarray) -> np.ndarray:
        """The mass of each cell after a line of a program, without what earlier lines left in cells too old for it."""
        return np.where(self.cells.oldest <= line[3] + 1, vectors[line[1], : self.size], 0.0)


@kernel
def _multiply(products: np.ndarray, cells: np.ndarray, vectors: np.ndarray, coefficients: np.ndarray) -> None:
    """For each (first cell, end, vector offset, ...) in turn, the product of the vectors at each cell's ages."""
    index = 0
    for product in range(len(products)):
        for cell in range(products[product, 0], products[product, 1]):
            value = 1.0
            for part in range(cells.shape[1] - 1):
                if products[product, 2 + part] >= 0:
                    value *= vectors[products[product, 2 + part] + cells[cell, 1 + part]]
            coefficients[index] = value
            index += 1


@kernel
def _multiply_back(
    products: np.ndarray, cells: np.ndarray, vectors: np.ndarray, coefficient_bar: np.ndarray, vector_bar: np.ndarray
) -> None:
    index, parts = 0, cells.shape[1] - 1
    for product in range(len(products)):
        for cell in range(products[product, 0], products[product, 1]):
            for part in range(parts):
                if products[product, 2 + part] >= 0:
                    slope = coefficient_bar[index]
                    for other in range(parts):
                        if other != part and products[product, 2 + other] >= 0:
                            slope *= vectors[products[product, 2 + other] + cells[cell, 1 + other]]
                    vector_bar[products[product, 2 + part] + cells[cell, 1 + part]] += slope
            index += 1
