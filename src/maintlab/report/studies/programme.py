"""The page of a works programme."""

import numpy as np
import plotly.graph_objects as go

from maintlab.core.results import Table, details_of
from maintlab.core.rounding import about, percent
from maintlab.multistate.policy.programme import result as words
from maintlab.multistate.policy.programme.result import Programme, in_money
from maintlab.report.page import COLOURS, GREY, Block, Page, Section, figure, literal, page_of

_ROWS = 25


def _money_axis(result: Programme, name: str) -> str:
    currency = details_of(result).currency
    return f"{name} ({currency})" if currency else name


def _own_budget(result: Programme) -> float:
    return float(result.budgets.loc[result.budgets["cost"] == result.cost, "budget"].iloc[0])


def _by_budget(result: Programme, column: str, title: str, axis: str) -> go.Figure:
    drawn, own = figure(title, "year", axis), _own_budget(result)
    for index, (budget, rows) in enumerate(result.outlooks.groupby("budget")):
        colour = "#1C2630" if budget == own else GREY if budget in (0, np.inf) else COLOURS[index % len(COLOURS)]
        line = {"color": colour, "width": 4 if budget == own else 2, "dash": "dot" if budget == np.inf else "solid"}
        name = in_money(result, budget) + (" (this programme)" if budget == own else "")
        drawn.add_scatter(x=rows["year"], y=rows[column], name=literal(name), mode="lines", line=line)
    drawn.update_layout(legend_title_text="Budget a year", yaxis_rangemode="tozero", showlegend=True)
    return drawn if column == "backlog" else drawn.update_yaxes(tickformat=".1~%")


def _spending(result: Programme) -> go.Figure:
    drawn, years = (
        figure("Expected spending by year and kind of work", "year", _money_axis(result, "spending")),
        result.years,
    )
    for name in (name for name in years if name.startswith("spend.")):
        drawn.add_bar(x=years["year"], y=years[name], name=literal(name.removeprefix("spend.")))
    if years["budget"].max() < 3 * years["spend"].max():
        line = {"color": "#1C2630", "shape": "hvh", "dash": "dash", "width": 1.5}
        drawn.add_scatter(x=years["year"], y=years["budget"], name="budget", mode="lines", line=line)
    return drawn.update_layout(barmode="stack", showlegend=True)


def _marginal_value(result: Programme) -> go.Figure:
    drawn = figure("What one more unit of each year's budget saves, beyond itself", "year", "saving", 300)
    return drawn.add_bar(x=result.years["year"], y=result.years["marginal_value"]).update_yaxes(rangemode="tozero")


def _year_table(result: Programme) -> Table:
    rows = [
        [str(row.year), in_money(result, row.budget), in_money(result, row.spend), about(row.jobs, 1),
         percent(row.poor), percent(row.down), in_money(result, row.backlog)]
        for row in result.years[: details_of(result).by + 1].itertuples()
    ]  # fmt: skip
    return Table(
        "Year by year", ["year", "budget", "spending", "jobs", details_of(result).poor, "down", "backlog"], rows
    )


def _limit_table(result: Programme) -> Table:
    first = result.limits[result.limits["year"] == result.years["year"].iloc[0]]
    rows = [
        [row.limit, f"{row.amount:,.0f} jobs", f"{row.used:,.0f} jobs", in_money(result, row.marginal_value)]
        if row.kind == "jobs"
        else [row.limit, in_money(result, row.amount), in_money(result, row.used), about(row.marginal_value, 1)]
        for row in first.itertuples()
    ]
    return Table("Pots and caps this year", ["limit", "amount", "used", "one more would save"], rows)


def _budget_blocks(result: Programme) -> list[Block]:
    own = details_of(result)
    blocks: list[Block] = [
        _by_budget(result, "poor", f"Condition by budget: the share that is {own.poor}", f"share of {own.whole}"),
        words.budget_table(result),
        "The backlog is the cost, in today's money, of the work that would pay if money were no object.",
        _by_budget(result, "backlog", "Backlog by budget", _money_axis(result, "backlog")),
    ]
    if result.outlooks["down"].any():
        blocks.append(_by_budget(result, "down", "Risk by budget: the share that is down", f"share of {own.whole}"))
    return blocks


def _sections(result: Programme) -> list[Section]:
    horizon = (
        "Later years are means over simulated futures: their work is chosen as the readings come. Nothing counts after "
        "the horizon, so work tails off before it. Use a horizon well beyond the years that you plan for."
    )
    forms = [
        f"{row.strategy.capitalize()} is shown in its best form: {row.form}."
        for row in result.strategies.itertuples()
        if row.form
    ]
    contents: dict[str, list[Block]] = {
        "This year's work": [words.work_table(result, _ROWS)] if len(result.work) else [],
        "What the budget buys": _budget_blocks(result),
        "Spending": [_spending(result), horizon, _year_table(result)],
        "What more money is worth": [_marginal_value(result)] if result.years["marginal_value"].any() else [],
        "Pots and caps": [_limit_table(result)] if len(result.limits) else [],
        "Against other strategies": [words.strategy_table(result), *([" ".join(forms)] if forms else [])],
        "Unfunded needs": [words.unfunded_table(result, _ROWS)] if len(result.unfunded) else [],
    }
    return [Section(title, blocks) for title, blocks in contents.items() if blocks]


@page_of.register
def _(result: Programme) -> Page:
    own, poor = details_of(result), result.years["poor"]
    headlines = [
        ("Jobs to order now", f"{len(result.work):,}"),
        ("They cost", in_money(result, result.work["cost"].sum())),
        (
            f"{own.poor.capitalize()}, today and in {words.year_in_words(result, own.by)}",
            f"{percent(poor[0])} → {percent(poor[own.by])}",
        ),
        ("Needs that wait", in_money(result, result.unfunded["need_cost"].sum())),
    ]
    lead = words.answer_in_words(result)
    return Page(f"Works programme: {own.name}", lead, _sections(result), headlines, result.warnings)
