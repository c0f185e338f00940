"""Derivatives against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

import maintlab
from maintlab.multistate.analysis.measuring import Method, measure_model
from maintlab.multistate.exact import adjoint, system
from maintlab.multistate.study import parsed
from tests.multistate.oracles.random_studies import random_study, write_study
from tests.multistate.test_against_naive import seeds


def difference(study, measure, path):
    model, (wanted,) = parsed(study).model, parsed(study).scope.formula(measure).measures()
    (slot,) = [slot for slot, number in enumerate(model.numbers) if number.place.path == path]
    others = [o for s in model.shares if slot in s.slots and not s.has_rest for o in s.slots if o != slot]
    step, ends = 1e-5 * (abs(model.values[slot]) or 1), []
    for sign in (1, -1):
        values = np.array(model.values)
        values[others] *= 1 - sign * step / (values[others].sum() or 1)
        values[slot] += sign * step
        ends.append(measure_model(replace(model, values=tuple(values.tolist())), [wanted], Method())[0][0])
    return (ends[0] - ends[1]) / (2 * step)


def assert_agrees(study, measure, most=6):
    found = maintlab.sensitivity(study, measure)
    model = parsed(study).model
    kinds = {number.place.path: number.kind for number in model.numbers}
    full = [s.slots for s in model.shares if s.has_rest and sum(model.values[slot] for slot in s.slots) > 1 - 1e-9]
    edges = {model.numbers[slot].place.path for slots in full for slot in slots}
    rows = found.derivatives[~found.derivatives.index.isin(edges)]
    # Central differences need room on both sides.
    inside = [
        p
        for p, v in rows["value"].items()
        if p in kinds and v != 0 and not (v == 1 and kinds[p] in ("share", "probability"))
    ]
    for path in np.random.default_rng(0).permutation(inside)[:most].tolist() + inside[:2]:
        noise = 1e-5 * max(abs(found.value), 1e-3) / abs(rows.at[path, "value"])
        assert rows.at[path, "derivative"] == pytest.approx(difference(study, measure, path), rel=1e-5, abs=noise), path


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("seed", seeds(8))
def test_random_studies(seed, split, tmp_path, monkeypatch):
    monkeypatch.setattr(system, "SPLIT_ABOVE", 0 if split else 1e18)
    monkeypatch.setattr(adjoint, "_VALUES_PER_BLOCK", 1)
    written = random_study(seed, finite=seed % 2 == 0, independent=split, parameters=False)
    study = maintlab.load_study(write_study(written, tmp_path / "study.yaml"))
    assert_agrees(study, "long_run_mean(cost)" if seed % 2 == 0 else "total(cost)")
    assert_agrees(study, ["mean(availability)", "mean(reliability)", "total(hazard)"][seed % 3], most=2)


@pytest.mark.parametrize("measure", ["per_year(cost)", "long_run_per_year(entries.bar.broken)"])
def test_rail(measure, bundled):
    assert_agrees(maintlab.load_study(bundled("rail")), measure, most=1)


def test_a_formula_and_a_parameter_used_twice(study_file, cli, tmp_path):
    study = study_file("""
        step: 1 day
        horizon: 5
        parameters: {p: 0.2}
        components:
          a: {states: [ok, failed], wear: {ok: {stay: {geometric: {leave: $p}}}}}
          b: {states: [ok, failed], wear: {ok: {stay: {geometric: {leave: $p}}}}}
        down: [{a: failed}, {b: failed}]
    """)
    answer = cli(
        "sensitivity", study, "--measure", "$p * final(availability)", "--json", "--report", tmp_path / "r.html"
    ).json
    assert answer["derivatives"]["parameters.p"]["derivative"] == pytest.approx(0.8**8 - 0.2 * 8 * 0.8**7)
    assert "Tornado" in (tmp_path / "r.html").read_text(encoding="utf-8")
