"""Work that is mandatory, and far too dear to be chosen freely, is a fixed rule. The exact engine gives its cost."""

import numpy as np
import pandas as pd
import pytest

import maintlab
from maintlab.multistate.policy.programme.fleet import assets
from maintlab.multistate.policy.programme.solving import caution
from tests.multistate.policy.programme import fleets

RULE = {"when": {"survey": "poor"}, "do": "renew"}
WEIBULL = {f"components.part.wear.{s}.stay": {"weibull": {"scale": "4 years", "shape": 2}} for s in ("good", "fair")}
ERRORS = {
    "good": {"good": 0.9, "fair": 0.1},
    "fair": {"good": 0.1, "fair": 0.8, "poor": 0.1},
    "poor": {"fair": 0.2, "poor": 0.8},
}
MISREAD = {"inspections.survey": {"every": "2 years", "first": "1 year", "cost": 2, "reads": "part", "errors": ERRORS}}
AGEING = {"components.part.covariates": {"size": 0.5, "age": {"0 years": 0, "6 years": 1.0}}}
SEAL = {"states": ["tight", "leaking"], "wear": {"tight": {"stay": {"gamma": {"shape": 2, "scale": "2 years"}}}}}
VARIANTS = {
    "laws and misreadings": WEIBULL | MISREAD | {"components.part.entry_cost": {"poor": "2 * size"}},
    "short steps and a delay": WEIBULL | {"step": "6 months", "actions.renew.delay": "1 year"},
    "age that restarts": WEIBULL | AGEING | {"age": {"restart_on": ["renew"]}},
    "age and classes": AGEING
    | {"components.part.classes": {"slow": {"share": 0.6}, "fast": {"share": 0.4, "hazard_ratio": 3}}},
    "two parts, weather and a price by state": MISREAD
    | {
        "contexts": {"weather": {"values": {"dry": 0.7, "wet": 0.3}, "drawn": "each_step"}},
        "components.seal": SEAL,
        "components.part.wear.good.stress": [{"when": {"seal": "leaking", "weather": "wet"}, "then": 4}],
        "actions.renew.sets.seal": "tight",
        "actions.renew.cost": [{"when": {"part": "poor"}, "then": 310}, {"then": 300}],
    },
}


def ruled(changes):
    plain = {"actions.repair": None, "actions.renew.cost": "300 + size", "rules": [RULE], "records.began": 2030}
    fixed = {"components.part.initial": None, "attributes.size": {"column": "size", "typical": 2}}
    plain["indicators.harm.value"] = 0.01
    return fleets.study(12, plain | fixed | changes, mandatory=[RULE])


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_mandate_costs_what_the_same_rule_does(variant):
    study = ruled(VARIANTS[variant])
    result = maintlab.programme(study, 1e9, records=fleets.records([0] * 30, [2.0] * 30), quick=True, runs=200)
    exact, idle = (
        30 * maintlab.evaluate(each).measure("total(discounted_cost)")
        for each in (study, study.with_changes({"rules": None}))
    )
    for found, expected in zip(result.strategies.itertuples(), (exact, idle), strict=True):
        assert found.cost == pytest.approx(expected, abs=2 * (found.cost_high - found.cost) + 1e-5 * expected)
        assert found.cost_high < 1.02 * found.cost
    assert result.lower_bound <= exact * (1 + 1e-6)


def test_each_asset_starts_from_its_own_history_with_its_own_covariates():
    study = fleets.study(
        10, WEIBULL | MISREAD | AGEING | {"records.built": "built", "attributes.size": {"column": "size", "typical": 1}}
    )
    rng = np.random.default_rng(1)
    grades, sizes = fleets.random_fleet(25)
    early = fleets.records(np.maximum(grades - rng.integers(0, 2, 25), 0), sizes).assign(
        year=rng.integers(2022, 2028, 25)
    )
    late = fleets.records(grades, sizes).assign(year=2030 - rng.integers(0, 2, 25))
    records = pd.concat([early, late]).assign(built=lambda frame: 2021 - frame.index % 5)
    result = maintlab.programme(study, 0, records=records, quick=True, runs=400)
    poor = maintlab.forecast(study, 2039, records=records, policy="none").assets.groupby("asset")
    by_size = {f"A{index}": size for index, size in enumerate(sizes)}
    harm = sum(
        by_size[name] * (3 * own["state.part.fair"] + 14 * own["state.part.poor"]).to_numpy()[-10:]
        for name, own in poor
    )
    looking = 25 * 2 * (np.arange(10) % 2 == 0)
    assert result.cost == pytest.approx((harm + looking) @ fleets.DISCOUNT ** np.arange(10), rel=1e-4)


def test_wide_bands_and_few_pools_lose_little(monkeypatch):
    study, records = fleets.study(16, WEIBULL | AGEING), fleets.records(*fleets.random_fleet(80))
    study = study.with_changes({"age": {"typical": "2 years", "restart_on": ["renew"]}})
    fine = maintlab.programme(study, 200, records=records, quick=True, runs=60)
    monkeypatch.setattr(assets, "PLANNER_VALUES", 1)
    monkeypatch.setattr(assets, "PLANNER_CELLS", (16, 16))
    monkeypatch.setattr("maintlab.multistate.policy.programme.solving.prices.GUIDE_VALUES", 1)
    monkeypatch.setattr("maintlab.multistate.policy.programme.solving.prices._LEAST_POOLS", 3)
    coarse = maintlab.programme(study, 200, records=records, quick=True, runs=60)
    assert fine.lower_bound < coarse.cost == pytest.approx(fine.cost, rel=0.02)
    assert coarse.lower_bound == pytest.approx(fine.lower_bound, rel=0.01)


def test_work_on_record_today_is_neither_repeated_nor_charged():
    study = fleets.study(2, {"records.actions": {"column": "work"}})
    result = maintlab.programme(study, 50, records=fleets.records([2], [1.0]).assign(work="renew"), quick=True)
    assert result.work.empty and not result.years["spend"].any()
    assert (result.cost, result.lower_bound) == pytest.approx([14, 14])


def test_work_is_not_put_off_for_news_that_will_not_come(monkeypatch):
    # No later reading comes, so the best plan for one asset is the best fixed sequence of actions.
    plans = [(0.0, np.array([1.0, 0, 0]))]
    for year in range(8):
        paid = fleets.DISCOUNT**year * fleets.price(1.0)
        plans = [
            (cost + paid[action] + fleets.DISCOUNT**year * shares @ fleets.HARM, shares @ fleets.MOVES[action])
            for cost, shares in plans
            for action in range(3)
        ]
    best = min(cost for cost, _ in plans)
    study = fleets.study(8, {"inspections.survey.every": "50 years"})
    records = fleets.records([0] * 20, [1.0] * 20)
    result = maintlab.programme(study, 1e9, records=records, quick=True, runs=400)
    monkeypatch.setattr(caution, "_SHARES", ())
    hopeful = maintlab.programme(study, 1e9, records=records, quick=True, runs=400)
    assert result.lower_bound / 20 < best < result.cost / 20 < 1.1 * best < 1.15 * best < hopeful.cost / 20
    assert "Even with every true state known" in result.summary()
