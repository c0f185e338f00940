"""A fleet of groups that wear and cost differently, under one policy.

Each series of the fleet is Σ share · (that series of the group). Only the hazard is not: it follows from the fleet's
reliability, in which the sturdier groups count for ever more.
"""

import copy
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from maintlab.multistate.exact.system import System
from maintlab.multistate.model.asset import Model, Slot
from maintlab.multistate.model.series import hazard_of


class Mixture:
    """Answers as a `System` does, from one for each of the model's groups."""

    def __init__(self, model: Model, systems: Sequence[System]) -> None:
        self.model, self.systems = model, systems
        self.shares = [group.share for group in model.groups.values()]
        self.names, self.calendars = systems[0].names, systems[0].calendars

    def with_values(self, values: Sequence[float]) -> "Mixture":
        other, models = copy.copy(self), replace(self.model, values=tuple(values)).of_groups()
        other.systems = [system.with_values(own.values) for system, own in zip(self.systems, models, strict=True)]
        return other

    @property
    def notices(self) -> list[str]:
        return list(dict.fromkeys(notice for system in self.systems for notice in system.notices))

    def work(self) -> float:
        return sum(system.work() for system in self.systems)

    def _mean(self, figures: Iterable[Any]) -> Any:
        return sum(share * figure for share, figure in zip(self.shares, figures, strict=True))

    def series(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        needed = list(dict.fromkeys("reliability" if name == "hazard" else name for name in names))
        each = [system.series(needed) for system in self.systems]
        found = {name: self._mean(own[name] for own in each) for name in needed}
        return {name: hazard_of(found["reliability"]) if name == "hazard" else found[name] for name in names}

    def long_run(self, names: Sequence[str], policy: int, budget: float) -> dict[str, float]:
        each = [system.long_run(names, policy, budget) for system in self.systems]
        return {name: (min if name == "hazard" else self._mean)(own[name] for own in each) for name in names}


FleetSystem = System | Mixture


def fleet_system(
    model: Model,
    names: Sequence[str],
    policies: Sequence[Mapping[str, Fraction]] = ({},),
    free: Collection[Slot] = (),
    shared: dict[Any, Any] | None = None,
) -> FleetSystem:
    """The `System` of a model or, if it has groups, their mixture."""
    if not model.groups:
        return System(model, names, policies, free, shared)
    apart = [None if shared is None else shared.setdefault(("group", name), {}) for name in model.groups]
    pairs = zip(model.of_groups(), apart, strict=True)
    return Mixture(model, [System(own, names, policies, free, kept) for own, kept in pairs])
