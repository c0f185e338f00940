"""From a wear model and a unit's readings to its remaining life, and to the fan of its future paths."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.rounding import about
from maintlab.core.wording import option
from maintlab.prognosis.data.histories import History, SensorData
from maintlab.prognosis.data.loads import beyond_training, future_settings, future_terms
from maintlab.prognosis.model import UnitForecast
from maintlab.prognosis.models.forecast import LifeForecast, SampledForecast, spreads
from maintlab.prognosis.models.options import PredictOptions
from maintlab.prognosis.models.wear.passage import DRAWS, Draws
from maintlab.prognosis.wear.model import FARTHEST, WearModel
from maintlab.prognosis.wear.screening import Measured, panel_of, screening_notices
from maintlab.search import parallel_map

_BATCH = 250
# A forecast stops at this many times the unit's median life, so that paths that level off do not decide its mean.
_MOST_LIVES = 5.0
# A last reading this many deviations above the unit's own path is a jump.
_JUMP = 4.0


def usual_span(model: WearModel) -> float:
    """A tenth of a typical life."""
    return float(f"{min(np.median(model.new_lives) / 10, model.gauge.span) or model.gauge.span:.1g}")


def forecast_units(
    model: WearModel, fleet: SensorData, options: PredictOptions
) -> tuple[list[UnitForecast], list[str]]:
    if options.missing != "integrate":
        raise InputError(f"{option('missing')} needs a model with hidden states", "Leave it out", argument="missing")
    lives = [model.screen.lives(history) for history in fleet.histories]
    units = [model.screen.apply(own[-1]) for own in lives]
    batches = [units[start : start + _BATCH] for start in range(0, len(units), _BATCH)]
    found = list(chain(*parallel_map(partial(_forecast_batch, model, options), batches, label="Forecasts")))
    for unit, own in zip(found, lives, strict=True):
        if len(own) > 1:
            unit.warnings.append("its wear fell back, as after a repair, so only the readings since then count")
    return found, screening_notices(units)


def forecasts_along(
    model: WearModel, histories: Sequence[History], origins: Sequence[np.ndarray], options: PredictOptions
) -> tuple[list[list[LifeForecast]], list[str]]:
    """For each unit, its forecast after each number of readings."""
    known = tuple(history.first(rows) for history, own in zip(histories, origins, strict=True) for rows in own)
    forecasts = iter(forecast_units(model, SensorData("", model.layout, known), options)[0])
    notices = screening_notices(list(map(model.screen.apply, histories)))
    return [[next(forecasts).forecast for _ in own] for own in origins], notices


def by_age(model: WearModel, age: float) -> LifeForecast:
    """The life left to a unit of this age that was never measured, and has not reached the limit."""
    horizon = _MOST_LIVES * max(float(np.median(model.new_lives)), age)
    left = np.minimum(model.new_lives[model.new_lives > age], horizon) - age
    return SampledForecast(left if len(left) else np.zeros(1), horizon - age)


def until_the_limit(model: WearModel, history: History) -> tuple[History, float, bool]:
    """The rows before the limit was passed, the time from the last of them to that passage, and whether it came."""
    unit = model.screen.apply(history)
    read = unit.read
    if not len(past := np.flatnonzero(unit.wear[read] >= 1)) or past[0] == 0:
        return (history.first(1), 0.0, False) if len(past) else (history, 0.0, history.failed)
    rows = read[past[0] - 1 : past[0] + 1]
    return (
        history.first(rows[0] + 1),
        float(np.interp(1.0, unit.wear[rows], history.ages[rows]) - history.ages[rows[0]]),
        True,
    )


def fans(
    model: WearModel, units: Sequence[UnitForecast], options: PredictOptions
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each unit, ages from its last reading on, and five quantiles of its measurement then: the ends of the
    interval, the quartiles and the median."""
    measured, tail = [model.screen.apply(unit.history) for unit in units], (1 - options.level) / 2
    draws = [whole for whole, _ in _draws(model, measured, options, DRAWS // 4)[0]]
    now, waited = np.array([unit.history.ages[-1] for unit in units]), _waited(measured)
    ends = np.array([min(unit.forecast.quantile(1 - tail), 3 * unit.forecast.quantile(0.5)) for unit in units])
    ahead = np.linspace(0, 1, 25)[:, None] * np.maximum(1.1 * ends + waited, 0.1 * model.gauge.span)
    wear = np.array([np.hstack([one.wear_after(t[:, None] / model.gauge.span) for one in draws]) for t in ahead])
    bands = np.quantile(np.clip(np.nan_to_num(wear, nan=5.0), -5, 5), [tail, 0.25, 0.5, 0.75, 1 - tail], axis=2)
    return [(now[u] - waited[u] + ahead[:, u], model.gauge.measured(bands[:, :, u])) for u in range(len(units))]


def _waited(units: Sequence[Measured]) -> np.ndarray:
    """The time from each unit's last usable reading to its last row."""
    return np.array([u.history.ages[-1] - u.history.ages[u.read[-1] if len(u.read) else -1] for u in units])


def _draws(
    model: WearModel, units: Sequence[Measured], options: PredictOptions, count: int = DRAWS
) -> tuple[list[tuple[Draws, Draws]], np.ndarray]:
    """The draws of each law, and whether each unit jumped. One that did goes on from its last reading."""
    stated = future_settings(model.layout, model.loads, options.future)
    panel, blend = panel_of(units, model.screen, model.loads), model.blend
    futures = np.array(list(_futures(model, units, stated)))
    pairs = list(blend.draws(panel, futures, count))
    if (odd := options.age_unknown | blend.laws[0].starts_apart(panel)).any():
        aged = blend.laws[0].aged_by_wear(panel) if options.age_unknown or model.layout.new_at_first else panel
        free = blend.from_any_level().draws(aged, futures, count)
        pairs = [(a.where(odd, c), b.where(odd, d)) for (a, b), (c, d) in zip(pairs, free, strict=True)]
    wear, last = np.hstack([whole.wear for whole, _ in pairs]), panel.wear[panel.last]
    noise = np.maximum(blend.laws[0].scatter.noise_at(last), model.screen.noise) / np.sqrt(panel.counts[panel.last])
    gaps = last - wear.mean(axis=1)
    jumped = gaps > np.maximum(_JUMP * noise, 0.02)
    shift = np.where(jumped, gaps, 0.0)[:, None]
    return [(replace(a, wear=a.wear + shift), replace(b, wear=b.wear + shift)) for a, b in pairs], jumped


def _futures(model: WearModel, units: Sequence[Measured], stated: Mapping[int, float]) -> Iterator[np.ndarray]:
    """Each unit's mean z to come, and the logarithm of what its swings add to the speed of ageing."""
    coefficients = model.blend.laws[0].mean[3:]
    for unit in units:
        if not model.loads:
            yield np.zeros(1)
            continue
        z, shares = future_terms(model.loads, unit.history, stated)
        yield np.r_[shares @ z, np.log(shares @ np.exp(np.clip((z - shares @ z) @ coefficients, -12, 12)))]


def _forecast_batch(model: WearModel, options: PredictOptions, units: Sequence[Measured]) -> list[UnitForecast]:
    (pairs, jumped), gauge = _draws(model, units, options), model.gauge
    waited, ages = _waited(units)[:, None], np.array([unit.history.ages[-1] for unit in units])[:, None]
    lives, by_fleet = (np.hstack([pair[part].lives() for pair in pairs]) * gauge.span - waited for part in (0, 1))
    lives = np.sort(np.maximum(lives, 0.0), axis=1)
    horizons = np.minimum(_MOST_LIVES * (ages + lives[:, DRAWS // 2, None]) + gauge.span, FARTHEST * gauge.span)
    lives, by_fleet = np.minimum(lives, horizons), np.clip(by_fleet, 0.0, horizons)
    now = np.hstack([whole.wear for whole, _ in pairs]).mean(axis=1)
    stated, found = future_settings(model.layout, model.loads, options.future), []
    for u, unit in enumerate(units):
        forecast, read = SampledForecast(lives[u], float(horizons[u, 0])), unit.read
        warnings = [
            *_doubts(model, unit, bool(jumped[u])),
            *beyond_training(model.layout, model.loads, unit.history, stated),
        ]
        past = bool(len(read) and unit.wear[read[-1]] >= 1 and model.options.limit.spread is None)
        if past:
            forecast = SampledForecast(np.zeros(1), np.inf)
            warnings.insert(0, "already at or past the limit")
        elif model.options.limit.spread is not None:
            forecast = forecast.still_running()
        more_than = forecast.interval(options.level)[1] >= forecast.horizon
        columns = {
            "last_reading": unit.history.sensors[read[-1], 0] if len(read) else np.nan,
            "worn": float(now[u]),
            "past_limit": past,
            **spreads(
                forecast, by_fleet[u], np.minimum(by_fleet[u], options.cap or np.inf), options.level, options.cap
            ),
        }
        found.append(UnitForecast(unit.history, gauge.measured(unit.wear), forecast, warnings, more_than, columns))
    return found


def _doubts(model: WearModel, unit: Measured, jumped: bool) -> list[str]:
    if not len(unit.read):
        return ["no usable reading, so the forecast rests on age alone"]
    doubts, since = [], slice(unit.read[-1], None)
    if unit.stuck[since].any():
        value = about(unit.history.sensors[unit.read[-1], 0], 0)
        doubts.append(f"{model.column} is stuck at {value}, so its repeats count as missing")
    if unit.wild[since].any():
        doubts.append("its last reading shows far less wear than before, and was set aside until another confirms it")
    if jumped:
        doubts.append("its wear jumped above its own path, so the forecast starts from the last reading")
    return doubts
