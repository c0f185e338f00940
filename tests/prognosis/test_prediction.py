import numpy as np
import pandas as pd
import pytest

from maintlab import rul
from maintlab.core.errors import InputError

SENSORS = ["s1", "s2", "s3", "s4", "s5"]


def sound(prediction):
    units = prediction.units
    assert np.isfinite(units.select_dtypes("number")).all(axis=None)
    assert ((units["low"] > 0) & (units["low"] <= units["median"]) & (units["median"] <= units["high"])).all()
    return units


def test_a_prediction_is_one_coherent_distribution(model, running):
    prediction = rul.predict(model, running, risk=0.1, within=15)
    units, survival = sound(prediction), prediction.survival(np.arange(3000))
    assert survival.sum().to_numpy() == pytest.approx(units["mean"].to_numpy(), rel=1e-3)
    assert (survival.iloc[0] == 1).all()
    assert units["risk"].to_numpy() == pytest.approx(1 - survival.loc[15].to_numpy())
    for unit, safe in zip(units["unit"], units["safe_for"], strict=True):
        assert survival[unit][safe] >= 0.9 > survival[unit][safe + 1]
    assert np.hypot(units["sd_chance"], units["sd_training"]).to_numpy() == pytest.approx(units["sd"].to_numpy())
    assert ((units["mean_low"] < units["mean"]) & (units["mean"] < units["mean_high"])).all()
    assert not units["unusual"].any()


def test_awkward_units_get_a_forecast_and_the_right_warning(model, running):
    one = running[running["unit"] == 1]
    cases = {
        "single": (one.head(1), ""),
        "gaps": (one.iloc[::4], ""),
        "dead sensor": (one.assign(s2=np.nan), ""),
        "spike": (one.assign(s1=one["s1"].mask(one["cycle"] == 9, -9999)), ""),
        "blank": (one.assign(**dict.fromkeys(SENSORS, np.nan)), "age alone"),
        "new mode": (one.assign(setting=5.0), "unseen operating mode"),
        "offset": (one.assign(s5=one["s5"] + 12), "disagrees"),
        "wild": (one.assign(s3=one["s3"] * 1000), "s3 are wild"),
        "ancient": (one.assign(cycle=one["cycle"] + 400), "older than every"),
    }
    units = sound(rul.predict(model, pd.concat(rows.assign(unit=name) for name, (rows, _) in cases.items())))
    for name, warning in zip(units["unit"], units["warning"], strict=True):
        assert cases[name][1] in warning if cases[name][1] else not warning, name


@pytest.mark.parametrize("kind", ["hmm", "hsmm"])
def test_attitudes_to_missing_readings(models, running, kind):
    young = running[running["cycle"] <= 22]
    blanked = young.assign(**{sensor: young[sensor].mask(young["cycle"].between(15, 22)) for sensor in SENSORS})
    names = ("safe", "medium", "unsafe", "integrate", "blind")
    safe, medium, unsafe, plain, blind = (sound(rul.predict(models[kind], blanked, missing=name)) for name in names)
    assert (safe["mean"] < medium["mean"]).all() and (medium["mean"] < unsafe["mean"]).all()
    assert (safe["mean"] < plain["mean"]).all()
    assert (blind["mean_worst"] <= safe["mean"]).all() and (blind["mean_best"] >= unsafe["mean"]).all()
    assert (blind["low"] <= safe["low"]).all() and (blind["high"] >= unsafe["high"]).all()
    assert rul.predict(models[kind], young, missing="safe").units.equals(rul.predict(models[kind], young).units)


def test_adding_units_equals_fitting_them_all(models, failed, running):
    part = failed[(failed["unit"] < 12) | ((failed["unit"] == 12) & (failed["cycle"] < 30))]
    before = rul.fit(part, model="hmm", states=(4, 5), resamples=3, running=["12"])
    assert any("Censored: 1 unit" in notice for notice in before.notices)
    after = rul.update(before, failed[failed["unit"] >= 11])
    assert rul.predict(after, running).units.equals(rul.predict(models["hmm"], running).units)
    with pytest.raises(InputError, match="already has a unit '1'"):
        rul.update(before, running)


def test_paths_and_sensitivity(models, running):
    paths = rul.paths(models["hmm"], running, best=4, only="2").paths
    assert paths["probability"].is_monotonic_decreasing and 0 < paths["probability"].sum() <= 1
    assert paths["life"][0] == rul.predict(models["hmm"], running).units["viterbi_life"][1]
    moves = rul.sensitivity(models["hmm"], running).thresholds
    assert len(moves) == 2 * (models["hmm"].to_dict()["states"] - 2) and moves["mean_shift"].between(0, 0.1).all()


@pytest.mark.parametrize("kind", ["similarity", "hmm", "hsmm"])
def test_the_smallest_and_poorest_fleets(kind):
    chance = np.random.default_rng(0)
    rows = [
        (unit, t, t / life, chance.normal(), 7.0) for unit, life in enumerate((4, 6, 9, 1)) for t in range(1, life + 1)
    ]
    table = pd.DataFrame(rows, columns=["unit", "time", "noiseless", "noise", "constant"])
    model = rul.fit(table, model=kind, resamples=2, **({} if kind == "similarity" else {"states": 7}))
    assert any("constant" in notice for notice in model.notices)
    sound(rul.predict(model, table[table["time"] <= 3]))
    with pytest.raises(InputError, match="sensors that vary"):
        rul.fit(table[["unit", "time", "constant"]], model=kind)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "hsm"}, "Did you mean 'hsmm'"),
        ({"states": 5}, "does not apply"),
        ({"model": "hmm", "states": range(3, 10**12)}, "from 3 to 20"),
        ({"model": "hmm", "states": []}, "from 3 to 20"),
        ({"model": "hsmm", "stay": "fixed"}, "not a choice"),
        ({"resamples": 10**9}, "from 0 to 200"),
        ({"running": [str(unit) for unit in range(1, 13)]}, "2 failed units"),
        ({"sensors": ["s1", "unit"]}, "two roles"),
    ],
)
def test_bad_options_are_refused(failed, options, message):
    with pytest.raises(InputError, match=message):
        rul.fit(failed, **options)
