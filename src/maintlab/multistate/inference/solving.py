"""Finds the maximum likelihood of a study, choosing the laws that it leaves open."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from maintlab.core.errors import InputError
from maintlab.estimation import Estimate, Maximum, Objective, aic, assess, best_of, maximize, refine
from maintlab.multistate.inference.likelihood import Likelihood
from maintlab.multistate.inference.unknowns import Unknowns, unknowns_of
from maintlab.multistate.records.histories import Histories
from maintlab.multistate.records.typical import with_typical
from maintlab.multistate.study import Study, parsed
from maintlab.multistate.study.document import Origin

OPEN_FAMILIES = ("weibull", "exponential", "lognormal", "gamma")
# Larger fleets are searched on a sample of this size, and the result refined on them all.
SEARCH_ASSETS = 10_000
_FIRST_ITERATIONS = 40
# First guesses of how many typical histories a whole life lasts.
_LIFETIMES = (0.05, 0.15, 0.4, 1.0, 2.5, 6.0, 20.0)
# The steps after which the curvature is estimated anew from the scores.
_ROUNDS = (2, 3, 5, 8, 15, 30)
# In multiplications: beyond the first, curvature is not found by central differences; beyond the second, by none.
_CHEAP, _COSTLY = 1e6, 3e10
_BATCHES_OF_A_LARGE_FLEET = 8_000


@dataclass(frozen=True)
class Effort:
    """A search stops when it expects to gain less than half the `tolerance` in log-likelihood."""

    starts: int
    seed: int
    tolerance: float = 1e-6

    @property
    def is_rough(self) -> bool:
        return self.tolerance > 1e-3


def _inverse(information: np.ndarray) -> np.ndarray:
    """With a large variance along each flat direction."""
    sizes, axes = np.linalg.eigh(information)
    return np.asarray((axes / np.maximum(sizes, 1e-2)) @ axes.T)


@dataclass(frozen=True, eq=False)
class Task:
    """What is to be maximised."""

    study: Study
    unknowns: Unknowns
    likelihood: Likelihood

    @classmethod
    def of(cls, study: Study, histories: Histories) -> "Task":
        unknowns = unknowns_of(parsed(study).model, histories)
        return cls(study, unknowns, Likelihood(unknowns.model, histories, unknowns.model.unknown_slots))

    @cached_property
    def objective(self) -> Objective:
        return self.unknowns.objective(self.likelihood)

    def information(self, point: np.ndarray, batches: int = 0) -> np.ndarray:
        """The curvature on the working scale, as the variance of the gradient between batches of assets gives it
        (Berndt, Hall, Hall and Hausman 1974). It costs about one evaluation."""
        batches = min(batches or 4 * len(point) + 20, self.likelihood.assets)
        return self.unknowns.information(point, self.likelihood.scores(self.unknowns.values(point), batches)[1])

    def local_search(self, point: np.ndarray, tolerance: float, information: np.ndarray | None = None) -> Maximum:
        """Search with the curvature that the scores give, or at first with this `information` from near the top."""
        for steps in (*_ROUNDS[0 if information is None else 3 :], None):
            covariance = _inverse(self.information(point) if information is None else information)
            found = refine(
                self.objective, self.unknowns.parameters, point, covariance, tolerance=tolerance, steps=steps
            )
            if found.converged or not math.isfinite(found.loglik):
                break
            point, information = found.values, None
        return found

    def solved(self, maximum: Maximum) -> "Solution":
        return Solution(self.study, self.unknowns, self.likelihood, maximum)


@dataclass(frozen=True, eq=False)
class Solution(Task):
    maximum: Maximum

    @property
    def aic(self) -> float:
        unknowns = self.unknowns
        loglik = self.maximum.loglik - unknowns.log_density(unknowns.values(self.maximum.values))[0]
        return aic(loglik, unknowns.freedom(self.covariance) if unknowns.periods else unknowns.count)

    @cached_property
    def covariance(self) -> np.ndarray:
        """Good enough to steer a search by."""
        if self.likelihood.has_scores:
            return _inverse(self.information(self.maximum.values))
        return assess(self.objective, self.maximum, central=False).covariance

    def assessed(self) -> Estimate:
        """With the covariance that is reported."""
        point, work = self.maximum.values, self.likelihood.work
        if self.likelihood.has_scores and work * len(point) > _COSTLY and self.likelihood.assets > SEARCH_ASSETS:
            return assess(self.objective, self.maximum, information=self.information(point, _BATCHES_OF_A_LARGE_FLEET))
        return assess(self.objective, self.maximum, central=work < _CHEAP and not self.likelihood.has_scores)

    def best_values(self) -> tuple[np.ndarray, float]:
        """The value of every slot, with 0 for shares that have all but vanished; and the log-likelihood."""
        values, tidy = (self.unknowns.values(self.maximum.values, tidy=tidy) for tidy in (False, True))
        loglik = float(self.likelihood(tidy)[0])
        # A share that looks like nothing may be needed after all.
        if loglik > self.maximum.loglik - self.unknowns.log_density(values)[0] - 1e-3:
            return tidy, loglik
        return values, float(self.likelihood(values)[0])

    @property
    def by_path(self) -> dict[str, float]:
        values, model = self.unknowns.values(self.maximum.values), self.unknowns.model
        return {model.numbers[slot].place.path: values[slot] for slot in model.unknown_slots}


def trial_values(study: Study, histories: Histories) -> np.ndarray:
    """Values under which all that the study allows can happen."""
    unknowns = unknowns_of(parsed(with_typical(study, histories)).model, histories)
    return unknowns.values(unknowns.guess(10.0))


def solve(
    study: Study, histories: Histories, effort: Effort, like: Solution | None = None
) -> tuple[Solution, dict[str, dict[str, float]]]:
    """The best fit to histories that are all possible, and for each `stay: fit` the AIC of each law."""
    sample = histories.sample(SEARCH_ASSETS)
    places = {node.origin: node.place.path for node in parsed(study).open_stays}

    def attempt(families: Mapping[Origin, str], like: Solution | None) -> Solution:
        laws = {origin: {family: "fit"} for origin, family in families.items()}
        return _search(Study(parsed(study).filled(laws)), sample, effort, like)

    chosen = dict.fromkeys(places, OPEN_FAMILIES[0])
    best = attempt(chosen, like)
    tried, scores = {tuple(chosen.values()): best}, {}
    # Each stay in turn takes its best law given the others', until none changes.
    for _ in range(3):
        before = chosen
        for origin, path in places.items():
            rivals = {family: chosen | {origin: family} for family in OPEN_FAMILIES}
            for families in rivals.values():
                if tuple(families.values()) not in tried:
                    tried[tuple(families.values())] = attempt(families, best)
            scores[path] = {family: tried[tuple(families.values())].aic for family, families in rivals.items()}
            chosen = rivals[min(scores[path], key=scores[path].__getitem__)]
            best = tried[tuple(chosen.values())]
        if chosen == before:
            break
    if sample is not histories:
        best = _extend(best, histories, effort)
    return _with_period_law(best, effort), scores


def _search(study: Study, histories: Histories, effort: Effort, like: Solution | None) -> Solution:
    task, rng = Task.of(study, histories), np.random.default_rng(effort.seed)
    unknowns = task.unknowns
    if like is not None or not unknowns.count:
        points = [unknowns.borrow(like.unknowns.model, like.by_path) if like else unknowns.guess()]
    if unknowns.count and (like is None or not math.isfinite(task.objective(points[0])[0])):
        lifetime = _likeliest_lifetime(task)
        others = [unknowns.guess(lifetime * 2.0 ** (-1) ** index, rng) for index in range(effort.starts - 1)]
        points = [unknowns.guess(lifetime), *others]
    maximum = _local_search(task, points, effort.tolerance)
    if not math.isfinite(maximum.loglik):
        remedy = "Check the `unit` of the times, and the laws that are not fitted"
        raise InputError("The records are too unlikely under the study to be computed", remedy, histories.file)
    return _off_zero_shares(task.solved(maximum), effort)


def _likeliest_lifetime(task: Task) -> float:
    """Uphill from the middle one, or the best of all if that cannot be computed."""
    loglik = cache(lambda index: task.objective(task.unknowns.guess(_LIFETIMES[index]))[0])
    best, every = len(_LIFETIMES) // 2, range(len(_LIFETIMES))
    if not (task.likelihood.has_scores and math.isfinite(loglik(best))):
        return _LIFETIMES[max(every, key=loglik)]
    for way in (1, -1):
        while best + way in every and loglik(best + way) > loglik(best):
            best += way
    return _LIFETIMES[best]


def _off_zero_shares(found: Solution, effort: Effort) -> Solution:
    """Search again if a share stopped at 0 although the likelihood would rise with it."""
    unknowns, point = found.unknowns, found.maximum.values
    if not unknowns.may_be_stuck(point) or not unknowns.is_stuck(point, found.likelihood(unknowns.values(point))[1]):
        return found
    restart = unknowns.signed_like(unknowns.borrow(unknowns.model, found.by_path), point)
    again = refine(found.objective, unknowns.parameters, restart, found.covariance, tolerance=effort.tolerance)
    return found.solved(again) if again.loglik > found.maximum.loglik else found


def _local_search(task: Task, points: list[np.ndarray], tolerance: float) -> Maximum:
    """The best maximum from these starts. The curvature found on the first shortens them all severalfold."""
    unknowns, objective = task.unknowns, task.objective
    if task.likelihood.has_scores and unknowns.count:
        # The others need only show whether they lead to a higher maximum.
        first, *others = (task.local_search(point, 0.02 if index else tolerance) for index, point in enumerate(points))
        others = [task.local_search(each.values, tolerance) if each.loglik > first.loglik else each for each in others]
        return best_of([first, *others])
    first = maximize(objective, unknowns.parameters, points[:1], iterations=_FIRST_ITERATIONS)
    if not math.isfinite(first.loglik) or (first.converged and len(points) == 1):
        return first
    covariance = assess(objective, first, central=False).covariance
    starts = [first.values, *(unknowns.signed_like(point, first.values) for point in points[1:])]
    return best_of(refine(objective, unknowns.parameters, start, covariance, tolerance=tolerance) for start in starts)


def _extend(found: Solution, histories: Histories, effort: Effort) -> Solution:
    """From the maximum for a sample to that for the whole fleet."""
    task = Task.of(found.study, histories)
    unknowns, ratio = task.unknowns, len(histories.assets) / found.likelihood.assets
    start = unknowns.signed_like(unknowns.borrow(unknowns.model, found.by_path), found.maximum.values)
    if task.likelihood.has_scores:
        covariance = _inverse(task.information(start, _BATCHES_OF_A_LARGE_FLEET // 4))
        # A hundredth of a standard error is near enough, where each step is slow.
        effort = replace(effort, tolerance=max(effort.tolerance, 1e-4))
    else:
        covariance = found.covariance / ratio
    maximum = refine(task.objective, unknowns.parameters, start, covariance, tolerance=effort.tolerance)
    return _off_zero_shares(task.solved(maximum), effort)


def _with_period_law(found: Solution, effort: Effort) -> Solution:
    """Estimate the spread and the drift of the periods, and the rest given them, in turn."""
    for _ in range(4):
        law, unknowns, point = found.unknowns.periods, found.unknowns, found.maximum.values
        if law is None or not any(law.is_free):
            break
        at = [unknowns.singles.index(slot) for slot in law.slots]
        information = found.information(point, (10 if effort.is_rough else 30) * len(point))
        new = law.updated(point[at], _inverse(information)[np.ix_(at, at)])
        information[np.ix_(at, at)] += new.precision - law.precision
        task = Task(found.study, unknowns.with_periods(new), found.likelihood)
        maximum = task.local_search(point, effort.tolerance, information)
        reached = tuple(each + maximum.loglik - found.maximum.loglik for each in found.maximum.reached)
        found = task.solved(replace(maximum, reached=reached))
        if np.allclose(new.sizes, law.sizes, rtol=0.1, atol=0.01) or effort.is_rough:
            break
    return found
