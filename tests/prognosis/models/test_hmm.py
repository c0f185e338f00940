import itertools

import numpy as np
import pytest
from scipy import stats

from benchmarks.rul import peer_of
from maintlab.prognosis.indicators.failure_space import FailureSpace, failure_plane
from maintlab.prognosis.models.markov import discretisation as discretisation
from maintlab.prognosis.models.markov import hmm
from maintlab.prognosis.models.markov.hmm_kernels import expected_counts

SCALE = discretisation.Discretisation(1.0, 1, np.array([4.0, 3.0, 2.0, 1.0]))
# The working states of the thesis's example.
CHAIN = hmm.HiddenMarkov(
    SCALE,
    np.array([0.85, 0.13, 0.02]),
    np.array([0.02, 0.03, 0.05]),
    np.array([[0.8, 0.15, 0.05, 0, 0], [0.15, 0.6, 0.18, 0.05, 0.02], [0.1, 0.2, 0.55, 0.12, 0.03]]),
)


def draw(count, seed=0):
    chance, series = np.random.default_rng(seed), []
    for _ in range(count):
        states = range(chance.choice(3, p=CHAIN.start), 3)
        symbols = [chance.choice(5, chance.geometric(CHAIN.leave[s]), p=CHAIN.emission[s]) for s in states]
        series.append(SCALE.middles()[np.concatenate(symbols)])
    return series


def test_likelihood_and_an_iteration_agree_with_hmmlearn():
    series, failed = draw(20), [True] * 15 + [False] * 5
    sequences = hmm.Sequences.of(SCALE, series, failed)
    better, loglik = hmm.baum_welch_step(CHAIN, sequences)
    peer = peer_of(CHAIN).fit(sequences.symbols[:, None], np.diff(sequences.ends))
    assert loglik == pytest.approx(peer.monitor_.history[0], rel=1e-12)
    assert better.leave == pytest.approx(np.diag(peer.transmat_, 1), rel=1e-9)
    # Ours have a thousandth of a count added.
    assert better.emission == pytest.approx(peer.emissionprob_[:3, :5], abs=2e-5)
    assert better.start == pytest.approx(peer.startprob_[:3], abs=2e-4)


def test_viterbi_agrees_with_hmmlearn():
    for series in draw(10, seed=1):
        symbols = SCALE.symbols_of(series)
        (log_joint, path), (expected, theirs) = CHAIN.paths(symbols, 1)[0], peer_of(CHAIN).decode(symbols[:, None])
        assert log_joint == pytest.approx(expected, rel=1e-12)
        assert path.tolist() == theirs.tolist()


def test_best_paths_and_a_missing_reading_against_enumeration():
    symbols = np.array([0, 1, 5, 1, 2, 0, 2])
    moves = np.diag(1 - CHAIN.leave) + np.diag(CHAIN.leave[:2], 1)
    emitted = np.c_[CHAIN.emission, np.ones(3)]

    def joint(path):
        return CHAIN.start[path[0]] * moves[path[:-1], path[1:]].prod() * emitted[path, symbols].prod()

    every = sorted((joint(np.array(path)) for path in itertools.product(range(3), repeat=7)), reverse=True)
    found = CHAIN.paths(symbols, 100)
    assert [joint(path) for _, path in found] == pytest.approx([p for p in every if p > 0], rel=1e-12)
    assert len({tuple(path) for _, path in found}) == len(found)
    assert np.exp([score for score, _ in CHAIN.paths(symbols, 4)]) == pytest.approx(every[:4], rel=1e-12)
    assert expected_counts(symbols, np.array([0, 7]), *CHAIN.chain)[0][0] == pytest.approx(np.log(sum(every)))


def test_time_to_failure_is_a_sum_of_geometric_stays():
    mean, sd = CHAIN.time_to_failure()
    for state in range(3):
        stays, steps = stats.geom(CHAIN.leave[state:]), np.arange(1, CHAIN.first_passage.shape[1] + 1)
        assert (mean[state], sd[state] ** 2) == pytest.approx((stays.mean().sum(), stays.var().sum()))
        assert CHAIN.first_passage[state] @ steps == pytest.approx(mean[state], rel=1e-8)
    assert CHAIN.steps_left_after(np.array([0] * 45 + [1] * 16)) == pytest.approx(1 / 0.03 - 16 + 20)
    assert CHAIN.steps_left_after(np.array([2] * 99)) == 1


def test_baum_welch_recovers_the_chain():
    series = draw(300, seed=2)
    rough = hmm.HiddenMarkov(SCALE, np.full(3, 1 / 3), np.full(3, 0.1), (CHAIN.emission + 0.2) / 2)
    fitted, _, converged = hmm.baum_welch(rough, series, [True] * 300)
    assert converged
    assert fitted.leave == pytest.approx(CHAIN.leave, rel=0.2)
    assert fitted.emission == pytest.approx(CHAIN.emission, abs=0.02)


def test_a_unit_that_recovers_for_long_keeps_counts_finite():
    series = SCALE.middles()[[2] * 3000 + [0] * 3000]
    better, loglik = hmm.baum_welch_step(CHAIN, hmm.Sequences.of(SCALE, [series], [True]))
    assert np.isfinite(loglik) and np.isfinite(better.emission).all()


def test_thresholds_and_a_state_never_visited():
    cubics = [discretisation.cubic_through(np.linspace(1, 0.6, 30) ** 2)]
    thresholds = discretisation.state_thresholds(cubics, 7)
    assert thresholds == pytest.approx([np.log(1 + (np.e - 1) * k / 7) for k in (5, 4, 3, 2, 1)])
    (path,) = discretisation.initial_states(cubics, thresholds)
    assert path.tolist() == [int((value < thresholds).sum()) for value in cubics[0]] and path.max() == 4
    guess = hmm.first_guess(SCALE, cubics, [path], 6)
    assert np.isfinite(hmm.baum_welch(guess, cubics, [True])[0].time_to_failure()).all()


def test_failure_space_distance_follows_its_definition():
    points = np.random.default_rng(0).normal(size=(40, 4)) * [5, 3, 1, 0.5] + 20
    axes = np.linalg.eigh(np.cov(points.T))[1][:, -2:]
    projected = (points - points.mean(axis=0)) @ axes
    expected = np.hypot(*projected.T) / np.sqrt((projected**2).sum() / 39)
    centre, plane = failure_plane(points)
    assert FailureSpace(centre[None], plane[None]).distance(np.zeros(40, int), points) == pytest.approx(expected)
