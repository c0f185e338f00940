import numpy as np
import pandas as pd
import pytest

import maintlab
from maintlab.core.results import details_of
from maintlab.laws import Law
from maintlab.multistate.study import parsed
from maintlab.workflows.watch.fleet import PAST, Predictions, Regime
from maintlab.workflows.watch.inspections.acceleration import accelerated
from maintlab.workflows.watch.statistic import scan_likelihood
from tests.workflows.watch.fleets import UNPLANNED, pumps, study

SHIFTS = np.array([[0.5, 0.5]])


def rare_events(random, count, error=0.0):
    """Events of very unequal, mostly tiny chances, under a model whose log-odds are off by `error`."""
    odds = np.exp(random.normal(-4, 1.5, count))

    def chances(shift):
        return np.column_stack([np.ones(count), odds * np.exp(shift)]) / (1 + odds * np.exp(shift))[:, None]

    outcome = (random.random(count) < chances(0.0)[:, 1]).astype(np.int64)
    logs = np.stack([np.log(chances(error + shift) / chances(error)) for shift in (0.5, -0.5, 0.0)], axis=1)
    ones = np.ones(count)
    return Predictions(ones, ones, outcome, ones, ones, ones, chances(error), logs.astype(np.float32), ones)


@pytest.mark.parametrize("error", [0.0, 0.5])
def test_run_length_is_the_one_stated_for_skewed_events_and_an_estimated_model(error):
    random, lengths = np.random.default_rng(1), []
    for _ in range(500):
        events = rare_events(random, 2500, random.normal(0, error))
        lengths.append(len(scan_likelihood(events, SHIFTS, np.array([[error**2]]), None, 300).statistic))
    assert np.mean(lengths) == pytest.approx(300, rel=0.08)


def fleet_of(model, records, folder):
    return details_of(maintlab.watch(model, folder, records=records, run_length=1e9)).monitor.fleet


@pytest.mark.parametrize(
    "edits",
    [
        [],
        [
            ("began: fitted, ", ""),
            ("states: [good, worn]", "states: [good, worn]\n    initial: {good: 0.9, worn: 0.1}"),
        ],
        [("reads: seal}", "reads: seal, errors: {good: {worn: 0.1}, worn: {good: 0.2}}}")],
    ],
)
def test_predictions_multiply_to_the_likelihood_of_a_fit(edits, tmp_path):
    model, records = study(*edits, text=UNPLANNED), pumps({0: 20}, count=12, months=40)
    window = fleet_of(model, records, tmp_path).window([], PAST, 99)
    faster = study(*edits, ("scale: 20", "scale: 16"), text=UNPLANNED)
    assert window.loglik(np.log([1.25])) == pytest.approx(maintlab.fit(faster, records=records).loglik, abs=1e-4)


def test_a_stay_in_progress_keeps_its_age_across_a_change(tmp_path):
    records = pd.DataFrame(
        {"pump": "P", "month": [10, 14, 18], "fitted": 0, "look": ["good", "good", "worn"], "work": ""}
    )
    fleet = fleet_of(study(text=UNPLANNED), records, tmp_path)
    window = fleet.window([Regime(-np.inf, np.zeros(1))], 10, 18)
    # From age 10 on, the scale is 10.
    expected = (1 - 1.4**3) + np.log(1 - np.exp(1.4**3 - 1.8**3))
    assert window.loglik(np.log([2.0])) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "law",
    [
        "{exponential: {mean: 9}}",
        "{lognormal: {median: 9, sigma: 0.4}}",
        "{gamma: {shape: 3, scale: 4}}",
        "{geometric: {leave: 0.1}}",
        "{gamma_process: {shape_per_step: 0.5, rate: 1, threshold: 5}}",
        "{bertholon: {mean: 50, onset: 3, scale: 9, shape: 2}}",
        "{mixture: [{weight: 0.3, normal: {mean: 9, sd: 3}}, {weight: 0.7, weibull: {scale: $life, shape: 2}}]}",
    ],
)
def test_acceleration_speeds_up_the_clock_of_any_law_and_is_written_out(law):
    model = study(("{weibull: {scale: 20 months, shape: 3}}", law), ("{every: 12 months}", "{every: 12, life: 15}"))
    sped_up = accelerated(model, {("seal", "good"): np.log(2)})

    def law_of(each) -> Law:
        return (
            parsed(each).model.components["seal"].wear["good"].exits[0].stay.results()[0].law(parsed(each).model.values)
        )

    for faster in (sped_up, study(text=parsed(sped_up).text)):
        assert law_of(faster).survival(np.arange(8)) == pytest.approx(law_of(model).survival(2 * np.arange(8)))


def test_the_refit_is_unbiased_when_most_stays_straddle_the_change(tmp_path):
    records = pumps({0: 20, 30: 14}, count=1200, months=42, every=24)
    result = maintlab.watch(study(text=UNPLANNED), tmp_path, records=records)
    assert [change["began"] for change in result.changes] == [pytest.approx(30, abs=1)]
    assert result.wear["seal.good"]["pace"] == pytest.approx(20 / 14, rel=0.04)


BREAKDOWNS = study(
    ("actions: work}", "actions: work, entered_on_record: {seal: worn}}"),
    ("{every: 3 months, reads", "{reads"),
    text=UNPLANNED,
)


def breakdowns(scales, until):
    """Each pump's first day and, if it has come, its failure. Pumps join in two lots, at months 0 and 30."""
    lives = np.ceil(np.repeat(scales, 300) * np.random.default_rng(2).weibull(3, 600))
    first = pd.DataFrame({"pump": np.arange(600), "fitted": np.repeat([0, 30], 300), "work": ""})
    both = [first.assign(month=first.fitted, look="good"), first.assign(month=first.fitted + lives, look="worn")]
    return pd.concat(both).query(f"month <= {until}")


def test_the_first_failures_of_a_young_fleet_are_no_change(tmp_path):
    for until in (12, 20, 45, 80):
        assert not maintlab.watch(BREAKDOWNS, tmp_path, records=breakdowns([20, 20], until)).changes


def test_a_change_shows_in_failures_alone(tmp_path):
    result = maintlab.watch(BREAKDOWNS, tmp_path, records=breakdowns([20, 14], 80))
    assert len(result.changes) == 1 and 30 < result.changes[0]["time"] < 45
    assert result.wear["seal.good"]["pace"] == pytest.approx(20 / 14, rel=0.06)
