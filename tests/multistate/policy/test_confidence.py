"""`optimize.confidence` against a closed form, and policies on the edge of their range."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import maintlab

FAILED, ASSETS, LIMIT = 30, 300, 0.25
STUDY = {
    "format": 1,
    "step": "1 year",
    "horizon": "40 years",
    "records": {"asset": "id", "time": "year", "unit": "year", "readings": {"look": "grade"}},
    "parameters": {"every": "2 years"},
    "components": {"part": {"states": ["ok", "failed"], "wear": {"ok": {"stay": {"geometric": {"leave": "fit"}}}}}},
    "inspections": {"look": {"every": 1, "reads": "part"}},
    "actions": {"renew": {"cost": 100, "sets": {"part": "ok"}}},
    "rules": [{"every": "$every", "do": "renew"}],
    "optimize": {
        "vary": {"every": {"from": "1 year", "to": "12 years"}},
        "minimize": "long_run_per_year(cost)",
        "subject_to": [f"long_run_mean(state.part.failed) <= {LIMIT}"],
    },
}
RECORDS = pd.DataFrame(
    [(i, year, "failed" if year and i < FAILED else "ok") for i in range(ASSETS) for year in (0, 1)],
    columns=["id", "year", "grade"],
)


def chance(every):
    """That the share of time failed, 1 - mean (1 - q)^k over a cycle, is within the limit; logit q is nearly normal."""
    share = FAILED / ASSETS
    logits = stats.norm(np.log(share / (1 - share)), (ASSETS * share * (1 - share)) ** -0.5)
    leave = 1 / (1 + np.exp(-logits.ppf((np.arange(2000) + 0.5) / 2000)))
    return np.mean(1 - ((1 - leave[:, None]) ** np.arange(every)).mean(axis=1) <= LIMIT)


def test_the_best_policy_is_the_cheapest_that_is_sure_enough():
    assert chance(7) < 0.5 < chance(6) < 0.9 < chance(5)
    study = maintlab.load_study(STUDY)
    plain = maintlab.plan(study, records=RECORDS)
    assert plain.best.parameters == {"every": "6 years"}
    spread = plain.to_dict()["uncertainty"]
    assert spread["chance_of_meeting_limits"] == pytest.approx(chance(6), abs=0.1)
    assert spread["safer"]["parameters"] == {"every": "5 years"}
    sure = maintlab.plan(study.with_changes({"optimize.confidence": "90%"}), records=RECORDS)
    assert sure.best.parameters == {"every": "5 years"}
    assert sure.best.chance == pytest.approx(chance(5), abs=0.05)


def test_optimize_fits_first_where_it_needs_the_uncertainty(tmp_path):
    RECORDS.to_csv(tmp_path / "records.csv", index=False)
    changes = {"optimize.confidence": 0.9, "records.file": str(tmp_path / "records.csv")}
    study = maintlab.load_study(STUDY).with_changes(changes)
    assert maintlab.optimize(study).best.parameters == {"every": "5 years"}
    known = maintlab.optimize(maintlab.fit(study).study)
    assert known.best.parameters == {"every": "6 years"} and "taken as exact" in " ".join(known.notices)
    with pytest.raises(maintlab.InputError, match="50% to under 100%"):
        maintlab.optimize(study.with_changes({"optimize.confidence": 90}))


def test_a_best_policy_on_the_edge_is_said_to_be_so():
    study = maintlab.fit(STUDY, records=RECORDS).study
    assert maintlab.optimize(study).on_edge == {}
    short = maintlab.optimize(study.with_changes({"optimize.vary.every.to": "4 years"}))
    assert short.on_edge == {"every": "highest"} and "may lie beyond" in short.summary()
