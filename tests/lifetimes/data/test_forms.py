"""The same lives, in the forms in which people keep them, give the same law."""

import numpy as np
import pandas as pd
import pytest

from maintlab import InputError, life
from tests.lifetimes import naive

RNG = np.random.default_rng(5)
SIZE = 60
LIFE, SEEN = np.ceil(1500 * RNG.weibull(2.2, SIZE)), np.ceil(RNG.uniform(300, 2400, SIZE))
FAILED, AGE = LIFE <= SEEN, np.minimum(LIFE, SEEN).astype(int)
HIGH = np.where(FAILED, AGE, np.inf)
NAMES = [f"P-{n:03}" for n in range(SIZE)]
SITES = RNG.choice(["north", "south", "east"], SIZE)
MODES = np.where(FAILED, RNG.choice(["seal", "bearing"], SIZE), "")
TODAY = pd.Timestamp("2024-06-30")
# The first unit to be running gives the table its latest date.
INSTALLED = TODAY - pd.to_timedelta(SEEN, "D")
ENDED = INSTALLED + pd.to_timedelta(AGE, "D")
REMOVED = ENDED.where(FAILED)
LAST_GOOD = np.where(FAILED, (AGE - 1) // 250 * 250, AGE)
FOUND = np.where(FAILED, LAST_GOOD + 250, np.nan)
ENTRY = np.where(np.arange(SIZE) % 2, AGE // 2, 0)


def says(yes, no):
    return np.where(FAILED, yes, no)


def padded(values):
    return pd.Series(values).reindex(range(max(FAILED.sum(), (~FAILED).sum())))


@pytest.fixture
def fitted(tmp_path):
    def fit(columns, **given):
        pd.DataFrame(columns).to_csv(tmp_path / "lives.csv", index=False)
        return life.fit(tmp_path / "lives.csv", "weibull", **given)

    return fit


def law_of(fit):
    values = fit._details.model.lifetime(fit._details.lives.covariates.reference).modes[0].law.values
    return pytest.approx(values, rel=2e-5)


EXACT = {
    "R": {"time": AGE, "status": says(1, 0)},
    "booleans": {"duration": AGE, "observed": FAILED},
    "T and F": {"age": AGE, "failed": says("T", "F")},
    "capital letters": {"T": AGE, "E": says(1, 0)},
    "Weibull++": {"Number in State": 1, "State F or S": says("F", "S"), "Time to F or S (Hr)": AGE, "Subset ID": "A"},
    "Minitab": {"Hours": AGE, "Censor": says("F", "C")},
    "JMP": {"Time Cycles": AGE, "Censor": says(0, 1)},
    "SurPyval": {"x": AGE, "c": says(0, 1), "n": 1},
    "suspended": {"S/N": NAMES, "Run hours": AGE, "Suspended?": says("No", "Yes")},
    "in service": {"Tag": NAMES, "Age (days)": AGE, "Still in service": says("N", "Y")},
    "not failed": {"km": AGE, "not failed": says(0, 1)},
    "a cross": {"Serial No": NAMES, "Mileage": AGE, "Failed": says("x", "")},
    "survivors marked": {"cycles to failure": AGE, "Remarks": says("", "run-out")},
    "sentences": {"Asset": NAMES, "Hrs": AGE, "Outcome": says("Failed - leaking", "Removed, not failed")},
    "French": {"Repère": NAMES, "Durée (h)": AGE, "État": says("Défaillant", "En service")},
    "German": {"Nr": range(SIZE), "Betriebsstunden": AGE, "Zustand": says("ausgefallen", "in Betrieb")},
    "plus signs": {"hours": np.char.add(AGE.astype(str), says("", "+"))},
    "greater than": {"id": NAMES, "life": np.char.add(says("", ">"), AGE.astype(str))},
    "two lists": {"Failures": padded(AGE[FAILED]), "Suspensions": padded(AGE[~FAILED])},
    "two columns": {"id": NAMES, "failure_time": says(AGE, np.nan), "running_time": says(np.nan, AGE)},
    "two counts": {"hours": AGE, "failures": says(1, 0), "suspensions": says(0, 1)},
    "modes alone": {"unit": NAMES, "hours": AGE, "failure mode": MODES},
    "modes and censored": {"distance": AGE, "mode": np.where(FAILED, MODES, "Censored")},
    "other columns": {
        "id": range(SIZE),
        "site": SITES,
        "cost": RNG.uniform(1, 9, SIZE),
        "age": AGE,
        "dead": 1 * FAILED,
    },
    "another flag": {"hours": AGE, "coated": np.arange(SIZE) % 2, "failed": 1 * FAILED, "censored": 1 * ~FAILED},
    "make and model": {"pump model": SITES, "operating_hours": AGE, "status": says("failed", "working")},
    "site as system": {"id": NAMES, "system": SITES, "hours": AGE, "status": says("failed", "ok")},
    "age beside dates": {"installed": INSTALLED, "removed": REMOVED, "hours": AGE, "status": says("F", "S")},
    "year built beside age": {"year built": INSTALLED.year, "age": AGE, "failed": 1 * FAILED},
    "meters": {"tyre": NAMES, "km at install": 9000, "km at removal": 9000 + AGE, "reason": says("failed", "in use")},
    "in years": {"Age in years": AGE, "cost": AGE * 3, "Failed": says("yes", "no")},
    "first failure": {"time to first failure": AGE, "price": AGE * 2, "status": says(1, 0)},
    "working hours": {"working hours": AGE, "category": says("F", "C")},
    "a count of cycles": {"cycle count": AGE, "result": says("fail", "runout")},
    "numbered rows": {"number": range(1, SIZE + 1), "entry": range(1, SIZE + 1), "hours": AGE, "failed": FAILED},
    "kilograms": {"id": NAMES, "weight": 200 + AGE // 100, "hours": AGE, "failed": FAILED},
    "kinds of censoring": {"time": AGE, "censoring": says("exact", "right")},
    "a unit of measure": {"value": AGE, "unit": "hours", "type": says("Failure", "Suspension")},
    "hours since new": {"P/N": "77-1", "S/N": NAMES, "TSN": AGE, "Reason": says("Unscheduled", "Scheduled")},
    "a date beside the age": {"id": NAMES, "date": ENDED, "odometer": AGE, "event": says("failure", "in service")},
    "failure hours": {"id": NAMES, "hours at failure or now": AGE, "has failed?": says("TRUE", "FALSE")},
    "equal bounds": {"lower": AGE, "upper": says(AGE, np.nan)},
}


@pytest.fixture(scope="module")
def exact():
    return tuple(naive.weibull(AGE, HIGH))


@pytest.mark.parametrize("form", EXACT)
def test_ages(form, fitted, exact):
    assert law_of(fitted(EXACT[form])) == exact


DATED = {
    "empty ends": {"asset_id": NAMES, "install_date": INSTALLED, "failure_date": REMOVED},
    "day first": {"Installed": INSTALLED.strftime("%d/%m/%Y"), "Removed": REMOVED.strftime("%d/%m/%Y")},
    "far future": {"valid_from": INSTALLED, "valid_to": REMOVED.strftime("%Y-%m-%d").fillna("9999-12-31")},
    "words for ends": {"date fitted": INSTALLED, "date removed": REMOVED.strftime("%Y-%m-%d").fillna("in service")},
    "last seen": {"commissioned": INSTALLED, "last_seen": ENDED, "state": says("failed", "running")},
    "start and end": {"id": NAMES, "start": INSTALLED, "end": ENDED, "event": 1 * FAILED},
    "reasons": {"Date On": INSTALLED, "Date Off": REMOVED, "Removal reason": says("Failure", "")},
    "French": {"date de mise en service": INSTALLED, "date de défaillance": REMOVED},
    "a third date": {"made": INSTALLED - pd.Timedelta(days=99), "installed": INSTALLED, "failed": REMOVED},
    "warranty": {"serial": NAMES, "Sale date": INSTALLED, "Return date": REMOVED},
    "retirements": {"installed": INSTALLED, "failed on": REMOVED, "retired on": ENDED.where(~FAILED)},
    "positions": {"machine": SITES, "installed": INSTALLED, "removed": REMOVED, "status": says("failed", "running")},
}


@pytest.mark.parametrize("form", DATED)
def test_dates(form, fitted, exact):
    assert law_of(fitted(DATED[form], as_of=TODAY.date(), time_unit="days")) == exact


BETWEEN = {
    "usual": {"last_good": LAST_GOOD, "time": FOUND},
    "R": {"left": np.where(LAST_GOOD > 0, LAST_GOOD, np.nan), "right": FOUND},
    "letters": {"L": LAST_GOOD, "R": FOUND},
    "infinite": {"lower_bound": LAST_GOOD, "upper_bound": np.nan_to_num(FOUND, nan=np.inf)},
    "Minitab": {"Start": LAST_GOOD, "End": pd.Series(FOUND).astype(object).fillna("*"), "Freq": 1},
    "counts": {"from (h)": LAST_GOOD, "to (h)": FOUND, "failures": 1},
    "Weibull++": {"Last Inspected": LAST_GOOD, "State F or S": says("F", "S"), "State End Time": says(FOUND, AGE)},
    "in words": {"id": NAMES, "last ok (hours)": LAST_GOOD, "found failed (hours)": FOUND},
    "start, end and status": {"start": LAST_GOOD, "end": says(FOUND, AGE), "status": says("F", "S")},
    "numbered": {"time1": LAST_GOOD, "time2": FOUND},
}


@pytest.mark.parametrize("form", BETWEEN)
def test_failures_between_inspections(form, fitted):
    assert law_of(fitted(BETWEEN[form])) == tuple(naive.weibull(LAST_GOOD, np.nan_to_num(FOUND, nan=np.inf)))


LATE = {
    "usual": {"time": AGE, "event": 1 * FAILED, "entry": ENTRY},
    "start and stop": {"id": NAMES, "start": ENTRY, "stop": AGE, "event": 1 * FAILED},
    "entry and exit": {"entry_age": np.where(ENTRY > 0, ENTRY, np.nan), "exit_age": AGE, "failed": FAILED},
    "in words": {"age at start of observation": ENTRY, "age at end of observation": AGE, "status": says("F", "S")},
    "in and out": {"age_in": ENTRY, "age_out": AGE, "status": says("F", "S")},
    "first seen": {"age when first seen": ENTRY, "age": AGE, "status": says("F", "S")},
    "truncation": {"left_truncation": ENTRY, "hours": AGE, "censored": 1 * ~FAILED},
}


@pytest.mark.parametrize("form", LATE)
def test_entry_ages(form, fitted):
    assert law_of(fitted(LATE[form])) == tuple(naive.weibull(AGE, HIGH, ENTRY))


def test_records_that_began_late_are_doubted_until_their_first_day_is_given(fitted):
    rng = np.random.default_rng(1)
    built = rng.integers(1950, 2020, 600)
    ended = built + np.ceil(40 * rng.weibull(2.5, 600))
    built, ended = built[ended >= 2005], ended[ended >= 2005]
    table = {"year installed": built, "year failed": np.where(ended <= 2024, ended, np.nan)}
    assert "since" in " ".join(fitted(table).warnings)
    fit, ages = fitted(table, since=2005), np.minimum(ended, 2024) - built
    assert law_of(fit) == tuple(naive.weibull(ages, np.where(ended <= 2024, ages, np.inf), np.maximum(2005 - built, 0)))
    assert not fit.warnings
    assert fit.time_unit == "years"


def test_counts_of_units_inspected_once_or_followed(fitted):
    ages, failed = np.array([100, 200, 300, 400]), np.array([2, 5, 9, 14])
    once = fitted({"age": ages, "number tested": [40, 30, 35, 31], "number cracked": failed})
    counts = np.append(failed, [38, 25, 26, 17])
    assert law_of(once) == tuple(naive.weibull([0, 0, 0, 0, *ages], [*ages, *[np.inf] * 4], count=counts))
    followed = fitted({"age": ages, "inspected": [50, 48, 43, 34], "failed": failed})
    assert law_of(followed) == tuple(naive.weibull([0, *ages], [*ages, np.inf], count=np.append(failed, 20)))
    assert "running totals" in fitted({"age": ages, "inspected": 50, "failed": failed}).warnings[0]


def test_a_column_of_numbers_needs_no_header(tmp_path):
    (tmp_path / "ages.txt").write_text("\n".join(map(str, AGE)))
    fit = life.fit(tmp_path / "ages.txt", "weibull")
    assert law_of(fit) == tuple(naive.weibull(AGE, AGE))
    assert "Every unit in the table has failed" in fit.warnings[0]


def test_a_stopped_test_shows_which_flag_is_the_survivors(fitted):
    ages = [310, 450, 520, 780, 900, 900, 900, 900]
    for flags in ([1] * 4 + [0] * 4, [0] * 4 + [1] * 4):
        assert law_of(fitted({"t": ages, "cens": flags})) == tuple(naive.weibull(ages, ages[:4] + [np.inf] * 4))


QUESTIONS = {
    "two-way name": ({"time": AGE, "cens": 1 * FAILED}, "failure", "1"),
    "one and two": ({"time": AGE, "status": says(2, 1)}, "failure", "2"),
    "unknown word": ({"time": AGE, "status": says("swapped", "running")}, "failure", "swapped"),
    "two clocks": ({"hours": AGE, "starts": AGE // 7 + 2, "cycles": AGE * 3, "failed": 1 * FAILED}, "time", "hours"),
    "another language": ({"equipo": NAMES, "horas": AGE, "estado": says("Falla", "Marcha")}, "event", "estado"),
    "reasons": ({"hours": AGE, "removal cause": says("failure", "upgrade")}, "failure", "failure"),
    "weights": ({"hours": AGE, "failed": 1 * FAILED, "weight": 200 + AGE // 100}, "quantity", "none"),
    "unnamed flag": ({"id": NAMES, "hours": AGE, "flag": 1 * FAILED}, "event", "flag"),
}


@pytest.mark.parametrize("form", QUESTIONS)
def test_a_real_doubt_is_a_question_whose_answer_settles_it(form, fitted, exact):
    table, argument, answer = QUESTIONS[form]
    with pytest.raises(InputError) as raised:
        fitted(table)
    assert raised.value.argument == argument
    assert answer in raised.value.choices
    assert law_of(fitted(table, **{"failure": "Falla" if "estado" in table else "1", argument: answer})) == exact


def changed(values, row, value):
    values = np.array(values, dtype=object)
    values[row - 2] = value
    return values


FAULTS = {
    "a word": ({"hours": changed(AGE, 7, "about 900"), "failed": FAILED}, "about 900"),
    "negative": ({"hours": changed(AGE, 7, -4), "failed": FAILED}, "negative"),
    "no age": ({"hours": changed(AGE, 7, ""), "failed": FAILED}, "empty"),
    "no age and no outcome": ({"id": NAMES, "hours": changed(AGE, 7, "")}, "empty"),
    "no outcome": ({"hours": AGE, "failed": changed(1 * FAILED, 7, "")}, "whether the unit failed"),
    "a typing error": ({"hours": AGE, "status": changed(says("failed", "running"), 7, "faild")}, "faild"),
    "a stray flag": ({"hours": AGE, "failed": changed(1 * FAILED, 7, 11)}, "11"),
    "late entry": ({"age": AGE, "failed": FAILED, "entry": changed(ENTRY, 7, 9999)}, "age at entry"),
    "half a unit": ({"age": AGE, "failed": FAILED, "qty": changed([2] * SIZE, 7, 0.5)}, "number of units"),
    "backward": ({"installed": INSTALLED, "failed": changed(REMOVED.date, 7, "2016-01-01")}, "before the installation"),
    "a wrong century": ({"installed": INSTALLED, "failed": changed(REMOVED.date, 7, "2204-01-01")}, "far after"),
    "a placeholder": ({"installed": changed(INSTALLED.date, 7, "1900-01-01"), "failed": REMOVED}, "far before"),
}


@pytest.mark.parametrize("form", FAULTS)
def test_a_faulty_cell_is_named_by_its_row(form, fitted):
    table, words = FAULTS[form]
    with pytest.raises(InputError, match=words) as raised:
        fitted(table)
    assert raised.value.row == 7


def test_failures_at_age_zero(fitted, exact):
    dead = fitted({"hours": [0, *AGE], "failed": [True, *FAILED]})
    assert law_of(dead) == exact
    assert "at age 0" in dead.warnings[0]
    years = fitted({"years": [0, 1, 3, 4, 6, 6], "failed": [1, 1, 1, 1, 1, 0]})
    assert law_of(years) == tuple(naive.weibull([0, 1, 3, 4, 6, 6], [1, 1, 3, 4, 6, np.inf]))


def test_only_units_in_service_are_planned_for(fitted):
    table = {"id": list("abccde"), "start": [0, 0, 0, 4, 0, 0], "stop": [3, 5, 4, 9, 6, 7]}
    fit = fitted(table | {"status": ["failed", "failed", "running", "running", "retired", "failed"]}, time="stop")
    assert life.plan(fit, 1, 5).survivors[["unit", "age"]].to_numpy().tolist() == [["c", 9]]


def test_a_long_data_frame_gives_what_its_file_gives(fitted):
    rng = np.random.default_rng(2)
    ages, ends = 50 * rng.weibull(3, 9000), rng.uniform(10, 80, 9000)
    table = pd.DataFrame({"time": np.minimum(ages, ends), "event": 1.0 * (ages < ends)}).eval("entry = time / 3")
    assert law_of(life.fit(table, "weibull")) == tuple(fitted(table).parameters[k].value for k in ("scale", "shape"))
    table.loc[8000, "time"] = -1.5
    with pytest.raises(InputError, match=r"row 8001.*-1\.5"):
        life.fit(table)


def test_a_survey_in_which_nothing_marks_a_failure_is_not_fitted(fitted):
    table = {"bridge": NAMES, "year": 2018, "year_built": INSTALLED.year - 30, "deck": 4 + AGE % 5}
    with pytest.raises(InputError, match="inspection grades"):
        fitted(table)
