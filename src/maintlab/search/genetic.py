"""A genetic search over integer, real and listed choices, for when there are too many points to try them all.

pymoo's NSGA-II makes each generation: points that meet the constraints beat those that do not, and are ranked among
themselves by dominance and then by crowding. Half the offspring come from differential evolution. Evolution alternates
with a local search, which always comes last: it tries the neighbours of the best points, at shrinking distances, until
none is better.

Inside, every choice is a whole number from 0: a real one is a point of a fine lattice.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.config import Config
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from scipy.stats import qmc

from maintlab.search.pareto import pareto_front

# pymoo prints this advice on standard output, where it would spoil JSON.
Config.warnings["not_compiled"] = False

_LATTICE = 100_000
# The shares of the budget left that each round of evolution, and of local search, may spend.
_EVOLUTION_SHARE, _LOCAL_SHARE = 0.6, 0.4
# Generations without a better point, after which a round of evolution ends.
_PATIENCE = 4
_MOST_LISTED_NEIGHBOURS = 12
_HUGE = 1e150

Point = tuple[int, ...]


@dataclass(frozen=True)
class Gene:
    """A choice from `low` to `high`. A listed one is an index too, but its values have no order."""

    kind: Literal["integer", "real", "listed"]
    low: float
    high: float

    @property
    def top(self) -> int:
        return _LATTICE if self.kind == "real" and self.high > self.low else round(self.high - self.low)


@dataclass(frozen=True, eq=False)
class Explored:
    """Every point evaluated (rows), in order, with its objectives and its excess over the constraints."""

    points: np.ndarray
    objectives: np.ndarray
    excess: np.ndarray

    @property
    def front(self) -> np.ndarray:
        """The undominated rows among those that meet the constraints, or else that come nearest."""
        defined = np.flatnonzero(~np.isnan(self.objectives).any(axis=1))
        nearest = defined[self.excess[defined] == self.excess[defined].min(initial=np.inf)]
        return nearest[pareto_front(self.objectives[nearest])]


def genetic_search(
    genes: Sequence[Gene],
    evaluate: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    *,
    budget: int,
    seed: int = 0,
    screen: Callable[[np.ndarray], np.ndarray] | None = None,
    starts: Sequence[Sequence[float]] = (),
) -> Explored:
    """Evaluate at most `budget` distinct points, looking for those that minimise every objective.

    Parameters
    ----------
    genes : sequence of Gene
        The choices, one for each column of a point.
    evaluate : callable
        From points (rows) to their objectives (columns) and their excess, which is 0 if a point meets the constraints.
        It gets a whole generation at a time, and never the same point twice.
    budget : int
        The most points to evaluate.
    seed : int
        The same seed and answers give the same sequence of points.
    screen : callable, optional
        The excess over constraints that cost nothing to check. A point that fails is not evaluated, unless none that
        passes can be found.
    starts : sequence of points
        Points to put in the first generation.
    """
    return _Search(genes, evaluate, screen, budget, seed).run(starts)


class _Search:
    def __init__(self, genes: Sequence[Gene], evaluate: Any, screen: Any, budget: int, seed: int) -> None:
        self.evaluate, self.screen, self.budget, self.seed = evaluate, screen, budget, seed
        self.rng = np.random.default_rng(seed)
        self.tops = np.array([gene.top for gene in genes])
        self.lows, self.highs = np.array([(gene.low, gene.high) for gene in genes], dtype=float).T
        self.spacings = (self.highs - self.lows) / np.maximum(self.tops, 1)
        self.listed = np.array([gene.kind == "listed" for gene in genes])
        self.size = int(np.clip(budget // 20, 12, 100))
        self.rows: dict[Point, int] = {}
        self.results: list[tuple[np.ndarray, np.ndarray]] = []
        self.allowance = 0.0

    @property
    def left(self) -> int:
        return self.budget - len(self.rows)

    def run(self, starts: Sequence[Sequence[float]]) -> Explored:
        self._try(self._first_generation(starts))
        before, founders = -1, 0
        while 0 < self.left != before:
            before = self.left
            self._evolve(founders, self.left * (1 - _EVOLUTION_SHARE) if self.left > 2 * self.size else self.left // 2)
            self._search_locally(self.left * (1 - _LOCAL_SHARE) if self.left > 4 * self.size else 0)
            # A population with one best point gathers around it. If it has stalled there, begin again elsewhere.
            founders, leaders = 0, self._explored().front
            if len(leaders) == 1 and len(self.rows) - leaders[0] > 2 * self.size and self.left > 5 * self.size:
                founders = len(self.rows)
                self._try(self._first_generation(()))
        return self._explored()

    def _values(self, points: Any) -> np.ndarray:
        return np.minimum(self.lows + np.asarray(points) * self.spacings, self.highs)

    def _explored(self) -> Explored:
        return Explored(self._values(list(self.rows)), *map(np.concatenate, zip(*self.results, strict=True)))

    def _new(self, points: Iterable[Any]) -> list[Point]:
        """Those of the points, once rounded, that are worth evaluating and have not been."""
        whole = np.clip(np.rint(np.reshape(list(points), (-1, len(self.tops)))), 0, self.tops).astype(int)
        fresh = [point for point in dict.fromkeys(map(tuple, whole.tolist())) if point not in self.rows]
        if not fresh or self.screen is None:
            return fresh
        return list(itertools.compress(fresh, self.screen(self._values(fresh)) <= self.allowance))

    def _try(self, points: Sequence[Point]) -> None:
        if points := points[: self.left]:
            objectives, excess = self.evaluate(self._values(points))
            self.results.append((np.reshape(objectives, (len(points), -1)), np.asarray(excess, dtype=float)))
            self.rows.update(zip(points, itertools.count(len(self.rows))))

    def _first_generation(self, starts: Sequence[Sequence[float]]) -> list[Point]:
        wanted = min(2 * self.size, max(self.budget // 3, 1))
        given = (np.reshape(starts, (-1, len(self.tops))) - self.lows) / np.where(self.spacings > 0, self.spacings, 1)
        for count in (wanted, 10 * wanted, 100 * wanted, 1000 * wanted):
            spread = qmc.LatinHypercube(len(self.tops), seed=self.rng).random(count) * (self.tops + 1) - 0.5
            if len(points := self._new([*given, *spread])) >= wanted:
                break
        if not points and not self.rows:
            # Nothing passed the screen: start from the nearest, and let the search close the gap if it can.
            spread = np.unique(np.clip(np.rint(spread), 0, self.tops), axis=0)
            excess = self.screen(self._values(spread))
            self.allowance = np.sort(excess)[:wanted].max()
            points = self._new(spread[np.argsort(excess, kind="stable")[:wanted]])
        return points[:wanted]

    def _population(self, first: int) -> Population:
        """The points evaluated from this row on, as pymoo's individuals."""
        found = self._explored()
        undefined = np.isnan(found.objectives[first:]).any(axis=1)
        objectives = np.clip(np.nan_to_num(found.objectives[first:], nan=_HUGE), -_HUGE, _HUGE)
        excess = np.where(undefined, _HUGE, np.minimum(found.excess[first:], _HUGE / 2))
        return Population.new(X=np.array(list(self.rows)[first:], dtype=float), F=objectives, G=excess[:, None])

    def _evolve(self, founders: int, reserve: float) -> None:
        """Go on from the best of the points from row `founders` on, until only `reserve` evaluations are left."""
        objectives, genes = self.results[0][0].shape[1], len(self.tops)
        problem = Problem(n_var=genes, n_obj=objectives, n_ieq_constr=1, xl=-0.499, xu=self.tops + 0.499)
        algorithm = NSGA2(
            pop_size=self.size,
            # Spare offspring stand in for those that round to points already tried.
            n_offsprings=2 * self.size,
            crossover=SBX(eta=5, prob=0.9),
            mutation=PM(eta=8, prob=1.0, prob_var=min(0.5, 1 / genes)),
            eliminate_duplicates=False,
        )
        algorithm.setup(problem, termination=NoTermination(), seed=int(self.rng.integers(2**31)))
        everyone = self._population(founders if founders < len(self.rows) else 0)
        survivors = algorithm.survival.do(problem, everyone, n_survive=self.size, random_state=self.rng)
        algorithm.tell(infills=survivors)
        stalled = 0
        while self.left > reserve and stalled < _PATIENCE:
            offspring, parents, best = algorithm.ask().get("X"), algorithm.pop.get("X"), algorithm.opt.get("X")
            # Differences between good points lie along ridges and the edges of constraints, which crossover misses.
            one, other, leader = (self.rng.choice(among, self.size) for among in (parents, parents, best))
            moved = leader + self.rng.uniform(0.3, 1.0, (self.size, 1)) * (one - other)
            offspring[::2] = np.where(self.listed, leader, moved)
            # A listed choice has no nearer or farther value: it mutates to any.
            redrawn = self.listed & (self.rng.random(offspring.shape) < 0.5 / genes)
            offspring = np.where(redrawn, self.rng.integers(0, self.tops + 1, offspring.shape), offspring)
            first = len(self.rows)
            self._try(self._new(offspring)[: min(self.size, int(np.ceil(self.left - reserve)))])
            if len(self.rows) > first:
                algorithm.tell(infills=self._population(first))
            stalled = stalled + 1 if np.array_equal(best, algorithm.opt.get("X")) else 0

    def _search_locally(self, reserve: float) -> None:
        widest = max(int(self.tops[~self.listed].max(initial=1)) // 16, 1)
        # A front has too many points to look far from each, and its own spread already does that.
        reach = widest if self.results[0][0].shape[1] == 1 else max(widest // 16, 1)
        paired = False
        while self.left > reserve:
            points, front = list(self.rows), self._explored().front
            moves = (x for row in self.rng.permutation(front) for x in self._neighbours(points[row], reach, paired))
            if fresh := self._new(itertools.islice(moves, 200 * self.budget)):
                self._try(fresh[: 2 * self.size])
                paired = paired and np.array_equal(front, self._explored().front)
            elif not paired and (reach == 1 or len(self.tops) <= 3):
                paired = True
            elif reach > 1:
                reach, paired = max(reach // 3, 1), False
            else:
                return

    def _neighbours(self, point: Point, reach: int, paired: bool) -> Iterator[np.ndarray]:
        """One choice changed; or two, which lets the search follow a ridge or the edge of a constraint."""
        ordered = np.flatnonzero(~self.listed)
        strides = np.diag(np.maximum(reach * self.tops // self.tops[ordered].max(initial=1), 1))
        for gene in np.flatnonzero(self.listed):
            others = self.rng.permutation(self.tops[gene] + 1)[:_MOST_LISTED_NEIGHBOURS]
            yield from (np.where(np.arange(len(point)) == gene, value, point) for value in others)
        yield from (point + sign * strides[gene] for gene in ordered for sign in (-1, 1))
        if paired:
            for one, other in self.rng.permutation(list(itertools.combinations(ordered, 2))):
                yield from (point + a * strides[one] + b * strides[other] for a in (-1, 1) for b in (-1, 1))
