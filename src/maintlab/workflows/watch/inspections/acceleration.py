"""A study whose components wear faster or slower.

With the acceleration factor e^θ, time runs that many times as fast for every law of a state: S(t) becomes S(t e^θ). A
`table` has no time scale, so its hazard is multiplied instead. A `fixed` stay is a matter of design, and is left alone.
"""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from maintlab.laws import FAMILIES
from maintlab.multistate.model.asset import Model, Slot, Stay
from maintlab.multistate.study import Study, parsed
from maintlab.multistate.study.values import DURATIONS

# A component and one of its states.
Wear = tuple[str, str]


def stays_of(model: Model, wear: Wear) -> list[Stay]:
    return [stay for way in model.components[wear[0]].wear[wear[1]].exits for stay in way.stay.results()]


def _accelerated(stay: Stay, values: Any, factor: float) -> Iterator[tuple[Slot, float]]:
    """The slots that the factor alters, with their new values."""
    own = [values[slot] for slot in stay.slots]
    if stay.family == "table":
        above = np.append(np.cumsum(own[::-1])[::-1], 0.0)
        yield from zip(stay.slots, -np.diff((above / above[0]) ** factor), strict=True)
    elif stay.family == "geometric" and 0 < own[0] < 1:
        yield stay.slots[0], min(-math.expm1(factor * math.log1p(-own[0])), 1 - 1e-12)
    elif stay.family == "gamma_process":
        yield stay.slots[0], own[0] * factor
    elif stay.family in FAMILIES and stay.family != "fixed":
        kinds = FAMILIES[stay.family].kinds.values()
        yield from ((slot, values[slot] / factor) for slot, k in zip(stay.slots, kinds, strict=True) if k in DURATIONS)
    for part in stay.parts:
        yield from _accelerated(part, values, factor)


def accelerated_slots(model: Model, wear: Wear, log_factor: float = 0.0) -> dict[Slot, float]:
    factor = math.exp(log_factor)
    return {slot: float(x) for stay in stays_of(model, wear) for slot, x in _accelerated(stay, model.values, factor)}


def accelerated_values(model: Model, log_factors: Mapping[Wear, float]) -> tuple[float, ...]:
    changed = {s: x for wear, log in log_factors.items() if log for s, x in accelerated_slots(model, wear, log).items()}
    return tuple(changed.get(slot, value) for slot, value in enumerate(model.values))


def accelerated(study: Study, log_factors: Mapping[Wear, float]) -> Study:
    return Study(parsed(study).adjusted(partial(accelerated_values, log_factors=log_factors)))
