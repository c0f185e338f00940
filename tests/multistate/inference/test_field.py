"""Records of the kinds that users bring, each of which once got a wrong answer or none."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import maintlab
from maintlab.core.results import details_of

GRADES = Path(__file__).parents[2] / "field" / "grades"


def test_a_list_of_survivors_is_noticed_and_can_be_fitted():
    study = maintlab.load_study(GRADES / "late_entry.yaml")
    assert any("survivors: true" in notice for notice in maintlab.fit(study, starts=1).notices)
    fit = maintlab.fit(study.with_changes({"records.survivors": True}), starts=1)
    assert list(fit.parameters["value"]) == pytest.approx([37.8, 2.0], rel=0.005)
    assert not any("survivors" in notice for notice in fit.notices)


def test_a_move_that_was_never_seen_may_still_happen():
    fit = maintlab.fit(GRADES / "never_entered.yaml", starts=1)
    path = "components.condition.wear.grade_2.stay.exponential.mean"
    found, model = fit.parameters.loc[path], details_of(fit).solution.unknowns.model
    assert found["status"] == "on a bound" and found["low"] < found["high"] / 100
    # The profile has dropped by half the 95% point of χ², with the other values fitted again.
    blank = maintlab.load_study(GRADES / "never_entered.yaml")
    held = blank.with_changes({path.removesuffix(".mean"): {"mean": found["low"]}})
    assert fit.loglik - maintlab.fit(held, starts=1).loglik == pytest.approx(1.92, abs=0.05)
    slot = next(slot for slot, number in enumerate(model.numbers) if number.place.path == path)
    drawn = np.array(details_of(fit).draw(4_000, np.random.default_rng(0)))[:, slot]
    assert np.mean(drawn < found["low"]) == pytest.approx(0.025, abs=0.008)


def test_a_plan_from_those_records_has_an_interval_of_some_width():
    interval = maintlab.plan(GRADES / "never_entered.yaml").to_dict()["uncertainty"]["objective"]
    assert interval["high"] > 1.5 * interval["low"]


def test_a_context_that_holds_until_its_next_record():
    study = maintlab.load_study(GRADES / "traffic_changes.yaml")
    afresh = maintlab.fit(study, starts=1)
    assert any("context traffic" in notice and "until_next_record" in notice for notice in afresh.notices)
    assert afresh.parameters["low"].iloc[-1] < 100  # the ratio hangs on a mean that is on its bound
    fit = maintlab.fit(study.with_changes({"contexts.traffic.drawn": "until_next_record"}), starts=1)
    ratio = fit.parameters.iloc[-1]
    assert ratio["low"] < 2 < ratio["high"] < 3 and not fit.notices


def test_lives_in_hours_are_told_a_step_that_works():
    study = maintlab.load_study(GRADES / "hours.yaml")
    with pytest.raises(maintlab.InputError, match=r"step: \d+ hours") as refusal:
        maintlab.fit(study)
    step = re.search(r"`step: (.*?)`", str(refusal.value))[1]
    scale, shape = maintlab.fit(study.with_changes({"step": step}), starts=1).parameters["value"]
    lives = pd.read_csv(GRADES / "hours.csv")
    # The Weibull's likelihood equation for the scale, given the shape.
    expected = ((lives["t"] ** shape).sum() / (lives["s"] == "failed").sum()) ** (1 / shape)
    assert scale * int(step.split()[0]) == pytest.approx(expected, rel=0.005)
