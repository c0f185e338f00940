"""Kitchener's water mains, ranked on the records to the end of 2016 and judged on the breaks that came after."""

from functools import partial

from benchmarks.harness import public_data, row, timed
from maintlab import repairs
from maintlab.repairable.ranking.result import MODEL, RANKINGS


def main() -> None:
    if (folder := public_data("data/water_mains")) is None:
        return
    rank = partial(repairs.rank, folder / "breaks.csv", register=folder / "mains.csv", until=2016)
    timing = timed(rank, repeats=1)
    row("Read, fit, rank and check 15,903 mains", f"{timing.warm:.2g} s (first call {timing.first:.2g} s)")
    for traits, check in (
        ("material and diameter", timing.answer.check),
        ("material", rank(covariates="MATERIAL").check),
    ):
        for share, found in ((0.1, check.rankings.share), (0.2, check.curves.iloc[20])):
            figure = "; ".join(f"{RANKINGS[name].lower()} {value:.1%}" for name, value in found.items())
            work = f"Of {check.failures} later breaks, those in the riskiest {share:.0%} of the length, with {traits}"
            row(work, figure, "the model first", bool(found[MODEL] > found.drop(MODEL).max()))


if __name__ == "__main__":
    main()
