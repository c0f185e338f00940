"""Runs the benchmarks named on the command line, or those of speed, and prints one table."""

import importlib
import os
import sys

SPEED = (
    "studies",
    "forecasts.speed",
    "differences.hazard_ratios",
    "lifetimes.speed",
    "repairs",
    "rul",
    "prognosis.wear",
    "drift",
    "search",
    "programme.speed",
    "risk_based.cases",
    "workbench",
    "growth",
)

# Several BLAS threads only slow the small products here, for the peers as for maintlab.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

if __name__ == "__main__":
    names, sys.argv[1:] = sys.argv[1:] or SPEED, []
    print("| Work | Figure | Target | |\n|---|---|---|---|")
    for name in names:
        importlib.import_module(f"benchmarks.{name}").main()
