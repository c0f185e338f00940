"""How much less a period's readings say of lasting change than their number suggests.

Weather and rating practice move all assets together. If a period's own effect has the variance σ², and its readings
carry the information I about the speed of wear, their score varies φ = 1 + σ² I times as much as it would by chance.
As in quasi-likelihood (Wedderburn 1974), the log-likelihood of each is then divided by φ: however many assets are
read, one odd year is no more than one observation.

φ is the larger of what the study's `periods` imply and of what the periods before the watch showed. It rests only on
earlier periods, so later records never alter it.
"""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from maintlab.multistate.model.asset import Model
from maintlab.multistate.records.histories import Histories
from maintlab.workflows.watch.inspections.acceleration import Wear, stays_of

# Without `periods` in the study, past years are taken to differ only if chance would so spread them this rarely.
_SIGNIFICANCE = 1e-3
# A score is nearly normal only where some moves were expected.
_LEAST_INFORMATION = 3.0


def periods_of(model: Model, histories: Histories, bounds: np.ndarray) -> np.ndarray | None:
    """The period, counted from 0, of every step of every asset; None if assets share no calendar."""
    steps = model.periods.every if model.periods else model.clock.steps_per_year
    if steps is None or histories.ages:
        return None
    start = model.periods.starts[0] if model.periods and model.periods.starts else 0.0
    offsets = np.repeat((histories.origin - start) / histories.step_length - bounds[:-1], np.diff(bounds))
    # A reading shows the wear of the step before it.
    periods = np.floor((offsets + np.arange(bounds[-1]) - 0.5) / max(steps, 1)).astype(np.int64)
    return periods - periods.min()


def hazard_direction(model: Model, wears: Sequence[Wear]) -> np.ndarray:
    """The change in each log acceleration factor that raises its log hazard by 1, around the median stay."""

    def shape(wear: Wear) -> float:
        law = stays_of(model, wear)[0].law(model.values)
        with np.errstate(all="ignore"):
            found = np.diff(np.log(-np.log(law.survival(float(law.quantile(0.5)) * np.exp([-0.1, 0.1])))))[0] / 0.2
        return float(np.clip(found, 0.3, 10)) if np.isfinite(found) and law.family != "table" else 1.0

    return 1 / np.array([shape(wear) for wear in wears])


def seen_dispersion(scores: np.ndarray, information: np.ndarray) -> float:
    """φ from the scores of past periods (rows) for each wear (columns), which a fit has centred."""
    usable = information >= _LEAST_INFORMATION
    freedom = int(usable.sum() - usable.any(axis=0).sum())
    spread = float(np.sum(scores[usable] ** 2 / information[usable]))
    return spread / freedom if freedom >= 3 and stats.chi2.sf(spread, freedom) < _SIGNIFICANCE else 1.0


def stated_dispersion(model: Model, information: np.ndarray) -> np.ndarray:
    """φ of each period, from the most information on the log hazard that an earlier one had. Until there is any, φ is
    infinite: the first period only shows how much a period tells."""
    variance = (
        sum(model.values[slot] ** 2 for slot in (model.periods.spread, model.periods.drift)) if model.periods else 0
    )
    earlier = np.append(0, np.maximum.accumulate(information)[:-1])
    return np.where(earlier > 0, 1 + variance * earlier, np.inf) if variance else np.ones(len(information))
