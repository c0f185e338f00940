"""A plan for a fleet in groups: one policy for all, what it gives in each group, and what each would choose alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.results import Table, details_of
from maintlab.core.rounding import percent
from maintlab.multistate.analysis.measuring import Method, Policy, check_work
from maintlab.multistate.analysis.scenarios import measure_formulas
from maintlab.multistate.exact.limits import TooLargeError
from maintlab.multistate.exact.mixture import fleet_system
from maintlab.multistate.forecasting.today import COUNTED, statuses, steps_now
from maintlab.multistate.inference.ratios.exposure import ages_at
from maintlab.multistate.model.wording import cost_rate, measure_in_words, policy_in_words, value_in_words
from maintlab.multistate.policy.search.optimization import try_policies
from maintlab.multistate.policy.search.optimum import Optimization, conclude, differing, tried_at
from maintlab.multistate.records.histories import Histories
from maintlab.multistate.study import Study, parsed
from maintlab.multistate.study.problem import problem_of
from maintlab.search.pareto import pareto_front
from maintlab.workflows.plan.grouping import group_fleet

# A typical asset misleads if it puts a figure out by this share. A group gains by its own policy if it saves as much.
_MATTERS = 0.03
_RIVALS, _MOST_POLICIES = 12, 500


def grouped(study: Study, histories: Histories, as_of: Any) -> tuple[Study, list[str]]:
    """The study with `groups`, if it has none and its assets wear too differently; and any notice."""
    model, choice = parsed(study).model, problem_of(study) if parsed(study).optimize else None
    if model.groups or not model.differs:
        return study, []
    histories = histories.select(np.isin(statuses(model, histories), COUNTED))
    count, latest = len(histories.assets), histories.latest_attributes
    attributes = {name: np.nan_to_num(values, nan=model.attributes[name].typical) for name, values in latest.items()}
    age = ages_at(model, histories, np.arange(count), steps_now(histories, as_of)[0])
    by_age = choice is None or not all(measure.long_run for measure in choice.measures)
    if not (groups := group_fleet(model, attributes, age, by_age=by_age)):
        return study, []
    mixed = study.with_changes({"groups": groups})
    try:
        system = fleet_system(parsed(mixed).model, ["cost", "reliability"])
        check_work(system, int(min(choice.size, _MOST_POLICIES)) if choice else 1)
        system.series(["reliability"])
    except TooLargeError:
        return study, [
            "Assets differ in wear, but the study is too large to group them: the plan is for a typical one."
        ]
    return mixed, []


def _figures(study: Study) -> dict[str, float]:
    """What a search weighs, under the study's own policy."""
    formulas = (
        [each.text for each in problem_of(study).formulas]
        if parsed(study).optimize
        else [cost_rate(parsed(study).model)]
    )
    found = measure_formulas(study, formulas, Method())
    return {text: float(found.value(column)) for column, text in enumerate(formulas)}


def _worst_figure(mixed: Study) -> tuple[float, str, float, float]:
    """The largest share by which a typical asset puts a figure out; that figure; and its two values."""
    typical, fleet = _figures(mixed.with_changes({"groups": None})), _figures(mixed)
    return max(
        (abs(typical[text] - value) / (abs(value) + 1e-12), text, typical[text], value) for text, value in fleet.items()
    )


def misleads(mixed: Study, search: Optimization | None) -> bool:
    """Whether a typical asset misleads, under the current policy or under the best that a search found for it. It does
    so too if the fleet would break a limit that the typical asset meets."""
    studies = [mixed, *([mixed.with_parameters(search.best.parameters)] if search else [])]
    if any(_worst_figure(study)[0] > _MATTERS for study in studies):
        return True
    return search is not None and search.feasible and not _tried(mixed, search, []).best.feasible


def _tried(study: Study, search: Optimization, rivals: list[Policy]) -> Optimization:
    """A search among the best policy of another, which stands as the current one, and these rivals."""
    problem = problem_of(study.with_parameters(search.best.parameters))
    trials, _ = try_policies(problem, [problem.current, problem.current, *rivals], Method())
    return conclude(problem, trials, "exact", (), None, exhaustive=False)


@dataclass(frozen=True, eq=False)
class Grouping:
    """`study` has groups, and the chosen policy."""

    study: Study
    search: Optimization | None

    def _rivals(self, search: Optimization) -> list[Policy]:
        """The cheapest of the policies tried, and some that no other beats in both the objective and the risk."""
        problem, tried = details_of(search).problem, search.policies
        first = problem.objectives[0].sign * tried[problem.objectives[0].formula.text].to_numpy()
        risk = tried[problem.risk.text].to_numpy() if problem.risk else first
        fronts = (pareto_front(np.nan_to_num(np.column_stack([first, sign * risk]), nan=np.inf)) for sign in (1, -1))
        front = np.unique(np.concatenate(list(fronts))) if problem.limits else np.zeros(0, dtype=int)
        rows = {*np.argsort(first, kind="stable")[:_RIVALS], *front[:: len(front) // _RIVALS + 1]}
        return [tried_at(search, row).parameters for row in sorted(rows)]

    @cached_property
    def table(self) -> pd.DataFrame:
        """The figures, and so the limits, are those of a whole fleet like the group."""
        rows, written = [], self.study.to_dict()["groups"]
        for (name, group), own in zip(parsed(self.study).model.groups.items(), written.values(), strict=True):
            alone = self.study.with_changes({"groups": {name: own}})
            row: dict[str, Any] = {"group": name, "assets": own["assets"], "share": group.share, **_figures(alone)}
            if self.search:
                found = _tried(alone, self.search, self._rivals(self.search))
                best, chosen = (np.ravel(policy.objective)[0] for policy in (found.best, found.current))
                is_better = found.feasible and (
                    not found.current.feasible or abs(best - chosen) > _MATTERS * abs(chosen)
                )
                row |= {
                    "meets_limits": found.current.feasible,
                    "better_alone": dict(found.best.parameters) if is_better else None,
                }
            rows.append(row)
        return pd.DataFrame(rows)

    def in_words(self) -> str:
        model, (_, formula, *values) = parsed(self.study).model, _worst_figure(self.study)
        typical, fleet = (value_in_words(formula, value, model) for value in values)
        return (
            f"Assets wear at different speeds, so each policy was weighed over {len(model.groups)} groups of them. "
            f"Judged by a typical asset, the {measure_in_words(formula, model)} would be {typical}, not {fleet}."
        )

    def in_table(self) -> Table:
        model, table = parsed(self.study).model, self.table
        shown = pd.DataFrame({"group": table["group"], "share": table["share"].map(percent)})
        for text in table.columns[3:].difference(["meets_limits", "better_alone"], sort=False):
            shown[measure_in_words(text, model)] = [value_in_words(text, value, model) for value in table[text]]
        if self.search and details_of(self.search).problem.limits:
            shown["meets limits"] = table["meets_limits"]
        if self.search and table["better_alone"].any():
            changes = [each and differing(each, self.search.best.parameters) for each in table["better_alone"]]
            shown["better for this group alone"] = [each and policy_in_words(each) for each in changes]
        return Table.of("The groups, slowest wear first, each as if the whole fleet were like it", shown)
