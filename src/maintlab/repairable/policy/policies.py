"""Overhaul policies for a fleet whose units differ by a factor on their intensity (Brenière 2021, 4.1 and 4.2).

    periodic-ignoring-covariates   the best period for covariates at 0 (τ_P)
    periodic                       the best period for the fleet as it is (τ_D⁽¹⁾)
    threshold                      overhaul when the intensity reaches φ(τ), the mean intensity at that period
                                   (Gilardoni et al. 2016; τ_D⁽²⁾). At the best period φ(τ) = G(τ) / C_repair
    own-threshold                  the same, worked out for each unit's own factor (τ̃_D)
    optimum                        the threshold that costs least, found by search; or the period, if that is cheaper

If each overhaul draws a new factor, as in the thesis, the fleet's cost rate is a ratio of means, and under minimal
repair the optimum is the one threshold G* / C_repair. If a unit keeps its factor, it is a mean of ratios, and each unit
has its own optimum.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import stdtrit

from maintlab.repairable.data.history import FAILURE
from maintlab.repairable.policy.cycles import FINAL, SEARCH, Cycles
from maintlab.search import parallel_map

Array = np.ndarray
_COARSE_PATHS = 400
# A policy must save this share of the cost, and more than the simulation's noise, to displace a simpler one.
_WORTHWHILE = 5e-4


@dataclass(frozen=True, eq=False)
class Groups:
    """The factors that units have, and the share of each."""

    factors: Array
    shares: Array
    redrawn: bool = False

    @classmethod
    def of(cls, factors: Array, shares: Array, redrawn: bool, most: int) -> "Groups":
        """At most `most` groups; merging shares a unit between its two neighbours, which keeps the mean factor."""
        nodes, which = np.unique(factors, return_inverse=True)
        weights = np.bincount(which, shares / shares.sum())
        if len(nodes) > most:
            grid = np.geomspace(nodes[0], nodes[-1], most)
            nodes, weights = grid, np.array([np.interp(nodes, grid, row) @ weights for row in np.eye(most)])
        return cls(nodes[weights > 0], weights[weights > 0], redrawn)

    def each(self) -> list["Groups"]:
        return [Groups(np.array([factor]), np.ones(1)) for factor in self.factors]


@dataclass(frozen=True, eq=False)
class Policy:
    """`kind` is every, intensity or never, with one level for each group. `batches` are the cost rates of
    independent batches of paths, which all policies share. `curve` has the levels tried above their cost rates."""

    name: str
    kind: str
    levels: Array
    cost: float
    batches: Array
    curve: Array | None = None
    inspections: dict[str, float] = field(default_factory=dict)

    @property
    def margin(self) -> float:
        return half_width(self.batches)


def half_width(batches: Array) -> float:
    """Of the 95% interval for the mean of these."""
    if not np.isfinite(batches).all() or np.ptp(batches) == 0:
        return 0.0
    return float(stdtrit(len(batches) - 1, 0.975) * np.std(batches, ddof=1) / math.sqrt(len(batches)))


def recommended(policies: list[Policy]) -> Policy:
    """The first of these, which go from simple to elaborate, that no later one clearly beats."""
    best = policies[0]
    for policy in policies[1:]:
        noise = half_width(policy.batches - best.batches) if math.isfinite(best.cost + policy.cost) else 0.0
        if policy.cost + noise < best.cost * (1 - _WORTHWHILE):
            best = policy
    return best


@np.errstate(all="ignore")
def fleet_cost(
    cycles: Cycles, groups: Groups, kind: str, levels: Array | float, paths: int, stream: int
) -> tuple[float, Array]:
    """The cost rate, and that of each batch."""
    paths = max(paths // len(groups.factors), min(paths, 2000))
    pairs = zip(groups.factors, np.broadcast_to(levels, len(groups.factors)), strict=True)
    totals = np.array([cycles.totals(float(factor), kind, float(level), paths, stream) for factor, level in pairs])
    totals = np.concatenate([totals.mean(axis=1, keepdims=True), totals], axis=1)
    if groups.redrawn and np.isfinite(levels).any():
        rates = cycles.rate(np.tensordot(groups.shares, totals, 1))
    else:
        rates = groups.shares @ cycles.rate(totals)
    rates[np.isnan(rates)] = np.inf
    return float(rates[0]), rates[1:]


@dataclass(frozen=True, eq=False)
class _Best:
    level: float
    cost: float
    curve: Array


def _valley(cost: Callable[[float], float], start: float, ratio: float, highest: float) -> dict[float, float]:
    """Costs at start × ratioⁿ, followed each way until they have clearly turned up."""
    seen = {start: cost(start)}
    for step in (1 / ratio, ratio):
        level, rises = start, 0
        for count in range(80):
            level *= step
            if level > highest * ratio:
                break
            seen[level], lowest = cost(level), min(seen.values())
            rises = rises + 1 if seen[level] >= lowest else 0
            stuck = math.isinf(lowest) and step < 1 and count < 12
            if not stuck and (rises >= 3 or seen[level] > 1.2 * lowest or math.isinf(seen[level])):
                break
    return seen


def _whole_minimum(cost: Callable[[int], float], start: int) -> int:
    """Downhill from `start` among the whole numbers from 1, in strides that shrink."""
    cost, best, stride = cache(cost), start, max(start // 10, 1)
    while stride:
        lower = min((best, max(best - stride, 1), best + stride), key=cost)
        best, stride = lower, stride // 2 if lower == best else stride
    return best


def _search(cycles: Cycles, kind: str, paths: int, groups: Groups, start: float) -> _Best:
    """The one level, for all these groups, that costs least; infinite if the cost only ever falls."""

    def cost(level: float, paths: int = paths) -> float:
        return fleet_cost(cycles, groups, kind, level, paths, SEARCH)[0]

    law, left = cycles.model.law, [cycles.unattended(float(factor)) for factor in groups.factors]
    ratio, highest = 2.0, max(part.horizon for part in left)
    if kind == "intensity":
        # About the rise in intensity that a doubling of the age brings, or a few quasi-renewals.
        floor = 1.2 if cycles.model.form.effects[FAILURE].pace else 1.02
        with np.errstate(all="ignore"):
            ratio = float(np.clip(np.divide(*law.hazard(law.median * np.array([1.0, 0.5]))), floor, 16))
        highest = math.inf
    elif cycles.exact and any(part.rising for part in left):
        highest *= 1e9
    seen = _valley(partial(cost, paths=_COARSE_PATHS), min(start, highest), ratio, highest)
    level = min(sorted(seen), key=seen.__getitem__)
    if level == max(seen) or math.isinf(seen[level]):
        return _Best(math.inf, cost(math.inf), np.array(sorted(seen.items())).T)
    levels = level * ratio ** (np.linspace(-2, 2, 41) if cycles.exact else np.linspace(-1.25, 1.25, 11))
    if kind == "every" and cycles.life is not None:
        levels = cycles.life / np.unique(np.maximum(np.rint(cycles.life / levels), 1))[::-1]
    costs = np.array([cost(level) for level in levels])
    least = int(np.argmin(costs))
    level, near = float(levels[least]), slice(max(least - 3, 0), least + 4)
    if cycles.exact:
        span = math.log(ratio) / 10
        with np.errstate(all="ignore"):
            found = minimize_scalar(lambda u: cost(level * math.exp(u)), bounds=(-span, span), options={"xatol": 1e-8})
        level *= math.exp(found.x) if found.fun < costs[least] else 1.0
    elif kind == "every" and cycles.life is not None:
        level = cycles.life / _whole_minimum(lambda parts: cost((cycles.life or 0) / parts), round(cycles.life / level))
    elif cycles.life is None and np.isfinite(costs[near]).all() and len(costs[near]) > 4:
        # A cubic through the neighbours smooths out what noise the common draws leave.
        cubic = np.polynomial.Polynomial.fit(np.log(levels[near]), np.log(costs[near]), 3)
        fine = np.geomspace(levels[max(least - 1, 0)], levels[min(least + 1, len(levels) - 1)], 201)
        level = float(fine[np.argmin(cubic(np.log(fine)))])
    return _Best(level, cost(level), np.array([levels, costs]))


def best_period(cycles: Cycles, paths: int, groups: Groups) -> _Best:
    failures = min(cycles.costs.overhaul / cycles.costs.repair, 1.0)
    start = cycles.time_to(float(groups.shares @ groups.factors), failures)
    idle = fleet_cost(cycles, groups, "every", math.inf, 0, SEARCH)[0]
    if idle < 0.05 * cycles.costs.repair * failures / start and not _rising(cycles, groups):
        # An old unit fails far less often than a new one.
        return _Best(math.inf, idle, np.zeros((2, 0)))
    return _unless_idle(cycles, groups, _search(cycles, "every", paths, groups, start))


def _best_threshold(cycles: Cycles, paths: int, task: tuple[Groups, _Best, float]) -> _Best:
    """Searched from Gilardoni's threshold or, where no period pays, from a new unit's usual intensity."""
    groups, periodic, start = task
    if math.isinf(periodic.level) or math.isinf(start):
        if not periodic.curve.size:
            return periodic
        factor = float(groups.shares @ groups.factors)
        start = factor * float(cycles.model.law.hazard(np.array([cycles.time_to(factor, 1.0)]))[0])
    return _unless_idle(cycles, groups, _search(cycles, "intensity", paths, groups, start))


def _unless_idle(cycles: Cycles, groups: Groups, best: _Best) -> _Best:
    """Never to overhaul, unless `best` is cheaper than that by more than its noise."""
    cost, batches = fleet_cost(cycles, groups, "every", math.inf, 0, SEARCH)
    # An exact search goes beyond the age at which the cost of never overhauling is taken.
    pays = (cycles.exact and _rising(cycles, groups)) or best.cost < cost - half_width(batches)
    return best if pays else _Best(math.inf, cost, best.curve)


def _rising(cycles: Cycles, groups: Groups) -> bool:
    return any(cycles.unattended(float(factor)).rising for factor in groups.factors)


def has_thresholds(cycles: Cycles) -> bool:
    """Whether the intensity can be known, and can rise."""
    form, law = cycles.model.form, cycles.model.law
    quickens = form.by_action(cycles.model.values, "pace")[FAILURE] < 1 and not law.falls
    hidden = form.effects[FAILURE].by_chance or form.effects[cycles.action].by_chance
    return not hidden and (law.rises or bool(quickens))


def fleet_policies(cycles: Cycles, groups: Groups, paths: int) -> list[Policy]:
    """Every policy that applies, from the simplest to the most elaborate. Costs come from draws of their own, so that
    the search's luck does not flatter them."""
    size, search = len(groups.factors), paths // 2
    never = np.full(size, np.inf)
    blind = Groups(np.ones(1), np.ones(1))
    # Covariates at 0 describe no unit at all when they are such as a year.
    ignorable = bool(cycles.model.form.covariates and groups.factors[0] < 1e3 and groups.factors[-1] > 1e-3)
    tasks = [groups, *groups.each(), *([blind] if ignorable else [])] if size > 1 else [groups]
    periodic, *others = parallel_map(partial(best_period, cycles, search), tasks, label="Periods")
    own = others[:size] or [periodic]
    rules: list[tuple[str, str, Array | float, Array | None]] = [
        ("never", "never", never, None),
        ("periodic", "every", periodic.level, periodic.curve),
        *(("periodic-ignoring-covariates", "every", best.level, None) for best in others[size:]),
    ]
    if has_thresholds(cycles):
        pairs = zip(tasks, [periodic, *own], strict=False)
        fleet_level, *own_levels = parallel_map(partial(_gilardoni, cycles, paths), pairs, label="Thresholds")
        rules.append(("threshold", "intensity", fleet_level if math.isfinite(periodic.level) else math.inf, None))
        paying = np.isfinite([best.level for best in own])
        if size > 1:
            rules.append(("own-threshold", "intensity", np.where(paying, own_levels, np.inf), None))
        if groups.redrawn or size == 1:
            optimum = _best_threshold(cycles, search, (groups, periodic, fleet_level))
            rules.append(("optimum", "intensity", optimum.level, optimum.curve))
        else:
            tried = list(zip(groups.each(), own, own_levels, strict=True))
            found = parallel_map(partial(_best_threshold, cycles, search), tried, label="Thresholds")
            rules.append(("optimum", "intensity", np.array([best.level for best in found]), None))
    rules = [rule for rule in rules if rule[0] in ("never", "periodic") or np.isfinite(rule[2]).any()]
    policies = parallel_map(partial(_priced, cycles, groups, paths), rules, label="Costs")
    if _rising(cycles, groups) and any(
        np.isfinite(policy.levels).all() and (cycles.exact or policy.cost < policies[0].cost) for policy in policies
    ):
        policies[0] = replace(policies[0], cost=math.inf)
    if policies[-1].name == "optimum":
        # Where the cost is flat, noise can leave the search a hair behind a threshold that needed none.
        least = min((policy for policy in policies[::-1] if policy.kind == "intensity"), key=lambda policy: policy.cost)
        policies[-1] = replace(least, name="optimum", curve=policies[-1].curve)
        # Where the intensity is not the unit's whole state, as under a finite memory, a period can beat any threshold.
        if recommended([policies[-1], policies[1]]) is policies[1]:
            policies[-1:] = [replace(policies[-1], name="best-threshold"), replace(policies[1], name="optimum")]
    return policies


def _gilardoni(cycles: Cycles, paths: int, task: tuple[Groups, _Best]) -> float:
    """G(τ) / C_repair at the best period; the far future's failure rate if no period pays."""
    groups, best = task
    return fleet_cost(cycles, groups, "every", best.level, paths, FINAL)[0] / cycles.costs.repair


def _priced(cycles: Cycles, groups: Groups, paths: int, rule: tuple[str, str, Array | float, Array | None]) -> Policy:
    name, kind, levels, curve = rule
    levels = np.broadcast_to(levels, len(groups.factors))
    cost, batches = fleet_cost(cycles, groups, kind, levels, paths, FINAL)
    return Policy(name, kind, levels, cost, batches, curve)
