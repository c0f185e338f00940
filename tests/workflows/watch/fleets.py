"""A small study, and a simulator for it that shares no code with maintlab."""

import numpy as np
import pandas as pd

from maintlab.multistate.study.study import load_study, study_from_text

PUMPS = """
format: 1
name: Pumps
step: 1 month
horizon: 120 months
records: {asset: pump, time: month, unit: month, began: fitted, readings: {look: look}, actions: work}
parameters: {every: 12 months}
components:
  seal:
    states: [good, worn]
    wear: {good: {stay: {weibull: {scale: 20 months, shape: 3}}}}
down: {seal: worn}
inspections: {look: {every: 3 months, reads: seal}}
actions: {renew: {cost: 100, sets: {seal: good}}}
rules: [{every: $every, do: renew}]
optimize:
  vary: {every: {from: 3 months, to: 24 months, by: 3 months}}
  minimize: mean(cost)
  subject_to: [mean(availability) >= 0.94]
"""
UNPLANNED = PUMPS.partition("optimize:")[0]
TO_FIT = ("{scale: 20 months, shape: 3}", "fit")


def study(*edits, text=PUMPS):
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    return load_study(study_from_text(text, "pumps.yaml"))


def pumps(scales, *, count=60, months=120, every=12, seed=0):
    """`scales` gives the Weibull scale from each month on. Rows are in time order."""
    random, fitted = np.random.default_rng(seed), np.arange(count) % 12
    age, worn, rows = np.zeros(count), np.zeros(count, bool), []
    for month in range(months):
        scale, step = scales[max(start for start in scales if start <= month)], month - fitted + 1
        renewed = (step > 0) & (step % every == 0)
        for i in np.flatnonzero((step > 0) & (step % 3 == 0)):
            rows.append((f"P{i:03}", month, fitted[i], "worn" if worn[i] else "good", "renew" if renewed[i] else ""))
        lasts, ageing = np.exp((age / scale) ** 3 - ((age + 1) / scale) ** 3), (step > 0) & ~renewed
        worn, age = ageing & (worn | (random.random(count) > lasts)), ageing * (age + 1)
    return pd.DataFrame(rows, columns=["pump", "month", "fitted", "look", "work"])


def answer(result):
    """What must not depend on how the records arrived."""
    return {key: result.to_dict()[key] for key in ("decision", "changes", "policy", "wear", "figures", "detector")}


def files(folder):
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir()) if path.name != "lock"}
