"""The values to fit, as parameters that a maximiser can move freely.

Probabilities that share a total r are r·xᵢ²/Σx² for free numbers x. Unlike with logits, 0 is then an ordinary point
that the search reaches quickly, and variances hardly depend on the value. The length of x means nothing, so a penalty
that is 0 at the maximum holds it at 1.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintlab.estimation import Estimate, Interval, Objective, Parameter
from maintlab.estimation.maximize import WorkingScale
from maintlab.laws import FAMILIES
from maintlab.multistate.inference.estimates.periods import PeriodLaw
from maintlab.multistate.model.asset import Model, Slot, Stay
from maintlab.multistate.model.covariates import deviation, wears_of
from maintlab.multistate.records.histories import Histories

_Z = 1.959963984540054
# A share below this is on its bound.
_NOTHING = 1e-7
# Shares move in small strides, or errors would grow to explain what wrong first guesses of the laws do not.
_UNIT = 0.25
# The bound on a log hazard ratio: for an age, a period, or one standard deviation of a covariate.
_MOST_EFFECT = 10.0
_EFFECTS = ("coefficient", "age effect", "period")


@dataclass(frozen=True)
class _Simplex:
    """`slots` share `total`, with one more unnamed share if `size` says so. Their parameters are `at`."""

    slots: tuple[Slot, ...]
    total: float
    at: slice
    size: int


def unknowns_of(model: Model, histories: Histories) -> "Unknowns":
    span, units = float(np.quantile(histories.lengths, 0.75)) + 1, {}
    for covariate, slot in {pair for _, _, wear in wears_of(model) for pair in wear.covariates.attributes}:
        size = float(np.std(deviation(model, covariate, histories.attributes.get(covariate.attribute, np.nan))))
        units[slot] = 1 / size if size > 1e-150 else 1.0
    unknowns = Unknowns(model, span, max(len(histories.assets) / 10, 1.0), units)
    return unknowns.with_periods(law) if (law := PeriodLaw.of(model, histories)) else unknowns


class Unknowns:
    """`span` is the length of a typical history in steps, which sets the scale of first guesses and of bounds. `units`
    holds, for the coefficient of each covariate, the inverse of its standard deviation."""

    def __init__(self, model: Model, span: float, stiffness: float, units: Mapping[Slot, float]) -> None:
        self.model, self.span, self.stiffness, self._units = model, span, stiffness, units
        self.known = np.array(model.values)
        self.periods: PeriodLaw | None = None
        self.singles = [slot for slot in model.unknown_slots if model.numbers[slot].kind not in ("share", "spread")]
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

    def with_periods(self, law: PeriodLaw) -> "Unknowns":
        """The same unknowns, where the effects of the periods follow this law."""
        other = copy.copy(self)
        other.periods, other.known = law, self.known.copy()
        other.known[list(law.size_slots)] = law.sizes
        return other

    def freedom(self, covariance: np.ndarray) -> float:
        """The number of parameters, where the periods count only as far as their law lets them vary."""
        if self.periods is None:
            return self.count
        at = [self.singles.index(slot) for slot in self.periods.slots]
        return self.count - float(np.sum(covariance[np.ix_(at, at)] * self.periods.precision))

    def _parameter(self, slot: Slot) -> Parameter:
        number = self.model.numbers[slot]
        name, longest = number.place.path, 1e4 * self.span
        if number.kind in _EFFECTS:
            unit = self._units.get(slot, 1.0)
            return Parameter(name, -_MOST_EFFECT * unit, _MOST_EFFECT * unit, unit=unit)
        return {
            "faster": Parameter(name, 1.0, 1e3, log=True),
            "slower": Parameter(name, 1e-3, 1.0, log=True),
            "duration": Parameter(name, 0.01, longest, log=True),
            "onset": Parameter(name, 0.0, longest, unit=self.span / 4),
            "location": Parameter(name, -longest, longest, unit=self.span / 4),
            "probability": Parameter(name, 1 / longest, 1 - 1e-9, log=True),
            "positive": Parameter(name, *((1e-9, 1e9) if "gamma_process" in name else (0.05, 500.0)), log=True),
            "stress": Parameter(name, 1e-6, 1e6, log=True),
        }[number.kind]

    def guess(self, lifetime: float = 1.0, rng: np.random.Generator | None = None) -> np.ndarray:
        """A starting point in which a component goes through all its states in about `lifetime` typical histories."""
        numbers = self.model.numbers
        guesses = {slot: 0.0 for slot in self.singles if numbers[slot].kind in _EFFECTS}
        for kind, ratio in (("faster", 3.0), ("slower", 1 / 3)):  # alike classes would never separate
            slots = [slot for slot in self.singles if numbers[slot].kind == kind][:: 1 if ratio > 1 else -1]
            guesses |= {slot: ratio ** (1 + rank / 2) for rank, slot in enumerate(slots)}
        unrecorded = {
            slot for part in self.model.components.values() for to in part.unrecorded.values() for slot in to.slots
        }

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
            if has_rest and unrecorded.issuperset(simplex.slots):
                weights[-1] = max(15, 5 * self.span) * len(simplex.slots)
            weights = weights * (1.0 if rng is None else np.exp(rng.normal(0, 0.5, simplex.size)))
            roots.append(np.sqrt(weights / weights.sum()))
        return np.concatenate([point, *roots])

    def borrow(self, like: Model, values: dict[str, float]) -> np.ndarray:
        """A starting point from the values, by path, of a fit to a similar model. Another law starts with the same
        median."""
        point, numbers, values = self.guess(), self.model.numbers, dict(values)
        known = [values.get(number.place.path, value) for number, value in zip(like.numbers, like.values, strict=True)]
        stays = {(name, state): wear.exits[0].stay.results()[0] for name, state, wear in wears_of(like)}
        for name, state, wear in wears_of(self.model):
            old, new = stays.get((name, state)), wear.exits[0].stay.results()[0]
            if old and old.family != new.family and new.family in FAMILIES and len(wear.exits) == 1:
                mean = min(max(float(old.law(known).quantile(0.5)) / 0.8, 1.0), 100 * self.span)
                paths = (numbers[slot].place.path for slot in new.slots)
                values = dict(zip(paths, FAMILIES[new.family].start(mean), strict=False)) | values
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

    def may_be_stuck(self, point: np.ndarray) -> bool:
        return any(np.square(point[each.at]).min() < 1e-4 * point[each.at] @ point[each.at] for each in self.simplices)

    def is_stuck(self, point: np.ndarray, by_slot: np.ndarray) -> bool:
        """Whether a share is at 0, where its root has no gradient, although the likelihood would rise with it."""
        for simplex in self.simplices:
            squares = np.square(point[simplex.at])
            slopes, shares = np.append(by_slot[list(simplex.slots)], 0.0)[: simplex.size], squares / squares.sum()
            if np.any((shares < 1e-4) & (slopes - slopes @ shares > 0.05 * np.abs(slopes) @ shares + 0.1)):
                return True
        return False

    def log_density(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """What the law of the periods adds to the log-likelihood, and to its gradient by slot."""
        density, gradient = 0.0, np.zeros(len(values))
        if self.periods is not None:
            density, gradient[self.periods.slots] = self.periods.log_density(values[self.periods.slots])
        return density, gradient

    def _by_parameter(self, point: np.ndarray, by_slot: np.ndarray) -> np.ndarray:
        """Rows of derivatives with respect to the slots, as rows of those with respect to the parameters."""
        found = np.zeros((len(by_slot), len(point)))
        found[:, : len(self.singles)] = by_slot[:, self.singles]
        for simplex in self.simplices:
            x, slopes = point[simplex.at], np.zeros((len(by_slot), simplex.size))
            slopes[:, : len(simplex.slots)] = by_slot[:, list(simplex.slots)]
            found[:, simplex.at] = 2 * simplex.total * x / (x @ x) * (slopes - (slopes @ (x * x) / (x @ x))[:, None])
        return found

    def objective(self, likelihood: Objective) -> Objective:
        last: dict[bytes, tuple[float, np.ndarray]] = {}

        def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
            values = self.values(point)
            # Each round of a search starts where the one before ended.
            if (key := values.tobytes()) not in last:
                last.clear()
                last[key] = likelihood(values)
            (loglik, by_slot), (density, slopes) = last[key], self.log_density(values)
            loglik, gradient = loglik + density, self._by_parameter(point, (by_slot + slopes)[None])[0]
            for simplex in self.simplices:
                x = point[simplex.at]
                gradient[simplex.at] -= 4 * self.stiffness * (x @ x - 1) * x
                loglik -= self.stiffness * (x @ x - 1) ** 2
            return loglik, gradient

        return objective

    def information(self, point: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """The objective's curvature on the working scale, from the gradient by slot for each batch of assets."""
        rows = self._by_parameter(point, np.nan_to_num(scores, nan=0.0, posinf=0.0, neginf=0.0))
        total, rows = rows.sum(axis=0), rows - rows.mean(axis=0)
        found = rows.T @ rows
        for simplex in self.simplices:
            x = point[simplex.at]
            # The scores of a root vanish with it, though its curvature does not.
            pull = np.abs(total[simplex.at]) / np.maximum(np.abs(x), 1e-12)
            found[simplex.at, simplex.at] += np.diag(pull) + 8 * self.stiffness * np.outer(x, x)
        if self.periods is not None:
            at = [self.singles.index(slot) for slot in self.periods.slots]
            found[np.ix_(at, at)] += self.periods.precision
        scale = WorkingScale(self.parameters)
        slopes = scale.slope(scale.point(point))
        return np.clip(found * np.outer(slopes, slopes), -1e150, 1e150)

    def intervals(self, estimate: Estimate) -> dict[Slot, Interval]:
        """95% intervals: Wald's for laws and stresses, and for a share Wilson's at its effective sample size."""
        found = {slot: Interval(*self.known[[slot, slot, slot]]) for slot in self.model.unknown_slots}
        found |= {slot: estimate.intervals[self.parameters[index].name] for index, slot in enumerate(self.singles)}
        found |= self.periods.intervals if self.periods else {}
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
