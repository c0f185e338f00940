"""Observed against predicted shares of each reading.

Each reading is predicted from the asset's earlier records, so the comparison stays fair when visits and repairs depend
on what was found before. Records that date an entry are made because of it, so those states are left out of both sides.
"""

import numpy as np
import pandas as pd

from maintlab.multistate.inference.entries import telling_readings
from maintlab.multistate.inference.evidence import Evidence, evidence_of, parts_of
from maintlab.multistate.inference.filtering import Filter
from maintlab.multistate.model.asset import Model
from maintlab.multistate.records.histories import Histories

_BANDS = 12
_ASSETS = 30_000


def agreement(model: Model, histories: Histories) -> pd.DataFrame:
    """A row for each inspection, band of steps and label: the band's mean step, its readings, and the two shares."""
    histories = histories.sample(_ASSETS)
    frames = []
    for part in parts_of(model, histories):
        evidence = evidence_of(model, part, histories, histories.lengths)
        frames += [_shares(model, histories, evidence, name) for name in histories.readings if name in part.signals]
    return pd.concat(frames, ignore_index=True)


def _shares(model: Model, histories: Histories, evidence: Evidence, name: str) -> pd.DataFrame:
    labels = model.labels[name][:-1]
    dated = {code for readings in telling_readings(model, histories).values() for code in readings.get(name, ())}
    kept = [code for code in range(len(labels)) if code not in dated] or list(range(len(labels)))
    visits, follower = np.isin(histories.readings[name], kept), Filter(evidence)
    questions = follower.ask(name, evidence.at_visit[visits], histories.readings.keys() - {name})
    predicted = follower.predict(questions, len(labels))[:, kept]

    steps, codes = histories.step[visits], histories.readings[name][visits]
    edges = np.unique(np.quantile(steps, np.arange(1, _BANDS) / _BANDS)) if len(steps) else np.zeros(0)
    bands = np.searchsorted(edges, steps)
    rows = [
        (name, steps[inside].mean(), inside.sum(), labels[code], (codes[inside] == code).mean(), chances[inside].mean())
        for inside in (bands == band for band in np.unique(bands))
        for code, chances in zip(kept, predicted.T / predicted.sum(axis=1), strict=True)
    ]
    return pd.DataFrame(rows, columns=["inspection", "step", "readings", "label", "observed", "predicted"])
