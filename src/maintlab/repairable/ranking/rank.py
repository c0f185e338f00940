"""From a log and a register to the units in order of risk."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.options import names_in, positive
from maintlab.core.rounding import about, percent
from maintlab.core.wording import option
from maintlab.repairable.data.account import AFTER_END, BEFORE_INSTALLED, NOT_REGISTERED
from maintlab.repairable.data.clock import Clock
from maintlab.repairable.data.history import History
from maintlab.repairable.data.levels import pooled, without_redundant
from maintlab.repairable.data.log import NONE, Log, LogLike, log_of
from maintlab.repairable.data.reading import read_history
from maintlab.repairable.fitting.doubts import missing_units, stops_at_failures
from maintlab.repairable.fitting.fit import Preventive, assumed, fitted, history_to_fit
from maintlab.repairable.model.virtual_age import Model
from maintlab.repairable.policy.outlook import require_units, round_period
from maintlab.repairable.ranking.hindsight import hindsight
from maintlab.repairable.ranking.result import RANKINGS, Hindsight, Ranking
from maintlab.repairable.ranking.risk import chosen, outlook, sizes
from maintlab.repairable.ranking.traits import usual_traits

# The share of the failures that is kept back for the check, and the fewest that a check can use on either side.
_HELD_OUT, _LEAST_FAILURES = 0.25, 10
_MANY_LOST, _FAR_OFF = 0.1, 0.25


def rank(
    log: LogLike,
    *,
    covariates: Sequence[str] | None = None,
    repair: str | None = None,
    preventive: Preventive = None,
    within: float | None = None,
    check_from: Any = None,
    **reading: Any,
) -> Ranking:
    """Rank units by their risk of failing, from their age, size, traits and own failures.

    With a `size`, such as a length, the order is that of risk for that size: where renewal buys the most.

    Parameters
    ----------
    log : path, DataFrame or Log
        The failure log.
    covariates : list of str, optional
        Columns that act on the failure rate; `log(NAME)` is a column's logarithm. By default, those of the register
        whose names mean a material, a diameter, a make or the like. Give [] or "none" for none.
    repair, preventive : optional
        The effects, as in `fit`. By default that of a repair is chosen by AIC.
    within : float, optional
        The length of the coming period, in the log's time. For dates it is in days, and by default a year.
    check_from : date, number or "none", optional
        A ranking is also made with the records up to this time, and judged on the later failures. By default that is
        `until` if the log goes on after it, and otherwise the time that leaves a quarter of the failures.
    **reading
        How to read the log: any field of `Log`, above all `register`. Its one column of lengths is the default `size`.

    Returns
    -------
    Ranking
        The units in order, the model, and the check beside rankings by age and by past failures.

    References
    ----------
    Lawless (1987), "Regression methods for Poisson process data", Journal of the American Statistical Association 82.

    Examples
    --------
    >>> import maintlab
    >>> _ = maintlab.example("mains")
    >>> ranking = maintlab.repairs.rank("mains/breaks.csv", register="mains/mains.csv", check_from="none")
    >>> ranking.size, ranking.units.material[0]
    ('length_m', 'cast iron')
    """
    log = log_of(log, **reading)
    within = None if within is None else positive(within, "within")
    length, traits = usual_traits(log) if covariates is None or log.size is None else (None, [])
    log = replace(log, size=log.size or length)
    names = traits if covariates is None else [name for name in names_in(covariates) if name.casefold() != NONE]
    history = history_to_fit(log, [preventive], names, insists=bool(repair), guessed=covariates is None)
    require_units(history)
    problem, optimum = chosen(history, repair, preventive)
    fit = fitted(problem, optimum, "wald", 0.95, assumed(history, preventive))
    within = within or (365.0 if history.dates else 1.0 if history.calendar else round_period(history))
    notices: list[str] = []
    check = None
    if check_from is None or str(check_from).casefold() != NONE:
        check = _check(log, history, fit.model, repair, preventive, check_from, notices)
    warnings = (*_gaps_in_records(history), *_poor_check(check))
    units = _units(fit.model, problem.history, history.offset, within)
    size = history.offset and history.offset[4:-1]
    notices = [*warnings, *(notice for notice in fit.notices if notice not in fit.warnings), *notices]
    return Ranking(units, within, size, fit, check, tuple(notices), warnings)


def _units(model: Model, history: History, size_name: str | None, within: float) -> pd.DataFrame:
    (risk, expected), size = outlook(model, history, within), sizes(history, size_name)
    columns: dict[str, Any] = {"unit": list(history.units), "age": history.end}
    own = ("rank", "size", "failures", "risk", "expected", *columns)
    columns |= {f"{name} (covariate)" if name in own else name: values for name, values in _traits(history, size_name)}
    columns |= {"size": size.round(9)} if size_name else {}
    columns |= {"failures": history.per_unit(history.failed).astype(int), "risk": risk, "expected": expected}
    columns |= {"expected_per_size": expected / size} if size_name else {}
    order = np.argsort(-expected / size, kind="stable")
    order = order[history.in_service[order]]
    units = pd.DataFrame(columns).iloc[order].reset_index(drop=True)
    units.insert(0, "rank", np.arange(1, len(units) + 1))
    shares = {"share_of_fleet": size[order], "share_of_failures": expected[order]}
    return units.assign(**{name: np.cumsum(values) / values.sum() for name, values in shares.items()})


def _traits(history: History, size_name: str | None) -> Iterator[tuple[str, np.ndarray]]:
    """Each unit's latest covariates, as the tables wrote them."""
    yield from ((name, history.labels_of(name)) for name in history.levels)
    of_levels = {f"{name}={level}" for name, levels in history.levels.items() for level in levels}
    for name, values in zip(history.covariates, history.current.T, strict=True):
        if name != size_name and name not in of_levels:
            logged = name.startswith("log(") and name.endswith(")")
            yield (name[4:-1], np.exp(values).round(9)) if logged else (name, values)


def _check(
    log: Log, history: History, model: Model, repair: str | None, preventive: Preventive, given: Any, notices: list[str]
) -> Hindsight | None:
    assert history.account is not None
    ends = history.origin + history.end
    if given is None and AFTER_END in history.account.left_out and np.ptp(ends[history.in_service]) < 1:
        # The log goes on after the end that was asked for, so the ranking itself can be judged.
        whole = read_history(
            replace(log, until=None, covariate_table=None, size=None), declared=history.types, accept_any=True
        )
        return hindsight(model, history, whole, float(ends.max()), history.offset)
    if given is not None:
        cut = Clock(history.dates, options=log.options).given(given, "check_from")
    elif history.failures * _HELD_OUT < _LEAST_FAILURES or stops_at_failures(history):
        notices.append("The ranking was not checked on the past, which needs 40 failures and an end of observation.")
        return None
    else:
        cut = float(np.quantile((history.origin[history.unit] + history.time)[history.failed], 1 - _HELD_OUT))
        cut = float(np.floor(cut)) if history.calendar else float(f"{cut:.3g}")
    cut += (1 - 1e-6) * (history.calendar and cut % 1 == 0)
    check = None
    if np.sum(history.failed & (history.origin[history.unit] + history.time <= cut)) >= _LEAST_FAILURES:
        past = without_redundant(pooled(history.until(cut)))
        problem, optimum = chosen(past, repair, preventive)
        earlier = Model.of(problem.form, problem.uncentred(optimum.values), past.levels)
        check = hindsight(earlier, problem.history, history, cut, history.offset)
    if check is None and given is not None:
        cause = f"{option('check_from', given)} leaves under {_LEAST_FAILURES} failures before it, or none after"
        raise InputError(cause, "Give a time inside the log", history.name)
    return check


def _gaps_in_records(history: History) -> Iterator[str]:
    assert history.account is not None
    if missing_units(history):
        yield (
            "The log seems to list only units that have failed, so the others are not ranked and the risks are too "
            f"high. Give the whole fleet with {option('register')}."
        )
    if stops_at_failures(history):
        yield f"Each record stops at its last event, so the risks are too high. Give the end with {option('until')}."
    lost = sum(len(history.account.left_out.get(reason, ())) for reason in (NOT_REGISTERED, BEFORE_INSTALLED))
    if (share := lost / history.account.log.rows) > _MANY_LOST:
        yield (
            f"{lost:,} rows of the log ({percent(share)}) name no unit of the register, or come before their unit was "
            "installed. If those units were replaced for failing, the ones left look safer than their kind is. To "
            "count them, add them to the register with their dates of removal."
        )


def _poor_check(check: Hindsight | None) -> Iterator[str]:
    if check is None:
        return
    if len(rivals := check.rankings[check.rankings.high < 0]):
        best = rivals.loc[rivals.share.idxmax()]
        yield (
            f"On the past, ranking by {RANKINGS[str(best.name)].lower()} did better than this model: "
            f"{percent(best.share)} of later failures in the first tenth, against {percent(best.share + best.lead)}."
        )
    if abs(check.expected - check.failures) > max(_FAR_OFF * check.failures, 3 * check.expected**0.5):
        yield (
            f"On the past, the model expected {about(check.expected, check.expected / 20)} failures where "
            f"{check.failures:,} came. Trust the order of the units more than the number of failures."
        )
