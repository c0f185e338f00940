"""The mathematics of wear, against plain linear algebra, numerical integration and known laws."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.special import gammainc

from maintlab.prognosis.models.forecast import SampledForecast
from maintlab.prognosis.models.wear.passage import Blend
from maintlab.prognosis.models.wear.paths import Panel, Scatter, WearLaw
from maintlab.prognosis.models.wear.shapes import Shape


def law_of(process, wander, root):
    mean = np.array([0.0, np.log(0.5), 1.0])
    return WearLaw(Shape("straight"), process, mean, np.zeros((3, 3)), root, Scatter(0.02, 0.0, wander))


@pytest.mark.parametrize(
    ("name", "b"), [("straight", 1), ("power", 1.7), ("exponential", -0.4), ("compound", 1.3), ("paris", 1.8)]
)
def test_the_time_to_rise_undoes_the_path(name, b):
    shape, (start, later), rest = Shape(name, -0.5, 0.3), np.array([0.3, 0.9]), (np.array(0.6), np.array(float(b)))
    low, high = (shape.wear(t, np.array(0.05), *rest) for t in (start, later))
    assert shape.time_to_rise(high - low, start, low, *rest) == pytest.approx(0.6)


def test_compound_wear_solves_its_equation():
    solved = solve_ivp(lambda _, x: 0.6 * (1 + np.expm1(1.3) * (x - 0.05)), (0, 1.2), [0.05], rtol=1e-9).y[0, -1]
    assert Shape("compound").wear(*np.array([1.2, 0.05, 0.6, 1.3])) == pytest.approx(solved, rel=1e-5)


def test_paris_law_solves_its_equation():
    solved = solve_ivp(lambda _, x: 0.6 * ((x + 0.5) / 0.8) ** 1.8, (0, 1.2), [0.05], rtol=1e-9).y[0, -1]
    assert Shape("paris", -0.5, 0.3).wear(*np.array([1.2, 0.05, 0.6, 1.8])) == pytest.approx(solved, rel=1e-5)


def test_a_unit_s_state_is_that_of_a_plain_normal_law():
    ages, wear = np.array([0.1, 0.25, 0.7, 0.8]), np.array([0.09, 0.1, 0.43, 0.45])
    law = law_of("wiener", 0.1, np.array([[0.03, 0], [0, 1e-9], [0, 0]]))
    state = law.states(Panel.of([np.c_[ages, wear, np.ones(4)]]))
    prior = 0.03**2 + 0.1**2 * 0.5 * np.minimum.outer(ages, ages)
    gain = np.linalg.solve(prior + 0.02**2 * np.eye(4), prior[-1])
    assert state.mean[0, 0] == pytest.approx(0.4 + gain @ (wear - 0.5 * ages), rel=1e-5)
    assert state.own[0, 0, 0] == pytest.approx(prior[-1, -1] - gain @ prior[-1], rel=1e-4)


@pytest.mark.parametrize("process", ["wiener", "gamma"])
def test_first_passage_has_its_known_law(process):
    (draws,) = Blend((law_of(process, 0.3, np.zeros((3, 2))),), 1e9).new_units()
    times = np.array([1.0, 1.6, 2.0, 3.0])
    exact = (
        stats.invgauss(0.09, scale=2 / 0.09).sf(times)
        if process == "wiener"
        else gammainc(0.5 * times / 0.09, 1 / 0.09)
    )
    assert np.mean(draws.lives()[0, :, None] > times, axis=0) == pytest.approx(exact, abs=0.01)


def test_a_sampled_forecast_agrees_with_its_law():
    law = stats.norm(50, 5)
    forecast = SampledForecast(law.ppf((np.arange(1024) + 0.5) / 1024), np.inf)
    assert forecast.interval(0.9) == pytest.approx(law.interval(0.9), abs=0.01)
    assert forecast.crps(50) == pytest.approx(5 * (np.sqrt(2) - 1) / np.sqrt(np.pi), rel=1e-3)
    for risk in (0.1, 0.01, 1e-5):
        assert law.cdf(forecast.safe_for(risk)) <= risk
