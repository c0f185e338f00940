"""Scoring a model on units whose lives are known, or by cross-validation on its own training units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.options import count, one_of, positive
from maintlab.core.results import Result, Table, details_of, show
from maintlab.core.rounding import about
from maintlab.core.wording import option
from maintlab.prognosis.data.histories import History, SensorData, counted
from maintlab.prognosis.kinds import by_age, forecasts_along, retrain, separate_lives
from maintlab.prognosis.model import Model
from maintlab.prognosis.models.backtest import LAMBDAS, Backtest, backtest_row, prognostic_horizon, within_cone
from maintlab.prognosis.models.folds import assign_folds
from maintlab.prognosis.models.forecast import LifeForecast
from maintlab.prognosis.models.options import PredictOptions, share
from maintlab.prognosis.sensors.training import FEWEST_FAILURES
from maintlab.prognosis.wear.forecasting import until_the_limit
from maintlab.prognosis.wear.model import WearModel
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
class _Outcome:
    """A history, and the time after its last reading at which the unit `failed`, or else was last seen to run."""

    history: History
    remaining: float
    failed: bool


@dataclass(frozen=True, eq=False)
class _UnitBacktest:
    """One unit's scored forecasts, by the model and by age; and its accuracy at each λ, NaN past its record."""

    outcome: _Outcome
    rows: list[tuple[float, ...]]
    by_age: list[tuple[float, ...]]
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
    age_alone : dict
        The same six measures, for forecasts from each unit's age and the training lives alone.
    alpha_lambda : DataFrame
        At each share λ of a life, how many units were on record and how many were within α of the truth.
    prognostic_horizon : float
        The mean time before failure from which forecasts stay within α times the life of the truth.
    forecasts : DataFrame
        Each forecast that was scored, with the mean from `age_alone` beside it.
    """

    rmse: float
    phm_score: float
    bias: float
    crps: float
    coverage: float
    width: float
    age_alone: dict[str, float]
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
        options, baseline = self._details.options, self.age_alone
        cap = "no cap" if options.cap is None else f"truth and prediction capped at {show(options.cap)}"
        measures = {
            "rmse": ("Typical error (RMSE)", cap),
            "bias": ("Mean error", f"{cap}; above 0 is late"),
            "crps": ("Error of the distribution (CRPS)", cap),
            "phm_score": ("PHM 2008 score", f"{cap}; summed"),
            "coverage": (f"Truths inside the {100 * options.level:g}% interval", "no cap"),
            "width": ("Mean width of that interval", "no cap"),
        }
        rows = []
        for name, (words, on) in measures.items():
            values = getattr(self, name), baseline[name]
            rows.append((words, *(f"{value:.0%}" if name == "coverage" else about(value) for value in values), on))
        within = f"no cap; within {100 * options.alpha:g}% of the whole life"
        rows.append(("Warning time (prognostic horizon)", about(self.prognostic_horizon), "-", within))
        accuracy = [(f"{used:.0%}", int(units), f"{right:.0%}") for used, units, right in self.alpha_lambda.to_numpy()]
        return [
            f"{counted(len(self.forecasts), 'forecast')} of {counted(self.forecasts['unit'].nunique(), 'unit')}, at "
            f"{_CYCLES[options.cycles]}, {self._details.method}. Times are in {self._details.time_unit}.",
            *doubts(self),
            Table("", ["measure", "model", "age alone", "on"], rows),
            Table(f"Forecasts within {100 * options.alpha:g}% of the truth", ["life used", "units", "share"], accuracy),
        ]


def doubts(score: Score) -> list[str]:
    level, units, found = details_of(score).options.level, score.forecasts["unit"].nunique(), []
    if score.rmse > 1.1 * score.age_alone["rmse"]:
        found.append("The model did worse than age alone on these units.")
    if score.coverage < level - 2 * np.sqrt(level * (1 - level) / units):
        found.append("The intervals held too few of the truths. Add these units to the model once they have failed.")
    return found


def score_fleet(
    model: Model, fleet: SensorData, remaining: np.ndarray | None, options: ScoreOptions, notices: Sequence[str] = ()
) -> Score:
    """`remaining` is each unit's true life after its last reading. Without it, the histories show their own ends."""
    if remaining is None:
        outcomes = _outcomes(model, separate_lives(model, fleet.histories)[0])
        if not any(outcome.failed for outcome in outcomes):
            raise InputError(
                "No unit failed, or reached a limit", f"Give the true lives with {option('truth')}", fleet.name
            )
    else:
        lives = (replace(separate_lives(model, [one])[0][-1], name=one.name) for one in fleet.histories)
        outcomes = [_Outcome(life, left, failed=True) for life, left in zip(lives, remaining, strict=True)]
    backtests, screened = _backtest_fleet(model, fleet, outcomes, options)
    trained = {(h.ages[-1], np.nansum(h.sensors)) for h in model.histories if h.failed}
    if seen := sum((h.ages[-1], np.nansum(h.sensors)) in trained for h in fleet.histories):
        screened.append(f"The model was trained on {seen} of these units, which flatters it. Cross-validate instead.")
    return _summarise(backtests, fleet, options, "against their known lives", [*fleet.notices, *notices, *screened])


def _outcomes(model: Model, histories: Sequence[History]) -> list[_Outcome]:
    if isinstance(model, WearModel) and model.options.limit.spread is None:
        return [_Outcome(*until_the_limit(model, history)) for history in histories]
    return [_Outcome(history, 0.0, history.failed) for history in histories]


def cross_validate(model: Model, folds: int, options: ScoreOptions) -> Score:
    """Each fold repeats the whole fit, with its choices and calibration, on the other units alone."""
    outcomes, wear = _outcomes(model, model.histories), isinstance(model, WearModel)
    failed = np.array([outcome.failed for outcome in outcomes])
    if not failed.any():
        remedy = f"The fit's own test, on later readings, needs no failure. Or give histories and {option('truth')}"
        raise InputError("No unit has reached the limit, so there is no life to score", remedy)
    folds = min(count(folds, "folds", 2, MAX_FOLDS), len(failed) if wear else int(failed.sum()))
    if folds < 2 or (not wear and failed.sum() - -(-failed.sum() // folds) < FEWEST_FAILURES):
        cause = f"With {folds} folds, {failed.sum()} failed units leave fewer than {FEWEST_FAILURES} to fit"
        raise InputError(cause, f"Give more {option('folds')}, or add failed units")
    lives = np.array([outcome.history.ages[-1] for outcome in outcomes])
    fold_of = assign_folds(lives, failed | wear, folds, np.random.default_rng(model.seed + 1))
    work = partial(_backtest_fold, model, options, outcomes, fold_of)
    backtests = [unit for fold in parallel_map(work, range(folds), label="Cross-validation") for unit in fold]
    return _summarise(backtests, SensorData("", model.layout, ()), options, f"by {folds}-fold cross-validation", [])


def _backtest_fold(
    model: Model, options: ScoreOptions, outcomes: list[_Outcome], fold_of: np.ndarray, fold: int
) -> list[_UnitBacktest]:
    kept = tuple(model.histories[unit] for unit in np.flatnonzero(fold_of != fold))
    fleet = SensorData("the model's training units", model.layout, kept)
    held_out = [outcomes[unit] for unit in np.flatnonzero(fold_of == fold)]
    return _backtest_fleet(retrain(model, fleet, resample=False), fleet, held_out, options)[0]


class _Origins:
    """The numbers of readings after which a unit is forecast: to score, to find its horizon, and at each λ."""

    def __init__(self, outcome: _Outcome, cycles: str) -> None:
        ages = outcome.history.ages
        self.life = ages[-1] + outcome.remaining
        # A reading at the very failure has no life left to forecast.
        running = len(ages) - (
            outcome.remaining == 0 and (cycles != "last" or outcome.history.failed or not outcome.failed)
        )

        def readings_by(shares: np.ndarray) -> np.ndarray:
            """How many readings there were at each share of the life; 0 outside the record."""
            counts = np.searchsorted(ages, shares * self.life * (1 + 1e-12), side="right")
            return np.where(shares * self.life <= ages[-1], np.minimum(counts, running), 0)

        spaced = readings_by(np.arange(1, round(1 / _SPACING)) * _SPACING)
        self.at_lambda, self.path = readings_by(np.array(LAMBDAS)) * outcome.failed, np.r_[spaced, running]
        self.scored = {"last": np.array([running]), "spaced": spaced, "all": np.arange(running + 1)}[cycles]
        self.every = np.setdiff1d(np.r_[self.scored, self.path, self.at_lambda], 0)


def _backtest_fleet(
    model: Model, fleet: SensorData, outcomes: list[_Outcome], options: ScoreOptions
) -> tuple[list[_UnitBacktest], list[str]]:
    origins, fleet = (
        [_Origins(one, options.cycles) for one in outcomes],
        replace(fleet, histories=tuple(o.history for o in outcomes)),
    )
    asked = PredictOptions(age_unknown=options.age_unknown)
    forecasts, notices = forecasts_along(model, fleet, [own.every for own in origins], asked)
    work = enumerate(zip(outcomes, origins, forecasts, strict=True))
    return [_backtest_unit(model, options, unit, *parts) for unit, parts in work], notices


def _backtest_unit(
    model: Model, options: ScoreOptions, unit: int, outcome: _Outcome, origins: _Origins, forecasts: list[LifeForecast]
) -> _UnitBacktest:
    if not forecasts:
        return _UnitBacktest(outcome, [], [], np.full(len(LAMBDAS), np.nan), np.nan)
    ages, generator = outcome.history.ages[origins.every - 1], np.random.default_rng(unit)
    means, truths, rows, baseline = np.array([one.mean() for one in forecasts]), origins.life - ages, [], []
    for at in np.flatnonzero(np.isin(origins.every, origins.scored)):
        facts = unit, ages[at], truths[at], generator.random() if outcome.failed else 1.0, options.level, options.cap
        rows.append(backtest_row(forecasts[at], *facts))
        baseline.append(backtest_row(by_age(model, ages[at]), *facts))
    accurate = within_cone(means, truths, options.alpha)[np.searchsorted(origins.every, origins.at_lambda)]
    path = np.isin(origins.every, origins.path)
    horizon = prognostic_horizon(means[path], truths[path], options.alpha * origins.life) if outcome.failed else np.nan
    return _UnitBacktest(outcome, rows, baseline, np.where(origins.at_lambda > 0, accurate, np.nan), horizon)


def _summarise(
    backtests: list[_UnitBacktest], fleet: SensorData, options: ScoreOptions, method: str, notices: list[str]
) -> Score:
    failed = [unit.outcome.failed for unit in backtests for _ in unit.rows]
    if not any(failed):
        remedy = f"Give longer histories, or {option('cycles', 'all')}"
        raise InputError("No unit has a reading to score", remedy, fleet.name or None)
    backtest = Backtest.of([row for unit in backtests for row in unit.rows], failed)
    baseline = Backtest.of([row for unit in backtests for row in unit.by_age], failed)
    names = [unit.outcome.history.name for unit in backtests if unit.outcome.failed for _ in unit.rows]
    if skipped := sum(not unit.rows for unit in backtests):
        notices.append(f"Left out {counted(skipped, 'unit')} with no reading to score.")
    if running := sum(not unit.outcome.failed for unit in backtests):
        notices.append(f"Counted in the coverage, but not in the errors: {counted(running, 'unit')} that did not fail.")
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
        **backtest.measures(options.cap, options.level),
        age_alone=baseline.measures(options.cap, options.level),
        alpha_lambda=pd.DataFrame(table)[reached > 0],
        prognostic_horizon=float(np.nanmean([unit.horizon for unit in backtests])),
        forecasts=pd.DataFrame({"unit": names, **columns, "crps": backtest.crps, "age_alone": baseline.capped}),
        notices=tuple(notices),
        _details=ScoreDetails(options, method, fleet.layout.time_unit, backtest),
    )
