import numpy as np
import pandas as pd
import pytest

import maintlab
from maintlab import repairs
from tests.workflows.watch.fleets import answer, files

MODEL = repairs.Model({"scale": 1000, "shape": 2.5}, preventive={"PM": "agan"})
COSTS = {"repair_cost": 1000, "overhaul_cost": 1500}


def engines(scales, *, count=40, until=12_000, grain=1, seed=0):
    """Minimal repairs and an overhaul every 1,000, by thinning. `scales` gives the scale from each time on."""
    random, rows = np.random.default_rng(seed), []
    for unit in range(count):
        new = unit * 25
        times = np.sort(random.uniform(new, until, random.poisson(0.01 * (until - new))))
        scale = np.array([scales[max(start for start in scales if start <= time)] for time in times])
        failures = times[random.random(len(times)) * 0.01 < 2.5 / scale * ((times - new) % 1000 / scale) ** 1.5]
        rows += [(unit, new, "NEW"), *((unit, time, "PM") for time in range(new + 1000, until, 1000))]
        rows += [(unit, np.ceil(time / grain) * grain, "CM") for time in failures]
    return pd.DataFrame(rows, columns=["system", "time", "event"]).sort_values("time", ignore_index=True, kind="stable")


def ended(log, until):
    log = log[log.time <= until]
    return pd.concat([log, pd.DataFrame({"system": log.system.unique(), "time": until, "event": "END"})])


STEADY, QUICKENS = engines({0: 1000}), engines({0: 1000, 6000: 750})


def test_an_unchanged_fleet_keeps_its_period(tmp_path):
    result = repairs.watch(STEADY, tmp_path, model=MODEL, **COSTS)
    assert (result.decision, result.changes, result.policy) == ("keep", [], {"overhaul_every": 1000})


def test_faster_wear_gives_the_closed_forms(tmp_path):
    result = repairs.watch(QUICKENS, tmp_path, model=MODEL, **COSTS)
    (change,) = result.changes
    assert change["began"] == pytest.approx(6000, abs=400) and change["time"] < 7200
    scale = result.model.parameters["scale"]
    assert scale == pytest.approx(750, rel=0.04) and repairs.Model.load(tmp_path / "model.json") == result.model
    # With these costs the best period is the scale, and the cost rate of a period T is (1500 + 1000 (T/η)^2.5) / T.
    assert result.policy["overhaul_every"] == pytest.approx(scale, rel=0.12)
    cost = result.figures["current"]["measures"]["cost per unit of time"]
    assert cost == pytest.approx(1.5 + (1000 / scale) ** 2.5)
    assert {"The statistic and its alarms", "Failure intensity", "Risk over time: failure rate"} <= set(result.plot())


@pytest.mark.parametrize(("method", "closed"), [("likelihood", True), ("likelihood", False), ("cusum", False)])
def test_batches_raise_the_same_alarms(method, closed, tmp_path):
    options, log = {"model": MODEL, "method": method, **COSTS}, engines({0: 1000, 4000: 700, 8000: 1100})
    whole = repairs.watch(ended(log, 12_000) if closed else log, tmp_path / "one", **options)
    assert [change["direction"] for change in whole.changes] == ["faster", "slower"]
    for tenth in range(1, 11):
        batch = ended(log, 1200 * tenth) if closed else log[: len(log) * tenth // 10]
        result = repairs.watch(batch, tmp_path / "ten", **options)
    assert answer(result) == answer(whole) and not any(entry["notes"] for entry in result.log)
    before = files(tmp_path / "ten")
    repairs.watch(batch, tmp_path / "ten", **options)
    assert files(tmp_path / "ten") == before


def test_ties_and_units_yet_to_appear_are_no_change(tmp_path):
    tied = engines({0: 1000}, count=200, until=8000, grain=5)
    assert not repairs.watch(tied, tmp_path / "tied", model=MODEL).changes
    log = repairs.simulate(repairs.Model({"scale": 1000, "shape": 2.5}), units=300, until=1500).log
    for until in (500, 1000):
        options = {"model": repairs.Model({"scale": 1000, "shape": 2.5})}
        assert not repairs.watch(log[log.time <= until], tmp_path / "young", **options).changes


def test_the_command_fits_a_starting_model_and_reports_edits(cli, tmp_path):
    file, folder = tmp_path / "log.csv", tmp_path / "state"
    ended(QUICKENS, 5000).to_csv(file, index=False)
    assert cli("repairs", "watch", file, "--state", folder, "--repair", "abao", "--json").json["decision"] == "keep"
    fitted = repairs.fit(file, repair="abao").model.parameters
    assert repairs.Model.load(folder / "model.json").parameters == pytest.approx(fitted)
    ended(QUICKENS.drop(index=QUICKENS.query("event == 'CM'").index[3]), 12_000).to_csv(file, index=False)
    found = cli("repairs", "watch", file, "--state", folder, "--json").json
    assert [change["direction"] for change in found["changes"]] == ["faster"] and found["rows"]["deleted"] == 1


def test_frailty_and_covariates(tmp_path):
    values = {"scale": 1000, "shape": 2.0, "rho.repair": 0.5, "coef.load": 0.7, "frailty_variance": 0.3}
    model = repairs.Model(values, repair="ara-inf")
    log = repairs.simulate(model, units=60, until=6000, vary={"load": "values:0,1"}).log
    assert not repairs.watch(log, tmp_path / "right", model=model).changes
    slow = repairs.Model(values | {"scale": 1600}, repair="ara-inf")
    assert repairs.watch(log, tmp_path / "wrong", model=slow).changes[0]["direction"] == "faster"


@pytest.mark.parametrize("options", [{"repair_cost": 5}, {"every": 5}, {"method": "offline"}, {"repair": "abao"}])
def test_bad_options_are_refused(options, tmp_path):
    with pytest.raises(maintlab.InputError):
        repairs.watch(STEADY, tmp_path, model=MODEL, **options)
