"""The page for an answer to a question."""

from collections.abc import Mapping

import numpy as np
import plotly.graph_objects as go

from maintlab.core.results import details_of, show
from maintlab.multistate.analysis.queries.answer import Answer, mean_life, sentences, state_tables, time_tables
from maintlab.multistate.model.asset import Model
from maintlab.multistate.study import parsed
from maintlab.report.page import COLOURS, Block, Page, Section, figure, page_of
from maintlab.report.studies.policy import over_time, time_unit

_MOST_POINTS, _MOST_COMPONENTS = 2_000, 6


def _curve(model: Model, title: str, since: str, first: int, values: np.ndarray) -> go.Figure:
    per_unit, unit = time_unit(model, first + len(values))
    shown = np.unique(np.linspace(0, len(values) - 1, min(len(values), _MOST_POINTS)).astype(int))
    chart = figure(title, f"{unit} {since}", "probability", height=340)
    line = {"color": COLOURS[0], "shape": "hv"}
    chart.add_scatter(x=(first + shown) / per_unit, y=values[shown], mode="lines" if len(shown) > 1 else "markers")
    return chart.update_traces(line=line).update_yaxes(rangemode="tozero")


def _stack(model: Model, title: str, curves: Mapping[str, np.ndarray], now: int) -> go.Figure:
    length = len(next(iter(curves.values())))
    chart = over_time(model, title, "probability", curves, stacked=True)
    if now < length:
        at = now / time_unit(model, length)[0]
        chart.add_vline(at, line_dash="dash", annotation_text="now", annotation_position="top")
    return chart


def _state_blocks(result: Answer) -> list[Block]:
    model, found, blocks = parsed(result.study).model, details_of(result).states, list[Block](state_tables(result))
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
    if (chances := details_of(result).chances) is not None:
        title = "Chance that the conditions have all held so far"
        sections.append(Section("The sequence", [_curve(model, title, "from the start", result.now or 1, chances)]))
        headlines.append(("probability", show(result.probability)))
    if details_of(result).states is not None:
        sections.append(Section("The state", _state_blocks(result)))
    if result.life is not None:
        since, first = ("from now", 0) if result.now else ("from new", 1)
        curve = _curve(model, "Chance of not yet having been down", since, first, result.life.survival)
        sections.append(Section("Remaining life" if result.now else "Life", [*time_tables(result), curve]))
        times = [(str(name), str(value)) for table in time_tables(result) for name, value, _ in table.rows]
        headlines += times or [("mean remaining life", mean_life(result))]
    return Page(model.name, sentences(result), sections, headlines)
