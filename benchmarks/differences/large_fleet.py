"""`maintlab fit` of 600,000 simulated assets with three numeric covariates, as a process."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import maintlab
from benchmarks.harness import row

ASSETS = int(os.environ.get("MAINTLAB_ASSETS", 600_000))
TRUTH = {"load": 0.15, "log(traffic)": 0.3, "salt": -0.02}
STAYS = {"good": (14, 1.8), "fair": (18, 1.5), "poor": (12, 2.2), "bad": (9, 1.2)}


def study_of(*, blank: bool) -> maintlab.Study:
    """Five states with Weibull stays met in progress, misread now and then, and read every other year for 20 years."""
    states = [*STAYS, "failed"]
    wear = {s: {"stay": {"weibull": "fit" if blank else {"scale": a, "shape": k}}} for s, (a, k) in STAYS.items()}
    errors = {
        state: {other: 0.04 for other in states[max(i - 1, 0) : i + 2] if other != state}
        for i, state in enumerate(states)
    }
    deck = {"states": states, "wear": wear, "covariates": dict.fromkeys(TRUTH, "fit") if blank else TRUTH}
    deck["initial"] = "fit" if blank else dict(zip(states, (0.4, 0.3, 0.2, 0.08, 0.02), strict=True))
    sizes = {"load": (5, 2), "traffic": (3_000, 4_000), "salt": (40, 15)}
    return maintlab.load_study(
        {
            "format": 1,
            "step": "1 year",
            "horizon": "20 years",
            "attributes": {name: {"typical": mean, "sd": sd} for name, (mean, sd) in sizes.items()},
            "components": {"deck": deck},
            "inspections": {
                "visit": {"every": 2, "first": 1, "reads": "deck", "errors": "fit_neighbours" if blank else errors}
            },
            "records": {
                "file": "records.csv",
                "asset": "asset",
                "time": "year",
                "unit": "year",
                "readings": {"visit": "grade"},
            },
        }
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "study.json").write_text(json.dumps(study_of(blank=True).to_dict()))
        (folder / "truth.json").write_text(
            json.dumps(study_of(blank=False).to_dict() | {"assets": ASSETS}).replace("records.csv", "none.csv")
        )
        command = [sys.executable, "-m", "maintlab"]
        subprocess.run(
            [*command, "simulate", "truth.json", "--out", "records.csv"], cwd=folder, check=True, capture_output=True
        )
        start = time.perf_counter()
        with (folder / "fit.json").open("w") as out:
            process = subprocess.Popen(
                [*command, "fit", "study.json", "--json"], cwd=folder, stdout=out, stderr=subprocess.DEVNULL
            )
            usage = os.wait4(process.pid, 0)[2]
        seconds, fit = time.perf_counter() - start, json.loads((folder / "fit.json").read_text())
    found = {name: fit["parameters"][f"components.deck.covariates.{name}"] for name in TRUTH}
    gap = max(abs(each["value"] - TRUTH[name]) / ((each["high"] - each["low"]) / 3.92) for name, each in found.items())
    memory = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    work = f"Fit {fit['free_parameters']} parameters to {ASSETS:,} simulated assets, {fit['records']:,} records"
    figure = f"{seconds:.0f} s ({usage.ru_utime + usage.ru_stime:.0f} s of CPU), {memory:.1f} GB"
    figure += f"; the three coefficients within {gap:.1f} standard errors"
    row(work, figure, "600 s, 4 GB", seconds <= 600 and memory <= 4 and fit["converged"] and gap < 4)
