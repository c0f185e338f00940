"""Ranking and selection among simulated policies. The choice is reported without selection bias.

The best of many noisy estimates looks better than it is. So there are three stages, each with its own random numbers,
which all its policies share:

1. the search simulates every policy briefly;
2. the leaders are simulated at length, and the choice is made on those runs;
3. the chosen policies and the current one are simulated once more, and only those runs are reported.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from maintlab.core.wording import option
from maintlab.multistate.analysis.measuring import Method, Policy, model_of
from maintlab.multistate.model.measures import Formula, Operation
from maintlab.multistate.policy.search.optimum import Selection, Trials
from maintlab.multistate.simulation import sample
from maintlab.multistate.simulation.batches import BATCHES, MAX_RUNS
from maintlab.multistate.simulation.intervals import half_width
from maintlab.multistate.study import parsed
from maintlab.multistate.study.problem import Problem
from maintlab.search import parallel_map
from maintlab.search.pareto import pareto_front

_LEADERS, _FRONT = 6, 24
_ROUNDS = 3
# The runs of stages 2 and 3, as multiples of those of the search.
_CHOOSING, _REPORTING = 8, 16
_DOUBT = "The chosen policy is too near the limit {} to tell whether it meets it. Raise {}, or leave a margin."


def rank_and_select(problem: Problem, trials: Trials, method: Method) -> tuple[Trials, Selection, list[str]]:
    """The trials with the better estimates of the contenders, the rows to recommend, and any notices."""
    assert method.runs is not None
    seeds = np.random.SeedSequence(method.seed).generate_state(2).tolist()
    choosing, reporting = (
        replace(method, runs=min(times * method.runs, MAX_RUNS), seed=seed)
        for times, seed in zip((_CHOOSING, _REPORTING), seeds, strict=True)
    )
    values, contenders = _choose(problem, trials, choosing)
    several = len(problem.objectives) > 1
    ranked = _ranked(problem, trials.policies, values, contenders)
    front = ranked[0] if several else np.concatenate(ranked)
    reports: dict[int, Estimates] = {}
    # With one objective, the next in line is called on only if the fresh runs show the one before to break a limit.
    for rows in [front] if several else front[:_LEADERS, None]:
        rows = [row for row in (0, *rows.tolist()) if row not in reports]
        for row, report in zip(rows, _reports(problem, [trials.policies[r] for r in rows], reporting), strict=True):
            reports[row], values[row] = report, report.values
        excess = _judged(problem, trials.policies, values)[1]
        if chosen := [row for row in front.tolist() if row in reports and excess[row] == 0]:
            break
    chosen = chosen or [min((row for row in front.tolist() if row in reports), key=lambda row: excess[row])]
    best, current = reports[chosen[0]], reports[0]
    width = float(half_width(np.var(best.batches - current.batches, ddof=1) / len(best.batches), 0, len(best.batches)))
    intervals = {row: report.intervals for row, report in reports.items()}
    notices = [*best.notices, *(_DOUBT.format(limit, option("runs")) for limit in best.doubts)]
    if several and len(_ranked(problem, trials.policies, trials.values, np.arange(1, len(values)))[0]) > _FRONT:
        notices.append("The front shown is an even selection from that of the search, simulated again.")
    selection = Selection(chosen, intervals, method.runs, reporting.runs or 0, width)
    return Trials(trials.policies, values), selection, notices


def _judged(problem: Problem, policies: Sequence[Policy], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lookup = problem.lookup(problem.columns(policies), values)
    return problem.scores(lookup, len(values)), problem.excess(lookup, len(values))


def _ranked(problem: Problem, policies: Sequence[Policy], values: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """The first few successive fronts of these rows; those that break the limits come last, nearest first."""
    scores, excess = _judged(problem, policies, values)
    scores, fronts = np.where(np.isnan(scores), np.inf, scores), list[np.ndarray]()
    while len(rows) and len(fronts) < _LEADERS:
        nearest = rows[excess[rows] == excess[rows].min()]
        fronts.append(nearest[pareto_front(scores[nearest])])
        # Policies that behaved alike in every run need only one of them to stand for all.
        twins = (values[rows, None] == values[fronts[-1]]).all(2) & (scores[rows, None] == scores[fronts[-1]]).all(2)
        rows = np.setdiff1d(rows[~twins.any(axis=1)], fronts[-1])
    return fronts


def _challengers(problem: Problem, policies: Sequence[Policy], values: np.ndarray, leader: int) -> np.ndarray:
    """Of the rows that would beat the leader but for the limits, those that miss them least, perhaps by bad luck."""
    scores, excess = _judged(problem, policies, values)
    better = 1 + np.flatnonzero(scores[1:, 0] < scores[leader, 0])
    return better[np.lexsort((scores[better, 0], excess[better]))[:_LEADERS]]


def _choose(problem: Problem, trials: Trials, method: Method) -> tuple[np.ndarray, np.ndarray]:
    """The values with those of stage 2 in place, and the rows that have them."""
    values, guesses = trials.values.copy(), trials.values
    everyone, contenders = np.arange(1, len(values)), np.zeros(0, dtype=int)
    for _ in range(_ROUNDS):
        fronts = _ranked(problem, trials.policies, guesses, everyone)
        leaders = np.concatenate(fronts)[:_LEADERS]
        if len(fronts[0]) > _LEADERS:
            leaders = fronts[0][np.linspace(0, len(fronts[0]) - 1, _FRONT).round().astype(int)]
        elif len(problem.objectives) == 1:
            leaders = np.append(leaders, _challengers(problem, trials.policies, guesses, leaders[0]))
        if not (new := np.setdiff1d(leaders, contenders)).size or len(contenders) >= _FRONT:
            break
        values[new] = [report.values for report in _reports(problem, [trials.policies[row] for row in new], method)]
        contenders = np.union1d(contenders, new)
        # Policies that shared random numbers share much of their error, so the contenders' corrects the others'. That
        # brings in safer policies when the search's runs were lucky on a limit.
        guesses = trials.values + np.nan_to_num((values - trials.values)[contenders].mean(axis=0))
        guesses[contenders] = values[contenders]
    return values, contenders


@dataclass(frozen=True, eq=False)
class Estimates:
    """One policy's measures, the intervals of its formulas, its first objective in each batch, and the limits that it
    may or may not meet."""

    values: np.ndarray
    intervals: dict[str, tuple[float, float]]
    batches: np.ndarray
    doubts: list[str]
    notices: tuple[str, ...]


def _reports(problem: Problem, policies: Sequence[Policy], method: Method) -> list[Estimates]:
    return parallel_map(partial(_report, problem, method), policies, label="Ranking and selection")


def _report(problem: Problem, method: Method, policy: Policy) -> Estimates:
    model = model_of(problem.study, policy)
    drawn = sample(model, problem.measures, runs=method.runs, seed=method.seed)
    lookup = parsed(problem.study.with_parameters(policy)).scope.lookup(drawn.batches.__getitem__)
    intervals = {formula.text: drawn.interval(formula, lookup) for formula in problem.formulas}
    slacks = {
        limit.text: drawn.interval(Formula("", Operation("-", limit.high.term, limit.low.term)), lookup)
        for limit in problem.limits
    }
    return Estimates(
        values=np.array([drawn.measures[measure].value for measure in problem.measures]),
        intervals={text: (interval.low, interval.high) for text, interval in intervals.items()},
        batches=problem.objectives[0].formula.value(lookup) + np.zeros(min(drawn.runs, BATCHES)),
        doubts=[text for text, slack in slacks.items() if slack.low < 0 <= slack.high],
        notices=(*model.notices, *drawn.notices),
    )
