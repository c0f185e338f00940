"""The outcome of a search: the best policy, the front, and how the current policy compares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from maintlab.core.results import Result, Table, details_of
from maintlab.core.rounding import about, percent
from maintlab.multistate.analysis.measuring import Policy
from maintlab.multistate.model.measures import parameter_number
from maintlab.multistate.model.wording import (
    limit_in_words,
    measure_in_words,
    policy_in_words,
    range_in_words,
    setting_in_words,
    value_in_words,
)
from maintlab.multistate.policy.perfect_information import PerfectInformation, perfect_information
from maintlab.multistate.policy.search.edges import edges
from maintlab.multistate.study import Study, parsed
from maintlab.multistate.study.problem import Problem
from maintlab.search.pareto import pareto_front

if TYPE_CHECKING:
    import pandas as pd

    from maintlab.multistate.policy.risk_based.result import RiskBased


@dataclass(frozen=True, eq=False)
class Trials:
    """Policies, and the problem's measures (columns) for each (rows). The first is the study's own."""

    policies: Sequence[Policy]
    values: np.ndarray


@dataclass(frozen=True)
class Selection:
    """For simulated trials: the `rows` to recommend, the intervals of those that were simulated afresh, the runs of the
    search and of that, and the half-width of the difference between the first row and the current policy."""

    rows: Sequence[int]
    intervals: Mapping[int, Mapping[str, tuple[float, float]]]
    search_runs: int
    runs: int
    difference_error: float


@dataclass(frozen=True)
class Candidate:
    """One policy of a search.

    Attributes
    ----------
    parameters : mapping
        The values that it gives to the parameters, as a study would write them.
    objective : float or list of float
        Its objective; a list where there are several.
    measures : mapping
        The objectives and whatever is limited, by formula.
    feasible : bool
        Whether it meets the limits.
    intervals : mapping or None
        The 95% intervals of `measures`, if they were simulated.
    chance : float or None
        The chance that it really meets the limits, given the uncertainty of the fit, if `optimize.confidence` asked.
    """

    parameters: Mapping[str, Any]
    objective: float | list[float]
    measures: Mapping[str, float]
    feasible: bool
    intervals: Mapping[str, tuple[float, float]] | None = None
    chance: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The policy as JSON's types."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


def candidate_of(problem: Problem, policy: Policy, measures: Mapping[str, float], *, feasible: bool) -> Candidate:
    objectives = [measures[objective.formula.text] for objective in problem.objectives]
    return Candidate(policy, objectives if len(objectives) > 1 else objectives[0], measures, feasible)


@dataclass(frozen=True, eq=False)
class SearchDetails:
    """`columns` holds the parameters and the formulas of every policy tried."""

    problem: Problem
    columns: Mapping[str, Any]
    selection: Selection | None


@dataclass(frozen=True, repr=False, eq=False)
class Optimization(Result):
    """The outcome of a search among policies.

    Attributes
    ----------
    best : Candidate
        The best policy, or the nearest if none meets the limits. Of several objectives, it is best in the first.
    current : Candidate
        The study's own policy.
    front : sequence of Candidate
        The policies within the limits that no other beats in every objective.
    evaluated : int
        How many policies were tried.
    exhaustive : bool
        Whether that was all of them.
    method : str
        "exact" or "simulate".
    notices : tuple of str
        What the user should know about these figures.
    risk_based : RiskBased or None
        If it was asked for: the policy that lets each finding decide the next visit.
    """

    best: Candidate
    current: Candidate
    front: Sequence[Candidate]
    evaluated: int
    exhaustive: bool
    method: str
    notices: tuple[str, ...]
    _details: SearchDetails
    risk_based: "RiskBased | None" = None

    @property
    def feasible(self) -> bool:
        """Whether some policy meets the limits."""
        return self.best.feasible

    @property
    def study(self) -> Study:
        """The study with the best policy's parameters."""
        return self._details.problem.study.with_parameters(self.best.parameters)

    @cached_property
    def policies(self) -> "pd.DataFrame":
        """One row for each policy tried: its parameters, its measures and whether it meets the limits."""
        import pandas as pd

        return pd.DataFrame(self._details.columns)

    @cached_property
    def bound(self) -> PerfectInformation | None:
        """If the first objective is a cost: its least value were the true state always known, or why none is given."""
        first = self._details.problem.objectives[0]
        return perfect_information(parsed(self.study).model, first, self.best.measures[first.formula.text])

    @cached_property
    def on_edge(self) -> dict[str, str]:
        """The parameters whose best value is the "lowest" or the "highest" searched: a better one may lie beyond."""
        return edges(self._details.problem, self.best.parameters, self._details.columns)

    def _content(self) -> dict[str, Any]:
        problem, selection = self._details.problem, self._details.selection
        fields = ("method", "best", "current", "front", "evaluated", "feasible", "exhaustive", "bound", "on_edge")
        return {
            "name": problem.study.name,
            "objectives": [objective.formula.text for objective in problem.objectives],
            **{field: getattr(self, field) for field in fields},
            "confidence": problem.confidence,
            "feasible_policies": np.sum(self._details.columns["meets limits"]),
            "runs": selection and selection.runs,
            **({"risk_based": self.risk_based} if self.risk_based else {}),
        }

    def blocks(self) -> Sequence[str | Table]:
        if self.risk_based is not None:
            return self.risk_based.blocks()
        blocks: list[str | Table] = [
            " ".join([*verdict(self), *edge_sentences(self), *edge_sentences(self, widening=False)]),
            comparison(self),
        ]
        blocks += [*interval_tables(self), scope(self), *bound_sentences(self)]
        if len(self.front) > 1:
            spread = np.unique(np.linspace(0, len(self.front) - 1, 15).round().astype(int))
            title = f"Pareto front ({len(spread)} of its {len(self.front)} policies)"
            blocks.append(policy_table(self, title, [(str(index + 1), self.front[index]) for index in spread]))
        return blocks


def tried_at(result: Optimization, row: int) -> Candidate:
    """The policy in a row of `policies`."""
    problem, columns = details_of(result).problem, details_of(result).columns
    measures = {formula.text: float(columns[formula.text][row]) for formula in problem.formulas}
    policy = {choice.name: columns[choice.name][row] for choice in problem.choices}
    return candidate_of(problem, policy, measures, feasible=bool(columns["meets limits"][row]))


def chance_in_words(chance: float) -> str:
    # A few hundred draws cannot show certainty.
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def verdict(result: Optimization, described: str = "", errors: tuple[float, float] | None = None) -> list[str]:
    """The decision and what it gains, in plain words. `described` may spell the best policy out, and `errors` are the
    half-widths of the intervals of its objective and of its gain."""
    problem, selection = details_of(result).problem, details_of(result).selection
    name, model = problem.objectives[0].formula.text, parsed(problem.study).model
    policy = described or f"{policy_in_words(result.best.parameters)}."
    best, current, noise = (
        result.best.measures[name],
        result.current.measures[name],
        selection and selection.difference_error,
    )
    error, gain_error = errors or (_half_width(result.best, name), noise)
    gives = f"The {measure_in_words(name, model)} is {value_in_words(name, best, model, error or None)}"
    if not result.feasible:
        surely = f" with a chance of {percent(problem.confidence or 0, 0)}" if result.best.chance is not None else ""
        has = f" Its chance is {chance_in_words(result.best.chance)}." if result.best.chance is not None else ""
        return [f"No policy meets the limits{surely}. The nearest: {policy}", f"{gives}.{has}"]
    chosen, against = (
        described or f"Best policy: {policy}",
        f"the current policy ({policy_in_words(differing(result.current.parameters, result.best.parameters))})",
    )
    if abs(current - best) <= 1e-9 * abs(best) and result.current.feasible:
        return [chosen, f"{gives}. The current policy is as good as any tried."]
    if abs(current - best) <= (noise or 0) and result.current.feasible:
        return [chosen, f"{gives}. The simulation cannot tell it from {against}."]
    margin = f" ± {about(noise, noise)}" if noise else ""
    share = f" ({percent(abs(1 - best / current))})" if current else ""
    change = f"{value_in_words(name, abs(current - best), model, gain_error or None)}{margin}{share}"
    breaks = "" if result.current.feasible else ", which breaks the limits"
    if breaks and result.current.chance:
        breaks = f", whose chance of meeting the limits is {chance_in_words(result.current.chance)}"
    return [chosen, f"{gives}: {change} {'less' if best < current else 'more'} than under {against}{breaks}."]


def differing(policy: Policy, other: Policy) -> Policy:
    """The settings in which a policy differs from another; all of them, if none does."""
    return {name: value for name, value in policy.items() if value != other[name]} or policy


def _half_width(candidate: Candidate, name: str) -> float | None:
    return float(np.ptp(candidate.intervals[name])) / 2 if candidate.intervals else None


def edge_sentences(result: Optimization, *, widening: bool = True) -> list[str]:
    """Of the best values at an end of their range: those that a wider range might improve; or the others, which are
    periods of one step."""
    study, sentences = parsed(result.study), []
    for name, end in result.on_edge.items():
        value = result.best.parameters[name]
        is_shortest = name in study.schedule_parameters and parameter_number(value, study.model.clock) <= 1
        start = f"'{name.replace('_', ' ')}' is on the edge of its range, at the {end} value searched"
        ending = (
            "which is the shortest that the `step` allows" if is_shortest else "so a better policy may lie beyond it"
        )
        sentences += [f"{start} ({setting_in_words(value)}), {ending}."] if is_shortest != widening else []
    return sentences


def policy_table(result: Optimization, title: str, rows: Sequence[tuple[str, Candidate]]) -> Table:
    model, first = parsed(details_of(result).problem.study).model, rows[0][1]
    heads = [
        *(name.replace("_", " ") for name in first.parameters),
        *(measure_in_words(n, model) for n in first.measures),
    ]
    cells = [
        [
            label,
            *map(setting_in_words, each.parameters.values()),
            *(
                value_in_words(name, value, model, _half_width(each, name) or None)
                for name, value in each.measures.items()
            ),
            each.feasible if each.chance is None else f"chance {chance_in_words(each.chance)}",
        ]
        for label, each in rows
    ]
    return Table(title, ["", *heads, "meets limits"], cells)


def comparison(result: Optimization) -> Table:
    across = policy_table(
        result, "", [("best" if result.feasible else "nearest", result.best), ("current", result.current)]
    )
    heads, *rows = zip(across.columns, *across.rows, strict=True)
    return Table("", heads, rows if details_of(result).problem.limits else rows[:-1])


def scope(result: Optimization) -> str:
    details, tried = details_of(result), f"{'All ' if result.exhaustive else ''}{result.evaluated:,} policies were"
    how = "evaluated exactly" if result.method == "exact" else "simulated"
    limits = "; ".join(
        limit_in_words(limit.text, parsed(details.problem.study).model) for limit in details.problem.limits
    )
    meeting = f"; {np.sum(details.columns['meets limits']):,} meet the limits ({limits})" if limits else ""
    text = f"{tried} {how}{meeting}." + ("" if result.exhaustive else " The search is not exhaustive.")
    if result.best.chance is not None and result.feasible:
        asked = percent(details.problem.confidence or 0, 0)
        text += f" The chosen one is the best whose chance of really doing so is {asked} or more."
    if runs := details.selection:
        text += f" Each had {runs.search_runs:,} runs; the figures shown are from {runs.runs:,} fresh ones."
    return text


def interval_tables(result: Optimization) -> list[Table]:
    model, pair = parsed(result.study).model, [each for each in (result.best, result.current) if each.intervals]
    rows = [
        [measure_in_words(name, model), *(range_in_words(name, *(each.intervals or {})[name], model) for each in pair)]
        for name in result.best.intervals or ()
    ]
    return [Table("95% intervals", ["", "best" if result.feasible else "nearest", "current"], rows)] if rows else []


def bound_sentences(result: Optimization) -> list[str]:
    return result.bound.in_words(parsed(result.study).model.currency) if result.bound else []


def conclude(
    problem: Problem,
    trials: Trials,
    method: str,
    notices: Sequence[str],
    selection: Selection | None,
    *,
    exhaustive: bool,
) -> Optimization:
    count = len(trials.policies)
    parameters = problem.columns(trials.policies)
    lookup = problem.lookup(parameters, trials.values)
    reported = {formula.text: np.broadcast_to(formula.value(lookup), count) for formula in problem.formulas}
    excess, scores = problem.excess(lookup, count), _rounded(problem.scores(lookup, count))
    undefined = np.isnan(scores[1:]).any(axis=1)
    if undefined.all():
        raise problem.place.error("the objective has no value", "Choose another measure")
    if undefined.any():
        notices = [*notices, f"The objective has no value for {undefined.sum():,} policies; they are passed over."]

    def candidate(row: int) -> Candidate:
        measures = {name: float(column[row]) for name, column in reported.items()}
        found = candidate_of(problem, trials.policies[row], measures, feasible=bool(excess[row] == 0))
        return replace(found, intervals=selection.intervals[row]) if selection else found

    defined = 1 + np.flatnonzero(~undefined)
    nearest = defined[_rounded(excess[defined]) == _rounded(excess[defined]).min()]
    front = [candidate(row) for row in (selection.rows if selection else nearest[pareto_front(scores[nearest])])]
    columns = {name: column[1:] for name, column in (parameters | reported | {"meets limits": excess == 0}).items()}
    shown, details = front if front[0].feasible else [], SearchDetails(problem, columns, selection)
    return Optimization(front[0], candidate(0), shown, count - 1, exhaustive, method, tuple(notices), details)


def _rounded(values: np.ndarray) -> np.ndarray:
    """To about 12 digits, so that the first of equal policies wins whatever the rounding errors."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2.0**40), exponent - 40)
