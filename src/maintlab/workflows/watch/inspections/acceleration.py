"""A study whose components wear faster or slower.

At pace θ, time runs e^θ times as fast for every law of a state: S(t) becomes S(t e^θ). A `table` has no time scale, so
its hazard is multiplied instead. A `fixed` stay is a matter of design, and is left alone.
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


def _paced(stay: Stay, values: Any, factor: float) -> Iterator[tuple[Slot, float]]:
    """The slots that the pace alters, with their new values."""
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
        yield from _paced(part, values, factor)


def paced_slots(model: Model, wear: Wear, pace: float = 0.0) -> dict[Slot, float]:
    return {s: float(x) for stay in stays_of(model, wear) for s, x in _paced(stay, model.values, math.exp(pace))}


def paced_values(model: Model, paces: Mapping[Wear, float]) -> tuple[float, ...]:
    changed = {s: x for wear, pace in paces.items() if pace for s, x in paced_slots(model, wear, pace).items()}
    return tuple(changed.get(slot, value) for slot, value in enumerate(model.values))


def paced(study: Study, paces: Mapping[Wear, float]) -> Study:
    return Study(parsed(study).adjusted(partial(paced_values, paces=paces)))
