"""The failure-space indicator (Le Son 2012, as the Heudiasyc thesis uses it).

In each mode k, a centred principal component analysis of the readings at failure gives a plane, in which those
readings have a centre and a dispersion s_k = sqrt(Σ ‖p_j‖² / (N_k - 1)). The indicator of a reading in mode k is the
distance from its projection to that centre, over s_k. It falls towards 0 as failure nears.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maintlab.prognosis.data.arrays import Array, require, require_shapes
from maintlab.prognosis.data.screening import Readings
from maintlab.prognosis.indicators.health import HealthIndex, stack

_MOST_SENSORS = 7
_WANTED_POINTS = 30
# Where few units failed in a mode, readings from this last share of a life may stand in for failures.
_LAST_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class FailureSpace:
    """For each mode, the centre of failure and the plane's two axes over the dispersion (0 if it has no plane)."""

    centre: Array
    axes: Array

    def __post_init__(self) -> None:
        require_shapes((self.centre, "ms"), (self.axes, "msp"))
        require(self.axes.shape[2] == 2, "the failure space is not a plane")

    def sensors(self) -> np.ndarray:
        """Whether each mode uses each sensor."""
        return np.any(self.axes != 0, axis=2)

    def distance(self, mode: np.ndarray, values: np.ndarray) -> np.ndarray:
        used = self.sensors()[mode]
        projected = np.einsum("ns,nsp->np", np.where(used, values - self.centre[mode], 0.0), self.axes[mode])
        return np.where((mode >= 0) & used.any(axis=1), np.linalg.norm(projected, axis=1), np.nan)


def levelled(index: HealthIndex, mode: np.ndarray, terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sensors less the effect of smoothly varying settings, which the thesis does not have."""
    values = values.copy()
    for m in np.unique(mode[mode >= 0]) if terms.shape[1] > 1 else ():
        values[mode == m] -= terms[mode == m, 1:] @ index.baseline[m, 1:]
    return values


def fit_failure_space(units: Sequence[Readings], index: HealthIndex) -> FailureSpace:
    failed = [unit for unit in units if unit.failed]
    mode, terms, values = stack(failed)
    left = np.concatenate([1 - unit.ages / max(unit.ages[-1], 1e-300) for unit in failed])
    late = left <= _LAST_SHARE
    mode, terms, values, left = mode[late], terms[late], values[late], left[late]
    values = np.where(np.isnan(values), index.project(mode, terms, values).expected, values)
    values = levelled(index, mode, terms, values)
    centre, axes = np.zeros(index.scale.shape), np.zeros((*index.scale.shape, 2))
    for m in range(len(centre)):
        sensors = _telling_sensors(index, m)
        rows = np.flatnonzero((mode == m) & ~np.isnan(values[:, sensors]).any(axis=1))
        rows = rows[np.argsort(left[rows], kind="stable")][: max(_WANTED_POINTS, np.count_nonzero(left[rows] == 0))]
        if len(rows) >= 3 and len(sensors):
            centre[m, sensors], plane = failure_plane(values[np.ix_(rows, sensors)], index.scale[m, sensors].min())
            axes[m, sensors, : plane.shape[1]] = plane
    return FailureSpace(centre, axes)


def failure_plane(points: np.ndarray, least_dispersion: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The centre of `points`, and their two principal axes divided by their dispersion in that plane."""
    centre = points.mean(axis=0)
    _, sizes, axes = np.linalg.svd(points - centre, full_matrices=False)
    dispersion = np.sqrt((sizes[:2] ** 2).sum() / (len(points) - 1))
    return centre, axes[:2].T / max(dispersion, least_dispersion)


def _telling_sensors(index: HealthIndex, mode: int) -> np.ndarray:
    """The sensors that drift most, among those that drift the same way in nearly all units."""
    usable = index.scale[mode] > 0
    steady = usable & (index.agreement >= min(0.95, index.agreement[usable].max(initial=0.0)))
    size = np.where(steady, np.abs(index.drift), -1.0)
    best = np.argsort(-size, kind="stable")[:_MOST_SENSORS]
    return np.sort(best[size[best] >= 0.3 * max(size.max(), 0.0)])
