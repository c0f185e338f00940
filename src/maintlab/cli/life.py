"""`maintlab life`: from ages at failure and of survivors to a law, and to the age at which to replace."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import maintlab
from maintlab.cli.common import Emit, Reading, Seed, flag
from maintlab.cli.groups import Commands, Group
from maintlab.core.errors import InputError
from maintlab.core.options import numbers_in

app = Commands("Life data: fit a lifetime law to ages at failure and of survivors, and plan replacements.")
_LAWS = (
    "weibull, exponential, lognormal, gamma, normal, gamma_process, bertholon or mixture. Of several, or of all with "
    "best, the lowest AIC wins. By default weibull, ranked among all."
)
File = Annotated[Path, typer.Argument(metavar="FILE", help="One row for each unit: its age, and whether it failed.")]


def _column(name: str, text: str) -> typer.models.OptionInfo:
    return flag(f"--{name}", "COLUMN", text)


@dataclass
class _Fitting:
    options: Reading
    law: Annotated[str | None, flag("--law", "A,B", _LAWS)] = None
    covariates: Annotated[str | None, flag("--covariates", "A,B", "Columns of numbers or labels that act on life.")] = (
        None
    )
    effect: Annotated[str, flag("--effect", "hazard|life", "Proportional hazards, or accelerated life.")] = "hazard"
    categorical: Annotated[str | None, flag("--categorical", "A,B", "Covariates whose numbers are labels.")] = None
    at: Annotated[
        list[str] | None, flag("--at", "NAME=VALUE", "Describe a unit with this covariate; may be repeated.")
    ] = None
    shape: Annotated[float | None, flag("--shape", "NUMBER", "A known Weibull shape; needed with no failure.")] = None
    mode: Annotated[str | None, _column("mode", "Failure modes, to be fitted apart.")] = None
    level: Annotated[float, typer.Option(help="The intervals' confidence level.")] = 0.95
    unit: Annotated[str | None, _column("unit", "The units' names. Any column may be given as none.")] = None
    time: Annotated[str | None, _column("time", "The age at failure, or of a survivor.")] = None
    event: Annotated[str | None, _column("event", "Whether the unit failed, or how many did.")] = None
    failure: Annotated[str | None, flag("--failure", "A,B", "The labels of --event that mean a failure.")] = None
    entry: Annotated[str | None, _column("entry", "The age at which the unit came under observation.")] = None
    quantity: Annotated[str | None, _column("quantity", "How many units the row stands for.")] = None
    last_good: Annotated[str | None, _column("last-good", "The age at which it was last seen working.")] = None
    inspected: Annotated[str | None, _column("inspected", "How many units were inspected at this age.")] = None
    suspended: Annotated[str | None, _column("suspended", "How many units had not failed at this age.")] = None
    installed: Annotated[str | None, _column("installed", "The date, year or meter reading at installation.")] = None
    removed: Annotated[str | None, _column("removed", "The same at failure or removal; empty if in service.")] = None
    retired: Annotated[str | None, _column("retired", "The same at a removal that was no failure.")] = None
    since: Annotated[str | None, flag("--since", "DATE", "The day from which failures were recorded.")] = None
    as_of: Annotated[str | None, flag("--as-of", "DATE", "The day on which the table was made.")] = None
    time_unit: Annotated[str | None, flag("--time-unit", "WORD", "What the ages count, such as hours.")] = None

    def keywords(self) -> dict[str, Any]:
        pairs = [text.partition("=") for text in self.at or ()]
        if not all(sign for _, sign, _ in pairs):
            raise InputError("--at needs a name and a value", "Write it like --at load=80")
        return vars(self) | {"at": {name.strip(): value.strip() for name, _, value in pairs}}


Fitting = Annotated[_Fitting, Group(_Fitting)]


@app.command()
def fit(
    *,
    file: File,
    b_lives: Annotated[str, flag("--b-lives", "A,B", "The percentages failed whose ages are wanted.")] = "1,10,50",
    out: Annotated[Path | None, flag("--out", "STUDY.yaml", "Write the law as a study.")] = None,
    emit: Emit,
    fitting: Fitting,
) -> None:
    """Estimate how long units last. Columns that you do not name are found, and listed."""
    emit(maintlab.life.fit(file, b_lives=numbers_in(b_lives, "b_lives"), **fitting.keywords()), out, what="Study")


@app.command()
def plan(
    *,
    file: File,
    replace_cost: Annotated[float, flag("--replace-cost", "COST", "The cost of a planned replacement.")],
    failure_cost: Annotated[float, flag("--failure-cost", "COST", "The whole cost of a failure, with the new part.")],
    discount: Annotated[str, flag("--discount", "RATE", "The discount rate for a year, such as 4%.")] = "0",
    years: Annotated[int, flag("--years", "N", "How many years to look ahead.")] = 10,
    per_year: Annotated[float | None, flag("--per-year", "AGE", "The age that a unit gains in a year.")] = None,
    age: Annotated[float | None, flag("--age", "AGE", "Assess this age of replacement, not the best.")] = None,
    service_level: Annotated[float, typer.Option(help="The chance that a year's spares are enough.")] = 0.95,
    currency: Annotated[str | None, flag("--currency", "SIGN", "A sign or a code to show with costs.")] = None,
    out: Annotated[Path | None, flag("--out", "DIR", "Write the report, the survivors, the years and a study.")] = None,
    seed: Seed = 0,
    emit: Emit,
    fitting: Fitting,
) -> None:
    """Find the best age of replacement, each survivor's risk and date, and the spares to hold."""
    terms = {"age": age, "service_level": service_level, "currency": currency, "seed": seed, **fitting.keywords()}
    emit(maintlab.life.plan(file, replace_cost, failure_cost, discount, years, per_year, **terms), out, what="Plan")
