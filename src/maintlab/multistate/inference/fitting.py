"""Fits the unknown values of a study to its records."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, refuse_overwrite
from maintlab.core.results import Result, Table, show
from maintlab.estimation import Estimate, Interval, aic, assess, diagnose
from maintlab.multistate.exact.limits import no_simulation
from maintlab.multistate.inference.agreement import agreement
from maintlab.multistate.inference.contradictions import FLOOR, screen
from maintlab.multistate.inference.solving import Solution, solve, unknowns_of, with_tables
from maintlab.multistate.model.asset import Model, Slot
from maintlab.multistate.model.wording import short_path
from maintlab.multistate.records.histories import Histories, Records, read_histories
from maintlab.multistate.study import Study, StudySource, load_study, parsed
from maintlab.multistate.study.values import DURATIONS

MAX_STARTS = 200


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """A study fitted by maximum likelihood. `study` has the estimates in place of `fit`.

    `set_aside` counts the records that the study cannot explain, which the notices name. Each counts in `loglik` and
    `aic` as having probability 1e-300, so that a study which explains them scores better."""

    study: Study
    loglik: float
    aic: float
    converged: bool
    set_aside: int
    notices: tuple[str, ...]
    _intervals: Mapping[Slot, Interval]
    _laws_tried: Mapping[str, Mapping[str, float]]
    _solution: Solution
    _estimate: Estimate
    _histories: Histories

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """Each estimate by its path in the study, with its 95% interval and status. Durations are in steps."""
        rows = self._parameter_rows()
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="path"), ["value", "low", "high", "status"])

    @cached_property
    def shares(self) -> pd.DataFrame:
        """Observed against predicted shares of each reading, in bands of steps since each asset's step 1."""
        return agreement(parsed(self.study).model, self._histories)

    def save(self, path: FilePath) -> None:
        """Write the study with numbers in place of `fit`."""
        refuse_overwrite(path, [self._histories.file])
        self.study.save(path)

    @property
    def _loglik_of_the_rest(self) -> float:
        return self.loglik - self.set_aside * math.log(FLOOR)

    def _parameter_rows(self) -> dict[str, dict[str, Any]]:
        model, rows = self._solution.unknowns.model, {}
        for slot, interval in self._intervals.items():
            row = rows[model.numbers[slot].place.path] = dict[str, Any](interval.to_dict())
            if model.numbers[slot].kind in DURATIONS:
                row |= {"unit": "step", "text": model.clock.readable(interval.value)}
        return rows

    def _overall_shares(self) -> pd.DataFrame:
        counts = self.shares[["observed", "predicted"]].mul(self.shares["readings"], axis=0)
        keys = [self.shares["inspection"], self.shares["label"]]
        totals = counts.assign(readings=self.shares["readings"]).groupby(keys, sort=False).sum()
        return totals[["observed", "predicted"]].div(totals["readings"], axis=0).reset_index()

    def _content(self) -> dict[str, Any]:
        return {
            "name": self.study.name,
            "loglik": self.loglik,
            "aic": self.aic,
            "converged": self.converged,
            "set_aside": self.set_aside,
            "loglik_of_the_rest": self._loglik_of_the_rest,
            "assets": len(self._histories.assets),
            "records": len(self._histories.step),
            "free_parameters": self._solution.unknowns.count,
            "parameters": self._parameter_rows(),
            "laws_tried": self._laws_tried,
            "shares": self._overall_shares(),
        }

    def _headline(self) -> str:
        histories, count = self._histories, self._solution.unknowns.count
        penalty = (
            f" These count {self.set_aside} records that the study cannot explain at a probability of {FLOOR:g} each; "
            f"the log-likelihood of the rest is {self._loglik_of_the_rest:,.3f}."
        )
        return (
            f"Fitted {count} parameters to {len(histories.step):,} records of {len(histories.assets):,} assets: "
            f"log-likelihood {self.loglik:,.3f}, AIC {self.aic:,.1f}."
            + penalty * bool(self.set_aside)
            + " It did not converge." * (not self.converged)
        )

    def _tables(self) -> list[Table]:
        model, rows = self._solution.unknowns.model, []
        for slot, interval in self._intervals.items():
            numbers, unit = np.array([interval.value, interval.low, interval.high]), ""
            if model.numbers[slot].kind in DURATIONS:
                unit = model.clock.readable_unit(interval.value)
                numbers, unit = numbers / float(model.clock.steps_in(unit)), model.clock.text(0, unit)[2:]
            status = "" if interval.status == "ok" else interval.status
            rows.append([short_path(model.numbers[slot].place.path), *numbers, unit, status])
        tables = [Table("Estimates, with 95% intervals", ["parameter", "value", "low", "high", "unit", ""], rows)]
        if self._laws_tried:
            tried = [
                [short_path(path), *scores.values(), min(scores, key=scores.__getitem__)]
                for path, scores in self._laws_tried.items()
            ]
            tables.append(Table("AIC of each law", ["stay", *next(iter(self._laws_tried.values())), "chosen"], tried))
        return [*tables[not rows :], Table.of("Share of each reading", self._overall_shares().round(4))]

    def blocks(self) -> Sequence[str | Table]:
        return [f"{self.study.name}. {self._headline()}", *self._tables()]


def fit(
    study: StudySource,
    *,
    records: Records | None = None,
    parameters: Mapping[str, Any] | None = None,
    starts: int = 3,
    seed: int = 0,
) -> Fit:
    """Estimate each `fit` of a study from its records, by maximum likelihood.

    Args:
        study: A study, or the path of one.
        records: A file or a DataFrame to use in place of the study's `records.file`.
        parameters: Other values for the study's `parameters`.
        starts: How many starting points to climb from.
        seed: Fixes the starting points.
    """
    study = load_study(study, parameters)
    return fit_histories(Study(parsed(study).with_records(records)), read_histories(study, records), starts, seed)


@no_simulation()
def fit_histories(study: Study, histories: Histories, starts: int = 3, seed: int = 0) -> Fit:
    if not 1 <= starts <= MAX_STARTS:
        raise InputError(f"{starts} is not a number of starts", f"Give one from 1 to {MAX_STARTS}")
    if not any((codes >= 0).any() for codes in histories.readings.values()):
        raise InputError("The table holds no reading", "Check the columns under `readings`", histories.file)
    study = with_tables(study, histories)
    trial = unknowns_of(study, histories)
    screened = screen(parsed(study).model, histories, trial.values(trial.guess(10.0)))
    histories = screened.histories
    solution, laws_tried = solve(study, histories, starts, seed)
    unknowns, maximum, model = solution.unknowns, solution.maximum, solution.unknowns.model
    estimate = assess(solution.objective, maximum, central=solution.likelihood.work < 1e6)
    intervals, values = unknowns.intervals(estimate), unknowns.values(maximum.values, tidy=True)
    loglik = solution.likelihood(values)[0]
    if not loglik > maximum.loglik - 1e-3:  # a share that looked like nothing was needed after all
        values = unknowns.values(maximum.values)
        loglik = solution.likelihood(values)[0]
        intervals = {slot: replace(interval, value=values[slot]) for slot, interval in intervals.items()}
    named = {short_path(model.numbers[slot].place.path): interval for slot, interval in intervals.items()}
    notices = [
        *model.notices,
        *histories.notices,
        *diagnose(named, maximum.converged),
        *_cautions(solution, histories, values),
    ]
    fitted = load_study(Study(parsed(solution.study).with_fitted(values)))
    loglik = float(loglik) + screened.set_aside * math.log(FLOOR)
    scores = loglik, aic(loglik, unknowns.count), maximum.converged, screened.set_aside
    return Fit(fitted, *scores, tuple(notices), intervals, laws_tried, solution, estimate, histories)


def _cautions(solution: Solution, histories: Histories, values: np.ndarray) -> list[str]:
    """What the intervals do not show."""
    model: Model = solution.unknowns.model
    cautions, reached = [], [loglik for loglik in solution.maximum.reached if math.isfinite(loglik)]
    if len(reached) > 1 and reached[1] < reached[0] - 1:
        cause = f"Only one of {len(reached)} starts reached this maximum, by a lead of {show(reached[0] - reached[1])}"
        cautions.append(f"{cause}, so there may be a better one. Try more --starts.")
    unaligned = [name for name in model.calendar if histories.layout.began is None]
    if unaligned:
        cautions.append(f"Without `began`, the cycle of {', '.join(unaligned)} starts at each asset's first record.")
    longest = int(histories.lengths.max())
    for name, component in model.components.items():
        for state, wear in component.wear.items():
            for stay in (stay for way in wear.exits for stay in way.stay.results()):
                outlasting = float(stay.law(values).survival(longest - 1))
                limit = 0.01 if stay.family == "table" else 0.5
                if (
                    any(model.numbers[slot].fit for slot in stay.all_slots())
                    and outlasting > limit
                    and len(wear.exits) == 1
                ):
                    cautions.append(
                        f"Some {outlasting:.0%} of stays in {name}.{state} outlast the longest history "
                        f"({model.clock.readable(longest - 1)}): how they end rests on the law's form, not on records."
                    )
    return list(dict.fromkeys(cautions))
