"""A plan for a fleet whose assets wear at different speeds, against each asset on its own."""

import numpy as np
import pandas as pd
import pytest

import maintlab

RISK = "long_run_mean(state.part.failed)"
STUDY = {
    "format": 1,
    "step": "1 year",
    "horizon": "30 years",
    "records": {"asset": "id", "time": "year", "unit": "year", "readings": {"look": "grade"}},
    "attributes": {"load": "load"},
    "parameters": {"every": "4 years"},
    "components": {
        "part": {
            "states": ["ok", "failed"],
            "covariates": {"load": 1},
            "wear": {"ok": {"stay": {"exponential": {"mean": 100}}}},
        }
    },
    "down": {"part": "failed"},
    "inspections": {"look": {"every": "$every", "reads": "part", "cost": 5}},
    "actions": {"mend": {"cost": 20, "sets": {"part": "ok"}}},
    "rules": [{"when": {"look": "failed"}, "do": "mend"}],
    "optimize": {
        "vary": {"every": {"from": 1, "to": 12}},
        "minimize": "long_run_per_year(cost)",
        "subject_to": f"{RISK} <= 0.04",
    },
}


def planned(loads):
    return maintlab.plan(
        STUDY, records=pd.DataFrame({"id": range(len(loads)), "year": 2020, "grade": "ok", "load": loads})
    )


def failed_share(loads, every):
    """An asset is sound one step after each survey; one that was sound then has had a step more to fail."""
    keep = np.exp(-np.exp(loads - loads.mean()) / 100)[:, None]
    was_sound = keep ** (every - 1) / (1 - keep**every + keep ** (every - 1))
    return np.mean(1 - keep ** np.arange(every) * (was_sound * keep + 1 - was_sound))


def test_the_limit_is_met_by_the_fleet_and_not_just_by_its_average_asset(tmp_path):
    loads = np.random.default_rng(0).normal(5, 1, 500)
    plan, longest = planned(loads), max(every for every in range(1, 13) if failed_share(loads, every) <= 0.04)
    assert plan.best.parameters == {"every": longest} and failed_share(0 * loads, longest + 2) <= 0.04
    assert plan.best.measures[RISK] == pytest.approx(failed_share(loads, longest), rel=0.05)
    assert plan.groups["assets"].sum() == 500 and plan.groups[RISK].is_monotonic_increasing
    assert plan.groups["group"][0].startswith("load up to") and "typical asset" in plan.summary()
    assert not plan.groups["meets_limits"].iloc[-1] and plan.groups["better_alone"].iloc[-1]
    again = maintlab.optimize(plan.save(tmp_path)[1])
    assert again.best.measures == pytest.approx(plan.best.measures)


def test_a_fleet_of_like_assets_is_not_grouped():
    plan = planned(np.random.default_rng(0).normal(5, 0.05, 50))
    assert plan.groups is None and "for one asset" in plan.summary()
