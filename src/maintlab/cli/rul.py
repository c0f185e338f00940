"""`maintlab rul`: remaining life from sensor histories, or from measured wear."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from maintlab.cli.common import Emit, Json, OnCluster, Reading, Seed, flag, tell
from maintlab.cli.groups import Commands, Group
from maintlab.core.errors import InputError
from maintlab.core.options import names_in
from maintlab.core.results import printable

app = Commands("Remaining useful life from sensor histories, or from wear to a limit.")

Saved = Annotated[Path, typer.Argument(metavar="MODEL", help="A model written by `rul fit`.")]
Histories = Annotated[Path, typer.Argument(metavar="FILE", help="One row a reading, with the columns of training.")]
ModelOut = Annotated[Path, flag("--out", "MODEL", "The model file to write (JSON).")]
Running = Annotated[str | None, flag("--running", "A,B", "Units that have not failed; they count as censored.")]
Level = Annotated[float, flag("--level", "P", "The probability that an interval holds.")]
AgeUnknown = Annotated[
    bool, typer.Option("--age-unknown", help="The records began at an unknown age, not when the units were new.")
]


@dataclass(frozen=True)
class _FitFlags:
    """Each is the argument of `rul.fit` of the same name."""

    limit: Annotated[
        str | None, flag("--limit", "COLUMN=VALUE", "A unit fails when this measurement rises or falls to this value.")
    ] = None
    new: Annotated[float | None, flag("--new", "VALUE", "That measurement when a unit is new. [default: found]")] = None
    model: Annotated[
        str,
        flag(
            "--model",
            "NAME",
            "similarity (the most accurate), hmm or hsmm. With --limit, paths are blended unless this is straight, "
            "power, exponential, compound, paris, gamma or wiener.",
        ),
    ] = "similarity"
    unit: Annotated[str | None, flag("--unit", "COLUMN", "Names the unit. Columns left out are found.")] = None
    time: Annotated[str | None, flag("--time", "COLUMN", "Holds ages or dates.")] = None
    settings: Annotated[str | None, flag("--settings", "A,B", "The columns of settings and loads.")] = None
    sensors: Annotated[str | None, flag("--sensors", "A,B", "The columns of sensors.")] = None
    failed: Annotated[str | None, flag("--failed", "COLUMN", "Is 1 on the last row of each failed unit.")] = None
    running: Running = None
    doubtful: Annotated[str | None, flag("--doubtful", "COLUMN", "Is 1 where a reading counts as missing.")] = None
    began: Annotated[
        str | None,
        flag("--began", "zero|first|COLUMN", "Units were new at time zero, at their first reading, or then."),
    ] = None
    states: Annotated[
        str | None,
        flag("--states", "N|A-B", "Hidden states, failure included; BIC chooses in a range. [hmm: 4-10; hsmm: 7]"),
    ] = None
    symbols: Annotated[int | None, flag("--symbols", "M", "Levels of the indicator. [hmm, hsmm: 10]")] = None
    indicator: Annotated[
        str | None,
        flag(
            "--indicator",
            "failure-space|health|relative-health",
            "What the hidden states emit. [hmm: the first; hsmm: the last]",
        ),
    ] = None
    emissions: Annotated[str | None, flag("--emissions", "gaussian|discrete", "[hsmm: gaussian]")] = None
    stay: Annotated[str | None, flag("--stay", "LAW", "The law of each stay. [hsmm: lognormal]")] = None
    resamples: Annotated[int, flag("--resamples", "N", "Resamples of the training units; 0 for none.")] = 20
    seed: Seed = 0


@app.command()
def fit(
    *,
    train: Annotated[Path, typer.Argument(metavar="TRAIN", help="One row a reading: unit, time, settings, sensors.")],
    out: ModelOut,
    choices: Annotated[_FitFlags, Group(_FitFlags)],
    _: OnCluster,
    options: Reading,
    emit: Emit,
) -> None:
    """Learn a model from units that ran until they failed or, with --limit, from their measured wear.

    Without --limit, each unit's last row is its failure, unless --failed or --running says otherwise. In a table with
    no header, the unit and the time come first, and options name columns by position.
    """
    from maintlab import rul

    given = {name: value for name, value in vars(choices).items() if value is not None}
    given |= {name: names_in(given[name]) for name in ("settings", "sensors", "running") if name in given}
    given["states"] = _states(choices.states)
    emit(rul.fit(train, **given, options=options), out, what="Model")


@app.command()
def predict(
    *,
    model: Saved,
    file: Histories,
    cap: Annotated[float | None, flag("--cap", "N", "Make the mean that of min(life, N).")] = None,
    level: Level = 0.9,
    risk: Annotated[float, flag("--risk", "P", "The chance of failing accepted up to the last safe date.")] = 0.05,
    within: Annotated[
        float | None, flag("--within", "T", "Rank by the chance of failing within T. [default: a tenth of a life]")
    ] = None,
    missing: Annotated[
        str, flag("--missing", "integrate|safe|unsafe|medium|blind", "How hmm and hsmm take missing readings.")
    ] = "integrate",
    age_unknown: AgeUnknown = False,
    future: Annotated[
        list[str] | None, flag("--future", "SETTING=VALUE", "The load from now on. [default: each unit's recent load]")
    ] = None,
    out: Annotated[Path | None, flag("--out", "FILE.csv", "Write every unit's forecast.")] = None,
    options: Reading,
    emit: Emit,
) -> None:
    """Say how long each running unit has left, and rank the units by risk."""
    from maintlab import rul
    from maintlab.tables import write_csv

    asked: dict[str, Any] = {"cap": cap, "level": level, "risk": risk, "within": within, "missing": missing}
    prediction = rul.predict(model, file, **asked, age_unknown=age_unknown, future=_future(future), options=options)
    emit(prediction, out, lambda path: write_csv(prediction.units.sort_values("rank"), path))


@app.command()
def score(
    *,
    model: Saved,
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="Histories the model has not seen.")] = None,
    truth: Annotated[
        Path | None, flag("--truth", "FILE", "Lives left after the last readings: by unit, or one a line in order.")
    ] = None,
    to_failure: Annotated[bool, typer.Option("--to-failure", help="Each history in FILE ends in failure.")] = False,
    folds: Annotated[int | None, flag("--folds", "K", "Folds of the cross-validation. [default: 5]")] = None,
    cap: Annotated[float | None, flag("--cap", "N", "Cap truth and prediction at N; intervals never are.")] = None,
    cycles: Annotated[
        str | None,
        flag("--cycles", "last|spaced|all", "The readings scored. [default: last with --truth, else spaced]"),
    ] = None,
    level: Level = 0.9,
    alpha: Annotated[float, flag("--alpha", "A", "The error allowed in alpha-lambda accuracy and horizon.")] = 0.2,
    age_unknown: AgeUnknown = False,
    _: OnCluster,
    options: Reading,
    emit: Emit,
) -> None:
    """Score a model on units with known lives or, with no FILE, by cross-validation on its training units."""
    from maintlab import rul

    if file is None and (truth or to_failure or age_unknown):
        raise InputError("There are no histories to score", "Give their FILE after MODEL")
    if file is not None and folds is not None:
        raise InputError("--folds is for cross-validation on the model's own units", "Leave out either it or FILE")
    asked: dict[str, Any] = {"cap": cap, "level": level, "alpha": alpha}
    if file is None:
        emit(rul.cross_validate(model, folds=5 if folds is None else folds, cycles=cycles or "spaced", **asked))
    else:
        asked |= {"truth": truth, "to_failure": to_failure, "cycles": cycles, "age_unknown": age_unknown}
        emit(rul.score(model, file, **asked, options=options))


@app.command()
def update(
    *,
    model: Saved,
    file: Histories,
    out: ModelOut,
    running: Running = None,
    _: OnCluster,
    options: Reading,
    emit: Emit,
) -> None:
    """Add new units or longer histories to a model, and fit it again."""
    from maintlab import rul

    fitted = rul.update(model, file, running=names_in(running), options=options)
    emit(fitted, out, what="Model")


@app.command()
def paths(
    *,
    model: Saved,
    file: Histories,
    best: Annotated[int, flag("--best", "K", "How many paths for each unit.")] = 3,
    only: Annotated[str | None, flag("--only", "UNIT", "Just this unit.")] = None,
    options: Reading,
    emit: Emit,
) -> None:
    """Show the likeliest sequences of states under an hmm model."""
    from maintlab import rul

    emit(rul.paths(model, file, best=best, only=only, options=options))


@app.command()
def sensitivity(
    *,
    model: Saved,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Running units to compare on; else the training units.")
    ] = None,
    change: Annotated[float, flag("--change", "SHARE", "How far each threshold moves, up and down.")] = 0.1,
    options: Reading,
    emit: Emit,
) -> None:
    """Check how much an hmm or hsmm model depends on the thresholds that it started from."""
    from maintlab import rul

    emit(rul.sensitivity(model, file, change=change, options=options))


@app.command()
def export(
    model: Saved,
    out: Annotated[Path, flag("--out", "STUDY.yaml", "The study to write.")],
    replace_cost: Annotated[float, flag("--replace-cost", "C", "The cost of a replacement after an alarm.")],
    failure_cost: Annotated[float, flag("--failure-cost", "C", "The cost of a failure, with its replacement.")],
    lead_time: Annotated[float, flag("--lead-time", "T", "The time from an alarm to the replacement.")] = 0.0,
    inspection_cost: Annotated[float | None, flag("--inspection-cost", "C", "The cost of one measurement.")] = None,
    as_json: Json = False,
) -> None:
    """Write a wear, hsmm or hmm model as a study, so that `maintlab optimize` chooses when to measure and act."""
    from maintlab import rul

    costs = {"replace_cost": replace_cost, "failure_cost": failure_cost}
    rul.export_study(model, out, **costs, lead_time=lead_time, inspection_cost=inspection_cost)
    if inspection_cost is None and rul.load(model).name == "wear":
        tell("Note: A measurement is taken to cost a hundredth of a replacement; --inspection-cost gives your own.")
    print(json.dumps({"study": str(out)}) if as_json else printable(f"Study written. Next: maintlab optimize {out}"))


def _future(pairs: list[str] | None) -> dict[str, float | str] | None:
    future: dict[str, float | str] = {}
    for pair in pairs or ():
        name, equals, value = (part.strip() for part in pair.rpartition("="))
        if not (name and equals):
            raise InputError(f"--future is '{pair}'", "Give a setting and its value, such as --future load=2")
        future[name] = float(value) if re.fullmatch(r"-?\d{1,15}(\.\d*)?", value) else value
    return future or None


def _states(text: str | None) -> range | None:
    if text is None:
        return None
    bounds = re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", text.strip())
    if bounds is None or not (chosen := range(int(bounds[1]), int(bounds[2] or bounds[1]) + 1)):
        raise InputError(f"--states is '{text}'", "Give a number, such as 7, or a range, such as 4-10")
    return chosen
