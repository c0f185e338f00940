"""Tables that users bring, each with its own trouble."""

from pathlib import Path

import pytest

import maintlab
from maintlab.core.results import details_of
from maintlab.tables import read_table
from maintlab.workflows.draft.examining import examine, given_of

FIELD = Path(__file__).parents[2] / "field" / "grades"


def examined(name, **arguments):
    return examine(read_table(FIELD / name), given_of(arguments))


def test_small_repairs_are_not_taken_for_misreading():
    study = maintlab.init(FIELD / "small_repairs.csv").study.to_dict()
    assert "errors" not in study["inspections"]["survey"]
    assert study["components"]["condition"]["unrecorded_work"]


def test_a_score_of_zero_that_means_not_rated():
    found = examined("zero_not_rated.csv")
    assert found.scale.labels == {"0": "skipped"}
    assert min(low for low, _ in found.scale.ranges.values()) > 0
    assert "47 grades of 0 are read as not rated" in found.notices[0]
    assert not examined("zero_not_rated.csv", not_rated=[]).scale.labels


@pytest.mark.parametrize(
    "command",
    [["check"], ["fit"], ["plan"], ["validate"], ["forecast", "--to", "5 years"], ["watch", "--state", "state"]],
    ids=lambda words: words[0],
)
def test_every_command_names_a_mistyped_year(cli, bundled, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    study = maintlab.load_study(bundled("culverts")).with_changes({"records.file": str(FIELD / "year_typo.csv")})
    study.save("study.yaml")
    for run in cli(command[0], "study.yaml", *command[1:]), cli("init", FIELD / "year_typo.csv"):
        assert run.status == 2
        assert "row 473: Column 'year' has '2204'" in " ".join(run.err.split())


def test_one_bad_cell_is_named_and_its_column_kept():
    draft = maintlab.init(FIELD / "dirty_built.csv")
    assert draft.columns["began"] == "built"
    assert any("'about 1992'" in notice and "row 2" in notice for notice in draft.notices)


@pytest.mark.parametrize(("name", "command"), [("lifetimes.csv", "life fit"), ("burst_log.csv", "repairs fit")])
def test_other_tables_are_pointed_to_their_command(cli, name, command):
    run = cli("init", FIELD / name)
    assert run.status == 2
    assert f"maintlab {command}" in " ".join(run.err.split())


@pytest.mark.parametrize(
    ("name", "time", "grade"), [("serial_and_age.csv", "pipe_age", "klasse"), ("one_survey.csv", "year", "grade")]
)
def test_concrete_wears_three_times_as_fast(name, time, grade):
    draft = maintlab.init(FIELD / name)
    assert [draft.columns[role] for role in ("asset", "time", "grade")] == ["pipe_id", time, grade]
    ratios = maintlab.fit(draft.study, starts=1).hazard_ratios
    assert list(ratios.index) == ["components.condition.covariates.concrete"]
    assert 2 < ratios["low"].iloc[0] < 3 < ratios["high"].iloc[0] < 4


def test_dates_written_as_month_and_year():
    table = read_table(FIELD / "mmyy_dates.csv")
    assert examined("mmyy_dates.csv").time == "DATE_OF_INSPECT_090"
    assert table.times("DATE_OF_INSPECT_090").values[0] == 14_214  # 1 December 2008


def test_runs_of_one_day_are_one_visit():
    modelled = details_of(maintlab.init(FIELD / "repeat_runs.csv")).modelled
    assert len(modelled.histories.step) == 1200 / 5
    assert not modelled.wear.rises.any()


@pytest.mark.parametrize("name", ["insp_4_work_errors.xlsx", "insp_grade_errors.xlsx", "insp_work_formulas.xlsx"])
def test_faulty_cells_of_a_workbook_are_refused(name):
    with pytest.raises(maintlab.InputError, match=r"row \d+.*(spreadsheet's error|no saved value)"):
        maintlab.init(FIELD.parent / "files" / name)
