"""A wrong guess that is sure stops a command, so each table is either known for what it is, or left in doubt."""

import numpy as np
import pandas as pd
import pytest

from maintlab.tables import read_table
from maintlab.tables.kinds import recognise

RNG = np.random.default_rng(0)
UNITS, VISITS = 20, 8
NAME, VISIT = np.repeat([f"A{n}" for n in range(UNITS)], VISITS), np.tile(range(VISITS), UNITS)
SIZE = len(NAME)
DATE = pd.Timestamp("2010-03-01") + pd.to_timedelta(365 * VISIT + RNG.integers(0, 200, SIZE), "D")
WEAR = VISIT * np.repeat(RNG.uniform(0.2, 0.6, UNITS), VISITS)
GRADE, LAST = 1 + WEAR.astype(int), VISIT == VISITS - 1
HOURS = RNG.uniform(100, 900, (UNITS, VISITS)).cumsum(axis=1).ravel().round()
AGE, FAILED = RNG.integers(100, 5000, SIZE), RNG.random(SIZE) < 0.4
SERIAL = [f"S{n:04}" for n in range(SIZE)]


def sensor(slope):
    return (50 + slope * WEAR + RNG.normal(0, 0.1, SIZE)).round(3)


def pick(*labels):
    return RNG.choice(labels, SIZE)


SURE = {
    "grades": [
        {"bridge": NAME, "date": DATE, "rating": GRADE},
        {
            "asset": NAME,
            "year": DATE.year,
            "condition": np.array(["good", "fair", "poor", "failed", "failed"])[GRADE - 1],
        },
        {"asset": NAME, "date": DATE, "status": np.where(GRADE > 2, "failed", "ok")},
        {"Bauwerk": NAME, "Datum": DATE, "Zustand": GRADE, "Massnahme": pick("", "", "", "Reparatur")},
        {"id": SERIAL, "age": AGE, "condition grade": GRADE},
        {"bridge": NAME, "year": 1990 + VISIT, "deck": 9 - (VISIT + np.repeat(range(UNITS), VISITS) % 4 * 3) // 4},
        {"asset": NAME, "date": DATE, "roller": np.where(GRADE > 1, "worn", "good")},
        {"id": SERIAL, "2018": GRADE, "2020": GRADE, "2022": GRADE + 1},
    ],
    "lives": [
        {"serial": SERIAL, "km": AGE, "failed": FAILED},
        {"time": AGE, "status": 1 * FAILED, "sex": pick("m", "f"), "age": RNG.integers(40, 80, SIZE)},
        {"hours": AGE, "state": np.where(FAILED, "F", "S"), "qty": RNG.integers(1, 5, SIZE)},
        {"part": SERIAL, "installed": DATE, "removed": (DATE + pd.to_timedelta(AGE, "D")).where(FAILED)},
        {"lower": AGE, "upper": np.where(FAILED, AGE + 100, np.nan)},
        {"id": SERIAL, "last_good": AGE, "time": np.where(FAILED, AGE + 100, np.nan)},
        {"id": SERIAL, "hours": AGE, "failure mode": np.where(FAILED, pick("seal", "shaft"), "")},
        {"id": SERIAL, "cycles to failure": AGE},
        {"hours": np.sort(AGE), "failures": RNG.integers(0, 4, SIZE), "suspensions": RNG.integers(0, 4, SIZE)},
        {"id": SERIAL, "time": AGE, "event": np.where(FAILED, "Failure", "Suspension")},
        {"hours": np.sort(AGE), "status": np.where(FAILED, "F", "S")},
        {"id": SERIAL, "hours": AGE, "Suspended?": np.where(FAILED, "No", "Yes")},
        {"id": SERIAL, "hours": AGE, "bearing failed": 1 * FAILED},
    ],
    "log": [
        {"system": NAME, "time": HOURS, "event": np.where(LAST, "END", pick("CM", "CM", "PM"))},
        {"id": NAME, "hours": HOURS, "status": 1 * ~LAST},
        {"Equipment": NAME, "Date": DATE, "Type": pick("Breakdown", "Inspection", "Lube"), "Cost": AGE},
        {"asset_id": NAME, "failure_date": DATE, "downtime": RNG.uniform(1, 40, SIZE)},
        {"id": NAME, "start": HOURS - 50, "stop": HOURS, "event": 1 * FAILED},
        {"order": SERIAL, "break_date": DATE, "main": NAME},
        {"truck": NAME, "km": HOURS, "event": np.where(LAST, "END", "failure")},
    ],
    "sensors": [
        {"unit": NAME, "cycle": VISIT, "vibration": sensor(1), "temperature": sensor(3)},
        {"unit": NAME, "day": VISIT, "a": sensor(1), "b": sensor(-2), "failed": 1 * LAST},
        {"unit": NAME, "day": VISIT, "a": sensor(1), "b": sensor(2), "failed": np.repeat(FAILED[:UNITS], VISITS) * 1},
        {
            "machine": NAME,
            "timestamp": DATE,
            "a": sensor(1),
            "b": sensor(1e298),
            "state": np.where(LAST, "broken", "ok"),
        },
    ],
    "wear": [
        {"pipe": NAME, "inspection date": DATE, "thickness": sensor(-1)},
        {"specimen": NAME, "cycles": 1000 * VISIT, "crack length": sensor(1)},
        {"wheel": NAME, "km": HOURS, "diameter": sensor(-4), "depot": np.repeat(["a", "b"], SIZE // 2)},
    ],
}
NOT_REFUSED = {
    "grades": [
        {"road": NAME, "date": DATE, "condition score": sensor(-8)},
        {"section": NAME, "visit_date": DATE, "roughness": sensor(1)},
        {"asset": NAME, "date": DATE, "grade": GRADE, "traffic": sensor(9), "age": 20 + VISIT},
        {"asset": NAME, "date": DATE, "grade": GRADE, "action": pick("none", "none", "repair", "failure")},
        {"id": SERIAL, "age": AGE, "grade": GRADE, "status": pick("active", "active", "failed")},
    ],
    "lives": [
        {"machine": pick("A", "B", "C"), "hours": AGE, "status": np.where(FAILED, "failed", "running")},
        {"system": pick("A", "B", "C"), "hours": AGE, "failed": 1 * FAILED},
        {"id": SERIAL, "hours": AGE, "condition": np.where(FAILED, "failed", "good")},
        {"id": SERIAL, "age": AGE, "status": 1 * FAILED, "score": GRADE},
        {"id": SERIAL, "age": AGE, "class": pick("a", "b")},
        {"hours": np.sort(AGE)},
    ],
    "log": [
        {"hours": np.sort(AGE)},
        {"time": np.sort(AGE), "event": [*["failure"] * (SIZE - 1), "end"]},
        {"unit": NAME, "hours": HOURS},
        {"unit": NAME, "hours": HOURS, "event": "CM", "load": sensor(1)},
        {"unit": NAME, "time": HOURS, "event": pick("repair", "overhaul"), "severity class": GRADE},
    ],
    "wear": [{"unit": NAME, "cycle": VISIT, "health index": sensor(-1)}],
}


def cases(tables):
    named = [pytest.param(k, table, id=f"{k}: {','.join(table)}") for k, found in tables.items() for table in found]
    return pytest.mark.parametrize(("kind", "table"), named)


@cases(SURE)
def test_a_clear_table_is_known(kind, table):
    found = recognise(read_table(pd.DataFrame(table)))
    assert (found.name, found.sure) == (kind, True), found.why


@cases(NOT_REFUSED)
def test_an_unclear_table_is_not_taken_surely_for_another_kind(kind, table):
    found = recognise(read_table(pd.DataFrame(table)))
    assert found.name == kind or not found.sure, found.why
