"""Whether forecast probabilities mean what they say: for single readings, and for shares of the fleet."""

import numpy as np
import pandas as pd
from scipy import stats

from maintlab.multistate.forecasting.fleet import DRAWS, LEVEL, Scenario
from maintlab.multistate.forecasting.scoring import Scores
from maintlab.multistate.forecasting.splits import Split
from maintlab.multistate.forecasting.uncertainty import Draws, share_interval
from maintlab.multistate.inference.fitting import Fit
from maintlab.multistate.model.asset import Model

_EDGES = (0.02, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


def calibration(scores: Scores) -> pd.DataFrame:
    """A row for each band of forecast probability, over all labels, with Wilson's interval for the observed share."""
    predicted = np.concatenate([part.model.ravel() for part in scores.parts])
    happened = np.concatenate([part.observed.ravel() for part in scores.parts])
    bands, rows = np.searchsorted(_EDGES, predicted), []
    for inside in (bands == band for band in np.unique(bands)):
        test = stats.binomtest(int(happened[inside].sum()), int(inside.sum()))
        rows.append((predicted[inside].mean(), test.statistic, *test.proportion_ci(LEVEL, "wilson"), test.n))
    return pd.DataFrame(rows, columns=["predicted", "observed", "low", "high", "forecasts"])


def shares(scores: Scores, split: Split, model: Model, fit: Fit | None, seed: int) -> pd.DataFrame:
    """A row for each label. Held-out assets share their periods with the others, so for them only chance counts."""
    frames = []
    for name in dict.fromkeys(part.inspection for part in scores.parts):
        parts = [part for part in scores.parts if part.inspection == name]
        chances, seen = (np.concatenate([getattr(part, key) for part in parts]) for key in ("model", "observed"))
        predicted, observed = chances.mean(axis=0), seen.mean(axis=0)
        moved = np.zeros((0, len(predicted))) if split.cut is None else _deviations(split, name, model, fit, seed)
        # An asset's readings are taken to err together, as they nearly do.
        asset = pd.factorize(np.concatenate([part.assets for part in parts]))[0]
        spreads = pd.DataFrame(np.sqrt(chances * (1 - chances))).groupby(asset).sum().to_numpy()
        low, high = share_interval(predicted, (spreads**2).sum(axis=0) / len(chances) ** 2, predicted + moved, LEVEL)
        inside = (low - 1e-9 <= observed) & (observed <= high + 1e-9)
        columns = {"observed": observed, "predicted": predicted, "low": low, "high": high, "inside": inside}
        frames.append(pd.DataFrame({"inspection": name, "label": model.labels[name][:-1], **columns}))
    return pd.concat(frames, ignore_index=True)


def _deviations(split: Split, name: str, model: Model, fit: Fit | None, seed: int) -> np.ndarray:
    """By (draw, label), how far the targets' shares move under other fitted values and other periods."""
    (beliefs, _, lead), draws = split.at_cut(model, name), Draws.of(fit, DRAWS, np.random.default_rng(seed))
    moved = Scenario(model, "unplanned", int(lead.max())).deviations(beliefs, draws, seed)
    totals = [moved[f"reading.{name}.{label}"] @ np.bincount(lead) / len(lead) for label in model.labels[name][:-1]]
    return np.column_stack(totals) / len(beliefs.now)
