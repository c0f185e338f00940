"""The exact engine and the likelihood against a naive enumeration. MAINTLAB_SEEDS=0:2000 tries many more studies."""

import itertools
import math
import os
import random
import re
from importlib.resources import files

import numpy as np
import pytest
from ruamel.yaml import YAML

import maintlab
from maintlab.multistate.exact import system
from maintlab.multistate.study.schema import json_schema
from tests.multistate.oracles.naive import Naive, TooBig
from tests.multistate.oracles.naive_likelihood import NaiveLikelihood
from tests.multistate.oracles.random_records import random_records, with_unknowns, write_case
from tests.multistate.oracles.random_studies import LAWS, places, random_study, write_study


def seeds(quick):
    return range(*map(int, os.environ.get("MAINTLAB_SEEDS", f"0:{quick}").split(":")))


def assert_same_series(study, folder):
    naive = Naive(study)
    expected = naive.series()
    found = maintlab.evaluate(write_study(study, folder / "study.yaml"), method="exact")
    assert {name for name, values in expected.items() if values.any()} <= set(found.series.columns)
    for name in found.series.columns:
        scale = max(1, *np.abs(expected[name]))
        np.testing.assert_allclose(found.series[name], expected[name], rtol=0, atol=1e-9 * scale, err_msg=name)
    for figure in study.get("figures", {}):
        assert found.measure(figure) == pytest.approx(naive.measure(figure, expected), rel=1e-9, abs=1e-9)


def assert_same_long_run(study, folder):
    try:
        expected = Naive(study).long_run()
    except TooBig:
        pytest.skip("too many states for the naive long run")
    found = maintlab.evaluate(write_study(study, folder / "study.yaml"), method="exact")
    means = found.measures["long_run_mean"].drop(["hazard", "discounted_cost"], errors="ignore").to_dict()
    assert means == pytest.approx({name: expected[name] for name in means}, rel=1e-8, abs=1e-8)


def assert_same_likelihood(study, rows, folder):
    expected = NaiveLikelihood(study).log_likelihood(rows)
    assert math.isfinite(expected)
    assert maintlab.fit(write_case(study, rows, folder)).loglik == pytest.approx(expected, rel=1e-9, abs=1e-8)


def assert_same_fitted_likelihood(seed, folder):
    """The saved study must have the likelihood that the fit reports."""
    study, rows = random_records(seed)
    contexts = study.pop("contexts", {})  # a context whose probabilities are fitted would add a term of its own
    fitted = maintlab.fit(write_case(with_unknowns(study, seed) | {"contexts": contexts}, rows, folder))
    fitted.save(folder / "fitted.yaml")
    saved = YAML(typ="safe").load(folder / "fitted.yaml")
    try:
        assert fitted.loglik == pytest.approx(NaiveLikelihood(saved).log_likelihood(rows), rel=1e-6, abs=1e-6)
    except TooBig:
        pytest.skip("a fitted stay is too long for the naive likelihood")


def assert_same_policies(study, seed, folder):
    """Policies that differ only in their dates share steps; each must still get its own figures."""
    rng = random.Random(seed)
    dates = [(box, key) for box, key, _ in places(study) if key in ("every", "first") and box[key] != "$period"]
    grid = {"price": [1, 2]}
    for number, (box, key) in enumerate(rng.sample(dates, min(2, len(dates)))):
        box[key], grid[f"date{number}"] = f"$date{number}", rng.sample([1, 1.5, 2, 3, 4], 3)
    study["parameters"] |= {name: values[0] for name, values in grid.items()}
    aims = ["mean(cost)", "final(reliability)", "min(availability)"]
    study["optimize"] = {"vary": {name: {"among": values} for name, values in grid.items()}, "minimize": aims}
    found = maintlab.optimize(write_study(study, folder / "study.yaml"), method="exact").policies.set_index(list(grid))
    for policy in itertools.islice(itertools.product(*grid.values()), 0, None, 2):
        naive = Naive(study | {"parameters": study["parameters"] | dict(zip(grid, policy, strict=True))})
        series = naive.series()
        expected = [naive.measure(aim, series) for aim in aims]
        assert list(found.loc[policy if len(grid) > 1 else policy[0]][aims]) == pytest.approx(expected, abs=1e-9), (
            policy
        )


def test_the_naive_enumeration_gives_the_known_figures_of_the_barrier():
    barrier = YAML(typ="safe").load((files("maintlab") / "examples/barrier/barrier.yaml").read_text())
    series = Naive(barrier).series()
    known = {
        "cost": -16.1577714089,
        "availability": 0.857126989636,
        "reliability": 0.433534491556,
        "action.repair": 0.234615529189,
        "inspection.ticket_check.defect": 0.165415717986,
        "entries.gate.failed": 0.077295843523,
    }
    assert {name: series[name].mean() for name in known} == pytest.approx(known, rel=1e-10)


def test_the_naive_long_run_averages_over_periods_and_classes():
    wear = {"a": {"stay": {"fixed": 1}, "to": {"b": 0.25, "d": 0.75}}, "b": {"stay": {"fixed": 2}}}
    wear["c"] = {"stay": {"fixed": 3}, "to": "b"}
    means = Naive({"step": "1 day", "horizon": 1, "components": {"x": {"states": [*"abcd"], "wear": wear}}}).long_run()
    assert [means[f"state.x.{state}"] for state in "abcd"] == pytest.approx([0, 0.1, 0.15, 0.75])


def test_the_random_studies_use_every_key_and_law():
    studies = [random_study(seed) for seed in range(150)] + [random_records(seed, assets=0)[0] for seed in range(60)]
    used = {item for study in studies for box, key, _ in places(study) for item in (key, str(box[key]))}
    keys = {key for _, key, path in places(json_schema()) if path[-2:-1] == ("properties",)}
    words = {"at_least", "of", "are", "worst_of", "order", "came_from", "same", "skipped", "once", "each_step"}
    # A programme has an enumeration of its own, and attributes only set costs.
    keys -= {"programme", "budget", "inflation", "limits", "jobs", "where", "committed", "ruled_out", "mandatory"}
    keys -= {"year", "spread", "attributes", "typical", "sd"}
    keys -= {"confidence", "groups"}  # about the search and the fleet, not one asset
    # The keys by which assets differ have random studies of their own.
    keys -= {"age", "covariates", "classes", "share", "hazard_ratio", "unrecorded_work", "periods", "effects", "drift"}
    keys -= {"built", "survivors", "first_exact", "recent"}
    # These say where things are in the user's files, or belong to a policy that has a solver of its own.
    keys -= {"action", "columns", "retired", "register", "repeats", "risk_based", "longest_gap"}
    # One is an approximation, tested apart; the others only change the wording.
    assert (keys | words | {*LAWS, "before_reading", "after_reading"}) - used == {"age_step", "draft", "currency"}
    assert any(re.fullmatch(r"\d per .*", str(item)) for item in used)


@pytest.mark.parametrize("seed", seeds(28))
def test_series(seed, tmp_path):
    assert_same_series(random_study(seed), tmp_path)


@pytest.mark.parametrize("seed", seeds(8))
def test_long_run(seed, tmp_path):
    assert_same_long_run(random_study(seed, finite=True), tmp_path)


@pytest.mark.parametrize("seed", seeds(24))
def test_likelihood(seed, tmp_path):
    assert_same_likelihood(*random_records(seed), tmp_path)


@pytest.mark.parametrize("seed", seeds(3))
def test_likelihood_of_a_fitted_study(seed, tmp_path):
    assert_same_fitted_likelihood(seed, tmp_path)


@pytest.mark.parametrize("seed", seeds(3))
def test_policies(seed, tmp_path):
    assert_same_policies(random_study(seed, parameters=False), seed, tmp_path)


# In the last two, a part's hazard is within rounding of 1, once with survivors and once without.
@pytest.mark.parametrize("seed", [*seeds(12), 417, 430])
def test_series_of_independent_groups(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(system, "SPLIT_ABOVE", 0)
    assert_same_series(random_study(seed, independent=True), tmp_path)


@pytest.mark.parametrize("seed", seeds(3))
def test_long_run_of_independent_groups(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(system, "SPLIT_ABOVE", 0)
    assert_same_long_run(random_study(seed, finite=True, independent=True), tmp_path)


@pytest.mark.parametrize(
    ("other", "visits", "chance"),
    [
        # A false alarm is not a breakdown.
        ({"reads": "x", "errors": {"up": {"out": 0.1}}}, [("up", None), (None, "out"), ("up", None)], 0.8**2 * 0.1),
        # A detector that misses a breakdown does not end it.
        (
            {"reports": [{"when": {"x": "out"}, "then": {"alarm": 0.6, "quiet": 0.4}}, {"then": "quiet"}]},
            [("up", None), ("out", None), (None, "quiet"), ("out", None)],
            0.2 * 0.4,
        ),
    ],
)
def test_only_a_sure_reading_dates_an_entry(other, visits, chance, tmp_path):
    records = {"file": "records.csv", "asset": "asset", "time": "time", "unit": "day", "began": 0}
    study = {
        "format": 1,
        "step": "1 day",
        "horizon": 5,
        "components": {"x": {"states": ["up", "out"], "wear": {"up": {"stay": {"geometric": {"leave": 0.2}}}}}},
        "inspections": {"visit": {"reads": "x"}, "other": other},
        "records": records | {"readings": {"visit": "visit", "other": "other"}, "entered_on_record": {"x": "out"}},
    }
    rows = [{"asset": "A", "time": t, "visit": one, "other": two} for t, (one, two) in enumerate(visits)]
    assert maintlab.fit(write_case(study, rows, tmp_path)).loglik == pytest.approx(math.log(chance))
