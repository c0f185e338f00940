"""The numbers behind a fit's figures."""

import numpy as np
import pandas as pd

from maintlab.repairable.data.history import History, running_sum
from maintlab.repairable.data.ties import untied
from maintlab.repairable.fitting.likelihood import Likelihood
from maintlab.repairable.fitting.maximum import LocalOptimum, Problem
from maintlab.repairable.fitting.residuals import since_last_failure, track
from maintlab.repairable.model.virtual_age import Model

Array = np.ndarray
_POINTS = 200
# Spells that a figure may add to a history, or go over in all.
_ADDED_SPELLS = 200_000
_CONTOUR_WORK = 20_000_000


def _cut(history: History, times: Array) -> History:
    units = np.arange(len(history.units))
    return history.split(np.repeat(units, len(times)), np.tile(times, len(units)))


def _spread(size: int, most: int) -> Array:
    """At most so many indices, evenly spread."""
    return np.unique(np.linspace(0, size - 1, min(size, most)).astype(int))


def _watched_at(history: History, times: Array) -> Array:
    """How many units are watched just before each time."""
    _, begins, ends = history.watches
    return np.searchsorted(np.sort(begins), times) - np.searchsorted(np.sort(ends), times)


def mean_cumulative(history: History) -> pd.DataFrame:
    """Nelson's mean cumulative number of failures, with the robust 95% interval of Lawless and Nadeau."""
    history = untied(history)
    order = np.flatnonzero(history.failed)[np.argsort(history.time[history.failed], kind="stable")]
    times, watched = history.time[order], np.maximum(_watched_at(history, history.time[order]), 1)
    mean, squares = np.cumsum(1 / watched), np.append(0.0, np.cumsum(1 / watched**2))
    unit, *bounds = history.watches
    opened, closed = (np.searchsorted(times, bound, side="right") for bound in bounds)
    shown = np.unique(np.searchsorted(times, times[_spread(len(times), 400)], side="right"))
    own, done, errors = np.zeros(len(history.units)), 0, []
    for upto in shown:
        own += np.bincount(history.unit[order[done:upto]], 1 / watched[done:upto], len(own))
        shares = squares[np.minimum(closed, upto)] - squares[np.minimum(opened, upto)]
        errors.append(np.linalg.norm(own - np.bincount(unit, shares, len(own))))
        done = upto
    mean, margin = mean[shown - 1], 1.96 * np.array(errors)
    return pd.DataFrame(
        {"time": times[shown - 1], "mean": mean, "low": np.maximum(mean - margin, 0), "high": mean + margin}
    )


def expected_cumulative(model: Model, history: History) -> pd.DataFrame:
    """What the model expects of that curve: the mean compensator of the units being watched."""
    points = int(np.clip(_ADDED_SPELLS // len(history.units) // (1 + 9 * model.form.hidden), 8, _POINTS))
    grid = np.linspace(0, history.time.max(), points + 1)
    cut = _cut(untied(history), grid)
    exposure = np.nan_to_num(track(Likelihood(model.form, cut), model.values).exposure)
    # The number watched changes within a spell, so its inverse is averaged over the spell.
    knots = np.unique(np.concatenate([[0.0], cut.time[cut.last | ~cut.watched]]))
    integral = np.append(0.0, np.cumsum(np.diff(knots) / np.maximum(_watched_at(cut, knots[1:]), 1)))
    share = (np.interp(cut.time, knots, integral) - np.interp(cut.begin, knots, integral)) / np.maximum(cut.gap, 1e-300)
    cell = np.minimum(np.searchsorted(grid, cut.time), points)
    return pd.DataFrame({"time": grid, "mean": np.cumsum(np.bincount(cell, exposure * share, points + 1))})


def unit_paths(model: Model, history: History, count: int) -> dict[str, pd.DataFrame]:
    """The `age` and `intensity` against `time` of the units with the most rows, and the `action` at each time."""
    chosen = np.sort(np.argsort(-np.bincount(history.unit), kind="stable")[:count])
    some = untied(history).of_units(chosen)
    some = some.take(running_sum(np.ones(len(some)), some.first) <= 300)
    # A point just after each action makes its drop vertical.
    cut = _cut(some, np.linspace(0, some.time.max(), _POINTS)).split(some.unit, some.time + 1e-5 * some.time.max())
    path = track(Likelihood(model.form, cut), model.values)
    frame = pd.DataFrame({"time": cut.time, "age": path.age, "intensity": path.intensity, "action": cut.action})
    return {cut.units[unit]: frame[(cut.unit == unit) & (cut.gap > 0)] for unit in range(len(chosen))}


def residual_hazard(model: Model, history: History) -> pd.DataFrame:
    """The Nelson-Aalen cumulative `hazard` of the `transformed` times, unfinished ones included. Under the true model
    the two are equal."""
    history = untied(history)
    times = since_last_failure(history, track(Likelihood(model.form, history), model.values).exposure)
    finished = np.sort(times[history.failed])
    every = np.sort(times[history.failed | history.last])
    at_risk, shown = len(every) - np.searchsorted(every, finished), _spread(len(finished), 1000)
    return pd.DataFrame({"transformed": finished[shown], "hazard": np.cumsum(1 / at_risk)[shown]})


def contour(
    problem: Problem, optimum: LocalOptimum, intervals: pd.DataFrame
) -> tuple[list[str], Array, Array, Array] | None:
    """Two parameters, their grids, and the drop in log-likelihood over them, with the scale at its best where that
    can be profiled and the other parameters at their estimates."""
    free, names = list(problem.free), problem.form.names
    if len(free) < 2:
        return None
    beyond_scale = [index for index in free if index]
    first = next((index for index in beyond_scale if index >= problem.likelihood.in_baseline), beyond_scale[-1])
    others = [index for index in beyond_scale if index != first]
    chosen = [first, others[0] if others else 0]
    size = int(np.clip(np.sqrt(_CONTOUR_WORK / (len(problem.likelihood.gap) + 5000)), 9, 35))
    centre, values = (problem.centre, optimum.values) if others else (None, problem.uncentred(optimum.values))
    grids = []
    for index in chosen:
        allowed, (value, low, high) = problem.parameters[index], intervals.loc[names[index], ["value", "low", "high"]]
        if allowed.log:
            low, high = (value * np.clip(end / value, 0.1, 10) ** 1.6 for end in (low, high))
        else:
            low, high = (value + 1.6 * np.clip(end - value, -5 * allowed.unit, 5 * allowed.unit) for end in (low, high))
        grids.append(np.linspace(max(low, allowed.low), min(high, allowed.high), size))
    drops, profiled = np.empty((size, size)), problem.profiled and bool(others)
    for i, j in np.ndindex(size, size):
        point = values.copy()
        point[chosen] = grids[0][j], grids[1][i]
        drops[i, j] = optimum.loglik - problem.likelihood(point, centre, profiled=profiled).loglik
    return [names[index] for index in chosen], grids[0], grids[1], drops
