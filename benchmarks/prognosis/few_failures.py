"""Models of sensors when few units have failed: nine real bearings, and fleets whose records stop early."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import public_data, row
from benchmarks.rul_fleets import Design, cut_short, simulate
from maintlab import rul

FLEETS = {
    "accelerating wear": Design(life=80, sensors=6),
    "steady wear": Design("linear", life=80, sensors=3, drift=15),
    "wear in jumps": Design("jumps", life=80, sensors=3, drift=8),
}


def bearings(path: Path) -> tuple[float, float, float]:
    """Leaving each unit out: the RMSE, that of the mean life left to the other units at that age, and the coverage."""
    table = pd.read_csv(path)
    lives = table.groupby("unit")["reading"].max()
    score = rul.cross_validate(rul.fit(path, resamples=0), folds=len(lives))
    errors = []
    for unit, age, truth in score.forecasts[["unit", "age", "truth"]].to_numpy():
        longer = lives[(lives > age) & (lives.index != unit)]
        errors.append((longer.mean() - age if len(longer) else 0.0) - truth)
    return score.rmse, float(np.sqrt(np.mean(np.square(errors)))), score.coverage


def stopped_early(histories: pd.DataFrame, share: float) -> pd.DataFrame:
    """The records at the age by which this share of the units had failed."""
    lives = histories.groupby("unit")["cycle"].transform("max")
    end = histories.groupby("unit")["cycle"].max().quantile(share)
    return histories.assign(failed=(histories["cycle"] == lives).astype(int))[histories["cycle"] <= end]


def main() -> None:
    if path := public_data("data/wear/bearings.csv"):
        ours, by_age, inside = bearings(path)
        row("Bearings, each left out: RMSE", f"{ours:.0f}; age alone {by_age:.0f}", "1.1 times", ours <= 1.1 * by_age)
        row("Bearings: coverage of 90% intervals", f"{inside:.0%}", "80%", inside >= 0.8)
    for name, design in FLEETS.items():
        training, (running, truth) = stopped_early(simulate(design, 60, 21), 0.2), cut_short(simulate(design, 150, 22))
        for kind in ("similarity", "hsmm", "hmm"):
            model = rul.fit(training, model=kind, resamples=0, states=None if kind == "similarity" else 6)
            score, stated = rul.score(model, running, truth=truth), model.to_dict()["held_out"]["coverage"]
            figure = f"stated {stated:.0%}, got {score.coverage:.0%}; RMSE {score.rmse:.1f}"
            row(f"Coverage with 20% failed, {name}, {kind}", f"{figure}, age alone {score.age_alone['rmse']:.1f}")
