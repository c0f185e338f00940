"""Reads all of a study, and its records, without computing anything long."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from maintlab.core.results import Result, Table
from maintlab.multistate.analysis.measuring import check_ranges
from maintlab.multistate.analysis.scenarios import scenarios_of
from maintlab.multistate.model.series import series_names
from maintlab.multistate.model.wording import rules_in_words
from maintlab.multistate.study import Study, StudySource, load_study, parsed
from maintlab.multistate.study.problem import problem_of


@dataclass(frozen=True, repr=False, eq=False)
class Check(Result):
    """What a valid study holds.

    Attributes
    ----------
    study : Study
        The study.
    notices : tuple of str
        What is allowed but may not be meant.
    """

    study: Study
    notices: tuple[str, ...]
    _counts: Mapping[str, float]

    def _content(self) -> dict[str, Any]:
        series = series_names(parsed(self.study).model)
        return {"name": self.study.name, "valid": True, **self._counts, "series": series}

    def blocks(self) -> Sequence[str | Table]:
        rows = [(name.replace("_", " "), count) for name, count in self._counts.items() if count]
        rules = rules_in_words(parsed(self.study).model)
        return [f"{self.study.name}: the study is valid.", Table("", ["", "count"], rows), rules]


def check(study: StudySource, *, parameters: Mapping[str, Any] | None = None) -> Check:
    """Check a study and its records.

    Parameters
    ----------
    study : Study, path or dict
        The study. It may have values still to be fitted.
    parameters : mapping, optional
        Other values for the study's `parameters`.

    Returns
    -------
    Check
        How many steps, components, policies and records the study has, and its rules in words.

    Raises
    ------
    InputError
        At the first fault, with its place and a remedy.

    References
    ----------
    The manual's reference of the study file, whose model is that of Donat et al. (2008).

    Examples
    --------
    >>> _ = maintlab.example("barrier")
    >>> maintlab.check("barrier/barrier.yaml").to_dict()["components"]
    1
    """
    study = load_study(study, parameters)
    model = parsed(study).model
    counts: dict[str, float] = {"steps": model.horizon, "components": len(model.components)}
    counts |= {"inspections": len(model.inspections), "actions": len(model.actions)}
    counts["figures"] = len(parsed(study).scope.figures)
    counts["values_to_fit"], notices = len(model.unknown_slots), list(model.notices)
    if parsed(study).optimize:
        problem = problem_of(study)
        counts["policies"] = problem.size
        check_ranges(study, problem.choices)
        unused = [choice.name for choice in problem.choices if not parsed(study).uses[choice.name]]
        notices += [f"The parameter {name} is varied, but the model does not use it." for name in unused]
    counts["scenarios"] = len(scenarios_of(study))
    if section := parsed(study).calibrate:
        check_ranges(study, section.choices)
        counts["calibration_targets"] = len(section.targets)
    _ = parsed(study).programme
    if not parsed(study).records.assumed and parsed(study).records_file:
        from maintlab.multistate.records.histories import read_histories

        histories = read_histories(study)
        counts |= {"assets_on_record": len(histories.assets), "records": len(histories.step)}
        notices += histories.notices
    return Check(study, tuple(notices), counts)
