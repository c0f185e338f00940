"""The best controller within the limits, by putting a price λ on each (Lagrangian relaxation).

Every controller tried gives a plane f + λ · g above the dual function. The next λ is the highest point under all the
planes, within a box around the last. The best policy would then mix controllers at random, which no crew would do.
So the best one within the limits takes instead as many of the changes that a lower price suggests as the limits allow.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

import numpy as np

from maintlab.multistate.policy.risk_based.solver.controller import Controller, UnsettledError
from maintlab.multistate.policy.risk_based.solver.criterion import Criterion
from maintlab.multistate.policy.risk_based.solver.effort import Effort
from maintlab.multistate.policy.risk_based.solver.improvement import Proposal, Setting, Trial, improve, trial_of

# The tolls of a search, as shares of the cost.
TOLLS = (1e-4, 2e-5, 3e-6, 5e-7)
# Sums over an endless time differ from the measures by about this share, which a limit must therefore have to spare.
_MARGIN = 3e-5
_MOST_PLANED = 8

# Gives a controller's exact excess over each limit, as a share of the limit.
Exact = Callable[[Controller], np.ndarray]


class HasTrial(Protocol):
    @property
    def controller(self) -> Controller: ...

    @property
    def totals(self) -> np.ndarray: ...


Tried = TypeVar("Tried", bound=HasTrial)


@dataclass(eq=False)
class Record(Generic[Tried]):
    """The objective and the limits' rows of all that was tried, each row as a share of its scale. `best` is within the
    limits if any is, and otherwise the nearest. Where rows only stand in for a limit, `exact` is asked."""

    criterion: Criterion
    exact: Exact
    objectives: list[float] = field(default_factory=list)
    rows: list[np.ndarray] = field(default_factory=list)
    best: Tried | None = None
    rank: tuple[float, float] = (np.inf, np.inf)

    def see(self, tried: Tried, *, is_final: bool = False) -> None:
        criterion = self.criterion
        if not (is_final or criterion.faithful.all()):
            return
        sums = tried.totals.reshape(len(criterion.weights), -1, tried.totals.shape[1]).sum(axis=1).ravel()
        rows = (criterion.limit_weights @ sums + criterion.limit_constants) / criterion.limit_scales
        rows += (-1e-12 if criterion.steps else _MARGIN) * (criterion.limit_constants != 0) - 1e-14
        if not criterion.faithful.all():
            rows = self.exact(tried.controller)[criterion.limit_of]
        self.objectives.append(float(criterion.weights.ravel() @ sums + criterion.constant))
        self.rows.append(rows)
        if (rank := (float(np.maximum(rows, 0).sum()), self.objectives[-1])) <= self.rank:
            self.best, self.rank = tried, rank

    @property
    def is_feasible(self) -> bool:
        return self.rank[0] == 0

    def next_prices(self, prices: np.ndarray, scale: float, reach: float) -> np.ndarray:
        """Within a factor `reach` of these. A price is that of missing its limit by the whole of its scale."""
        from scipy.optimize import linprog

        last, broken = self.rows[-1], self.rows[-1] > 0
        if len(prices) > _MOST_PLANED:
            # A limit on every step has too many rows for the planes to say much, so prices rise where it is broken.
            rise = broken * (0.5 + np.minimum(last, 1)) + 0.1 * (last > -0.3)
            level = max(prices.sum() * (reach - 1) / 6, 0.01 * scale)
            return 0.95 * prices + level * rise / rise.sum() if broken.any() else 0.8 * prices
        rows = np.array(self.rows)
        high = np.where(broken & (prices == 0), 0.1 * scale / max(broken.sum(), 1), reach * prices) / scale
        box = [*zip(prices / reach / scale, high, strict=True), (None, None)]
        heights = (np.array(self.objectives) - self.objectives[-1]) / scale
        found = linprog(
            np.append(np.zeros(len(prices)), -1), np.column_stack([-rows, np.ones(len(rows))]), heights, bounds=box
        )
        return scale * (found.x[:-1] if found.success else high)


def priced(setting: Setting, criterion: Criterion, prices: np.ndarray) -> Setting:
    return setting.priced(criterion.priced(prices / criterion.limit_scales)[0])


def settle_prices(
    record: Record[Tried],
    setting: Setting,
    last: Tried,
    prices: np.ndarray,
    scale: float,
    advance: Callable[[Setting, Tried], tuple[Tried, bool]],
    effort: Effort,
) -> tuple[Tried, np.ndarray]:
    """Move the prices and `advance` the policy in turn, until neither changes much. `last` was the last seen."""
    is_moving = True
    for turn in range(40):
        effort.spend(3e6)
        reach = 1 + 3 * (0.85**turn if record.is_feasible and len(prices) > 2 else 1)
        before, prices = prices, record.next_prices(prices, scale, reach)
        is_steady = np.abs(prices - before).sum() <= 0.03 * before.sum()
        if effort.is_over or (is_steady and not is_moving) or prices.sum() > 1e7 * scale:
            break
        last, is_moving = advance(priced(setting, record.criterion, prices), last)
        record.see(last, is_final=True)
    return last, prices


@dataclass(frozen=True, eq=False)
class Found:
    """`best` is the best within the limits, or the nearest. `priced` is the best at the `prices`, limits or not."""

    best: Trial
    priced: Trial
    prices: np.ndarray
    objective: float
    is_feasible: bool


def search(
    criterion: Criterion,
    setting: Setting,
    exact: Exact,
    effort: Effort,
    seed: int,
    tolls: tuple[float, ...],
    trial: Trial,
) -> Found:
    random, record = np.random.default_rng(seed), Record[Trial](criterion, exact)
    prices = np.zeros(len(criterion.limit_of))
    record.see(trial, is_final=True)
    for stage, toll in enumerate(tolls):
        # Small problems can afford to go on after rounds that gain little.
        idle, began, current = 0, effort.spent, priced(setting, criterion, prices)
        while not effort.is_over and idle < (1 if effort.spent - began > 1e8 else 2 + 2 * stage):
            trial, has_gained = improve(current, trial, toll, random, effort, record.see)
            idle = 0 if has_gained else idle + 1
            if prices.any():
                break
        record.see(trial, is_final=True)
        if prices.any() or np.any(record.rows[-1] > 0):

            def advance(at: Setting, last: Trial, toll: float = toll) -> tuple[Trial, bool]:
                return improve(at, last, toll, random, effort, record.see)

            share = effort.part(0.8 / (len(tolls) - stage) ** 0.5)
            trial, prices = settle_prices(
                record, setting, trial, prices, _scale(setting, record, trial), advance, share
            )
    with suppress(UnsettledError):
        _fill(record, setting, prices, random, effort)
    assert record.best is not None
    is_useful = np.min(record.objectives + np.array(record.rows) @ prices) >= min(record.objectives)
    return Found(record.best, trial, prices * is_useful, record.rank[1], record.is_feasible)


def _scale(setting: Setting, record: Record[Trial], trial: Trial) -> float:
    """What the first prices are measured against: the cost at stake, or failing that the most that a step can cost."""
    dearest = np.abs(setting.costs.weights).max(axis=0) @ np.abs(setting.costs.terms).max(axis=(1, 2))
    return max(setting.scale(trial), np.ptp(record.objectives[-3:]), 1e-4 * dearest * setting.steps, 1e-30)


def _fill(
    record: Record[Trial], setting: Setting, prices: np.ndarray, random: np.random.Generator, effort: Effort
) -> None:
    """Use up what the best controller has to spare under the limits."""
    for factor in (0.9, 0.6, 1.0, 0.8, 0.3, 0.9) if prices.any() and record.is_feasible else ():
        best, lower = record.best, priced(setting, record.criterion, factor * prices)
        assert best is not None
        record.see(best, is_final=True)
        if effort.is_over or (factor < 0.9 and -prices @ record.rows[-1] < 1e-4 * setting.scale(best)):
            return
        proposal = Proposal(lower, best, TOLLS[-1] * lower.scale(best), random, effort)
        draws, low, high = random.random(len(proposal.successor)), 0.0, 2.0
        for _ in range(6):
            controller = proposal.controller(draws < (low + high) / 2)[0]
            if low >= 1 or len(controller) > setting.most_nodes:
                break
            record.see(trial_of(setting, controller, effort), is_final=True)
            low, high = (low, (low + high) / 2) if np.any(record.rows[-1] > 0) else ((low + high) / 2, high)
