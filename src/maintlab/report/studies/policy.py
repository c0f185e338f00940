"""Pages for one policy, and for a search among many."""

from collections.abc import Mapping, Sequence

import numpy as np
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from maintlab.core.results import Table, details_of
from maintlab.core.rounding import money
from maintlab.multistate.analysis.evaluation import Evaluation
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.conditions import NEVER
from maintlab.multistate.model.wording import (
    cost_rate,
    figure_in_words,
    measure_in_words,
    policy_in_words,
    rules_in_words,
    series_in_words,
    setting_in_words,
    value_in_words,
)
from maintlab.multistate.policy.search import optimum
from maintlab.multistate.policy.search.optimum import Optimization
from maintlab.multistate.study import parsed
from maintlab.report.page import COLOURS, GREY, Block, Page, Section, figure, literal, page_of
from maintlab.report.studies.diagram import model_blocks

_MOST_POINTS, _MOST_POLICIES, _MOST_CHARTS = 2_000, 6_000, 6
_WEAR_SCALE = [[0, "#0072B2"], [0.35, "#8EC9EA"], [0.7, "#F0C15E"], [1, "#B23A00"]]


def state_colours(count: int) -> list[str]:
    """From blue for the best state to red for the worst."""
    return sample_colorscale(_WEAR_SCALE, np.linspace(0, 1, max(count, 2)).tolist())


def headline(formula: str, value: float, model: Model, error: float | None = None) -> tuple[str, str]:
    label = measure_in_words(formula, model)
    return label[0].upper() + label[1:], value_in_words(formula, value, model, error)


def time_unit(model: Model, steps: float) -> tuple[float, str]:
    """How many steps there are in the unit for an axis this long, and the unit's name."""
    unit = model.clock.readable_unit(steps / 3)
    return float(model.clock.steps_in(unit)), model.clock.text(0, unit)[2:]


def over_time(
    model: Model, title: str, y: str, curves: Mapping[str, np.ndarray], *, stacked: bool = False
) -> go.Figure:
    steps = len(next(iter(curves.values())))
    per_unit, unit = time_unit(model, steps)
    chart = figure(title, unit, y, height=360)
    # A long horizon is drawn as means over equal runs of steps, so that periodic peaks are not missed.
    edges = np.unique(np.linspace(0, steps, min(steps, _MOST_POINTS) + 1).astype(int))
    colours = state_colours(len(curves)) if stacked else COLOURS
    for index, (name, values) in enumerate(curves.items()):
        colour, means = colours[index % len(colours)], np.add.reduceat(values, edges[:-1]) / np.diff(edges)
        style = {"stackgroup": "all", "fillcolor": colour, "line_width": 0} if stacked else {"line_color": colour}
        chart.add_scatter(x=edges[1:] / per_unit, y=means, name=literal(name), mode="lines", **style)
    return chart.update_yaxes(tickformat=".0%", range=[0, 1]) if stacked else chart


def condition_blocks(policies: Mapping[str, Evaluation]) -> list[Block]:
    """The states under the first policy, and the risk under each."""
    first = next(iter(policies.values()))
    model, blocks = parsed(first.study).model, list[Block]()
    for name, component in list(model.components.items())[:_MOST_CHARTS]:
        curves = {state: details_of(first).series[f"state.{name}.{state}"] for state in component.states}
        blocks.append(over_time(model, f"State of {name}", "share of assets", curves, stacked=True))
    if model.down != NEVER:
        down = {label: 1 - details_of(result).series["availability"] for label, result in policies.items()}
        blocks.append(over_time(model, "Chance of being down", "probability", down))
    return blocks


def cost_blocks(policies: Mapping[str, Evaluation], *, long_run: bool = False) -> list[Block]:
    model = parsed(next(iter(policies.values())).study).model
    statistic = ("long_run_" if long_run else "") + ("per_year" if model.clock.days else "mean")
    series = [details_of(result).series for result in policies.values()]
    items = [n for n in series[0] if n.startswith("cost.") and any(each[n].any() for each in series)]
    if not items:
        return ["The study has no costs."]
    costs = {label: [each.measure(f"{statistic}({n})") for n in [*items, "cost"]] for label, each in policies.items()}
    names = [series_in_words(item, model).removeprefix("cost of ") for item in items]
    unit = ("a year" if model.clock.days else "a step") + (" in the long run" if long_run else " over the horizon")
    largest = np.argsort(-np.abs(np.array(list(costs.values()))[:, :-1]).max(axis=0), kind="stable")[:15]
    chart = figure("Where the money goes", f"cost {unit}", height=150 + 24 * len(largest) * len(costs))
    for colour, (label, values) in zip((COLOURS[0], GREY), costs.items(), strict=False):
        bars = {"y": [literal(names[i]) for i in largest], "x": [values[i] for i in largest]}
        chart.add_bar(**bars, name=label, orientation="h", marker_color=colour)
    chart.update_yaxes(autorange="reversed", type="category")
    amounts = ([money(value, model.currency) for value in values] for values in costs.values())
    return [chart, Table(f"Cost {unit}", ["item", *costs], list(zip([*names, "total"], *amounts, strict=True)))]


def trade_off_blocks(search: Optimization) -> list[Block]:
    problem = details_of(search).problem
    y = problem.objectives[0].formula.text
    risks = [problem.risk, *(limit.subject for limit in problem.limits if limit.measures())]
    across = list(dict.fromkeys(risk.text for risk in risks if risk and risk.text != y))[:3]
    charts = [_trade_off(search, x, y) for x in across] or [_trade_off(search, None, y)]
    ranked = search.policies.sort_values(["meets limits", y], ascending=[False, problem.objectives[0].sign > 0])
    leaders = [(str(place), optimum.tried_at(search, row)) for place, row in enumerate(ranked.index[:10], 1)]
    tables = [optimum.comparison(search), *optimum.interval_tables(search)]
    best = optimum.policy_table(search, "The best policies, for the values as they stand", leaders)
    return [optimum.scope(search), *charts, *tables, *optimum.bound_sentences(search), best]


def _row(policy: optimum.Candidate) -> dict[str, object]:
    return {**policy.parameters, **policy.measures}


def _trade_off(search: Optimization, x: str | None, y: str) -> go.Figure:
    problem, tried = details_of(search).problem, search.policies
    if len(tried) > _MOST_POLICIES:
        tried = tried.sample(_MOST_POLICIES, random_state=0)
    names = list(search.best.parameters)
    model = parsed(problem.study).model
    along, upward = measure_in_words(x or names[0], model), measure_in_words(y, model)
    chart = figure(f"Each policy: {upward} against {along}", along, upward, height=480)

    # Risks span decades, so the axis is logarithmic where it can be, with a risk of 0 drawn at its left edge.
    positive = tried[x][tried[x] > 1e-12] if x else []
    spans_decades = x and len(positive) and tried[x].min() > -1e-12 and max(positive) > 30 * min(positive)
    floor = min(positive) / 4 if spans_decades else None

    def add(label: str, rows: Sequence[Mapping], **marker: object) -> None:
        hover = [literal(policy_in_words({name: row[name] for name in names})) for row in rows]
        across = [max(row[x], floor or -np.inf) if x else literal(setting_in_words(row[names[0]])) for row in rows]
        chart.add_scatter(x=across, y=[row[y] for row in rows], name=label, text=hover, mode="markers", marker=marker)

    size = 8 if len(tried) < 500 else 4
    add("breaks a limit", tried[~tried["meets limits"]].to_dict("records"), color=GREY, size=size)
    add("meets the limits", tried[tried["meets limits"]].to_dict("records"), color=COLOURS[5], size=size)
    if len(search.front) > 1:
        add("Pareto front", list(map(_row, search.front)), color=COLOURS[0], size=size + 2)
    add("current", [_row(search.current)], color=COLOURS[1], size=14, symbol="diamond")
    add("chosen" if search.feasible else "nearest", [_row(search.best)], color=COLOURS[3], size=18, symbol="star")
    for limit in problem.limits:
        bound = limit.high if limit.subject is limit.low else limit.low
        if limit.subject.text == x and not list(bound.leaves()):
            level, line = bound.value(problem.lookup({})), {"dash": "dash", "color": "#55616C"}
            chart.add_scatter(x=[level] * 2, y=[tried[y].min(), tried[y].max()], name="limit", mode="lines", line=line)
    if floor:
        zeros = " (0 is drawn at the left edge)" if len(positive) < len(tried) else ""
        chart.update_xaxes(type="log", exponentformat="power", dtick=1, title_text=literal(f"{along}{zeros}"))
    if tried[y].min() > 0 and tried[y].max() > 30 * tried[y].min():
        chart.update_yaxes(type="log")
    return chart


@page_of.register
def _(result: Evaluation) -> Page:
    model, found = parsed(result.study).model, details_of(result)
    rate = cost_rate(model)
    shown = [rate, *(() if model.down == NEVER else ("mean(availability)", "final(reliability)"))]
    headlines = [headline(name, result.measure(name), model) for name in shown]
    curves = [
        over_time(model, name, "expected value", {name: found.series[f"indicator.{name}"]})
        for name in list(model.indicators)[:_MOST_CHARTS]
    ]
    if model.down != NEVER:
        lasting = {"reliability": found.series["reliability"]}
        curves.insert(0, over_time(model, "Reliability", "chance of never having been down", lasting))
    spent = found.series["cost"].cumsum()
    spending = [over_time(model, "Cost so far", "cost", {"cost": spent})] if spent.any() else []
    sections = [
        Section("Condition over time", [*condition_blocks({"this policy": result}), *curves]),
        Section("Costs", [*cost_blocks({"this policy": result}), *spending]),
        Section("Measures", found.tables()),
        Section("The model", model_blocks(model)),
    ]
    cost = figure_in_words(rate, result.measure(rate), model)
    rules = [] if found.under else [rules_in_words(model)]
    return Page(model.name, [*rules, f"{found.headline()} Under this policy {cost}."], sections, headlines)


@page_of.register
def _(result: Optimization) -> Page:
    if result.risk_based is not None:
        return page_of(result.risk_based)
    model = parsed(result.study).model
    sections = [Section("The policies", trade_off_blocks(result)), Section("The model", model_blocks(model))]
    if len(result.front) > 1:
        front = [(str(index + 1), candidate) for index, candidate in enumerate(result.front[:500])]
        sections.insert(1, Section("The Pareto front", [optimum.policy_table(result, "", front)]))
    headlines = [headline(name, value, model) for name, value in list(result.best.measures.items())[:4]]
    return Page(
        model.name,
        [*optimum.verdict(result), rules_in_words(model)],
        sections,
        headlines,
        optimum.edge_sentences(result),
    )
