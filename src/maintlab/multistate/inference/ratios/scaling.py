"""Lays out a chain and an exposure for the kernels of `stepping`, and turns their derivatives into those of slots."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from maintlab.multistate.exact.chain import Chain
from maintlab.multistate.exact.statespace import ageing
from maintlab.multistate.exact.statespace.ageing import Hazard
from maintlab.multistate.exact.stepping import Operator
from maintlab.multistate.inference.ratios import stepping as k
from maintlab.multistate.inference.ratios.exposure import Exposure
from maintlab.multistate.model import asset as m
from maintlab.multistate.model.covariates import band_weights, wears_of


@dataclass(frozen=True, eq=False)
class Scaled:
    """A chain's numbers for one set of values. `pull_back` turns several sets of adjoints into a row each of
    derivatives with respect to every slot."""

    operator: Operator
    starts: np.ndarray
    layout: k.Layout
    numbers: k.Numbers
    pull_back: Callable[[Sequence[k.Adjoints]], np.ndarray]

    @cached_property
    def _chances(self) -> int:
        return int(self.layout.hazards[:, k.AGES] @ self.layout.hazards[:, k.WAYS])

    def scaling(self) -> k.Scaling:
        """With room of its own to work in."""
        state, groups = np.array([0, 0, -1, -1, -1]), np.zeros((len(self.numbers.shared), k.GROUP_COLUMNS))
        count = self._chances
        room = np.zeros(count), np.zeros(count, dtype=np.int64), np.zeros((count, 2), np.int64), np.zeros((count, 3))
        return k.Scaling(self.layout, self.numbers, k.Scratch(state, groups, *room))

    def adjoints(self) -> k.Adjoints:
        n = self.numbers
        like = n.tables, n.coefficients, n.by_band, n.by_period, self.operator.weights, self.starts
        return k.Adjoints._make([*(np.zeros(each.shape) for each in like), np.zeros(self._chances)])


class Scaler:
    """For a chain whose graph is `scaled`. Without `outputs`, steps do not work them out."""

    def __init__(self, chain: Chain, exposure: Exposure, *, outputs: bool = True) -> None:
        self.chain, self.exposure, model = chain, exposure, chain.model
        self._hazards = list(chain.graph.vectors)
        self._slots = [(h.slots(), [s for s in h.slots() if s in chain.graph.free]) for h in self._hazards]
        self._last: dict[int, Any] = {}
        keys = [self._group_of(hazard) for hazard in self._hazards]
        groups = list(dict.fromkeys(keys))
        self._shared = np.array([float(group is not None) for group in groups])
        # Slot 0 is the constant 0.
        self._coefficients = np.zeros((len(groups), len(exposure.covariates)), dtype=np.int64)
        self._bands = np.zeros((len(groups), len(exposure.edges), len(model.values)))
        for index, group in enumerate(groups):
            for covariate, slot in group.attributes if group else ():
                self._coefficients[index, exposure.covariates.index(covariate)] = slot
            for (_, slot), weights in (
                zip(group.ages, band_weights(group, exposure.edges).T, strict=True) if group else ()
            ):
                self._bands[index, :, slot] += weights
        self._periods = np.array([m.ZERO, *(model.periods.effects if model.periods else ())])
        self.layout = self._layout([groups.index(key) for key in keys], outputs)

    def _group_of(self, hazard: Hazard) -> m.Covariates | None:
        """What decides a hazard's ratio; None for a timer. After a renewal by the policy, the age is in the stress."""
        stage = hazard.stage
        if stage.component.startswith(m.HIDDEN):
            return None
        covariates = self.chain.model.components[stage.component].wear[stage.state].covariates
        return m.Covariates(covariates.attributes) if m.scaled(hazard.stress).terms else covariates

    def _layout(self, groups: Sequence[int], outputs: bool) -> k.Layout:
        chain, op, names = self.chain, self.chain.structure, list(self.chain.model.components)
        hazards = np.zeros((len(self._hazards), 7), dtype=np.int64)
        for index, (hazard, vector) in enumerate(chain.graph.vectors.items()):
            stage = hazard.stage
            sizes = chain.vector_offsets[vector], chain.ages[stage], 1 + len(stage.stays)
            hazards[index] = *sizes, 0, stage.met, groups[index], names.index(stage.component)
        sums, moves, kinds = op.sums[:-1], op.moves, np.arange(len(op.kinds) - 1)
        terms = np.concatenate([
            np.column_stack([sums[:, 0], np.full(len(sums), -1), sums[:, 2], op.sums[1:, 2]]),
            np.column_stack([moves[:, 0], moves[:, 2], moves[:, 4], moves[:, 4]]),
        ])  # fmt: skip
        vectors = chain.branches[np.searchsorted(chain.branches[:, 1], np.append(sums[:, 1], moves[:, 1])), 2:]
        kind = np.concatenate([np.repeat(kinds, np.diff(op.kinds[:, column])) for column in (0, 1)])
        into_cells = np.append(0, np.cumsum(op.edges < chain.size))
        needed = np.append(outputs | (np.diff(into_cells[op.sums[:, 2]]) > 0), np.ones(len(moves), dtype=bool))
        order = np.lexsort((terms[:, k.MODE], kind))
        order = order[needed[order]]
        hazard_of = np.repeat(np.arange(len(hazards)), hazards[:, k.WAYS])
        at, part = np.nonzero(vectors >= 0)
        used = np.unique(terms[at, k.MODE] << 32 | hazard_of[vectors[at, part]])
        return k.Layout(
            np.searchsorted(kind[order], np.arange(len(op.kinds))),
            np.ascontiguousarray(np.column_stack([terms, chain.vector_offsets[vectors]])[order]),
            chain.cells.rows,
            np.searchsorted(used >> 32, np.arange(len(op.modes) + 1)),
            used & 0xFFFFFFFF,
            hazards,
        )

    def _grid(self, numbers: k.Numbers) -> np.ndarray:
        """Values of η around all that can occur; none if no stay is met."""
        if not self.layout.hazards[:, k.MET].any():
            return np.zeros(0)
        own, shared = numbers.coefficients @ numbers.deviations.T, numbers.shared[:, None] * numbers.by_period
        ends = [end(sum(end(each, axis=1) for each in (own, numbers.by_band, shared))) for end in (np.min, np.max)]
        low, high = np.clip(ends, -k.MOST_LOG_RATIO, k.MOST_LOG_RATIO) / k.SPACING
        return k.SPACING * np.arange(
            math.floor(low - 1e-6) - k.NODES // 2 + 1, math.floor(high + 1e-6) + k.NODES // 2 + 1
        )

    def _table(self, index: int, values: np.ndarray, grid: np.ndarray, derivatives: bool) -> tuple[np.ndarray, ...]:
        hazard, (used, free) = self._hazards[index], self._slots[index]
        # From one trial to the next, many laws keep their values.
        key = (derivatives, values[used].tobytes(), hazard.stage.met and grid.tobytes())
        if index not in self._last or self._last[index][0] != key:
            ages = self.chain.ages[hazard.stage]
            self._last[index] = (
                key,
                ageing.rates(self.chain.model, values, hazard, ages, free if derivatives else [], grid),
            )
        return self._last[index][1]

    def weigh(self, values: Any, *, derivatives: bool = False, shifts: np.ndarray | None = None) -> Scaled:
        """The numbers for these values of the slots. `shifts` stands in for the effects of the periods, from 0 on."""
        chain, exposure, values = self.chain, self.exposure, np.asarray(values, dtype=float)
        by_band = self._bands @ np.nan_to_num(values)
        by_period = values[self._periods] if shifts is None else np.asarray(shifts, dtype=float)
        ratios = values[self._coefficients], by_band, self._shared, by_period
        steps = exposure.deviations, exposure.row, exposure.band, exposure.period
        numbers = k.Numbers(np.zeros(0), math.nan, *ratios, *steps)
        grid = self._grid(numbers)
        tables = [self._table(index, values, grid, derivatives) for index in range(len(self._hazards))]
        offsets, hazards = np.cumsum([0, *(table.size for table, _ in tables)]), self.layout.hazards.copy()
        hazards[:, k.TABLE] = offsets[:-1]
        flat = np.concatenate([np.zeros(0), *(table.ravel() for table, _ in tables)])
        inputs = list(chain.graph.tape.inputs)
        weights, starts, to_inputs = chain.weights(values[inputs])

        def pull_back(adjoints: Sequence[k.Adjoints]) -> np.ndarray:
            bar = k.Adjoints(*map(np.array, zip(*adjoints, strict=True)))
            found = bar.by_band.reshape(len(adjoints), -1) @ self._bands.reshape(-1, len(values))
            for (_, slopes), (_, free), low, high in zip(tables, self._slots, offsets, offsets[1:], strict=False):
                if free:
                    found[:, free] += bar.tables[:, low:high] @ slopes.reshape(len(free), -1).T
            np.add.at(found.T, self._coefficients.ravel(), bar.coefficients.reshape(len(adjoints), -1).T)
            np.add.at(found.T, self._periods, bar.by_period.T)
            found[:, inputs] += to_inputs(bar.weights, bar.starts)
            return found

        numbers = numbers._replace(tables=flat, lowest=float(grid[0]) if len(grid) else math.nan)
        operator = chain.structure._replace(weights=weights)
        return Scaled(operator, starts, self.layout._replace(hazards=hazards), numbers, pull_back)


def least_ratio(model: m.Model, exposure: Exposure) -> float:
    """A bound below the hazard ratio of any asset at any step, at most 1."""
    values, least = np.array(model.values), 0.0
    for covariates in {wear.covariates for _, _, wear in wears_of(model)}:
        columns = [exposure.covariates.index(covariate) for covariate, _ in covariates.attributes]
        own = exposure.deviations[:, columns] @ values[[slot for _, slot in covariates.attributes]]
        least = min(least, own.min() + min((values[slot] for _, slot in covariates.ages), default=0.0))
    least += min([0.0, *values[list(model.periods.effects if model.periods else ())]])
    return math.exp(max(least, -k.MOST_LOG_RATIO))
