"""A study is changed by path, loaded from a dict or a stream, and saved with its comments."""

import io
import pickle
from functools import partial

import numpy as np
import pytest

import maintlab
from maintlab.multistate.study import Study, parsed

TEXT = """\
# Pumps at the north works
format: 1
step: 1 month   # the accounts are monthly
horizon: 2 years
parameters:
  life: {weibull: {scale: 9 months, shape: 2}}
  period: 3 months  # agreed with the crew
components:
  pump:
    states: [good, "1.5", failed]
    wear:
      good: {stay: $life}
      "1.5":
        stay: {exponential: {mean: 4 months}}  # a guess
actions:
  renew:
    cost: 500  # with labour
    sets: {pump: good}
rules:
  - every: $period  # by the calendar
    do: renew
# the end"""
COMMENTS = [line[line.index("#") :] for line in TEXT.splitlines() if "#" in line]
CHANGES = {
    "a value": ({"actions.renew.cost": 650}, lambda d: d["actions"]["renew"].update(cost=650)),
    "a new section": ({"figures.spend": "total(cost)"}, lambda d: d.update(figures={"spend": "total(cost)"})),
    "a new key in a block": ({"actions.renew.delay": 1}, lambda d: d["actions"]["renew"].update(delay=1)),
    "a new key in an item": ({"rules.0.first": 2}, lambda d: d["rules"][0].update(first=2)),
    "a new item": ({"rules.1": {"every": 7, "do": "renew"}}, lambda d: d["rules"].append({"every": 7, "do": "renew"})),
    "a removed key": ({"actions.renew.sets": None}, lambda d: d["actions"]["renew"].pop("sets")),
    "a key that is not there": ({"records.file": None}, lambda d: None),
    "a key with a dot": (
        {"components.pump.wear.1.5.stay.exponential.mean": 6},
        lambda d: d["components"]["pump"]["wear"]["1.5"]["stay"]["exponential"].update(mean=6),
    ),
    "through a parameter": (
        {"components.pump.wear.good.stay.weibull.shape": 3},
        lambda d: d["components"]["pump"]["wear"]["good"].update(stay={"weibull": {"scale": "9 months", "shape": 3}}),
    ),
    "new keys at two depths": (
        {"rules.0.first": 2, "assets": 3},
        lambda d: (d["rules"][0].update(first=2), d.update(assets=3)),
    ),
}


@pytest.fixture
def study(tmp_path):
    (tmp_path / "pumps.yaml").write_text(TEXT)
    return maintlab.load_study(tmp_path / "pumps.yaml")


@pytest.mark.parametrize(("changes", "by_hand"), CHANGES.values(), ids=CHANGES)
def test_a_change_is_saved_with_every_comment(study, tmp_path, changes, by_hand):
    expected = study.to_dict()
    by_hand(expected)
    study.with_changes(changes).save(tmp_path / "new.yaml")
    assert maintlab.load_study(tmp_path / "new.yaml").to_dict() == expected
    assert [comment for comment in COMMENTS if comment not in (tmp_path / "new.yaml").read_text()] == []


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"actions.renew.price": 1}, "'price' is not a key"),
        ({"rules.4.every": 1}, "no item '4'"),
        ({"step.length": 1}, "In step: expected"),
        ({"format": 2}, "format 2 is not known"),
    ],
)
def test_a_bad_change_is_refused(study, changes, said):
    with pytest.raises(maintlab.InputError, match=said):
        study.with_changes(changes)


@pytest.mark.parametrize(
    "fault",
    [
        "scenarios: {late: {perid: 2}}",
        "optimize: {vary: {perid: {from: 1, to: 3}}, minimize: total(cost)}",
        "calibrate: {vary: {perid: {from: 1, to: 3}}, targets: {total(cost): 1}}",
        "records: {file: a.csv, asset: pump, time: day, readings: {perid: grade}}",
    ],
)
def test_a_faulty_section_stops_only_what_uses_it(fault, tmp_path):
    study = maintlab.load_study(io.StringIO(f"{TEXT}\n{fault}"))
    assert ["line 23" in notice and "'perid'" in notice for notice in maintlab.evaluate(study).notices] == [True]
    study.save(tmp_path / "kept.yaml")
    with pytest.raises(maintlab.InputError, match="'perid'"):
        maintlab.check(study)
    assert not maintlab.evaluate(study.with_changes({fault.partition(":")[0]: None})).notices


def test_a_change_to_one_use_of_an_alias_leaves_the_other():
    text = TEXT.replace("cost: 500", "cost: &price 500").replace("rules:", "  mend: {cost: *price}\nrules:")
    saved = parsed(maintlab.load_study(io.StringIO(text)).with_changes({"actions.mend.cost": 90})).text
    actions = maintlab.load_study(io.StringIO(saved)).to_dict()["actions"]
    assert (actions["renew"]["cost"], actions["mend"]["cost"]) == (500, 90)


def test_its_own_file_is_replaced_only_on_request(study, tmp_path):
    with pytest.raises(maintlab.InputError, match="overwrite"):
        study.save(tmp_path / "pumps.yaml")
    study.with_parameters({"period": "1 year"}).save(tmp_path / "pumps.yaml", overwrite=True)
    assert (tmp_path / "pumps.yaml").read_text() == TEXT.replace("period: 3 months", "period: 1 year")


def test_a_dict_and_a_stream_give_the_model_of_the_file(study, tmp_path):
    crlf = TEXT.replace("\n", "\r\n")
    for source in (study.to_dict(), io.StringIO(TEXT), io.BytesIO(crlf.encode("utf-16"))):
        maintlab.load_study(source).save(tmp_path / "again.yaml")
        again = maintlab.load_study(tmp_path / "again.yaml")
        assert (again.to_dict(), parsed(again).model.values) == (study.to_dict(), parsed(study).model.values)


def test_a_dict_that_holds_itself_is_refused(study):
    written = study.to_dict()
    written["parameters"]["all"] = written
    with pytest.raises(maintlab.InputError, match="nesting"):
        maintlab.load_study(written)


def test_fitted_values_keep_every_digit_under_other_parameters(study):
    blank = parsed(study.with_parameters({"life": {"weibull": "fit"}}))
    assert blank.blanks == ["parameters.life.weibull"]
    values = np.array(blank.model.values)
    values[blank.model.unknown_slots] = np.pi, np.e
    fitted = blank.with_fitted(values).with_parameters({"period": 5})
    assert fitted.known_model().values == tuple(values)
    assert fitted.value_at(blank.blanks[0]) == {"scale": "3.14159265359 months", "shape": "2.71828182846"}


def stretched(factor, model):
    return [
        x * factor if number.kind == "duration" else x for x, number in zip(model.values, model.numbers, strict=True)
    ]


def test_an_adjustment_holds_under_other_parameters_and_is_saved(study):
    slower = Study(parsed(study).adjusted(partial(stretched, 2))).with_parameters(
        {"life": {"exponential": {"mean": 5}}}
    )
    slower = parsed(pickle.loads(pickle.dumps(slower)))
    assert slower.model.values == (0, 1, 10, 8, 500)
    assert parsed(maintlab.load_study(io.StringIO(slower.text))).model.values == slower.model.values


def test_removing_an_item_of_a_list_keeps_the_others_as_they_were_written(tmp_path):
    before = TEXT.partition("rules:")[0] + "rules:\n  - {do: renew, every: 1}  # first\n"
    after = "  - {do: renew, every: 3}  # third\n"
    study = maintlab.load_study(io.StringIO(f"{before}  - do: renew\n    every: 2  # second\n{after}"))
    study.with_changes({"rules.1": None}).save(tmp_path / "less.yaml")
    assert (tmp_path / "less.yaml").read_text() == before + after
