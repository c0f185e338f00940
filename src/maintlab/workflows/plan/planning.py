"""From records to a plan: fit, choose the policy, carry the fit's uncertainty through, and rank the assets."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, check_outputs, writing_together
from maintlab.core.options import count, seed_of
from maintlab.core.results import Result, Table, details_of
from maintlab.multistate.analysis.evaluation import Evaluation, evaluate
from maintlab.multistate.analysis.measuring import Method
from maintlab.multistate.exact.limits import TooLargeError
from maintlab.multistate.forecasting import validation
from maintlab.multistate.forecasting.fleet import DRAWS
from maintlab.multistate.forecasting.forecast import Forecast, forecast_headline, forecast_of
from maintlab.multistate.forecasting.periods import unusual_level
from maintlab.multistate.forecasting.standing import Today, today_of
from maintlab.multistate.forecasting.today import steps_now
from maintlab.multistate.forecasting.uncertainty import MAX_DRAWS, Draws
from maintlab.multistate.forecasting.validation import Validation
from maintlab.multistate.forecasting.worklist import Worklist, steps_within, worklist_of
from maintlab.multistate.inference.fitting import Fit, fit_headline, fit_histories
from maintlab.multistate.model.wording import cost_rate, figure_in_words, rules_in_words
from maintlab.multistate.policy.programme.budgeting import Questions, budget_of, programme_of
from maintlab.multistate.policy.programme.result import WORKBOOK, Programme, answer_in_words, work_table
from maintlab.multistate.policy.search import optimum
from maintlab.multistate.policy.search.confidence import UnderDraws, with_confidence
from maintlab.multistate.policy.search.optimization import risk_based_step, search_policies, unmet_confidence
from maintlab.multistate.policy.search.optimum import Candidate, Optimization
from maintlab.multistate.records.histories import Histories, Records, read_histories
from maintlab.multistate.study import Study, StudySource, load_study, parsed
from maintlab.multistate.study.build import DRAFT
from maintlab.workflows.plan.groups import Grouping, grouped, misleads
from maintlab.workflows.plan.parameter_uncertainty import ParameterUncertainty, propagate
from maintlab.workflows.plan.refinement import Refinement, refined

if TYPE_CHECKING:
    from maintlab.multistate.policy.risk_based.result import RiskBased

FILES = ("report.html", "fitted.yaml", "worklist.csv", WORKBOOK)
IGNORES_THE_BUDGET = "What follows is the study's policy of fixed rules, which ignores the budget."
POLICY_FILE = "policy.json"
# The forecast looks this far ahead, within the horizon, or less far for a large fleet.
_YEARS_AHEAD, _ASSET_STEPS = 20, 2_000_000
_DRAWS = 200


@dataclass(frozen=True, eq=False)
class PlanDetails:
    """`current` evaluates the fitted study under the policy in force. `inputs` are the files that were read."""

    uncertainty: ParameterUncertainty | None
    current: Evaluation
    grouping: Grouping | None
    inputs: Sequence[object]
    refinement: Refinement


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
    forecast : Forecast or None
        The fleet's condition, work and spending from today under the chosen policy, if there are records.
    validation : Validation or None
        How well the model forecast records that it was not fitted to, if enough could be held out.
    programme : Programme or None
        The work that the budget should buy, under the inspections in force, if the study has `programme.budget`.
    warnings : tuple of str
        What could change the decision.
    notices : tuple of str
        The warnings, and then lesser doubts about the records or the answer.
    """

    study: Study
    fit: Fit | None
    optimization: Optimization | None
    evaluation: Evaluation
    worklist: Worklist | None
    forecast: Forecast | None
    validation: Validation | None
    programme: Programme | None
    warnings: tuple[str, ...]
    notices: tuple[str, ...]
    _details: PlanDetails

    @property
    def best(self) -> Candidate | None:
        """The chosen policy."""
        return self.optimization.best if self.optimization else None

    @property
    def risk_based(self) -> "RiskBased | None":
        """The risk-based policy, if it was asked for. The worklist then follows it, and the rest is for `best`."""
        return self._details.refinement.found

    @property
    def feasible(self) -> bool:
        """Whether the chosen policy meets the limits, for the fitted values."""
        chosen = self.risk_based or self.optimization
        return chosen is None or chosen.feasible

    @property
    def groups(self) -> pd.DataFrame | None:
        """Where assets wear too differently to plan for an average one: a row for each group of the fleet."""
        return self._details.grouping.table if self._details.grouping else None

    def save(self, folder: FilePath) -> list[Path]:
        """Write report.html, fitted.yaml (with the current policy), and any worklist.csv, programme.xlsx and
        risk-based policy.json.

        Either all the files are replaced or, after an error, none. Gives their paths.
        """
        report, fitted, worklist, workbook = paths = [Path(folder) / name for name in FILES]
        policy = [Path(folder) / POLICY_FILE] if self.risk_based else []
        check_outputs([*paths, *policy], self._details.inputs)
        with writing_together():
            if self.risk_based:
                self.risk_based.save(*policy)
            self._details.current.study.save(fitted)
            if self.worklist is not None:
                self.worklist.save(worklist)
            if self.programme is not None:
                self.programme.save_workbook(workbook)
            self.report(report)
        return [*paths[: 2 + (self.worklist is not None) + (self.programme is not None)], *policy]

    def _content(self) -> dict[str, Any]:
        search = self.optimization.to_dict() if self.optimization else {"best": None, "current": None}
        listed = self.worklist.to_dict() if self.worklist else {}
        return {
            **search,
            "name": self.study.name,
            "fit": self.fit and {key: value for key, value in self.fit.to_dict().items() if key != "notices"},
            "uncertainty": self._details.uncertainty,
            "worklist": listed.get("assets", []),
            "worklist_apart": listed.get("apart", []),
            "validation": self.validation and validation.headline_figures(self.validation),
            "forecast": self.forecast and {key: self.forecast.to_dict()[key] for key in ("as_of", "assets", "years")},
            "programme": self.programme and self.programme.to_dict(),
            "groups": self.groups,
            **self._details.refinement.content(),
            "warnings": self.warnings,
            "worklist_terms": {key: listed[key] for key in ("as_of", "within", "unit") if listed},
        }

    def blocks(self) -> Sequence[str | Table]:
        blocks: list[str | Table] = [f"{self.study.name}.", *(f"Warning: {each}" for each in self.warnings)]
        if self.programme is not None:
            blocks += [*answer_in_words(self.programme), work_table(self.programme, 10), IGNORES_THE_BUDGET]
        blocks += decision_in_words(self)
        if self.risk_based is not None:
            blocks += self.risk_based.tables()
        elif self.optimization is not None:
            blocks += [optimum.comparison(self.optimization), optimum.scope(self.optimization)]
            blocks += optimum.bound_sentences(self.optimization)
        if grouping := self._details.grouping:
            blocks.append(grouping.in_table())
        if self.forecast is not None:
            blocks.append(forecast_headline(self.forecast, chosen=True))
        if self.fit is not None:
            blocks.append(fit_headline(self.fit))
        return [*blocks, *(self.worklist.blocks() if self.worklist else ())]


def decision_in_words(plan: Plan) -> list[str]:
    """The decision, its gain, its certainty, and how far the model behind it has proved itself."""
    model, details = parsed(plan.study).model, details_of(plan)
    policy, uncertainty = rules_in_words(model), details.uncertainty
    if plan.optimization is None:
        cost = figure_in_words(cost_rate(model), plan.evaluation.measure(cost_rate(model)), model)
        said = [policy, f"The study offers no other policy to try. Under this one {cost}."]
    else:
        said = optimum.verdict(plan.optimization, policy, uncertainty.errors if uncertainty else None)
    fleet = details_of(plan.forecast).totals.count if plan.forecast else model.assets
    if not 0.8 <= model.assets / fleet <= 1.25:
        size = "one asset" if model.assets == 1 else f"{model.assets:,g} assets"
        said[-1] += f" That is for {size}, as the study's `assets` says; the records show {fleet:,} in service."
    said += [uncertainty.in_words()] if uncertainty else []
    said += [details.grouping.in_words()] if details.grouping else []
    said = details.refinement.around(said)
    return [*said, *([plan.validation.verdict] if plan.validation and not plan.validation.loses else [])]


def plan(
    study: StudySource,
    *,
    records: Records | None = None,
    parameters: Mapping[str, Any] | None = None,
    within: str | int | None = None,
    as_of: Any = None,
    draws: int = _DRAWS,
    seed: int = 0,
    checkpoints: FilePath | None = None,
    risk_based: bool = False,
    time_limit: float | None = None,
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
        How many sets of values to draw from the uncertainty of the fit: 0 for none, or at least 20. A fleet in
        groups gets half the default.
    seed : int
        Fixes anything random.
    checkpoints : path, optional
        A folder in which a long search keeps its progress, to resume if it is interrupted.
    risk_based : bool
        Let each asset's own history decide its work and its next inspection.
    time_limit : float, optional
        The seconds to spend on finding the risk-based policy.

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
    inputs, steps, _ = [*parsed(study).inputs, records], steps_within(study, within), parsed(study).optimize
    draws = draws and count(draws, "draws", 20, MAX_DRAWS)
    budget = budget_of([study], None) if (section := parsed(study).programme) and section.budget else None
    risk_based_step(study, risk_based, time_limit, seed)
    fit, histories, checked, mixed, notices = None, None, None, study, list[str]()
    if records is not None or not parsed(study).records.assumed or parsed(study).model.unknown_slots:
        histories = read_histories(study, records)
        steps_now(histories, as_of)
        fit = fit_histories(blank := Study(parsed(study).with_records(records)), histories, seed=seed)
        checked, notices = _validated(blank, histories, seed)
        study, (mixed, said) = fit.study, grouped(fit.study, histories, as_of)
        notices = [*fit.notices, *notices, *said]
    study, search, said = _search(study, mixed, seed, checkpoints)
    # Each draw is evaluated in every group.
    draws = DRAWS if parsed(study).model.groups and draws == _DRAWS else draws
    drawn, uncertainty, notices = Draws.of(fit, draws, np.random.default_rng(seed)), None, [*notices, *said]
    if search is not None:
        search, uncertainty = _under_draws(search, fit, drawn, seed)
        notices += optimum.edge_sentences(search, widening=False)
    chosen, method = search.study if search else study, search.method if search else "auto"
    evaluation, current = (evaluate(each, method=method, seed=seed) for each in (chosen, study))
    worklist = future = None
    if histories is not None:
        today = today_of(parsed(chosen).model, histories, as_of)
        worklist, (future, said) = worklist_of(chosen, today, steps), _future(chosen, today, steps, drawn, seed)
        notices += said
    programme, doubts = _programme(fit, budget, as_of, seed) if fit and budget else (None, [])
    refinement, worklist = refined(search, worklist, risk_based, time_limit, seed)
    doubts += refinement.warnings
    warnings = tuple(dict.fromkeys([*_warnings(study, fit, checked, search, uncertainty), *doubts]))
    notices += [*refinement.notices, *(programme.notices if programme else ())]
    notices += [
        notice for part in (search, uncertainty, evaluation, worklist, future) if part for notice in part.notices
    ]
    details = PlanDetails(
        uncertainty, current, Grouping(chosen, search) if parsed(study).model.groups else None, inputs, refinement
    )
    told = tuple(dict.fromkeys([*warnings, *notices]))
    return Plan(chosen, fit, search, evaluation, worklist, future, checked, programme, warnings, told, details)


def _programme(fit: Fit, budget: tuple[float, ...], as_of: Any, seed: int) -> tuple[Programme | None, list[str]]:
    """The programme and its warnings. One that cannot be made does not cost the rest of the plan."""
    try:
        found = programme_of([(fit.study, details_of(fit).histories)], Questions(budget, seed=seed, as_of=as_of))
    except InputError as error:
        return None, [f"No programme could be made for the budget. {error}"]
    return found, list(found.warnings)


def _validated(study: Study, histories: Histories, seed: int) -> tuple[Validation | None, list[str]]:
    try:
        checked = validation.validate_histories(study, histories, seed=seed, starts=1)
        said = [*checked.notices, *validation.narrow_intervals(checked)]
    except InputError as error:
        return None, [f"The model's forecasts could not be tested on these records. {error.cause.rstrip('.')}."]
    return checked, said


def _future(study: Study, today: Today, least: int, draws: Draws, seed: int) -> tuple[Forecast | None, list[str]]:
    model = parsed(study).model
    steps = min(model.horizon, _YEARS_AHEAD * (model.clock.steps_per_year or math.inf), _ASSET_STEPS / len(today.now))
    try:
        fewer = draws.take(np.arange(min(draws.count, DRAWS)))
        return forecast_of(study, today, max(round(steps), least), "study", fewer, seed), []
    except TooLargeError as error:
        return None, [f"The fleet's future from today is left out. {error.cause.rstrip('.')}."]


def _search(
    study: Study, mixed: Study, seed: int, checkpoints: FilePath | None
) -> tuple[Study, Optimization | None, list[str]]:
    """The study of the typical asset or, where that misleads, the `mixed` one of its groups; its search; any notice."""

    def search(of: Study) -> Optimization | None:
        return search_policies(of, Method("auto", seed=seed), checkpoints=checkpoints) if parsed(of).optimize else None

    if mixed is study or misleads(mixed, None):
        return mixed, search(mixed), []
    if (found := search(study)) and misleads(mixed, found):
        return mixed, search(mixed), []
    return study, found, ["Assets wear at different speeds, but a typical one gives the fleet's figures to within 3%."]


def _under_draws(
    search: Optimization, fit: Fit | None, draws: Draws, seed: int
) -> tuple[Optimization, ParameterUncertainty | None]:
    problem = details_of(search).problem
    if fit is None or not draws.by_path or not draws.count:
        return replace(search, notices=(*search.notices, *unmet_confidence(problem))), None
    trial = UnderDraws(problem, draws, Method(search.method, seed=seed))
    search = with_confidence(search, trial)
    return search, propagate(fit, search, trial)


def _warnings(
    study: Study,
    fit: Fit | None,
    checked: Validation | None,
    search: Optimization | None,
    uncertainty: ParameterUncertainty | None,
) -> tuple[str, ...]:
    """The gravest first."""
    found = [f"{each} {checked.verdict}" for each in validation.warning(checked)] if checked else []
    found += [notice for notice in parsed(study).model.notices if notice == DRAFT]
    found += ["The fit did not converge, so this plan may be far out."] if fit and not fit.converged else []
    found += [*(uncertainty.warnings() if uncertainty else ()), *unusual_level(parsed(study).model)]
    return (*found, *(optimum.edge_sentences(search) if search else ()))
