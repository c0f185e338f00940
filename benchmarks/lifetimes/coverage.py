"""How often the 95% intervals of `life.fit` hold the truth, and the shape's bias before and after its correction."""

import numpy as np
import pandas as pd

from benchmarks.harness import row
from maintlab import InputError, life

SCALE, SHAPE = 100.0, 2.5
TRUTH = {"scale": SCALE, "shape": SHAPE, "b10": SCALE * (-np.log(0.9)) ** (1 / SHAPE)}
DESIGNS = ("all failed", "stopped at a failure", "stopped at an age", "staggered, with late entry")


def sample(design: str, failures: int, rng: np.random.Generator) -> pd.DataFrame:
    """A table with this many failures or, where chance sets their number, as many on average."""
    size = failures if design == DESIGNS[0] else 4 * failures
    entry = rng.uniform(0, 50, size) * (design == DESIGNS[3])
    ages = SCALE * ((entry / SCALE) ** SHAPE + rng.exponential(size=size)) ** (1 / SHAPE)
    ends = {
        DESIGNS[0]: np.inf,
        DESIGNS[1]: np.sort(ages)[failures - 1],
        DESIGNS[2]: SCALE * (-np.log(0.75)) ** (1 / SHAPE),
        DESIGNS[3]: entry + rng.uniform(0, 68, size),
    }[design]
    return pd.DataFrame({"time": np.minimum(ages, ends), "event": 1 * (ages <= ends), "entry": entry})


def coverage(design: str, failures: int, runs: int, seed: int) -> dict[str, float]:
    """The shares covered, and the mean ratios of the fitted and corrected shapes to the true one."""
    rng, found = np.random.default_rng(seed), []
    while len(found) < runs:
        try:
            fit = life.fit(sample(design, failures, rng), "weibull", time="time", event="event", entry="entry")
        except InputError:  # fewer than two failures
            continue
        intervals = {**fit.parameters, "b10": fit.b10}
        shapes = {"fitted": intervals["shape"].value / SHAPE}
        shapes["corrected"] = fit.corrected["shape"] / SHAPE if fit.corrected else shapes["fitted"]
        found.append(
            {name: intervals[name].low <= true <= intervals[name].high for name, true in TRUTH.items()} | shapes
        )
    return pd.DataFrame(found).mean().to_dict()


def main(runs: int = 300) -> None:
    for failures in (5, 20, 200):
        found = pd.DataFrame({design: coverage(design, failures, runs, failures) for design in DESIGNS}).T
        for design, shares in (*found.iterrows(), ("all four designs", pooled := found.mean())):
            figure = ", ".join(f"{name} {shares[name]:.1%}" for name in TRUTH)
            figure += f"; shape {shares.fitted:.2f} of the truth, corrected {shares.corrected:.2f}"
            verdict = ("93% to 97%", bool(pooled[list(TRUTH)].between(0.93, 0.97).all())) if shares is pooled else ()
            row(f"{failures} failures, {design}", figure, *verdict)
