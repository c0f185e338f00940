"""The page of a watch: the statistic and its alarms, the laws before and after, and risk under the old and new plan."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from maintlab.core.results import Table, details_of, show
from maintlab.report.page import COLOURS, GREY, Block, Page, Section, figure, literal, page_of
from maintlab.workflows.watch.fleet import PAST, Curve
from maintlab.workflows.watch.result import DISTRUST, Watch, change_table, factor_table, figure_table, verdict
from maintlab.workflows.watch.statistic import LIKELIHOOD

_NEW, _OLD = COLOURS[0], COLOURS[3]
_LIMIT = {"color": "#1C2630", "dash": "dash", "width": 1.2}
_FIGURES, _LOG_ROWS = 12, 100


@page_of.register
def watch_page(watch: Watch) -> Page:
    details = details_of(watch)
    fleet = details.monitor.fleet
    headlines = [(f"{fleet.noun.capitalize()} tested", show(details.tested)), ("Alarms", show(len(watch.changes)))]
    if details.monitor.planner.limits and watch.trusted:
        headlines.append(("The plan in force meets its limits", show(watch.figures["current"]["feasible"])))
    how = (
        "Each record is set against what the model expected of it. An alarm is raised when the evidence reaches the "
        f"threshold, which by chance happens once in {details.monitor.settings.run_length:,.0f} {fleet.noun}."
    )
    log = [
        (entry["run"], str(entry["until"] or ""), entry["records"], entry["decision"], " ".join(entry["notes"]))
        for entry in watch.log[-_LOG_ROWS:]
    ]
    contents: dict[str, list[Block]] = {
        "The evidence": [how, _statistic(watch), change_table(watch)],
        "The laws, before and after": [factor_table(watch), *_laws(watch)],
        "The old and the new plan": [figure_table(watch), *_calendar(watch), *_risks(watch)] if watch.trusted else [],
        "Log of decisions": [Table("", ["run", "until", fleet.noun, "decision", "notes"], log)],
    }
    shown = {title: [b for b in blocks if not isinstance(b, Table) or b.rows] for title, blocks in contents.items()}
    sections = [Section(title, blocks) for title, blocks in shown.items() if blocks]
    return Page(details.name, verdict(watch), sections, headlines, [] if watch.trusted else [DISTRUST])


def _times(watch: Watch, moments: Sequence[float]) -> list[Any]:
    """Moments for an axis. The start is drawn at the first record tested."""
    fleet = details_of(watch).monitor.fleet
    first = next(iter(fleet.records[fleet.records > PAST]), PAST)
    return [fleet.written(moment if moment > PAST else first) for moment in moments]


def _statistic(watch: Watch) -> go.Figure:
    timeline, monitor = details_of(watch).timeline, details_of(watch).monitor
    points = [*(point for event in timeline.events for point in event.trace), *timeline.trace]
    x, alarms = _times(watch, [moment for moment, _ in points]), [e for e in timeline.events if e.kind == "alarm"]
    drawn = figure("The statistic and its alarms", monitor.fleet.axis, "statistic ÷ threshold", height=360)
    values = [value for _, value in points]
    drawn.add_scatter(x=x, y=values, mode="lines", line={"color": _NEW, "width": 1.3}, name="statistic")
    drawn.add_scatter(x=x[:1] + x[-1:], y=[1, 1], mode="lines", line=_LIMIT, name="threshold")
    for key, name, symbol in (("moment", "alarm", "circle"), ("began", "estimated start", "triangle-right-open")):
        at, marker = _times(watch, [getattr(e, key) for e in alarms]), {"size": 11, "color": _OLD, "symbol": symbol}
        drawn.add_scatter(x=at, y=[1] * len(at), mode="markers", marker=marker, name=name)
    return (
        drawn.update_yaxes(type="log", exponentformat="power", dtick=1)
        if monitor.settings.method == LIKELIHOOD
        else drawn
    )


def _compared(lines: Sequence[tuple[str, Mapping[str, Curve], Mapping[str, Any]]], prefix: str = "") -> list[Block]:
    """One figure for each title, with a line from each named set of curves."""
    figures: list[Block] = []
    for title, first in list(lines[0][1].items())[:_FIGURES]:
        drawn = figure(prefix + title, first.x_title, first.y_title, height=320)
        for name, curves, style in lines:
            drawn.add_scatter(x=curves[title].x, y=curves[title].y, mode="lines", line=style, name=literal(name))
        if first.limit is not None:
            drawn.add_scatter(x=first.x[[0, -1]], y=[first.limit] * 2, mode="lines", line=_LIMIT, name="limit")
        figures.append(drawn.update_layout(showlegend=True))
    return figures


def _laws(watch: Watch) -> list[Block]:
    events, fleet = details_of(watch).timeline.events, details_of(watch).monitor.fleet
    regimes = [("starting model", events[0].estimate.log_factors, {"color": GREY})]
    if len(watch.changes) > 1:
        regimes.append(("before the latest change", events[-1].prior.log_factors, {"color": COLOURS[1], "dash": "dot"}))
    regimes.append(("today", events[-1].estimate.log_factors, {"color": _NEW}))
    reach = np.min([log_factors for _, log_factors, _ in regimes], axis=0)
    return _compared([(name, fleet.curves(log_factors, reach), style) for name, log_factors, style in regimes])


def _calendar(watch: Watch) -> list[Block]:
    """What each plan was giving, by the model of the day."""
    monitor, events = details_of(watch).monitor, details_of(watch).timeline.events
    x, figures = _times(watch, [*(event.moment for event in events), monitor.latest]), list[Block]()
    for name in list(watch.figures["current"]["measures"])[: _FIGURES if watch.changes else 0]:
        drawn = figure(
            f"As the fleet changed: {monitor.planner.plainly(name)}",
            monitor.fleet.axis,
            "by the model of the day",
            height=300,
        )
        for key, plan, colour in (("first", "the first plan", _OLD), ("new", "the plan as corrected", _NEW)):
            y = [getattr(event.facts, key)["measures"].get(name) for event in (*events, events[-1])]
            drawn.add_scatter(x=x, y=y, mode="lines", line={"color": colour, "shape": "hv"}, name=plan)
        if np.isfinite(limit := monitor.planner.limits.get(name, np.nan)):
            drawn.add_scatter(x=[x[0], x[-1]], y=[limit] * 2, mode="lines", line=_LIMIT, name="limit")
        figures.append(drawn)
    return figures


def _risks(watch: Watch) -> list[Block]:
    monitor, log_factors = details_of(watch).monitor, details_of(watch).timeline.events[-1].estimate.log_factors
    planner = monitor.planner
    # Once the advice has been taken, the old plan is the one with which the watch began.
    old = monitor.usable(monitor.first) if planner.same(planner.own, watch.policy) else planner.own
    changed = not planner.same(old, watch.policy)
    name = "old plan" if changed else "the plan"
    lines = [(f"{name}, starting model", planner.curves(0 * log_factors, old), {"color": GREY, "width": 1.3})]
    lines.append((f"{name}, today", planner.curves(log_factors, old), {"color": _OLD, "width": 1.3}))
    if changed:
        lines.append(("new plan, today", planner.curves(log_factors, watch.policy), {"color": _NEW, "width": 1.3}))
    plans = [f"Old plan: {planner.plainly(old)}. New plan: {planner.plainly(watch.policy)}."] if changed else []
    return [*plans, *_compared(lines, "Risk over time: ")]
