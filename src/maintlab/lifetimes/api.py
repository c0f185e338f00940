"""The two public functions. They check what the user gave, and leave the work to the layers below."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from maintlab.core.errors import InputError
from maintlab.core.options import count, names_in, number, one_of, positive, seed_of
from maintlab.core.wording import option
from maintlab.lifetimes.data.clock import When
from maintlab.lifetimes.data.reading import Request, read_lives
from maintlab.lifetimes.data.source import Data
from maintlab.lifetimes.fitting.choice import doubts, fit_laws
from maintlab.lifetimes.fitting.fit import Details, Fit
from maintlab.lifetimes.fitting.forms import SHAPES
from maintlab.lifetimes.policy.plan import Plan
from maintlab.lifetimes.policy.planning import Terms, plan_for, yearly_rate
from maintlab.tables import ReadOptions

Names = str | Sequence[str] | None


def fit(
    data: Data,
    law: Names = None,
    covariates: Names = None,
    *,
    effect: str = "hazard",
    categorical: Names = None,
    at: Mapping[str, object] | None = None,
    shape: float | None = None,
    mode: str | None = None,
    b_lives: Sequence[float] = (1, 10, 50),
    level: float = 0.95,
    unit: str | None = None,
    time: str | None = None,
    event: str | None = None,
    failure: str | int | Sequence[object] | None = None,
    entry: str | None = None,
    quantity: str | None = None,
    last_good: str | None = None,
    inspected: str | None = None,
    suspended: str | None = None,
    installed: str | None = None,
    removed: str | None = None,
    retired: str | None = None,
    since: When = None,
    as_of: When = None,
    time_unit: str | None = None,
    options: ReadOptions | None = None,
) -> Fit:
    """Fit a lifetime law to ages at failure and of survivors.

    Columns that you do not name are found by their names and their cells. "none" says that there is no such column.

    Parameters
    ----------
    data : path or DataFrame
        One row for each unit, or for each group of units with the same history.
    law : str or list of str, optional
        "weibull", "exponential", "lognormal", "gamma", "normal", "gamma_process", "bertholon" or "mixture" (of two
        Weibull laws). Of several, or of all with "best", the one with the lowest AIC is reported. By default the
        Weibull law is reported, and ranked among all.
    covariates : list of str, optional
        Columns of numbers or of labels that act on life.
    effect : {"hazard", "life"}
        Whether covariates multiply the hazard (proportional hazards) or the life (accelerated life).
    categorical : list of str, optional
        Covariates whose numbers are only labels.
    at : dict, optional
        The covariates of the unit to describe. By default it has the first label of each category, and for each number
        0 if the table reaches 0, or else the mean.
    shape : float, optional
        A Weibull shape that is known, and so not fitted. With no failure it gives a bound on life (Weibayes).
    mode : str, optional
        The column of failure modes. Each gets its own law, and a unit fails by the first to strike.
    b_lives : list of float
        The percentages failed whose ages are wanted.
    level : float
        The confidence level of the likelihood intervals.
    unit, time, event : str, optional
        The columns of names, of ages, and of whether each unit failed (or of how many did).
    failure : str or list of str, optional
        The labels in `event` that mean a failure, where the usual spellings do not tell.
    entry : str, optional
        The column of ages at which units came under observation.
    quantity : str, optional
        The column of how many units each row stands for.
    last_good : str, optional
        The column of ages at which units were last seen working. A failure came between that and `time`.
    inspected, suspended : str, optional
        The columns of how many units were inspected, or had not failed, where `event` counts the failures.
    installed, removed, retired : str, optional
        The columns of dates, years or meter readings at which units were installed, failed or were removed, and were
        taken out without failing. A unit with no end is still in service.
    since, as_of : date or str, optional
        The day from which failures were recorded, and the day on which the table was made.
    time_unit : str, optional
        What the ages count, such as "hours". By default it comes from the column's name.
    options : ReadOptions, optional
        How to read the file.

    Returns
    -------
    Fit
        The law, its B-lives and its mean life, each with an interval.

    References
    ----------
    Meeker and Escobar (1998), *Statistical Methods for Reliability Data*.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"hours": [410, 620, 790, 880, 1000, 1000], "status": list("FFFFSS")})
    >>> round(maintlab.life.fit(table, law="weibull").parameters["scale"].value)
    9...
    """
    request = Request.of(locals())
    accelerates = one_of(effect, "effect", ("hazard", "life")) == "life"
    level = number(level, "level", 0.5, 0.9999)
    shape = None if shape is None else number(shape, "shape", *SHAPES)
    percents = tuple(sorted({10.0, *(number(share, "b_lives", 1e-6, 99.9999) for share in b_lives)}))
    lives = read_lives(data, request)
    if at:
        lives = replace(lives, covariates=replace(lives.covariates, reference=lives.covariates.point(at)))
    chosen, models, notices = fit_laws(lives, names_in(law), shape, accelerates, level)
    model = models[chosen]
    return Fit(
        law=chosen,
        loglik=model.maximum.loglik,
        aic=model.aic,
        converged=model.maximum.converged,
        units=lives.units,
        failures=lives.failures,
        time_unit=lives.time_unit,
        columns=lives.columns,
        warnings=tuple(doubts(lives, chosen, models)),
        notices=(*lives.notices, *notices, *(model.estimate.notices if lives.failures and not lives.modes else ())),
        _details=Details(lives, model, models, accelerates, percents),
    )


def plan(
    data: Data | Fit,
    replace_cost: float,
    failure_cost: float,
    discount: float | str = 0.0,
    years: int = 10,
    per_year: float | None = None,
    *,
    age: float | None = None,
    service_level: float = 0.95,
    currency: str | None = None,
    seed: int = 0,
    **fitting: Any,
) -> Plan:
    """Find the best age of replacement, each survivor's risk and date, and the replacements and spares to come.

    Parameters
    ----------
    data : path, DataFrame or Fit
        The life data, or a law already fitted to them.
    replace_cost, failure_cost : float
        The cost of a planned replacement, and the whole cost of a failure, with its replacement.
    discount : float or str
        The discount rate for a year, as 0.04 or "4%".
    years : int
        How many years to look ahead.
    per_year : float, optional
        The age that a unit gains in a year, such as 4,000 where ages are hours of running.
    age : float, optional
        An age of replacement to assess, in place of the best.
    service_level : float
        The chance with which a year's spares are to be enough.
    currency : str, optional
        A sign or a code to show with costs.
    seed : int
        Fixes the draws of the law from which the ranges come.
    **fitting
        Any argument of `fit`, such as `law` or `covariates`.

    Returns
    -------
    Plan
        Its `age` is None where replacing before failure never pays.

    References
    ----------
    Barlow and Proschan (1965), *Mathematical Theory of Reliability*, chapter 4.

    Examples
    --------
    >>> file = maintlab.example("bearings").files[0]
    >>> plan = maintlab.life.plan(file, replace_cost=900, failure_cost=6000, law="weibull")
    >>> plan.cost_rate < plan.run_to_failure
    True
    """
    terms = Terms(
        positive(replace_cost, "replace_cost"),
        positive(failure_cost, "failure_cost"),
        yearly_rate(discount),
        None if age is None else positive(age, "age"),
        count(years, "years", 1, 200),
        per_year,
        number(service_level, "service_level", 0.01, 0.999),
        currency,
        seed_of(seed),
    )
    if isinstance(data, Fit) and fitting:
        cause = f"{option(next(iter(fitting)))} cannot change a law that is already fitted"
        raise InputError(cause, "Give the table itself, or fit it again")
    return plan_for(data if isinstance(data, Fit) else fit(data, **fitting), terms)
