"""`maintlab rul`: remaining life from sensor histories."""

import json
import re
from pathlib import Path
from typing import Annotated

import typer

from maintlab.cli.common import (
    Dates,
    Decimal,
    Encoding,
    Json,
    Report,
    Scheduler,
    Seed,
    Sheet,
    command_group,
    emit,
    read_options,
    tell,
)
from maintlab.core.errors import InputError
from maintlab.core.files import refuse_overwrite
from maintlab.core.results import printable

app = command_group("Remaining useful life from sensor histories.")


def _option(name: str, metavar: str, text: str) -> typer.models.OptionInfo:
    return typer.Option(name, metavar=metavar, help=text)


Saved = Annotated[Path, typer.Argument(metavar="MODEL", help="A model written by `rul fit`.")]
Histories = Annotated[Path, typer.Argument(metavar="FILE", help="One row a reading, with the columns of training.")]
ModelOut = Annotated[Path, _option("--out", "MODEL", "The model file to write (JSON).")]
Running = Annotated[str | None, _option("--running", "A,B", "Units that have not failed; they count as censored.")]
Level = Annotated[float, _option("--level", "P", "The probability that an interval holds.")]
AgeUnknown = Annotated[
    bool, typer.Option("--age-unknown", help="The records began at an unknown age, not when the units were new.")
]


@app.command()
def fit(
    train: Annotated[Path, typer.Argument(metavar="TRAIN", help="One row a reading: unit, time, settings, sensors.")],
    out: ModelOut,
    model: Annotated[str, _option("--model", "similarity|hmm|hsmm", "The first is the most accurate.")] = "similarity",
    unit: Annotated[str | None, _option("--unit", "COLUMN", "Names the unit. Columns left out are found.")] = None,
    time: Annotated[str | None, _option("--time", "COLUMN", "Holds ages or dates.")] = None,
    settings: Annotated[str | None, _option("--settings", "A,B", "The columns of operating settings.")] = None,
    sensors: Annotated[str | None, _option("--sensors", "A,B", "The columns of sensors.")] = None,
    failed: Annotated[str | None, _option("--failed", "COLUMN", "Is 1 on the last row of each failed unit.")] = None,
    running: Running = None,
    doubtful: Annotated[str | None, _option("--doubtful", "COLUMN", "Is 1 where a reading counts as missing.")] = None,
    began: Annotated[
        str | None, _option("--began", "zero|first", "Units were new at time zero, or at their first reading.")
    ] = None,
    states: Annotated[
        str | None,
        _option("--states", "N|A-B", "Hidden states, failure included; BIC chooses in a range. [hmm: 4-10; hsmm: 7]"),
    ] = None,
    symbols: Annotated[int | None, _option("--symbols", "M", "Levels of the indicator. [hmm, hsmm: 10]")] = None,
    indicator: Annotated[
        str | None,
        _option(
            "--indicator",
            "failure-space|health|relative-health",
            "What the hidden states emit. [hmm: the first; hsmm: the last]",
        ),
    ] = None,
    emissions: Annotated[str | None, _option("--emissions", "gaussian|discrete", "[hsmm: gaussian]")] = None,
    stay: Annotated[str | None, _option("--stay", "LAW", "The law of each stay. [hsmm: lognormal]")] = None,
    resamples: Annotated[int, _option("--resamples", "N", "Resamples of the training units; 0 for none.")] = 20,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    dates: Dates = None,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Learn a model from units that ran until they failed.

    Each unit's last row is its failure, unless --failed or --running says otherwise. In a table with no header, the
    unit and the time come first, and options name columns by position.
    """
    from maintlab import rul
    from maintlab.search import using_scheduler

    _check_outputs(out, report, [train])
    with using_scheduler(scheduler):
        fitted = rul.fit(
            train,
            model=model,
            unit=unit,
            time=time,
            settings=_listed(settings),
            sensors=_listed(sensors),
            failed=failed,
            running=_listed(running) or (),
            doubtful=doubtful,
            began=began,
            states=_states(states),
            symbols=symbols,
            indicator=indicator,
            emissions=emissions,
            stay=stay,
            resamples=resamples,
            seed=seed,
            read_options=read_options(sheet, encoding, decimal, dates),
        )
    fitted.save(out)
    emit(fitted, as_json, report)
    tell(f"Model written to {out}")


@app.command()
def predict(
    model: Saved,
    file: Histories,
    cap: Annotated[float | None, _option("--cap", "N", "Make the mean that of min(life, N).")] = None,
    level: Level = 0.9,
    risk: Annotated[float, _option("--risk", "P", "The chance of failing accepted up to the last safe date.")] = 0.05,
    within: Annotated[
        float | None, _option("--within", "T", "Rank by the chance of failing within T. [default: a tenth of a life]")
    ] = None,
    missing: Annotated[
        str, _option("--missing", "integrate|safe|unsafe|medium|blind", "How hmm and hsmm take missing readings.")
    ] = "integrate",
    age_unknown: AgeUnknown = False,
    out: Annotated[Path | None, _option("--out", "FILE.csv", "Write every unit's forecast.")] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    dates: Dates = None,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Say how long each running unit has left, and rank the units by risk."""
    from maintlab import rul
    from maintlab.tables import write_csv

    _check_outputs(out, report, [model, file])
    prediction = rul.predict(
        model,
        file,
        cap=cap,
        level=level,
        risk=risk,
        within=within,
        missing=missing,
        age_unknown=age_unknown,
        read_options=read_options(sheet, encoding, decimal, dates),
    )
    if out is not None:
        write_csv(prediction.units.sort_values("rank"), out)
    emit(prediction, as_json, report)


@app.command()
def score(
    model: Saved,
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="Histories the model has not seen.")] = None,
    truth: Annotated[
        Path | None, _option("--truth", "FILE", "Lives left after the last readings: by unit, or one a line in order.")
    ] = None,
    to_failure: Annotated[bool, typer.Option("--to-failure", help="Each history in FILE ends in failure.")] = False,
    folds: Annotated[int | None, _option("--folds", "K", "Folds of the cross-validation. [default: 5]")] = None,
    cap: Annotated[float | None, _option("--cap", "N", "Cap truth and prediction at N; intervals never are.")] = None,
    cycles: Annotated[
        str | None,
        _option("--cycles", "last|spaced|all", "The readings scored. [default: last with --truth, else spaced]"),
    ] = None,
    level: Level = 0.9,
    alpha: Annotated[float, _option("--alpha", "A", "The error allowed in alpha-lambda accuracy and horizon.")] = 0.2,
    age_unknown: AgeUnknown = False,
    scheduler: Scheduler = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    dates: Dates = None,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Score a model on units with known lives or, with no FILE, by cross-validation on its training units."""
    from maintlab import rul
    from maintlab.search import using_scheduler

    _check_outputs(None, report, [model, file, truth])
    if file is None and (truth or to_failure or age_unknown):
        raise InputError("There are no histories to score", "Give their FILE after MODEL")
    if file is not None and folds is not None:
        raise InputError("--folds is for cross-validation on the model's own units", "Leave out either it or FILE")
    with using_scheduler(scheduler):
        if file is None:
            count = 5 if folds is None else folds
            result = rul.cross_validate(
                model, folds=count, cap=cap, cycles=cycles or "spaced", level=level, alpha=alpha
            )
        else:
            result = rul.score(
                model,
                file,
                truth=truth,
                to_failure=to_failure,
                cap=cap,
                cycles=cycles,
                level=level,
                alpha=alpha,
                age_unknown=age_unknown,
                read_options=read_options(sheet, encoding, decimal, dates),
            )
    emit(result, as_json, report)


@app.command()
def update(
    model: Saved,
    file: Histories,
    out: ModelOut,
    running: Running = None,
    scheduler: Scheduler = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    dates: Dates = None,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Add newly failed units to a model, and fit it again."""
    from maintlab import rul
    from maintlab.search import using_scheduler

    _check_outputs(out, report, [model, file])
    options = read_options(sheet, encoding, decimal, dates)
    with using_scheduler(scheduler):
        fitted = rul.update(model, file, running=_listed(running) or (), read_options=options)
    fitted.save(out)
    emit(fitted, as_json, report)
    tell(f"Model written to {out}")


@app.command()
def paths(
    model: Saved,
    file: Histories,
    best: Annotated[int, _option("--best", "K", "How many paths for each unit.")] = 3,
    only: Annotated[str | None, _option("--only", "UNIT", "Just this unit.")] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    dates: Dates = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Show the likeliest sequences of states under an hmm model."""
    from maintlab import rul

    options = read_options(sheet, encoding, decimal, dates)
    emit(rul.paths(model, file, best=best, only=only, read_options=options), as_json, report, [model, file])


@app.command()
def sensitivity(
    model: Saved,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Running units to compare on; else the training units.")
    ] = None,
    change: Annotated[float, _option("--change", "SHARE", "How far each threshold moves, up and down.")] = 0.1,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    dates: Dates = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Check how much an hmm or hsmm model depends on the thresholds that it started from."""
    from maintlab import rul

    options = read_options(sheet, encoding, decimal, dates)
    emit(rul.sensitivity(model, file, change=change, read_options=options), as_json, report, [model, file])


@app.command()
def export(
    model: Saved,
    out: Annotated[Path, _option("--out", "STUDY.yaml", "The study to write.")],
    replace_cost: Annotated[float, _option("--replace-cost", "C", "The cost of a replacement after an alarm.")],
    failure_cost: Annotated[float, _option("--failure-cost", "C", "The cost of a failure, with its replacement.")],
    lead_time: Annotated[float, _option("--lead-time", "T", "The time from an alarm to the replacement.")] = 0.0,
    as_json: Json = False,
) -> None:
    """Write an hsmm or hmm model as a study, so that `maintlab optimize` chooses the alarm level."""
    from maintlab import rul

    rul.export_study(model, out, replace_cost=replace_cost, failure_cost=failure_cost, lead_time=lead_time)
    print(json.dumps({"study": str(out)}) if as_json else printable(f"Study written. Next: maintlab optimize {out}"))


def _check_outputs(out: Path | None, report: Path | None, inputs: list[Path | None]) -> None:
    """Before the work, not after it."""
    refuse_overwrite(out, inputs)
    refuse_overwrite(report, inputs)
    if out is not None and report is not None and out.resolve() == report.resolve():
        raise InputError("--out and --report name the same file", "Choose two names", out)


def _listed(names: str | None) -> list[str] | None:
    return None if names is None else [name.strip() for name in names.split(",") if name.strip()]


def _states(text: str | None) -> range | None:
    if text is None:
        return None
    bounds = re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", text.strip())
    if bounds is None or not (chosen := range(int(bounds[1]), int(bounds[2] or bounds[1]) + 1)):
        raise InputError(f"--states is '{text}'", "Give a number, such as 7, or a range, such as 4-10")
    return chosen
