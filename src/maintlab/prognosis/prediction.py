"""Forecasts for a fleet of running units."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from maintlab.core.errors import InputError
from maintlab.core.options import one_of, positive
from maintlab.core.results import Result, Table, show
from maintlab.core.wording import option
from maintlab.prognosis.data.arrays import log_sum_exp
from maintlab.prognosis.data.histories import History, Layout, SensorData, counted, listing
from maintlab.prognosis.data.screening import Readings
from maintlab.prognosis.indicators.trajectories import Trajectory
from maintlab.prognosis.model import Dynamics, Model
from maintlab.prognosis.models.forecast import Forecast, Posterior
from maintlab.prognosis.models.markov.discretisation import MISSING_RULES
from maintlab.prognosis.models.markov.hmm import HiddenMarkov
from maintlab.prognosis.models.options import share
from maintlab.prognosis.models.similarity.posterior import PooledReadings, Similarity, pool_history
from maintlab.prognosis.training import screening_notices
from maintlab.search import parallel_map

_ENTRY_AGES = 16
# A unit is said to look older than its age when that explains it this many times better, in logarithms.
_OLDER_EVIDENCE = np.log(100)
_CURVE_RISKS = (0.001, 0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99, 0.999)
_BATCH = 8


@dataclass(frozen=True)
class PredictOptions:
    """The options of a prediction; `maintlab.rul.predict` describes them."""

    cap: float | None = None
    level: float = 0.9
    risk: float = 0.05
    within: float | None = None
    missing: str = "integrate"
    age_unknown: bool = False

    def __post_init__(self) -> None:
        for name in ("cap", "within"):
            if getattr(self, name) is not None:
                positive(getattr(self, name), name)
        share(self.level, "level")
        share(self.risk, "risk")
        one_of(self.missing, "missing", MISSING_RULES)


@dataclass(frozen=True, eq=False)
class PredictionDetails:
    """`levels` holds each unit's ages and indicator."""

    options: PredictOptions
    model: Model
    forecasts: tuple[Forecast, ...]
    levels: tuple[tuple[np.ndarray, np.ndarray], ...]


@dataclass(frozen=True, repr=False, eq=False)
class Prediction(Result):
    """The remaining life of each running unit, counted from its last reading.

    Attributes
    ----------
    units : DataFrame
        One row a unit, in order of name.

        - `mean`, `median`, `low` and `high` describe the remaining life.
        - `sd` is its spread, of which `sd_training` comes from having few training units and `sd_chance` is the rest.
          `mean_low` and `mean_high` bound the mean over resamples of those units.
        - `risk` is the chance of failing within `within`, and `rank` orders the units by it.
        - `safe_for` and `safe_until` are the span and the last time or date for which the chance of failing stays
          within the risk asked for.
        - `unusual` and `warning` tell of units whose forecast should not be trusted.
        - `similar` names the closest training units. With hidden states, `state` gives the likeliest state and
          `reading` the level of the last reading.
    within : float
        The span that `risk` refers to.
    notices : tuple of str
        What was assumed or left out.
    """

    units: pd.DataFrame
    within: float
    notices: tuple[str, ...]
    _details: PredictionDetails

    def survival(self, times: Sequence[float] | np.ndarray | None = None) -> pd.DataFrame:
        """The chance that each unit (a column) still runs after each of `times` (by default, each step from now)."""
        if times is None:
            step = self._details.forecasts[0].step
            times = step * np.arange(round(max(f.quantile(0.999) for f in self._details.forecasts) / step) + 1)
        times = np.atleast_1d(np.asarray(times, dtype=float))
        curves = np.column_stack([forecast.survival(times) for forecast in self._details.forecasts])
        return pd.DataFrame(curves, pd.Index(times, name="time"), self.units["unit"])

    def _content(self) -> dict[str, Any]:
        rows = self.units.to_dict("records")
        for row, forecast in zip(rows, self._details.forecasts, strict=True):
            times = np.unique([0.0, *map(forecast.quantile, _CURVE_RISKS)])
            row["survival"] = {"time": times, "probability": forecast.survival(times).round(6)}
        asked = {**vars(self._details.options), "within": self.within}
        model = self._details.model
        return {"model": model.options.model, "time_unit": model.layout.time_unit, **asked, "units": rows}

    def blocks(self) -> list[str | Table]:
        options, time_unit = self._details.options, self._details.model.layout.time_unit
        capped = "" if options.cap is None else f" The mean, and only the mean, is capped at {show(options.cap)}."
        return [
            f"Remaining life of {counted(len(self.units), 'unit')} since their last readings, in {time_unit}, with "
            f"{100 * options.level:g}% intervals.{capped} Risk is the chance of "
            f"failing within {show(self.within)}; {self.units['risk'].sum():.1f} failures are expected by then. Up to "
            f"'safe until', the chance of failing is at most {100 * options.risk:g}%.",
            ranking(self.units, 25),
        ]


def ranking(units: pd.DataFrame, limit: int) -> Table:
    shown = units.sort_values("rank")[["unit", "age", "risk", "mean", "median", "low", "high", "safe_until"]]
    shown = shown.assign(risk=shown["risk"].map("{:.1%}".format), mean=shown["mean"].map(lambda x: float(f"{x:.3g}")))
    return Table.of("Units by risk", shown.assign(warning=units["warning"]) if units["unusual"].any() else shown, limit)


def predict_fleet(model: Model, fleet: SensorData, options: PredictOptions) -> Prediction:
    if options.missing != "integrate" and isinstance(model.dynamics, Similarity):
        cause = f"{option('missing', options.missing)} needs hidden states; this model integrates missing readings out"
        raise InputError(cause, f"Leave it out, or fit with {option('model', 'hsmm')}")
    histories, notices = running_only(fleet)
    readings = [model.screen.apply(history) for history in histories]
    trajectories = trajectories_of(model, fleet, readings)
    lives = np.array([history.ages[-1] for history in model.histories if history.failed])
    within = options.within or max(float(f"{np.median(lives) / 10:.1g}"), model.dynamics.step)
    work = list(zip(histories, readings, trajectories, strict=True))
    batches = [work[start : start + _BATCH] for start in range(0, len(work), _BATCH)]
    answers = parallel_map(partial(_predict_batch, model, options, within), batches, label="Forecasts")
    rows, forecasts = zip(*chain(*answers), strict=True)
    units = pd.DataFrame(list(rows))
    order = np.lexsort((units["median"], units["low"], -units["risk"].round(3)))
    units.insert(1, "rank", np.argsort(order) + 1)
    notices += screening_notices(fleet, readings)
    if unusual := units["unit"][units["unusual"]].tolist():
        notices.append(f"Do not rely on the forecasts of {listing(unusual)}: see their warnings.")
    levels = tuple((trajectory.ages, trajectory.level) for trajectory in trajectories)
    return Prediction(units, within, tuple(notices), PredictionDetails(options, model, forecasts, levels))


def running_only(fleet: SensorData) -> tuple[list[History], list[str]]:
    running = [history for history in fleet.histories if not history.failed]
    if not running:
        cause = f"Column '{fleet.layout.failed}' marks every unit as failed"
        raise InputError(cause, "Give the histories of units that still run", fleet.name)
    failed = [history.name for history in fleet.histories if history.failed]
    return running, [*fleet.notices, *([f"Left out, as already failed: {listing(failed)}."] if failed else [])]


def trajectories_of(model: Model, fleet: SensorData, readings: Sequence[Readings]) -> list[Trajectory]:
    trajectories = model.indicators.trajectories(readings)
    oldest = _oldest(model)
    for history in fleet.histories:
        if history.ages[-1] > 20 * oldest:
            cause = f"Unit '{history.name}' has an age of {history.ages[-1]:g}, and no training unit passed {oldest:g}"
            raise InputError(cause, "Count time from when each unit was new, as in training", fleet.name)
    return trajectories


def _oldest(model: Model) -> float:
    return max(float(history.ages[-1]) for history in model.histories)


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


def entry_ages(model: Model, count: int = _ENTRY_AGES) -> np.ndarray:
    """Ages at which a record may have begun, closer together where more units are still running."""
    if model.indicators.run_in is not None:
        cause = f"{option('age_unknown')} does not suit an indicator that is relative to each unit's level when new"
        raise InputError(cause, f"Fit with {option('indicator', 'health')}, or use the default model")
    lives = np.array([history.ages[-1] for history in model.histories])
    ages = np.linspace(0, lives.max(), 200)
    running = np.cumsum(np.mean(lives[:, None] >= ages, axis=0) ** 0.5)
    return np.interp((np.arange(count) + 0.5) / count, running / running[-1], ages)


def _predict_batch(
    model: Model, options: PredictOptions, within: float, batch: list[tuple[History, Readings, Trajectory]]
) -> list[tuple[dict[str, Any], Forecast]]:
    return [_predict_unit(model, options, within, *unit) for unit in batch]


def _predict_unit(
    model: Model, options: PredictOptions, within: float, history: History, readings: Readings, trajectory: Trajectory
) -> tuple[dict[str, Any], Forecast]:
    dynamics, starts = model.dynamics, entry_ages(model) if options.age_unknown else None
    fills = np.zeros(0) if isinstance(dynamics, Similarity) else dynamics.fills()
    position = {"unsafe": 0, "medium": len(fills) // 2, "safe": -1}.get(options.missing)
    fill = None if position is None else float(fills[position])

    def forecast_by(source: Dynamics, ages: np.ndarray | None, value: float | None) -> Forecast:
        return model.calibration.apply(posterior_of(source, trajectory, ages, value).pmf, dynamics.step)

    posterior = posterior_of(dynamics, trajectory, starts, fill)
    forecast = model.calibration.apply(posterior.pmf, dynamics.step)
    cases = [forecast]
    if options.missing == "blind":
        cases += [forecast_by(dynamics, starts, float(value)) for value in fills]
    # The spread between resamples hardly depends on the age at entry, so a few of them do.
    fewer = None if starts is None else entry_ages(model, 4)
    if isinstance(dynamics, Similarity) and starts is None:
        resampled = _resampled_near(model, pool_history(trajectory, dynamics.typical_life), posterior)
    else:
        resampled = [forecast_by(source, fewer, fill) for source in model.resampled]
    safe_for = min(case.safe_for(options.risk) for case in cases)
    warnings = _warnings(model, readings, trajectory, posterior, options.age_unknown)
    row = {
        "unit": history.name,
        "age": float(history.ages[-1]),
        "readings": len(history.ages),
        "mean": forecast.mean(options.cap),
        "median": forecast.quantile(0.5),
        "low": min(case.interval(options.level)[0] for case in cases),
        "high": max(case.interval(options.level)[1] for case in cases),
        **_spreads(forecast, resampled, options),
        "risk": max(1 - float(case.survival(np.array(within))) for case in cases),
        "safe_for": safe_for,
        "safe_until": table_time(model.layout, history.born + history.ages[-1] + safe_for),
        "unusual": bool(warnings),
        "warning": "; ".join(warnings),
        **_explanation(model, trajectory, posterior, fill),
    }
    if options.missing == "blind":
        means = [case.mean(options.cap) for case in cases]
        row |= {"mean_worst": min(means), "mean_best": max(means)}
    return row, forecast


def _resampled_near(model: Model, pooled: PooledReadings, posterior: Posterior) -> list[Forecast]:
    """Resamples are most of the work, and only their means are used, so they start from the model's own answer."""
    expected = 1.0 + np.searchsorted(np.cumsum(posterior.pmf), ndtr(np.linspace(-4.5, 4.5, 9)))
    posteriors = [one.posterior_from(pooled, expected) for one in model.resampled if isinstance(one, Similarity)]
    return [model.calibration.apply(one.pmf, model.dynamics.step) for one in posteriors]


def table_time(layout: Layout, time: float) -> Any:
    """A time as the table writes it."""
    if not layout.dates:
        return float(time)
    return pd.Timestamp(np.datetime64(int(np.clip(round(time * 86_400), -6e10, 2.5e11)), "s"))


def _spreads(forecast: Forecast, resampled: list[Forecast], options: PredictOptions) -> dict[str, float]:
    """Calibration makes the whole spread right on held-out units, so chance is what the resampling leaves of it."""
    total = forecast.sd()
    if not resampled:
        return {"sd": total}
    training = min(float(np.std([one.mean() for one in resampled], ddof=1)), total)
    means = np.array([one.mean(options.cap) for one in resampled])
    # Centred on the estimate, so that the bounds always hold it.
    low, high = np.quantile(means - np.median(means), 0.5 + np.array([-0.5, 0.5]) * options.level, method="weibull")
    mean = forecast.mean(options.cap)
    return {
        "sd": total,
        "sd_chance": float(np.sqrt(total**2 - training**2)),
        "sd_training": training,
        "mean_low": max(mean + low, min(forecast.step, mean)),
        "mean_high": min(mean + high, options.cap or np.inf),
    }


def _explanation(model: Model, trajectory: Trajectory, posterior: Posterior, fill: float | None) -> dict[str, Any]:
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


def _warnings(
    model: Model, readings: Readings, trajectory: Trajectory, posterior: Posterior, age_unknown: bool
) -> list[str]:
    warnings, recent = [], slice(-10, None)
    unread = np.isnan(trajectory.level)
    if (unseen := readings.mode < 0)[-1] or unseen.mean() >= 0.05 or unseen[recent].mean() >= 0.2:
        warnings.append(f"{counted(int(unseen.sum()), 'reading')} in an unseen operating mode")
    if readings.doubtful[-1].any() or readings.doubtful[recent].mean(axis=0).max() >= 0.3:
        sensor = model.layout.sensors[int((readings.doubtful[recent].sum(axis=0) + readings.doubtful[-1]).argmax())]
        warnings.append(f"recent values of {sensor} are wild and were set aside")
    if not trajectory.precision.any() or (unread.all() and not isinstance(model.dynamics, Similarity)):
        warnings.append("no usable reading, so the forecast rests on age alone")
    warnings += model.novelty.warnings(trajectory, posterior.misfit, model.layout.sensors)
    if trajectory.ages[-1] > _oldest(model):
        warnings.append("older than every training unit")
    elif not age_unknown and _looks_older(model, trajectory, posterior):
        warnings.append(f"looks older than its record says; if that began late, give {option('age_unknown', True)}")
    return warnings


def _looks_older(model: Model, trajectory: Trajectory, posterior: Posterior) -> bool:
    if not isinstance(model.dynamics, Similarity):
        return model.indicators.began_worn(trajectory)
    if trajectory.ages[-1] > 0.6 * model.dynamics.typical_life:
        return False
    older = posterior_of(model.dynamics, trajectory, trajectory.ages[0] + entry_ages(model, 4))
    return bool(older.evidence - posterior.evidence > _OLDER_EVIDENCE)
