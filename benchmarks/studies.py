"""Studies: evaluation, optimisation and fitting beside their peers, and whole commands as processes."""

import subprocess
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

import maintlab
from benchmarks import sparse_peer
from benchmarks.harness import Timing, public_data, row, run_msm, timed, versus
from maintlab.multistate.study import Study, parsed
from maintlab.multistate.study.study import study_from_text

CASES = Path(__file__).parents[1] / "tests" / "multistate" / "cases"
COMPETING = """
format: 1
step: 1 month
horizon: 15 years
records:
  {asset: PTNUM, time: years, unit: year, began: 0, readings: {visit: statemax}, entered_on_record: {patient: 4}}
components:
  patient:
    states: [1, 2, 3, 4]
    wear:
      1: {exits: [{stay: {weibull: fit}, to: 2}, {stay: {weibull: fit}, to: 4}]}
      2: {exits: [{stay: {weibull: fit}, to: 3}, {stay: {weibull: fit}, to: 4}]}
      3: {stay: {weibull: fit}}
inspections: {visit: {every: 1 year, reads: patient}}
"""
MSM = """
suppressMessages(library(msm))
d <- read.csv(commandArgs(TRUE)[1])
q <- rbind(c(0, .25, 0, .25), c(.166, 0, .166, .166), c(0, .25, 0, .25), c(0, 0, 0, 0))
for (i in 1:3) t <- system.time(m <- msm(state ~ years, subject = PTNUM, data = d, qmatrix = q, deathexact = 4))
cat(t[["elapsed"]], sojourn.msm(m)$estimates)
"""


def bundled(name: str) -> str:
    return str(files("maintlab") / "examples" / name / f"{name}.yaml")


def machine() -> None:
    from benchmarks import pyagrum_peer

    study = maintlab.load_study(bundled("machine"))
    # pyAgrum's time includes building its network, so it meets a new `Study`, of which nothing is compiled yet.
    for work, source, name, peer, target, within in (
        ("built and solved", lambda: Study(parsed(study)), "pyAgrum", pyagrum_peer.timed_reliability(), 1000, 1e-6),
        ("already built", lambda: study, "scipy.sparse", timed(sparse_peer.machine(), 30), 10, 1e-12),
    ):
        ours = timed(lambda source=source: maintlab.evaluate(source()), 100)
        agree = np.allclose(ours.answer.series["reliability"], peer.answer, 0, within)
        versus(f"Evaluate the machine, {work}", ours, name, peer, target, agree)


def searches() -> None:
    for name, build, measure in (
        ("door", sparse_peer.door, "mean(cost)"),
        ("rail", sparse_peer.rail, "per_year(cost)"),
    ):
        ours = timed(lambda name=name: maintlab.optimize(bundled(name)), 5)
        clock, tried, one_pass = parsed(ours.answer.study).model.clock, ours.answer.policies, build()
        periods = [[int(clock.steps(text)) for text in policy] for policy in tried.iloc[:, :2].to_numpy()]
        peer = timed(lambda one_pass=one_pass, periods=periods: [one_pass(*policy) for policy in periods], 0)
        versus(
            f"Optimise the {name}, from its file",
            ours,
            "scipy.sparse",
            peer,
            50,
            np.allclose(tried[measure], peer.answer, 1e-9),
        )


def competing_exits(records: Path) -> None:
    from surpyval.multistate import ParametricPanelMultiState

    ours = timed(lambda: maintlab.fit(study_from_text(COMPETING, "competing.yaml"), records=records), 1)
    table, moves = pd.read_csv(records), [(1, 2), (2, 3), (1, 4), (2, 4), (3, 4)]
    visits = {"x": table["years"], "s": table["statemax"], "i": table["PTNUM"]}
    peer = timed(lambda: ParametricPanelMultiState.fit(**visits, transitions=moves, clock="reset", exact_entry=[4]), 0)
    series, years = maintlab.evaluate(ours.answer.study).series, np.arange(1.0, 15)
    gap = max(
        np.abs(series[f"state.patient.{s}"][12 * years + 1] - peer.answer.occupancy(years, s)).max()
        for s in (1, 2, 3, 4)
    )
    versus(
        f"Fit competing Weibull exits (state probabilities within {gap:.3f})", ours, "SurPyval", peer, 30, gap <= 0.02
    )


def panel(records: Path) -> None:
    ours = timed(lambda: maintlab.fit(CASES / "panel.yaml", records=records), 5)
    if not (printed := run_msm(MSM, records)):
        return row("Fit the transplant panel", f"{ours.warm:.3g} s; R's msm is not installed")
    seconds, *stays = printed
    agree = np.allclose(ours.answer.parameters["value"].filter(like="mean") * 7 / 365.25, stays, 0.01)
    return versus("Fit the transplant panel", ours, "msm", Timing(seconds, seconds, None), 1, agree)


def processes() -> None:
    commands = [
        ("maintlab --help", ["--help"], 0.3),
        ("maintlab evaluate of the barrier", ["evaluate", bundled("barrier")], 1.5),
    ]
    with tempfile.TemporaryDirectory() as out:
        if bridges := public_data("data/nebraska_bridges.csv"):
            commands.append(
                ("maintlab plan of the bridges", ["plan", CASES / "decks.yaml", "--records", bridges, "--out", out], 10)
            )
        for name, arguments, target in commands:
            command = [sys.executable, "-m", "maintlab", *arguments]
            seconds = timed(lambda command=command: subprocess.run(command, capture_output=True, check=True)).warm
            row(f"`{name}`, whole process", f"{seconds:.3g} s", f"{target} s", seconds <= target)


def time_scales() -> None:
    text = Path(bundled("metro")).read_text().replace("horizon: 10 years", "horizon: 5 years")

    def figures(**parameters: str) -> dict[str, float]:
        return maintlab.evaluate(
            study_from_text(text, "metro.yaml"), parameters={"sound_scale": "4 years", **parameters}
        ).figures

    banded, hourly = timed(figures), timed(lambda: figures(slow_band="1 hour", flaw_band="1 hour"), 0)
    gap = max(abs(banded.answer[name] / value - 1) for name, value in hourly.answer.items())
    found = f"{banded.warm:.3g} s; all-hourly {hourly.warm:.3g} s; figures within {gap:.2%}"
    row("Metro study over 5 years, on three time scales", found, "2%", gap <= 0.02)


def main() -> None:
    machine()
    searches()
    if records := public_data("data/msm_cav.csv"):
        panel(records)
        competing_exits(records)
    time_scales()
    processes()


if __name__ == "__main__":
    main()
