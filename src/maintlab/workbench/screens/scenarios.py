"""Trials that are pinned side by side, as the study's `scenarios`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import maintlab
from maintlab.core.errors import InputError
from maintlab.multistate.model.wording import value_in_words
from maintlab.multistate.study import parsed
from maintlab.workbench.controls import controls_of
from maintlab.workbench.folder import File
from maintlab.workbench.results.answers import Answer, basis_of
from maintlab.workbench.results.funding import Funding, key_of
from maintlab.workbench.results.laboratory import change_in_words, formulas_of, laboratory_of


def show(file: File) -> dict[str, object]:
    scenarios = {name: settings or {} for name, settings in _scenarios(file).items()}
    if not scenarios or parsed(file.study).faults:
        return {"names": []}
    base = laboratory_of(file).trial(file.study, {})
    columns = [controls_of(file.study.with_parameters(settings)) for settings in ({}, *scenarios.values())]
    moved = [key for key in columns[0] if any(key in settings for settings in scenarios.values())]
    rows = [[columns[0][key].field.label, *(controls[key].in_words() for controls in columns)] for key in moved]
    rows += [*_figures(file, base, list(scenarios)), *_programmes(file, base, list(scenarios.values()))]
    names = [
        {"name": name, "values": {key: controls[key].value for key in scenarios[name] if key in controls}}
        for name, controls in zip(scenarios, columns[1:], strict=True)
    ]
    return {"names": names, "table": {"columns": ["", "the study", *scenarios], "rows": rows}}


def pin(file: File, version: str, name: str, values: dict[str, Any]) -> None:
    """A scenario sets parameters, so whatever this one moves becomes one."""
    controls, scenarios = controls_of(file.study), _scenarios(file)
    moved = {key: controls[key] for key in values if key in controls and values[key] != controls[key].value}
    if not moved:
        raise InputError("These are the study's own values", "Move something first, and then pin it")
    for key, control in moved.items():
        if None in (control.value, values[key]):
            raise InputError(f"A scenario cannot add or remove '{control.field.label}'", "Save it in the study first")
    numbered = (f"scenario {number}" for number in range(1, len(scenarios) + 2))
    name = name.strip() or next(free for free in numbered if free not in scenarios)
    if name in (*scenarios, "current"):
        raise InputError(f"There is already a scenario called '{name}'", "Choose another name")
    changes = {path: new for control in moved.values() for path, new in control.promotion().items()}
    settings = {key: control.written(values[key]) for key, control in moved.items()}
    _save(file, version, changes | {"scenarios": {**scenarios, name: settings}})


def unpin(file: File, version: str, name: str) -> None:
    others = {other: settings for other, settings in _scenarios(file).items() if other != name}
    _save(file, version, {"scenarios": others or None})


def _scenarios(file: File) -> dict[str, Any]:
    return file.study.to_dict().get("scenarios") or {}


def _save(file: File, version: str, changes: Mapping[str, Any]) -> None:
    """Scenarios play no part in an answer, which therefore stays up to date."""
    answer, before = Answer.needed(file), basis_of(file)
    file.change_study(changes, version)
    if answer.basis == before:
        replace(answer, basis=basis_of(File(file.folder, file.name))).keep(file)


def _figures(file: File, base: maintlab.Study, names: Sequence[str]) -> Iterator[list[str]]:
    compared, model = maintlab.compare(base, measures=formulas_of(base)).values, parsed(base).model
    for formula in formulas_of(base):
        own, *others = compared.loc[["current", *names], formula]
        cells = [f"{value_in_words(formula, figure, model)} ({change_in_words(figure, own)})" for figure in others]
        yield [laboratory_of(file).label(formula), value_in_words(formula, own, model), *cells]


def _programmes(file: File, base: maintlab.Study, scenarios: Sequence[Mapping[str, Any]]) -> Iterator[list[str]]:
    fundings = [Funding.kept(file, key_of(base.with_parameters(settings))) for settings in ({}, *scenarios)]
    for label in dict.fromkeys(label for funding in fundings if funding for label, _ in funding.headlines):
        figures = [dict(funding.headlines).get(label, "-") if funding else "not worked out" for funding in fundings]
        yield [f"within the budget: {label}", *figures]
