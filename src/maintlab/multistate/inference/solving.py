"""Finds the maximum likelihood of a study, choosing the laws that it leaves open."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from maintlab.core.errors import InputError
from maintlab.estimation import Maximum, Objective, aic, assess, best_of, maximize, refine
from maintlab.multistate.inference.likelihood import Likelihood
from maintlab.multistate.inference.unknowns import Unknowns
from maintlab.multistate.records.histories import Histories
from maintlab.multistate.study import Study, parsed
from maintlab.multistate.study.document import Origin

OPEN_FAMILIES = ("weibull", "exponential", "lognormal", "gamma")
MAX_TABLE = 200
# Larger fleets are searched on a sample of this size, and the result refined on them all.
SEARCH_ASSETS = 10_000
_FIRST_ITERATIONS = 40
# First guesses of how many typical histories a whole life lasts.
_LIFETIMES = (0.05, 0.15, 0.4, 1.0, 2.5, 6.0, 20.0)


@dataclass(frozen=True, eq=False)
class Solution:
    study: Study
    unknowns: Unknowns
    likelihood: Likelihood
    objective: Objective
    maximum: Maximum

    @property
    def aic(self) -> float:
        return aic(self.maximum.loglik, self.unknowns.count)

    @property
    def covariance(self) -> np.ndarray:
        return assess(self.objective, self.maximum, central=False).covariance

    @property
    def by_path(self) -> dict[str, float]:
        values, model = self.unknowns.values(self.maximum.values), self.unknowns.model
        return {model.numbers[slot].place.path: values[slot] for slot in model.unknown_slots}


def with_tables(study: Study, histories: Histories) -> Study:
    """The study with each `table: fit` as long as the longest history."""
    tables, longest = parsed(study).open_tables, int(histories.lengths.max())
    if tables and longest > MAX_TABLE:
        cause = f"a table as long as the histories would pass the limit of {MAX_TABLE} steps"
        raise tables[0].error(cause, "Use a longer `step`, or list as many `fit` as the longest stay")
    return Study(parsed(study).filled({node.origin: ["fit"] * longest for node in tables})) if tables else study


def _unknowns_of(study: Study, histories: Histories) -> Unknowns:
    span = float(np.quantile(histories.lengths, 0.75)) + 1
    return Unknowns(parsed(study).model, span, max(len(histories.assets) / 10, 1.0))


def trial_values(study: Study, histories: Histories) -> np.ndarray:
    """Values under which all that the study allows can happen."""
    unknowns = _unknowns_of(study, histories)
    return unknowns.values(unknowns.guess(10.0))


def solve(study: Study, histories: Histories, starts: int, seed: int) -> tuple[Solution, dict[str, dict[str, float]]]:
    """The best fit to histories that are all possible, and for each `stay: fit` the AIC of each law."""
    sample = histories.sample(SEARCH_ASSETS)
    places = {node.origin: node.place.path for node in parsed(study).open_stays}

    def attempt(families: Mapping[Origin, str], like: Solution | None) -> Solution:
        laws = {origin: {family: "fit"} for origin, family in families.items()}
        return _search(Study(parsed(study).filled(laws)), sample, starts, seed, like)

    chosen = dict.fromkeys(places, OPEN_FAMILIES[0])
    best = attempt(chosen, None)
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
    return best if sample is histories else _extend(best, histories, len(histories.assets) / len(sample.assets)), scores


def _prepare(study: Study, histories: Histories) -> tuple[Unknowns, Likelihood, Objective]:
    unknowns = _unknowns_of(study, histories)
    likelihood = Likelihood(unknowns.model, histories, unknowns.model.unknown_slots)
    return unknowns, likelihood, unknowns.objective(likelihood)


def _search(study: Study, histories: Histories, starts: int, seed: int, like: Solution | None) -> Solution:
    unknowns, likelihood, objective = _prepare(study, histories)
    rng = np.random.default_rng(seed)
    if like is not None or not unknowns.count:
        points = [unknowns.borrow(like.by_path if like else {})]
    else:
        lifetime = max(_LIFETIMES, key=lambda lifetime: objective(unknowns.guess(lifetime))[0])
        others = [unknowns.guess(lifetime * 2.0 ** (-1) ** index, rng) for index in range(starts - 1)]
        points = [unknowns.guess(lifetime), *others]
    maximum = _local_search(unknowns, objective, points)
    if not math.isfinite(maximum.loglik):
        remedy = "Check the `unit` of the times, and the laws that are not fitted"
        raise InputError("The records are too unlikely under the study to be computed", remedy, histories.file)
    return _off_zero_shares(Solution(study, unknowns, likelihood, objective, maximum))


def _off_zero_shares(found: Solution) -> Solution:
    """Search again if a share stopped at 0 although the likelihood would rise with it."""
    unknowns, point = found.unknowns, found.maximum.values
    if not unknowns.simplices or not unknowns.is_stuck(point, found.likelihood(unknowns.values(point))[1]):
        return found
    restart = unknowns.signed_like(unknowns.borrow(found.by_path), point)
    again = refine(found.objective, unknowns.parameters, restart, found.covariance)
    return replace(found, maximum=again) if again.loglik > found.maximum.loglik else found


def _local_search(unknowns: Unknowns, objective: Objective, points: list[np.ndarray]) -> Maximum:
    """The best maximum from these starts. The curvature found on the first shortens them all severalfold."""
    first = maximize(objective, unknowns.parameters, points[:1], iterations=_FIRST_ITERATIONS)
    if not math.isfinite(first.loglik) or (first.converged and len(points) == 1):
        return first
    covariance = assess(objective, first, central=False).covariance
    starts = [first.values, *(unknowns.signed_like(point, first.values) for point in points[1:])]
    return best_of(refine(objective, unknowns.parameters, start, covariance) for start in starts)


def _extend(found: Solution, histories: Histories, ratio: float) -> Solution:
    """From the maximum for a sample to that for the whole fleet, with the sample's curvature to steer by."""
    unknowns, likelihood, objective = _prepare(found.study, histories)
    start = unknowns.signed_like(unknowns.borrow(found.by_path), found.maximum.values)
    maximum = refine(objective, unknowns.parameters, start, found.covariance / ratio)
    return _off_zero_shares(Solution(found.study, unknowns, likelihood, objective, maximum))
