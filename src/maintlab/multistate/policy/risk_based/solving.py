"""From a study to a certified risk-based policy, with its table and the worth of each inspection."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.options import positive
from maintlab.core.results import details_of
from maintlab.multistate.analysis.measuring import Method
from maintlab.multistate.exact.limits import TooLargeError
from maintlab.multistate.policy.risk_based import cautions
from maintlab.multistate.policy.risk_based.bound.relaxation import lower_bound
from maintlab.multistate.policy.risk_based.periodic import keeps_gaps
from maintlab.multistate.policy.risk_based.policy import RiskBasedPolicy
from maintlab.multistate.policy.risk_based.pricing import Pricing, evaluation_of
from maintlab.multistate.policy.risk_based.result import RiskBased, RiskBasedDetails, Worth
from maintlab.multistate.policy.risk_based.solver.criterion import check_problem, measured_limits
from maintlab.multistate.policy.risk_based.solver.effort import SECOND, Effort
from maintlab.multistate.policy.risk_based.solver.limits import TOLLS, Found, priced
from maintlab.multistate.policy.risk_based.solver.process import freed, telling_actions
from maintlab.multistate.policy.risk_based.table.crew import CrewTable, crew_table
from maintlab.multistate.policy.risk_based.task import Judged, Task
from maintlab.multistate.policy.search.optimization import search_policies
from maintlab.multistate.policy.search.optimum import Candidate, Optimization, tried_at
from maintlab.multistate.study import Study, parsed
from maintlab.multistate.study.problem import problem_of
from maintlab.search.parallel import parallel_map, progress_bar

# For each stage: its most work without a time limit, and its share of the time that is left with one.
_SEARCH, _TABLE, _WORTH, _BOUND = (9 * SECOND, 0.5), (5 * SECOND, 0.5), (2.5 * SECOND, 0.3), (0.8 * SECOND, 0.6)
# The estimate for an ordinary plan: its work, how far it follows each stay, and the most cells that it takes on.
_QUICK, _QUICK_DEPTH, _QUICK_CELLS = 0.9 * SECOND, 9.0, 2_000
_MOST_CHECKED, _LONG = 500, 20


class _Stages:
    """Hands out the effort, and moves the progress bar."""

    def __init__(self, seconds: float | None, clock: Callable[[], float], advance: Callable[[], None]) -> None:
        self.whole = None if seconds is None else Effort(seconds=seconds, clock=clock)
        self.advance, self.shown, self.done = advance, 0, dict[str, float]()

    def _tell(self, name: str, weight: float, used: float) -> None:
        self.done[name] = max(weight * used, self.done.get(name, 0.0))
        while self.shown < min(int(sum(self.done.values())), 100):
            self.shown += 1
            self.advance()

    @contextmanager
    def __call__(self, name: str, weight: float, stage: tuple[float, float], part: float = 1.0) -> Iterator[Effort]:
        effort = Effort(stage[0] * part) if self.whole is None else self.whole.part(stage[1] * part)
        effort.tell = partial(self._tell, name, weight)
        yield effort
        effort.tell(1.0)


@contextmanager
def _clock_without_compiling() -> Iterator[Callable[[], float]]:
    """Compiling happens once, and must not use up a time limit."""
    from numba.core import event

    timer = event.TimingListener()
    with event.install_listener("numba:compile", timer):
        yield lambda: time.monotonic() - (timer.duration if timer.done else 0.0)


def best_periodic(search: Optimization, task: Task) -> tuple[Candidate, Study] | None:
    """The best policy of the search that respects each `longest_gap`, if one does."""
    columns, first, study = details_of(search).columns, task.problem.objectives[0], details_of(search).problem.study
    ranked = np.lexsort((first.sign * np.asarray(columns[first.formula.text]), ~np.asarray(columns["meets limits"])))
    for candidate in (
        search.best,
        *map(partial(tried_at, search), ranked[: _MOST_CHECKED * bool(task.section.longest_gap)]),
    ):
        if keeps_gaps(parsed(own := study.with_parameters(candidate.parameters)).model, task.section):
            return candidate, own
    return None


def prepared(study: Study, time_limit: float | None, seed: int) -> Callable[[Optimization], Optimization]:
    """Refuse now what cannot be solved, and give what adds the policy to the study's search for a periodic one."""
    seconds, began = None if time_limit is None else positive(time_limit, "time_limit"), time.monotonic()
    check_problem(problem_of(study))
    model = parsed(study).model
    is_known = not model.unknown_slots and not any(math.isnan(each.typical) for each in model.attributes.values())
    ready = Task.of(study) if is_known else None
    _ = ready and ready.setting

    def refine(search: Optimization) -> Optimization:
        own = details_of(search).problem.study
        if parsed(own).model.groups:
            search = _for_typical_asset(search, seed)
        task = (
            ready if ready and details_of(search).problem.study is study else Task.of(details_of(search).problem.study)
        )
        # The periodic search counts towards the limit, but may not take more than a quarter of it.
        found = solve(search, task, seconds and max(seconds - (time.monotonic() - began), 0.75 * seconds), seed)
        return replace(search, risk_based=found, notices=tuple(dict.fromkeys([*found.notices, *search.notices])))

    return refine


def _for_typical_asset(search: Optimization, seed: int) -> Optimization:
    study = details_of(search).problem.study.with_changes({"groups": None})
    found = search_policies(study, Method("auto", seed=seed))
    said = "The study has `groups`. This policy, and the periodic one beside it, are for a fleet of typical assets."
    return replace(found, notices=(said, *found.notices))


class _Searched(NamedTuple):
    """The search, the policies that might beat it, and the best policy found without each inspection."""

    found: Found
    rivals: list[Judged]
    lacking: list[Judged]


def solve(search: Optimization, task: Task, time_limit: float | None, seed: int) -> RiskBased:
    """`search` has found the best periodic policy."""
    periodic = best_periodic(search, task)
    start, others = (
        (task.periodic(periodic[1]), cautions.other_parameters(task, periodic[0])) if periodic else (None, [])
    )
    with _clock_without_compiling() as clock, progress_bar("Risk-based policy", 0, 100) as advance:
        stages = _Stages(time_limit, clock, advance)
        searched = _searched(task, start, stages, seed)
        if periodic and others:
            own = task.judge(task.written(searched.found.best.controller))
            if _rank(task, periodic[0]) < min(each.rank for each in (own, *searched.rivals)):
                # The periodic policy wins by its other parameters, so this policy must have them too.
                task = Task.of(periodic[1])
                searched = _searched(task, start, stages, seed)
        return _certified(task, searched, periodic, stages, seed)


def _searched(task: Task, start: RiskBasedPolicy | None, stages: _Stages, seed: int) -> _Searched:
    names, tolls = task.section.inspections, TOLLS[:3] if stages.whole is None else TOLLS

    def in_full() -> tuple[Found, list[Judged]]:
        with stages("search", 45, _SEARCH) as effort:
            if (task.criterion.steps or 0) < _LONG:
                return task.search(effort, seed, tolls, start), []
            # A policy that ignores a long horizon is found sooner, and is a good start.
            steady = replace(task, timed=False)
            policy = steady.written(steady.search(effort.part(0.4), seed, tolls[:3], start).best.controller)
            return task.search(effort, seed, tolls, policy), [task.judge(policy)]

    def without(name: str) -> Judged:
        with stages(f"without {name}", 15 / len(names), _WORTH, 1 / math.sqrt(len(names))) as effort:
            fewer = replace(task, without=name)
            return task.judge(fewer.written(fewer.search(effort, seed, TOLLS[:2]).best.controller))

    (found, rivals), *lacking = _together(in_full, *(partial(without, name) for name in names))
    return _Searched(found, rivals, lacking)


def _together(*jobs: Callable[[], Any]) -> list[Any]:
    return parallel_map(lambda job: job(), jobs, local=True)


def _rank(task: Task, candidate: Candidate) -> tuple[float, float]:
    first = task.problem.objectives[0]
    return 0.0 if candidate.feasible else math.inf, first.sign * candidate.measures[first.formula.text]


def _certified(
    task: Task, searched: _Searched, periodic: tuple[Candidate, Study] | None, stages: _Stages, seed: int
) -> RiskBased:
    found, (candidate, periodic_study) = searched.found, periodic or (None, None)

    def tabled() -> CrewTable | None:
        with stages("table", 20, _TABLE) as effort:
            return crew_table(task, found, _rank(task, candidate)[1] - found.objective if candidate else 0.0, effort)

    def priced_in_full() -> Judged:
        pricing = Pricing(task.written(found.best.controller), task.processes)
        pricing.series(["reliability"])
        return task.judge(pricing)

    def bounded() -> float | None:
        with stages("bound", 20, _BOUND) as effort:
            return _bound(task, found, effort, seed)

    table, best, bound = _together(tabled, priced_in_full, bounded)
    rivals = [best, *searched.rivals, *searched.lacking, *([table.judged] if table else [])]
    if periodic and _rank(task, periodic[0]) < (best.excess, best.score + 1e-9 * abs(best.score)):
        rivals += [task.judge(policy)] if (policy := task.periodic(periodic[1])) else []
    best, pairs = min(rivals, key=lambda each: each.rank), zip(task.section.inspections, searched.lacking, strict=True)
    worth = {name: Worth(max(each.score - best.score, 0.0), each.excess == 0) for name, each in pairs}
    # Rounding alone can put a bound that is reached a trifle above the cost.
    if bound is not None and 0 < bound - best.score < 1e-9 * (abs(bound) + task.setting.scale(found.best)):
        bound = best.score
    details, evaluation = (
        RiskBasedDetails(task, found, best, bound, table, periodic_study),
        evaluation_of(task.problem.study, best.pricing),
    )
    warnings, notices = cautions.about(details, candidate, evaluation)
    return RiskBased(best.pricing.policy, candidate, evaluation, worth, warnings, (*warnings, *notices), details)


def _bound(task: Task, found: Found, effort: Effort, seed: int) -> float | None:
    """The bound holds also for a policy that is told of the orders of the rules that stay."""
    prices, trial = found.prices * task.criterion.faithful, found.priced
    if telling_actions(freed(task.model, task.section)):
        told = replace(task, told=True, timed=task.criterion.steps is not None)
        try:
            free = (
                replace(told, problem=replace(task.problem, limits=())) if not told.criterion.faithful.all() else told
            )
            trial = free.search(effort.part(0.4), seed, TOLLS[:2]).priced
        except TooLargeError:
            return None
        is_alike = free is told and told.criterion.steps == task.criterion.steps
        task, prices = free, prices if is_alike else np.zeros(len(free.criterion.limit_of))
    bound = lower_bound(task.criterion, priced(task.setting, task.criterion, prices), trial, effort)
    return None if bound is None else bound + task.criterion.priced(prices / task.criterion.limit_scales)[1]


def saving_in_sight(search: Optimization, seed: int = 0) -> float | None:
    """The share of the objective that a brief search gains on the best periodic policy, within the limits. None where
    there is no quick answer."""
    with suppress(InputError):
        task = replace(Task.of(details_of(search).problem.study), depth=_QUICK_DEPTH)
        periodic, has_groups = best_periodic(search, task), bool(parsed(task.problem.study).model.groups)
        # Limits that hold for a typical asset, or for the fitted values alone, would flatter the policy.
        is_unlike = (has_groups or task.problem.confidence is not None) and measured_limits(task.problem)
        if periodic is None or not periodic[0].feasible or is_unlike or not task.is_smaller_than(_QUICK_CELLS):
            return None
        if (start := task.periodic(periodic[1])) is None:
            return None
        judged = task.judge(task.written(task.search(Effort(_QUICK), seed, TOLLS[:1], start).best.controller))
        before = task.judge(start).score if has_groups else _rank(task, periodic[0])[1]
        if judged.excess == 0 and before and not cautions.abandons(task, judged.pricing, periodic[1]):
            return (before - judged.score) / abs(before)
    return None
