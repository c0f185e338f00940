"""The time from Ontario's file to a plan, and that of a worklist and a forecast of a large simulated fleet."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import maintlab
from benchmarks.harness import public_data, row, timed

ASSETS = 100_000
STATES = ["good", "fair", "poor", "failed"]
STUDY = {
    "format": 1,
    "step": "1 year",
    "horizon": "60 years",
    "records": {"asset": "id", "time": "year", "unit": "year", "began": "built", "readings": {"survey": "grade"}},
    "attributes": {"load": "load"},
    "components": {
        "part": {
            "states": STATES,
            "covariates": {"load": 0.3},
            "wear": {state: {"stay": {"weibull": {"scale": 14, "shape": 2}}} for state in STATES[:-1]},
        }
    },
    "down": {"part": "failed"},
    "inspections": {"survey": {"every": "2 years", "reads": "part", "cost": 1}},
    "actions": {"renew": {"cost": 100, "sets": {"part": "good"}}},
    "rules": [{"when": {"survey": "failed"}, "do": "renew"}],
}


def large_fleet(count: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    built, load = rng.integers(1975, 2015, count), rng.normal(size=count)
    moves = built[:, None] + np.ceil(14 * rng.weibull(2, (count, 3)) * np.exp(-0.15 * load)[:, None]).cumsum(axis=1)
    surveys = [
        {
            "id": range(count),
            "built": built,
            "load": load,
            "year": year,
            "grade": np.array(STATES)[(moves <= year).sum(axis=1)],
        }
        for year in range(2016, 2025, 2)
    ]
    return pd.concat(map(pd.DataFrame, surveys))


def main() -> None:
    records = large_fleet(ASSETS)
    listed = timed(lambda: maintlab.worklist(STUDY, records=records), repeats=1)
    row(f"The worklist of {ASSETS:,} assets that each wear at their own speed", f"{listed.warm:.3g} s")
    future = timed(lambda: maintlab.forecast(STUDY, "20 years", records=records).to_dict(), repeats=1)
    row("Their forecast over 20 years", f"{future.warm:.3g} s")
    if (published := public_data("data/ontario_bridges.csv")) is None:
        return
    with tempfile.TemporaryDirectory() as folder:
        commands = (["init", str(published), "--out", "draft.yaml"], ["plan", "draft.yaml", "--out", "plan"])

        def run() -> None:
            for command in commands:
                subprocess.run(
                    [sys.executable, "-m", "maintlab", *command], cwd=folder, check=True, capture_output=True
                )
            Path(folder, "draft.yaml").unlink()

        seconds = timed(run, repeats=1).warm
    row("`init` and then `plan` on Ontario's bridges as published", f"{seconds:.3g} s", "60 s", seconds <= 60)
