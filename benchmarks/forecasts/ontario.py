"""Ontario's bridges: how well unedited drafts forecast, and how long the published file takes to become a plan.

Each draft is made from the records up to a year, and sees no later ones. It forecasts four years on, for the bridges
that were read in both years and had no recorded work between.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import maintlab
from benchmarks.harness import public_data, row

CUTS, AHEAD, GRADES = (2007, 2009), 4, np.arange(1, 7)


def ranked_probability_score(chances: np.ndarray, grades: np.ndarray) -> float:
    return float(np.square(np.cumsum(chances, axis=1) - (grades[:, None] <= GRADES)).sum(axis=1).mean())


def score_at(records: pd.DataFrame, cut: int, folder: Path) -> float:
    records[records["year"] <= cut].to_csv(folder / f"{cut}.csv", index=False)
    draft = maintlab.init(folder / f"{cut}.csv", out=folder / f"{cut}.yaml")
    future = maintlab.forecast(draft.path, cut + AHEAD, policy="unplanned", draws=0).assets
    grades = records.pivot(index="bridge", columns="year", values="grade")[[cut, cut + AHEAD]].dropna()
    worked = records[records["year"].between(cut + 1, cut + AHEAD) & records["work"].notna()]["bridge"]
    before, after = grades.drop(worked, errors="ignore").items()
    chances = future[future["time"] == cut + AHEAD].set_index("asset").loc[after[1].index].filter(like="reading.")
    score = ranked_probability_score(chances.to_numpy(), after[1].to_numpy())
    unchanged = ranked_probability_score(before[1].to_numpy()[:, None] == GRADES, after[1].to_numpy())
    kept = "; ".join(draft.trials["change"][draft.trials["kept"]][1:])
    row(f"Ontario from {cut}, {len(chances)} bridges ({kept})", f"{score:.3f}; no change {unchanged:.3f}")
    return score


def accuracy() -> None:
    if path := public_data("data/ontario_grades.csv"):
        with tempfile.TemporaryDirectory() as folder:
            mean = np.mean([score_at(pd.read_csv(path), cut, Path(folder)) for cut in CUTS])
        row("Ontario, mean ranked probability score", f"{mean:.3f}", "0.335", bool(mean <= 0.335))


def speed() -> None:
    if path := public_data("data/ontario_bridges.csv"):
        seconds = []
        with tempfile.TemporaryDirectory() as folder:
            for arguments in (["init", str(path.resolve())], ["plan", "ontario_bridges.yaml", "--out", "plan"]):
                start = time.perf_counter()
                subprocess.run(
                    [sys.executable, "-m", "maintlab", *arguments], cwd=folder, check=True, capture_output=True
                )
                seconds.append(time.perf_counter() - start)
        figure = f"{sum(seconds):.0f} s: init {seconds[0]:.0f} s, plan {seconds[1]:.0f} s"
        row("Ontario's file as published, to a plan", figure, "60 s", sum(seconds) <= 60)


def main() -> None:
    accuracy()
    speed()
