"""Choosing rows and columns, stacking years, and writing."""

import csv
import re

import numpy as np
import pandas as pd
import pytest

from maintlab.core.errors import InputError
from maintlab.tables import read_table, write_csv


def test_finding_columns(read):
    table = read("Year Built ,État,x,x\n1,2,3,4\n")
    assert (table.find("year_built"), table.find("etat"), table.find("year")) == ("Year Built", "État", None)
    with pytest.raises(InputError, match=r"Did you mean 'Year Built'.*time="):
        table.column("yearbuild", "time")
    with pytest.raises(InputError, match="Several columns are called 'X'"):
        table.find("X")
    assert table.numbers("x (2)").tolist() == [4]


def test_take_counts_what_it_skips(column):
    table = column(*"12345")
    kept = table.take(table.numbers("x") % 2 == 1, why="even")
    assert kept.notices == ["Skipped 2 rows (rows 3, 5): even."] and not table.notices
    assert kept.error(1, "Bad", "Mend it").row == 4
    assert kept.identifiers("asset")[1] == ["A0", "A2", "A4"]
    nothing = table.take([])
    assert len(nothing.without_duplicates()) == len(nothing.numbers("x")) == len(nothing.times("x").values) == 0
    assert nothing.labels("x")[1] == nothing.identifiers("x")[1] == []


@pytest.mark.parametrize("seed", range(5))
def test_duplicates_agree_with_pandas(seed):
    frame = pd.DataFrame(np.random.default_rng(seed).integers([2, 3 + 9 * seed, 5], size=(200, 3)), columns=[*"abc"])
    table = read_table(frame).without_duplicates()
    assert (table.rows - 1).tolist() == frame.drop_duplicates().index.tolist()
    assert table.notices[0].startswith(f"Skipped {frame.duplicated().sum()} rows")


def test_row_hashes_change_only_with_the_row(read):
    hashes = read("a,b\nA,8\nB,7\n7,B\n").row_hashes()
    assert len(set(hashes)) == 3
    again = read("B;A;new\n7,0;B;\n8;A;\n9;A;x\n").row_hashes()
    assert again[:2].tolist() == hashes[[1, 0]].tolist() and again[2] not in hashes
    # Saved state holds these, so they may never change.
    assert int(hashes[0]) == 533826901189645875


def test_stack_years(read):
    wide = read("Bridge;Built;Note 2014;Note 2015;Cost 2015\nA;1980;8;7;5\nB;1990;;6;9\nC;2000;;;1\n")
    assert wide.year_columns() == ["Note 2014", "Note 2015"]
    long = wide.stack_years("bridge")
    assert long.columns == ["Bridge", "Built", "Cost 2015", "year", "Note"]
    assert long.rows.tolist() == [2, 2, 3]
    assert long.times("year").values.tolist() == [2014, 2015, 2015]
    assert long.numbers("note").tolist() == [8, 7, 6]
    assert long.identifiers("bridge")[1] == ["A", "B"]
    assert "3 empty cells" in long.notices[0] and "row 4" in long.notices[1]


def test_stack_dates_and_several_quantities(read):
    long = read("Title\nid,30/06/2014,01/07/2015\nA,8,7\n").stack_years("id", time="when", value="grade")
    assert long.times("when").values.tolist() == [16251, 16617] and long.numbers("grade").tolist() == [8, 7]
    long = read("id,deck_2014,work_2014,deck_2015,work_2015\nA,8,,9,repair\n").stack_years("id")
    assert long.numbers("deck").tolist() == [8, 9] and long.labels("work")[0].tolist() == [-1, 0]
    frame = pd.DataFrame({"id": ["A"], 2014: [8.0], 2015: [7.0]})
    assert read_table(frame).stack_years("id").numbers("value").tolist() == [8, 7]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("id,a,b,c,d", "one column a year"),
        ("id,2013,2014,2015,2015", "both for 2015"),
        ("id,year,a,2014,2015", "'year'"),
    ],
)
def test_years_that_cannot_be_stacked(read, header, message):
    with pytest.raises(InputError, match=message):
        read(header + "\nA,1,2,3,4\n").stack_years("id")


NAMES = [
    "=SUM(A1)",
    "+1+1",
    "-2+3",
    "@cmd",
    "'=x",
    "'plain",
    "a;=1+1",
    "<script>",
    "007",
    "NA",
    "-5",
    'é, "x"',
    "a\n=b",
]


@pytest.mark.parametrize("dtype", [object, "str", "category"])
@pytest.mark.parametrize("alone", [False, True])
def test_written_text_is_inert_and_reads_back(tmp_path, dtype, alone):
    frame = pd.DataFrame({"=asset": pd.Series(NAMES, dtype=dtype)})
    if not alone:
        frame["x"] = -np.arange(len(NAMES)) / 7
    write_csv(frame, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as stream:
        cells = [piece for row in csv.reader(stream) for cell in row for piece in re.split("[;\n]", cell)]
    assert all(re.fullmatch(r"-[\d.]+", cell) for cell in cells if cell.startswith(tuple("=+-@")))
    table = read_table(tmp_path / "out.csv")
    assert table.identifiers("=asset")[1] == NAMES
    assert alone or table.numbers("x").tolist() == frame["x"].tolist()
    assert [path.name for path in tmp_path.iterdir()] == ["out.csv"]


def test_writing_missing_values_and_gzip(tmp_path):
    write_csv(pd.DataFrame({"a": ["x", None, 2.5], "b": [1.5, 2, np.nan]}, index=[7, 7, 3]), tmp_path / "out.csv.gz")
    assert pd.read_csv(tmp_path / "out.csv.gz").astype(object).fillna(0).to_numpy().tolist() == [
        ["x", 1.5],
        [0, 2],
        ["2.5", 0],
    ]
