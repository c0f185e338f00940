"""Each unit as its record ends: its virtual age, its risk in the coming period, and when its overhaul is due."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.wording import option
from maintlab.repairable.data.history import History
from maintlab.repairable.fitting.likelihood import Likelihood
from maintlab.repairable.fitting.residuals import checked_track
from maintlab.repairable.model.virtual_age import Model
from maintlab.repairable.policy.cycles import as_good_as
from maintlab.repairable.policy.drifting import Drift
from maintlab.repairable.policy.policies import Groups, Policy

Array = np.ndarray
# The coming period is cut into this many spells where a covariate drifts within it.
_DRIFT_SPELLS = 16


@dataclass(frozen=True, eq=False)
class Present:
    """For each unit, just after its last row. `factor` multiplies its intensity: covariates and mean frailty."""

    time: Array
    overhauled: Array
    x: Array
    age: Array
    intensity: Array
    frailty: Array
    factor: Array


@np.errstate(all="ignore")
def present(model: Model, history: History, action: int, drift: Drift | None) -> Present:
    time, overhauled = history.end, np.zeros(len(history.units))
    done = np.isin(history.action, as_good_as(model, action))
    overhauled[history.unit[done]] = history.time[done]
    x, read_at = history.latest or (history.x[history.last], time)
    x = x.copy()
    if drift is not None:
        # Where no reading has followed the overhaul, the covariate starts from 0; it is then the value whose factor
        # is the expected one.
        column, stale = model.form.covariates.index(drift.name), (read_at <= overhauled) & (overhauled > 0)
        elapsed = time - np.where(stale, overhauled, read_at)
        x[:, column] = np.where(stale, 0.0, x[:, column]) + _pace(drift) * elapsed
    longer, added = history.extended(np.zeros(1), x[:, None])
    track, now = checked_track(model, longer), added[:, 0]
    factor = track.frailty[now] * np.exp(x @ model.coefficients)
    age = np.where(track.age[now] > 1e-12 * time, track.age[now], 0.0)
    # The likelihood takes the hazard just after age 0, which is not quite the 0 or the infinity to show.
    new = float(model.law.hazard(np.zeros(1))[0])
    intensity = np.where(
        (age == 0) & (model.form.on_intensity or not 0 < new < np.inf), factor * new, track.intensity[now]
    )
    return Present(time, overhauled, x, age, intensity, track.frailty[now], factor)


def _pace(drift: Drift) -> float:
    return drift.growth / drift.coefficient if drift.coefficient else drift.shape / drift.rate


def _risk(model: Model, history: History, now: Present, within: float, drift: Drift | None) -> Array:
    count = 1 if drift is None else _DRIFT_SPELLS
    steps, x = within * np.arange(1, count + 1) / count, np.repeat(now.x[:, None], count, axis=1)
    if drift is not None:
        x[:, :, model.form.covariates.index(drift.name)] += _pace(drift) * (steps - within / count / 2)
    longer, added = history.extended(steps, x)
    return -np.expm1(-checked_track(model, longer).exposure[added].sum(axis=1))


@np.errstate(all="ignore")
def _time_to_threshold(model: Model, history: History, now: Present, level: Array, growth: float) -> Array:
    longer, added = history.extended(np.zeros(1), now.x[:, None])
    terms, law = Likelihood(model.form, longer), model.law
    # With Brown-Proschan actions of a type that the plan does not use, the age is the expected one.
    state = None if model.form.hidden else terms.terms(model.values)
    pace, reduction = (
        np.broadcast_to(part, len(longer))[added[:, 0]] for part in ((state.pace, state.reduction) if state else (1, 0))
    )
    if growth == 0:
        reached = law.age_at((level / now.factor + reduction) / pace)
        return np.where(now.intensity >= level, 0.0, np.where(reached >= now.age, (reached - now.age) / pace, np.inf))
    waits, found = law.median * np.geomspace(1e-6, 1e4, 231), np.full(len(level), np.inf)

    def above(wait: Array | float) -> Array:
        return now.factor * np.exp(growth * wait) * (pace * law.hazard(now.age + pace * wait) - reduction) >= level

    for wait in waits[::-1]:
        found[above(wait)] = wait
    low = found * waits[0] / waits[1]
    for _ in range(30):
        middle = (low + found) / 2
        low, found = np.where(above(middle), low, middle), np.where(above(middle), middle, found)
    return np.where(now.intensity >= level, 0.0, found)


@np.errstate(all="ignore")
def unit_table(
    model: Model,
    history: History,
    now: Present,
    policy: Policy,
    groups: Groups,
    within: float,
    life: float | None,
    drift: Drift | None,
) -> pd.DataFrame:
    """The most urgent unit first. A date is the one that holds if the unit does not fail before."""
    everyone, wait = np.arange(len(history.units)), np.full(len(history.units), np.inf)
    columns = {
        "unit": list(history.units),
        "time": history.clock(everyone, now.time),
        "since_overhaul": now.time - now.overhauled,
        "virtual_age": now.age,
        "intensity": now.intensity,
    }
    if model.form.frailty:
        columns["frailty"] = now.frailty
    if policy.kind == "every":
        wait = np.maximum(now.overhauled + policy.levels[0] - now.time, 0.0)
    elif policy.kind == "intensity":
        level = np.full(len(everyone), policy.levels[0])
        if len(policy.levels) > 1:
            level = _between(np.log(now.factor), np.log(groups.factors), policy.levels)
        columns["threshold"] = level
        wait = _time_to_threshold(model, history, now, level, drift.growth if drift else 0.0)
    if life is not None:
        wait[now.time + wait >= life * (1 - 1e-9)] = np.inf
    columns["risk"] = _risk(model, history, now, within, drift)
    planned = np.where(np.isfinite(wait), wait, np.nan)
    columns |= {"overhaul_in": planned, "overhaul_at": history.clock(everyone, now.time + planned)}
    if period := policy.inspections.get("every", policy.inspections.get("at")):
        visit = period * (np.floor((now.time - now.overhauled) / period + 1e-9) + 1) + now.overhauled
        wanted = (visit - now.time < wait) & (("every" in policy.inspections) | (now.time - now.overhauled < period))
        columns["inspect_at"] = history.clock(everyone, np.where(wanted, visit, np.nan))
    order = np.lexsort((-columns["risk"], wait))
    return pd.DataFrame(columns).iloc[order[history.in_service[order]]].reset_index(drop=True)


def _between(points: Array, nodes: Array, levels: Array) -> Array:
    """Levels interpolated on their logarithm; infinite where the nearest group is never overhauled."""
    nearest, known = np.rint(np.interp(points, nodes, np.arange(len(nodes)))).astype(int), np.isfinite(levels)
    return np.where(known[nearest], np.exp(np.interp(points, nodes[known], np.log(levels[known]))), np.inf)


def round_period(history: History) -> float:
    """A round length near a tenth of the mean time between failures."""
    tenth = max(float(history.gap.sum()) / max(history.failures, 1) / 10, 1e-30)
    decade = 10.0 ** math.floor(math.log10(tenth))
    lengths = np.array([1, 7, 30, 90, 365]) if history.dates else np.array([1, 2, 5, 10]) * decade
    return float(lengths[np.argmin(np.abs(np.log(lengths / tenth)))])


def require_units(history: History) -> None:
    if not history.in_service.any():
        raise InputError("Every unit has left service", f"Check the column in {option('removed')}", history.name)
