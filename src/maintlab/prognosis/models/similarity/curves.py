"""One smooth curve for each failed unit, indexed by time to failure, and how such curves vary over a fleet.

With τ the time left and L the whole life, a unit's wear is y(τ) = θ B(x): B is a cubic spline basis, and
x = (1 - e^(-τ/m)) / (1 - e^(-L/m)) runs from 0 at failure to 1 when new. A long memory m makes x the share of life
left, as for steady wear; a short one makes it a function of τ alone, as for a fault that grows at its own pace.

Units that end in the same place form a family: a failure mode. Within one, θ ~ N(a + b log L, C), fitted by
expectation-maximisation so that C holds true differences between units (level, size, shape) and not noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.interpolate import BSpline

from maintlab.prognosis.indicators.trajectories import Trajectory

GRID = 1024
SMALLEST_FAMILY = 3
_ROUNDS = 5


@cache
def basis_table(size: int) -> np.ndarray:
    """B at x = (i / GRID)², so that both knots and table are finest near failure."""
    knots = np.r_[np.zeros(3), np.linspace(0, 1, size - 2) ** 1.5, np.ones(3)]
    return BSpline.design_matrix(np.linspace(0, 1, GRID + 1) ** 2, knots, 3).toarray()


def table_rows(left: np.ndarray, life: np.ndarray | float, memory: float) -> np.ndarray:
    position = np.minimum(np.expm1(-left / memory) / np.expm1(-life / memory), 1.0)
    return np.rint(GRID * np.sqrt(position)).astype(np.intp)


def pool_readings(trajectory: Trajectory, grain: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lag, precision and information of groups of readings, each a tenth of its lag wide, or a `grain`."""
    weight = np.einsum("nkk->n", trajectory.precision)
    read = weight > 0
    if not read.any():
        return np.zeros(0), trajectory.precision[:0], trajectory.information[:0]
    lag, weight = trajectory.ages[-1] - trajectory.ages[read], weight[read]
    group = np.floor(10 * np.log1p((lag - lag[-1]) / (10 * grain)))
    starts = np.flatnonzero(np.concatenate([[True], group[1:] != group[:-1]]))
    lags = np.add.reduceat(lag * weight, starts) / np.add.reduceat(weight, starts)
    return (
        lags,
        np.add.reduceat(trajectory.precision[read], starts),
        np.add.reduceat(trajectory.information[read], starts),
    )


@dataclass(frozen=True, eq=False)
class Curves:
    """For each unit, the log-likelihood of its flattened θ is moment · θ - θᵀ gram θ / 2."""

    gram: np.ndarray
    moment: np.ndarray
    lives: np.ndarray
    directions: int

    def of(self, units: np.ndarray) -> "Curves":
        return Curves(self.gram[units], self.moment[units], self.lives[units], self.directions)

    def smoothness(self) -> np.ndarray:
        """A correlation between spline coefficients that allows a shift in level and slow bends."""
        position = np.linspace(0, 1, self.moment.shape[1] // self.directions)
        return 1 + np.exp(-8 * (position[:, None] - position) ** 2) + 0.1 * np.eye(len(position))

    def posterior(self, means: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's θ and the mean covariance of those estimates, under a normal prior."""
        spread = np.linalg.inv(self.gram + np.linalg.inv(covariance))
        unexplained = self.moment[..., None] - self.gram @ means[..., None]
        return means + (spread @ unexplained)[..., 0], spread.mean(axis=0)

    def rough(self) -> tuple[np.ndarray, np.ndarray]:
        """The posterior under a prior that only asks for smoothness."""
        sizes = np.abs(self.moment / (np.einsum("jpp->jp", self.gram) + 1.0)).max(axis=0)
        scale = sizes.reshape(self.directions, -1).max(axis=1) + 1.0
        return self.posterior(np.zeros_like(self.moment), np.kron(np.diag(scale**2), self.smoothness()))


@dataclass(frozen=True, eq=False)
class Variation:
    """One family: `trend` is (a, b) about the mean log life, `deviations` each unit's θ less its trend, `covariance` C,
    and `leverage` the variance of b in units of C. `typical` is a smooth covariance as large as the wear itself."""

    trend: np.ndarray
    deviations: np.ndarray
    covariance: np.ndarray
    leverage: float
    typical: np.ndarray
    information: np.ndarray


def trace_curves(
    trajectories: Sequence[Trajectory], lives: np.ndarray, size: int, memory: float, grain: float
) -> Curves:
    directions = trajectories[0].information.shape[1]
    moment = np.zeros((len(trajectories), directions, size))
    gram = np.zeros((*moment.shape, directions, size))
    for unit, (trajectory, life) in enumerate(zip(trajectories, lives, strict=True)):
        lags, precision, information = pool_readings(trajectory, grain)
        basis = basis_table(size)[table_rows(lags, life, memory)]
        products = basis.T @ (precision.transpose(1, 2, 0)[..., None] * basis)
        gram[unit], moment[unit] = products.transpose(0, 2, 1, 3), information.T @ basis
    width = directions * size
    return Curves(gram.reshape(-1, width, width), moment.reshape(-1, width), lives, directions)


def find_families(curves: Curves, count: int) -> list[np.ndarray]:
    """Ward's clusters of the change from new to failed. Units of too small a cluster join the nearest other."""
    units = len(curves.lives)
    if count == 1 or units < 2 * SMALLEST_FAMILY:
        return [np.arange(units)]
    coefficients = curves.rough()[0].reshape(units, curves.directions, -1)
    change = coefficients[:, :, :2].mean(axis=2) - coefficients[:, :, -3:].mean(axis=2)
    cluster = fcluster(linkage(change, "ward"), count, "maxclust")
    sizes = np.bincount(cluster)
    large = np.flatnonzero(sizes >= min(SMALLEST_FAMILY, sizes.max()))
    centres = np.array([change[cluster == c].mean(axis=0) for c in large])
    nearest = large[np.linalg.norm(change[:, None] - centres, axis=2).argmin(axis=1)]
    cluster = np.where(np.isin(cluster, large), cluster, nearest)
    return [np.flatnonzero(cluster == c) for c in large]


def fit_variation(curves: Curves, fleet_spread: float) -> Variation:
    units, width = curves.moment.shape
    log_lives = np.log(curves.lives) - np.log(curves.lives).mean()
    # The ridge keeps b small in a family of few units, or of nearly equal lives.
    leverage = 1 / (log_lives @ log_lives + 0.5 * fleet_spread**2 + 1e-3)
    coefficients, doubt = curves.rough()
    for remaining in range(_ROUNDS, -1, -1):
        trend = np.column_stack([coefficients.mean(axis=0), leverage * log_lives @ coefficients])
        means = trend[:, 0] + log_lives[:, None] * trend[:, 1]
        deviations = coefficients - means
        covariance = deviations.T @ deviations / max(units - 2, 1) + (doubt + doubt.T) / 2
        covariance += 1e-9 * (np.trace(covariance) + 1) * np.eye(width)
        if remaining:
            coefficients, doubt = curves.posterior(means, covariance)
    shapes = coefficients.reshape(units, curves.directions, -1)
    shapes = shapes - shapes.mean(axis=2, keepdims=True)
    size = np.einsum("jkp,jlp->kl", shapes, shapes) / (units * shapes.shape[2])
    typical = np.kron(size + 0.1 * np.trace(size) / len(size) * np.eye(len(size)), curves.smoothness())
    return Variation(trend, deviations, covariance, float(leverage), typical, curves.gram.mean(axis=0))
