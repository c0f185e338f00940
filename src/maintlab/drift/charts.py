"""Shewhart, CUSUM and GLR charts on normal scores.

With no known reference, observation t is ranked among those before it, and a uniform draw v breaks ties:

    u_t = (number below + v_t (number equal + 1)) / t,        z_t = Φ⁻¹(u_t).

While nothing changes the z_t are independent and standard normal, whatever the law of the data and however many ties
it has. So one threshold serves all data, and learning the reference costs no false alarms. The charts are

    Shewhart   |z_{t-b+1} + ... + z_t| / √b, at the end of each block of b
    CUSUM      max(g⁺, g⁻), where g^± ← max(0, g^± ± z_t - δ/2)
    GLR        max over lags l of (Σ w_i z_i)² / (2 Σ w_i²), summed over the last l observations

For a known reference w_i = 1. For a learnt one w_i = 1/i, because changed values enter the reference and the mean of
z_i then fades as 1/i.
"""

import math
from dataclasses import dataclass

import numpy as np

from maintlab.core.kernels import kernel
from maintlab.drift.settings import Settings

REFERENCE_SIZE = 20_000  # the reference stops growing here, which bounds memory
_CUSUM, _GLR, _SHEWHART = range(3)
_METHODS = {"cusum": _CUSUM, "glr": _GLR, "shewhart": _SHEWHART}
_RING = 2048
# Neighbouring lags give nearly the same statistic. Lags start at 3 so that a lone outlier is not a change.
LAGS = np.unique(np.geomspace(3, _RING - 48, 28).round().astype(np.int64))


@dataclass
class Chart:
    """A chart since its last start. `memory` is g⁺ and g⁻, a block's sum, or rings of the sums of w z and of w²."""

    settings: Settings
    reference: np.ndarray  # sorted; the first min(age, REFERENCE_SIZE) are in use
    memory: np.ndarray

    @classmethod
    def start(cls, settings: Settings, *, ranking: bool) -> "Chart":
        memory = np.zeros(2 * _RING if settings.method == "glr" else 2)
        return cls(settings, np.empty(REFERENCE_SIZE if ranking else 0), memory)

    def scan(
        self, values: np.ndarray, draws: np.ndarray, age: int, threshold: float, statistic: np.ndarray
    ) -> tuple[int, int]:
        """Fill `statistic` up to the first alarm. Gives the values used, and the alarm's sign or 0."""
        settings = self.settings
        tuning = settings.block if settings.method == "shewhart" else (settings.shift or 0) / 2
        side = {"both": 0, "up": 1, "down": -1}[settings.direction]
        chart = (_METHODS[settings.method], float(tuning), side, settings.warm_up, threshold)
        return _scan(values, draws, age, self.reference, self.memory, LAGS, *chart, statistic)


@kernel
def _normal_quantile(p: float) -> float:
    """Φ⁻¹ by Halley's method. SciPy's cannot be called from a cached kernel."""
    tail = max(min(p, 1 - p), 1e-17)
    root = math.sqrt(-2 * math.log(tail))
    z = (2.30753 + 0.27061 * root) / (1 + root * (0.99229 + 0.04481 * root)) - root  # Hastings: good to 0.003
    step = (0.5 * math.erfc(-z / math.sqrt(2)) - tail) * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
    z -= step / (1 + z * step / 2)
    return z if p < 0.5 else -z


@kernel
def _count_up_to(reference: np.ndarray, size: int, value: float, inclusive: bool) -> int:
    low, high = 0, size
    while low < high:
        middle = (low + high) // 2
        if reference[middle] < value or (inclusive and reference[middle] == value):
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _score(reference: np.ndarray, size: int, value: float, draw: float) -> float:
    """The value's normal score among the reference, which it then joins if there is room."""
    below, through = _count_up_to(reference, size, value, False), _count_up_to(reference, size, value, True)
    if size < len(reference):
        moved = reference[through : size + 1]
        for i in range(len(moved) - 1, 0, -1):
            moved[np.uint64(i)] = moved[np.uint64(i - 1)]  # unsigned, so no check for negative indices
        moved[0] = value
    return _normal_quantile((below + draw * (through - below + 1)) / (size + 1))


@kernel
def _glr(memory: np.ndarray, t: int, z: float, weight: float, lags: np.ndarray, side: int) -> float:
    """The GLR statistic after score number t, with the sign of the change."""
    now, last = t & (_RING - 1), (t - 1) & (_RING - 1)
    total = memory[now] = memory[last] + weight * z
    variance = memory[_RING + now] = memory[_RING + last] + weight * weight
    up = down = 0.0
    for lag in lags:
        if lag > t:
            break
        then = (t - lag) & (_RING - 1)
        change = total - memory[then]
        signed = change * abs(change) / (2 * (variance - memory[_RING + then]))
        up, down = max(up, signed), min(down, signed)
    return up if side > 0 or (side == 0 and up >= -down) else down


@kernel
def _scan(
    values: np.ndarray,
    draws: np.ndarray,
    age: int,
    reference: np.ndarray,
    memory: np.ndarray,
    lags: np.ndarray,
    method: int,
    tuning: float,
    side: int,
    warm_up: int,
    threshold: float,
    statistic: np.ndarray,
) -> tuple[int, int]:
    for i in range(len(values)):
        z = _score(reference, min(age, len(reference)), values[i], draws[i]) if len(reference) else values[i]
        age += 1
        t = age - warm_up
        statistic[i] = np.nan
        if t < 1:
            continue
        if method == _GLR:
            signed = _glr(memory, t, z, 1 / min(age, REFERENCE_SIZE) if warm_up else 1.0, lags, side)
        elif method == _CUSUM:
            memory[0] = max(0.0, memory[0] + z - tuning) if side >= 0 else 0.0
            memory[1] = max(0.0, memory[1] - z - tuning) if side <= 0 else 0.0
            signed = memory[0] if memory[0] >= memory[1] else -memory[1]
        else:
            memory[0] += z
            if t % int(tuning):
                continue
            signed, memory[0] = memory[0] / math.sqrt(tuning), 0.0
        statistic[i] = abs(signed) if signed * side >= 0 else 0.0
        if statistic[i] > threshold:
            return i + 1, 1 if signed > 0 else -1
    return len(values), 0
