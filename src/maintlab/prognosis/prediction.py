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
from maintlab.core.results import Result, Table, show
from maintlab.prognosis.data.arrays import log_sum_exp
from maintlab.prognosis.data.fleet import Fleet, History, Layout, counted, listing
from maintlab.prognosis.data.screening import Readings
from maintlab.prognosis.indicators.tracks import Outlook, Track
from maintlab.prognosis.model import Dynamics, Model
from maintlab.prognosis.models.forecast import Forecast
from maintlab.prognosis.models.markov.hmm import Markov
from maintlab.prognosis.models.markov.staging import ATTITUDES
from maintlab.prognosis.models.options import one_of, positive, share
from maintlab.prognosis.models.similarity.posterior import Similarity, Summary, summarise
from maintlab.prognosis.training import screening_notices
from maintlab.search import parallel_map

_HEAD_STARTS = 16
# A unit is said to look older than its age when that explains it this many times better, in logarithms.
_OLDER_EVIDENCE = np.log(100)
_CURVE_RISKS = (0.001, 0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99, 0.999)
_BATCH = 8


@dataclass(frozen=True)
class Question:
    """The options of a prediction; `maintlab.rul.predict` describes them."""

    cap: float | None = None
    level: float = 0.9
    risk: float = 0.05
    within: float | None = None
    missing: str = "integrate"
    age_unknown: bool = False

    def __post_init__(self) -> None:
        positive("cap", self.cap)
        positive("within", self.within)
        share("level", self.level, 0.9)
        share("risk", self.risk, 0.05)
        one_of("missing", self.missing, ATTITUDES)


@dataclass(frozen=True, repr=False, eq=False)
class Prediction(Result):
    """The remaining life of each running unit, counted from its last reading.

    Attributes:
        units: One row a unit, in order of name. `mean`, `median`, `low` and `high` describe the remaining life, and
            `sd` its spread, of which `sd_training` comes from having few training units and `sd_chance` is the rest;
            `mean_low` and `mean_high` bound the mean over resamples of those units. `risk` is the chance of failing
            within `within`, and `rank` orders the units by it. `safe_for` and `safe_until` are the span and the last
            time or date for which the chance of failing stays within the risk asked for. `unusual` and `warning` tell
            of units whose forecast should not be trusted. `similar` names the closest training units, or `state` gives
            the likeliest state and `reading` the level of the last reading.
        within: The span that `risk` refers to.
    """

    units: pd.DataFrame
    within: float
    notices: tuple[str, ...]
    _question: Question
    _model: Model
    _forecasts: tuple[Forecast, ...]
    # Each unit's ages and indicator.
    _levels: tuple[tuple[np.ndarray, np.ndarray], ...]

    def survival(self, times: Sequence[float] | np.ndarray | None = None) -> pd.DataFrame:
        """The chance that each unit (a column) still runs after each of `times` (by default, each step from now)."""
        if times is None:
            step = self._forecasts[0].step
            times = step * np.arange(round(max(f.quantile(0.999) for f in self._forecasts) / step) + 1)
        times = np.atleast_1d(np.asarray(times, dtype=float))
        curves = np.column_stack([forecast.survival(times) for forecast in self._forecasts])
        return pd.DataFrame(curves, pd.Index(times, name="time"), self.units["unit"])

    def _content(self) -> dict[str, Any]:
        rows = self.units.to_dict("records")
        for row, forecast in zip(rows, self._forecasts, strict=True):
            times = np.unique([0.0, *map(forecast.quantile, _CURVE_RISKS)])
            row["survival"] = {"time": times, "probability": forecast.survival(times).round(6)}
        asked = {**vars(self._question), "within": self.within}
        return {"model": self._model.recipe.model, "time_unit": self._model.layout.time_unit, **asked, "units": rows}

    def _ranking(self, limit: int) -> Table:
        shown = self.units.sort_values("rank")[["unit", "age", "risk", "mean", "median", "low", "high", "safe_until"]]
        shown = shown.assign(
            risk=shown["risk"].map("{:.1%}".format), mean=shown["mean"].map(lambda x: float(f"{x:.3g}"))
        )
        if self.units["unusual"].any():
            shown["warning"] = self.units["warning"]
        return Table.of("Units by risk", shown, limit)

    def blocks(self) -> list[str | Table]:
        question = self._question
        capped = "" if question.cap is None else f" The mean, and only the mean, is capped at {show(question.cap)}."
        return [
            f"Remaining life of {counted(len(self.units), 'unit')} since their last readings, in "
            f"{self._model.layout.time_unit}, with {100 * question.level:g}% intervals.{capped} Risk is the chance of "
            f"failing within {show(self.within)}; {self.units['risk'].sum():.1f} failures are expected by then. Up to "
            f"'safe until', the chance of failing is at most {100 * question.risk:g}%.",
            self._ranking(25),
        ]


def predict_fleet(model: Model, fleet: Fleet, question: Question) -> Prediction:
    if question.missing != "integrate" and isinstance(model.dynamics, Similarity):
        cause = (
            f"--missing {question.missing} needs hidden states, and this model always integrates missing readings out"
        )
        raise InputError(cause, "Leave it out, or fit with --model hmm or hsmm")
    histories, notices = running_only(fleet)
    readings = [model.screen.apply(history) for history in histories]
    tracks = tracks_of(model, fleet, readings)
    lives = np.array([history.ages[-1] for history in model.histories if history.failed])
    within = question.within or max(float(f"{np.median(lives) / 10:.1g}"), model.dynamics.step)
    work = list(zip(histories, readings, tracks, strict=True))
    batches = [work[start : start + _BATCH] for start in range(0, len(work), _BATCH)]
    answers = parallel_map(partial(_predict_batch, model, question, within), batches, label="Forecasts")
    rows, forecasts = zip(*chain(*answers), strict=True)
    units = pd.DataFrame(list(rows))
    order = np.lexsort((units["median"], units["low"], -units["risk"].round(3)))
    units.insert(1, "rank", np.argsort(order) + 1)
    notices += screening_notices(fleet, readings)
    if unusual := units["unit"][units["unusual"]].tolist():
        notices.append(f"Do not rely on the forecasts of {listing(unusual)}: see their warnings.")
    levels = tuple((track.ages, track.level) for track in tracks)
    return Prediction(units, within, tuple(notices), question, model, forecasts, levels)


def running_only(fleet: Fleet) -> tuple[list[History], list[str]]:
    running = [history for history in fleet.histories if not history.failed]
    if not running:
        cause = f"Column '{fleet.layout.failed}' marks every unit as failed"
        raise InputError(cause, "Give the histories of units that still run", fleet.name)
    failed = [history.name for history in fleet.histories if history.failed]
    return running, [*fleet.notices, *[f"Left out, as already failed: {listing(failed)}."] * bool(failed)]


def tracks_of(model: Model, fleet: Fleet, readings: Sequence[Readings]) -> list[Track]:
    tracks = model.indicators.tracks(readings)
    oldest = _oldest(model)
    for history in fleet.histories:
        if history.ages[-1] > 20 * oldest:
            cause = f"Unit '{history.name}' has an age of {history.ages[-1]:g}, and no training unit passed {oldest:g}"
            raise InputError(
                cause, "Count time from when each unit was new, in the same unit as in training", fleet.name
            )
    return tracks


def _oldest(model: Model) -> float:
    return max(float(history.ages[-1]) for history in model.histories)


def outlook_of(dynamics: Dynamics, track: Track, head_starts: np.ndarray | None, fill: float | None = None) -> Outlook:
    """With `head_starts`, the unit may be older than its record by any of them, with equal prior chances."""
    ask = dynamics.outlook if isinstance(dynamics, Similarity) else partial(dynamics.outlook, fill=fill)
    if head_starts is None:
        return ask(track)
    outlooks = [ask(track.older(start - track.ages[0])) for start in head_starts]
    evidence = np.array([outlook.evidence for outlook in outlooks])
    total = float(log_sum_exp(evidence))
    chances = np.zeros(max(len(outlook.chances) for outlook in outlooks))
    for outlook in outlooks:
        chances[: len(outlook.chances)] += np.exp(outlook.evidence - total) * outlook.chances
    best = outlooks[int(evidence.argmax())]
    return Outlook(chances, total - np.log(len(outlooks)), best.misfit, best.weights)


def head_starts(model: Model, count: int = _HEAD_STARTS) -> np.ndarray:
    """Ages at which a record may have begun, closer together where more units are still running."""
    if model.indicators.run_in is not None:
        cause = "--age-unknown does not suit this model, whose indicator is relative to each unit's level when new"
        raise InputError(cause, "Fit with --indicator health, or use the default model")
    lives = np.array([history.ages[-1] for history in model.histories])
    ages = np.linspace(0, lives.max(), 200)
    running = np.cumsum(np.mean(lives[:, None] >= ages, axis=0) ** 0.5)
    return np.interp((np.arange(count) + 0.5) / count, running / running[-1], ages)


def _predict_batch(
    model: Model, question: Question, within: float, batch: list[tuple[History, Readings, Track]]
) -> list[tuple[dict[str, Any], Forecast]]:
    return [_predict_unit(model, question, within, *unit) for unit in batch]


def _predict_unit(
    model: Model, question: Question, within: float, history: History, readings: Readings, track: Track
) -> tuple[dict[str, Any], Forecast]:
    dynamics, starts = model.dynamics, head_starts(model) if question.age_unknown else None
    fills = np.zeros(0) if isinstance(dynamics, Similarity) else dynamics.fills()
    position = {"unsafe": 0, "medium": len(fills) // 2, "safe": -1}.get(question.missing)
    fill = None if position is None else float(fills[position])

    def forecast_by(source: Dynamics, ages: np.ndarray | None, value: float | None) -> Forecast:
        return model.calibration.apply(outlook_of(source, track, ages, value).chances, dynamics.step)

    outlook = outlook_of(dynamics, track, starts, fill)
    forecast = model.calibration.apply(outlook.chances, dynamics.step)
    cases = [forecast]
    if question.missing == "blind":
        cases += [forecast_by(dynamics, starts, float(value)) for value in fills]
    # The spread between resamples hardly depends on the head start, so a few of them do.
    fewer = None if starts is None else head_starts(model, 4)
    if isinstance(dynamics, Similarity) and starts is None:
        resampled = _resampled_near(model, summarise(track, dynamics.typical_life), outlook)
    else:
        resampled = [forecast_by(source, fewer, fill) for source in model.resampled]
    safe_for = min(case.safe_for(question.risk) for case in cases)
    warnings = _warnings(model, readings, track, outlook, question.age_unknown)
    row = {
        "unit": history.name,
        "age": float(history.ages[-1]),
        "readings": len(history.ages),
        "mean": forecast.mean(question.cap),
        "median": forecast.quantile(0.5),
        "low": min(case.interval(question.level)[0] for case in cases),
        "high": max(case.interval(question.level)[1] for case in cases),
        **_spreads(forecast, resampled, question),
        "risk": max(1 - float(case.survival(np.array(within))) for case in cases),
        "safe_for": safe_for,
        "safe_until": clock(model.layout, history.born + history.ages[-1] + safe_for),
        "unusual": bool(warnings),
        "warning": "; ".join(warnings),
        **_explanation(model, track, outlook, fill),
    }
    if question.missing == "blind":
        means = [case.mean(question.cap) for case in cases]
        row |= {"mean_worst": min(means), "mean_best": max(means)}
    return row, forecast


def _resampled_near(model: Model, summary: Summary, outlook: Outlook) -> list[Forecast]:
    """Resamples are most of the work, and only their means are used, so they start from the model's own answer."""
    expected = 1.0 + np.searchsorted(np.cumsum(outlook.chances), ndtr(np.linspace(-4.5, 4.5, 9)))
    outlooks = [source.outlook_from(summary, expected) for source in model.resampled if isinstance(source, Similarity)]
    return [model.calibration.apply(one.chances, model.dynamics.step) for one in outlooks]


def clock(layout: Layout, time: float) -> Any:
    """A time as the table writes it."""
    if not layout.dates:
        return float(time)
    return pd.Timestamp(np.datetime64(int(np.clip(round(time * 86_400), -6e10, 2.5e11)), "s"))


def _spreads(forecast: Forecast, resampled: list[Forecast], question: Question) -> dict[str, float]:
    """Calibration makes the whole spread right on held-out units, so chance is what the resampling leaves of it."""
    total = forecast.sd()
    if not resampled:
        return {"sd": total}
    training = min(float(np.std([one.mean() for one in resampled], ddof=1)), total)
    means = np.array([one.mean(question.cap) for one in resampled])
    # Centred on the estimate, so that the bounds always hold it.
    low, high = np.quantile(
        means - np.median(means), [(1 - question.level) / 2, (1 + question.level) / 2], method="weibull"
    )
    mean = forecast.mean(question.cap)
    return {
        "sd": total,
        "sd_chance": float(np.sqrt(total**2 - training**2)),
        "sd_training": training,
        "mean_low": max(mean + low, min(forecast.step, mean)),
        "mean_high": min(mean + high, question.cap or np.inf),
    }


def _explanation(model: Model, track: Track, outlook: Outlook, fill: float | None) -> dict[str, Any]:
    dynamics = model.dynamics
    if isinstance(dynamics, Similarity):
        return {"similar": ", ".join(model.histories[unit].name for unit in outlook.weights)}
    state = max(outlook.weights, key=outlook.weights.__getitem__)
    symbol = int(dynamics.scale.symbols_of(track.level[-1:])[0])
    found = {"state": state + 1, "reading": f"level_{symbol + 1}" if symbol < dynamics.scale.symbols else "missing"}
    if not isinstance(dynamics, Markov):
        return found
    path = dynamics.paths(dynamics.scale.symbols_of(dynamics.scale.series(track, fill)), 1)[0][1]
    return {
        **found,
        "viterbi_state": int(path[-1]) + 1,
        "viterbi_life": dynamics.steps_left_after(path) * dynamics.step,
        "viterbi_sd": float(dynamics.time_to_failure()[1][path[-1]]) * dynamics.step,
    }


def _warnings(model: Model, readings: Readings, track: Track, outlook: Outlook, age_unknown: bool) -> list[str]:
    warnings, recent = [], slice(-10, None)
    unread = np.isnan(track.level)
    if (unseen := readings.mode < 0)[-1] or unseen.mean() >= 0.05 or unseen[recent].mean() >= 0.2:
        warnings.append(f"{counted(int(unseen.sum()), 'reading')} in an unseen operating mode")
    if readings.doubtful[-1].any() or readings.doubtful[recent].mean(axis=0).max() >= 0.3:
        sensor = model.layout.sensors[int((readings.doubtful[recent].sum(axis=0) + readings.doubtful[-1]).argmax())]
        warnings.append(f"recent values of {sensor} are wild and were set aside")
    if not track.precision.any() or (unread.all() and not isinstance(model.dynamics, Similarity)):
        warnings.append("no usable reading, so the forecast rests on age alone")
    warnings += model.familiar.doubts(track, outlook.misfit, model.layout.sensors)
    if track.ages[-1] > _oldest(model):
        warnings.append("older than every training unit")
    elif not age_unknown and _looks_older(model, track, outlook):
        warnings.append("looks older than its record says; if the record began late, give --age-unknown")
    return warnings


def _looks_older(model: Model, track: Track, outlook: Outlook) -> bool:
    if not isinstance(model.dynamics, Similarity):
        return model.indicators.began_worn(track)
    if track.ages[-1] > 0.6 * model.dynamics.typical_life:
        return False
    older = outlook_of(model.dynamics, track, track.ages[0] + head_starts(model, 4))
    return bool(older.evidence - outlook.evidence > _OLDER_EVIDENCE)
