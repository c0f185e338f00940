"""Named scenarios, each a set of values for some parameters, compared with a reference.

All are evaluated by one method. If simulated, they share their random numbers, and the interval of a change comes from
the paired batches.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from maintlab.core.errors import InputError, suggest
from maintlab.core.results import Result, Table, show
from maintlab.estimation import Interval
from maintlab.multistate.analysis.measuring import (
    Method,
    Policy,
    choose_method,
    exact_measures,
    policy_text,
    series_for,
)
from maintlab.multistate.exact.limits import TooLargeError
from maintlab.multistate.exact.system import System
from maintlab.multistate.model.conditions import NEVER
from maintlab.multistate.model.measures import Formula, Measure
from maintlab.multistate.study import Study, StudySource, load_study, parsed

if TYPE_CHECKING:
    import pandas as pd

    from maintlab.multistate.simulation import Sample

CURRENT = "current"


@dataclass(frozen=True, eq=False)
class Measured:
    """Some formulas in one study. `sample` is there if they were simulated."""

    study: Study
    formulas: Sequence[Formula]
    measures: Mapping[Measure, float]
    sample: "Sample | None"
    notices: Sequence[str]

    def value(self, column: int, measures: Mapping[Measure, Any] | None = None) -> Any:
        return self.formulas[column].value(parsed(self.study).scope.lookup((measures or self.measures).__getitem__))

    def interval(self, column: int) -> Interval:
        if self.sample is None or not self.formulas[column].measures():
            value = float(self.value(column))
            return Interval(value, value, value)
        return self.sample.interval(self.formulas[column], parsed(self.study).scope.lookup(self.measures.__getitem__))


def measure_formulas(study: Study, texts: Sequence[str], method: Method) -> Measured:
    """With "auto", raises TooLargeError where the study should be simulated."""
    model, formulas = parsed(study).known_model(), [parsed(study).scope.formula(text) for text in texts]
    measures = list(dict.fromkeys(measure for formula in formulas for measure in formula.measures()))
    if method.name == "simulate":
        from maintlab.multistate.simulation import sample

        drawn = sample(model, measures, runs=method.runs, seed=method.seed)
        values = {measure: drawn.measures[measure].value for measure in measures}
        return Measured(study, formulas, values, drawn, [*model.notices, *drawn.notices])
    system = System(model, series_for(measures))
    chosen, why = choose_method(lambda: system, method)
    if chosen.name == "simulate":
        raise TooLargeError(why[0].partition(", so ")[0])
    values = dict(zip(measures, exact_measures(system, measures)[0].tolist(), strict=True))
    return Measured(study, formulas, values, None, [*model.notices, *system.notices])


def measure_alike(studies: Sequence[Study], texts: Sequence[str], method: Method) -> list[Measured]:
    """All exactly, or else all by simulation with the same runs and random numbers."""
    from maintlab.search import parallel_map

    notices = []
    if method.name != "simulate":
        try:
            return parallel_map(partial(measure_formulas, texts=texts, method=method), studies, local=True)
        except TooLargeError as error:
            if method.name == "exact":
                raise
            notices = [f"{error.cause}, so the results are simulated, with 95% intervals."]
    first = measure_formulas(studies[0], texts, Method("simulate", method.runs, method.seed))
    assert first.sample is not None
    method = Method("simulate", first.sample.runs, method.seed)
    first = Measured(first.study, first.formulas, first.measures, first.sample, [*notices, *first.notices])
    return [first, *(measure_formulas(study, texts, method) for study in studies[1:])]


def _change(scenario: Measured, reference: Measured, column: int) -> Interval:
    difference = float(scenario.value(column) - reference.value(column))
    measures = list(dict.fromkeys(scenario.formulas[column].measures()))
    if scenario.sample is None or reference.sample is None or scenario is reference or not measures:
        return Interval(difference, difference, difference)
    from maintlab.multistate.simulation.intervals import interval_of

    def of(rows: np.ndarray) -> Any:
        ours, theirs = (dict(zip(measures, half, strict=True)) for half in np.split(rows, 2))
        return scenario.value(column, ours) - reference.value(column, theirs)

    pairs = [(drawn, measure) for drawn in (scenario.sample, reference.sample) for measure in measures]
    return interval_of(of, [drawn.measures[m] for drawn, m in pairs], [drawn.batches[m] for drawn, m in pairs])


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """Scenarios side by side, the `reference` first. `method` is "exact" or "simulate"."""

    study: Study
    reference: str
    method: str
    notices: tuple[str, ...]
    _scenarios: Mapping[str, Policy]
    _columns: Sequence[str]
    _values: Mapping[str, Sequence[Interval]]
    _changes: Mapping[str, Sequence[Interval]]

    @cached_property
    def values(self) -> "pd.DataFrame":
        """One row for each scenario and one column for each measure."""
        return self._frame(self._values)

    @cached_property
    def changes(self) -> "pd.DataFrame":
        """The same, less the reference's values."""
        return self._frame(self._changes)

    def _frame(self, rows: Mapping[str, Sequence[Interval]]) -> "pd.DataFrame":
        import pandas as pd

        cells = [[interval.value for interval in row] for row in rows.values()]
        return pd.DataFrame(cells, index=pd.Index(list(rows), name="scenario"), columns=list(self._columns))

    def _content(self) -> dict[str, Any]:
        def scenario(name: str) -> dict[str, Any]:
            content: dict[str, Any] = {"name": name, "parameters": self._scenarios[name]}
            for key, rows in (("value", self._values), ("change", self._changes)):
                pairs = list(zip(self._columns, rows[name], strict=True))
                content[f"{key}s"] = {column: interval.value for column, interval in pairs}
                if self.method == "simulate":
                    content[f"{key}_intervals"] = {column: {"low": i.low, "high": i.high} for column, i in pairs}
            return content

        scenarios = [scenario(name) for name in self._values]
        return {"name": self.study.name, "method": self.method, "reference": self.reference, "scenarios": scenarios}

    def _cell(self, name: str, column: int) -> str:
        base, change = self._values[self.reference][column].value, self._changes[name][column]
        value = self._values[name][column].value
        # An availability of 0.99998 is not 1.
        text = f"{value:.{int(-np.log10(1 - value)) + 3}f}" if 0.99 < value < 1 - 1e-12 else show(value)
        if name == self.reference or not np.isfinite(change.value):
            return text
        if abs(change.high) + abs(change.low) <= 1e-12 * abs(base):
            return f"{text} (=)"
        if change.low == change.high and base:
            return f"{text} ({_percent(change.value / abs(base))})"
        ends = dict.fromkeys("+" * (end > 0) + show(end) for end in (change.low, change.high))
        return f"{text} ({' to '.join(ends)})"

    def _headline(self) -> str:
        how = "Exact figures" if self.method == "exact" else "Figures simulated with common random numbers"
        change = "the change" if self.method == "exact" else "the 95% interval of the change"
        return f"{how}, with {change} from '{self.reference}' in brackets."

    def _table(self) -> Table:
        """With the longer of the two lists down the page."""
        names, cells = list(self._values), range(len(self._columns))
        if len(self._columns) > len(names):
            return Table("", ["", *names], [[self._columns[i], *(self._cell(n, i) for n in names)] for i in cells])
        return Table("", ["scenario", *self._columns], [[n, *(self._cell(n, i) for i in cells)] for n in names])

    def _definitions(self) -> Table:
        rows = [(name, policy_text(self._scenarios[name]) or "the study's own parameters") for name in self._values]
        return Table("", ["scenario", "sets"], rows)

    def blocks(self) -> Sequence[str | Table]:
        return [f"{self.study.name}. {self._headline()}", self._table(), self._definitions()]


def _percent(share: float) -> str:
    return f"{100 * share:+,.0f}%" if abs(share) >= 0.995 else f"{round(100 * share, 3) + 0.0:+.2g}%"


def scenarios_of(study: Study) -> dict[str, tuple[Policy, Study]]:
    """Each scenario's settings and its checked study."""
    found = {}
    for name, scenario in parsed(study).scenarios.items():
        try:
            found[name] = scenario.settings, load_study(study, scenario.settings)
        except InputError as error:
            cause = f"{error.cause.rstrip('.')} (in scenario '{name}')"
            raise InputError(cause, error.remedy, error.file, scenario.place.line) from None
    return found


def _default_columns(study: Study) -> list[str]:
    model = parsed(study).model
    costs = ["per_year(cost)" if model.clock.days else "mean(cost)"]
    costs += ["total(discounted_cost)"] * (model.discount is not None)
    return [*parsed(study).scope.figures, *costs, *["mean(availability)"] * (model.down != NEVER)]


def compare(
    study: StudySource,
    *,
    parameters: Mapping[str, Any] | None = None,
    reference: str | None = None,
    measures: Sequence[str] = (),
    method: str = "auto",
    runs: int | None = None,
    seed: int = 0,
) -> Comparison:
    """Compare the study's `scenarios` with a reference.

    Args:
        study: A study, or the path of one.
        parameters: Other values for the study's `parameters`, in every scenario that does not set them itself.
        reference: The scenario to compare with. By default the study's own parameters.
        measures: The measures or formulas to compare. By default the study's figures, its cost and its availability.
        method: "exact", "simulate", or "auto", which is exact unless some scenario is too large, and then says so.
        runs: How many assets to simulate for each scenario.
        seed: Fixes the simulation.
    """
    study = load_study(study, parameters)
    scenarios, options = scenarios_of(study), Method(method, runs, seed)
    if not scenarios:
        raise parsed(study).place.error(
            "The study has no `scenarios`", "Add some, as in `scenarios: {name: {parameter: 2}}`"
        )
    # A scenario that sets nothing is the user's own name for the study as it stands.
    own = next((name for name, (settings, _) in scenarios.items() if not settings), CURRENT)
    while own in scenarios and scenarios[own][0]:
        own += " study"
    scenarios = {own: ({}, study), **scenarios}
    reference = own if reference is None else str(reference)
    if reference not in scenarios:
        raise InputError(f"'{reference}' is not a scenario", suggest(reference, scenarios), parsed(study).file)
    names = list(dict.fromkeys([reference, *scenarios]))
    columns = list(dict.fromkeys([measures] if isinstance(measures, str) else measures)) or _default_columns(study)
    found = dict(zip(names, measure_alike([scenarios[name][1] for name in names], columns, options), strict=True))
    values = {name: [each.interval(i) for i in range(len(columns))] for name, each in found.items()}
    changes = {name: [_change(each, found[reference], i) for i in range(len(columns))] for name, each in found.items()}
    notices = [notice for each in found.values() for notice in each.notices]
    notices += [
        f"{column} has no value in '{name}': it divides by zero, or does not settle."
        for name, row in values.items()
        for column, interval in zip(columns, row, strict=True)
        if not np.isfinite(interval.value)
    ]
    how = "exact" if found[reference].sample is None else "simulate"
    settings = {name: scenarios[name][0] for name in names}
    return Comparison(study, reference, how, tuple(dict.fromkeys(notices)), settings, columns, values, changes)
