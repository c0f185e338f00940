"""From records to a plan: fit, choose the policy, carry the fit's uncertainty through, and rank the assets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, refuse_overwrite
from maintlab.core.results import Result, Table
from maintlab.multistate.analysis.evaluation import Evaluation, evaluate
from maintlab.multistate.analysis.measuring import Method
from maintlab.multistate.inference.fitting import Fit, fit_histories
from maintlab.multistate.inference.worklist import Worklist, steps_now, steps_within, worklist_of
from maintlab.multistate.model.wording import amount, rules_in_words
from maintlab.multistate.policy.search.optimization import optimize
from maintlab.multistate.policy.search.optimum import Candidate, Optimization
from maintlab.multistate.records.histories import Records, read_histories
from maintlab.multistate.study import Study, StudySource, load_study, parsed
from maintlab.workflows.plan.parameter_uncertainty import MAX_DRAWS, Assurance, assure

FILES = ("report.html", "fitted.yaml", "worklist.csv")


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Result):
    """A maintenance plan. `fit` and `worklist` are None without records, `optimization` without an `optimize` section.

    `study` is the fitted study under the chosen policy, and `evaluation` what that policy gives.
    """

    study: Study
    fit: Fit | None
    optimization: Optimization | None
    evaluation: Evaluation
    worklist: Worklist | None
    notices: tuple[str, ...]
    _assurance: Assurance | None
    _current: Evaluation

    @property
    def best(self) -> Candidate | None:
        """The chosen policy."""
        return self.optimization.best if self.optimization else None

    @property
    def feasible(self) -> bool:
        """Whether the chosen policy meets the limits, for the fitted values."""
        return self.optimization is None or self.optimization.feasible

    def save(self, folder: FilePath) -> list[Path]:
        """Write report.html, fitted.yaml (with the current policy) and, given records, worklist.csv."""
        report, fitted, worklist = paths = [Path(folder) / name for name in FILES]
        for path in paths:
            refuse_overwrite(path, [*parsed(self.study).inputs, self.worklist and self.worklist._file])
        self._current.study.save(fitted)
        if self.worklist is not None:
            self.worklist.save(worklist)
        self.report(report)
        return paths if self.worklist is not None else paths[:2]

    def _content(self) -> dict[str, Any]:
        search = self.optimization._content() if self.optimization else {"best": None, "current": None}
        listed = self.worklist._content() if self.worklist else {}
        return {
            **search,
            "name": self.study.name,
            "fit": self.fit._content() if self.fit else None,
            "uncertainty": self._assurance,
            "worklist": listed.get("assets", []),
            "worklist_terms": {key: listed[key] for key in ("as_of", "within", "unit") if listed},
        }

    def _decision(self) -> list[str]:
        """The decision, its gain and its certainty, in plain words."""
        policy = rules_in_words(parsed(self.study).model)
        if self.optimization is None:
            cost = amount("mean(cost)", self.evaluation.measure("mean(cost)"))
            return [policy, f"The study offers no other policy to try. This one gives {cost}."]
        return [*self.optimization._verdict(policy), *(self._assurance.in_words() if self._assurance else ())]

    def blocks(self) -> Sequence[str | Table]:
        blocks: list[str | Table] = [f"{self.study.name}.", *self._decision()]
        if self.optimization is not None:
            blocks += [self.optimization._comparison(), self.optimization._scope()]
            blocks += self.optimization._bound_in_words()
        if self.fit is not None:
            blocks.append(self.fit._headline())
        return [*blocks, *(self.worklist.blocks() if self.worklist else ())]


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

    Args:
        study: A study, or the path of one.
        records: A file or a DataFrame to use in place of the study's `records.file`.
        parameters: Other values for the study's `parameters`, which describe the current policy.
        within: The time that the worklist's risk covers, such as "5 years". By default a tenth of the horizon.
        as_of: The date or time that is "now" for the worklist. By default that of the latest record.
        draws: How many sets of values to draw from the fit's uncertainty; 0 for none.
        seed: Fixes anything random.
        checkpoints: A folder in which a long search keeps its progress, to resume if it is interrupted.
    """
    study = load_study(study, parameters)
    # What can be refused is refused before the long steps.
    can_choose = parsed(study).optimize is not None
    steps_within(study, within)
    if draws != 0 and not 20 <= draws <= MAX_DRAWS:
        raise InputError(f"{draws} is not a usable number of draws", f"Give 0, or from 20 to {MAX_DRAWS:,}")
    fit = histories = None
    if records is not None or not parsed(study).records.assumed or parsed(study).model.unknown_slots:
        histories = read_histories(study, records)
        steps_now(histories, as_of)
        fit = fit_histories(Study(parsed(study).with_records(records)), histories, seed=seed)
        study = fit.study
    search = optimize(study, seed=seed, checkpoints=checkpoints) if can_choose else None
    chosen = search.study if search else study
    method = Method(search.method if search else "auto", seed=seed)
    assurance = assure(fit, search, draws, method) if fit and search and draws and len(fit.parameters) else None
    evaluation, current = (evaluate(each, method=method.name, seed=seed) for each in (chosen, study))
    worklist = None if histories is None else worklist_of(chosen, histories, within, as_of)
    notices = [notice for part in (fit, search, assurance, evaluation, worklist) if part for notice in part.notices]
    return Plan(chosen, fit, search, evaluation, worklist, tuple(dict.fromkeys(notices)), assurance, current)
