"""What is set in the workbench is saved, and nothing else changes."""

import shutil
from pathlib import Path

import pytest

import maintlab
from maintlab.workbench.controls import changes_for, controls_of

SAMPLE = Path(__file__).parents[1] / "samples" / "workbench-entries-1.json"
LIVES = "serial;a;b;state\n" + "".join(
    f"u{i};{100 + 37 * i % 90};{i};{'failed' if i % 3 else 'running'}\n" for i in range(30)
)
DATED = "unit,date,event\n" + "".join(f"p{i % 3},{i + 1:02}/{(i + 3) % 12 + 1:02}/2020,failure\n" for i in range(12))


@pytest.fixture
def culverts(bench):
    return bench.post("example", name="culverts")["file"]


def comments(text):
    return [line.partition("#")[2] for line in text.splitlines() if "#" in line]


def test_the_form_saves_an_ordinary_study_with_its_comments(bench, culverts):
    before = (bench.root / culverts).read_text()
    values = {"reline_cost": 45_000, "budget": "2000000 per year", "most_state_barrel_failed": 1.5, "$currency": "EUR"}
    assert bench.save("form", culverts, values=values)["saved"] == culverts
    study = maintlab.load_study(bench.root / culverts).to_dict()
    assert study["actions"]["reline"]["cost"] == 45_000
    assert (study["programme"]["budget"], study["currency"]) == ("2000000 per year", "EUR")
    assert study["optimize"]["subject_to"][1] == "long_run_mean(state.barrel.failed) <= 0.015"
    assert comments((bench.root / culverts).read_text()) == comments(before)
    fields = bench.fields(culverts)
    assert (fields["budget"]["value"], fields["most_state_barrel_failed"]["value"]) == (2_000_000, 1.5)

    undone = {"reline_cost": 30_000, "budget": None, "most_state_barrel_failed": None, "$currency": None}
    bench.save("form", culverts, values=undone)
    assert (bench.root / culverts).read_text() == before


@pytest.mark.parametrize("values", [{"budget": "-5 per year"}, {"reline_cost": "dear"}, {"survey_every": None}])
def test_a_faulty_value_is_not_saved(bench, culverts, values):
    before = (bench.root / culverts).read_text()
    assert str(bench.root) not in bench.save("form", culverts, values=values)["trouble"]["message"]
    assert (bench.root / culverts).read_text() == before


def test_a_file_edited_elsewhere_is_not_overwritten(bench, culverts):
    seen, path = bench.get("file", file=culverts)["version"], bench.root / culverts
    path.write_text(edited := path.read_text().replace("cost: 700", "cost: 800") + "# my note\n")
    trouble = bench.post("form", file=culverts, version=seen, values={"reline_cost": 1})["trouble"]
    assert "changed elsewhere" in trouble["message"] and path.read_text() == edited
    bench.post("form", file=culverts, version=trouble["conflict"], values={"reline_cost": 1})
    assert path.read_text() == edited.replace("cost: 30000", "cost: 1")


def test_an_example_that_was_changed_is_left_alone(bench, culverts):
    assert bench.post("example", name="culverts")["file"] == culverts
    bench.save("form", culverts, values={"reline_cost": 1})
    assert bench.post("example", name="culverts")["file"] == "culverts-2/culverts.yaml"
    assert bench.fields(culverts)["reline_cost"]["value"] == 1


@pytest.mark.parametrize("name", ["barrier", "bridges", "culverts", "door", "machine", "metro", "plant", "rail"])
def test_a_study_means_the_same_after_its_controls_are_written_back_or_made_parameters(bundled, name):
    study = maintlab.load_study(bundled(name))
    controls = {key: control for key, control in controls_of(study).items() if control.value is not None}
    values = {key: control.value for key, control in controls.items()}
    promotions = {path: new for control in controls.values() for path, new in control.promotion().items()}
    for changed in (study.with_changes(changes_for(controls, values)), study.with_changes(promotions)):
        assert not changed._details.faults
        assert changed._details.model.values == pytest.approx(study._details.model.values, nan_ok=True)
        assert {key: controls_of(changed)[key].value for key in controls} == values


def test_roles_can_be_corrected_and_reach_the_answer(bench):
    file = bench.upload("lives.csv", LIVES.encode())["file"]
    bench.save("data", file, kind="lives")
    for column, role in (("b", "time"), ("a", "time"), ("state", "event")):
        bench.save("data", file, column=column, role=role)
    roles = {column["name"]: column["role"] for column in bench.get("data", file=file)["columns"]}
    assert (roles["a"], roles["b"], roles["state"]) == ("time", None, "event")
    bench.work("answer", file)
    (command,) = bench.get("answer", file=file)["commands"]
    assert command == "maintlab life fit lives.csv --time a --event state"
    assert not bench.get("file", file=file)["outdated"]
    (bench.root / file).write_text(LIVES + "u99;5;5;failed\n")
    assert bench.get("file", file=file)["outdated"]


def test_an_ambiguous_date_is_a_question_with_choices(bench):
    file = bench.upload("log.csv", DATED.encode())["file"]
    bench.save("data", file, kind="log")
    question = bench.get("data", file=file)["problem"]["question"]
    assert [choice["value"] for choice in question["choices"]] == ["day-first", "month-first"]
    bench.save("data", file, argument=question["argument"], value="day-first")
    problem = bench.get("data", file=file)["problem"]
    assert problem is None or problem["question"]["argument"] != "dates"


def test_entries_of_the_first_format_open(bench):
    file = bench.upload("lives.csv", LIVES.encode())["file"]
    (bench.root / ".maintlab" / file).mkdir(parents=True)
    shutil.copy(SAMPLE, bench.root / ".maintlab" / file / "entries.json")
    assert bench.get("data", file=file)["columns"][1] == {"name": "a", "role": "time"}
    assert bench.fields(file)["failure_cost"]["value"] == 11


def test_a_stopped_job_changes_nothing(bench, culverts):
    assert bench.post("job", file=culverts, task="answer")["state"] == "running"
    assert "still running" in bench.post("job", file=culverts, task="answer")["trouble"]["message"]
    bench.post("stop", file=culverts)
    assert bench.wait(culverts)["state"] == "stopped"
    assert not bench.get("file", file=culverts)["steps"]["answer"]
    assert not [path for path in bench.root.glob(".maintlab/**/*") if path.is_file()]
