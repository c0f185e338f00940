import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize

import maintlab
from maintlab import InputError, life
from tests.lifetimes import naive


def fleet(size, shape, seed, oldest=16.0):
    rng = np.random.default_rng(seed)
    ages, ends = 10 * rng.weibull(shape, size), rng.uniform(0.1, oldest, size)
    return pd.DataFrame({"id": range(size), "years": np.minimum(ages, ends), "failed": ages <= ends})


def law_of(fit):
    return naive.Weibull(*(interval.value for interval in fit.parameters.values()))


@pytest.fixture(scope="module")
def fit():
    return life.fit(fleet(200, 3, 0), "weibull", as_of="2025-01-01")


def test_the_transformers(shared_data):
    plan = life.plan(shared_data / "lives" / "transformers.csv", 3, 11, law="weibull")
    assert (plan.age, plan.cost_rate) == pytest.approx((47.53, 0.090228), rel=1e-4)


@pytest.mark.parametrize("discount", [0, 0.08])
def test_the_best_age_is_that_of_direct_integration(fit, discount):
    law, rate = law_of(fit), np.log1p(discount)

    def cost(age):
        failing = integrate.quad(lambda t: np.exp(law.logpdf(t) - rate * t), 0, age)[0]
        cycle = integrate.quad(lambda t: law.sf(t) * np.exp(-rate * t), 0, age)[0]
        return (5 * failing + law.sf(age) * np.exp(-rate * age)) / cycle

    best, plan = optimize.minimize_scalar(cost, bounds=(1, 20), options={"xatol": 1e-7}), life.plan(fit, 1, 5, discount)
    assert (plan.age, plan.cost_rate, plan.run_to_failure) == pytest.approx((best.x, best.fun, cost(60)), rel=1e-6)
    assert plan.age_low < plan.age < plan.age_high
    assert 0 < plan.saving_low < plan.saving < plan.saving_high


def test_replacing_never_pays_where_risk_does_not_rise():
    fit = life.fit(fleet(200, 0.8, 1), "weibull")
    plan = life.plan(fit, 1, 50)
    assert plan.age is None
    assert plan.cost_rate == pytest.approx(50 / fit.mean_life.value, rel=1e-6)
    assert "never pays" in plan.summary()
    assert not plan.years.planned.any()
    assert plan.survivors.date.isna().all()


def test_each_survivor_has_its_risk_and_date(fit):
    plan, law = life.plan(fit, 1, 5), law_of(fit)
    units = plan.survivors
    assert len(units) == fit.units - fit.failures
    assert units.risk.to_numpy() == pytest.approx(1 - law.sf(units.age + 1) / law.sf(units.age))
    assert units.risk.is_monotonic_decreasing
    days = (units.date - pd.Timestamp("2025-01-01")).dt.days
    assert days.to_numpy() == pytest.approx(365.25 * np.maximum(plan.age - units.age, 0), abs=1)


def simulated(law, ages, replace_at, year, years, runs):
    """The failures and the planned replacements of each run in each year."""
    rng, counts = np.random.default_rng(0), np.zeros((2, runs, years + 1))
    age, now, run = np.tile(ages, runs), np.zeros(runs * len(ages)), np.repeat(range(runs), len(ages))
    while len(age):
        fails = law.scale * (rng.exponential(size=len(age)) - law.logsf(age)) ** (1 / law.shape)
        now = now + np.minimum(fails, np.maximum(replace_at, age)) - age
        np.add.at(counts, (1 * (fails > replace_at), run, np.minimum(now // year, years).astype(int)), 1)
        run, now = run[now < year * years], now[now < year * years]
        age = np.zeros(len(now))
    return counts[:, :, :years]


@pytest.mark.parametrize(("failure_cost", "year", "runs"), [(5, 1, 3000), (1, 1, 3000), (5, 60, 300)])
def test_the_years_to_come_match_a_simulation(failure_cost, year, runs):
    # So many failures leave little doubt about the law, and the spares then cover chance alone.
    table = fleet(300, 3, 2).eval("quantity = 1 + 999 * failed")
    fit = life.fit(table, "weibull")
    plan = life.plan(fit, 1, failure_cost, years=8, per_year=year)
    counts = simulated(law_of(fit), plan.survivors.age.to_numpy(), plan.age or np.inf, year, 8, runs)
    failures, planned = counts.mean(axis=1)
    assert plan.years.failures.to_numpy() == pytest.approx(failures, rel=0.015, abs=0.25)
    # A unit's second planned date is known to a hundredth of a stay, so one may fall in the next year.
    assert plan.years.planned.to_numpy() == pytest.approx(planned, rel=0.015, abs=1)
    assert plan.years.planned.sum() == pytest.approx(planned.sum(), rel=0.005)
    enough = np.quantile(counts.sum(axis=0), 0.95, axis=0)
    assert plan.years.spares.to_numpy() == pytest.approx(enough, abs=1.01, rel=0.005)


def test_doubt_about_the_law_adds_to_the_spares():
    few = pd.DataFrame({"years": [2, 3, 5, 6, 7, 8], "failed": [1, 1, 1, 1, 1, 0], "quantity": [1] * 5 + [900]})
    first = life.plan(few, 1, 1, shape=2).years.iloc[0]
    many = life.plan(few.assign(quantity=few.quantity * 100), 1, 1, shape=2).years.iloc[0]
    assert many.failures == pytest.approx(100 * first.failures)
    # The gamma law of the rate, after r failures, adds mean² / r to the variance.
    assert many.spares == pytest.approx(many.failures + 1.645 * np.sqrt(many.failures + many.failures**2 / 500), abs=3)


def test_a_plan_from_few_failures_uses_the_corrected_shape_and_says_so():
    fit = life.fit(fleet(14, 3, 3), "weibull")
    assert fit.failures < 10
    plan = life.plan(fit, 1, 5)
    mean = integrate.quad(naive.Weibull(fit.corrected["scale"], fit.corrected["shape"]).sf, 0, 100)[0]
    assert plan.run_to_failure == pytest.approx(5 / mean)
    assert any("corrected" in warning for warning in plan.warnings)


def test_each_kind_of_unit_gets_its_own_age():
    hard = fleet(150, 3, 4).eval("years = years / 2").assign(duty="hard")
    table = pd.concat([fleet(150, 3, 5).assign(duty="easy"), hard]).drop(columns="id")
    plan = life.plan(table, 1, 5, law="weibull", covariates="duty")
    found = {name: interval.value for name, interval in plan.fit.parameters.items()}
    ages = plan.age * np.exp([-found["coef.duty=hard"] / found["shape"], 0])
    assert plan.groups.age.to_numpy() == pytest.approx(ages)
    assert np.unique(plan.survivors.replace_at) == pytest.approx(ages)


def test_a_discount_needs_the_length_of_a_year():
    table = fleet(50, 3, 6).rename(columns={"years": "km"})
    with pytest.raises(InputError) as raised:
        life.plan(table, 1, 5, "4%", law="weibull")
    assert raised.value.argument == "per_year"
    with pytest.raises(InputError, match="400%"):
        life.plan(table, 1, 5, 4, per_year=1)


def test_the_saved_study_costs_what_the_plan_says(fit, tmp_path):
    plan = life.plan(fit, 100, 500)
    plan.save(tmp_path / "plan.yaml")
    step = float(maintlab.load_study(tmp_path / "plan.yaml").to_dict()["step"].split()[0])
    best = maintlab.optimize(tmp_path / "plan.yaml").to_dict()["best"]
    assert best["objective"] / step == pytest.approx(plan.cost_rate, rel=0.01)
    assert float(best["parameters"]["replace_at"].split()[0]) == pytest.approx(plan.age, rel=0.03)
