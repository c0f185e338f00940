"""What decides each asset's hazard ratio at each of its steps: its attributes, its age and the period."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from maintlab.multistate.model import asset as m
from maintlab.multistate.model.covariates import band_edges, covariates_of, deviation, wears_of
from maintlab.multistate.records.histories import Histories


@dataclass(frozen=True, eq=False)
class Exposure:
    """For each step: a `row` of `deviations`, whose columns are the `covariates`; a `band` of the ages that start at
    `edges`; and a `period`, counted from 1, with 0 for none."""

    covariates: tuple[m.Covariate, ...]
    deviations: np.ndarray
    edges: np.ndarray
    row: np.ndarray
    band: np.ndarray
    period: np.ndarray

    def take(self, steps: np.ndarray) -> "Exposure":
        return replace(self, row=self.row[steps], band=self.band[steps], period=self.period[steps])

    def changes(self) -> np.ndarray:
        """For each step after the first, whether the ratio may differ from that of the step before."""
        return (np.diff(self.row) != 0) | (np.diff(self.band) != 0) | (np.diff(self.period) != 0)


def exposure_of(whole: m.Model, part: m.Model, histories: Histories, bounds: np.ndarray) -> Exposure | None:
    """Asset i takes the steps from bounds[i] to bounds[i + 1]. None if all wear alike at all times, in every part."""
    periods = whole.periods if whole.periods and whole.periods.effects else None
    if not whole.differs and periods is None:
        return None
    covariates, edges, lengths = covariates_of(part), band_edges(whole), np.diff(bounds)
    by_visit = deviations_of(whole, covariates, histories.attributes, len(histories.step))
    first = np.diff(histories.asset, prepend=-1) != 0
    changed = np.append(True, (by_visit[1:] != by_visit[:-1]).any(axis=1))
    starts = (bounds[histories.asset] + np.where(first, 0, histories.step - 1))[changed]
    row = np.repeat(np.arange(len(starts), dtype=np.int32), np.diff(starts, append=bounds[-1]))
    band, period = np.zeros(bounds[-1], dtype=np.int8), np.zeros(bounds[-1], dtype=np.int32)
    if any(wear.covariates.ages for _, _, wear in wears_of(part)):
        band = bands_of(edges, ages_at_steps(whole, histories, bounds))
    if periods is not None:
        check_calendar(periods, histories)
        # A step belongs to the period that holds its middle.
        middles = histories.origin + (0.5 - bounds[:-1]) * histories.step_length
        times = np.repeat(middles, lengths) + np.arange(bounds[-1]) * histories.step_length
        ends = [*periods.starts, periods.starts[-1] + periods.every * histories.step_length]
        period = (np.searchsorted(ends, times, side="right") % len(ends)).astype(np.int32)
    return Exposure(covariates, by_visit[changed], edges, row, band, period)


def deviations_of(
    model: m.Model, covariates: tuple[m.Covariate, ...], attributes: Mapping[str, np.ndarray], count: int
) -> np.ndarray:
    found = np.zeros((count, len(covariates)))
    for column, covariate in enumerate(covariates):
        found[:, column] = deviation(model, covariate, attributes.get(covariate.attribute, np.nan))
    return found


def bands_of(edges: np.ndarray, ages: np.ndarray) -> np.ndarray:
    by_age = (np.searchsorted(edges, np.arange(edges[-1] + 1), side="right") - 1).astype(np.int8)
    return by_age[np.clip(ages, 0, edges[-1])]


def first_ages(model: m.Model, histories: Histories) -> np.ndarray:
    """Each asset's age at its step 1, in whole steps; the typical one where the records do not give it."""
    return np.round(np.where(np.isnan(histories.first_age), model.age.value, histories.first_age)).astype(np.int64)


def ages_at(model: m.Model, histories: Histories, assets: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The ages of these assets at these of their steps. One that is renewed at a step has the age 0 at the next."""
    ages = first_ages(model, histories)[assets] + steps - 1
    renewing = [list(model.actions).index(name) for name in model.age.restart_on]
    work = histories.work[np.isin(histories.work[:, 2], renewing)]
    if not len(work):
        return ages
    moments = np.append(-1, np.sort(work[:, 0] << 32 | work[:, 1]))
    last = moments[np.searchsorted(moments, assets.astype(np.int64) << 32 | steps) - 1]
    return np.where(last >> 32 == assets, steps - 1 - (last & 0xFFFFFFFF), ages)


def ages_at_steps(model: m.Model, histories: Histories, bounds: np.ndarray) -> np.ndarray:
    assets = np.repeat(np.arange(len(bounds) - 1, dtype=np.int32), np.diff(bounds))
    return ages_at(model, histories, assets, np.arange(1, bounds[-1] + 1) - bounds[assets])


def check_calendar(periods: m.Periods, histories: Histories) -> None:
    if histories.ages:
        cause = "the times of the records are ages, so they do not say which assets shared a period"
        raise periods.place.error(cause, "Give calendar times, with `began` as a column; or remove `periods`")
    if periods.starts and periods.dates != histories.dates:
        kinds = ("numbers", "dates")
        cause = (
            f"the periods start at {kinds[periods.dates]}, but the times of the records are {kinds[histories.dates]}"
        )
        raise periods.place.error(cause, "Write them alike, or write `periods: fit`")
