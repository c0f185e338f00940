"""Finds the maximum likelihood of a study, choosing the laws that it leaves open."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from maintlab.errors import InputError
from maintlab.estimation import Maximum, Objective, aic, assess, maximize, refine
from maintlab.multistate.records.histories import Histories
from maintlab.multistate.records.likelihood import Likelihood
from maintlab.multistate.records.unknowns import Unknowns
from maintlab.multistate.study import Study
from maintlab.search import parallel_map

OPEN_FAMILIES = ("weibull", "exponential", "lognormal", "gamma")
MAX_TABLE = 200
# Larger fleets are searched on a sample of this size, and the result refined on them all.
SEARCH_ASSETS = 10_000
_PACES = (2.0, 6.0, 0.7)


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
    def by_path(self) -> dict[str, float]:
        values, model = self.unknowns.values(self.maximum.values), self.unknowns.model
        return {model.numbers[slot].place.path: values[slot] for slot in model.unknown_slots}

    @property
    def mapper(self) -> Any:
        """Threads, where the kernels rather than the interpreter take the time."""
        return partial(parallel_map, local=True) if 2e6 < self.likelihood.work < 2e9 else map


def with_tables(study: Study, histories: Histories) -> Study:
    """The study with each `table: fit` as long as the longest history."""
    tables, longest = study._built[1].open_tables, int(histories.lengths.max())
    if tables and longest > MAX_TABLE:
        cause = f"a table as long as the histories would pass the limit of {MAX_TABLE} steps"
        raise tables[0].error(cause, "Use a longer `step`, or list as many `fit` as the longest stay")
    return study._rewritten({node.span: ["fit"] * longest for node in tables if node.span}) if tables else study


def unknowns_of(study: Study, histories: Histories) -> Unknowns:
    return Unknowns(study._model, float(np.quantile(histories.lengths, 0.75)) + 1, max(len(histories.assets) / 10, 1.0))


def solve(study: Study, histories: Histories, starts: int, seed: int) -> tuple[Solution, dict[str, dict[str, float]]]:
    """The best fit to histories that are all possible, and for each `stay: fit` the AIC of each law."""
    sample = histories.sample(SEARCH_ASSETS)
    places = {node.span: node.place.path for node in study._built[1].open_stays if node.span}

    def attempt(families: Mapping[tuple[int, int], str], like: Solution | None) -> Solution:
        changes = {span: {family: "fit"} for span, family in families.items()}
        return _search(study._rewritten(changes) if changes else study, sample, starts, seed, like)

    chosen = dict.fromkeys(places, OPEN_FAMILIES[0])
    best = attempt(chosen, None)
    tried, scores = {tuple(chosen.values()): best}, {}
    # Each stay in turn takes its best law given the others', until none changes.
    for _ in range(3):
        before = chosen
        for span, path in places.items():
            rivals = {family: chosen | {span: family} for family in OPEN_FAMILIES}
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
    unknowns, likelihood = (
        unknowns_of(study, histories),
        Likelihood(study._model, histories, study._model.unknown_slots),
    )
    return unknowns, likelihood, unknowns.objective(likelihood)


def _search(study: Study, histories: Histories, starts: int, seed: int, like: Solution | None) -> Solution:
    unknowns, likelihood, objective = _prepare(study, histories)
    rng = np.random.default_rng(seed)
    points = [unknowns.guess(_PACES[index % 3], rng if index else None) for index in range(starts)]
    points = points if like is None else [unknowns.borrow(like.by_path), points[-1]][: 1 + (starts > 3)]
    unsolved = Solution(study, unknowns, likelihood, objective, Maximum((), np.zeros(0), -math.inf, False, ()))
    maximum = maximize(objective, unknowns.parameters, points if unknowns.count else points[:1], mapper=unsolved.mapper)
    if not math.isfinite(maximum.loglik):
        remedy = "Check the `unit` of the times, and the laws that are not fitted"
        raise InputError("The records are too unlikely under the study to be computed", remedy, histories.file)
    return Solution(study, unknowns, likelihood, objective, maximum)


def _extend(found: Solution, histories: Histories, ratio: float) -> Solution:
    """From the maximum for a sample to that for the whole fleet, with the sample's curvature to steer by."""
    unknowns, likelihood, objective = _prepare(found.study, histories)
    start = unknowns.borrow(found.by_path)
    signs = np.where(np.arange(len(start)) < len(unknowns.singles), 1, np.sign(found.maximum.values))
    covariance = assess(found.objective, found.maximum, mapper=found.mapper).covariance / ratio
    maximum = refine(objective, unknowns.parameters, start * signs, covariance)
    return Solution(found.study, unknowns, likelihood, objective, maximum)
