"""The pages of remaining-life models, predictions and scores."""

import numpy as np
import plotly.graph_objects as go

from maintlab.core.results import Table, details_of, show
from maintlab.core.rounding import about
from maintlab.prognosis.models.backtest import Backtest
from maintlab.prognosis.prediction import Prediction, ranking
from maintlab.prognosis.scoring.scores import Score, doubts
from maintlab.prognosis.sensors.model import SensorModel, trajectories_under
from maintlab.prognosis.wear.model import WearModel
from maintlab.report.page import COLOURS, GREY, Block, Page, Section, figure, literal, page_of
from maintlab.report.wear import MOST_FANS, fan_figure, later_readings

BLUE, ORANGE, _, RED = COLOURS[:4]
_MOST_RANKED = 60
_MOST_DRAWN = 500
_MOST_POINTS = 250
_HELD_OUT = "Each forecast below is of a training unit, by a model fitted without that unit."


@page_of.register
def _prediction_page(prediction: Prediction) -> Page:
    units, model = prediction.units, details_of(prediction).model
    first, within = units.loc[units["rank"].idxmin()], f"within {about(prediction.within, 0)} {model.layout.time_unit}"
    expected = "Expected at the limit" if isinstance(model, WearModel) else "Failures expected"
    headlines = [
        ("Running units", show(len(units))),
        (f"{expected} {within}", f"{units['risk'].sum():,.1f}"),
        ("Most at risk", first["unit"]),
        ("Units with a warning", show(int(units["unusual"].sum()))),
    ]
    each: list[Block]
    if isinstance(model, SensorModel):
        most, trusted = _MOST_DRAWN, _accuracy(model)
        each = [
            "Its readings are on the left; its chance of still running is on the right.",
            _unit_figure(prediction, model),
        ]
    else:
        assert isinstance(model, WearModel)
        most, trusted = MOST_FANS, later_readings(model)
        each = ["The fan shows where its wear may go from its last reading.", fan_figure(prediction, model)]
    shown = "" if len(units) <= most else f" The menu holds the {most} units most at risk."
    each[0] = f"Choose a unit in the menu. {each[0]}{shown}"
    each += [
        "The spread due to training comes from having few units to learn from, and more would shrink it. The spread "
        "due to chance would stay.",
        _spread_table(prediction),
    ]
    sections = [
        Section("The fleet by risk", [_ranking_figure(prediction), ranking(prediction, 2000), prediction.blocks()[-1]]),
        Section("Each unit", each),
        Section("How far to trust the model", [model.verdict, *trusted, *model.notices]),
    ]
    return Page("Remaining life of the fleet", [str(prediction.blocks()[0])], sections, headlines, prediction.warnings)


@page_of.register
def _model_page(model: SensorModel) -> Page:
    blocks, measures, by_age = model.blocks(), model.held_out.measures(), model.held_out_by_age
    headlines = [
        ("Failed units", show(sum(history.failed for history in model.histories))),
        (f"Typical error, in {model.layout.time_unit}", about(measures["rmse"])),
        *([] if by_age is None else [("The same from age alone", about(by_age.measures()["rmse"]))]),
        ("Lives inside 90% intervals", f"{measures['coverage']:.0%}"),
    ]
    sections = [
        Section("What wear looks like", [_training_figure(model), *(b for b in blocks if isinstance(b, Table))]),
        Section("How far to trust the model", _accuracy(model)),
    ]
    return Page("Model of remaining life", [str(block) for block in blocks[:2]], sections, headlines, model.warnings)


@page_of.register
def _score_page(score: Score) -> Page:
    blocks, details = score.blocks(), details_of(score)
    cap = "" if details.options.cap is None else f", capped at {show(details.options.cap)}"
    headlines = [
        (f"Typical error{cap}", about(score.rmse)),
        ("The same from age alone", about(score.age_alone["rmse"])),
        (f"Lives inside {100 * details.options.level:g}% intervals", f"{score.coverage:.0%}"),
        ("Mean width of those", about(score.width)),
    ]
    figures = [_truth_figure(details.backtest, details.time_unit), _calibration_figure(details.backtest)]
    tables = [block for block in blocks if isinstance(block, Table)]
    sections = [Section("Measures", tables), Section("Forecasts against the truth, with no cap", figures)]
    return Page("Score of remaining-life forecasts", [str(blocks[0])], sections, headlines, doubts(score))


def _accuracy(model: SensorModel) -> list[Block]:
    return [_HELD_OUT, _truth_figure(model.held_out, model.layout.time_unit), _calibration_figure(model.held_out)]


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
    if (bounded := units["high"][~units["more_than"]]).max() > 0:
        drawn.update_xaxes(range=[0, 1.05 * max(bounded.max(), units["low"].max())])
    drawn.update_yaxes(range=[len(units) + 0.7, 0.3], showgrid=False, **ticks)
    return drawn.update_xaxes(rangemode="tozero")


def _unit_figure(prediction: Prediction, model: SensorModel) -> go.Figure:
    details, units = details_of(prediction), prediction.units.sort_values("rank").head(_MOST_DRAWN)
    drawn = figure("Indicator and forecast", f"age ({model.layout.time_unit})", model.indicators.name, height=460)
    buttons, views = [], []
    for position, row in zip(units.index, units.to_dict("records"), strict=True):
        unit = details.units[position]
        ages, level, forecast = unit.history.ages, unit.level, unit.forecast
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
    names = {
        "mean": "mean life left",
        "sd": "spread (sd)",
        "sd_chance": "due to chance",
        "sd_training": "due to training",
    }
    units = prediction.units.sort_values("rank").filter(["unit", "readings", *names, "similar", "state"])
    rounded = {name: units[name].map(lambda value: float(f"{value:.2g}")) for name in names if name in units}
    return Table.of(
        "Spread and explanation",
        units.assign(**rounded).rename(columns={**names, "similar": "closest training units"}),
        2000,
    )


def _training_figure(model: SensorModel) -> go.Figure:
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
    below = backtest.rank[:, None] <= stated
    drawn.add_scatter(x=stated, y=backtest.masses() @ below, mode="lines", line_color=BLUE, name="all forecasts")
    if not len(backtest.outlived):
        drawn.add_scatter(
            x=stated, y=below[soon].mean(axis=0), mode="lines", line_color=ORANGE, name="the shortest third"
        )
    return drawn.update_xaxes(tickformat=".0%").update_yaxes(tickformat=".0%")
