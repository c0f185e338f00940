"""Pages for repairable units."""

import math
from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from maintlab.core.results import Result, Table, details_of, show
from maintlab.core.rounding import about
from maintlab.repairable.components import Split
from maintlab.repairable.data.history import FAILURE, History
from maintlab.repairable.fitting import curves
from maintlab.repairable.fitting.comparison import Comparison
from maintlab.repairable.fitting.fit import Fit, estimates_of
from maintlab.repairable.model.virtual_age import Model
from maintlab.repairable.policy.plans import POLICY_NAMES, Plan, basis, policy_rows, unit_rows, verdict
from maintlab.repairable.simulation.estimation_study import EstimationStudy
from maintlab.repairable.simulation.goodness import TESTS, FitTest
from maintlab.repairable.simulation.logs import Simulation
from maintlab.report.page import COLOURS, GREY, Block, Page, Section, figure, literal, page_of

_UNITS_DRAWN = 8


def _split(blocks: Sequence[str | Table]) -> tuple[list[str], list[Table]]:
    lines = [line for block in blocks if isinstance(block, str) for line in block.split("\n")]
    return lines, [block for block in blocks if isinstance(block, Table)]


def _answer(result: Result, fit: Fit) -> tuple[list[str], list[Table]]:
    """A result's own text and tables, without the warnings before them and the reading of the log after."""
    blocks = result.blocks()
    return _split(blocks[len(fit.warnings) : len(blocks) - len(details_of(fit).problem.history.reading())])


def reading_sections(history: History | None) -> list[Section]:
    lines, tables = _split(history.reading() if history is not None else ())
    return [Section("How the log was read", [*lines, *tables])] if lines else []


def _reference(chart: go.Figure, x: list[float], y: list[float], name: str) -> None:
    chart.add_scatter(x=x, y=y, mode="lines", line={"color": "#1C2630", "dash": "dash", "width": 1}, name=name)


def _time_axis(history: History) -> str:
    return f"{history.timescale.plural.capitalize()} in service" if history.timescale.unit else "Time in service"


def mean_cumulative(model: Model, history: History) -> go.Figure:
    seen, expected = curves.mean_cumulative(history), curves.expected_cumulative(model, history)
    chart = figure("Mean cumulative number of failures", _time_axis(history), "Failures of a unit")
    if len(history.units) > 1:
        edge = {"mode": "lines", "line": {"width": 0, "shape": "hv"}, "hoverinfo": "skip"}
        chart.add_scatter(x=seen.time, y=seen.low, showlegend=False, **edge)
        chart.add_scatter(
            x=seen.time, y=seen.high, fill="tonexty", fillcolor="rgba(0,114,178,0.15)", name="95% interval", **edge
        )
    chart.add_scatter(
        x=[0, *seen.time], y=[0, *seen["mean"]], mode="lines", line={"shape": "hv", "color": COLOURS[0]}, name="Log"
    )
    chart.add_scatter(x=expected.time, y=expected["mean"], mode="lines", line={"color": COLOURS[3]}, name="Model")
    return chart


def _unit_figures(model: Model, history: History, threshold: float = math.nan) -> list[Block]:
    paths = curves.unit_paths(model, history, _UNITS_DRAWN)
    charts = {
        name: figure(title, _time_axis(history), title.removesuffix(" by unit"))
        for name, title in (("intensity", "Intensity by unit"), ("age", "Virtual age by unit"))
    }
    for index, (unit, path) in enumerate(paths.items()):
        marker = {
            "size": np.where(path.action >= FAILURE, 8, 0),
            "symbol": np.where(path.action == FAILURE, "x", "circle"),
            "opacity": 1,
        }
        for column, chart in charts.items():
            # More than three saw-teeth at once cannot be read; the legend shows the others on a click.
            shown = True if index < 3 else "legendonly"
            chart.add_scatter(
                x=path.time, y=path[column], mode="lines+markers", marker=marker, name=literal(unit), visible=shown
            )
    if model.law.falls:
        charts["intensity"].update_yaxes(type="log")
    if math.isfinite(threshold):
        _reference(charts["intensity"], [0, max(p.time.max() for p in paths.values())], [threshold] * 2, "Threshold")
    which = f"The {len(paths)} units with the most events; click a name to show or hide it. "
    which = which if len(history.units) > 3 else ""
    return [f"{which}A cross is a failure and a dot a preventive action.", *charts.values()]


def _residuals(model: Model, history: History) -> list[Block]:
    points = curves.residual_hazard(model, history)
    chart = figure("Residuals", "Transformed time between failures", "Its cumulative hazard")
    chart.add_scatter(x=points.transformed, y=points.hazard, mode="markers", marker={"size": 5}, name="Log")
    _reference(chart, [0, points.transformed.max()], [0, points.transformed.max()], "Model")
    return ["If the model is right the points follow the line, but for scatter among the last few.", chart]


def _contour(fit: Fit) -> list[Block]:
    found = curves.contour(details_of(fit).problem, details_of(fit).optimum, fit.parameters)
    if found is None:
        return []
    names, across, up, drops = found
    chart = figure("Likelihood contour", names[0], names[1], height=460)
    colours = [[0, COLOURS[0]], [1, "#FFFFFF"]]
    levels = {"start": 1, "end": 9, "size": 2, "showlabels": True}
    drops = np.minimum(np.nan_to_num(drops, nan=50), 50)
    chart.add_contour(x=across, y=up, z=drops, contours=levels, colorscale=colours, showscale=False)
    best = [[fit.model.parameters[name]] for name in names]
    chart.add_scatter(x=best[0], y=best[1], mode="markers", marker={"color": COLOURS[1], "size": 10}, name="Estimate")
    return ["The fall in log-likelihood from its highest point. The line at 3 bounds a 95% region for the pair.", chart]


def _model_sections(model: Model, history: History, fit: Fit | None, threshold: float = math.nan) -> list[Section]:
    checks = [mean_cumulative(model, history), *_residuals(model, history)] if history.failures else []
    sections = [
        Section("The model against the log", checks),
        Section("Units over time", _unit_figures(model, history, threshold)),
    ]
    if fit is not None:
        sections.append(Section("Estimates", [estimates_of(fit), *_contour(fit)]))
    return [section for section in sections if section.blocks]


def _fit_sections(fit: Fit) -> list[Section]:
    return _model_sections(fit.model, details_of(fit).problem.history, fit)


@page_of.register
def _fit_page(fit: Fit) -> Page:
    history, values = details_of(fit).problem.history, fit.model.parameters
    headlines = [("Failures", f"{history.failures:,}"), ("Units", f"{len(history.units):,}")]
    if "shape" in values and fit.model.baseline.startswith("weibull"):
        error = (fit.parameters.high["shape"] - fit.parameters.low["shape"]) / 2
        headlines.append(("Shape (above 1, units wear)", about(values["shape"], error)))
    *others, estimates = _fit_sections(fit)
    sections = [estimates, *reading_sections(history), *others]
    return Page("Repairable units: the fitted model", _answer(fit, fit)[0][:-1], sections, headlines, fit.warnings)


@page_of.register
def _comparison_page(result: Comparison) -> Page:
    lead, tables = _answer(result, result.best)
    models = result.models.head(20)[::-1]
    chart = figure("Distance from the best AIC", "ΔAIC", height=140 + 24 * len(models))
    chart.add_bar(x=models.delta_aic, y=[literal(name) for name in models.model], orientation="h")
    sections = [Section("Ranking", [chart, tables[0]])]
    if len(result.tests):
        sections.append(Section("Likelihood-ratio tests", [Table.of("", result.tests, 200)]))
    sections += [*reading_sections(details_of(result.best).problem.history), *_fit_sections(result.best)]
    return Page("Repairable units: models compared", lead, sections, warnings=result.best.warnings)


@page_of.register
def _test_page(result: FitTest) -> Page:
    (lead, tables), charts = _answer(result, result.fit), []
    for name, row in result.tests.iterrows():
        chart = figure(
            f"{TESTS[str(name)]}: p = {row.p:.3g}", "Statistic; the line is the log's", "Simulated logs", 260
        )
        counts, edges = np.histogram(details_of(result).drawn[name].dropna(), 30)
        chart.add_bar(x=(edges[1:] + edges[:-1]) / 2, y=counts, marker_color=GREY, showlegend=False)
        chart.add_scatter(
            x=[row.statistic] * 2, y=[0, counts.max()], mode="lines", line={"color": COLOURS[3]}, showlegend=False
        )
        charts.append(chart)
    sections = [Section("Tests", [*tables, *charts]), *reading_sections(details_of(result.fit).problem.history)]
    sections, headlines = sections + _fit_sections(result.fit), [("p, all tests together", about(result.p, result.p))]
    return Page("Repairable units: tests of fit", lead, sections, headlines, result.fit.warnings)


@page_of.register
def _simulation_page(result: Simulation) -> Page:
    lead, tables = _split(result.blocks())
    sections = [Section("Log", tables), *_model_sections(result.model, details_of(result).history, None)]
    return Page("Repairable units: a simulated log", lead, sections)


def _cost_figures(plan: Plan) -> list[Block]:
    policies, speech = plan.policies[np.isfinite(plan.policies.cost_rate)][::-1], details_of(plan).speech
    period, per = speech.period
    cost_axis = f"Cost {per} for each unit" + (f" ({speech.currency})" if speech.currency else "")
    bars = figure("Cost against policy", cost_axis, height=140 + 40 * len(policies))
    bars.add_bar(
        x=policies.cost_rate * period,
        y=[POLICY_NAMES.get(name, name) for name in policies.index],
        orientation="h",
        marker_color=[COLOURS[2] if name == plan.best else GREY for name in policies.index],
        error_x={"array": (policies.high - policies.low) * period / 2},
        text=[literal(speech.cost(rate)) for rate in policies.cost_rate],
        insidetextanchor="start",
    )
    charts: list[Block] = [bars]
    axes = {
        "every": ("period", f"Time between overhauls, in {speech.timescale.plural}", 1.0),
        "intensity": ("threshold", f"Failures {per} at which a unit is overhauled", period),
    }
    for kind, (levels, costs) in details_of(plan).curves.items():
        near = np.isfinite(costs) & (costs <= 3 * costs.min(initial=np.inf))
        if near.sum() > 2:
            name, axis, times = axes[kind]
            chart = figure(f"Cost against overhaul {name}", axis, cost_axis, 340)
            line = {"shape": "spline"}
            chart.add_scatter(x=levels[near] * times, y=costs[near] * period, mode="lines", line=line, name="Cost")
            charts.append(chart)
    if len(plan.inspections):
        chart = figure("Cost against inspection schedule", "Period, or time of the one inspection", "Cost rate", 340)
        for schedule, rows in plan.inspections.groupby("schedule"):
            chart.add_scatter(
                x=rows.time, y=rows.cost_rate, error_y={"array": rows.high - rows.cost_rate}, name=f"Inspect {schedule}"
            )
        charts += [chart, Table.of("Schedules of inspection", plan.inspections)]
    return charts


@page_of.register
def _plan_page(plan: Plan) -> Page:
    best, history, speech = plan.policies.loc[plan.best], details_of(plan).history, details_of(plan).speech
    headlines = [
        ("Policy", best.in_words[0].upper() + best.in_words[1:]),
        (f"Cost {speech.period[1]} for each unit", speech.cost(best.cost_rate)),
    ]
    sections = [Section("Policies", [policy_rows(plan), *_cost_figures(plan), basis(plan)])]
    if plan.units is not None and history is not None:
        headlines.append(("Units due now", show(int((plan.units.overhaul_in == 0).sum()))))
        sections += [Section("Units", unit_rows(plan, 1000)), *reading_sections(history)]
        sections += _model_sections(plan.model, history, plan.fit, best.threshold)
    return Page("Repairable units: the overhaul plan", verdict(plan), sections, headlines, plan.warnings)


@page_of.register
def _split_page(result: Split) -> Page:
    pages = {label: page_of(part) for label, part in result.parts.items()}
    lead = [f"{label}: {page.lead[0]}" for label, page in pages.items() if page.lead]
    lead += [f"{label}: no result. {reason}" for label, reason in result.refused.items()]
    sections = []
    for label, page in pages.items():
        sections += [Section(f"{label}: {part.title.lower()}", part.blocks) for part in page.sections]
        for chart in (block for part in page.sections for block in part.blocks if isinstance(block, go.Figure)):
            chart.update_layout(meta=f"{label}: {chart.layout.meta}")
    return Page(f"{next(iter(pages.values())).title}, by {result.by}", lead, sections, warnings=result.warnings)


@page_of.register
def _study_page(result: EstimationStudy) -> Page:
    errors, charts = result.errors, []
    if errors.units.nunique() > 1:
        chart = figure("Error against fleet size", "Units", "Root mean squared error ÷ true value")
        for name, rows in result.estimates[result.estimates.period == 0].groupby("parameter", sort=False):
            chart.add_scatter(x=rows.units, y=np.sqrt(rows.mse) / rows["true"].abs().replace(0, 1), name=literal(name))
        charts.append(chart.update_xaxes(type="log").update_yaxes(type="log"))
    for column, title in ((result.measure, "Error"), ("cost", "Cost")):
        if errors.period.any() and errors[column].notna().any():
            chart = figure(f"{title} against inspection period", "Period", column)
            for units, rows in errors.groupby("units"):
                chart.add_scatter(x=rows.period, y=rows[column], name=f"{units} units")
            charts.append(chart)
    charts.append(Table.of("Error in all", errors.dropna(axis=1, how="all")))
    charts.append(Table.of("Error of each estimate", result.estimates, 500))
    return Page(
        "Repairable units: how good are the estimates?", _split(result.blocks())[0], [Section("Results", charts)]
    )
