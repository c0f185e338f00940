"""Pages for a comparison of scenarios and for a calibration."""

import math

import plotly.graph_objects as go

from maintlab.core.results import details_of, show
from maintlab.multistate.analysis.calibration import Calibration
from maintlab.multistate.analysis.scenarios import Comparison
from maintlab.multistate.model.wording import measure_in_words
from maintlab.multistate.study import parsed
from maintlab.report.page import COLOURS, GREY, Page, Section, figure, literal, page_of

_PANELS_ACROSS, _MOST_PANELS = 3, 24


def _scenario_chart(result: Comparison) -> go.Figure:
    """One panel for each measure, with a dashed line at the reference."""
    values, columns = details_of(result).values, details_of(result).columns[:_MOST_PANELS]
    names, across = list(values), min(len(columns), _PANELS_ACROSS)
    rows, panel = math.ceil(len(columns) / across), 80 + 26 * len(names)
    chart = figure(f"Scenarios against '{result.reference}'", height=90 + rows * panel)
    titles = [literal(measure_in_words(column, details_of(result).model)) for column in columns]
    chart.set_subplots(rows, across, shared_yaxes=True, subplot_titles=titles, vertical_spacing=70 / (rows * panel))
    chart.update_annotations(font_size=13)
    for index in range(len(columns)):
        cells, where = [values[name][index] for name in names], (index // across + 1, index % across + 1)
        errors = {"array": [c.high - c.value for c in cells], "arrayminus": [c.value - c.low for c in cells]}
        labels = [literal(name) for name in names]
        line = go.Scatter(x=[cells[0].value] * len(names), y=labels, mode="lines", line={"dash": "dash", "color": GREY})
        marker = {"size": 11, "color": [COLOURS[1], *[COLOURS[0]] * (len(names) - 1)]}
        points = go.Scatter(x=[cell.value for cell in cells], y=labels, mode="markers", name="", marker=marker)
        points.update(error_x=errors if result.method == "simulate" else None)
        chart.add_trace(line.update(hoverinfo="skip"), *where).add_trace(points, *where)
    chart.update_yaxes(type="category", range=[len(names) - 0.5, -0.5], automargin=True, gridcolor="#E8EBEE")
    chart.update_xaxes(gridcolor="#E8EBEE", zeroline=False, nticks=5)
    return chart.update_layout(showlegend=False, margin={"t": 90})


@page_of.register
def _(result: Comparison) -> Page:
    headline, table, definitions = result.blocks()
    sections = [Section("Comparison", [table, _scenario_chart(result)]), Section("The scenarios", [definitions])]
    return Page(result.study.name, [str(headline)], sections)


@page_of.register
def _(result: Calibration) -> Page:
    targets = [target for target in result.targets if target["target"]]
    chart = figure("Each figure as a share of its target", "figure / target", height=170 + 50 * len(targets))
    model = parsed(result.study).model
    shares = [(t["before"] / t["target"], t["after"] / t["target"]) for t in targets]
    for side, (key, colour) in enumerate((("before", GREY), ("after", COLOURS[0]))):
        bars = {
            "x": [pair[side] for pair in shares],
            "y": [literal(measure_in_words(t["measure"], model)) for t in targets],
        }
        chart.add_bar(**bars, name=key, orientation="h", marker_color=colour)
    chart.add_vline(1, line_dash="dash").update_xaxes(tickformat=".0%")
    chart.update_yaxes(autorange="reversed", type="category")
    headlines = [(name, show(value)) for name, value in details_of(result).rounded(result.parameters).items()]
    verdict, *tables = result.blocks()
    section = Section("Calibration", [*tables, chart] if targets else tables)
    return Page(result.study.name, [str(verdict)], [section], headlines[:4])
