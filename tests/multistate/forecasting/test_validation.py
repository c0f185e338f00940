"""Validation against scores worked out with pandas, and against published ones."""

import numpy as np
import pandas as pd
import pytest

import maintlab

GRADES = ["good", "fair", "poor"]


def study(leave, **records):
    wear = {grade: {"stay": {"geometric": {"leave": leave}}} for grade in GRADES[:2]}
    return {
        "format": 1,
        "step": "1 year",
        "horizon": "20 years",
        "records": {"asset": "id", "time": "year", "unit": "year", "readings": {"look": "grade"}, **records},
        "components": {"part": {"states": GRADES, "wear": wear}},
        "inspections": {"look": {"every": 1, "reads": "part"}},
    }


def grades(later=0.1):
    """By (asset, year from 2000). The chance of a move is 0.1 up to 2008, and then `later`."""
    moves = np.random.default_rng(0).random((300, 12)) < np.where(np.arange(12) < 8, 0.1, later)
    return np.minimum(np.column_stack([np.zeros(300, int), moves.cumsum(axis=1)]), 2)


def table(codes):
    rows = pd.DataFrame(codes, columns=range(2000, 2013)).rename_axis("id").reset_index().melt("id", var_name="year")
    return rows.assign(grade=np.array(GRADES)[rows.pop("value")])


def rps(matrix, before, after):
    return np.mean(np.sum((matrix[before].cumsum(axis=1) - (after[:, None] <= np.arange(3))) ** 2, axis=1))


def test_the_scores_of_the_model_and_of_both_baselines():
    codes, step = grades(), np.array([[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]])
    found = maintlab.validate(study(0.1), records=table(codes), start=2008, ahead="3 years")
    counts = pd.crosstab(codes[:, :8].ravel(), codes[:, 1:9].ravel(), normalize="index").to_numpy()
    model, counted = (np.linalg.matrix_power(matrix, 3) for matrix in (step, counts))
    before, after = codes[:, 8], codes[:, 11]
    assert (found.readings, found.rps) == (300, pytest.approx(rps(model, before, after)))
    assert found.log_score == pytest.approx(-np.log(model[before, after]).mean())
    assert found.baselines == pytest.approx(
        {"no_change": rps(np.eye(3), before, after), "counts": rps(counted, before, after)}
    )
    assert found.shares["observed"].tolist() == pytest.approx(np.bincount(after) / 300)
    assert not found.loses and found.calibration["forecasts"].sum() == 900


def test_the_fit_never_sees_the_later_records():
    one, other = (maintlab.validate(study("fit"), records=table(grades(p)), start=2008, ahead=4) for p in (0.1, 0.5))
    assert one.shares["predicted"].tolist() == pytest.approx(other.shares["predicted"].tolist())
    assert one.shares["inside"].sum() >= 2 and not other.shares["inside"].any()
    assert "too narrow" in other.summary() and "too narrow" not in one.summary()


@pytest.mark.parametrize(("ahead", "readings"), [(None, 300 * 12), ("2 years", 300)])
def test_each_asset_is_held_out_once(ahead, readings):
    found = maintlab.validate(study("fit"), records=table(grades()), by="asset", ahead=ahead)
    assert found.readings == readings and found.rps == pytest.approx(found.baselines["counts"], rel=0.02)


def test_a_plan_warns_first_when_its_model_loses(tmp_path):
    plan = maintlab.plan(study(0.6), records=table(grades()))
    assert plan.validation.loses and "worse than" in plan.warnings[0]
    assert plan.summary().split("\n\n")[1].startswith("Warning: The model loses")
    plan.validation.report(tmp_path / "page.html")
    assert "Calibration" in plan.validation.plot()


def test_nothing_to_hold_out_is_said():
    with pytest.raises(maintlab.InputError, match="No asset has a reading up to 1990"):
        maintlab.validate(study(0.1), records=table(grades()), start=1990)


@pytest.mark.parametrize(("cut", "published"), [(2007, (481, 0.420, 0.427)), (2009, (490, 0.398, 0.462))])
def test_the_baselines_on_ontario_are_the_published_ones(cut, published, shared_data):
    states, kinds = list("123456"), pd.read_csv(shared_data / "ontario_grades.csv")["work"].dropna().unique()
    layout = {"asset": "bridge", "readings": {"look": "grade"}, "actions": {"column": "work", "done": "before_reading"}}
    anything = {state: {"stay": {"geometric": {"leave": 0.1}}, "to": dict.fromkeys(states, 1 / 6)} for state in states}
    written = study(0.1, **layout) | {
        "components": {"part": {"states": states, "initial": dict.fromkeys(states, 1 / 6), "wear": anything}},
        "actions": {kind: {"cost": 1} for kind in kinds},
    }
    found = maintlab.validate(written, records=shared_data / "ontario_grades.csv", start=cut, ahead="4 years")
    assert (found.readings, *found.baselines.values()) == pytest.approx(published, abs=6e-4)
