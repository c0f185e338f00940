"""The page for an answer to a question."""

from collections.abc import Mapping

import numpy as np
import plotly.graph_objects as go

from maintlab.core.results import show
from maintlab.multistate.analysis.queries import Answer
from maintlab.multistate.model.asset import Model
from maintlab.multistate.study import parsed
from maintlab.report.page import COLOURS, Block, Page, Section, figure, literal, page_of
from maintlab.report.studies.policy import state_colours, time_unit

_MOST_POINTS, _MOST_COMPONENTS = 2_000, 6


def _thinned(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, _MOST_POINTS)).astype(int))


def _curve(model: Model, title: str, since: str, first: int, values: np.ndarray) -> go.Figure:
    (per_unit, unit), shown = time_unit(model, first + len(values)), _thinned(len(values))
    chart = figure(title, f"{unit} {since}", "probability", height=340)
    line = {"color": COLOURS[0], "shape": "hv"}
    chart.add_scatter(x=(first + shown) / per_unit, y=values[shown], mode="lines" if len(shown) > 1 else "markers")
    return chart.update_traces(line=line).update_yaxes(rangemode="tozero")


def _stack(model: Model, title: str, curves: Mapping[str, np.ndarray], now: int) -> go.Figure:
    length = len(next(iter(curves.values())))
    (per_unit, unit), shown = time_unit(model, length), _thinned(length)
    chart = figure(title, unit, "probability", height=340)
    for colour, (state, values) in zip(state_colours(len(curves)), curves.items(), strict=False):
        style = {"stackgroup": "all", "fillcolor": colour, "line": {"width": 0}}
        chart.add_scatter(x=(shown + 1) / per_unit, y=values[shown], name=literal(state), mode="lines", **style)
    if now < length:
        chart.add_vline(now / per_unit, line_dash="dash", annotation_text="now", annotation_position="top")
    return chart.update_yaxes(tickformat=".0%", range=[0, 1])


def _state_blocks(result: Answer) -> list[Block]:
    model, found, blocks = parsed(result.study).model, result._estimate, list[Block](result._states())
    assert found is not None
    for name, component in list(model.components.items())[:_MOST_COMPONENTS]:
        keys = {state: f"state.{name}.{state}" for state in component.states}
        whole = {state: np.append(found.smoothed[key], found.predicted[key]) for state, key in keys.items()}
        blocks.append(_stack(model, f"{name}: given all the readings, then predicted", whole, result.now))
        if result.now > 1:
            filtered = {state: found.filtered[key] for state, key in keys.items()}
            blocks.append(_stack(model, f"{name}: as it was known at each step", filtered, result.now))
    return blocks


@page_of.register
def _(result: Answer) -> Page:
    model, sections, headlines = parsed(result.study).model, [], []
    if result._chances is not None:
        title = "Chance that the conditions have all held so far"
        sections.append(
            Section("The sequence", [_curve(model, title, "from the start", result.now or 1, result._chances)])
        )
        headlines.append(("probability", show(result.probability)))
    if result._estimate is not None:
        sections.append(Section("The state", _state_blocks(result)))
    if result.life is not None:
        since, first = ("from now", 0) if result.now else ("from new", 1)
        curve = _curve(model, "Chance of not yet having been down", since, first, result.life.survival)
        sections.append(Section("Remaining life" if result.now else "Life", [*result._times(), curve]))
        times = [(str(name), str(value)) for table in result._times() for name, value, _ in table.rows]
        headlines += times or [("mean remaining life", result._mean())]
    return Page(model.name, result._sentences(), sections, headlines)
