"""The commands, and the one front door: each fitting command sends a table of another kind to the one that fits."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import maintlab

FIELD, EXAMPLES = Path(__file__).parent / "field", Path(str(files("maintlab") / "examples"))
LIVES = {
    **dict.fromkeys(["life_no_id", "life_with_id", "life_FS", "life_censored_flag"], (932.860, 3.03534)),
    "life_all_failed": (987.506, 3.98301),
    "life_grouped": (1496.43, 3.18841),
    "late_entry": (48.3368, 3.25930),
}


@pytest.mark.parametrize("name", LIVES)
def test_life_data_is_fitted_as_it_is_and_repairs_points_here(name, cli):
    file = FIELD / f"{name}.csv"
    found = cli("life", "fit", file, "--law", "weibull", "--json").json["parameters"]
    assert (found["scale"]["value"], found["shape"]["value"]) == pytest.approx(LIVES[name], rel=1e-5)
    for command in (["fit"], ["plan", "--repair-cost", 11, "--overhaul-cost", 3], ["compare"]):
        run = cli("repairs", *command, file)
        assert run.status == 2
        assert f"maintlab life fit {file}" in run.err


def test_repairs_still_fits_lives_with_names_when_told_that_repairs_are_perfect(cli):
    found = cli("repairs", "fit", FIELD / "life_with_id.csv", "--repair", "agan", "--json").json["parameters"]
    assert (found["scale"]["value"], found["shape"]["value"]) == pytest.approx(LIVES["life_with_id"], rel=1e-5)


@pytest.fixture
def tables(tmp_path):
    rng, ages = np.random.default_rng(0), np.tile(range(12), 8)
    wall = 12 - np.repeat(rng.uniform(0.1, 0.3, 8), 12) * ages + rng.normal(0, 0.02, 96)
    pd.DataFrame({"pipe": np.repeat(list("abcdefgh"), 12), "age": ages, "wall": wall}).to_csv(
        tmp_path / "w.csv", index=False
    )
    return {
        "grades": EXAMPLES / "culverts" / "inspections.csv",
        "lives": EXAMPLES / "bearings" / "bearings.csv",
        "log": EXAMPLES / "engines" / "engines.csv",
        "sensors": EXAMPLES / "pumps" / "failed.csv",
        "wear": tmp_path / "w.csv",
    }


DOORS = {"grades": "init", "lives": "life fit", "log": "repairs fit", "sensors": "rul fit", "wear": "rul fit"}


@pytest.mark.parametrize("kind", DOORS)
def test_each_command_gives_the_one_that_fits(kind, tables, cli, tmp_path):
    look = maintlab.preview(tables[kind])
    assert (look.kind, look.problem) == (kind, None)
    assert {"time"} < look.arguments.keys()
    for door in set(DOORS.values()) - {DOORS[kind]}:
        run = cli(*door.split(), tables[kind], "--out", tmp_path / "out.json")
        assert run.status == 2
        assert f"maintlab {DOORS[kind]} {tables[kind]}" in run.err


def test_a_preview_holds_the_question_that_the_fit_would_ask():
    table = pd.DataFrame({"time": [5, 8, 9, 12], "status": [2, 1, 2, 1]})
    look = maintlab.preview(table, "lives")
    assert (look.arguments, look.problem.argument) == ({"time": "time", "event": "status"}, "failure")
    assert look.rows.time.tolist() == ["5", "8", "9", "12"]
    assert maintlab.preview(table, "lives", arguments={"failure": "2"}).problem is None


def test_a_plan_is_written_whole_and_keeps_users_text_as_text(cli, tmp_path, browser):
    table = pd.read_csv(EXAMPLES / "bearings" / "bearings.csv").replace({"fatigue": "<b>%{x}</b>", "B206": "=1+1"})
    table.to_csv(tmp_path / "lives.csv", index=False)
    costs = ("--replace-cost", 900, "--failure-cost", 6000, "--law", "weibull", "--mode", "cause")
    plan = cli("life", "plan", tmp_path / "lives.csv", *costs, "--out", tmp_path / "plan", "--json").json
    assert "\n'=1+1," in (tmp_path / "plan" / "survivors.csv").read_text()
    assert pd.read_csv(tmp_path / "plan" / "years.csv").spares.tolist() == [year["spares"] for year in plan["years"]]
    assert cli("check", tmp_path / "plan" / "study.yaml").status == 0
    page = browser(tmp_path / "plan" / "report.html")
    assert page.count("js-plotly-plot") >= 6
    assert "<b>%{x}" not in page
    assert cli("life", "plan", tmp_path / "lives.csv", *costs, "--out", tmp_path / "lives.csv").status == 2
