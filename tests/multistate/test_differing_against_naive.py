"""Assets that differ, against the naive enumeration. MAINTLAB_SEEDS=0:300 tries many more studies."""

import math
import random

import numpy as np
import pandas as pd
import pytest

import maintlab
from maintlab.multistate.inference.beliefs import beliefs_of
from maintlab.multistate.inference.likelihood import Likelihood
from maintlab.multistate.inference.projection import project
from maintlab.multistate.records.histories import read_histories
from maintlab.multistate.study import parsed
from tests.multistate.oracles.differing import Differing, assets_of, differing_records, with_differences
from tests.multistate.oracles.naive import TooBig
from tests.multistate.oracles.naive_syntax import label
from tests.multistate.oracles.random_records import write_case
from tests.multistate.oracles.random_studies import places, random_study, write_study
from tests.multistate.test_against_naive import seeds

QUICK = 10


def case(seed, folder):
    try:
        written, rows = differing_records(seed)
        naive = assets_of(written, rows)
        chances = {name: one.chance() for name, one in naive.items()}
    except TooBig:
        pytest.skip("a stay is too long for the naive likelihood")
    study = maintlab.load_study(write_case(written, rows, folder))
    return written, parsed(study).model, read_histories(study), naive, chances


@pytest.mark.parametrize("seed", seeds(QUICK))
def test_likelihood_its_gradient_and_the_forecast_of_a_reading(seed, tmp_path):
    written, model, histories, naive, chances = case(seed, tmp_path)
    smooth = ("coefficient", "age effect", "period", "stress", "faster", "positive", "share")
    free = [slot for slot, number in enumerate(model.numbers) if number.kind in smooth and model.values[slot] % 1]
    likelihood, values = Likelihood(model, histories, free), np.array(model.values)
    loglik, gradient = likelihood(values)
    # The law of a stay that was met is interpolated between hazard ratios.
    assert loglik == pytest.approx(sum(map(math.log, chances.values())), abs=1e-8 if histories.layout.began else 2e-4)
    move = np.zeros(len(values))
    move[free] = 1e-6 * values[free] * np.random.default_rng(seed).normal(size=len(free))
    for shares in model.shares:
        move[list(shares.slots)] *= shares.has_rest and values[list(shares.slots)].sum() < 0.999
    slope = (likelihood(values + move)[0] - likelihood(values - move)[0]) / 2
    assert gradient @ move == pytest.approx(slope, rel=1e-4, abs=1e-11)

    if "entered_on_record" in written["records"] or "periods" in written:
        return
    labels = model.labels["visit"][:-1]
    found = project(beliefs_of(model, histories), 2, [f"reading.visit.{each}" for each in labels], unrecorded=True)
    for row, (name, own) in enumerate(naive.items()):
        expected = [own.chance({max(own.history_of[0]) + 2: {"visit": each}}) / chances[name] for each in labels]
        assert [series[row, 2] for series in found.series.values()] == pytest.approx(expected, abs=1e-4)


def test_the_quick_seeds_use_every_key():
    used = {
        str(item)
        for seed in range(QUICK)
        for box, key, _ in places(differing_records(seed)[0])
        for item in (key, box[key])
    }
    keys = {"covariates", "log(size)", "age", "restart_on", "classes", "unrecorded_work", "periods", "built"}
    assert used >= keys | {"survivors", "first_exact", "until_next_record", "either"}


@pytest.mark.parametrize("seed", seeds(6))
def test_series_of_one_asset_by_evaluation_and_by_projection(seed, tmp_path):
    written = with_differences(random_study(seed, parameters=False), random.Random(seed))
    first, component = next(iter(written["components"].items()))
    written.setdefault("inspections", {})["visit"] = {"every": 2, "reads": first}
    written |= {"assets": 1, "age": written["age"] | {"typical": 0}}
    naive = Differing(written)
    naive.attributes = {"load": 3.5, "size": 20}
    expected = naive.series()

    written["records"] = {"asset": "asset", "time": "time", "began": 0, "readings": {"visit": "visit"}}
    study = maintlab.load_study(write_study(written, tmp_path / "study.yaml"))
    model = parsed(study).model
    new = pd.DataFrame([{"asset": "new", "time": 0, "visit": None} | naive.attributes])
    names = [name for name in expected if "lived" not in name and name not in ("reliability", "hazard")]
    names = [name for name in names if expected[name].any()]
    found = project(
        beliefs_of(model, read_histories(study, new)), model.horizon - 1, [*names, "survival"], policy=model
    )
    for name, series in found.series.items():
        wanted = expected["reliability" if name == "survival" else name]
        np.testing.assert_allclose(series[0], wanted, atol=1e-9 * max(1, *np.abs(wanted)), err_msg=name)

    naive = Differing(written := written | {"age": written["age"] | {"typical": 3}})
    expected, found = naive.series(), maintlab.evaluate(write_study(written, tmp_path / "aged.yaml"), method="exact")
    for name in ("cost", "reliability", *(f"state.{first}.{label(state)}" for state in component["states"])):
        np.testing.assert_allclose(found.series[name], expected[name], atol=1e-9 * max(1, *np.abs(expected[name])))
