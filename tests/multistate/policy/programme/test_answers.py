import json

import numpy as np
import openpyxl
import pytest

import maintlab
from tests.multistate.policy.programme import fleets

NAMES = ["=1+1", "<r><t>x</t></r>", "007", "https://example.org", "<script>alert(1)</script>", "Brücke"]


@pytest.fixture(scope="module")
def records():
    frame = fleets.records(*fleets.random_fleet(120))
    frame.loc[: len(NAMES) - 1, "asset"] = NAMES
    return frame


@pytest.fixture(scope="module")
def result(records):
    return maintlab.programme(fleets.study(12), 250, records=records, target="15% poor", by=5, runs=120)


def test_more_money_buys_better_condition_and_a_smaller_backlog(result):
    budgets = result.budgets
    assert budgets["budget"].iloc[[0, -1]].tolist() == [0, np.inf]
    assert all(budgets[name][:-1].is_monotonic_decreasing for name in ("cost", "poor", "backlog"))
    grades, sizes = fleets.random_fleet(120)
    untouched = sizes @ np.linalg.matrix_power(fleets.WEAR, 5)[grades, 2] / sizes.sum()
    assert budgets["poor"][0] == pytest.approx(untouched, abs=0.04)
    assert result.years["poor"][0] == pytest.approx(sizes[grades == 2].sum() / sizes.sum())


def test_the_budget_for_a_target_reaches_it(result, records):
    budget = result.targets["budget"][0]
    again = maintlab.programme(fleets.study(12), budget, records=records, quick=True, runs=100, seed=1)
    assert again.years["poor"][5] == pytest.approx(0.15, abs=0.025)


def test_a_target_that_no_budget_reaches_is_said_to_be_so(records):
    result = maintlab.programme(fleets.study(12), 250, records=records, target=0, poor="fair", quick=True, runs=8)
    assert np.isnan(result.targets["budget"][0])
    assert "At no budget" in result.summary()


def test_no_rival_does_better(result):
    costs = result.strategies.set_index("strategy")
    assert list(costs.index) == ["programme", "benefit over cost", "worst first", "do nothing"]
    assert (costs["cost_high"] > result.cost_low).all()
    assert costs["cost"].iloc[1:].is_monotonic_increasing


def test_every_asset_has_a_reason_and_its_chances(result):
    assert result.assets["why"].str.endswith(".").all()
    assert result.chances.sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-5)
    assert (result.chances[2030].to_numpy() == result.assets["asset"].isin(result.work["asset"])).all()
    assert result.work["return"].median() > result.unfunded["return"].median() > 1
    assert result.work["cost"].sum() == pytest.approx(result.years["spend"][0])


def test_the_files_keep_text_as_text(result, tmp_path):
    report, workbook = result.save(tmp_path)
    book = openpyxl.load_workbook(workbook)
    assert book.sheetnames[:3] == ["Programme", "Unfunded needs", "Years"]
    cells = {cell.value: cell.data_type for (cell,) in book["All assets"].iter_rows(max_col=1)}
    assert [cells[name] for name in NAMES] == ["s"] * len(NAMES)
    spent = [cost for (cost,) in book["Programme"].iter_rows(min_row=2, min_col=3, max_col=3, values_only=True)]
    assert sum(spent) == pytest.approx(result.years["spend"][0])
    assert "<script>alert" not in report.read_text(encoding="utf-8")
    assert {"Expected spending by year and kind of work", "Backlog by budget"} <= result.plot().keys()
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.fixture
def path(tmp_path):
    fleets.records(*fleets.random_fleet(10)).to_csv(tmp_path / "records.csv", index=False)
    changes = {"records.file": str(tmp_path / "records.csv"), "rules": [{"when": {"survey": "poor"}, "do": "renew"}]}
    fleets.study(changes=changes, budget=40).save(tmp_path / "study.yaml")
    return tmp_path / "study.yaml"


def test_the_command_line(cli, path):
    found = cli("programme", path, "--budget", "[30, 0.05k]", "--budgets", "25,1,000,000", "--runs", 8, "--json").json
    assert found["lower_bound"] < found["cost_high"] and found["cost_low"] <= found["cost"]
    assert [year["budget"] for year in found["years"][:3]] == [30, 50, 50]
    assert sum(job["cost"] for job in found["work"]) <= 30 and {"asset", "action"} <= found["work"][0].keys()
    assert [row["budget"] for row in found["budgets"] if row["lower_bound"]] == [25, pytest.approx(330 / 7), 1e6]
    assert "A3 (" in cli("programme", path, "--quick", "--runs", 8, "--why", "A3").out
    mandatory = {"programme.mandatory": [{"when": {"survey": ["fair", "poor"]}, "do": "renew"}]}
    maintlab.load_study(path).with_changes(mandatory).save(path, overwrite=True)
    short = cli("programme", path, "--quick", "--runs", 8)
    assert short.status == 3 and "Warning: The mandatory work cannot all be done" in short.out


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--budget", "-5"], "below 0"),
        (["--budget", "lots"], "--budget lots cannot be used"),
        (["--budget", "nan"], "cannot be used"),
        (["--target", "150%"], "out of range"),
        (["--poor", "por"], "'poor'"),
        (["--by", 8], "from 1 to 7"),
        (["--why", "A77", "--quick", "--runs", 2], "no asset 'A77'"),
    ],
)
def test_bad_options_are_refused(cli, path, arguments, said):
    run = cli("programme", path, *arguments)
    assert run.status == 2 and said in run.err


def test_a_budget_is_asked_for(records):
    with pytest.raises(maintlab.InputError, match="No budget is given") as question:
        maintlab.programme(fleets.study(), records=records)
    assert question.value.argument == "budget"


def test_a_plan_includes_the_programme(path, tmp_path):
    plan = maintlab.plan(path, draws=0)
    assert plan.programme.work["cost"].sum() <= 40
    assert plan.to_dict()["programme"]["lower_bound"] == plan.programme.lower_bound
    assert plan.save(tmp_path / "out")[-1].name == "programme.xlsx"
    assert plan.summary().index("This year (2030)") < plan.summary().index("ignores the budget")
