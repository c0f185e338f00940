"""Wear to a limit: the time to fit and forecast a large fleet."""

from benchmarks.harness import row, timed
from benchmarks.prognosis.wear_fleets import LIMIT, WearFleet
from maintlab import rul


def main() -> None:
    for kind in ("straight", "paris", "gamma"):
        table = WearFleet(kind).training(10_000, 0.0, seed=0).groupby("unit").head(20)
        whole = timed(lambda table=table: rul.predict(rul.fit(table, limit={"wear": LIMIT}), table), repeats=1)
        work = f"Fit and forecast 10,000 units of {len(table) // 10_000} readings, {kind} wear"
        row(work, f"{whole.warm:.3g} s (first call {whole.first:.3g} s)", "30 s", whole.warm <= 30)
