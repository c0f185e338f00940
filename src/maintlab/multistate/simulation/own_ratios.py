"""The simulated fleet's own attributes, ages and periods, and the hazard ratios that they give each run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from maintlab.multistate.model import asset as m
from maintlab.multistate.model.covariates import band_edges, band_weights, covariates_of, deviation, draw_period_effects
from maintlab.multistate.records.histories import Histories

# The law of a stay that was met is tabulated for stresses that lie this far apart, as logarithms.
MET_SPACING, _MOST_LOG_RATIO = 0.05, 15.0
_NEVER = 1 << 30


class OwnRatios(NamedTuple):
    """The ratio of a run in a state is by_run[run, state] · by_age[state, age] · by_step[step] ^ shared[state]. The
    last two hold for `age_holds[age]` and `step_holds[step]` steps. Where all runs are alike, `by_run` has no row."""

    by_run: np.ndarray
    first_age: np.ndarray
    by_age: np.ndarray
    age_holds: np.ndarray
    by_step: np.ndarray
    step_holds: np.ndarray
    shared: np.ndarray

    def range_of(self, state: int) -> tuple[float, float]:
        factors = self.by_run[:, state], np.append(self.by_age[state], 1.0), self.by_step ** self.shared[state]
        return math.prod(each.min() for each in factors), math.prod(each.max() for each in factors)


_WHOLE = np.zeros(0, dtype=np.int64)
ALL_ALIKE = OwnRatios(np.zeros((0, 0)), _WHOLE, np.zeros((0, 0)), _WHOLE, np.zeros(0), _WHOLE, _WHOLE)


@dataclass(frozen=True, eq=False)
class DrawnFleet:
    """By asset: the attributes, and the age in steps at step 1. By step: the log hazard ratio that all share."""

    attributes: Mapping[str, np.ndarray]
    ages: np.ndarray
    effects: np.ndarray

    def ratios(self, model: m.Model) -> OwnRatios:
        """For the states of a model lowered `by_asset`, in order."""
        if not (model.differs or self.effects.any()):
            return ALL_ALIKE
        edges, values = band_edges(model), np.array(model.values)
        bands = np.searchsorted(edges, np.arange(edges[-1] + 1), side="right") - 1
        states = [(name, part.wear.get(state)) for name, part in model.components.items() for state in part.states]
        by_run, by_age = np.zeros((len(self.ages), len(states))), np.zeros((len(states), len(bands)))
        for index, (_, wear) in enumerate(states):
            covariates = wear.covariates if wear else m.Covariates()
            for covariate, slot in covariates.attributes:
                by_run[:, index] += values[slot] * deviation(model, covariate, self.attributes[covariate.attribute])
            by_age[index] = (band_weights(covariates, edges) @ values[[slot for _, slot in covariates.ages]])[bands]
        shared = np.array([not name.startswith(m.HIDDEN) for name, _ in states], dtype=np.int64)
        by_run = np.exp(np.clip(by_run, -_MOST_LOG_RATIO, _MOST_LOG_RATIO))
        return OwnRatios(
            by_run, self.ages, np.exp(by_age), _holds(bands), np.exp(self.effects), _holds(self.effects), shared
        )


def _holds(values: np.ndarray) -> np.ndarray:
    """For each place, how far it is to the next value that differs."""
    changes, places = np.append(np.flatnonzero(np.diff(values)) + 1, _NEVER), np.arange(len(values))
    return changes[np.searchsorted(changes, places, side="right")] - places


def draw_fleet(
    model: m.Model, assets: int, seed: int, like: Histories | None, times: np.ndarray, *, new: bool
) -> DrawnFleet:
    """Each asset is like one drawn from the records `like`, but for attributes that have an `sd`. `times` are the
    middles of the steps, on the records' scale. Each quantity has its own stream, so that no asset depends on how many
    there are."""

    def stream(*key: int) -> np.random.Generator:
        return np.random.default_rng([seed, *key])

    picks = (stream(0).random(assets) * len(like.assets)).astype(np.int64) if like else None
    positive = {each.attribute for each in covariates_of(model) if each.log}.union(*model.cost_terms.values())
    attributes = {}
    for index, (name, given) in enumerate(model.attributes.items()):
        values, normal = np.full(assets, given.typical), stream(1, index).standard_normal(assets)
        if given.sd is not None and name in positive and given.typical > 0:
            variance = math.log1p((given.sd / given.typical) ** 2)
            values *= np.exp(math.sqrt(variance) * normal - variance / 2)
        elif given.sd is not None:
            values += given.sd * normal
        elif like and name in like.attributes:
            values = np.nan_to_num(like.latest_attributes[name][picks], nan=given.typical)
        size = given.sd or 0.0
        attributes[name] = values.round(3 - math.floor(math.log10(size))) if size else values
    ages = 2 * model.age.value * stream(2).random(assets)
    if like and not np.isnan(like.first_age).all():
        ages = np.nan_to_num(like.first_age[picks], nan=model.age.value)
    return DrawnFleet(attributes, ages.round().astype(np.int64) * (not new), _effects(model, stream(3), times))


def _effects(model: m.Model, rng: np.random.Generator, times: np.ndarray) -> np.ndarray:
    """Those that the study lists, and after them drawn ones."""
    effects, periods = np.zeros(len(times)), model.periods
    if periods is None:
        return effects
    later = np.ones(len(times), dtype=bool)
    if periods.starts:
        step = times[1] - times[0] if len(times) > 1 else 1.0
        ends = [*periods.starts, periods.starts[-1] + periods.every * step]
        effects = np.array([0.0, *(model.values[slot] for slot in periods.effects), 0.0])[
            np.searchsorted(ends, times, "right")
        ]
        later = times >= ends[-1]
    effects[later] = draw_period_effects(model, rng, 1, int(later.sum()))[0]
    return effects
