"""The points of a probability plot, which assume no law.

With n units at risk when one fails, the estimated survival is multiplied by n / (n + 1). Without entry ages these are
Johnson's adjusted ranks, which Benard's formula turns into median ranks. With them, a unit is at risk only from its
entry. Failures known only between inspections take Turnbull's self-consistent estimate.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from maintlab.lifetimes.data.lives import Lives
from maintlab.lifetimes.fitting.model import Model

MOST_POINTS = 400
_MOST_CELLS, _ROUNDS = 120, 3_000


def plotting_points(lives: Lives, model: Model) -> pd.DataFrame:
    """Ages, and the share of units failed by each.

    Survival to the first entry is not seen, so it comes from the model. So do the ages of a reference unit that
    match each unit's own, where there are covariates.
    """
    lifetime = model.lifetime(lives.covariates.reference)
    if lives.covariates.names:
        lives = _as_reference(lives, model)
    ages, survival = _turnbull(lives) if (lives.failed & (lives.low < lives.high)).any() else _ranks(lives)
    share = 1 - survival * lifetime.survival(lives.entry.min())
    shown = np.flatnonzero((share > 1e-9) & (share < 1 - 1e-9))
    if len(shown) > MOST_POINTS:
        heights = np.log(-np.log1p(-share[shown]))
        shown = shown[np.unique(np.round(heights / np.ptp(heights) * MOST_POINTS), return_index=True)[1]]
    return pd.DataFrame({"age": ages[shown], "failed": share[shown]})


@np.errstate(all="ignore")
def _as_reference(lives: Lives, model: Model) -> Lives:
    reference, own = model.lifetime(lives.covariates.reference), model.lifetime(lives.covariates.values)
    logs = reference.log_ages(2_000)
    totals = np.log(reference.cumulative_hazard(np.exp(logs)))

    def matched(ages: np.ndarray) -> np.ndarray:
        found = np.exp(np.interp(np.log(own.cumulative_hazard(ages)), totals, logs))
        return np.where((ages > 0) & np.isfinite(ages), found, ages)

    return replace(lives, entry=matched(lives.entry), low=matched(lives.low), high=matched(lives.high))


def _ranks(lives: Lives) -> tuple[np.ndarray, np.ndarray]:
    ages, which = np.unique(lives.low[lives.failed], return_inverse=True)
    failures = np.bincount(which, lives.count[lives.failed])

    def before(times: np.ndarray) -> np.ndarray:
        return np.cumsum(np.bincount(np.searchsorted(ages, times, "right"), lives.count, len(ages) + 1))[:-1]

    at_risk = np.maximum(before(lives.entry) - before(lives.low), failures)
    survival = np.cumprod(1 - failures / (at_risk + 1))
    if lives.entry.any():
        return ages, survival
    return ages, 1 - ((lives.units + 1) * (1 - survival) - 0.3) / (lives.units + 0.4)


def _turnbull(lives: Lives) -> tuple[np.ndarray, np.ndarray]:
    """Expectation-maximisation on the hazards of the cells that end where a failure was found."""
    ends = np.unique(lives.high[lives.failed])
    if len(ends) > _MOST_CELLS:
        ends = ends[np.linspace(0, len(ends) - 1, _MOST_CELLS).round().astype(int)]
    size = len(ends)
    last = np.where(lives.failed, np.searchsorted(ends, lives.high), size)
    first = np.minimum(np.searchsorted(ends, lives.low, "right"), last)
    entered = np.bincount(
        np.minimum(np.searchsorted(ends, lives.entry, "right"), first), lives.count, size + 1
    ).cumsum()
    failed = lives.failed
    left = np.bincount(first[~failed], lives.count[~failed], size + 1).cumsum()
    spans, which = np.unique(first[failed] * size + last[failed], return_inverse=True)
    first, last, count = spans // size, spans % size, np.bincount(which, lives.count[failed])
    hazard = np.full(size, 1 / (size + 1))
    for _ in range(_ROUNDS):
        survival = np.append(1.0, np.cumprod(1 - hazard))
        weight = count / np.maximum(survival[first] - survival[last + 1], 1e-300)
        cover = np.cumsum(np.bincount(first, weight, size + 1) - np.bincount(last + 1, weight, size + 1))[:-1]
        failures = np.maximum(cover * survival[:-1] * hazard, 0.0)
        at_risk = (entered - left)[:-1] - np.cumsum(failures) + failures
        hazard, before = np.clip(failures / np.maximum(at_risk, 1e-12), 0.0, 1 - 1e-12), hazard
        if np.abs(hazard - before).max() < 1e-7:
            break
    return ends[failures > 0.01], np.cumprod(1 - hazard)[failures > 0.01]
