"""Evaluates one policy: every series, every measure and the study's own figures."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from maintlab.core.results import Result, Table
from maintlab.core.rounding import money
from maintlab.core.wording import option
from maintlab.multistate.analysis.measuring import LONG_RUN_BUDGET, Method, choose_method
from maintlab.multistate.exact.limits import TooLargeError
from maintlab.multistate.exact.mixture import FleetSystem, fleet_system
from maintlab.multistate.model.measures import STATISTICS, Formula, Measure, Scope
from maintlab.multistate.model.series import SURVIVAL_SERIES, series_names
from maintlab.multistate.model.wording import (
    measure_in_words,
    policy_in_words,
    range_in_words,
    series_in_words,
    statistic_in_words,
    value_in_words,
)
from maintlab.multistate.records.typical import load_typical
from maintlab.multistate.study import Study, StudySource, once_per_study, parsed

if TYPE_CHECKING:
    import pandas as pd

    from maintlab.multistate.simulation import Sample

# Multiplications allowed for long-run measures that were not asked for by name: a few seconds' worth.
_UNASKED_BUDGET = 5e9
_SUMMARY_ROWS = 40
_OF_SHARES = ("mean", "min", "max", "final", "long_run_mean")


class LongRun(Protocol):
    """Where exact long-run means come from."""

    @property
    def notices(self) -> list[str]: ...

    def long_run(self, names: Sequence[str], policy: int, budget: float) -> dict[str, float]: ...


@dataclass(frozen=True, eq=False)
class Outcomes:
    """One policy's series, and the measures that follow. Long-run means are found when first needed: from `system`,
    or without one by simulation. `sample` holds whatever was simulated."""

    scope: Scope
    series: Mapping[str, np.ndarray]
    formulas: Sequence[Formula]
    options: Method
    system: LongRun | None
    sample: "Sample | None"
    notices: list[str]
    long_run: dict[str, float] = field(default_factory=dict)
    # What the policy is, where it is not that of the study's own schedules and rules.
    under: str | None = None

    @property
    def simulation(self) -> "Sample | None":
        """The sample, if every series comes from it."""
        return None if self.system else self.sample

    @cached_property
    def figures(self) -> dict[str, float]:
        return {formula.text: self.value_of(formula) for formula in self.formulas}

    @cached_property
    def figure_intervals(self) -> dict[str, dict[str, float]]:
        drawn, lookup = self.simulation, self.scope.lookup(self._measure)
        found = {formula.text: drawn.interval(formula, lookup) for formula in self.formulas} if drawn else {}
        return {text: {"low": interval.low, "high": interval.high} for text, interval in found.items()}

    def value_of(self, formula: Formula) -> float:
        simulated = self.sample.measures if self.sample else {}
        unknown = [m.series for m in formula.measures() if m.long_run and m not in simulated]
        self._find_long_run(unknown, LONG_RUN_BUDGET)
        return float(formula.value(self.scope.lookup(self._measure)))

    def _measure(self, measure: Measure) -> float:
        if not measure.long_run:
            return float(measure.of(self.series[measure.series], self.scope.model.clock))
        if self.sample and measure in self.sample.measures:
            return self.sample.measures[measure].value
        return self.long_run.get(measure.series, math.nan) * measure.scale(self.scope.model.clock)

    def _find_long_run(self, names: Sequence[str], budget: float) -> None:
        missing = [name for name in names if name not in self.long_run]
        if missing and self.system is not None:
            self.long_run.update(self.system.long_run(missing, 0, budget))
        elif missing:
            drawn = _sample(self.scope, [Measure("long_run_mean", name) for name in missing], (), self.options)
            self.long_run.update({measure.series: interval.value for measure, interval in drawn.measures.items()})
            self.notices.extend(drawn.notices)

    @cached_property
    def measures(self) -> dict[Measure, float]:
        _ = self.figures
        others = [name for name in self.series if name not in SURVIVAL_SERIES]
        for names, what in ((others, "Long-run measures"), (SURVIVAL_SERIES, "Long-run reliability and hazard")):
            try:
                self._find_long_run(names if self.system else (), _UNASKED_BUDGET)
            except TooLargeError:
                self.notices.append(f"{what} would take long and are left out; ask for one with {option('measures')}.")
        return {(m := Measure(s, name)): self._measure(m) for name in self.series for s in STATISTICS}

    def headline(self) -> str:
        model, parameters = self.scope.model, self.scope.parameters
        how = f"Simulated ({self.simulation.runs:,} runs)" if self.simulation else "Exact"
        fleet = f" for {model.assets:,g} assets" if model.assets != 1 else ""
        policy = f" ({policy_in_words(parameters)})" if 0 < len(parameters) <= 8 else ""
        policy = f", under {self.under}" if self.under else policy
        return f"{model.name}. {how} over {model.clock.readable(model.horizon)}{fleet}{policy}."

    def tables(self, limit: int | None = None) -> list[Table]:
        """The measures that people look for: shares of time for probabilities, rates for costs and counts."""
        rate = "per_year" if self.scope.model.clock.days else "mean"
        shown = [name for name, values in self.series.items() if values.any() and not name.endswith(".skipped")]
        shares = [n for n in shown if n.partition(".")[0] in ("availability", "reliability", "state", "indicator")]
        counts = [name for name in shown if name not in shares and name != "hazard"]
        model = self.scope.model
        figures = [
            [measure_in_words(name, model), *(value_in_words(name, each, model) for each in (value, *ends.values()))]
            for name, value in self.figures.items()
            for ends in [self.figure_intervals.get(name, {})]
        ]
        tables = [
            self._table("Costs and counts", counts, ("total", rate, f"long_run_{rate}"), limit),
            self._table("Probabilities and indicators", shares, _OF_SHARES, limit),
            Table("Figures", ["figure", "value", *(["95% low", "95% high"] if self.simulation else [])], figures),
        ]
        if self.simulation:
            total = self.simulation.total_cost
            columns = ["mean", "standard deviation", *(f"{level:.0%}" for level in total.quantiles)]
            amounts = [money(each, model.currency) for each in (total.mean, total.sd, *total.quantiles.values())]
            tables += [Table("Spread of the total cost", columns, [amounts])]
        return [table for table in tables if table.rows]

    def _table(self, title: str, names: Sequence[str], statistics: Sequence[str], limit: int | None) -> Table:
        model, columns = self.scope.model, ["", *map(statistic_in_words, statistics)]
        rows = [
            [
                series_in_words(n, model),
                *(value_in_words(f"{s}({n})", self.measures[Measure(s, n)], model) for s in statistics),
            ]
            for n in names[:limit]
        ]
        if self.simulation:
            columns.append(f"{columns[1]}, 95% interval")
            for name, row in zip(names, rows, strict=False):
                interval = self.simulation.measures[measure := Measure(statistics[0], name)]
                row.append(range_in_words(str(measure), interval.low, interval.high, model))
        return Table(f"{title} (first {limit} of {len(names)})" if len(rows) < len(names) else title, columns, rows)


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation(Result):
    """What one policy gives: its `series`, their `measures`, and the study's `figures`.

    Attributes
    ----------
    study : Study
        The study that was evaluated.
    method : str
        "exact" or "simulate".
    """

    study: Study
    method: str
    _details: Outcomes

    @property
    def notices(self) -> tuple[str, ...]:  # type: ignore[override]
        """What the user should know about these figures."""
        system = self._details.system
        return tuple(dict.fromkeys([*self._details.notices, *(system.notices if system else ())]))

    @cached_property
    def series(self) -> "pd.DataFrame":
        """One column for each series and one row for each step, from 1."""
        import pandas as pd

        return pd.DataFrame(self._details.series, pd.RangeIndex(1, parsed(self.study).model.horizon + 1, name="step"))

    @cached_property
    def measures(self) -> "pd.DataFrame":
        """One row for each series and one column for each measure; NaN where a measure has no value."""
        import pandas as pd

        names = list(self._details.series)
        rows = [[self._details.measures[Measure(statistic, name)] for statistic in STATISTICS] for name in names]
        return pd.DataFrame(rows, index=pd.Index(names, name="series"), columns=list(STATISTICS))

    @property
    def figures(self) -> dict[str, float]:
        """The study's `figures`, and the measures that were asked for."""
        return self._details.figures

    def measure(self, formula: str) -> float:
        """A measure such as "long_run_per_year(cost)", one of the study's figures, or a formula of them."""
        return self._details.value_of(self._details.scope.formula(formula))

    def _content(self) -> dict[str, Any]:
        found, model = self._details, parsed(self.study).model
        content = {"name": model.name, "method": self.method, "step": model.clock.text(1), "steps": model.horizon}
        content |= {"parameters": self.study.parameters, "series": found.series}
        content |= {"measures": {str(m): value for m, value in found.measures.items()}, "figures": self.figures}
        if (drawn := found.sample) is not None:
            content["simulation"] = {
                "runs": drawn.runs,
                "series_low": drawn.series_low,
                "series_high": drawn.series_high,
                "measures": {str(m): {"low": i.low, "high": i.high} for m, i in drawn.measures.items()},
                "figures": found.figure_intervals,
                "total_cost": drawn.total_cost if self.method == "simulate" else None,
            }
        return content

    def blocks(self) -> Sequence[str | Table]:
        return [self._details.headline(), *self._details.tables(_SUMMARY_ROWS)]


def evaluate(
    study: StudySource,
    *,
    parameters: Mapping[str, Any] | None = None,
    measures: Sequence[str] = (),
    method: str = "auto",
    runs: int | None = None,
    seed: int = 0,
) -> Evaluation:
    """Every series and measure of a study under its policy.

    Parameters
    ----------
    study : Study, path or dict
        A study with no `fit` left in it.
    parameters : mapping, optional
        Other values for the study's `parameters`.
    measures : sequence of str
        Measures or formulas to show with the study's own figures, such as "max(hazard)".
    method : {"auto", "exact", "simulate"}
        "auto" is exact unless the study is too large, and then says so.
    runs : int, optional
        How many lives to simulate. By default as many as take a few seconds.
    seed : int
        Fixes anything random.

    Returns
    -------
    Evaluation
        Cost, availability, reliability and the probability of each state at each step, with their totals and means.

    References
    ----------
    Donat, Bouillaut, Aknin and Leray (2008), on graphical duration models.

    Examples
    --------
    >>> _ = maintlab.example("barrier")
    >>> result = maintlab.evaluate("barrier/barrier.yaml")
    >>> result.method, round(result.measure("mean(availability)"), 2)
    ('exact', 0.86)
    """
    study = load_typical(study, parameters)
    model, scope, options = parsed(study).known_model(), parsed(study).scope, Method(method, runs, seed)
    formulas = [*scope.figures.values(), *map(scope.formula, [measures] if isinstance(measures, str) else measures)]
    options, notices = choose_method(lambda: system_of(study), options)
    notices = [*model.notices, *notices]
    system = system_of(study) if options.name == "exact" else None
    return Evaluation(study, options.name, outcomes_of(scope, formulas, options, system, notices))


def outcomes_of(
    scope: Scope, formulas: Sequence[Formula], options: Method, system: FleetSystem | None, notices: list[str]
) -> Outcomes:
    """Whatever the system cannot give is simulated."""
    model, drawn, series = scope.model, None, {}
    if system is not None:
        try:
            found = system.series(system.names)
        except TooLargeError:
            found = system.series([name for name in system.names if name not in SURVIVAL_SERIES])
            notices.append("Reliability and hazard couple too many components to be exact, so they are simulated.")
        series = {name: values[0] for name, values in found.items()}
    names = list(system.names) if system else series_names(model)
    if missing := [name for name in names if name not in series]:
        finite = [Measure(statistic, name) for name in missing for statistic in STATISTICS if "long" not in statistic]
        named = [m for formula in formulas for m in formula.measures() if m.long_run and not system]
        drawn = _sample(scope, [*finite, *dict.fromkeys(named)], missing, options)
        series = {name: series[name] if name in series else drawn.series[name] for name in names}
        unnamed = [] if system else [f"Long-run measures are simulated only if named with {option('measures')}."]
        notices += [*drawn.notices, *unnamed]
    return Outcomes(scope, series, formulas, options, system, drawn, notices)


@once_per_study
def system_of(study: Study) -> FleetSystem:
    """The study compiled for all its series, once."""
    return fleet_system(parsed(study).known_model(), series_names(parsed(study).model))


def _sample(scope: Scope, measures: Sequence[Measure], series: Sequence[str], options: Method) -> "Sample":
    from maintlab.multistate.simulation import sample  # slow to import

    usable = [measure for measure in measures if not math.isnan(measure.scale(scope.model.clock))]
    return sample(scope.model, usable, series=series, runs=options.runs, seed=options.seed)
