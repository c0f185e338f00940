import numpy as np
import pytest
from scipy import optimize, stats

from maintlab.estimation import Parameter, assess, likelihood_ratio_p, maximize, profile_interval, refine
from maintlab.estimation.uncertainty import normal_draws

SAMPLE = np.random.default_rng(1).normal(3, 2, 40)
NORMAL = [Parameter("mean"), Parameter("sd", 1e-9, log=True)]


def normal(values):
    z = (SAMPLE - values[0]) / values[1]
    return stats.norm.logpdf(SAMPLE, *values).sum(), np.array([z.sum(), (z * z - 1).sum()]) / values[1]


def test_normal_sample_has_textbook_estimates_and_intervals():
    estimate = assess(normal, maximize(normal, NORMAL, [[50, 0.1]]))
    assert estimate.maximum.converged
    assert estimate.maximum.values == pytest.approx([SAMPLE.mean(), SAMPLE.std()], rel=1e-5)
    assert estimate.intervals["mean"].high == pytest.approx(SAMPLE.mean() + 1.959964 * SAMPLE.std() / 40**0.5, rel=1e-5)
    reach = optimize.brentq(lambda d: 40 * np.log1p(d * d / SAMPLE.var()) - 3.841459, 0, 9)
    expected = SAMPLE.mean() - reach, SAMPLE.mean() + reach
    assert profile_interval(normal, estimate, 0) == pytest.approx(expected, rel=1e-4)


def test_bounds_and_flat_directions_are_named():
    def objective(values):
        total = values[0] + values[1] - 1
        return -50 * total**2 - 3 * values[2], np.array([-100 * total, -100 * total, -3])

    estimate = assess(objective, maximize(objective, [Parameter("a"), Parameter("b"), Parameter("c", 0)], [[0, 0, 1]]))
    assert [i.status for i in estimate.intervals.values()] == ["undetermined", "undetermined", "on a bound"]
    assert estimate.intervals["c"].high == pytest.approx(3.841459 / 2 / 3, rel=1e-5)
    assert "cannot determine: a, b" in " ".join(estimate.notices)


def test_retreats_from_where_the_likelihood_is_undefined():
    def objective(values):
        return 1000 * values[0] + np.log(0.2 - values[0]), np.array([1000 - 1 / (0.2 - values[0])])

    assert maximize(objective, [Parameter("x")], [[0]]).values == pytest.approx([0.199], rel=1e-5)


def test_likelihood_ratio_on_a_boundary_halves_the_p_value():
    assert likelihood_ratio_p(1.9207, 0, 1) == pytest.approx(0.05, rel=1e-3)
    assert likelihood_ratio_p(1.9207, 0, 1, on_boundary=True) == pytest.approx(0.025, rel=1e-3)


def test_refining_a_quadratic_against_a_bound_takes_one_step():
    covariance = np.array([[0.1, 0.09, 0.02], [0.09, 0.1, 0.0], [0.02, 0.0, 0.1]])
    curvature, top, calls = np.linalg.inv(covariance), np.array([-0.5, 0.2, 0.1]), []

    def objective(values):
        calls.append(values)
        return -(values - top) @ curvature @ (values - top) / 2, curvature @ (top - values)

    found = refine(objective, [Parameter("held", 0.0), Parameter("b"), Parameter("c")], [0, 0.9, 0.4], covariance)
    # The mean of a normal law given its first coordinate.
    assert found.values == pytest.approx(top - covariance[0] / covariance[0, 0] * top[0], abs=1e-12)
    assert len(calls) == 2


def test_refining_steps_onto_a_bound_that_is_just_in_the_way():
    covariance = np.array([[0.1, 0.0999], [0.0999, 0.1]])
    curvature, top, calls = np.linalg.inv(covariance), np.array([-0.5, -0.5]), []

    def objective(values):
        calls.append(values)
        return -(values - top) @ curvature @ (values - top) / 2, curvature @ (top - values)

    found = refine(objective, [Parameter("held", 0.0), Parameter("b")], [1e-4, 1e-4], covariance)
    assert found.values == pytest.approx([0, -0.0005], abs=1e-9)
    assert len(calls) <= 4


def test_draws_have_their_covariance_whichever_way_its_axes_point(monkeypatch):
    covariance, eigh = np.array([[2.0, 0.8, 0.0], [0.8, 1.0, 0.0], [0.0, 0.0, 0.0]]), np.linalg.eigh
    drawn = normal_draws(covariance, 50_000, np.random.default_rng(0))
    assert np.cov(drawn.T) == pytest.approx(covariance, abs=0.03)
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: (eigh(matrix)[0], eigh(matrix)[1] * [1, -1, 1]))
    assert normal_draws(covariance, 50_000, np.random.default_rng(0)) == pytest.approx(drawn)
