"""Simulated records: their layout, their law, and that they are read back as they were meant."""

import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from maintlab import InputError, fit, load_study, simulate
from tests.multistate.oracles.naive_likelihood import NaiveLikelihood
from tests.multistate.oracles.random_records import random_records
from tests.multistate.oracles.random_studies import random_study, write_study

WEIBULL = {"weibull": {"scale": 12, "shape": 2.5}}
RECORDS = {"asset": "id", "time": "when", "unit": "year", "readings": {"visit": {"column": "grade"}}}


@pytest.fixture
def study_of(tmp_path):
    def load(stay=WEIBULL, every=3, **more):
        study = {
            "format": 1,
            "step": "1 year",
            "horizon": 20,
            "components": {"unit": {"states": ["ok", "failed"], "wear": {"ok": {"stay": stay}}}},
            "inspections": {"visit": {"every": every, "reads": "unit"}},
        }
        return load_study(write_study(study | more, tmp_path / "study.yaml"))

    return load


def rows(frame):
    return [tuple(row) for row in frame.astype(object).where(frame.notna(), None).to_numpy()]


TWO_ACTIONS = {
    "stay": {"fixed": 4},
    "horizon": 10,
    "contexts": {"site": {"values": "coast"}},
    "actions": {"repair": {"sets": {"unit": "ok"}}, "paint": {"delay": 1}},
    "rules": [{"when": {"visit": "failed"}, "do": "repair"}, {"every": 5, "do": "paint"}],
}


def test_the_default_layout_has_a_row_for_each_reading_and_action(study_of, tmp_path):
    result = simulate(study_of(**TWO_ACTIONS), assets=2, out=tmp_path / "out.csv")
    assert list(result.records) == ["asset", "time", "site", "visit", "action"]
    one = [(2, "coast", "ok", None), (5, "coast", "failed", "repair"), (5, "coast", "failed", "paint")]
    assert rows(result.records) == [(asset, *row) for asset in (1, 2) for row in [*one, (8, "coast", "ok", None)]]
    assert rows(pd.read_csv(tmp_path / "out.csv")) == rows(result.records)
    pasted = tmp_path / "pasted.yaml"
    pasted.write_text((tmp_path / "study.yaml").read_text() + result.summary().partition("study:\n")[2])
    assert fit(pasted).loglik == fit(result.study, records=tmp_path / "out.csv").loglik == 0


def test_the_study_s_own_words_dates_and_work_before_the_reading(study_of):
    records = {
        "asset": "id",
        "time": "day",
        "began": "2010-03-01",
        "readings": {"visit": {"column": "grade", "labels": {"A": "ok", "B": "ok", "F": "failed"}}},
        "actions": {"column": "work", "labels": {"Fix": "repair"}, "done": "before_reading"},
    }
    frame = simulate(study_of(**TWO_ACTIONS, records=records)).records
    assert rows(frame[["grade", "work"]]) == [("A", None), ("F", None), (None, "Fix"), (None, "paint"), ("A", None)]
    years = (frame["day"] - pd.Timestamp("2010-03-01")).dt.days / 365.25
    assert np.allclose(years, [2, 5, 6, 6, 8], atol=0.002)


def test_work_before_the_first_reading_is_not_left_on_the_first_row(study_of):
    records = RECORDS | {"began": 0, "actions": {"column": "work", "done": "before_reading"}}
    study = study_of(
        {"fixed": 2}, horizon=3, records=records, actions=TWO_ACTIONS["actions"], rules=[{"every": 2, "do": "repair"}]
    )
    frame = simulate(study).records
    assert rows(frame) == [(1, 0, None, None), (1, 2, "ok", "repair")] and fit(study, records=frame).loglik == 0


def test_an_entry_has_a_row_at_its_very_step_and_the_last_step_a_reading(study_of):
    records = RECORDS | {"began": 0, "entered_on_record": {"unit": "failed"}}
    frame = simulate(study_of({"fixed": 4}, horizon=8, records=records)).records
    assert rows(frame) == [(1, 2, "ok"), (1, 4, "failed"), (1, 5, "failed"), (1, 7, "failed")]


@pytest.mark.parametrize("stay", [WEIBULL, {"lognormal": {"median": 5, "sigma": 2}}])
def test_without_began_the_first_stay_is_met_at_a_random_point(stay, study_of):
    frame = simulate(study_of(stay, every=1, records=RECORDS), assets=20_000).records
    law = stats.weibull_min(2.5, scale=12) if stay is WEIBULL else stats.lognorm(2, scale=5)
    left = np.cumsum(law.sf(np.arange(2_000_000))[::-1])[::-1]
    working = (frame["grade"] == "ok").groupby(frame["when"]).mean()
    assert np.allclose(working, left[:20] / left[0], atol=0.013)


@pytest.mark.parametrize(
    "records",
    [
        None,
        RECORDS,
        RECORDS | {"began": "built", "entered_on_record": {"unit": "failed"}},
        RECORDS | {"layout": "wide", "actions": {"column": "work", "done": "before_reading"}},
    ],
)
def test_a_fit_recovers_the_law(records, study_of, tmp_path):
    more = {"records": records} if records else {}
    if not records or "actions" in records:
        more |= {key: TWO_ACTIONS[key] for key in ("actions", "rules")}
    simulate(study_of(**more), assets=3000, seed=1, out=tmp_path / "out.csv")
    found = fit(study_of({"weibull": "fit"}, **more), records=tmp_path / "out.csv", starts=1).parameters
    for truth, (_, row) in zip((12, 2.5), found.iterrows(), strict=True):
        assert abs(row["value"] - truth) < row["high"] - row["low"] < 0.2 * truth


@pytest.mark.parametrize("seed", range(9))
def test_whole_histories_are_as_frequent_as_their_likelihood_says(seed, tmp_path):
    study = random_study(seed, parameters=False) | {"horizon": 6, "rules": []}
    unused = {name: item | {"when": []} for name, item in study.get("inspections", {}).items()}
    study["inspections"] = unused | {"visit": {"every": 2, "reads": next(iter(study["components"]))}}
    study["records"] = RECORDS | {"unit": "step"} | ({"began": 0} if seed % 3 == 0 else {})
    frame = simulate(load_study(write_study(study, tmp_path / "study.yaml")), assets=5000, seed=seed).records
    grades = frame.dropna()["grade"].to_numpy().reshape(-1, 3)
    naive = NaiveLikelihood(study)
    for history, count in Counter(map(tuple, grades)).most_common(5):
        chance = naive.likelihood({2 * i + 2: {"visit": grade} for i, grade in enumerate(history)}, {}, {})
        assert stats.binomtest(count, 5000, min(chance, 1)).pvalue > 1e-5


@pytest.mark.parametrize("seed", range(8))
def test_records_in_any_layout_are_possible_under_their_study(seed, tmp_path):
    study, _ = random_records(seed)
    study["records"].pop("entered_on_record", None)
    result = simulate(write_study(study, tmp_path / "study.yaml"), assets=20, seed=seed, out=tmp_path / "out.csv")
    if not any("under `re" in notice for notice in result.notices):
        from_file = fit(result.study, records=tmp_path / "out.csv").loglik
        assert math.isfinite(from_file) and from_file == fit(result.study, records=result.records).loglik


def test_an_asset_s_history_does_not_depend_on_the_others(study_of):
    few, many = (simulate(study_of(), assets=assets, seed=3).records for assets in (5, 50_000))
    assert rows(few) == rows(many[: len(few)]) != rows(simulate(study_of(), assets=5, seed=4).records)


def test_what_could_mislead_a_fit_is_said(study_of):
    blind = {"actions": {"repair": {"sets": {"unit": "ok"}}}, "rules": [{"when": {"unit": "failed"}, "do": "repair"}]}
    notices = " ".join(simulate(study_of(**blind, records=RECORDS)).notices)
    assert "Rules act on unit" in notices and "actions: action" in notices
    inspections = {"alarm": {"reads": "unit"}, "visit": {"reads": "alarm"}}
    assert "depend on alarm" in simulate(study_of(inspections=inspections, records=RECORDS)).notices[0]
    assert "no inspection" in simulate(study_of(inspections={})).notices[0]


def test_bad_requests_are_refused_before_any_work(study_of, tmp_path):
    (tmp_path / "real.csv").write_text("precious")
    study = study_of(records=RECORDS | {"file": "real.csv"})
    for options, message in [
        ({"assets": 0}, "`assets=` is 0"),
        ({"assets": 10_000_000}, "the limit is"),
        ({"out": tmp_path / "real.csv"}, "overwrite"),
        ({"out": tmp_path / "out.xlsx"}, "CSV"),
    ]:
        with pytest.raises(InputError, match=message):
            simulate(study, **options)
    with pytest.raises(InputError, match="column 'time'"):
        simulate(study_of(inspections={"time": {"reads": "unit"}}))
    with pytest.raises(InputError, match="still to be fitted"):
        simulate(study_of({"weibull": "fit"}))
