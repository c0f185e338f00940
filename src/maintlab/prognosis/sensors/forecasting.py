"""From a model of sensors and a unit's readings to its remaining life.

The model's posterior is calibrated, mixed with age alone as far as validation said, and widened where it lies beyond
every record. All that is in effective age, which the unit's future load turns into time.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from scipy.special import ndtr

from maintlab.core.errors import InputError
from maintlab.core.results import show
from maintlab.core.wording import option
from maintlab.prognosis.data.arrays import log_sum_exp
from maintlab.prognosis.data.histories import History, SensorData, counted, listing
from maintlab.prognosis.data.loads import beyond_training, future_settings
from maintlab.prognosis.data.screening import Readings
from maintlab.prognosis.indicators.steps import last_jump
from maintlab.prognosis.indicators.trajectories import Trajectory
from maintlab.prognosis.model import UnitForecast
from maintlab.prognosis.models.forecast import NORMAL_POINTS, Calibration, Forecast, LifeForecast, Posterior, spreads
from maintlab.prognosis.models.markov.hmm import HiddenMarkov
from maintlab.prognosis.models.options import PredictOptions
from maintlab.prognosis.models.similarity.posterior import Similarity, pool_history
from maintlab.prognosis.sensors.model import Dynamics, SensorModel
from maintlab.prognosis.sensors.training import lives_under, screening_notices
from maintlab.search import parallel_map

_ENTRY_AGES = 16
# A unit is said to look older than its age when that explains it this many times better, in logarithms.
_OLDER_EVIDENCE = np.log(100)
_BATCH = 8
# The deviation of the logarithm of the part of a life that lies beyond every record.
_UNTESTED_SPREAD = 0.4
# A life this much longer than the longest record can only be called long.
_BEYOND_FAILURES, _BEYOND_SURVIVORS = 0.25, 1.0
# After this many rows with no usable reading, the early half of a forecast is widened for its bounds.
_SILENT_ROWS, _CAUTIOUS = 3, Calibration(below=1.6)


@dataclass(frozen=True, eq=False)
class _Question:
    """What is asked of every unit: the ages at which its record may have begun, the value that stands for a missing
    reading, and the future load."""

    model: SensorModel
    starts: np.ndarray | None
    fill: float | None
    stated: Mapping[int, float]

    @classmethod
    def of(cls, model: SensorModel, options: PredictOptions) -> "_Question":
        dynamics, fill = model.dynamics, None
        if options.missing != "integrate":
            if isinstance(dynamics, Similarity):
                cause = f"{option('missing', options.missing)} needs a model with hidden states"
                raise InputError(cause, f"Leave it out, or fit with {option('model', 'hsmm')}")
            position = {"unsafe": 0, "medium": len(dynamics.fills()) // 2, "safe": -1}.get(options.missing)
            fill = None if position is None else float(dynamics.fills()[position])
        if options.age_unknown and model.indicators.run_in is not None:
            cause = f"{option('age_unknown')} does not suit an indicator that is relative to each unit's level when new"
            raise InputError(cause, f"Fit with {option('indicator', 'health')}, or use the default model")
        stated = future_settings(model.layout, model.acceleration.terms, options.future)
        return cls(model, entry_ages(model) if options.age_unknown else None, fill, stated)

    def posterior(self, trajectory: Trajectory) -> Posterior:
        return posterior_of(self.model.dynamics, trajectory, self.starts, self.fill)

    def calibrated(self, posterior: Posterior) -> Forecast:
        return self.model.calibration.apply(posterior.pmf, self.model.dynamics.step)

    def answer(self, history: History, trajectory: Trajectory, posterior: Posterior) -> tuple[Forecast, bool, str]:
        """The forecast, whether it is beyond all experience, and any warning of a jump."""
        model, age = self.model, trajectory.ages[-1]
        forecast = self.calibrated(posterior)
        if self.starts is not None:
            age = age - trajectory.ages[0]
        if self.starts is None and model.trust < 1:
            forecast = forecast.mixed(model.effective_age_alone.forecast(age), model.trust)
        forecast, more_than = _against_experience(model, forecast, age)
        forecast, warning = self._after_any_jump(trajectory, forecast)
        return model.acceleration.in_real_time(forecast, history, self.stated), more_than and not warning, warning

    def _after_any_jump(self, trajectory: Trajectory, forecast: Forecast) -> tuple[Forecast, str]:
        """A jump may be damage or a sensor's fault, so the reading of it that gives the earlier date is taken."""
        model = self.model
        jump = last_jump(
            trajectory.ages, model.indicators.health(trajectory), model.novelty.jump or np.inf, model.usual_gap
        )
        if jump is None:
            return forecast, ""
        reading, size = jump
        if size < 0:
            since = trajectory.since(reading)
            other = self.calibrated(posterior_of(model.dynamics, since, entry_ages(model)))
            # One reading may yet prove to be a spike.
            other = (
                other.mixed(self.calibrated(self.posterior(trajectory.unread_from(reading))), 0.5)
                if len(since.ages) == 1
                else other
            )
        else:
            other = self.calibrated(self.posterior(trajectory.unread_from(reading)))
        way, ago = (
            "toward failure" if size < 0 else "away from failure",
            counted(len(trajectory.ages) - reading, "reading"),
        )
        earlier = min(forecast, other, key=lambda one: one.quantile(0.25))
        return earlier, f"its sensors jumped {way} in the last {ago}, and the forecast errs early"


def _against_experience(model: SensorModel, forecast: Forecast, age: float) -> tuple[Forecast, bool]:
    """The forecast, widened past the longest record; and whether it can only be called long."""
    oldest, median = model.ends.max(), forecast.quantile(0.5)
    tested, beyond = max(oldest - age, 0.0), (age + median) / oldest - 1
    if model.failed[model.ends.argmax()]:
        doubt, far = model.trust * min(2 * beyond / _BEYOND_FAILURES - 1, 1.0), beyond > _BEYOND_FAILURES
    else:
        # The oldest units still run, so longer lives are to be expected, but the end of one has never been seen.
        doubt, far = min(3 * float(forecast.survival(np.array(tested))) - 0.5, 1.0), beyond > _BEYOND_SURVIVORS
    if doubt > 0:
        forecast = forecast.stretched(np.exp(_UNTESTED_SPREAD * doubt * NORMAL_POINTS), tested)
    return forecast, bool(far and median > 0.1 * oldest)


def usual_span(model: SensorModel) -> float:
    """A tenth of a typical life."""
    lives = [history.ages[-1] for history in model.histories if history.failed]
    return max(float(f"{np.median(lives) / 10:.1g}"), model.dynamics.step)


def forecast_units(
    model: SensorModel, fleet: SensorData, options: PredictOptions
) -> tuple[list[UnitForecast], list[str]]:
    question, readings = _Question.of(model, options), list(map(model.readings, fleet.histories))
    lives = lives_under(model, fleet.histories, readings)
    fleet = replace(fleet, histories=tuple(own[-1] for own in lives))
    readings = [whole if len(own) == 1 else model.readings(own[-1]) for whole, own in zip(readings, lives, strict=True)]
    work = list(zip(fleet.histories, readings, trajectories_of(model, fleet, readings), strict=True))
    batches = [work[start : start + _BATCH] for start in range(0, len(work), _BATCH)]
    found = list(chain(*parallel_map(partial(_forecast_batch, question, options), batches, label="Forecasts")))
    for unit, own in zip(found, lives, strict=True):
        if len(own) > 1:
            unit.warnings.append(
                "its sensors returned to new, as after a repair, so only the readings since then count"
            )
    return found, screening_notices(fleet, readings)


def forecasts_along(
    model: SensorModel, fleet: SensorData, origins: Sequence[np.ndarray], options: PredictOptions
) -> tuple[list[list[LifeForecast]], list[str]]:
    readings = list(map(model.readings, fleet.histories))
    work = list(zip(fleet.histories, trajectories_of(model, fleet, readings), origins, strict=True))
    forecasts = parallel_map(partial(_along, _Question.of(model, options)), work, label="Forecasts")
    return forecasts, screening_notices(fleet, readings)


def _along(question: _Question, work: tuple[History, Trajectory, np.ndarray]) -> list[LifeForecast]:
    history, trajectory, origins = work
    known = ((history.first(rows), trajectory.first(rows)) for rows in origins)
    return [question.answer(rows, seen, question.posterior(seen))[0] for rows, seen in known]


def trajectories_of(model: SensorModel, fleet: SensorData, readings: Sequence[Readings]) -> list[Trajectory]:
    oldest = max(float(history.ages[-1]) for history in model.histories)
    for history in fleet.histories:
        if history.ages[-1] > 20 * oldest:
            cause = f"Unit '{history.name}' has an age of {history.ages[-1]:g}, and no training unit passed {oldest:g}"
            raise InputError(cause, "Count time from when each unit was new, as in training", fleet.name)
    return model.indicators.trajectories(readings)


def _forecast_batch(
    question: _Question, options: PredictOptions, batch: list[tuple[History, Readings, Trajectory]]
) -> list[UnitForecast]:
    return [_forecast_unit(question, options, *unit) for unit in batch]


def _forecast_unit(
    question: _Question, options: PredictOptions, history: History, readings: Readings, trajectory: Trajectory
) -> UnitForecast:
    model, posterior = question.model, question.posterior(trajectory)
    forecast, more_than, jump = question.answer(history, trajectory, posterior)
    columns: dict[str, Any] = {}
    if resampled := _resampled(question, history, trajectory, posterior):
        means, capped = (model.trust * np.array([one.mean(cap) for one in resampled]) for cap in (None, options.cap))
        columns |= spreads(forecast, means, capped, options.level, options.cap)
    columns |= _explanation(model, trajectory, posterior, question.fill)
    bounds = []
    if options.missing == "blind" and not isinstance(model.dynamics, Similarity):
        for other in (replace(question, fill=float(value)) for value in model.dynamics.fills()):
            bounds.append(other.answer(history, trajectory, other.posterior(trajectory))[0])
        cases = [case.mean(options.cap) for case in (forecast, *bounds)]
        columns |= {"mean_worst": min(cases), "mean_best": max(cases)}
    warnings = ([jump] if jump else []) + _sensor_warnings(model, readings)
    read = np.flatnonzero(trajectory.precision.any(axis=(1, 2)))
    if len(read) and len(history.ages) - read[-1] > _SILENT_ROWS and question.fill is None:
        warnings.append(f"no usable reading since age {show(history.ages[read[-1]])}, so its bounds err early")
        bounds.append(_CAUTIOUS.apply(forecast.pmf, forecast.step))
    if not jump:
        warnings += _warnings(model, trajectory, posterior, options.age_unknown)
    warnings += beyond_training(model.layout, model.acceleration.terms, history, question.stated)
    return UnitForecast(history, trajectory.level, forecast, warnings, more_than, columns, tuple(bounds))


def _resampled(question: _Question, history: History, trajectory: Trajectory, posterior: Posterior) -> list[Forecast]:
    """Resamples are most of the work, and only their means are used, so they are found roughly."""
    model = question.model
    if isinstance(model.dynamics, Similarity) and question.starts is None:
        pooled = pool_history(trajectory, model.dynamics.typical_life)
        expected = 1.0 + np.searchsorted(np.cumsum(posterior.pmf), ndtr(np.linspace(-4.5, 4.5, 9)))
        posteriors = [one.posterior_from(pooled, expected) for one in model.resampled if isinstance(one, Similarity)]
    else:
        fewer = None if question.starts is None else entry_ages(model, 4)
        posteriors = [posterior_of(one, trajectory, fewer, question.fill) for one in model.resampled]
    return [model.acceleration.in_real_time(question.calibrated(one), history, question.stated) for one in posteriors]


def posterior_of(
    dynamics: Dynamics, trajectory: Trajectory, entry_ages: np.ndarray | None, fill: float | None = None
) -> Posterior:
    """With `entry_ages`, the unit's first reading may have been at any of them, with equal prior chances."""
    ask = dynamics.posterior if isinstance(dynamics, Similarity) else partial(dynamics.posterior, fill=fill)
    if entry_ages is None:
        return ask(trajectory)
    posteriors = [ask(trajectory.older(start - trajectory.ages[0])) for start in entry_ages]
    evidence = np.array([posterior.evidence for posterior in posteriors])
    total = float(log_sum_exp(evidence))
    pmf = np.zeros(max(len(posterior.pmf) for posterior in posteriors))
    for posterior in posteriors:
        pmf[: len(posterior.pmf)] += np.exp(posterior.evidence - total) * posterior.pmf
    best = posteriors[int(evidence.argmax())]
    return Posterior(pmf, total - np.log(len(posteriors)), best.misfit, best.weights)


def entry_ages(model: SensorModel, count: int = _ENTRY_AGES) -> np.ndarray:
    """Ages at which a record may have begun, closer together where more units are still running."""
    lives = model.ends
    ages = np.linspace(0, lives.max(), 200)
    running = np.cumsum(np.mean(lives[:, None] >= ages, axis=0) ** 0.5)
    return np.interp((np.arange(count) + 0.5) / count, running / running[-1], ages)


def _explanation(
    model: SensorModel, trajectory: Trajectory, posterior: Posterior, fill: float | None
) -> dict[str, Any]:
    dynamics = model.dynamics
    if isinstance(dynamics, Similarity):
        return {"similar": ", ".join(model.histories[unit].name for unit in posterior.weights)}
    state = max(posterior.weights, key=posterior.weights.__getitem__)
    symbol = int(dynamics.scale.symbols_of(trajectory.level[-1:])[0])
    found = {"state": state + 1, "reading": f"level_{symbol + 1}" if symbol < dynamics.scale.symbols else "missing"}
    if not isinstance(dynamics, HiddenMarkov):
        return found
    path = dynamics.paths(dynamics.scale.symbols_of(dynamics.scale.series(trajectory, fill)), 1)[0][1]
    return {
        **found,
        "viterbi_state": int(path[-1]) + 1,
        "viterbi_life": dynamics.steps_left_after(path) * dynamics.step,
        "viterbi_sd": float(dynamics.time_to_failure()[1][path[-1]]) * dynamics.step,
    }


def _sensor_warnings(model: SensorModel, readings: Readings) -> list[str]:
    warnings, recent = [], slice(-10, None)
    if stuck := [name for name, flag in zip(model.layout.sensors, readings.stuck[-1], strict=True) if flag]:
        warnings.append(f"stuck values of {listing(stuck, 3)} count as missing")
    if (unseen := readings.mode < 0)[-1] or unseen.mean() >= 0.05 or unseen[recent].mean() >= 0.2:
        warnings.append(f"{counted(int(unseen.sum()), 'reading')} in an unseen operating mode")
    if readings.doubtful[-1].any() or readings.doubtful[recent].mean(axis=0).max() >= 0.3:
        sensor = model.layout.sensors[int((readings.doubtful[recent].sum(axis=0) + readings.doubtful[-1]).argmax())]
        warnings.append(f"recent values of {sensor} are wild and were set aside")
    return warnings


def _warnings(model: SensorModel, trajectory: Trajectory, posterior: Posterior, age_unknown: bool) -> list[str]:
    warnings, unread = [], np.isnan(trajectory.level)
    if not trajectory.precision.any() or (unread.all() and not isinstance(model.dynamics, Similarity)):
        warnings.append("no usable reading, so the forecast rests on age alone")
    warnings += model.novelty.warnings(trajectory, posterior.misfit, model.layout.sensors)
    if trajectory.ages[-1] > model.ends.max():
        warnings.append("older than every training unit")
    elif not age_unknown and _looks_older(model, trajectory, posterior):
        warnings.append(f"looks older than its record says; if that began late, give {option('age_unknown', True)}")
    return warnings


def _looks_older(model: SensorModel, trajectory: Trajectory, posterior: Posterior) -> bool:
    if not isinstance(model.dynamics, Similarity):
        return model.indicators.began_worn(trajectory)
    if trajectory.ages[-1] > 0.6 * model.dynamics.typical_life:
        return False
    older = posterior_of(model.dynamics, trajectory, trajectory.ages[0] + entry_ages(model, 4))
    return bool(older.evidence - posterior.evidence > _OLDER_EVIDENCE)
