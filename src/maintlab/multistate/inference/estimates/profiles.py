"""The uncertainty of a parameter that lies on its bound, or where the likelihood is flat.

Curvature says nothing there. The *profile* does: the best log-likelihood ℓ(v) with the parameter held at v. Its signed
root r = ±√(2 (ℓ_max - ℓ(v))) is close to standard normal, so the interval is where |r| ≤ 1.96, and a draw is the point
of the profile at a normal draw of r. Where r stops short, as it does at once on the side of a bound, it is the bound.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from maintlab.estimation import Estimate, Interval, Objective, refine
from maintlab.estimation.maximize import WorkingScale
from maintlab.estimation.uncertainty import normal_draws

_Z, _FURTHEST = 1.959963984540054, 3.0
_MOST_PROFILES, _MOST_POINTS, _WIDEST_GAP = 6, 12, 0.8
# A standard error on the working scale beyond which a normal law no longer describes the likelihood.
_LOOSE = 1.5


@dataclass(frozen=True, eq=False)
class Profile:
    """The point, on the working scale, at each of the rising signed `roots`."""

    roots: np.ndarray
    points: np.ndarray

    def at(self, roots: np.ndarray) -> np.ndarray:
        return np.asarray(PchipInterpolator(self.roots, self.points)(np.clip(roots, self.roots[0], self.roots[-1])))


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """An estimate whose `held` parameters vary along `profiles`, and the others by a normal law about them."""

    estimate: Estimate
    held: list[int]
    profiles: list[Profile]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        if not self.profiles:
            return self.estimate.draw(count, rng)
        scale = WorkingScale(self.estimate.maximum.parameters)
        centre = scale.point(self.estimate.maximum.values)
        points = centre + normal_draws(_given(self.estimate.covariance, self.held), count, rng)
        points += sum(profile.at(rng.standard_normal(count)) - centre for profile in self.profiles)
        return scale.values(np.clip(points, scale.low, scale.high))


def _given(covariance: np.ndarray, held: list[int]) -> np.ndarray:
    """The covariance when these parameters are known."""
    across = covariance[:, held]
    sizes, axes = np.linalg.eigh(covariance - across @ np.linalg.pinv(across[held], hermitian=True) @ across.T)
    return (axes * np.maximum(sizes, 0)) @ axes.T


def with_profiles(objective: Objective, estimate: Estimate, singles: Sequence[int], steps: int) -> Uncertainty:
    """The estimate with a profile for each of these parameters that needs one. At each point of a profile, the other
    parameters get at most `steps` steps to follow."""
    parameters, intervals = estimate.maximum.parameters, dict(estimate.intervals)
    scale, errors = WorkingScale(parameters), np.sqrt(np.diag(estimate.covariance))
    doubtful = [i for i in singles if intervals[parameters[i].name].status != "ok" or errors[i] > _LOOSE]
    doubtful.sort(key=lambda index: intervals[parameters[index].name].status != "on a bound")
    held: list[int] = []
    profiles: list[Profile] = []
    for index in doubtful[:_MOST_PROFILES]:
        below, above = (_side(objective, estimate, index, sign, steps) for sign in (-1, 1))
        roots = np.array([*(-root for root, _ in below[:0:-1]), *(root for root, _ in above)])
        if len(roots) < 2:
            continue
        profile = Profile(roots, np.array([point for _, point in (*below[:0:-1], *above)]))
        low, high = scale.values(profile.at(np.array([-_Z, _Z])))[:, index].tolist()
        old = intervals[parameters[index].name]
        status = "undetermined" if old.status == "ok" and min(-roots[0], roots[-1]) < _Z else old.status
        intervals[parameters[index].name] = Interval(old.value, min(low, old.value), max(high, old.value), status)
        # Others may hang on this one, and are then no surer than it is.
        reached = scale.values(profile.at(np.linspace(-_Z, _Z, 9)))
        for other in singles:
            each, ends = intervals[parameters[other].name], reached[:, other].tolist()
            intervals[parameters[other].name] = replace(each, low=min(each.low, *ends), high=max(each.high, *ends))
        # One that moves with an earlier one lies on the same ridge, which is drawn along once.
        if not any(np.ptp(earlier.points[:, index]) > _LOOSE for earlier in profiles):
            profiles.append(profile)
        held.append(index)
    return Uncertainty(replace(estimate, intervals=intervals), held, profiles)


def _side(
    objective: Objective, estimate: Estimate, index: int, sign: int, steps: int
) -> list[tuple[float, np.ndarray]]:
    """(root, point) from the maximum outward, with strictly rising roots."""
    maximum = estimate.maximum
    scale, others = WorkingScale(maximum.parameters), [p for i, p in enumerate(maximum.parameters) if i != index]
    centre = scale.point(maximum.values)
    covariance = np.delete(np.delete(_given(estimate.covariance, [index]), index, 0), index, 1)
    room = float(min(abs((scale.high if sign > 0 else scale.low)[index] - centre[index]), 60.0))
    found = {0.0: (0.0, centre)}

    def visit(distance: float) -> None:
        start = found[max(near for near in found if near < distance)][1].copy()
        start[index] = centre[index] + sign * distance
        values = scale.values(start)

        def held(rest: np.ndarray) -> tuple[float, np.ndarray]:
            loglik, gradient = objective(np.insert(rest, index, values[index]))
            return loglik, np.delete(gradient, index)

        best = refine(held, others, np.delete(values, index), covariance, tolerance=2e-3, steps=steps * bool(others))
        root = math.sqrt(min(max(2 * (maximum.loglik - best.loglik), 0.0), 1e4))
        found[distance] = root, scale.point(np.insert(best.values, index, values[index]))

    while (last := max(found)) < room - 1e-6 and found[last][0] < _FURTHEST:
        visit(min(last + max(last / 2, 1.0), room))
    for _ in range(_MOST_POINTS):
        distances = sorted(found)
        roots = np.array([found[distance][0] for distance in distances])
        gaps = np.diff(roots) * (roots[:-1] < _FURTHEST - _WIDEST_GAP)
        if not len(gaps) or gaps.max() <= _WIDEST_GAP:
            break
        at = int(np.argmax(gaps > _WIDEST_GAP))
        visit((distances[at] + distances[at + 1]) / 2)
    points = [found[distance] for distance in sorted(found)]
    roots = np.maximum.accumulate([root for root, _ in points]) + 1e-9 * np.arange(len(points))
    return [(float(root), point) for root, (_, point) in zip(roots, points, strict=True)]
