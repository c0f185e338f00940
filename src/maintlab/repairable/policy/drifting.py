"""The best period and the intensity threshold when a covariate drifts as a gamma process (Brenière 2021, 4.3).

The covariate X starts again at 0 after each overhaul. Its moment generating function gives E[exp(γX(t))] = exp(κt),
with κ = -a log(1 - γ/b). With Φ the mean number of failures, the threshold φ(τ) at the best period τ is the least value
of (C_overhaul/C_repair + Φ(t)) / t, so no derivative has to be estimated. Under minimal repair Φ is a plain sum.
Otherwise it is simulated, with two control variates of known mean: the exposure under minimal repair along the same
path of X, and the failures less their exposure.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import exprel

from maintlab.core.errors import InputError
from maintlab.core.wording import option
from maintlab.repairable.model.processes import Process
from maintlab.repairable.model.virtual_age import Model
from maintlab.repairable.policy.cycles import FAILURE_LIMIT, Cycles
from maintlab.repairable.simulation.units import Units, keys_for

Array = np.ndarray
_EVERYONE = slice(None)


@dataclass(frozen=True)
class Drift:
    """A gamma process of shape `shape` a unit of time, held constant within each `step` if there is one. It
    multiplies the intensity by factor · exp(coefficient · X)."""

    name: str
    coefficient: float
    shape: float
    rate: float
    step: float | None
    factor: float = 1.0

    @classmethod
    def of(cls, model: Model, name: str, process: Process, factor: float = 1.0) -> "Drift":
        coefficient, (shape, rate) = model.parameters[f"coef.{name}"], process.numbers[:2]
        if coefficient >= rate:
            cause = f"coef.{name} ({coefficient:g}) is not below the gamma process's rate ({rate:g})"
            raise InputError(f"{cause}, so the mean number of failures is infinite", f"Check {option('vary')}")
        return cls(name, coefficient, shape, rate, process.step, factor)

    @property
    def growth(self) -> float:
        """κ."""
        return -self.shape * math.log1p(-self.coefficient / self.rate)

    def grid(self, width: float) -> "Grid":
        """Cells of about this width that line up with the covariate's steps."""
        if self.step is None:
            return Grid(self, width, 1, float(exprel(self.growth * width)))
        if self.step >= width:
            parts = math.ceil(self.step / width)
            return Grid(self, self.step / parts, parts, 1.0)
        width = self.step * math.floor(width / self.step)
        return Grid(self, width, 1, float(exprel(self.growth * width) / exprel(self.growth * self.step)))


@dataclass(frozen=True)
class Grid:
    """X is drawn after every `parts` cells. `within` makes up for its mean growth inside a cell of several steps."""

    drift: Drift
    width: float
    parts: int
    within: float

    def drawn_at(self, cell: Array | int) -> Array:
        """The time at which the X that holds at the start of a cell was drawn."""
        return np.asarray(cell // self.parts * self.parts * self.width)

    def mean_factor(self, cell: Array | int) -> Array:
        return self.drift.factor * self.within * np.exp(self.drift.growth * self.drawn_at(cell))


class Walk:
    """Units that are repaired but never overhauled, moved cell by cell."""

    def __init__(self, cycles: Cycles, grid: Grid, paths: int, seed: np.random.SeedSequence) -> None:
        for_keys, for_drift = seed.spawn(2)
        self.grid, self.minimal, self.rng = grid, cycles.exact, np.random.default_rng(for_drift)
        self.units = Units(cycles.model, keys_for(for_keys, paths))
        self.x, self.cell = np.zeros(paths), 0

    @property
    def factor(self) -> Array:
        return self.grid.drift.factor * self.grid.within * np.exp(self.grid.drift.coefficient * self.x)

    def cross(self, factor: Array, who: Array | slice = _EVERYONE) -> Array:
        """Move over one cell, and give each unit's exposure; infinite for one with too many failures."""
        units, grid, index = self.units, self.grid, np.arange(len(self.x))[who]
        # The exposure up to each unit's last failure in the cell, and after it; and the time after it.
        before, rest = np.zeros(len(index)), factor * units.exposure(who, grid.width)
        left = np.full(len(index), float(grid.width))
        busy = np.flatnonzero(rest >= units.reserve[who]) if not self.minimal else index[:0]
        for _ in range(FAILURE_LIMIT):
            if not len(busy):
                break
            failing = index[busy]
            wait = np.minimum(units.time_to_exposure(failing, units.reserve[failing] / factor[busy]), left[busy])
            before[busy] += units.reserve[failing]
            units.run(failing, wait)
            units.fail(failing)
            left[busy] -= wait
            rest[busy] = factor[busy] * units.exposure(failing, left[busy])
            busy = busy[rest[busy] >= units.reserve[failing]]
        before[busy] = np.inf
        units.run(who, left)
        units.reserve[who] -= rest
        self.cell += 1
        if self.cell % grid.parts == 0:
            self.x[who] += self.rng.gamma(grid.drift.shape * grid.width * grid.parts, 1 / grid.drift.rate, len(index))
        return before + rest


@dataclass(frozen=True, eq=False)
class Periods:
    """At each of `times`, the threshold (C_overhaul/C_repair + Φ) / t and its standard error."""

    times: Array
    thresholds: Array
    errors: Array

    @cached_property
    def _least(self) -> int:
        return int(np.argmin(np.nan_to_num(self.thresholds, nan=np.inf, posinf=np.inf)))

    @property
    def turned(self) -> bool:
        """Whether the curve is past its lowest point."""
        return self._least < 0.85 * len(self.times)

    @property
    def threshold(self) -> float:
        return float(self.thresholds[self._least])

    @property
    def error(self) -> float:
        return float(self.errors[self._least])

    @property
    def period(self) -> float:
        near = slice(max(self._least - 6, 0), self._least + 7)
        if not self.errors.any() or not np.isfinite(self.thresholds[near]).all():
            return float(self.times[self._least])
        fine = np.linspace(self.times[near][0], self.times[near][-1], 200)
        return float(fine[np.argmin(np.polynomial.Polynomial.fit(self.times[near], self.thresholds[near], 3)(fine))])


@np.errstate(all="ignore")
def _minimal_exposures(cycles: Cycles, grid: Grid, cells: int) -> tuple[Array, Array]:
    """Under minimal repair, each cell's exposure before covariates, and Φ at its end."""
    index = np.arange(cells)
    exposures = cycles.model.law.exposure(index * grid.width, np.full(cells, grid.width))
    return exposures, np.cumsum(exposures * grid.mean_factor(index))


@np.errstate(all="ignore")
def periods_up_to(cycles: Cycles, drift: Drift, horizon: float, cells: int, paths: int) -> Periods:
    """The curve on about so many cells. A simulation stops early once the curve has clearly turned up."""
    grid, ratio = drift.grid(horizon / cells), cycles.costs.overhaul / cycles.costs.repair
    times = grid.width * np.arange(1, math.ceil(horizon / grid.width) + 1)
    exposures, expected = _minimal_exposures(cycles, grid, len(times))
    if cycles.exact:
        return Periods(times, (ratio + expected) / times, np.zeros(len(times)))
    walk = Walk(cycles, grid, paths, np.random.SeedSequence([cycles.seed, 3]))
    totals, found = np.zeros((3, paths)), np.full((2, len(times)), np.inf)
    for cell, time in enumerate(times):
        factor = walk.factor
        totals[0] += walk.cross(factor)
        totals[1] += factor * exposures[cell]
        totals[2] = walk.units.draws - totals[0]
        means = totals.mean(axis=1)
        moments = totals @ totals.T / paths - np.outer(means, means)
        if not np.isfinite(moments).all():
            break
        spread = np.sqrt(np.abs(np.diag(moments)[1:])) + 1e-7 * np.abs(means[1:]) + 1e-300
        slopes = np.linalg.solve(moments[1:, 1:] / np.outer(spread, spread) + 1e-6 * np.eye(2), moments[1:, 0] / spread)
        mean = means[0] - (slopes / spread) @ (means[1:] - [expected[cell], 0.0])
        variance = max(moments[0, 0] - (slopes / spread) @ moments[1:, 0], 1e-30 * mean**2)
        found[:, cell] = (ratio + mean) / time, math.sqrt(variance / paths) / time
        if found[0, cell] > 1.03 * found[0].min():
            break
    return Periods(times, *found)


def best_period(cycles: Cycles, drift: Drift, paths: int) -> Periods:
    """The curve around its lowest point, or as far as it was followed if it has not `turned`."""
    ratio = cycles.costs.overhaul / cycles.costs.repair
    horizon = cycles.time_to(drift.factor, min(ratio, 1.0))
    if drift.growth > 0:
        horizon = min(horizon, 1 / drift.growth)
    for _ in range(60):
        horizon *= 2
        pilot = periods_up_to(cycles, drift, horizon, 2000 if cycles.exact else 24, 300)
        if pilot.turned:
            return periods_up_to(cycles, drift, 1.7 * pilot.period, 200_000 if cycles.exact else 70, paths)
        if pilot.threshold * horizon - ratio > cycles.costs.far * (1e6 if cycles.exact else 1):
            break
    return pilot
