"""How well life fits foresee what they did not see: held-out transformers, and the spares of simulated fleets."""

import numpy as np
import pandas as pd

from benchmarks.harness import public_data, row
from maintlab import life

SCALE, SHAPE, REPLACE, FAILURE = 10.0, 2.5, 1.0, 5.0


def held_out() -> None:
    """Each fifth of the transformers is foreseen from the others, from its entry to its last age."""
    if (path := public_data("data/lives/transformers.csv")) is None:
        return
    table = pd.read_csv(path)
    fold = np.random.default_rng(0).permutation(len(table)) % 5
    ways = {law: {"law": law} for law in ("exponential", "weibull", "mixture")}
    for name, given in (ways | {"weibull, ignoring entry": {"law": "weibull", "entry": "none"}}).items():
        score = expected = 0.0
        for index in range(5):
            fit, rest = life.fit(table[fold != index], **given), table[fold == index]
            exposure = np.log(fit.survival(rest.entry) / fit.survival(rest.time)).sum()
            score, expected = (
                score + np.log(fit.hazard(rest.time[rest.event == 1])).sum() - exposure,
                expected + exposure,
            )
        figure = f"log score {score:.1f}; {expected:.0f} failures expected, {table.event.sum():.0f} seen"
        row(f"Held-out transformers, {name}", figure)


def _first_year(ages: np.ndarray, replace_at: float, rng: np.random.Generator) -> int:
    count, now = 0, np.zeros(len(ages))
    while len(ages):
        fails = SCALE * ((ages / SCALE) ** SHAPE + rng.exponential(size=len(ages))) ** (1 / SHAPE)
        now = now + np.minimum(fails, np.maximum(replace_at, ages)) - ages
        now = now[now < 1]
        count, ages = count + len(now), np.zeros(len(now))
    return count


def spares(runs: int = 200) -> None:
    """Fleets of 300 with about 20 failures."""
    rng, grid = np.random.default_rng(0), np.linspace(1e-3, 40, 40_000)
    survival = np.exp(-((grid / SCALE) ** SHAPE))
    best, found = grid[np.argmin((FAILURE - (FAILURE - REPLACE) * survival) / survival.cumsum())], []
    for _ in range(runs):
        ages, ends = SCALE * rng.weibull(SHAPE, 300), rng.uniform(0, 5.7, 300)
        table = pd.DataFrame({"years": np.minimum(ages, ends), "failed": ages <= ends})
        plan = life.plan(table, REPLACE, FAILURE, years=1, law="weibull")
        needed = _first_year(plan.survivors.age.to_numpy(), plan.age or np.inf, rng)
        found.append((plan.age_low <= best <= plan.age_high, needed <= plan.years.spares[0]))
    covered, enough = np.mean(found, axis=0)
    row("The 95% interval holds the best age", f"{covered:.1%}", "92% to 98%", 0.92 <= covered <= 0.98)
    row("The first year's spares are enough", f"{enough:.1%}", "at least 92%", enough >= 0.92)


def main() -> None:
    held_out()
    spares()
