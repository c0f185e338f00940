"""The parametric families of lifetime laws.

Each is given by its cumulative hazard H(t) = -log P(T > t) and the logarithm of its hazard h = H'. These stay accurate
far in the tail, where the survival function underflows. SciPy's special functions are imported only by the families
that need them, to keep the command line quick to start.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

Array = np.ndarray
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# A duration that is a whole number of steps but for rounding must not last one step more.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Family:
    """`kinds` maps each parameter to duration, onset (a duration that may be 0), location (a duration of any sign),
    positive or probability. Functions take (t, *parameters). A missing gradient or inverse is found numerically."""

    kinds: Mapping[str, str]
    cumulative_hazard: Callable[..., Array]
    log_hazard: Callable[..., Array] | None = None
    gradient: Callable[..., list[Array]] | None = None
    inverse: Callable[..., Array] | None = None
    # Parameter values that give roughly this mean and a moderate spread.
    start: Callable[[float], tuple[float, ...]] = lambda mean: (mean,)


def _weibull(t: Array, scale: float, shape: float) -> Array:
    return (t / scale) ** shape


def _weibull_log_hazard(t: Array, scale: float, shape: float) -> Array:
    return np.log(shape / scale) + ((shape - 1) * np.log(t / scale) if shape != 1 else np.zeros_like(t))


def _weibull_gradient(t: Array, scale: float, shape: float) -> list[Array]:
    total = _weibull(t, scale, shape)
    return [-shape / scale * total, total * np.log(np.where(t > 0, t / scale, 1.0))]


def _gauss_tail(z: Array | float) -> Array:
    """-log P(Z > z) for a standard normal Z."""
    from scipy.special import log_ndtr

    return -log_ndtr(-z)


def _gauss_log_hazard(z: Array | float) -> Array:
    from scipy.special import erfcx

    far = -np.log(math.sqrt(math.pi / 2) * erfcx(np.maximum(z, 0) / math.sqrt(2)))
    return np.where(z > 0, far, -0.5 * np.square(z) - _LOG_ROOT_TWO_PI + _gauss_tail(z))


def _gauss_inverse(total: Array) -> Array:
    from scipy.special import ndtri_exp

    return -ndtri_exp(-total)


def _lognormal_log_hazard(t: Array, median: float, sigma: float) -> Array:
    return np.where(t > 0, _gauss_log_hazard(np.log(t / median) / sigma) - np.log(sigma * t), -np.inf)


def _lognormal_gradient(t: Array, median: float, sigma: float) -> list[Array]:
    z = np.log(np.where(t > 0, t, median) / median) / sigma
    slope = np.where(t > 0, np.exp(_gauss_log_hazard(z)), 0.0)
    return [-slope / (sigma * median), -slope * z / sigma]


def _normal(t: Array, mean: float, sd: float) -> Array:
    return _gauss_tail((t - mean) / sd) - _gauss_tail(-mean / sd)


def _normal_gradient(t: Array, mean: float, sd: float) -> list[Array]:
    z, origin = (t - mean) / sd, -mean / sd
    slope, at_origin = np.exp(_gauss_log_hazard(z)), np.exp(_gauss_log_hazard(origin))
    return [(at_origin - slope) / sd, (at_origin * origin - slope * z) / sd]


def _gamma_tail_ratio(shape: float, x: Array) -> Array:
    """Γ(shape, x) / (x^shape e^-x) by Legendre's continued fraction, for x well above shape."""
    fraction = np.zeros_like(x)
    for k in range(60, 0, -1):
        fraction = k * (k - shape) / (x + 2 * k + 1 - shape - fraction)
    return 1 / (x + 1 - shape - fraction)


def _gamma(t: Array, shape: float, scale: float) -> Array:
    from scipy.special import gammainc, gammaincc

    x = t / scale
    above = gammaincc(shape, x)
    total = np.where(above > 0.5, -np.log1p(-gammainc(shape, x)), -np.log(above))
    if np.any(above < 1e-280):
        far = x - shape * np.log(x) + math.lgamma(shape) - np.log(_gamma_tail_ratio(shape, x))
        total = np.where((above < 1e-280) & np.isfinite(x), far, total)
    return total


def _gamma_log_hazard(t: Array, shape: float, scale: float) -> Array:
    from scipy.special import xlogy

    return xlogy(shape - 1, t / scale) - t / scale - math.lgamma(shape) - np.log(scale) + _gamma(t, shape, scale)


def _gamma_process(t: Array, shape_per_step: float, rate: float, threshold: float) -> Array:
    from scipy.special import gammainc, gammaincc

    shape, level = shape_per_step * t, rate * threshold
    below = gammainc(shape, level)
    return np.where(t > 0, np.where(below > 0.5, -np.log1p(-gammaincc(shape, level)), -np.log(below)), 0.0)


def _bertholon(t: Array, mean: float, onset: float, scale: float, shape: float) -> Array:
    return t / mean + _weibull(np.maximum(t - onset, 0), scale, shape)


def _late_weibull_hazard(t: Array, onset: float, scale: float, shape: float) -> Array:
    return np.where(t > onset, np.exp(_weibull_log_hazard(np.maximum(t - onset, 0), scale, shape)), 0.0)


def _bertholon_gradient(t: Array, mean: float, onset: float, scale: float, shape: float) -> list[Array]:
    wear = _weibull_gradient(np.maximum(t - onset, 0), scale, shape)
    return [-t / mean**2, -_late_weibull_hazard(t, onset, scale, shape), *wear]


def _geometric(t: Array, leave: float) -> Array:
    steps = np.floor(t + _ROUNDING)
    return np.where(steps > 0, -steps * np.log1p(-leave), 0.0)


FAMILIES: Mapping[str, Family] = {
    "weibull": Family(
        {"scale": "duration", "shape": "positive"},
        _weibull,
        _weibull_log_hazard,
        _weibull_gradient,
        lambda total, scale, shape: scale * total ** (1 / shape),
        lambda mean: (1.1 * mean, 1.5),
    ),
    "exponential": Family(
        {"mean": "duration"},
        lambda t, mean: t / mean,
        lambda t, mean: np.full_like(t, -np.log(mean)),
        lambda t, mean: [-t / mean**2],
        lambda total, mean: mean * total,
    ),
    "lognormal": Family(
        {"median": "duration", "sigma": "positive"},
        lambda t, median, sigma: _gauss_tail(np.log(t / median) / sigma),
        _lognormal_log_hazard,
        _lognormal_gradient,
        lambda total, median, sigma: median * np.exp(sigma * _gauss_inverse(total)),
        lambda mean: (0.85 * mean, 0.6),
    ),
    "gamma": Family(
        {"shape": "positive", "scale": "duration"}, _gamma, _gamma_log_hazard, start=lambda mean: (2.0, mean / 2)
    ),
    "normal": Family(
        {"mean": "location", "sd": "duration"},
        _normal,
        lambda t, mean, sd: _gauss_log_hazard((t - mean) / sd) - np.log(sd),
        _normal_gradient,
        lambda total, mean, sd: np.maximum(mean + sd * _gauss_inverse(total + _gauss_tail(-mean / sd)), 0),
        lambda mean: (mean, mean / 2),
    ),
    "bertholon": Family(
        {"mean": "duration", "onset": "onset", "scale": "duration", "shape": "positive"},
        _bertholon,
        lambda t, mean, onset, scale, shape: np.log(1 / mean + _late_weibull_hazard(t, onset, scale, shape)),
        _bertholon_gradient,
        start=lambda mean: (4 * mean, 0.3 * mean, mean, 2.0),
    ),
    "gamma_process": Family(
        {"shape_per_step": "positive", "rate": "positive", "threshold": "positive"},
        _gamma_process,
        start=lambda mean: (3 / mean, 1.0, 3.0),
    ),
    "geometric": Family(
        {"leave": "probability"},
        _geometric,
        gradient=lambda t, leave: [np.floor(t + _ROUNDING) / (1 - leave if leave < 1 else np.inf)],
        start=lambda mean: (min(1 / mean, 0.5),),
    ),
    "fixed": Family(
        {"duration": "duration"},
        lambda t, duration: np.where((t > 0) & (t >= duration * (1 - _ROUNDING)), np.inf, 0.0),
        gradient=lambda t, duration: [np.zeros_like(t)],
        inverse=lambda total, duration: np.full_like(total, duration),
    ),
}
