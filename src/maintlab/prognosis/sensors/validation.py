"""Testing a model of sensors on held-out units, those that still run included: its calibration, and its worth."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from maintlab.prognosis.data.histories import History
from maintlab.prognosis.indicators.novelty import recent_residuals
from maintlab.prognosis.models.acceleration import Acceleration
from maintlab.prognosis.models.age import AgeAlone, trust, trust_terms
from maintlab.prognosis.models.backtest import Backtest, backtest_row
from maintlab.prognosis.models.folds import Fold, fold_origins
from maintlab.prognosis.models.forecast import Calibration, Forecast, Posterior, calibrate
from maintlab.prognosis.models.markov.fitting import fit_hidden
from maintlab.prognosis.models.options import FitOptions
from maintlab.prognosis.models.similarity.posterior import ReferenceUnits, Similarity
from maintlab.prognosis.sensors.model import Dynamics
from maintlab.search import parallel_map

_ORIGINS = 1200


@dataclass(frozen=True, eq=False)
class Validation:
    """`held_out` and `by_age` are of the same forecasts. `residuals` and `misfits` are what usual units reach."""

    calibration: Calibration
    trust: float
    held_out: Backtest
    by_age: Backtest
    residuals: np.ndarray
    misfits: np.ndarray


@dataclass(frozen=True, eq=False)
class _HeldOut:
    """One forecast of a held-out unit, after some `readings`. `age` and the time `left` on record are effective."""

    unit: int
    readings: int
    age: float
    left: float
    failed: bool
    posterior: Posterior
    residual: np.ndarray


def validate(
    like: Dynamics,
    options: FitOptions,
    folds: Sequence[Fold],
    histories: Sequence[History],
    acceleration: Acceleration,
    generator: np.random.Generator,
) -> Validation:
    """Each held-out forecast is calibrated, and weighed against age, by the other folds alone."""
    origins, step = fold_origins(folds, _ORIGINS, generator), like.step
    by_fold = parallel_map(partial(_backtest_fold, like, options, origins), folds, label="Cross-validation")
    cases, fold_of = [one for fold in by_fold for one in fold], np.repeat(range(len(folds)), list(map(len, by_fold)))
    units, failed = np.array([one.unit for one in cases]), np.array([one.failed for one in cases])
    within = np.where(failed, generator.random(len(cases)), 1.0)
    scores = np.array(
        [Forecast(a.posterior.pmf, step).normal_score(a.left, u) for a, u in zip(cases, within, strict=True)]
    )

    def calibration(rows: np.ndarray) -> Calibration:
        return calibrate(scores[rows], len(set(units[rows & failed])), failed[rows])

    def ages_alone(ends: Sequence[float]) -> list[AgeAlone]:
        lives, ended = np.array(ends), np.array([history.failed for history in histories])
        held = [list(fold.held_out) for fold in folds]
        return [AgeAlone(np.delete(lives, out), np.delete(ended, out), step) for out in held]

    others = [fold_of != fold for fold in range(len(folds))]
    ends, calibrations = [acceleration.ages(history)[-1] for history in histories], list(map(calibration, others))
    effective, real = ages_alone(ends), ages_alone([history.ages[-1] for history in histories])
    pairs = [
        (calibrations[fold].apply(one.posterior.pmf, step), effective[fold].forecast(one.age))
        for fold, one in zip(fold_of, cases, strict=True)
    ]
    # Where some units outlive the records, nothing later than those can be scored.
    seen = max(ends) * (4 if failed.all() else 1)
    terms = np.array([trust_terms(*pair, a.left, a.failed, seen - a.age) for pair, a in zip(pairs, cases, strict=True)])

    def weight(rows: np.ndarray) -> float:
        return (
            trust(terms[rows], units[rows], np.random.default_rng(options.seed))
            if isinstance(like, Similarity)
            else 1.0
        )

    weights, own, by_age = list(map(weight, others)), [], []
    for fold, one, (sensors, age), jitter in zip(fold_of, cases, pairs, within, strict=True):
        known, end = histories[one.unit].first(one.readings), histories[one.unit].ages[-1]
        facts = one.unit, known.ages[-1], end - known.ages[-1], jitter
        own.append(backtest_row(acceleration.in_real_time(sensors.mixed(age, weights[fold]), known, {}), *facts))
        by_age.append(backtest_row(real[fold].forecast(known.ages[-1]), *facts))
    every, usual = np.ones(len(cases), dtype=bool), np.array([[one.posterior.misfit, *one.residual] for one in cases])
    backtests = Backtest.of(own, failed), Backtest.of(by_age, failed)
    return Validation(calibration(every), weight(every), *backtests, usual[:, 1:], usual[:, 0])


def _backtest_fold(like: Dynamics, options: FitOptions, origins: dict[int, np.ndarray], fold: Fold) -> list[_HeldOut]:
    dynamics: Dynamics
    if isinstance(like, Similarity):
        dynamics = ReferenceUnits(fold.training, like.step).completed_model(like.tuning)
    else:
        dynamics = fit_hidden(fold.training, options, like.step, len(like.start) + 1)[0]
    cases = []
    for unit, whole in fold.held_out.items():
        for seen in map(whole.first, origins[unit]):
            record = unit, len(seen.ages), seen.ages[-1], whole.ages[-1] - seen.ages[-1], whole.failed
            cases.append(_HeldOut(*record, dynamics.posterior(seen), recent_residuals(seen)))
    return cases
