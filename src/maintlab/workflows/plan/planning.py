"""From records to a plan: fit, choose the policy, carry the fit's uncertainty through, and rank the assets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from maintlab.core.files import FilePath, check_outputs, writing_together
from maintlab.core.options import count, seed_of
from maintlab.core.results import Result, Table, details_of
from maintlab.multistate.analysis.evaluation import Evaluation, evaluate
from maintlab.multistate.analysis.measuring import Method
from maintlab.multistate.forecasting.uncertainty import Draws
from maintlab.multistate.forecasting.worklist import Worklist, steps_now, steps_within, worklist_of
from maintlab.multistate.inference.fitting import Fit, fit_headline, fit_histories
from maintlab.multistate.model.wording import cost_rate, figure_in_words, rules_in_words
from maintlab.multistate.policy.search import optimum
from maintlab.multistate.policy.search.confidence import UnderDraws, with_confidence
from maintlab.multistate.policy.search.optimization import search_policies
from maintlab.multistate.policy.search.optimum import Candidate, Optimization
from maintlab.multistate.records.histories import Records, read_histories
from maintlab.multistate.study import Study, StudySource, load_study, parsed
from maintlab.multistate.study.problem import problem_of
from maintlab.workflows.plan.parameter_uncertainty import MAX_DRAWS, ParameterUncertainty, propagate

FILES = ("report.html", "fitted.yaml", "worklist.csv")


@dataclass(frozen=True, eq=False)
class PlanDetails:
    """`current` evaluates the fitted study under the policy in force. `inputs` are the files that were read."""

    uncertainty: ParameterUncertainty | None
    current: Evaluation
    inputs: Sequence[object]


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Result):
    """A maintenance plan, as `maintlab.plan` returns it.

    Attributes
    ----------
    study : Study
        The fitted study under the chosen policy.
    fit : Fit or None
        The fit to the records, if there are any.
    optimization : Optimization or None
        The search for the best policy, if the study has an `optimize` section.
    evaluation : Evaluation
        What the chosen policy gives.
    worklist : Worklist or None
        The assets to see to next, if there are records.
    notices : tuple of str
        Doubts about the records or the answer.
    """

    study: Study
    fit: Fit | None
    optimization: Optimization | None
    evaluation: Evaluation
    worklist: Worklist | None
    notices: tuple[str, ...]
    _details: PlanDetails

    @property
    def best(self) -> Candidate | None:
        """The chosen policy."""
        return self.optimization.best if self.optimization else None

    @property
    def feasible(self) -> bool:
        """Whether the chosen policy meets the limits, for the fitted values."""
        return self.optimization is None or self.optimization.feasible

    def save(self, folder: FilePath) -> list[Path]:
        """Write report.html, fitted.yaml (with the current policy) and, given records, worklist.csv.

        Either all the files are replaced or, after an error, none. Gives their paths.
        """
        report, fitted, worklist = paths = [Path(folder) / name for name in FILES]
        check_outputs(paths, self._details.inputs)
        with writing_together():
            self._details.current.study.save(fitted)
            if self.worklist is not None:
                self.worklist.save(worklist)
            self.report(report)
        return paths if self.worklist is not None else paths[:2]

    def _content(self) -> dict[str, Any]:
        search = self.optimization.to_dict() if self.optimization else {"best": None, "current": None}
        listed = self.worklist.to_dict() if self.worklist else {}
        return {
            **search,
            "name": self.study.name,
            "fit": self.fit and {key: value for key, value in self.fit.to_dict().items() if key != "notices"},
            "uncertainty": self._details.uncertainty,
            "worklist": listed.get("assets", []),
            "worklist_terms": {key: listed[key] for key in ("as_of", "within", "unit") if listed},
        }

    def blocks(self) -> Sequence[str | Table]:
        blocks: list[str | Table] = [f"{self.study.name}.", *decision_in_words(self)]
        if self.optimization is not None:
            blocks += [optimum.comparison(self.optimization), optimum.scope(self.optimization)]
            blocks += optimum.bound_sentences(self.optimization)
        if self.fit is not None:
            blocks.append(fit_headline(self.fit))
        return [*blocks, *(self.worklist.blocks() if self.worklist else ())]


def decision_in_words(plan: Plan) -> list[str]:
    """The decision, its gain and its certainty."""
    policy, uncertainty = rules_in_words(parsed(plan.study).model), details_of(plan).uncertainty
    if plan.optimization is None:
        model = parsed(plan.study).model
        cost = figure_in_words(cost_rate(model), plan.evaluation.measure(cost_rate(model)), model)
        return [policy, f"The study offers no other policy to try. Under this one {cost}."]
    return [
        *optimum.verdict(plan.optimization, policy),
        *([uncertainty.in_words(), *uncertainty.warnings()] if uncertainty else ()),
    ]


def plan(
    study: StudySource,
    *,
    records: Records | None = None,
    parameters: Mapping[str, Any] | None = None,
    within: str | int | None = None,
    as_of: Any = None,
    draws: int = 200,
    seed: int = 0,
    checkpoints: FilePath | None = None,
) -> Plan:
    """Fit a study to its records, choose the best policy, and say which assets to see to next.

    Parameters
    ----------
    study : Study or path
        The study to plan for.
    records : path or DataFrame, optional
        Records to use in place of the study's `records.file`.
    parameters : dict, optional
        Other values for the study's `parameters`, which describe the current policy.
    within : str or int, optional
        The time that the worklist's risk covers, such as "5 years". By default a tenth of the horizon.
    as_of : number or date, optional
        The time that is "now" for the worklist. By default that of the latest record.
    draws : int
        How many sets of values to draw from the uncertainty of the fit: 0 for none, or at least 20.
    seed : int
        Fixes anything random.
    checkpoints : path, optional
        A folder in which a long search keeps its progress, to resume if it is interrupted.

    Returns
    -------
    Plan
        The fit, the chosen policy and the worklist.

    References
    ----------
    Bouillaut et al. (2011).

    Examples
    --------
    >>> import maintlab
    >>> _ = maintlab.example("culverts")
    >>> plan = maintlab.plan("culverts/culverts.yaml", draws=0)
    >>> plan.feasible
    True
    >>> [path.name for path in plan.save("out")]
    ['report.html', 'fitted.yaml', 'worklist.csv']
    """
    # What can be refused is refused before the long steps.
    study, seed = load_study(study, parameters), seed_of(seed)
    can_choose, inputs = parsed(study).optimize is not None, [*parsed(study).inputs, records]
    steps_within(study, within)
    draws = draws and count(draws, "draws", 20, MAX_DRAWS)
    fit = histories = None
    if records is not None or not parsed(study).records.assumed or parsed(study).model.unknown_slots:
        histories = read_histories(study, records)
        steps_now(histories, as_of)
        fit = fit_histories(Study(parsed(study).with_records(records)), histories, seed=seed)
        study = fit.study
    search = search_policies(study, Method("auto", seed=seed), checkpoints=checkpoints) if can_choose else None
    method = Method(search.method if search else "auto", seed=seed)
    uncertainty = None
    if fit and search and draws and len(fit.parameters):
        trial = UnderDraws(problem_of(study), Draws.of(fit, draws, np.random.default_rng(seed)), method)
        uncertainty = propagate(fit, search := with_confidence(search, trial), trial)
    chosen = search.study if search else study
    evaluation, current = (evaluate(each, method=method.name, seed=seed) for each in (chosen, study))
    worklist = None if histories is None else worklist_of(chosen, histories, within, as_of)
    notices = [notice for part in (fit, search, uncertainty, evaluation, worklist) if part for notice in part.notices]
    details = PlanDetails(uncertainty, current, inputs)
    return Plan(chosen, fit, search, evaluation, worklist, tuple(dict.fromkeys(notices)), details)
