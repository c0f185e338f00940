"""The options that several `repairs` commands share, and their translation to the Python API."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from maintlab.cli.common import Dates, Decimal, Encoding, Sheet, read_options
from maintlab.core.errors import InputError

if TYPE_CHECKING:
    from maintlab.repairs import Log, Model


def _option(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


_EFFECTS = (
    "abao (minimal), agan (perfect), ara-M or ari-M (M a number or inf), qr, qr-log, qr-sqrt, such as qr+ara-1, "
    "brown-proschan, agap or qagan"
)
_BASELINES = "weibull, weibull3, log-linear, exponential, lognormal, gamma, normal, bertholon or gamma_process"

File = Annotated[Path, typer.Argument(metavar="FILE", help="The log: columns system, time and event (CM, PM, END).")]
Baseline = Annotated[
    str | None, _option("--baseline", "LAW", f"A new unit's hazard, weibull by default: {_BASELINES}.")
]
Repair = Annotated[str | None, _option("--repair", "EFFECT", f"The effect of a repair: {_EFFECTS}.")]
Preventive = Annotated[
    list[str] | None,
    _option("--preventive", "[TYPE=]EFFECT", "The effect of every preventive type, or of one; may be repeated."),
]
Covariates = Annotated[
    str, _option("--covariates", "A,B", "Columns that act on the intensity, numeric or categorical.")
]
Frailty = Annotated[bool, _option("--frailty", None, "Let units differ by a gamma-distributed factor.")]
Fix = Annotated[list[str] | None, _option("--fix", "NAME=VALUE", "Hold a parameter at a value; may be repeated.")]
Harmful = Annotated[bool, _option("--harmful", None, "Let rho go below 0, for actions that age the unit.")]
ModelFile = Annotated[Path | None, _option("--model", "MODEL.json", "A model saved by `repairs fit --out`.")]
Set = Annotated[
    list[str] | None,
    _option("--set", "NAME=VALUE", "State a parameter, such as shape=2, or change one of --model; may be repeated."),
]
Until = Annotated[float | None, _option("--until", "TIME", "When observation ends.")]
Failures = Annotated[int | None, _option("--failures", "N", "End each unit's record at this many failures.")]
Rules = Annotated[
    list[str] | None,
    _option(
        "--rule",
        "[TYPE=]RULE",
        "When to act: every:T, dates:A,B, intensity:S, age:V or probability:P; may be repeated.",
    ),
]
Vary = Annotated[
    list[str] | None,
    _option(
        "--vary",
        "NAME=LAW",
        "A covariate's law: a number, values:A,B, uniform:LOW,HIGH, normal:MEAN,SD, gamma:SHAPE,RATE,STEP (a gamma "
        "process) or jump:RATE,A,B,C; may be repeated.",
    ),
]


def _log_options(
    unit: Annotated[str | None, _option("--unit", "COLUMN", "The column that names the unit.")] = None,
    time: Annotated[str | None, _option("--time", "COLUMN", "The column of cumulative times or dates.")] = None,
    event: Annotated[str | None, _option("--event", "COLUMN", "The column of event labels.")] = None,
    failure: Annotated[str, _option("--failure", "A,B", "Labels that mean a failure, besides CM.")] = "",
    began: Annotated[
        str | None, _option("--began", "DATE|first", "When units with no NEW row entered service.")
    ] = None,
    resolution: Annotated[float | None, _option("--resolution", "STEP", "The step to which times are rounded.")] = None,
    duplicates: Annotated[
        str | None, _option("--duplicates", "keep|drop", "What to do with identical failure rows.")
    ] = None,
    covariate_table: Annotated[
        Path | None, _option("--covariate-table", "FILE", "Covariates by unit, or by unit and time.")
    ] = None,
    categorical: Annotated[str, _option("--categorical", "A,B", "Covariates whose numbers are only codes.")] = "",
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    dates: Dates = None,
) -> None:
    """Only a list of parameters, for `reads_log`."""


def reads_log(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options for reading a log. Its parameter `file` then arrives as a `Log`."""
    shared = inspect.signature(_log_options).parameters

    @functools.wraps(command)
    def with_log(file: Path | None, **given: Any) -> None:
        from maintlab.repairable.data.log import Log

        reading = {name: given.pop(name) for name in shared}
        options = read_options(*(reading.pop(name) for name in ("sheet", "encoding", "decimal", "dates")))
        command(file and Log(file, options=options, **reading), **given)

    parameters = [*inspect.signature(command).parameters.values()]
    parameters += [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in shared.values()]
    with_log.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_log.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_log


def inputs_of(log: "Log | Path | None", *others: Path | None) -> list[object]:
    return [getattr(log, "source", log), getattr(log, "covariate_table", None), *others]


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
    from maintlab.core.options import numbers_in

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
    preventive: list[str] | None,
    rules: list[str] | None = None,
) -> "Model":
    """The model of --model, or the one that --set and the effects describe."""
    from dataclasses import replace

    from maintlab.repairable.model.virtual_age import Model

    parameters = values(settings, "--set")
    if path is not None:
        if baseline or repair or preventive:
            raise InputError("--model already gives the baseline and the effects", "Leave out one or the other")
        model = Model.load(path)
        checked = {name: model.form.checked(name, value) for name, value in parameters.items()}
        return replace(model, parameters={**model.parameters, **checked})
    if not parameters:
        raise InputError("There is no model", "Give --model FILE, or state one: --set scale=1000 --set shape=2")
    named = effects(preventive) or {}
    usual = named.pop("*", None)
    labels = [rule.rpartition("=")[0] or "PM" for rule in rules or () if "=" in rule or not named]
    known = {label.casefold() for label in named}
    types = {label: usual or "agan" for label in labels or (["PM"] if usual else []) if label.casefold() not in known}
    return Model(parameters, baseline=baseline or "weibull", repair=repair or "abao", preventive=named | types)
