"""Trials of another policy, other costs or other limits, against the current policy."""

import math
from collections.abc import Mapping
from typing import Any

import maintlab
from maintlab.core.errors import InputError
from maintlab.core.wording import command
from maintlab.multistate.model.wording import limit_in_words, policy_in_words, value_in_words
from maintlab.multistate.study import parsed
from maintlab.multistate.study.document import flow
from maintlab.multistate.study.problem import problem_of
from maintlab.workbench.controls import Topic, changes_for, controls_of
from maintlab.workbench.fields import Field, Group
from maintlab.workbench.folder import File
from maintlab.workbench.results.answers import FORMAT, PAGE, Answer
from maintlab.workbench.results.funding import Funding, key_of
from maintlab.workbench.results.futures import future_of_fleet, future_of_typical
from maintlab.workbench.results.laboratory import (
    AVAILABILITY,
    NO_CHANGE,
    Laboratory,
    change_in_words,
    formulas_of,
    laboratory_of,
)
from maintlab.workbench.screens import scenarios

Values = dict[str, Any]
_TOPICS: dict[Topic, str] = {
    "policy": "Policy",
    "budget": "Budget",
    "limits": "Limits",
    "costs": "Costs",
    "other": "Other parameters",
}
# A larger search is too slow to repeat at every move.
_MOST_POLICIES = 6_000
_MOST_POINTS = 400


def show(file: File) -> dict[str, object]:
    laboratory, controls = laboratory_of(file), controls_of(file.study)
    values = {name: value for name, value in file.entries.values.items() if name in controls}
    try:
        tried = controls_of(file.study.with_changes(changes_for(controls, values)))
    except InputError:
        values, tried = {}, controls

    def on(topic: Topic) -> list[Field]:
        return [tried.get(name, control).field for name, control in controls.items() if control.topic == topic]

    groups = [Group(title, on(topic), folded=topic == "other") for topic, title in _TOPICS.items()]
    return {
        "groups": [group for group in groups if group.fields],
        "usual": {name: control.field for name, control in controls.items()},
        "values": values,
        "doubts": FORMAT.read(file.kept(PAGE))["warnings"],
        "pins": scenarios.show(file),
        "has_budget": bool(on("budget")),
        "has_records": laboratory.has_records,
    }


def trial(file: File, values: Values) -> dict[str, object]:
    laboratory = laboratory_of(file)
    study = laboratory.trial(file.study, values)
    formulas = formulas_of(study)
    evaluation = maintlab.evaluate(study, measures=formulas)
    if laboratory.has_records:
        futures = future_of_fleet(laboratory.forecast.what_if(study)), future_of_fleet(laboratory.forecast)
    else:
        futures = future_of_typical(evaluation), future_of_typical(laboratory.current)
    if values != file.entries.values:
        file.enter(values=values)
    return {
        "headlines": [_headline(formula, evaluation, laboratory) for formula in formulas[:4]],
        "warnings": [f"This breaks a limit: {limit}." for limit in _broken(evaluation)],
        "point": dict(zip(("cost", "risk"), map(evaluation.measure, formulas), strict=False)),
        "future": futures[0],
        "baseline": futures[1],
        "commands": _commands(file, values, formulas[0]),
    }


def front(file: File, values: Values) -> dict[str, object]:
    """Every policy of the study's search, at the costs and limits being tried."""
    laboratory = laboratory_of(file)
    study = laboratory.trial(file.study, values)
    formulas = formulas_of(study)
    if parsed(study).optimize is None or len(formulas) < 2:
        return {}
    if problem_of(study).size > _MOST_POLICIES or laboratory.current.method != "exact":
        return {}
    search, model, (cost, risk) = maintlab.optimize(study), parsed(study).model, formulas[:2]
    names, leading = list(search.best.parameters), [dict(policy.parameters) for policy in (search.best, *search.front)]

    def point(policy: Mapping[str, Any]) -> dict[str, object]:
        settings = {name: policy[name] for name in names}
        figures = ", ".join(value_in_words(formula, policy[formula], model) for formula in (cost, risk))
        label, is_best = f"{policy_in_words(settings)} ({figures})", settings == leading[0]
        return {
            "values": settings,
            "cost": policy[cost],
            "risk": policy[risk],
            "label": label,
            "is_best": is_best,
            "feasible": policy["meets limits"],
        }

    every = math.ceil(len(search.policies) / _MOST_POINTS)
    rows = enumerate(search.policies.to_dict("records"))
    bounds = [
        c.written(values.get(n, c.value))
        for n, c in controls_of(file.study).items()
        if c.before.startswith(f"{risk} ") and values.get(n, c.value) is not None
    ]
    verdict = (
        "The best within the limits, by the best estimate of wear"
        if search.feasible
        else "None meets the limits. The nearest"
    )
    return {
        "points": [point(row) for i, row in rows if i % every == 0 or {name: row[name] for name in names} in leading],
        "limit": next((bound for bound in bounds if isinstance(bound, int | float)), None),
        "sentence": f"{verdict}: {policy_in_words(search.best.parameters)}.",
        "best_label": "best" if search.feasible else "nearest",
        "cost_label": laboratory.label(cost),
        "risk_label": laboratory.label(risk),
        "risk_is_share": value_in_words(risk, 0.5, model).endswith("%"),
    }


def budget(file: File, values: Values) -> dict[str, object]:
    """The answer's programme, and the one for these values if it has been worked out."""
    study = laboratory_of(file).trial(file.study, values)
    own, tried = (Funding.kept(file, key) for key in (Answer.needed(file).funding, key_of(study)))
    lines = {"the answer's programme": own, "being tried": None if tried == own else tried}
    section, shown = parsed(study).programme, tried or own
    return {
        "has_amount": bool(section and section.budget),
        "is_current": tried is not None,
        "headlines": [{"label": label, "value": value} for label, value in (tried.headlines if tried else ())],
        "said": [
            *(tried.conflicts if tried else ()),
            *([tried.against(own, "This")] if tried and own and tried != own else ()),
        ],
        "lines": [{"name": name, "time": each.years, "values": each.shares} for name, each in lines.items() if each],
        "label": shown and shown.label,
    }


def adopt(file: File, version: str, values: Values) -> None:
    file.change_study(changes_for(controls_of(file.study), values), version)
    file.enter(values={name: value for name, value in file.entries.values.items() if name not in values})


def _headline(formula: str, tried: maintlab.Evaluation, laboratory: Laboratory) -> dict[str, object]:
    model, value, before = parsed(tried.study).model, tried.measure(formula), laboratory.current.measure(formula)
    change, is_gain = change_in_words(value, before), (value > before) == _is_wanted_high(formula, tried.study)
    note = {
        "text": f"{change} on the current {value_in_words(formula, before, model)}",
        "tone": "good" if is_gain else "bad",
    }
    notes = [{"text": "as under the current policy"} if change == NO_CHANGE else note]
    return {"label": laboratory.label(formula), "value": value_in_words(formula, value, model), "notes": notes}


def _is_wanted_high(formula: str, study: maintlab.Study) -> bool:
    section = parsed(study).optimize
    if section is None:
        return formula == AVAILABILITY
    maximised = [objective.formula.text for objective in section.objectives if objective.sign < 0]
    return formula in (*maximised, *(limit.high.text for limit in section.limits))


def _broken(evaluation: maintlab.Evaluation) -> list[str]:
    study = parsed(evaluation.study)
    lookup = study.scope.lookup(lambda measure: evaluation.measure(str(measure)))
    limits = study.optimize.limits if study.optimize else ()
    return [limit_in_words(limit.text, study.model) for limit in limits if limit.excess(lookup) > 0]


def _commands(file: File, values: Values, formula: str) -> list[str]:
    """The command line sets parameters only, so any other value must be saved or pinned first."""
    controls = controls_of(file.study)
    moved = [
        control
        for name, control in controls.items()
        if name in values and control.topic in ("policy", "costs", "other")
    ]
    settings = {control.field.id: control.written(values[control.field.id]) for control in moved}
    given = (
        {"parameters": {name: v if isinstance(v, str) else flow(v) for name, v in settings.items()}} if moved else {}
    )
    fitted = f"{file.path.stem}-fitted.yaml" if parsed(file.study).model.unknown_slots else file.name
    lines = [command("fit", file.name, out=fitted)] if fitted != file.name else []
    amounts = [values.get(name, control.value) for name, control in controls.items() if control.topic == "budget"]
    if amounts and None not in amounts:
        lines.append(command("programme", fitted, **given, budget=amounts))
    lines.append(command("evaluate", fitted, **given, measures=formula))
    if waiting := [control.field.label for control in moved if not control.is_parameter]:
        lines.insert(0, f"# Pin this scenario first, which makes a parameter of: {', '.join(waiting)}")
    return [line.strip("`") for line in lines]
