"""Fitting a model: indicators, choices by cross-validation, calibration on held-out units, and resampling."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.wording import option
from maintlab.prognosis.data.arrays import require
from maintlab.prognosis.data.histories import (
    MAX_TRAINING_UNITS,
    MAX_VALUES,
    History,
    SensorData,
    counted,
    listing,
    named_lives,
)
from maintlab.prognosis.data.loads import idle_notices
from maintlab.prognosis.data.reading import limit_needed
from maintlab.prognosis.data.screening import Readings, Screen, fit_screen
from maintlab.prognosis.indicators.novelty import fit_novelty_limits
from maintlab.prognosis.indicators.steps import jump_limit, last_jump, lives_between_repairs
from maintlab.prognosis.indicators.trajectories import Indicators, Trajectory, fit_indicators
from maintlab.prognosis.models.acceleration import fit_acceleration
from maintlab.prognosis.models.folds import FOLDS, Fold, assign_folds
from maintlab.prognosis.models.markov.fitting import Candidate, choose_states, refit_hidden
from maintlab.prognosis.models.options import FitOptions
from maintlab.prognosis.models.similarity.posterior import ReferenceUnits, Similarity
from maintlab.prognosis.models.similarity.tuning import choose_tuning
from maintlab.prognosis.sensors.model import Dynamics, SensorModel, trajectories_under, usual_gap
from maintlab.prognosis.sensors.validation import validate
from maintlab.search import parallel_map

FEWEST_FAILURES = 3
_LOOSE_ENDS = 0.5
_STEPS_A_LIFE = 400
_STEPS_IN_LONGEST = 2000


def train(fleet: SensorData, options: FitOptions) -> SensorModel:
    fleet, screen, units, indicators = _screened(fleet, options)
    histories, generator = fleet.histories, np.random.default_rng(options.seed)
    step = choose_step(histories, between_readings=options.model == "similarity")
    if (acceleration := fit_acceleration(fleet.layout, histories)).terms:
        units = [replace(unit, ages=acceleration.ages(h)) for unit, h in zip(units, histories, strict=True)]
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
        dynamics = ReferenceUnits(trajectories, step).completed_model(choose_tuning(folds, step, generator))
    else:
        dynamics, candidates = choose_states(trajectories, options, step)

    tested = validate(dynamics, options, folds, histories, acceleration, generator)
    jump = jump_limit(list(map(indicators.health, trajectories)))

    draws = [_resample(failed, generator) for _ in range(options.resamples)]
    resampled = parallel_map(partial(_refit, dynamics, trajectories), draws, label="Resampling units")
    model = SensorModel(
        fleet.layout,
        histories,
        (),
        options,
        screen,
        indicators,
        dynamics,
        tuple(resampled),
        tested.calibration,
        fit_novelty_limits(trajectories, tested.residuals, tested.misfits, jump),
        tested.held_out,
        candidates,
        tested.by_age,
        tested.trust,
        acceleration,
    )
    gap = usual_gap([unit.ages for unit in units])
    jumped = [
        h.name
        for h, t in zip(histories, trajectories, strict=True)
        if last_jump(t.ages, indicators.health(t), jump, gap)
    ]
    notices = [*fleet.notices, *screening_notices(fleet, units), *idle_notices(fleet.layout, acceleration.terms)]
    if jumped:
        notices.append(f"The readings of {listing(jumped)} jump and stay there. If a sensor was changed, correct them.")
    return replace(model, notices=(*notices, *_notices(model)))


def _screened(fleet: SensorData, options: FitOptions) -> tuple[SensorData, Screen, list[Readings], Indicators]:
    """The fleet split at its repairs, which a first indicator shows, and the indicators of those lives."""
    _check(fleet, fewest=1)
    for may_split in (True, False):
        screen = fit_screen(fleet.histories)
        units = [screen.apply(history) for history in fleet.histories]
        indicators = fit_indicators(units, len(screen.modes), options.indicator)
        lives, repaired = named_lives(_lives_in_training(indicators, fleet.histories, units) if may_split else [])
        if not repaired:
            break
        ended = sum(life.failed for life in lives) - sum(history.failed for history in fleet.histories)
        notice = (
            f"Split into separate lives where the sensors return to new, as after a repair: {listing(repaired)}. Of "
            f"{counted(len(lives) - len(fleet.histories), 'repair')}, {ended} came late enough to be failures."
        )
        fleet = replace(fleet, histories=lives, notices=(*fleet.notices, notice))
    _check(fleet)
    return fleet, screen, units, indicators


def _lives_in_training(
    indicators: Indicators, histories: Sequence[History], units: Sequence[Readings]
) -> list[list[History]]:
    """Health can only show a repair if it means the same in every unit, and so if failures end near one level."""
    healths = list(map(indicators.health, indicators.trajectories(units)))
    read = (health[~np.isnan(health)] for health, history in zip(healths, histories, strict=True) if history.failed)
    ends = [np.median(health[-3:]) for health in read if len(health)]
    if indicators.index.strength[0] <= 0 or not ends or np.ptp(np.quantile(ends, [0.1, 0.9])) > _LOOSE_ENDS:
        return [[history] for history in histories]
    return list(map(lives_between_repairs, histories, healths))


def lives_under(model: SensorModel, histories: Sequence[History], units: Sequence[Readings]) -> list[list[History]]:
    """Each history, split at its repairs if the sensors can be trusted to show them."""
    if model.trust < 0.5 or model.indicators.index.strength[0] <= 0:
        return [[history] for history in histories]
    return list(
        map(lives_between_repairs, histories, map(model.indicators.health, model.indicators.trajectories(units)))
    )


def split_lives(model: SensorModel, histories: Sequence[History]) -> tuple[tuple[History, ...], list[str]]:
    return named_lives(lives_under(model, histories, list(map(model.screen.apply, histories))))


def checked(model: SensorModel) -> SensorModel:
    """A loaded model, with the limits that earlier formats lack. It raises ValueError if its parts do not agree."""
    _check(SensorData("", model.layout, model.histories))
    if model.screen.stuck is None:
        model = replace(model, screen=model.screen.minding_stuck(model.histories))
    if model.novelty.jump is None:
        jump = jump_limit(list(map(model.indicators.health, trajectories_under(model, model.histories))))
        model = replace(model, novelty=replace(model.novelty, jump=jump))
    step = choose_step(model.histories, between_readings=model.options.model == "similarity")
    trajectory = trajectories_under(model, model.histories[:1])[0].first(3)
    for part in (model.dynamics, *model.resampled):
        require(0.01 < part.step / step < 100 and abs(part.posterior(trajectory).pmf.sum() - 1) < 1e-6, "no forecast")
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
    notices = []
    for kind, flags in (("wild", [unit.doubtful for unit in units]), ("stuck", [unit.stuck for unit in units])):
        if (counts := np.sum([own.sum(axis=0) for own in flags], axis=0)).any():
            sensors = listing([name for name, count in zip(fleet.layout.sensors, counts, strict=True) if count])
            notices.append(f"Treated as missing: {counted(int(counts.sum()), f'{kind} value')} of {sensors}.")
    if unseen := sum(int(np.count_nonzero(unit.mode < 0)) for unit in units):
        notices.append(f"Treated as missing: {counted(unseen, 'reading')} in an unseen or unknown operating mode.")
    return notices


def _check(fleet: SensorData, fewest: int = FEWEST_FAILURES) -> None:
    failures = sum(history.failed and len(history.ages) >= 3 for history in fleet.histories)
    if failures < fewest:
        cause = f"The table has {counted(failures, 'failed unit')} with three or more readings"
        raise limit_needed(cause, f"give at least {FEWEST_FAILURES} histories that end in a failure", fleet)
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
    held_out = {int(i): trajectories[i] for i in np.flatnonzero(fold_of == fold)}
    return Fold([trajectories[i] for i in kept], held_out)


def _resample(failed: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Units drawn with replacement, with enough failures among them to fit."""
    while True:
        drawn = np.sort(generator.integers(len(failed), size=len(failed)))
        if failed[drawn].sum() >= FEWEST_FAILURES:
            return drawn


def _refit(like: Dynamics, trajectories: Sequence[Trajectory], drawn: np.ndarray) -> Dynamics:
    sample = [trajectories[unit] for unit in drawn]
    return (
        ReferenceUnits(sample, like.step).completed_model(like.tuning)
        if isinstance(like, Similarity)
        else refit_hidden(like, sample)
    )


def _notices(model: SensorModel) -> list[str]:
    notices, index = [], model.indicators.index
    failures = sum(history.failed for history in model.histories)
    if constant := [name for name, scale in zip(model.layout.sensors, index.scale.T, strict=True) if not scale.any()]:
        notices.append(f"Left out, as constant or empty: {listing(constant, 10)}.")
    if index.strength[0] <= 0:
        notices.append("No sensor drifts by more than its noise, so forecasts rest on age alone.")
    if running := len(model.histories) - failures:
        where = "the choice of curves" if isinstance(model.dynamics, Similarity) else "the likelihood"
        notices.append(
            f"Censored: {counted(running, 'unit')} that did not fail. They count in the indicator, the law of lives, "
            f"{where} and the test of the intervals."
        )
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
