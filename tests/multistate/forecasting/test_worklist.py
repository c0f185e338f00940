"""The worklist against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import maintlab

STUDY = """
    step: 1 year
    horizon: 40
    records:
      {file: records.csv, asset: id, time: year, unit: year, began: built, readings: {look: {column: grade}},
       actions: {column: work}}
    components:
      part:
        states: [ok, worn, failed]
        wear: {ok: {stay: {weibull: {scale: 12, shape: 3}}}, worn: {stay: {fixed: 3}}}
    down: {part: failed}
    inspections: {look: {every: 2, reads: part}}
    actions: {mend: {sets: {part: ok}}}
    rules: [{when: {look: [worn, failed]}, do: mend}]
"""
RECORDS = """
    id,built,year,grade,work
    old,2010,2020,ok,
    young,2018,2020,ok,
    forgotten,2010,2015,ok,
    waiting,2010,2018,ok,
    waiting,2010,2019,worn,
    mended,2005,2020,failed,mend
"""
LIFE = stats.weibull_min(3, scale=12)


def test_risk_life_and_next_step(study_file):
    rows = maintlab.worklist(study_file(STUDY, RECORDS), within="5 years").assets.set_index("asset")
    assert list(rows.index) == ["waiting", "forgotten", "old", "young", "mended"]
    # Down within 5 years means worn within 2.
    risks = [1, 1 - LIFE.sf(12) / LIFE.sf(10), 1 - LIFE.sf(12) / LIFE.sf(5), 1 - LIFE.sf(4) / LIFE.sf(2), LIFE.cdf(2)]
    assert rows.loc[["waiting", "old", "forgotten", "young", "mended"], "risk"].tolist() == pytest.approx(risks)
    assert rows.at["forgotten", "state.part.ok"] == pytest.approx(LIFE.sf(10) / LIFE.sf(5))
    assert rows.at["mended", "state.part.ok"] == 1
    quantiles = np.ceil(LIFE.isf(LIFE.sf(10) * np.array([0.5, 0.95, 0.05]))) - 10 + 3
    assert rows.loc["old", ["remaining_life", "life_low", "life_high"]].tolist() == quantiles.tolist()
    assert rows.loc["waiting", ["next_step", "next_date", "overdue", "remaining_life"]].tolist() == [
        "mend",
        2020,
        True,
        2,
    ]
    assert rows.loc["mended", ["next_step", "next_date", "overdue"]].tolist() == ["look", 2022, False]
    assert rows.loc["forgotten", ["next_step", "next_date", "overdue"]].tolist() == ["look", 2020, True]


def test_a_later_date_ages_every_asset(study_file):
    rows = maintlab.worklist(study_file(STUDY, RECORDS), as_of=2023).assets.set_index("asset")
    assert rows.at["old", "state.part.ok"] == pytest.approx(LIFE.sf(13) / LIFE.sf(10))
    with pytest.raises(maintlab.InputError, match="latest record"):
        maintlab.worklist(study_file(STUDY, RECORDS), as_of=2001)


def test_independent_parts_in_series_and_seasons(study_file):
    study = study_file(
        """
        step: 1 month
        horizon: 60
        records: {file: records.csv, asset: id, time: day, began: built, readings: {a_seen: a, b_seen: b}}
        contexts: {season: {cycle: [[calm, 3], [rough, 3]]}}
        components:
          a:
            states: [ok, failed]
            wear: {ok: {stay: {exponential: {mean: 50}}, stress: [{when: {season: rough}, then: 4}]}}
          b: {states: [ok, failed], wear: {ok: {stay: {weibull: {scale: 30, shape: 2}}}}}
        down: [{a: failed}, {b: failed}]
        inspections: {a_seen: {every: 6, reads: a}, b_seen: {every: 4, reads: b}}
        """,
        "id,built,day,a,b\nx,2020-01-01,2021-01-01,ok,ok\ny,2020-04-01,2021-01-01,ok,ok\n",
    )
    rows = maintlab.worklist(study, within=2).assets.set_index("asset")
    life = stats.weibull_min(2, scale=30)
    assert rows.at["x", "risk"] == pytest.approx(1 - np.exp(-2 / 50) * life.sf(14) / life.sf(12))
    assert rows.at["y", "risk"] == pytest.approx(1 - np.exp(-8 / 50) * life.sf(11) / life.sf(9))
    assert (rows.at["x", "next_step"], str(rows.at["x", "next_date"])[:7]) == ("b_seen", "2021-05")


def test_a_gross_misreading_never_hides_the_latest_state(study_file):
    text = STUDY.replace("reads: part}", "reads: part, errors: {ok: {worn: 0.05}}}")
    sound = "".join(f"    a{i},2010,2020,ok,\n" for i in range(60))
    result = maintlab.worklist(study_file(text, RECORDS + sound + "    odd,2005,2019,ok,\n    odd,2005,2020,failed,\n"))
    first = result.assets.iloc[0]
    assert (first["asset"], first["likeliest_state"], first["check_records"]) == ("odd", "failed", True)
    assert "'odd'" in " ".join(result.notices)


def test_assets_that_the_records_no_longer_show_are_listed_apart(study_file, tmp_path):
    text = STUDY.replace("began: built,", "began: built, retired: gone,")
    yearly = [f"a{i},2010,{year},ok,," for i in range(5) for year in range(2012, 2021)]
    others = ["stale,2000,2008,failed,,", "unseen,2012,2020,,,", "scrapped,2000,2019,failed,,2019"]
    result = maintlab.worklist(
        study_file(text, "\n".join(["id,built,year,grade,work,gone", *yearly, *others])), within=5
    )
    apart = result.apart.set_index("asset")
    assert set(result.assets["asset"]) == {f"a{i}" for i in range(5)} and "of 5 assets" in result.summary()
    assert apart["status"].to_dict() == {"unseen": "never inspected", "stale": "long unseen", "scrapped": "retired"}
    assert apart.at["unseen", "risk"] == pytest.approx(LIFE.cdf(10)) and np.isnan(apart.at["scrapped", "risk"])
    result.save(tmp_path / "list.csv")
    assert pd.read_csv(tmp_path / "list.csv")["asset"].tolist()[-3:] == ["unseen", "stale", "scrapped"]


def test_each_assets_own_attributes_reason_and_history(study_file):
    text = (
        STUDY.replace("        states:", "        covariates: {load: 0.5}\n        states:")
        + "    attributes: {load: load}\n"
    )
    rows = ["light,2010,2020,ok,,1", "heavy,2010,2016,ok,,5", "heavy,2010,2020,ok,,5", "mended,2005,2019,worn,mend,3"]
    result = maintlab.worklist(study_file(text, "\n".join(["id,built,year,grade,work,load", *rows])), within=5)
    found = result.assets.set_index("asset")
    risks = 1 - (LIFE.sf(12) / LIFE.sf(10)) ** np.exp([1, -1])
    assert found.loc[["heavy", "light"], "risk"].tolist() == pytest.approx(risks)
    assert found["reason"].to_dict() == {
        "heavy": "read 'ok' just now, unchanged for 4 years; "
        "wears 2.7 times as fast as is typical, mostly for its load",
        "light": "read 'ok' just now; wears 2.7 times as slowly as is typical, mostly for its load",
        "mended": "read 'worn' 1 year ago; 'mend' done 1 year ago",
    }
    assert result.history("mended").to_dict("records") == [
        {"time": 2019, "look": "worn", "work": "mend", "load": 3, "row": 5}
    ]
