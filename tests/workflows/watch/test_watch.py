import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import maintlab
from maintlab.multistate.study import parsed
from maintlab.workflows.watch import state
from maintlab.workflows.watch.decisions import decide
from maintlab.workflows.watch.events import Acceleration
from maintlab.workflows.watch.inspections.policies import StudyPlanner
from tests.workflows.watch.fleets import PUMPS, TO_FIT, UNPLANNED, answer, files, pumps, study

DOOR = Path(maintlab.__file__).parent / "examples" / "drifting_door" / "drifting_door.yaml"
SAMPLE = Path(__file__).parents[2] / "samples" / "watch-1"
STEADY, QUICKENS = pumps({0: 20}, seed=2), pumps({0: 20, 60: 14}, seed=2)
TWICE = pumps({0: 20, 40: 13, 80: 24})


def test_an_unchanged_fleet_keeps_its_plan(tmp_path):
    result = maintlab.watch(study(), tmp_path, records=STEADY)
    assert (result.decision, result.changes, result.policy) == ("keep", [], {"every": "12 months"})


def test_faster_wear_brings_the_plan_that_the_truth_would(tmp_path):
    result = maintlab.watch(study(), tmp_path, records=QUICKENS)
    best = maintlab.optimize(study(("scale: 20", "scale: 14"))).best.parameters
    assert result.decision == f"change the plan to every = {best['every']}" == "change the plan to every = 9 months"
    (change,) = result.changes
    assert change["direction"] == "faster" and 54 <= change["began"] <= 66 and 60 < change["time"] < 80
    assert result.wear["seal.good"]["low"] < 20 / 14 < result.wear["seal.good"]["high"]
    assert result.figures["current"]["broken"] == ["mean(availability) >= 0.94"]
    saved = maintlab.evaluate(tmp_path / "model.yaml").measure("mean(availability)")
    assert saved == pytest.approx(result.figures["advised"]["measures"]["mean(availability)"])


def test_slower_wear_changes_the_plan_only_if_that_is_worth_it(tmp_path):
    records = pumps({0: 20, 30: 32}, count=120)
    assert maintlab.watch(study(), tmp_path / "a", records=records).policy["every"] in ("15 months", "18 months")
    assert maintlab.watch(study(), tmp_path / "b", records=records, worth=0.6).decision == "changed, plan still holds"


def test_a_saving_is_found_far_from_the_plan_in_force():
    door = maintlab.load_study(DOOR, {"partial_every": "13 weeks", "full_every": "13 weeks"})
    given = Acceleration(np.zeros(0), np.zeros((0, 0)), np.zeros(0, bool))
    assert decide(StudyPlanner(door, [], 0), given, door.parameters, 0.3)[0] == maintlab.optimize(door).best.parameters


def test_the_detector_is_tuned_to_the_change_that_breaks_a_limit(tmp_path):
    for faster in (0.07, 0.2):
        just_short = study(("scale: 20", f"scale: {20 / (1 + 0.95 * faster)}"))
        limit = ("0.94", str(maintlab.evaluate(just_short).measure("mean(availability)")))
        result = maintlab.watch(study(limit), tmp_path / str(faster), records=STEADY[:50], worth=1)
        assert result.wear["seal.good"]["faster"] == pytest.approx(faster)


def test_a_plan_that_never_met_its_limits_is_not_passed_in_silence(tmp_path):
    result = maintlab.watch(study(("every: 12", "every: 24")), tmp_path, records=STEADY[:300])
    assert not result.feasible and "breaks a limit: availability on average" in result.summary()


@pytest.mark.parametrize("arrival", ["in time", "some late"])
def test_ten_batches_raise_the_same_alarms_as_one(arrival, tmp_path):
    whole = maintlab.watch(study(), tmp_path / "one", records=TWICE)
    assert [change["direction"] for change in whole.changes] == ["faster", "slower"]
    delays = np.random.default_rng(0).uniform(0, 20, len(TWICE)) * (TWICE.work == "") * (arrival == "some late")
    rows = TWICE.iloc[np.argsort(TWICE.month + delays, kind="stable")]
    for end in np.linspace(0, len(rows), 11).astype(int)[1:]:
        result = maintlab.watch(study(), tmp_path / "ten", records=rows[:end])
    assert answer(result) == answer(whole)
    if arrival == "in time":
        assert [time for run in result.log for time in run["new_alarms"]] == [c["time"] for c in whole.changes]
    else:
        assert any("arrived late" in notice for notice in result.notices)


def test_a_batch_may_end_on_the_very_row_of_an_alarm(tmp_path):
    whole = maintlab.watch(study(), tmp_path / "one", records=QUICKENS)
    (change,) = whole.changes
    (row,) = np.flatnonzero((QUICKENS.month == change["time"]) & (QUICKENS.pump == change["asset"]))
    assert not maintlab.watch(study(), tmp_path / "two", records=QUICKENS[:row]).changes
    early = maintlab.watch(study(), tmp_path / "two", records=QUICKENS[: row + 1])
    assert early.changes[0]["time"] == change["time"] and any("rough" in notice for notice in early.notices)
    assert answer(maintlab.watch(study(), tmp_path / "two", records=QUICKENS)) == answer(whole)


def test_running_again_changes_nothing_even_if_the_file_was_sorted(tmp_path):
    first = maintlab.watch(study(), tmp_path, records=QUICKENS).to_dict()
    before, times = files(tmp_path), [(tmp_path / name).stat().st_mtime_ns for name in files(tmp_path)]
    for records in (QUICKENS, QUICKENS.sort_values("pump").assign(remark="seen")):
        assert maintlab.watch(study(), tmp_path, records=records).to_dict() == first
    assert files(tmp_path) == before and times == [(tmp_path / name).stat().st_mtime_ns for name in before]


def test_edited_and_deleted_rows_are_reported_and_their_alarms_withdrawn(tmp_path):
    maintlab.watch(study(), tmp_path, records=QUICKENS)
    corrected = STEADY.drop(index=5)
    result = maintlab.watch(study(), tmp_path, records=corrected)
    differing = np.flatnonzero(STEADY.look != QUICKENS.look)
    assert result.to_dict()["rows"] == {"added": 0, "late": 0, "edited": len(differing), "deleted": 1}
    notices = " ".join(result.notices)
    assert f"row {differing[0]}, {STEADY.pump[differing[0]]}" in notices and "no longer stand" in notices
    assert result.decision == "keep" and "edited" in (tmp_path / "decisions.csv").read_text()


def test_a_study_with_fit_starts_from_the_first_records(tmp_path):
    first = maintlab.watch(study(TO_FIT), tmp_path / "a", records=QUICKENS.query("month < 48"))
    fitted = maintlab.fit(study(TO_FIT), records=QUICKENS.query("month < 48")).study
    assert first.decision == "keep" and parsed(first.model).model.values == pytest.approx(parsed(fitted).model.values)
    result = maintlab.watch(study(TO_FIT), tmp_path / "a", records=QUICKENS)
    assert [change["direction"] for change in result.changes] == ["faster"]
    assert answer(result) == answer(maintlab.watch(study(TO_FIT), tmp_path / "b", records=QUICKENS, since=47))


def test_a_study_without_optimize_or_began(tmp_path):
    start = ("states: [good, worn]", "states: [good, worn]\n    initial: {good: 0.95, worn: 0.05}")
    model = study(("began: fitted, ", ""), start, text=UNPLANNED)
    result = maintlab.watch(model, tmp_path, records=QUICKENS.drop(columns="fitted"))
    assert result.decision == "changed, plan still holds" and "no limit to check" in result.summary()
    assert 1.1 < result.wear["seal.good"]["low"] < 20 / 14 < result.wear["seal.good"]["high"]


def test_a_later_lot_whose_times_are_ages(tmp_path):
    lots = [pumps({0: scale}, months=50, seed=scale).assign(month=lambda f: f.month - f.fitted) for scale in (20, 14)]
    lots = [
        lot.assign(pump=lot.pump + name).sort_values(["pump", "month"]) for lot, name in zip(lots, "ab", strict=True)
    ]
    given, blank = study(("began: fitted", "began: 0")), study(("began: fitted", "began: 0"), TO_FIT)
    maintlab.watch(blank, tmp_path / "fit", records=lots[0])
    for model, folder, order in ((blank, "fit", "time"), (given, "given", "rows")):
        result = maintlab.watch(model, tmp_path / folder, records=pd.concat(lots), order=order)
        assert result.policy["every"] in ("6 months", "9 months")
    assert result.changes[0]["began"] == pytest.approx(len(lots[0]), abs=150)


def test_edits_to_the_study(tmp_path):
    advice = maintlab.watch(study(), tmp_path, records=QUICKENS)
    taken = ("every: 12", "every: 9")
    result = maintlab.watch(study(taken), tmp_path, records=QUICKENS)
    assert (result.decision, result.changes) == ("keep", advice.changes)
    result = maintlab.watch(study(taken, ("0.94", "0.995")), tmp_path, records=QUICKENS)
    assert (result.decision, result.changes) == ("change the plan to every = 3 months", advice.changes)
    result = maintlab.watch(study(("scale: 20", "scale: 14")), tmp_path, records=QUICKENS)
    assert result.changes[0]["direction"] == "slower" and "started again" in result.notices[0]
    assert [entry["run"] for entry in result.log] == [1, 2, 3, 4]


def test_a_limit_tightened_on_an_unchanged_fleet_changes_the_plan(tmp_path):
    maintlab.watch(study(), tmp_path, records=STEADY)
    result = maintlab.watch(study(("0.94", "0.97")), tmp_path, records=STEADY)
    assert (result.decision, result.changes) == ("change the plan to every = 9 months", [])


def test_impossible_readings_are_evidence(tmp_path):
    unrecorded = STEADY.assign(work=STEADY.work.where(STEADY.month < 60, ""))
    result = maintlab.watch(study(text=UNPLANNED), tmp_path / "a", records=unrecorded)
    assert result.changes[0]["time"] > 60 and any("impossible" in notice for notice in result.notices)
    slip = STEADY.copy()
    slip.loc[slip.index[(slip.look == "worn") & (slip.groupby("pump").look.shift() == "worn")][0], "look"] = "good"
    result = maintlab.watch(study(), tmp_path / "b", records=slip)
    assert not result.changes and any("1 reading(s) are impossible" in notice for notice in result.notices)
    fixed = study(("{weibull: {scale: 20 months, shape: 3}}", "{fixed: 30 months}"), text=UNPLANNED)
    assert maintlab.watch(fixed, tmp_path / "c", records=STEADY).changes[0]["impossible"] >= 2


def test_a_model_that_no_acceleration_can_mend_is_said_to_be_wrong(tmp_path):
    swings = pumps({month: (10, 40)[month // 3 % 2] for month in range(0, 40, 3)}, count=600, months=40)
    result = maintlab.watch(study(text=UNPLANNED), tmp_path / "swings", records=swings, run_length=1e4)
    assert any("Do not trust" in notice for notice in result.notices), result
    found = result.to_dict()
    assert (found["trusted"], found["decision"]) == (False, "no advice: fit the model afresh")
    assert found["policy"] == found["current_policy"]
    assert found["figures"]["advised"] == found["figures"]["current"]


def test_a_run_stopped_at_any_write_loses_nothing(tmp_path, monkeypatch):
    maintlab.watch(study(), tmp_path / "whole", records=QUICKENS[:900])
    for stop in range(3):
        shutil.copytree(tmp_path / "whole", tmp_path / str(stop))
    expected, replace = maintlab.watch(study(), tmp_path / "whole", records=QUICKENS).to_dict(), os.replace
    for stop in range(3):
        calls = iter(range(9))

        def dying(source, target, calls=calls, stop=stop):
            if next(calls) == stop:
                shutil.copy(source, Path(target).with_name(".state.json.left.part"))
                raise KeyboardInterrupt
            replace(source, target)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(os, "replace", dying)
            maintlab.watch(study(), tmp_path / str(stop), records=QUICKENS)
        assert maintlab.watch(study(), tmp_path / str(stop), records=QUICKENS).to_dict() == expected
        assert files(tmp_path / str(stop)) == files(tmp_path / "whole")


def test_two_runs_at_once_are_as_one(tmp_path):
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda _: maintlab.watch(study(), tmp_path, records=QUICKENS), range(2)))
    assert results[0].to_dict() == results[1].to_dict() and len(results[1].log) == 1


def test_the_lock_holds_across_processes_and_dies_with_its_holder(tmp_path, monkeypatch):
    script = "import filelock, sys; lock = filelock.FileLock(sys.argv[1]); lock.acquire(); print(flush=True); input()"
    command = [sys.executable, "-c", script, tmp_path / "lock"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with monkeypatch.context() as patch, pytest.raises(maintlab.InputError, match="Another run"):
            patch.setattr(state, "MAX_WAIT", 0)
            maintlab.watch(study(), tmp_path, records=STEADY[:50])
        holder.kill()
    assert maintlab.watch(study(), tmp_path, records=STEADY[:50]).decision == "keep"


def test_a_state_of_format_1_carries_on(tmp_path):
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)
    result = maintlab.watch(tmp_path / "pumps.yaml", tmp_path / "state", records=tmp_path / "pumps.csv")
    assert [entry["run"] for entry in result.log] == [1, 2] and result.log[1]["notes"] == []
    assert len(result.changes) == 1 and not result.to_dict()["new_changes"]
    assert result.decision.startswith("change the plan to")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "not valid JSON"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "Upgrade"),
        (lambda text: text.replace("12 months", "13 months"), "edited or damaged"),
        (lambda text: "[]", "not the state"),
    ],
)
def test_a_damaged_state_is_refused_and_left_alone(damage, message, tmp_path):
    (tmp_path / "state.json").write_text(damage((SAMPLE / "state" / "state.json").read_text()))
    before = files(tmp_path)
    with pytest.raises(maintlab.InputError, match=message):
        maintlab.watch(study(), tmp_path, records=STEADY)
    assert files(tmp_path) == before


@pytest.mark.parametrize(
    "options", [{"run_length": 3}, {"worth": float("nan")}, {"order": "row"}, {"since": "2020-01-01"}, {"seed": -1}]
)
def test_bad_options_are_refused(options, tmp_path):
    with pytest.raises(maintlab.InputError):
        maintlab.watch(study(), tmp_path, records=STEADY, **options)


def test_the_command_and_its_report(cli, tmp_path):
    (tmp_path / "pumps.yaml").write_text(PUMPS)
    QUICKENS.to_csv(tmp_path / "pumps.csv", index=False)
    command = ["watch", tmp_path / "pumps.yaml", "--records", tmp_path / "pumps.csv", "--state"]
    found = cli(*command, tmp_path / "state", "--json").json
    assert found["decision"].startswith("change the plan to") and found["changes"] == found["new_changes"] != []
    assert json.loads((tmp_path / "state" / "state.json").read_text())["policy"] == found["policy"]
    assert cli(*command, tmp_path / "pumps.csv").status == 2
    assert cli(*command, tmp_path / "state", "--report", tmp_path / "state" / "state.json").status == 2
    assert cli(*command, tmp_path / "strict", "--set", "every=3 months", "--worth", 1).status == 0
    figures = maintlab.watch(tmp_path / "pumps.yaml", tmp_path / "state", records=tmp_path / "pumps.csv").plot()
    assert max(figures["The statistic and its alarms"].data[0].y) == 1
    before, after = figures["Stay in seal.good"].data
    assert np.all(after.y <= before.y)
    _, old, new = figures["Risk over time: availability"].data
    assert np.mean(old.y) < 0.94 < np.mean(new.y)
