"""The likelihood against a naive one, written from the definitions with SciPy's laws and numerical integrals."""

import itertools
import math
from decimal import Decimal, getcontext

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from maintlab import repairs
from maintlab.repairable.data.reading import history_for
from maintlab.repairable.fitting import likelihood as module
from maintlab.repairable.fitting.likelihood import Likelihood
from maintlab.repairable.fitting.residuals import transformed_times

LOG = pd.DataFrame(
    [
        ("a", 0.7, "CM", 0.2), ("a", 1.1, "CM", 0.2), ("a", 1.5, "OBS", -0.4), ("a", 1.9, "PM", 0.9),
        ("a", 2.6, "CM", 0.9), ("a", 2.8, "CM", 0.1), ("a", 3.3, "wash", 0.1), ("a", 3.9, "CM", 0.5),
        ("a", 4.2, "END", 0.5), ("b", 0.4, "CM", 1.0), ("b", 0.9, "START", 1.0), ("b", 1.6, "CM", 1.0),
        ("b", 2.0, "wash", -1.0), ("b", 2.9, "CM", -1.0), ("c", 1.2, "END", 0.0),
    ],
    columns=["system", "time", "event", "x"],
)  # fmt: skip


def hazard_of(law):
    return lambda v: law.pdf(v) / law.sf(v)


BASELINES = {
    "weibull": ({"scale": 1.3, "shape": 2.2}, lambda v: 2.2 / 1.3 * (v / 1.3) ** 1.2),
    "weibull3": ({"scale": 1.3, "shape": 2.2, "shift": 0.4}, lambda v: 2.2 / 1.3 * ((v + 0.4) / 1.3) ** 1.2),
    "log-linear": ({"rate": 0.5, "growth": 0.6}, lambda v: 0.5 * math.exp(0.6 * v)),
    "exponential": ({"mean": 0.8}, lambda v: 1.25),
    "lognormal": ({"median": 1.1, "sigma": 0.5}, hazard_of(stats.lognorm(0.5, scale=1.1))),
    "gamma": ({"shape": 2.5, "scale": 0.4}, hazard_of(stats.gamma(2.5, scale=0.4))),
    "normal": ({"mean": 1.0, "sd": 0.7}, hazard_of(stats.norm(1.0, 0.7))),
    "bertholon": ({"mean": 2.0, "onset": 0.25, "scale": 1.0, "shape": 3.0}, lambda v: 0.5 + 3 * max(v - 0.25, 0) ** 2),
}
EFFECTS = [
    ("abao", "agan", "abao"),
    ("agan", "abao", "abao"),
    ("ara-1", "ara-inf", "ara-2"),
    ("ara-3", "ara-1", "agan"),
    ("ari-1", "agan", "abao"),
    ("ari-2", "ari-inf", "ari-1"),
    ("qr", "agan", "ara-inf"),
    ("qr-log", "qr-sqrt", "abao"),
    ("qr+ara-1", "qr-sqrt+ara-inf", "agap"),
    ("qr", "qagan", "abao"),
    ("brown-proschan", "brown-proschan", "ara-1"),
    ("ari-inf", "brown-proschan", "agan"),
    ("qr+ara-2", "brown-proschan", "abao"),
]


def model_with(baseline, effects, frailty=None):
    parameters = dict(BASELINES[baseline][0]) | {"coef.x": 0.7} | ({"frailty_variance": frailty} if frailty else {})
    for label, effect, value in zip(("repair", "PM", "wash"), effects, (0.6, 0.8, 0.3), strict=True):
        if effect == "brown-proschan":
            parameters[f"p.{label}"] = value
        elif effect.startswith(("ar", "qr")):
            parameters[f"rho.{label}"] = value
        if "+" in effect:
            parameters[f"rho_qr.{label}"] = 0.9
    preventive = {"PM": effects[1], "wash": effects[2]}
    return repairs.Model(parameters, baseline=baseline, repair=effects[0], preventive=preventive)


def reduce(effect, label, p, uses, increments):
    """Apply an effect's ARA or ARI part to the increments, and give the factor by which it stretches lifetimes."""
    stretch = 1.0
    for part in effect.split("+"):
        if part.startswith("qr"):
            power = {"qr": float, "qr-log": math.log1p, "qr-sqrt": math.sqrt}[part]
            uses[label] = uses.get(label, 0) + 1
            stretch = p.get(f"rho_qr.{label}", p[f"rho.{label}"]) ** (power(uses[label]) - power(uses[label] - 1))
        if part.startswith("ar"):
            memory = 99 if part.endswith("inf") else int(part[4:])
            increments[-memory:] = [(1 - p[f"rho.{label}"]) * gain for gain in increments[-memory:]]
    return stretch


def one_path(model, rows, renewals):
    """Σ log λ and the exposure of one unit, whose Brown-Proschan actions renew it as `renewals` says."""
    h, p, renewals = BASELINES[model.baseline][1], model.parameters, iter(renewals)
    on_intensity = any("ari" in effect for effect in (model.repair, *model.preventive.values()))
    ages, levels, pace, uses = [0.0], [0.0], 1.0, {}
    logs = exposure = before = 0.0
    watched = "START" not in set(rows.event)
    for row in rows.itertuples():
        age, length = sum(ages), row.time - before
        reduction = h(age) - sum(levels) if on_intensity and age else 0.0

        def intensity(s, age=age, pace=pace, reduction=reduction):
            return pace * h(age + pace * s) - reduction

        if watched:
            exposure += math.exp(0.7 * row.x) * integrate.fixed_quad(np.vectorize(intensity), 0, length, n=40)[0]
            logs += (0.7 * row.x + math.log(intensity(length))) * (row.event == "CM")
        levels[-1] += intensity(length) - sum(levels)
        ages[-1] += pace * length
        before, watched = row.time, watched or row.event == "START"
        if row.event in ("OBS", "START", "END"):
            continue
        label = "repair" if row.event == "CM" else row.event
        effect = model.preventive.get(label, model.repair)
        if effect == "agan" or (effect == "brown-proschan" and next(renewals)):
            ages, levels, pace, uses = [0.0], [0.0], 1.0, {}
            continue
        pace /= reduce(effect, label, p, uses, levels if "ari" in effect else ages)
        if effect in ("qr", "qr-log", "qr-sqrt", "qagan"):
            ages = [0.0]
        if effect == "agap":
            ages[-1] = 0.0
        ages.append(0.0)
        levels.append(0.0)
    return logs, exposure


def naive_loglik(model, log=LOG):
    total, variance = 0.0, model.frailty_variance
    for _, rows in log.groupby("system"):
        labels = ["repair" if event == "CM" else event for event in rows.event]
        chances = [model.parameters[f"p.{label}"] for label in labels if f"p.{label}" in model.parameters]
        entry = rows.time[rows.event == "START"].sum()
        failures, likelihood = ((rows.event == "CM") & (rows.time > entry)).sum(), 0.0
        for renewals in itertools.product((False, True), repeat=len(chances)):
            logs, exposure = one_path(model, rows, renewals)
            survival = math.exp(-exposure)
            if variance:
                k = 1 / variance
                survival = (
                    math.exp(math.lgamma(k + failures) - math.lgamma(k)) * k**k / (k + exposure) ** (k + failures)
                )
            chance = math.prod(c if renewed else 1 - c for c, renewed in zip(chances, renewals, strict=True))
            likelihood += chance * math.exp(logs) * survival
        total += math.log(likelihood)
    return total


CASES = [("weibull", effects, frailty) for effects in EFFECTS for frailty in (None, 0.4)]
CASES += [(name, effects, None) for name in list(BASELINES)[1:] for effects in (EFFECTS[2], EFFECTS[8])]
CASES += [("log-linear", EFFECTS[5], None), ("weibull3", EFFECTS[5], 2.0)]


@pytest.mark.parametrize(("baseline", "effects", "frailty"), CASES, ids=str)
def test_value_and_gradient(baseline, effects, frailty):
    model = model_with(baseline, effects, frailty)
    likelihood = Likelihood(model.form, history_for(model, LOG))
    value = likelihood(model.values)
    assert value.loglik == pytest.approx(naive_loglik(model), abs=2e-5)
    steps = 1e-6 * np.eye(len(model.values))
    slopes = [(likelihood(model.values + h).loglik - likelihood(model.values - h).loglik) / 2e-6 for h in steps]
    assert value.gradient == pytest.approx(slopes, rel=2e-4, abs=2e-4)


@pytest.mark.parametrize("memory", [1, 2, 5, 40])
def test_closed_forms_of_the_thesis(memory):
    """Brenière's equations 1.39 and 1.20."""
    times = np.cumsum(np.random.default_rng(1).uniform(0.1, 1, 12))
    log = pd.DataFrame({"system": 1, "time": times, "event": "CM"})

    def removed(i, values):
        return sum(0.3 * 0.7**j * values[i - 1 - j] for j in range(min(memory, i)))

    starts = np.append(0, times[:-1])
    by_age = [(times[i] - removed(i, times)) ** 2 - (starts[i] - removed(i, times)) ** 2 for i in range(12)]
    by_intensity = [times[i] ** 2 - starts[i] ** 2 - removed(i, 2 * times) * (times[i] - starts[i]) for i in range(12)]
    for kind, expected in (("ara", by_age), ("ari", by_intensity)):
        model = repairs.Model({"scale": 1, "shape": 2, "rho.repair": 0.3}, repair=f"{kind}-{memory}")
        assert list(transformed_times(model, log).transformed) == pytest.approx(expected)


@pytest.mark.parametrize("effects", [EFFECTS[2], EFFECTS[5], EFFECTS[10]], ids=str)
def test_blocks_of_units_add_up_to_the_whole(effects, monkeypatch):
    model = model_with("weibull", effects, 0.4)
    history = history_for(model, LOG)
    whole = Likelihood(model.form, history)(model.values, profiled=True)
    monkeypatch.setattr(module, "_BLOCK", 3)
    blocked = Likelihood(model.form, history)
    assert len(blocked.blocks) > 1
    assert blocked(model.values, profiled=True).loglik == pytest.approx(whole.loglik)
    assert blocked(model.values, profiled=True).gradient == pytest.approx(whole.gradient)


def test_a_short_spell_at_a_great_age_keeps_its_digits():
    getcontext().prec = 60
    times = [2.0**40, 2.0**40 + 2.0**-10]
    log = pd.DataFrame({"system": 1, "time": times, "event": "CM"})
    exact = (Decimal(times[1]) / 10**6) ** Decimal("2.5") - (Decimal(times[0]) / 10**6) ** Decimal("2.5")
    found = transformed_times(repairs.Model({"scale": 1e6, "shape": 2.5}), log).transformed[1]
    assert found == pytest.approx(float(exact), rel=1e-12)


@pytest.mark.parametrize(("effects", "frailty"), [(EFFECTS[2], 0.5), (EFFECTS[10], None), (EFFECTS[10], 0.5)], ids=str)
def test_exposure_is_minus_the_log_chance_of_no_failure_given_the_past(effects, frailty):
    model = model_with("weibull", effects, frailty)
    unit = LOG[LOG.system == "a"]
    spells = transformed_times(model, unit, every_row=True)
    assert spells.exposure.iloc[-1] == pytest.approx(
        naive_loglik(model, unit[:-1]) - naive_loglik(model, unit), rel=1e-4
    )
    earlier = transformed_times(model, unit[:5])
    assert list(earlier.transformed) == pytest.approx(list(spells.transformed[spells.failed][:3]), rel=1e-4)
    assert list(earlier.row) == [1, 2, 5]
