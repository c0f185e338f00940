"""A study's policies, as the watch weighs them."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from maintlab.core.errors import InputError
from maintlab.multistate.analysis.evaluation import evaluate
from maintlab.multistate.analysis.measuring import Method, choose_method, measure_policies, policy_text, series_for
from maintlab.multistate.exact.mixture import fleet_system
from maintlab.multistate.model import wording
from maintlab.multistate.model.conditions import NEVER
from maintlab.multistate.model.measures import parameter_number
from maintlab.multistate.policy.search.optimization import optimize
from maintlab.multistate.study import Study, parsed
from maintlab.multistate.study.problem import Problem, problem_of
from maintlab.multistate.study.sections import Choice, Objective
from maintlab.workflows.watch.decisions import Performance
from maintlab.workflows.watch.events import Policy
from maintlab.workflows.watch.fleet import Curve
from maintlab.workflows.watch.inspections.acceleration import Wear, accelerated

_STRIDES, _SHARES_OF_SPAN, _TOGETHER = (1, 3, 9), (0.02, 0.07, 0.2), (0.75, 0.9, 1.1, 1.3)
_LISTED, _FRONT = 8, 30
# The most policies in a quick search; those that differ only in dates share most of their work.
_QUICK, _QUICK_DATES = 50, 10_000
_SIMULATED_RUNS = 2_000


@dataclass(eq=False)
class StudyPlanner:
    """`study` is the starting model, and `wears` what the log factors stand for."""

    study: Study
    wears: Sequence[Wear]
    seed: int
    notices: list[str] = field(default_factory=list)
    _known: dict[tuple[bytes, str], Performance] = field(default_factory=dict)

    def __post_init__(self) -> None:
        study, self.problem = self.study, problem_for(self.study)
        self.own = self.problem.current
        only_dates = self.own.keys() <= parsed(study).schedule_parameters
        shares_work = only_dates and not any(measure.long_run for measure in self.problem.measures)
        self.quick = self._method.name == "exact" and self.problem.size <= (_QUICK_DATES if shares_work else _QUICK)
        self.limits = {}
        for limit in (limit for limit in self.problem.limits if limit.measures()):
            bound = limit.high if limit.subject is limit.low else limit.low
            constant = parsed(study).scope.lookup(lambda _: np.nan)
            self.limits[limit.subject.text] = float(bound.value(constant))

    @cached_property
    def _method(self) -> Method:
        system_of = partial(fleet_system, parsed(self.study).model, series_for(self.problem.measures))
        method, notices = choose_method(system_of, Method("auto", None, self.seed), 20)
        self.notices += [notice.replace(", with 95% intervals", "") for notice in notices]
        return Method(method.name, _SIMULATED_RUNS if method.name == "simulate" else None, self.seed)

    def accelerated(self, log_factors: np.ndarray, policy: Policy | None = None) -> Study:
        return accelerated(self.study.with_parameters(policy), dict(zip(self.wears, log_factors.tolist(), strict=True)))

    def performance(self, log_factors: np.ndarray, policies: Sequence[Policy]) -> list[Performance]:
        keys = [(log_factors.tobytes(), repr(policy)) for policy in policies]
        if missing := {key: policy for key, policy in zip(keys, policies, strict=True) if key not in self._known}:
            self._known.update(zip(missing, self._measured(log_factors, list(missing.values())), strict=True))
        return [self._known[key] for key in keys]

    def _measured(self, log_factors: np.ndarray, policies: list[Policy]) -> list[Performance]:
        problem, count = self.problem, len(policies)
        values, _ = measure_policies(self.accelerated(log_factors), policies, problem.measures, self._method)
        lookup = problem.lookup(problem.columns(policies), values)
        reported = {formula.text: np.broadcast_to(formula.value(lookup), count) for formula in problem.formulas}
        excess = {limit.text: np.broadcast_to(limit.excess(lookup), count) for limit in problem.limits}
        return [
            Performance(
                {name: float(column[row]) for name, column in reported.items()},
                tuple(scores),
                float(sum(column[row] for column in excess.values())),
                tuple(text for text, column in excess.items() if column[row]),
            )
            for row, scores in enumerate(problem.scores(lookup, count).tolist())
        ]

    def _number(self, value: Any) -> Any:
        """A number or a duration in steps; anything else as text."""
        with contextlib.suppress(InputError):
            return round(parameter_number(value, parsed(self.study).model.clock), 9)
        return repr(value)

    def _near(self, choice: Choice, target: float) -> Any:
        if choice.span is not None:
            return choice.span.written(min(max(target, choice.span.low), choice.span.high))
        low, high = self._number(choice.values[0]), self._number(choice.values[-1])
        share = (target - low) / (high - low) if high > low else 0.0
        return choice.values[round(min(max(share, 0), 1) * (len(choice.values) - 1))]

    def neighbours(self, policy: Policy) -> list[Policy]:
        found, ranged = [], []
        for choice in self.problem.choices:
            here = self._number(policy[choice.name])
            if isinstance(here, str) or not (choice.ordered or choice.span):
                values = list(choice.values[:: len(choice.values) // _LISTED + 1])
            else:
                ranged.append((choice, here))
                if choice.span is not None:
                    moves = [share * (choice.span.high - choice.span.low) for share in _SHARES_OF_SPAN]
                else:
                    spacing = self._number(choice.values[:2][-1]) - self._number(choice.values[0])
                    moves = [stride * spacing for stride in _STRIDES]
                values = [self._near(choice, here + sign * move) for move in moves for sign in (1, -1)]
                # Schedules are cheapest where they coincide.
                values += [self._near(choice, here * factor) for factor in (0.5, 2)]
            found += [policy | {choice.name: value} for value in values]
        if len(ranged) > 1:
            found += [policy | {c.name: self._near(c, here * factor) for c, here in ranged} for factor in _TOGETHER]
        found = list({repr(other): other for other in found if not self.same(other, policy)}.values())
        excess = self.problem.excess(self.problem.lookup(self.problem.columns(found)), len(found), of_measures=False)
        return [other for other, over in zip(found, excess, strict=True) if not over]

    def search(self, log_factors: np.ndarray) -> list[Policy]:
        result = optimize(self.accelerated(log_factors), seed=self.seed)
        front = [result.best, *result.front[1 :: len(result.front) // _FRONT + 1]]
        return [dict(candidate.parameters) for candidate in front]

    def same(self, one: Policy, other: Policy) -> bool:
        return one.keys() == other.keys() and all(self._number(one[name]) == self._number(other[name]) for name in one)

    def words(self, policy: Policy) -> str:
        return policy_text(policy)

    def plainly(self, what: Policy | str) -> str:
        if not isinstance(what, str):
            return wording.policy_in_words(what)
        is_limit = any(limit.text == what for limit in self.problem.limits)
        return (wording.limit_in_words if is_limit else wording.measure_in_words)(what, parsed(self.study).model)

    def figure(self, measure: str, value: float) -> str:
        return wording.value_in_words(measure, value, parsed(self.study).model)

    def curves(self, log_factors: np.ndarray, policy: Policy) -> dict[str, Curve]:
        method, clock = self._method, parsed(self.study).model.clock
        series = evaluate(
            self.accelerated(log_factors, policy), method=method.name, runs=method.runs, seed=self.seed
        ).series
        risks = [limit.subject for limit in self.problem.limits if limit.measures()]
        unit, curves = clock.readable_unit(len(series) / 5), {}
        x, x_title = series.index.to_numpy() / float(clock.steps_in(unit)), clock.text(2, unit).split(" ", 1)[1]
        for formula in risks or [self.problem.risk or self.problem.objectives[0].formula]:
            for name in series_for(formula.measures()):
                # Only a limit on the highest or the lowest value is a line that the series must not cross.
                bound = self.limits.get(formula.text) if formula.text in (f"max({name})", f"min({name})") else None
                label = wording.series_in_words(name, parsed(self.study).model)
                curves[label] = Curve(f"{x_title} from new", label, x, series[name].to_numpy(), bound)
        return curves


def problem_for(study: Study) -> Problem:
    """The study's `optimize` section. Without one there is nothing to choose, but there are still figures to give."""
    if parsed(study).optimize is not None:
        return problem_of(study)
    model = parsed(study).model
    texts = [f"{'per_year' if model.clock.days else 'mean'}(cost)"]
    if model.down == NEVER:
        texts += [f"mean(state.{name}.{part.states[-1]})" for name, part in list(model.components.items())[:3]]
    else:
        texts.append("1 - mean(availability)")
    return Problem(study, (), tuple(Objective(parsed(study).scope.formula(text), 1) for text in texts), ())
