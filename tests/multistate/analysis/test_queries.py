"""Questions to the model, against closed forms, sums over all paths and the naive enumeration."""

import itertools
import math
from collections import defaultdict
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from scipy.special import erfc

import maintlab
from maintlab.multistate.exact import system
from maintlab.multistate.study import parsed
from tests.multistate.oracles.naive import Naive
from tests.multistate.oracles.random_records import random_records, write_case
from tests.multistate.oracles.random_studies import random_study, write_study
from tests.multistate.test_against_naive import seeds

BARRIER = files("maintlab") / "examples/barrier/barrier.yaml"


@pytest.fixture
def study(tmp_path):
    def write(components, **more):
        content = {"format": 1, "step": "1 day", "horizon": 30, "components": components, **more}
        return write_study(content, tmp_path / "study.yaml")

    return write


def part(law, **more):
    return {"states": ["ok", "failed"], "wear": {"ok": {"stay": law}}, **more}


def mended(name="x", delay=0):
    actions = {f"mend_{name}": {"sets": {name: "ok"}, "delay": delay}}
    return {"actions": actions, "rules": [{"when": {name: "failed"}, "do": f"mend_{name}"}], "down": {name: "failed"}}


# Three states with stays of known lengths, so that every path can be listed.
STAYS = {"a": [0.2, 0.3, 0.1, 0.4], "b": [0.5, 0.1, 0.4]}
ERRORS = {"a": {"a": 0.8, "b": 0.2}, "b": {"a": 0.3, "b": 0.6, "c": 0.1}, "c": {"b": 0.1, "c": 0.9}}
PATHS = {
    "a" * (i + 1) + "b" * (j + 1) + "c" * 12: p * q
    for (i, p), (j, q) in itertools.product(*map(enumerate, STAYS.values()))
}


@pytest.fixture
def worn(study):
    wear = {state: {"stay": {"table": table}} for state, table in STAYS.items()}
    inspections = {"look": {"every": 4, "reads": "x", "errors": ERRORS}}
    return study({"x": {"states": [*"abc"], "wear": wear}}, inspections=inspections, down={"x": "c"})


def chance(event, readings=()):
    weights = {path: p * math.prod(ERRORS[path[t - 1]].get(r, 0) for t, r in readings) for path, p in PATHS.items()}
    return sum(p * event(path) for path, p in weights.items()) / sum(weights.values())


def test_a_sequence_of_sets(worn, cli, tmp_path):
    expected = chance(lambda path: path[:2] == "aa" and path[3] in "ab" and "a" not in path[4:6] and path[6] == "c")
    holds = {"1 to 2 days": {"x": "a"}, 4: "up", "5 days to 6": {"x": ["b", "c"]}, "1 week": "down"}
    assert maintlab.query(worn, holds=holds).probability == pytest.approx(expected)
    run = cli("query", worn, "--holds", "4: {look: b}", "--holds", "5: down", "--json", "--report", tmp_path / "r.html")
    assert run.json["probability"] == pytest.approx(chance(lambda path: ERRORS[path[3]]["b"] * (path[4] == "c")))


def test_filtering_smoothing_prediction_and_life(worn):
    readings = [(2, "b"), (3, "a"), (5, "b")]
    holds = {"now - 1": {"x": "a"}, "now + 2 days": "down"}
    found = maintlab.query(worn, readings={t: {"look": r} for t, r in readings}, ahead=4, holds=holds)
    for state, t in itertools.product("abc", range(1, 10)):
        at, column = (lambda path, t=t, state=state: path[t - 1] == state), f"state.x.{state}"
        if t <= 5:
            assert found.filtered.loc[t, column] == pytest.approx(chance(at, [r for r in readings if r[0] <= t]))
        assert (found.smoothed if t <= 5 else found.predicted).loc[t, column] == pytest.approx(chance(at, readings))
    assert found.life.mean == pytest.approx(chance(lambda path: max(path.index("c") - 4, 0), readings))
    assert found.life.survival[1] == pytest.approx(chance(lambda path: path[5] != "c", readings))
    assert found.probability == pytest.approx(chance(lambda path: path[3] == "a" and path[6] == "c", readings))
    assert len(found.plot()) == 4


def test_the_policy_takes_over_from_the_last_reading():
    readings = {3: {"breakdown_check": "defect"}}
    assert maintlab.query(BARRIER, readings=readings).predicted.loc[4, "state.gate.ok"] == pytest.approx(1)
    idle = maintlab.query(BARRIER, readings=readings, maintained=False)
    assert idle.predicted.loc[4, "state.gate.failed"] == pytest.approx(1) and idle.life.mean == 0
    repaired = maintlab.query(BARRIER, readings=readings, actions={3: "repair"}, maintained=False)
    assert "taken as not done" in maintlab.query(BARRIER, readings=readings, as_of=5).notices[0]
    assert repaired.now == 4 and repaired.life.mean == pytest.approx(2 + 1.6)


def test_a_history_with_nothing_in_it_is_a_new_asset():
    series = maintlab.evaluate(BARRIER, parameters={"ticket_check_every": 1}).series
    found = maintlab.query(BARRIER, parameters={"ticket_check_every": 1}, as_of=1, ahead=19)
    np.testing.assert_allclose(found.predicted, series[found.predicted.columns][1:], atol=1e-14)


def test_waiting_orders_and_restarted_schedules_carry_on(study):
    path = study(
        {"x": part({"fixed": 50})},
        inspections={"look": {"every": 100, "reports": {"fine": 0.5, "odd": 0.5}}},
        derived={"alarm": [{"when": {"look": "odd"}, "then": "on"}, {"then": "off"}]},
        actions={"scrap": {"sets": {"x": "failed"}, "delay": 5}, "oil": {}, "stop": {"sets": {"x": "failed"}}},
        rules=[{"when": {"alarm": "on"}, "do": "scrap"}, {"every": 20, "restart_on": ["oil"], "do": "stop"}],
        down={"x": "failed"},
    )
    lives = [maintlab.query(path, readings={3: {"look": "odd"}}, as_of=now).life.mean for now in (3, 6, 8, 9)]
    assert lives == pytest.approx([6, 3, 1, 12])
    assert maintlab.query(path, actions={7: "oil"}, as_of=10).life.mean == pytest.approx(18)


@pytest.mark.parametrize(
    ("law", "survival"),
    [
        ({"weibull": {"scale": 300, "shape": 2.5}}, lambda t: np.exp(-((t / 300) ** 2.5))),
        ({"lognormal": {"median": 40, "sigma": 1.2}}, lambda t: erfc(np.log((t + 1e-99) / 40) / 1.2 / 2**0.5) / 2),
        ({"exponential": {"mean": 9000}}, lambda t: np.exp(-t / 9000)),
    ],
)
def test_mean_times_of_an_alternating_part(study, law, survival):
    curve = survival(np.arange(2e6))
    found = maintlab.query(study({"x": part(law)}, **mended(delay=3)))
    assert (found.mttf, found.mtbf, found.mttr) == pytest.approx((curve.sum(), curve.sum() + 4, 4), rel=1e-8)
    assert found.life.quantiles == {level: np.sum(curve > 1 - level) for level in (0.05, 0.5, 0.95)}


@pytest.mark.parametrize(("scale", "age"), [(50, 20), (1e5, 7)])
def test_mttf_under_age_replacement(study, scale, age):
    more = {
        "actions": {"renew": {"sets": {"x": "ok"}}},
        "rules": [{"every": age, "restart_on": "renew", "do": "renew"}],
    }
    found = maintlab.query(study({"x": part({"weibull": {"scale": scale, "shape": 2}})}, down={"x": "failed"}, **more))
    hazards = (np.arange(age) / scale) ** 2
    assert found.mttf == pytest.approx(np.exp(-hazards).sum() / -np.expm1(-hazards[-1]), rel=1e-7)
    assert found.mtbf == pytest.approx(age / -np.expm1(-hazards[-1]), rel=1e-5)


def test_infinite_times_are_said(study, cli):
    law = {"geometric": {"leave": 0.1}}
    run = cli("query", study({"x": part(law)}, down={"x": "failed"}), "--json").json
    assert (run["mttf"], run["mtbf"], run["infinite"]) == (pytest.approx(10), None, ["mtbf", "mttr"])
    lucky = {"states": ["ok", "safe", "failed"], "wear": {"ok": {"stay": law, "to": {"safe": 0.3, "failed": 0.7}}}}
    found = maintlab.query(study({"x": lucky}, **mended()))
    assert (found.mttf, found.mtbf, found.life.never) == (math.inf, math.inf, pytest.approx(0.3))
    assert math.isnan(found.mttr) and found.life.quantiles[0.95] == math.inf
    assert "never down with probability 0.3" in found.summary()


def test_fifty_components_in_series(study):
    scales = {f"x{i}": 400 + 20 * i for i in range(50)}
    policies = [mended(name, delay=1) for name in scales]
    path = study(
        {name: part({"weibull": {"scale": scale, "shape": 3}}) for name, scale in scales.items()},
        actions={name: action for policy in policies for name, action in policy["actions"].items()},
        rules=[policy["rules"][0] for policy in policies],
        down=[policy["down"] for policy in policies],
    )
    curves = np.exp(-((np.arange(8000) / np.array([*scales.values()])[:, None]) ** 3))
    means, found = curves.sum(axis=1), maintlab.query(path)
    up = np.prod(means / (means + 2))
    rate = up * (1 - np.prod(1 - 1 / means))
    assert (found.mttf, found.mtbf, found.mttr) == pytest.approx((curves.prod(axis=0).sum(), 1 / rate, (1 - up) / rate))


@pytest.mark.parametrize("seed", seeds(4))
def test_life_and_sequences_agree_with_the_naive_enumeration(seed, tmp_path):
    content = random_study(seed, finite=True)
    series, path = Naive(content).series(), write_study(content, tmp_path / "study.yaml")
    last = len(series["reliability"])
    if parsed(maintlab.load_study(path)).model.down.names():
        found = maintlab.query(path)
        np.testing.assert_allclose(found.life.survival[:last], series["reliability"], atol=1e-10)
        assert maintlab.query(path, holds={f"1 to {last}": "up"}).probability == pytest.approx(
            series["reliability"][-1]
        )
        if found.mtbf < math.inf and found.mttr < math.inf:
            down = 1 - maintlab.evaluate(path).measure("long_run_mean(availability)")
            assert found.mttr / found.mtbf == pytest.approx(down, abs=1e-9)
    for name in [name for name in series if name.startswith("inspection.")][:2]:
        _, inspection, label = name.split(".", 2)
        expected = series[name][-1] / parsed(maintlab.load_study(path)).model.assets
        assert maintlab.query(path, holds={last: {inspection: label}}).probability == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("seed", sorted({*seeds(3), 25, 44}))  # the last two never recover, and keep a rhythm
def test_groups_apart_give_what_they_give_together(seed, tmp_path, monkeypatch):
    study = maintlab.load_study(write_study(random_study(seed, finite=True, independent=True), tmp_path / "study.yaml"))
    first = {name: component.states[:-1] for name, component in parsed(study).model.components.items()}
    answers = []
    for limit in (0, math.inf):
        monkeypatch.setattr(system, "SPLIT_ABOVE", limit)
        later = maintlab.query(study, as_of=3, holds={"2 to 4": first})
        answers.append([later.probability, *later.smoothed.to_numpy().ravel(), *later.predicted.to_numpy().ravel()])
        if later.life is not None:
            new = maintlab.query(study)
            answers[-1] += [later.life.mean, new.mttf, new.mtbf, new.mttr]
    np.testing.assert_allclose(*answers, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("seed", seeds(4))
def test_an_asset_of_the_records_agrees_with_the_worklist(seed, tmp_path):
    path = write_case(*random_records(seed), tmp_path)
    listed = maintlab.worklist(path, within=2).assets
    row = listed.iloc[0]
    found = maintlab.query(path, asset=row["asset"], ahead=2, maintained=False)
    states = [name for name in listed if name.startswith("state.")]
    np.testing.assert_allclose(found.filtered[states].iloc[-1], row[states].astype(float), atol=1e-9)
    np.testing.assert_allclose(found.smoothed.iloc[-1], found.filtered.iloc[-1], atol=1e-12)
    model = parsed(found.study).model
    # The worklist takes no more readings, so it differs where `down` is itself a reading.
    if "risk" in row and model.ancestors(model.down.names()).isdisjoint(model.inspections):
        assert 1 - found.life.survival[2] == pytest.approx(row["risk"], abs=1e-9)


def test_a_table_law_is_recovered_from_simulated_stays(study):
    table, rows = [0.1, 0.35, 0.05, 0.3, 0.2], defaultdict(list)
    stays = np.random.default_rng(0).choice(5, 3000, p=table) + 1
    for asset, stay in enumerate(stays):
        for age in range(stay + 1):
            for column, value in zip(
                ("id", "age", "seen"), (asset, age, "ok" if age < stay else "failed"), strict=True
            ):
                rows[column].append(value)
    records = {"asset": "id", "time": "age", "unit": "day", "began": 0, "readings": {"look": {"column": "seen"}}}
    path = study(
        {"x": part({"table": "fit"})}, inspections={"look": {"reads": "x"}}, records=records, down={"x": "failed"}
    )
    survival = maintlab.query(maintlab.fit(path, records=pd.DataFrame(rows)).study).life.survival
    np.testing.assert_allclose(-np.diff(survival)[:5], np.bincount(stays)[1:] / len(stays), atol=1e-4)
    np.testing.assert_allclose(-np.diff(survival)[:5], table, atol=0.025)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--holds", "3: {x: d}"], "not a label of x"),
        (["--holds", "3 {x a}"], "a time, a colon"),
        (["--holds", "5 to 2: up"], "ends before it begins"),
        (["--holds", "9999 years: up"], "limit of 200,000"),
        (["--holds", "3:"], "No condition"),
        (["--reading", "1: {lok: a}"], "Did you mean 'look'"),
        (["--reading", "1: {look: c}"], "impossible under the study at step 1, where look = c"),
        (["--reading", "2: {look: a}", "--reading", "2: {look: b}"], "two readings"),
        (["--reading", "4: {look: a}", "--as-of", "2"], "before the last reading"),
        (["--action", "2: mend"], "not an action"),
        (["--asset", "7"], "names no records"),
    ],
)
def test_bad_questions(worn, cli, arguments, message):
    run = cli("query", worn, *arguments)
    assert run.status == 2 and message in run.err
