"""Searches the policies of a study for the best that meets its limits."""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath
from maintlab.core.options import count, one_of
from maintlab.core.wording import option
from maintlab.multistate.analysis import measuring
from maintlab.multistate.analysis.measuring import Method, Policy, choose_method
from maintlab.multistate.exact.engine import most_cells
from maintlab.multistate.exact.mixture import fleet_system
from maintlab.multistate.forecasting.uncertainty import Draws
from maintlab.multistate.inference.fitting import fit
from maintlab.multistate.model.measures import Measure
from maintlab.multistate.policy.search.confidence import DRAWS, UnderDraws, with_confidence
from maintlab.multistate.policy.search.optimum import Optimization, Trials, conclude
from maintlab.multistate.records.typical import load_typical
from maintlab.multistate.study import Study, StudySource, parsed
from maintlab.multistate.study.problem import Problem, problem_of
from maintlab.search import Checkpoint, parallel_map

SEARCHES = ("auto", "grid", "genetic")
MAX_GRID, MAX_BUDGET = 2_000_000, 100_000
# By default: the policies that a genetic search tries, and the most compiled models that a grid may need.
_BUDGETS = {"exact": 2_000, "simulate": 400}
_MODELS = {"exact": 20_000, "simulate": 400}
_LEAST_BUDGET = 50
# By default a search simulates about this many events in all, over at most this many runs for each policy.
_SEARCH_EVENTS, _SEARCH_RUNS = 400_000_000, 10_000
# One item of the parallel map holds about this many cell-steps, and at most this many values of one series.
_ITEM_WORK, _ITEM_VALUES = 1e9, 2_000_000


def optimize(
    study: StudySource,
    *,
    parameters: Mapping[str, Any] | None = None,
    method: str = "auto",
    search: str = "auto",
    budget: int | None = None,
    runs: int | None = None,
    seed: int = 0,
    checkpoints: FilePath | None = None,
    risk_based: bool = False,
    time_limit: float | None = None,
) -> Optimization:
    """The best policy among those of the study's `optimize` section, or the nearest if none meets the limits.

    Parameters
    ----------
    study : Study, path or dict
        A study with no `fit` left in it. One that asks for `optimize.confidence` may have some, and is fitted first.
    parameters : mapping, optional
        Other values for the study's `parameters`.
    method : {"auto", "exact", "simulate"}
        "auto" is exact unless the study is too large, and then says so.
    search : {"auto", "grid", "genetic"}
        "grid" tries every policy and "genetic" only some. "auto" takes the grid if that is quick enough.
    budget : int, optional
        The most policies to try.
    runs : int, optional
        How many lives to simulate for each policy; the best few get more.
    seed : int
        Fixes anything random.
    checkpoints : path, optional
        A folder in which a long search keeps its progress, to resume if it is interrupted.
    risk_based : bool
        Also find the policy that chooses each inspection and job from the reports so far. A study with a `fit` left in
        it is then fitted first.
    time_limit : float, optional
        The seconds to spend on that policy and its bound. Without it the work is fixed, and so is the answer.

    Returns
    -------
    Optimization
        The best policy, the current one beside it, and every policy tried.

    References
    ----------
    Rozas (2014), chapters 3 and 5, on the search for inspection periods.

    Examples
    --------
    >>> _ = maintlab.example("barrier")
    >>> maintlab.optimize("barrier/barrier.yaml").best.parameters
    {'breakdown_check_every': '2 days', 'ticket_check_every': '1 day'}
    """
    study = load_typical(study, parameters)
    options, problem = Method(method, runs, seed), problem_of(study)
    refine = risk_based_step(study, risk_based, time_limit, seed)
    if (problem.confidence is None and not risk_based) or not parsed(study).model.unknown_slots:
        found = search_policies(study, options, search, budget, checkpoints)
        return refine(replace(found, notices=(*found.notices, *unmet_confidence(problem))))
    fitted = fit(study, seed=seed)
    found = search_policies(fitted.study, options, search, budget, checkpoints)
    draws = Draws.of(fitted, DRAWS, np.random.default_rng(seed))
    found = with_confidence(found, UnderDraws(problem_of(fitted.study), draws, replace(options, name=found.method)))
    return refine(replace(found, notices=(*fitted.notices, *found.notices)))


def risk_based_step(
    study: Study, wanted: bool, time_limit: float | None, seed: int
) -> Callable[[Optimization], Optimization]:
    """What adds the risk-based policy to a search, if it is wanted. What can be refused is refused at once."""
    if not wanted:
        if time_limit is not None:
            cause = f"{option('time_limit')} applies to a risk-based policy only"
            raise InputError(cause, f"Add {option('risk_based', True)}, or limit this search with {option('budget')}")
        return lambda found: found
    from maintlab.multistate.policy.risk_based.solving import prepared  # slow to import

    return prepared(study, time_limit, seed)


def unmet_confidence(problem: Problem) -> list[str]:
    """What to say where `optimize.confidence` is asked for, but there are no draws to judge it by."""
    if problem.confidence is None or not any(limit.measures() for limit in problem.limits):
        return []
    return ["`confidence` needs the uncertainty of a fit, and there is none here, so the values are taken as exact."]


def search_policies(
    study: Study,
    method: Method,
    search: str = "auto",
    budget: int | None = None,
    checkpoints: FilePath | None = None,
) -> Optimization:
    """The best policy if the study's numbers are exact."""
    model, problem = parsed(study).known_model(), problem_of(study)
    grid, budget, options, notices = _plan(problem, method, search, budget)
    if options.name == "simulate" and method.runs is None:
        from maintlab.multistate.simulation.sampling import affordable_runs

        options = replace(options, runs=min(affordable_runs(model, _SEARCH_EVENTS / budget), _SEARCH_RUNS))
    if grid is None:
        from maintlab.multistate.policy.search.genetic import evolve_policies

        def test(policies: Sequence[Policy], label: str) -> tuple[np.ndarray, list[str]]:
            tried, said = try_policies(problem, policies, options, label=label)
            return tried.values, said

        checkpoint = _checkpoint(checkpoints, study, (budget, options))
        trials, said = evolve_policies(problem, test, budget, method.seed, checkpoint)
    else:
        trials, said = try_policies(problem, [problem.current, *grid], options, checkpoints)
    selection = None
    if options.name == "simulate":
        from maintlab.multistate.policy.search.selection import rank_and_select

        trials, selection, said = rank_and_select(problem, trials, options)
    exhaustive = grid is not None or len(trials.policies) > problem.size
    return conclude(problem, trials, options.name, [*notices, *said], selection, exhaustive=exhaustive)


def _plan(
    problem: Problem, method: Method, search: str, budget: int | None
) -> tuple[list[Policy] | None, int, Method, list[str]]:
    """The grid, or None for a genetic search; how many policies to try; how to evaluate them; and any notices."""
    one_of(search, "search", SEARCHES)
    if budget is not None:
        count(budget, "budget", 1, MAX_GRID if search == "grid" else MAX_BUDGET)
    study, shared = problem.study, measuring.compiled_for_dates(problem.study)
    system_of = cache(partial(fleet_system, parsed(study).model, measuring.series_for(problem.measures), shared=shared))
    size, cells = problem.size, None
    if search == "grid" or problem.size <= MAX_GRID:
        cells = _allowed_cells(problem)
        size = len(cells)
    if search == "grid" and budget is not None and budget < size:
        remedy = f"Drop {option('budget')} or {option('search', 'grid')}"
        raise InputError(f"The grid has {size:,} policies, more than the budget", remedy)
    some = budget or int(min(_BUDGETS["exact"], max(size / 5, _LEAST_BUDGET), size))
    options, notices = choose_method(system_of, method, int(min(some, size)))
    if cells is not None and search != "genetic":
        exact = options.name == "exact"
        whole, remarks = choose_method(system_of, method, len(cells)) if exact else (options, notices)
        dated = parsed(study).schedule_parameters if whole.name == "exact" else frozenset()
        models = min(size, math.prod(len(choice.values) for choice in problem.choices if choice.name not in dated))
        # Better to evaluate some policies exactly than to simulate very many.
        if search == "grid" or (size <= budget if budget else models <= _MODELS[whole.name]):
            names = [choice.name for choice in problem.choices]
            columns = ([c.values[i] for i in row] for c, row in zip(problem.choices, cells.T.tolist(), strict=True))
            grid: list[Policy] = [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
            return grid, len(grid), whole, remarks
    if search == "auto" and budget is None:
        why = f"{size:,.0f} policies are too many to try" if math.isfinite(size) else "A `real` range has no grid"
        notices.append(f"{why}, so a genetic search was used. It may miss the best; raise {option('budget')}.")
    return None, budget or int(min(some if search == "genetic" else size, _BUDGETS[options.name])), options, notices


def _allowed_cells(problem: Problem) -> np.ndarray:
    """The indices (columns) of the policies that meet the limits on parameters alone; if none does, the nearest."""
    if problem.size > MAX_GRID:
        cause = f"the grid passes the limit of {MAX_GRID:,} policies"
        cause = cause if math.isfinite(problem.size) else "a `real` range has no grid"
        raise problem.place.error(cause, f"Use {option('search', 'genetic')}, or ranges with a larger `by`")
    indices = np.indices([len(choice.values) for choice in problem.choices]).reshape(len(problem.choices), -1)
    if all(limit.measures() for limit in problem.limits):
        return indices.T
    columns = {c.name: [c.values[i] for i in row] for c, row in zip(problem.choices, indices.tolist(), strict=True)}
    excess = problem.excess(problem.lookup(columns), indices.shape[1], of_measures=False)
    return indices.T[excess == excess.min()]


def _checkpoint(folder: FilePath | None, study: Study, job: object) -> Checkpoint | None:
    if folder is None:
        return None
    fingerprint = hashlib.sha256(repr((version("maintlab"), parsed(study).text, job)).encode()).hexdigest()
    return Checkpoint(Path(folder) / f"{fingerprint[:24]}.journal", fingerprint)


def try_policies(
    problem: Problem,
    policies: Sequence[Policy],
    method: Method,
    folder: FilePath | None = None,
    label: str = "Policies",
) -> tuple[Trials, list[str]]:
    """Evaluate the policies, in parallel. With a `folder` for its checkpoint, this can resume."""
    study = problem.study
    items = _items(study, policies, problem.measures, method)
    checkpoint = _checkpoint(folder if len(items) > 4 else None, study, (policies, items, method))
    work = partial(measuring.measure_policies, study, measures=problem.measures, method=method)
    batches = [[policies[row] for row in rows] for rows in items]
    results = parallel_map(work, batches, label=label, checkpoint=checkpoint)
    values = np.empty((len(policies), len(problem.measures)))
    for rows, (found, _) in zip(items, results, strict=True):
        values[rows] = found
    return Trials(policies, values), list(dict.fromkeys(notice for _, said in results for notice in said))


def _items(study: Study, policies: Sequence[Policy], measures: Sequence[Measure], method: Method) -> list[list[int]]:
    """The policies in batches that share a compiled model. They do not depend on the number of workers."""
    model, dated = parsed(study).model, parsed(study).schedule_parameters
    if method.name == "simulate":
        return [[row] for row in range(len(policies))]
    work = min(most_cells(model, model.horizon), 1e6) * model.horizon
    size = min(_ITEM_WORK / work, _ITEM_VALUES / model.horizon, 16 if any(m.long_run for m in measures) else math.inf)
    alike: dict[str, list[int]] = {}
    for row, policy in enumerate(policies):
        alike.setdefault(repr([value for name, value in policy.items() if name not in dated]), []).append(row)
    pieces = [np.array_split(rows, math.ceil(len(rows) / max(size, 1))) for rows in alike.values()]
    items: list[list[int]] = []
    for piece in (piece for split in pieces for piece in split):
        # Policies that each need a model of their own go a few at a time.
        if items and len(piece) == 1 and len(items[-1]) < min(size, 16):
            items[-1].append(int(piece[0]))
        else:
            items.append(piece.tolist())
    return items
