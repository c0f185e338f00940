"""A study whose components wear faster or slower.

At pace θ, time runs e^θ times as fast for every law of a state: S(t) becomes S(t e^θ). A `table` has no time scale, so
its hazard is multiplied instead. A `fixed` stay is a matter of design, and is left alone.
"""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from maintlab.laws import FAMILIES
from maintlab.multistate.model.asset import Model, Slot, Stay
from maintlab.multistate.study import Study, parsed
from maintlab.multistate.study.document import Node
from maintlab.multistate.study.editing import dump
from maintlab.multistate.study.parsing import ParsedStudy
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


@lru_cache(maxsize=128)
def _unpaced(base: ParsedStudy, parameters: str) -> Model:
    """The same few policies are weighed at many paces, and to read a study takes longer than to evaluate it."""
    return base.with_parameters(json.loads(parameters)).model


@dataclass(frozen=True, eq=False, repr=False)
class PacedStudy(ParsedStudy):
    """The paces apply to the model, not to the text, so they hold even for a law that a policy's parameter chooses."""

    base: ParsedStudy
    paces: Mapping[Wear, float]

    @classmethod
    def of(cls, study: Study, paces: Mapping[Wear, float]) -> Study:
        base = parsed(study)
        return Study(cls(base.source, base.original, base.written, base, paces))

    @cached_property
    def model(self) -> Model:
        model = _unpaced(self.base, json.dumps(self.parameters))
        return replace(model, values=paced_values(model, self.paces))

    def restated(self, records_file: str | None) -> str:
        """An ordinary study that says the same, with its records at this path."""
        model = self.model
        numbers = {
            model.numbers[slot].place.path: (
                model.clock.text(model.values[slot], digits=10)
                if model.numbers[slot].kind in DURATIONS
                else model.values[slot]
            )
            for wear, pace in self.paces.items()
            for slot in (paced_slots(model, wear) if pace else ())
        }

        def merged(written: Node, full: Node) -> Any:
            """What was written, except on the way to a new number, where parameters are spelt out."""
            path = full.place.path
            if path in numbers:
                return numbers[path]
            if path and not any(other.startswith(f"{path}.") for other in numbers):
                return written.plain()
            source: Any = full.value if isinstance(written.value, str) else written.value
            if isinstance(full.value, dict):
                return {key: merged(source[key], full.value[key]) for key in source}
            return [merged(*pair) for pair in zip(source, full.items(), strict=True)]

        tree = merged(self.written, self.root)
        if records_file is not None and isinstance(tree.get("records"), dict):
            tree["records"]["file"] = records_file
        return dump(tree)


def paced_text(study: Study, records_file: str | None) -> str:
    paced = parsed(study)
    assert isinstance(paced, PacedStudy)
    return paced.restated(records_file)
