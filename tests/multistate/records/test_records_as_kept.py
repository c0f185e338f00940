"""Each way of keeping records gives the histories that one tidy table gives."""

import numpy as np
import pytest

import maintlab
from maintlab.multistate.records.histories import read_histories

STUDY = """
step: 1 year
horizon: 10 years
records: {asset: id, unit: year, %s}
components:
  part: {states: [good, fair, bad], wear: {good: {stay: {exponential: fit}}, fair: {stay: {exponential: fit}}}}
inspections: {look: {reads: part}}
actions: {patch: {sets: {part: fair}}, renew: {sets: {part: good}}}
%s
"""
LONG = "file: a.csv, time: year, readings: {look: grade}"
TIDY = """id,year,grade,work,built,area
A,2010,good,,1990,5
A,2012,bad,,1990,5
A,2013,,renew,1990,5
A,2014,good,,1990,5
B,2010,bad,patch,2000,7
B,2014,fair,,2000,7
"""
BARE = "id,year,grade\nA,2010,good\nA,2012,bad\nA,2014,good\nB,2010,bad\nB,2014,fair\n"
AREA = "attributes: {area: area}"


@pytest.fixture
def read(study_file, tmp_path):
    def histories(keys, more="", **files):
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        return read_histories(maintlab.load_study(study_file(STUDY % (keys, more))))

    return histories


def content(histories):
    arrays = (histories.asset, histories.step, histories.readings["look"], histories.work, histories.first_age)
    return [list(histories.assets), *(array.tolist() for array in (*arrays, *histories.attributes.values()))]


def test_a_tidy_table(read):
    assert content(read(f"{LONG}, actions: work, built: built", AREA, a=TIDY)) == [
        ["A", "B"],
        [0, 0, 0, 0, 1, 1],
        [1, 3, 4, 5, 1, 5],
        [0, 2, -1, 0, 2, 1],
        [[0, 4, 1], [1, 1, 0]],
        [20, 10],
        [5, 5, 5, 5, 7, 7],
    ]


REGISTER = "name,built,area,renewed,patched\nb,2000,7,0,2010\nA,1990,5,2013,1999\n"
WIDE = "id,built,area,renewed,patched,2014,2012,2010\nA,1990,5,2013,,good,bad,good\nB,2000,7,,2010,fair,,bad"
DATED = "actions: {columns: {renew: renewed, patch: patched}}, built: built"
LISTED = "register: {file: r.csv, asset: name}"


@pytest.mark.parametrize(
    ("keys", "files"),
    [
        (f"{LONG}, {DATED}, {LISTED}", {"a": BARE, "r": REGISTER}),
        (
            f"{LONG}, built: built, {LISTED}, actions: {{file: w.csv, time: on, column: job, labels: {{R: renew}}}}",
            {"a": BARE, "r": REGISTER, "w": "id,on,job\nA,2013-05-01,R\nB,2010-11-30,patch\nZ,2011-01-01,R\n"},
        ),
        (
            f"file: a.csv, layout: wide, readings: {{look: grade}}, {DATED}",
            {"a": WIDE},
        ),
        (
            f"file: a_*.csv, readings: {{look: grade}}, {DATED}, {LISTED}",
            {"a_2010": "id,grade\nA,good\nB,bad", "a_2012": "Grade;ID\nbad;A", "a_2014": "id,grade\nB,fair\nA,good"}
            | {"r": REGISTER},
        ),
    ],
    ids=["register", "table of work", "a column a year", "a file a year"],
)
def test_other_layouts_agree_with_it(read, keys, files):
    tidy = content(read(f"{LONG}, actions: work, built: built", AREA, a=TIDY))
    assert content(read(keys, AREA, **files)) == tidy


def test_a_fault_in_one_of_several_files_names_that_file(read):
    with pytest.raises(maintlab.InputError, match=r"a_2012.csv, row 3: 'godo'"):
        read("file: a_*.csv, readings: {look: grade}", a_2010="id,grade\nA,good", a_2012="id,grade\nA,bad\nB,godo")


def test_a_dated_job_is_placed_before_or_after_the_reading_of_its_step(read):
    table = "id,year,grade\nA,2010-06-01,bad\nA,2012-06-01,good\nA,2014-06-01,bad\n"
    work = "id,year\nA,2012-04-01\nA,2014-08-01\n"
    histories = read(f"{LONG}, actions: {{file: w.csv, action: renew}}", a=table, w=work)
    assert (histories.step.tolist(), histories.work[:, 1].tolist()) == ([1, 3, 5], [2, 5])


def test_a_value_holds_until_the_next(read):
    table = "id,year,grade,area\nA,2010,good,\nA,2011,good,4\nA,2012,good,\nA,2013,good,9\nB,2010,good,\nC,2010,good,1"
    keys = f"{LONG}, contexts: {{size: {{column: area, ranges: {{small: [0, 5], large: [5, 10]}}}}}}"
    contexts = "\ncontexts: {size: {drawn: until_next_record, values: {small: fit, large: fit}}}"
    histories = read(keys, AREA + contexts, a=table)
    np.testing.assert_array_equal(histories.attributes["area"], [4, 4, 4, 9, np.nan, 1])
    assert histories.contexts["size"].tolist() == [0, 0, 0, 1, -1, 0]
    assert histories.typical == {"area": 5}
    assert any("1 asset has no 'area' ('B')" in notice for notice in histories.notices)
    with pytest.raises(maintlab.InputError, match=r"row 5.*until_next_record"):
        read(keys, contexts.replace("until_next_record", "once"))


def test_a_reading_may_be_one_of_several(read):
    keys = "file: a.csv, time: year, readings: {look: {column: grade, labels: {worn: [bad, fair]}}}"
    histories = read(keys, a="id,year,grade\nA,2010,good\nA,2011,worn\n")
    assert [histories.one_of["look"][code] for code in histories.readings["look"]] == [(0,), (1, 2)]


def test_one_survey_with_ages(read):
    table = "id,year,age,grade\nA,2020,30,bad\nB,2021,4,good\n"
    assert read(f"{LONG}, began: {{age: age}}", a=table).step.tolist() == [31, 5]
    assert read(f"{LONG}, built: {{age: age}}").first_age.tolist() == [30, 4]


def test_assets_that_were_never_inspected_or_are_retired(read):
    table = BARE + "C,,\n"
    register = "id,built,status\nA,1990,open\nB,2000,Closed\nC,2004,open\nD,2013,open\n"
    histories = read(
        f"{LONG}, built: built, register: r.csv, retired: {{column: status, when: closed}}", a=table, r=register
    )
    assert histories.assets == ["A", "B", "C", "D"]
    assert histories.inspected.tolist() == [True, True, False, False]
    assert histories.in_service.tolist() == [True, False, True, True]
    assert histories.first_age.tolist() == [20, 10, 10, 1]


def test_a_rebuilt_asset_is_two(read):
    table = """id,year,grade,built
A,2010,bad,1950
A,2012,good,2011
B,2010,bad,2012
B,2012,bad,2012
B,2014,good,2012
C,2010,bad,2013
D,2010,fair,1960
D,2014,fair,1962
"""
    histories = read(f"{LONG}, built: built", a=table)
    assert histories.assets == ["A", "A (until 2011)", "B", "B (until 2012)", "C", "C (until 2013)", "D"]
    np.testing.assert_array_equal(histories.first_age, [1, 60, 2, np.nan, 1, np.nan, 48])
    np.testing.assert_array_equal(histories.retired, [np.nan, 2011, np.nan, 2012, np.nan, 2013, np.nan])
    np.testing.assert_array_equal(histories.last_read, [2012, 2010, 2014, 2012, np.nan, 2010, 2014])


def test_work_before_the_records_restarts_the_age(read):
    keys = f"{LONG}, {DATED}, {LISTED}"
    assert read(keys, "age: {restart_on: [patch]}", a=BARE, r=REGISTER).first_age.tolist() == [11, 10]


@pytest.mark.parametrize(("how", "code"), [("median", 1), ("worst", 2), ("last", 0)])
def test_repeated_runs_are_one_visit(read, how, code):
    table = "id,year,grade,run\nA,2010,bad,1\nA,2010,fair,2\nA,2010,good,3\nA,2011,bad,1\n"
    assert read(f"{LONG}, repeats: {how}", a=table).readings["look"].tolist() == [code, 2]


@pytest.mark.parametrize("done", ["after_reading", "before_reading"])
@pytest.mark.parametrize("year", [2010, 2012, 2013])
def test_histories_until_a_time_are_those_of_the_shorter_table(read, year, done):
    keys = f"{LONG}, actions: {{column: work, done: {done}}}, built: built"
    head, *rows = TIDY.splitlines()
    earlier = "\n".join([head, *(row for row in rows if int(row[2:6]) <= year)])
    assert content(read(keys, AREA, a=TIDY).until(year)) == content(read(keys, AREA, a=earlier))


def test_a_saved_study_still_finds_its_other_tables(read, tmp_path):
    expected = content(read(f"{LONG}, {DATED}, {LISTED}", AREA, a=BARE, r=REGISTER))
    (tmp_path / "elsewhere").mkdir()
    maintlab.load_study(tmp_path / "study.yaml").save(tmp_path / "elsewhere" / "copy.yaml")
    assert content(read_histories(maintlab.load_study(tmp_path / "elsewhere" / "copy.yaml"))) == expected


def test_with_recent_older_readings_count_a_tenth(study_file):
    # Of 10 assets, 4 wear in the first year; of the other 6, 1 does in the second.
    grades = ["good,bad,bad"] * 4 + ["good,good,bad"] + ["good,good,good"] * 5
    study = """
    step: 1 year
    horizon: 2 years
    records: {file: records.csv, asset: id, layout: wide, readings: {look: grade}, recent: 1 year}
    components: {part: {states: [good, bad], wear: {good: {stay: {geometric: fit}}}}}
    inspections: {look: {reads: part}}
    """
    table = "\n".join(["id,2020,2021,2022", *(f"A{index},{row}" for index, row in enumerate(grades))])
    (leave,) = maintlab.fit(study_file(study, table)).parameters["value"]
    assert leave == pytest.approx((0.1 * 4 + 1) / (0.1 * 10 + 6), rel=1e-3)
