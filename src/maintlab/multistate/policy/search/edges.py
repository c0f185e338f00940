"""Whether a best policy lies on the edge of what was searched."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from maintlab.core.errors import InputError
from maintlab.multistate.model.measures import parameter_number
from maintlab.multistate.study import parsed
from maintlab.multistate.study.problem import Problem

# A genetic search comes close to the end of a continuous range, and may not reach it.
_CLOSE = 0.005


def edges(problem: Problem, best: Mapping[str, Any], tried: Mapping[str, Any]) -> dict[str, str]:
    """For each number or duration that is best at one end of its range, which end: "lowest" or "highest".

    A parameter that makes no difference to the objective, the others being as they are, is left out.
    """
    clock, found = parsed(problem.study).model.clock, {}
    for choice in problem.choices:
        try:
            values = [choice.span.low, choice.span.high] if choice.span else choice.values
            here, *numbers = (parameter_number(value, clock) for value in (best[choice.name], *values))
        except InputError:  # labels have no order
            continue
        low, high = min(numbers), max(numbers)
        reach = _CLOSE * (high - low) if choice.span else 0.0
        if high > low and min(here - low, high - here) <= reach and _matters(problem, choice.name, best, tried):
            found[choice.name] = "lowest" if here - low <= reach else "highest"
    return found


def _matters(problem: Problem, name: str, best: Mapping[str, Any], tried: Mapping[str, Any]) -> bool:
    objective = np.asarray(tried[problem.objectives[0].formula.text])
    alike = np.ones(len(objective), dtype=bool)
    for other in best.keys() - {name}:
        alike &= [value == best[other] for value in tried[other]]
    return alike.sum() < 2 or bool(np.ptp(objective[alike]) > 1e-9 * np.abs(objective[alike]).max())
