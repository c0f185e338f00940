"""Costs that depend on the attributes of an asset."""

import pytest

import maintlab
from maintlab.multistate.study import parsed


def study_of(cost, area=100):
    return maintlab.load_study(
        {
            "format": 1,
            "step": "1 month",
            "horizon": 1,
            "parameters": {"price": 7},
            "attributes": {"area": {"column": "m2", "typical": area}, "e2": {"typical": 3}},
            "components": {"deck": {"states": ["good"]}},
            "indicators": {"harm": {"value": 1, "cost": cost}},
        }
    )


@pytest.mark.parametrize(
    ("cost", "formula"),
    [
        ("15_000 + 800 * area", lambda area: 15000 + 800 * area),
        ("area", lambda area: area),
        ("area*2.5e+1-40 + e2", lambda area: area * 25 - 40 + 3),
        ("-area / 4 + 2 * $price * area", lambda area: -area / 4 + 14 * area),
        ("(24 * area + 12) per year", lambda area: 2 * area + 1),
        ("1e+3", lambda area: 1000),
    ],
)
def test_a_cost_is_that_of_the_typical_asset_or_of_the_one_meant(cost, formula):
    study = study_of(cost)
    assert maintlab.evaluate(study).series["cost"][1] == pytest.approx(formula(100))
    assert parsed(study).model.for_asset({"area": 40}).values[-1] == pytest.approx(formula(40))


@pytest.mark.parametrize(
    ("cost", "said"),
    [
        ("800 * aera", "Did you mean 'area'"),
        ("area * e2", "not a multiple of one attribute"),
        ("5 / area", "not a multiple of one attribute"),
        ("area / 0", "not a multiple of one attribute"),
        ("2 * (area + 1)", "not a usable cost"),
        ("1,500 + area", "not a usable cost"),
        ("$prise * area", "Did you mean 'price'"),
    ],
)
def test_what_is_not_a_sum_of_multiples_is_refused(cost, said):
    with pytest.raises(maintlab.InputError, match=said):
        study_of(cost)


def test_a_typical_value_left_to_the_records_is_needed_and_then_written():
    study = parsed(study_of("$price * area", area=None))
    with pytest.raises(maintlab.InputError, match="typical value is not known"):
        study.known_model()
    known = study.with_typical({"area": 12.5, "e2": 99})
    assert known.known_model().values[-1] == 87.5
    assert known.value_at("attributes") == {"area": {"column": "m2", "typical": "12.5"}, "e2": {"typical": "3"}}
    assert known.uses["price"] == 1
