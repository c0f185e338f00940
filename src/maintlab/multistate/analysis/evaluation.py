"""Evaluates one policy: every series, every measure and the study's own figures."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from maintlab.core.results import Result, Table, show
from maintlab.multistate.analysis.measuring import LONG_RUN_BUDGET, Method, choose_method, policy_text
from maintlab.multistate.exact.limits import TooLargeError
from maintlab.multistate.exact.system import System
from maintlab.multistate.model.measures import STATISTICS, Formula, Measure
from maintlab.multistate.model.series import SURVIVAL_SERIES, series_names
from maintlab.multistate.study import Study, StudySource, load_study, once_per_study, parsed

if TYPE_CHECKING:
    import pandas as pd

    from maintlab.multistate.simulation import Sample

# Multiplications allowed for long-run measures that were not asked for by name: a few seconds' worth.
_UNASKED_BUDGET = 5e9
_SUMMARY_ROWS = 40


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation(Result):
    """What one policy gives. `method` is "exact" or "simulate"."""

    study: Study
    method: str
    _series: Mapping[str, np.ndarray]
    _asked: Sequence[Formula]
    _options: Method
    _system: System | None
    _sample: "Sample | None"
    _notices: list[str]
    _long_run: dict[str, float] = field(default_factory=dict)

    @property
    def notices(self) -> tuple[str, ...]:  # type: ignore[override]
        """What the user should know about these figures."""
        return tuple(dict.fromkeys([*self._notices, *(self._system.notices if self._system else ())]))

    @cached_property
    def series(self) -> "pd.DataFrame":
        """One column for each series and one row for each step, from 1."""
        import pandas as pd

        return pd.DataFrame(self._series, index=pd.RangeIndex(1, parsed(self.study).model.horizon + 1, name="step"))

    @cached_property
    def measures(self) -> "pd.DataFrame":
        """One row for each series and one column for each measure; NaN where a measure has no value."""
        import pandas as pd

        rows = [[self._all_measures[Measure(statistic, name)] for statistic in STATISTICS] for name in self._series]
        return pd.DataFrame(rows, index=pd.Index(list(self._series), name="series"), columns=list(STATISTICS))

    @cached_property
    def figures(self) -> dict[str, float]:
        """The study's `figures`, and the measures that were asked for."""
        return {
            formula.text: self._value_of(formula)
            for formula in (*parsed(self.study).scope.figures.values(), *self._asked)
        }

    def measure(self, formula: str) -> float:
        """A measure such as "long_run_per_year(cost)", one of the study's figures, or a formula of them."""
        return self._value_of(parsed(self.study).scope.formula(formula))

    @property
    def _simulated(self) -> Mapping[Measure, Any]:
        return self._sample.measures if self._sample else {}

    @cached_property
    def _figure_intervals(self) -> dict[str, dict[str, float]]:
        if self._sample is None or self._system is not None:
            return {}
        formulas, lookup = (
            (*parsed(self.study).scope.figures.values(), *self._asked),
            parsed(self.study).scope.lookup(self._measure),
        )
        found = {formula.text: self._sample.interval(formula, lookup) for formula in formulas}
        return {text: {"low": interval.low, "high": interval.high} for text, interval in found.items()}

    def _value_of(self, formula: Formula) -> float:
        unknown = [m.series for m in formula.measures() if m.long_run and m not in self._simulated]
        self._find_long_run(unknown, LONG_RUN_BUDGET)
        return float(formula.value(parsed(self.study).scope.lookup(self._measure)))

    def _measure(self, measure: Measure) -> float:
        clock = parsed(self.study).model.clock
        if measure.long_run and measure in self._simulated:
            return self._simulated[measure].value
        if measure.long_run:
            return self._long_run.get(measure.series, math.nan) * measure.scale(clock)
        return float(measure.of(self._series[measure.series], clock))

    def _find_long_run(self, names: Sequence[str], budget: float) -> None:
        missing = [name for name in names if name not in self._long_run]
        if missing and self._system is not None:
            self._long_run.update(self._system.long_run(missing, 0, budget))
        elif missing:
            drawn = _sample(self.study, [Measure("long_run_mean", name) for name in missing], (), self._options)
            self._long_run.update({measure.series: interval.value for measure, interval in drawn.measures.items()})
            self._notices.extend(drawn.notices)

    @cached_property
    def _all_measures(self) -> dict[Measure, float]:
        _ = self.figures
        others = [name for name in self._series if name not in SURVIVAL_SERIES]
        for names, what in ((others, "Long-run measures"), (SURVIVAL_SERIES, "Long-run reliability and hazard")):
            try:
                self._find_long_run(names if self._system else (), _UNASKED_BUDGET)
            except TooLargeError:
                self._notices.append(f"{what} would take long here and are left out; ask for one with --measure.")
        return {(m := Measure(s, name)): self._measure(m) for name in self._series for s in STATISTICS}

    def _content(self) -> dict[str, Any]:
        model = parsed(self.study).model
        content = {
            "name": model.name,
            "method": self.method,
            "step": model.clock.text(1),
            "steps": model.horizon,
            "parameters": self.study.parameters,
            "series": self._series,
            "measures": {str(measure): value for measure, value in self._all_measures.items()},
            "figures": self.figures,
        }
        if (drawn := self._sample) is not None:
            content["simulation"] = {
                "runs": drawn.runs,
                "series_low": drawn.series_low,
                "series_high": drawn.series_high,
                "measures": {str(m): {"low": i.low, "high": i.high} for m, i in drawn.measures.items()},
                "figures": self._figure_intervals,
                "total_cost": drawn.total_cost if self.method == "simulate" else None,
            }
        return content

    def _headline(self) -> str:
        model = parsed(self.study).model
        how = f"Simulated ({self._sample.runs:,} runs)" if self._sample and not self._system else "Exact"
        fleet = f" for {model.assets:,g} assets" if model.assets != 1 else ""
        policy = f", with {policy_text(self.study.parameters)}" if 0 < len(self.study.parameters) <= 8 else ""
        return f"{model.name}. {how} over {model.clock.readable(model.horizon)}{fleet}{policy}."

    def _tables(self, limit: int | None = None) -> list[Table]:
        """The measures that people look for: shares of time for probabilities, rates for costs and counts."""
        rate = "per_year" if parsed(self.study).model.clock.days else "mean"
        shown = [name for name, values in self._series.items() if values.any() and not name.endswith(".skipped")]
        shares = [n for n in shown if n.partition(".")[0] in ("availability", "reliability", "state", "indicator")]
        counts = [name for name in shown if name not in shares and name != "hazard"]
        tables = []
        for title, names, statistics in (
            ("Costs and counts", counts, ("total", rate, f"long_run_{rate}")),
            ("Probabilities and indicators", shares, ("mean", "min", "max", "final", "long_run_mean")),
        ):
            rows: list[list[Any]] = [
                [n, *(self._all_measures[Measure(s, n)] for s in statistics)] for n in names[:limit]
            ]
            columns = ["series", *statistics]
            if self._sample and not self._system:
                columns.append(f"95% interval of {statistics[0]}")
                for row in rows:
                    interval = self._sample.measures[Measure(statistics[0], row[0])]
                    row.append(f"{show(interval.low)} to {show(interval.high)}")
            if rows:
                tables.append(
                    Table(title + f" (first {limit} of {len(names)})" * (len(rows) < len(names)), columns, rows)
                )
        rows = [[name, value, *self._figure_intervals.get(name, {}).values()] for name, value in self.figures.items()]
        columns = ["figure", "value", *["95% low", "95% high"] * bool(self._figure_intervals)]
        return tables + [Table("Figures", columns, rows)] * bool(rows)

    def _spread(self) -> list[Table]:
        if self._sample is None or self._system is not None:
            return []
        total = self._sample.total_cost
        columns = ["mean", "sd", *(f"{level:.0%}" for level in total.quantiles)]
        return [Table("Spread of the total cost", columns, [[total.mean, total.sd, *total.quantiles.values()]])]

    def blocks(self) -> Sequence[str | Table]:
        return [self._headline(), *self._tables(_SUMMARY_ROWS), *self._spread()]

    def to_dict(self) -> dict[str, Any]:
        """The result as the command line gives it with `--json`."""
        _ = self._all_measures  # which can add notices
        return super().to_dict()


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

    Args:
        study: A study, or the path of one.
        parameters: Other values for the study's `parameters`.
        measures: Measures or formulas to show with the study's own figures.
        method: "exact", "simulate", or "auto", which is exact unless the study is too large, and then says so.
        runs: How many assets to simulate.
        seed: Fixes the simulation.
    """
    study = load_study(study, parameters)
    model, options = parsed(study).known_model(), Method(method, runs, seed)
    asked = [parsed(study).scope.formula(text) for text in ([measures] if isinstance(measures, str) else measures)]
    options, notices = choose_method(lambda: system_of(study), options)
    notices = [*model.notices, *notices]
    system, drawn, series = None, None, {}
    if options.name == "exact":
        system = system_of(study)
        try:
            found = system.series(system.names)
        except TooLargeError:
            found = system.series([name for name in system.names if name not in SURVIVAL_SERIES])
            notices.append("Reliability and hazard couple too many components to be exact, so they are simulated.")
        series = {name: values[0] for name, values in found.items()}
    names = list(system.names) if system else series_names(model)
    if missing := [name for name in names if name not in series]:
        finite = [Measure(statistic, name) for name in missing for statistic in STATISTICS if "long" not in statistic]
        named = (
            []
            if system
            else [m for f in (*parsed(study).scope.figures.values(), *asked) for m in f.measures() if m.long_run]
        )
        drawn = _sample(study, [*finite, *dict.fromkeys(named)], missing, options)
        series = {name: series[name] if name in series else drawn.series[name] for name in names}
        notices += [*drawn.notices, *["Long-run measures are simulated only if named with --measure."] * (not system)]
    return Evaluation(study, options.name, series, asked, options, system, drawn, notices)


@once_per_study
def system_of(study: Study) -> System:
    """The study compiled for all its series, once."""
    return System(parsed(study).known_model(), series_names(parsed(study).model))


def _sample(study: Study, measures: Sequence[Measure], series: Sequence[str], options: Method) -> "Sample":
    from maintlab.multistate.simulation import sample

    usable = [measure for measure in measures if not math.isnan(measure.scale(parsed(study).model.clock))]
    return sample(parsed(study).model, usable, series=series, runs=options.runs, seed=options.seed)
