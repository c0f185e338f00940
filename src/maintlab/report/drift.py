"""The page of `maintlab drift`: the series, the statistic and its alarms, and the laws before and after."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from maintlab.core.results import show
from maintlab.drift import Changes
from maintlab.drift.settings import OFFLINE
from maintlab.report.page import COLOURS, GREY, Page, Section, figure, page_of

_POINTS = 3_000  # a trace is thinned to about this many
_MARKED_CHANGES = 40
_COMPARED_SEGMENTS = 6
_TABLE_ROWS = 200
_ALARM = COLOURS[3]


@page_of.register
def changes_page(changes: Changes) -> Page:
    offline = changes.settings.method == OFFLINE
    headlines = [
        ("Changes" if offline else "Alarms", show(len(changes.alarms))),
        ("Expected by chance", show(float(f"{changes.expected_false_alarms:.2g}"))),
        ("Values", show(len(changes.series))),
    ]
    if changes.alarms:
        headlines.insert(1, ("Latest began at row", show(changes.alarms[-1].change_row)))
    sections = [Section("The series", [_series_figure(changes), *changes.tables(_TABLE_ROWS)])]
    if not offline:
        jumps = ", or at a step far beyond all earlier values" if any(alarm.jump for alarm in changes.alarms) else ""
        how = f"An alarm is raised when the evidence passes the threshold{jumps}. The detector then starts afresh."
        sections.append(Section("The evidence", [how, _statistic_figure(changes)]))
    sections.append(Section("Before and after" if changes.alarms else "The distribution", [_laws_figure(changes)]))
    return Page(f"Changes in {changes.name}", [changes.verdict()], sections, headlines, changes.warnings)


def _axis(changes: Changes) -> tuple[str, pd.Series]:
    """The horizontal axis: its name, and its value for each data row."""
    name = "time" if "time" in changes.series else "row"
    return name, pd.Series(changes.series[name].to_numpy(), index=changes.series["row"].to_numpy())


def _series_figure(changes: Changes) -> go.Figure:
    name, x = _axis(changes)
    every = -(-len(x) // _POINTS)
    drawn = figure("Values, and their mean between changes", name, changes.name)
    drawn.add_scatter(
        x=x.iloc[::every],
        y=changes.series["value"].iloc[::every],
        mode="markers",
        marker={"size": 4, "color": GREY},
        name="value" if every == 1 else f"one value in {every:,}",
    )
    ends = changes.segments[["first_row", "last_row"]].to_numpy().ravel()
    drawn.add_scatter(
        x=x.loc[ends], y=changes.segments["mean"].repeat(2), mode="lines", line={"color": COLOURS[0]}, name="mean"
    )
    if 0 < len(changes.alarms) <= _MARKED_CHANGES:
        low, high = changes.series["value"].agg(["min", "max"])
        starts = x.loc[[alarm.change_row for alarm in changes.alarms]]
        line = {"color": _ALARM, "dash": "dot", "width": 1.5}
        y = [low, high, None] * len(starts)
        drawn.add_scatter(x=starts.repeat(3), y=y, mode="lines", line=line, name="estimated start")
    return drawn


def _statistic_figure(changes: Changes) -> go.Figure:
    name, x = _axis(changes)
    statistic = changes.series["statistic"].dropna()
    # The highest of each group, so that thinning loses no peak.
    peaks = statistic.groupby(np.arange(len(statistic)) * _POINTS // max(len(statistic), 1)).idxmax()
    title = changes.method_title[0].upper() + changes.method_title[1:]
    drawn = figure(title, name, "evidence of a change", height=320)
    line = {"color": COLOURS[0], "width": 1.3}
    drawn.add_scatter(x=x.iloc[peaks], y=statistic.loc[peaks], mode="lines", line=line, name="evidence")
    line = {"color": _ALARM, "dash": "dash", "width": 1.3}
    drawn.add_scatter(x=x.iloc[[0, -1]], y=[changes.threshold] * 2, mode="lines", line=line, name="threshold")
    drawn.add_scatter(
        x=x.loc[[alarm.row for alarm in changes.alarms]],
        y=[alarm.statistic for alarm in changes.alarms],
        mode="markers",
        marker={"size": 9, "color": _ALARM},
        name="alarm",
    )
    return drawn


def _laws_figure(changes: Changes) -> go.Figure:
    segments = changes.segments.assign(stop=changes.segments["count"].cumsum()).tail(_COMPARED_SEGMENTS)
    title = "Distribution of the values" + (" between changes" if len(segments) > 1 else "")
    if len(segments) < len(changes.segments):
        title += f" (the last {len(segments)})"
    drawn = figure(title, changes.name, "share at or below")
    values = changes.series["value"].to_numpy()
    for first, last, count, stop in segments[["first_row", "last_row", "count", "stop"]].to_numpy().tolist():
        kept = np.unique(np.linspace(0, count - 1, 500).astype(int))
        ordered = np.sort(values[stop - count : stop])[kept]
        name = f"rows {first:,} to {last:,}"
        drawn.add_scatter(x=ordered, y=(kept + 1) / count, mode="lines", line={"shape": "hv"}, name=name)
    return drawn.update_layout(showlegend=True)
