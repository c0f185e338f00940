"""A draft finds what drives the wear of a simulated fleet, and follows the work as its records keep it."""

import numpy as np
import pandas as pd
import pytest

import maintlab
from maintlab.multistate.records.histories import read_histories
from maintlab.tables import read_table
from maintlab.workflows.draft.examining import guess_columns


def fleet(assets=300, traffic=0.0, ageing=0.0, seed=0):
    """Four grades, read every second year. Grade 3 is patched to 2 on nine assets in ten, and grade 4 is renewed."""
    rng, rows = np.random.default_rng(seed), []
    for asset in range(assets):
        load, area, built, state = rng.lognormal(5, 0.8), rng.uniform(20, 200), int(rng.integers(1950, 2000)), 0
        for year in range(2000, 2015):
            work = None
            if year % 2 == 0:
                work = "renewed" if state == 3 else "patched" if state == 2 and asset % 10 else None
                rows.append((f"A{asset}", year, state + 1, work, built, round(load), round(area), f"Site {asset}"))
            rate = 0.15 * (load / 150) ** traffic * np.exp(ageing * (year - built - 30))
            state = {"renewed": 0, "patched": 1}.get(work, min(state + (rng.random() < -np.expm1(-rate)), 3))
    return pd.DataFrame(rows, columns=["asset", "year", "grade", "work", "built", "traffic", "area", "place"])


@pytest.fixture(scope="module")
def busy():
    frame = fleet(traffic=0.8)
    return frame, maintlab.init(frame.assign(today=frame.groupby("asset")["grade"].transform("last")))


def test_the_column_that_drives_wear_is_chosen_and_the_others_are_explained(busy):
    frame, draft = busy
    roles = draft.roles.set_index("column")
    assert roles["role"][["traffic", "area", "place", "today"]].tolist() == ["covariate", "size", *["not used"] * 2]
    assert "repeats the latest grade" in roles["reason"]["today"]
    assert draft.study.to_dict()["components"]["condition"]["covariates"] == {"log(traffic)": "fit"}
    power = maintlab.fit(draft.study, records=frame, starts=1).parameters.filter(like="covariates", axis=0).iloc[0]
    assert power["low"] < 0.8 < power["high"]


def test_the_current_policy_is_the_recorded_one_and_each_kind_of_work_is_searched(busy):
    study = busy[1].study.to_dict()
    assert (study["parameters"]["patched_at"], study["parameters"]["renewed_at"]) == (["grade_3"], ["grade_4"])
    assert study["optimize"]["vary"].keys() == {"survey_every", "patched_at", "renewed_at"}
    assert study["optimize"]["confidence"] == "90%"


def test_costs_by_size_can_be_set_as_parameters(busy):
    frame, draft = busy
    fitted = maintlab.fit(draft.study, records=frame, starts=1).study
    flat = 10 * frame.groupby("asset")["area"].last().mean()
    costs = [maintlab.evaluate(fitted, parameters={"renewed_cost": cost}) for cost in ("10 * area", flat)]
    assert costs[0].measure("total(cost)") == pytest.approx(costs[1].measure("total(cost)"))


def test_occasional_work_is_ordered_as_often_as_it_was_done():
    frame = fleet(120)
    frame.loc[(frame["work"] == "patched") & (frame.index % 3 > 0), "work"] = None
    known = frame[(frame["grade"] == 3) & ((frame["year"] < 2014) | frame["work"].notna())]
    practice = maintlab.init(frame, covariates=[]).study.to_dict()["derived"]["practice"][0]
    assert practice["when"] == {"survey": "grade_3"}
    assert float(practice["then"]["patched"]) == pytest.approx(known["work"].notna().mean(), abs=0.001)


@pytest.mark.parametrize(("ageing", "covariates"), [(0.0, None), (0.04, {"age": "fit"})])
def test_age_is_used_only_where_it_matters(ageing, covariates):
    condition = maintlab.init(fleet(ageing=ageing).query("year < 2010")).study.to_dict()["components"]["condition"]
    assert condition.get("covariates") == covariates


def test_covariates_can_be_imposed_and_columns_ignored():
    draft = maintlab.init(fleet(40), covariates="area,age", ignore=["traffic"])
    assert draft.study.to_dict()["components"]["condition"]["covariates"].keys() == {"area", "age"}
    assert draft.roles.set_index("column").loc["traffic"].tolist() == ["not used", "given", True]


def test_files_of_years_a_register_and_a_table_of_work_give_the_histories_of_one_table(tmp_path):
    frame = fleet(40)
    for year, rows in frame.groupby("year"):
        rows[["asset", "grade"]].to_csv(tmp_path / f"survey_{year}.csv", index=False)
    register = frame.drop_duplicates("asset")[["asset", "built", "area"]].assign(status="open")
    register.loc[0, "status"] = "demolished"
    register.loc[-1] = ["new one", 2013, 50, "open"]
    register.rename(columns={"asset": "Ref"}).to_csv(tmp_path / "assets.csv", index=False)
    jobs = frame.dropna()[["asset", "year", "work"]].set_axis(["Item", "Completed", "Job type"], axis=1)
    jobs.to_csv(tmp_path / "jobs.csv", index=False)
    draft = maintlab.init(
        sorted(tmp_path.glob("survey_*")),
        register=tmp_path / "assets.csv",
        work_table=tmp_path / "jobs.csv",
        out=tmp_path / "study" / "s.yaml",
    )
    apart, whole = read_histories(maintlab.load_study(draft.path)), read_histories(maintlab.init(frame).study, frame)
    assert (np.flatnonzero(~apart.in_service).tolist(), np.flatnonzero(~apart.inspected).tolist()) == ([0], [40])
    apart = apart.select(apart.inspected)
    for name in ("step", "work", "first_age"):
        np.testing.assert_array_equal(getattr(apart, name), getattr(whole, name))
    np.testing.assert_array_equal(apart.readings["survey"], whole.readings["survey"])


def test_columns_of_years_of_work_are_found():
    frame = fleet(60)
    last = frame.dropna().pivot_table(index="asset", columns="work", values="year", aggfunc="max")
    wide = frame.pivot(index="asset", columns="year", values="grade")
    wide = wide.assign(**{"Last repair": last["patched"], "Year renewed": last["renewed"], "Next repair due": 2020})
    assert guess_columns(read_table(wide.reset_index()))["work"] == ["Last repair", "Year renewed"]
