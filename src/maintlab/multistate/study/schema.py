"""The keys of a study, for checking them and for editors. The values under them are read by `values` and `build`."""

import json
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, WithJsonSchema, model_validator

from maintlab.laws import FAMILIES
from maintlab.multistate.study.document import Node, flow

FORMAT = 1


def _one_of(*forms: dict[str, Any]) -> dict[str, Any]:
    return {"anyOf": [*forms, {"type": "string", "pattern": "^\\$"}]}


def _keys(**properties: dict[str, Any]) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _or_cases(value: dict[str, Any]) -> dict[str, Any]:
    return _one_of(value, {"type": "array", "items": {**_keys(when=_CONDITION, then=value), "required": ["then"]}})


_SCALAR = {"type": ["string", "number", "boolean"]}
_FIT = {"const": "fit"}
_CONDITION = _one_of({"type": ["object", "array"]})
_OUTCOME = _one_of(_SCALAR, {"type": "object", "additionalProperties": _SCALAR})
_FAMILIES = {name: _one_of(_keys(**dict.fromkeys(family.kinds, _SCALAR)), _FIT) for name, family in FAMILIES.items()}
_SIMPLE_LAWS = _FAMILIES | {"fixed": _SCALAR, "table": _one_of({"type": "array", "items": _SCALAR}, _FIT)}
_MIXTURE = _one_of({"type": "array", "items": _keys(weight=_SCALAR, mixture={}, **_SIMPLE_LAWS)})

Scalar = Annotated[Any, WithJsonSchema(_SCALAR)]
Labels = Annotated[Any, WithJsonSchema(_one_of(_SCALAR, {"type": "array", "items": _SCALAR}))]
Conditions = Annotated[Any, WithJsonSchema(_CONDITION)]
Numbers = Annotated[Any, WithJsonSchema(_or_cases(_SCALAR))]
Outcomes = Annotated[Any, WithJsonSchema(_or_cases(_OUTCOME))]
Laws = Annotated[Any, WithJsonSchema(_or_cases(_one_of(_keys(mixture=_MIXTURE, **_SIMPLE_LAWS), _FIT)))]
Covariates = Annotated[Any, WithJsonSchema(_one_of({"type": "object", "additionalProperties": _OUTCOME}))]
ByState = Annotated[Any, WithJsonSchema(_one_of({"type": "object", "additionalProperties": _OUTCOME}, _FIT))]
Derived = Annotated[Any, WithJsonSchema(_one_of(_or_cases(_OUTCOME), _keys(worst_of={}, order={})))]


def _optional(description: str) -> Any:
    return Field(None, description=description)


class _Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        names = [field.alias or name for name, field in cls.model_fields.items()]
        if isinstance(given, dict) and given.keys() - names:
            raise ValueError(*names)
        return given


class Context(_Keys):
    values: Outcomes = _optional("An outcome, or cases on earlier contexts.")
    drawn: Scalar = _optional("`once` for the asset's life (the default), `each_step` or `until_next_record`.")
    cycle: Any = _optional("[[label, duration], ...], repeating from step 1.")


class Exit(_Keys):
    stay: Laws = Field(description="The law of the time to this exit.")
    to: Outcomes = _optional("The state that it leads to; by default the next in the list.")


class Wear(_Keys):
    stay: Laws = _optional("The law of the time spent in this state.")
    to: Outcomes = _optional("The state that follows; by default the next in the list.")
    exits: list[Exit] | None = _optional("Competing exits, in place of `stay` and `to`.")
    stress: Numbers = _optional("Multiplies the hazard of leaving.")
    age_step: Scalar = _optional("Count this state's age in bands this long, for speed.")
    covariates: Covariates = _optional("In place of the component's `covariates`, for this state.")


class HiddenClass(_Keys):
    share: Scalar = Field(description="The share of assets in this class.")
    hazard_ratio: Scalar = _optional("Multiplies the hazard of leaving each state; by default 1.")


class Component(_Keys):
    states: Labels = Field(description="From best to worst.")
    initial: Outcomes = _optional("The state at step 1; by default the first.")
    entry_cost: dict[str, Scalar] | None = _optional("What each arrival in a state costs.")
    wear: dict[str, Wear | None] | None = _optional("How each state is left. Others last until an action.")
    covariates: Covariates = _optional("{attribute: log hazard ratio a unit}, and `age: {age: log hazard ratio}`.")
    classes: dict[str, HiddenClass] | None = _optional("Hidden classes of assets, from the slowest to the fastest.")
    unrecorded_work: ByState = _optional("{state: {state after: chance a step}}: work that the records leave out.")


class Age(_Keys):
    typical: Scalar = _optional("The age at step 1 where no one asset is meant; `fit` writes the fleet's mean.")
    restart_on: Labels = _optional("The actions that make the asset new.")


class Group(_Keys):
    assets: Scalar = Field(description="How many assets are in the group; only its share of all the groups counts.")
    attributes: dict[str, Scalar] | None = _optional("The value of each attribute; by default the typical one.")
    age: Scalar = _optional("The age at step 1; by default the typical one.")


class Periods(_Keys):
    every: Scalar = _optional("The length of a period; by default a year.")
    effects: Outcomes = _optional("{start of the period: log hazard ratio}, or `fit`.")
    spread: Scalar = _optional("The standard deviation of one period's own effect.")
    drift: Scalar = _optional("The standard deviation of the lasting change from one period to the next.")


class _Scheduled(_Keys):
    every: Scalar = _optional("The period. Without it, every step is due.")
    first: Scalar = _optional("When it first falls due; by default after one period.")
    restart_on: Labels = _optional("Actions from which the period is counted again.")
    when: Conditions = _optional("Only when this holds.")


class Inspection(_Scheduled):
    cost: Numbers = _optional("Paid each time it is carried out.")
    reports: Outcomes = _optional("What it reports.")
    reads: Scalar = _optional("The variable whose label it reports, in place of `reports`.")
    errors: Any = _optional("{true label: {reported label: probability}}, or `fit_neighbours`.")


class Action(_Keys):
    cost: Numbers = _optional("Paid each time it is done.")
    sets: dict[str, Outcomes] | None = _optional("The state in which it leaves each component, or `same`.")
    replaces: Labels = _optional("Actions that are dropped when they fall at the same step.")
    delay: Scalar = _optional("The time from order to work.")


class Rule(_Scheduled):
    do: Labels = Field(description="The action to order.")


class Indicator(_Keys):
    value: Numbers = Field(description="Its value at a step.")
    cost: Numbers = _optional("The price of one unit for one step, or a rate such as `200 per day`.")


class Range(_Keys):
    from_: Scalar = Field(None, alias="from", description="The least value.")
    to: Scalar = _optional("The greatest value.")
    by: Scalar = _optional("The spacing; by default one step for durations, else 1.")
    real: Scalar = _optional("`true` for any value in the range.")
    among: list[Any] | None = _optional("A list of values, in place of a range.")


class Optimize(_Keys):
    vary: dict[str, Range] = Field(description="The parameters to choose.")
    minimize: Labels = _optional("A measure, or a list of them.")
    maximize: Labels = _optional("A measure, or a list of them.")
    subject_to: Labels = _optional("Comparisons with <= or >=.")
    confidence: Scalar = _optional("The chance, such as 90%, with which the best policy must meet the limits.")


class RiskBased(_Keys):
    inspections: Labels = _optional("Those whose timing the policy chooses; by default all that have a schedule.")
    actions: Labels = _optional("Those that it may order; by default those that only they or a schedule order.")
    longest_gap: dict[str, Scalar] | None = _optional("The longest time allowed between two of each inspection.")


class Calibrate(_Keys):
    vary: dict[str, Range] = Field(description="The uncertain parameters.")
    targets: dict[str, Scalar] = Field(description="The known value of each measure.")


class _Column(_Keys):
    column: Scalar = _optional("Its name in the table.")
    labels: dict[str, Labels] | None = _optional("The study's label for each of the file's words.")


class Reading(_Column):
    ranges: dict[str, list[Scalar]] | None = _optional("{label: [low, high]}, to cut a numeric score.")


class RecordedActions(_Column):
    done: Scalar = _optional("`after_reading` (the default) or `before_reading`.")
    columns: dict[str, Labels] | None = _optional(
        "For each action, the columns of the years or dates when it was done."
    )
    file: Scalar = _optional("A table of work, with one row a job.")
    sheet: Scalar = _optional("Its sheet of a workbook.")
    asset: Scalar = _optional("Its column of assets; by default named as in the records.")
    time: Scalar = _optional("Its column of times; by default named as in the records.")
    action: Scalar = _optional("The action that all its rows record, in place of `column`.")


class Register(_Keys):
    file: Scalar = _optional("A table with one row an asset.")
    sheet: Scalar = _optional("Its sheet of a workbook.")
    asset: Scalar = _optional("Its column of assets; by default named as in the records.")


class ByAge(_Keys):
    age: Scalar = Field(description="The column of each row's age.")


class Retired(_Keys):
    column: Scalar = Field(description="Its name in the records or the register.")
    when: Labels = _optional("The words that mean that the asset has left service.")


class Records(_Keys):
    file: Scalar = _optional("A table, relative to the study. A `*` in its name takes in several, such as one a year.")
    asset: Scalar = Field(description="The column that names the asset.")
    time: Scalar = _optional("The column of dates, or of numbers in `unit`.")
    unit: Scalar = _optional("The unit of numeric times.")
    began: ByAge | str | float | None = _optional(
        "A column or a constant: when the asset was new, which is its step 1."
    )
    built: ByAge | str | float | None = _optional("As `began`, but it gives only the age: step 1 is the first record.")
    retired: Retired | str | None = _optional("The column of the time when the asset left service, or of a flag.")
    register_: Register | str | None = Field(None, alias="register", description="A table with one row an asset.")
    repeats: Scalar = _optional("`median`, `worst` or `last`: the one reading kept of those taken together.")
    recent: Scalar = _optional("A duration. In a fit, readings from before that last stretch count a tenth.")
    survivors: Scalar = _optional("`true` if assets that were down before their first record are missing.")
    first_exact: Scalar = _optional("`true` if each asset's first reading is known to be right.")
    readings: dict[str, Annotated[Reading | str | None, Field(union_mode="left_to_right")]] = Field(
        description="The column of each inspection."
    )
    actions: RecordedActions | str | None = _optional("The column of work done.")
    contexts: dict[str, Reading | str] | None = _optional("The column of each context.")
    entered_on_record: dict[str, Labels] | None = _optional("States whose first record dates their entry.")
    layout: Scalar = _optional("`long` (the default), or `wide` for one column a year.")
    sheet: Scalar = _optional("The sheet of a workbook.")
    encoding: Scalar = _optional("The file's encoding, such as cp1252.")
    decimal: Scalar = _optional("`point` or `comma`.")
    dates: Scalar = _optional("`day-first`, `month-first` or `excel`.")


class Attribute(_Keys):
    column: Scalar = _optional("Its name in the records or the register.")
    typical: Scalar = _optional("The value where no one asset is meant; by default the mean over assets.")
    sd: Scalar = _optional("Its standard deviation in the fleets that `simulate` makes.")


class Committed(_Keys):
    asset: Labels = Field(description="The asset, or a list of them.")
    do: Scalar = Field(description="The action.")
    year: Scalar = _optional("1 for the first year (the default), or a calendar year.")
    spread: Scalar = _optional("The number of yearly budgets that pay for it in equal parts.")


class RuledOut(_Keys):
    asset: Labels = Field(description="The asset, or a list of them.")
    do: Labels = _optional("The actions; by default all.")
    year: Labels = _optional("The years; by default all.")


class Mandatory(_Keys):
    when: Conditions = Field(description="The finding that calls for work.")
    do: Labels = Field(description="The action, or those of which one must be done.")


class YearlyLimit(_Keys):
    budget: Labels = _optional("The most that this work may cost in a year.")
    jobs: Labels = _optional("The most jobs of this work in a year.")
    actions: Labels = _optional("The actions that it covers; by default all.")
    assets: Labels = _optional("The assets that it covers; by default all.")
    where: dict[str, Labels] | None = _optional("{context: labels} or {attribute: [low, high]}: a group of assets.")


class Programme(_Keys):
    budget: Labels = _optional("A rate such as `2_000_000 per year`, or a list of yearly amounts whose last goes on.")
    weight: Scalar = _optional("The attribute by which shares of the fleet are weighed.")
    inflation: Scalar = _optional("How fast the price of work rises, such as `3% per year`.")
    limits: dict[str, YearlyLimit] | None = _optional("Separate pots of money, and caps on jobs.")
    committed: list[Committed] | None = _optional("Work that is already decided.")
    ruled_out: list[RuledOut] | None = _optional("Work that must not be done.")
    mandatory: list[Mandatory] | None = _optional("Work that a finding makes compulsory.")


class StudyFile(_Keys):
    """A maintlab study: how one kind of asset wears, is inspected and is maintained, and what that costs."""

    format: Scalar = Field(description="1.")
    name: Scalar = _optional("A title.")
    draft: Scalar = _optional("`true` while the costs are placeholders: every answer then says so.")
    step: Scalar = Field(description="The length of one step, such as `1 month` or `1000 km`.")
    horizon: Scalar = Field(description="The span evaluated.")
    assets: Scalar = _optional("How many such assets there are.")
    discount: Scalar = _optional("A rate such as `4% per year`; adds the series discounted_cost.")
    currency: Scalar = _optional("A sign or a code, such as $ or EUR, that is shown with costs.")
    parameters: dict[str, Any] | None = _optional("Values that `$name` stands for.")
    attributes: dict[str, Attribute | str | None] | None = _optional("The column of each number that assets differ in.")
    age: Age | None = _optional("The asset's age, where wear depends on it.")
    periods: Periods | Literal["fit"] | None = _optional("An effect of each period that all assets share.")
    groups: dict[str, Group] | None = _optional("Kinds of asset that stand for the fleet in place of a typical one.")
    contexts: dict[str, Context] | None = _optional("Conditions of use.")
    components: dict[str, Component] = Field(description="The parts that wear.")
    derived: dict[str, Derived] | None = _optional("Variables found from others at each step.")
    down: Conditions = _optional("When the asset is out of service.")
    inspections: dict[str, Inspection] | None = _optional("What is looked at, when, and how well.")
    actions: dict[str, Action | None] | None = _optional("What can be done.")
    rules: list[Rule] | None = _optional("When each action is ordered.")
    indicators: dict[str, Indicator] | None = _optional("Other quantities to follow or to price.")
    figures: dict[str, Scalar] | None = _optional("Named formulas of measures.")
    optimize: Optimize | None = _optional("The policies to search, the aim and the limits.")
    risk_based: RiskBased | None = _optional("What a risk-based policy may choose.")
    scenarios: dict[str, dict[str, Any] | None] | None = _optional("Named sets of parameter values.")
    calibrate: Calibrate | None = _optional("Parameters to adjust until known figures are reproduced.")
    programme: Programme | None = _optional("A budget, and what its use must respect.")
    records: Records | None = _optional("Where the field data is.")


def json_schema() -> dict[str, Any]:
    """The JSON Schema of a study, with which editors complete and check it."""

    def or_parameter(member: Any) -> Any:
        # `$name` may stand for any value, up to a whole section.
        if not isinstance(member, dict):
            return member
        for key in member.keys() & {"items", "additionalProperties"}:
            member[key] = or_parameter(member[key])
        if "properties" in member:
            member["properties"] = {name: or_parameter(inner) for name, inner in member["properties"].items()}
        if "anyOf" in member:
            forms = [form for one in member["anyOf"] for form in or_parameter(one).get("anyOf", [one])]
            return member | _one_of(*(form for form in forms if "pattern" not in form))
        if member.get("type") in ("object", "array"):
            notes = {key: member.pop(key) for key in ("title", "description") if key in member}
            return notes | _one_of(member)
        return member

    schema = StudyFile.model_json_schema()
    for section in ("properties", "$defs"):
        schema[section] = {name: or_parameter(member) for name, member in schema[section].items()}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def schema_text() -> str:
    """The JSON Schema as a file holds it."""
    return json.dumps(json_schema(), indent=1) + "\n"


def check_format(root: Node) -> None:
    version = root.get("format")
    if version is not None and version.value not in (str(FORMAT), f"{FORMAT}.0"):
        remedy = f"This release reads format {FORMAT}: correct the number, or upgrade maintlab"
        raise version.error(f"format {flow(version.plain())[:40]} is not known", remedy)


def check_keys(root: Node) -> None:
    """Refuse a misspelt or missing key, or a section of the wrong shape."""
    try:
        StudyFile.model_validate(root.plain())
    except ValidationError as failure:
        # A misspelt key also shows as a missing one, and is the more useful of the two.
        problem, node = min(failure.errors(), key=lambda problem: problem["type"] != "value_error"), root
        for part in problem["loc"]:
            members: Any = dict(enumerate(node.value)) if isinstance(node.value, list) else node.value
            node = members.get(part, node) if isinstance(members, dict) else node
        if problem["type"] == "value_error":
            node.only(*problem["ctx"]["error"].args)
        if problem["type"] == "missing":
            raise node.error(f"`{problem['loc'][-1]}` is missing", f"Add `{problem['loc'][-1]}`") from None
        if problem["loc"][0] == "periods" and len(problem["loc"]) <= 2:
            raise node.error("expected `fit` or `key: value` pairs", "Write `periods: fit`") from None
        wanted = "a list, each item starting with `- `" if problem["type"] == "list_type" else "`key: value` pairs"
        raise node.error(f"expected {wanted}", "Check the indentation and the brackets") from None
