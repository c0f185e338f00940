"""Forecasts against closed forms, and their intervals against simulated fleets."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import maintlab

LIFE, BETA = stats.weibull_min(2, scale=12), 0.4
STUDY = {
    "format": 1,
    "step": "1 year",
    "horizon": "30 years",
    "records": {"asset": "id", "time": "year", "unit": "year", "began": "built", "readings": {"look": "grade"}},
    "attributes": {"load": {"column": "load", "typical": 1}},
    "parameters": {"every": "2 years"},
    "components": {
        "part": {
            "states": ["ok", "failed"],
            "covariates": {"load": BETA},
            "wear": {"ok": {"stay": {"weibull": {"scale": 12, "shape": 2}}}},
        }
    },
    "down": {"part": "failed"},
    "inspections": {"look": {"every": "$every", "reads": "part", "cost": 5}},
    "actions": {"mend": {"cost": "100 * load", "sets": {"part": "ok"}}},
    "rules": [{"when": {"look": "failed"}, "do": "mend"}],
}
RECORDS = pd.DataFrame(
    [("heavy", 2010, 2020, "ok", 3), ("light", 2015, 2019, "ok", 0.5), ("broken", 2000, 2020, "failed", 2)],
    columns=["id", "built", "year", "grade", "load"],
)


def lasting(age, seen_at, load):
    return (LIFE.sf(age) / LIFE.sf(seen_at)) ** np.exp(BETA * (load - 1))


def test_wear_alone_follows_each_assets_own_age_and_load(cli, tmp_path):
    RECORDS.to_csv(tmp_path / "records.csv", index=False)
    maintlab.load_study(STUDY).with_changes({"records.file": str(tmp_path / "records.csv")}).save(tmp_path / "s.yaml")
    run = cli("forecast", tmp_path / "s.yaml", "--to", 2024, "--policy", "none", "--out", tmp_path / "f.csv", "--json")
    rows, ahead = pd.read_csv(tmp_path / "f.csv"), np.arange(5)
    assert list(rows)[:6] == [
        "asset",
        "time",
        "state.part.ok",
        "state.part.failed",
        "reading.look.ok",
        "reading.look.failed",
    ]
    ok = rows.pivot(index="time", columns="asset", values="reading.look.ok")
    assert ok.index.tolist() == [2020, 2021, 2022, 2023, 2024] and not ok["broken"].any()
    assert ok["heavy"].tolist() == pytest.approx(lasting(10 + ahead, 10, 3))
    assert ok["light"].tolist() == pytest.approx(lasting(5 + ahead, 4, 0.5))
    assert [item["state.part.ok"] for item in run.json["fleet"]] == pytest.approx(ok.mean(axis=1).tolist())


def test_work_and_spending_follow_each_assets_schedule_and_size():
    future = maintlab.forecast(STUDY, "2 years", records=RECORDS)
    jobs = np.array([[0, 0, 1 - lasting(12, 10, 3)], [0, 1 - lasting(6, 4, 0.5), 0], [1, 0, LIFE.cdf(1)]])
    jobs[2, 2] = 1 - lasting(1, 0, 2)
    assert future.years["year"].tolist() == [2020, 2021, 2022]
    assert future.years["action.mend"].tolist() == pytest.approx(jobs.sum(axis=0))
    assert future.years["spending"].tolist() == pytest.approx(100 * RECORDS["load"] @ jobs + [0, 5, 10])
    assert future.asset("light")["action.mend"].tolist() == pytest.approx(jobs[1])
    with pytest.raises(maintlab.InputError, match="Did you mean 'light'"):
        future.asset("lihgt")


@pytest.mark.parametrize("copies", [1, 700])
def test_a_what_if_is_the_forecast_of_the_changed_study(copies):
    fleet = pd.concat([RECORDS.assign(id=RECORDS["id"] + str(copy)) for copy in range(copies)])
    before = maintlab.forecast(STUDY, 2030, records=fleet)
    changed = before.study.with_changes({"parameters.every": "1 year", "actions.mend.cost": "70 * load"})
    direct, quick = maintlab.forecast(changed, 2030, records=fleet).fleet, before.what_if(changed).fleet
    assert quick.to_numpy() == pytest.approx(direct.to_numpy(), rel=1e-9 if copies == 1 else 0.02, abs=1e-9)
    assert before.what_if(before.study).fleet.to_numpy() == pytest.approx(before.fleet.to_numpy())


def test_unrecorded_work_counts_only_when_asked_for():
    study = maintlab.load_study(STUDY).with_changes({"components.part.unrecorded_work": {"failed": {"ok": 0.3}}})
    broken = {
        policy: maintlab.forecast(study.with_changes({"rules": None}), 2021, policy=policy, records=RECORDS[2:]).fleet
        for policy in ("none", "study", "unplanned")
    }
    assert [fleet["state.part.ok"].iloc[-1] for fleet in broken.values()] == pytest.approx([0, 0, 0.3])


def test_months_add_up_to_years():
    dated = RECORDS.assign(built=RECORDS["built"].astype(str) + "-01-01", year=RECORDS["year"].astype(str) + "-03-01")
    study = maintlab.load_study(STUDY).with_changes({"step": "1 month", "records.unit": None})
    future = maintlab.forecast(study, "2022-06-01", records=dated)
    assert len(future.fleet) == 28 and future.years["year"].tolist() == [2020, 2021]
    assert future.years["spending"].tolist() == pytest.approx(
        future.fleet["spending"][:24].to_numpy().reshape(2, 12).sum(1)
    )


@pytest.mark.parametrize("to", [2020, 10, "soon", "0 years", "3 km"])
def test_a_time_that_is_not_ahead_is_refused(to):
    with pytest.raises(maintlab.InputError):
        maintlab.forecast(STUDY, to, records=RECORDS)


@pytest.mark.parametrize("spread", [0.0, 0.4])
def test_the_intervals_hold_nine_futures_in_ten(spread):
    """Against futures drawn here: the hazard from its posterior, each year's own effect, and then each asset."""
    count, failed, rng = 1000, 100, np.random.default_rng(0)
    fleet = pd.DataFrame({"id": range(count), "built": 2019, "year": 2020, "load": 1})
    fleet["grade"] = np.where(fleet["id"] < failed, "failed", "ok")
    changes = {"components.part.covariates": None, "components.part.wear.ok.stay": {"exponential": {"mean": "fit"}}}
    study = maintlab.load_study(STUDY).with_changes(changes | ({"periods": {"spread": spread}} if spread else {}))
    low, high = maintlab.forecast(study, 2024, policy="none", records=fleet, draws=400).interval()
    hazard = -np.log1p(-rng.beta(failed, count - failed, 20_000))
    years = np.exp(spread * rng.standard_normal((4, 20_000)) - spread**2 / 2).sum(axis=0)
    down = (failed + rng.binomial(count - failed, -np.expm1(-hazard * years))) / count
    assert np.mean((low["down"].iloc[-1] <= down) & (down <= high["down"].iloc[-1])) == pytest.approx(0.9, abs=0.03)


def test_a_forecast_is_the_mean_over_the_periods_to_come():
    """Against paths of the level drawn here, which start from today's and return toward that of the past."""
    drift, past, rng = 0.4, dict.fromkeys(range(2010, 2020), 0.8), np.random.default_rng(0)
    changes = {"components.part.covariates": None, "components.part.wear.ok.stay": {"exponential": {"mean": 10}}}
    study = maintlab.load_study(STUDY).with_changes(changes | {"periods": {"drift": drift, "effects": past}})
    level, hazard = np.zeros(50_000), 0.0
    for _ in range(5):
        level = 0.8 + np.exp(-2 / 10) * (level - 0.8) + drift * rng.standard_normal(len(level))
        hazard += np.exp(level) / 10
    found = maintlab.forecast(study, 2025, policy="none", records=RECORDS[:1]).fleet["state.part.ok"].iloc[-1]
    assert found == pytest.approx(np.exp(-hazard).mean(), abs=0.01) and found < np.exp(-5 / 10) - 0.1
    assert "2.2 times as slowly" in " ".join(maintlab.plan(study, records=RECORDS).warnings)
