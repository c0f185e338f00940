"""The numbers of a study that a user sets: its policy, costs, limits and budget, wherever the study writes them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import maintlab
from maintlab.core.errors import InputError
from maintlab.core.rounding import about
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.wording import measure_in_words, setting_in_words, value_in_words
from maintlab.multistate.study import parsed
from maintlab.workbench.fields import Choice, Field

Topic = Literal["policy", "costs", "limits", "budget", "other"]
_AMOUNT = re.compile(r"(-?\d[\d_]*\.?\d*(?:[eE][-+]?\d+)?)( [^+]+|%)?")
_LIMIT = re.compile(r"(.*\S)\s*(<=|>=)\s*(\S+)")
_MOST_CHOICES = 200


@dataclass(frozen=True)
class Control:
    """A field, whose id is the name that it has, or would have, under `parameters`.

    The study holds it at `path`, after the text `before`. It is shown in percent where the field's unit is "%".
    """

    topic: Topic
    field: Field
    path: str
    before: str = ""

    @property
    def is_parameter(self) -> bool:
        return self.path.startswith("parameters.")

    @property
    def value(self) -> Any:
        """As the page would send it back."""
        value, suffix = self.field.value, self.field.suffix
        return f"{value}{suffix}" if suffix and value is not None else value

    def in_words(self) -> str:
        if self.field.type != "number" or self.field.value is None:
            return setting_in_words(self.field.value)
        unit = self.field.unit or _suffix_in_words(self.field.suffix)
        return f"{about(self.field.value, 0)} {unit}".replace(" %", "%").strip()

    def written(self, value: Any) -> Any:
        """A value from the page, as a parameter would hold it."""
        if value is None and (self.field.required or self.is_parameter):
            raise InputError("This cannot be left empty", "Give a value")
        is_share = self.field.unit == "%" and isinstance(value, int | float)
        return float(f"{value / 100:.12g}") if is_share else value

    def change(self, value: Any) -> dict[str, Any]:
        written = self.written(value)
        return {self.path: f"{self.before}{written}" if self.before and written is not None else written}

    def promotion(self) -> dict[str, Any]:
        """The changes that make it a parameter, as a scenario needs."""
        name = self.field.id
        return (
            {}
            if self.is_parameter
            else {f"parameters.{name}": self.written(self.value), self.path: f"{self.before}${name}"}
        )


def controls_of(study: maintlab.Study) -> dict[str, Control]:
    written, found = study.to_dict(), dict[str, Control]()
    for control in (*_policy(study), *_costs(study, written), *_limits(study, written), *_budget(study, written)):
        value = control.field.value
        if isinstance(value, str) and value.startswith("$") and value[1:] in study.parameters:
            name = value[1:]
            field = replace(control.field, id=name, value=study.parameters[name])
            control = Control(control.topic, field, f"parameters.{name}")
            if parsed(study).uses[name] > 1:
                control = replace(control, field=replace(field, label=_words(name)))
        elif not control.is_parameter:
            name = re.sub(r"\W+", "_", control.field.id).strip("_")
            while name in study.parameters or name in found:
                name += "_"
            control = replace(control, field=replace(control.field, id=name))
        found.setdefault(control.field.id, control)
    for name, value in study.parameters.items():
        if not isinstance(value, dict | list):
            found.setdefault(name, Control("other", Field(name, _words(name), value=value), f"parameters.{name}"))
    return {name: replace(control, field=_shaped(control.field)) for name, control in found.items()}


def sizes_of(study: maintlab.Study) -> list[str]:
    """The attributes that are amounts, and not the 1 or 0 of a label."""
    return [name for name, attribute in parsed(study).model.attributes.items() if " = " not in attribute.column]


def changes_for(controls: Mapping[str, Control], values: Mapping[str, Any]) -> dict[str, Any]:
    return {
        path: new for name in values if name in controls for path, new in controls[name].change(values[name]).items()
    }


def _shaped(field: Field) -> Field:
    """The field with its number apart from what follows it, or as text where it is more than that."""
    if field.type != "number" or field.value is None:
        return field
    match = _AMOUNT.fullmatch(str(field.value).strip())
    if match is None:
        return replace(field, type="text", value=str(field.value), unit="", suffixes=())
    number, suffix = float(match[1].replace("_", "")), match[2] or ""
    if field.unit == "%":
        number, suffix = (number if suffix == "%" else float(f"{100 * number:.12g}")), ""
    elif field.unit and not suffix:
        suffix = field.suffix
    is_offered = suffix in [choice.value for choice in field.suffixes]
    unit = field.unit if field.unit == "%" else "" if is_offered else _suffix_in_words(suffix)
    value = int(number) if number.is_integer() else number
    return replace(field, value=value, suffix=suffix, unit=unit, suffixes=field.suffixes if is_offered else ())


def _policy(study: maintlab.Study) -> Iterator[Control]:
    section = None if parsed(study).faults else parsed(study).optimize
    for choice in section.choices if section else ():
        value = study.parameters[choice.name]
        field = Field(choice.name, _words(choice.name), value=value, required=True)
        if 0 < len(choice.values) <= _MOST_CHOICES:
            values = list(choice.values) if value in choice.values else [value, *choice.values]
            is_scale = all(_AMOUNT.fullmatch(str(each)) for each in values) and value in choice.values
            choices = [Choice(each, setting_in_words(each)) for each in values]
            field = replace(field, type="choice", choices=choices, is_ordered=is_scale)
        yield Control("policy", field, f"parameters.{choice.name}")


def _costs(study: maintlab.Study, written: Mapping[str, Any]) -> Iterator[Control]:
    sizes = sizes_of(study)
    by_size = [Choice("", "each"), *(Choice(f" * {name}", _suffix_in_words(f" * {name}")) for name in sizes)]
    for path, name, label, cost in _priced(written):
        cases = cost if isinstance(cost, list) else []
        for i, case in enumerate(cases):
            field = Field(f"{name}_{i + 1}", label, value=case.get("then"), hint=_when(case.get("when")), required=True)
            yield Control("costs", replace(field, suffixes=by_size if sizes else ()), f"{path}.{i}.then")
        if not cases:
            yield Control(
                "costs", Field(name, label, value=cost, required=True, suffixes=by_size if sizes else ()), path
            )


def _priced(written: Mapping[str, Any]) -> Iterator[tuple[str, str, str, Any]]:
    """Each thing that has a price: its path, a name, a label, and what is written."""
    for section, label in (
        ("inspections", "one '{}'"),
        ("actions", "one '{}' job"),
        ("indicators", "the cost of '{}'"),
    ):
        for name, item in _members(written.get(section)):
            if "cost" in item:
                yield f"{section}.{name}.cost", f"{name}_cost", label.format(_words(name)), item["cost"]
    components = _members(written.get("components"))
    for name, component in components:
        costs = component.get("entry_cost")
        for state, cost in costs.items() if isinstance(costs, dict) else ():
            what = f"{name} {state}" if len(components) > 1 else state
            yield (
                f"components.{name}.entry_cost.{state}",
                f"{what}_cost",
                f"the harm of reaching '{_words(what)}'",
                cost,
            )


def _limits(study: maintlab.Study, written: Mapping[str, Any]) -> Iterator[Control]:
    if not isinstance(written.get("optimize"), dict):
        return
    model, listed = parsed(study).model, written["optimize"].get("subject_to") or []
    paths = {f"optimize.subject_to.{i}": text for i, text in enumerate(listed)}
    for path, text in paths.items() if isinstance(listed, list) else [("optimize.subject_to", listed)]:
        if (match := _LIMIT.fullmatch(str(text).strip())) and re.match(r"[$\d.]", match[3]) and "(" in match[1]:
            yield _limit(model, match[1], match[2], match[3], path)
    if isinstance(listed, list) and len(model.components) == 1:
        ((name, component),) = model.components.items()
        share = f"long_run_mean(state.{name}.{component.states[-1]})"
        if not any(share in str(text) for text in listed):
            offered = _limit(model, share, "<=", None, f"optimize.subject_to.{len(listed)}")
            yield offered if listed else _FirstLimit("limits", offered.field, "optimize.subject_to", offered.before)


class _FirstLimit(Control):
    """Its list does not exist yet."""

    def change(self, value: Any) -> dict[str, Any]:
        return {path: text and [text] for path, text in super().change(value).items()}


def _limit(model: Model, subject: str, sign: str, bound: str | None, path: str) -> Control:
    label = f"{measure_in_words(subject, model)}, {'at most' if sign == '<=' else 'at least'}"
    unit = "%" if value_in_words(subject, 0.5, model).endswith("%") else ""
    name = f"{'most' if sign == '<=' else 'least'}_{subject.rpartition('(')[2]}"
    return Control(
        "limits", Field(name, label, value=bound, unit=unit, placeholder="no limit"), path, f"{subject} {sign} "
    )


def _budget(study: maintlab.Study, written: Mapping[str, Any]) -> Iterator[Control]:
    if "records" not in written or parsed(study).model.clock.steps_per_year is None or not written.get("actions"):
        return
    section = written.get("programme")
    budget = section.get("budget") if isinstance(section, dict) else None
    if isinstance(budget, list):
        for i, amount in enumerate(budget):
            label = f"budget in year {i + 1}" + (" and after" if i == len(budget) - 1 else "")
            yield Control(
                "budget", Field(f"budget_{i + 1}", label, value=amount, required=True), f"programme.budget.{i}"
            )
    else:
        field = Field(
            "budget", "budget for work", value=budget, unit="per year", suffix=" per year", placeholder="none"
        )
        yield Control("budget", field, "programme.budget")


def _members(section: object) -> Sequence[tuple[str, Mapping[str, Any]]]:
    return (
        [(name, item) for name, item in section.items() if isinstance(item, dict)] if isinstance(section, dict) else []
    )


def _when(condition: object) -> str:
    if isinstance(condition, dict):
        return "when " + " and ".join(f"{_words(name)} is {setting_in_words(v)}" for name, v in condition.items())
    return " or ".join(map(_when, condition)) if isinstance(condition, list) else "otherwise"


def _suffix_in_words(suffix: str) -> str:
    return _words(suffix.replace(" * ", "× ")).strip()


def _words(name: object) -> str:
    return str(name).replace("_", " ")
