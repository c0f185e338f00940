"""Studies of assets that differ, twice: with known values to simulate from, and with those values left to fit."""

import maintlab
from maintlab.multistate.study import parsed

BASE = {
    "format": 1,
    "step": "1 year",
    "horizon": "16 years",
    "components": {
        "x": {
            "states": ["a", "b", "c", "d"],
            "initial": {"a": 0.5, "b": 0.3, "c": 0.2},
            "wear": {
                "a": {"stay": {"weibull": {"scale": 9, "shape": 1.8}}},
                "b": {"stay": {"exponential": {"mean": 7}}},
                "c": {"stay": {"exponential": {"mean": 11}}},
            },
        }
    },
    "down": {"x": "d"},
    "inspections": {"look": {"every": 2, "first": 1, "reads": "x"}},
    "actions": {"renew": {"cost": 100, "sets": {"x": "a"}}},
    "rules": [{"when": {"look": "d"}, "do": "renew"}],
    "records": {"asset": "asset", "time": "time", "unit": "year", "readings": {"look": "look"}, "actions": "action"},
}
FLEETS = {
    "covariates": {
        "attributes": {"load": {"typical": 5, "sd": 2}, "area": {"typical": 300, "sd": 250}},
        "age": {"typical": "20 years", "restart_on": ["renew"]},
        "records.built": "built",
        "actions.renew.cost": "100 + 2 * area",
        "components.x.covariates": {"load": 0.2, "log(area)": -0.3, "age": {0: -0.8, 15: 0, 45: 0.5}},
    },
    "classes": {
        "components.x.classes": {"slow": {"share": 0.7}, "fast": {"share": 0.3, "hazard_ratio": 4}},
        "components.x.unrecorded_work": {"b": {"a": 0.02}, "c": {"a": 0.03, "b": 0.05}},
    },
    "periods": {
        "periods": {"every": "4 years", "effects": {2000: 0.5, 2004: -0.4, 2008: 0.3, 2012: 0}},
        "records.first_exact": True,
        "inspections.look.errors": {"a": {"b": 0.08}, "b": {"a": 0.05, "c": 0.1}},
    },
    "survivors": {"records.began": 0, "records.survivors": True, "inspections.look.first": 9, "rules": []},
}
_FITTED = ("duration", "positive", "coefficient", "age effect", "faster", "period", "share")


def fleet_of(kind, assets, seed):
    """The true study, the study to fit, and simulated records."""
    truth = maintlab.load_study(BASE).with_changes(FLEETS[kind])
    model = parsed(truth).model
    paths = [n.place.path for n, value in zip(model.numbers, model.values, strict=True) if n.kind in _FITTED and value]
    blank = truth.with_changes({path: "fit" for path in paths if ".initial." not in path})
    return truth, blank, maintlab.simulate(truth, assets=assets, seed=seed).records


def errors_in_widths(truth, fit):
    """For each estimate, how far the truth is, where 1 is the end of its 95% interval on that side."""
    model = parsed(truth).model
    values = {number.place.path: value for number, value in zip(model.numbers, model.values, strict=True)}
    return {
        path: (values[path] - row.value) / ((row.high if values[path] > row.value else row.low) - row.value)
        for path, row in fit.parameters.iterrows()
    }
