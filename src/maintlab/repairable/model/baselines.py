"""The hazard h of a new unit, and its integral H.

    weibull      h(v) = (β/η) (v/η)^(β-1)                       scale η, shape β
    weibull3     the same at v + c                              shift c ≥ 0: a new unit starts as if aged c
    log-linear   h(v) = rate · exp(growth · v)

and the continuous lifetime laws. An exposure H(v + g) - H(v) is computed from the gain g itself, so that it keeps its
digits when the age v is far larger than g.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import exprel

from maintlab.core.errors import InputError, suggest
from maintlab.estimation import Parameter
from maintlab.laws import FAMILIES, Law
from maintlab.repairable.model.kernels import weibull_spells

Array = np.ndarray
_LAWS = ("exponential", "lognormal", "gamma", "normal", "bertholon", "gamma_process")
BASELINES = ("weibull", "weibull3", "log-linear", *_LAWS)
_TINY = 1e-300


class Spells(NamedTuple):
    """Terms of the likelihood over spells of age; each `d_` has a row for each parameter of the baseline."""

    exposure: Array
    d_exposure: Array
    log_hazard: Array
    d_log_hazard: Array
    # h at both ends and d log h / dv at the end: wanted only when the ages depend on parameters.
    by_age: tuple[Array, Array, Array] | None


@dataclass(frozen=True)
class Baseline:
    """Any continuous lifetime law; subclasses have closed forms. Callers silence NumPy's floating-point warnings."""

    name: str
    values: tuple[float, ...] = ()

    @property
    def kinds(self) -> dict[str, str]:
        return dict(FAMILIES[self.name].kinds)

    @property
    def proportional(self) -> bool:
        """Whether the first parameter only multiplies the hazard, and so can be profiled out."""
        return self.name in ("weibull", "weibull3", "log-linear", "exponential")

    def at(self, values: Sequence[float] | Array) -> "Baseline":
        return type(self)(self.name, tuple(np.asarray(values, dtype=float)))

    def parameters(self, typical: float) -> list[Parameter]:
        """The ranges searched, for ages of about `typical`."""
        ranges = {
            "duration": Parameter("", typical * 1e-200, typical * 1e200, log=True),
            "rate": Parameter("", 1e-250, 1e250, log=True),
            "positive": Parameter("", 1e-2, 1e3, log=True),
            "onset": Parameter("", 0.0, 10 * typical, unit=typical),
            "location": Parameter("", -1e3 * typical, 1e3 * typical, unit=typical),
            "growth": Parameter("", unit=1 / typical),
        }
        if self.name == "bertholon":
            # Below shape 1 the likelihood is infinite wherever the onset meets a failure.
            ranges["positive"] = replace(ranges["positive"], low=1.0)
        kinds = self.kinds | ({"shape_per_step": "rate"} if self.name == "gamma_process" else {})
        return [replace(ranges[kind], name=name) for name, kind in kinds.items()]

    def start(self, typical: float) -> tuple[float, ...]:
        return FAMILIES[self.name].start(typical)

    def first_value_times(self, log_factor: float) -> float:
        """The first parameter's value once the hazard is multiplied by exp(log_factor)."""
        return float(self.values[0] * np.exp(-log_factor))

    @cached_property
    def _law(self) -> Law:
        return Law(self.name, self.values)

    def log_hazard(self, age: Array) -> Array:
        return self._law.log_hazard(age)

    def hazard(self, age: Array) -> Array:
        return np.exp(self.log_hazard(age))

    def exposure(self, age: Array, gain: Array) -> Array:
        return self._law.cumulative_hazard(age + gain) - self._law.cumulative_hazard(age)

    def gain_for(self, age: Array, exposure: Array) -> Array:
        """The gain in age over which the exposure is reached; infinite if it never is."""
        law, total = self._law, self._law.cumulative_hazard(age) + exposure
        if FAMILIES[self.name].inverse is not None:
            return np.maximum(law.inverse_cumulative_hazard(total) - age, 0)
        # A table and two Newton steps are ten times as fast as the law's own bisection, which does what they miss.
        end = np.exp(np.interp(np.log(total), *self._inverse_table))
        for _ in range(2):
            step = (law.cumulative_hazard(end) - total) / self.hazard(end)
            end = end - step
        if (missed := ~(np.abs(step) <= 1e-7 * end)).any():
            end[missed] = law.inverse_cumulative_hazard(total[missed])
        return np.maximum(end - age, 0)

    @cached_property
    def _inverse_table(self) -> tuple[Array, Array]:
        ages = self._law.quantile(0.5) * np.geomspace(1e-8, 1e6, 8000)
        logs = np.log(self._law.cumulative_hazard(ages))
        return logs[np.isfinite(logs)], np.log(ages[np.isfinite(logs)])

    @cached_property
    def median(self) -> float:
        """The median age at first failure, or else the time scale of a hazard that dies out."""
        with np.errstate(all="ignore"):
            ages = self.gain_for(np.zeros(40), math.log(2) * 0.5 ** np.arange(40))
        return float(ages[np.isfinite(ages)][0]) if np.isfinite(ages).any() else math.nan

    @cached_property
    def _rising_part(self) -> tuple[Array, Array, bool]:
        """Log hazards and ages on a fine grid up to the hazard's peak, and whether it falls after that."""
        ages = self.median * np.geomspace(1e-6, 1e4, 20_000)
        logs = self.log_hazard(ages)
        ages, logs = ages[np.isfinite(logs)], logs[np.isfinite(logs)]
        peak = int(np.argmax(logs)) + 1
        return np.maximum.accumulate(logs[:peak]), ages[:peak], bool(logs[-1] < logs[peak - 1] - 1e-6)

    @property
    def rises(self) -> bool:
        """Whether the hazard is anywhere higher than in a new unit."""
        logs = self._rising_part[0]
        return bool(logs[-1] > logs[0] + 1e-6)

    @property
    def falls(self) -> bool:
        return self._rising_part[2]

    def age_at(self, hazard: Array) -> Array:
        """The age at which a rising hazard first reaches this level; infinite if it never does."""
        logs, ages, _ = self._rising_part
        return np.interp(np.log(hazard), logs, ages, left=0.0, right=np.inf)

    def spells(self, age: Array, gain: Array, by_age: bool) -> Spells:
        end = np.maximum(age + gain, _TINY)
        d_exposure = self._law.gradient(end) - self._law.gradient(age)
        logs, slopes = self.log_hazard(end), None
        if by_age:
            rise = (self.log_hazard(end * (1 + 1e-5)) - self.log_hazard(end * (1 - 1e-5))) / (2e-5 * end)
            slopes = (self.hazard(np.maximum(age, 1e-12 * end)), np.exp(logs), rise)
        return Spells(self.exposure(age, gain), d_exposure, logs, self._law.log_hazard_gradient(end), slopes)


@dataclass(frozen=True)
class _Weibull(Baseline):
    _KINDS: ClassVar = {"scale": "duration", "shape": "positive", "shift": "onset"}

    @property
    def kinds(self) -> dict[str, str]:
        return dict(list(self._KINDS.items())[: 3 if self.name == "weibull3" else 2])

    @property
    def _three(self) -> tuple[float, ...]:
        return (*self.values, 0.0)[:3]

    @cached_property
    def _law(self) -> Law:
        return Law("weibull", self.values[:2])

    def start(self, typical: float) -> tuple[float, ...]:
        return (typical, 1.5, 0.1 * typical)[: len(self.kinds)]

    def first_value_times(self, log_factor: float) -> float:
        return super().first_value_times(log_factor / self.values[1])

    def log_hazard(self, age: Array) -> Array:
        return self._law.log_hazard(age + self._three[2])

    def exposure(self, age: Array, gain: Array) -> Array:
        scale, shape, shift = self._three
        age = np.maximum(age + shift, _TINY)
        return ((age + gain) / scale) ** shape * -np.expm1(-shape * np.log1p(gain / age))

    def gain_for(self, age: Array, exposure: Array) -> Array:
        scale, shape, shift = self._three
        age = age + shift
        behind = (age / scale) ** shape
        old = age * np.expm1(np.log1p(exposure / behind) / shape)
        return np.where(behind > 1e-100, old, scale * exposure ** (1 / shape) - age)

    @property
    def rises(self) -> bool:
        return bool(self.values[1] > 1)

    @property
    def falls(self) -> bool:
        return bool(self.values[1] < 1)

    def age_at(self, hazard: Array) -> Array:
        scale, shape, shift = self._three
        if not self.rises:
            return np.full_like(hazard, np.inf)
        return np.maximum(scale * (hazard * scale / shape) ** (1 / (shape - 1)) - shift, 0)

    def spells(self, age: Array, gain: Array, by_age: bool) -> Spells:
        rows = weibull_spells(age, gain, *map(float, self._three))
        d_exposure, d_log_hazard = rows[1:3], rows[4:6]
        if len(self.values) == 3:
            d_exposure, d_log_hazard = np.vstack([d_exposure, rows[7] - rows[6]]), rows[[4, 5, 8]]
        return Spells(rows[0], d_exposure, rows[3], d_log_hazard, (rows[6], rows[7], rows[8]))


@dataclass(frozen=True)
class _LogLinear(Baseline):
    @property
    def kinds(self) -> dict[str, str]:
        return {"rate": "rate", "growth": "growth"}

    def start(self, typical: float) -> tuple[float, ...]:
        return (1 / typical, 0.01 / typical)

    def first_value_times(self, log_factor: float) -> float:
        return super().first_value_times(-log_factor)

    def log_hazard(self, age: Array) -> Array:
        return np.log(self.values[0]) + self.values[1] * age

    def exposure(self, age: Array, gain: Array) -> Array:
        return self.hazard(age) * gain * exprel(self.values[1] * gain)

    def gain_for(self, age: Array, exposure: Array) -> Array:
        steady, growth = exposure / self.hazard(age), self.values[1]
        return np.log1p(np.maximum(growth * steady, -1)) / growth if growth else steady

    @property
    def rises(self) -> bool:
        return bool(self.values[1] > 0)

    @property
    def falls(self) -> bool:
        return bool(self.values[1] < 0)

    def age_at(self, hazard: Array) -> Array:
        rate, growth = self.values
        return np.maximum(np.log(hazard / rate) / growth, 0) if self.rises else np.full_like(hazard, np.inf)

    def spells(self, age: Array, gain: Array, by_age: bool) -> Spells:
        rate, growth = self.values
        exposure, logs, z = self.exposure(age, gain), self.log_hazard(age + gain), growth * gain
        # Where the exposure's centre of mass lies within the spell.
        centre = np.where(np.abs(z) < 1e-4, 0.5 + z / 12, -1 / np.expm1(-z) - 1 / z)
        d_exposure = np.array([exposure / rate, exposure * (age + centre * gain)])
        slopes = (self.hazard(age), np.exp(logs), np.full_like(age, growth)) if by_age else None
        return Spells(exposure, d_exposure, logs, np.array([np.full_like(age, 1 / rate), age + gain]), slopes)


def baseline_named(text: object) -> Baseline:
    """A baseline that still lacks its values."""
    folded = {name.replace("-", "").replace("_", ""): name for name in BASELINES}
    name = folded.get(str(text).strip().casefold().replace("-", "").replace("_", ""))
    if name is None:
        raise InputError(f"'{text}' is not a known baseline", suggest(text, BASELINES))
    return {"weibull": _Weibull, "weibull3": _Weibull, "log-linear": _LogLinear}.get(name, Baseline)(name)
