"""A fleet of groups, against each group on its own."""

import numpy as np
import pytest

import maintlab

STUDY = {
    "format": 1,
    "step": "1 year",
    "horizon": "30 years",
    "assets": 40,
    "attributes": {"load": {"column": "load", "typical": 2}},
    "parameters": {"every": "3 years"},
    "components": {
        "part": {
            "states": ["ok", "worn", "failed"],
            "entry_cost": {"failed": "50 + 100 * load"},
            "covariates": {"load": 0.6},
            "wear": {
                "ok": {"stay": {"weibull": {"scale": 9, "shape": 2}}},
                "worn": {"stay": {"geometric": {"leave": 0.2}}},
            },
        }
    },
    "down": {"part": "failed"},
    "inspections": {"look": {"every": "$every", "reads": "part", "cost": 3}},
    "actions": {"mend": {"cost": "10 * load", "sets": {"part": "ok"}}},
    "rules": [{"when": {"look": ["worn", "failed"]}, "do": "mend"}],
    "optimize": {"vary": {"every": {"from": 1, "to": 6}}, "minimize": "total(cost)"},
}
GROUPS = {"light": {"assets": 30, "attributes": {"load": 1}}, "heavy": {"assets": 10, "attributes": {"load": 5}}}


def alone(load):
    """The study of one load, with no attribute: a stress and plain costs."""
    changes = {f"components.part.wear.{state}.stress": float(np.exp(0.6 * (load - 2))) for state in ("ok", "worn")}
    changes |= {"components.part.entry_cost.failed": 50 + 100 * load, "actions.mend.cost": 10 * load}
    return maintlab.load_study(STUDY).with_changes({"components.part.covariates": None, **changes})


def test_each_figure_is_that_of_the_groups_together():
    fleet, light, heavy = (maintlab.evaluate(study) for study in (STUDY | {"groups": GROUPS}, alone(1), alone(5)))
    expected = 0.75 * light.series + 0.25 * heavy.series
    expected["hazard"] = 1 - expected["reliability"] / expected["reliability"].shift(fill_value=1)
    assert fleet.series.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-9)
    rate = "long_run_per_year(cost)"
    assert fleet.measure(rate) == pytest.approx(0.75 * light.measure(rate) + 0.25 * heavy.measure(rate))
    assert fleet.measure(rate) > 1.5 * maintlab.evaluate(STUDY).measure(rate)


def test_the_search_and_the_sensitivity_mix_the_groups():
    fleet, light, heavy = (maintlab.optimize(study) for study in (STUDY | {"groups": GROUPS}, alone(1), alone(5)))
    expected = 0.75 * light.policies["total(cost)"] + 0.25 * heavy.policies["total(cost)"]
    assert fleet.policies["total(cost)"].tolist() == pytest.approx(expected.tolist())
    assert fleet.bound.value == pytest.approx(0.75 * light.bound.value + 0.25 * heavy.bound.value)
    study, path = maintlab.load_study(STUDY | {"groups": GROUPS}), "components.part.covariates.load"
    up, down = (maintlab.evaluate(study.with_changes({path: 0.6 + h})).measure("total(cost)") for h in (1e-5, -1e-5))
    assert maintlab.sensitivity(study).derivatives.at[path, "derivative"] == pytest.approx((up - down) / 2e-5, rel=1e-5)
    with pytest.raises(maintlab.InputError, match="cannot be simulated"):
        maintlab.evaluate(study, method="simulate")
