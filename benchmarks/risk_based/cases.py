"""The three cases that SARSOP solved in 60 s, and the fleets with long-run objectives and limits."""

import json
import tempfile
from functools import partial

import maintlab
from benchmarks.harness import public_data, row, timed

KEPT = {"gearbox": 0.8, "deck_inspections": 0.8, "two_parts": None}


def against_sarsop(name: str, sarsop: dict[str, float]) -> None:
    study = maintlab.load_study(public_data(f"cases/{name}.yaml"))
    solve = partial(maintlab.optimize, study, risk_based=True)
    usual, brief, long = (
        timed(solve, 1),
        timed(partial(solve, time_limit=4), 0),
        timed(partial(solve, time_limit=27), 0),
    )
    most, least = 1.0005 * sarsop["sarsop_cost"], sarsop["sarsop_lower_bound"]
    for how, run, seconds in (
        ("by default", usual, 30),
        ("with a limit of 4 s", brief, 5),
        ("with a limit of 27 s", long, 30),
    ):
        found = run.answer.risk_based
        figure = f"cost {found.cost:,.6g}, bound {found.lower_bound:,.6g}, in {run.warm:.1f} s"
        met = found.cost <= most and run.warm <= seconds and (seconds < 30 or found.lower_bound >= least)
        target = f"cost {most:,.6g}{f', bound {least:,.6g},' if seconds == 30 else ''} in {seconds} s"
        row(f"Risk-based {name}, {how}", figure, target, met)
    found, share = usual.answer.risk_based, KEPT[name]
    kept = 1 - (found.table_cost - found.cost) / found.saving
    figure = f"{len(found.table)} rows keep {kept:.0%} of the saving"
    row(f"Risk-based {name}, table", figure, f"{share:.0%}" if share else "", share and kept >= share)


def with_limits(name: str, study: maintlab.Study) -> None:
    run = timed(lambda: maintlab.optimize(study, risk_based=True), 0)
    found = run.answer.risk_based
    figure = f"{found.cost:,.0f} against {found.periodic.objective:,.0f}, bound {found.lower_bound:,.0f}"
    row(f"Risk-based {name}, as fitted", f"{figure}, in {run.warm:.1f} s", "30 s", found.feasible and run.warm <= 30)


def main() -> None:
    if expected := public_data("cases/expected.json"):
        for name in KEPT:
            against_sarsop(name, json.loads(expected.read_text())[name]["risk_based"])
        with_limits("decks", maintlab.fit(public_data("cases/decks.yaml")).study)
    with tempfile.TemporaryDirectory() as folder:
        maintlab.example("culverts", folder)
        with_limits("culverts", maintlab.fit(f"{folder}/culverts.yaml").study)
