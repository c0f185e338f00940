"""The published cases, against figures that were worked out independently (expected.json)."""

import json
from pathlib import Path

import pandas as pd
import pytest

import maintlab

CASES = Path(__file__).with_name("cases")
EXPECTED = json.loads((CASES / "expected.json").read_text())


@pytest.mark.parametrize("name", ["machine", "barrier", "door", "rail"])
def test_series(name, bundled, cli):
    answer = cli("evaluate", bundled(name), "--json").json
    assert answer["method"] == "exact"
    for series, known in EXPECTED[name]["series"].items():
        assert answer["measures"][f"mean({series})"] == pytest.approx(known["mean"], rel=1e-8, abs=0)
        for step, value in known["at_step"].items():
            assert answer["series"][series][int(step) - 1] == pytest.approx(value, rel=1e-8, abs=0)
    if name == "rail":
        known = EXPECTED[name]["long_run_per_year_cost"]
        assert answer["measures"]["long_run_per_year(cost)"] == pytest.approx(known, rel=1e-8)


@pytest.mark.parametrize("name", ["barrier", "door", "rail"])
def test_best_policy(name, bundled, cli):
    answer, known = cli("optimize", bundled(name), "--json").json, EXPECTED[name]
    assert answer["exhaustive"]
    assert answer["best"]["parameters"] == known["best"]["parameters"]
    assert answer["best"]["objective"] == pytest.approx(known["best"]["objective"], rel=1e-8)
    if name == "door":
        assert answer["feasible_policies"] == known["feasible_policies"]


def test_every_policy_of_the_barrier(bundled):
    known = [cost for row in EXPECTED["barrier"]["mean_cost_rows_breakdown_check_columns_ticket_check"] for cost in row]
    assert list(maintlab.optimize(bundled("barrier")).policies["mean(cost)"]) == pytest.approx(known, rel=1e-8)


def test_transplant_follow_up_agrees_with_msm(shared_data):
    values = maintlab.fit(CASES / "panel.yaml", records=shared_data / "msm_cav.csv").parameters["value"]
    for state, years in EXPECTED["panel"]["mean_stay_years"].items():
        weeks = values[f"components.patient.wear.{state}.stay.exponential.mean"]
        assert weeks * 7 / 365.25 == pytest.approx(years, rel=0.01)
    for move, share in EXPECTED["panel"]["to"].items():
        assert values["components.patient.wear.{}.to.{}".format(*move.split("."))] == pytest.approx(share, rel=0.01)


def decks_as_expected(shared_data, folder):
    """The expected figures were worked out without the readings on rows 6333 to 6337."""
    records = pd.read_csv(shared_data / "nebraska_bridges.csv", dtype=str)
    records.loc[6333 - 2 : 6337 - 2, "deck"] = None
    records.to_csv(folder / "bridges.csv", index=False)
    return folder / "bridges.csv"


def test_one_reading_of_the_bridges_is_set_aside(shared_data, tmp_path):
    study = tmp_path / "decks.yaml"
    study.write_text((CASES / "decks.yaml").read_text().replace("weibull", "exponential"))
    fit = maintlab.fit(study, records=shared_data / "nebraska_bridges.csv", starts=1)
    # One bridge goes from 9 to 4 in a year and stays there, which no error between neighbours explains.
    assert (fit.set_aside, fit.to_dict()["rows_set_aside"]) == (1, [6332])
    assert "'S480 00413'" in " ".join(fit.notices)
    assert fit.loglik == pytest.approx(EXPECTED["decks"]["fit"]["loglik_with_exponential_stays"], abs=10)


def test_bridge_plan(shared_data, cli, tmp_path, browser):
    records = decks_as_expected(shared_data, tmp_path)
    run = cli("plan", CASES / "decks.yaml", "--records", records, "--out", tmp_path / "out", "--json")
    fit, known = run.json["fit"], EXPECTED["decks"]
    assert fit["converged"]
    assert fit["loglik"] == pytest.approx(known["fit"]["loglik"], abs=0.05)
    for key, values in (("scale", known["fit"]["weibull_scale_years"]), ("shape", known["fit"]["weibull_shape"])):
        found = [row["value"] for path, row in fit["parameters"].items() if path.endswith(key)]
        assert found == pytest.approx(values, rel=0.01)
    assert run.json["best"]["parameters"] == known["best"]["parameters"]
    assert run.json["best"]["objective"] == pytest.approx(known["best"]["objective"], rel=0.01)
    assert len(run.json["worklist"] + run.json["worklist_apart"]) == 651
    assert {row["status"] for row in run.json["worklist_apart"]} == {"long unseen", "never inspected"}
    page = browser(tmp_path / "out" / "report.html")
    assert page.count('class="figure js-plotly-plot"') == page.count("data-figure=") >= 7
    assert "Every 6 years: survey" in page


def test_bridges_with_exponential_stays(shared_data, tmp_path):
    study = tmp_path / "decks.yaml"
    study.write_text((CASES / "decks.yaml").read_text().replace("weibull", "exponential"))
    fit = maintlab.fit(study, records=decks_as_expected(shared_data, tmp_path), starts=1)
    assert fit.loglik == pytest.approx(EXPECTED["decks"]["fit"]["loglik_with_exponential_stays"], abs=0.05)


def test_a_fitted_study_of_format_1_still_opens():
    result = maintlab.evaluate(CASES.parents[1] / "samples" / "study-1.yaml")
    assert result.measure("total(cost)") == pytest.approx(226450911.894252, rel=1e-10)
