"""Pages for a forecast, and for the test of forecasts on held-out records."""

import pandas as pd
import plotly.graph_objects as go

from maintlab.core.results import details_of
from maintlab.multistate.forecasting import validation
from maintlab.multistate.forecasting.validation import Validation
from maintlab.report.page import COLOURS, GREY, Block, Page, Section, figure, literal, page_of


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
