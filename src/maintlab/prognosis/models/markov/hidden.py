"""Fitting either hidden-state model from its first guess, and choosing the number of states."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from maintlab.estimation import aic, bic
from maintlab.prognosis.indicators.tracks import Track
from maintlab.prognosis.models.markov import hmm, hsmm
from maintlab.prognosis.models.markov.staging import cubic_through, fit_scale, initial_states, state_thresholds
from maintlab.prognosis.models.options import Recipe
from maintlab.search import parallel_map

Hidden = hmm.Markov | hsmm.SemiMarkov


@dataclass(frozen=True)
class Candidate:
    """One number of states. `unvisited` counts working states that no unit reached by the thresholds."""

    states: int
    loglik: float
    aic: float
    bic: float
    converged: bool
    unvisited: int


def fit_hidden(
    tracks: Sequence[Track], recipe: Recipe, step: float, states: int, factors: np.ndarray | float = 1.0
) -> tuple[Hidden, Candidate]:
    """`factors` multiply the thresholds between the first guess's states."""
    scale, failed = fit_scale(tracks, step, recipe.symbols), [track.failed for track in tracks]
    series = [scale.series(track) for track in tracks]
    # Unfailed units would pass the cut-short stay in their last state for a whole one, so the guess leaves them out.
    whole = [one for one, ended in zip(series, failed, strict=True) if ended]
    cubics = [cubic_through(one) for one in whole]
    paths = initial_states(cubics, factors * state_thresholds(cubics, states))
    fitted: Hidden
    if recipe.model == "hmm":
        fitted, loglik, converged = hmm.baum_welch(hmm.first_guess(scale, whole, paths, states - 1), series, failed)
    else:
        guess = hsmm.first_guess(scale, whole, paths, states - 1, recipe.stay, recipe.emissions == "gaussian")
        fitted, loglik, converged = hsmm.maximise(guess, series, failed)
    free, readings = fitted.free_parameters(), sum(int(np.count_nonzero(~np.isnan(one))) for one in series)
    unvisited = states - 1 - len(np.unique(np.concatenate(paths)))
    return fitted, Candidate(states, loglik, aic(loglik, free), bic(loglik, free, readings), converged, unvisited)


def choose_states(tracks: Sequence[Track], recipe: Recipe, step: float) -> tuple[Hidden, tuple[Candidate, ...]]:
    """The model with the least BIC. All candidates have the same symbols, or their likelihoods would not compare."""
    fits = parallel_map(partial(fit_hidden, tracks, recipe, step), recipe.states, label="Numbers of states")
    return min(fits, key=lambda fit: fit[1].bic)[0], tuple(candidate for _, candidate in fits)


def refit_hidden(model: Hidden, tracks: Sequence[Track]) -> Hidden:
    """The model moved to the optimum of other units."""
    series, failed = [model.scale.series(track) for track in tracks], [track.failed for track in tracks]
    if isinstance(model, hmm.Markov):
        return hmm.baum_welch(model, series, failed)[0]
    return hsmm.maximise(model, series, failed)[0]
