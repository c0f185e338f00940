"""The outcome of a search: the best policy, the front, and how the current policy compares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from maintlab.core.results import Result, Table, show
from maintlab.multistate.analysis.measuring import Policy, policy_text
from maintlab.multistate.model.wording import amount
from maintlab.multistate.policy.perfect_information import Bound, bound_of
from maintlab.multistate.study import Study, parsed
from maintlab.multistate.study.document import flow
from maintlab.multistate.study.problem import Problem
from maintlab.search.pareto import pareto_front

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Trials:
    """Policies, and the problem's measures (columns) for each (rows). The first is the study's own."""

    policies: Sequence[Policy]
    values: np.ndarray


@dataclass(frozen=True)
class Confirmation:
    """For simulated trials: the `rows` to recommend, the intervals of those that were simulated afresh, the runs of the
    search and of that, and the half-width of the difference between the first row and the current policy."""

    rows: Sequence[int]
    intervals: Mapping[int, Mapping[str, tuple[float, float]]]
    search_runs: int
    runs: int
    difference_error: float


@dataclass(frozen=True)
class Candidate:
    """One policy. `objective` is a list where there are several; `measures` also holds what is limited, and
    `intervals` their 95% intervals if they were simulated."""

    parameters: Mapping[str, Any]
    objective: float | list[float]
    measures: Mapping[str, float]
    feasible: bool
    intervals: Mapping[str, tuple[float, float]] | None = None

    def to_dict(self) -> dict[str, Any]:
        """The policy as JSON's types."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


@dataclass(frozen=True, repr=False, eq=False)
class Optimization(Result):
    """`best` is the nearest policy if none meets the limits, and the front's best in the first objective if there are
    several. `current` is the study's own. `exhaustive` says that every policy was tried."""

    best: Candidate
    current: Candidate
    front: Sequence[Candidate]
    evaluated: int
    exhaustive: bool
    method: str
    notices: tuple[str, ...]
    _problem: Problem
    _columns: Mapping[str, Any]
    _confirmation: Confirmation | None = None

    @property
    def feasible(self) -> bool:
        """Whether some policy meets the limits."""
        return self.best.feasible

    @property
    def study(self) -> Study:
        """The study with the best policy's parameters."""
        return self._problem.study.with_parameters(self.best.parameters)

    @cached_property
    def policies(self) -> "pd.DataFrame":
        """One row for each policy tried: its parameters, its measures and whether it meets the limits."""
        import pandas as pd

        return pd.DataFrame(self._columns)

    @cached_property
    def bound(self) -> Bound | None:
        """If the first objective is a cost: its least value were the true state always known, or why none is given."""
        first = self._problem.objectives[0]
        return bound_of(parsed(self.study).model, first, self.best.measures[first.formula.text])

    def _bound_in_words(self) -> list[str]:
        return self.bound.in_words() if self.bound else []

    def _content(self) -> dict[str, Any]:
        return {
            "name": self._problem.study.name,
            "method": self.method,
            "objectives": [objective.formula.text for objective in self._problem.objectives],
            "best": self.best,
            "current": self.current,
            "front": self.front,
            "evaluated": self.evaluated,
            "feasible": self.feasible,
            "feasible_policies": np.sum(self._columns["meets limits"]),
            "exhaustive": self.exhaustive,
            "bound": self.bound,
            "runs": self._confirmation and self._confirmation.runs,
        }

    def _verdict(self, described: str = "") -> list[str]:
        """The decision and what it gains, in plain words. `described` may spell the best policy out."""
        first = self._problem.objectives[0]
        name, policy = first.formula.text, described or f"{policy_text(self.best.parameters)}."
        best, current = self.best.measures[name], self.current.measures[name]
        gives = f"It gives {amount(name, best)}"
        if not self.feasible:
            return [f"No policy meets the limits. The nearest: {policy}", f"{gives}."]
        if abs(current - best) <= 1e-9 * abs(best) and self.current.feasible:
            return [described or f"Best policy: {policy}", f"{gives}. The current policy is as good as any tried."]
        error = self._confirmation.difference_error if self._confirmation else 0.0
        if abs(current - best) <= error and self.current.feasible:
            level = f"The simulation cannot tell it from the current policy ({policy_text(self.current.parameters)})."
            return [described or f"Best policy: {policy}", f"{gives}. {level}"]
        share = f" ({abs(1 - best / current):.1%})" if current else ""
        margin = f" ± {show(float(f'{error:.2g}'))}" if error else ""
        change = f"{show(abs(current - best))}{margin}{share} {'less' if best < current else 'more'}"
        against = f"the current policy ({policy_text(self.current.parameters)})"
        breaks = "" if self.current.feasible else ", which breaks the limits"
        return [described or f"Best policy: {policy}", f"{gives}: {change} than {against}{breaks}."]

    def _table(self, title: str, rows: Mapping[str, Candidate]) -> Table:
        columns = ["", *self.best.parameters, *self.best.measures, "meets limits"]
        cells = [[k, *map(flow, c.parameters.values()), *c.measures.values(), c.feasible] for k, c in rows.items()]
        return Table(title, columns, cells)

    def _comparison(self) -> Table:
        return self._table("", {"best" if self.feasible else "nearest": self.best, "current": self.current})

    def _scope(self) -> str:
        tried = f"All {self.evaluated:,} policies were" if self.exhaustive else f"{self.evaluated:,} policies were"
        how = "evaluated exactly" if self.method == "exact" else "simulated"
        limits = "; ".join(limit.text for limit in self._problem.limits)
        meeting = f"; {np.sum(self._columns['meets limits']):,} meet the limits ({limits})" if limits else ""
        scope = f"{tried} {how}{meeting}." + " The search is not exhaustive." * (not self.exhaustive)
        if runs := self._confirmation:
            scope += f" Each had {runs.search_runs:,} runs; the figures shown are from {runs.runs:,} fresh ones."
        return scope

    def _uncertainty(self) -> list[Table]:
        rows = [
            [name, *(f"{show(c.intervals[name][0])} to {show(c.intervals[name][1])}" for c in pair if c.intervals)]
            for name in self.best.intervals or ()
            for pair in [(self.best, self.current)]
        ]
        return [Table("95% intervals", ["", "best" if self.feasible else "nearest", "current"], rows)] * bool(rows)

    def blocks(self) -> Sequence[str | Table]:
        blocks: list[str | Table] = [" ".join(self._verdict()), self._comparison(), *self._uncertainty(), self._scope()]
        blocks += self._bound_in_words()
        if len(self.front) > 1:
            spread = np.unique(np.linspace(0, len(self.front) - 1, 15).round().astype(int))
            title = f"Pareto front ({len(spread)} of its {len(self.front)} policies)"
            blocks.append(self._table(title, {str(index + 1): self.front[index] for index in spread}))
        return blocks


def conclude(
    problem: Problem,
    trials: Trials,
    method: str,
    *,
    exhaustive: bool,
    notices: Sequence[str],
    confirmation: Confirmation | None = None,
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
        objectives = [measures[objective.formula.text] for objective in problem.objectives]
        objective = objectives if len(objectives) > 1 else objectives[0]
        intervals = confirmation.intervals[row] if confirmation else None
        return Candidate(trials.policies[row], objective, measures, bool(excess[row] == 0), intervals)

    defined = 1 + np.flatnonzero(~undefined)
    nearest = defined[_rounded(excess[defined]) == _rounded(excess[defined]).min()]
    front = [candidate(row) for row in (confirmation.rows if confirmation else nearest[pareto_front(scores[nearest])])]
    columns = {name: column[1:] for name, column in (parameters | reported | {"meets limits": excess == 0}).items()}
    shown = front if front[0].feasible else []
    return Optimization(
        front[0], candidate(0), shown, count - 1, exhaustive, method, tuple(notices), problem, columns, confirmation
    )


def _rounded(values: np.ndarray) -> np.ndarray:
    """To about 12 digits, so that the first of equal policies wins whatever the rounding errors."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2.0**40), exponent - 40)
