"""Simulated fleets give back each kind of difference between assets."""

import numpy as np
import pandas as pd
import pytest

import maintlab
from maintlab.core.results import details_of
from maintlab.multistate.inference.beliefs import beliefs_of
from maintlab.multistate.inference.fitting import quick_fit
from maintlab.multistate.inference.projection import project
from maintlab.multistate.records.histories import read_histories
from maintlab.multistate.study import parsed
from tests.multistate.oracles.known_differences import FLEETS, errors_in_widths, fleet_of


@pytest.mark.parametrize("kind", FLEETS)
def test_a_simulated_fleet_gives_back_its_values(kind):
    truth, blank, records = fleet_of(kind, 1_500, seed=1)
    fit = maintlab.fit(blank, records=records, starts=1)
    errors = errors_in_widths(truth, fit)
    assert fit.converged and len(errors) >= 4
    # 1 is the end of a 95% interval, and 1.8 is three and a half standard errors.
    assert max(errors.values()) < 1.8, errors
    assert np.mean([error < 1 for error in errors.values()]) > 0.7
    again = maintlab.fit(fit.study, records=records)
    assert again.loglik == pytest.approx(fit.loglik, abs=1e-5) and again.parameters.empty


def test_the_hazard_ratios_of_the_transplant_panel_are_those_of_msm(shared_data):
    changes = {"attributes": {"dage": "dage", "cumrej": "cumrej"}}
    changes["components.patient.covariates"] = {"dage": "fit", "cumrej": "fit"}
    fit = maintlab.fit(maintlab.load_study(shared_data.parent / "cases/panel.yaml").with_changes(changes), starts=1)
    ratios = np.log(fit.hazard_ratios[["value", "low", "high"]])
    errors = (ratios["high"] - ratios["low"]) / 3.92
    assert (abs(ratios["value"] - np.log([1.0104, 1.0664])) < errors / 5).all()
    assert (
        fit.to_dict()["hazard_ratios"]["components.patient.covariates.dage"]["of"] == "patient: one more unit of dage"
    )


def test_a_changing_attribute_has_the_closed_form_of_two_exponential_rates():
    rng, rows = np.random.default_rng(0), []
    for asset in range(400):
        state, load = "ok", 0
        for year in range(12):
            load = load or int(rng.random() < 0.15)
            rows.append((asset, year, state, load))
            state = "worn" if rng.random() < 0.05 + 0.1 * load else state
    table = pd.DataFrame(rows, columns=["asset", "time", "look", "load"])
    part = {"states": ["ok", "worn"], "wear": {"ok": {"stay": {"exponential": "fit"}}}, "covariates": {"load": "fit"}}
    study = {"format": 1, "step": "1 year", "horizon": 9, "attributes": {"load": "load"}, "components": {"x": part}}
    fit = maintlab.fit(study | {"inspections": {"look": {"reads": "x"}}}, records=table)
    table["moved"] = table.groupby("asset")["look"].shift(-1) == "worn"
    rates = -np.log1p(-table.query("look == 'ok' and time < 11").groupby("load")["moved"].mean())
    assert fit.hazard_ratios["value"].item() == pytest.approx(rates[1] / rates[0], rel=1e-4)
    assert fit.study.to_dict()["attributes"]["load"]["typical"] == pytest.approx(
        table.query("time == 11")["load"].mean()
    )


def test_periods_are_found_and_the_laws_are_those_of_recent_years():
    truth, blank, _ = fleet_of("periods", 10, seed=0)
    effects = {year: 1.0 * (year < 2008) for year in range(2000, 2016)}
    records = maintlab.simulate(truth.with_changes({"periods.effects": effects}), assets=2_000).records
    fit = maintlab.fit(blank.with_changes({"periods": "fit"}), records=records, starts=1)
    found = np.log(fit.periods["value"])
    assert found[:8].mean() - found[8:].mean() == pytest.approx(1, abs=0.1)
    assert abs(found[-4:].mean()) < 0.15
    assert fit.parameters["value"]["periods.drift"] > fit.parameters["value"]["periods.spread"]


def test_an_asset_s_own_history_tells_its_class_and_a_plan_gets_no_free_repair():
    truth, _, _ = fleet_of("classes", 10, seed=0)
    grades = {"quick": ["a", "b", "c"], "steady": ["c"] * 3, "young": ["a"] * 3}
    rows = [(name, 2000 + 3 * at, grade) for name, each in grades.items() for at, grade in enumerate(each)]
    histories = read_histories(truth, pd.DataFrame(rows, columns=["asset", "time", "look"]).assign(action=None))
    beliefs = beliefs_of(parsed(truth).model, histories)
    fast = beliefs.contexts["x_class", "fast"]
    assert fast[0] > 0.3 > fast[2]
    alone, unplanned = (
        project(beliefs, 5, ["state.x.a"], unrecorded=each).series["state.x.a"] for each in (False, True)
    )
    assert not alone[0].any() and unplanned[0, 5] > 0
    plain = truth.with_changes({"components.x.unrecorded_work": None})
    assert maintlab.evaluate(truth).series.equals(maintlab.evaluate(plain).series)


def test_pools_and_a_quick_fit_are_near_the_full_answers():
    _, blank, records = fleet_of("covariates", 400, seed=2)
    fit = maintlab.fit(blank, records=records, starts=1)
    histories, model = details_of(fit).histories, parsed(fit.study).model
    assert quick_fit(blank, histories).loglik == pytest.approx(fit.loglik, abs=0.05)
    beliefs = beliefs_of(model, histories)
    each, pooled = (project(beliefs, 12, ["cost"], policy=model, pooled=flag) for flag in (False, True))
    assert len(pooled.weights) < 100
    assert pooled.total("cost") == pytest.approx(each.total("cost"), rel=0.04)


def test_simulation_agrees_with_exact_evaluation():
    truth = fleet_of("covariates", 10, seed=0)[0].with_changes(
        {"components.x.classes": FLEETS["classes"]["components.x.classes"]}
    )
    exact, simulated = (maintlab.evaluate(truth, method=method) for method in ("exact", "simulate"))
    assert simulated.measure("total(cost)") == pytest.approx(exact.measure("total(cost)"), rel=0.02)


def test_parts_without_covariates_leave_the_hazard_ratios_as_they_are():
    _, blank, records = fleet_of("covariates", 200, seed=3)
    blank = blank.with_changes({"periods": {"every": "5 years"}})
    more = {"components.y": {"states": ["on", "off"], "initial": "fit"}, "inspections.peek": {"reads": "y"}}
    more |= {"contexts.side": {"values": {"left": "fit", "right": "fit"}}, "records.contexts": {"side": "side"}}
    records = records.assign(
        peek=np.where(records["asset"] % 4, "on", "off"), side=np.where(records["asset"] % 2, "left", "right")
    )
    whole = maintlab.fit(blank.with_changes(more | {"records.readings.peek": "peek"}), records=records, starts=1)
    alone = maintlab.fit(blank, records=records, starts=1)
    assert list(whole.hazard_ratios["value"]) == pytest.approx(list(alone.hazard_ratios["value"]), rel=0.01)
    assert whole.parameters["value"]["components.y.initial.on"] == pytest.approx(0.75, abs=1e-3)
    assert whole.hazard_ratios["of"].iloc[1] == "x: twice the area"


def test_an_evaluation_takes_what_is_typical_from_the_records(tmp_path):
    truth, _, records = fleet_of("covariates", 30, seed=0)
    records.to_csv(tmp_path / "records.csv", index=False)
    firsts = records.drop_duplicates("asset")
    means = {f"attributes.{name}.typical": firsts[name].mean() for name in ("load", "area")}
    means["age.typical"] = round((firsts["time"] - firsts["built"]).mean())
    unsaid = truth.with_changes(dict.fromkeys(means) | {"records.file": str(tmp_path / "records.csv")})
    expected = maintlab.evaluate(truth.with_changes(means)).measure("total(cost)")
    assert maintlab.evaluate(unsaid).measure("total(cost)") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"components.x.covariates": {"lod": "fit"}}, "'lod' is not an attribute"),
        ({"components.x.covariates": {"age": {5: 0, 2: "fit"}}}, "the ages must rise"),
        ({"components.x.covariates": {"age": "fit"}, "records.built": None, "age": None}, "no asset's age"),
        ({"components.x.classes": {"a": {"share": "fit", "hazard_ratio": "fit"}}}, "2 to 6 classes"),
        ({"components.x.unrecorded_work": {"z": {"a": 0.1}}}, "'z' is not a state"),
        ({"periods": "yes"}, "Write `periods: fit`"),
        ({"periods": {"every": "40 years"}}, "there must be 2 to 200"),
        ({"periods": {"effects": {"2001-01-01": 0.1}}}, "the periods start at dates"),
        ({"periods": "fit", "records.built": None, "records.began": 0}, "the times of the records are ages"),
    ],
)
def test_a_fault_is_named(changes, words):
    _, blank, records = fleet_of("covariates", 20, seed=0)
    with pytest.raises(maintlab.InputError, match=words):
        maintlab.fit(blank.with_changes(changes), records=records)
