"""Fits the unknown values of a study to its records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core import options
from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, refuse_overwrite
from maintlab.core.results import Result, Table, details_of
from maintlab.estimation import Interval, aic, diagnose
from maintlab.multistate.inference.agreement import agreement
from maintlab.multistate.inference.contradictions import Screened, screen
from maintlab.multistate.inference.estimates.blanks import spelt_out, start_in_words
from maintlab.multistate.inference.estimates.cautions import advising_a_step, cautions_of
from maintlab.multistate.inference.estimates.hazard_ratios import KINDS, hazard_ratios
from maintlab.multistate.inference.estimates.profiles import Uncertainty, with_profiles
from maintlab.multistate.inference.solving import OPEN_FAMILIES, Effort, Solution, solve, trial_values
from maintlab.multistate.model.asset import Model, Slot
from maintlab.multistate.model.wording import number_in_words, short_path
from maintlab.multistate.records.histories import Histories, Records, read_histories
from maintlab.multistate.study import Study, StudySource, load_study, parsed
from maintlab.multistate.study.values import DURATIONS

MAX_STARTS = 200
# The tolerance of a quick fit, and the multiplications that each point of a profile may take.
_ROUGH, _WORK_A_PROFILE_POINT = 0.02, 1e8


@dataclass(frozen=True, eq=False)
class FitDetails:
    """`histories` are without the readings set aside, which are on `rows_set_aside`."""

    histories: Histories
    rows_set_aside: np.ndarray
    solution: Solution
    uncertainty: Uncertainty
    intervals: Mapping[Slot, Interval]
    laws_tried: Mapping[str, Mapping[str, float]]

    def draw(self, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Values of every slot of `solution.study`, drawn as their uncertainty allows."""
        return [self.solution.unknowns.values(point) for point in self.uncertainty.draw(count, rng)]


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
    def hazard_ratios(self) -> pd.DataFrame:
        """By its path in the study, how many times as fast wear is, with a 95% interval: for one more unit of a
        covariate or twice one that is a logarithm, at an age against the one whose effect is 0, or in a hidden
        class. `of` says which."""
        rows = _ratio_rows(self._details)
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="path"), ["of", "value", "low", "high"])

    @cached_property
    def periods(self) -> pd.DataFrame:
        """How many times as fast as today all assets wore in each period, with a 95% interval."""
        periods, intervals = self._details.solution.unknowns.model.periods, self._details.intervals
        rows = [
            (start_in_words(start, periods.dates), *np.exp([each.value, each.low, each.high]))
            for start, slot in (zip(periods.starts, periods.effects, strict=True) if periods else ())
            if periods and (each := intervals.get(slot))
        ]
        return pd.DataFrame(rows, columns=["from", "value", "low", "high"])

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
            "hazard_ratios": _ratio_rows(details),
            "periods": self.periods,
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


def _ratio_rows(details: FitDetails) -> dict[str, dict[str, Any]]:
    return {each.path: each.to_dict() for each in hazard_ratios(details.solution.unknowns.model, details.intervals)}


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
        if model.numbers[slot].kind in (*KINDS, "period"):
            continue
        numbers, unit = np.array([interval.value, interval.low, interval.high]), ""
        if model.numbers[slot].kind in DURATIONS:
            unit = model.clock.readable_unit(interval.value)
            numbers, unit = numbers / float(model.clock.steps_in(unit)), model.clock.text(0, unit)[2:]
        status = "" if interval.status == "ok" else interval.status
        rows.append([number_in_words(model.numbers[slot].place.path, model), *numbers, unit, status])
    tried = [[short_path(path), *scores.values(), min(scores, key=scores.__getitem__)] for path, scores in laws.items()]
    ratios = [list(each.readable().to_dict().values()) for each in hazard_ratios(model, details.intervals)]
    tables = [
        Table("Estimates, with 95% intervals", ["parameter", "value", "low", "high", "unit", ""], rows),
        Table("How many times as fast wear is, with 95% intervals", ["for", "hazard ratio", "low", "high"], ratios),
        Table.of("How many times as fast as today all assets wore in each period", fit.periods),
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


def fit_histories(study: Study, histories: Histories, starts: int = 3, seed: int = 0) -> Fit:
    with advising_a_step(parsed(study).model, histories):
        return _fit(study, histories, starts, seed)


def _fit(study: Study, histories: Histories, starts: int, seed: int) -> Fit:
    starts, seed = options.count(starts, "starts", 1, MAX_STARTS), options.seed_of(seed)
    study, screened = _ready(study, histories)
    histories = screened.histories
    solution, laws_tried = solve(study, histories, Effort(starts, seed))
    unknowns, maximum, model, work = (
        solution.unknowns,
        solution.maximum,
        solution.unknowns.model,
        solution.likelihood.work,
    )
    steps = int(min(_WORK_A_PROFILE_POINT / work, 25))
    uncertainty = with_profiles(solution.objective, solution.assessed(), range(len(unknowns.singles)), steps)
    estimate, (values, loglik) = uncertainty.estimate, solution.best_values()
    intervals = {slot: replace(each, value=float(values[slot])) for slot, each in unknowns.intervals(estimate).items()}
    named = {short_path(model.numbers[slot].place.path): interval for slot, interval in intervals.items()}
    cautions = cautions_of(replace(model, values=tuple(values.tolist())), histories, maximum)
    details = FitDetails(histories, histories.row[screened.lost > 0], solution, uncertainty, intervals, laws_tried)
    fitted = load_study(Study(parsed(solution.study).with_fitted(values)))
    scores = loglik, aic(loglik, unknowns.freedom(estimate.covariance)), maximum.converged, screened.set_aside
    notices = *model.notices, *histories.notices, *diagnose(named, maximum.converged), *cautions
    return Fit(fitted, *scores, notices, details)


def _ready(study: Study, histories: Histories) -> tuple[Study, Screened]:
    if not histories.is_read.any():
        raise InputError("The table holds no reading", "Check the columns under `readings`", histories.file)
    study = spelt_out(study, histories)
    return study, screen(parsed(study).model, histories, trial_values(study, histories))


@dataclass(frozen=True, eq=False)
class QuickFit:
    """Estimates alone. `study` has them in place of `fit`, and `histories` are without the readings set aside."""

    study: Study
    histories: Histories
    loglik: float
    aic: float
    solution: Solution

    @property
    def model(self) -> Model:
        return parsed(self.study).model


def quick_fit(study: Study, histories: Histories, like: QuickFit | Fit | None = None) -> QuickFit:
    """A fit from one start, which is `like` where the studies share paths, to within about 0.01 of the maximum."""
    start = details_of(like).solution if isinstance(like, Fit) else like.solution if like else None
    with advising_a_step(parsed(study).model, histories):
        study, screened = _ready(study, histories)
        solution = solve(study, screened.histories, Effort(1, 0, _ROUGH), start)[0]
    (values, loglik), unknowns = solution.best_values(), solution.unknowns
    freedom = unknowns.freedom(solution.covariance) if unknowns.periods else unknowns.count
    fitted = Study(parsed(solution.study).with_fitted(values))
    return QuickFit(fitted, screened.histories, loglik, aic(loglik, freedom), solution)
