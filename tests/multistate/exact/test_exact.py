"""The exact engine against closed forms, and each of its short cuts against the plain way."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import maintlab
from maintlab.multistate.analysis.measuring import Method, measure_policies
from maintlab.multistate.exact.longrun import Period, _by_classes
from maintlab.multistate.exact.system import System
from maintlab.multistate.model.measures import Measure
from maintlab.multistate.study import parsed

PART = """
    step: 1 day
    horizon: {horizon}
    components:
      part:
        states: [ok, failed]
        wear: {{ok: {{stay: {law}}}}}
    down: {{part: failed}}
"""
REPAIRED = (
    PART
    + """
    actions: {{repair: {{cost: 1, sets: {{part: ok}}}}}}
    rules: [{{when: {{part: failed}}, do: repair}}]
"""
)


def test_the_hazard_is_right_long_after_nearly_all_have_failed(study_file):
    series = maintlab.evaluate(study_file(PART.format(horizon=150, law="{weibull: {scale: 10, shape: 2}}"))).series
    ages = np.arange(150)
    assert series["reliability"].to_numpy() == pytest.approx(np.exp(-((ages / 10) ** 2)), rel=1e-10, abs=0)
    assert series["hazard"].to_numpy()[1:] == pytest.approx(-np.expm1(-np.diff((ages / 10) ** 2)), rel=1e-10)


@pytest.mark.parametrize(
    ("law", "peer"),
    [
        ("{weibull: {scale: 3000, shape: 8}}", stats.weibull_min(8, scale=3000)),
        ("{weibull: {scale: 200, shape: 0.4}}", stats.weibull_min(0.4, scale=200)),
        ("{lognormal: {median: 100, sigma: 2}}", stats.lognorm(2, scale=100)),
        ("{exponential: {mean: 1e9}}", stats.expon(scale=1e9)),
    ],
)
def test_the_long_run_of_long_and_heavy_tailed_stays(law, peer, study_file):
    # Rounding a stay up to whole steps adds to its mean; the sum and the integral differ only near the start.
    ages = np.arange(200_001)
    mean = peer.mean() + peer.sf(ages[:-1]).sum() + (peer.sf(ages[-1]) / 2)
    mean -= integrate.quad(peer.sf, 0, ages[-1], points=[1, 100, 3000, 10_000], limit=500, epsrel=1e-12)[0]
    result = maintlab.evaluate(study_file(REPAIRED.format(horizon=10, law=law)))
    assert result.measure("long_run_mean(cost)") == pytest.approx(1 / (mean + 1), rel=1e-8)


def test_a_period_of_many_steps_keeps_its_mass(study_file):
    text = REPAIRED.format(horizon=10, law="{weibull: {scale: 40, shape: 2}}")
    text += "    inspections: {a: {every: 331, reads: part}, b: {every: 587, reads: part}}\n"
    mean = stats.weibull_min(2, scale=40).sf(np.arange(1000)).sum()
    assert maintlab.evaluate(study_file(text)).measure("long_run_mean(cost)") == pytest.approx(1 / (mean + 1), rel=1e-8)


def test_schedules_that_never_repeat_in_practice(study_file):
    text = REPAIRED.format(horizon=10, law="{weibull: {scale: 40, shape: 2}}")
    text += "    inspections: {a: {every: 3.3333331, reads: part, cost: 1}}\n"
    expected = 1 / (stats.weibull_min(2, scale=40).sf(np.arange(1000)).sum() + 1) + 1 / 3.3333331
    assert maintlab.evaluate(study_file(text)).measure("long_run_mean(cost)") == pytest.approx(expected, rel=1e-6)


def test_the_iterative_and_the_direct_long_run_agree(study_file):
    text = REPAIRED.format(horizon=10, law="{weibull: {scale: 300, shape: 3}}").replace(
        "do: repair", "every: 7, do: repair"
    )
    settled = System(parsed(maintlab.load_study(study_file(text))).model, ["cost"]).joint.settled(0, 1e10)
    chain = settled.period.chain
    direct = _by_classes(Period(chain, settled.period.kinds), chain.weighted.starts[0, : chain.size])
    assert settled.mass == pytest.approx(direct, abs=1e-11)


def test_age_replacement_approaches_barlow_and_proschan(study_file):
    life = stats.weibull_min(2.5, scale=100)

    def rate(age):
        return (life.sf(age) + 5 * life.cdf(age)) / integrate.quad(life.sf, 0, age)[0]

    best = optimize.minimize_scalar(rate, bounds=(10, 200))
    errors = []
    for step in (4, 1, 0.25):
        study = study_file(f"""
            step: {step} days
            horizon: 100 days
            parameters: {{age: 40 days}}
            components:
              part: {{states: [ok, failed], wear: {{ok: {{stay: {{weibull: {{scale: 100 days, shape: 2.5}}}}}}}}}}
            actions:
              renew: {{cost: 1, sets: {{part: ok}}}}
              repair: {{cost: 5, sets: {{part: ok}}, replaces: [renew]}}
            rules:
              - {{every: $age, restart_on: [renew, repair], do: renew}}
              - {{when: {{part: failed}}, do: repair}}
            optimize:
              vary: {{age: {{from: 40 days, to: 60 days, by: {max(step, 1)} days}}}}
              minimize: long_run_per_year(cost)
        """)
        found = maintlab.optimize(study).best
        errors.append(abs(found.objective / 365.25 / best.fun - 1))
    assert errors[0] > 3 * errors[1] > 9 * errors[2]
    # Rounding to steps moves the end of a cycle by at most two of them.
    assert errors[2] < 2 * 0.25 / best.x
    assert float(found.parameters["age"].split()[0]) == pytest.approx(best.x, abs=1)


def many_pumps(count, down, repaired=True):
    lines = ["step: 1 day", "horizon: 120", "components:"]
    lines += [
        f"  p{i}: {{states: [ok, failed], wear: {{ok: {{stay: {{weibull: {{scale: {200 + i}, shape: 2}}}}}}}}}}"
        for i in range(count)
    ]
    if repaired:
        lines += ["actions:", *(f"  fix{i}: {{cost: 10, sets: {{p{i}: ok}}}}" for i in range(count)), "rules:"]
        lines += [f"  - {{every: 5, when: {{p{i}: failed}}, do: fix{i}}}" for i in range(count)]
    return "\n".join(
        [*lines, f"down: {{at_least: {down}, of: [{', '.join(f'p{i}' for i in range(count))}], are: failed}}"]
    )


def test_fifty_components_in_series(study_file):
    result = maintlab.evaluate(study_file(many_pumps(50, 1)))
    alone = [maintlab.evaluate(study_file(many_pumps(1, 1).replace("200", str(200 + i)))) for i in range(50)]
    assert result.method == "exact"
    for name, join in (("availability", np.prod), ("reliability", np.prod), ("cost", np.sum)):
        expected = join([one.series[name] for one in alone], axis=0)
        assert result.series[name].to_numpy() == pytest.approx(expected, rel=1e-10)
    expected = sum(one.measure("long_run_mean(cost)") for one in alone)
    assert result.measure("long_run_mean(cost)") == pytest.approx(expected, rel=1e-9)


def test_k_out_of_n_follows_the_poisson_binomial_law(study_file):
    result = maintlab.evaluate(study_file(many_pumps(30, 4, repaired=False)))
    failed = -np.expm1(-((119 / (200 + np.arange(30))) ** 2))
    assert result.measure("final(reliability)") == pytest.approx(stats.poisson_binom(failed).cdf(3), rel=1e-10)
    assert not result.notices


def test_repaired_redundancy_says_that_only_its_reliability_is_simulated(study_file):
    result = maintlab.evaluate(study_file(many_pumps(20, 2)), runs=2000)
    assert result.method == "exact"
    assert "Reliability and hazard" in " ".join(result.notices)
    assert result.measure("final(reliability)") < result.measure("min(availability)")


@pytest.mark.parametrize("name", ["door", "rail"])
def test_policies_that_share_their_steps_agree_with_each_alone(name, bundled):
    study, rng = maintlab.load_study(bundled(name)), np.random.default_rng(0)
    policies = [{key: f"{rng.integers(2, 60) / 2} months" for key in study.parameters} for _ in range(6)]
    measures = [Measure("total", "cost"), Measure("min", "availability"), Measure("final", "reliability")]
    together, _ = measure_policies(study, policies, measures, Method())
    for policy, row in zip(policies, together, strict=True):
        engine = System(parsed(study.with_parameters(policy)).model, ["cost", "availability"]).joint
        table = engine.timetable(engine.model.horizon)
        chain = engine.chain(table, engine.model.horizon)
        program = chain.program(table.kinds[0])
        program[:, 3] = 1 << 30
        _, now, entries, availability = chain.run(chain.vectors(2, chain.weighted.starts), program)
        plain = [engine.model.assets * (now.sum() + entries[:-1].sum()), availability.min()]
        assert row == pytest.approx(
            [*plain, maintlab.evaluate(study, parameters=policy).measure("final(reliability)")], rel=1e-11
        )


def test_time_scales_are_within_two_percent_of_an_all_hourly_run(bundled, tmp_path):
    reduced = tmp_path / "metro.yaml"
    reduced.write_text(bundled("metro").read_text().replace("horizon: 10 years", "horizon: 3 years"))
    study = maintlab.load_study(reduced, {"sound_scale": "2 years"})
    banded = maintlab.evaluate(study).figures
    hourly = maintlab.evaluate(study, parameters={"slow_band": "1 hour", "flaw_band": "1 hour"}).figures
    assert banded == pytest.approx(hourly, rel=0.02)
    assert math.fsum(value for name, value in banded.items() if name.startswith("share")) == pytest.approx(1)


def test_simulated_figures_come_with_intervals(bundled):
    asked = "long_run_mean(cost) / mean(availability)"
    exact = maintlab.evaluate(bundled("barrier")).measure(asked)
    answer = maintlab.evaluate(bundled("barrier"), measures=[asked], method="simulate", runs=2000).to_dict()
    interval = answer["simulation"]["figures"][asked]
    assert interval["low"] < answer["figures"][asked] < interval["high"]
    assert abs(answer["figures"][asked] - exact) < interval["high"] - interval["low"]


def test_an_interrupted_grid_resumes_where_it_stopped(bundled, tmp_path, monkeypatch):
    whole, done = maintlab.optimize(bundled("barrier")), []

    def interrupted_once(study, policies, **options):
        done.append(len(policies))
        if len(done) == 6:
            raise KeyboardInterrupt
        return measure_policies(study, policies, **options)

    monkeypatch.setenv("MAINTLAB_WORKERS", "1")
    monkeypatch.setattr("maintlab.multistate.policy.search.optimization._ITEM_VALUES", 80)
    monkeypatch.setattr("maintlab.multistate.analysis.measuring.measure_policies", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        maintlab.optimize(bundled("barrier"), checkpoints=tmp_path)
    resumed = maintlab.optimize(bundled("barrier"), checkpoints=tmp_path)
    assert sum(done) - done[5] == 37
    assert list(resumed.policies["mean(cost)"]) == pytest.approx(list(whole.policies["mean(cost)"]), rel=1e-12)
    assert not list(tmp_path.iterdir())


def test_null_leaves_a_key_out_and_is_still_a_label(study_file):
    study = study_file("""
        step: 1 day
        horizon: 3
        assets: null
        inspections: null
        components: {part: {states: [ok, null], entry_cost: null, wear: {ok: {stay: {fixed: 2}}}}}
        down: {part: null}
    """)
    assert list(maintlab.evaluate(study).series["availability"]) == [1, 1, 0]
