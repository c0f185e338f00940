"""The mean paths of wear.

Wear x is scaled so that a typical new unit is at 0 and the limit at 1, and age t so that a typical record ends at 1.
A unit has a level when new a, a rate r and a shape b:

    straight       x = a + r t
    power          x = a + r t^b
    exponential    x = a + r (e^(bt) - 1) / (e^b - 1)
    compound       dx/dt = r (1 + k (x - a)), with k = e^b - 1
    paris          dx/dt = r s^b from x = a, where s is the measured size over a typical size

Exponential wear speeds up with age. Compound wear is exponential too, but speeds up with the wear itself, so that a
fast unit also bends sooner.

Paris's law for a crack, d(size)/dt = C size^(m/2), has b = m / 2. With b = 1 it is growth or decay in proportion.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from maintlab.prognosis.data.arrays import require

# Where the search for b starts, its bounds, and a change in it that bends a path noticeably.
_SHAPES = {
    "straight": (1.0, 1.0, 1.0, 1.0),
    "power": (1.0, 0.15, 8.0, 1.0),
    "exponential": (0.1, -6.0, 10.0, 2.0),
    "compound": (0.1, -6.0, 8.0, 2.0),
    "paris": (0.5, -4.0, 5.0, 2.0),
}
SHAPES = tuple(_SHAPES)
# Paris's law can reach infinity in a finite time, so past this wear its path goes on as a line.
_FARTHEST = 3.0


@dataclass(frozen=True)
class Shape:
    """For Paris's law, `zero` is the x at which the measurement is 0, and `middle` the x of the typical size."""

    name: Literal["straight", "power", "exponential", "compound", "paris"]
    zero: float = -1.0
    middle: float = 0.0

    def __post_init__(self) -> None:
        require(self.zero != self.middle and (1 - self.zero) / (self.middle - self.zero) > 0, "a path is not valid")

    @property
    def start(self) -> float:
        return _SHAPES[self.name][0]

    @property
    def unit(self) -> float:
        return _SHAPES[self.name][3]

    @property
    def bends_with_age(self) -> bool:
        """Then r and b both depend on the age that is called 1, which ties them together."""
        return self.name in ("power", "exponential")

    def bounded(self, b: np.ndarray) -> np.ndarray:
        return np.clip(b, *_SHAPES[self.name][1:3])

    @np.errstate(all="ignore")
    def wear(self, t: np.ndarray, a: np.ndarray, r: np.ndarray, b: np.ndarray) -> np.ndarray:
        if self.name == "straight":
            return a + r * t
        if self.name == "power":
            return a + r * t**b
        if self.name == "exponential":
            return a + r * np.expm1(np.minimum(_nonzero(b) * t, 40.0)) / np.expm1(_nonzero(b))
        if self.name == "compound":
            k = np.expm1(_nonzero(b))
            return a + np.expm1(np.minimum(k * r * t, 40.0)) / k
        power, size = _nonzero(1 - b), self.middle - self.zero
        straightened = self._straightened(a, power) + r * t
        held = np.minimum(straightened, self._straightened(np.array(_FARTHEST), power))
        return self.zero + size * np.exp(np.log1p(power * held / size) / power) + 10 * (straightened - held)

    @np.errstate(all="ignore")
    def time_to_rise(self, rise: np.ndarray, t: np.ndarray, x: np.ndarray, r: np.ndarray, b: np.ndarray) -> np.ndarray:
        """How long the mean path takes to rise by `rise`, from wear x at age t. It is infinite if it levels off."""
        if self.name == "straight":
            return rise / r
        if self.name == "power":
            return np.maximum((t**b + rise / r) ** (1 / b) - t, 0.0)
        if self.name == "exponential":
            b = _nonzero(b)
            return np.log1p(np.maximum(rise / r * np.expm1(b) * np.exp(-b * t), -1.0)) / b
        if self.name == "compound":
            k = np.expm1(_nonzero(b))
            return np.log1p(np.maximum(rise * k * np.exp(-k * r * t), -1.0)) / (k * r)
        return (self._straightened(x + rise, _nonzero(1 - b)) - self._straightened(x, _nonzero(1 - b))) / r

    def _straightened(self, x: np.ndarray, power: np.ndarray) -> np.ndarray:
        """The Box-Cox transform of the size, which under Paris's law grows at the steady rate r."""
        size = self.middle - self.zero
        least = min(1e-2, 0.1 * (1 - self.zero) / size)
        return size * np.expm1(power * np.log(np.maximum((x - self.zero) / size, least))) / power


def _nonzero(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < 1e-9, 1e-9, values)
