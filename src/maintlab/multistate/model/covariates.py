"""How wear differs between assets and between periods.

The hazard of leaving a state is multiplied by exp(η), where

    η = Σ β (value - typical)  +  f(age)  +  u(period),

with log(value / typical) for a covariate that is a logarithm.
f is given at a few ages, runs in straight lines between them and is level beyond them. Age is counted in at most about
MAX_BANDS bands, within each of which f has its value at the middle. That is part of the definition, so that a policy,
whose own renewals decide the age, is evaluated on the very model that was fitted.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from maintlab.multistate.model import asset as m
from maintlab.multistate.model.conditions import ALWAYS, has

MAX_BANDS, LEAST_RATIO = 24, 1e-3
Terms = tuple[tuple[m.Slot, float], ...]


def wears_of(model: m.Model) -> Iterator[tuple[str, str, m.Wear]]:
    return ((name, state, wear) for name, part in model.components.items() for state, wear in part.wear.items())


def covariates_of(model: m.Model) -> tuple[m.Covariate, ...]:
    return tuple(dict.fromkeys(each for _, _, wear in wears_of(model) for each, _ in wear.covariates.attributes))


def deviation(model: m.Model, covariate: m.Covariate, values: Any) -> np.ndarray:
    """What β multiplies. A value that is not known is typical, and a ratio to that is at least LEAST_RATIO."""
    typical = model.attributes[covariate.attribute].typical
    return np.nan_to_num(np.log(np.maximum(values / typical, LEAST_RATIO)) if covariate.log else values - typical)


def band_edges(model: m.Model) -> np.ndarray:
    """The age in steps at which each band starts. The last has no end."""
    knots = sorted({0, *(age for _, _, wear in wears_of(model) for age, _ in wear.covariates.ages)})
    pieces = max(MAX_BANDS // max(len(knots) - 1, 1), 1) if knots[-1] > MAX_BANDS else MAX_BANDS
    edges = [np.linspace(low, high, pieces + 1).round() for low, high in pairwise(knots)]
    return np.unique(np.concatenate([[0], *edges])).astype(np.int64)


def band_weights(covariates: m.Covariates, edges: np.ndarray) -> np.ndarray:
    """f in each band (rows) is this matrix times its values at the given ages."""
    middles, knots = (edges + np.append(edges[1:] - 1, edges[-1])) / 2, [age for age, _ in covariates.ages]
    return np.array([np.interp(middles, knots, unit) for unit in np.eye(len(knots))]).reshape(-1, len(edges)).T


def log_ratios(model: m.Model, attributes: Mapping[str, Any], age: Any) -> dict[tuple[str, str], np.ndarray]:
    """η of each (component, state) for assets with these attributes and ages in steps, in a period yet to come."""
    edges, values, found = band_edges(model), np.array(model.values), {}
    bands = np.searchsorted(edges, np.round(age), side="right") - 1
    for component, state, wear in wears_of(model):
        total = (band_weights(wear.covariates, edges) @ values[[slot for _, slot in wear.covariates.ages]])[bands]
        for covariate, slot in wear.covariates.attributes:
            total = total + values[slot] * deviation(model, covariate, attributes[covariate.attribute])
        found[component, state] = total
    return found


def with_wears(model: m.Model, change: Any) -> m.Model:
    """The model with `change(wear)` for the wear of each state that the study names."""
    components = {
        name: part if name.startswith(m.HIDDEN) else replace(part, wear={s: change(w) for s, w in part.wear.items()})
        for name, part in model.components.items()
    }
    return replace(model, components=components)


def without_covariates(model: m.Model) -> m.Model:
    """The model in which η is 0. Hidden classes stay."""
    return replace(with_wears(model, lambda wear: replace(wear, covariates=m.Covariates())), periods=None)


def unrecorded_action(component: str) -> str:
    return f"{m.HIDDEN}unrecorded {component}"


def with_unrecorded_work(model: m.Model, *, ordered: bool = True) -> m.Model:
    """The model with an action, free of cost, for each component's unrecorded work. If `ordered`, it is done at every
    step at which no other action sets that component."""
    actions, rules, components = dict(model.actions), list(model.rules), dict(model.components)
    for name, part in model.components.items():
        if part.unrecorded:
            own = unrecorded_action(name)
            for other, action in actions.items():
                actions[other] = replace(action, replaces=(*action.replaces, own)) if name in action.sets else action
            effects = [(has(name, state), outcome) for state, outcome in part.unrecorded.items()]
            actions[own] = m.Action(m.always(m.ZERO), {name: m.Cases((*effects, (ALWAYS, m.Outcome(rest=m.SAME))))})
            rules += [m.Rule(own)] if ordered else []
            components[name] = replace(part, unrecorded={})
    return replace(model, actions=actions, rules=tuple(rules), components=components)


def draw_period_effects(model: m.Model, rng: np.random.Generator, paths: int, steps: int) -> np.ndarray:
    """u by (path, step) for the steps to come: each period's own noise, about a level that drifts from 0.

    exp(u) has a mean of 1. The level drifts only for as many periods as the records showed it to, or ten.
    """
    if model.periods is None:
        return np.zeros((paths, steps))
    spread, drift = model.values[model.periods.spread], model.values[model.periods.drift]
    period = (np.arange(steps) // model.periods.every).astype(int)
    count = math.ceil(steps / model.periods.every)
    moving = (np.arange(count) > 0) & (np.arange(count) <= max(len(model.periods.effects), 10))
    level = np.cumsum(drift * moving * rng.standard_normal((paths, count)), axis=1)
    variance = spread**2 + drift**2 * np.cumsum(moving)
    return (level + spread * rng.standard_normal((paths, count)) - variance / 2)[:, period]
