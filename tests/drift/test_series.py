"""`detect_changes`, the command and the report."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from maintlab.core.errors import InputError
from maintlab.drift import detect_changes
from maintlab.drift.offline import search

STAYS = files("maintlab") / "examples" / "stays" / "stays.csv"
STEP = np.random.default_rng(0).normal(size=300) + 12 * (np.arange(300) >= 200)


def test_offline_finds_small_changes_beside_large_ones():
    levels = np.repeat([0, 100, 101, 100, -50, 0], [300, 200, 200, 300, 30, 200])
    changes = detect_changes(
        levels + np.random.default_rng(1).normal(size=len(levels)), method="offline", run_length=3000
    )
    np.testing.assert_allclose([alarm.change_row for alarm in changes.alarms], [301, 501, 701, 1001, 1031], atol=10)
    np.testing.assert_allclose([alarm.size for alarm in changes.alarms], [100, 1, -1, -150, 50], atol=0.5)
    assert changes.segments["count"].sum() == len(levels)


def test_offline_false_alarms_in_short_series():
    series = np.random.default_rng(2).poisson(2, (600, 60))
    found = sum(len(search(values, 250, seed)[0]) for seed, values in enumerate(series))
    assert found == pytest.approx(600 * 60 / 250, rel=0.25)


def test_files_frames_and_arrays_agree_and_count_missing_rows(tmp_path):
    values = STEP.copy()
    values[[3, 50]] = np.nan
    frame = pd.DataFrame({"door": "A", "Stay": values})
    frame.to_csv(tmp_path / "stays.csv", index=False, sep=";", decimal=",")
    sources = [values, values.tolist(), frame["Stay"], frame, frame[["Stay"]], tmp_path / "stays.csv"]
    found = [detect_changes(source) for source in sources]
    assert {changes.alarms for changes in found} == {found[0].alarms}
    assert [alarm.change_row for alarm in found[0].alarms] == [201]
    assert all(changes.notices[0].startswith("Skipped 2 rows") for changes in found)


def test_a_time_column_orders_the_rows():
    frame = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=300), "x": STEP})[::-1]
    [alarm] = detect_changes(frame, time="day").to_dict()["alarms"]
    assert (alarm["change_row"], alarm["change_time"], alarm["direction"]) == (100, "2020-07-19", "up")


def test_dependence_gets_a_caution_and_a_step_does_not():
    smoothed = np.convolve(np.random.default_rng(3).normal(size=2000), np.ones(3))
    assert "correlated" in detect_changes(smoothed).notices[0]
    assert not detect_changes(STEP).notices


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (STEP[:20], {}, "at least 21 values"),
        (STEP[:99], {"method": "ks"}, "at least 100 values"),
        ([], {"method": "offline"}, "at least 10 values"),
        ([1, np.inf], {}, "row 2"),
        (pd.DataFrame({"a": STEP, "b": STEP}), {}, "column=.a.. or .column=.b"),
        (pd.DataFrame({"stay": STEP}), {"column": "stays"}, "Did you mean 'stay'"),
        (pd.DataFrame({"p": [0.5, 2]}), {"reference": "uniform"}, "row 2"),
        (pd.DataFrame({"x": [None] * 30, "y": 1}), {"column": "x"}, "not 0"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(InputError, match=message):
        detect_changes(data, **options)


def test_the_command_finds_the_examples_change(cli):
    [alarm] = cli("drift", STAYS, "--column", "days", "--json").json["alarms"]
    assert 501 < alarm["row"] < 600 and abs(alarm["change_row"] - 501) < 25 and alarm["direction"] == "down"
    assert "1 alarm in 900 values" in cli("drift", STAYS).out
    assert cli("drift", STAYS, "--window", "60,7,25", "--run-length", 1000, "--json").json["window"] == [60, 7, 25]
    for bad in (["--window", "wide"], ["--column", "door"], ["--report", STAYS]):
        refused = cli("drift", STAYS, *bad)
        assert refused.status == 2 and not refused.out


@pytest.mark.parametrize("method", ["cusum", "ansari-bradley", "offline"])
@pytest.mark.parametrize("size", [150, 300])
def test_the_report_keeps_a_name_as_text(tmp_path, method, size):
    name = "<script>alert(1)</script>"
    changes = detect_changes(pd.DataFrame({name: STEP[:size]}), method=method, run_length=1000)
    changes.report(tmp_path / "drift.html")
    page = (tmp_path / "drift.html").read_text(encoding="utf-8")
    assert name not in page and "&lt;script&gt;alert(1)" in page
    assert len(changes.plot()) == (2 if method == "offline" else 3)
