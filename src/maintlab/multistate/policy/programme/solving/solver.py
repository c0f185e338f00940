"""From a budget to its prices, today's work and the futures that follow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintlab.multistate.policy.programme.solving.caution import Caution, best_caution, blended, quiet_steps, waiting
from maintlab.multistate.policy.programme.solving.demands import Problem
from maintlab.multistate.policy.programme.solving.futures import Futures, Rule
from maintlab.multistate.policy.programme.solving.prices import Bound, Dual, Pools
from maintlab.multistate.policy.programme.solving.selection import Market, Offers, select_today
from maintlab.multistate.policy.programme.solving.steps import UNMET
from maintlab.multistate.policy.programme.solving.values import Guide, needs_of

# The default number of runs takes about this many steps of one asset, within these ends.
_STEPS_IN_ALL, _RUNS = 1.1e7, (8, 4_000)
# Up to four times as many are made, if the cost's interval is wider than this share on each side.
_PRECISION = 0.0025
# Mandates that push a price to this many times what it would be without them cannot be met.
_HOPELESS = 50


@dataclass(frozen=True, eq=False)
class Solution:
    """`rule.today` is today's work, chosen among `offers`. `short` marks, by (year, limit), where the mandates cannot
    be met even on average."""

    budget: np.ndarray
    caution: Caution
    rule: Rule
    offers: Offers
    market: Market
    futures: Futures
    bound: Bound
    short: np.ndarray

    @property
    def today(self) -> np.ndarray:
        assert self.rule.today is not None
        return self.rule.today


@dataclass(frozen=True, eq=False)
class Solver:
    """Holds what does not depend on the budget."""

    problem: Problem
    seed: int
    given_runs: int | None = None

    @property
    def runs(self) -> int:
        steps = sum(f.count * f.model.horizon * (1 + f.planner.cells / 12) for f in self.problem.fleets)
        return self.given_runs or int(np.clip(_STEPS_IN_ALL / steps, *_RUNS))

    @property
    def few_runs(self) -> range:
        """The runs of a scenario that is only compared with the programme."""
        return range(max(self.runs // 12, 2))

    @cached_property
    def pools(self) -> list[Pools]:
        return [Pools(own) for own in self.problem.demands]

    def guides(self, problem: Problem, room: np.ndarray, prices: np.ndarray, *, rough: bool = False) -> list[Guide]:
        terms = problem.terms(room, prices)
        return [
            pools.guide(own.fleet, each, rough=rough)
            for pools, own, each in zip(self.pools, problem.demands, terms, strict=True)
        ]

    @cached_property
    def unlimited(self) -> Rule:
        """The rule if nothing were limited. It says what each asset needs."""
        room = np.full((self.problem.years + 1, len(self.problem.limits)), np.inf)
        guides = self.guides(self.problem, room, prices := np.zeros(room.shape))
        each = zip(self.problem.demands, self.problem.terms(room), guides, strict=True)
        needs = [needs_of(own.fleet.planner, own.assets, terms, guide) for own, terms, guide in each]
        return Rule(self.problem, room, prices, guides, guides, needs)

    @cached_property
    def idle(self) -> Rule:
        """The rule that does nothing."""
        guides = self.guides(problem := self.problem.idle(), self.unlimited.room, self.unlimited.prices)
        return replace(self.unlimited, problem=problem, guides=guides, controls=guides)

    def rule(self, room: np.ndarray, prices: np.ndarray, *, rough: bool = False) -> Rule:
        guides = self.guides(self.problem, room, prices, rough=rough)
        return Rule(self.problem, room, prices, guides, guides, self.unlimited.needs)

    def cautious(self, rule: Rule, caution: Caution, *, rough: bool = False) -> Rule:
        if caution.waits:
            each = zip(self.pools, self.problem.fleets, self.problem.terms(rule.room, rule.prices), strict=True)
            rule = replace(rule, guides=[pools.guide(f, waiting(f, terms), rough=rough) for pools, f, terms in each])
        return blended(rule, self.idle, caution.share)

    def _tuned(self, rule: Rule) -> tuple[Caution, Rule]:
        unseen = [fleet for fleet in self.problem.fleets if not fleet.is_seen]
        if not unseen:
            return Caution(), rule
        rules = [rule, *([self.cautious(rule, Caution(True))] if any(quiet_steps(f).any() for f in unseen) else [])]
        return best_caution(rules, self.idle, max(self.runs // 8, 2), self.seed)

    def prices(
        self, room: np.ndarray, start: np.ndarray | None = None, *, rough: bool = False
    ) -> tuple[np.ndarray, Sequence[tuple[Dual, np.ndarray]], np.ndarray]:
        """The prices; the duals with their own best prices, that which knows the mandates last; and what is `short`."""
        free, mandates = Dual(self.problem.without_mandates(), self.pools, room), self.problem.has_mandates
        duals = [(free, prices := free.maximise(start, rough=rough or mandates))]
        if not mandates:
            return prices, duals, np.zeros(room.shape, dtype=bool)
        dual, most = Dual(self.problem, self.pools, room), _HOPELESS * (1 + (prices / free.par).max())
        found = dual.maximise(prices if prices.any() else None, most, rough=rough)
        short = (dual.use(found) > 1.05 * room) & (found > most / 10 * dual.par)
        return (prices, duals, short) if short.any() else (found, [*duals, (dual, found)], short)

    def solve(self, budget: np.ndarray) -> Solution:
        self.problem.check_commitments(budget)
        prices, duals, short = self.prices(room := self.problem.room(budget))
        caution, rule = self._tuned(self.rule(room, prices))
        offers, market = rule.offers_today()
        rule = replace(rule, today=select_today(offers, market, room))
        futures = rule.simulate(range(self.runs), self.seed)
        if not self.given_runs and futures.error > _PRECISION * abs(futures.cost):
            more = min(1.2 * (futures.error / (_PRECISION * abs(futures.cost) + 1e-300)) ** 2, 4)
            futures = Futures.joined([futures, rule.simulate(range(self.runs, int(more * self.runs)), self.seed)])
        bound = duals[-1][0].bound(duals[-1][1])
        if bound.value > futures.cost and futures.figure(UNMET).any():
            # A programme that sometimes puts off mandatory work is not bound by those that never do.
            bound = duals[0][0].bound(duals[0][1])
        return Solution(budget, caution, rule, offers, market, futures, bound, short)
