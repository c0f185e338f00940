"""The simulator against closed forms and against the naive enumeration."""

import math
from importlib.resources import files

import numpy as np
import pytest
from scipy import stats

from maintlab import InputError, evaluate
from maintlab.multistate.model.lowering import lower
from maintlab.multistate.model.measures import Measure
from maintlab.multistate.model.series import series_names
from maintlab.multistate.simulation import batches, estimates, sample
from maintlab.multistate.simulation.network import compile_network
from maintlab.multistate.study import load_study, parsed
from tests.multistate.oracles.naive import Naive, TooBig
from tests.multistate.oracles.random_studies import random_study, write_study

COST, UP = Measure("total", "cost"), Measure("mean", "availability")


@pytest.fixture
def model_of(tmp_path):
    def load(study, **parameters):
        path = write_study({"format": 1, "step": "1 day", **study}, tmp_path / "study.yaml")
        return parsed(load_study(path, parameters)).known_model()

    return load


def part(stay, **more):
    return {"states": ["ok", "failed"], "wear": {"ok": {"stay": stay}}, **more}


def repaired_at_once(stay, horizon, **more):
    return {
        "horizon": horizon,
        "components": {"unit": part(stay, entry_cost={"failed": 1})},
        "down": {"unit": "failed"},
        "actions": {"repair": {"sets": {"unit": "ok"}}},
        "rules": [{"when": {"unit": "failed"}, "do": "repair"}],
        **more,
    }


def agrees(truth, value, low, high, widths=2.5):
    """Within 2.5 half-widths, which is five standard errors."""
    slack = 1e-9 * (1 + np.abs(truth))
    return np.all(
        (value - widths * (value - low) - slack <= truth) & (truth <= value + widths * (high - value) + slack)
    )


def holds(interval, truth, widths=2.5):
    return agrees(truth, interval.value, interval.low, interval.high, widths)


@pytest.mark.parametrize("seed", range(24))
def test_every_series_and_measure_of_a_random_study_agrees_with_enumeration(seed, model_of):
    study = random_study(seed)
    model, exact = model_of(study), Naive(study).series()
    names = series_names(model)
    measures = [Measure(statistic, name) for name in names for statistic in ("total", "max", "min", "final")]
    found = sample(model, measures, series=names, runs=4000, seed=seed)
    for name in names:
        truth = np.asarray(exact.get(name, np.zeros(model.horizon)), dtype=float)
        assert agrees(truth, found.series[name], found.series_low[name], found.series_high[name]), name
        for measure in (measure for measure in measures if measure.series == name):
            assert holds(found.measures[measure], measure.of(truth, model.clock)), measure
            assert found.batches[measure].mean() == pytest.approx(found.measures[measure].value, abs=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_long_run_means_agree_with_enumeration(seed, model_of):
    study = random_study(seed, finite=True)
    try:
        exact = Naive(study).long_run(limit=600)
    except TooBig:
        pytest.skip("too large to enumerate")
    model = model_of(study)
    names = [name for name in series_names(model) if name not in ("hazard", "reliability")]
    found = sample(model, [Measure("long_run_mean", name) for name in names], runs=1000, seed=seed)
    assert any("approximate" in notice for notice in found.notices)
    for measure, interval in found.measures.items():
        assert holds(interval, exact.get(measure.series, 0.0)), measure


@pytest.mark.parametrize("name", ["barrier", "door", "machine", "rail"])
def test_the_bundled_studies_agree_with_the_exact_engine(name):
    study = load_study(files("maintlab") / f"examples/{name}/{name}.yaml")
    exact, names = evaluate(study, method="exact"), series_names(parsed(study).model)
    measures = [Measure("mean", series) for series in names] + [Measure("long_run_mean", "cost")] * (name == "rail")
    for measure, interval in sample(parsed(study).model, measures, runs=2000).measures.items():
        assert holds(interval, exact.measure(str(measure))), measure


def test_a_formula_s_interval_knows_that_its_measures_move_together(model_of, tmp_path):
    model = model_of(repaired_at_once({"weibull": {"scale": 20, "shape": 2}}, 100, parameters={"price": 3}))
    study, repairs, worst = (
        load_study(tmp_path / "study.yaml"),
        Measure("total", "action.repair"),
        Measure("max", "cost"),
    )
    found = sample(model, [COST, repairs, worst], runs=2000)

    def ends(text):
        interval = found.interval(parsed(study).scope.formula(text), lambda parameter: 3.0)
        return [interval.low, interval.high]

    assert ends("1 - $price * max(cost)") == pytest.approx(
        [1 - 3 * found.measures[worst].high, 1 - 3 * found.measures[worst].low]
    )
    low, high = ends("total(cost) / total(action.repair)")
    assert low <= 1 <= high and high - low < 0.4 * np.ptp(ends("total(cost)")) / found.measures[COST].value


def test_batches_that_were_too_large_to_keep_are_simulated_again(model_of, monkeypatch):
    model = model_of(repaired_at_once({"weibull": {"scale": 20, "shape": 2}}, 30))
    measures = [Measure("max", "cost"), Measure("mean", "hazard")]
    kept = sample(model, measures, runs=500).batches
    monkeypatch.setattr(estimates, "_KEPT_CELLS", 0)
    again = sample(model, measures, runs=500).batches
    assert all(np.array_equal(kept[measure], again[measure]) for measure in measures)


def test_45_out_of_50_is_binomial(model_of):
    names = [f"c{i}" for i in range(50)]
    study = {
        "horizon": 100,
        "components": {name: part({"weibull": {"scale": 200, "shape": 2}}) for name in names},
        "down": {"at_least": 6, "of": names, "are": "failed"},
    }
    found = sample(model_of(study), [], series=["availability"], runs=4000)
    truth = stats.binom.cdf(5, 50, -np.expm1(-((np.arange(100) / 200) ** 2)))
    assert agrees(truth, *(x["availability"] for x in (found.series, found.series_low, found.series_high)))


def test_a_million_quiet_steps_are_jumped_over(model_of):
    alarm = {"watch": {"reports": {"alarm": 1e-5, "clear": 1 - 1e-5}}}
    model = model_of(repaired_at_once({"exponential": {"mean": 100_000}}, 1_000_000, inspections=alarm))
    alarms = Measure("total", "inspection.watch.alarm")
    found = sample(model, [COST, alarms], runs=2000)
    assert holds(found.measures[COST], 10) and holds(found.measures[alarms], 10)
    assert batches.events_a_run(compile_network(lower(model), model.horizon)) < 300


@pytest.mark.parametrize("leave", [1e-5, 2e-4, 0.05])
def test_intervals_cover_rare_and_common_events(leave, model_of):
    model = model_of({"horizon": 21, "components": {"unit": part({"geometric": {"leave": leave}})}})
    failed = 1 - (1 - leave) ** np.arange(21)
    truths = {Measure("mean", "state.unit.failed"): failed.mean(), Measure("max", "entries.unit.failed"): leave}
    samples = [sample(model, list(truths), runs=400, seed=seed) for seed in range(200)]
    for measure, truth in truths.items():
        assert np.mean([holds(found.measures[measure], truth, 1) for found in samples]) >= 0.92
    if leave == 0.05:
        measure = next(iter(truths))
        values, highs = np.array([(s.measures[measure].value, s.measures[measure].high) for s in samples]).T
        assert np.mean(highs - values) < 2.5 * values.std()


def test_an_event_never_seen_is_not_called_impossible(model_of):
    model = model_of(repaired_at_once({"exponential": {"mean": 1e12}}, 100))
    found = sample(model, [COST, UP], runs=1000).measures
    assert (found[COST].value, found[COST].low, found[UP].value) == (0, 0, 1)
    assert 3 / 1000 < found[COST].high < 5 / 1000 and found[UP].low < 1 - 3 / 1000


def test_the_long_run_of_a_renewal_process_and_a_limit_out_of_reach(model_of):
    measure = Measure("long_run_mean", "cost")
    model = model_of(repaired_at_once({"weibull": {"scale": 300, "shape": 8}}, 10))
    mean_stay = np.exp(-((np.arange(1000) / 300) ** 8)).sum()
    found = sample(model, [measure], runs=20_000)
    assert holds(found.measures[measure], 1 / (mean_stay + 1)) and not any("settled" in n for n in found.notices)
    slow = sample(model_of(repaired_at_once({"fixed": 1e8}, 10)), [measure], runs=100)
    assert any("settled" in notice for notice in slow.notices)


def test_policies_share_their_random_numbers(model_of):
    study = repaired_at_once({"weibull": {"scale": 50, "shape": 3}}, 400, parameters={"age": 45})
    study["rules"].append({"every": "$age", "restart_on": "repair", "do": "repair"})
    first, second = (sample(model_of(study, age=age), [COST], runs=400).batches[COST] for age in (45, 46))
    assert np.corrcoef(first, second)[0, 1] > 0.9
    study["components"] = {"other": part({"geometric": {"leave": 0.1}}), **study["components"]}
    assert np.array_equal(sample(model_of(study), [COST], runs=400).batches[COST], first)


def test_the_result_does_not_depend_on_workers_or_grouping(model_of, monkeypatch):
    model = model_of(random_study(3))
    results = []
    for workers, events, cells in (("1", 10**12, 10**8), ("3", 0, 1)):
        monkeypatch.setenv("MAINTLAB_WORKERS", workers)
        monkeypatch.setattr(batches, "_STEPS_TO_SHARE", events)
        monkeypatch.setattr(batches, "_CELLS_AT_ONCE", cells)
        found = sample(model, [COST], series=["cost"], runs=1003, seed=5)
        results.append((found.measures, found.series_high["cost"].tolist(), found.total_cost))
    assert results[0] == results[1]
    assert sample(model, [COST], runs=1003, seed=6).measures != results[0][0]


@pytest.mark.parametrize("assets", [1, 30, 5000])
def test_the_fleet_s_total_cost_is_binomial(assets, model_of):
    unit = part({"geometric": {"leave": 0.3}}, entry_cost={"failed": 10})
    found = sample(model_of({"horizon": 2, "assets": assets, "components": {"unit": unit}}), [COST], runs=20_000)
    cost = found.total_cost
    share = cost.mean / (10 * assets)
    assert holds(found.measures[COST], 3 * assets) and cost.mean == pytest.approx(found.measures[COST].value)
    assert cost.sd == pytest.approx(10 * math.sqrt(assets * 0.21), rel=0.01)
    for level, quantile in cost.quantiles.items():
        assert quantile == pytest.approx(
            10 * stats.binom.ppf(level, assets, share), abs=10 * (assets > 1) + cost.sd / 10
        )


@pytest.mark.parametrize("options", [{"runs": 1}, {"runs": 10**9}, {"runs": 2.5}, {"seed": -1}, {"seed": "a"}])
def test_bad_options_are_refused(options, model_of):
    with pytest.raises(InputError, match="whole number"):
        sample(model_of(repaired_at_once({"fixed": 3}, 10)), [COST], **options)


def test_a_gap_that_the_checks_missed_is_named(model_of, monkeypatch):
    monkeypatch.setattr("maintlab.multistate.study.build.check_model", lambda model: None)
    derived = {"look": [{"when": {"unit": "ok"}, "then": "fine"}]}
    with pytest.raises(InputError, match=r"derived\.look.*unit is failed"):
        sample(model_of(repaired_at_once({"fixed": 3}, 10, derived=derived)), [COST], runs=10)
