"""Tiny fleets against their exact joint optimum, and Ontario's bridges under the model that `init` drafts."""

import tempfile
import time
from pathlib import Path

import numpy as np

import maintlab
from benchmarks.harness import public_data, row
from tests.multistate.policy.programme import fleets

# Illustrative prices, by the metre.
ONTARIO = {
    "actions.minor.cost": "20000 + 1500 * length_m",
    "actions.major.cost": "100000 + 9000 * length_m",
    "actions.replace.cost": "400000 + 35000 * length_m",
    "components.condition.entry_cost": {"grade_6": "2000 * length_m"},
    "indicators.downtime.cost": "50000 + 4000 * length_m",
    "discount": "4% per year",
    "programme": {"budget": "15 million", "weight": "length_m"},
}


def tiny(count: int = 40, years: int = 10) -> None:
    above, below = [], []
    for seed in range(100, 100 + count):
        grades, sizes = fleets.random_fleet(3 + seed % 3, seed)
        budget = np.random.default_rng(seed).uniform(10, 35)
        best = fleets.joint_optimum(grades, sizes, budget, years)
        result = maintlab.programme(fleets.study(years), budget, records=fleets.records(grades, sizes), quick=True)
        above.append(result.cost / best - 1)
        below.append(1 - result.lower_bound / best)
    name = f"{count} random fleets of 3 to 5 assets"
    row(f"{name}: cost above the exact optimum", f"mean {np.mean(above):.2%}, at most {max(above):.2%}")
    row(f"{name}: bound below it", f"from {min(below):.2%} to {max(below):.2%}", "never above", min(below) > -1e-9)


def ontario(records: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        maintlab.init(records, out=(draft := Path(folder) / "draft.yaml"))
        study = maintlab.fit(draft).study.with_changes(ONTARIO)
        start = time.process_time()
        result = maintlab.programme(study)
    gaps = "; ".join(
        f"{each.strategy} {each.cost / result.lower_bound - 1:.1%}" for each in result.strategies.itertuples()
    )
    row("Ontario's fitted draft: above the bound", f"{gaps}; in {time.process_time() - start:.0f} s of CPU")


def main() -> None:
    tiny()
    if records := public_data("data/ontario_grades.csv"):
        ontario(records)
