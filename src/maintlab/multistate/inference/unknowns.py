"""The values to fit, as parameters that a maximiser can move freely.

Probabilities that share a total r are r·xᵢ²/Σx² for free numbers x. Unlike with logits, 0 is then an ordinary point
that the search reaches quickly, and variances hardly depend on the value. The length of x means nothing, so a penalty
that is 0 at the maximum holds it at 1.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintlab.estimation import Estimate, Interval, Objective, Parameter
from maintlab.laws import FAMILIES
from maintlab.multistate.model.asset import Model, Slot, Stay

_Z = 1.959963984540054
# A share below this is on its bound.
_NOTHING = 1e-7
# Shares move in small strides, or errors would grow to explain what wrong first guesses of the laws do not.
_UNIT = 0.25


@dataclass(frozen=True)
class _Simplex:
    """`slots` share `total`, with one more unnamed share if `size` says so. Their parameters are `at`."""

    slots: tuple[Slot, ...]
    total: float
    at: slice
    size: int


class Unknowns:
    """`span` is the length of a typical history in steps, which sets the scale of first guesses and of bounds."""

    def __init__(self, model: Model, span: float, stiffness: float) -> None:
        self.model, self.span, self.stiffness = model, span, stiffness
        self.known = np.array(model.values)
        self.singles = [slot for slot in model.unknown_slots if model.numbers[slot].kind != "share"]
        self.parameters = [self._parameter(slot) for slot in self.singles]
        self.simplices: list[_Simplex] = []
        seen: dict[Slot, Any] = {}
        for shares in model.shares:
            slots = tuple(slot for slot in shares.slots if model.numbers[slot].fit)
            total = max(1 - math.fsum(model.values[slot] for slot in shares.slots if slot not in slots), 0.0)
            is_new, identity = any(slot not in seen for slot in slots), (slots, total, shares.has_rest)
            for slot in slots:
                if seen.setdefault(slot, identity) != identity or slots.count(slot) > 1:
                    cause = "this `fit` is shared by outcomes that differ"
                    raise model.numbers[slot].place.error(cause, "Give each its own `fit`")
            size = len(slots) + shares.has_rest
            if is_new and (size == 1 or total == 0):
                self.known[list(slots)] = total
            elif is_new:
                first = len(self.parameters)
                self.simplices.append(_Simplex(slots, total, slice(first, first + size), size))
                self.parameters += [Parameter(f"share {first + index}", unit=_UNIT) for index in range(size)]
        self.count = len(self.parameters) - len(self.simplices)

    def _parameter(self, slot: Slot) -> Parameter:
        number = self.model.numbers[slot]
        name, longest = number.place.path, 1e4 * self.span
        return {
            "duration": Parameter(name, 0.01, longest, log=True),
            "onset": Parameter(name, 0.0, longest, unit=self.span / 4),
            "location": Parameter(name, -longest, longest, unit=self.span / 4),
            "probability": Parameter(name, 1 / longest, 1 - 1e-9, log=True),
            "positive": Parameter(name, *((1e-9, 1e9) if "gamma_process" in name else (0.05, 500.0)), log=True),
            "stress": Parameter(name, 1e-6, 1e6, log=True),
        }[number.kind]

    def guess(self, lifetime: float = 1.0, rng: np.random.Generator | None = None) -> np.ndarray:
        """A starting point in which a component goes through all its states in about `lifetime` typical histories."""
        guesses: dict[Slot, float] = {}

        def visit(stay: Stay, mean: float) -> None:
            if stay.family in FAMILIES:
                guesses.update(zip(stay.slots, FAMILIES[stay.family].start(mean), strict=True))
            for index, part in enumerate(stay.parts):  # alike parts of a mixture would never separate
                visit(part, mean * 2.5 ** (index - (len(stay.parts) - 1) / 2))

        for component in self.model.components.values():
            for wear in component.wear.values():
                for stay in (stay for way in wear.exits for stay in way.stay.results()):
                    visit(stay, max(lifetime * self.span * len(wear.exits) / len(component.wear), 2.0))
        point = np.array([guesses.get(slot, 1.0) for slot in self.singles], dtype=float)
        point *= 1.0 if rng is None else np.exp(rng.normal(0, 0.3, len(point)))
        roots = []
        for simplex in self.simplices:
            # Errors start small. Elsewhere earlier labels, which are the nearer states, start a little likelier.
            has_rest = simplex.size > len(simplex.slots)
            weights = np.append(np.ones(len(simplex.slots)), 15) if has_rest else 1 / (1 + np.arange(simplex.size))
            weights = weights * (1.0 if rng is None else np.exp(rng.normal(0, 0.5, simplex.size)))
            roots.append(np.sqrt(weights / weights.sum()))
        return np.concatenate([point, *roots])

    def borrow(self, values: dict[str, float]) -> np.ndarray:
        """A starting point from the values, by path, of a fit to a similar study."""
        point, numbers = self.guess(), self.model.numbers
        for index, slot in enumerate(self.singles):
            point[index] = values.get(numbers[slot].place.path, point[index])
        for simplex in self.simplices:
            shares = [values.get(numbers[slot].place.path, math.nan) / simplex.total for slot in simplex.slots]
            if not np.isnan(shares).any():
                point[simplex.at] = np.sqrt(np.maximum([*shares, 1 - sum(shares)], 1e-4))[: simplex.size]
        return point

    def signed_like(self, point: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The same values, with the signs of the shares' roots, which mean nothing, as in `other`."""
        return np.where(np.arange(len(point)) < len(self.singles), point, np.copysign(point, other))

    def values(self, point: np.ndarray, *, tidy: bool = False) -> np.ndarray:
        """The value of every slot. With `tidy`, shares that have all but vanished are 0."""
        values = self.known.copy()
        values[self.singles] = point[: len(self.singles)]
        for simplex in self.simplices:
            squares = np.square(point[simplex.at])
            squares *= squares >= tidy * _NOTHING * squares.sum()
            values[list(simplex.slots)] = simplex.total * squares[: len(simplex.slots)] / squares.sum()
        return values

    def is_stuck(self, point: np.ndarray, by_slot: np.ndarray) -> bool:
        """Whether a share is at 0, where its root has no gradient, although the likelihood would rise with it."""
        for simplex in self.simplices:
            squares = np.square(point[simplex.at])
            slopes, shares = np.append(by_slot[list(simplex.slots)], 0.0)[: simplex.size], squares / squares.sum()
            if np.any((shares < 1e-4) & (slopes - slopes @ shares > 0.05 * np.abs(slopes) @ shares + 0.1)):
                return True
        return False

    def objective(self, likelihood: Objective) -> Objective:
        def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
            loglik, by_slot = likelihood(self.values(point))
            gradient = np.zeros(len(point))
            gradient[: len(self.singles)] = by_slot[self.singles]
            for simplex in self.simplices:
                x = point[simplex.at]
                length, slopes = x @ x, np.append(by_slot[list(simplex.slots)], 0.0)[: simplex.size]
                along = 2 * simplex.total * x / length * (slopes - slopes @ np.square(x) / length)
                gradient[simplex.at] = along - 4 * self.stiffness * (length - 1) * x
                loglik -= self.stiffness * (length - 1) ** 2
            return loglik, gradient

        return objective

    def intervals(self, estimate: Estimate) -> dict[Slot, Interval]:
        """95% intervals: Wald's for laws and stresses, and for a share Wilson's at its effective sample size."""
        found = {slot: Interval(*self.known[[slot, slot, slot]]) for slot in self.model.unknown_slots}
        found |= {slot: estimate.intervals[self.parameters[index].name] for index, slot in enumerate(self.singles)}
        values = self.values(estimate.maximum.values, tidy=True)
        for simplex in self.simplices:
            x, covariance = estimate.maximum.values[simplex.at], estimate.covariance[simplex.at, simplex.at] * _UNIT**2
            for index, slot in enumerate(simplex.slots):
                # The share is sin²φ, where φ is the angle between x and the plane of the other shares.
                others = np.where(np.arange(simplex.size) == index, 0.0, x)
                near, far = x[index], max(float(np.linalg.norm(others)), 1e-150)
                slope = (far * np.eye(simplex.size)[index] - near * others / far) / (x @ x)
                share, variance = values[slot] / simplex.total, max(float(slope @ covariance @ slope), 1e-300)
                on_bound = share in (0.0, 1.0)
                low, high = _wilson(share, 1 / ((2 if on_bound else 4) * variance))
                status = "undetermined" if variance > 1 else "on a bound" if on_bound else "ok"
                low, high = (0.0, 1.0) if variance > 1 else (low, high)
                found[slot] = Interval(float(values[slot]), simplex.total * low, simplex.total * high, status)
        return found


def _wilson(share: float, size: float) -> tuple[float, float]:
    pull = _Z**2 / size
    reach = math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    low, high = ((share + pull / 2 + sign * reach) / (1 + pull) for sign in (-1, 1))
    return min(max(low, 0.0), share), max(min(high, 1.0), share)
