"""Rank models by AIC and BIC, and test each against its special cases by likelihood ratio."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.options import names_in
from maintlab.core.results import Result, Table, details_of
from maintlab.core.wording import counted, option
from maintlab.estimation import likelihood_ratio_p
from maintlab.repairable.data.history import History
from maintlab.repairable.data.log import LogLike, log_of
from maintlab.repairable.data.ties import untied
from maintlab.repairable.fitting.fit import Fit, Preventive, fitted, form_for, history_to_fit, scores
from maintlab.repairable.fitting.maximum import LocalOptimum, Problem
from maintlab.repairable.model.effects import Effect
from maintlab.repairable.model.virtual_age import Form
from maintlab.search import parallel_map

REPAIRS = ("abao", "agan", "ara-1", "ara-2", "ara-inf", "ari-1", "ari-inf", "qr", "brown-proschan")
PREVENTIVES = ("agan", "ara-1", "ara-inf")
MODEL_LIMIT = 500
# Σ (actions of a unit)² beyond which Brown-Proschan is left out unless it is asked for.
_BRANCH_WORK = 200_000
# A model this far behind the best AIC is still about a seventh as likely.
_PLAUSIBLE = 4.0
_TITLES = {"model": "model", "parameters": "parameters", "loglik": "log-likelihood", "aic": "AIC", "delta_aic": "ΔAIC"}
_TITLES |= {"bic": "BIC", "weight": "weight"}
# Pairs of a baseline and its special case, and whether that lies on the edge of a parameter's range.
_SPECIAL_BASELINES = {
    ("weibull3", "weibull"): True,
    ("weibull", "exponential"): False,
    ("gamma", "exponential"): False,
    ("log-linear", "exponential"): False,
}


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """Models ranked on one log.

    Attributes
    ----------
    models : DataFrame
        A row for each model, the lowest AIC first, with its scores and estimates.
    tests : DataFrame
        The likelihood-ratio test of each model against each of its special cases.
    best : Fit
        The fit with the lowest AIC. That names no winner among the `plausible` repair effects.
    plausible : tuple of str
        The repair effects that the log cannot tell apart, the likeliest first.
    notices : tuple of str
        What to know before trusting the ranking.
    """

    models: pd.DataFrame
    tests: pd.DataFrame
    best: Fit
    notices: tuple[str, ...]
    plausible: tuple[str, ...] = ()

    @property
    def winner(self) -> str | None:
        """The repair effect that the log shows, or None if it cannot tell."""
        return self.plausible[0] if len(self.plausible) == 1 else None

    def _content(self) -> dict[str, Any]:
        verdict = {"winner": self.winner, "plausible": self.plausible}
        return {"models": self.models, "tests": self.tests, "best": self.best.to_dict(), **verdict}

    def _verdict(self) -> str:
        models = self.models
        if self.winner is None:
            return (
                f"No winner: the log cannot tell these repair effects apart: {', '.join(self.plausible)}. Choose by "
                "what a repair does in practice, or check that each leads to the same decision."
            )
        close = list(models.model[(models.delta_aic < 2 - 1e-3) & (models.index > 0)])
        verdict = f"The best model is {models.model.iloc[0]}: {self.best.model.form.in_words()}."
        if close:
            verdict += f" The log hardly tells it from: {'; '.join(close[:5])}."
        if (by_bic := models.model[models.bic.idxmin()]) != models.model.iloc[0]:
            verdict += f" BIC, which favours simpler models, prefers {by_bic}."
        return verdict

    def blocks(self) -> list[str | Table]:
        models = self.models
        scores = {name: models[name].map("{:.2f}".format) for name in ("loglik", "aic", "bic")}
        shown = models.assign(**scores).round({"delta_aic": 2, "weight": 3})[list(_TITLES)].rename(columns=_TITLES)
        tests = Table.of("Likelihood-ratio tests: a small p rejects the special case", self.tests, 15)
        tables = [Table.of("Models by AIC, where lower is better", shown, 30), *([tests] if len(self.tests) else [])]
        return [*self.best.warnings, self._verdict(), *tables, *details_of(self.best).problem.history.reading()]


def compare(
    log: LogLike,
    *,
    baselines: Sequence[str] = ("weibull",),
    repairs: Sequence[str] | None = None,
    preventives: Sequence[Preventive] | None = None,
    covariates: Sequence[str] = (),
    frailty: bool = False,
    harmful: bool = False,
    **reading: Any,
) -> Comparison:
    """Fit every combination of baselines and effects to one log, and rank them.

    Parameters
    ----------
    log : path, DataFrame or Log
        The failure log, with a row for each event: its unit, its time and what happened.
    baselines : list of str
        The baselines to try.
    repairs : list of str, optional
        The repair effects to try; by default abao, agan, ara-1, ara-2, ara-inf, ari-1, ari-inf, qr and brown-proschan.
    preventives : list, optional
        The preventive effects to try, each as in `fit`; by default agan, ara-1 and ara-inf.
    covariates : list of str
        Try each model with and without these.
    frailty : bool
        Try each model with and without a gamma frailty.
    harmful : bool
        Let ρ go below 0.
    **reading
        How to read the log: any field of `Log`, such as `unit="pump"`, `time="hours"` or `options=ReadOptions(...)`.

    Returns
    -------
    Comparison
        The ranking, the likelihood-ratio tests and the best fit.

    References
    ----------
    Self and Liang (1987), Journal of the American Statistical Association 82, for tests on the edge of a range.

    Examples
    --------
    >>> import maintlab
    >>> from maintlab import repairs
    >>> _ = maintlab.example("engines")
    >>> found = repairs.compare("engines/engines.csv", repairs=["abao", "ara-1"], preventives=["agan"])
    >>> found.best.model.repair
    'ara-1'
    """
    listed = [preventives] if isinstance(preventives, Mapping) else preventives
    chosen = list(names_in(listed) if isinstance(listed, str) else listed or ())
    history = untied(history_to_fit(log_of(log, **reading), chosen, covariates, insists=bool(repairs)))
    notices, effects = [], names_in(repairs) or REPAIRS
    if not repairs and np.square(np.bincount(history.unit)).sum() * (100 if frailty else 1) > _BRANCH_WORK:
        effects = REPAIRS[:-1]
        notices.append(f"brown-proschan is slow on so long a log. To try it, name it in {option('repairs')}.")
    histories = [history, history.without_covariates()] if history.covariates else [history]
    axes = (histories, names_in(baselines) or ("weibull",), effects, chosen or PREVENTIVES, {False, bool(frailty)})
    if math.prod(map(len, axes)) > MODEL_LIMIT:
        raise InputError(f"That makes more than {MODEL_LIMIT} models", "Try fewer baselines or effects at once")
    forms, clashes = [], []
    for its_history, baseline, repair, preventive, frail in itertools.product(*axes):
        form_for(its_history, baseline, repair, "agan", frail)
        form_for(its_history, baseline, "abao", preventive, frail)
        try:
            forms.append(form_for(its_history, baseline, repair, preventive, frail))
        except InputError as clash:
            clashes.append(clash)
    if not forms:
        raise clashes[0]
    if clashes and repairs and chosen:
        notices.append(
            f"{counted(len(clashes), 'combination', 'were')} left out: ARI with a reduction of age is no model."
        )
    return ranked(history, list(dict.fromkeys(forms)), harmful, notices)


def ranked(history: History, forms: list[Form], harmful: bool, notices: list[str]) -> Comparison:
    optima = parallel_map(partial(_solve, history, harmful), forms, label="Fitting")
    names = dict(zip(forms, _short_names(forms), strict=True))
    found = {form: optimum for form, optimum in zip(forms, optima, strict=True) if math.isfinite(optimum.loglik)}
    if not found:
        _problem(history, harmful, forms[0]).solved()
    if lost := [names[form] for form in forms if form not in found]:
        notices.append(f"The log is impossible under: {'; '.join(lost)}.")
    rows: dict[Form, dict[str, Any]] = {}
    tests = []
    for form, optimum in found.items():
        problem = _problem(history, harmful, form)
        rows[form] = {
            "model": names[form],
            "baseline": form.baseline.name,
            "repair": form.effects[0].name,
            "preventive": {label: effect.name for label, effect in form.actions[1:]},
            "covariates": list(form.covariates),
            "frailty": form.frailty,
            "parameters": len(problem.free),
            "loglik": optimum.loglik,
            **dict(zip(("aic", "bic"), scores(problem, optimum), strict=True)),
            "converged": optimum.converged,
            "estimates": dict(zip(form.names, problem.uncentred(optimum.values), strict=True)),
        }
    order = sorted(rows, key=lambda form: rows[form]["aic"])
    for general, special in itertools.permutations(order, 2):
        if (edge := nesting(general, special, harmful)) is not None:
            high, low, extra = found[general].loglik, found[special].loglik, len(general.names) - len(special.names)
            p = likelihood_ratio_p(high, low, extra, on_boundary=edge)
            tests.append((names[general], names[special], round(max(2 * (high - low), 0.0), 6), extra, p))
    models = pd.DataFrame([rows[form] for form in order])
    models["delta_aic"] = models.aic - models.aic.min()
    models["weight"] = np.exp(-models.delta_aic / 2) / np.exp(-models.delta_aic / 2).sum()
    if stuck := list(models.model[~models.converged]):
        notices.append(f"These fits did not converge, so their scores may be too poor: {'; '.join(stuck)}.")
    best = fitted(_problem(history, harmful, order[0]), found[order[0]], None, 0.95)
    table = pd.DataFrame(tests, columns=["model", "special_case", "statistic", "df", "p"])
    return Comparison(models, table, best, (*best.notices, *notices), tuple(rivals(models).repair))


def rivals(models: pd.DataFrame) -> pd.DataFrame:
    """The best model of each repair effect that is still plausible, from a table in order of AIC.

    A wider model that has only found the best one again, as ara-inf finds agan at a ρ near 1, is no rival.
    """
    best = models.iloc[0]
    rho = np.array([found.get("rho.repair", found.get("p.repair", np.nan)) for found in models.estimates])
    near = np.abs(rho - {"abao": 0, "agan": 1}.get(best.repair, np.nan)) < 0.1
    gain = models.loglik - best.loglik
    same = (models.parameters > best.parameters) & (gain > -1e-3) & (near | (gain < 1e-3))
    return models[(models.delta_aic < _PLAUSIBLE) & ~same].drop_duplicates("repair")


def _problem(history: History, harmful: bool, form: Form) -> Problem:
    return Problem(form, history if form.covariates else history.without_covariates(), harmful=harmful)


def _solve(history: History, harmful: bool, form: Form) -> LocalOptimum:
    return _problem(history, harmful, form).solve()


def _short_names(forms: list[Form]) -> list[str]:
    """Each form by its effects, and by whatever else differs among them."""
    several = len({form.baseline for form in forms}) > 1
    return [", ".join([form.baseline.name, *form.labels()] if several else form.labels()) for form in forms]


def nesting(general: Form, special: Form, harmful: bool) -> bool | None:
    """None unless `special` is `general` with one part simplified; else whether that lies on the edge of its range."""
    changes: list[bool | None] = []
    if general.baseline != special.baseline:
        # With a constant hazard, the effects on age cannot be told at all, and the test has no χ² law.
        testable = special.baseline.name != "exponential" or not general.roles
        changes.append(_SPECIAL_BASELINES.get((general.baseline.name, special.baseline.name)) if testable else None)
    if general.covariates != special.covariates:
        changes.append(None if special.covariates else False)
    if general.frailty != special.frailty:
        changes.append(True if general.frailty else None)
    for action, (wide, narrow) in enumerate(zip(general.effects, special.effects, strict=True)):
        if wide != narrow:
            others = [effect for index, effect in enumerate(general.effects) if index != action]
            changes.append(_effect_nesting(wide, narrow, others, harmful))
    return changes[0] if len(changes) == 1 else None


def _effect_nesting(wide: Effect, narrow: Effect, others: list[Effect], harmful: bool) -> bool | None:
    if wide.by_chance:
        return True if narrow.name in ("abao", "agan") else None
    # Setting the age to 0 is a renewal only if no other action has changed the pace.
    renewal = narrow.name == "qagan" or (narrow.renews and not any(other.pace for other in others))
    if wide.rho is not None:
        return False if wide.pace and renewal else None
    if wide.pace:
        same_reduction = (narrow.rho, narrow.memory, narrow.pace, narrow.on_intensity) == (
            None,
            wide.memory,
            None,
            False,
        )
        return False if same_reduction else True if narrow.name == wide.pace and wide.memory < 0 else None
    if narrow.name == "abao":
        return not harmful
    if wide.on_intensity:
        return None
    # A short memory reaches the whole age only if every action sets it to 0.
    whole = wide.memory < 0 or all(other.rho == 1 and other.memory < 0 for other in others)
    return True if (renewal and whole) or (narrow.name == "agap" and wide.memory == 1) else None
