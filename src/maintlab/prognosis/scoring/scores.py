"""Scoring a model on units whose lives are known, or by cross-validation on its own training units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.options import count, one_of, positive
from maintlab.core.results import Result, Table, show
from maintlab.core.wording import option
from maintlab.prognosis.data.histories import History, SensorData, counted
from maintlab.prognosis.indicators.trajectories import Trajectory
from maintlab.prognosis.model import Model
from maintlab.prognosis.models.backtest import LAMBDAS, Backtest, backtest_row, prognostic_horizon, within_cone
from maintlab.prognosis.models.folds import assign_folds
from maintlab.prognosis.models.options import share
from maintlab.prognosis.prediction import entry_ages, posterior_of, trajectories_of
from maintlab.prognosis.training import FEWEST_FAILURES, screening_notices, train
from maintlab.search import parallel_map

MAX_FOLDS = 50
# The horizon is measured on forecasts this share of a life apart.
_SPACING = 0.05
_CYCLES = {
    "last": "each unit's last reading",
    "spaced": "readings 5% of each unit's life apart",
    "all": "every reading",
}


@dataclass(frozen=True)
class ScoreOptions:
    """The options of a score; `maintlab.rul.score` describes them."""

    cycles: str
    cap: float | None = None
    level: float = 0.9
    alpha: float = 0.2
    age_unknown: bool = False

    def __post_init__(self) -> None:
        one_of(self.cycles, "cycles", _CYCLES)
        if self.cap is not None:
            positive(self.cap, "cap")
        share(self.level, "level")
        share(self.alpha, "alpha")


@dataclass(frozen=True, eq=False)
class ScoreDetails:
    options: ScoreOptions
    method: str
    time_unit: str
    backtest: Backtest


@dataclass(frozen=True, eq=False)
class _UnitBacktest:
    """One unit's forecasts; which of them are scored; and its accuracy at each λ, NaN where its record ends sooner."""

    rows: list[tuple[float, ...]]
    scored: np.ndarray
    accurate: np.ndarray
    horizon: float


@dataclass(frozen=True, repr=False, eq=False)
class Score(Result):
    """How well a model forecast known lives.

    Attributes
    ----------
    rmse : float
        The root mean squared error of the mean, with truth and prediction capped if there is a cap.
    phm_score : float
        The PHM 2008 score of the same errors, summed over the forecasts.
    bias : float
        The mean of the same errors; above 0, forecasts are late.
    crps : float
        The mean continuous ranked probability score, also capped.
    coverage, width : float
        The share of uncapped truths inside their interval, and the mean width of those intervals.
    alpha_lambda : DataFrame
        At each share λ of a life, how many units were on record and how many were within α of the truth.
    prognostic_horizon : float
        The mean time before failure from which forecasts stay within α times the life of the truth.
    forecasts : DataFrame
        Each forecast that was scored.
    """

    rmse: float
    phm_score: float
    bias: float
    crps: float
    coverage: float
    width: float
    alpha_lambda: pd.DataFrame
    prognostic_horizon: float
    forecasts: pd.DataFrame
    notices: tuple[str, ...]
    _details: ScoreDetails

    def _content(self) -> dict[str, Any]:
        return {
            **{name: value for name, value in vars(self).items() if name[0] != "_" and name != "forecasts"},
            **vars(self._details.options),
            "scored": _CYCLES[self._details.options.cycles],
            "method": self._details.method,
            "units": self.forecasts["unit"].nunique(),
            "forecasts": len(self.forecasts),
        }

    def blocks(self) -> list[str | Table]:
        options = self._details.options
        cap = "no cap" if options.cap is None else f"truth and prediction capped at {show(options.cap)}"
        measures = [
            ("RMSE", self.rmse, cap),
            ("PHM 2008 score", self.phm_score, f"{cap}; summed"),
            ("Bias", self.bias, f"{cap}; above 0 is late"),
            ("CRPS", self.crps, cap),
            (f"Coverage of {100 * options.level:g}% intervals", self.coverage, "no cap"),
            ("Mean width", self.width, "no cap"),
            (
                "Prognostic horizon",
                self.prognostic_horizon,
                f"no cap; within {100 * options.alpha:g}% of the whole life",
            ),
        ]
        return [
            f"{counted(len(self.forecasts), 'forecast')} of {counted(self.forecasts['unit'].nunique(), 'unit')}, at "
            f"{_CYCLES[options.cycles]}, {self._details.method}. Times are in {self._details.time_unit}.",
            Table("", ["measure", "value", "on"], measures),
            Table.of(
                f"Forecasts within {100 * options.alpha:g}% of the truth, by share of life used", self.alpha_lambda
            ),
        ]


def score_fleet(
    model: Model, fleet: SensorData, remaining: np.ndarray, options: ScoreOptions, notices: Sequence[str] = ()
) -> Score:
    """`remaining` is each unit's true life after its last reading."""
    backtests, screened = _backtest_fleet(model, fleet, remaining, options)
    trained = {(h.ages[-1], np.nansum(h.sensors)) for h in model.histories}
    if seen := sum((h.ages[-1], np.nansum(h.sensors)) in trained for h in fleet.histories):
        screened.append(f"The model was trained on {seen} of these units, which flatters it. Cross-validate instead.")
    return _summarise(backtests, fleet, options, "against their known lives", [*fleet.notices, *notices, *screened])


def failed_only(fleet: SensorData) -> SensorData:
    failed = tuple(history for history in fleet.histories if history.failed)
    if not failed:
        remedy = f"Give the true lives with {option('truth')}"
        raise InputError(f"Column '{fleet.layout.failed}' marks no failure", remedy, fleet.name)
    running = len(fleet.histories) - len(failed)
    notices = [f"Left out {counted(running, 'unit')} that did not fail."] if running else []
    return replace(fleet, histories=failed, notices=(*fleet.notices, *notices))


def cross_validate(model: Model, folds: int, options: ScoreOptions) -> Score:
    """Each fold repeats the whole fit, with its choices and calibration, on the other units alone."""
    histories, failed = model.histories, np.array([history.failed for history in model.histories])
    folds = min(count(folds, "folds", 2, MAX_FOLDS), int(failed.sum()))
    if failed.sum() - -(-failed.sum() // folds) < FEWEST_FAILURES:
        cause = f"With {folds} folds, {failed.sum()} failed units leave fewer than {FEWEST_FAILURES} to fit"
        raise InputError(cause, f"Give more {option('folds')}, or add failed units")
    lives = np.array([history.ages[-1] for history in histories])
    fold_of = assign_folds(lives, failed, folds, np.random.default_rng(model.options.seed + 1))
    results = parallel_map(partial(_backtest_fold, model, options, fold_of), range(folds), label="Cross-validation")
    order = [histories[unit] for fold in range(folds) for unit in np.flatnonzero(failed & (fold_of == fold))]
    backtests = [unit for fold in results for unit in fold]
    return _summarise(
        backtests, SensorData("", model.layout, tuple(order)), options, f"by {folds}-fold cross-validation", []
    )


def _backtest_fold(model: Model, options: ScoreOptions, fold_of: np.ndarray, fold: int) -> list[_UnitBacktest]:
    def fleet(units: list[History]) -> SensorData:
        return SensorData("the model's training units", model.layout, tuple(units))

    pairs = list(zip(model.histories, fold_of == fold, strict=True))
    fitted = train(fleet([history for history, held in pairs if not held]), replace(model.options, resamples=0))
    held_out = [history for history, held in pairs if held and history.failed]
    return _backtest_fleet(fitted, fleet(held_out), np.zeros(len(held_out)), options)[0]


def _backtest_fleet(
    model: Model, fleet: SensorData, remaining: np.ndarray, options: ScoreOptions
) -> tuple[list[_UnitBacktest], list[str]]:
    readings = [model.screen.apply(history) for history in fleet.histories]
    work = list(zip(range(len(readings)), trajectories_of(model, fleet, readings), remaining, strict=True))
    backtests = parallel_map(partial(_backtest_unit, model, options), work, label="Forecasts")
    return backtests, screening_notices(fleet, readings)


def _backtest_unit(model: Model, options: ScoreOptions, work: tuple[int, Trajectory, float]) -> _UnitBacktest:
    unit, trajectory, remaining = work
    ages, life = trajectory.ages, trajectory.ages[-1] + remaining
    # A reading at the very failure has no life left to forecast.
    running = len(ages) - (remaining == 0 and (options.cycles != "last" or trajectory.failed))

    def readings_by(shares: np.ndarray) -> np.ndarray:
        """How many readings there were at each share of the life; 0 outside the record."""
        counts = np.searchsorted(ages, shares * life * (1 + 1e-12), side="right")
        return np.where(shares * life <= ages[-1], np.minimum(counts, running), 0)

    spaced, at_lambda = readings_by(np.arange(1, round(1 / _SPACING)) * _SPACING), readings_by(np.array(LAMBDAS))
    scored = {"last": np.array([running]), "spaced": spaced, "all": np.arange(running + 1)}[options.cycles]
    origins = np.setdiff1d(np.r_[scored, spaced, at_lambda, running], 0)
    if not len(origins):
        return _UnitBacktest([], np.zeros(0, dtype=bool), np.full(len(LAMBDAS), np.nan), np.nan)
    starts, generator, rows = entry_ages(model) if options.age_unknown else None, np.random.default_rng(unit), []
    for n in origins:
        posterior, age = posterior_of(model.dynamics, trajectory.first(n), starts), ages[n - 1]
        forecast = model.calibration.apply(posterior.pmf, model.dynamics.step)
        rows.append(backtest_row(forecast, unit, age, life - age, generator.random(), options.level, options.cap))
    backtest = Backtest.of(rows)
    accurate = within_cone(backtest.mean, backtest.truth, options.alpha)[np.searchsorted(origins, at_lambda)]
    path = np.isin(origins, [*spaced, running])
    horizon = prognostic_horizon(backtest.mean[path], backtest.truth[path], options.alpha * life)
    return _UnitBacktest(rows, np.isin(origins, scored), np.where(at_lambda > 0, accurate, np.nan), horizon)


def _summarise(
    backtests: list[_UnitBacktest], fleet: SensorData, options: ScoreOptions, method: str, notices: list[str]
) -> Score:
    scored = np.concatenate([unit.scored for unit in backtests])
    if not scored.any():
        remedy = f"Give longer histories, or {option('cycles', 'all')}"
        raise InputError("No unit has a reading to score", remedy, fleet.name or None)
    backtest = Backtest.of([row for unit in backtests for row in unit.rows]).take(scored)
    names = np.repeat([history.name for history in fleet.histories], [len(unit.rows) for unit in backtests])[scored]
    if skipped := sum(not unit.scored.any() for unit in backtests):
        notices.append(f"Left out {counted(skipped, 'unit')} with no reading to score.")
    accurate = np.array([unit.accurate for unit in backtests])
    reached = (~np.isnan(accurate)).sum(axis=0)
    table = {"lambda": LAMBDAS, "units": reached, "accuracy": np.nansum(accurate, axis=0) / np.maximum(reached, 1)}
    columns = {
        "age": backtest.age,
        "truth": backtest.truth,
        "mean": backtest.capped,
        "low": backtest.low,
        "high": backtest.high,
    }
    return Score(
        **backtest.measures(options.cap),
        alpha_lambda=pd.DataFrame(table)[reached > 0],
        prognostic_horizon=float(np.nanmean([unit.horizon for unit in backtests])),
        forecasts=pd.DataFrame({"unit": names, **columns, "crps": backtest.crps}),
        notices=tuple(notices),
        _details=ScoreDetails(options, method, fleet.layout.time_unit, backtest),
    )
