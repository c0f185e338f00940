"""Pages for life data."""

import math
import os

import numpy as np
import plotly.graph_objects as go
from scipy.special import ndtri

from maintlab.core.results import Table, details_of
from maintlab.core.rounding import about, percent
from maintlab.lifetimes.data.lives import Lives
from maintlab.lifetimes.fitting import fit as fitted
from maintlab.lifetimes.fitting.estimates import b_life
from maintlab.lifetimes.fitting.forms import TITLES
from maintlab.lifetimes.fitting.model import Model
from maintlab.lifetimes.fitting.points import plotting_points
from maintlab.lifetimes.policy import plan as planned
from maintlab.report.page import COLOURS, GREY, Block, Page, Section, figure, literal, page_of

_PERCENTS = np.array([1e-4, 1e-3, 0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.9])
_BAND = "rgba(0,114,178,0.15)"
_LEGEND = {"orientation": "h", "y": -0.2}


def _age_axis(lives: Lives, what: str = "Age") -> str:
    return f"{what} ({lives.time_unit})" if lives.time_unit else what


def _band(chart: go.Figure, x: np.ndarray, y: np.ndarray, level: float) -> None:
    """From the two edges, each as a row of `x` or of `y`."""
    x, y = np.broadcast_arrays(x, y)
    outline = {"x": np.append(x[0], x[1, ::-1]), "y": np.append(y[0], y[1, ::-1]), "line": {"width": 0}}
    name = f"{percent(level, 0)} interval"
    chart.add_scatter(mode="lines", fill="toself", fillcolor=_BAND, name=name, hoverinfo="skip", **outline)


def _ends(level: float) -> list[float]:
    return [(1 - level) / 2, (1 + level) / 2]


def _probability_plot(lives: Lives, model: Model, title: str, rival: tuple[str, Model] | None = None) -> go.Figure:
    """On the paper that makes the law a straight line; on Weibull paper for a law that has none."""
    x, law = lives.covariates.reference, model.fits[0].form.name
    gaussian = law in ("lognormal", "normal")

    def height(share: np.ndarray) -> np.ndarray:
        share = np.clip(share, 1e-12, 1 - 1e-12)
        return ndtri(share) if gaussian else np.log(-np.log1p(-share))

    points = plotting_points(lives, model) if lives.failures else None
    seen = np.append(points.failed if points is not None else [], [0.02, 0.63])
    least, most = seen.min() / 2, max(1 - (1 - seen.max()) / 2, 0.9)
    shares = -np.expm1(-np.geomspace(-math.log1p(-least), -math.log1p(-most), 60))
    lifetime = model.lifetime(x)
    ages = np.array([lifetime.quantile(share) for share in shares])
    paper = "normal" if law == "normal" else "lognormal" if gaussian else "Weibull"
    chart = figure(title, _age_axis(lives), f"Share failed ({paper} scale)", 520)
    if lives.failures:
        some = np.append(shares[: -1 : 6 if lifetime.is_simple else 10], shares[-1])
        lives_at = [b_life(model, 100 * share, x) for share in some]
        edges = np.clip(
            [[life.low for life in lives_at], [life.high for life in lives_at]], ages[0] / 1e3, ages[-1] * 1e3
        )
        _band(chart, edges, height(some), model.level)

    def add(name: str, ages: np.ndarray, shares: np.ndarray, **style: object) -> None:
        hover = {"text": list(map(percent, shares)), "hovertemplate": "%{text} failed by %{x:,.4~r}"}
        chart.add_scatter(x=ages, y=height(shares), name=name, **hover, **style)

    name = "All modes" if len(model.fits) > 1 else TITLES[law][0].upper() + TITLES[law][1:]
    add(name if lives.failures else "Bound", ages, shares, mode="lines", line={"color": COLOURS[0]})
    reach = np.append(ages, points.age if points is not None else [])
    if rival:
        along, dashed = np.geomspace(reach.min(), reach.max(), 120), {"color": COLOURS[1], "dash": "dash"}
        add(
            f"Lowest AIC: {TITLES[rival[0]]}",
            along,
            1 - rival[1].lifetime(x).survival(along),
            mode="lines",
            line=dashed,
        )
    if points is not None:
        add(
            "Records",
            points.age.to_numpy(),
            points.failed.to_numpy(),
            mode="markers",
            marker={"color": "#1C2630", "size": 6},
        )
    ticks = {"tickvals": height(_PERCENTS / 100), "ticktext": [f"{share:g}%" for share in _PERCENTS]}
    chart.update_yaxes(range=height(np.array([least, most])).tolist(), **ticks)
    if law == "normal":
        chart.update_xaxes(range=[0.8 * reach.min(), 1.1 * reach.max()])
    else:
        chart.update_xaxes(type="log", range=np.log10([reach.min() / 1.3, reach.max() * 1.3]).tolist())
        _round_ticks(chart, reach.min() / 1.3, reach.max() * 1.3)
    return chart.update_layout(legend=_LEGEND)


def _round_ticks(chart: go.Figure, low: float, high: float) -> None:
    """Plotly writes 20 and 200 alike, as 2, on a logarithmic axis."""
    steps = (1,) if high > 1e5 * low else (1, 2, 5) if high > 12 * low else (1, 1.5, 2, 3, 4, 5, 7)
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)))
    if high > 2.5 * low:
        ticks = [step * 10.0**power for power in powers for step in steps]
        chart.update_xaxes(tickvals=ticks, ticktext=list(map(about, ticks)))


def _hazard(lives: Lives, model: Model, draws: np.ndarray) -> go.Figure:
    x, lifetime = lives.covariates.reference, model.lifetime(lives.covariates.reference)
    end = min(lifetime.quantile(0.999), 1.25 * lives.oldest)
    ages = np.linspace(end / 100, end, 100)
    each = lives.time_unit.removesuffix("s") or "unit of age"
    chart = figure("Hazard: the rate of failure at each age", _age_axis(lives), f"Failures for each {each}")
    if lives.failures:
        hazards = [model.lifetime(x, values).hazard(ages) for values in draws]
        _band(chart, ages, np.nanquantile(hazards, _ends(model.level), axis=0), model.level)
    chart.add_scatter(x=ages, y=lifetime.hazard(ages), mode="lines", name="Hazard", line={"color": COLOURS[0]})
    for index, mode in enumerate(lives.modes):
        line = {"dash": "dot", "color": COLOURS[1 + index % 7]}
        chart.add_scatter(x=ages, y=np.exp(lifetime.modes[index].log_hazard(ages)), name=literal(mode), line=line)
    chart.update_yaxes(range=[0, 1.6 * float(lifetime.hazard(ages).max())], exponentformat="none")
    return chart.update_layout(legend=_LEGEND)


def _law_sections(fit: fitted.Fit, draws: np.ndarray) -> list[Section]:
    details = details_of(fit)
    lives, model, best = details.lives, details.model, next(iter(details.models.items()))
    rival = best if best[1].aic < model.aic - 2 else None
    how = "If the law is right, the points follow the line. They allow for survivors"
    how += ", and for units that came under observation late." if lives.entry.any() else "."
    how += " Each age is shown as that of a like-worn reference unit." if fit.reference else ""
    plots: list[Block] = [how] if fit.failures else []
    plots.append(_probability_plot(lives, model, "Probability plot", rival))
    for mode, part in zip(lives.modes, details.parts, strict=False):
        plots.append(_probability_plot(part.fits[0].lives, part, f"Probability plot of mode {mode} alone"))
    records = f"{os.path.basename(lives.file)}: {lives.in_words}."
    return [
        Section("How well the law fits", plots),
        Section("Risk and age", [_hazard(lives, model, draws)]),
        Section("The law", fitted.tables_of(fit)),
        Section("The records", [records, fitted.reading_of(lives)]),
    ]


@page_of.register
def _fit_page(fit: fitted.Fit) -> Page:
    lives, model = details_of(fit).lives, details_of(fit).model
    headlines = [
        (name, lives.age(life.value) if fit.failures else f"over {lives.age(life.low)}")
        for name, life in (("B10 life", fit.b10), ("Mean life", fit.mean_life))
    ]
    if fit.law == "weibull" and "shape" in fit.parameters:
        headlines.append(("Weibull shape", about(fit.parameters["shape"].value)))
    headlines.append(("Failures", f"{fit.failures:,} of {fit.units:,}"))
    sections = _law_sections(fit, model.draws(400, np.random.default_rng(0)))
    return Page("How long the units last", fitted.lead_of(fit), sections, headlines, fit.warnings)


def _cost(plan: planned.Plan) -> go.Figure:
    details = details_of(plan)
    curve, lives, level = details.curve, details.outlook.lives, details.outlook.model.level
    end = max(min(curve.lifetime.quantile(0.99), 3 * (plan.age or curve.lifetime.quantile(0.5))), 1.2 * (plan.age or 0))
    ages = np.linspace(end / 150, end, 150)
    chart = figure(
        "Cost against the age of replacement", _age_axis(lives, "Age of replacement"), "Cost rate of one unit"
    )
    if plan.fit.failures:
        _band(chart, ages, np.quantile([other(ages) for other in details.others], _ends(level), axis=0), level)
    chart.add_scatter(x=ages, y=curve(ages), mode="lines", name="Replace at this age", line={"color": COLOURS[0]})
    dashed = {"color": COLOURS[3], "dash": "dash"}
    chart.add_scatter(x=[0, end], y=[plan.run_to_failure] * 2, mode="lines", name="Run to failure", line=dashed)
    if plan.age:
        marker = {"color": "#1C2630", "size": 11}
        chart.add_scatter(x=[plan.age], y=[plan.cost_rate], mode="markers", name="The plan", marker=marker)
    chart.update_yaxes(range=[0, 2 * max(plan.run_to_failure, plan.cost_rate)], exponentformat="none")
    return chart.update_layout(legend=_LEGEND)


def _work(plan: planned.Plan) -> go.Figure:
    years = plan.years
    chart = figure("Replacements to expect", details_of(plan).period.capitalize() + " from now", "Units")
    chart.add_bar(x=years.year, y=years.failures, name="After a failure", marker_color=COLOURS[3])
    if years.planned.any():
        chart.add_bar(x=years.year, y=years.planned, name="Planned", marker_color=COLOURS[0])
        line = {"color": GREY, "dash": "dot"}
        chart.add_scatter(x=years.year, y=years.failures_without_plan, name="Failures without the plan", line=line)
    marker = {"symbol": "line-ew-open", "size": 18, "color": "#1C2630"}
    chart.add_scatter(x=years.year, y=years.spares, mode="markers", name="Spares that are enough", marker=marker)
    return chart.update_layout(barmode="stack", legend=_LEGEND, xaxis_dtick=math.ceil(len(years) / 20))


@page_of.register
def _plan_page(plan: planned.Plan) -> Page:
    details = details_of(plan)
    lives = details.outlook.lives
    headlines = [
        ("Replace at", lives.age(plan.age) if plan.age else "failure"),
        ("Saving", percent(plan.saving)),
        ("Cost of one unit", details.rate(plan.cost_rate)),
    ]
    cost: list[Block] = [_cost(plan), *planned.groups_table(plan, 60)]
    if len(plan.laws) > 1:
        rows = [
            [
                TITLES[law.law],
                law.age if law.age < math.inf else "at failure",
                percent(law.saving),
                percent(law.saving_of_plan),
            ]
            for law in plan.laws.itertuples()
        ]
        names = ["law", "its best age", "which saves", "this plan saves"]
        cost.append(Table("If another law that fits about as well or better is the true one", names, rows))
    sections = [Section("When to replace", cost)]
    if len(plan.survivors):
        headlines.append((f"Spares for the first {details.period}", f"{plan.years.spares[0]:,}"))
        sections.append(Section("The work to come", [_work(plan), *planned.years_table(plan)]))
        sections.append(Section("The units in service", planned.survivors_table(plan, 500)))
    sections += _law_sections(plan.fit, details.outlook.draws)
    return Page("Replacement plan", planned.lead_of(plan), sections, headlines, plan.warnings)
