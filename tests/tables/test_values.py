"""Numbers, dates and labels: every usual spelling, and no guess where there are two readings."""

import numpy as np
import pandas as pd
import pytest

from maintlab.core.errors import InputError
from maintlab.tables import label_key, read_table


def days(*moments):
    return [(pd.Timestamp(moment) - pd.Timestamp(0)) / pd.Timedelta(days=1) for moment in moments]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "1,234", "12"], [1234.5, 1234, 12]),
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["0,234", "1,234"], [0.234, 1.234]),
        (["1 234", "1\xa0234,5", "1\u202f234", "1'234", "1’234"], [1234, 1234.5, 1234, 1234, 1234]),
        (["−3", "(4)", "5-", "+6", "１２"], [-3, -4, -5, 6, 12]),
        (["1,5E+03", ",5"], [1500, 0.5]),
        (["1e-3", ".5", "5.", "007"], [0.001, 0.5, 5, 7]),
        (["1", "", "NA", "n/a", "NaN", "NULL", "None", "#N/A", "-", "k.A."], [1] + [np.nan] * 9),
    ],
)
@pytest.mark.parametrize("delimiter", ",;")
def test_numbers(column, cells, values, delimiter):
    np.testing.assert_array_equal(column(*cells, delimiter=delimiter).numbers("x"), values)


@pytest.mark.parametrize("cell", ["inf", "1e999", "12 mm", "#DIV/0!", "1,2,3", "12 34", "0x10", "1_000", "5%", "--1"])
def test_what_is_not_a_number_is_refused(column, cell):
    table = column("1", cell)
    assert not table.is_numeric("x")
    with pytest.raises(InputError, match=r"row 3: Column 'x' has .* not a number"):
        table.numbers("x")


@pytest.mark.parametrize(("cell", "delimiter"), [("1,234", ","), ("1,234", ";"), ("1.234", ";"), ("1.234", "\t")])
def test_ambiguous_numbers_need_the_option(column, cell, delimiter):
    with pytest.raises(InputError, match=r"row 3: Column 'x'.*decimal='point'.* or .*decimal='comma'.*under `records`"):
        column("12", cell, delimiter=delimiter).numbers("x")
    for decimal, mark in (("point", "."), ("comma", ",")):
        assert column(cell, delimiter=delimiter, decimal=decimal).numbers("x")[0] == (1.234 if mark in cell else 1234)


def test_a_point_is_decimal_in_a_comma_separated_file(column):
    table = column("12", "1.234")
    assert table.numbers("x").tolist() == [12, 1.234] and not table.notices


def test_other_columns_and_skipped_rows_are_evidence(read, column):
    table = read("km;depth\n1.234;0,5\n950;2\n")
    assert table.numbers("km").tolist() == [1234, 950] and "like column 'depth'" in table.notices[0]
    assert column("1,234", "0,5").take([0]).numbers("x").tolist() == [1.234]
    with pytest.raises(InputError, match="decimal="):
        read("km;a;b\n1.234;0,5;0.5\n").numbers("km")


def test_one_column_cannot_mix_conventions(column):
    with pytest.raises(InputError, match=r"row 4: .*'2,5'.*row 2 has '1\.5'"):
        column("1.5", "3.5", "2,5").numbers("x")
    with pytest.raises(InputError, match="cannot be read with a decimal point"):
        column("2,5", decimal="point").numbers("x")
    with pytest.raises(InputError, match=r"13/01/2020|01/13/2020"):
        column("13/01/2020", "01/13/2020").times("x")


def test_a_bad_cell_in_a_skipped_row_does_not_matter(column):
    assert column("1", "oops").take([0]).numbers("x").tolist() == [1]


@pytest.mark.parametrize(
    ("cell", "moment"),
    [
        *((cell, "2021-03-22") for cell in ("2021-03-22", "2021/3/22", "22/03/2021", "3/22/2021", "22.3.2021")),
        *((cell, "2021-03-22") for cell in ("22-03-2021", "22/03/21", "22 Mar 2021", "22-MAR-21", "22MAR2021")),
        *((cell, "2021-03-22") for cell in ("March 22nd, 2021", "Monday, March 22, 2021", "22. März 2021")),
        ("lundi 22 mars 2021", "2021-03-22"),
        ("mar. 1er févr. 2022", "2022-02-01"),
        ("15 août 1975", "1975-08-15"),
        ("4 juil. 68", "1968-07-04"),
        ("2021-03", "2021-03-01"),
        ("Dez 2021", "2021-12-01"),
        ("2021-03-22T10:30:15.25", "2021-03-22 10:30:15.25"),
        ("2021-03-22 10:30Z", "2021-03-22 10:30"),
        ("2021-03-22T00:30:00+01:00", "2021-03-21 23:30"),
        ("2021-03-22 10:30:00 -0530", "2021-03-22 16:00"),
        ("20210322T103000Z", "2021-03-22 10:30"),
        ("22.03.2021, 10:30 MEZ", "2021-03-22 09:30"),
        ("22/03/2021 à 10h30", "2021-03-22 10:30"),
        ("3/22/2021 12:05 AM", "2021-03-22 00:05"),
        ("3/22/2021 1:05:00 PM", "2021-03-22 13:05"),
        ("Mon, 22 Mar 2021 10:30:00 GMT", "2021-03-22 10:30"),
        ("22.03.2021 24:00", "2021-03-23"),
    ],
)
def test_dates(column, cell, moment):
    times = column(cell, "").times("x")
    assert times.dates
    np.testing.assert_allclose(times.values, [*days(moment), np.nan], rtol=0, atol=1e-9)


@pytest.mark.parametrize("pattern", ["%d %b %Y", "%B %d, %Y", "%a %d %B %Y", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p"])
def test_a_year_of_dates_reads_back(column, pattern):
    moments = pd.date_range("2020-01-01", periods=366, freq="25h" if "%M" in pattern else "D")
    np.testing.assert_allclose(column(*moments.strftime(pattern)).times("x").values, days(*moments), rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "names",
    [
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "Jan Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
        "gen feb mar apr mag giu lug ago set ott nov dic",
        "januari februari maart april mei juni juli augustus september oktober november december",
    ],
)
def test_every_month_in_other_languages(column, names):
    found = column(*(f"5 {name} 2020" for name in names.split())).times("x").values
    assert found.tolist() == days(*(f"2020-{month:02}-05" for month in range(1, 13)))


@pytest.mark.parametrize("cell", ["2021-02-30", "31/31/2020", "2021-03-22 25:00", "2021-03-22 10:00 XYZ", "Jan 20"])
def test_impossible_dates(column, cell):
    with pytest.raises(InputError, match="row 3"):
        column("2020-01-01", cell).times("x")


def test_ambiguous_dates_need_the_option(column, read):
    cells = ("01/01/2020", "01/02/2020")
    with pytest.raises(InputError, match=r"row 3: Column 'x'.*dates='day-first'.* or .*dates='month-first'"):
        column(*cells).times("x")
    assert column(*cells, dates="day-first").times("x").values[1] == days("2020-02-01")[0]
    assert column(*cells, dates="month-first").times("x").values[1] == days("2020-01-02")[0]
    assert column(*cells, "13/02/2020").times("x").values[1] == days("2020-02-01")[0]
    assert read("seen,built\n01/02/2020,12/31/1999\n").times("seen").values.tolist() == days("2020-01-02")
    with pytest.raises(InputError, match="cannot be read month-first"):
        column("13/02/2020", dates="month-first").times("x")
    with pytest.raises(InputError, match="first or last"):
        column("20-01-15", "21-03-22").times("x")


def test_numbers_as_times(column):
    table = column("45322", "45323.5")
    plain = table.times("x")
    assert "dates='excel'" in table.notices[0]
    assert column("01.2024", "11.2024").times("x").values.tolist() == days("2024-01-01", "2024-11-01")
    assert not plain.dates and plain.values.tolist() == [45322, 45323.5]
    expected = days("2024-01-31", "2024-02-01 12:00")
    assert column("45322", "45323.5", dates="excel").times("x").values.tolist() == expected
    assert column("45322", "45323.5", name="Date").times("date").values.tolist() == expected
    assert column("45322", "2024-02-01 12:00", dates="excel").times("x").values.tolist() == expected
    assert column("20240131", name="Datum").times("datum").values.tolist() == expected[:1]
    assert not column("2014", "2015", name="date").times("date").dates
    with pytest.raises(InputError, match=r"a number among dates.*dates='excel'"):
        column("45322", "2024-02-01").times("x")


def test_a_frame_with_zones():
    moments = pd.to_datetime(["2021-07-01 02:00:00.5", None]).tz_localize("Europe/Paris")
    for values in (moments, moments.astype(object)):
        found = read_table(pd.DataFrame({"asset": "A", "t": values})).times("t").values
        np.testing.assert_allclose(found, [*days("2021-07-01 00:00:00.5"), np.nan], rtol=0, atol=1e-9)


def test_labels(column):
    table = column(" 8", "8.0", "8,00", "Good", "none", "N", "NA", "-", "", "2.50", "100")
    codes, labels = table.labels("x")
    assert labels == ["8", "Good", "none", "N", "2.5", "100"]
    assert codes.tolist() == [0, 0, 0, 1, 2, 3, -1, -1, -1, 4, 5]
    assert {"NA", "-"} < set(table.labels("x", keep=["na", "-"])[1])
    assert {label_key(label) for label in (8, 8.0, "08", " 8.0", "８")} == {"8"}
    assert label_key("Very  GOOD ") == label_key("very good") != label_key("good")


def test_identifiers(column):
    table = column("007", "7", "NA", " 007 ", "1e3", "na")
    codes, names = table.identifiers("x")
    assert (codes.tolist(), names) == ([0, 1, 2, 0, 3, 4], ["007", "7", "NA", "1e3", "na"])
    assert "'NA' and 'na'" in table.notices[0]
    with pytest.raises(InputError, match="row 3: Column 'x' is empty"):
        column("A", "").identifiers("x")
