"""How often the 95% intervals cover the truth, for each kind of difference between simulated assets."""

import os

import numpy as np

import maintlab
from benchmarks.harness import row
from tests.multistate.oracles.known_differences import FLEETS, errors_in_widths, fleet_of

COUNT = int(os.environ.get("MAINTLAB_FLEETS", 100))


def main() -> None:
    for kind in FLEETS:
        fleets = (fleet_of(kind, 600, seed=1000 + seed) for seed in range(COUNT))
        errors = [
            errors_in_widths(truth, maintlab.fit(blank, records=table, starts=1)) for truth, blank, table in fleets
        ]
        each = np.mean([[error <= 1 for error in fleet.values()] for fleet in errors], axis=0)
        shares = f"{each.mean():.1%} overall; {each.min():.0%} to {each.max():.0%} by parameter"
        row(
            f"Coverage of {len(each)} intervals over {COUNT} fleets with {kind}",
            shares,
            "about 95%",
            each.mean() > 0.92,
        )
