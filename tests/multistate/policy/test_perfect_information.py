"""The bound on what better inspection could save, against brute force and Barlow and Proschan's optimum."""

import itertools
from importlib.resources import files

import numpy as np
import pytest

import maintlab
from maintlab.multistate.policy.perfect_information import perfect_information
from maintlab.multistate.study import parsed
from maintlab.multistate.study.sections import Objective
from tests.multistate.oracles.random_studies import random_study, write_study
from tests.multistate.test_against_naive import seeds

BASE = {"format": 1, "step": "1 day", "horizon": 4, "parameters": {"every": 2}}


def bound(content, measure, folder):
    study = maintlab.load_study(write_study(content, folder / "study.yaml"))
    best = maintlab.evaluate(study, method="exact").measure(measure)
    return perfect_information(parsed(study).model, Objective(parsed(study).scope.formula(measure), 1), best), best


def tiny(**more):
    wear = {"ok": {"stay": {"geometric": {"leave": 0.4}}}, "worn": {"stay": {"geometric": {"leave": 0.5}}}}
    return BASE | {
        "assets": 3,
        "discount": "20% per day",
        "components": {"x": {"states": ["ok", "worn", "failed"], "wear": wear, "entry_cost": {"failed": 30}}},
        "inspections": {"look": {"every": "$every", "cost": 1, "reads": "x"}},
        "actions": {"mend": {"cost": 6, "sets": {"x": {"ok": 0.9, "same": 0.1}}}},
        "rules": [{"when": {"look": ["worn", "failed"]}, "do": "mend"}],
        "indicators": {"idle": {"cost": 9, "value": [{"when": {"x": "failed"}, "then": 1}]}},
        **more,
    }


@pytest.mark.parametrize(("measure", "discount"), [("total(cost)", 1), ("total(discounted_cost)", 1 / 1.2)])
def test_every_policy_of_a_tiny_case(measure, discount, tmp_path):
    wear, totals = np.array([[0.6, 0.4, 0], [0, 0.5, 0.5], [0, 0, 1]]), []
    for mends in np.array(list(itertools.product((0, 1), repeat=12))).reshape(-1, 4, 3):
        mass, entered, total = np.array([1.0, 0, 0]), 0.0, 0.0
        for t, mend in enumerate(mends):
            total += discount**t * (30 * entered + mass @ (6 * mend + [0, 0, 9]))
            step = wear + 0.9 * mend[:, None] * ([1, 0, 0] - wear)
            mass, entered = mass @ step, mass[1] * step[1, 2]
        totals.append(3 * total)
    assert bound(tiny(), measure, tmp_path)[0].value == pytest.approx(min(totals), rel=1e-12)


def test_age_replacement_in_each_of_two_climates(tmp_path):
    scales = {"mild": 300, "harsh": 120}
    stay = [{"when": {"climate": c}, "then": {"weibull": {"scale": s, "shape": 2.5}}} for c, s in scales.items()]
    content = BASE | {
        "contexts": {"climate": {"values": {"mild": 0.7, "harsh": 0.3}}},
        "components": {"x": {"states": ["ok", "failed"], "wear": {"ok": {"stay": stay}}}},
        "actions": {"renew": {"cost": [{"when": {"x": "failed"}, "then": 10}, {"then": 1}], "sets": {"x": "ok"}}},
        "indicators": {"idle": {"cost": 1, "value": [{"when": {"x": "failed"}, "then": 1}]}},
    }

    def least_rate(scale, step):
        survival = np.exp(-((np.arange(0, 900, step) / scale) ** 2.5))
        return np.min((survival + 11 * (1 - survival)) / (survival.cumsum() + 1 - survival) / step)

    found = bound(content, "long_run_mean(cost)", tmp_path)[0].value
    assert found == pytest.approx(0.7 * least_rate(300, 1) + 0.3 * least_rate(120, 1), rel=1e-7)
    assert found == pytest.approx(0.7 * least_rate(300, 0.01) + 0.3 * least_rate(120, 0.01), rel=0.02)


def test_it_sees_the_prices_of_the_day_and_the_season(tmp_path):
    prices = [
        {"when": {"luck": "good", "season": "low"}, "then": -4},
        {"when": {"luck": "good"}, "then": -1},
        {"then": 5},
    ]
    content = tiny(
        contexts={"season": {"cycle": [["low", 1], ["high", 2]]}},
        derived={"luck": {"good": 0.25, "bad": 0.75}},
        components={"x": {"states": ["ok", "worn", "failed"]}},
        actions={"mend": {"cost": prices}},
    )
    assert bound(content, "long_run_mean(cost)", tmp_path)[0].value == pytest.approx(3 * 0.25 * (-4 - 1 - 1) / 3)


def test_a_delay_binds_it_too(tmp_path):
    delayed = tiny(actions={"mend": {"cost": 6, "sets": {"x": "ok"}, "delay": 2}})
    prompt = tiny(actions={"mend": {"cost": 6, "sets": {"x": "ok"}}})
    (slow, best), (quick, _) = (bound(each, "long_run_mean(cost)", tmp_path) for each in (delayed, prompt))
    assert quick.value == pytest.approx(3 * 6 / 3.5) and quick.value * 1.1 < slow.value < best


@pytest.mark.parametrize("seed", seeds(30))
def test_no_policy_beats_it(seed, tmp_path):
    content = random_study(seed, finite=True, parameters=False)
    for measure in ("total(cost)", "long_run_mean(cost)") if len(content["components"]) == 1 else ():
        found, best = bound(content, measure, tmp_path)
        assert found.reason or found.value <= best + 1e-7 * (1 + abs(best))


@pytest.mark.parametrize(
    ("change", "measure", "reason"),
    [
        ({"actions": {"mend": {"cost": [{"when": {"look": "worn"}, "then": 1}, {"then": 9}]}}}, "total", "what look"),
        ({"inspections": {"look": {"cost": -1, "reads": "x"}}}, "total", "negative cost"),
        ({}, "max", "not a sum"),
        ({"horizon": 90_000}, "total", "too long"),
    ],
)
def test_where_it_would_not_be_a_bound(change, measure, reason, tmp_path):
    found = bound(tiny(**change), f"{measure}(cost)", tmp_path)[0]
    assert found.value is None and reason in found.in_words()[0]


def test_optimize_and_plan_show_it(cli):
    barrier = files("maintlab") / "examples/barrier/barrier.yaml"
    for command in ("optimize", "plan"):
        found = cli(command, barrier, "--json").json
        assert found["bound"]["saving"] == pytest.approx(found["best"]["objective"] - found["bound"]["value"])
        assert found["bound"]["saving"] > 0 and "could save at most" in cli(command, barrier).out
