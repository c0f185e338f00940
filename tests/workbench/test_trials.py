"""What-ifs and the fleet's lists, against the library and the command line."""

import io
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest

import maintlab
from maintlab.workbench.results.lists import AssetList, cell

COST, RISK = "long_run_per_year(cost)", "long_run_per_year(entries.barrel.failed)"
EVERYTHING = {"search": "", "filters": {}, "sort": None, "descending": False, "start": 0}


@pytest.fixture
def culverts(bench, answered_example):
    return answered_example("culverts", bench.root)


@pytest.fixture
def bridges(bench, answered_example):
    return answered_example("bridges", bench.root)


def fitted(bench, file):
    return maintlab.load_study(bench.root / ".maintlab" / file / "fitted.yaml")


def test_a_trial_is_the_fitted_study_with_those_values_and_any_later_edits(bench, culverts):
    bench.save("form", culverts, values={"survey_cost": 1400})
    tried = bench.post(
        "trial", file=culverts, values={"survey_every": "3 years", "reline_at": ["poor"], "reline_cost": 9e4}
    )
    changes = {"parameters.survey_every": "3 years", "parameters.reline_at": ["poor"], "actions.reline.cost": 9e4}
    study = fitted(bench, culverts).with_changes(changes | {"inspections.survey.cost": 1400})
    expected = maintlab.evaluate(study)
    assert tried["point"] == pytest.approx({"cost": expected.measure(COST), "risk": expected.measure(RISK)})
    assert tried["warnings"] == (
        ["This breaks a limit: new cases of 'failed' a year in the long run at most 2."] * (expected.measure(RISK) > 2)
    )
    years = maintlab.forecast(study, "29 years", draws=0).years
    assert tried["future"]["cost"] == pytest.approx(years["cost"].tolist())
    assert tried["future"]["states"][-1]["values"] == pytest.approx(years["state.barrel.failed"].tolist())
    assert [headline["notes"][0]["tone"] for headline in tried["headlines"]] == ["good", "good"]
    assert bench.get("what-if", file=culverts)["values"]["reline_cost"] == 9e4


def test_moving_a_limit_moves_the_best_policy(bench, culverts):
    for limit in (2, 0.01):
        front = bench.post("front", file=culverts, values={"most_entries_barrel_failed": limit})
        (best,) = [point for point in front["points"] if point["is_best"]]
        assert front["limit"] == limit and len(front["points"]) == 18
        assert best["cost"] == min(point["cost"] for point in front["points"] if point["risk"] <= limit)


def test_a_pin_is_a_scenario_that_the_command_line_reads(bench, culverts, cli, monkeypatch):
    values = {"reline_at": ["poor"], "reline_cost": 50_000}
    assert "trouble" not in bench.save("pin", culverts, name="<b>dear</b> v1.2", values=values)
    assert not bench.get("file", file=culverts)["outdated"]
    pins = bench.get("what-if", file=culverts)["pins"]
    assert pins["names"] == [{"name": "<b>dear</b> v1.2", "values": values}]
    assert ["one 'reline' job", "30,000", "50,000"] in pins["table"]["rows"]

    tried = bench.post("trial", file=culverts, values=values)
    monkeypatch.chdir(bench.root)
    *_, evaluated = (cli(*shlex.split(command)[1:], "--json").json for command in tried["commands"])
    assert evaluated["measures"][COST] == pytest.approx(tried["point"]["cost"], rel=1e-6)

    bench.save("unpin", culverts, name="<b>dear</b> v1.2")
    assert "scenarios" not in maintlab.load_study(bench.root / culverts).to_dict()


def test_an_asset_has_its_records_and_its_forecast(bench, culverts):
    found = bench.post("rows", file=culverts, list="worklist", **EVERYTHING | {"search": "c123"})
    assert [row["cells"][0] for row in found["rows"]] == ["C123"]
    page = bench.get("asset", file=culverts, list="worklist", row=found["rows"][0]["row"])
    records = pd.read_csv(bench.root / "culverts" / "inspections.csv").query("culvert == 'C123'")
    assert [int(row[0]) for row in page["history"]["rows"]] == sorted(records["year"], reverse=True)
    assert np.sum([state["values"] for state in page["future"]["states"]], axis=0) == pytest.approx(1)
    assert page["why"]


def test_a_list_of_100_000_is_searched_filtered_and_sorted():
    rng = np.random.default_rng(0)
    names, states = [f"B({i})" for i in range(100_000)], rng.choice(["good", "poor"], 100_000)
    frame = pd.DataFrame({"asset": names, "state": states, "risk": rng.random(100_000)})
    found = AssetList(frame).matching("b(777", {"state": "poor"}, "risk", descending=True)
    rows = [row for row in frame.itertuples() if row.asset.startswith("B(777") and row.state == "poor"]
    assert list(found["asset"]) == [row.asset for row in sorted(rows, key=lambda row: -row.risk)]


def test_a_deadline_is_never_rounded_to_a_later_one():
    assert [cell("safe_until", 2026.47), cell("cost", 2026.47), cell("risk", 0.1234)] == ["2026.4", "2,030", "12%"]


def test_ruling_a_job_out_takes_it_from_the_programme_and_says_what_that_costs(bench, bridges):
    first = bench.post("rows", file=bridges, list="programme", **EVERYTHING)["rows"][0]
    name, choices = first["cells"][0], bench.get("asset", file=bridges, list="programme", row=0)["choices"]
    before = (bench.root / bridges).read_text()
    bench.save("decide", bridges, asset=name, decision="ruled_out", action=choices["action"], year=choices["year"])
    bench.work("programme", bridges)
    programme = bench.get("fleet", file=bridges)["programme"]
    assert programme["is_current"] and programme["change"].startswith(("Your decision adds", "Your decision takes"))
    assert [decision["asset"] for decision in programme["decided"]] == [name]
    sheet = openpyxl.load_workbook(io.BytesIO(bench.download(bridges, "programme.xlsx").data))["Programme"]
    assert (name, choices["action"]) not in [row[:2] for row in sheet.values]

    bench.save("decide", bridges, asset=name, decision="none")
    assert (bench.root / bridges).read_text() == before


def test_a_larger_budget_buys_a_better_fleet(bench, bridges):
    values = {"budget": f"{3 * bench.fields(bridges)['budget']['value']} per year"}
    bench.post("trial", file=bridges, values=values)
    assert not bench.post("budget", file=bridges, values=values)["is_current"]
    bench.work("budget", bridges)
    found = bench.post("budget", file=bridges, values=values)
    own, tried = (line["values"][10] for line in found["lines"])
    assert found["is_current"] and tried < own and " off the fleet's expected cost" in found["said"][0]

    bench.save("pin", bridges, name="more", values=values)
    *_, whole_cost = bench.get("what-if", file=bridges)["pins"]["table"]["rows"]
    assert whole_cost[2] == found["headlines"][-1]["value"] != whole_cost[1]
