"""How well a model can be estimated from a given fleet, and how often to read a covariate (Brenière 2021, chapter 3).

Logs are simulated from the model and fitted again, first with the covariates known throughout, and then with each
moving covariate held at its last periodic reading. The error is measured by the sum of the parameters' MSE / θ² (3.2),
and by how far the predicted law of each unit's next failure is from the true one. The best period minimises
C_inspection · inspections + C_error · error (3.4).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.options import count, number, one_of, positive, seed_of
from maintlab.core.results import Result, Table, show
from maintlab.core.wording import counted, option
from maintlab.repairable.data.history import FAILURE, NO_ACTION, History, pair
from maintlab.repairable.data.ties import untied
from maintlab.repairable.fitting.likelihood import Likelihood
from maintlab.repairable.fitting.maximum import Problem
from maintlab.repairable.fitting.residuals import track
from maintlab.repairable.model.processes import Vary
from maintlab.repairable.model.virtual_age import Model
from maintlab.repairable.simulation.engine import ROW_LIMIT
from maintlab.repairable.simulation.logs import Design, ModelLike, design_of, model_of
from maintlab.search import parallel_map

MEASURES = ("nmse", "mean_gap", "ks_mean", "ks_median", "ks_max")
DRAW_LIMIT, UNIT_LIMIT, CASE_LIMIT = 100_000, 10_000, 200
_ESTIMATE_LIMIT = 20_000_000
# Times ahead at which the laws of the next failure are compared, as multiples of the mean time between failures.
_AHEAD = np.geomspace(0.005, 30, 40)
_TITLES = {
    "mse": "mean squared error",
    "nmse": "squared relative error",
    "mean_gap": "gap in mean time to failure",
    "ks_mean": "mean gap in chance",
    "ks_median": "median gap in chance",
    "ks_max": "largest gap in chance",
}


@dataclass(frozen=True, repr=False, eq=False)
class EstimationStudy(Result):
    """How well a model can be estimated from fleets of a given size.

    Attributes
    ----------
    model : Model
        The true model.
    estimates : DataFrame
        Each parameter's bias and mean squared error, by fleet size (`units`) and inspection `period`. The period is 0
        where covariates are known throughout.
    errors : DataFrame
        The five measures of error, and the cost, by fleet size and period.
    best : dict
        Each fleet size's best period.
    measure : str
        The measure of error that is priced.
    draws : int
        The number of simulated logs for each fleet size.
    notices : tuple of str
        What to know before trusting the figures.
    """

    model: Model
    estimates: pd.DataFrame
    errors: pd.DataFrame
    best: dict[int, float]
    measure: str
    draws: int
    notices: tuple[str, ...]

    def _content(self) -> dict[str, Any]:
        best = [{"units": units, "period": period} for units, period in self.best.items()]
        tables = {"estimates": self.estimates, "errors": self.errors, "best": best}
        return tables | {"measure": self.measure, "draws": self.draws, "model": self.model.to_dict()}

    def blocks(self) -> list[str | Table]:
        estimates, errors = self.estimates.drop(columns="mean"), self.errors.dropna(axis=1, how="all")
        if not errors.period.any():
            estimates, errors = estimates.drop(columns="period"), errors.drop(columns="period")
        estimates, errors = estimates.rename(columns=_TITLES), errors.rename(columns=_TITLES)
        return [
            f"In this model {self.model.form.in_words()}. Each case has {self.draws:,} simulated logs.",
            Table.of("Error of each estimate", estimates, 40),
            Table.of("Error in all", errors, 40),
            *(f"With {counted(units, 'unit')}, inspect every {show(period)}." for units, period in self.best.items()),
        ]


def inspected(history: History, columns: list[int], resets: list[int], period: float) -> tuple[History, float]:
    """The history with these covariates read only at the start and every `period`, and the mean number of readings.

    The columns `resets` are also known after an overhaul, where the simulation has set them to 0.
    """
    # A hair after each multiple, so that a covariate that steps at that very time is read after its step.
    period *= 1 + 1e-9
    visits = np.floor(history.end / period)
    if visits.sum() > ROW_LIMIT:
        raise InputError(f"A period of {period:.4g} makes over {ROW_LIMIT:,} inspections", "Give longer periods")
    unit = np.repeat(np.arange(len(visits)), visits.astype(int))
    time = period * (np.arange(len(unit)) - np.searchsorted(unit, unit) + 1)
    cut = history.split(unit, time)
    read, x = cut.first | np.isin(pair(cut.unit, cut.begin), pair(unit, time)), cut.x.copy()
    for column in columns:
        known = read | (np.roll(cut.action > FAILURE, 1) & (x[:, column] == 0) & (column in resets))
        x[:, column] = x[np.maximum.accumulate(np.where(known, np.arange(len(cut)), 0)), column]
    needed = (cut.action != NO_ACTION) | cut.last | (x != np.roll(x, -1, axis=0)).any(axis=1)
    return replace(cut, x=x).take(needed), float(visits.mean())


@np.errstate(all="ignore")
def _replicate(design: Design, periods: Sequence[float], item: tuple[int, np.random.SeedSequence]) -> np.ndarray:
    """A row for each period: the estimates, the readings per unit, and the four errors on the next failure."""
    model, history = design.model, untied(design.run(*item).history())
    rows = np.full((len(periods), len(model.values) + len(MEASURES)), np.nan)
    if history.failures < 2:
        return rows
    ahead = _AHEAD * history.gap.sum() / history.failures
    longer, added = history.extended(ahead, history.x[history.last][:, None])
    future = Likelihood(model.form, longer)

    def survival(values: np.ndarray) -> np.ndarray:
        return np.exp(-np.cumsum(np.nan_to_num(track(future, values).exposure[added], nan=np.inf), axis=1))

    truth = survival(model.values)
    moving = {model.form.covariates.index(name): law.kind for name, law in design.processes.items() if law.moves}
    resets = [column for column, kind in moving.items() if kind == "gamma"]
    harmful = bool((model.form.by_action(model.values, "reduction") < 0).any())
    for row, period in zip(rows, periods, strict=True):
        seen, visits = inspected(history, list(moving), resets, period) if period else (history, math.nan)
        problem = Problem(model.form, seen, harmful=harmful)
        optimum = problem.solve(thorough=False)
        values = problem.uncentred(optimum.values)
        if math.isfinite(optimum.loglik) and np.isfinite(values).all():
            difference = survival(values) - truth
            ks, gap = np.abs(difference).max(axis=1), np.abs(np.trapezoid(difference, ahead)).mean()
            row[:] = [*values, visits, gap, ks.mean(), np.median(ks), ks.max()]
    return rows


def _checked_design(
    model: Model, units: int, until: float | None, failures: int | None, rules: Sequence[str], vary: Vary | None
) -> Design:
    """A design from whose logs every parameter can be estimated."""
    if model.levels:
        raise InputError("A study cannot draw categorical covariates", f"State them as numbers, in {option('vary')}")
    design = design_of(model, units, until, failures, rules, vary)
    done = {FAILURE, *(rule.action for rule in design.rules)}
    if idle := [name for name, (action, _) in model.form.roles.items() if action not in done]:
        raise InputError(f"No rule calls for the action that {idle[0]} describes", f"Add one to {option('rules')}")
    return design


def study(
    model: ModelLike,
    *,
    units: int | Sequence[int] = 10,
    until: float | None = None,
    failures: int | None = None,
    rules: Sequence[str] = (),
    vary: Vary | None = None,
    periods: Sequence[float] = (),
    inspection_cost: float = 1.0,
    error_cost: float | None = None,
    measure: str = "nmse",
    draws: int = 200,
    seed: int = 0,
) -> EstimationStudy:
    """Measure the bias and mean squared error of the estimates by simulation.

    Parameters
    ----------
    model : Model, Fit or path
        The true model, or the file that it was saved in.
    units : int or list of int
        One fleet size or several.
    until, failures, rules, vary
        How each fleet is observed and maintained, as in `simulate`.
    periods : list of float
        Periods at which the moving covariates are read.
    inspection_cost : float
        The cost of reading each unit of the fleet once.
    error_cost : float, optional
        The cost of one unit of `measure`. With it, the best period is found.
    measure : str
        nmse (the sum of MSE / θ²), mean_gap (the error in the mean time to the next failure), or ks_mean, ks_median
        or ks_max (over units, of the Kolmogorov-Smirnov distance between the laws of that time).
    draws : int
        The number of simulated logs for each fleet size.
    seed : int
        Fixes the draws.

    Returns
    -------
    EstimationStudy
        The errors for each fleet size and period.

    References
    ----------
    Brenière (2021), PhD thesis on virtual age models with covariates, chapter 3.

    Examples
    --------
    >>> from maintlab import repairs
    >>> model = repairs.Model({"scale": 1000, "shape": 2.5})
    >>> errors = repairs.study(model, units=[3, 30], failures=5, draws=20).errors
    >>> bool(errors.nmse[1] < errors.nmse[0])
    True
    """
    model, draws, seed = model_of(model), count(draws, "draws", 2, DRAW_LIMIT), seed_of(seed)
    sizes = sorted({count(size, "units", 1, UNIT_LIMIT) for size in np.atleast_1d(units).tolist()})
    tried = [0.0, *sorted({positive(period, "periods") for period in np.atleast_1d(periods).tolist()})]
    cases = len(sizes) * len(tried)
    if not 0 < cases <= CASE_LIMIT or cases * draws * len(model.values) > _ESTIMATE_LIMIT:
        limits = f"Give 1 to {CASE_LIMIT} of them, and draws for at most {_ESTIMATE_LIMIT:,} estimates"
        raise InputError(f"The study has {cases} pairs of a fleet size and a period", limits)
    one_of(measure, "measure", MEASURES)
    prices = (number(inspection_cost, "inspection_cost", 0.0), number(error_cost or 0.0, "error_cost", 0.0))
    design = _checked_design(model, sizes[-1], until, failures, rules, vary)
    if tried[1:] and not any(process.moves for process in design.processes.values()):
        raise InputError(
            "No covariate moves, so there is nothing to inspect", f"Give one a process in {option('vary')}"
        )
    if error_cost is not None and not tried[1:]:
        raise InputError("There are no periods to choose from", f"Give them with {option('periods')}")
    items = [(size, np.random.SeedSequence([seed, size, draw])) for size in sizes for draw in range(draws)]
    results = np.array(parallel_map(partial(_replicate, design, tried), items, label="Study"))
    estimates, errors, lost = [], [], 0
    for size, of_size in zip(sizes, results.reshape(len(sizes), draws, len(tried), -1), strict=True):
        for period, rows in zip(tried, of_size.transpose(1, 0, 2), strict=True):
            rows = rows[np.isfinite(rows[:, 0])]
            lost += draws - len(rows)
            if len(rows) < 2:
                raise InputError(
                    f"Logs of {counted(size, 'unit', 'have')} too few failures to fit", "Simulate more, or for longer"
                )
            by_parameter, overall = _summary(model, rows)
            cost = prices[0] * overall["inspections"] + prices[1] * overall[measure]
            overall["cost"] = math.nan if error_cost is None else cost
            estimates += [{"units": size, "period": period, **row} for row in by_parameter]
            errors.append({"units": size, "period": period, **overall})
    table = pd.DataFrame(errors)
    priced = table.dropna(subset="cost")
    best = {int(row.units): float(row.period) for row in priced.loc[priced.groupby("units").cost.idxmin()].itertuples()}
    notices = [f"{counted(lost, 'fit')} had too few failures, or failed, and did not count."] if lost else []
    if len(tried) > 2 and set(best.values()) & {tried[1], tried[-1]}:
        notices.append("A best period is the shortest or the longest tried: one beyond it may be better still.")
    return EstimationStudy(model, pd.DataFrame(estimates), table, best, measure, draws, tuple(notices))


@np.errstate(all="ignore")
def _summary(model: Model, rows: np.ndarray) -> tuple[list[dict[str, Any]], dict[str, float]]:
    truth = model.values
    misses = rows[:, : len(truth)] - truth
    mse = np.square(misses).mean(axis=0)
    columns = {
        "parameter": model.form.names,
        "true": truth,
        "mean": truth + misses.mean(axis=0),
        "bias": misses.mean(axis=0),
        "bias_se": misses.std(axis=0, ddof=1) / math.sqrt(len(rows)),
        "median_error": np.median(np.abs(misses), axis=0),
        "mse": mse,
    }
    visits, *others = rows[:, len(truth) :].mean(axis=0)
    nmse = np.sum(mse / np.where(truth == 0, 1.0, truth**2))
    overall = {"inspections": visits, **dict(zip(MEASURES, [nmse, *others], strict=True))}
    return pd.DataFrame(columns).to_dict("records"), overall
