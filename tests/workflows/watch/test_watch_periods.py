"""A fleet whose years differ: an odd year is no change, and a lasting one still is."""

import numpy as np
import pandas as pd
import pytest

import maintlab

SPREAD, HAZARD = 0.3, 0.15


def records(seed, lasting=1.0):
    """2,000 assets, read each year and renewed once worn. From 2020 they wear `lasting` times as fast."""
    rng, rows, worn = np.random.default_rng(seed), [], np.zeros(2000, dtype=bool)
    for year in range(2000, 2026):
        rows.append(pd.DataFrame({"id": range(2000), "year": year, "grade": np.where(worn, "worn", "ok")}))
        ratio = np.exp(SPREAD * rng.standard_normal() - SPREAD**2 / 2) * (lasting if year >= 2020 else 1)
        worn = ~worn & (rng.random(2000) > np.exp(-HAZARD * ratio))
    return pd.concat(rows).assign(work=lambda table: np.where(table["grade"] == "worn", "renew", ""))


def study(mean, **more):
    layout = {
        "asset": "id",
        "time": "year",
        "unit": "year",
        "readings": {"look": "grade"},
        "actions": {"column": "work"},
    }
    return {
        "format": 1,
        "step": "1 year",
        "horizon": "20 years",
        "records": layout,
        "components": {"part": {"states": ["ok", "worn"], "wear": {"ok": {"stay": {"exponential": {"mean": mean}}}}}},
        "inspections": {"look": {"every": 1, "reads": "part"}},
        "actions": {"renew": {"cost": 1, "sets": {"part": "ok"}}},
        "rules": [{"when": {"look": "worn"}, "do": "renew"}],
        **more,
    }


def test_taking_all_years_alike_raises_alarm_after_alarm(tmp_path):
    assert len(maintlab.watch(study(1 / HAZARD), tmp_path, records=records(0), run_length=1e6).changes) >= 5


@pytest.mark.parametrize(
    ("written", "since"),
    [(study(1 / HAZARD, periods={"spread": SPREAD}), None), (study("fit"), 2012), (study("fit", periods="fit"), 2012)],
    ids=["stated", "seen in the past", "fitted"],
)
def test_odd_years_pass_and_a_lasting_change_is_found(written, since, tmp_path):
    def watch(name, table):
        return maintlab.watch(written, tmp_path / name, records=table, since=since, run_length=1e6)

    assert watch("steady", records(0)).changes == []
    changed = records(0, lasting=2.5)
    (alarm,) = (whole := watch("whole", changed)).changes
    assert alarm["direction"] == "faster" and 2021 <= alarm["time"] <= 2024
    # Five years after the change are set against twelve before it.
    assert np.log(whole.wear["part.ok"]["pace"]) == pytest.approx(
        np.log(2.5), abs=2.5 * SPREAD * np.hypot(5**-0.5, 12**-0.5)
    )
    watch("batches", changed[changed["year"] <= 2016])
    assert watch("batches", changed).changes == whole.changes


def test_new_assets_that_wear_fast_for_their_load_are_no_change(tmp_path):
    rng, rows, worn = np.random.default_rng(0), [], np.zeros(600, dtype=bool)
    load = np.append(rng.normal(0, 1, 300), rng.normal(1.5, 0.3, 300))
    for year in range(2000, 2016):
        table = pd.DataFrame({"id": range(600), "year": year, "load": load, "grade": np.where(worn, "worn", "ok")})
        rows.append(table.assign(work=np.where(worn, "renew", ""))[: 300 if year < 2010 else 600])
        worn = ~worn & (rng.random(600) > np.exp(-0.05 * np.exp(0.7 * load)))
        worn[len(rows[-1]) :] = False
    plain, table = maintlab.load_study(study("fit")), pd.concat(rows)
    knowing = plain.with_changes({"attributes": {"load": "load"}, "components.part.covariates": {"load": "fit"}})
    assert maintlab.watch(plain, tmp_path / "plain", records=table, since=2009).changes
    for _ in range(2):
        result = maintlab.watch(knowing, tmp_path / "knowing", records=table, since=2009)
        assert (result.changes, len(result.log)) == ([], 1) and "groups" in result.model.to_dict()
