from dataclasses import astuple
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import maintlab
from benchmarks.lifetimes.coverage import DESIGNS, TRUTH, coverage
from maintlab import InputError, life
from maintlab.core.results import details_of
from maintlab.lifetimes.fitting.points import plotting_points
from tests.lifetimes import naive

FIELD = Path(__file__).parents[1] / "field"


def values_of(fit):
    return {name: interval.value for name, interval in fit.parameters.items()}


def observed(ages, ends, **columns):
    return pd.DataFrame({"time": np.minimum(ages, ends), "failed": ages <= ends, **columns})


def bounds(table):
    return table.time.to_numpy(), np.where(table.failed, table.time, np.inf)


@pytest.fixture(scope="module")
def mixed():
    """Exact, censored and interval-censored lives, with entry ages and quantities."""
    rng = np.random.default_rng(3)
    entry = rng.uniform(0, 20, 80) * (rng.random(80) < 0.5)
    ages, ends = 50 * ((entry / 50) ** 2 + rng.exponential(size=80)) ** 0.5, entry + rng.uniform(10, 70, 80)
    vague = (rng.random(80) < 0.3) & (ages <= ends)
    low = np.where(vague, (entry + ages) / 2, np.minimum(ages, ends))
    high = np.where(ages <= ends, ages + 3 * vague, np.inf)
    return pd.DataFrame({"lower": low, "upper": high, "entry": entry, "quantity": rng.integers(1, 4, 80)})


@pytest.mark.parametrize(
    ("name", "shape", "scale", "loglik", "b10"),
    [
        ("transformers", 3.46597, 81.4432, -1698.2428, 42.548),
        ("fans", 1.05845, 26296.8, -135.1527, 3137.2),
        ("turbine_wheels", 2.17578, 46.7772, -189.2872, 46.7772 * (-np.log(0.9)) ** (1 / 2.17578)),
    ],
)
def test_public_data(shared_data, name, shape, scale, loglik, b10):
    fit = life.fit(shared_data / "lives" / f"{name}.csv", "weibull")
    assert values_of(fit) == pytest.approx({"scale": scale, "shape": shape}, rel=1e-5)
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)
    assert fit.b10.value == pytest.approx(b10, rel=2e-5)


@pytest.mark.parametrize("law", ["weibull", "exponential", "lognormal", "gamma", "normal"])
def test_each_law_reaches_the_maximum_of_a_naive_likelihood(law, mixed):
    fit = life.fit(mixed, law)
    found = values_of(fit)

    def loglik(logs):
        return naive.loglik(naive.distribution(law, dict(zip(found, np.exp(logs), strict=True))), *mixed.to_numpy().T)

    centre = np.log(list(found.values()))
    assert fit.loglik == pytest.approx(loglik(centre), abs=1e-8)
    assert optimize.approx_fprime(centre, loglik, 1e-7) == pytest.approx(0, abs=5e-3)
    assert fit.mean_life.value == pytest.approx(naive.distribution(law, found).mean(), rel=1e-6)
    assert fit.b10.value == pytest.approx(naive.distribution(law, found).ppf(0.1), rel=1e-6)


@pytest.mark.parametrize("law", ["mixture", "bertholon"])
def test_a_law_of_two_parts_is_ranked_first_and_recovered(law):
    rng = np.random.default_rng(4)
    if law == "mixture":
        truth = {"weight_1": 0.2, "scale_1": 10, "shape_1": 1.5, "scale_2": 100, "shape_2": 5}
        ages = np.where(rng.random(600) < 0.2, 10 * rng.weibull(1.5, 600), 100 * rng.weibull(5, 600))
    else:
        truth = {"mean": 200, "onset": 60, "scale": 30, "shape": 1.5}
        ages = np.minimum(rng.exponential(200, 600), 60 + 30 * rng.weibull(1.5, 600))
    fit = life.fit(observed(ages, 110), "best")
    assert fit.law == law
    assert len(fit.ranking) == 8
    assert all(fit.parameters[name].low < true < fit.parameters[name].high for name, true in truth.items())


def test_by_default_the_weibull_is_reported_and_a_clearly_better_law_is_named():
    fit = life.fit(observed(np.random.default_rng(0).lognormal(3, 1, 300), 300))
    assert (fit.law, fit.ranking.law[0]) == ("weibull", "lognormal")
    assert "law='lognormal'" in fit.warnings[0]


def test_an_interval_ends_where_the_profile_likelihood_has_dropped_by_the_cutoff(mixed):
    fit = life.fit(mixed, "weibull")
    for b10 in (fit.b10.low, fit.b10.high):

        def held(log_shape, b10=b10):
            shape = np.exp(log_shape[0])
            return naive.loglik(naive.Weibull(b10 / (-np.log(0.9)) ** (1 / shape), shape), *mixed.to_numpy().T)

        assert 2 * (fit.loglik - naive.maximum(held, [0.7])[1]) == pytest.approx(details_of(fit).model.cutoff, abs=2e-3)
    assert details_of(fit).model.cutoff == pytest.approx(3.84, abs=0.1)


@pytest.mark.parametrize("failures", [5, 20, 200])
def test_intervals_cover_about_95_percent(failures):
    found = pd.DataFrame([coverage(design, failures, 30, seed) for seed, design in enumerate(DESIGNS)]).mean()
    # 2.5 standard errors of 120 runs. The benchmark makes 1,200.
    assert found[list(TRUTH)].min() >= 0.9
    assert 0.92 <= found[list(TRUTH)].mean() <= 0.985
    assert found.corrected == pytest.approx(1, abs=0.12 if failures == 5 else 0.05)
    assert failures > 5 or found.fitted > 1.25


def test_the_correction_does_not_run_away_where_all_units_entered_late():
    table = pd.DataFrame({"age": [52, 60, 66, 71, 80, 75, 90], "failed": [1] * 4 + [0] * 3, "entry": range(44, 51)})
    fit = life.fit(table, "weibull")
    assert 0.5 <= fit.corrected["shape"] / fit.parameters["shape"].value < 1
    assert "Corrected for that bias" in fit.summary()


def test_with_no_failure_a_stated_shape_gives_the_weibayes_bound():
    table = pd.DataFrame({"hours": [500, 800, 1200], "status": "running", "quantity": [4, 3, 2]})
    with pytest.raises(InputError) as raised:
        life.fit(table)
    assert raised.value.argument == "shape"
    fit = life.fit(table, shape=2.5, level=0.9)
    scale = (table.quantity @ table.hours**2.5 / -np.log(0.1)) ** 0.4
    assert fit.parameters["scale"].low == pytest.approx(scale)
    assert fit.to_dict()["b10"] == {
        "value": None,
        "low": pytest.approx(scale * (-np.log(0.9)) ** 0.4),
        "high": None,
        "status": "lower bound",
    }
    table.loc[0, "status"] = "failed"
    assert life.fit(table, shape=2.5).parameters["scale"].value == pytest.approx((scale**2.5 * -np.log(0.1) / 4) ** 0.4)


@pytest.fixture(scope="module")
def loaded():
    rng = np.random.default_rng(6)
    load, wet = rng.uniform(-1, 1, 150), rng.random(150) < 0.5
    ages = 100 * rng.weibull(2, 150) * np.exp(-0.4 * load - 0.3 * wet)
    return observed(ages, rng.uniform(30, 200, 150), load=load, site=np.where(wet, "wet", "dry"))


def test_covariates_by_proportional_hazards(loaded):
    fit, wet = life.fit(loaded, "weibull", "load,site"), (loaded.site == "wet").to_numpy()

    def loglik(v):
        scale = np.exp(v[0] - (v[2] * loaded.load.to_numpy() + v[3] * wet) / v[1])
        return naive.loglik(naive.Weibull(scale, v[1]), *bounds(loaded))

    best = naive.maximum(loglik, [4.6, 2, 0.8, 0.6])[0]
    expected = {"scale": np.exp(best[0]), "shape": best[1], "coef.load": best[2], "coef.site=wet": best[3]}
    assert values_of(fit) == pytest.approx(expected, rel=1e-4)
    other = life.fit(loaded, "weibull", "load,site", effect="life", at={"site": "wet", "load": 0.5})
    assert other.parameters["life_ratio.load"].value == pytest.approx(np.exp(-best[2] / best[1]), rel=1e-4)
    assert astuple(other.b10)[:3] == pytest.approx(astuple(fit.b_life(10, {"site": "WET", "load": 0.5}))[:3], rel=1e-3)


def test_covariates_by_accelerated_life(loaded):
    found = values_of(life.fit(loaded, "lognormal", ["load"], effect="life"))

    def loglik(v):
        return naive.loglik(stats.lognorm(v[1], scale=v[0] * v[2] ** loaded.load.to_numpy()), *bounds(loaded))

    assert list(found) == ["median", "sigma", "life_ratio.load"]
    assert optimize.approx_fprime(list(found.values()), loglik, 1e-7) == pytest.approx(0, abs=5e-3)


def test_each_failure_mode_has_the_law_of_its_own_failures():
    rng = np.random.default_rng(7)
    seal, shaft = 90 * rng.weibull(1.2, 120), 70 * rng.weibull(4, 120)
    table = observed(np.minimum(seal, shaft), 75, cause=np.where(seal < shaft, "seal", "shaft"))
    fit = life.fit(table, "weibull", mode="cause")
    laws = {
        mode: naive.Weibull(
            *naive.weibull(table.time, np.where(table.failed & (table.cause == mode), table.time, np.inf))
        )
        for mode in ("seal", "shaft")
    }
    expected = {f"{mode}.{name}": value for mode, law in laws.items() for name, value in vars(law).items()}
    assert values_of(fit) == pytest.approx(expected, rel=1e-4)
    assert laws["seal"].sf(fit.b10.value) * laws["shaft"].sf(fit.b10.value) == pytest.approx(0.9, abs=1e-5)
    share = integrate.quad(lambda t: np.exp(laws["seal"].logpdf(t)) * laws["shaft"].sf(t), 0, 200)[0]
    assert fit.modes.share.tolist() == pytest.approx([share, 1 - share], abs=1e-3)


def test_a_long_table_is_condensed_without_loss():
    rng = np.random.default_rng(8)
    table = observed(50 * rng.weibull(3, 40_000), rng.uniform(1, 90, 40_000))
    for law in ("weibull", "lognormal"):
        fit = life.fit(table, law)
        assert len(details_of(fit).model.fits[0].likelihood.terms.ages) < 5_000
        assert fit.loglik == pytest.approx(
            naive.loglik(naive.distribution(law, values_of(fit)), *bounds(table)), abs=1e-3
        )


def points_of(table):
    details = details_of(life.fit(table, "weibull"))
    return plotting_points(details.lives, details.model)


def test_points_are_median_ranks_adjusted_for_suspensions():
    points = points_of(pd.DataFrame({"hours": [51, 95, 150, 220, 400], "status": list("FSFSF")}))
    assert points.failed.tolist() == pytest.approx((np.array([1, 2.25, 4.125]) - 0.3) / 5.4)


def test_points_of_single_inspections_are_the_shares_found_failed_made_monotone():
    points = points_of(pd.DataFrame({"age": [1, 2, 3, 4], "inspected": [20, 10, 30, 10], "failed": [2, 4, 6, 7]}))
    assert dict(points.to_numpy()) == pytest.approx({1: 0.1, 2: 0.25, 4: 0.7}, abs=1e-4)


@pytest.mark.parametrize("inspected", [False, True])
def test_points_follow_the_true_law_despite_late_entry(inspected):
    rng = np.random.default_rng(9)
    entry = np.maximum(rng.integers(-10, 60, 20_000), 0)
    ages = 50 * ((entry / 50) ** 3 + rng.exponential(size=20_000)) ** (1 / 3)
    table = observed(ages, entry + 15, entry=entry)
    if inspected:
        table = table.assign(last_good=np.floor(table.time), time=np.ceil(table.time))
    points = points_of(table)
    assert points.failed.to_numpy() == pytest.approx(1 - np.exp(-((points.age / 50) ** 3)), abs=0.02)


@pytest.mark.parametrize("law", ["weibull", "gamma_process", "mixture"])
def test_the_study_has_the_fitted_survival(law, tmp_path):
    fit = life.fit(FIELD / "late_entry.csv", law)
    fit.save(tmp_path / "law.yaml")
    step = float(maintlab.load_study(tmp_path / "law.yaml").to_dict()["step"].split()[0])
    reliability = maintlab.evaluate(tmp_path / "law.yaml").to_dict()["series"]["reliability"]
    assert reliability == pytest.approx(fit.survival(step * np.arange(len(reliability))), abs=1e-6)


def test_a_kind_of_unit_that_never_failed_is_said_to_have_only_a_bound(loaded):
    fit = life.fit(loaded.assign(failed=loaded.failed & (loaded.site == "dry")), "weibull", "site")
    assert "only a bound" in fit.warnings[0]
    assert fit.parameters["coef.site=wet"].low < -15 < fit.parameters["coef.site=wet"].high < -2
