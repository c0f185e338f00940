"""Costs, limits and the budget: those of a study, or what a table's answer needs."""

from dataclasses import replace
from typing import Any

from maintlab.core.errors import InputError
from maintlab.multistate.study import parsed
from maintlab.workbench.controls import Topic, changes_for, controls_of, sizes_of
from maintlab.workbench.fields import Choice, Field, Group
from maintlab.workbench.folder import TABLES, File
from maintlab.workbench.kinds import KINDS
from maintlab.workbench.screens.data import kind_of

# Entries of the form that no trial moves. No parameter's name starts with $.
_KEYS = {"$currency": "currency", "$confidence": "optimize.confidence", "$weight": "programme.weight"}


def show(file: File) -> dict[str, object]:
    return {"groups": [group for group in (_of_study(file) if file.is_study else _of_table(file)) if group.fields]}


def change(file: File, version: str, values: dict[str, Any]) -> None:
    if file.is_study:
        changes = changes_for(controls_of(file.study), values)
        changes |= {path: values[name] for name, path in _KEYS.items() if name in values}
        if "$own" in values:
            changes["draft"] = None if values["$own"] else True
        file.change_study(changes, version)
    elif values:
        fields = {field.id: field for group in _of_table(file) for field in group.fields}
        for name, value in values.items():
            _check(fields.get(name), value)
        file.enter(values={name: value for name, value in (file.entries.values | values).items() if value is not None})


def _check(field: Field | None, value: object) -> None:
    if field is None:
        raise InputError("The form has no such entry", "Load the page again")
    if value is not None and field.choices and value not in [choice.value for choice in field.choices]:
        raise InputError("This is not one of the choices", "Load the page again")
    if value is not None and field.type == "number" and not isinstance(value, int | float):
        raise InputError("This is not a number", "Give one")


def _of_table(file: File) -> list[Group]:
    others = sorted(name for name in file.folder.names() if name != file.name and name.lower().endswith(TABLES))

    def filled(field: Field) -> Field:
        tables = [Choice(None, field.placeholder), *(Choice(name, name) for name in others)]
        choices = tables if field.type == "file" else field.choices
        return replace(field, value=file.entries.values.get(field.id, field.value), choices=choices)

    groups = KINDS[kind_of(file) or "grades"].groups
    return [replace(group, fields=[filled(field) for field in group.fields]) for group in groups]


def _of_study(file: File) -> list[Group]:
    written, controls = file.study.to_dict(), controls_of(file.study).values()

    def on(topic: Topic) -> list[Field]:
        return [control.field for control in controls if control.topic == topic]

    costs = [
        *on("costs"),
        Field("$currency", "currency", "text", written.get("currency"), placeholder="such as EUR or $"),
    ]
    if written.get("draft"):
        hint = "Until then, the answer warns that its costs are placeholders."
        costs.append(Field("$own", "these costs are mine", "flag", False, hint=hint))
    limits = on("limits")
    if limits and parsed(file.study).model.unknown_slots:
        chance = written["optimize"].get("confidence")
        usual = dict.fromkeys(["80%", "90%", "95%", "99%", *filter(None, [chance])])
        choices = [Choice(None, "by the best estimate"), *(Choice(each, f"with a chance of {each}") for each in usual)]
        hint = "The records leave the rate of wear uncertain."
        limits.append(Field("$confidence", "meet the limits", "choice", chance, hint=hint, choices=choices))
    budget = on("budget")
    if budget and (sizes := sizes_of(file.study)):
        weights = [Choice(None, "number of assets"), *(Choice(name, name.replace("_", " ")) for name in sizes)]
        weight = (written.get("programme") or {}).get("weight")
        budget.append(Field("$weight", "count shares of the fleet by", "choice", weight, choices=weights))
    return [
        Group("Costs", costs, "The costs in a draft are placeholders: replace each." if written.get("draft") else ""),
        Group("Budget", budget, "With a budget, the answer says which assets get which work, in which year."),
        Group("Limits on risk", limits),
        Group("Today's policy", on("policy"), "The best policy is compared with this one."),
        Group("Other parameters", on("other"), folded=True),
    ]
