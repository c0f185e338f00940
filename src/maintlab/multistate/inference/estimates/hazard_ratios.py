"""The fitted effects on wear, as hazard ratios."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from maintlab.estimation import Interval
from maintlab.multistate.model import asset as m
from maintlab.multistate.model.covariates import wears_of

KINDS = ("coefficient", "age effect", "faster", "slower")
# A ratio nearer to 1 than this would be shown as 1.
_VISIBLE = 0.004


@dataclass(frozen=True)
class HazardRatio:
    """`logs` are its estimate and the ends of its interval, as logarithms. `attribute` is set if it is for one unit."""

    path: str
    where: str
    what: str
    logs: tuple[float, ...]
    attribute: str | None = None

    def to_dict(self) -> dict[str, str | float]:
        value, low, high = np.exp(np.minimum(self.logs, 700)).tolist()
        return {"of": f"{self.where}: {self.what}", "value": value, "low": low, "high": high}

    def readable(self) -> "HazardRatio":
        """The same for 10, 100, ... units, where the ratio for one is too near to 1 to be read."""
        size = max(map(abs, self.logs))
        if self.attribute is None or not 0 < size < _VISIBLE:
            return self
        units = 10 ** math.ceil(math.log10(10 * _VISIBLE / size))
        logs = tuple(units * each for each in self.logs)
        return HazardRatio(self.path, self.where, f"{units:,} more units of {self.attribute}", logs)


def hazard_ratios(model: m.Model, intervals: Mapping[m.Slot, Interval]) -> list[HazardRatio]:
    found: dict[m.Slot, HazardRatio] = {}
    for slot, where, what, scale, attribute in _effects(model):
        if slot in intervals and slot not in found:
            ends = np.array([intervals[slot].value, intervals[slot].low, intervals[slot].high])
            logs = ends * scale if scale else np.log(ends)
            found[slot] = HazardRatio(model.numbers[slot].place.path, where, what, tuple(logs.tolist()), attribute)
    return list(found.values())


def _effects(model: m.Model) -> Iterator[tuple[m.Slot, str, str, float, str | None]]:
    """Each slot; what it acts on and stands for; and what turns it into a logarithm, or 0 if it is itself a ratio."""
    for name, _, wear in wears_of(model):
        shared = all(other.covariates == wear.covariates for other in model.components[name].wear.values())
        where = name if shared else f"{name} ({_states_with(model, name, wear)})"
        for covariate, slot in wear.covariates.attributes:
            if covariate.log:
                yield slot, where, f"twice the {covariate.attribute}", math.log(2), None
            else:
                yield slot, where, f"one more unit of {covariate.attribute}", 1.0, covariate.attribute
        level = next((age for age, slot in wear.covariates.ages if model.values[slot] == 0), None)
        against = "" if level is None else f", against {model.clock.readable(level)}"
        for age, slot in wear.covariates.ages:
            yield slot, where, f"an age of {model.clock.readable(age)}{against}", 1.0, None
    for slot, number in enumerate(model.numbers):
        owner, found, rest = number.place.path.removeprefix("components.").partition(".classes.")
        if number.kind in ("faster", "slower"):
            yield slot, owner, f"the class '{rest.removesuffix('.hazard_ratio')}'" if found else "a class", 0.0, None


def _states_with(model: m.Model, name: str, wear: m.Wear) -> str:
    return ", ".join(
        state for state, other in model.components[name].wear.items() if other.covariates == wear.covariates
    )
