"""A model for ranking, and each unit's expected failures under it.

The model is a Weibull process with covariates and a gamma frailty, so that a unit's own failures raise its forecast.
After n failures and an exposure Λ, a further exposure E brings (1 + θn) / (1 + θΛ) · E failures on average. A size s
multiplies the rate by s^γ. Short lengths often fail more than their share, so γ is estimated unless 1 does as well.
"""

import math
from dataclasses import replace

import numpy as np

from maintlab.repairable.data.history import History
from maintlab.repairable.data.ties import untied
from maintlab.repairable.fitting.fit import Preventive, form_for, scores
from maintlab.repairable.fitting.maximum import LocalOptimum, Problem
from maintlab.repairable.fitting.residuals import checked_track
from maintlab.repairable.model.virtual_age import Model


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


def outlook(model: Model, history: History, within: float) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's chance of a failure in the coming period, and its expected failures at its present virtual age."""
    longer, added = history.extended(np.array([within]), history.current[:, None])
    exposure = checked_track(model, longer).exposure[added[:, 0]]
    if not model.frailty_variance:
        return -np.expm1(-exposure), exposure
    shape = 1 / model.frailty_variance + history.per_unit(history.failed)
    return -np.expm1(-exposure), shape * np.expm1(exposure / shape)


def sizes(history: History, name: str | None) -> np.ndarray:
    """From the covariate that is the size's logarithm; 1 if there is none."""
    if name is None:
        return np.ones(len(history.units))
    return np.exp(history.x[history.last, history.covariates.index(name)])
