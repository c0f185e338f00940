"""Scoring a model on units whose lives are known, or by cross-validation on its own training units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.results import Result, Table, show
from maintlab.prognosis.data.fleet import Fleet, History, counted
from maintlab.prognosis.indicators.tracks import Track
from maintlab.prognosis.model import Model
from maintlab.prognosis.models.metrics import LAMBDAS, Trials, judge, prognostic_horizon, within_cone
from maintlab.prognosis.models.options import one_of, positive, share, whole
from maintlab.prognosis.models.similarity.tuning import assign_folds
from maintlab.prognosis.prediction import head_starts, outlook_of, tracks_of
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
class Rules:
    """The options of a score; `maintlab.rul.score` describes them."""

    cycles: str
    cap: float | None = None
    level: float = 0.9
    alpha: float = 0.2
    age_unknown: bool = False

    def __post_init__(self) -> None:
        one_of("cycles", self.cycles, tuple(_CYCLES))
        positive("cap", self.cap)
        share("level", self.level, 0.9)
        share("alpha", self.alpha, 0.2)


@dataclass(frozen=True, eq=False)
class _Tried:
    """One unit's forecasts; which of them are scored; and its accuracy at each λ, NaN where its record ends sooner."""

    rows: list[tuple[float, ...]]
    scored: np.ndarray
    accurate: np.ndarray
    horizon: float


@dataclass(frozen=True, repr=False, eq=False)
class Score(Result):
    """How well a model forecast known lives.

    Attributes:
        rmse: The root mean squared error of the mean, with truth and prediction capped if there is a cap.
        phm_score: The PHM 2008 score of the same errors, summed over the forecasts.
        bias: The mean of the same errors; above 0, forecasts are late.
        crps: The mean continuous ranked probability score, also capped.
        coverage: The share of uncapped truths inside their interval.
        width: The mean width of those intervals.
        alpha_lambda: At each share λ of a life, how many units were on record and how many were within α of the truth.
        prognostic_horizon: The mean time before failure from which forecasts stay within α times the life of the truth.
        forecasts: Each forecast that was scored.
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
    _rules: Rules
    _method: str
    _time_unit: str
    _trials: Trials

    def _content(self) -> dict[str, Any]:
        return {
            **{name: value for name, value in vars(self).items() if name[0] != "_" and name != "forecasts"},
            **vars(self._rules),
            "scored": _CYCLES[self._rules.cycles],
            "method": self._method,
            "units": self.forecasts["unit"].nunique(),
            "forecasts": len(self.forecasts),
        }

    def blocks(self) -> list[str | Table]:
        rules = self._rules
        cap = "no cap" if rules.cap is None else f"truth and prediction capped at {show(rules.cap)}"
        measures = [
            ("RMSE", self.rmse, cap),
            ("PHM 2008 score", self.phm_score, f"{cap}; summed"),
            ("Bias", self.bias, f"{cap}; above 0 is late"),
            ("CRPS", self.crps, cap),
            (f"Coverage of {100 * rules.level:g}% intervals", self.coverage, "no cap"),
            ("Mean width", self.width, "no cap"),
            ("Prognostic horizon", self.prognostic_horizon, f"no cap; within {100 * rules.alpha:g}% of the whole life"),
        ]
        return [
            f"{counted(len(self.forecasts), 'forecast')} of {counted(self.forecasts['unit'].nunique(), 'unit')}, at "
            f"{_CYCLES[rules.cycles]}, {self._method}. Times are in {self._time_unit}.",
            Table("", ["measure", "value", "on"], measures),
            Table.of(f"Forecasts within {100 * rules.alpha:g}% of the truth, by share of life used", self.alpha_lambda),
        ]


def score_fleet(model: Model, fleet: Fleet, remaining: np.ndarray, rules: Rules, notices: Sequence[str] = ()) -> Score:
    """`remaining` is each unit's true life after its last reading."""
    tried, screened = _try_fleet(model, fleet, remaining, rules)
    trained = {(h.ages[-1], np.nansum(h.sensors)) for h in model.histories}
    if seen := sum((h.ages[-1], np.nansum(h.sensors)) in trained for h in fleet.histories):
        screened.append(f"The model was trained on {seen} of these units, which flatters it. Cross-validate instead.")
    return _summarise(tried, fleet, rules, "against their known lives", [*fleet.notices, *notices, *screened])


def failed_only(fleet: Fleet) -> Fleet:
    failed = tuple(history for history in fleet.histories if history.failed)
    if not failed:
        raise InputError(
            f"Column '{fleet.layout.failed}' marks no failure", "Give the true lives with --truth", fleet.name
        )
    running = len(fleet.histories) - len(failed)
    notices = [f"Left out {counted(running, 'unit')} that did not fail."] * bool(running)
    return replace(fleet, histories=failed, notices=(*fleet.notices, *notices))


def cross_validate(model: Model, folds: int, rules: Rules) -> Score:
    """Each fold repeats the whole fit, with its choices and calibration, on the other units alone."""
    histories, failed = model.histories, np.array([history.failed for history in model.histories])
    folds = min(whole("folds", folds, 2, MAX_FOLDS), int(failed.sum()))
    if failed.sum() - -(-failed.sum() // folds) < FEWEST_FAILURES:
        cause = f"With {folds} folds, {failed.sum()} failed units leave fewer than {FEWEST_FAILURES} to fit"
        raise InputError(cause, "Give more --folds, or add failed units")
    lives = np.array([history.ages[-1] for history in histories])
    fold_of = assign_folds(lives, failed, folds, np.random.default_rng(model.recipe.seed + 1))
    results = parallel_map(partial(_try_fold, model, rules, fold_of), range(folds), label="Cross-validation")
    order = [histories[unit] for fold in range(folds) for unit in np.flatnonzero(failed & (fold_of == fold))]
    tried = [unit for fold in results for unit in fold]
    return _summarise(tried, Fleet("", model.layout, tuple(order)), rules, f"by {folds}-fold cross-validation", [])


def _try_fold(model: Model, rules: Rules, fold_of: np.ndarray, fold: int) -> list[_Tried]:
    def fleet(units: list[History]) -> Fleet:
        return Fleet("the model's training units", model.layout, tuple(units))

    pairs = list(zip(model.histories, fold_of == fold, strict=True))
    fitted = train(fleet([history for history, held in pairs if not held]), replace(model.recipe, resamples=0))
    held_out = [history for history, held in pairs if held and history.failed]
    return _try_fleet(fitted, fleet(held_out), np.zeros(len(held_out)), rules)[0]


def _try_fleet(model: Model, fleet: Fleet, remaining: np.ndarray, rules: Rules) -> tuple[list[_Tried], list[str]]:
    readings = [model.screen.apply(history) for history in fleet.histories]
    work = list(zip(range(len(readings)), tracks_of(model, fleet, readings), remaining, strict=True))
    return parallel_map(partial(_try_unit, model, rules), work, label="Forecasts"), screening_notices(fleet, readings)


def _try_unit(model: Model, rules: Rules, work: tuple[int, Track, float]) -> _Tried:
    unit, track, remaining = work
    ages, life = track.ages, track.ages[-1] + remaining
    # A reading at the very failure has no life left to forecast.
    running = len(ages) - (remaining == 0 and (rules.cycles != "last" or track.failed))

    def readings_by(shares: np.ndarray) -> np.ndarray:
        """How many readings there were at each share of the life; 0 outside the record."""
        counts = np.searchsorted(ages, shares * life * (1 + 1e-12), side="right")
        return np.where(shares * life <= ages[-1], np.minimum(counts, running), 0)

    spaced, at_lambda = readings_by(np.arange(1, round(1 / _SPACING)) * _SPACING), readings_by(np.array(LAMBDAS))
    scored = {"last": np.array([running]), "spaced": spaced, "all": np.arange(running + 1)}[rules.cycles]
    cuts = np.setdiff1d(np.r_[scored, spaced, at_lambda, running], 0)
    if not len(cuts):
        return _Tried([], np.zeros(0, dtype=bool), np.full(len(LAMBDAS), np.nan), np.nan)
    starts, generator, rows = head_starts(model) if rules.age_unknown else None, np.random.default_rng(unit), []
    for count in cuts:
        outlook, age = outlook_of(model.dynamics, track.first(count), starts), ages[count - 1]
        forecast = model.calibration.apply(outlook.chances, model.dynamics.step)
        rows.append(judge(forecast, unit, age, life - age, generator.random(), rules.level, rules.cap))
    trials = Trials.of(rows)
    accurate = within_cone(trials.mean, trials.truth, rules.alpha)[np.searchsorted(cuts, at_lambda)]
    path = np.isin(cuts, [*spaced, running])
    horizon = prognostic_horizon(trials.mean[path], trials.truth[path], rules.alpha * life)
    return _Tried(rows, np.isin(cuts, scored), np.where(at_lambda > 0, accurate, np.nan), horizon)


def _summarise(tried: list[_Tried], fleet: Fleet, rules: Rules, method: str, notices: list[str]) -> Score:
    scored = np.concatenate([unit.scored for unit in tried])
    if not scored.any():
        raise InputError("No unit has a reading to score", "Give longer histories, or --cycles all", fleet.name or None)
    trials = Trials.of([row for unit in tried for row in unit.rows]).take(scored)
    names = np.repeat([history.name for history in fleet.histories], [len(unit.rows) for unit in tried])[scored]
    if skipped := sum(not unit.scored.any() for unit in tried):
        notices.append(f"Left out {counted(skipped, 'unit')} with no reading to score.")
    accurate = np.array([unit.accurate for unit in tried])
    reached = (~np.isnan(accurate)).sum(axis=0)
    table = {"lambda": LAMBDAS, "units": reached, "accuracy": np.nansum(accurate, axis=0) / np.maximum(reached, 1)}
    columns = {"age": trials.age, "truth": trials.truth, "mean": trials.capped, "low": trials.low, "high": trials.high}
    return Score(
        **trials.measures(rules.cap),
        alpha_lambda=pd.DataFrame(table)[reached > 0],
        prognostic_horizon=float(np.nanmean([unit.horizon for unit in tried])),
        forecasts=pd.DataFrame({"unit": names, **columns, "crps": trials.crps}),
        notices=tuple(notices),
        _rules=rules,
        _method=method,
        _time_unit=fleet.layout.time_unit,
        _trials=trials,
    )
