"""The default model: a posterior over (training unit, time left).

A running unit of age t is taken to follow training unit j's curve, rescaled to the life L = t + r, plus a normal
departure in level, size and shape:

    θ = a + b log L + W (u_j + ε),    ε ~ N(0, v(L) I).

W spans the ways in which the curves of j's family differ, u_j is j's own place among them, and v ≥ 1 allows for the
error in a and b. Given (j, r) the readings are linear in ε, which is integrated out exactly; with D = B(x) W and e the
readings less the trend, both weighted by their precision, A = DᵀD, h = Dᵀe and S = I + v A,

    -2 log p(readings | j, r) = eᵀe - v hᵀS⁻¹h + log det S - 2 u_jᵀS⁻¹h + u_jᵀS⁻¹A u_j + constant.

The prior of (j, r) is the family's share of the fleet times its density of lives at t + r.
"""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Literal

import numpy as np
from scipy.linalg import eigh

from maintlab.prognosis.data.arrays import Array, require, require_shapes
from maintlab.prognosis.indicators.trajectories import Trajectory
from maintlab.prognosis.models.forecast import Forecast, Posterior, kaplan_meier_masses
from maintlab.prognosis.models.lifetimes import LifetimeDensity, smooth_lifetimes, tail_lives
from maintlab.prognosis.models.similarity.curves import (
    Curves,
    Variation,
    basis_table,
    find_families,
    fit_variation,
    pool_readings,
    table_rows,
    trace_curves,
)
from maintlab.prognosis.models.similarity.kernels import match_references

MAX_HORIZON = 20_000
_MOST_SHAPES = 18
_MOST_REFERENCES = 400
_GRAINS_A_LIFE = 400
# Remaining lives whose log-posterior is this far below the best need no fine grid.
_NEGLIGIBLE = 12.0
# A posterior that is still this near its peak after the longest life on record is followed this many times further.
_OPEN_ENDED, _FURTHER = 2.0, 10
_COMPLETIONS = 3
_COARSE_POINTS = 24
_FINE_POINTS = 11


@dataclass(frozen=True)
class Tuning:
    """The choices that cross-validation makes."""

    families: int = 1
    # The m of `curves`, in typical lives.
    memory: float = 100.0
    spline_size: int = 7
    # How much of its own departure from the family a training unit passes on: 0 none, 1 all.
    likeness: float = 0.8
    # Room for shapes not seen in training, as a share of the variance of wear itself.
    slack: float = 1e-3
    # How many readings count as one independent reading.
    redundancy: float = 1.0

    def __post_init__(self) -> None:
        require(self.memory > 0 and self.redundancy > 0 and 4 <= self.spline_size <= 50, "the tuning is not valid")


@dataclass(frozen=True, eq=False)
class UnitFamily:
    """`shapes` holds W, then a and b, for each direction and spline; `scores` holds u for each of `members`."""

    share: float
    lifetimes: LifetimeDensity
    shapes: Array
    scores: Array
    members: tuple[int, ...]
    # The least, mean and greatest log life of the members.
    log_lives: tuple[float, float, float]
    leverage: float

    def __post_init__(self) -> None:
        require_shapes((self.shapes[..., 2:], "kpm"), (self.scores, "jm"), (np.array(self.members), "j"))
        require(self.share > 0 and self.leverage >= 0 and 4 <= self.shapes.shape[1] <= 50, "a family is not valid")

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        curves = np.tensordot(basis_table(self.shapes.shape[1]), self.shapes, axes=(1, 1))
        return np.ascontiguousarray(curves), np.ascontiguousarray(self.scores.T)

    def match(
        self, rows: np.ndarray, roots: np.ndarray, observed: np.ndarray, lives: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each life: log p(readings, life, this family), each member's share of it, and the least distance."""
        (least, mean, greatest), (table, scores), log_lives = self.log_lives, self._tables, np.log(lives)
        # The trend in log L is not extrapolated, but the doubt about it is.
        held = np.minimum(np.maximum(log_lives, least), greatest) - mean
        v = 1 + 1 / len(self.members) + self.leverage * (log_lives - mean) ** 2
        loglik, shares, distance = match_references(table, rows, roots, observed, held, v, scores)
        prior = self.lifetimes.log_density(lives) + math.log(self.share / len(self.members))
        return loglik + prior, shares, distance


@dataclass(frozen=True, eq=False)
class PooledReadings:
    """All that the model needs of a history: its age, and for groups of readings their lag, the root of their
    precision, and their mean times that root."""

    age: float
    lags: np.ndarray
    roots: np.ndarray
    observed: np.ndarray


def pool_history(trajectory: Trajectory, typical_life: float) -> PooledReadings:
    lags, precision, information = pool_readings(trajectory, typical_life / _GRAINS_A_LIFE)
    size = np.einsum("nkk->n", precision)[:, None, None]
    roots = np.linalg.cholesky(precision + 1e-10 * size * np.eye(precision.shape[1]))
    observed = np.linalg.solve(roots, information[..., None])[..., 0]
    return PooledReadings(float(trajectory.ages[-1]), lags, np.ascontiguousarray(roots.transpose(0, 2, 1)), observed)


@dataclass(frozen=True, eq=False)
class Similarity:
    step: float
    typical_life: float
    tuning: Tuning
    families: tuple[UnitFamily, ...]
    kind: Literal["similarity"] = "similarity"

    def __post_init__(self) -> None:
        require(self.step > 0 and self.typical_life > 0 and self.families, "the model is empty")

    @cached_property
    def _first_grid(self) -> np.ndarray:
        longest = max(family.lifetimes.longest() for family in self.families)
        horizon = np.clip(longest / self.step, 8, MAX_HORIZON)
        bend = max(0.05 * self.typical_life / self.step, 1.0)
        return np.unique(np.rint(1 + bend * np.expm1(np.linspace(0, np.log1p(horizon / bend), _COARSE_POINTS))))

    def posterior(self, trajectory: Trajectory) -> Posterior:
        return self.posterior_from(pool_history(trajectory, self.typical_life))

    def posterior_from(self, pooled: PooledReadings, expected: np.ndarray | None = None) -> Posterior:
        """The posterior is found on a coarse grid of remaining lives, refined where it is not negligible.

        `expected` is a few steps that probably span it, from a like model; the answer is then quicker and rougher.
        """
        roots, observed = (part / math.sqrt(self.tuning.redundancy) for part in (pooled.roots, pooled.observed))

        def evaluate(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            left = steps * self.step
            lives = pooled.age + left
            rows = table_rows(pooled.lags + left[:, None], lives[:, None], self.tuning.memory * self.typical_life)
            logs, shares, distances = zip(*(f.match(rows, roots, observed, lives) for f in self.families), strict=True)
            density = reduce(np.logaddexp, logs)
            members = [share * np.exp(log - density)[:, None] for log, share in zip(logs, shares, strict=True)]
            return density, np.concatenate(members, axis=1), reduce(np.minimum, distances)

        steps, enough = self._first_grid, _FINE_POINTS
        if expected is not None:
            steps, enough = np.unique(np.concatenate([steps[[0, 1, -1]], expected])), len(expected) - 2
        density, shares, distance = evaluate(steps)
        if density[-1] > density.max() - _OPEN_ENDED and steps[-1] < MAX_HORIZON:
            more = np.unique(np.rint(np.geomspace(steps[-1], min(_FURTHER * steps[-1], MAX_HORIZON), 13))[1:])
            more = more[more > steps[-1]]
            joined = map(np.concatenate, zip((steps, density, shares, distance), (more, *evaluate(more)), strict=True))
            steps, density, shares, distance = joined
        for _ in range(4):
            likely = steps[_likely(density)]
            if len(likely) >= enough or likely[-1] - likely[0] < len(likely):
                break
            parts = -(-enough // (len(likely) - 1))
            between = np.rint(likely[:-1, None] + np.diff(likely)[:, None] * (np.arange(1, parts) / parts))
            more = np.array(sorted(set(between.ravel().tolist()).difference(likely.tolist())))
            joined = map(np.concatenate, zip((steps, density, shares, distance), (more, *evaluate(more)), strict=True))
            order = np.argsort(np.concatenate([steps, more]))
            steps, density, shares, distance = (part[order] for part in joined)

        log_chances = _interpolate(steps, density)
        pmf = np.exp(np.maximum(log_chances - log_chances.max(), -600.0))
        total = pmf.sum()
        weights = np.add.reduceat(pmf, np.r_[0, (steps[1:] + steps[:-1]) // 2].astype(int)) @ shares / total
        closest = {self._members[j]: float(weights[j]) for j in np.argsort(-weights)[:3]}
        misfit = (distance[density.argmax()] - observed.size) / math.sqrt(2 * observed.size + 1)
        return Posterior(pmf / total, float(log_chances.max() + math.log(total)), float(misfit), closest)

    @cached_property
    def _members(self) -> list[int]:
        return [member for family in self.families for member in family.members]


def _likely(density: np.ndarray) -> slice:
    inside = np.nonzero(density > density.max() - _NEGLIGIBLE)[0]
    return slice(max(inside[0] - 1, 0), inside[-1] + 2)


def _interpolate(steps: np.ndarray, density: np.ndarray) -> np.ndarray:
    """The log-density at every step: a line between points, bent as the parabolas through their neighbours are."""
    every, widths = np.arange(1.0, steps[-1] + 1), steps[1:] - steps[:-1]
    slopes = (density[1:] - density[:-1]) / widths
    bends = (slopes[1:] - slopes[:-1]) / (widths[1:] + widths[:-1])
    cell = np.minimum(steps.searchsorted(every, side="right"), len(widths)) - 1
    before, after = every - steps[cell], steps[cell + 1] - every
    # In the steep tails a parabola could swing far.
    bulge = np.minimum(-np.interp(every, steps[1:-1], bends) * before * after, 2.0)
    return density[cell] + slopes[cell] * before + bulge


class ReferenceUnits:
    """A set of training units, with the work that several tunings share done once."""

    def __init__(self, trajectories: Sequence[Trajectory], step: float) -> None:
        ages = np.array([max(trajectory.ages[-1], step) for trajectory in trajectories])
        failed = np.array([trajectory.failed for trajectory in trajectories])
        self.step, self.members, self.lives = step, np.flatnonzero(failed), ages[failed]
        self.trajectories = [trajectory for trajectory in trajectories if trajectory.failed]
        self.running = [trajectory for trajectory in trajectories if not trajectory.failed]
        self.typical_life = float(np.median(self.lives))
        self.spread = float(np.sqrt(np.log(self.lives).var(ddof=1) + 0.1 / len(self.lives) ** 2))
        self.masses = kaplan_meier_masses(ages, failed)[failed]
        self.tail = tail_lives(ages, failed) if self.masses.sum() < 1 - 1e-9 else np.zeros(0)
        self._curves: dict[tuple[int, float], Curves] = {}
        self._families: dict[tuple[int, float, int], list[tuple[np.ndarray, Variation]]] = {}

    def completed_model(self, tuning: Tuning) -> Similarity:
        """The model whose law of lives also learns from the readings of units that still run.

        Each round of expectation-maximisation gives those units the lives that the last model forecasts for them.
        """
        model, units = self.model(tuning), copy(self)
        pooled = [pool_history(one, self.typical_life) for one in self.running[:: 1 + len(self.running) // 100]]
        units.masses = np.full(len(self.lives), 1 / (len(self.lives) + len(self.running)))
        for _ in range(_COMPLETIONS if pooled else 0):
            forecasts = [(one.age, Forecast(model.posterior_from(one).pmf, self.step)) for one in pooled]
            units.tail = np.array([age + one.quantile(share) for age, one in forecasts for share in (0.12, 0.5, 0.88)])
            model = units.model(tuning)
        return model

    def model(self, tuning: Tuning) -> Similarity:
        shape = (tuning.spline_size, tuning.memory)
        if shape not in self._curves:
            memory, grain = tuning.memory * self.typical_life, self.typical_life / _GRAINS_A_LIFE
            self._curves[shape] = trace_curves(self.trajectories, self.lives, tuning.spline_size, memory, grain)
        curves, key = self._curves[shape], (*shape, tuning.families)
        if key not in self._families:
            groups = find_families(curves, tuning.families)
            self._families[key] = [(units, fit_variation(curves.of(units), self.spread)) for units in groups]
        families = tuple(self._family(units, variation, tuning) for units, variation in self._families[key])
        return Similarity(self.step, self.typical_life, tuning, families)

    def _family(self, units: np.ndarray, variation: Variation, tuning: Tuning) -> UnitFamily:
        covariance = variation.covariance + tuning.slack * variation.typical
        # Keep the ways of differing that a whole history could show above its noise.
        information = variation.information + 1e-9 * (np.trace(variation.information) + 1) * np.eye(len(covariance))
        root = np.linalg.cholesky(information)
        sizes, axes = eigh(root.T @ covariance @ root)
        kept = int(np.clip(np.count_nonzero(sizes > 0.5), 1, _MOST_SHAPES))
        sizes, axes = np.sqrt(np.maximum(sizes[-kept:], 1e-12)), axes[:, -kept:]
        places = tuning.likeness * variation.deviations @ root @ axes / sizes
        # The departure gets the variance that the scores leave, so that the family's whole covariance is kept.
        rest = np.linalg.cholesky(np.eye(kept) - places.T @ places / len(places))
        shapes = np.hstack([np.linalg.solve(root.T, axes * sizes) @ rest, variation.trend])
        shown = np.unique(np.linspace(0, len(units) - 1, _MOST_REFERENCES).round().astype(int))

        lives, masses = self.lives[units], self.masses[units]
        log_lives = (float(np.log(lives).min()), float(np.log(lives).mean()), float(np.log(lives).max()))
        if len(self.tail):
            # Units that outlive every record are shared among the families as the oldest failures are.
            oldest = self.masses * (self.lives >= np.quantile(self.lives, 0.75))
            beyond = (1 - self.masses.sum()) * oldest[units].sum() / oldest.sum()
            lives, masses = np.r_[lives, self.tail], np.r_[masses, np.full(len(self.tail), beyond / len(self.tail))]
        return UnitFamily(
            float(masses.sum()),
            smooth_lifetimes(lives[masses > 0], masses[masses > 0], len(units), self.spread),
            shapes.reshape(-1, tuning.spline_size, kept + 2),
            np.linalg.solve(rest, places[shown].T).T,
            tuple(self.members[units[shown]].tolist()),
            log_lives,
            variation.leverage,
        )
