"""Made-up files that each stand for a kind of real trouble."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from maintlab import rul
from maintlab.prognosis.data.columns import Columns
from maintlab.prognosis.data.reading import read_training
from maintlab.prognosis.data.screening import fit_screen

FIELD = Path(__file__).parent / "field"


@pytest.fixture(scope="module")
def trained():
    return rul.fit(FIELD / "train.csv", resamples=0)


def forecast(model, table, **options):
    return rul.predict(model, FIELD / table if isinstance(table, str) else table, **options).units.set_index("unit")


def test_a_young_fleet_learns_from_the_units_that_still_run():
    model = rul.fit(FIELD / "young_fleet.csv")
    score = rul.score(model, FIELD / "young_running.csv", truth=FIELD / "young_truth.csv")
    assert score.rmse < 0.5 < 10 < score.age_alone["rmse"]
    assert score.coverage >= 0.85 and score.width < 4
    assert any("taken as its limit" in notice for notice in model.notices)


@pytest.mark.parametrize("name", ["wall.csv", "wall_unfailed.csv"])
def test_pipes_that_have_not_failed_need_a_limit(cli, name, tmp_path):
    refused = cli("rul", "fit", FIELD / name, "--out", tmp_path / "m.json")
    assert refused.status == 2 and "--limit wall_mm=VALUE" in refused.err
    cli("rul", "fit", FIELD / name, "--limit", "wall_mm=6", "--out", tmp_path / "m.json")
    medians = [
        unit["median"] for unit in cli("rul", "predict", tmp_path / "m.json", FIELD / name, "--json").json["units"]
    ]
    assert (min(medians), max(medians)) == pytest.approx((14, 65), rel=0.03)


def test_stuck_sensors_count_as_missing(trained):
    found = forecast(trained, "frozen_silent.csv")
    assert found.loc["frozen", "median"] == found.loc["blank", "median"]
    assert found.loc["frozen", "low"] <= 20 <= found.loc["frozen", "high"] and "stuck" in found.loc["frozen", "warning"]


def test_load_drives_life():
    model = rul.fit(FIELD / "load_train.csv", settings=["load"], resamples=0)
    assert forecast(model, "load_new.csv")["mean"].to_dict() == pytest.approx({"light": 192, "heavy": 52}, rel=0.04)
    # Lives are 200 under load 1 and 60 under load 2, and each unit has run for 8 days.
    swapped = forecast(model, "load_new.csv", future={"load": 1})["mean"]["heavy"]
    assert swapped == pytest.approx(200 * (1 - 8 / 60), rel=0.05)
    assert "outside the range" in forecast(model, "load_new.csv", future={"load": 4})["warning"]["light"]
    with pytest.raises(ValueError, match="no effect of 'temp'"):
        forecast(model, "load_new.csv", future={"temp": 1})


def test_a_life_beyond_all_experience_says_more_than(trained):
    prediction = rul.predict(trained, FIELD / "slow.csv")
    for unit, left in zip(prediction.units.itertuples(), (280, 570), strict=True):
        assert unit.more_than and unit.low < left < unit.high
    assert "more than" in prediction.summary()


def test_histories_are_split_at_repairs():
    model = rul.fit(FIELD / "repaired.csv", resamples=0)
    assert model.to_dict()["failed_units"] == 24 and any("after a repair" in notice for notice in model.notices)
    assert forecast(model, "running.csv")["median"].to_numpy() == pytest.approx(20, abs=2)
    table = pd.read_csv(FIELD / "repaired.csv").query("unit == 'M0'")
    repaired = forecast(model, table.iloc[:-20]).loc["M0"]
    assert repaired["median"] == pytest.approx(20, abs=3) and "repair" in repaired["warning"]


def test_a_jump_toward_failure_comes_first_and_one_away_from_it_buys_no_time(trained):
    found = forecast(trained, "jump.csv")
    assert found["rank"].to_dict() == {"jumped": 1, "worn": 2, "healthy": 3}
    assert found["unusual"].to_dict() == {"jumped": True, "worn": False, "healthy": False}
    worn = pd.read_csv(FIELD / "jump.csv").query("unit == 'worn'")
    late = worn["day"] > 58
    eased = forecast(trained, worn.assign(vib=worn["vib"] - 1.3 * late, temp=worn["temp"] - 5 * late)).loc["worn"]
    assert eased["median"] <= found.loc["worn", "median"] + 1 and "jumped away" in eased["warning"]


def test_spikes_in_first_readings_are_screened():
    spiked, clean = (
        read_training(FIELD / name, Columns(), None).histories for name in ("first_spike.csv", "train.csv")
    )
    screen = fit_screen(spiked)
    for one, other in zip(spiked, clean, strict=True):
        assert np.array_equal(screen.apply(one).doubtful, one.sensors != other.sensors)
