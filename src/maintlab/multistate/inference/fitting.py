"""Fits the unknown values of a study to its records."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core import options
from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, refuse_overwrite
from maintlab.core.results import Result, Table, details_of, show
from maintlab.core.wording import option
from maintlab.estimation import Estimate, Interval, aic, assess, diagnose
from maintlab.multistate.exact.limits import no_simulation
from maintlab.multistate.inference.agreement import agreement
from maintlab.multistate.inference.contradictions import screen
from maintlab.multistate.inference.solving import OPEN_FAMILIES, Solution, solve, trial_values, with_tables
from maintlab.multistate.model.asset import Slot
from maintlab.multistate.model.wording import short_path
from maintlab.multistate.records.histories import Histories, Records, read_histories
from maintlab.multistate.study import Study, StudySource, load_study, parsed
from maintlab.multistate.study.values import DURATIONS

MAX_STARTS = 200


@dataclass(frozen=True, eq=False)
class FitDetails:
    """`histories` are without the readings set aside, which are on `rows_set_aside`."""

    histories: Histories
    rows_set_aside: np.ndarray
    solution: Solution
    estimate: Estimate
    intervals: Mapping[Slot, Interval]
    laws_tried: Mapping[str, Mapping[str, float]]

    def draw(self, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Values of every slot of `solution.study`, drawn as their uncertainty allows."""
        return [self.solution.unknowns.values(point) for point in self.estimate.draw(count, rng)]


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """A study fitted by maximum likelihood.

    Attributes
    ----------
    study : Study
        The study with the estimates in place of `fit`.
    loglik, aic : float
        The log-likelihood of the readings given the recorded work, and Akaike's criterion. Compare them between fits
        only if both set aside the same readings.
    converged : bool
        Whether the search ended at a maximum.
    set_aside : int
        How many readings the study cannot explain. They add nothing to `loglik` or `aic`; a notice names their rows.
    notices : tuple of str
        What to know before trusting the fit.
    """

    study: Study
    loglik: float
    aic: float
    converged: bool
    set_aside: int
    notices: tuple[str, ...]
    _details: FitDetails

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """Each estimate by its path in the study, with its 95% interval and status. Durations are in steps."""
        rows = _parameter_rows(self._details)
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="path"), ["value", "low", "high", "status"])

    @cached_property
    def shares(self) -> pd.DataFrame:
        """Observed against predicted shares of each reading, in bands of steps since each asset's step 1."""
        return agreement(parsed(self.study).model, self._details.histories)

    def save(self, path: FilePath) -> None:
        """Write the study with numbers in place of `fit`."""
        refuse_overwrite(path, [self._details.histories.file])
        self.study.save(path)

    def _content(self) -> dict[str, Any]:
        details = self._details
        return {
            "name": self.study.name,
            "loglik": self.loglik,
            "aic": self.aic,
            "converged": self.converged,
            "set_aside": self.set_aside,
            "rows_set_aside": details.rows_set_aside,
            "loglik_of_the_rest": self.loglik,
            "assets": len(details.histories.assets),
            "records": len(details.histories.step),
            "free_parameters": details.solution.unknowns.count,
            "parameters": _parameter_rows(details),
            "laws_tried": details.laws_tried,
            "shares": _overall_shares(self.shares),
        }

    def blocks(self) -> Sequence[str | Table]:
        return [f"{self.study.name}. {fit_headline(self)}", *fit_tables(self)]


def _parameter_rows(details: FitDetails) -> dict[str, dict[str, Any]]:
    model, rows = details.solution.unknowns.model, {}
    for slot, interval in details.intervals.items():
        row = rows[model.numbers[slot].place.path] = dict[str, Any](interval.to_dict())
        if model.numbers[slot].kind in DURATIONS:
            row |= {"unit": "step", "text": model.clock.readable(interval.value)}
    return rows


def _overall_shares(shares: pd.DataFrame) -> pd.DataFrame:
    counts = shares[["observed", "predicted"]].mul(shares["readings"], axis=0).assign(readings=shares["readings"])
    totals = counts.groupby([shares["inspection"], shares["label"]], sort=False).sum()
    return totals[["observed", "predicted"]].div(totals["readings"], axis=0).reset_index()


def fit_headline(fit: Fit) -> str:
    histories, count = details_of(fit).histories, details_of(fit).solution.unknowns.count
    text = f"Fitted {count} parameters to {len(histories.step):,} records of {len(histories.assets):,} assets: "
    text += f"log-likelihood {fit.loglik:,.3f}, AIC {fit.aic:,.1f}."
    if fit.set_aside:
        text += f" These leave out {fit.set_aside:,} of the readings, so compare them only with fits that do the same."
    return text if fit.converged else f"{text} It did not converge."


def fit_tables(fit: Fit) -> list[Table]:
    details, rows = details_of(fit), []
    model, laws = details.solution.unknowns.model, details.laws_tried
    for slot, interval in details.intervals.items():
        numbers, unit = np.array([interval.value, interval.low, interval.high]), ""
        if model.numbers[slot].kind in DURATIONS:
            unit = model.clock.readable_unit(interval.value)
            numbers, unit = numbers / float(model.clock.steps_in(unit)), model.clock.text(0, unit)[2:]
        status = "" if interval.status == "ok" else interval.status
        rows.append([short_path(model.numbers[slot].place.path), *numbers, unit, status])
    tried = [[short_path(path), *scores.values(), min(scores, key=scores.__getitem__)] for path, scores in laws.items()]
    tables = [
        Table("Estimates, with 95% intervals", ["parameter", "value", "low", "high", "unit", ""], rows),
        Table("AIC of each law", ["stay", *OPEN_FAMILIES, "chosen"], tried),
        Table.of("Share of each reading", _overall_shares(fit.shares).round(4)),
    ]
    return [table for table in tables if table.rows]


def fit(
    study: StudySource,
    *,
    records: Records | None = None,
    parameters: Mapping[str, Any] | None = None,
    starts: int = 3,
    seed: int = 0,
) -> Fit:
    """Estimate each `fit` of a study from its records, by maximum likelihood.

    Parameters
    ----------
    study : Study, path, dict or stream
        The study, with `fit` wherever the records are to decide.
    records : path or DataFrame, optional
        A table to use in place of the study's `records.file`.
    parameters : dict, optional
        Other values for the study's `parameters`.
    starts : int
        How many starting points to search from.
    seed : int
        Fixes the starting points.

    Returns
    -------
    Fit
        The fitted study, and each estimate with its 95% interval.

    References
    ----------
    Donat, Bouillaut, Aknin and Leray (2008), on graphical duration models. Jackson (2011), on multi-state models for
    panel data.

    Examples
    --------
    >>> import maintlab
    >>> _ = maintlab.example("culverts")
    >>> fitted = maintlab.fit("culverts/culverts.yaml", starts=1)
    >>> fitted.converged, fitted.set_aside
    (True, 0)
    """
    study = load_study(study, parameters)
    return fit_histories(Study(parsed(study).with_records(records)), read_histories(study, records), starts, seed)


@no_simulation()
def fit_histories(study: Study, histories: Histories, starts: int = 3, seed: int = 0) -> Fit:
    starts, seed = options.count(starts, "starts", 1, MAX_STARTS), options.seed_of(seed)
    if not any((codes >= 0).any() for codes in histories.readings.values()):
        raise InputError("The table holds no reading", "Check the columns under `readings`", histories.file)
    study = with_tables(study, histories)
    screened = screen(parsed(study).model, histories, trial_values(study, histories))
    histories = screened.histories
    solution, laws_tried = solve(study, histories, starts, seed)
    unknowns, maximum, model = solution.unknowns, solution.maximum, solution.unknowns.model
    estimate = assess(solution.objective, maximum, central=solution.likelihood.work < 1e6)
    intervals, values = unknowns.intervals(estimate), unknowns.values(maximum.values, tidy=True)
    loglik = float(solution.likelihood(values)[0])
    if not loglik > maximum.loglik - 1e-3:  # a share that looked like nothing was needed after all
        values = unknowns.values(maximum.values)
        loglik = float(solution.likelihood(values)[0])
        intervals = {slot: replace(interval, value=values[slot]) for slot, interval in intervals.items()}
    named = {short_path(model.numbers[slot].place.path): interval for slot, interval in intervals.items()}
    doubts = *diagnose(named, maximum.converged), *_cautions(solution, histories, values)
    details = FitDetails(histories, histories.row[screened.lost > 0], solution, estimate, intervals, laws_tried)
    fitted = load_study(Study(parsed(solution.study).with_fitted(values)))
    scores = loglik, aic(loglik, unknowns.count), maximum.converged, screened.set_aside
    return Fit(fitted, *scores, (*model.notices, *histories.notices, *doubts), details)


def _cautions(solution: Solution, histories: Histories, values: np.ndarray) -> list[str]:
    """What the intervals do not show."""
    model = solution.unknowns.model
    cautions, reached = [], [loglik for loglik in solution.maximum.reached if math.isfinite(loglik)]
    if len(reached) > 1 and reached[1] < reached[0] - 1:
        cause = f"Only one of {len(reached)} starts reached this maximum, by a lead of {show(reached[0] - reached[1])}"
        cautions.append(f"{cause}, so there may be a better one. Try more {option('starts')}.")
    unaligned = [name for name in model.calendar if histories.layout.began is None]
    if unaligned:
        cautions.append(f"Without `began`, the cycle of {', '.join(unaligned)} starts at each asset's first record.")
    longest = int(histories.lengths.max())
    for name, state, wear in ((name, *item) for name, part in model.components.items() for item in part.wear.items()):
        for stay in wear.exits[0].stay.results() if len(wear.exits) == 1 else ():
            outlasting, limit = float(stay.law(values).survival(longest - 1)), 0.01 if stay.family == "table" else 0.5
            if outlasting > limit and any(model.numbers[slot].fit for slot in stay.all_slots()):
                cautions.append(
                    f"Some {outlasting:.0%} of stays in {name}.{state} outlast the longest history "
                    f"({model.clock.readable(longest - 1)}): how they end rests on the law's form, not on records."
                )
    return list(dict.fromkeys(cautions))
