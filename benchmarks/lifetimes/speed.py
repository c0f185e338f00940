"""A million censored and truncated lives, against lifelines and SurPyval. Each fits a Weibull law with intervals."""

import numpy as np
import pandas as pd

from benchmarks.harness import row, timed, versus
from maintlab import life

SIZE = 1_000_000


def lives() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    entry = np.maximum(rng.uniform(-20, 60, SIZE), 0)
    age, end = 80 * ((entry / 80) ** 3.5 + rng.exponential(size=SIZE)) ** (1 / 3.5), entry + rng.uniform(1, 40, SIZE)
    return pd.DataFrame({"time": np.minimum(age, end), "event": 1 * (age <= end), "entry": entry})


def main() -> None:
    import lifelines
    import surpyval

    table = lives()

    def ours() -> list[float]:
        return [interval.value for interval in life.fit(table, "weibull").parameters.values()]

    def by_lifelines() -> list[float]:
        return list(lifelines.WeibullFitter().fit(table.time, table.event, entry=table.entry).params_)

    def by_surpyval() -> list[float]:
        return list(surpyval.Weibull.fit(x=table.time.values, c=1 - table.event.values, tl=table.entry.values).params)

    own, peers = timed(ours), {"lifelines": timed(by_lifelines, 1), "SurPyval": timed(by_surpyval, 1)}
    for name, peer in peers.items():
        versus(
            "A million censored, truncated lives", own, name, peer, 5, np.allclose(own.answer, peer.answer, rtol=1e-3)
        )
    row("The same, ranking all eight laws", f"{timed(lambda: life.fit(table).to_dict(), 0).warm:.3g} s")
