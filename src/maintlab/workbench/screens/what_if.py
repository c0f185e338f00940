"""Trials of another policy, other costs or other limits, against the current policy."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import maintlab
from maintlab.core.errors import InputError
from maintlab.core.rounding import percent
from maintlab.core.storage import fingerprint
from maintlab.core.wording import command
from maintlab.multistate.model.wording import limit_in_words, measure_in_words, policy_in_words, value_in_words
from maintlab.multistate.study import parsed
from maintlab.multistate.study.document import flow
from maintlab.multistate.study.problem import problem_of
from maintlab.workbench.answers import FORMAT, PAGE, Answer, Funding, TriedFunding, basis_of
from maintlab.workbench.controls import Control, Topic, changes_for, controls_of
from maintlab.workbench.fields import Field, Group
from maintlab.workbench.folder import File
from maintlab.workbench.futures import future_of_fleet, future_of_typical
from maintlab.workbench.laboratory import AVAILABILITY, Laboratory, formulas_of, laboratory_of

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
        "pins": _pins(laboratory, file.study, controls),
        "has_budget": bool(on("budget")),
        "future_title": "The fleet's future, from today"
        if laboratory.has_records
        else "The future, from the study's start",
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
        "headlines": [_headline(formula, evaluation, laboratory.current) for formula in formulas[:4]],
        "warnings": [f"This breaks a limit: {limit}." for limit in _broken(evaluation)],
        "point": dict(zip(("cost", "risk"), map(evaluation.measure, formulas), strict=False)),
        "future": futures[0],
        "baseline": futures[1],
        "commands": _commands(file, values, formulas),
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
        "cost_label": measure_in_words(cost, model),
        "risk_label": measure_in_words(risk, model),
        "risk_is_share": value_in_words(risk, 0.5, model).endswith("%"),
    }


def budget(file: File, values: Values) -> dict[str, object]:
    """The study's programme, and the one last worked out for these values."""
    own, tried = Funding.of(file), TriedFunding.of(file)
    moved = funding_basis(file, values)
    shown = [("the study's budget", own), ("being tried", tried if tried and tried.basis == moved else None)]
    lines = [(name, funding) for name, funding in shown if funding]
    latest = lines[-1][1] if lines else None
    controls = controls_of(file.study)
    return {
        "is_current": latest is not None and latest.basis == moved,
        "has_amount": any(values.get(n, c.value) is not None for n, c in controls.items() if c.topic == "budget"),
        "headlines": [{"label": label, "value": value} for label, value in (latest.headlines if latest else ())],
        "change": latest.change if isinstance(latest, TriedFunding) else "",
        "lines": [{"name": name, "time": funding.years, "values": funding.shares} for name, funding in lines],
        "label": latest and latest.label,
    }


def funding_basis(file: File, values: Values) -> str:
    """A programme replaces the rules and knows no limits on risk, so moving those leaves it as it is."""
    controls = controls_of(file.study)
    moved = {name: value for name, value in values.items() if name in controls and controls[name].topic != "limits"}
    return fingerprint([basis_of(file), moved]) if moved else basis_of(file)


def adopt(file: File, version: str, values: Values) -> None:
    file.change_study(changes_for(controls_of(file.study), values), version)
    file.enter(values={name: value for name, value in file.entries.values.items() if name not in values})


def pin(file: File, version: str, name: str, values: Values) -> None:
    """Save the values as a scenario. A scenario sets parameters, so whatever it moves becomes one."""
    controls, scenarios = controls_of(file.study), file.study.to_dict().get("scenarios") or {}
    moved = {key: controls[key] for key in values if key in controls and values[key] != controls[key].value}
    if not moved:
        raise InputError("These are the study's own values", "Move something first, and then pin it")
    for control in moved.values():
        if None in (control.value, values[control.field.id]):
            raise InputError(f"A scenario cannot add or remove the {control.field.label}", "Save it in the study first")
    name = name.strip() or next(
        free for n in range(1, len(scenarios) + 2) if (free := f"scenario {n}") not in scenarios
    )
    if name in scenarios or name == "current":
        raise InputError(f"There is already a scenario called '{name}'", "Choose another name")
    changes = {path: new for control in moved.values() for path, new in control.promotion().items()}
    settings = {key: control.written(values[key]) for key, control in moved.items()}
    _change_scenarios(
        file,
        version,
        changes
        | (
            {f"scenarios.{name}": settings}
            if scenarios and "." not in name
            else {"scenarios": {**scenarios, name: settings}}
        ),
    )


def unpin(file: File, version: str, name: str) -> None:
    scenarios = file.study.to_dict().get("scenarios") or {}
    _change_scenarios(file, version, {"scenarios" if list(scenarios) == [name] else f"scenarios.{name}": None})


def _change_scenarios(file: File, version: str, changes: Mapping[str, Any]) -> None:
    """Scenarios play no part in an answer, which therefore stays up to date."""
    before = basis_of(file)
    file.change_study(changes, version)
    after = basis_of(File(file.folder, file.name))
    for kept in (Answer.of(file), Funding.of(file)):
        if kept and kept.basis == before:
            replace(kept, basis=after).keep(file)


def _pins(laboratory: Laboratory, study: maintlab.Study, controls: Mapping[str, Control]) -> dict[str, object]:
    scenarios = study.to_dict().get("scenarios") or {}
    if not scenarios or parsed(study).faults:
        return {"names": []}
    base = laboratory.trial(study, {})
    formulas, model = formulas_of(base), parsed(base).model
    compared = maintlab.compare(base, measures=formulas)
    own = {name: controls_of(study.with_parameters(settings)) for name, settings in scenarios.items()}
    moved = [key for key in controls if any(key in (settings or {}) for settings in scenarios.values())]
    rows = [[controls[key].field.label, *(each[key].in_words() for each in (controls, *own.values()))] for key in moved]
    for formula in formulas:
        figures = [compared.values.at[name, formula] for name in ("current", *scenarios)]
        changes = ["", *(f" ({_change(figure, figures[0])})" for figure in figures[1:])]
        worded = [
            value_in_words(formula, figure, model) + change for figure, change in zip(figures, changes, strict=True)
        ]
        rows.append([measure_in_words(formula, model), *worded])
    names = [
        {"name": name, "values": {key: own[name][key].value for key in scenarios[name] or {} if key in controls}}
        for name in scenarios
    ]
    return {"names": names, "table": {"columns": ["", "the study", *scenarios], "rows": rows}}


def _headline(formula: str, tried: maintlab.Evaluation, current: maintlab.Evaluation) -> dict[str, object]:
    model, value, before = parsed(tried.study).model, tried.measure(formula), current.measure(formula)
    change, is_gain = _change(value, before), (value > before) == _is_wanted_high(formula, tried.study)
    tone = None if change == "no change" else "good" if is_gain else "bad"
    note = (
        "as the current policy" if tone is None else f"{change} on the current {value_in_words(formula, before, model)}"
    )
    return {
        "label": measure_in_words(formula, model),
        "value": value_in_words(formula, value, model),
        "notes": [{"text": note, "tone": tone}],
    }


def _is_wanted_high(formula: str, study: maintlab.Study) -> bool:
    section = parsed(study).optimize
    if section is None:
        return formula == AVAILABILITY
    maximised = [objective.formula.text for objective in section.objectives if objective.sign < 0]
    return formula in (*maximised, *(limit.high.text for limit in section.limits))


def _change(value: float, before: float) -> str:
    if math.isclose(value, before, rel_tol=1e-6) or not math.isfinite(value - before):
        return "no change"
    sign = "+" if value > before else "−"
    return f"{sign}{percent(abs(value / before - 1))}" if before else "up" if value > before else "down"


def _broken(evaluation: maintlab.Evaluation) -> list[str]:
    study = parsed(evaluation.study)
    lookup = study.scope.lookup(lambda measure: evaluation.measure(str(measure)))
    limits = study.optimize.limits if study.optimize else ()
    return [limit_in_words(limit.text, study.model) for limit in limits if limit.excess(lookup) > 0]


def _commands(file: File, values: Values, formulas: list[str]) -> list[str]:
    """The command line sets parameters only, so any other value must be saved or pinned first."""
    controls = controls_of(file.study)
    moved = {
        name: controls[name] for name in values if name in controls and controls[name].topic not in ("limits", "budget")
    }
    settings = {name: control.written(values[name]) for name, control in moved.items()}
    texts = {name: value if isinstance(value, str) else flow(value) for name, value in settings.items()}
    fitted = f"{file.path.stem}-fitted.yaml" if parsed(file.study).model.unknown_slots else file.name
    lines = [command("fit", file.name, out=fitted)] * (fitted != file.name)
    lines += [command("evaluate", fitted, **({"parameters": texts} if texts else {}), measures=formulas[0])]
    if waiting := [control.field.label for control in moved.values() if not control.is_parameter]:
        lines.insert(0, f"# Pin this scenario first, which makes a parameter of: {', '.join(waiting)}")
    return [line.strip("`") for line in lines]
