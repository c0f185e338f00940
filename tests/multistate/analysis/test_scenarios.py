"""Scenarios and calibration, against the closed forms of a part that fails and is mended at once."""

import pytest

import maintlab
from maintlab.multistate.study import parsed

# Up for a geometric stay, then down for `delay` + 1 steps.
PUMP = """
format: 1
step: 1 day
horizon: 200 days
parameters: {leave: 0.1, price: 50, fee: 1, delay: 0, spare: 1}  # kept
components:
  pump: {states: [ok, failed], wear: {ok: {stay: {geometric: {leave: $leave}}}}}
down: {pump: failed}
actions: {mend: {cost: $price, sets: {pump: ok}, delay: $delay}}
rules: [{when: {pump: failed}, do: mend}]
indicators: {rent: {value: 1, cost: $fee}}
figures: {failures: long_run_mean(entries.pump.failed), spend: long_run_mean(cost)}
"""
SCENARIOS = "scenarios: {sturdy: {leave: 0.05}, dear: {price: 55}, slow: {delay: 3}}"


def failures(leave, delay=0):
    return 1 / (1 / leave + delay + 1)


@pytest.fixture
def pump(tmp_path):
    def write(more):
        (tmp_path / "pump.yaml").write_text(PUMP + more)
        return tmp_path / "pump.yaml"

    return write


def test_scenarios_match_the_closed_form(pump, cli, tmp_path):
    found = maintlab.compare(pump(SCENARIOS))
    assert list(found.values) == ["failures", "spend", "per_year(cost)", "mean(availability)"]
    expected = {"current": failures(0.1), "sturdy": failures(0.05), "dear": failures(0.1), "slow": failures(0.1, 3)}
    assert found.values["failures"].to_dict() == pytest.approx(expected)
    assert found.changes.loc["dear", "spend"] == pytest.approx(5 * failures(0.1))
    arguments = ("--reference", "dear", "--measure", "spend", "--report", tmp_path / "r.html", "--json")
    rows = cli("compare", pump(SCENARIOS), *arguments).json["scenarios"]
    assert [row["name"] for row in rows] == ["dear", "current", "sturdy", "slow"]
    assert rows[1]["changes"] == pytest.approx({"spend": -5 * failures(0.1)})


def test_a_scenario_that_sets_nothing_names_the_reference(pump):
    assert list(maintlab.compare(pump("scenarios: {dear: {price: 55}, today: }")).values.index) == ["today", "dear"]
    assert maintlab.compare(pump("scenarios: {current: {price: 55}}")).reference == "current study"


def test_simulated_changes_use_common_random_numbers(pump):
    exact = maintlab.compare(pump(SCENARIOS), measures="mean(cost)").changes["mean(cost)"]
    rows = maintlab.compare(pump(SCENARIOS), measures="mean(cost)", method="simulate", runs=2000).to_dict()["scenarios"]
    for row in rows:
        assert row["change_intervals"]["mean(cost)"]["low"] <= exact[row["name"]]
        assert row["change_intervals"]["mean(cost)"]["high"] >= exact[row["name"]]
    own, change = (rows[2][key]["mean(cost)"] for key in ("value_intervals", "change_intervals"))
    assert change["high"] - change["low"] < (own["high"] - own["low"]) / 2


def test_calibration_recovers_two_parameters_and_saves_them(pump, cli, tmp_path):
    vary = "{leave: {from: 0.001, to: 0.9}, price: {from: 0, to: 500}}"
    study = pump(
        f"calibrate: {{vary: {vary}, targets: {{failures: {failures(0.02)}, spend: {1 + 120 * failures(0.02)}}}}}"
    )
    found = cli("calibrate", study, "--out", tmp_path / "out.yaml", "--report", tmp_path / "r.html", "--json").json
    assert found["parameters"] == pytest.approx({"leave": 0.02, "price": 120}, rel=1e-6)
    assert (found["reached"], found["on_bound"], found["undetermined"]) == (True, [], [])
    assert maintlab.evaluate(tmp_path / "out.yaml").measure("failures") == pytest.approx(failures(0.02))
    assert "# kept" in (tmp_path / "out.yaml").read_text()


def test_a_target_out_of_reach_is_said(pump, cli):
    run = cli("calibrate", pump("calibrate: {vary: {leave: {from: 0.01, to: 0.2}}, targets: {failures: 0.4}}"))
    assert run.status == 3
    assert "No values found" in run.out and "At an end of its range: leave" in run.out and "0.1667" in run.out


@pytest.mark.parametrize(
    ("vary", "targets", "loose"),
    [
        ("price: {from: 1, to: 500}, fee: {from: 0.1, to: 9}", "spend: 8", {"price", "fee"}),
        ("leave: {from: 0.01, to: 0.5}, spare: {from: 0, to: 9}", "failures: 0.05", {"spare"}),
        ("price: {from: 1, to: 500}, fee: {from: 0.1, to: 9}", "spend: 8, 2 * spend: 16", {"price", "fee"}),
        ("leave: {from: 0.01, to: 0.99}", "$leave * (1 - $leave) + 0 * spend: 0.16", {"leave"}),
    ],
)
def test_undetermined_parameters_are_named(pump, vary, targets, loose):
    found = maintlab.calibrate(pump(f"calibrate: {{vary: {{{vary}}}, targets: {{{targets}}}}}"))
    assert found.reached and set(found.undetermined) == loose
    assert "do not determine" in found.summary()


@pytest.mark.parametrize("vary", ["{from: 0 days, to: 20 days}", "{from: 0, to: 9, by: 1}", "{among: [2, 7, 8]}"])
def test_a_parameter_that_acts_in_whole_steps(pump, vary):
    found = maintlab.calibrate(
        pump(f"calibrate: {{vary: {{delay: {vary}}}, targets: {{failures: {failures(0.1, 7)}}}}}")
    )
    assert found.reached and parsed(found.study).model.actions["mend"].delay == 7


def test_simulated_calibration(pump):
    study = pump("calibrate: {vary: {leave: {from: 0.01, to: 0.5}}, targets: {mean(entries.pump.failed): 0.04}}")
    found = maintlab.calibrate(study, method="simulate", runs=2000)
    assert found.reached and not found.undetermined
    assert found.parameters["leave"] == pytest.approx(maintlab.calibrate(study).parameters["leave"], rel=0.03)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("scenarios: {a: {prise: 1}}", "line 13.*Did you mean 'price'"),
        ("scenarios: {a: {leave: 2}}", "line 13.*in scenario 'a'"),
        ("calibrate: {vary: {leave: {from: 0.1, to: 2}}, targets: {spend: 1}}", "with leave = 2"),
        ("calibrate: {vary: {leave: {from: 0.1, to: 0.2}}, targets: {spent: 1}}", "Did you mean 'spend'"),
        ("calibrate: {vary: {leave: {from: 0.1, to: 0.2}}, targets: {spend: lots}}", "line 13.*lots"),
        ("calibrate: {vary: {price: {from: 1, to: 900, by: 1}}, targets: {spend: 1}}", "limit of 200"),
    ],
)
def test_check_reads_both_sections(pump, more, message):
    with pytest.raises(maintlab.InputError, match=message):
        maintlab.check(pump(more))
