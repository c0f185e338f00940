"""Splits a fleet into a few groups whose assets wear alike.

Costs and risks are not linear in the speed of wear, so an average asset misleads where speeds differ much. The groups
are the leaves of a regression tree: each cut, at one value of one attribute, takes the most from the variance of the
assets' log hazard ratios within groups. A group then stands for its assets by their mean attributes and age.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from maintlab.core.rounding import about
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.covariates import log_ratios, wears_of

# Assets wear alike if their log hazard ratios have this standard deviation, or less.
_ALIKE = 0.15
_MOST_GROUPS, _CUTS = 5, np.linspace(0.02, 0.98, 25)
# The key of the age among the attributes.
_AGE = ""


@dataclass(frozen=True, eq=False)
class _Leaf:
    """Some assets, and the range (low, high] of each attribute that picks them."""

    rows: np.ndarray
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def cut(self, name: str, at: float, values: np.ndarray) -> list["_Leaf"]:
        (low, high), below = self.ranges.get(name, (-math.inf, math.inf)), values[self.rows] <= at
        sides = ((below, (low, at)), (~below, (at, high)))
        return [_Leaf(self.rows[side], {**self.ranges, name: ends}) for side, ends in sides]


def group_fleet(model: Model, attributes: Mapping[str, np.ndarray], age: np.ndarray, *, by_age: bool) -> dict[str, Any]:
    """A study's `groups` for assets with these attributes and ages in steps; none if they wear alike.

    In the long run today's ages are forgotten, so they count only with `by_age`.
    """
    if not model.differs:
        return {}
    ages = age if by_age else np.full(len(age), model.age.value)
    ratios = np.column_stack(list(log_ratios(model, attributes, ages).values()))
    covariates = [covariate for _, _, wear in wears_of(model) for covariate, _ in wear.covariates.attributes]
    columns = {covariate.attribute: attributes[covariate.attribute] for covariate in covariates}
    per_unit = float(model.clock.steps_in(unit := model.clock.readable_unit(float(age.max()) / 3)))
    leaves = _tree(ratios, columns | {_AGE: ages / per_unit})
    if len(leaves) == 1:
        return {}
    priced = {name for terms in model.cost_terms.values() for name in terms}
    geometric = {covariate.attribute for covariate in covariates if covariate.log} - priced
    is_aged = any(wear.covariates.ages for _, _, wear in wears_of(model))

    def mean(name: str, rows: np.ndarray) -> float:
        values = attributes[name][rows]
        return float(np.exp(np.log(values).mean()) if name in geometric and values.min() > 0 else values.mean())

    def written(rows: np.ndarray) -> dict[str, Any]:
        group: dict[str, Any] = {"assets": len(rows)}
        group |= {"age": model.clock.text(age[rows].mean(), unit, 3)} if is_aged else {}
        means = {name: float(f"{mean(name, rows):.4g}") for name in attributes}
        return group | ({"attributes": means} if means else {})

    leaves.sort(key=lambda leaf: ratios[leaf.rows].mean())
    return {_name(leaf, model.clock.text(2, unit)[2:]): written(leaf.rows) for leaf in leaves}


def _tree(ratios: np.ndarray, columns: Mapping[str, np.ndarray]) -> list[_Leaf]:
    def scatter(leaves: list[_Leaf]) -> float:
        return sum(len(leaf.rows) * float(ratios[leaf.rows].var(axis=0).max()) for leaf in leaves)

    def halves(leaf: _Leaf) -> list[_Leaf]:
        cuts = [
            leaf.cut(name, at, values)
            for name, values in columns.items()
            for at in sorted({float(f"{at:.2g}") for at in np.quantile(values[leaf.rows], _CUTS)})
        ]
        return min((pair for pair in cuts if all(len(side.rows) for side in pair)), key=scatter, default=[leaf])

    leaves, pairs = [_Leaf(np.arange(len(ratios)))], dict[_Leaf, list[_Leaf]]()
    while len(leaves) < _MOST_GROUPS and scatter(leaves) > _ALIKE**2 * len(ratios):
        pairs = {leaf: pairs.get(leaf) or halves(leaf) for leaf in leaves}
        leaf = max(leaves, key=lambda leaf: scatter([leaf]) - scatter(pairs[leaf]))
        if len(pairs[leaf]) == 1:
            break
        leaves = [*(other for other in leaves if other is not leaf), *pairs[leaf]]
    return leaves


def _name(leaf: _Leaf, unit: str) -> str:
    def worded(name: str, low: float, high: float) -> str:
        ends = [f"{word} {about(end, 0)}" for word, end in (("over", low), ("up to", high)) if math.isfinite(end)]
        return f"age {' and '.join(ends)} {unit}" if name == _AGE else f"{name} {' and '.join(ends)}"

    return "; ".join(worded(name, *ends) for name, ends in leaf.ranges.items())
