"""Pages for a forecast, and for the test of forecasts on held-out records."""

from collections.abc import Sequence

import pandas as pd
import plotly.graph_objects as go
from plotly.colors import convert_colors_to_same_type, unlabel_rgb

from maintlab.core.results import details_of
from maintlab.multistate.forecasting import validation
from maintlab.multistate.forecasting.fleet import SPENDING
from maintlab.multistate.forecasting.forecast import Forecast, by_period, forecast_headline, year_tables
from maintlab.multistate.forecasting.validation import Validation
from maintlab.report.page import COLOURS, GREY, Block, Page, Section, figure, literal, page_of
from maintlab.report.studies.policy import state_colours, time_unit

_MOST_CHARTS = 6


def _band(chart: go.Figure, name: str, colour: str, x: pd.Series, curves: Sequence[pd.Series]) -> None:
    """A line within its interval."""
    (middle, low, high), group = curves, {"x": x, "mode": "lines", "legendgroup": name}
    edge = {"line_width": 0, "showlegend": False, "hoverinfo": "skip", **group}
    shade = "rgba({}, {}, {}, 0.2)".format(*unlabel_rgb(convert_colors_to_same_type(colour, "rgb")[0][0]))
    chart.add_scatter(y=low, **edge).add_scatter(y=high, fill="tonexty", fillcolor=shade, **edge)
    chart.add_scatter(y=middle, name=literal(name), line_color=colour, **group)


def forecast_blocks(result: Forecast, other: Forecast | None = None, rows: int = 25) -> list[Block]:
    """With `other`, the future under the current policy is drawn beside it. Tables show about `rows` years."""
    today, model = details_of(result).today, details_of(result).scenario.model
    tables, blocks = (result.fleet, *result.interval()), list[Block]()
    per_unit, unit = time_unit(model, len(result.fleet))
    x, along = (
        (result.fleet["step"] / per_unit, f"{unit} from now") if today.time is None else (result.fleet["time"], "")
    )
    for name, part in list(model.components.items())[:_MOST_CHARTS]:
        chart = figure(f"The fleet's condition: {name}", along, "share of assets", height=380)
        for state, colour in zip(part.states, state_colours(len(part.states)), strict=False):
            _band(chart, state, colour, x, [table[f"state.{name}.{state}"] for table in tables])
        blocks.append(chart.update_yaxes(tickformat=".0%", rangemode="tozero"))
    if other is not None and "down" in result.fleet:
        chart = figure("Assets that are down", along, "share of assets", height=320)
        _band(chart, "chosen policy", COLOURS[0], x, [table["down"] for table in tables])
        chart.add_scatter(x=x, y=other.fleet["down"], mode="lines", name="current policy", line_color=COLOURS[1])
        blocks.append(chart.update_yaxes(tickformat=".1%", rangemode="tozero"))
    if SPENDING in result.years and result.years[SPENDING].any():
        names, years, low, high = by_period(result)
        chart = figure("Spending on inspections and work", str(names.name), model.currency or "", height=340)
        bars = _bars(years[SPENDING], low[SPENDING], high[SPENDING])
        chart.add_bar(x=names, y=years[SPENDING], error_y=bars, name="chosen policy", marker_color=COLOURS[5])
        if other is not None:
            spent = other.years if "year" in years else other.fleet
            chart.add_scatter(x=names, y=spent[SPENDING], name="current policy", line_color=COLOURS[1])
        blocks.append(chart)
    return [*blocks, *year_tables(result, rows)]


@page_of.register
def _(result: Forecast) -> Page:
    sections = [Section("The fleet from today", forecast_blocks(result))]
    return Page(f"Forecast: {result.study.name}", [forecast_headline(result)], sections, warnings=result.warnings)


def _bars(middle: pd.Series, low: pd.Series, high: pd.Series) -> dict[str, object]:
    return {"array": high - middle, "arrayminus": middle - low, "thickness": 1.2, "color": "#55616C"}


def _calibration_chart(result: Validation) -> go.Figure:
    bands = result.calibration
    chart = figure("Calibration", "chance that the forecast gave", "how often it happened", height=420)
    chart.add_scatter(x=[0, 1], y=[0, 1], mode="lines", line={"color": GREY, "dash": "dash"}, name="perfect")
    chart.add_scatter(
        x=bands["predicted"],
        y=bands["observed"],
        error_y=_bars(bands["observed"], bands["low"], bands["high"]),
        text=[f"{count:,} forecasts" for count in bands["forecasts"]],
        mode="markers",
        marker={"color": COLOURS[0], "size": 9},
        name="the model",
    )
    return chart.update_xaxes(tickformat=".0%").update_yaxes(tickformat=".0%")


def validation_blocks(result: Validation) -> list[Block]:
    how = (
        "Forecasts are grouped by the chance that they gave to a reading. If that chance means what it says, the "
        "points lie on the dashed line, within their 90% intervals."
    )
    blocks: list[Block] = [validation.score_table(result), how, _calibration_chart(result)]
    for name, rows in list(result.shares.groupby("inspection", sort=False))[:4]:
        chart = figure(f"Forecast and observed readings: {name}", y="share of the held-out readings", height=340)
        labels, bars = [literal(label) for label in rows["label"]], _bars(rows["predicted"], rows["low"], rows["high"])
        chart.add_bar(x=labels, y=rows["predicted"], error_y=bars, name="forecast", marker_color=COLOURS[5])
        chart.add_bar(x=labels, y=rows["observed"], name="observed", marker_color=COLOURS[1])
        blocks.append(chart.update_xaxes(type="category").update_yaxes(tickformat=".0%"))
    return blocks


@page_of.register
def _(result: Validation) -> Page:
    scores = {"The model's score": result.rps} | {
        words.capitalize(): result.baselines[name] for name, words in validation.BASELINES.items()
    }
    headlines = [(label, f"{score:.3g}") for label, score in scores.items() if score >= 0]
    sections = [Section("How well it forecasts", [*validation_blocks(result), validation.share_table(result)])]
    return Page(details_of(result).studies[0].name, [result.verdict], sections, headlines, validation.warning(result))
