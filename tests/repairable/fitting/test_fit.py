import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from maintlab import repairs
from maintlab.core.errors import InputError
from maintlab.repairable.fitting import maximum
from maintlab.search import showing_progress

# Brenière 2021, table 1.2.
THESIS = pd.DataFrame(
    {
        "system": [1] * 10 + [2] * 10,
        "time": [
            *(0.1656, 1.0841, 2.1650, 3.2570, 3.9971, 4.2653, 5.1142, 5.1714, 6.3262, 6.8912),
            *(1.2542, 2.0696, 2.3571, 3.5727, 4.1117, 5.2689, 5.7035, 7.3125, 7.3259, 8.2157),
        ],
        "event": "CM",
    }
)


def quick(log, **options):
    return repairs.fit(log, intervals="wald", **options)


def test_table_1_2_gives_table_1_3():
    fit = quick(THESIS, repair="ara-inf")
    assert fit.model.parameters == pytest.approx({"scale": 1.1361, "shape": 2.551, "rho.repair": 0.6900}, rel=2e-4)
    assert fit.aic == pytest.approx(6 - 2 * fit.loglik)
    assert fit.bic == pytest.approx(3 * np.log(20) - 2 * fit.loglik)


@pytest.mark.parametrize("case", range(38))
def test_fits_of_vam_and_surpyval(case, shared_data):
    expected = json.loads((shared_data / "repairs/expected.json").read_text())[case]
    options = {name: expected[name] for name in ("repair", "preventive", "covariates", "frailty") if name in expected}
    fit = quick(shared_data / "repairs" / expected["file"], **options)
    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-3)
    assert fit.model.parameters == pytest.approx(expected["parameters"], rel=1e-2, abs=1e-6)


def test_minimal_repair_has_crows_estimates_and_exact_profile():
    times = THESIS.time[:10].to_numpy()
    fit = repairs.fit(THESIS[:10], repair="abao")
    shape = 10 / np.log(times[-1] / times).sum()
    assert fit.model.parameters == pytest.approx({"shape": shape, "scale": times[-1] / 10 ** (1 / shape)}, rel=1e-5)
    row = fit.parameters.loc["shape"]
    assert [row.wald_low, row.wald_high] == pytest.approx(shape * np.exp(np.array([-1, 1]) * 1.959964 / 10**0.5), 1e-4)
    for end in (row.low, row.high):
        assert 20 * (end / shape - 1 - np.log(end / shape)) == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-3)


def test_perfect_repair_is_an_ordinary_lifetime_fit():
    gaps = np.diff(THESIS.time[:10], prepend=0)
    shape, _, scale = stats.gamma.fit(gaps, floc=0)
    fit = quick(THESIS[:10], repair="agan", baseline="gamma")
    assert fit.model.parameters == pytest.approx({"shape": shape, "scale": scale}, rel=1e-4)


@pytest.mark.parametrize(
    ("baseline", "repair"),
    [("weibull", "ara-2"), ("weibull", "ari-inf"), ("weibull", "qr"), ("weibull", "bp"), ("log-linear", "ara-1"),
     ("lognormal", "ara-inf"), ("weibull3", "ara-inf"), ("gamma_process", "agan")],
)  # fmt: skip
def test_hours_and_years_agree_even_with_a_tie(baseline, repair):
    years = pd.concat([THESIS, THESIS[4:5]]).round(2)
    a, b = (quick(years.assign(time=years.time * k), baseline=baseline, repair=repair) for k in (1, 8766))
    assert b.loglik + 21 * np.log(8766) == pytest.approx(a.loglik, abs=1e-5)
    for name in a.model.form.roles:
        assert b.model.parameters[name] == pytest.approx(a.model.parameters[name], abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_no_model_scores_below_its_special_case(seed):
    model = repairs.Model({"scale": 1, "shape": (0.6, 3)[seed % 2]}, repair=("abao", "agan")[seed // 2])
    log = repairs.simulate(model, units=2, failures=8, seed=seed).log
    effects = ["abao", "agan", "ara-inf"] if seed == 0 else ["abao", "agan", "ara-1", "ara-inf", "qr", "bp"]
    ranking = repairs.compare(log, repairs=effects, frailty=seed == 0)
    scores = ranking.models.set_index("model").loglik
    assert len(ranking.tests) >= 7
    assert (scores[ranking.tests.model].to_numpy() >= scores[ranking.tests.special_case].to_numpy() - 1e-6).all()
    assert ranking.models.aic.is_monotonic_increasing
    assert ranking.best.aic == ranking.models.aic[0]


def test_likelihood_ratio_tests_know_the_edge_of_the_range():
    tests = repairs.compare(THESIS, repairs=["abao", "agan", "ara-inf", "qr"]).tests.set_index(
        ["model", "special_case"]
    )
    assert set(tests.index) == {("ara-inf", "abao"), ("ara-inf", "agan"), ("qr", "agan")}
    for pair, share in ((("ara-inf", "abao"), 0.5), (("qr", "agan"), 1.0)):
        assert tests.p[pair] == pytest.approx(share * stats.chi2.sf(tests.statistic[pair], 1), rel=1e-4)


def test_ties_are_spread_within_the_resolution_except_under_abao():
    tied = pd.DataFrame({"system": 1, "time": [5, 20, 20, 35, 60, 60, 60, 95], "event": "CM"})
    spread = tied.assign(time=[5, 20 - 5 / 6, 20 + 5 / 6, 35, 58.75, 60, 61.25, 95])
    fit = quick(tied, repair="agan")
    assert fit.loglik == pytest.approx(quick(spread, repair="agan").loglik)
    assert any("rounded to 5," in notice for notice in fit.notices)
    assert (
        quick(repairs.Log(tied, resolution=1), repair="agan").model.parameters["shape"] < fit.model.parameters["shape"]
    )
    minimal = quick(tied, repair="abao")
    assert minimal.model.parameters["shape"] == pytest.approx(8 / np.log(95 / tied.time).sum())
    assert not any("rounded" in notice for notice in minimal.notices)


def test_a_failure_at_time_zero_has_a_finite_likelihood():
    log = pd.DataFrame({"system": 1, "time": [0, 3, 7, 8, 15], "event": "CM"})
    assert quick(log, repair="abao").loglik == pytest.approx(
        quick(log.assign(time=[0.25, 3, 7, 8, 15]), repair="abao").loglik
    )


def test_fixed_parameters_are_held_and_not_counted():
    held, perfect = quick(THESIS, fixed={"rho.repair": 1}), quick(THESIS, repair="agan")
    assert held.aic == pytest.approx(perfect.aic)
    assert held.parameters.status["rho.repair"] == "fixed"
    free = quick(THESIS)
    for fixed in ({"scale": free.model.parameters["scale"]}, free.model.parameters):
        assert quick(THESIS, fixed=fixed).loglik == pytest.approx(free.loglik)
    with pytest.raises(InputError, match=r"Did you mean 'rho\.repair'"):
        quick(THESIS, fixed={"rho.repiar": 1})


def test_rho_goes_below_zero_only_when_asked():
    model = repairs.Model({"scale": 1, "shape": 2, "rho.repair": -0.15}, repair="ara-inf")
    log = repairs.simulate(model, units=100, failures=10, seed=1).log
    assert quick(log).parameters.status["rho.repair"] == "on a bound"
    row = quick(log, harmful=True).parameters.loc["rho.repair"]
    assert row.low < -0.15 < row.high < 0


def test_a_covariate_far_from_zero_changes_only_the_scale():
    model = repairs.Model({"scale": 5, "shape": 2, "rho.repair": 0.5, "coef.x": 0.1}, repair="ara-inf")
    log = repairs.simulate(model, units=30, failures=6, vary={"x": "uniform:-5,5"}, seed=2).log
    near, far = (quick(log.assign(x=log.x + shift), covariates=["x"]) for shift in (0, 2000))
    assert far.loglik == pytest.approx(near.loglik)
    ends = ["value", "low", "high"]
    assert far.parameters[ends][1:].to_numpy() == pytest.approx(near.parameters[ends][1:].to_numpy(), rel=1e-3)
    shape, coefficient = (near.model.parameters[name] for name in ("shape", "coef.x"))
    assert np.log(far.model.parameters["scale"] / near.model.parameters["scale"]) == pytest.approx(
        2000 * coefficient / shape, 1e-3
    )


def test_the_scales_profile_interval_with_covariates_is_where_the_likelihood_has_dropped():
    log = THESIS.assign(x=THESIS.system + 1.0)
    fit = repairs.fit(log, repair="abao", covariates="x")
    for end in fit.parameters.loc["scale", ["low", "high"]]:
        held = quick(log, repair="abao", covariates="x", fixed={"scale": end})
        assert fit.loglik - held.loglik == pytest.approx(1.9207, abs=5e-3)


@pytest.mark.parametrize("rho", [0.0, 0.6])
def test_a_long_log_found_through_a_sample_is_as_without(rho, monkeypatch):
    truth = {"scale": 900, "shape": 2.4, "rho.repair": rho, "coef.x": 0.5, "frailty_variance": 0.3}
    log = repairs.simulate(repairs.Model(truth, repair="ara-1"), units=300, failures=12, vary={"x": "values:0,1"}).log
    whole = quick(log, repair="ara-1", covariates="x", frailty=True)
    monkeypatch.setattr(maximum, "_SAMPLE", 500)
    sampled = quick(log, repair="ara-1", covariates="x", frailty=True)
    assert sampled.converged
    assert sampled.loglik == pytest.approx(whole.loglik, abs=1e-5)
    half = (whole.parameters.high - whole.parameters.low) / 2
    assert (abs(whole.parameters.value - pd.Series(truth)) < 2 * half).all()


def test_a_saved_model_reads_back_and_format_1_still_loads(tmp_path):
    model = repairs.Model.load(Path(__file__).parents[2] / "samples/repairs-model-1.json")
    assert model.parameters["coef.site=quarry"] == 0.6
    assert model.sources == ("site",)
    model.save(tmp_path / "again.json")
    assert repairs.Model.load(tmp_path / "again.json") == model == repairs.Model.from_dict(model.to_dict())


@pytest.mark.parametrize(
    "change",
    [{"format": 2}, {"kind": "x"}, {"parameters": []}, {"parameters": {"scale": "a"}}, {"repair": 3},
     {"levels": {"a": 1}}, {"preventive": {"PM": None}}, {"baseline": []}, {"levels": {"site": ["port", "mine"]}}],
    ids=str,
)  # fmt: skip
def test_a_damaged_model_is_refused_by_name(change, tmp_path):
    content = json.loads((Path(__file__).parents[2] / "samples/repairs-model-1.json").read_text())
    (tmp_path / "bad.json").write_text(json.dumps(content | change))
    with pytest.raises(InputError, match=r"bad\.json"):
        repairs.Model.load(tmp_path / "bad.json")


def test_brown_proschan_at_p_0_has_the_closed_forms_interval_for_a_frailty_on_its_bound():
    plain = quick(THESIS, repair="abao", frailty=True).parameters.loc["frailty_variance"]
    summed = quick(THESIS, repair="brown-proschan", fixed={"p.repair": 0}, frailty=True).parameters
    assert plain.status == "on a bound"
    assert summed.high["frailty_variance"] == pytest.approx(plain.high, rel=0.01)


def test_a_fit_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with showing_progress():
        repairs.fit(THESIS, frailty=True)
    out, err = capsys.readouterr()
    # The model and its five special cases, then the four parameters.
    assert out == "" and "6/6" in err and "4/4" in err


def test_a_log_linear_baseline_fits_units_first_watched_at_a_great_age():
    # Two short records, with 10 and 40 failures in a unit of time, fix the line through their log rates.
    rows = [
        (age, age + time, event)
        for age, count in ((1e6, 10), (2e6, 40))
        for time, event in [(0, "START"), *((t, "CM") for t in (np.arange(count) + 0.5) / count), (1, "END")]
    ]
    fit = quick(pd.DataFrame(rows, columns=["system", "time", "event"]), baseline="log-linear", repair="abao")
    assert fit.converged
    assert list(fit.parameters.value) == pytest.approx([2.5, np.log(4) / 1e6], rel=1e-3)
