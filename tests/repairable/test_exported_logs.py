"""Logs as maintenance systems export them, each beside the plain log that says the same."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from maintlab import InputError, repairs
from maintlab.repairable.data.reading import guess_columns, read_history
from maintlab.tables import read_table

LOGS = Path(__file__).parents[1] / "field" / "logs"
FAILURES_ONLY = ("repairs", "plan", LOGS / "failures_only.csv", "--began", "2022-01-01", "--repair-cost", 10)
REGISTER = pd.DataFrame(
    {
        "Asset No": ["A", "B", "C", "D"],
        "Install Date": ["2019-01-01", "2020-03-01", "2020-01-01", "2020-01-01"],
        "Retired Date": ["", "", "", "2020-01-31"],
        "site": ["north", "south", "south", "north"],
    }
)
ORDERS = pd.DataFrame(
    [
        (1, "A", "2019-06-01", "CM", "seal", "Closed"),
        (2, "A", "2020-01-11", "CM", "seal", "Closed"),
        (3, "A", "2020-01-21", "Lube", "", "Closed"),
        (4, "A", "2020-02-10", "CM", "shaft", "Closed"),
        (5, "B", "2020-02-01", "CM", "seal", "Closed"),
        (6, "B", "2020-03-21", "CM", "seal", "Cancelled"),
        (7, "B", "2020-03-31", "CM", "seal", "Closed"),
        (8, "D", "2020-01-31 10:00", "CM", "shaft", "Closed"),
        (9, "D", "2020-03-01", "CM", "shaft", "Closed"),
        (10, "X", "2020-03-01", "CM", "seal", "Closed"),
        (11, "A", "2021-03-01", "CM", "seal", "Closed"),
    ],
    columns=["WO Number", "Equipment", "Reported Date", "Work Type", "Component", "Status"],
)
WINDOW = {"register": REGISTER, "since": "2020-01-01", "until": "2020-04-09", "ignore": "Lube"}
CONSTANT = {"baseline": "exponential", "repair": "abao", "intervals": "wald"}
# Days watched: all 100 of A and C, 40 of B and 31 of D.
EXPOSURE = 271


def value(result, name):
    return result["parameters"][name]["value"]


def test_times_between_failures(cli):
    plan = cli("repairs", "plan", LOGS / "gaps.csv", "--repair-cost", 1, "--overhaul-cost", 3, "--json").json
    assert value(plan["fit"], "shape") == pytest.approx(2.19, abs=0.005)
    assert plan["best"]["period"] == pytest.approx(378, abs=0.5)


def test_it_asks_where_times_could_be_gaps_or_cumulative():
    log = pd.DataFrame({"unit": list("AAABBB"), "hours": [50, 20, 70, 40, 90, 30]})
    with pytest.raises(InputError) as question:
        repairs.fit(log)
    assert (question.value.argument, question.value.choices) == ("gaps", (True, False))
    means = [repairs.fit(log, gaps=gaps, **CONSTANT).model.parameters["mean"] for gaps in (True, False)]
    assert means == pytest.approx([300 / 6, 160 / 6])


def test_a_covariate_called_age_is_not_the_time(cli):
    arguments = ("repairs", "fit", LOGS / "startstop_age.csv", "--repair", "abao")
    assert value(cli(*arguments, "--json").json, "scale") == pytest.approx(276.8, abs=0.05)
    assert "'tstop' as the time, 'status' as the event. Not used: 'age'." in cli(*arguments).out
    assert guess_columns(read_table(arguments[2])) == {
        "unit": "id",
        "time": "tstop",
        "event": "status",
        "start": "tstart",
    }


def test_start_and_stop_rows():
    fit = repairs.fit(LOGS / "startstop_split.csv", **CONSTANT)
    assert fit.model.parameters["mean"] == pytest.approx(600 / 5)
    paused = pd.DataFrame({"id": 1, "start": [10, 40, 90], "stop": [40, 60, 100], "event": [1, 0, 1]})
    assert repairs.fit(paused, **CONSTANT).model.parameters["mean"] == pytest.approx(60 / 2)


def test_missing_survivors_lead_the_answer_until_the_fleet_is_given(cli, tmp_path):
    run = cli(*FAILURES_ONLY, "--overhaul-cost", 1, "--report", tmp_path / "plan.html")
    assert run.out.startswith("The wear may not be real") and "--fleet" in run.out.splitlines()[0]
    assert 'role="alert"><p>The wear may not be real' in (tmp_path / "plan.html").read_text(encoding="utf-8")
    whole = cli(*FAILURES_ONLY, "--overhaul-cost", 1, "--fleet", 40, "--until", "2024-12-31", "--json").json
    assert (whole["overhaul_pays"], whole["warnings"], len(whole["units"])) == (False, [], 40)


def test_clear_wear_raises_no_doubt():
    log = repairs.simulate(repairs.Model({"scale": 100, "shape": 3}), units=20, failures=6, seed=1).log
    assert not repairs.fit(log, repair="abao", intervals="wald").warnings


def test_units_that_differ_are_not_taken_for_a_falling_failure_rate():
    log = repairs.simulate(repairs.Model({"scale": 100, "shape": 1, "frailty_variance": 2}), units=150, until=300).log
    [warning] = repairs.fit(log, repair="agan", intervals="wald").warnings
    assert "frailty" in warning


def test_unknown_labels_are_named_at_once_and_can_be_ignored(cli):
    arguments = ("repairs", "fit", LOGS / "work_orders.csv", "--began", "2023-01-01")
    assert "--ignore Calibration,Lube" in cli(*arguments).err
    fit = cli(*arguments, "--ignore", "Calibration,Lube", "--json").json
    assert (fit["failures"], fit["reading"]["left_out"][0]["rows"]) == (4, [3, 5])


def test_one_time_of_day_among_dates_leaves_the_resolution_at_a_day(cli):
    run = cli("repairs", "fit", LOGS / "one_timestamp.csv", "--began", "2020-01-01", "--repair", "agan", "--json")
    assert value(run.json, "shape") == pytest.approx(1.13, abs=0.005) and "rounded to 1 day" in run.err


@pytest.mark.parametrize(
    ("arguments", "rows"),
    [(("clean_step.csv",), (23, 21)), (("huge_step.csv", "--method", "shewhart", "--shift", 3), (101, 101))],
)
def test_drift_finds_huge_steps(cli, arguments, rows):
    [alarm] = cli("drift", LOGS / arguments[0], *arguments[1:], "--json").json["alarms"]
    assert (alarm["row"], alarm["change_row"]) == rows


def test_a_register_and_a_window_give_the_time_at_risk_and_every_row_is_accounted_for():
    fit = repairs.fit(ORDERS, **WINDOW, **CONSTANT).to_dict()
    assert value(fit, "mean") == pytest.approx(EXPOSURE / 4, rel=1e-6)
    assert {part["reason"]: part["rows"] for part in fit["reading"]["left_out"]} == {
        "Status is 'Cancelled'": [6],
        "Work Type is 'Lube'": [3],
        "its unit is not in the register": [10],
        "before its unit was installed": [5],
        "after its unit was removed": [9],
        "after the end of observation": [11],
        "before the start of observation": [1],
    }
    assert fit["reading"]["log"]["unused"] == ["WO Number", "Component"]
    assert fit["reading"]["register"]["unused"] == ["site"]


def test_a_register_settles_which_column_names_the_units():
    log = read_table(ORDERS.rename(columns={"Equipment": "FLOC"}))
    assert guess_columns(log, register=REGISTER) == {"unit": "FLOC", "time": "Reported Date", "event": "Work Type"}


def test_covariates_and_sizes_come_from_the_register():
    rates = repairs.fit(ORDERS, covariates="site", **WINDOW, **CONSTANT).model.parameters
    assert rates["coef.site=south"] == pytest.approx(np.log((1 / 140) / (3 / 131)), abs=1e-4)
    sized = repairs.fit(ORDERS, **WINDOW | {"register": REGISTER.assign(km=[2, 1, 5, 1])}, size="km", **CONSTANT)
    assert sized.model.parameters["mean"] == pytest.approx((200 + 40 + 500 + 31) / 4, rel=1e-5)


def test_each_component_keeps_the_whole_fleet(tmp_path):
    split = repairs.split(ORDERS, "component", **WINDOW, **CONSTANT)
    means = {label: fit.model.parameters["mean"] for label, fit in split.parts.items()}
    assert means == pytest.approx({"seal": EXPOSURE / 2, "shaft": EXPOSURE / 2}, rel=1e-6)
    assert "seal: Residuals" in split.plot() and "== Component: shaft ==" in split.summary()
    plans = repairs.split(ORDERS, "component", repairs.plan, **WINDOW, repair="abao", repair_cost=1, overhaul_cost=9)
    plans.save(tmp_path / "units.csv")
    units = pd.read_csv(tmp_path / "units.csv")
    assert sorted(units.unit[units.Component == "seal"]) == ["A", "B", "C"]


def test_a_split_by_a_column_of_the_register_divides_the_fleet(cli, tmp_path):
    for name, table in (("orders", ORDERS), ("register", REGISTER)):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    flags = [part for name, given in (WINDOW | CONSTANT).items() for part in (f"--{name}", given)]
    flags[1] = tmp_path / "register.csv"
    parts = cli("repairs", "fit", tmp_path / "orders.csv", *flags, "--by", "site", "--json").json["parts"]
    assert {site: value(fit, "mean") for site, fit in parts.items()} == pytest.approx({"north": 131 / 3, "south": 140})


def test_a_log_of_years_covers_its_first_and_last_years_whole():
    register = pd.DataFrame({"pipe": ["A", "B"], "year laid": [1990, 2002]})
    log = pd.DataFrame({"pipe": ["A", "A", "B"], "break year": [2000, 2004, 2002]})
    fit = repairs.fit(log, register=register, since=2000, **CONSTANT)
    assert fit.model.parameters["mean"] == pytest.approx((5 + 3) / 3, rel=1e-5)


def test_a_log_that_starts_long_after_its_units_is_not_taken_for_wear():
    generator = np.random.default_rng(0)
    days = pd.to_timedelta(generator.integers(3650, size=300), "D")
    log = pd.DataFrame({"unit": generator.integers(30, size=300), "date": pd.Timestamp("2010-01-01") + days})
    assert "complete from 2010-01-01" in repairs.fit(log, began="1980-01-01", until=2019, **CONSTANT).summary()
    assert read_history(repairs.Log(log, began="2010-01-01")).watched.all()


def test_a_column_of_censoring_flags_is_read_the_right_way_round():
    log = pd.DataFrame({"unit": list("AAB"), "hours": [10, 30, 50], "censored": [0, 1, 1]})
    assert repairs.fit(log, **CONSTANT).model.parameters["mean"] == pytest.approx(80)


def test_no_winner_where_the_log_cannot_tell():
    def compared(shape):
        model = repairs.Model({"scale": 100, "shape": shape}, repair="agan")
        return repairs.compare(repairs.simulate(model, units=10, until=600, seed=2).log, repairs="abao,agan,ara-inf")

    flat, worn = compared(1), compared(3)
    assert flat.winner is None and {"abao", "agan"} <= set(flat.plausible) and "No winner" in flat.summary()
    assert worn.to_dict()["winner"] == "agan"


def test_a_plan_says_when_an_equally_good_model_would_change_it():
    # With one failure to a unit, and no time after it, nothing shows what a repair does.
    lives = 100 * np.random.default_rng(0).weibull(3, 40)
    rows = [(unit, time, "CM") for unit, time in enumerate(lives)] + [(i, t + 1e-3, "END") for i, t in enumerate(lives)]
    log = pd.DataFrame(rows, columns=["system", "time", "event"])
    plan = repairs.plan(log, repair_cost=1, overhaul_cost=2, cycles=1000)
    assert any("cannot tell what a repair does, and that changes the plan" in warning for warning in plan.warnings)


@pytest.mark.parametrize("column", ["Install Date", "Retired Date"])
@pytest.mark.parametrize("cell", ["about 2019", "#REF!"])
def test_a_bad_cell_of_a_register_is_named_and_does_not_hide_its_column(column, cell):
    register = REGISTER.assign(**{column: [cell, *REGISTER[column][1:]]})
    with pytest.raises(InputError, match=f"'{column}' has '{cell}'"):
        repairs.fit(ORDERS, **WINDOW | {"register": register}, **CONSTANT)
