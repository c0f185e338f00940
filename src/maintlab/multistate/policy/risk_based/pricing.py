"""The exact series and long-run means of a policy, from the chain on (node, cell).

It starts from the policy as it is written down, so that the figures are those of what is handed over.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from maintlab.multistate.analysis.evaluation import Evaluation, Outcomes, outcomes_of
from maintlab.multistate.analysis.measuring import Method
from maintlab.multistate.exact.limits import TooLargeError
from maintlab.multistate.model import series
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.conditions import NEVER
from maintlab.multistate.model.measures import Measure
from maintlab.multistate.policy.risk_based.policy import RiskBasedPolicy, controller_of, section_for, under
from maintlab.multistate.policy.risk_based.solver.controller import Nodes, UnsettledError, pass_mass
from maintlab.multistate.policy.risk_based.solver.criterion import LEAK
from maintlab.multistate.policy.risk_based.solver.effort import Effort
from maintlab.multistate.policy.risk_based.solver.process import ALIVE, Process, build_process, too_large
from maintlab.multistate.records.typical import load_typical
from maintlab.multistate.study import Study, StudySource, parsed
from maintlab.multistate.study.sections import RiskBasedSection


class Processes:
    """A model's processes for pricing, each built when it is first needed."""

    def __init__(self, model: Model, section: RiskBasedSection) -> None:
        self.model, self.section = model, replace(section, longest_gap={})

    def _built(self, *, for_ever: bool, survival: bool = False) -> Process:
        return build_process(self.model, self.section, for_ever=for_ever, survival=survival)

    @cached_property
    def finite(self) -> Process:
        return self._built(for_ever=False)

    @cached_property
    def surviving(self) -> Process:
        return self.finite if self.model.down == NEVER else self._built(for_ever=False, survival=True)

    @cached_property
    def endless(self) -> Process:
        return self._built(for_ever=True)


class Pricing:
    """One policy in one model. It serves `Outcomes` as its source of long-run means."""

    def __init__(self, policy: RiskBasedPolicy, processes: Processes) -> None:
        self.policy, self.processes, self.model = policy, processes, processes.model
        self.notices: list[str] = []

    def _raw(self, process: Process) -> dict[str, np.ndarray]:
        arrays, steps = process.arrays(None, 1.0), self.model.horizon
        nodes, outputs = controller_of(self.policy, process, arrays).nodes, process.outputs.T.tocsr()
        mass, after = np.zeros((2, len(nodes.clocks), process.cells))
        flow, raw = (
            np.zeros((process.moves.shape[0] // process.cells, process.cells)),
            np.zeros((steps, len(process.names))),
        )
        mass[0], active = process.chain.start, slice(0, 1)
        for step in range(steps):
            pass_mass(arrays, Nodes(*(array[active] for array in nodes)), mass[active], after, flow)
            raw[step] = outputs @ flow.ravel()
            if step % 50 == 49 and np.abs(after - mass).sum() < 1e-14:
                raw[step:] = raw[step]
                break
            mass[active], flow[:] = 0.0, 0.0
            targets = nodes.targets[active]
            mass, after, active = after, mass, slice(targets[targets >= 0].min(), targets.max() + 1)
        return dict(zip(process.names, raw.T, strict=True))

    @cached_property
    def _plain(self) -> dict[str, np.ndarray]:
        return self._raw(self.processes.finite)

    @cached_property
    def _with_survival(self) -> dict[str, np.ndarray]:
        return self._raw(self.processes.surviving)

    def series(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        wants_survival = not set(names).isdisjoint(series.SURVIVAL_SERIES)
        raw = self._with_survival if wants_survival or "_with_survival" in vars(self) else self._plain
        alive = raw.get(f"indicator.{ALIVE}", np.ones(self.model.horizon))
        survival = {"reliability": alive, "hazard": series.hazard_of(alive)}
        return {name: survival[name] if name in survival else series.from_raw(self.model, name, raw) for name in names}

    @cached_property
    def _means(self) -> dict[str, float]:
        """A discount near 1 leaves a trace of the start, which starting again from that occupancy removes."""
        process = self.processes.endless
        arrays = process.arrays(None, 1 - LEAK)
        controller, mass = controller_of(self.policy, process, arrays), process.chain.start
        try:
            for _ in range(2):
                mass = controller.occupancy(arrays, mass, Effort(), 1e-9)
                mass /= mass.sum()
        except UnsettledError:
            raise too_large("The long run of this policy settles too slowly", process.section) from None
        flow = np.zeros((process.moves.shape[0] // process.cells, process.cells))
        pass_mass(arrays, controller.nodes, mass, np.zeros_like(mass), flow)
        return dict(zip(process.names, (process.outputs.T @ flow.ravel()).tolist(), strict=True))

    def long_run(self, names: Sequence[str], policy: int = 0, budget: float = np.inf) -> dict[str, float]:
        plain = [name for name in names if name not in series.SURVIVAL_SERIES]
        return {name: series.long_run_from_raw(self.model, name, self._means) for name in plain}

    def measure(self, measure: Measure) -> float:
        if measure.long_run:
            return self.long_run([measure.series]).get(measure.series, np.nan) * measure.scale(self.model.clock)
        return float(measure.of(self.series([measure.series])[measure.series], self.model.clock))

    def lookup(self, study: Study) -> Callable[..., float]:
        return parsed(study).scope.lookup(self.measure)


_UNDER = "a risk-based policy"


def evaluation_of(
    study: Study, pricing: Pricing, measures: Sequence[str] = (), notices: Sequence[str] = ()
) -> Evaluation:
    scope, found = parsed(study).scope, pricing.series(series.series_names(pricing.model))
    formulas = [*scope.figures.values(), *map(scope.formula, measures)]
    return Evaluation(
        study, "exact", Outcomes(scope, found, formulas, Method("exact"), pricing, None, [*notices], under=_UNDER)
    )


def evaluate_under(
    policy: RiskBasedPolicy, source: StudySource, measures: Sequence[str], method: str, runs: int | None, seed: int
) -> Evaluation:
    study, options = load_typical(source), Method(method, runs, seed)
    model, measures = parsed(study).known_model(), [measures] if isinstance(measures, str) else measures
    notices = ["The study has `groups`, and these figures are for its typical asset."] if model.groups else []
    model = replace(model, groups={})
    if options.name != "simulate":
        try:
            return evaluation_of(
                study, Pricing(policy, Processes(model, section_for(policy, model))), measures, notices
            )
        except TooLargeError:
            if options.name == "exact":
                raise
            notices.append("The study is too large to evaluate this policy exactly, so it is simulated.")
    scope = replace(parsed(study).scope, model=under(policy, model))
    formulas = [*scope.figures.values(), *map(scope.formula, measures)]
    found = outcomes_of(scope, formulas, replace(options, name="simulate"), None, notices)
    return Evaluation(study, "simulate", replace(found, under=_UNDER))
