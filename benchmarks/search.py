"""The genetic search against the exact front, the search of a large coupled system, and simulated records."""

import resource
import tempfile
import time
from importlib.resources import files
from pathlib import Path

import numpy as np

import maintlab
from benchmarks.harness import row, timed
from maintlab.multistate.policy.search.optimum import Optimization
from maintlab.multistate.study.study import Study, study_from_text

EXAMPLES = Path(str(files("maintlab"))) / "examples"
STOCK = """
format: 1
step: 1 year
horizon: 34 years
components:
  deck:
    states: [good, fair, poor]
    wear:
      good: {stay: {weibull: {scale: 15 years, shape: 2}}}
      fair: {stay: {weibull: {scale: 9 years, shape: 2}}}
inspections: {survey: {every: 2 years, reads: deck, errors: {good: {fair: 0.05}}}}
actions: {repair: {sets: {deck: good}}}
rules: [{when: {survey: poor}, do: repair}]
"""


def door_with_two_objectives() -> Study:
    text = (EXAMPLES / "door/door.yaml").read_text().partition("  minimize:")[0]
    aims = "  minimize: [mean(cost), max(indicator.trapping)]\n  subject_to: $partial_every <= $full_every\n"
    return study_from_text(text + aims, "door.yaml")


def share_of_hypervolume(found: Optimization, exact: Optimization) -> float:
    """With the exact front scaled to the unit square, and the reference point a tenth beyond its worst values."""
    from pymoo.indicators.hv import HV

    ours, true = (np.array([policy.objective for policy in result.front]) for result in (found, exact))
    volume = HV(ref_point=np.full(true.shape[1], 1.1))
    return float(volume((ours - true.min(0)) / np.ptp(true, 0)) / volume((true - true.min(0)) / np.ptp(true, 0)))


def _peak_gigabytes() -> float:
    """Of this process so far, where the system counts it in kilobytes, as Linux does."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main() -> None:
    plant = EXAMPLES / "plant/plant.yaml"
    maintlab.optimize(plant, budget=2, runs=2)
    start = time.process_time()
    search = timed(lambda: maintlab.optimize(plant), repeats=0)
    figure = f"{search.warm:.0f} s ({time.process_time() - start:.0f} s of CPU), {_peak_gigabytes():.2f} GB"
    met = search.warm <= 120 and _peak_gigabytes() <= 2
    row(f"Optimise plant.yaml: 20 coupled components, {search.answer.evaluated} policies", figure, "120 s, 2 GB", met)

    door = door_with_two_objectives()
    exact = maintlab.optimize(door)
    bred = [maintlab.optimize(door, search="genetic", seed=seed) for seed in range(10)]
    shares, tried = [share_of_hypervolume(result, exact) for result in bred], max(r.evaluated for r in bred)
    figure = f"{min(shares):.2%} in the worst of 10 seeds, from {tried:,} of {exact.evaluated:,} policies"
    row(
        "Hypervolume of the door's front",
        figure,
        "99% from a fifth",
        min(shares) >= 0.99 and 5 * tried <= exact.evaluated,
    )

    with tempfile.TemporaryDirectory() as folder:
        stock, out = study_from_text(STOCK, "stock.yaml"), Path(folder) / "records.csv"
        made = timed(lambda: len(maintlab.simulate(stock, assets=600_000, out=out).records), repeats=0)
    row(f"Simulate and write {made.answer:,} records of 600,000 assets", f"{made.warm:.1f} s")


if __name__ == "__main__":
    main()
