"""The laws that can be fitted: their free parameters, where to start, and the `Law` that their values make.

A Weibull law is searched as H(t) = exp(a + β log(t / τ)), with τ a typical age at failure. Where few units have failed,
its scale and shape are tied along a curved ridge, while a and β are nearly independent.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from maintlab.estimation import Parameter
from maintlab.laws import FAMILIES, Law

TITLES = {
    "weibull": "Weibull",
    "exponential": "exponential",
    "lognormal": "lognormal",
    "gamma": "gamma",
    "normal": "normal",
    "gamma_process": "gamma process",
    "bertholon": "Bertholon",
    "mixture": "two-Weibull mixture",
}
SHAPES = (0.02, 500.0)
# With a shape free to grow or to fall below 1, either law could raise its likelihood without end on a single failure.
_PART_SHAPES, _WEAR_SHAPES = (0.2, 25.0), (1.0, 25.0)
_RANGE = 1e9  # how far a duration may be from the typical age


@dataclass(frozen=True, eq=False)
class Form:
    """`pivot` is τ for the Weibull and exponential laws; they have a `shape` if that is not free."""

    name: str
    parameters: tuple[Parameter, ...]
    law: Callable[[Sequence[float]], Law]
    starts: Sequence[Sequence[float]]
    pivot: float | None = None
    shape: float | None = None


def weibull_form(name: str, pivot: float, level: float, shape: float | None = None) -> Form:
    """`level` is a first guess of a."""

    def law(values: Sequence[float]) -> Law:
        power = float(shape or values[1])
        scale = pivot * math.exp(min(max(-values[0] / power, -300), 300))
        return Law("exponential", (scale,)) if name == "exponential" else Law("weibull", (scale, power))

    free = (Parameter("scale", -400.0, 30.0), Parameter("shape", *SHAPES, log=True))[: 1 if shape else 2]
    return Form(name, free, law, [(level, 1.0)[: len(free)]], pivot, shape)


def other_form(name: str, weibull: Law, ages: np.ndarray) -> Form:
    """Each starts from the Weibull fit, and from the quartiles of the ages at failure."""
    scale, shape = weibull.values
    early, middle, late = ages
    scale = min(scale, 1e3 * late)
    mean, spread = scale * math.gamma(1 + 1 / max(shape, 0.3)), min(1.2 / shape, 3.0)

    def duration(label: str) -> Parameter:
        return Parameter(label, middle / _RANGE, middle * _RANGE, log=True)

    def positive(label: str, low: float = 1e-3, high: float = 1e6) -> Parameter:
        return Parameter(label, low, high, log=True)

    def plain(values: Sequence[float]) -> Law:
        return Law(name, tuple(map(float, values)))

    if name == "lognormal":
        return Form(
            name, (duration("median"), positive("sigma", 1e-4, 50)), plain, [(scale * 0.7 ** (1 / shape), spread)]
        )
    if name == "gamma":
        return Form(
            name,
            (positive("shape", 0.02), duration("scale")),
            plain,
            [(spread**-2, mean * spread**2), (shape, mean / shape)],
        )
    if name == "normal":
        centre = Parameter("mean", -1e3 * late, 1e4 * late, unit=late)
        return Form(name, (centre, duration("sd")), plain, [(mean, mean * spread)])
    if name == "gamma_process":
        # Only the product of the rate and the threshold matters, so the rate is 1.
        pace = Parameter("shape_per_step", 1 / (middle * _RANGE), _RANGE / middle, log=True)
        level = max(spread**-2, 1.0)
        starts = [(level / mean, level), (2 / (mean + late), 2.0)]
        return Form(name, (pace, positive("threshold", 1e-9)), lambda v: plain((v[0], 1.0, v[1])), starts)
    if name == "bertholon":
        onset = Parameter("onset", 0.0, 2 * late, unit=middle)
        free = (duration("mean"), onset, duration("scale"), positive("shape", *_WEAR_SHAPES))
        onsets = [
            (100 * mean, 0.0, scale, max(shape, 1.1)),
            (5 * mean, early / 2, scale, 2.0),
            (3 * mean, middle, late, 2.0),
        ]
        return Form(name, free, plain, onsets)
    parts = [(duration(f"scale_{part}"), positive(f"shape_{part}", *_PART_SHAPES)) for part in (1, 2)]
    odds = Parameter("weight_1", -12.0, 12.0)
    splits = [
        (-2.0, early / 2, 1.0, scale, shape + 1),
        (0.0, early, 3.0, max(late, scale), 3.0),
        (-2.5, middle, 2.0, 3 * scale, 3.0),
    ]
    return Form(name, (odds, *parts[0], *parts[1]), _mixture, splits)


def _mixture(values: Sequence[float]) -> Law:
    weight = 1 / (1 + math.exp(-values[0]))
    parts = (Law("weibull", (float(values[1]), float(values[2]))), Law("weibull", (float(values[3]), float(values[4]))))
    return Law("mixture", (weight, 1 - weight), parts)


def named_values(law: Law) -> dict[str, float]:
    """A law's parameters as users know them. Those of a mixture's parts are numbered."""
    if not law.parts:
        return dict(zip(FAMILIES[law.family].kinds, law.values, strict=True))
    parts = {f"{k}_{n}": v for n, part in enumerate(law.parts, start=1) for k, v in named_values(part).items()}
    return {"weight_1": law.values[0], **parts}
