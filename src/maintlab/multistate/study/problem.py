"""The choice of a study's policy: what is varied, the objectives and the limits, for many policies at once."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from maintlab.multistate.model.asset import Place
from maintlab.multistate.model.conditions import NEVER
from maintlab.multistate.model.measures import Formula, Limit, Measure, Parameter, parameter_number
from maintlab.multistate.study.sections import Choice, Objective
from maintlab.multistate.study.study import Study, parsed


@dataclass(frozen=True, eq=False)
class Problem:
    study: Study
    choices: tuple[Choice, ...]
    objectives: tuple[Objective, ...]
    limits: tuple[Limit, ...]
    place: Place = field(default_factory=Place)
    confidence: float | None = None

    @property
    def size(self) -> float:
        """The number of policies."""
        return math.prod(math.inf if choice.span else len(choice.values) for choice in self.choices)

    @cached_property
    def risk(self) -> Formula | None:
        """What the first objective is traded against."""
        if len(self.objectives) > 1:
            return self.objectives[1].formula
        if limited := [limit.subject for limit in self.limits if limit.measures()]:
            return limited[0]
        if parsed(self.study).model.down == NEVER:
            return None
        mean = "long_run_mean" if any(each.long_run for each in self.objectives[0].formula.measures()) else "mean"
        return parsed(self.study).scope.formula(f"1 - {mean}(availability)")

    @cached_property
    def formulas(self) -> list[Formula]:
        """All that is reported for each policy."""
        sides = [side for limit in self.limits for side in (limit.low, limit.high) if side.measures()]
        formulas = [*(objective.formula for objective in self.objectives), *sides, *filter(None, [self.risk])]
        return list({formula.text: formula for formula in formulas}.values())

    @cached_property
    def measures(self) -> list[Measure]:
        return list(dict.fromkeys(measure for formula in self.formulas for measure in formula.measures()))

    @cached_property
    def current(self) -> dict[str, Any]:
        """The study's own policy."""
        return {choice.name: self.study.parameters[choice.name] for choice in self.choices}

    def columns(self, policies: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
        return {choice.name: [policy[choice.name] for policy in policies] for choice in self.choices}

    def lookup(self, columns: Mapping[str, Sequence[Any]], values: np.ndarray | None = None) -> Callable[[Any], Any]:
        """A lookup for formulas over many policies: `columns` holds their parameters and `values` their measures."""
        fixed = parsed(self.study).scope.lookup(lambda measure: values[:, self.measures.index(measure)])  # type: ignore[index]

        def lookup(leaf: Measure | Parameter) -> Any:
            if isinstance(leaf, Measure) or leaf.name not in columns:
                return fixed(leaf)
            texts = list(map(str, columns[leaf.name]))
            numbers = {text: parameter_number(text, parsed(self.study).model.clock) for text in set(texts)}
            return np.array([numbers[text] for text in texts])

        return lookup

    def excess(self, lookup: Callable[[Any], Any], count: int, *, of_measures: bool = True) -> np.ndarray:
        """How far each policy is from meeting the limits; or only those on parameters alone."""
        limits = [limit for limit in self.limits if of_measures or not limit.measures()]
        return sum((limit.excess(lookup) for limit in limits), np.zeros(count))

    def scores(self, lookup: Callable[[Any], Any], count: int) -> np.ndarray:
        """The objectives (columns), each to be minimised."""
        return np.stack([np.broadcast_to(o.sign * o.formula.value(lookup), count) for o in self.objectives], axis=1)


def problem_of(study: Study) -> Problem:
    section = parsed(study).optimize
    if section is None:
        raise parsed(study).place.error("The study has no `optimize` section", "Add one, with `vary` and `minimize`")
    return Problem(study, section.choices, section.objectives, section.limits, section.place, section.confidence)
