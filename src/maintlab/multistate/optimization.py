"""Searches the policies of a study for the best that meets its limits."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from maintlab.files import FilePath
from maintlab.multistate.exact.engine import most_cells
from maintlab.multistate.exact.system import System
from maintlab.multistate.measures import Measure
from maintlab.multistate.measuring import Method, Policy, choose_method, measure_policies, series_for
from maintlab.multistate.optimum import Optimization, Trials, conclude
from maintlab.multistate.problem import Problem, problem_of
from maintlab.multistate.study import Study, StudySource, load_study
from maintlab.search import Checkpoint, parallel_map

MAX_GRID = 2_000_000
# One item of the parallel map holds about this many cell-steps, and at most this many values of one series.
_ITEM_WORK, _ITEM_VALUES = 1e9, 2_000_000


def optimize(
    study: StudySource,
    *,
    parameters: Mapping[str, Any] | None = None,
    method: str = "auto",
    runs: int | None = None,
    seed: int = 0,
    checkpoints: FilePath | None = None,
) -> Optimization:
    """The best policy among those of the study's `optimize` section, or the nearest if none meets the limits.

    Args:
        study: A study, or the path of one.
        parameters: Other values for the study's `parameters`.
        method: "exact", "simulate", or "auto", which is exact unless the study is too large, and then says so.
        runs: How many assets to simulate for each policy.
        seed: Fixes anything random.
        checkpoints: A folder in which a long search keeps its progress, to resume if it is interrupted.
    """
    study = load_study(study, parameters)
    model, problem = study._known_model(), problem_of(study)
    policies = _grid(problem)
    system_of = partial(System, model, series_for(problem.measures))
    options, notices = choose_method(system_of, Method(method, runs, seed), len(policies))
    current = {choice.name: study.parameters[choice.name] for choice in problem.choices}
    trials, said = try_policies(problem, [current, *policies], options, checkpoints)
    return conclude(problem, trials, options.name, exhaustive=True, notices=[*notices, *said])


def _grid(problem: Problem) -> list[Policy]:
    """The policies that meet the limits on parameters alone; if none does, the nearest."""
    if problem.size > MAX_GRID:
        cause = f"the grid passes the limit of {MAX_GRID:,} policies"
        raise problem.study._root.need("optimize").error(cause, "Narrow the ranges, or raise `by`")
    indices = np.indices([len(choice.values) for choice in problem.choices]).reshape(len(problem.choices), -1)
    columns = {c.name: [c.values[i] for i in row] for c, row in zip(problem.choices, indices.tolist(), strict=True)}
    excess = problem.excess(problem.lookup(columns), indices.shape[1], of_measures=False)
    allowed = np.flatnonzero(excess == excess.min()).tolist()
    return [{name: column[index] for name, column in columns.items()} for index in allowed]


def try_policies(
    problem: Problem, policies: Sequence[Policy], method: Method, checkpoints: FilePath | None = None
) -> tuple[Trials, list[str]]:
    """Evaluate the policies, in parallel and resumably."""
    study = problem.study
    items = _items(study, policies, problem.measures, method)
    checkpoint = None
    if checkpoints is not None and len(items) > 4:
        job = repr((version("maintlab"), study._flattened()._text, policies, items, method))
        fingerprint = hashlib.sha256(job.encode()).hexdigest()
        checkpoint = Checkpoint(Path(checkpoints) / f"{fingerprint[:24]}.journal", fingerprint)
    work = partial(measure_policies, study, measures=problem.measures, method=method)
    batches = [[policies[row] for row in rows] for rows in items]
    results = parallel_map(work, batches, label="Policies", checkpoint=checkpoint)
    values = np.empty((len(policies), len(problem.measures)))
    for rows, (found, _) in zip(items, results, strict=True):
        values[rows] = found
    return Trials(policies, values), list(dict.fromkeys(notice for _, said in results for notice in said))


def _items(study: Study, policies: Sequence[Policy], measures: Sequence[Measure], method: Method) -> list[list[int]]:
    """The policies in batches that share a compiled model. They do not depend on the number of workers."""
    model, dated = study._model, study._schedule_parameters()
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
