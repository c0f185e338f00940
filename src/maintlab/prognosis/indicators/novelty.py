"""Telling when a unit looks like nothing seen in training.

Three measures are taken on the last ten readings or the whole history: how far a sensor strays from what the wear
explains, how far the wear lies outside that of training, and the model's own misfit. The limit of each is half as much
again as held-out units reached.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maintlab.prognosis.data.arrays import Array, mean_present, require_shapes
from maintlab.prognosis.indicators.trajectories import Trajectory

_RECENT = 10
_MARGIN = 1.5


@dataclass(frozen=True, eq=False)
class NoveltyLimits:
    """The limits: for each sensor, for each direction of wear, of the misfit, and of a step in health."""

    residual: Array
    least_wear: Array
    most_wear: Array
    misfit: float
    jump: float | None = None

    def __post_init__(self) -> None:
        require_shapes((self.residual, "s"), (self.least_wear, "k"), (self.most_wear, "k"))

    def warnings(self, trajectory: Trajectory, misfit: float, sensors: Sequence[str]) -> list[str]:
        found = []
        excess = recent_residuals(trajectory) / self.residual
        if excess.max() > 1:
            found.append(f"{sensors[int(excess.argmax())]} disagrees with the other sensors")
        wear = trajectory.wear[~np.isnan(trajectory.residuals).all(axis=1)][-_RECENT:]
        if len(wear) and ((wear.mean(axis=0) < self.least_wear) | (wear.mean(axis=0) > self.most_wear)).any():
            found.append("its readings lie outside the range of training")
        elif misfit > self.misfit:
            found.append("its history has a shape unlike any in training")
        return found


def recent_residuals(trajectory: Trajectory) -> np.ndarray:
    """Each sensor's recent mean residual, over the deviation that noise and a slight offset would give it."""
    recent = trajectory.residuals[-_RECENT:]
    return np.abs(mean_present(recent)) / np.sqrt(1 / np.maximum((~np.isnan(recent)).sum(axis=0), 1) + 0.05)


def fit_novelty_limits(
    trajectories: Sequence[Trajectory], sensor_residuals: np.ndarray, misfits: np.ndarray, jump: float
) -> NoveltyLimits:
    """From the training trajectories, and the measures of held-out units."""
    wear = np.vstack([trajectory.wear[~np.isnan(trajectory.residuals).all(axis=1)] for trajectory in trajectories])
    least, most = np.quantile(wear, [0.0005, 0.9995], axis=0)
    margin = 0.2 * (most - least) + 1
    residual = np.maximum(_MARGIN * np.quantile(sensor_residuals, 0.998, axis=0), 5.0)
    misfit = max(_MARGIN * float(np.quantile(misfits, 0.995)), 5.0)
    return NoveltyLimits(residual, least - margin, most + margin, misfit, jump)
