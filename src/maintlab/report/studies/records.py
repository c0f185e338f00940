"""Pages for a fit and a worklist."""

from maintlab.core.results import details_of
from maintlab.multistate.forecasting.worklist import Worklist, worklist_headline, worklist_table
from maintlab.multistate.inference.fitting import Fit, fit_headline, fit_tables
from maintlab.multistate.study import parsed
from maintlab.report.page import COLOURS, Block, Page, Section, figure, literal, page_of
from maintlab.report.studies.diagram import model_blocks
from maintlab.report.studies.differences import difference_blocks
from maintlab.report.studies.policy import state_colours, time_unit

_MOST_ROWS, _MOST_BARS = 1_000, 20


def fit_blocks(fit: Fit) -> list[Block]:
    model, shares = parsed(fit.study).model, fit.shares
    blocks: list[Block] = [
        fit_headline(fit),
        "Points are the shares observed. Lines are what the model predicts for the same readings, from each asset's "
        "earlier records. Points that stay on one side of their line show a poor law.",
    ]
    for name, rows in list(shares.groupby("inspection", sort=False))[:6]:
        per_unit, unit = time_unit(model, rows["step"].max())
        since = "first record" if details_of(fit).histories.layout.began is None else "start"
        chart = figure(
            f"Observed and predicted readings: {name}", f"{unit} since each asset's {since}", "share of readings"
        )
        for colour, (label, own) in zip(
            state_colours(rows["label"].nunique()), rows.groupby("label", sort=False), strict=False
        ):
            common = {"x": (own["step"] - 1) / per_unit, "name": literal(label), "legendgroup": literal(label)}
            chart.add_scatter(**common, y=own["predicted"], mode="lines", line={"color": colour})
            chart.add_scatter(
                **common, y=own["observed"], mode="markers", marker={"color": colour, "size": 8}, showlegend=False
            )
        blocks.append(chart.update_yaxes(tickformat=".0%"))
    return [*blocks, *difference_blocks(fit), *fit_tables(fit)]


def worklist_blocks(worklist: Worklist) -> list[Block]:
    blocks: list[Block] = [worklist_headline(worklist)]
    if "risk" in worklist.assets:
        top = worklist.assets.head(_MOST_BARS)
        within = parsed(details_of(worklist).study).model.clock.readable(details_of(worklist).within)
        chart = figure("The riskiest assets", f"chance of being down within {within}", height=130 + 20 * len(top))
        chart.add_bar(
            y=[literal(name) for name in top["asset"]], x=top["risk"], orientation="h", marker_color=COLOURS[3]
        )
        chart.update_yaxes(autorange="reversed", type="category").update_xaxes(tickformat=".0%", rangemode="tozero")
        blocks.append(chart)
    apart = [worklist_table(worklist, _MOST_ROWS // 5, apart=True)] if len(worklist.apart) else []
    return [*blocks, worklist_table(worklist, _MOST_ROWS), *apart]


@page_of.register
def _(result: Fit) -> Page:
    headline, *blocks = fit_blocks(result)
    sections = [
        Section("The fit against the data", blocks),
        Section("The model", model_blocks(parsed(result.study).model)),
    ]
    return Page(result.study.name, [str(headline)], sections)


@page_of.register
def _(result: Worklist) -> Page:
    headline, *blocks = worklist_blocks(result)
    return Page(details_of(result).study.name, [str(headline)], [Section("Worklist", blocks)])
