"""A diagram of a study's model: each component's states, how wear links them, and where actions send them."""

import numpy as np
import plotly.graph_objects as go

from maintlab.core.results import Table, show
from maintlab.laws import FAMILIES
from maintlab.multistate.model.asset import SAME, Cases, Component, Model, Outcome, Stay
from maintlab.multistate.model.conditions import ALWAYS, NEVER, in_words
from maintlab.multistate.model.wording import rules_in_words
from maintlab.multistate.study.values import DURATIONS
from maintlab.report.page import COLOURS, Block, figure, literal

_MOST_COMPONENTS = 6
_INK = "#55616C"


def model_blocks(model: Model) -> list[Block]:
    drawn = list(model.components)[:_MOST_COMPONENTS]
    count = len(model.components)
    rest = f" The first {len(drawn)} of {count} components are drawn." if len(drawn) < count else ""
    down = "" if model.down == NEVER else f" The asset is down when {in_words(model.down)[:400]}."
    text = f"Arrows above the states are wear, with their shares; those below are actions.{down}{rest}"
    laws = [
        (name, state, "" if when == ALWAYS else in_words(when), law_text(model, stay))
        for name, component in model.components.items()
        for state, wear in component.wear.items()
        for way in wear.exits
        for when, stay in way.stay.branches
    ]
    rows = [("component", "state", "when", "law of stay"), *laws]
    columns, *cells = rows if any(when for _, _, when, _ in laws) else [(*row[:2], row[3]) for row in rows]
    tables = [Table("Laws", columns, cells)] if laws else []
    return [text, *(_diagram(model, name) for name in drawn), *tables, f"The policy: {rules_in_words(model)}"]


def law_text(model: Model, stay: Stay) -> str:
    values = [model.values[slot] for slot in stay.slots]
    if stay.family == "mixture":
        return " + ".join(f"{w:.0%} {law_text(model, part)}" for w, part in zip(values, stay.parts, strict=True))
    if stay.family == "table":
        return f"table of {len(values)} steps"
    kinds = FAMILIES[stay.family].kinds.items()
    parts = [
        f"{name} {model.clock.readable(value) if kind in DURATIONS else show(value)}"
        for (name, kind), value in zip(kinds, values, strict=True)
    ]
    return f"{stay.family} ({', '.join(parts)})"


def _shares(model: Model, cases: Cases[Outcome]) -> dict[str, str]:
    """Each label that the cases can give, with its probability where that is one number."""
    outcomes = [dict(outcome.chances(model.values)) for outcome in cases.results() if outcome.support != (SAME,)]
    labels = dict.fromkeys(label for outcome in outcomes for label in outcome if label != SAME)
    chances = {label: {outcome.get(label, 0.0) for outcome in outcomes} for label in labels}
    return {label: f"{min(p):.0%}" if len(p) == 1 and 0.005 < min(p) < 0.995 else "" for label, p in chances.items()}


def _diagram(model: Model, name: str) -> go.Figure:
    component: Component = model.components[name]
    place = {state: index for index, state in enumerate(component.states)}
    chart = figure(f"States of {name}", height=320)
    for state, wear in component.wear.items():
        for way in wear.exits:
            for following, share in _shares(model, way.to).items():
                _arc(chart, place[state], place[following], share)
    effects = {action: each.sets[name] for action, each in model.actions.items() if name in each.sets}
    for index, (action, cases) in enumerate(effects.items()):
        x, colour = (len(place) - 1) * (index + 1) / (len(effects) + 1), COLOURS[(index + 1) % len(COLOURS)]
        for state in _shares(model, cases):
            arrow = {"symbol": "arrow", "angleref": "previous", "size": [0, 11], "color": colour}
            line = {"color": colour, "dash": "dot", "width": 1.5}
            chart.add_scatter(x=[x, place[state]], y=[-0.95, -0.27], mode="lines+markers", marker=arrow, line=line)
        box = {"bordercolor": colour, "bgcolor": "white", "borderpad": 4}
        chart.add_annotation(x=x, y=-1.05, text=literal(action), showarrow=False, **box)
    for state, x in place.items():
        is_down = model.down.given({name: state}) == ALWAYS
        exits = component.wear[state].exits if state in component.wear else ()
        stays, text = [stay for way in exits for stay in way.stay.results()], f"<b>{literal(state)}</b>"
        if len(stays) == 1:
            median = float(f"{stays[0].law(model.values).quantile(0.5):.3g}")
            text += f"<br>median {literal(model.clock.readable(median))}"
        colours = {"bgcolor": "#FBE3D6" if is_down else "#EEF5FA", "bordercolor": COLOURS[3 if is_down else 0]}
        chart.add_annotation(x=x, y=0, text=text, showarrow=False, borderpad=6, font={"size": 12}, **colours)
    chart.update_traces(hoverinfo="skip").update_layout(showlegend=False, margin={"l": 10, "r": 10, "b": 10})
    chart.update_xaxes(visible=False, range=[-0.5, len(place) - 0.5], fixedrange=True)
    return chart.update_yaxes(visible=False, range=[-1.3 if effects else -0.5, 1.3], fixedrange=True)


def _arc(chart: go.Figure, start: int, end: int, text: str) -> None:
    angle = np.linspace(0, np.pi, 30)
    nudge = 0.08 if end >= start else -0.08
    left, right = start + nudge, end - nudge
    height = min(0.28 * max(abs(end - start), 1) + 0.14 * (end < start), 0.9)
    x, y = (left + right) / 2 - (right - left) / 2 * np.cos(angle), 0.27 + height * np.sin(angle)
    arrow = {"symbol": "arrow", "angleref": "previous", "size": [0] * 29 + [11], "color": _INK}
    chart.add_scatter(x=x, y=y, mode="lines+markers", marker=arrow, line={"color": _INK, "width": 1.5})
    if text:
        middle = (left + right) / 2
        chart.add_annotation(x=middle, y=0.27 + height, text=text, showarrow=False, bgcolor="white", font_size=11)
