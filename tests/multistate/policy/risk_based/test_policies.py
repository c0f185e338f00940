"""What a user is handed: limits and gaps that hold, a table, a file, and each asset's next step."""

import json
from pathlib import Path

import pandas as pd
import pytest

import maintlab
from maintlab.multistate.policy.risk_based.solver.effort import Effort
from maintlab.multistate.policy.risk_based.solver.limits import TOLLS
from maintlab.multistate.policy.risk_based.task import Task
from tests.multistate.oracles.histories import worth_inspecting
from tests.multistate.oracles.random_studies import write_study

CASES, SAMPLE = Path(__file__).parents[2] / "cases", Path(__file__).parents[3] / "samples" / "risk-based-policy-1.json"


def slow(**changes):
    """A part that lasts about ten years, with the long run as its objective."""
    study = worth_inspecting(0, 30)
    study["components"]["part"] |= {"initial": "good", "entry_cost": {"failed": 30}}
    study["components"]["part"]["wear"] = {
        "good": {"stay": {"weibull": {"scale": 8, "shape": 3}}},
        "worn": {"stay": {"weibull": {"scale": 4, "shape": 2}}},
    }
    study["actions"]["repair"] = {"cost": 20, "sets": {"part": "good"}}
    study["inspections"]["look"]["cost"] = 1
    study["optimize"] = {"vary": {"every": {"from": 1, "to": 6}}, "minimize": "long_run_mean(cost)"}
    return study | changes


@pytest.fixture(scope="module")
def two_parts():
    return maintlab.optimize(CASES / "two_parts.yaml", risk_based=True).risk_based


def test_two_parts_cost_what_sarsop_finds_with_a_tighter_bound(two_parts):
    assert 183.713 < two_parts.lower_bound <= two_parts.cost < 184.05 * 1.0005
    assert two_parts.periodic.objective == pytest.approx(188.26444)


def test_simulating_the_policy_gives_its_cost(two_parts):
    drawn = two_parts.policy.evaluate(CASES / "two_parts.yaml", method="simulate", runs=20_000).to_dict()
    interval = drawn["simulation"]["measures"]["total(discounted_cost)"]
    assert interval["low"] < two_parts.cost < interval["high"] < two_parts.periodic.objective


def test_the_report_draws_the_table_and_the_first_visits(two_parts):
    assert {"What to do after each finding", "The likeliest first visits, under the full policy"} <= {*two_parts.plot()}


def test_a_saved_policy_of_format_1_still_opens():
    policy = maintlab.RiskBasedPolicy.load(SAMPLE)
    assert policy.evaluate(CASES / "two_parts.yaml").measure("total(discounted_cost)") == pytest.approx(
        184.05, abs=0.01
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"next": 1', '"next": 99', "does not exist"),
        ('"format": 1', '"format": 2', "Upgrade"),
        ('"1 year"', '"1 month"', "step of 1 month"),
        ("look_b", "look_c", "look_c"),
        ('"worn"', '"used"', "used"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(old, new, message, tmp_path, cli):
    (tmp_path / "policy.json").write_text(SAMPLE.read_text().replace(old, new))
    run = cli("evaluate", CASES / "two_parts.yaml", "--policy", tmp_path / "policy.json")
    assert run.status == 2
    assert message in run.err


def test_a_limit_and_a_longest_gap_hold(tmp_path, cli):
    study = slow(risk_based={"longest_gap": {"look": "4 years"}})
    study["optimize"]["subject_to"] = ["long_run_mean(state.part.failed) <= 0.005"]
    found = cli("optimize", write_study(study, tmp_path / "study.yaml"), "--risk-based", "--json").json["risk_based"]
    assert 0.004 < found["measures"]["long_run_mean(state.part.failed)"] <= 0.005
    assert found["lower_bound"] <= found["cost"] < found["periodic"]["objective"]
    for nodes in (found["policy"], found["table"]["policy"]):
        waiting = {index for index, node in enumerate(nodes) if not node["inspect"]}
        for _ in range(3):
            waiting = {
                each["next"] for index in waiting for each in nodes[index]["on"] if not nodes[each["next"]]["inspect"]
            }
        assert not waiting


def test_a_policy_that_abandons_the_assets_is_warned_of(tmp_path):
    study = write_study(slow(indicators={}), tmp_path / "study.yaml")
    found = maintlab.optimize(study, risk_based=True).risk_based
    assert found.cost == pytest.approx(0, abs=1e-6)
    assert found.summary().startswith("Warning: This policy leaves assets down 100% of the time")


def test_with_no_time_left_the_best_so_far_is_the_start(tmp_path):
    study = maintlab.load_study(write_study(slow(), tmp_path / "study.yaml"))
    task, ticks = Task.of(study), iter(range(10**6))
    found = task.search(Effort(seconds=0.5, clock=ticks.__next__), 0, TOLLS, task.periodic(study))
    assert found.objective == pytest.approx(maintlab.evaluate(study).measure("long_run_mean(cost)"), rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"step": "1 day", "risk_based": {"longest_gap": {"look": "300 years"}}}, "longer `step`"),
        ({"optimize": {"vary": {"every": {"among": [1]}}, "minimize": "max(cost)"}}, "Use a total"),
        ({"risk_based": {"inspections": [], "actions": []}}, "nothing to choose"),
    ],
)
def test_what_cannot_be_solved_is_refused_with_a_way_out(changes, message, tmp_path, cli):
    run = cli("optimize", write_study(slow(**changes), tmp_path / "study.yaml"), "--risk-based")
    assert run.status == 2
    assert message in run.err


def test_each_asset_gets_its_next_step_from_its_own_history(tmp_path):
    rows = [
        ("new", 2030, 2030, "good", ""),
        ("failed", 2020, 2030, "failed", ""),
        ("mended", 2020, 2030, "failed", "repair"),
    ]
    rows += [("doubtful", 2022, 2030, "good", ""), ("forgotten", 2010, 2012, "good", "")]
    pd.DataFrame(rows, columns=["asset", "built", "year", "look", "work"]).to_csv(tmp_path / "records.csv", index=False)
    records = {"file": "records.csv", "asset": "asset", "time": "year", "unit": "year", "began": "built"}
    study = write_study(
        slow(records=records | {"readings": {"look": "look"}, "actions": "work"}), tmp_path / "study.yaml"
    )
    plan = maintlab.plan(study, risk_based=True, draws=0)
    steps = pd.concat([plan.worklist.assets, plan.worklist.apart]).set_index("asset")
    first = next(step for step, made in enumerate(plan.risk_based.evaluation.series["inspection.look.good"]) if made)
    # A new asset is where the policy starts, and one that is repaired this year is new next year.
    assert list(steps.loc[["new", "mended", "failed"], "next_inspection_date"]) == [
        2030 + first,
        2031 + first,
        2031 + first,
    ]
    assert list(steps.loc[["failed", "forgotten"], "next_step"]) == ["repair", "repair"]
    assert list(steps.loc[["failed", "forgotten"], "next_date"]) == [2030, 2030]
    assert steps.loc["mended", "next_step"] == "look"
    assert steps.loc["doubtful", "next_date"] < steps.loc["new", "next_date"]
    assert plan.save(tmp_path / "out")[-1].name == "policy.json"
    assert (
        json.loads((tmp_path / "out" / "policy.json").read_text())["policy"] == plan.to_dict()["risk_based"]["policy"]
    )

    ordinary = maintlab.plan(study, draws=0)
    gain = plan.risk_based.saving / plan.best.objective
    assert ordinary.to_dict()["risk_based_gain"] == pytest.approx(gain, abs=0.01)
    assert "risk_based=True" in ordinary.summary()
