"""Charts of how wear differs with age and between periods."""

import numpy as np

from maintlab.core.results import details_of
from maintlab.multistate.inference.fitting import Fit
from maintlab.multistate.model.covariates import wears_of
from maintlab.report.page import COLOURS, Block, figure, literal
from maintlab.report.studies.policy import time_unit

_MOST_CURVES = 4


def difference_blocks(fit: Fit) -> list[Block]:
    model, intervals = details_of(fit).solution.unknowns.model, details_of(fit).intervals
    blocks: list[Block] = []
    curves = {wear.covariates.ages: name for name, _, wear in wears_of(model)}
    for curve in [curve for curve in curves if any(slot in intervals for _, slot in curve)][:_MOST_CURVES]:
        per_unit, unit = time_unit(model, curve[-1][0])
        logs = [
            (each.value, each.low, each.high) if (each := intervals.get(slot)) else (model.values[slot],) * 3
            for _, slot in curve
        ]
        ages = [age / per_unit for age, _ in curve]
        blocks.append(_chart(f"Wear by age: {curves[curve]}", f"age in {unit}", "hazard ratio", ages, np.exp(logs)))
    if len(fit.periods):
        ratios, starts = fit.periods[["value", "low", "high"]].to_numpy(), list(fit.periods["from"])
        blocks.append(_chart("Wear by period, for all assets", "period", "times as fast as today", starts, ratios))
    if blocks:
        blocks.insert(0, "A hazard ratio of 2 means that wear is twice as fast. The bars are 95% intervals.")
    return blocks


def _chart(title: str, across: str, up: str, places: list, ratios: np.ndarray) -> Block:
    chart, (value, low, high) = figure(title, across, up), ratios.T
    bars = {"array": high - value, "arrayminus": value - low, "thickness": 1}
    places = [literal(place) if isinstance(place, str) else place for place in places]
    chart.add_scatter(x=places, y=value, error_y=bars, mode="lines+markers", line={"color": COLOURS[0]}, name=up)
    chart.add_hline(1, line={"color": "grey", "width": 1, "dash": "dot"})
    return chart.update_yaxes(type="log", tickvals=[0.01, 0.03, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 100])
