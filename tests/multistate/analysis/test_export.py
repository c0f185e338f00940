"""The exports, read back by pyAgrum and by SymPy, give the engine's series."""

import math
import runpy
import sys
import warnings
from functools import cache
from importlib import import_module
from importlib.resources import files
from unittest.mock import MagicMock

import numpy as np
import pytest

import maintlab
from maintlab.multistate.analysis.export import result
from maintlab.multistate.study import parsed
from tests.multistate.oracles.random_studies import random_study, write_study
from tests.multistate.test_against_naive import seeds

EXAMPLES = files("maintlab") / "examples"
BARRIER = EXAMPLES / "barrier/barrier.yaml"
AWKWARD = {
    "format": 1,
    "name": '<b>"""&',
    "step": "1 day",
    "horizon": 12,
    "contexts": {"down": {"cycle": [["été", 2], ["ete", 3]]}},
    "components": {
        "x1": {"states": ["<a>", "'a'", "1.5"], "wear": {"<a>": {"stay": {"exponential": {"mean": 3}}}}},
        "x": {"states": ["门", "窗"], "wear": {"门": {"stay": {"weibull": {"scale": 5, "shape": 2}}, "age_step": 2}}},
    },
    "down": {"x": "窗", "down": "ete"},
    "actions": {"x1\nraise SystemExit": {"cost": 3, "sets": {"x1": "<a>"}}, "x": {}},
    "rules": [{"every": 2.5, "first": 4, "do": "x1\nraise SystemExit"}],
}


@cache
def unroller():
    """pyAgrum's module imports what it draws with, which unrolling does not need."""
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore", category=FutureWarning):
        for name in ("matplotlib", "matplotlib.pyplot", "matplotlib.patches", "pydot", "pyagrum.lib.dotstyle"):
            patch.setitem(sys.modules, name, MagicMock())
        return import_module("pyagrum.lib.dynamicBN").unroll2TBN


def exported(path, to):
    try:
        return maintlab.export(path, to=to)
    except maintlab.InputError as error:
        if "limit" not in str(error):
            raise
        pytest.skip("too large to export")


def assert_same_marginals(path, folder):
    gum = pytest.importorskip("pyagrum")
    unroll2TBN = unroller()
    found, evaluation = exported(path, "bifxml"), maintlab.evaluate(path, method="exact")
    found.save(folder / "network.bifxml")
    series, assets = evaluation.series, parsed(evaluation.study).model.assets
    for steps in range(len(series), 1, -1):  # as many slices as pyAgrum's junction tree can hold
        network = unroll2TBN(gum.loadBN(str(folder / "network.bifxml")), steps)
        inference = gum.LazyPropagation(network)
        tree = inference.junctionTree()
        if max(math.prod(network.variable(n).domainSize() for n in tree.clique(c)) for c in tree.nodes()) < 2e6:
            break
    else:
        pytest.skip("too large for pyAgrum's junction tree")
    series, compared = series[:steps], 0
    for node, meaning in found.names.items():
        role, _, name = meaning.partition(" ")
        columns = {
            "component": {f"state.{name}.{label}": (safe, 1) for label, safe in found.labels.get(node, {}).items()},
            "inspection": {f"inspection.{name}.{x}": (safe, assets) for x, safe in found.labels.get(node, {}).items()},
            "action": {f"action.{name}": ("yes", assets)},
            "whether": {"availability": ("no", 1)},
        }.get(role, {})
        for column, (label, scale) in columns.items():
            if column in series:
                theirs = [inference.posterior(f"{node}{t}")[{f"{node}{t}": label}] for t in range(len(series))]
                np.testing.assert_allclose(np.ravel(theirs), series[column] / scale, atol=1e-10, err_msg=column)
                compared += 1
    assert compared >= len(series.filter(regex=r"^(state|inspection|action)\.").columns)


def assert_same_series(path, folder):
    sympy = pytest.importorskip("sympy")
    exported(path, "symbolic").save(folder / "update.py")
    module, evaluation = runpy.run_path(str(folder / "update.py")), maintlab.evaluate(path, method="exact")
    cells, names, later = list(module["update"]), list(module["series"]), list(module["series_next"])
    polynomials = [*module["update"].values(), *module["series"].values(), *module["series_next"].values()]
    assert all(polynomial.is_polynomial() for polynomial in polynomials)
    step = sympy.lambdify([*cells, *module["values"], *module["calendar"]], polynomials, "math", docstring_limit=0)
    mass = [float(module["start"][cell].xreplace(module["values"])) for cell in cells]
    found = {name: np.zeros(len(evaluation.series) + 1) for name in (*names, *later)}
    for t in range(len(evaluation.series)):
        values = step(*mass, *module["values"].values(), *(flags[t] for flags in module["calendar"].values()))
        mass = values[: len(cells)]
        for index, (name, value) in enumerate(zip([*names, *later], values[len(cells) :], strict=True)):
            found[name][t + (index >= len(names))] += value
    for name in evaluation.series.columns.difference(["reliability", "hazard", "discounted_cost"]):
        scale = 1 if name.startswith(("state", "indicator", "availability")) else parsed(evaluation.study).model.assets
        np.testing.assert_allclose(found[name][:-1] * scale, evaluation.series[name], 1e-9, 1e-9, err_msg=name)


CHECKS = pytest.mark.parametrize("check", [assert_same_marginals, assert_same_series])


@CHECKS
def test_the_barrier(check, tmp_path):
    check(BARRIER, tmp_path)


@CHECKS
def test_awkward_names(check, tmp_path):
    check(write_study(AWKWARD, tmp_path / "study.yaml"), tmp_path)


@CHECKS
@pytest.mark.parametrize("seed", seeds(4))
def test_random_studies(check, seed, tmp_path):
    check(write_study(random_study(seed) | {"horizon": 5}, tmp_path / "study.yaml"), tmp_path)


def test_the_polynomials_hold_for_other_values_and_conserve_probability(tmp_path):
    sympy = pytest.importorskip("sympy")
    found = maintlab.export(BARRIER, to="symbolic").polynomials
    assert sympy.expand(sum(found.update.values()) - sum(found.update)) == 0
    d1, d2, detect = sympy.symbols("due_breakdown_check due_ticket_check p_ticket_check_0_defect")
    degraded = sum(cell for cell in found.update if "degraded" in cell.name)
    repairs = d1 * sympy.Symbol("x_failed") + d2 * detect * degraded
    assert sympy.expand(found.series["action.repair"] - repairs) == 0


def test_the_command_and_its_limits(cli, tmp_path, monkeypatch):
    run = cli("export", BARRIER, "--out", tmp_path / "b.bifxml", "--json")
    assert run.json["names"]["gate_age"] == "age in its state of gate" and (tmp_path / "b.bifxml").exists()
    wear = {"ok": {"stay": {"weibull": {"scale": 9000, "shape": 2}}}}
    large = {"format": 1, "step": 1, "horizon": 50_000, "components": {"x": {"states": ["ok", "no"], "wear": wear}}}
    path = write_study(large, tmp_path / "large.yaml")
    assert "limit of 3,000,000 probabilities" in cli("export", path, "--out", tmp_path / "x").err
    assert "limit of 2,000 cells" in cli("export", path, "--to", "symbolic", "--out", tmp_path / "x").err
    assert "Did you mean 'bifxml'" in cli("export", path, "--to", "bifxm", "--out", tmp_path / "x").err
    monkeypatch.setattr(result, "find_spec", lambda name: None)
    assert "maintlab[symbolic]" in cli("export", BARRIER, "--to", "symbolic", "--out", tmp_path / "x").err
    assert not (tmp_path / "x").exists()
