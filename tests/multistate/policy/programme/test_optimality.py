import numpy as np
import pytest

import maintlab
from tests.multistate.policy.programme import fleets


def solved(grades, sizes, budget, years=8, runs=400, **section):
    study = fleets.study(years, **section)
    return maintlab.programme(study, budget, records=fleets.records(grades, sizes), quick=True, runs=runs)


@pytest.mark.parametrize("seed", range(5))
def test_a_tiny_fleet_is_near_its_exact_optimum_and_the_bound_is_below_it(seed):
    grades, sizes = fleets.random_fleet(4, seed)
    budget = (12, 16, 22, 26, 35)[seed]
    best, result = fleets.joint_optimum(grades, sizes, budget, 8), solved(grades, sizes, budget, runs=2000)
    assert result.lower_bound <= best * (1 + 1e-9)
    # The last term allows for futures too rare to be drawn.
    assert best <= result.cost + 2 * (result.cost_high - result.cost) + 1e-4 * best
    assert result.cost < 1.02 * best
    assert (result.years["spend_max"] <= budget).all()


def test_the_bound_and_the_prices_are_those_of_the_linear_programme():
    grades, sizes = fleets.random_fleet(60)
    cost, prices = fleets.relaxed_optimum(grades, sizes, 180, 8)
    result = solved(grades, sizes, 180)
    assert cost * (1 - 1e-3) < result.lower_bound <= cost * (1 + 1e-9)
    assert result.years["marginal_value"].to_numpy() == pytest.approx(
        prices / fleets.DISCOUNT ** np.arange(8), abs=0.05
    )
    assert result.lower_bound < result.cost < 1.02 * result.lower_bound


def test_the_bound_knows_of_inflation_and_of_a_cap_on_jobs():
    grades, sizes = fleets.random_fleet(60)
    cost, _ = fleets.relaxed_optimum(grades, sizes, 180 / 1.06 ** np.arange(8), 8, renewals=5)
    result = solved(grades, sizes, 180, inflation="6% per year", limits={"crew": {"actions": ["renew"], "jobs": 5}})
    assert cost * (1 - 2e-3) < result.lower_bound <= cost * (1 + 1e-9)
    assert result.cost < 1.03 * result.lower_bound
    assert result.limits["used_max"].max() == 5
    assert result.years["spend_max"].max() <= 180
    later = result.assets.query("work == 'renew' and year == 2032").iloc[0]
    assert later["cost"] == pytest.approx(fleets.price(sizes[int(later["asset"][1:])])[2] * 1.06**2)


@pytest.mark.parametrize("budget", [0, 1e15, "unlimited"])
def test_with_no_money_or_plenty_each_asset_stands_alone(budget):
    grades, sizes = fleets.random_fleet(12)
    alone = sum(fleets.joint_optimum([g], [s], 1e9 * bool(budget), 8) for g, s in zip(grades, sizes, strict=True))
    result = maintlab.programme(fleets.study(), budget, records=fleets.records(grades, sizes), runs=8)
    assert (result.cost_low, result.cost_high, result.lower_bound) == pytest.approx([alone] * 3, rel=1e-6)
    assert result.work.empty == (budget == 0) != result.unfunded.empty
    assert not result.years["marginal_value"].any()
    assert "nan" not in result.summary().split()


def test_a_years_delay_costs_what_waiting_and_then_renewing_does():
    result = solved([2], [1.0], 100)
    now, later = fleets.joint_optimum([2], [1.0], 100, 8), fleets.joint_optimum([2], [1.0], 100, 7)
    assert result.work["delay_cost"][0] == pytest.approx(14 + fleets.DISCOUNT * later - now, rel=1e-5)


def test_the_same_seed_gives_the_same_programme_on_any_number_of_threads(monkeypatch):
    found = []
    for workers in "13":
        monkeypatch.setenv("MAINTLAB_WORKERS", workers)
        found.append(solved(*fleets.random_fleet(20), 60).to_dict())
    assert found[0] == found[1]


def test_the_real_decks_meet_the_known_bound(shared_data):
    result = maintlab.programme(shared_data.parent / "cases" / "inventory.yaml", quick=True, runs=4)
    assert result.lower_bound == pytest.approx(1_960_899_209, rel=1e-3)
    assert result.cost_high < 1.003 * result.cost < 1.01 * result.lower_bound
    assert result.strategies["cost"].iloc[-1] == pytest.approx(6_773_447_306.35, rel=1e-7)
    assert result.years["spend_max"].max() <= 20e6
