"""The accuracy of wear to a limit: real tests cut before any unit reached it, and simulated fleets of each kind."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import public_data, row
from benchmarks.prognosis.wear_fleets import KINDS, LIMIT, WearFleet
from maintlab import rul

# For each file: its unit, time and measurement, the limit, and the times at which it is cut.
REAL = {
    "lasers": (("unit", "hours", "increase"), 10.0, (1000, 1500, 2000, 2500, 3000)),
    "alloy_cracks": (("specimen", "megacycles", "inches"), 1.6, (0.04, 0.06, 0.08)),
}


def cut_test(name: str, path: Path, cut: float) -> tuple[float, float, float]:
    """For the crossings seen later: the RMSE of the mean, that of each unit's own straight line, and the coverage."""
    (unit, time, column), limit, _ = REAL[name]
    table = pd.read_csv(path).astype({unit: int})
    early = table[table[time] <= cut]
    found = rul.predict(rul.fit(early, limit={column: limit}), early).units.set_index("unit")
    errors, inside = [], []
    for label, rows in table.groupby(unit):
        if (past := rows[column].to_numpy() >= limit).any():
            around, seen, own = (
                rows.iloc[past.argmax() - 1 : past.argmax() + 1],
                rows[rows[time] <= cut],
                found.loc[str(label)],
            )
            left = np.interp(limit, around[column], around[time]) - cut
            slope, start = np.polyfit(seen[time], seen[column], 1)
            errors.append((own["mean"] - left, (limit - start) / slope - cut - left))
            inside.append(own["low"] <= left <= own["high"])
    ours, line = np.sqrt(np.mean(np.square(errors), axis=0))
    return ours, line, float(np.mean(inside))


def coverage(kind: str, failed: float, seed: int, units: int = 60) -> float:
    """Of the 90% intervals of 300 other units, by a model of `units` whose records stop at this share `failed`."""
    fleet = WearFleet(kind)
    running, truth = fleet.running(300, seed)
    found = rul.predict(rul.fit(fleet.training(units, failed, seed), limit={"wear": LIMIT}), running).units
    return float(np.mean((found["low"] <= truth) & (truth <= found["high"])))


def main() -> None:
    for name, (_, _, cuts) in REAL.items():
        for cut in cuts if (path := public_data(f"data/wear/{name}.csv")) else ():
            ours, line, inside = cut_test(name, path, cut)
            figure = f"RMSE {ours:.3g}; a straight line {line:.3g}; intervals hold {inside:.0%}"
            row(f"Crossings of {name}, cut at {cut:g}", figure, "1.1 times the line's", ours <= 1.1 * line)
    for kind in KINDS:
        for failed in (0.0, 0.2, 1.0):
            found = [coverage(kind, failed, seed) for seed in range(100, 105)]
            figure = f"{np.mean(found):.0%} (fleets from {min(found):.0%} to {max(found):.0%})"
            row(f"Coverage, {kind} paths, {failed:.0%} failed", figure, "85% to 96%", 0.85 <= np.mean(found) <= 0.96)
