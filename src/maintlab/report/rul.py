"""The pages of remaining-life models, predictions and scores."""

import numpy as np
import plotly.graph_objects as go

from maintlab.core.results import Table, details_of, show
from maintlab.prognosis.model import Model, trajectories_under
from maintlab.prognosis.models.backtest import Backtest
from maintlab.prognosis.prediction import Prediction, ranking
from maintlab.prognosis.scoring.scores import Score
from maintlab.report.page import COLOURS, GREY, Block, Page, Section, figure, literal, page_of

BLUE, ORANGE, _, RED = COLOURS[:4]
_MOST_RANKED = 60
_MOST_DRAWN = 500
_MOST_POINTS = 250
_HELD_OUT = "Each forecast below is of a training unit, by a model fitted without that unit."


@page_of.register
def _prediction_page(prediction: Prediction) -> Page:
    units, model = prediction.units, details_of(prediction).model
    first = units.loc[units["rank"].idxmin()]
    headlines = [
        ("Running units", show(len(units))),
        (f"Failures expected within {show(prediction.within)}", f"{units['risk'].sum():.1f}"),
        ("Most at risk", first["unit"]),
        ("Units with a warning", show(int(units["unusual"].sum()))),
    ]
    shown = "" if len(units) <= _MOST_DRAWN else f" The menu holds the {_MOST_DRAWN} units most at risk."
    each: list[Block] = [
        f"Choose a unit in the menu. Its readings are on the left; its chance of still running is on the right.{shown}",
        _unit_figure(prediction),
        "The spread due to training is how far the mean moves when the training units are resampled: more failed units "
        "would shrink it. The spread due to chance would stay.",
        _spread_table(prediction),
    ]
    sections = [
        Section("The fleet by risk", [_ranking_figure(prediction), ranking(units, 2000)]),
        Section("Each unit", each),
        Section(
            "How far to trust the model", [str(model.blocks()[1]), *_accuracy(model.held_out, model), *model.notices]
        ),
    ]
    return Page("Remaining life of the fleet", [str(prediction.blocks()[0])], sections, headlines)


@page_of.register
def _model_page(model: Model) -> Page:
    blocks, measures = model.blocks(), model.held_out.measures()
    headlines = [
        ("Failed units", show(sum(history.failed for history in model.histories))),
        ("Held-out RMSE, no cap", f"{measures['rmse']:.3g}"),
        ("Coverage of 90% intervals", f"{measures['coverage']:.0%}"),
    ]
    sections = [
        Section("What wear looks like", [_training_figure(model), *blocks[2:]]),
        Section("How far to trust the model", _accuracy(model.held_out, model)),
    ]
    return Page("Model of remaining life", [str(block) for block in blocks[:2]], sections, headlines)


@page_of.register
def _score_page(score: Score) -> Page:
    blocks, details = score.blocks(), details_of(score)
    cap = "no cap" if details.options.cap is None else f"cap {show(details.options.cap)}"
    headlines = [
        (f"RMSE, {cap}", f"{score.rmse:.3g}"),
        (f"PHM score, {cap}", show(score.phm_score)),
        (f"Coverage of {100 * details.options.level:g}% intervals", f"{score.coverage:.0%}"),
        ("Mean width", f"{score.width:.3g}"),
    ]
    figures = [_truth_figure(details.backtest, details.time_unit), _calibration_figure(details.backtest)]
    sections = [Section("Measures", blocks[1:]), Section("Forecasts against the truth, with no cap", figures)]
    return Page("Score of remaining-life forecasts", [str(blocks[0])], sections, headlines)


def _accuracy(backtest: Backtest, model: Model) -> list[Block]:
    return [_HELD_OUT, _truth_figure(backtest, model.layout.time_unit), _calibration_figure(backtest)]


def _thinned(count: int, most: int = _MOST_POINTS) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def _ranking_figure(prediction: Prediction) -> go.Figure:
    units, details = prediction.units.sort_values("rank").head(_MOST_RANKED), details_of(prediction)
    title = f"Median remaining life and {100 * details.options.level:g}% interval"
    title += f": the {len(units)} units most at risk" if len(units) < len(prediction.units) else ""
    drawn = figure(title, f"remaining life ({details.model.layout.time_unit})", height=150 + 16 * len(units))
    for unusual, name, colour in ((False, "forecast", BLUE), (True, "with a warning", RED)):
        if len(group := units[units["unusual"] == unusual]):
            spans = {"array": group["high"] - group["median"], "arrayminus": group["median"] - group["low"], "width": 0}
            names = [literal(unit) for unit in group["unit"]]
            style = {"mode": "markers", "marker_color": colour, "name": name, "text": names}
            drawn.add_scatter(x=group["median"], y=group["rank"], error_x=spans, **style)
    ticks = {"tickvals": units["rank"].tolist(), "ticktext": [literal(unit) for unit in units["unit"]]}
    drawn.update_yaxes(range=[len(units) + 0.7, 0.3], showgrid=False, **ticks)
    return drawn.update_xaxes(rangemode="tozero")


def _unit_figure(prediction: Prediction) -> go.Figure:
    details, units = details_of(prediction), prediction.units.sort_values("rank").head(_MOST_DRAWN)
    model = details.model
    drawn = figure("Indicator and forecast", f"age ({model.layout.time_unit})", model.indicators.name, height=460)
    buttons, views = [], []
    for position, row in zip(units.index, units.to_dict("records"), strict=True):
        (ages, level), forecast = details.levels[position], details.forecasts[position]
        kept, ahead = _thinned(len(ages)), np.linspace(0, max(forecast.quantile(0.995), row["high"]), 80)
        ahead = np.unique(np.ceil(ahead / forecast.step)) * forecast.step
        failure = row["age"] + np.array([row["low"], row["median"], row["high"]])
        across = [ages[kept], row["age"] + ahead, failure]
        up = [level[kept], forecast.survival(ahead), forecast.survival(failure - row["age"])]
        views.append({"x": [x.round(6).tolist() for x in across], "y": [y.round(4).tolist() for y in up]})
        buttons.append({"label": literal(f"{row['rank']}. {row['unit']}"), "method": "restyle", "args": [views[-1]]})
    styles = [
        {"name": "indicator", "mode": "markers", "marker": {"color": BLUE, "size": 4}},
        {"name": "chance of still running", "mode": "lines", "line": {"color": ORANGE}, "yaxis": "y2"},
        {"name": "low, median and high", "mode": "markers", "marker": {"color": RED, "size": 8}, "yaxis": "y2"},
    ]
    for x, y, style in zip(views[0]["x"], views[0]["y"], styles, strict=True):
        drawn.add_scatter(x=x, y=y, **style)
    right = {"title": "chance of still running", "overlaying": "y", "side": "right", "range": [0, 1.02]}
    return drawn.update_layout(
        yaxis2={**right, "tickformat": ".0%", "dtick": 0.25, "automargin": True, "zeroline": False, "showgrid": False},
        yaxis_rangemode="tozero",
        updatemenus=[{"buttons": buttons, "x": 0.2, "xanchor": "left", "y": 1.03, "yanchor": "bottom"}],
        legend={"orientation": "h", "y": -0.2},
    )


def _spread_table(prediction: Prediction) -> Table:
    names = {"sd_chance": "sd due to chance", "sd_training": "sd due to training", "similar": "closest training units"}
    wanted = ["unit", "readings", "mean", "mean_low", "mean_high", "sd", *names, "state"]
    units = prediction.units.sort_values("rank")
    return Table.of("Spread and explanation", units.filter(wanted).rename(columns=names), 2000)


def _training_figure(model: Model) -> go.Figure:
    drawn = figure(
        "The indicator of failed units", f"time to failure ({model.layout.time_unit})", model.indicators.name
    )
    failed = [history for history in model.histories if history.failed]
    chosen = [failed[unit] for unit in _thinned(len(failed), 40)]
    for history, trajectory in zip(chosen, trajectories_under(model, chosen), strict=True):
        read = np.flatnonzero(~np.isnan(trajectory.level))
        groups = np.array_split(read, min(len(read), 30)) if len(read) else []
        left = [trajectory.ages[-1] - trajectory.ages[group].mean() for group in groups]
        level = [trajectory.level[group].mean() for group in groups]
        line = {"color": BLUE, "width": 1}
        drawn.add_scatter(x=left, y=level, mode="lines", line=line, opacity=0.45, name=literal(history.name))
    return drawn.update_layout(showlegend=False, xaxis_autorange="reversed")


def _truth_figure(backtest: Backtest, time_unit: str) -> go.Figure:
    drawn = figure("Predicted against true remaining life", f"true ({time_unit})", "predicted mean and interval", 480)
    backtest = backtest.take(np.argsort(backtest.truth)[_thinned(len(backtest.truth), 300)])
    inside = (backtest.low <= backtest.truth) & (backtest.truth <= backtest.high)
    for rows, name, colour in ((inside, "truth inside the interval", BLUE), (~inside, "outside", RED)):
        above, below = (backtest.high - backtest.mean)[rows], (backtest.mean - backtest.low)[rows]
        spans = {"array": above, "arrayminus": below, "width": 0, "thickness": 0.7, "color": GREY}
        marker = {"color": colour, "size": 5}
        drawn.add_scatter(
            x=backtest.truth[rows], y=backtest.mean[rows], error_y=spans, mode="markers", marker=marker, name=name
        )
    ends = [0, backtest.truth.max()]
    return drawn.add_scatter(x=ends, y=ends, mode="lines", line={"color": "#1C2630", "width": 1}, name="exact")


def _calibration_figure(backtest: Backtest) -> go.Figure:
    drawn = figure("Calibration", "chance of failure forecast by some date", "share that had failed by then")
    stated = np.linspace(0, 1, 41)
    drawn.add_scatter(x=[0, 1], y=[0, 1], mode="lines", line={"color": GREY, "dash": "dash"}, name="ideal")
    soon = backtest.mean <= np.quantile(backtest.mean, 1 / 3)
    for rows, name, colour in ((slice(None), "all forecasts", BLUE), (soon, "the shortest third", ORANGE)):
        failed = np.mean(backtest.rank[rows, None] <= stated, axis=0)
        drawn.add_scatter(x=stated, y=failed, mode="lines", line_color=colour, name=name)
    return drawn.update_xaxes(tickformat=".0%").update_yaxes(tickformat=".0%")
