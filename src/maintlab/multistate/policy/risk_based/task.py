"""A study made ready for the solver, and the judging of a policy by the study's own measures."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from maintlab.core.errors import InputError
from maintlab.multistate.exact.engine import most_cells
from maintlab.multistate.exact.statespace.graph import most_modes
from maintlab.multistate.inference.beliefs import Cell
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.lowering import lower
from maintlab.multistate.model.series import SURVIVAL_SERIES
from maintlab.multistate.policy.risk_based.periodic import periodic_policy
from maintlab.multistate.policy.risk_based.policy import RiskBasedPolicy, controller_of, policy_of
from maintlab.multistate.policy.risk_based.pricing import Pricing, Processes
from maintlab.multistate.policy.risk_based.solver import limits
from maintlab.multistate.policy.risk_based.solver.controller import Controller, Costs, UnsettledError
from maintlab.multistate.policy.risk_based.solver.criterion import Criterion, check_problem, criterion_of, measures_of
from maintlab.multistate.policy.risk_based.solver.effort import Effort
from maintlab.multistate.policy.risk_based.solver.improvement import Setting, Trial, covering, trial_of, with_heads
from maintlab.multistate.policy.risk_based.solver.process import DEPTH, Process, build_process, too_large
from maintlab.multistate.study import Study, parsed
from maintlab.multistate.study.problem import Problem, problem_of
from maintlab.multistate.study.sections import RiskBasedSection


@dataclass(frozen=True, eq=False)
class Judged:
    """A policy's exact measures. `score` is its objective, to be minimised, and `excess` how far it breaks limits."""

    pricing: Pricing
    measures: Mapping[str, float]
    score: float
    excess: float

    @property
    def rank(self) -> tuple[float, float]:
        return self.excess, self.score


@dataclass(frozen=True, eq=False)
class Task:
    """`without` names an inspection made only where forced. A task that is not `timed` is the same at every step.
    The others are as for `build_process`."""

    problem: Problem
    model: Model
    section: RiskBasedSection
    without: str | None = None
    timed: bool = True
    told: bool = False
    depth: float = DEPTH
    seeds: Sequence[Cell] = ()

    @classmethod
    def of(cls, study: Study) -> "Task":
        """What cannot be solved is refused here, before anything long."""
        problem, section = problem_of(study), parsed(study).risk_based
        check_problem(problem)
        if not (section.inspections or section.actions):
            cause = "a risk-based policy would have nothing to choose"
            raise section.place.error(cause, "List some `inspections` or `actions` under `risk_based`")
        return cls(problem, replace(parsed(study).known_model(), groups={}), section)

    @property
    def for_ever(self) -> bool:
        return bool(self.seeds) or any(measure.long_run for measure in measures_of(self.problem))

    @cached_property
    def process(self) -> Process:
        survival = any(measure.series in SURVIVAL_SERIES for measure in measures_of(self.problem))
        kinds = {"for_ever": self.for_ever, "survival": survival, "told": self.told}
        return build_process(self.model, self.section, depth=self.depth, seeds=self.seeds, **kinds)

    @cached_property
    def criterion(self) -> Criterion:
        return criterion_of(self.problem, self.process, timed=self.timed)

    @cached_property
    def setting(self) -> Setting:
        criterion, process = self.criterion, self.process
        arrays = process.arrays(criterion.steps, criterion.discount, self.without)
        return Setting(process, arrays, Costs(process.terms(criterion.columns), criterion.weights)).priced(
            criterion.weights
        )

    @cached_property
    def processes(self) -> Processes:
        return Processes(self.model, self.section)

    def is_smaller_than(self, cells: int) -> bool:
        """Whether it has fewer cells, and few choices. Most that have not are known without building anything."""
        choices = 2 ** (len(self.section.inspections) + len(self.section.actions))
        if choices * most_modes(self.model) > 1_000 or most_cells(lower(self.model), 1_000, self.depth) > 20 * cells:
            return False
        return self.process.cells < cells and self.process.cells * self.model.horizon < 1_000 * cells

    def written(self, controller: Controller) -> RiskBasedPolicy:
        return policy_of(self.process, self.setting.arrays, controller)

    def judge(self, policy: RiskBasedPolicy | Pricing) -> Judged:
        pricing = policy if isinstance(policy, Pricing) else Pricing(policy, self.processes)
        lookup, first = pricing.lookup(self.problem.study), self.problem.objectives[0]
        measures = {formula.text: float(formula.value(lookup)) for formula in self.problem.formulas}
        excess = sum(float(limit.excess(lookup)) for limit in self.criterion.limits)
        return Judged(pricing, measures, first.sign * measures[first.formula.text], excess)

    def exact_rows(self, controller: Controller, effort: Effort) -> np.ndarray:
        """By how much a controller passes each limit, as a share of the limit's scale."""
        lookup, criterion = Pricing(self.written(controller), self.processes).lookup(self.problem.study), self.criterion
        effort.spend(4 * len(controller) * self.process.cells * self.model.horizon + 1e7)
        scales = criterion.limit_scales[np.searchsorted(criterion.limit_of, np.arange(len(criterion.limits)))]
        return np.array([each.low.value(lookup) - each.high.value(lookup) for each in criterion.limits]) / scales

    def periodic(self, study: Study) -> RiskBasedPolicy | None:
        return periodic_policy(parsed(study).model, self.section, for_ever=self.for_ever)

    def begun(self, policy: RiskBasedPolicy | None, effort: Effort, most_nodes: float = 200) -> Trial:
        """The policy, if it is small and allowed; and otherwise one that does nothing."""
        arrays = self.setting.arrays
        with suppress(InputError, UnsettledError):
            if policy is not None and len(policy.nodes) <= (math.inf if arrays.is_timed else most_nodes):
                nodes = controller_of(policy, self.process, arrays).trimmed().nodes
                if len(nodes.clocks) <= self.setting.most_nodes / (1 + arrays.is_timed):
                    nodes = with_heads(nodes._replace(is_head=np.arange(len(nodes.clocks)) == 0))
                    return trial_of(self.setting, Controller(nodes, 0), effort)
        try:
            return trial_of(self.setting, Controller(covering(arrays), 0).trimmed(), effort)
        except UnsettledError:
            raise too_large("The long run of this study settles too slowly", self.section) from None

    def search(
        self, effort: Effort, seed: int, tolls: tuple[float, ...], start: RiskBasedPolicy | None = None
    ) -> limits.Found:
        exact = partial(self.exact_rows, effort=effort)
        return limits.search(self.criterion, self.setting, exact, effort, seed, tolls, self.begun(start, effort))
