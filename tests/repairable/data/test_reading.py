import random

import numpy as np
import pandas as pd
import pytest

import maintlab
from maintlab import repairs
from maintlab.core.errors import InputError
from maintlab.repairable.data.reading import read_history
from maintlab.repairable.data.ties import resolution_of
from maintlab.repairable.fitting.fit import history_to_fit

CLEAN = """system,time,event,load,site
007,10.5,CM,1,north
007,30,PM,1,north
007,42,CM,3,north
007,55,CM,3,north
007,60,END,2,north
NA,21,CM,2,south
NA,33,CM,2,south
NA,38,CM,2,south
NA,50,END,2,south
"""


@pytest.fixture
def file(tmp_path):
    def write(text, name="log.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


def loglik(log, **options):
    return repairs.fit(log, repair="ara-1", intervals="wald", **options).loglik


def test_a_french_or_german_export_in_any_order_is_the_same_log(file):
    expected = loglik(file(CLEAN), covariates="load,site")
    _, *rows = CLEAN.replace(",", ";").replace("10.5", "10,5").splitlines()
    random.Random(0).shuffle(rows)
    for titles, words in (
        ("Système;Heures (h);Événement", ("Panne", "Révision", "fin")),
        ("Anlage;Betriebsstunden;Ereignis", ("Störung", "Überholung", "Ende")),
    ):
        body = "\r\n".join(["Journal 2024", "", f"{titles}; LOAD ;Site", *rows]).replace("north", "North", 1)
        for label, word in zip(("CM", "PM", "END"), words, strict=True):
            body = body.replace(f";{label};", f";{word};")
        assert loglik(file(body, encoding="cp1252"), covariates="load,site") == pytest.approx(expected)
    assert list(read_history(file(CLEAN)).units) == ["NA", "007"]


def test_dates_count_from_each_units_entry_into_service(file):
    frame = pd.read_csv(file(CLEAN), keep_default_na=False)[["system", "time", "event"]]
    new = frame.system.map({"007": pd.Timestamp("2020-01-13"), "NA": pd.Timestamp("2021-06-20")})
    dated = frame.assign(time=new + pd.to_timedelta(frame.time, unit="D"))
    with pytest.raises(InputError, match=r"does not say when.*began="):
        loglik(dated)
    both = pd.concat([dated, dated.assign(time=new, event="NEW").drop_duplicates()])
    written = file(both.to_csv(index=False, date_format="%d/%m/%Y %H:%M"), "dated.csv")
    assert loglik(written) == pytest.approx(loglik(frame))
    one = repairs.Log(dated[dated.system == "007"], began="2020-01-13")
    assert list(read_history(one).time) == [10.5, 30, 42, 55, 60]
    assert list(read_history(repairs.Log(dated[dated.system == "NA"], began="first")).time) == [0, 12, 17, 29]


def test_a_late_start_counts_only_the_time_watched(file):
    log = file("system,time,event\n1,40,CM\n1,100,START\n1,130,CM\n1,170,CM\n1,200,END\n")
    assert repairs.fit(log, baseline="exponential", repair="abao").model.parameters["mean"] == pytest.approx(50)


def test_a_covariate_table_equals_the_same_values_in_the_log(file):
    table = file("system,time,load\n007,55,2\n007,0,1\n007,30,3\nNA,5,2\nother,0,9\n", "load.csv")
    fit = repairs.fit(
        repairs.Log(file(CLEAN.replace("load", "x")), covariate_table=table), repair="ara-1", covariates="site,load"
    )
    assert fit.loglik == pytest.approx(loglik(file(CLEAN), covariates="load,site"))
    assert list(fit.parameters.index[-2:]) == ["coef.site=south", "coef.load"]
    assert sum("not in the log" in notice or "first reading" in notice for notice in fit.notices) == 2


def test_a_reading_between_events_cuts_the_spell(file):
    table = file("system,time,load\n1,0,1\n1,4,5\n1,10,7\n", "load.csv")
    history = read_history(repairs.Log(file("system,time,event\n1,10,CM\n1,12,END\n"), covariate_table=table), ["load"])
    assert list(zip(history.time, history.x[:, 0], history.failed, strict=True)) == [(4, 1, 0), (10, 5, 1), (12, 7, 0)]


def test_repeated_rows(file):
    tie, copy = "007,42,CM,3,north\n", "007,30,PM,1,north\n"
    assert read_history(file(CLEAN + tie)).failures == 7
    assert read_history(repairs.Log(file(CLEAN + tie), duplicates="drop")).failures == 6
    assert len(read_history(file(CLEAN + copy))) == 9
    twice = read_history(file(CLEAN + tie + CLEAN.split("\n", 1)[1] + tie))
    assert twice.failures == 7
    assert any("Skipped 10 rows" in notice for notice in twice.notices)
    with pytest.raises(InputError, match="duplicates="):
        read_history(file(CLEAN + tie + copy))
    assert read_history(repairs.Log(file(CLEAN + tie + copy), duplicates="keep")).failures == 7


def test_numeric_event_codes(file):
    history = read_history(file("System,Time,Type\n1,5,-1\n1,8,1\n1,9,2\n1,12,0\n"))
    assert (history.failures, history.types) == (1, ("1", "2"))
    assert read_history(file("id,time,status\n1,5,1\n1,8,1\n1,9,0\n")).failures == 2
    assert read_history(file("time\n5\n8\n9\n")).failures == 3


@pytest.mark.parametrize("unit", [1, 1 / 8766, 3600])
def test_the_resolution_follows_the_unit_of_time(unit):
    assert resolution_of(np.array([25, 40, 40, 115, 260, 1005]) * unit) == pytest.approx(5 * unit)


@pytest.mark.parametrize(
    ("text", "covariates", "message"),
    [
        ("", "", "empty"),
        ("system,time,event\n", "", "no rows|no data"),
        ("system,time,event\n1,5,PM\n1,9,END\n", "", "no failures"),
        ("system,time,event\n1,5,CM\n1,-2,CM\n", "", "row 3: The time -2 is negative"),
        ("system,time,event\n1,9,CM\n1,5,END\n", "", "row 2: Unit '1' has an event after its END"),
        ("system,time,event\n1,5,CM\n1,,CM\n", "", "row 3: The time is empty"),
        ("system,time,event\n1,5,CM\n1,6,CN\n", "", "row 3: The event 'CN' is not known"),
        ("system,time,event\n1,5,CM\n1,6,\n", "", "row 3: The event is empty"),
        ("system,time,event\n1,0,CM\n", "", "for any time"),
        ("system,time,event\n1,1,START\n1,2,START\n1,5,CM\n", "", "second START"),
        ("truck,time,event\n1,5,CM\n", "", "unit="),
        ("system,time,what\n1,5,x\n", "", "event="),
        ("system,hours,date,event\n1,5,2020-01-01,CM\n", "", "time="),
        ("system,time,event,x\n1,5,CM,1\n2,6,CM,1\n", "x", "never varies"),
        ("system,time,event,x,y\n1,5,CM,1,2\n2,6,CM,2,4\n3,7,CM,3,6\n", "x,y", "'y' is a combination"),
        ("system,time,event,x\n1,5,CM,1\n1,6,CM,2\n1,7,CM,\n", "x", "row 4: The covariate 'x' is missing"),
        ("system,time,event,x\n1,5,CM,1\n1,6,CM,2\n1,7,CM,2x\n", "x", "row 4.*mostly numbers"),
        ("system,time,event,load\n1,5,CM,1\n", "laod", "Did you mean 'load'"),
    ],
)
def test_bad_logs_are_refused_with_their_place(file, text, covariates, message):
    with pytest.raises(InputError, match=message) as refusal:
        history_to_fit(file(text), [None], covariates)
    assert "log.csv" in str(refusal.value)


@pytest.mark.parametrize("seed", range(40))
def test_a_mutated_log_gives_a_result_or_a_refusal(seed, file):
    rng = random.Random(seed)
    cells = [line.split(",") for line in CLEAN.splitlines()]
    for _ in range(rng.randint(1, 3)):
        row, column = rng.randrange(1, len(cells)), rng.randrange(5)
        odd = ["", "0", "-1", "1e25", "1e-25", "CM", "START", "NEW", "<b>", "2020-01-01"]
        cells[row][column] = rng.choice([rng.choice(odd), rng.choice(cells[1:])[column]])
    options = {"repair": rng.choice(["abao", "ara-2", "ari-1", "qr", "bp"]), "covariates": rng.choice(["", "load"])}
    try:
        fit = repairs.fit(file("\n".join(map(",".join, cells))), intervals="wald", **options)
    except InputError as refusal:
        assert refusal.remedy
    else:
        assert np.isfinite([fit.loglik, *fit.model.values]).all()


def test_columns_and_read_options_are_keywords_of_every_function_and_override_a_log(file):
    path = file("truck;run;what\n1;1,5;CM\n1;4,5;CM\n1;6;END\n2;3;END\n")
    named = {"time": "run", "event": "what", "options": maintlab.ReadOptions(decimal="comma")}
    steady = {"baseline": "exponential", "repair": "abao"}
    for fit in (
        repairs.fit(path, unit="truck", **named, **steady),
        repairs.fit(repairs.Log(path, unit="run"), asset="truck", **named, **steady),
        repairs.compare(path, baselines="exponential", repairs="abao", unit="truck", **named).best,
        repairs.plan(path, repair_cost=1, overhaul_cost=1, unit="truck", **named, **steady).fit,
    ):
        assert fit.model.parameters["mean"] == pytest.approx(9 / 2)
    with pytest.raises(TypeError, match="unti"):
        repairs.fit(path, unti="truck")
