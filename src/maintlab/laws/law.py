"""One lifetime law with its parameter values.

With H the cumulative hazard, P(T > t) = exp(-H(t)). A mixture has exp(-H) = Σ wᵢ exp(-Hᵢ); the earliest of several
independent times has H = Σ Hᵢ. In discrete time a stay lasts d ≥ 1 steps with probability F(d) - F(d - 1).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from maintlab.laws.families import FAMILIES, Array


@dataclass(frozen=True)
class Law:
    """`family` is a key of FAMILIES, with `values` in that family's order, or one of three composites:
    `table` (values are P(1 step), P(2 steps), ...), `mixture` (values weigh `parts`) and `earliest` (of `parts`)."""

    family: str
    values: tuple[float, ...] = ()
    parts: tuple["Law", ...] = ()

    @property
    def memoryless(self) -> bool:
        """Whether the chance of lasting one more step never depends on age."""
        if self.family == "earliest":
            return all(part.memoryless for part in self.parts)
        return self.family in ("exponential", "geometric")

    @property
    def has_inverse(self) -> bool:
        """Whether `inverse_cumulative_hazard` is a formula, and not a search."""
        return self.family in FAMILIES and FAMILIES[self.family].inverse is not None

    @np.errstate(all="ignore")
    def cumulative_hazard(self, t: ArrayLike) -> Array:
        t = np.asarray(t, dtype=float)
        if self.family == "table":
            above = np.append(np.cumsum(self.values[::-1])[::-1], 0.0)
            return -np.log(above / above[0])[np.minimum(t + 1e-9, len(self.values)).astype(int)]
        if self.family == "mixture":
            return np.where(t > 0, np.maximum(-np.logaddexp.reduce(self._weighted_log_survival(t), axis=0), 0), 0.0)
        if self.family == "earliest":
            return np.sum([part.cumulative_hazard(t) for part in self.parts], axis=0)
        return FAMILIES[self.family].cumulative_hazard(t, *self.values)

    def survival(self, t: ArrayLike) -> Array:
        return np.exp(-self.cumulative_hazard(t))

    @np.errstate(all="ignore")
    def log_hazard(self, t: ArrayLike) -> Array:
        """Defined for the continuous laws."""
        t = np.asarray(t, dtype=float)
        if self.parts:
            terms = np.array([part.log_hazard(t) for part in self.parts])
            if self.family == "mixture":
                terms = terms + self._weighted_log_survival(t) + self.cumulative_hazard(t)
            return np.logaddexp.reduce(terms, axis=0)
        formula = FAMILIES[self.family].log_hazard
        if formula is not None:
            return formula(t, *self.values)
        width = 1e-4 * np.maximum(t, 1e-8)
        return np.log(_derivative(lambda k: self.cumulative_hazard(np.maximum(t, 1e-8) + k * width)) / width)

    def log_density(self, t: ArrayLike) -> Array:
        return self.log_hazard(t) - self.cumulative_hazard(t)

    @np.errstate(all="ignore")
    def inverse_cumulative_hazard(self, total: ArrayLike) -> Array:
        """The first time at which the cumulative hazard reaches `total`."""
        total = np.asarray(total, dtype=float)
        formula = FAMILIES[self.family].inverse if self.family in FAMILIES else None
        if formula is not None:
            return formula(total, *self.values)
        low, high = np.full(total.shape, -80.0), np.full(total.shape, 80.0)
        for _ in range(60):
            middle = (low + high) / 2
            reached = self.cumulative_hazard(np.exp(middle)) >= total
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(total > 0, np.exp(high), 0.0)

    def quantile(self, probability: ArrayLike) -> Array:
        return self.inverse_cumulative_hazard(-np.log1p(-np.asarray(probability, dtype=float)))

    def step_probabilities(self, steps: int) -> Array:
        """P(stay = 1), ..., P(stay = steps)."""
        return -np.diff(self.survival(np.arange(steps + 1)))

    @np.errstate(all="ignore")
    def gradient(self, t: ArrayLike) -> Array:
        """∂H(t)/∂value, one row for each of `values` and then of each part's; 0 where H is infinite."""
        t = np.asarray(t, dtype=float)
        total = self.cumulative_hazard(t)
        rows: list[Array]
        if self.family == "table":
            rows = [(1 - (d > t + 1e-9) * np.exp(total)) / sum(self.values) for d in range(1, len(self.values) + 1)]
        elif self.family == "mixture":
            ratios = [np.exp(total - part.cumulative_hazard(t)) / sum(self.values) for part in self.parts]
            rows = [1 / sum(self.values) - ratio for ratio in ratios]
            for weight, ratio, part in zip(self.values, ratios, self.parts, strict=True):
                rows.extend(weight * ratio * part.gradient(t))
        elif self.family == "earliest":
            rows = [row for part in self.parts for row in part.gradient(t)]
        elif (formula := FAMILIES[self.family].gradient) is not None:
            rows = formula(t, *self.values)
        else:
            rows = self._differences(lambda law: law.cumulative_hazard(t))
        return np.where(np.isfinite(total) & np.isfinite(rows), rows, 0.0)

    @np.errstate(all="ignore")
    def log_hazard_gradient(self, t: ArrayLike) -> Array:
        """∂log h(t)/∂value, one row for each of `values`."""
        return np.nan_to_num(self._differences(lambda law: law.log_hazard(t)), posinf=0.0, neginf=0.0)

    def _differences(self, function: Callable[["Law"], Array]) -> list[Array]:
        """For what has no closed derivative, such as the incomplete gamma function in its shape: good to 1e-10."""

        def along(index: int) -> Array:
            before, value, after = self.values[:index], self.values[index], self.values[index + 1 :]
            width = 1e-4 * (abs(value) or 1e-4)
            return _derivative(lambda k: function(replace(self, values=(*before, value + k * width, *after)))) / width

        return [along(index) for index in range(len(self.values))]

    def _weighted_log_survival(self, t: Array) -> Array:
        weights = np.log(np.divide(self.values, sum(self.values)))
        return np.array([weight - part.cumulative_hazard(t) for weight, part in zip(weights, self.parts, strict=True)])


def _derivative(shifted: Callable[[int], Array]) -> Array:
    return (8 * (shifted(1) - shifted(-1)) - (shifted(2) - shifted(-2))) / 12
