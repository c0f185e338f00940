"""Nebraska's bridge decks, six years on from three cuts: the score, and how many fleet shares their intervals hold."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import maintlab
from benchmarks.harness import public_data, row

CUTS = (2004, 2008, 2012)


def drafted(records: Path, cut: int, folder: Path) -> maintlab.Study:
    """What `init` makes of the records up to the cut, unedited."""
    table = pd.read_csv(records, dtype=str)
    table[table["year"].astype(int) <= cut].to_csv(folder / f"{cut}.csv", index=False)
    maintlab.init(folder / f"{cut}.csv", out=folder / f"{cut}.yaml")
    return maintlab.load_study(folder / f"{cut}.yaml")


def main() -> None:
    records, case = public_data("data/nebraska_bridges.csv"), public_data("cases/decks.yaml")
    if records is None or case is None:
        return
    with tempfile.TemporaryDirectory() as folder:
        studies = {
            "the decks' study": [maintlab.load_study(case)] * len(CUTS),
            "the decks' study with `periods: fit`": [maintlab.load_study(case).with_changes({"periods": "fit"})]
            * len(CUTS),
            "the drafts of `init`": [drafted(records, cut, Path(folder)) for cut in CUTS],
        }
    for name, each in studies.items():
        pairs = zip(each, CUTS, strict=True)
        found = [maintlab.validate(study, records=records, start=cut, ahead="6 years") for study, cut in pairs]
        scores, counts = [one.rps for one in found], np.mean([one.baselines["counts"] for one in found])
        inside = np.concatenate([one.shares["inside"] for one in found])
        figure = f"{np.mean(scores):.3f} ({', '.join(f'{score:.3f}' for score in scores)})"
        figure += f"; {inside.sum()} of {len(inside)} shares inside their 90% intervals"
        row(f"Nebraska six years on, by {name}", figure, f"counts: {counts:.3f}", bool(np.mean(scores) <= counts))
