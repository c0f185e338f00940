"""What a user must know before acting on a risk-based policy."""

from typing import Any

from maintlab.core.rounding import percent
from maintlab.core.wording import option
from maintlab.multistate.analysis.evaluation import Evaluation, evaluate
from maintlab.multistate.model.conditions import NEVER
from maintlab.multistate.model.measures import Measure
from maintlab.multistate.model.wording import policy_in_words
from maintlab.multistate.policy.risk_based.pricing import Pricing
from maintlab.multistate.policy.risk_based.result import RiskBasedDetails
from maintlab.multistate.policy.risk_based.solver.process import freed, telling_actions
from maintlab.multistate.policy.risk_based.table.crew import names_in_words
from maintlab.multistate.policy.risk_based.task import Task
from maintlab.multistate.policy.search.optimum import Candidate
from maintlab.multistate.study import Study, parsed


def other_parameters(task: Task, periodic: Candidate) -> list[str]:
    """The varied parameters that change what the policy does not choose, and whose best values are not the task's."""

    def left(study: Study) -> Any:
        model = freed(parsed(study).model, task.section)
        return model.signals, model.rules, model.actions, model.components, model.contexts, model.calendar, model.values

    study, own = task.problem.study, left(task.problem.study)
    changed = {name: value for name, value in periodic.parameters.items() if value != study.parameters[name]}
    return [name for name, value in changed.items() if left(study.with_parameters({name: value})) != own]


def abandons(task: Task, pricing: Pricing, periodic: Study | None) -> float:
    """The share of assets that end up down, if that is most of them and far more than under the periodic policy."""
    if task.model.down == NEVER:
        return 0.0
    measure = Measure("long_run_mean" if task.criterion.long_run else "mean", "availability")
    down = 1 - pricing.measure(measure)
    return down if down > 0.5 and down > 2 * (1 - evaluate(periodic).measure(str(measure)) if periodic else 0) else 0.0


def about(
    details: RiskBasedDetails, periodic: Candidate | None, evaluation: Evaluation
) -> tuple[tuple[str, ...], list[str]]:
    """The warnings, which could change the decision, and the lesser notices."""
    task, judged, first = details.task, details.judged, details.task.problem.objectives[0]
    warnings, notices = [], []
    if down := abandons(task, judged.pricing, details.periodic_study):
        warnings.append(
            f"This policy leaves assets down {percent(down)} of the time, because the study puts little or no price on "
            "staying down. Add an indicator with a cost for it, or a limit on availability. Or give `risk_based` a "
            "`longest_gap`, and leave the work on a failure out of its `actions`, so that its rule stays."
        )
    score = first.sign * periodic.measures[first.formula.text] if periodic and periodic.feasible else None
    if score is not None and (judged.excess or judged.score > score + 1e-6 * abs(score)):
        warnings.append(
            "The periodic policy does better, so keep to it. Its rules read something that no report shows, or its "
            "figures are simulated. An inspection that reports what they read would let this policy see it too."
        )
    if task.problem.confidence is not None and task.criterion.limits:
        warnings.append("This policy meets the limits for the fitted values only: `confidence` is not applied to it.")
    if hidden := telling_actions(freed(task.model, task.section)):
        notices.append(
            f"The rule for {names_in_words(hidden)} reads something that no inspection reports, so the policy does not "
            "know when that work is done. A free inspection with no schedule, which reports it, may save more."
        )
    if periodic is None:
        notices.append("No periodic policy that was tried respects `longest_gap`, so none is compared.")
    elif others := other_parameters(task, periodic):
        kept = policy_in_words({name: task.problem.study.parameters[name] for name in others})
        notices.append(
            f"The policy keeps the study's own {kept}. Other values may be better: try {option('parameters')}."
        )
    if len(task.problem.objectives) > 1:
        notices.append("The risk-based policy is the best in the first objective only.")
    if details.bound is None:
        notices.append("The study is too large for a bound on this objective.")
    if details.table is None:
        notices.append("The study has too many findings, states or dates for a one-page table.")
    return tuple(warnings), [*notices, *evaluation.notices]
