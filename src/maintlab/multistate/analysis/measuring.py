"""The measures of many policies at once: exactly where the engine can, else by simulation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.options import one_of, seed_of
from maintlab.multistate.exact import limits
from maintlab.multistate.exact.mixture import FleetSystem, fleet_system
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.measures import Measure
from maintlab.multistate.study import Study, once_per_study, parsed
from maintlab.multistate.study.document import flow
from maintlab.multistate.study.sections import Choice

if TYPE_CHECKING:
    from maintlab.multistate.simulation import Sample

METHODS = ("auto", "exact", "simulate")
# Multiplications allowed for a long-run measure that the user has asked for by name.
LONG_RUN_BUDGET = 2e11

Policy = Mapping[str, Any]


@dataclass(frozen=True)
class Method:
    """How to evaluate. `runs` and `seed` serve simulation only."""

    name: str = "exact"
    runs: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        one_of(self.name, "method", METHODS)
        seed_of(self.seed)


def check_work(system: FleetSystem, policies: int = 1) -> None:
    """Raise TooLargeError if so many policies had better be simulated."""
    limit = limits.MAX_WORK * min(policies, 20)
    limits.check_size(system.work() * policies, limit, "multiplications", system.model.file)


def why_simulated(error: limits.TooLargeError) -> str:
    return f"{error.cause}, so the results are simulated, with 95% intervals."


def choose_method(system_of: Callable[[], FleetSystem], method: Method, policies: int = 1) -> tuple[Method, list[str]]:
    """Settle "auto", and say why if it is to simulate. `system_of()` gives the exact engine's system."""
    if method.name != "auto":
        return method, []
    try:
        check_work(system_of(), policies)
    except limits.TooLargeError as error:
        return replace(method, name="simulate"), [why_simulated(error)]
    return replace(method, name="exact"), []


def series_for(measures: Sequence[Measure]) -> list[str]:
    return list(dict.fromkeys(measure.series for measure in measures))


def exact_measures(system: FleetSystem, measures: Sequence[Measure]) -> np.ndarray:
    """The measures (columns) of each of the system's policies (rows)."""
    clock, values = system.model.clock, np.empty((len(system.calendars), len(measures)))
    over_horizon = series_for([measure for measure in measures if not measure.long_run])
    for_ever = series_for([measure for measure in measures if measure.long_run])
    series = system.series(over_horizon) if over_horizon else {}
    means = [system.long_run(for_ever, policy, LONG_RUN_BUDGET) for policy in range(len(values)) if for_ever]
    for column, measure in enumerate(measures):
        if measure.long_run:
            values[:, column] = [mean[measure.series] * measure.scale(clock) for mean in means]
        else:
            values[:, column] = measure.of(series[measure.series], clock)
    return values


def measure_model(
    model: Model, measures: Sequence[Measure], method: Method
) -> tuple[np.ndarray, list[str], "Sample | None"]:
    """The measures of one model, any notices, and any sample. With "auto", raises TooLargeError where the model had
    better be simulated."""
    if method.name == "simulate":
        from maintlab.multistate.simulation import sample  # slow to import

        drawn = sample(model, measures, runs=method.runs, seed=method.seed)
        return np.array([drawn.measures[measure].value for measure in measures]), list(drawn.notices), drawn
    system = fleet_system(model, series_for(measures))
    if method.name == "auto":
        check_work(system)
    return exact_measures(system, measures)[0], system.notices, None


def measure_policies(
    study: Study, policies: Sequence[Policy], measures: Sequence[Measure], method: Method
) -> tuple[np.ndarray, list[str]]:
    """The measures (columns) of each policy (rows), with any notices.

    Policies that differ only in the dates of schedules share one compiled model, and their common steps.
    """
    values, notices = np.empty((len(policies), len(measures))), list[str]()
    dated = parsed(study).schedule_parameters if method.name == "exact" else frozenset()
    batches: dict[str, list[int]] = {}
    for row, policy in enumerate(policies):
        batches.setdefault(repr([item for item in policy.items() if item[0] not in dated]), []).append(row)

    @cache
    def steps(name: str, text: str) -> Fraction:
        duration = parsed(study).model.clock.steps(text)
        if duration < 1:  # the study's own reader knows whether that is allowed here
            notices.extend(model_of(study, {name: text}).notices)
        return duration

    for rows in batches.values():
        model = model_of(study, policies[rows[0]])
        if len(rows) == 1 or method.name != "exact":
            values[rows], said, _ = measure_model(model, measures, method)
        else:
            dates = [{name: steps(name, str(policies[row][name])) for name in dated & {*policies[row]}} for row in rows]
            shared = compiled_for_dates(study) if policies[rows[0]].keys() <= dated else None
            system = fleet_system(model, series_for(measures), dates, shared=shared)
            values[rows], said = exact_measures(system, measures), system.notices
        notices += [*model.notices, *said]
    return values, list(dict.fromkeys(notices))


@once_per_study
def compiled_for_dates(study: Study) -> dict[Any, Any]:
    """What all policies of a study that change only the dates of its schedules have in common."""
    return {}


def model_of(study: Study, policy: Policy, *, fitted: bool = True) -> Model:
    """The study's model under a policy, which an error names."""
    try:
        changed = study.with_parameters(policy)
        return parsed(changed).known_model() if fitted else parsed(changed).model
    except InputError as error:
        if not policy:
            raise
        cause = f"{error.cause.rstrip('.')} (with {policy_text(policy)})"
        raise InputError(cause, error.remedy, error.file, error.line) from None


def check_ranges(study: Study, choices: Sequence[Choice]) -> None:
    """Refuse a choice with whose extreme values, or first listed ones, the model cannot be built."""
    for choice in choices:
        ends = [choice.span.written(end, 9) for end in (choice.span.low, choice.span.high)] if choice.span else []
        for value in ends or ((choice.values[0], choice.values[-1]) if choice.ordered else choice.values[:50]):
            model_of(study, {choice.name: value}, fitted=False)


def policy_text(policy: Policy) -> str:
    return ", ".join(f"{name} = {flow(value)}" for name, value in policy.items())
