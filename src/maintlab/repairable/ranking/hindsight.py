"""How well a ranking made in the past would have found the failures that came after.

Units are taken in order of a score until a share of the fleet's size is reached. Units with equal scores, and the one
on the boundary, count in proportion, which is the mean over all ways to break the tie. The interval of a difference
between two rankings takes units as independent, and each one's later failures as its own variance (Lawless and Nadeau).
"""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from maintlab.repairable.data.history import FAILURE, History
from maintlab.repairable.model.virtual_age import Model
from maintlab.repairable.ranking.result import AGE, FAILURE_RATE, FAILURES, MODEL, TOP, Hindsight
from maintlab.repairable.ranking.risk import outlook, sizes

_SHARES = np.linspace(0, 1, 101)


def taken(score: np.ndarray, size: np.ndarray, share: float) -> np.ndarray:
    """How much of each unit lies within the share of the fleet that scores highest."""
    group = np.unique(-score, return_inverse=True)[1]
    sums = np.bincount(group, size)
    return np.clip((share * sums.sum() - (np.cumsum(sums) - sums)) / sums, 0, 1)[group]


def _curve(score: np.ndarray, size: np.ndarray, later: np.ndarray) -> np.ndarray:
    group = np.unique(-score, return_inverse=True)[1]
    reached, found = (np.append(0.0, np.cumsum(np.bincount(group, part))) / part.sum() for part in (size, later))
    return np.interp(_SHARES, reached, found)


def _as_written(history: History, time: float) -> date | float:
    if history.dates:
        return date(1970, 1, 1) + timedelta(time // 1)
    return time // 1 if history.calendar else time


def hindsight(model: Model, past: History, whole: History, cut: float, size_name: str | None) -> Hindsight | None:
    """`model` was fitted to `past`, which is `whole` up to the time `cut`. None if no ranked unit failed later."""
    times = whole.origin[whole.unit] + whole.time
    # The ranking foresaw no preventive work, so a unit is followed only to its first.
    ends, worked = whole.origin + whole.end, (whole.action > FAILURE) & (times > cut)
    np.minimum.at(ends, whole.unit[worked], times[worked])
    after = whole.failed & (times > cut) & (times <= ends[whole.unit])
    position = pd.Index(whole.units).get_indexer(pd.Index(past.units))
    ends = ends[position]
    # Units whose records had ended by then were not there to be chosen.
    there = (position >= 0) & (ends > cut)
    later = whole.per_unit(after)[position][there]
    if not later.sum():
        return None
    within, size = float(np.median(ends[there]) - cut), sizes(past, size_name)[there]
    failures = past.per_unit(past.failed)[there]
    scores = {MODEL: outlook(model, past, within)[1][there] / size, AGE: past.end[there], FAILURES: failures}
    if size_name is not None:
        scores[FAILURE_RATE] = failures / size
    # A unit that was followed for less time had less chance to fail, and takes up less of the fleet.
    size = size * (ends[there] - cut)
    parts = {name: taken(score, size, TOP) for name, score in scores.items()}
    rows = {}
    for name, part in parts.items():
        gap = parts[MODEL] - part
        lead = gap @ later / later.sum()
        margin = 1.96 * np.linalg.norm((gap - lead) * later) / later.sum()
        rows[name] = {"share": part @ later / later.sum(), "lead": lead, "low": lead - margin, "high": lead + margin}
    expected = outlook(model, past, np.where(there, ends - cut, 0.0))[1].sum()
    start, end = (_as_written(whole, time) for time in (cut, float(ends[there].max())))
    return Hindsight(
        start=start,
        end=end,
        failures=int(later.sum()),
        expected=float(expected),
        of_newer_units=int(after.sum() - later.sum()),
        rankings=pd.DataFrame.from_dict(rows, orient="index"),
        curves=pd.DataFrame({name: _curve(score, size, later) for name, score in scores.items()}, index=_SHARES),
    )
