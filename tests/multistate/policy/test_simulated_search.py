"""The genetic search of a study's policies, and the choice among simulated ones."""

from importlib.resources import files

import numpy as np
import pytest

from benchmarks.search import door_with_two_objectives, share_of_hypervolume
from maintlab import InputError, evaluate, load_study, optimize
from maintlab.multistate.analysis import measuring
from maintlab.multistate.study import parsed

PART = """
format: 1
step: 1 month
horizon: 5 years
parameters: {age: 20 months, failure: 10, idle: 0}
components:
  unit:
    states: [ok, failed]
    entry_cost: {failed: $failure}
    wear: {ok: {stay: {weibull: {scale: 20 months, shape: 3}}}}
down: {unit: failed}
actions: {renew: {cost: 1, sets: {unit: ok}}}
rules: [{when: {unit: failed}, do: renew}, {every: $age, restart_on: renew, do: renew}]
optimize:
  vary: {age: {from: 2 months, to: 21 months}}
  minimize: total(cost)
"""


@pytest.fixture
def study_of(tmp_path):
    def load(text):
        (tmp_path / "study.yaml").write_text(text)
        return load_study(tmp_path / "study.yaml")

    return load


def test_a_fifth_of_the_door_grid_gives_99_percent_of_its_hypervolume():
    study = door_with_two_objectives()
    exact, bred = optimize(study), optimize(study, search="genetic")
    assert exact.exhaustive and not bred.exhaustive and bred.evaluated <= exact.evaluated / 5
    assert 0.99 <= share_of_hypervolume(bred, exact) <= 1 + 1e-9
    assert not bred.policies.duplicated(["partial_every", "full_every"]).any()


def test_a_real_range_is_searched_genetically(study_of):
    text = PART.replace("{age: {from: 2 months, to: 21 months}}", "{idle: {from: -1, to: 2, real: true}}")
    study = study_of(text.replace("total(cost)", "($idle - 0.3) * ($idle - 0.3) + mean(cost)"))
    result = optimize(study, budget=120)
    assert result.best.parameters["idle"] == pytest.approx(0.3, abs=1e-3) and not result.exhaustive
    with pytest.raises(InputError, match="no grid"):
        optimize(study, search="grid")


def test_an_interrupted_genetic_search_resumes(study_of, tmp_path, monkeypatch):
    study = study_of(PART.replace("21 months}", "60 months}, failure: {from: 5, to: 50}"))
    options = {"budget": 60, "checkpoints": tmp_path / "kept"}
    whole, measure, tried, stop = optimize(study, **options), measuring.measure_policies, [], [40]

    def counting(study, policies, **more):
        if len(tried) >= stop[0]:
            raise KeyboardInterrupt
        tried.extend(policies)
        return measure(study, policies, **more)

    monkeypatch.setattr(measuring, "measure_policies", counting)
    with pytest.raises(KeyboardInterrupt):
        optimize(study, **options)
    tried.clear()
    stop[0] = 1000
    assert optimize(study, **options).to_dict() == whole.to_dict()
    assert len(tried) < 35 and not list((tmp_path / "kept").iterdir())


def test_a_simulated_search_finds_the_exact_best_within_its_limit(study_of):
    study = study_of(PART + "  subject_to: total(entries.unit.failed) <= 0.195\n")
    exact, simulated = optimize(study), optimize(study, method="simulate", runs=2000)
    assert simulated.best.parameters == exact.best.parameters and simulated.feasible and exact.best.intervals is None
    for found, truth in ((simulated.best, exact.best), (simulated.current, exact.current)):
        for name, (low, high) in found.intervals.items():
            assert low < found.measures[name] < high and abs(found.measures[name] - truth.measures[name]) < high - low
    assert simulated.to_dict()["runs"] == 32_000 and "95% intervals" in simulated.summary()


def test_the_reported_objective_has_no_winner_s_bias(study_of):
    """Each policy follows another of ten identical parts, so the least of their estimates is pure luck."""
    part = "{states: [ok, failed], wear: {ok: {stay: {geometric: {leave: 0.5}}}}}"
    study = study_of(
        "format: 1\nstep: 1 day\nhorizon: 2\nparameters: {watched: {c0: failed}}\n"
        f"components: {{{', '.join(f'c{i}: {part}' for i in range(10))}}}\ndown: $watched\n"
        f"optimize: {{vary: {{watched: {{among: [{', '.join(f'{{c{i}: failed}}' for i in range(10))}]}}}},"
        " minimize: final(availability)}"
    )
    results = [optimize(study, method="simulate", runs=20, seed=seed) for seed in range(15)]
    error = 0.5 / np.sqrt(320 * 15)
    assert np.mean([result.policies["final(availability)"].min() for result in results]) < 0.5 - 4 * error
    assert np.mean([result.best.objective for result in results]) == pytest.approx(0.5, abs=3 * error)
    assert sum("cannot tell" in r.summary() or "as good as" in r.summary() for r in results) >= 12


def test_a_limit_too_near_to_judge_is_said_and_one_out_of_reach_is_not_met(study_of):
    risk = evaluate(study_of(PART), parameters={"age": 5}).measure("total(entries.unit.failed)")
    near = optimize(
        study_of(PART + f"  subject_to: total(entries.unit.failed) <= {risk * 1.04}"), method="simulate", runs=200
    )
    assert near.best.parameters == {"age": "5 months"} and any("too near the limit" in n for n in near.notices)
    never = optimize(study_of(PART + "  subject_to: total(cost) <= 1"), method="simulate", runs=100)
    assert not never.feasible and never.front == []


def test_a_simulated_front_has_intervals(study_of):
    study = study_of(PART.replace("total(cost)", "[total(cost.action.renew), total(entries.unit.failed)]"))
    front = optimize(study, method="simulate", runs=200).front
    assert len(front) > 12 and all(policy.intervals for policy in front)


def test_the_plant_is_simulated_and_improved():
    study = load_study(files("maintlab") / "examples/plant/plant.yaml")
    result = optimize(study, budget=24, runs=20)
    assert (len(parsed(study).model.components), len(result.best.parameters)) == (20, 8)
    assert (result.method, result.exhaustive, result.evaluated) == ("simulate", False, 24)
    assert result.best.intervals["per_year(cost)"][1] < result.current.intervals["per_year(cost)"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"search": "genetics"}, "Did you mean"), ({"budget": 0}, "budget"), ({"search": "grid", "budget": 5}, "budget")],
)
def test_bad_options_are_refused(options, message, study_of):
    with pytest.raises(InputError, match=message):
        optimize(study_of(PART), **options)
