"""The command on Nebraska's real decks, and on 600,000 simulated ones. Each run is a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import maintlab
from benchmarks.harness import public_data, row

NATIONAL = 600_000


def run(*arguments: object) -> tuple[dict[str, Any], str, float, float]:
    """The command's answer; its time in words and in seconds; and its peak memory in GB."""
    start = time.perf_counter()
    with tempfile.TemporaryFile() as out:
        child = subprocess.Popen(
            [sys.executable, "-m", "maintlab", "programme", *map(str, arguments), "--json"], stdout=out
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            raise SystemExit("maintlab programme failed")
        out.seek(0)
        return (
            json.load(out),
            f"{seconds:.1f} s ({usage.ru_utime + usage.ru_stime:.1f} s of CPU)",
            seconds,
            usage.ru_maxrss / 1e6,
        )


def decks(study: Path) -> None:
    known = json.loads((study.parent / "expected.json").read_text())["inventory"]["lower_bound"]
    run(study, "--quick", "--runs", 2)
    for budget, bound in known.items():
        found, took, seconds, _ = run(study, "--budget", budget)
        name, cost = f"7,441 decks, {int(budget) / 1e6:g} million a year", found["cost"]
        row(f"{name}, with the board's questions", took, "15 s", seconds <= 15)
        error, gap, spread = (
            found["lower_bound"] / bound - 1,
            cost / found["lower_bound"] - 1,
            found["cost_high"] / cost - 1,
        )
        row(f"{name}: bound against the known one", f"{error:+.3%}", "0.1%", abs(error) <= 0.001)
        fits = all(year["spend_max"] <= int(budget) for year in found["years"])
        figure = f"{gap:.2%} ± {spread:.2%}; {'no' if fits else 'a'} year overspends"
        row(f"{name}: cost above the bound", figure, "1% ± 0.3%", gap <= 0.01 and spread <= 0.003 and fits)
    _, took, seconds, _ = run(study, "--budgets", "5m,10m,15m,25m,30m,35m,40m,50m,60m")
    row("7,441 decks, ten budgets, each with its bound", took, "60 s", seconds <= 60)


def national(study: Path) -> None:
    """The real decks drawn again and again, each with its area and traffic changed at random."""
    rng, written = np.random.default_rng(0), maintlab.load_study(study)
    fleet = pd.read_csv(study.parent / written.to_dict()["records"]["file"]).sample(
        NATIONAL, replace=True, random_state=0
    )
    fleet["bridge"] = [f"S{index}" for index in range(NATIONAL)]
    fleet[["deck_area_m2", "adt"]] = (fleet[["deck_area_m2", "adt"]] * rng.lognormal(0, 0.2, (NATIONAL, 2))).round(1)
    with tempfile.TemporaryDirectory() as folder:
        fleet.to_csv(Path(folder) / "decks.csv", index=False)
        found, took, seconds, peak = run(study, "--records", Path(folder) / "decks.csv", "--budget", "1.6 billion")
    gap = found["cost"] / found["lower_bound"] - 1
    figure = f"{took}, {peak:.2f} GB; {gap:.2%} above the bound"
    row("600,000 simulated decks, with the board's questions", figure, "600 s, 4 GB", seconds <= 600 and peak <= 4)


def main() -> None:
    if study := public_data("cases/inventory.yaml"):
        decks(study)
        national(study)
