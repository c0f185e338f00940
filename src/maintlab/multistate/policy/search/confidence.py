"""Policies under the uncertainty of a fit: the chance that one meets its limits, and the cheapest that is sure enough.

A policy's chance is the share of draws of the fitted values under which it meets every limit. Policies are tried from
the cheapest up. Each first meets the draws that were least kind to the one before, so most are dismissed on a few.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from maintlab.core.results import details_of
from maintlab.multistate.analysis.measuring import (
    Method,
    Policy,
    exact_measures,
    measure_model,
    measure_policies,
    model_of,
    series_for,
)
from maintlab.multistate.exact.limits import TooLargeError
from maintlab.multistate.exact.mixture import fleet_system
from maintlab.multistate.forecasting.uncertainty import Draws
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.measures import Measure
from maintlab.multistate.policy.search.optimum import Candidate, Optimization, tried_at
from maintlab.multistate.study import Study, parsed
from maintlab.multistate.study.problem import Problem
from maintlab.search import parallel_map

DRAWS = 200
_DRAWS_PER_ITEM = 100
# The most policies that meet the draws. Of a longer list, only those do that pass under one fairly unkind draw.
_MOST_TRIED, _MOST_SCREENED = {"exact": 40, "simulate": 5}, 20_000


def measure_draws(
    study: Study, policy: Policy, measures: Sequence[Measure], method: Method, draws: Draws
) -> np.ndarray:
    """The measures (columns) of one policy under each draw (rows); NaN where a draw is too large to evaluate."""
    model, found = model_of(study, policy), np.full((draws.count, len(measures)), np.nan)
    system = fleet_system(model, series_for(measures), free=draws.slots(model)) if method.name == "exact" else None
    for row, values in enumerate(map(tuple, draws.values(model).tolist())):
        with suppress(TooLargeError):
            if system is None:
                found[row] = measure_model(replace(model, values=values), measures, method)[0]
            else:
                found[row] = exact_measures(system.with_values(values), measures)[0]
    return found


@dataclass(frozen=True, eq=False)
class UnderDraws:
    """A search's policies under draws of the fitted values. Each policy meets each draw at most once."""

    problem: Problem
    draws: Draws
    method: Method
    _known: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def has_limits(self) -> bool:
        return any(limit.measures() for limit in self.problem.limits)

    def outcomes(self, policy: Policy, rows: np.ndarray | None = None) -> np.ndarray:
        """Two rows, with a column for each draw: the first objective (to minimise), and how far limits are broken."""
        problem, rows = self.problem, np.arange(self.draws.count) if rows is None else rows
        known = self._known.setdefault(repr(policy), np.full((2, self.draws.count), -np.inf))
        if len(new := rows[known[1, rows] < 0]):
            work = partial(measure_draws, problem.study, policy, problem.measures, self.method)
            batches = map(self.draws.take, np.array_split(new, math.ceil(len(new) / _DRAWS_PER_ITEM)))
            measured = np.concatenate(parallel_map(work, list(batches), label="Uncertainty"))
            lookup = problem.lookup({name: [value] * len(new) for name, value in policy.items()}, measured)
            excess = np.where(np.isnan(measured).all(axis=1), np.inf, problem.excess(lookup, len(new)))
            known[:, new] = problem.scores(lookup, len(new))[:, 0], np.nan_to_num(excess, nan=np.inf)
        return known[:, rows]

    def chance(self, policy: Policy) -> float:
        return float(np.mean(self.outcomes(policy)[1] == 0))

    def cheapest_sure(self, search: Optimization, confidence: float) -> Candidate:
        """The best policy whose chance is at least `confidence`; failing one, the surest that was found."""
        allowed = math.floor((1 - confidence) * self.draws.count + 1e-9)
        harshest = np.argsort(-self.outcomes(search.best.parameters)[1], kind="stable")
        nearest, least = search.best, np.inf
        for candidate in self._candidates(search, harshest[min(2 * allowed, len(harshest) // 2)]):
            excess = self.outcomes(candidate.parameters, harshest[: math.ceil(1.5 * (allowed + 1))])[1]
            if np.sum(excess > 0) <= allowed:
                excess = self.outcomes(candidate.parameters)[1]
                harshest = np.argsort(-excess, kind="stable")
            # By how much the policy misses its limits under the kindest draw that it is not allowed to fail.
            if (miss := np.sort(excess)[::-1][min(allowed, len(excess) - 1)]) < least:
                nearest, least = candidate, miss
            if miss == 0:
                break
        return replace(nearest, chance=self.chance(nearest.parameters), feasible=bool(least == 0))

    def _candidates(self, search: Optimization, unkind: int) -> Iterator[Candidate]:
        """The policies that meet the limits as fitted, best first."""
        problem, columns, most = self.problem, details_of(search).columns, _MOST_TRIED[self.method.name]
        first = problem.objectives[0]
        ranked = np.argsort(first.sign * np.asarray(columns[first.formula.text]), kind="stable")
        ranked = ranked[np.asarray(columns["meets limits"])[ranked]][:_MOST_SCREENED]
        candidate = partial(tried_at, search)
        yield search.best
        if len(ranked) <= most or self.method.name != "exact":
            yield from map(candidate, ranked[:most])
            return
        one = self.draws.take(np.array([unkind]))
        study = Study(parsed(problem.study).adjusted(partial(_drawn_values, one)))
        for rows in np.array_split(ranked, math.ceil(math.sqrt(len(ranked)))):
            policies = [candidate(row).parameters for row in rows]
            measured, _ = measure_policies(study, policies, problem.measures, self.method)
            excess = problem.excess(problem.lookup(problem.columns(policies), measured), len(rows))
            passed = rows[excess == 0][:most]
            yield from map(candidate, passed)
            if not (most := most - len(passed)):
                return


def _drawn_values(draw: Draws, model: Model) -> tuple[float, ...]:
    return tuple(draw.values(model)[0].tolist())


def with_confidence(search: Optimization, trial: UnderDraws) -> Optimization:
    """The search with the best policy that meets its limits as surely as `optimize.confidence` asks."""
    confidence = trial.problem.confidence
    if confidence is None or not trial.has_limits or not search.feasible:
        return search
    best, chance = trial.cheapest_sure(search, confidence), trial.chance(search.current.parameters)
    current = replace(search.current, chance=chance, feasible=search.current.feasible and chance >= confidence)
    sign, name = trial.problem.objectives[0].sign, trial.problem.objectives[0].formula.text
    dearer = [other for other in search.front if sign * (other.measures[name] - best.measures[name]) > 0]
    return replace(search, best=best, current=current, front=[best, *dearer] if best.feasible else [])
