import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special

from maintlab import repairs
from maintlab.core.errors import InputError
from maintlab.repairable.policy.cycles import Costs, Cycles
from maintlab.repairable.policy.drifting import Drift, best_period

THESIS = {"scale": 15_000, "shape": 2}
ELEVEN = {"x": "values:" + ",".join(map(str, range(-5, 6)))}
FIVE = ["periodic-ignoring-covariates", "periodic", "threshold", "own-threshold", "optimum"]


def plan(parameters, costs=(3, 1), log=None, repair="abao", overhaul="agan", baseline="weibull", **options):
    model = repairs.Model(parameters, baseline=baseline, repair=repair, preventive={"PM": overhaul})
    return repairs.plan(log, model=model, repair_cost=costs[0], overhaul_cost=costs[1], **{"cycles": 4000} | options)


def covers(row, exact, slack=0.0):
    """Within twice the 95% margin."""
    return abs(row.cost_rate - exact) <= row.high - row.low + slack * exact


def log_of(rows, *covariates):
    return pd.DataFrame(rows, columns=["system", "time", "event", *covariates])


@pytest.mark.parametrize(
    ("gamma", "expected"),
    [
        (2, [2.6752e-1, 1.1114e-2, 5.5568e-3, 1.0820e-5, 4.7990e-6]),
        (1, [2.58e-3, 1.0669e-3, 5.3464e-4, 8.2384e-5, 4.9988e-5]),
    ],
)
def test_exact_cost_rates_of_the_covariate_policies(gamma, expected):
    result = plan(THESIS | {"coef.x": gamma}, vary=ELEVEN, redrawn=True)
    assert list(result.policies.cost_rate[FIVE]) == pytest.approx(expected, rel=1e-4)
    assert result.best == "optimum"
    assert result.policies.threshold["optimum"] == pytest.approx(expected[-1] / 3, rel=1e-4)


def test_units_that_keep_their_covariates_each_have_their_own_optimum():
    result = plan(THESIS | {"coef.x": 1}, vary={"x": "values:-2,0,2"})
    own = np.mean(2 * np.sqrt(3 * np.exp([-2, 0, 2])) / 15_000)
    assert list(result.policies.cost_rate[["own-threshold", "optimum"]]) == pytest.approx([own, own])
    assert result.best == "own-threshold"


def test_exact_thresholds_under_a_gamma_process():
    cycles = Cycles(repairs.Model(THESIS | {"coef.x": 1}, preventive={"PM": "agan"}), 1, Costs(4, 1), None, 0)
    assert best_period(cycles, Drift("x", 1, 0.001, 8, 100), 0).threshold == pytest.approx(8.4862e-5, rel=1e-4)
    # A gamma process of the same mean and next to no variance follows its mean path.
    assert best_period(cycles, Drift("x", 1, 1e3, 8e6, 100), 0).threshold == pytest.approx(8.3848e-5, rel=1e-4)


@pytest.mark.parametrize("shape", [1.05, 2.5, 9])
def test_barlow_and_hunters_period(shape):
    result = plan({"scale": 700, "shape": shape}, costs=(2, 5))
    period = 700 * (2.5 / (shape - 1)) ** (1 / shape)
    assert result.best == "periodic"
    assert result.policies.period["periodic"] == pytest.approx(period, rel=1e-5)
    assert result.policies.threshold["threshold"] == pytest.approx(
        shape / 700 * (period / 700) ** (shape - 1), rel=1e-6
    )


def test_under_perfect_repair_the_optimum_is_age_replacement():
    def cost(age):
        return (1 + 4 * -np.expm1(-(age**3))) / integrate.quad(lambda t: np.exp(-(t**3)), 0, age)[0]

    best = optimize.minimize_scalar(cost, bounds=(0.1, 2))
    policies = plan({"scale": 1, "shape": 3}, costs=(5, 1), repair="agan").policies
    assert covers(policies.loc["optimum"], best.fun)
    assert policies.threshold["optimum"] == pytest.approx(3 * best.x**2, rel=0.05)
    assert covers(policies.loc["never"], 5 / special.gamma(4 / 3))


def test_the_period_under_imperfect_repair_solves_the_renewal_equation():
    """Under ARA-1 a failure at s leaves the age (1 - ρ)s, so the failure rate solves a Volterra equation."""
    t = (np.arange(600) + 0.5) * 0.005
    rate = np.zeros(600)
    for i in range(600):
        age = t[i] - 0.5 * t[:i]
        rate[i] = 2 * t[i] * np.exp(-(t[i] ** 2)) + 0.005 * rate[:i] @ (2 * age * np.exp((t[:i] / 2) ** 2 - age**2))
        rate[i] /= 1 - 0.0025 * t[i]
    costs = (2 + 3 * 0.005 * np.cumsum(rate)) / (t + 0.0025)
    parameters = {"scale": 1, "shape": 2, "rho.repair": 0.5}
    policies = plan(parameters, costs=(3, 2), repair="ara-1").policies
    assert covers(policies.loc["periodic"], costs.min())
    assert policies.period["periodic"] == pytest.approx(t[costs.argmin()], rel=0.03)
    assert policies.cost_rate["optimum"] <= policies.high["threshold"] < policies.low["periodic"]
    cycles = Cycles(repairs.Model(parameters, repair="ara-1", preventive={"PM": "agan"}), 1, Costs(3, 2), None, 0)
    assert 3 * best_period(cycles, Drift("x", 0, 1, 1, None), 5000).threshold == pytest.approx(costs.min(), rel=2e-3)


def test_imperfect_overhauls_in_the_long_run_and_over_a_life():
    # With shape 2 the age settles between (1 - ρ)τ/ρ and τ/ρ, and a cycle has τ²(2 - ρ)/ρ failures.
    periodic = plan({"scale": 1, "shape": 2, "rho.PM": 0.6}, overhaul="ara-inf", cycles=1000).policies.loc["periodic"]
    assert periodic.cost_rate == pytest.approx(2 * np.sqrt(3 * 1.4 / 0.6), rel=1e-3)

    def over_life(k):
        starts = 4 / k * 0.4 * (1 - 0.4 ** np.arange(k)) / 0.6
        return (k - 1 + 3 * np.sum((starts + 4 / k) ** 2 - starts**2)) / 4

    k = min(range(1, 30), key=over_life)
    periodic = plan({"scale": 1, "shape": 2, "rho.PM": 0.6}, overhaul="ara-inf", life=4, cycles=1000).policies.loc[
        "periodic"
    ]
    assert (periodic.period, periodic.cost_rate) == pytest.approx((4 / k, over_life(k)), rel=1e-6)
    with pytest.raises(InputError, match="life="):
        plan({"scale": 1, "shape": 2, "rho.PM": 0.6}, overhaul="ara-1")


@pytest.mark.parametrize(
    ("parameters", "options"),
    [
        ({"scale": 1, "shape": 0.8}, {}),
        ({"scale": 1, "shape": 1}, {}),
        ({"scale": 1, "shape": 1.005, "rho.repair": 0.5}, {"repair": "ara-1", "costs": (1, 3)}),
        ({"rate": 1, "growth": -1}, {"baseline": "log-linear"}),
        ({"scale": 1, "shape": 3}, {"repair": "agan", "costs": (1, 1.2)}),
        ({"scale": 1, "shape": 1.3, "rho.repair": 0.8}, {"repair": "ara-inf", "costs": (1, 3)}),
        ({"scale": 1, "shape": 0.7, "coef.x": -1}, {"vary": {"x": "gamma:1,3"}}),
    ],
    ids=str,
)
def test_it_says_when_overhauling_never_pays(parameters, options):
    result = plan(parameters, **options, cycles=2000)
    assert result.best == "never"
    assert "Overhauling never pays" in result.summary()


def test_a_threshold_is_found_where_every_period_risks_failures_without_end():
    parameters = {"scale": 1, "shape": 2, "shift": 1, "rho.repair": 0.9, "rho_qr.repair": 0.9}
    result = plan(parameters, (1, 20), repair="qr+ara-1", baseline="weibull3", cycles=1000)
    assert result.best == "optimum"
    rule = f"intensity:{result.policies.threshold['optimum']}"
    events = repairs.simulate(result.model, units=20, until=150, rules=[rule]).log.event.value_counts()
    assert result.policies.cost_rate["optimum"] == pytest.approx((events["CM"] + 20 * events["PM"]) / 3000, rel=0.03)


def test_one_inspection_costs_what_quadrature_gives():
    """With a constant hazard h and a reading x at time s, the cycle ends when h exp(γx + κ(t - s)) is the threshold."""
    result = plan(
        {"mean": 1, "coef.x": 1}, costs=(1, 1), baseline="exponential", vary={"x": "gamma:2,4"}, inspection_cost=0.01
    )
    row, growth = result.policies.loc["single-inspection"], -2 * np.log(0.75)
    x = special.gammaincinv(2 * row.inspect_at, (np.arange(20_000) + 0.5) / 20_000) / 4
    after = np.maximum(np.log(row.threshold) - x, 0) / growth
    failures = np.expm1(growth * row.inspect_at) / growth + np.mean(np.exp(x) * np.expm1(growth * after) / growth)
    assert covers(row, (1.01 + failures) / (row.inspect_at + after.mean()), slack=1e-3)
    assert result.best == "periodic-inspection"
    assert (
        result.inspections.cost_rate.min()
        == result.policies.cost_rate[result.best]
        < result.policies.cost_rate["periodic"]
    )


def test_drift_under_imperfect_repair_agrees_with_the_event_by_event_simulator():
    model = repairs.Model(THESIS | {"rho.repair": 0.5, "coef.x": 2}, repair="ara-1", preventive={"PM": "agan"})
    found = best_period(Cycles(model, 1, Costs(1, 3), None, 0), Drift("x", 2, 0.0003, 8, 1000), 4000)
    log = repairs.simulate(model, units=8000, until=found.period, vary={"x": "gamma:0.0003,8,1000"}).log
    counts = (log.event == "CM").groupby(log.system).sum()
    assert found.threshold * found.period - 3 == pytest.approx(counts.mean(), abs=3 * counts.sem())


def test_each_units_age_risk_and_date():
    log = log_of([("a", 4, "CM"), ("a", 5, "PM"), ("a", 7, "CM"), ("a", 8, "END"), ("b", 30, "END"), ("c", 2, "PM")])
    result = plan({"scale": 10, "shape": 3, "rho.repair": 0.5}, costs=(1, 1), log=log, repair="ara-1", within=2)
    units, level = result.units.set_index("unit"), result.policies.threshold[result.best]
    assert units.virtual_age.to_dict() == {"b": 30, "a": 2, "c": 0}
    assert units.risk["a"] == pytest.approx(-np.expm1(0.2**3 - 0.4**3))
    age = 10 * np.sqrt(level * 10 / 3)
    assert list(units.overhaul_at) == pytest.approx([30, 8 + age - 2, 2 + age])


def test_under_quasi_renewal_alone_the_optimum_is_to_overhaul_at_the_best_number_of_failures():
    log = log_of([("worn", time, "CM") for time in range(1, 9)] + [("new", 1, "END")])
    result = plan({"mean": 1, "rho.repair": 0.7}, (1, 2), log, repair="qr", baseline="exponential", cycles=2000)
    assert covers(result.policies.loc["optimum"], min((2 + n) * 0.3 / (1 - 0.7**n) for n in range(1, 20)))
    assert list(result.units.intensity) == pytest.approx([0.7**-8, 1])
    assert list(result.units.overhaul_in) == pytest.approx([0, np.nan], nan_ok=True)


def test_dates_come_back_as_dates_and_a_frail_unit_is_overhauled_sooner():
    rows = [
        ("a", "2020-01-01", "NEW"),
        ("b", "2020-01-01", "NEW"),
        *(("a", f"2020-01-{day}", "CM") for day in (11, 15, 19)),
    ]
    log = log_of([*rows, ("a", "2020-01-21", "END"), ("b", "2020-01-21", "END")])
    units = plan({"scale": 100, "shape": 2, "frailty_variance": 1}, costs=(1, 1), log=log, within=10).units
    means = np.array([4, 1]) / 1.04
    assert list(units.frailty) == pytest.approx(means)
    assert list(units.risk) == pytest.approx(1 - (1.04 / 1.09) ** np.array([4, 1]))
    days = (units.overhaul_at - pd.Timestamp("2020-01-01")) / pd.Timedelta(days=1)
    assert list(days) == pytest.approx(100 / np.sqrt(means), abs=0.01)


def test_a_units_date_follows_its_last_reading_of_the_drifting_covariate():
    table = pd.DataFrame({"system": ["a", "a", "b", "b"], "time": [0, 0.5, 0, 0.5], "x": [0, 0.1, 0, 0.3]})
    log = repairs.Log(log_of([("a", 0.7, "END"), ("b", 0.7, "END")]), covariate_table=table)
    result = plan({"mean": 1, "coef.x": 1}, (1, 1), log, baseline="exponential", vary={"x": "gamma:2,4"}, cycles=2000)
    level = np.log(result.policies.threshold[result.best])
    assert list(result.units.overhaul_at) == pytest.approx(0.5 + (level - np.array([0.3, 0.1])) / (-2 * np.log(0.75)))


def test_the_offroad_engines_need_only_two_costs(shared_data, cli):
    log = shared_data / "repairs/offroad_engines.csv"
    answer = cli("repairs", "plan", log, "--repair-cost", 1.23, "--overhaul-cost", 1, "--cycles", 4000, "--json").json
    assert (answer["model"]["repair"], answer["model"]["preventive"]) == ("ara-1", {"PM": "ara-inf"})
    assert answer["best"]["high"] < answer["policies"]["periodic"]["low"]
    assert len(answer["units"]) == 141
    assert all(unit["overhaul_at"] >= unit["time"] and 0 < unit["risk"] < 1 for unit in answer["units"])


@pytest.mark.parametrize(
    ("parameters", "minor", "major", "since"),
    [
        ({}, "agan", "agan", 0.1),
        ({"rho.minor": 0.6, "rho.major": 0.9}, "ara-inf", "ara-inf", 0.1),
        ({"rho.major": 0.3}, "agan", "ara-inf", 9),
    ],
)
def test_another_action_that_is_as_good_begins_a_new_cycle(parameters, minor, major, since):
    log = log_of([("a", 1, "minor"), ("a", 9.9, "major"), ("a", 10, "END")])
    model = repairs.Model({"scale": 1, "shape": 2} | parameters, preventive={"minor": minor, "major": major})
    result = repairs.plan(log, model=model, repair_cost=1, overhaul_cost=1, overhaul="minor", cycles=1000)
    assert result.best == "periodic"
    assert result.units.since_overhaul[0] == pytest.approx(since)
    assert result.units.overhaul_in[0] == pytest.approx(max(result.policies.period["periodic"] - since, 0))


def test_the_optimum_is_the_period_where_no_threshold_does_as_well():
    result = plan({"scale": 1, "shape": 2, "rho.PM": 0.8}, overhaul="ara-1", life=5, cycles=1000)
    costs = result.policies.cost_rate
    assert result.best == "periodic"
    assert costs["optimum"] == costs["periodic"] == costs.min() < costs["best-threshold"]


def test_units_older_than_the_service_life_are_pointed_out():
    log = log_of([("old", 6, "END"), ("young", 2, "END")])
    result = plan({"scale": 1, "shape": 2}, log=log, life=5, cycles=1000)
    assert any(notice.startswith("1 unit has outlived") for notice in result.notices)


@pytest.mark.parametrize(("shape", "said"), [(0.7, True), (1, False)])
def test_a_cost_that_falls_with_age_says_at_which_age_it_is_taken(shape, said):
    result = plan({"scale": 1, "shape": shape})
    assert result.policies.cost_rate["never"] == pytest.approx(3 * 50 / (100 ** (1 / shape) - 50 ** (1 / shape)))
    assert any("failures 50 to 100" in notice for notice in result.notices) == said
