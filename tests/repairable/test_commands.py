from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from maintlab import repairs
from maintlab.repairable.data.reading import history_for, read_history
from maintlab.repairable.fitting import curves

ENGINES = files("maintlab") / "examples/engines/engines.csv"
STATED = ("--set", "scale=100", "--set", "shape=2.5,rho.repair=0.5", "--repair", "ara-1")


def test_simulate_fit_and_plan_hand_files_to_each_other(cli, tmp_path):
    log, model, units = (tmp_path / name for name in ("log.csv", "model.json", "units.csv"))
    made = cli(
        "repairs", "simulate", *STATED, "--units", 80, "--until", 500, "--rule", "every:210", "--out", log, "--json"
    )
    assert made.json["preventive_actions"] == 160
    fit = cli("repairs", "fit", log, "--repair", "ara-1", "--preventive", "PM=agan", "--out", model, "--json").json
    assert fit["converged"]
    assert fit["failures"] == made.json["failures"]
    assert fit["parameters"]["rho.repair"]["low"] < 0.5 < fit["parameters"]["rho.repair"]["high"]
    costs = ("--repair-cost", 2, "--overhaul-cost", 3, "--cycles", 2000)
    planned = cli("repairs", "plan", log, "--model", model, *costs, "--out", units, "--json").json
    assert list(pd.read_csv(units).overhaul_at) == pytest.approx([unit["overhaul_at"] for unit in planned["units"]])


@pytest.mark.parametrize(
    ("arguments", "key", "figure"),
    [
        (
            ("compare", ENGINES, "--repair", "abao,ara-1", "--preventive", "agan"),
            "models",
            "Distance from the best AIC",
        ),
        (("test", ENGINES, "--repair", "abao", "--draws", 19), "tests", "Anderson-Darling"),
        (("study", *STATED, "--units", "3,9", "--failures", 5, "--draws", 3), "estimates", "Error against fleet size"),
        (("simulate", *STATED, "--failures", 5), "failures", "Virtual age by unit"),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_each_command_gives_json_and_a_report(cli, tmp_path, arguments, key, figure):
    assert cli("repairs", *arguments, "--json", "--report", tmp_path / "report.html").json[key]
    assert figure in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_plan_shows_every_figure_and_keeps_names_as_text(tmp_path):
    log = pd.read_csv(ENGINES).replace({"system": {"E102": "<script>alert(1)</script>", "E104": "=SUM(A1)"}})
    plan = repairs.plan(log, repair="abao", preventive="agan", repair_cost=2, overhaul_cost=1)
    wanted = ["Mean cumulative number of failures", "Intensity by unit", "Virtual age by unit", "Likelihood contour"]
    assert {*wanted, "Residuals", "Cost against policy"} <= set(plan.plot())
    plan.report(tmp_path / "plan.html")
    plan.save(tmp_path / "units.csv")
    assert "<script>alert" not in (tmp_path / "plan.html").read_text(encoding="utf-8") + plan._repr_html_()
    assert "\n'=SUM(A1)," in (tmp_path / "units.csv").read_text()


def test_the_mean_cumulative_function_by_hand_and_by_the_model():
    rows = [(1, 1, "CM"), (1, 3, "CM"), (1, 6, "END"), (2, 2, "END"), (3, 2.5, "START"), (3, 4, "CM"), (3, 6, "END")]
    log = pd.DataFrame(rows, columns=["system", "time", "event"])
    seen = curves.mean_cumulative(read_history(log))
    assert list(seen["mean"]) == [0.5, 1, 1.5]
    assert seen.high[0] - 0.5 == pytest.approx(1.96 * np.sqrt(2 * 0.25**2))
    model = repairs.Model({"scale": 3, "shape": 2})
    expected = curves.expected_cumulative(model, history_for(model, log))
    assert list(expected["mean"]) == pytest.approx(list((expected.time / 3) ** 2), rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fit", ENGINES, "--repair", "ara-0"), "memory"),
        (("fit", ENGINES, "--baseline", "weibul"), "Did you mean 'weibull'"),
        (("fit", ENGINES, "--repair", "ari-1", "--preventive", "ara-1"), "ARI"),
        (("fit", ENGINES, "--preventive", "wash=agan"), "no event 'wash'"),
        (("fit", ENGINES, "--fix", "shape"), "--fix shape=2"),
        (("fit", ENGINES, "--fix", "shape=2,5"), "decimal point"),
        (("fit", ENGINES, "--out", ENGINES), "overwrite"),
        (("test", ENGINES, "--draws", 10**9), "--draws"),
        (("plan", ENGINES, "--repair-cost", -1, "--overhaul-cost", 1), "--repair-cost"),
        (("plan", "--repair-cost", 1, "--overhaul-cost", 1), "neither a log nor a model"),
        (("simulate", "--set", "scale=1", "--until", 1), "--set shape="),
        (("study", *STATED, "--failures", 5, "--periods", "1"), "nothing to inspect"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_options_exit_with_status_2(cli, arguments, message):
    run = cli("repairs", *arguments)
    assert (run.status, run.out) == (2, "")
    assert message in run.err
