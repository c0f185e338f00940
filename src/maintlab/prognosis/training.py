"""Fitting a model: indicators, choices by cross-validation, calibration on held-out units, and resampling."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath
from maintlab.core.wording import option
from maintlab.prognosis.data.columns import natural_key
from maintlab.prognosis.data.histories import MAX_TRAINING_UNITS, MAX_VALUES, History, SensorData, counted, listing
from maintlab.prognosis.data.screening import Readings, Screen, fit_screen
from maintlab.prognosis.indicators.novelty import fit_novelty_limits, recent_residuals
from maintlab.prognosis.indicators.trajectories import Trajectory, fit_indicators
from maintlab.prognosis.model import Dynamics, Model, trajectories_under
from maintlab.prognosis.models.backtest import Backtest, backtest_row
from maintlab.prognosis.models.folds import FOLDS, Fold, assign_folds, fold_origins
from maintlab.prognosis.models.forecast import Calibration, Forecast, Posterior, calibrate
from maintlab.prognosis.models.markov.fitting import Candidate, choose_states, fit_hidden, refit_hidden
from maintlab.prognosis.models.options import FitOptions
from maintlab.prognosis.models.similarity.posterior import ReferenceUnits, Similarity
from maintlab.prognosis.models.similarity.tuning import choose_tuning
from maintlab.prognosis.storage import FORMAT
from maintlab.search import parallel_map

FEWEST_FAILURES = 3
_CALIBRATION_ORIGINS = 1200
_STEPS_A_LIFE = 400
_STEPS_IN_LONGEST = 2000


@dataclass(frozen=True, eq=False)
class _HeldOut:
    """One forecast of a held-out unit."""

    unit: int
    age: float
    truth: float
    posterior: Posterior
    residual: np.ndarray


def train(fleet: SensorData, options: FitOptions) -> Model:
    histories = fleet.histories
    _check(fleet)
    generator = np.random.default_rng(options.seed)
    step = choose_step(histories, between_readings=options.model == "similarity")
    screen = fit_screen(histories)
    units = [screen.apply(history) for history in histories]
    indicators = fit_indicators(units, len(screen.modes), options.indicator)
    trajectories = indicators.trajectories(units)
    informed = sum(trajectory.failed and not np.isnan(trajectory.level).all() for trajectory in trajectories)
    if informed < FEWEST_FAILURES:
        cause = f"Only {counted(informed, 'failed unit')} had sensors that vary and enough readings for an indicator"
        raise InputError(cause, "Check the sensors, or give histories that run up to the failure", fleet.name)

    lives, failed = np.array([h.ages[-1] for h in histories]), np.array([h.failed for h in histories])
    fold_of = assign_folds(lives, failed, FOLDS, generator)
    folds = parallel_map(partial(_fold, units, screen, options, fold_of), range(fold_of.max() + 1))
    dynamics: Dynamics
    candidates: tuple[Candidate, ...] = ()
    if options.model == "similarity":
        dynamics = ReferenceUnits(trajectories, step).model(choose_tuning(folds, step, generator))
    else:
        dynamics, candidates = choose_states(trajectories, options, step)

    origins = fold_origins(folds, _CALIBRATION_ORIGINS, generator)
    by_fold = parallel_map(partial(_backtest_fold, dynamics, options, origins), folds, label="Cross-validation")
    forecasts = [one for fold in by_fold for one in fold]
    calibration, held_out = _calibrate(by_fold, step, generator)
    residuals, misfits = np.array([a.residual for a in forecasts]), np.array([a.posterior.misfit for a in forecasts])

    draws = [_resample(failed, generator) for _ in range(options.resamples)]
    resampled = parallel_map(partial(_refit, dynamics, trajectories), draws, label="Resampling units")
    model = Model(
        options,
        fleet.layout,
        screen,
        indicators,
        dynamics,
        tuple(resampled),
        calibration,
        fit_novelty_limits(trajectories, residuals, misfits),
        held_out,
        candidates,
        histories,
        (),
    )
    return replace(model, notices=(*fleet.notices, *screening_notices(fleet, units), *_notices(model)))


def add_units(model: Model, fleet: SensorData) -> Model:
    """The model that a fit to all the units at once would give."""
    units = {history.name: history for history in model.histories}
    known, longer = list[str](), list[str]()
    for new in fleet.histories:
        old = units.get(new.name)
        if old is not None and not _continues(old, new):
            cause = f"The model already has a unit '{new.name}', with another history"
            raise InputError(cause, "Give the new life its own name, or give the unit's whole history", fleet.name)
        if old is not None:
            (known if (len(old.ages), old.failed) == (len(new.ages), new.failed) else longer).append(new.name)
        units[new.name] = new
    notices = [*fleet.notices, f"Added {counted(len(units) - len(model.histories), 'unit')}."]
    kinds = {"Replaced by their longer histories": longer, "Already in the model": known}
    notices += [f"{kind}: {listing(names)}." for kind, names in kinds.items() if names]
    histories = tuple(units[name] for name in sorted(units, key=natural_key))
    return train(SensorData(fleet.name, model.layout, histories, tuple(notices)), model.options)


def _continues(old: History, new: History) -> bool:
    count = len(old.ages)
    same = np.array_equal(old.ages, new.ages[:count]) and np.allclose(old.sensors, new.sensors[:count], equal_nan=True)
    return same and (not old.failed or (len(new.ages) == count and new.failed))


def load_model(path: FilePath) -> Model:
    """Numbers can each be in range and still make no sense together, so a loaded model must also forecast."""
    model = FORMAT.typed(Model, FORMAT.read(path).get("model"), path)
    try:
        with np.errstate(all="ignore"):
            _check(SensorData(os.fspath(path), model.layout, model.histories))
            step = choose_step(model.histories, between_readings=model.options.model == "similarity")
            trajectory = trajectories_under(model, model.histories[:1])[0].first(3)
            usable = all(
                0.01 < part.step / step < 100 and abs(part.posterior(trajectory).pmf.sum() - 1) < 1e-6
                for part in (model.dynamics, *model.resampled)
            )
    except (ValueError, LookupError, ArithmeticError):
        usable = False
    if not usable:
        raise InputError("The model is not valid: it cannot make a forecast", "Fit the model again", path)
    return model


def choose_step(histories: Sequence[History], between_readings: bool) -> float:
    """The time step of forecasts: the usual interval between readings, or a multiple of it if lives are very long.

    With `between_readings`, irregular readings get a finer step, since failures then fall between them.
    """
    gaps = np.concatenate([np.diff(history.ages) for history in histories])
    typical = float(np.median([history.ages[-1] for history in histories if history.failed]))
    step = float(np.quantile(gaps, 0.5, method="lower"))
    if between_readings:
        multiples = gaps / gaps.min()
        if np.abs(multiples - np.rint(multiples)).max() < 1e-3:
            step = float(gaps.min())
        else:
            step = 10.0 ** math.floor(math.log10(typical / 100))
    coarsest = max(typical / _STEPS_A_LIFE, max(history.ages[-1] for history in histories) / _STEPS_IN_LONGEST)
    return float(f"{step * math.ceil(coarsest / step - 1e-9):.9g}")


def screening_notices(fleet: SensorData, units: Sequence[Readings]) -> list[str]:
    notices, doubtful = [], np.sum([unit.doubtful.sum(axis=0) for unit in units], axis=0)
    if doubtful.any():
        sensors = listing([name for name, count in zip(fleet.layout.sensors, doubtful, strict=True) if count])
        notices.append(f"Treated as missing: {counted(int(doubtful.sum()), 'wild value')} of {sensors}.")
    if unseen := sum(int(np.count_nonzero(unit.mode < 0)) for unit in units):
        notices.append(f"Treated as missing: {counted(unseen, 'reading')} in an unseen or unknown operating mode.")
    return notices


def _check(fleet: SensorData) -> None:
    failures = sum(history.failed and len(history.ages) >= 3 for history in fleet.histories)
    if failures < FEWEST_FAILURES:
        cause = f"The table has {counted(failures, 'failed unit')} with three or more readings"
        remedy = f"Give at least {FEWEST_FAILURES} histories that end in a failure; 20 or more is better"
        raise InputError(cause, remedy, fleet.name)
    if len(fleet.histories) > MAX_TRAINING_UNITS:
        cause = f"There are {len(fleet.histories):,} training units, and the limit is {MAX_TRAINING_UNITS:,}"
        raise InputError(cause, "Fit a random sample of them", fleet.name)
    if sum(history.sensors.size for history in fleet.histories) > MAX_VALUES:
        raise InputError(f"There are more than {MAX_VALUES:,} sensor values", "Fit fewer units or sensors", fleet.name)
    lives = [history.ages[-1] for history in fleet.histories if history.failed]
    oldest = max(fleet.histories, key=lambda history: history.ages[-1])
    if oldest.ages[-1] > 200 * np.median(lives) or np.median(lives) < 1e-30:
        cause = f"Unit '{oldest.name}' reaches an age of {oldest.ages[-1]:g}; the median life is {np.median(lives):g}"
        raise InputError(cause, "Check its times", fleet.name)


def _fold(units: Sequence[Readings], screen: Screen, options: FitOptions, fold_of: np.ndarray, fold: int) -> Fold:
    kept = np.flatnonzero(fold_of != fold).tolist()
    indicators = fit_indicators([units[i] for i in kept], len(screen.modes), options.indicator)
    trajectories = indicators.trajectories(units)
    held_out = {int(i): trajectories[i] for i in np.flatnonzero(fold_of == fold) if trajectories[i].failed}
    return Fold([trajectories[i] for i in kept], held_out)


def _backtest_fold(like: Dynamics, options: FitOptions, origins: dict[int, np.ndarray], fold: Fold) -> list[_HeldOut]:
    dynamics: Dynamics
    if isinstance(like, Similarity):
        dynamics = ReferenceUnits(fold.training, like.step).model(like.tuning)
    else:
        dynamics = fit_hidden(fold.training, options, like.step, len(like.start) + 1)[0]
    return [
        _HeldOut(unit, seen.ages[-1], whole.ages[-1] - seen.ages[-1], dynamics.posterior(seen), recent_residuals(seen))
        for unit, whole in fold.held_out.items()
        for seen in map(whole.first, origins[unit])
    ]


def _calibrate(
    by_fold: list[list[_HeldOut]], step: float, generator: np.random.Generator
) -> tuple[Calibration, Backtest]:
    """The calibration, and the held-out forecasts, each calibrated by the other folds alone."""
    forecasts = [one for fold in by_fold for one in fold]
    fold_of, units = np.repeat(np.arange(len(by_fold)), list(map(len, by_fold))), np.array([a.unit for a in forecasts])
    scores = np.array([Forecast(a.posterior.pmf, step).normal_score(a.truth, generator.random()) for a in forecasts])
    others = [calibrate(scores[fold_of != fold], len(set(units[fold_of != fold]))) for fold in range(len(by_fold))]
    mended = [others[fold].apply(a.posterior.pmf, step) for fold, a in zip(fold_of, forecasts, strict=True)]
    rows = [backtest_row(f, a.unit, a.age, a.truth, generator.random()) for f, a in zip(mended, forecasts, strict=True)]
    return calibrate(scores, len(set(units))), Backtest.of(rows)


def _resample(failed: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Units drawn with replacement, with enough failures among them to fit."""
    while True:
        drawn = np.sort(generator.integers(len(failed), size=len(failed)))
        if failed[drawn].sum() >= FEWEST_FAILURES:
            return drawn


def _refit(like: Dynamics, trajectories: Sequence[Trajectory], drawn: np.ndarray) -> Dynamics:
    sample = [trajectories[unit] for unit in drawn]
    return (
        ReferenceUnits(sample, like.step).model(like.tuning)
        if isinstance(like, Similarity)
        else refit_hidden(like, sample)
    )


def _notices(model: Model) -> list[str]:
    notices, index = [], model.indicators.index
    failures = sum(history.failed for history in model.histories)
    if constant := [name for name, scale in zip(model.layout.sensors, index.scale.T, strict=True) if not scale.any()]:
        notices.append(f"Left out, as constant or empty: {listing(constant, 10)}.")
    if index.strength[0] <= 0:
        notices.append("No sensor drifts by more than its noise, so forecasts rest on age alone.")
    if running := len(model.histories) - failures:
        similarity = isinstance(model.dynamics, Similarity)
        where = "the indicator and the law of lives, but give no curve" if similarity else "the likelihood"
        notices.append(f"Censored: {counted(running, 'unit')} that did not fail. They count in {where}.")
    if failures < 15:
        notices.append(f"With only {failures} failed units, the intervals and their calibration are themselves rough.")
    if model.candidates:
        chosen = min(model.candidates, key=lambda candidate: candidate.bic)
        if not chosen.converged:
            notices.append(f"The fit stopped before it converged; fewer {option('states')} may settle it.")
        if chosen.unvisited:
            notices.append(
                f"No unit reached {chosen.unvisited} of the {chosen.states} states by the thresholds, so those started "
                f"from a neutral guess; fewer {option('states')} may do as well."
            )
        if len(model.candidates) > 1 and chosen is model.candidates[-1]:
            notices.append(f"BIC still falls at {chosen.states} states, the most tried; {option('states')} tries more.")
    return notices
