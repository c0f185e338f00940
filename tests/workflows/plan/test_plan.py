"""The main job, as a user runs it."""

import csv
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import maintlab
from maintlab.multistate.analysis.measuring import Method
from maintlab.multistate.forecasting.uncertainty import Draws
from maintlab.multistate.model.measures import Measure
from maintlab.multistate.policy.search.confidence import measure_draws
from maintlab.multistate.study import parsed

HOSTILE = ["<script>document.title='x'</script>", "=SUM(A1)", "<b>%{x}</b>\x1b[31m"]


@pytest.fixture
def culverts(bundled, tmp_path):
    return shutil.copytree(bundled("culverts").parent, tmp_path / "culverts") / "culverts.yaml"


def test_the_bundled_plan(culverts, cli, tmp_path, browser):
    records = pd.read_csv(culverts.with_name("inspections.csv"))
    records["culvert"] = records["culvert"].replace(dict(zip(["C284", "C076", "C367"], HOSTILE, strict=True)))
    records.to_csv(culverts.with_name("inspections.csv"), index=False)
    out = tmp_path / "out"
    answer = cli("plan", culverts, "--out", out, "--draws", 40, "--json").json
    best, spread = answer["best"], answer["uncertainty"]
    assert spread["objective"]["low"] < best["objective"] < spread["objective"]["high"] < answer["current"]["objective"]
    assert spread["chance_of_meeting_limits"] > 0.9
    risks = [row["risk"] for row in answer["worklist"]]
    assert len(risks) == 400 and np.all(np.diff(risks) <= 1e-12)

    again = maintlab.evaluate(out / "fitted.yaml", parameters=best["parameters"])
    assert again.measure("long_run_per_year(cost)") == pytest.approx(best["objective"], rel=1e-9)
    with (out / "worklist.csv").open(encoding="utf-8-sig", newline="") as stream:
        assert not [row for row in csv.reader(stream) if row[0].startswith("=")]
    assert "\x1b" not in cli("worklist", out / "fitted.yaml").out

    page = browser(out / "report.html")
    assert page.count('class="figure js-plotly-plot"') == page.count("data-figure=") >= 7
    assert "<title>Maintenance plan: Railway culverts</title>" in page
    assert "<td style=\"text-align:left\">&lt;script&gt;document.title='x'&lt;/script&gt;</td>" in page
    sections = {
        "The fleet from today",
        "Cost against risk",
        "Cost breakdown",
        "How well it forecasts",
        "The model",
        "Worklist",
    }
    assert sections <= set(re.findall("<h2>(.*?)</h2>", page))
    assert answer["validation"]["rps"] < answer["validation"]["baselines"]["counts"]


def test_a_draw_through_the_compiled_model_equals_a_study_of_its_own(culverts):
    fit = maintlab.fit(culverts, starts=1)
    solution, policy = fit._details.solution, {"survey_every": "3 years", "reline_at": ["poor"]}
    values = fit._details.draw(1, np.random.default_rng(0))[0]
    measures = [Measure("long_run_mean", "cost"), Measure("total", "cost"), Measure("final", "reliability")]
    (found,) = measure_draws(fit.study, policy, measures, Method(), Draws.of(fit, 1, np.random.default_rng(0)))
    alone = maintlab.evaluate(maintlab.Study(parsed(solution.study).with_fitted(values)), parameters=policy)
    assert found == pytest.approx([alone.measure(str(measure)) for measure in measures], rel=1e-7)


def test_no_policy_meets_the_limits(bundled, cli, tmp_path):
    study = tmp_path / "barrier.yaml"
    study.write_text(bundled("barrier").read_text() + "  subject_to: [mean(availability) >= 0.9999]\n")
    for command in ("optimize", "plan"):
        run = cli(command, study, "--json")
        assert (run.status, run.json["feasible"]) == (3, False)
        assert run.json["best"]["parameters"] == {"breakdown_check_every": "1 day", "ticket_check_every": "1 day"}
    assert "No policy meets the limits" in cli("optimize", study).out


def test_no_output_overwrites_an_input(culverts, cli):
    records = culverts.with_name("inspections.csv")
    before = culverts.read_bytes(), records.read_bytes()
    fitted = shutil.copy(culverts, culverts.with_name("fitted.yaml"))
    for arguments in (
        ["fit", culverts, "--out", culverts],
        ["fit", culverts, "--report", records],
        ["plan", fitted, "--out", culverts.parent],
    ):
        run = cli(*arguments)
        assert run.status == 2 and "overwrite" in run.err
    assert (culverts.read_bytes(), records.read_bytes()) == before


def test_an_unfitted_study_is_not_evaluated(culverts, cli):
    run = cli("evaluate", culverts)
    assert run.status == 2 and "maintlab fit" in run.err


def test_examples_are_copied_but_never_over_a_changed_file(cli, tmp_path):
    assert {"machine", "barrier", "door", "rail", "culverts", "metro"} <= set(cli("example", "--json").json["examples"])
    assert cli("example", "door", tmp_path).status == cli("example", "door", tmp_path).status == 0
    (tmp_path / "door.yaml").write_text("mine")
    assert cli("example", "door", tmp_path).status == 2
    assert (tmp_path / "door.yaml").read_text() == "mine"


@pytest.mark.parametrize("command", ["check", "evaluate", "optimize", "plan"])
def test_each_command_has_a_report(command, bundled, cli, tmp_path):
    assert (
        cli(command, bundled("barrier"), "--set", "ticket_check_every=2 days", "--report", tmp_path / "r.html").status
        == 0
    )
    assert "Car park barrier" in (tmp_path / "r.html").read_text(encoding="utf-8")
