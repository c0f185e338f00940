"""Fitting: closed forms, gradients, recovery of a known truth, and what is said when the records fall short."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import maintlab
from maintlab.multistate.inference import solving
from maintlab.multistate.inference.likelihood import Likelihood
from maintlab.multistate.records.histories import read_histories
from maintlab.multistate.study import parsed
from maintlab.multistate.study.study import study_from_text
from tests.multistate.oracles.known_truth import OPEN_STUDY, TRUE_STUDY, truth_beside
from tests.multistate.oracles.random_records import random_records, write_case
from tests.multistate.test_against_naive import seeds

KNOWN, OPEN = (study_from_text(text, "study.yaml") for text in (TRUE_STUDY, OPEN_STUDY))
TWO_STATES = """
    step: 1 year
    horizon: 30
    records: {{file: records.csv, asset: id, time: year, unit: year, {began} readings: {{look: {{column: grade}}}}}}
    components: {{part: {{states: [ok, failed], wear: {{ok: {{stay: {law}}}}}}}}}  # the one part
    down: {{part: failed}}
    inspections: {{look: {{every: 1, reads: part}}}}
"""


def rows_of(histories):
    return "id,year,grade\n" + "".join(f"{i},{t},{g}\n" for i, h in enumerate(histories) for t, g in h)


def test_a_binomial_sample_has_its_closed_form(study_file):
    records = rows_of([[(4, "failed")]] * 30 + [[(4, "ok")]] * 70)
    fit = maintlab.fit(study_file(TWO_STATES.format(began="began: 0,", law="{exponential: fit}"), records))
    (row,) = fit.parameters.itertuples()
    assert row.value == pytest.approx(-4 / math.log(0.7), rel=1e-5)
    assert fit.loglik == pytest.approx(30 * math.log(0.3) + 70 * math.log(0.7))
    assert fit.aic == pytest.approx(2 - 2 * fit.loglik)
    error = math.sqrt(0.3 / 70) / -math.log(0.7)
    assert (row.low, row.high) == pytest.approx(row.value * np.exp(1.959964 * error * np.array([-1, 1])), rel=1e-4)


@pytest.mark.parametrize(
    ("law", "peer"),
    [
        ("{weibull: {scale: 9, shape: 2.5}}", stats.weibull_min(2.5, scale=9)),
        ("{weibull: {scale: 2000, shape: 1.3}}", stats.weibull_min(1.3, scale=2000)),
        ("{normal: {mean: 3000, sd: 2}}", stats.norm(3000, 2)),
        ("{lognormal: {median: 30, sigma: 1.5}}", stats.lognorm(1.5, scale=30)),
    ],
)
def test_unknown_age_meets_the_stay_at_a_random_point(law, peer, study_file):
    study = study_file(TWO_STATES.format(began="", law=law), rows_of([[(2000, "ok"), (2003, "ok"), (2007, "failed")]]))
    survival = peer.sf(np.arange(10_000_000))
    assert maintlab.fit(study).loglik == pytest.approx(math.log(survival[3:7].sum() / survival.sum()), abs=1e-9)


@pytest.mark.parametrize("seed", seeds(10))
def test_the_gradient_agrees_with_differences(seed, tmp_path):
    study = maintlab.load_study(write_case(*random_records(seed), tmp_path))
    model = parsed(study).model
    smooth = [
        n.kind in ("duration", "positive", "share", "stress", "location") and not n.place.path.endswith("fixed")
        for n in model.numbers
    ]
    free = [slot for slot, value in enumerate(model.values) if smooth[slot] and 0 < value != 1]
    likelihood, values = Likelihood(model, read_histories(study), free), np.array(model.values)
    direction = np.zeros(len(values))
    direction[free] = np.random.default_rng(seed).normal(size=len(free)) * values[free]
    for shares in model.shares:
        moving = [slot for slot in shares.slots if slot in free]
        direction[moving] -= values[moving] * direction[moving].sum() / (values[moving].sum() or 1)
    ahead, behind = (likelihood(values + sign * 1e-6 * direction)[0] for sign in (1, -1))
    assert likelihood(values)[1] @ direction == pytest.approx((ahead - behind) / 2e-6, rel=1e-5, abs=1e-6)


def test_intervals_cover_the_truth_about_95_times_in_100():
    truth = KNOWN
    study, covered, ratios = OPEN, [], []
    for seed in range(30):
        fit = maintlab.fit(study, records=maintlab.simulate(truth, assets=120, seed=seed).records, starts=1)
        assert fit.converged
        covered += [row["low"] <= value <= row["high"] for value, row in truth_beside(fit)]
        ratios.append([row["value"] / value for value, row in truth_beside(fit)])
    assert stats.binomtest(int(sum(covered)), len(covered), 0.95).pvalue > 0.01
    assert np.mean(ratios, axis=0) == pytest.approx(1, abs=0.05)


def test_a_large_fleet_is_searched_on_a_sample_and_still_reaches_the_maximum(monkeypatch):
    records = maintlab.simulate(KNOWN, assets=1500).records
    whole = maintlab.fit(OPEN, records=records, starts=1)
    monkeypatch.setattr(solving, "SEARCH_ASSETS", 150)
    monkeypatch.setattr("maintlab.multistate.inference.likelihood._WORK_PER_PIECE", 5e6)
    refined = maintlab.fit(OPEN, records=records.sample(frac=1, random_state=0), starts=1)
    assert refined.converged
    assert refined.loglik == pytest.approx(whole.loglik, abs=1e-3)
    assert refined.shares["predicted"].to_numpy() == pytest.approx(refined.shares["observed"].to_numpy(), abs=0.03)


def test_an_open_stay_takes_the_best_law_and_the_saved_study_keeps_its_comments(study_file, tmp_path):
    lives = np.ceil(stats.lognorm(0.9, scale=6).rvs(600, random_state=1)).astype(int)
    records = rows_of([[(life - 1, "ok"), (life, "failed")] for life in lives])
    fit = maintlab.fit(study_file(TWO_STATES.format(began="began: 0,", law="fit"), records))
    peer = stats.lognorm.fit(stats.CensoredData.interval_censored(lives - 1 + 1e-12, lives), floc=0)
    assert list(fit.parameters["value"]) == pytest.approx([peer[2], peer[0]], rel=1e-3)
    fit.save(tmp_path / "elsewhere" / "fitted.yaml")
    assert "# the one part" in (tmp_path / "elsewhere" / "fitted.yaml").read_text()
    assert maintlab.fit(tmp_path / "elsewhere" / "fitted.yaml").loglik == pytest.approx(fit.loglik, abs=1e-8)


def test_what_the_records_cannot_determine_is_said(study_file):
    fit = maintlab.fit(
        study_file(
            TWO_STATES.format(began="began: 0,", law="{weibull: fit}"), rows_of([[(5, "ok")], [(5, "failed")]] * 20)
        )
    )
    assert set(fit.parameters["status"]) == {"undetermined"}
    assert "cannot determine" in " ".join(fit.notices)


def test_no_failure_at_all_gives_no_calm_estimate(study_file):
    fit = maintlab.fit(
        study_file(TWO_STATES.format(began="began: 0,", law="{exponential: fit}"), rows_of([[(5, "ok")]] * 20))
    )
    assert fit.parameters["status"].iloc[0] != "ok"


def test_an_impossible_history_is_named_with_its_row(study_file, cli):
    records = rows_of([[(1, "ok"), (2, "failed")]] * 200 + [[(1, "failed"), (3, "ok")]])
    run = cli("fit", study_file(TWO_STATES.format(began="began: 0,", law="{weibull: fit}"), records))
    assert run.status == 2
    assert "row 403" in run.err and "asset '200'" in run.err and "record the repair" in run.err


def test_scores_dates_and_one_column_a_year_read_like_the_plain_table(study_file):
    text = TWO_STATES.format(began="", law="{weibull: {scale: 4, shape: 2}}")
    plain = maintlab.fit(
        study_file(text, rows_of([[(2014, "ok"), (2016, "failed")], [(2015, "ok"), (2016, "ok")]]))
    ).loglik
    wide = pd.DataFrame({"id": ["007", "NA"], "2014": [" OK", None], "2015": [None, "ok"], "2016": ["Failed", "ok"]})
    assert maintlab.fit(study_file(text), records=wide).loglik == pytest.approx(plain)
    scored = text.replace("column: grade", "column: grade, ranges: {failed: [0, 40], ok: [40, 100]}")
    dated = "ID;Year;Grade\n1;25/06/2016;39,5\n1;30/06/2014;40\n2;01/07/2015;88,5\n2;20/05/2016;71\n"
    assert maintlab.fit(study_file(scored, dated)).loglik == pytest.approx(plain)


def test_a_different_reading_in_the_same_step_moves_on(study_file):
    text = TWO_STATES.format(began="began: 0,", law="{geometric: {leave: 0.2}}")
    fit = maintlab.fit(study_file(text, rows_of([[(2.9, "ok"), (3.1, "ok"), (3.2, "failed")]])))
    assert fit.loglik == pytest.approx(math.log(0.8**3 * 0.2))
    assert "moved to the next step" in " ".join(fit.notices)
