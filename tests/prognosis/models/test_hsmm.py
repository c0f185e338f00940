import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from maintlab.laws import FAMILIES, Law
from maintlab.prognosis.indicators.trajectories import Trajectory
from maintlab.prognosis.models.markov import discretisation as discretisation
from maintlab.prognosis.models.markov import hmm, hsmm

SCALE = discretisation.Discretisation(1.0, 1, np.array([0.6, 0.3]))
NORMALS = np.array([[1.0, 0.3], [0.5, 0.3], [0.1, 0.3]])
SMALL = hsmm.HiddenSemiMarkov(
    SCALE, np.array([0.7, 0.2, 0.1]), "weibull", np.array([[3.0, 3], [2, 2], [2.5, 4]]), 8, True, NORMALS
)


def trajectory_of(levels):
    nothing = np.zeros(len(levels))
    return Trajectory(np.arange(1.0, len(levels) + 1), *[nothing] * 4, np.array(levels), nothing > 0, failed=False)


def every_life(model):
    stays, lengths = model.stays
    for first in range(3):
        for spans in itertools.product(*(range(1, lengths[state] + 1) for state in range(first, 3))):
            states = np.arange(first, 3)
            yield model.start[first] * stays[states, np.array(spans) - 1].prod(), np.repeat(states, spans)


@pytest.mark.parametrize("failed", [True, False])
def test_expectations_and_forecast_against_enumeration(failed):
    series = np.array([1.1, 0.7, np.nan, 0.5, 0.2])
    density = np.nan_to_num(stats.norm.pdf(series[:, None], *NORMALS.T), nan=1.0)
    total, occupancy, counts, left = 0.0, np.zeros((5, 3)), np.zeros((3, 8)), np.zeros(30)
    for prior, path in every_life(SMALL):
        if len(path) == 5 or (len(path) > 5 and not failed):
            weight = prior * density[np.arange(5), path[:5]].prod()
            total += weight
            occupancy[np.arange(5), path[:5]] += weight
            left[len(path) - 5] += weight
            for state in set(path[:5]):
                counts[state, (path == state).sum() - 1] += weight
    loglik, found, stays = hsmm.expectations(SMALL, series, failed)
    assert loglik == pytest.approx(np.log(total), abs=1e-6)
    assert found == pytest.approx(occupancy / total, abs=1e-6)
    assert stays == pytest.approx(counts / total, abs=1e-6)
    if not failed:
        pmf = SMALL.posterior(trajectory_of(series)).pmf
        assert np.pad(pmf, (0, 30 - len(pmf))) == pytest.approx(left / total, abs=1e-6)


def test_geometric_stays_give_the_markov_model():
    leave, symbols = np.array([0.1, 0.2, 0.3]), SMALL.symbol_probabilities()
    semi = hsmm.HiddenSemiMarkov(SCALE, SMALL.start, "geometric", leave[:, None], 400, False, symbols)
    trajectory = trajectory_of([0.9, 0.8, np.nan, 0.4, 0.7, 0.4, 0.2])
    ours, theirs = (
        semi.posterior(trajectory),
        hmm.HiddenMarkov(SCALE, SMALL.start, leave, symbols).posterior(trajectory),
    )
    assert ours.evidence == pytest.approx(theirs.evidence)
    assert ours.pmf[:30] == pytest.approx(theirs.pmf[:30], abs=1e-6)


@pytest.mark.parametrize("gaussian", [True, False])
def test_stays_are_recovered_from_failed_and_censored_units(gaussian):
    chance, scales = np.random.default_rng(0), np.array([30.0, 15.0, 8.0])
    paths = [np.repeat(range(3), np.ceil(scales * chance.weibull(3, 3)).astype(int)) for _ in range(120)]
    series = [chance.normal(NORMALS[path, 0], 0.2)[:55] for path in paths]
    failed = [len(path) <= 55 for path in paths]
    cubics = [discretisation.cubic_through(one) for one in series]
    rough = discretisation.initial_states(cubics, discretisation.state_thresholds(cubics, 4))
    fitted, _, converged = hsmm.maximise(hsmm.first_guess(SCALE, series, rough, 3, "weibull", gaussian), series, failed)
    assert converged and 20 < sum(failed) < 100
    assert fitted.laws[:, 0] == pytest.approx(scales, rel=0.1)
    assert fitted.laws[:, 1] == pytest.approx(3, rel=0.3)


@pytest.mark.parametrize("family", hsmm.STAY_LAWS)
def test_each_law_is_fitted_to_its_own_stays(family):
    counts = 1000 * Law(family, FAMILIES[family].start(12.0)).step_probabilities(250)
    values = hsmm.fit_law(Law(family, FAMILIES[family].start(16.0)), counts, 250, iterations=200)
    assert 1000 * Law(family, tuple(values)).step_probabilities(250) == pytest.approx(counts, abs=0.5)


def test_a_unit_that_outlives_every_stay_is_near_failure():
    pmf = replace(SMALL, longest=6).posterior(trajectory_of([0.1] * 200)).pmf
    assert np.isfinite(pmf).all() and pmf.sum() == pytest.approx(1)
    assert pmf[:3].sum() > 0.5
