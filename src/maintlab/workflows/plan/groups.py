"""A plan for a fleet in groups: one policy for all, what it gives in each group, and what each would choose alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.results import Table, details_of
from maintlab.core.rounding import percent
from maintlab.multistate.analysis.measuring import Method, check_work
from maintlab.multistate.analysis.scenarios import measure_formulas
from maintlab.multistate.exact.limits import TooLargeError
from maintlab.multistate.exact.mixture import fleet_system
from maintlab.multistate.forecasting.today import COUNTED, statuses, steps_now
from maintlab.multistate.inference.ratios.exposure import ages_at
from maintlab.multistate.model.wording import cost_rate, measure_in_words, policy_in_words, value_in_words
from maintlab.multistate.policy.search.optimization import search_policies
from maintlab.multistate.policy.search.optimum import Optimization
from maintlab.multistate.records.histories import Histories
from maintlab.multistate.study import Study, parsed
from maintlab.multistate.study.problem import problem_of
from maintlab.workflows.plan.grouping import group_fleet

# Each group's own best policy is found only where the fleet's search tried no more than this many.
_MOST_POLICIES = 500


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


@dataclass(frozen=True, eq=False)
class Grouping:
    """`study` has groups, and the chosen policy."""

    study: Study
    search: Optimization | None

    @cached_property
    def _formulas(self) -> list[str]:
        problem = details_of(self.search).problem if self.search else None
        return [each.text for each in problem.formulas] if problem else [cost_rate(parsed(self.study).model)]

    def _figures(self, study: Study) -> dict[str, float]:
        found = measure_formulas(study, self._formulas, Method())
        return {text: float(found.value(column)) for column, text in enumerate(self._formulas)}

    @cached_property
    def table(self) -> pd.DataFrame:
        """The figures, and so the limits, are those of a whole fleet like the group."""
        rows, written = [], self.study.to_dict()["groups"]
        for (name, group), own in zip(parsed(self.study).model.groups.items(), written.values(), strict=True):
            alone = self.study.with_changes({"groups": {name: own}})
            row: dict[str, Any] = {"group": name, "assets": own["assets"], "share": group.share, **self._figures(alone)}
            if self.search and self.search.evaluated <= _MOST_POLICIES:
                found = search_policies(alone, Method())
                row["best_alone"] = dict(found.best.parameters) if found.feasible else None
            rows.append(row)
        return pd.DataFrame(rows)

    def in_words(self) -> str:
        model = parsed(self.study).model
        typical, fleet = self._figures(self.study.with_changes({"groups": None})), self._figures(self.study)
        worst = max(self._formulas, key=lambda text: abs(typical[text] - fleet[text]) / (abs(fleet[text]) or 1))
        figures = (value_in_words(worst, each[worst], model) for each in (typical, fleet))
        return (
            f"Assets wear at different speeds, so each policy was weighed over {len(model.groups)} groups of them. "
            "Judged by an average asset, the {} would be {}, not {}.".format(measure_in_words(worst, model), *figures)
        )

    def in_table(self) -> Table:
        model, table = parsed(self.study).model, self.table
        shown = {"group": table["group"], "share": table["share"].map(percent)}
        for text in self._formulas:
            shown[measure_in_words(text, model)] = pd.Series([value_in_words(text, x, model) for x in table[text]])
        if "best_alone" in table:
            best = [policy_in_words(each) if each else "none meets the limits" for each in table["best_alone"]]
            shown["best for this group alone"] = pd.Series(best)
        return Table.of("The groups, slowest wear first, each as if the whole fleet were like it", pd.DataFrame(shown))
