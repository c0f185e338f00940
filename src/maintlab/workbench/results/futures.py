"""Condition and cost over time, as the charts take them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import maintlab
from maintlab.multistate.study import parsed

_MOST_POINTS = 300


@dataclass(frozen=True)
class Share:
    name: str
    values: Sequence[float]


@dataclass(frozen=True)
class Future:
    """`states` are those of the study's first component, from the best to the worst."""

    time_label: str
    time: Sequence[Any]
    states: Sequence[Share]
    cost_time: Sequence[Any] = ()
    cost: Sequence[float] = ()
    title: str = ""


def future_of_fleet(forecast: "maintlab.Forecast") -> Future:
    years = forecast.years
    time = years["year"].tolist()
    return Future("", time, _shares(forecast.study, years), time, years["cost"].tolist())


def future_of_asset(forecast: "maintlab.Forecast", name: str) -> Future:
    rows = forecast.asset(name)
    return Future(
        "", rows["time"].tolist(), _shares(forecast.study, rows), title="Its condition to come, if no work is done"
    )


def future_of_typical(evaluation: maintlab.Evaluation) -> Future:
    """A long horizon is shown by every few steps, and its cost by what those steps add up to."""
    clock, cost = parsed(evaluation.study).model.clock, np.asarray(evaluation.series["cost"])
    every = -(-len(cost) // _MOST_POINTS)
    starts = np.arange(0, len(cost), every)
    time = (starts + 1) / float(clock.steps_in(clock.unit))
    states = [Share(share.name, share.values[::every]) for share in _shares(evaluation.study, evaluation.series)]
    whole = len(cost) // every
    return Future(
        f"{clock.unit or 'step'}",
        time.tolist(),
        states,
        time[:whole].tolist(),
        np.add.reduceat(cost, starts)[:whole].tolist(),
    )


def _shares(study: maintlab.Study, series: Mapping[str, Any]) -> list[Share]:
    name, component = next(iter(parsed(study).model.components.items()))
    return [
        Share(state.replace("_", " "), np.asarray(series[f"state.{name}.{state}"]).tolist())
        for state in component.states
    ]
