"""A model for ranking, and each unit's expected failures under it.

The model is a Weibull process with covariates and a gamma frailty, so that a unit's own failures raise its forecast.
After n failures and an exposure Λ, a further exposure E brings (1 + θn) / (1 + θΛ) · E failures on average, if repairs
restore nothing. Otherwise the mean is simulated, with the frailty at that expected value.

A size s multiplies the rate by s^γ. Short lengths often fail more than their share, so γ is estimated unless 1 does
as well.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from maintlab.repairable.data.history import FAILURE, NO_ACTION, History, running_sum
from maintlab.repairable.data.ties import untied
from maintlab.repairable.fitting.fit import Preventive, form_for, scores
from maintlab.repairable.fitting.maximum import LocalOptimum, Problem
from maintlab.repairable.fitting.residuals import checked_track
from maintlab.repairable.model.virtual_age import Model
from maintlab.repairable.policy.outlook import present
from maintlab.repairable.simulation.units import Units, keys_for

_ALL_PATHS, _MOST_FAILURES = 200_000, 2_000


def chosen(history: History, repair: str | None, preventive: Preventive) -> tuple[Problem, LocalOptimum]:
    """The model with the lowest AIC, found by changing one part at a time."""

    def tried(effect: str, frailty: bool, offset: str | None) -> tuple[float, Problem, LocalOptimum]:
        form = form_for(history, "weibull", effect, preventive, frailty)
        problem = Problem(form, replace(untied(history, at_zero_only=effects == ["abao"]), offset=offset))
        optimum = problem.solve(thorough=False)
        return scores(problem, optimum)[0] if math.isfinite(optimum.loglik) else math.inf, problem, optimum

    # What a repair restores cannot be told if earlier repairs went unseen.
    effects = [repair] if repair else ["abao", "ara-inf"] if history.watched[history.gap > 0].all() else ["abao"]
    best = min((tried(effect, len(history.units) > 1, None) for effect in effects), key=lambda found: found[0])
    effect = best[1].form.effects[0].name
    if history.offset:
        best = min(best, tried(effect, best[1].form.frailty, history.offset), key=lambda found: found[0])
    _, problem, optimum = min(best, tried(effect, False, best[1].history.offset), key=lambda found: found[0])
    return problem, optimum if math.isfinite(optimum.loglik) else problem.solved()


def outlook(model: Model, history: History, within: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's chance of a failure in its coming period, and its expected failures, with no preventive work."""
    longer, added = history.extended(np.zeros(1), history.current[:, None])
    longer.time[added[:, 0]] += within
    exposure = checked_track(model, longer).exposure[added[:, 0]]
    risk = -np.expm1(-exposure)
    if model.repair != "abao":
        return risk, _simulated(model, history, np.broadcast_to(within, len(risk)))
    if not model.frailty_variance:
        return risk, exposure
    shape = 1 / model.frailty_variance + history.per_unit(history.failed)
    return risk, shape * np.expm1(exposure / shape)


@np.errstate(all="ignore")
def _simulated(model: Model, history: History, within: np.ndarray) -> np.ndarray:
    """The mean exposure over some futures of each unit. All units share the draws, so noise does not order them."""
    size = len(history.units)
    paths = int(np.clip(_ALL_PATHS // size, 8, 200))
    units = Units(model, np.tile(keys_for(np.random.SeedSequence(0), paths), size))
    position = running_sum(np.ones(len(history), dtype=np.int64), history.first)
    for rows in pd.Series(position).groupby(position).indices.values():
        who = (history.unit[rows, None] * paths + np.arange(paths)).ravel()
        units.run(who, np.repeat(history.gap[rows], paths))
        for action in np.setdiff1d(history.action[rows], NO_ACTION):
            units.act(who[np.repeat(history.action[rows] == action, paths)], action)
    # The first draw matters most, and is spread evenly.
    units.reserve[:] = np.tile(-np.log((np.arange(paths) + 0.5) / paths), size)
    factor, left = np.repeat(present(model, history, FAILURE, None).factor, paths), np.repeat(within, paths)
    total, who = np.zeros(size * paths), np.arange(size * paths)
    for _ in range(_MOST_FAILURES):
        wait = np.fmin(units.time_to_exposure(who, units.reserve[who] / factor[who]), left[who])
        total[who] += factor[who] * np.nan_to_num(units.exposure(who, wait))
        units.run(who, wait)
        left[who] -= wait
        if not len(who := who[left[who] > 0]):
            break
        units.fail(who)
    return total.reshape(size, paths).mean(axis=1)


def sizes(history: History, name: str | None) -> np.ndarray:
    """From the covariate that is the size's logarithm; 1 if there is none."""
    if name is None:
        return np.ones(len(history.units))
    return np.exp(history.x[history.last, history.covariates.index(name)])
