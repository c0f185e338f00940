"""The likelihood region {θ : 2 (ℓ_max - ℓ(θ)) ≤ c}, and intervals for any function of the parameters.

The least and the greatest g(θ) in the region are the ends of g's profile-likelihood interval. So no model needs to be
rewritten with g, such as a B10 life, as one of its parameters. Each end is a constrained optimum, found by sequential
quadratic programming in coordinates u, θ = θ̂ + A u, in which the estimates are uncorrelated with unit variance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import brentq, minimize

from maintlab.estimation.maximize import Objective, WorkingScale
from maintlab.estimation.uncertainty import Estimate

_STEP = 1e-5  # standard errors, for the slope of a quantity


@dataclass(frozen=True, eq=False)
class Region:
    """`cutoff` is c. In large samples it is the quantile of χ² with one degree of freedom."""

    objective: Objective
    estimate: Estimate
    cutoff: float

    @cached_property
    def _scale(self) -> WorkingScale:
        return WorkingScale(self.estimate.maximum.parameters)

    @cached_property
    def _centre(self) -> np.ndarray:
        return self._scale.point(self.estimate.maximum.values)

    @cached_property
    def _axes(self) -> np.ndarray:
        """A parameter on a bound has no variance, yet may move inward; a flat direction must not take every step."""
        covariance = self.estimate.covariance
        variances, axes = np.linalg.eigh(covariance + np.diag(np.where(np.diag(covariance) > 0, 0.0, 0.1)))
        return axes * np.sqrt(np.clip(variances, 1e-18, 4.0))

    def _point(self, u: np.ndarray) -> np.ndarray:
        return np.clip(self._centre + self._axes @ u, self._scale.low, self._scale.high)

    def interval(self, quantity: Callable[[np.ndarray], float]) -> tuple[float, float]:
        """The range of a smooth function of the parameters' values. Give a positive quantity as its logarithm."""

        @np.errstate(all="ignore")
        def at(u: np.ndarray) -> float:
            return float(np.clip(quantity(self._scale.values(self._point(u))), -1e6, 1e6))

        origin = np.zeros(len(self._centre))
        value = at(origin)
        slope = np.array([at(move) - at(-move) for move in _STEP * np.eye(len(origin))]) / (2 * _STEP)
        error = float(np.linalg.norm(slope))
        if not 0 < error < math.inf:
            return (value, value) if error == 0 else (-math.inf, math.inf)
        low, high = (self._furthest(lambda u, s=s: s * (at(u) - value) / error, s * slope / error) for s in (-1, 1))  # type: ignore[misc]
        return value - error * low, value + error * high

    def _furthest(self, gain: Callable[[np.ndarray], float], direction: np.ndarray) -> float:
        @lru_cache(maxsize=4)
        def room(u: tuple[float, ...]) -> tuple[float, np.ndarray]:
            """How far the log-likelihood is above the region's edge, and its slope."""
            loglik, gradient = self._scale.evaluate(self.objective, self._point(np.array(u)))
            return max(loglik - self.estimate.maximum.loglik + self.cutoff / 2, -1e6), gradient @ self._axes

        def within(u: np.ndarray) -> np.ndarray:
            if room(tuple(u))[0] > -1e-5:
                return u
            return u * brentq(lambda share: room(tuple(share * u))[0], 0, 1, xtol=1e-6)

        low, high = np.maximum(self._scale.low, -1e9), np.minimum(self._scale.high, 1e9)
        sides, gaps = np.vstack([self._axes, -self._axes]), np.append(self._centre - low, high - self._centre)
        constraints = [
            {"type": "ineq", "fun": lambda u: room(tuple(u))[0], "jac": lambda u: room(tuple(u))[1]},
            {"type": "ineq", "fun": lambda u: gaps + sides @ u, "jac": lambda _: sides},
        ]
        best = within(direction * math.sqrt(self.cutoff))
        # On a long curved ridge the search can stall or overshoot; it then starts again from the best point inside.
        for _ in range(4):
            options = {"ftol": 1e-8, "maxiter": 40, "eps": _STEP}
            found = minimize(lambda u: -gain(u), best, method="SLSQP", constraints=constraints, options=options)
            reached = within(found.x) if np.isfinite(found.x).all() else best
            if not gain(reached) > gain(best) + 1e-6:
                break
            best = reached
            if found.success:
                break
        return max(gain(best), 0.0)

    def sample(self, log_density: Callable[[np.ndarray], float], count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of values with this density on the working scale, by a Metropolis walk from the maximum.

        With few observations the likelihood is far from normal, and `Estimate.draw` would understate one tail.
        """
        size = len(self._centre)
        spacing = 4 * size
        moves = rng.standard_normal((count * spacing, size)) @ self._axes.T * (2.4 / math.sqrt(size))
        # Steps of several lengths suit both the peak and a long ridge.
        moves *= np.exp(rng.uniform(-1, 0.5, (len(moves), 1)))
        point, height = self._centre, log_density(self.estimate.maximum.values)
        walk = []
        for move, allowance in zip(moves, rng.exponential(size=len(moves)), strict=True):
            trial = point + move
            if ((trial >= self._scale.low) & (trial <= self._scale.high)).all():
                reached = log_density(self._scale.values(trial))
                if reached > height - allowance:
                    point, height = trial, reached
            walk.append(point)
        return self._scale.values(np.array(walk[spacing - 1 :: spacing]))


def quadratic_approximation(estimate: Estimate) -> Objective:
    """Stands in for a log-likelihood that is costly to compute, and of so many observations that it is quadratic."""
    scale = WorkingScale(estimate.maximum.parameters)
    centre, information = scale.point(estimate.maximum.values), np.linalg.pinv(estimate.covariance, hermitian=True)

    def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
        point = scale.point(values)
        pull = information @ (centre - point)
        return estimate.maximum.loglik - float(pull @ (centre - point)) / 2, pull / scale.slope(point)

    return objective
