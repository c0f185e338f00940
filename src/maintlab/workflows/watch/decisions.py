"""Whether a plan still holds, what to replace it with, and the smallest change that would alter that answer."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from maintlab.workflows.watch.fleet import Curve
from maintlab.workflows.watch.refit import Estimate

Policy = dict[str, Any]

# The changes of pace that a detector can be tuned to.
SHIFTS = np.log([1.05, 1.07, 1.1, 1.14, 1.2, 1.3, 1.5])
# A best policy lies on its limits, so without a margin it would break them half the time. This one is one-sided, 95%.
_MARGIN = 1.645
_CLEAR = 3.0  # standard errors
# Where there is no decision to alter, a change matters once it moves a figure by this share.
_NOTICEABLE = 0.1


@dataclass(frozen=True)
class Figures:
    """What one policy gives. `scores` are the objectives, each to be minimised; `excess` is 0 within the limits."""

    measures: dict[str, float]
    scores: tuple[float, ...]
    excess: float = 0.0
    broken: tuple[str, ...] = ()

    def saving_over(self, other: "Figures") -> float:
        """The share of the other's first objective that this saves, if it is feasible and no worse in the rest."""
        if self.excess or not self.scores or any(map(float.__gt__, self.scores[1:], other.scores[1:])):
            return 0.0
        if not self.scores[0] < other.scores[0]:
            return 0.0
        return (other.scores[0] - self.scores[0]) / abs(other.scores[0]) if 0 < abs(other.scores[0]) < math.inf else 1.0

    def to_dict(self) -> dict[str, Any]:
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

    def figures(self, paces: np.ndarray, policies: Sequence[Policy]) -> list[Figures]: ...

    def neighbours(self, policy: Policy) -> list[Policy]:
        """A few other policies, near and far, which show at little cost whether a search would pay."""

    def search(self, paces: np.ndarray) -> list[Policy]:
        """The best policies: one, or a Pareto front. If none meets the limits, the nearest."""

    def same(self, one: Policy, other: Policy) -> bool: ...

    def words(self, policy: Policy) -> str: ...

    def curves(self, paces: np.ndarray, policy: Policy) -> dict[str, Curve]:
        """Risk over time."""


@dataclass(frozen=True)
class Decision:
    """`reason` is "limits" or "saving" if a search was made, and None if not."""

    policy: Policy
    reason: str | None = None


def decide(planner: Planner, estimate: Estimate, policy: Policy, worth: float) -> Decision:
    """Keep the policy, unless it breaks a limit or another saves the share `worth`."""
    if not policy:
        return Decision(policy)
    paces = estimate.paces
    cautious = paces + _MARGIN * estimate.errors * bool(planner.limits)
    (now,) = planner.figures(paces, [policy])
    if not (now.excess or planner.quick) and _saving_nearby(planner, cautious, policy) < worth / 2:
        return Decision(policy)
    found = planner.search(cautious)
    if (cautious != paces).any() and any(planner.figures(at, found[:1])[0].excess for at in (cautious, paces)):
        found = planner.search(paces)
    rivals = list(zip(found, planner.figures(paces, found), strict=True))
    if now.excess:
        best, figures = min(rivals, key=lambda rival: (rival[1].excess, rival[1].scores))
        return Decision(best if figures.excess < now.excess else policy, "limits")
    best, figures = max(rivals, key=lambda rival: rival[1].saving_over(now))
    return Decision(best if figures.saving_over(now) >= max(worth, 1e-9) else policy, "saving")


def clearly_broken(planner: Planner, estimate: Estimate, policy: Policy) -> bool:
    """Whether the policy breaks a limit wherever the paces may plausibly be."""
    trials = (estimate.paces + side * _CLEAR * estimate.errors for side in (0, -1, 1))
    return all(planner.figures(paces, [policy])[0].excess for paces in trials)


def _saving_nearby(planner: Planner, paces: np.ndarray, policy: Policy) -> float:
    now, *others = planner.figures(paces, [policy, *planner.neighbours(policy)])
    return max((other.saving_over(now) for other in others), default=0.0)


def smallest_changes(planner: Planner, paces: np.ndarray, policy: Policy, worth: float) -> np.ndarray:
    """For each wear, the least of SHIFTS by which it must quicken, and slow, for the decision to be another."""
    (now,) = planner.figures(paces, [policy])
    saving = _saving_nearby(planner, paces, policy) if policy and not now.excess else 0.0

    def alters(direction: np.ndarray, shift: float) -> bool:
        moved = paces + shift * direction
        (then,) = planner.figures(moved, [policy])
        if bool(then.excess) != bool(now.excess):
            return True
        if now.excess or not policy:
            pairs = zip(now.measures.values(), then.measures.values(), strict=True)
            return any(abs(after - before) > _NOTICEABLE * abs(before) for before, after in pairs)
        return abs(_saving_nearby(planner, moved, policy) - saving * (saving >= worth)) >= worth

    sizes = [_least(partial(alters, sign * axis)) for axis in np.eye(len(paces)) for sign in (1, -1)]
    return np.array(sizes).reshape(len(paces), 2).round(6)


def _least(alters: Callable[[float], bool]) -> float:
    low, high = 0, len(SHIFTS) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if alters(SHIFTS[middle]) else (middle + 1, high)
    return float(SHIFTS[low])
