import gzip

import numpy as np
import pandas as pd
import pytest

from maintlab import rul
from maintlab.core.errors import InputError
from maintlab.prognosis.data.columns import Columns
from maintlab.prognosis.data.reading import read_training
from maintlab.prognosis.data.truth import read_truth
from maintlab.prognosis.sensors.training import choose_step


def read(table, **columns):
    return read_training(table, Columns(**columns), None)


def test_saved_forms_give_the_same_forecasts(models, running, tmp_path):
    expected = rul.predict(models["hmm"], running).units
    messy = pd.concat([running, running.head(3)]).sample(frac=1, random_state=0).rename(columns=str.upper)
    text = "Export;\r\n\r\n" + messy[messy.columns[::-1]].to_csv(
        sep=";", decimal=",", index=False, lineterminator="\r\n"
    )
    (tmp_path / "french.csv").write_bytes(text.encode("utf-16"))
    (tmp_path / "bare.txt.gz").write_bytes(gzip.compress(running.to_csv(sep=" ", header=False, index=False).encode()))
    messy.to_excel(tmp_path / "book.xlsx", index=False)
    for name in ("french.csv", "bare.txt.gz", "book.xlsx"):
        pd.testing.assert_frame_equal(rul.predict(models["hmm"], tmp_path / name).units, expected)


def test_the_answer_and_clocks_are_never_sensors(failed):
    left = failed.groupby("unit")["cycle"].transform("max") - failed["cycle"]
    fleet = read(failed.assign(RUL=left.clip(upper=30), countdown=left, hours=24 * failed["cycle"], note="fine"))
    assert fleet.layout.sensors == ("s1", "s2", "s3", "s4", "s5")
    assert "RUL, countdown, hours, note" in fleet.notices[-1]


def test_settings_are_found_under_any_name_or_as_words(failed):
    assert read(failed.rename(columns={"setting": "rpm"})).layout.settings == ("rpm",)
    words = failed.assign(setting=failed["setting"].map({0: "Idle", 10: "full"})).rename(columns={"setting": "duty"})
    assert read(words).layout.words == (("full", "idle"),)


def test_dates_give_the_same_lives_in_days(models, failed, running):
    def dated(table):
        days = pd.to_timedelta(7 * table["cycle"] + 31 * table["unit"], unit="D")
        return table.assign(cycle=pd.Timestamp("2020-01-01") + days)

    found = rul.predict(rul.fit(dated(failed), model="hmm", states=(4, 5), resamples=0), dated(running)).units
    assert found["mean"].to_numpy() == pytest.approx(7 * rul.predict(models["hmm"], running).units["mean"], rel=0.03)
    last = dated(running).groupby("unit")["cycle"].max().to_numpy()
    assert (found["safe_until"] == last + pd.to_timedelta(found["safe_for"], unit="D")).all()


def test_the_step_suits_the_readings(failed):
    jitter = np.random.default_rng(0).uniform(0, 0.5, len(failed))
    assert choose_step(read(failed.assign(cycle=failed["cycle"] / 10)).histories, True) == 0.1
    assert choose_step(read(failed.assign(cycle=failed["cycle"] + jitter)).histories, True) == 0.2


def test_flags_of_failure_and_doubt(failed):
    last = ~failed["unit"].duplicated(keep="last")
    expected = [unit > 4 for unit in range(1, 15)]
    for column in ({"failed": last & (failed["unit"] > 4)}, {"censored": failed["unit"] <= 4}):
        assert [history.failed for history in read(failed.assign(**column)).histories] == expected
    history = read(failed.assign(bad=(failed["cycle"] == 2) * 1), doubtful="bad").histories[0]
    assert np.isnan(history.sensors).all(axis=1).nonzero()[0].tolist() == [1]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.assign(cycle=t["cycle"].replace(3, 2)), "row 3: Unit '1' has other readings"),
        (lambda t: t.assign(failed=t["cycle"] == 5), "row 5: .* later readings"),
        (lambda t: t.assign(s1=t["s1"].astype(object).mask(t.index == 6, "broken")), "row 7"),
        (lambda t: t.assign(s1=t["s1"].mask(t.index == 6, 1e200)), "row 7"),
        (lambda t: t.head(0), "no rows"),
        (lambda t: t[["s1", "s2", "s3"]], "`unit="),
    ],
)
def test_faults_name_their_place(failed, spoil, message):
    with pytest.raises(InputError, match=message):
        read(spoil(failed))


@pytest.mark.parametrize(("truth", "message"), [([1, 2], "2 true lives for 6"), ({1: 5}, "no true life for 2")])
def test_truth_must_cover_the_fleet(running, truth, message):
    with pytest.raises(InputError, match=message):
        read_truth(truth, read(running), None)


def test_spoilt_tables_give_a_forecast_or_a_refusal(model, running):
    chance, answered = np.random.default_rng(0), 0
    for _ in range(15):
        table = running[running["unit"] <= 2].astype(object)
        for _ in range(2):
            rows = chance.random(len(table)) < chance.choice([0.03, 0.5, 1.0])
            table.loc[rows, chance.choice(table.columns)] = [None, "", 0, -1, 1e30, 1e-30, 0.5, "x"][chance.integers(8)]
        try:
            units = rul.predict(model, table).units
        except InputError:
            continue
        answered += 1
        assert np.isfinite(units.select_dtypes("number")).all(axis=None)
    assert answered >= 3
