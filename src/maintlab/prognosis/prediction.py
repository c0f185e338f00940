"""Forecasts for a fleet of running units, by a model of either kind."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.results import Result, Table, details_of, show
from maintlab.core.rounding import about
from maintlab.prognosis.data.histories import Layout, SensorData, counted, listing
from maintlab.prognosis.kinds import forecast_units, usual_span
from maintlab.prognosis.model import Model, UnitForecast
from maintlab.prognosis.models.options import PredictOptions
from maintlab.prognosis.wear.model import WearModel

_CURVE_RISKS = (0.001, 0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99, 0.999)


@dataclass(frozen=True, eq=False)
class PredictionDetails:
    options: PredictOptions
    model: Model
    units: tuple[UnitForecast, ...]


@dataclass(frozen=True, repr=False, eq=False)
class Prediction(Result):
    """The remaining life of each running unit, counted from its last reading.

    Attributes
    ----------
    units : DataFrame
        One row a unit, in order of name.

        - `mean`, `median`, `low` and `high` describe the remaining life. Where `more_than` is true, it lies beyond
          all experience: read it as more than `low`.
        - `sd` is its spread, of which `sd_training` comes from having few training units and `sd_chance` is the rest.
          `mean_low` and `mean_high` bound the mean against the former.
        - `risk` is the chance of failing within `within`, and `rank` orders the units by it.
        - `safe_for` and `safe_until` are the span and the last time or date for which the chance of failing stays
          within the risk asked for.
        - `unusual` and `warning` tell of units whose forecast should not be trusted.
        - `similar` names the closest training units. With hidden states, `state` gives the likeliest state and
          `reading` the level of the last reading.
        - For measured wear, `next_measurement` is the latest time or date to measure again at that risk, `worn` the
          share of the way from new to the limit, and `past_limit` whether `last_reading` has reached it.
    within : float
        The span that `risk` refers to.
    warnings : tuple of str
        The doubts that could change a decision.
    notices : tuple of str
        What was assumed or left out.
    """

    units: pd.DataFrame
    within: float
    warnings: tuple[str, ...]
    notices: tuple[str, ...]
    _details: PredictionDetails

    def survival(self, times: Sequence[float] | np.ndarray | None = None) -> pd.DataFrame:
        """The chance that each unit (a column) still runs after each of `times` (by default, each step from now)."""
        forecasts = [unit.forecast for unit in self._details.units]
        if times is None:
            end = max(forecast.quantile(0.999) for forecast in forecasts)
            step = forecasts[0].step or max(self.within / 10, end / 2000)
            times = step * np.arange(round(end / step) + 1)
        times = np.atleast_1d(np.asarray(times, dtype=float))
        curves = np.column_stack([forecast.survival(times) for forecast in forecasts])
        return pd.DataFrame(curves, pd.Index(times, name="time"), self.units["unit"])

    def _content(self) -> dict[str, Any]:
        rows = self.units.to_dict("records")
        for row, unit in zip(rows, self._details.units, strict=True):
            times = np.unique([0.0, *map(unit.forecast.quantile, _CURVE_RISKS)])
            row["survival"] = {"time": times, "probability": unit.forecast.survival(times).round(6)}
        asked, model = {**vars(self._details.options), "within": self.within}, self._details.model
        return {
            "model": model.name,
            "time_unit": model.layout.time_unit,
            **asked,
            "units": rows,
            "warnings": self.warnings,
        }

    def blocks(self) -> list[str | Table]:
        return [self._lead(), *self.warnings, ranking(self, 25), self._key()]

    def _lead(self) -> str:
        model, first = self._details.model, self.units.loc[self.units["rank"].idxmin()]
        ends = f"reach {model.column} = {model.limit_in_words}" if isinstance(model, WearModel) else "fail"
        load = ", ".join(f"{name} = {show(value)}" for name, value in (self._details.options.future or {}).items())
        unit, failures = model.layout.time_unit, self.units["risk"].sum()
        life, interval = _life(first)
        if first["high"] == 0:
            state = "it is already at its limit"
        elif first["more_than"]:
            state = f"it has {life} {unit} left"
        else:
            state = f"it has about {life} {unit} left ({interval})"
        if isinstance(model, WearModel) and first["safe_for"] > 0:
            state += (
                f", and should be measured again by {show(_earliest_round(first['safe_until'], first['safe_for']))}"
            )
        expected = f"about {failures:,.1f}".removesuffix(".0") if failures >= 0.05 else "none"
        return (
            f"{load and f'Under {load}, '}{first['unit']} comes first: {state}. Of {counted(len(self.units), 'unit')}, "
            f"{expected} can be expected to {ends} within {about(self.within, 0)} {unit}."
        )

    def _key(self) -> str:
        options, model = self._details.options, self._details.model
        capped = "" if options.cap is None else f" The mean, and only the mean, is capped at {about(options.cap, 0)}."
        until = "measure by" if isinstance(model, WearModel) else "safe until"
        return (
            f"Lives count from each unit's last reading. Risk is the chance of ending within {about(self.within, 0)} "
            f"{model.layout.time_unit}; up to '{until}', that chance is at most {100 * options.risk:g}%.{capped}"
        )


def _life(row: Any) -> tuple[str, str]:
    """A unit's life left and its interval, with no more digits than that supports."""
    low, median, high = (about(row[name], (row["high"] - row["low"]) / 2 or None) for name in ("low", "median", "high"))
    return (f"more than {low}", "-") if row["more_than"] else (median, f"{low} to {high}")


def ranking(prediction: Prediction, limit: int) -> Table:
    """The units by risk, with no more digits than their intervals support."""
    units, options = prediction.units.sort_values("rank"), details_of(prediction).options
    wear, rows = "worn" in units, []
    is_shown = {
        "unit": True,
        "age": True,
        "last reading": wear,
        "risk": True,
        "life left": True,
        f"{100 * options.level:g}% interval": True,
        "measure by" if wear else "safe until": True,
        "capped mean": options.cap is not None,
        "warning": units["unusual"].any(),
    }
    for row in units.head(limit).to_dict("records"):
        mean = about(row["mean"], (row["high"] - row["low"]) / 2 or None)
        risk = "under 1%" if row["risk"] < 0.01 else "over 99%" if 0.99 < row["risk"] < 1 else f"{row['risk']:.0%}"
        until = _earliest_round(row["safe_until"], row["safe_for"])
        cells = [row["unit"], row["age"], row.get("last_reading"), risk, *_life(row), until, mean, row["warning"]]
        rows.append(list(compress(cells, is_shown.values())))
    shown = f" (first {limit:,} of {len(units):,})" if len(units) > limit else ""
    return Table(f"Units by risk{shown}", list(compress(is_shown, is_shown.values())), rows)


def _earliest_round(time: Any, ahead: float) -> Any:
    """Rounded down, by at most a tenth of the time `ahead`."""
    if not isinstance(time, float):
        return time
    step = 10.0 ** np.floor(np.log10(ahead / 10)) if ahead > 0 else 0.0
    return np.format_float_positional(
        np.floor(time / step + 1e-9) * step if step else time, 10, fractional=False, trim="-"
    )


def predict_fleet(model: Model, fleet: SensorData, options: PredictOptions) -> Prediction:
    fleet = running_only(fleet)
    found, screened = forecast_units(model, fleet, options)
    within = options.within or usual_span(model)
    units = pd.DataFrame([_row(model, unit, options, within) for unit in found])
    order = np.lexsort((units["mean"], units["median"], units["low"], -units["risk"].round(3)))
    units.insert(1, "rank", np.argsort(order) + 1)
    notices, warnings = [*fleet.notices, *screened], list(model.warnings)
    past = units.get("past_limit", pd.Series(False, units.index))
    if past.any():
        warnings.insert(0, f"Already at or past the limit: {listing(units['unit'][past].tolist())}.")
    if unusual := units["unit"][units["unusual"] & ~past].tolist():
        notices.append(f"Do not rely on the forecasts of {listing(unusual)}: see their warnings.")
    return Prediction(units, within, tuple(warnings), tuple(notices), PredictionDetails(options, model, tuple(found)))


def running_only(fleet: SensorData) -> SensorData:
    running = tuple(history for history in fleet.histories if not history.failed)
    if not running:
        cause = f"Column '{fleet.layout.failed}' marks every unit as failed"
        raise InputError(cause, "Give the histories of units that still run", fleet.name)
    failed = [history.name for history in fleet.histories if history.failed]
    left_out = [f"Left out, as already failed: {listing(failed)}."] if failed else []
    return replace(fleet, histories=running, notices=(*fleet.notices, *left_out))


def _row(model: Model, unit: UnitForecast, options: PredictOptions, within: float) -> dict[str, Any]:
    history, forecast, cases = unit.history, unit.forecast, (unit.forecast, *unit.bounds)
    intervals, safe_for = [case.interval(options.level) for case in cases], min(c.safe_for(options.risk) for c in cases)
    low, until = min(low for low, _ in intervals), table_time(model.layout, history.born + history.ages[-1], safe_for)
    high = max(high for _, high in intervals)
    at_least = about(low, (high - low) / 2 or None)
    beyond = [f"beyond all experience: read it as more than {at_least}"] if unit.more_than else []
    return {
        "unit": history.name,
        "age": float(history.ages[-1]),
        "readings": len(history.ages),
        "mean": forecast.mean(options.cap),
        "median": forecast.quantile(0.5),
        "low": low,
        "high": high,
        "more_than": unit.more_than,
        "sd": forecast.sd(),
        "risk": max(1 - float(case.survival(np.array(within))) for case in cases),
        "safe_for": safe_for,
        "safe_until": until,
        **({"next_measurement": until} if isinstance(model, WearModel) else {}),
        "unusual": bool(unit.warnings or beyond),
        "warning": "; ".join([*unit.warnings, *beyond]),
        **unit.columns,
    }


def table_time(layout: Layout, now: float, ahead: float) -> Any:
    """A time as the table writes it. From a plain date, it is a plain date, and never a later one."""
    if not layout.dates:
        return float(now + ahead)
    days = np.floor(now + ahead + 1e-9) if now % 1 == 0 else now + ahead
    return pd.Timestamp(np.datetime64(int(np.clip(round(days * 86_400), -6e10, 2.5e11)), "s"))
