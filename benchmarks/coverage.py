"""How often the 95% intervals of a study's fit cover the truth, on simulated records."""

import numpy as np

import maintlab
from benchmarks.harness import row
from maintlab.multistate.study.study import study_from_text
from tests.multistate.oracles.known_truth import OPEN_STUDY, TRUE_STUDY, TRUTH, truth_beside


def main(fleets: int = 300) -> None:
    truth, study = (study_from_text(text, "study.yaml") for text in (TRUE_STUDY, OPEN_STUDY))
    fits = [
        maintlab.fit(study, records=maintlab.simulate(truth, assets=200, seed=1000 + seed).records)
        for seed in range(fleets)
    ]
    covered = np.array([[found["low"] <= value <= found["high"] for value, found in truth_beside(fit)] for fit in fits])
    each = covered.mean(axis=0)
    shares = f"{covered.mean():.1%} overall; {each.min():.1%} to {each.max():.1%} by parameter"
    row(
        f"Coverage of {len(TRUTH)} intervals over {fleets} fleets",
        shares,
        "about 95%",
        abs(covered.mean() - 0.95) < 0.015,
    )


if __name__ == "__main__":
    main()
