from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from maintlab import InputError, repairs
from maintlab.repairable.data.reading import history_for
from maintlab.repairable.ranking.hindsight import taken
from maintlab.repairable.ranking.risk import outlook

MAINS = files("maintlab") / "examples/mains"
BREAKS, REGISTER = (pd.read_csv(MAINS / name) for name in ("breaks.csv", "mains.csv"))


@pytest.fixture(scope="module")
def ranking():
    return repairs.rank(BREAKS, register=REGISTER, until=2019)


def share_in_first_tenth(frame, score):
    """By sorting, which is right where no scores tie at the boundary."""
    frame = frame.sort_values(score, ascending=False)
    return np.interp(0.1, frame["size"].cumsum() / frame["size"].sum(), frame.later.cumsum() / frame.later.sum())


def test_the_fit_finds_what_was_simulated(ranking):
    truth = {"shape": 1.6, "coef.log(diameter_mm)": -1, "coef.material=PVC": np.log(0.25), "frailty_variance": 0.7}
    for name, true in truth.items():
        assert ranking.fit.parameters.low[name] < true < ranking.fit.parameters.high[name]
    assert ranking.size == "length_m"


def test_a_units_risk_by_hand(ranking):
    unit, values = ranking.units.iloc[0], ranking.fit.model.parameters
    factor = unit["size"] ** values["coef.log(length_m)"] * unit.diameter_mm ** values["coef.log(diameter_mm)"]
    watched = (pd.Timestamp("2020-01-01") - pd.Timestamp("2005-01-01")).days
    first, now, then = (
        factor * ((unit.age + days) / values["scale"]) ** values["shape"] for days in (-watched, 0, 365)
    )
    shape, rate = 1 / values["frailty_variance"] + unit.failures, 1 / values["frailty_variance"] + now - first
    assert unit.material == "cast iron"
    assert unit.expected == pytest.approx(shape / rate * (then - now), rel=1e-6)
    assert unit.risk == pytest.approx(1 - (rate / (rate + then - now)) ** shape, rel=1e-6)
    assert ranking.units.expected_per_size.is_monotonic_decreasing


def test_the_check_counts_the_later_failures_and_never_sees_them(ranking):
    done = BREAKS[BREAKS.status == "completed"]
    later = done[done.break_date >= "2020"].main.value_counts()
    units = ranking.units.assign(later=ranking.units.unit.map(later).fillna(0))
    assert ranking.check.failures == units.later.sum()
    assert ranking.check.rankings.share["model"] == pytest.approx(
        share_in_first_tenth(units, "expected_per_size"), abs=0.01
    )
    blind = repairs.rank(BREAKS[BREAKS.break_date < "2020"], register=REGISTER, until=2019, check_from="none")
    pd.testing.assert_frame_equal(blind.units, ranking.units)
    held_out = repairs.rank(BREAKS, register=REGISTER, check_from=2019).check
    pd.testing.assert_frame_equal(held_out.rankings, ranking.check.rankings, atol=1e-6)


def test_ties_count_in_proportion():
    assert taken(np.array([1, 5, 1, 0]), np.array([2.0, 1, 4, 3]), 0.4).tolist() == [0.5, 1, 0.5, 0]


def test_expected_failures_when_repairs_renew():
    # The renewal function of a gamma law of shape 2 and mean 2 is t/2 - (1 - exp(-2t))/4.
    model = repairs.Model({"shape": 2, "scale": 1}, baseline="gamma", repair="agan")
    history = history_for(model, pd.DataFrame({"system": 1, "time": [3.0, 7.0], "event": "CM"}))
    assert outlook(model, history, 4.0)[1][0] == pytest.approx(2 - (1 - np.exp(-8)) / 4, rel=0.03)


def test_rare_materials_are_pooled_and_derived_columns_are_left_alone():
    quiet = ~REGISTER.main.isin(BREAKS.main)
    register = REGISTER.assign(material=REGISTER.material.mask(quiet & (REGISTER.index < 9), "lead"))
    register = register.assign(break_type=np.where(quiet, "none yet", "split"), make=register.material)
    ranking = repairs.rank(BREAKS, register=register, check_from="none")
    assert ranking.fit.model.sources == ("log(length_m)", "material", "log(diameter_mm)")
    assert ranking.units.risk[ranking.units.material == "lead"].min() > 1e-5


def test_the_command_writes_the_units_and_a_report(cli, tmp_path):
    out, report = tmp_path / "units.csv", tmp_path / "ranking.html"
    found = cli(
        "repairs",
        "rank",
        MAINS / "breaks.csv",
        "--register",
        MAINS / "mains.csv",
        "--out",
        out,
        "--report",
        report,
        "--json",
    ).json
    assert pd.read_csv(out).unit.tolist() == [unit["unit"] for unit in found["units"]]
    assert "Later failures found by each ranking" in report.read_text(encoding="utf-8")


def test_without_a_register_the_doubt_leads():
    assert repairs.rank(BREAKS, began="2005-01-01").summary().startswith("The log seems to list only units that have")
    with pytest.raises(InputError, match="Give a time inside the log"):
        repairs.rank(BREAKS, register=REGISTER, check_from=2030)


def test_kitcheners_mains_are_ranked_better_than_by_age_or_past_breaks(shared_data):
    folder = shared_data / "water_mains"
    ranking = repairs.rank(folder / "breaks.csv", register=folder / "mains.csv", until=2016)
    shares, reading = ranking.check.rankings.share, ranking.to_dict()["reading"]
    assert shares["model"] > shares.drop("model").max()
    assert (ranking.size, reading["register"]["others"]["MATERIAL"]) == ("Shape__Length", "a covariate")
    assert (
        reading["counted"] == ranking.units.failures.sum() == 2766 - sum(part["count"] for part in reading["left_out"])
    )
