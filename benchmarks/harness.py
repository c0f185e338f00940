"""Timing and printing shared by the benchmarks. Each benchmark module has a `main()` that prints its rows."""

import os
import shutil
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

SHARED = Path(os.environ.get("MAINTLAB_SHARED", Path(__file__).resolve().parents[2] / "shared"))


@dataclass(frozen=True)
class Timing:
    """`first` includes any compilation or loading; `warm` is the best of the later calls."""

    first: float
    warm: float
    answer: Any


def timed(work: Callable[[], Any], repeats: int = 3) -> Timing:
    """Time `work` once cold and `repeats` times warm. With no repeats, for a slow peer, one call stands for both."""
    seconds = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - start)
    return Timing(seconds[0], min(seconds[1:] or seconds), answer)


def row(work: str, figure: str, target: str = "", met: bool | None = None) -> None:
    verdict = "" if met is None else "met" if met else "MISSED"
    print(f"| {work} | {figure} | {target} | {verdict} |", flush=True)


def versus(work: str, ours: Timing, peer: str, theirs: Timing, target: float, agree: bool) -> None:
    """Print a ratio of warm times. A ratio between different answers means nothing, so disagreement stops the run."""
    if not agree:
        raise SystemExit(f"{work}: maintlab and {peer} disagree")
    ratio = theirs.warm / ours.warm
    figure = f"{ours.warm:.3g} s (first call {ours.first:.3g} s); {peer} {theirs.warm:.3g} s; {ratio:,.1f} times"
    row(work, figure, f"{target:,g} times", ratio >= target)


def public_data(name: str) -> Path | None:
    """A file of the public data sets, or None, with a row that says so, where they are absent."""
    path = SHARED / name
    if not path.exists():
        row(name, "skipped: not found; set MAINTLAB_SHARED to the folder that holds it")
        return None
    return path


def run_msm(script: str, records: Path) -> list[float] | None:
    """The numbers that an R script prints, or None if R's msm is not installed."""
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(msm)"], capture_output=True).returncode:
        return None
    printed = subprocess.run(["Rscript", "-e", script, records], stdout=subprocess.PIPE, text=True, check=True).stdout
    return list(map(float, printed.split()))
