"""Fit a virtual age model to a failure log, with intervals and diagnostics."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from maintlab.core.errors import InputError
from maintlab.core.options import names_in, number, one_of
from maintlab.core.results import Result, Table, details_of
from maintlab.core.wording import command, counted, option
from maintlab.estimation import Estimate, Interval, Maximum, aic, assess, bic, profile_interval
from maintlab.estimation.maximize import WorkingScale
from maintlab.repairable.data.history import History
from maintlab.repairable.data.levels import pooled, redundant, without_redundant
from maintlab.repairable.data.log import LogLike, log_of
from maintlab.repairable.data.reading import read_history
from maintlab.repairable.data.ties import untied
from maintlab.repairable.fitting.doubts import doubt_of_likeness, doubt_of_wear, stops_at_failures
from maintlab.repairable.fitting.findings import estimates_table, findings
from maintlab.repairable.fitting.maximum import LocalOptimum, Problem
from maintlab.repairable.model.effects import effect_named
from maintlab.repairable.model.virtual_age import Form, Model
from maintlab.search.parallel import progress_bar

Preventive = str | Mapping[str, str] | None
# The key of a `preventive` mapping that stands for every type not named.
OTHERS = "*"
# Spells × parameters up to which profile intervals take about a second.
_PROFILE_WORK = 40_000
_LEAST_FAILURES_EACH = 5


class _Default(str):
    """A default that can be told from the same word given by the user."""


USUAL_REPAIR = _Default("ara-inf")


@dataclass(frozen=True, eq=False)
class FitDetails:
    problem: Problem
    optimum: LocalOptimum


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """A virtual age model fitted to a log.

    Attributes
    ----------
    model : Model
        The model with its estimates, to save, simulate or plan with.
    parameters : DataFrame
        A row for each parameter: its `value`, its interval `low` to `high`, `wald_low`, `wald_high` and `status`.
    loglik, aic, bic : float
        The log-likelihood, and the two criteria for comparing models: lower is better.
    converged : bool
        Whether the search ended at a maximum.
    level : float
        The intervals' confidence level.
    intervals : {"profile", "wald"}
        How `low` and `high` were found.
    notices : tuple of str
        What to know before trusting the fit.
    warnings : tuple of str
        Those of the notices that could change a decision.
    """

    model: Model
    parameters: pd.DataFrame
    loglik: float
    aic: float
    bic: float
    converged: bool
    level: float
    intervals: str
    notices: tuple[str, ...]
    _details: FitDetails
    warnings: tuple[str, ...] = ()

    def _content(self) -> dict[str, Any]:
        history = self._details.problem.history
        scalars = {name: getattr(self, name) for name in ("loglik", "aic", "bic", "converged", "level", "intervals")}
        return scalars | {
            "units": len(history.units),
            "failures": history.failures,
            "parameters": self.parameters.to_dict("index"),
            "model": self.model.to_dict(),
            "warnings": self.warnings,
            "reading": history.account,
        }

    def blocks(self) -> list[str | Table]:
        history = self._details.problem.history
        return [
            *self.warnings,
            *findings(self.model, self.parameters, history),
            estimates_of(self),
            f"{model_sentence(self)}\nLog-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}.",
            *history.reading(),
        ]


def estimates_of(fit: Fit) -> Table:
    method = "profile-likelihood" if fit.intervals == "profile" else "Wald"
    title = f"Estimates, with {fit.level * 100:g}% {method} intervals"
    return estimates_table(fit.model, fit.parameters, details_of(fit).problem.history, title)


def model_sentence(fit: Fit) -> str:
    history = details_of(fit).problem.history
    failures, units = counted(history.failures, "failure"), counted(len(history.units), "unit")
    return f"Fitted to {failures} of {units}: {fit.model.form.in_words()}."


def fit(
    log: LogLike,
    *,
    baseline: str = "weibull",
    repair: str = USUAL_REPAIR,
    preventive: Preventive = None,
    covariates: Sequence[str] = (),
    frailty: bool = False,
    fixed: Mapping[str, float] | None = None,
    harmful: bool = False,
    intervals: str | None = None,
    level: float = 0.95,
    **reading: Any,
) -> Fit:
    """Fit a virtual age model by maximum likelihood.

    Parameters
    ----------
    log : path, DataFrame or Log
        The failure log, with a row for each event: its unit, its time and what happened.
    baseline : str
        The hazard of a new unit: weibull, weibull3, log-linear, exponential, lognormal, gamma, normal, bertholon or
        gamma_process.
    repair : str
        The effect of a repair: abao, agan, ara-M, ari-M (M a number or inf), qr, qr-log, qr-sqrt, one of these three
        with ARA (qr+ara-1), brown-proschan, agap or qagan.
    preventive : str or dict, optional
        The effect of every preventive type, or a mapping from type to effect, in which "*" stands for the types not
        named. By default, agan.
    covariates : list of str
        Columns that multiply the intensity by exp(coefficient × value).
    frailty : bool
        Give each unit its own gamma-distributed factor on the intensity.
    fixed : dict, optional
        Parameters to hold at these values.
    harmful : bool
        Let ρ go below 0, for actions that age the unit.
    intervals : {"wald", "profile"}, optional
        By default, profile likelihood unless the log is long.
    level : float
        The intervals' confidence level.
    **reading
        How to read the log: any field of `Log`, such as `unit="pump"`, `time="hours"` or `options=ReadOptions(...)`.

    Returns
    -------
    Fit
        The model, its estimates with intervals, and its scores.

    References
    ----------
    Doyen and Gaudoin (2004), "Classes of imperfect repair models based on reduction of failure intensity or virtual
    age", Reliability Engineering and System Safety 84.

    Examples
    --------
    >>> import maintlab
    >>> from maintlab import repairs
    >>> _ = maintlab.example("engines")
    >>> fit = repairs.fit("engines/engines.csv", repair="ara-1", preventive="agan", intervals="wald")
    >>> list(fit.parameters.index)
    ['scale', 'shape', 'rho.repair']
    """
    history = history_to_fit(log_of(log, **reading), [preventive], covariates, insists=repair is not USUAL_REPAIR)
    form = form_for(history, baseline, repair, preventive, frailty)
    history = untied(history, at_zero_only=form.effects[0].name == "abao")
    return fitted(Problem(form, history, fixed, harmful), None, intervals, level, assumed(history, preventive))


def history_to_fit(
    log: LogLike,
    preventives: Sequence[Preventive],
    covariates: Sequence[str],
    *,
    insists: bool = True,
    guessed: bool = False,
) -> History:
    """Read a log, and refuse one that no model could be fitted to. Covariates that were `guessed` may be dropped."""
    effects = [effects_by_type(preventive) for preventive in preventives]
    declared = list(dict.fromkeys(label for mapping in effects for label in mapping if label != OTHERS))
    accept_any = any(OTHERS in mapping for mapping in effects)
    names = list(dict.fromkeys(names_in(covariates)))
    history = read_history(log, names, declared=declared, accept_any=accept_any, insists=insists)
    history = pooled(history) if history.whole_fleet else history
    if absent := [label for index, label in enumerate(declared) if not (history.action == 1 + index).any()]:
        others = ", ".join(history.types[len(declared) :]) or "none"
        remedy = f"Check {option('preventive')}; the log's other types are: {others}"
        raise InputError(f"The log has no event '{absent[0]}'", remedy, history.name)
    if not history.failures:
        remedy = f"A fit needs at least one. Mark failures CM, or name their label with {option('failure')}"
        raise InputError("The log has no failures", remedy, history.name)
    if not history.gap[history.watched].sum() > 1e-30:
        raise InputError("No unit was watched for any time", "Give each event's cumulative time", history.name)
    if (np.abs(history.x) > 1e30).any():
        raise InputError("A covariate is larger than 1e30", "Correct it, or change its unit", history.name)
    history = without_redundant(history) if guessed else history
    if (found := redundant(history)) is not None:
        raise InputError(
            f"The covariate '{found[0]}' {found[1]}, so its effect is unknown", "Leave it out", history.name
        )
    return history


def effects_by_type(preventive: Preventive) -> Mapping[str, str]:
    return preventive if isinstance(preventive, Mapping) else {} if preventive is None else {OTHERS: preventive}


def form_for(history: History, baseline: str, repair: str, preventive: Preventive, frailty: bool) -> Form:
    effects = effects_by_type(preventive)
    # A misspelt effect is an error even if the log has no use for it.
    effect_named(effects.get(OTHERS, "agan"))
    chosen = {label: effects.get(label, effects.get(OTHERS, "agan")) for label in history.types}
    return Form.of(baseline, repair, chosen, history.covariates, bool(frailty))


def assumed(history: History, preventive: Preventive) -> list[str]:
    """Notices on the preventive types whose effect the user did not give."""
    effects = effects_by_type(preventive)
    if effects and not history.types:
        return [f"The log has no preventive actions, so {option('preventive')} has no effect."]
    left = ", ".join(label for label in history.types if label not in effects and OTHERS not in effects)
    remedy = f"{option('preventive', 'ara-inf')} estimates it."
    return [f"Taken to make a unit as good as new: {left}. {remedy}"] if left else []


def scores(problem: Problem, optimum: LocalOptimum) -> tuple[float, float]:
    """AIC, and BIC with the number of failures as the sample size."""
    return aic(optimum.loglik, len(problem.free)), bic(optimum.loglik, len(problem.free), problem.history.failures)


def fitted(
    problem: Problem, optimum: LocalOptimum | None, intervals: str | None, level: float, notices: Sequence[str] = ()
) -> Fit:
    """The full result of a problem, which is solved here unless its `optimum` is given."""
    if intervals is not None:
        one_of(intervals, "intervals", ("wald", "profile"))
    level = number(level, "level", 0.5, 0.9999)
    optimum = optimum or problem.solved()
    work = len(problem.likelihood.gap) * len(problem.free) * (50 if problem.form.hidden and problem.form.frailty else 1)
    intervals = intervals or ("profile" if optimum.converged and work <= _PROFILE_WORK else "wald")
    form, free, values = problem.form, problem.free, problem.uncentred(optimum.values)
    ranges = tuple(problem.parameters[index] for index in free)
    objective = problem.objective(optimum.values, free)
    estimate = assess(objective, Maximum(ranges, optimum.values[free], optimum.loglik, optimum.converged, ()), level)
    wald = dict(estimate.intervals)
    profiles = [(objective, estimate)] * len(free)
    if problem.level_is_free and form.covariates:
        wald[form.names[0]], natural = _uncentred_level(problem, optimum, estimate, level)
        profiles[0] = (problem.objective(values, free, centred=False), natural)
    rows: dict[str, tuple] = {name: (*[value] * 5, "fixed") for name, value in problem.fixed.items()}
    with progress_bar("Intervals" if intervals == "profile" else None, 0, len(wald)) as advance:
        for position, (name, interval) in enumerate(wald.items()):
            ends = (interval.low, interval.high)
            if intervals == "profile":
                ends = profile_interval(*profiles[position], position, level)
            rows[name] = (interval.value, *map(_open, (*ends, interval.low, interval.high)), interval.status)
            advance()
    columns = ["value", "low", "high", "wald_low", "wald_high", "status"]
    table = pd.DataFrame([rows[name] for name in form.names], index=list(form.names), columns=columns)
    model = Model.of(form, values, problem.history.levels)
    warnings = (*doubt_of_wear(model, problem.history), *doubt_of_likeness(problem, model, optimum.loglik))
    notices = (*warnings, *problem.history.notices, *notices, *estimate.notices, *_cautions(problem, model))
    scored, details = (optimum.loglik, *scores(problem, optimum)), FitDetails(problem, optimum)
    return Fit(model, table, *scored, optimum.converged, level, intervals, notices, details, warnings)


def _open(end: float) -> float:
    """An end of an interval that is only the edge of floating point, as 0 or infinity."""
    return math.copysign(math.inf, end) if abs(end) > 1e150 else 0.0 if abs(end) < 1e-150 else end


@np.errstate(all="ignore")
def _uncentred_level(
    problem: Problem, optimum: LocalOptimum, estimate: Estimate, level: float
) -> tuple[Interval, Estimate]:
    """Wald's interval for the scale with covariates at 0, by the delta method, and the estimate in those terms."""
    scale, free = WorkingScale(estimate.maximum.parameters), problem.free

    def log_level(point: np.ndarray) -> float:
        values = optimum.values.copy()
        values[free] = scale.values(point)
        return float(np.log(problem.uncentred(values)[0]))

    point, change = scale.point(optimum.values[free]), np.eye(len(free))
    change[0] = [(log_level(point + step) - log_level(point - step)) / 2e-6 for step in 1e-6 * np.eye(len(free))]
    covariance, values = change @ estimate.covariance @ change.T, problem.uncentred(optimum.values)[free]
    factor = float(np.exp(ndtri(0.5 + level / 2) * np.sqrt(covariance[0, 0])))
    centred = next(iter(estimate.intervals.values()))
    interval = replace(centred, value=values[0], low=values[0] / factor, high=values[0] * factor)
    if centred.status == "undetermined":
        interval = replace(centred, value=values[0])
    return interval, Estimate(replace(estimate.maximum, values=values), covariance, estimate.intervals)


def _cautions(problem: Problem, model: Model) -> list[str]:
    history, notices = problem.history, []
    if history.failures < _LEAST_FAILURES_EACH * len(problem.free):
        notices.append(
            f"{counted(history.failures, 'failure', 'are')} few for {counted(len(problem.free), 'parameter')}: "
            f"the estimates may be far off and the intervals too narrow. "
            f"{command('repairs study')} measures by how much."
        )
    late = np.unique(history.unit[~history.watched & (history.gap > 0)])
    if len(late) and any(effect.name != "abao" for effect in model.form.effects):
        notices.append(
            f"{counted(len(late), 'unit', 'were')} first watched when already in service. "
            f"The age then comes from the events listed before that; any that are not listed make it too high."
        )
    if "shift" in model.parameters and model.parameters["shift"] > 0.999 * problem.parameters[2].high:
        notices.append(f"The shift grows without limit, so use the limit: {option('baseline', 'log-linear')}.")
    if model.form.on_intensity and model.law.falls:
        notices.append("The hazard falls with age, so under ARI the intensity would in time turn negative.")
    if stops_at_failures(history) and len(history.units) > 1:
        notices.append(
            f"No record goes on after its last event. If units ran on, give {option('until')} or add END rows."
        )
    return notices
