"""Times and dates of building that are written in different ways."""

import pytest

import maintlab
from maintlab.multistate.records.histories import read_histories

STUDY = """
step: 1 year
horizon: 10 years
records: {file: records.csv, asset: id, time: seen, unit: year, began: built, readings: {look: grade}%s}
components: {part: {states: [good, bad], wear: {good: {stay: {exponential: fit}}}}}
inspections: {look: {reads: part}}
"""


def study(study_file, built, first, second, more=""):
    return maintlab.load_study(
        study_file(STUDY % more, f"id,built,seen,grade\na,{built},{first},good\na,{built},{second},bad\n")
    )


@pytest.mark.parametrize(
    "cells",
    [
        ("2000", "2003", "2007"),
        ("2000", "2003-02-01", "2007-02-01"),
        ("2000-11-30", "2003", "2007"),
        ("2000", "37653", "39114", ", dates: excel"),
        ("36526", "37653", "39114", ", dates: excel"),
    ],
)
def test_years_and_dates_can_be_mixed(study_file, cells):
    assert read_histories(study(study_file, *cells)).step.tolist() == [4, 8]


def test_excel_dates_are_not_taken_for_years(study_file):
    with pytest.raises(maintlab.InputError, match="dates: excel"):
        read_histories(study(study_file, "36526", "37653", "39114"))
