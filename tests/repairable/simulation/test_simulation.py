import numpy as np
import pandas as pd
import pytest
from scipy import stats

from maintlab import repairs
from maintlab.core.errors import InputError
from maintlab.repairable.data.reading import history_for
from maintlab.repairable.fitting.residuals import checked_track, transformed_times
from maintlab.repairable.simulation.estimation_study import inspected

WEIBULL = {"scale": 1.0, "shape": 2.5}


@pytest.mark.parametrize(
    ("baseline", "repair", "overhaul", "parameters", "law"),
    [
        ("weibull", "ara-3", "ara-1", WEIBULL | {"rho.repair": 0.4, "rho.PM": 0.7}, "gamma:1,2,0.3"),
        ("weibull", "ari-2", "ari-inf", WEIBULL | {"rho.repair": 0.6, "rho.PM": 0.9}, "jump:2,-1,0,1"),
        ("weibull", "qr-log+ara-1", "agan", WEIBULL | {"rho.repair": 0.5, "rho_qr.repair": 0.7}, "gamma:1,2,0.3"),
        ("weibull", "qr", "qagan", {"scale": 1, "shape": 0.7, "rho.repair": 0.8}, "normal:0,1"),
        ("weibull", "bp", "bp", WEIBULL | {"p.repair": 0.3, "p.PM": 0.8, "frailty_variance": 0.3}, "values:0,1"),
        ("weibull3", "ara-inf", "agap", WEIBULL | {"shift": 0.5, "rho.repair": 0.3, "frailty_variance": 1.0}, "0.5"),
        ("log-linear", "ari-1", "agan", {"rate": 0.5, "growth": 1.0, "rho.repair": 0.5}, "uniform:-1,1"),
        ("lognormal", "ara-1", "agan", {"median": 1.0, "sigma": 0.6, "rho.repair": 0.5}, "uniform:-1,1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_likelihood_turns_simulated_times_back_into_exponential_ones(baseline, repair, overhaul, parameters, law):
    model = repairs.Model(parameters | {"coef.x": 0.6}, baseline=baseline, repair=repair, preventive={"PM": overhaul})
    log = repairs.simulate(model, units=500, failures=6, rules=["dates:0.9,2,3.5"], vary={"x": law}, seed=3).log
    times = transformed_times(model, log).transformed
    assert len(times) == 3000
    assert stats.kstest(times, "expon").pvalue > 0.005


def test_given_paths_give_the_poisson_mean():
    model = repairs.Model({"scale": 1, "shape": 2, "coef.x": 1})
    paths = pd.DataFrame({"system": np.repeat(np.arange(2000), 2), "time": [0, 1] * 2000, "x": [0, np.log(3)] * 2000})
    log = repairs.simulate(model, until=2, covariate_table=paths).log
    assert (log.event == "CM").sum() / 2000 == pytest.approx(1 + 3 * 3, abs=3 * (10 / 2000) ** 0.5)
    assert list(log.groupby("system").event.last().unique()) == ["END"]


def test_the_small_step_method_nears_exact_inversion():
    model = repairs.Model(WEIBULL | {"rho.repair": 0.5}, repair="ara-inf")
    exact, stepped = (repairs.simulate(model, units=200, failures=3, step=step).log.time for step in (None, 0.004))
    assert stepped.to_numpy() == pytest.approx(exact.to_numpy(), abs=0.02)
    assert stepped.to_numpy() / 0.004 == pytest.approx(np.round(stepped.to_numpy() / 0.004))


@pytest.mark.parametrize("rule", ["every:0.8", "intensity:1.5", "age:0.7", "probability:0.3"])
def test_each_rule_acts_at_its_level(rule):
    parameters = WEIBULL | {"rho.repair": 0.4, "rho.PM": 0.8, "coef.x": 1.0}
    model = repairs.Model(parameters, repair="ara-1", preventive={"PM": "ara-inf"})
    history = history_for(
        model, repairs.simulate(model, units=5, until=10, rules=[rule], vary={"x": "uniform:0,1"}).log
    )
    track, done = checked_track(model, history), history.action == 1
    kind, level = rule.split(":")
    values = {
        "every": history.time[done] / np.round(history.time[done] / 0.8),
        "intensity": track.intensity[done],
        "age": track.age[done],
        "probability": -np.expm1(-track.exposure[done]),
    }
    assert done.sum() > 20
    assert values[kind] == pytest.approx(float(level))


def test_a_rule_that_its_action_cannot_satisfy_does_not_loop():
    model = repairs.Model(WEIBULL, preventive={"PM": "abao"})
    result = repairs.simulate(model, until=3, rules=["age:1"])
    assert (result.log.event == "PM").sum() <= 1 + (result.log.event == "CM").sum()
    assert "awaited a failure" in result.notices[0]


def test_a_gamma_covariate_has_its_moments_and_starts_again_at_an_overhaul():
    model = repairs.Model({"scale": 1e9, "shape": 2, "coef.x": 0}, preventive={"PM": "agan"})
    log = repairs.simulate(model, units=3000, until=7.5, rules=["dates:5"], vary={"x": "gamma:2,4,1"}).log
    for event, steps in (("PM", 4), ("END", 2)):
        assert stats.kstest(log.x[log.event == event], stats.gamma(2 * steps, scale=0.25).cdf).pvalue > 0.005


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no end"),
        ({"until": 100}, "ever faster"),
        ({"units": 10**6, "failures": 1000}, "too large"),
        ({"until": 1, "step": 1e-9}, "too large"),
        ({"until": 1, "units": 0}, "units="),
        ({"until": float("nan")}, "until="),
        ({"until": 1, "rules": ["every:1"]}, "no preventive type"),
        ({"until": 1, "vary": {"x": 1}}, "no numeric covariate"),
    ],
)
def test_impossible_simulations_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        repairs.simulate(repairs.Model(WEIBULL | {"rho.repair": 0.5}, repair="qr"), **options)


def test_a_study_finds_the_known_bias_of_the_power_laws_shape():
    """With n failures, β̂ = 2nβ / χ²(2n - 2)."""
    result = repairs.study(repairs.Model({"scale": 1, "shape": 2}), units=1, failures=12, draws=150)
    row = result.estimates.set_index("parameter").loc["shape"]
    assert row.bias == pytest.approx(2 * 12 / 10 - 2, abs=3 * row.bias_se)
    assert row.mse == pytest.approx(4 * 144 / (100 * 9) + 0.4**2, rel=0.4)


def test_inspections_hold_a_covariate_at_its_last_reading():
    model = repairs.Model(WEIBULL | {"coef.x": 1})
    rows = [(1, 0.5, "OBS", 1), (1, 1.2, "CM", 2), (1, 1.5, "OBS", 2), (1, 2.5, "CM", 3)]
    seen, visits = inspected(
        history_for(model, pd.DataFrame(rows, columns=["system", "time", "event", "x"])), [0], [], 1
    )
    assert np.column_stack([seen.time, seen.x]) == pytest.approx(np.array([[1, 1], [1.2, 2], [2, 2], [2.5, 3]]))
    assert visits == 2


def test_a_study_balances_inspections_against_error():
    model = repairs.Model({"scale": 2, "shape": 2, "coef.x": 1})
    options = {"units": 30, "until": 6, "vary": {"x": "jump:1,-2,-1,0,1,2"}, "periods": [0.1, 0.7, 4], "draws": 6}
    result = repairs.study(model, error_cost=200, **options)
    errors = result.errors.set_index("period")
    assert list(errors.inspections[[0.1, 0.7, 4]]) == [59, 8, 1]
    assert errors.nmse[[0.1, 0.7, 4]].is_monotonic_increasing
    assert errors.cost[0.7] == pytest.approx(8 + 200 * errors.nmse[0.7])
    assert result.best == {30: 0.7}
