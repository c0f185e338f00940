"""The commands that compare, calibrate, question and export a study."""

from pathlib import Path
from typing import Annotated

import typer

import maintlab
from maintlab.cli.common import Json, Report, Seed, emit, tell
from maintlab.cli.studies import NO_POLICY
from maintlab.cli.study_options import AsOf, MethodName, RecordsFile, Runs, Settings, StudyFile, open_study


def compare(
    study: StudyFile,
    reference: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The scenario to compare with; by default the study as it stands."),
    ] = None,
    measures: Annotated[
        list[str] | None,
        typer.Option("--measure", metavar="FORMULA", help="Compare this, in place of figures, cost and availability."),
    ] = None,
    settings: Settings = None,
    method: MethodName = "auto",
    runs: Runs = None,
    seed: Seed = 0,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Compare a study's scenarios with a reference."""
    loaded = open_study(study, settings, report)
    result = maintlab.compare(loaded, reference=reference, measures=measures or (), method=method, runs=runs, seed=seed)
    emit(result, as_json, report)


def calibrate(
    study: StudyFile,
    out: Annotated[Path | None, typer.Option(metavar="CALIBRATED.yaml", help="Write the calibrated study.")] = None,
    settings: Settings = None,
    method: MethodName = "auto",
    runs: Runs = None,
    seed: Seed = 0,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Adjust uncertain parameters to reproduce known figures. The status is 3 if a target is not reached."""
    result = maintlab.calibrate(open_study(study, settings, out, report), method=method, runs=runs, seed=seed)
    if out is not None:
        result.save(out)
    emit(result, as_json, report)
    if out is not None:
        tell(f"{'Calibrated' if result.reached else 'Nearest'} study written to {out}")
    if not result.reached:
        raise typer.Exit(NO_POLICY)


def query(
    study: StudyFile,
    holds: Annotated[
        list[str] | None,
        typer.Option(metavar="'TIMES: CONDITION'", help="Such as '1 to 5 years: up' or '6 years: {part: worn}'."),
    ] = None,
    readings: Annotated[
        list[str] | None,
        typer.Option("--reading", metavar="'TIME: READINGS'", help="Such as '2 years: {survey: worn}'."),
    ] = None,
    actions: Annotated[
        list[str] | None, typer.Option("--action", metavar="'TIME: ACTIONS'", help="Such as '2 years: repair'.")
    ] = None,
    asset: Annotated[
        str | None, typer.Option(metavar="NAME", help="Take this asset's history from the records.")
    ] = None,
    records: RecordsFile = None,
    as_of: AsOf = None,
    ahead: Annotated[
        str | None, typer.Option(metavar="DURATION", help="How far to predict; by default the horizon.")
    ] = None,
    unmaintained: Annotated[bool, typer.Option("--unmaintained", help="Do nothing from now on.")] = False,
    settings: Settings = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Give MTTF, MTBF and MTTR, the chance of a sequence of states, or one asset's state and remaining life."""
    result = maintlab.query(
        open_study(study, settings, report, records=records),
        holds=holds,
        readings=readings,
        actions=actions,
        asset=asset,
        records=records,
        as_of=as_of,
        ahead=ahead,
        maintained=not unmaintained,
    )
    emit(result, as_json, report)


def export(
    study: StudyFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")],
    to: Annotated[
        str, typer.Option(metavar="bifxml|symbolic", help="A two-slice Bayesian network, or polynomials for SymPy.")
    ] = "bifxml",
    settings: Settings = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Write a small study as a Bayesian network, or its one-step update as polynomials."""
    result = maintlab.export(open_study(study, settings, out, report), to=to)
    result.save(out)
    emit(result, as_json, report)
    tell(f"Written to {out}")
