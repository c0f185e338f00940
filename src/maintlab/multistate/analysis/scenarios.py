"""Named scenarios, each a set of values for some parameters, compared with a reference.

All are evaluated by one method. If simulated, they share their random numbers, and the interval of a change comes from
the paired batches.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from maintlab.core.errors import InputError, suggest
from maintlab.core.results import Result, Table
from maintlab.estimation import Interval
from maintlab.multistate.analysis import measuring
from maintlab.multistate.analysis.measuring import Method, Policy
from maintlab.multistate.exact.limits import TooLargeError
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.conditions import NEVER
from maintlab.multistate.model.measures import Formula, Measure
from maintlab.multistate.model.wording import cost_rate, measure_in_words, policy_in_words, value_in_words
from maintlab.multistate.records.typical import load_typical
from maintlab.multistate.simulation import Sample
from maintlab.multistate.simulation.intervals import interval_of
from maintlab.multistate.study import Study, StudySource, load_study, parsed
from maintlab.search import parallel_map

if TYPE_CHECKING:
    import pandas as pd

CURRENT = "current"


@dataclass(frozen=True, eq=False)
class Measured:
    """Some formulas in one study. `sample` is there if they were simulated."""

    study: Study
    formulas: Sequence[Formula]
    measures: Mapping[Measure, float]
    sample: Sample | None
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
    values, notices, drawn = measuring.measure_model(model, measures, method)
    found = dict(zip(measures, values.tolist(), strict=True))
    return Measured(study, formulas, found, drawn, [*model.notices, *notices])


def measure_alike(studies: Sequence[Study], texts: Sequence[str], method: Method) -> list[Measured]:
    """All exactly, or else all by simulation with the same runs and random numbers."""
    notices = []
    if method.name != "simulate":
        try:
            return parallel_map(partial(measure_formulas, texts=texts, method=method), studies, local=True)
        except TooLargeError as error:
            if method.name == "exact":
                raise
            notices = [measuring.why_simulated(error)]
    first = measure_formulas(studies[0], texts, Method("simulate", method.runs, method.seed))
    assert first.sample is not None
    method = Method("simulate", first.sample.runs, method.seed)
    first = replace(first, notices=[*notices, *first.notices])
    return [first, *(measure_formulas(study, texts, method) for study in studies[1:])]


def _change(scenario: Measured, reference: Measured, column: int) -> Interval:
    difference = float(scenario.value(column) - reference.value(column))
    measures = list(dict.fromkeys(scenario.formulas[column].measures()))
    if scenario.sample is None or reference.sample is None or scenario is reference or not measures:
        return Interval(difference, difference, difference)

    def of(rows: np.ndarray) -> Any:
        ours, theirs = (dict(zip(measures, half, strict=True)) for half in np.split(rows, 2))
        return scenario.value(column, ours) - reference.value(column, theirs)

    pairs = [(drawn, measure) for drawn in (scenario.sample, reference.sample) for measure in measures]
    return interval_of(of, [drawn.measures[m] for drawn, m in pairs], [drawn.batches[m] for drawn, m in pairs])


@dataclass(frozen=True, eq=False)
class Grid:
    """A row for each scenario, the reference first, and a column for each formula."""

    model: Model
    settings: Mapping[str, Policy]
    columns: Sequence[str]
    values: Mapping[str, Sequence[Interval]]
    changes: Mapping[str, Sequence[Interval]]

    def cell(self, name: str, column: int) -> str:
        reference = next(iter(self.values))
        base, change = self.values[reference][column].value, self.changes[name][column]
        text = value_in_words(self.columns[column], self.values[name][column].value, self.model)
        if name == reference or not np.isfinite(change.value):
            return text
        if abs(change.high) + abs(change.low) <= 1e-12 * abs(base):
            return f"{text} (=)"
        if change.low == change.high and base:
            return f"{text} ({_percent(change.value / abs(base))})"
        ends = dict.fromkeys(
            ("+" if end > 0 else "") + value_in_words(self.columns[column], end, self.model)
            for end in (change.low, change.high)
        )
        return f"{text} ({' to '.join(ends)})"

    def headline(self, exact: bool) -> str:
        how = "Exact figures" if exact else "Figures simulated with common random numbers"
        change = "the change" if exact else "the 95% interval of the change"
        return f"{how}, with {change} from '{next(iter(self.values))}' in brackets."

    def table(self) -> Table:
        """With the longer of the two lists down the page."""
        names, cells = list(self.values), range(len(self.columns))
        heads = [measure_in_words(column, self.model) for column in self.columns]
        if len(heads) > len(names):
            return Table("", ["", *names], [[heads[i], *(self.cell(n, i) for n in names)] for i in cells])
        return Table("", ["scenario", *heads], [[n, *(self.cell(n, i) for i in cells)] for n in names])

    def definitions(self) -> Table:
        rows = [(name, policy_in_words(self.settings[name]) or "the study's own parameters") for name in self.values]
        return Table("", ["scenario", "sets"], rows)


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """Scenarios side by side, as `values` and as `changes` from the reference.

    Attributes
    ----------
    study : Study
        The study, with its own parameters.
    reference : str
        The scenario that the others are compared with. It comes first.
    method : str
        "exact" or "simulate".
    notices : tuple of str
        What the user should know about these figures.
    """

    study: Study
    reference: str
    method: str
    notices: tuple[str, ...]
    _details: Grid

    @cached_property
    def values(self) -> "pd.DataFrame":
        """One row for each scenario and one column for each measure."""
        return self._frame(self._details.values)

    @cached_property
    def changes(self) -> "pd.DataFrame":
        """The same, less the reference's values."""
        return self._frame(self._details.changes)

    def _frame(self, rows: Mapping[str, Sequence[Interval]]) -> "pd.DataFrame":
        import pandas as pd

        cells = [[interval.value for interval in row] for row in rows.values()]
        return pd.DataFrame(cells, index=pd.Index(list(rows), name="scenario"), columns=list(self._details.columns))

    def _content(self) -> dict[str, Any]:
        def scenario(name: str) -> dict[str, Any]:
            content: dict[str, Any] = {"name": name, "parameters": self._details.settings[name]}
            for key, rows in (("value", self._details.values), ("change", self._details.changes)):
                pairs = list(zip(self._details.columns, rows[name], strict=True))
                content[f"{key}s"] = {column: interval.value for column, interval in pairs}
                if self.method == "simulate":
                    content[f"{key}_intervals"] = {column: {"low": i.low, "high": i.high} for column, i in pairs}
            return content

        scenarios = [scenario(name) for name in self._details.values]
        return {"name": self.study.name, "method": self.method, "reference": self.reference, "scenarios": scenarios}

    def blocks(self) -> Sequence[str | Table]:
        grid = self._details
        return [f"{self.study.name}. {grid.headline(self.method == 'exact')}", grid.table(), grid.definitions()]


def _percent(share: float) -> str:
    return f"{100 * share:+,.0f}%" if abs(share) >= 0.995 else f"{round(100 * share, 3) + 0.0:+.2g}%"


def scenarios_of(study: Study) -> dict[str, tuple[Policy, Study]]:
    """Each scenario's settings and its checked study."""
    found = {}
    for name, scenario in parsed(study).scenarios.items():
        try:
            found[name] = scenario.settings, load_study(study, scenario.settings)
            _ = parsed(found[name][1]).scope
        except InputError as error:
            cause = f"{error.cause.rstrip('.')} (in scenario '{name}')"
            raise InputError(cause, error.remedy, error.file, scenario.place.line) from None
    return found


def _default_columns(study: Study) -> list[str]:
    model = parsed(study).model
    rate = cost_rate(model)
    discounted = [] if model.discount is None else ["total(discounted_cost)"]
    return [*parsed(study).scope.figures, rate, *discounted, *([] if model.down == NEVER else ["mean(availability)"])]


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

    Parameters
    ----------
    study : Study, path or dict
        A study with no `fit` left in it.
    parameters : mapping, optional
        Other values for the study's `parameters`, in every scenario that does not set them itself.
    reference : str, optional
        The scenario to compare with. By default the study's own parameters.
    measures : sequence of str
        The measures or formulas to compare. By default the study's figures, its cost and its availability.
    method : {"auto", "exact", "simulate"}
        "auto" is exact unless the study is too large, and then says so.
    runs : int, optional
        How many lives to simulate for each scenario. By default as many as take a few seconds.
    seed : int
        Fixes anything random.

    Returns
    -------
    Comparison
        Each measure in each scenario, and its change from the reference.

    References
    ----------
    Bouillaut et al. (2011); the manual's guide to scenarios, sensitivity and other questions.

    Examples
    --------
    >>> _ = maintlab.example("barrier")
    >>> with open("barrier/barrier.yaml", "a") as file:
    ...     _ = file.write("scenarios: {weekly: {ticket_check_every: 1 week}}")
    >>> list(maintlab.compare("barrier/barrier.yaml").changes.index)
    ['current', 'weekly']
    """
    study = load_typical(study, parameters)
    scenarios, options = scenarios_of(study), Method(method, runs, seed)
    if not scenarios:
        remedy = "Add some, as in `scenarios: {name: {parameter: 2}}`"
        raise parsed(study).place.error("The study has no `scenarios`", remedy)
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
    grid = Grid(parsed(study).model, settings, columns, values, changes)
    return Comparison(study, reference, how, tuple(dict.fromkeys(notices)), grid)
