"""The commands that compare, calibrate, question and export a study."""

from pathlib import Path
from typing import Annotated

import typer

import maintlab
from maintlab.cli.common import Json, Report, Seed, emit, tell
from maintlab.cli.studies import NO_POLICY
from maintlab.cli.study_options import MethodName, Runs, Settings, StudyFile, open_study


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
