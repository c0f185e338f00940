"""The price of each year's limits, and the lower bound that they give (Hawkins 2003; Adelman and Mersereau 2008).

For any prices λ ≥ 0, no programme that keeps within the limits B costs less than

    L(λ) = Σ_assets W(λ) - λ·B,

where W is the least priced cost of one asset whose state is seen. L is concave, and its slope is the mean use of the
limits less B. It is maximised on pools of like assets, with a smooth minimum that is then cooled. What the pools get
wrong about the slope is measured on the whole fleet and taken off B. The bound itself is L on every asset, unsmoothed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from maintlab.multistate.policy.programme.fleet.assets import Fleet, Units
from maintlab.multistate.policy.programme.fleet.clusters import cluster, codes_of
from maintlab.multistate.policy.programme.solving.demands import Demands, Problem, Terms
from maintlab.multistate.policy.programme.solving.values import Guide, solve_units

# How many values the pools may have: in the search, to guide a scenario, and to guide the programme itself.
SEARCH_VALUES, SCENARIO_VALUES, GUIDE_VALUES = 2e4, 1.4e6, 5e6
# And how many are found for a bound on every age of every asset.
BOUND_VALUES = 2e8
_LEAST_POOLS = 16
# Each temperature, as a share of a job's priced cost, with its most iterations.
_COOLING = ((0.05, 20), (0.01, 30), (0.002, 40))
_ROUGH = ((0.02, 18),)


class Bound(NamedTuple):
    """`exact` is false where the fleet was too large to solve asset by asset on every age."""

    value: float
    exact: bool


@dataclass(frozen=True, eq=False)
class Pools:
    """Like assets of one fleet: in a few pools for the search, and in as many as there is room for to guide choices."""

    demands: Demands

    def _pools(self, most: float) -> np.ndarray:
        assets, fleet = self.demands.assets, self.demands.fleet
        if fleet.count <= most:
            return np.arange(fleet.count)
        return cluster(fleet.features, assets.size, int(most), codes_of(assets.group, assets.first_kind))

    @cached_property
    def few(self) -> np.ndarray:
        return self._pools(max(SEARCH_VALUES / self.demands.fleet.planner.values, _LEAST_POOLS))

    @cached_property
    def some(self) -> np.ndarray:
        return self._pools(SCENARIO_VALUES / self.demands.fleet.planner.values + 4 * _LEAST_POOLS)

    @cached_property
    def many(self) -> np.ndarray:
        return self._pools(GUIDE_VALUES / self.demands.fleet.planner.values + 8 * _LEAST_POOLS)

    def units(self, pool: np.ndarray, terms: Terms) -> tuple[Units, np.ndarray]:
        """The pools as units, and each asset's. Assets are kept apart whose work is too dear in different years."""
        fleet, assets = self.demands.fleet, self.demands.assets
        if pool.max() + 1 == fleet.count:
            return assets, np.arange(fleet.count)
        for option in range(1, len(fleet.options)):
            caps = np.unique(terms.cap[..., option])
            caps = caps[np.unique(np.linspace(0, len(caps) - 1, 6).astype(int))]
            pool = codes_of(pool, np.searchsorted(caps, assets.amounts[:, fleet.dearest[option]]))
        return fleet.pooled(assets, pool), pool

    def guide(self, fleet: Fleet, terms: Terms, *, rough: bool) -> Guide:
        units, pool = self.units(self.some if rough else self.many, terms)
        values = solve_units(fleet.planner, units, terms, keep=True).values
        return Guide(values, pool, self.demands.assets.size / units.size[pool])


class Dual:
    """L for one problem and what is left of its limits. Prices are by (year, limit), in today's money."""

    def __init__(self, problem: Problem, pools: Sequence[Pools], room: np.ndarray) -> None:
        self.problem, self.pools, self.room = problem, pools, room
        self.priced = np.isfinite(room) & (room > 0)
        self._terms = problem.terms(room)
        self._few = [own.units(own.few, terms)[0] for own, terms in zip(pools, self._terms, strict=True)]
        sizes = np.concatenate([own.assets.size for own in problem.demands])
        # The price at which a unit of a limit costs as much again as the work that takes it.
        self.par = problem.worth[:, None] * np.where(problem.counts_jobs, sizes.mean(), 1.0)
        self._total = float(sizes.sum())

    def at(
        self, prices: np.ndarray, units: Sequence[Units], temperature: float, *, whole: bool = False
    ) -> tuple[float, np.ndarray]:
        """L, and the mean use of the limits. With `whole`, units that are single assets choose on their beliefs."""
        value, use = -float(prices[self.priced] @ self.room[self.priced]), np.zeros(self.room.shape)
        for own, terms, each in zip(self.problem.demands, self.problem.terms(self.room, prices), units, strict=True):
            on_belief = whole and len(each.size) == own.fleet.count
            solved = solve_units(
                own.fleet.planner, each, terms, temperature=temperature, on_belief=on_belief, forward=True
            )
            value += float(solved.cost @ each.members) + own.offset
            use += own.use(solved.spent, solved.jobs, self.problem.counts_jobs)
        return value, use

    def maximise(self, start: np.ndarray | None = None, most: float = np.inf, *, rough: bool = False) -> np.ndarray:
        """The best prices, none above `most` times par."""
        prices = np.zeros(self.room.shape)
        if not self.priced.any() or not (self.at(prices, self._few, 0.0)[1] > 0.9 * self.room).any():
            return prices
        prices = self._level(most) if start is None else start * self.priced
        for temperature, rounds in _ROUGH * (2 if start is None else 1) if rough else _COOLING:
            prices = self._climb(prices, temperature, rounds, np.zeros(self.room.shape), most)
        return prices if rough else self._corrected(prices, most)

    def _level(self, most: float) -> np.ndarray:
        """The best multiple of par, to within a factor of 2."""
        par, level = self.par * self.priced / self.priced.sum(axis=1).max(), 0.125
        for _ in range(60):
            excess = (self.at(2 * level * par, self._few, 0.0)[1] - self.room)[self.priced]
            if 2 * level > most or excess @ par[self.priced] <= 0:
                break
            level *= 2
        return level * par

    def _heat(self, prices: np.ndarray, temperature: float) -> float:
        return temperature * (1 + float(np.median((prices / self.par).sum(axis=1)[:-1])))

    def _climb(self, prices: np.ndarray, temperature: float, rounds: int, error: np.ndarray, most: float) -> np.ndarray:
        from scipy.optimize import minimize

        priced, heat = self.priced, self._heat(prices, temperature)
        # In these units the curvature is about the same in every year, and near 1.
        stakes = np.minimum(self.room * self.par, self._total * self.problem.worth[:, None])[priced]
        unit, level = self.par[priced] * np.sqrt(stakes.max() / stakes) * heat, stakes.max() * heat

        def spread(point: np.ndarray) -> np.ndarray:
            full = np.zeros(self.room.shape)
            full[priced] = point * unit
            return full

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, use = self.at(spread(point), self._few, heat)
            return -(value + (spread(point) * error).sum()) / level, (self.room - use - error)[priced] * unit / level

        ends = [(0, top) for top in most * self.par[priced] / unit]
        options = {"maxiter": rounds, "maxfun": 2 * rounds, "maxcor": 30, "ftol": 1e-12, "gtol": 1e-3}
        return spread(
            minimize(loss, prices[priced] / unit, jac=True, method="L-BFGS-B", bounds=ends, options=options).x
        )

    def _corrected(self, prices: np.ndarray, most: float) -> np.ndarray:
        many = [own.units(own.many, terms)[0] for own, terms in zip(self.pools, self._terms, strict=True)]
        temperature, rounds = _COOLING[-1]
        heat = self._heat(prices, temperature)
        value, use = self.at(prices, many, heat, whole=True)
        for _ in range(2):
            error = use - self.at(prices, self._few, heat)[1]
            trial = self._climb(prices, temperature, rounds // 2, error, most)
            found, use = self.at(trial, many, heat, whole=True)
            prices, gain, value = trial if found > value else prices, found - value, max(found, value)
            if gain < 1e-4 * abs(value):
                break
        return prices

    def use(self, prices: np.ndarray) -> np.ndarray:
        return self.at(prices, self._few, self._heat(prices, _COOLING[-1][0]))[1]

    def bound(self, prices: np.ndarray) -> Bound:
        value, exact = -float(prices[self.priced] @ self.room[self.priced]), True
        for own, terms in zip(self.problem.demands, self.problem.terms(self.room, prices), strict=True):
            fleet = own.fleet
            if fleet.count * fleet.world.values <= max(BOUND_VALUES, fleet.count * fleet.planner.values):
                process, assets = fleet.world, own.assets.believing(fleet.start)
            else:
                process, assets = fleet.planner, own.assets
            exact &= fleet.exact and process is fleet.world
            value += float(solve_units(process, assets, terms, on_belief=True).cost.sum()) + own.offset
        return Bound(value, exact)
