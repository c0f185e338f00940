"""The figures of wear to a limit, and the page of its model."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from maintlab.core.results import Table, details_of, show
from maintlab.core.rounding import about
from maintlab.prognosis.data.histories import Layout
from maintlab.prognosis.prediction import Prediction
from maintlab.prognosis.wear.forecasting import fans
from maintlab.prognosis.wear.gauge import readings_of
from maintlab.prognosis.wear.model import WearModel
from maintlab.report.page import COLOURS, GREY, Block, Page, Section, figure, literal, page_of

BLUE, ORANGE, _, RED = COLOURS[:4]
MOST_FANS = 200
_MOST_LINES = 60
_MOST_POINTS = 200


@page_of.register
def _model_page(model: WearModel) -> Page:
    blocks, content = model.blocks(), model.to_dict()
    headlines = [("Units", show(content["units"])), ("Reached the limit", show(content["failed_units"]))]
    if held := content["held_out"]:
        headlines += [
            (f"Typical error of {model.column}", about(held["rmse"])),
            ("The same from age alone", about(held["age_alone"]["rmse"])),
        ]
    sections = [Section("What wear looks like", [_fleet_figure(model), *(b for b in blocks if isinstance(b, Table))])]
    sections += [Section("How far to trust the model", later_readings(model))] if held else []
    return Page("Model of wear to a limit", [str(block) for block in blocks[:2]], sections, headlines, model.warnings)


def later_readings(model: WearModel) -> list[Block]:
    if (later := model.held_out) is None:
        return []
    drawn = figure(
        "Later readings against their forecasts", f"{model.column}, as read", "forecast and 90% interval", 440
    )
    shown = np.arange(len(later.truth)) % (1 + len(later.truth) // _MOST_POINTS) == 0
    truth, mean, low, high = map(model.gauge.measured, (later.truth, later.mean, later.low, later.high))
    inside = (later.low <= later.truth) & (later.truth <= later.high)
    for rows, name, colour in ((shown & inside, "inside the interval", BLUE), (shown & ~inside, "outside", RED)):
        above, below = (np.maximum(low, high) - mean)[rows], (mean - np.minimum(low, high))[rows]
        spans = {"array": above, "arrayminus": below, "width": 0, "thickness": 0.7, "color": GREY}
        drawn.add_scatter(x=truth[rows], y=mean[rows], error_y=spans, mode="markers", marker_color=colour, name=name)
    ends = [truth.min(), truth.max()]
    return [drawn.add_scatter(x=ends, y=ends, mode="lines", line={"color": "#1C2630", "width": 1}, name="exact")]


def fan_figure(prediction: Prediction, model: WearModel) -> go.Figure:
    """Each unit's readings and future paths against the limit, chosen from a menu."""
    details, ranked = details_of(prediction), prediction.units.sort_values("rank").head(MOST_FANS)
    units, layout, gauge = [details.units[position] for position in ranked.index], model.layout, model.gauge
    calendar = layout.dates or layout.new_at_first or layout.born is not None
    drawn = _against_the_limit(
        model, "Readings and future paths", layout.time if calendar else f"age ({layout.time_unit})"
    )
    views, axes, buttons = [], [], []
    for unit, row, (ages, bands) in zip(
        units, ranked.to_dict("records"), fans(model, units, details.options), strict=True
    ):
        history, around = unit.history, np.r_[ages, ages[::-1]]
        every = 1 + len(history.ages) // _MOST_POINTS
        read, aside = (rows[::-every] for rows in map(np.flatnonzero, (~np.isnan(unit.level), np.isnan(unit.level))))
        span = gauge.measured(
            np.array([np.nanmin(gauge.wear(unit.level), initial=0.0) - 0.05, max(row["worn"] + 0.1, 1.2)])
        )
        across = [
            around,
            around,
            ages,
            history.ages[read],
            history.ages[aside],
            np.full(2, row["age"] + row["safe_for"]),
        ]
        up = [
            np.r_[bands[0], bands[4, ::-1]],
            np.r_[bands[1], bands[3, ::-1]],
            bands[2],
            unit.level[read],
            history.sensors[aside, 0],
            span,
        ]
        views.append({"x": [_times(layout, history.born + x) for x in across], "y": [list(map(_short, y)) for y in up]})
        axes.append({"yaxis.range": sorted(span.tolist())})
        buttons.append(
            {"label": literal(f"{row['rank']}. {row['unit']}"), "method": "update", "args": [views[-1], axes[-1]]}
        )
    band = {"mode": "lines", "line": {"width": 0}, "fill": "toself", "hoverinfo": "skip"}
    styles: list[dict[str, Any]] = [
        {"name": f"{100 * details.options.level:g}% of paths", "fillcolor": "rgba(0,114,178,0.15)", **band},
        {"name": "half of paths", "fillcolor": "rgba(0,114,178,0.25)", **band},
        {"name": "median", "mode": "lines", "line": {"color": BLUE}},
        {"name": "readings", "mode": "markers", "marker": {"color": "#1C2630", "size": 6}},
        {"name": "set aside", "mode": "markers", "marker": {"color": RED, "symbol": "x", "size": 7}},
        {"name": "measure by", "mode": "lines", "line": {"color": ORANGE, "dash": "dot"}},
    ]
    for x, y, style in zip(views[0]["x"], views[0]["y"], styles, strict=True):
        drawn.add_scatter(x=x, y=y, **style)
    return drawn.update_layout(
        yaxis_range=axes[0]["yaxis.range"],
        updatemenus=[{"buttons": buttons, "x": 0.6, "xanchor": "right", "y": 1.03, "yanchor": "bottom"}],
        legend={"orientation": "h", "y": -0.2},
    )


def _fleet_figure(model: WearModel) -> go.Figure:
    since = "time since the first reading" if model.layout.new_at_first else "age"
    drawn = _against_the_limit(model, "The fleet's readings", f"{since} ({model.layout.time_unit})")
    for history in model.histories[:: 1 + len(model.histories) // _MOST_LINES]:
        ages, values = (part[:: 1 + len(history.ages) // _MOST_POINTS] for part in readings_of(history))
        style = {"mode": "lines+markers" if len(ages) < 15 else "lines", "line": {"color": BLUE, "width": 1}}
        drawn.add_scatter(x=ages, y=values, marker_size=3, opacity=0.5, name=literal(history.name), **style)
    return drawn.update_layout(showlegend=False)


def _against_the_limit(model: WearModel, title: str, x: str) -> go.Figure:
    drawn, line = figure(title, x, model.column, height=460), {"color": RED, "dash": "dash", "width": 1.5}
    label = {
        "text": f"limit: {model.limit_in_words}",
        "textposition": "start",
        "yanchor": "bottom",
        "font": {"color": RED},
    }
    return drawn.add_shape(
        type="line", xref="paper", x0=0, x1=1, y0=model.gauge.limit, y1=model.gauge.limit, line=line, label=label
    )


def _times(layout: Layout, times: np.ndarray) -> list[Any]:
    if not layout.dates:
        return list(map(_short, times))
    return np.datetime_as_string(np.clip(times * 1440, -1e9, 4e9).astype("int64").astype("datetime64[m]")).tolist()


def _short(value: float) -> float | None:
    return None if np.isnan(value) else float(f"{value:.6g}")
