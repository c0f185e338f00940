"""The options that several `repairs` commands share, and their translation to the Python API."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import maintlab
from maintlab.cli.common import Reading, flag
from maintlab.cli.groups import Group
from maintlab.core.errors import InputError
from maintlab.core.options import numbers_in

if TYPE_CHECKING:
    from maintlab.repairs import Model

Keywords = dict[str, Any]
_EFFECTS = (
    "abao (minimal), agan (perfect), ara-M or ari-M (M a number or inf), qr, qr-log, qr-sqrt, such as qr+ara-1, "
    "brown-proschan, agap or qagan"
)
_BASELINES = "weibull, weibull3, log-linear, exponential, lognormal, gamma, normal, bertholon or gamma_process"

File = Annotated[Path, typer.Argument(metavar="FILE", help="The log: a row for each failure or other event.")]
Baseline = Annotated[str | None, flag("--baseline", "LAW", f"A new unit's hazard, weibull by default: {_BASELINES}.")]
Repair = Annotated[str | None, flag("--repair", "EFFECT", f"The effect of a repair: {_EFFECTS}.")]
Preventive = Annotated[
    list[str] | None,
    flag("--preventive", "[TYPE=]EFFECT", "The effect of every preventive type, or of one; may be repeated."),
]
Covariates = Annotated[str, flag("--covariates", "A,B", "Columns that act on the intensity, numeric or categorical.")]
Frailty = Annotated[bool, flag("--frailty", None, "Let units differ by a gamma-distributed factor.")]
Fix = Annotated[list[str] | None, flag("--fix", "NAME=VALUE", "Hold a parameter at a value; may be repeated.")]
Harmful = Annotated[bool, flag("--harmful", None, "Let rho go below 0, for actions that age the unit.")]
ModelFile = Annotated[Path | None, flag("--model", "MODEL.json", "A model saved by `repairs fit --out`.")]
Set = Annotated[
    list[str] | None,
    flag("--set", "NAME=VALUE", "State a parameter, such as shape=2, or change one of --model; may be repeated."),
]
Overhaul = Annotated[str | None, flag("--overhaul", "TYPE", "The preventive type to plan.")]
Life = Annotated[float | None, flag("--life", "TIME", "Plan for this service life, not the long run.")]
_RULES = "When to act: every:T, dates:A,B, intensity:S, age:V or probability:P; may be repeated."
Rules = Annotated[list[str] | None, flag("--rule", "[TYPE=]RULE", _RULES)]
Vary = Annotated[
    list[str] | None,
    flag(
        "--vary",
        "NAME=LAW",
        "A covariate's law: a number, values:A,B, uniform:LOW,HIGH, normal:MEAN,SD, gamma:SHAPE,RATE,STEP (a gamma "
        "process) or jump:RATE,A,B,C; may be repeated.",
    ),
]


def _column(name: str, text: str) -> Any:
    return flag(name, "COLUMN", text)


def _reading(
    options: Reading,
    unit: Annotated[str | None, _column("--unit", "The column that names the unit, or none.")] = None,
    time: Annotated[str | None, _column("--time", "The column of times or dates.")] = None,
    event: Annotated[str | None, _column("--event", "The column of event labels; none if all are failures.")] = None,
    start: Annotated[str | None, _column("--start", "The start of each row's spell, which stops at --time.")] = None,
    gaps: Annotated[
        bool | None, flag("--gaps/--no-gaps", None, "Whether each time runs from the unit's previous row.")
    ] = None,
    failure: Annotated[str, flag("--failure", "A,B", "Labels that mean a failure, besides CM.")] = "",
    ignore: Annotated[
        list[str] | None, flag("--ignore", "[COLUMN=]A,B", "Leave out rows with these labels; may be repeated.")
    ] = None,
    only: Annotated[
        list[str] | None, flag("--only", "[COLUMN=]A,B", "Count only rows with these labels; may be repeated.")
    ] = None,
    register: Annotated[
        Path | None, flag("--register", "FILE", "A row for each unit of the fleet, those that never failed too.")
    ] = None,
    register_unit: Annotated[str | None, _column("--register-unit", "The register's column of units.")] = None,
    register_sheet: Annotated[str | None, flag("--register-sheet", "NAME", "The register's sheet.")] = None,
    installed: Annotated[str | None, _column("--installed", "When each unit was new, or none.")] = None,
    removed: Annotated[str | None, _column("--removed", "When each unit left service, or none.")] = None,
    size: Annotated[str | None, _column("--size", "A length or count by which a unit's failures grow.")] = None,
    fleet: Annotated[
        int | None, flag("--fleet", "N", "Without a register: how many units there are, failed or not.")
    ] = None,
    began: Annotated[str | None, flag("--began", "DATE|first", "When units were new, if nothing else says.")] = None,
    until: Annotated[
        str | None, flag("--until", "TIME", "The end of observation, or the register's column of it.")
    ] = None,
    resolution: Annotated[float | None, flag("--resolution", "STEP", "The step to which times are rounded.")] = None,
    duplicates: Annotated[
        str | None, flag("--duplicates", "keep|drop", "What to do with identical failure rows.")
    ] = None,
    covariate_table: Annotated[
        Path | None, flag("--covariate-table", "FILE", "Covariates by unit, or by unit and time.")
    ] = None,
    categorical: Annotated[str, flag("--categorical", "A,B", "Covariates whose numbers are only codes.")] = "",
) -> Keywords:
    return dict(locals())


# `repairs watch` has a --since of its own.
LogReading = Annotated[Keywords, Group(_reading)]


def _observed(
    reading: LogReading,
    since: Annotated[
        str | None, flag("--since", "TIME", "From when the log is complete, or the register's column of it.")
    ] = None,
) -> Keywords:
    return reading | {"since": since}


@dataclass(frozen=True)
class _By:
    by: Annotated[str | None, _column("--by", "Take each value of this column apart, such as each component.")] = None

    def __call__(self, function: Callable[..., Any], file: Path | None, **given: Any) -> Any:
        if self.by is None:
            return function(file, **given)
        if file is None:
            raise InputError("--by needs a log", "Give the file")
        return maintlab.repairs.split(file, self.by, function, **given)

    def refuse_model(self, out: Path | None) -> None:
        if self.by is not None and out is not None:
            raise InputError("--out saves one model, and --by fits several", f"Give --only {self.by}=VALUE instead")


By = Annotated[_By, Group(_By)]


def _fitting(
    baseline: Baseline = None,
    repair: Repair = None,
    preventive: Preventive = None,
    covariates: Covariates = "",
    frailty: Frailty = False,
) -> Keywords:
    """Those that are not given keep the function's own default."""
    given = {"baseline": baseline, "repair": repair, "preventive": effects(preventive)}
    return {name: value for name, value in given.items() if value} | {"covariates": covariates, "frailty": frailty}


def _fixed(fix: Fix = None) -> dict[str, float]:
    return values(fix, "--fix")


Fitting = Annotated[Keywords, Group(_fitting)]
Fixed = Annotated[dict[str, float], Group(_fixed)]
ObservedLog = Annotated[Keywords, Group(_observed)]


def _given_or_fitted(fitting: Fitting, model: ModelFile = None, settings: Set = None) -> Keywords:
    if not settings:
        return fitting | {"model": model}
    form = [fitting.pop(name, None) for name in ("baseline", "repair", "preventive")]
    return fitting | {"model": stated_model(model, settings, *form)}


def _fleet(
    model: ModelFile = None,
    settings: Set = None,
    baseline: Baseline = None,
    repair: Repair = None,
    preventive: Preventive = None,
    until: Annotated[float | None, flag("--until", "TIME", "When observation ends.")] = None,
    failures: Annotated[int | None, flag("--failures", "N", "End each unit's record at this many failures.")] = None,
    rules: Rules = None,
    vary: Vary = None,
) -> Keywords:
    stated = stated_model(model, settings, baseline, repair, effects(preventive), rules)
    return {"model": stated, "until": until, "failures": failures, "rules": rules or (), "vary": laws(vary)}


GivenOrFitted = Annotated[Keywords, Group(_given_or_fitted)]
SimulatedFleet = Annotated[Keywords, Group(_fleet)]


def laws(texts: list[str] | None) -> dict[str, str]:
    return pairs(texts, "--vary", "load=uniform:0,1")


def pairs(texts: list[str] | None, option: str, example: str) -> dict[str, str]:
    """NAME=VALUE texts as a mapping; a name may itself hold '='."""
    found = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name or name in found:
            fault = "is given twice" if name else "has no name"
            raise InputError(f"{option} '{text}' {fault}", f"Write it once, like {option} {example}")
        found[name] = value
    return found


def values(texts: list[str] | None, option: str) -> dict[str, float]:
    parts = [
        part for text in texts or () for part in (text.split(",") if text.count("=") > text.count(",") else [text])
    ]
    found = {name: numbers_in(value, f"{option} {name}") for name, value in pairs(parts, option, "shape=2").items()}
    if several := [name for name, numbers in found.items() if len(numbers) > 1]:
        raise InputError(f"{option} {several[0]} has more than one number", "Write it with a decimal point")
    return {name: numbers[0] for name, numbers in found.items()}


def effects(texts: list[str] | None) -> dict[str, str] | None:
    parts = [part if "=" in part else f"*={part}" for text in texts or () for part in text.split(",")]
    return pairs(parts, "--preventive", "PM=ara-1") or None


def stated_model(
    path: Path | None,
    settings: list[str] | None,
    baseline: str | None,
    repair: str | None,
    preventive: dict[str, str] | None,
    rules: list[str] | None = None,
) -> "Model":
    """The model of --model, or the one that --set and the effects describe."""
    parameters = values(settings, "--set")
    if path is not None:
        if baseline or repair or preventive:
            raise InputError("--model already gives the baseline and the effects", "Leave out one or the other")
        model = maintlab.repairs.Model.load(path)
        checked = {name: model.form.checked(name, value) for name, value in parameters.items()}
        return replace(model, parameters={**model.parameters, **checked})
    if not parameters:
        raise InputError("There is no model", "Give --model FILE, or state one: --set scale=1000 --set shape=2")
    named = dict(preventive or {})
    usual = named.pop("*", None)
    labels = [rule.rpartition("=")[0] or "PM" for rule in rules or () if "=" in rule or not named]
    known = {label.casefold() for label in named}
    types = {label: usual or "agan" for label in labels or (["PM"] if usual else []) if label.casefold() not in known}
    return maintlab.repairs.Model(
        parameters, baseline=baseline or "weibull", repair=repair or "abao", preventive=named | types
    )
