"""A board's questions: what other budgets buy, what budget reaches a target, and what other ways of choosing cost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from maintlab.multistate.policy.programme.answers.condition import Gauge
from maintlab.multistate.policy.programme.solving.caution import Caution
from maintlab.multistate.policy.programme.solving.futures import Futures, Rule
from maintlab.multistate.policy.programme.solving.selection import BY_RETURN, WORST_FIRST, WORST_FIRST_THRIFTY
from maintlab.multistate.policy.programme.solving.solver import Solution, Solver
from maintlab.search import parallel_map

PROGRAMME, NOTHING = "programme", "do nothing"
HOLD_POOR, HOLD_WEAR, GIVEN = "hold today's share in poor condition", "hold today's average grade", "given target"
_MULTIPLES, _ROUNDS = (0.5, 0.75, 1.5, 2.0), 5
# A target's budget is known well enough once it lies between two that differ by this share.
_BRACKET = 0.15


@dataclass(frozen=True, eq=False)
class Scenario:
    """What a mean yearly `budget` gives. `condition` is by year. `bound` is NaN unless it was asked for."""

    budget: float
    cost: float
    error: float
    bound: float
    condition: pd.DataFrame
    prices: np.ndarray


class Target(NamedTuple):
    """At most `level` of a column of the condition."""

    name: str
    column: str
    level: float


@dataclass(frozen=True, eq=False)
class Board:
    """Targets are for `by` years from today. Other budgets keep the `shape` over the years of the one given."""

    solver: Solver
    gauge: Gauge
    by: int
    shape: np.ndarray
    caution: Caution

    @classmethod
    def of(cls, solver: Solver, gauge: Gauge, by: int, solution: Solution) -> "Board":
        budget = solution.budget
        usable = np.isfinite(budget).all() and budget[: max(by, 1)].any()
        return cls(
            solver,
            gauge,
            by,
            budget / budget[: max(by, 1)].mean() if usable else np.ones(len(budget)),
            solution.caution,
        )

    def scenario(self, budget: float, futures: Futures, prices: np.ndarray, bound: float = np.nan) -> Scenario:
        return Scenario(budget, futures.cost, futures.error, bound, self.gauge.by_year(futures), prices)

    def own(self, solution: Solution) -> Scenario:
        budget = float(solution.budget[: max(self.by, 1)].mean())
        return self.scenario(budget, solution.futures, solution.rule.prices, solution.bound.value)

    @property
    def least(self) -> float:
        """The least budget that pays for the committed work."""
        reserved = self.solver.problem.reserved[:, 0]
        return float(np.divide(reserved, self.shape, out=np.zeros(len(reserved)), where=self.shape > 0).max())

    def under(self, task: tuple[float, np.ndarray | None], *, with_bound: bool = False) -> Scenario:
        (budget, start), solver = task, self.solver
        room = solver.problem.room(np.where(self.shape > 0, budget, 0.0) * self.shape)
        prices, duals, _ = solver.prices(room, start, rough=not with_bound)
        rule = solver.cautious(solver.rule(room, prices, rough=not with_bound), self.caution, rough=not with_bound)
        futures = rule.simulate(solver.few_runs, solver.seed)
        return self.scenario(budget, futures, prices, duals[-1][0].bound(duals[-1][1]).value if with_bound else np.nan)

    def run(self, budgets: Sequence[float], known: Sequence[Scenario], *, with_bound: bool = False) -> list[Scenario]:
        """The scenarios that are known and these others, from the least budget up."""
        fresh = sorted({b for b in budgets if b >= self.least} - {each.budget for each in known})
        tasks = [(budget, _prices_near(budget, known)) for budget in fresh]
        found = parallel_map(partial(self.under, with_bound=with_bound), tasks, label="Trying other budgets")
        return sorted([*known, *found], key=lambda each: each.budget)

    def usual_budgets(self, own: float) -> list[float]:
        """Around the budget given or, if that is far from what could be spent, around what could."""
        futures = self.solver.unlimited.simulate(range(2), self.solver.seed)
        wanted = sum(tally.spent[:, : max(self.by, 1)].sum(axis=2).mean() for tally in futures.tallies) + self.least
        if 0.05 * wanted < own < 1.5 * wanted:
            return [0.0, *(rounded(own * multiple, 3) for multiple in _MULTIPLES), np.inf]
        return [0.0, *(rounded(wanted * multiple, 2) for multiple in (0.125, 0.25, 0.5, 1.0)), np.inf]

    def targets(self, own: Scenario, level: float | None) -> list[Target]:
        today = own.condition.iloc[0]
        held = [Target(HOLD_POOR, "poor", today["poor"]), Target(HOLD_WEAR, "wear", today["wear"])]
        return [*([Target(GIVEN, "poor", level)] if level is not None else []), *held]

    def budgets_for(self, targets: Sequence[Target], known: Sequence[Scenario]) -> pd.DataFrame:
        """The least budget that reaches each target, by false position; NaN if none does. `best` is the best figure."""
        known = self.run([self.least, np.inf] if targets else [], known)
        for _ in range(_ROUNDS):
            guesses = [self._estimate(target, known) for target in targets]
            wanted = [rounded(budget, 3) for budget, settled in guesses if not settled]
            if not wanted:
                break
            known = self.run(wanted, known)
        rows = [
            (
                target.name,
                target.column,
                target.level,
                rounded(budget, 2) if np.isfinite(budget) else budget,
                min(self._figures(target, known)),
            )
            for target in targets
            for budget in [self._estimate(target, known, final=True)[0]]
        ]
        return pd.DataFrame(rows, columns=["target", "measure", "level", "budget", "best"])

    def _figures(self, target: Target, known: Sequence[Scenario]) -> list[float]:
        return [float(each.condition[target.column].iloc[self.by]) for each in known]

    def _estimate(self, target: Target, known: Sequence[Scenario], *, final: bool = False) -> tuple[float, bool]:
        """A budget, and whether it is close enough."""
        excess = np.array(self._figures(target, known)) - target.level - 1e-9
        if (excess > 0).all() or excess[0] <= 0:
            return known[0].budget if excess[0] <= 0 else np.nan, True
        at = int((excess <= 0).argmax())
        low, high = known[at - 1].budget, known[at].budget
        if np.isinf(high):
            return high if final else 3 * max(low, self.usual_budgets(0)[1] if low == 0 else 0), False
        budget = low + (high - low) * excess[at - 1] / (excess[at - 1] - excess[at])
        return budget, min(budget - low, high - budget) < _BRACKET / 3 * budget or high - low < _BRACKET * budget


def rounded(amount: float, digits: int) -> float:
    return float(f"{amount:.{digits}g}")


def _prices_near(budget: float, known: Sequence[Scenario]) -> np.ndarray | None:
    near = [each for each in known if each.prices.any() and 0.4 * each.budget <= budget <= 2.5 * each.budget < np.inf]
    if not near:
        return None
    nearest = min(near, key=lambda each: abs(np.log(each.budget / budget)))
    return nearest.prices * nearest.budget / budget


def _cost_under(runs: range, seed: int, rule: Rule) -> tuple[float, float]:
    futures = rule.simulate(runs, seed)
    return futures.cost, futures.error


def strategies(solver: Solver, solution: Solution, unlimited: Rule, *, rivals: bool) -> pd.DataFrame:
    """Each rival respects the same limits and demands, sees the same beliefs, and takes the best of its forms."""
    found = {PROGRAMME: (solution.futures.cost, solution.futures.error, "")}
    if rivals:
        # Rivals know nothing of later budgets, and rank by cost alone where only the budget binds.
        prices = solver.problem.worth[:, None] * (np.arange(len(solver.problem.limits)) == 0) * 1e-6
        plain = replace(solution.rule, prices=prices, today=None)
        benefits = {"the best later work": unlimited.guides, "no later work": solver.idle.guides}
        rankings = {
            BY_RETURN: ("benefit over cost", "incremental ratios"),
            WORST_FIRST: ("worst first", "the best job for each asset"),
            WORST_FIRST_THRIFTY: ("worst first", "the job with the best return for each asset"),
        }
        forms = [(ranking, basis) for ranking in rankings for basis in benefits]
        rules = [replace(plain, guides=benefits[basis], ranking=ranking) for ranking, basis in forms]
        costs = parallel_map(partial(_cost_under, solver.few_runs, solver.seed), rules, label="Trying other strategies")
        for (ranking, basis), (cost, error) in zip(forms, costs, strict=True):
            name, form = rankings[ranking]
            if name not in found or cost < found[name][0]:
                found[name] = cost, error, f"{form}, with benefits that assume {basis}"
    found[NOTHING] = *_cost_under(solver.few_runs, solver.seed, solver.idle), ""
    rows = [
        (name, cost, cost - error, cost + error, cost - solution.futures.cost, form)
        for name, (cost, error, form) in found.items()
    ]
    return pd.DataFrame(rows, columns=["strategy", "cost", "cost_low", "cost_high", "gain", "form"])
