import numpy as np
import pytest

from maintlab import rul


def test_fit_predict_and_score(cli, failed, running, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed.to_csv("train.csv", index=False)
    names = {1: "<script>x</script>", 2: "=SUM(A1)", 3: "007"}
    running.assign(unit=running["unit"].map(lambda unit: names.get(unit, unit))).to_csv("now.csv", index=False)
    (tmp_path / "truth.txt").write_text("10 \n20 \n20 \n5 \n9 \n30 \n")

    fitted = cli(
        "rul", "fit", "train.csv", "--out", "m.json", "--model", "hmm", "--states", "4-5", "--resamples", 2, "--json"
    )
    assert fitted.json["operating_modes"] == 2 and len(fitted.json["candidates"]) == 2
    units = cli(
        "rul", "predict", "m.json", "now.csv", "--cap", 20, "--json", "--out", "o.csv", "--report", "p.html"
    ).json["units"]
    assert {unit["unit"] for unit in units} == {*names.values(), "4", "5", "6"}
    assert all(unit["mean"] <= 20 and unit["low"] <= unit["median"] <= unit["high"] for unit in units)
    assert "<script>x" not in (tmp_path / "p.html").read_text() and "\n=SUM" not in (tmp_path / "o.csv").read_text()
    scored = cli("rul", "score", "m.json", "now.csv", "--truth", "truth.txt", "--cap", 20)
    assert "capped at 20" in scored.out and "last reading" in scored.out

    for refused in (
        ("fit", "train.csv", "--out", "train.csv"),
        ("fit", "train.csv", "--out", "x.json", "--model", "hmm", "--states", "9-4"),
        ("predict", "m.json", "now.csv", "--level", 90),
        ("predict", "m.json", "now.csv", "--report", "m.json"),
        ("predict", "now.csv", "m.json"),
        ("score", "m.json", "now.csv"),
    ):
        run = cli("rul", *refused)
        assert run.status == 2 and run.err.startswith("Error:") and not run.out


def test_results_draw_and_display(model, running):
    prediction, score = rul.predict(model, running), rul.score(model, running, truth=[9] * 6)
    for result in (model, prediction, score):
        assert "<table>" in result._repr_html_() and "Calibration" in result.plot()
    assert len(prediction.plot()["Indicator and forecast"].layout.updatemenus[0].buttons) == 6


def simulated_cost(chain, alarm, replace_cost, failure_cost, lives=4000):
    """The long-run cost a step of replacing at the first symbol from `alarm` on, by renewal and reward."""
    chance, stays = np.random.default_rng(0), chain.stays[0]
    spans = np.column_stack([1 + chance.choice(len(row), lives, p=row / row.sum()) for row in stays])
    spans *= np.arange(len(stays)) >= chance.choice(len(stays), lives, p=chain.start)[:, None]
    waits = chance.geometric(np.maximum(chain.symbol_probabilities()[:, alarm:].sum(axis=1), 1e-12), spans.shape)
    alarms = np.where(waits <= spans, np.cumsum(spans, axis=1) - spans + waits, np.inf).min(axis=1)
    cost = np.where(np.isfinite(alarms), replace_cost, failure_cost)
    return cost.sum() / np.minimum(alarms, spans.sum(axis=1) + 1).sum()


def test_optimize_chooses_the_alarm_level_of_an_exported_study(cli, models, tmp_path):
    rul.export_study(models["hsmm"], tmp_path / "alarm.yaml", replace_cost=100, failure_cost=300)
    best = cli("optimize", tmp_path / "alarm.yaml", "--json").json["best"]
    costs = [simulated_cost(models["hsmm"].dynamics, alarm, 100, 300) for alarm in range(1, 11)]
    assert best["parameters"]["alarm_on"][0] == f"level_{np.argmin(costs) + 2}"
    assert best["objective"] == pytest.approx(min(costs), rel=0.02)
