"""Fitting either hidden-state model from its first guess, and choosing the number of states."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from maintlab.estimation import aic, bic
from maintlab.prognosis.indicators.trajectories import Trajectory
from maintlab.prognosis.models.markov import discretisation, hmm, hsmm
from maintlab.prognosis.models.options import FitOptions
from maintlab.search import parallel_map

HiddenStateModel = hmm.HiddenMarkov | hsmm.HiddenSemiMarkov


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
    trajectories: Sequence[Trajectory], options: FitOptions, step: float, states: int, factors: np.ndarray | float = 1.0
) -> tuple[HiddenStateModel, Candidate]:
    """`factors` multiply the thresholds between the first guess's states."""
    scale = discretisation.fit_discretisation(trajectories, step, options.symbols)
    series, failed = _sequences(scale, trajectories)
    # Unfailed units would pass the cut-short stay in their last state for a whole one, so the guess leaves them out.
    whole = [one for one, ended in zip(series, failed, strict=True) if ended]
    cubics = [discretisation.cubic_through(one) for one in whole]
    paths = discretisation.initial_states(cubics, factors * discretisation.state_thresholds(cubics, states))
    fitted: HiddenStateModel
    if options.model == "hmm":
        fitted, loglik, converged = hmm.baum_welch(hmm.first_guess(scale, whole, paths, states - 1), series, failed)
    else:
        guess = hsmm.first_guess(scale, whole, paths, states - 1, options.stay, options.emissions == "gaussian")
        fitted, loglik, converged = hsmm.maximise(guess, series, failed)
    free, readings = fitted.free_parameters(), sum(int(np.count_nonzero(~np.isnan(one))) for one in series)
    unvisited = states - 1 - len(np.unique(np.concatenate(paths)))
    return fitted, Candidate(states, loglik, aic(loglik, free), bic(loglik, free, readings), converged, unvisited)


def choose_states(
    trajectories: Sequence[Trajectory], options: FitOptions, step: float
) -> tuple[HiddenStateModel, tuple[Candidate, ...]]:
    """The model with the least BIC. All candidates have the same symbols, or their likelihoods would not compare."""
    fits = parallel_map(partial(fit_hidden, trajectories, options, step), options.states, label="Numbers of states")
    return min(fits, key=lambda fit: fit[1].bic)[0], tuple(candidate for _, candidate in fits)


def refit_hidden(model: HiddenStateModel, trajectories: Sequence[Trajectory]) -> HiddenStateModel:
    """The model moved to the optimum of other units."""
    series, failed = _sequences(model.scale, trajectories)
    if isinstance(model, hmm.HiddenMarkov):
        return hmm.baum_welch(model, series, failed)[0]
    return hsmm.maximise(model, series, failed)[0]


def _sequences(
    scale: discretisation.Discretisation, units: Sequence[Trajectory]
) -> tuple[list[np.ndarray], list[bool]]:
    return list(map(scale.series, units)), [unit.failed for unit in units]
