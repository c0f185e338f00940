"""Risk-based policies against a search over all histories, a naive pricing of their JSON, and other bounds."""

import numpy as np
import pytest

import maintlab
from maintlab.multistate.policy.risk_based.task import Task
from tests.multistate.oracles.histories import Chooser, left_to_choose, worth_inspecting
from tests.multistate.oracles.random_studies import random_study, write_study
from tests.multistate.test_against_naive import seeds


def solved(study, folder):
    return maintlab.optimize(write_study(study, folder / "study.yaml"), risk_based=True)


def assert_best_and_priced_right(study, folder):
    found, naive = solved(study, folder).to_dict()["risk_based"], Chooser(study)
    series, least = naive.priced(found["policy"]), naive.least()
    for name in found["series"].keys() - {"hazard", "discounted_cost"}:
        np.testing.assert_allclose(found["series"][name], series[name], atol=1e-8, err_msg=name)
    assert found["cost"] == pytest.approx(least, rel=1e-6)
    assert found["lower_bound"] <= least + 1e-8
    return found


@pytest.mark.parametrize("seed", seeds(2))
def test_it_is_the_best_over_all_histories_where_reports_matter(seed, tmp_path):
    study = worth_inspecting(seed, 4)
    found = assert_best_and_priced_right(study, tmp_path)
    assert found["lower_bound"] == pytest.approx(found["cost"], rel=1e-4)
    assert Chooser(study).priced(found["table"]["policy"])["cost"].sum() == pytest.approx(found["table"]["cost"])


@pytest.mark.parametrize("seed", seeds(4))
def test_it_is_the_best_over_all_histories_of_any_study(seed, tmp_path):
    study = left_to_choose(random_study(seed), 3, seed)
    if not any(study["risk_based"].values()):
        pytest.skip("nothing to choose")
    assert_best_and_priced_right(study, tmp_path)


@pytest.mark.parametrize("objective", ["total(cost)", "total(discounted_cost)", "long_run_mean(cost)"])
def test_free_and_perfect_inspections_reach_perfect_information(objective, tmp_path):
    study = worth_inspecting(3, 8 if objective == "total(cost)" else 90) | {"discount": "15% per year"}
    study["inspections"]["look"] = {"every": "$every", "reads": "part"}
    study["actions"]["repair"] = {"cost": 9, "sets": {"part": {"good": 0.8, "worn": 0.2}}}
    study["components"]["part"]["wear"] = {
        "good": {"stay": {"table": [0.1, 0.2, 0.7]}},
        "worn": {"stay": {"table": [0.2, 0.8]}},
    }
    study["optimize"]["minimize"] = objective
    found = solved(study, tmp_path)
    assert found.risk_based.cost == pytest.approx(found.bound.value, rel=1e-5)
    assert found.risk_based.lower_bound == pytest.approx(found.bound.value, rel=1e-4)


@pytest.mark.parametrize("restart", [{}, {"restart_on": ["repair"]}])
def test_a_periodic_policy_written_as_nodes_has_the_engines_figures(restart, tmp_path):
    study = worth_inspecting(1, 20) | {"parameters": {"every": 3}}
    study["inspections"]["look"] |= restart
    study["actions"]["repair"]["delay"] = 2
    study["optimize"]["minimize"] = "long_run_mean(cost)"
    study = maintlab.load_study(write_study(study, tmp_path / "study.yaml"))
    own, engine = Task.of(study).periodic(study).evaluate(study), maintlab.evaluate(study)
    np.testing.assert_allclose(own.series, engine.series, atol=1e-9)
    means = [each.measures["long_run_mean"].drop(["reliability", "hazard"]) for each in (own, engine)]
    np.testing.assert_allclose(*means, rtol=1e-7, atol=1e-9)
