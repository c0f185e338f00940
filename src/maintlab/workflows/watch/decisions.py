"""Whether a plan still holds, what to replace it with, and the smallest change that would alter that answer."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from maintlab.workflows.watch.events import Acceleration, Figures, Policy, SearchReason
from maintlab.workflows.watch.fleet import Curve

# The changes of log factor that a detector can be tuned to.
SHIFTS = np.log([1.05, 1.07, 1.1, 1.14, 1.2, 1.3, 1.5])
# A best policy lies on its limits, so without a margin it would break them half the time. This one is one-sided, 95%.
_MARGIN = 1.645
_CLEAR = 3.0  # standard errors
# Where there is no decision to alter, a change matters once it moves a figure by this share.
_NOTICEABLE = 0.1


@dataclass(frozen=True)
class Performance:
    """What one policy gives. `scores` are the objectives, each to be minimised; `excess` is 0 within the limits."""

    measures: dict[str, float]
    scores: tuple[float, ...]
    excess: float = 0.0
    broken: tuple[str, ...] = ()

    def saving_over(self, other: "Performance") -> float:
        """The share of the other's first objective that this saves, if it is feasible and no worse in the rest."""
        worse_elsewhere = any(map(float.__gt__, self.scores[1:], other.scores[1:]))
        if self.excess or worse_elsewhere or not self.scores[:1] < other.scores[:1]:
            return 0.0
        return (other.scores[0] - self.scores[0]) / abs(other.scores[0]) if 0 < abs(other.scores[0]) < math.inf else 1.0

    def figures(self) -> Figures:
        measures = {name: float(f"{x:.10g}") if math.isfinite(x) else None for name, x in self.measures.items()}
        return {"measures": measures, "feasible": not self.excess, "broken": list(self.broken)}


class Planner(Protocol):
    """`own` is the policy as the user states it: empty if there is none to choose. `limits` bounds some measures.

    A `quick` search is the surest way to learn the saving: costs can be jagged, with the best plan far from the rest.
    """

    own: Policy
    quick: bool
    limits: dict[str, float]
    notices: list[str]

    def performance(self, log_factors: np.ndarray, policies: Sequence[Policy]) -> list[Performance]: ...

    def neighbours(self, policy: Policy) -> list[Policy]:
        """A few other policies, near and far, which show at little cost whether a search would pay."""

    def search(self, log_factors: np.ndarray) -> list[Policy]:
        """The best policies: one, or a Pareto front. If none meets the limits, the nearest."""

    def same(self, one: Policy, other: Policy) -> bool: ...

    def words(self, policy: Policy) -> str:
        """The policy as the `decision` spells it, which programs may read."""

    def plainly(self, what: Policy | str) -> str:
        """A policy, a measure or a limit in words for people."""

    def figure(self, measure: str, value: float) -> str: ...

    def curves(self, log_factors: np.ndarray, policy: Policy) -> dict[str, Curve]:
        """Risk over time."""


def decide(
    planner: Planner, estimate: Acceleration, policy: Policy, worth: float
) -> tuple[Policy, SearchReason | None]:
    """Keep the policy, unless it breaks a limit or another saves the share `worth`. Also gives why it searched."""
    if not policy:
        return policy, None
    log_factors = estimate.log_factors
    cautious = log_factors + _MARGIN * estimate.errors if planner.limits else log_factors
    (now,) = planner.performance(log_factors, [policy])
    if not (now.excess or planner.quick) and _saving_nearby(planner, cautious, policy) < worth / 2:
        return policy, None
    found = planner.search(cautious)
    trials = (cautious, log_factors) if (cautious != log_factors).any() else ()
    if any(planner.performance(at, found[:1])[0].excess for at in trials):
        found = planner.search(log_factors)
    rivals = list(zip(found, planner.performance(log_factors, found), strict=True))
    if now.excess:
        best, its = min(rivals, key=lambda rival: (rival[1].excess, rival[1].scores))
        return best if its.excess < now.excess else policy, "limits"
    best, its = max(rivals, key=lambda rival: rival[1].saving_over(now))
    return best if its.saving_over(now) >= max(worth, 1e-9) else policy, "saving"


def clearly_broken(planner: Planner, estimate: Acceleration, policy: Policy) -> bool:
    """Whether the policy breaks a limit wherever the acceleration factors may plausibly be."""
    trials = (estimate.log_factors + side * _CLEAR * estimate.errors for side in (0, -1, 1))
    return all(planner.performance(log_factors, [policy])[0].excess for log_factors in trials)


def _saving_nearby(planner: Planner, log_factors: np.ndarray, policy: Policy) -> float:
    now, *others = planner.performance(log_factors, [policy, *planner.neighbours(policy)])
    return max((other.saving_over(now) for other in others), default=0.0)


def smallest_changes(planner: Planner, log_factors: np.ndarray, policy: Policy, worth: float) -> np.ndarray:
    """For each wear, the least of SHIFTS by which it must quicken, and slow, for the decision to be another."""
    (now,) = planner.performance(log_factors, [policy])
    saving = _saving_nearby(planner, log_factors, policy) if policy and not now.excess else 0.0

    def alters(direction: np.ndarray, shift: float) -> bool:
        moved = log_factors + shift * direction
        (then,) = planner.performance(moved, [policy])
        if bool(then.excess) != bool(now.excess):
            return True
        if now.excess or not policy:
            pairs = zip(now.measures.values(), then.measures.values(), strict=True)
            return any(abs(after - before) > _NOTICEABLE * abs(before) for before, after in pairs)
        return abs(_saving_nearby(planner, moved, policy) - saving * (saving >= worth)) >= worth

    sizes = [_least(partial(alters, sign * axis)) for axis in np.eye(len(log_factors)) for sign in (1, -1)]
    return np.array(sizes).reshape(len(log_factors), 2).round(6)


def _least(alters: Callable[[float], bool]) -> float:
    return float(SHIFTS[bisect_left(SHIFTS, True, hi=len(SHIFTS) - 1, key=alters)])
