"""The page of a risk-based policy: its table, drawn and in words, and what it gains."""

from collections.abc import Sequence

import plotly.graph_objects as go

from maintlab.core.results import details_of
from maintlab.core.rounding import percent
from maintlab.multistate.analysis.evaluation import evaluate
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.wording import measure_in_words
from maintlab.multistate.policy.risk_based import result as words
from maintlab.multistate.policy.risk_based.result import RiskBased
from maintlab.multistate.policy.risk_based.story import first_visits
from maintlab.multistate.policy.risk_based.table.crew import CrewTable, finding_in_words, names_in_words, visit_in_words
from maintlab.report.page import COLOURS, GREY, Block, Page, Section, figure, literal, page_of
from maintlab.report.studies.diagram import model_blocks
from maintlab.report.studies.policy import condition_blocks, cost_blocks, headline, time_unit

_WORK, _INSPECT = "#F6D2BC", "#D6E9F6"


def _orders(work: Sequence[str], wait: int | None, inspect: Sequence[str], model: Model) -> str:
    return literal(", then ".join(filter(None, [names_in_words(work), visit_in_words(wait, inspect, model)])))


def _map(table: CrewTable, model: Model) -> go.Figure:
    """A bar for each finding, cut into its bands."""
    rows, is_time = [row for row in table.rows if row.found is not None], table.counted is None
    end, findings = 1.7 * max([row.since for row in rows] + [3]) + 1, list(dict.fromkeys(row.finding for row in rows))
    per_unit, unit = time_unit(model, end) if is_time else (1.0, "")
    along, shift = (f"{unit} since the last work", 0.0) if is_time else (table.heads[1], 0.5)
    chart = figure("What to do after each finding", along, height=130 + 46 * len(findings))
    for name, colour, has_work in (("no work", _INSPECT, False), ("work", _WORK, True)):
        own = [row for row in rows if bool(row.by_rule + row.do) == has_work]
        texts = [_orders(row.by_rule + row.do, row.wait, row.inspect, model) for row in own]
        chart.add_bar(
            y=[literal(row.finding) for row in own],
            base=[row.since / per_unit - shift for row in own],
            x=[((end if row.until is None else row.until + 1) - row.since) / per_unit for row in own],
            text=texts,
            hovertext=texts,
            hoverinfo="text",
            name=name,
            orientation="h",
            insidetextanchor="middle",
            textposition="inside",
            marker={"color": colour, "line": {"color": "white", "width": 2}},
        )
    order = list(map(literal, findings))
    chart.update_yaxes(autorange="reversed", type="category", categoryorder="array", categoryarray=order)
    return chart.update_layout(barmode="overlay", uniformtext={"minsize": 10, "mode": "hide"})


def _tree(result: RiskBased) -> go.Figure:
    task = details_of(result).task
    visits, rows, columns = first_visits(result.policy, task.processes.finite), dict[int, float](), dict[int, int]()

    def lay_out(index: int, column: int, top: int) -> int:
        children, columns[index], row = [i for i, each in enumerate(visits) if each.parent == index], column, top
        for child in children:
            row = lay_out(child, column + 1, row)
        rows[index] = (rows[children[0]] + rows[children[-1]]) / 2 if children else top
        return max(row, top + 1)

    height = lay_out(0, 0, 0)
    chart = figure("The likeliest first visits, under the full policy", height=110 + 50 * height)
    for index, visit in enumerate(visits):
        found = "At the start" if visit.parent is None else f"{finding_in_words(visit.found)} ({percent(visit.chance)})"
        then = _orders(visit.do, visit.wait, visit.inspect, task.model)
        box = {"bgcolor": _WORK if visit.do else _INSPECT, "borderpad": 4, "showarrow": False, "font": {"size": 11}}
        chart.add_annotation(x=columns[index], y=rows[index], text=f"<b>{literal(found)}</b><br>{then}", **box)
        if visit.parent is not None:
            across = [columns[visit.parent], *[columns[index] - 0.5] * 2, columns[index]]
            down = [rows[visit.parent]] * 2 + [rows[index]] * 2
            chart.add_scatter(x=across, y=down, mode="lines", line_color=GREY, hoverinfo="skip", showlegend=False)
    chart.update_xaxes(visible=False, range=[-0.5, max(columns.values()) + 0.5])
    return chart.update_yaxes(visible=False, range=[height - 0.4, -0.6])


def _bars(result: RiskBased) -> go.Figure:
    task, bound = details_of(result).task, details_of(result).bound
    first = task.problem.objectives[0]
    values = {
        "best periodic policy": result.periodic.measures[first.formula.text] if result.periodic else None,
        "one-page table": result.table_cost,
        "risk-based policy": result.cost,
        "no policy is better than": None if bound is None else first.sign * bound,
    }
    shown = {name: value for name, value in values.items() if value is not None}
    chart = figure("The policies side by side", measure_in_words(first.formula.text, task.model), height=280)
    colours = [COLOURS[0] if name == "risk-based policy" else COLOURS[5] if "table" in name else GREY for name in shown]
    texts = [literal(words.amount(result, value)) for value in shown.values()]
    chart.add_bar(y=list(shown), x=list(shown.values()), text=texts, orientation="h", marker_color=colours)
    return chart.update_yaxes(autorange="reversed")


def risk_based_sections(result: RiskBased) -> dict[str, list[Block]]:
    table: list[Block] = []
    if crew := details_of(result).table:
        table = [
            words.crew_page(result),
            " ".join(words.table_sentences(result)),
            _map(crew, details_of(result).task.model),
        ]
    return {
        "The risk-based policy": [*table, _tree(result)],
        "What it gains": [
            _bars(result),
            words.comparison(result),
            *([words.worth_table(result)] if result.worth else []),
        ],
    }


def risk_based_headlines(result: RiskBased) -> list[tuple[str, str]]:
    task = details_of(result).task
    found = [headline(task.problem.objectives[0].formula.text, result.cost, task.model)]
    if result.saving is not None and result.saving > 0:
        found.append(("Gain on the best periodic policy", words.amount(result, result.saving)))
    return found + (
        [("Under the one-page table", words.amount(result, cost))] if (cost := result.table_cost) is not None else []
    )


@page_of.register
def risk_based_page(result: RiskBased) -> Page:
    details, policies = details_of(result), {"risk-based": result.evaluation}
    policies |= {"best periodic": evaluate(details.periodic_study)} if details.periodic_study else {}
    contents = risk_based_sections(result) | {
        "Condition over time": condition_blocks(policies),
        "Cost breakdown": cost_blocks(policies, long_run=details.task.criterion.long_run),
        "The model": model_blocks(details.task.model),
    }
    sections = [Section(title, blocks) for title, blocks in contents.items()]
    title = f"Risk-based inspection: {details.task.model.name}"
    return Page(title, words.verdict(result), sections, risk_based_headlines(result), result.warnings)
