"""Runs the benchmarks named on the command line, or those of speed, and prints one table."""

import os
import subprocess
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
    print("| Work | Figure | Target | |\n|---|---|---|---|", flush=True)
    # A process inherits its parent's peak memory, so no part may run in this one.
    for name in sys.argv[1:] or SPEED:
        subprocess.run([sys.executable, "-c", f"from benchmarks.{name} import main; main()"], check=True)
