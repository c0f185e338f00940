"""A fitted model's parameters and lives under the names that users know, each with its interval."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from maintlab.estimation import Interval
from maintlab.lifetimes.fitting.forms import named_values
from maintlab.lifetimes.fitting.model import LawFit, Model

_T = TypeVar("_T")
_Quantity = Callable[[np.ndarray], float]


def quantities(fit: LawFit, life_ratios: bool) -> dict[str, _Quantity]:
    """`coef` is a log hazard ratio, and `life_ratio` the factor on life, for one more of a covariate."""
    names, size = named_values(fit.law(fit.maximum.values)), len(fit.form.parameters)
    found: dict[str, _Quantity] = {name: lambda v, n=name: named_values(fit.law(v))[n] for name in names}  # type: ignore[misc]

    def power(values: np.ndarray) -> float:
        return fit.form.shape or values[1] if fit.form.pivot else 1.0

    for index, name in enumerate(fit.lives.covariates.names, start=size):
        if not fit.likelihood.accelerates:
            found[f"coef.{name}"] = lambda v, i=index: v[i]  # type: ignore[misc]
        if life_ratios:
            found[f"life_ratio.{name}"] = lambda v, i=index: np.exp(-v[i] / power(v))  # type: ignore[misc]
    return found


def parameters_of(model: Model, life_ratios: bool) -> dict[str, Interval]:
    """Those of a model with one mode."""
    fit, found = model.fits[0], {}
    statuses = {name: interval.status for name, interval in model.estimate.intervals.items()} if model.failures else {}
    for name, quantity in quantities(fit, life_ratios).items():
        if (name == "shape" and fit.form.shape) or name == "rate":
            found[name] = Interval(value := quantity(model.values), value, value, "stated")
            continue
        signed = name.startswith("coef.") or name == "onset" or (name, fit.form.name) == ("mean", "normal")
        interval = model.interval(quantity, positive=not signed)
        found[name] = replace(interval, status=statuses.get(name.replace("life_ratio.", "coef."), interval.status))
    return found


def by_mode(modes: tuple[str, ...], parts: Sequence[Mapping[str, _T]]) -> dict[str, _T]:
    """One mode's names as they are, and otherwise each after its mode's."""
    prefixes = [f"{mode}." for mode in modes] or [""]
    return {prefix + name: value for prefix, part in zip(prefixes, parts, strict=True) for name, value in part.items()}


def b_life(model: Model, percent: float, x: np.ndarray) -> Interval:
    return model.interval(lambda values: model.lifetime(x, values).quantile(percent / 100))


def half_width(interval: Interval) -> float | None:
    """For rounding: no more digits are shown than this leaves known, and at least three."""
    width = (interval.high - interval.low) / 2
    return min(width, abs(interval.value) / 100) if math.isfinite(width) and math.isfinite(interval.value) else None
