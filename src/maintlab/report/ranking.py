"""The page of `maintlab repairs rank`."""

import numpy as np
import plotly.graph_objects as go

from maintlab.core.results import details_of
from maintlab.core.rounding import about, percent
from maintlab.repairable.fitting.fit import estimates_of
from maintlab.repairable.ranking import result
from maintlab.repairable.ranking.result import MODEL, RANKINGS, TOP, Ranking
from maintlab.report.page import GREY, Page, Section, figure, page_of
from maintlab.report.repairable import mean_cumulative, reading_sections

_ROWS = 100


@page_of.register
def _ranking_page(ranking: Ranking) -> Page:
    history, total = details_of(ranking.fit).problem.history, float(ranking.units.expected.sum())
    headlines = [
        (f"Failures to expect in {history.timescale.span(ranking.within)}", about(total, total / 5)),
        ("Share in the riskiest tenth", percent(result.top_share(ranking))),
    ]
    sections = [Section("Where the failures will be", [_forecast_figure(ranking), result.unit_rows(ranking, _ROWS)])]
    if (check := ranking.check) is not None:
        headlines.append(("That share, checked on the past", percent(check.rankings.share[MODEL])))
        chart = _shares_figure(ranking, "Later failures found by each ranking")
        for name, found in check.curves.items():
            line = {"width": 3 if name == MODEL else 1.5}
            chart.add_scatter(x=found.index, y=found, mode="lines", line=line, name=RANKINGS[str(name)])
        sections.insert(0, Section("Would it have worked?", [*result.check_table(ranking), chart]))
    model = [*result.causes(ranking), estimates_of(ranking.fit), mean_cumulative(ranking.fit.model, history)]
    sections += [*reading_sections(history), Section("What makes a unit risky", model)]
    lead = [result.verdict(ranking), *result.check_sentence(ranking)]
    return Page("Repairable units: the riskiest first", lead, sections, headlines, ranking.warnings)


def _shares_figure(ranking: Ranking, title: str) -> go.Figure:
    chart = figure(title, f"Share of {result.fleet_words(ranking)}, the riskiest first", "Share of failures")
    chart.add_vline(TOP, line={"color": GREY, "width": 1})
    chart.add_shape(type="line", x0=0, y0=0, x1=1, y1=1, line={"color": GREY, "dash": "dash", "width": 1})
    return chart.update_xaxes(tickformat=".0%", range=[0, 1]).update_yaxes(tickformat=".0%", range=[0, 1.02])


def _forecast_figure(ranking: Ranking) -> go.Figure:
    shares, units = np.linspace(0, 1, 201), ranking.units
    found = np.interp(shares, np.append(0, units.share_of_fleet), np.append(0, units.share_of_failures))
    chart = _shares_figure(ranking, "Expected failures along the ranking")
    return chart.add_scatter(x=shares, y=found, mode="lines", name="Expected")
