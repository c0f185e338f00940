import pandas as pd
import pytest

from maintlab import InputError
from maintlab.tables import given_once, read_table
from maintlab.tables.vocabulary import ASSET, GRADE_WORDS, TIME, likeness, unit_in


def table_with(*names):
    return read_table(pd.DataFrame([range(len(names))], columns=list(names)))


def test_usual_names_are_found_in_any_spelling_likeliest_first():
    table = table_with("Date", "Équipement", "Operating hours (h)", "pressure")
    assert ASSET.columns(table) == ["Équipement"]
    assert TIME.columns(table) == ["Operating hours (h)", "Date"]
    assert TIME.columns(table, taken=["Date"]) == ["Operating hours (h)"]


def test_a_vague_name_gives_way_to_a_clear_one():
    assert TIME.columns(table_with("week", "km")) == ["week", "km"]
    assert TIME.columns(table_with("week", "km"), clearest=True) == ["km"]
    assert TIME.columns(table_with("week", "cost"), clearest=True) == ["week"]


def test_hints_are_weaker_inside_longer_names():
    assert [likeness(name, GRADE_WORDS) for name in ("État", "DeckRating", "Zustandsnote", "x")] == [1, 0.7, 0.4, 0]
    assert unit_in("Age (months)") == "month"


def test_an_argument_with_two_names_is_given_once():
    assert given_once(asset=None, unit="pump") == "pump"
    assert given_once(asset=None, unit=None) is None
    with pytest.raises(InputError, match="`asset` and `unit` mean the same"):
        given_once(asset="a", unit="b")
