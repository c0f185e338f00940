from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.prognosis.wear_accuracy import coverage, cut_test
from benchmarks.prognosis.wear_fleets import LIMIT, WearFleet
from maintlab import evaluate, load_study, rul
from maintlab.core.errors import InputError
from maintlab.prognosis.data.reading import guess_columns
from maintlab.tables import read_table

SAMPLES = Path(__file__).parents[2] / "samples"
# A life is 100 for a typical unit, and every record stops at 40.
FLEET = WearFleet("straight", readings=8).training(30, 0.0, seed=1).query("age <= 40")


def fit(table, limit=LIMIT, column="wear", **options):
    return rul.fit(table, limit={column: limit}, **{"model": "straight", **options})


def unit(name, ages, wear):
    return pd.DataFrame({"unit": name, "age": ages, "wear": wear})


@pytest.fixture(scope="module")
def model():
    return fit(FLEET)


@pytest.mark.parametrize(("kind", "failed"), [("paris", 0.2), ("exponential", 0.0), ("gamma", 0.0)])
def test_intervals_hold_what_they_state(kind, failed):
    assert 0.85 <= coverage(kind, failed, seed=0) <= 0.96


@pytest.mark.parametrize(("name", "cut"), [("lasers", 3000), ("alloy_cracks", 0.08)])
def test_real_crossings_beat_a_straight_line(shared_data, name, cut):
    ours, line, _ = cut_test(name, shared_data / "wear" / f"{name}.csv", cut)
    assert ours < line


def test_falling_values_and_dates_change_nothing(model):
    plain = rul.predict(model, FLEET).units
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(10 * FLEET["age"], "D")
    mirrored = pd.DataFrame(
        {"Pipe": FLEET["unit"], "Date": days, "Installed": days.min(), "wall": 90 - 10 * FLEET["wear"]}
    )
    found = rul.predict(fit(mirrored, 40, "wall"), mirrored).units
    assert found["median"].to_numpy() == pytest.approx(10 * plain["median"].to_numpy(), rel=1e-3)
    waits = (found["next_measurement"] - days.max()).dt.days
    assert ((waits <= found["safe_for"]) & (found["safe_for"] < waits + 1)).all()
    guessed = {"unit": "Pipe", "time": "Date", "began": "Installed", "settings": [], "limit": "wall"}
    assert guess_columns(read_table(mirrored), {"limit": "wall"}) == guessed


def test_awkward_units(model):
    ages = np.arange(0.0, 50, 5)
    line = 1 + 0.04 * ages + 0.01 * np.sin(ages)
    # For each: its readings, the life that it has left, and its warning.
    cases = {
        "two readings": (unit("", [0, 40], [1, 2.6]), 60, ""),
        "one and an age": (unit("", [50], [3]), 50, ""),
        "irregular": (unit("", [1, 2, 33, 45], [1.04, 1.08, 2.32, 2.8]), 55, ""),
        "spike": (unit("", ages, line + 3 * (ages == 20)), 55, ""),
        "first spike": (unit("", ages, line + 3 * (ages == 0)), 55, ""),
        "thicker": (unit("", ages, line - 1), 80, ""),
        "last dips": (unit("", ages, line - 1.5 * (ages == 45)), 55, "set aside"),
        "stuck": (unit("", np.r_[0:30:5, 26:46], np.r_[line[:6], [line[5]] * 20]), 55, "stuck"),
        "repaired": (unit("", np.r_[ages, ages + 50], np.r_[line, line]), 55, "repair"),
        "past": (unit("", ages, 1 + 0.1 * ages), 0, "past the limit"),
    }
    table = pd.concat(rows.assign(unit=name) for name, (rows, _, _) in cases.items())
    odd = [unit("jumped", ages, line + 1.8 * (ages == 45)), unit("flat", 20 * ages, line[0] + 0.01 * np.sin(ages))]
    prediction = rul.predict(model, pd.concat([table, *odd, unit("unread", [50], [np.nan])]))
    found = prediction.units.set_index("unit")
    for name, (_, left, warning) in cases.items():
        assert found["median"][name] == pytest.approx(left, rel=0.06), name
        assert warning in found["warning"][name] if warning else not found["unusual"][name], name
    assert found["rank"][["past", "jumped"]].tolist() == [1, 2] and found["high"]["jumped"] < 12
    assert found["low"]["flat"] > 1000 and found["more_than"]["flat"] and found["risk"]["flat"] == 0
    assert "age alone" in found["warning"]["unread"] and "past the limit: past" in prediction.warnings[0]
    assert len(prediction.plot()["Readings and future paths"].layout.updatemenus[0].buttons) == len(found)


def test_one_reading_for_each_unit():
    chance = np.random.default_rng(0)
    ages, rates = chance.uniform(20, 60, 40), 0.04 * chance.lognormal(0, 0.3, 40)
    survey = unit(np.arange(40), ages, 1 + rates * ages + 0.03 * chance.normal(size=40))
    prediction = rul.predict(fit(survey, new=1), survey)
    assert np.median(np.abs(prediction.units["median"] / (4 / rates - ages) - 1)) < 0.1
    assert any("untested" in warning for warning in prediction.warnings)


def test_load_is_kept_only_where_it_shows():
    chance = np.random.default_rng(0)
    heavy = FLEET["unit"] % 2 == 0
    table = FLEET.assign(
        wear=1 + (FLEET["wear"] - 1) * (1 + 2 * heavy), load=1 + heavy, duty=chance.integers(1, 9, len(FLEET))
    )
    model = fit(table, 12)
    (effect,) = model.to_dict()["loads"]
    assert effect["setting"] == "load" and effect["low"] < 3 < effect["high"]
    own, eased = (rul.predict(model, table[heavy], future=future).units["median"] for future in (None, {"load": 1}))
    assert (eased / own).to_numpy() == pytest.approx(effect["factor"], rel=0.05)


def test_scores_updates_and_saving(model, tmp_path):
    whole = WearFleet("straight", readings=8).training(30, 0.5, seed=1)
    updated = rul.update(fit(whole[whole["age"] <= 40]), whole)
    assert updated.to_dict()["life"] == fit(whole).to_dict()["life"]
    score = rul.cross_validate(updated, folds=2)
    assert 0.8 < score.coverage < 0.98 and score.rmse < 0.6 * score.age_alone["rmse"]
    with pytest.raises(InputError, match="No unit has reached"):
        rul.cross_validate(model)
    model.save(tmp_path / "model.json")
    assert rul.predict(tmp_path / "model.json", FLEET).to_dict() == rul.predict(model, FLEET).to_dict()
    assert "The fleet's readings" in model.plot()


def test_format_3_stays_readable():
    found = rul.predict(SAMPLES / "rul_format3_wear.json", unit("a", [0, 20, 40], [1, 1.8, 2.6])).units
    assert found["median"][0] == pytest.approx(60, rel=0.03)


def test_the_exported_study_costs_what_the_paths_do(model, tmp_path):
    rul.export_study(model, tmp_path / "s.yaml", replace_cost=100, failure_cost=1000, inspection_cost=2)
    acting = [f"level_{level}" for level in (8, 9, 10)]
    study = load_study(tmp_path / "s.yaml").with_changes({"parameters.period": 15, "parameters.act_on": acting})
    chance = np.random.default_rng(0)
    lives = model.new_lives[chance.integers(len(model.new_lives), size=20_000)]
    measured = chance.uniform(0, 15, (len(lives), 1)) + 15 * np.arange(40)
    seen = measured / lives[:, None] + 0.0125 * chance.normal(size=measured.shape) >= 0.7
    ends = np.minimum(np.where(seen, measured, np.inf).min(axis=1), lives)
    simulated = np.where(ends < lives, 100, 1000).sum() / (ends + 0.5).sum() + 2 / 15
    assert evaluate(study).measure("long_run_mean(cost)") == pytest.approx(simulated, rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limit": {"wear": 0.2}}, "does not move toward"),
        ({"limit": {"waer": 5}}, "Did you mean 'wear'"),
        ({"limit": 5}, "one column and its value"),
        ({"limit": "wear=5 mm"}, "a number with no unit"),
        ({"limit": {"wear": 5}, "states": 4}, "does not apply"),
        ({"limit": {"wear": 5}, "model": "hsmm"}, "not a choice"),
        ({"model": "gamma"}, "is for wear to a limit"),
        ({}, "end at the same age"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        rul.fit(FLEET, **options)


def test_a_bad_date_of_installation_is_named_and_does_not_hide_its_column():
    table = FLEET.assign(year=2000 + FLEET["age"] / 5, installed="2000").drop(columns="age")
    table.loc[0, "installed"] = "about 2000"
    with pytest.raises(InputError, match="'installed' has 'about 2000'"):
        fit(table)
