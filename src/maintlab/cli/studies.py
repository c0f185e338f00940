"""The commands that take a study from records to a plan."""

from pathlib import Path
from typing import Annotated

import typer

import maintlab
from maintlab.cli.common import Json, Report, Scheduler, Seed, emit, tell
from maintlab.cli.study_options import (
    AsOf,
    MethodName,
    RecordsFile,
    Runs,
    Settings,
    StudyFile,
    Within,
    checkpoint_folder,
    open_study,
)

NO_POLICY = 3


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Without it, list the examples.")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="By default a folder called NAME.")] = None,
    as_json: Json = False,
) -> None:
    """List the bundled examples, or copy one."""
    emit(maintlab.example(name, folder), as_json)


def check(study: StudyFile, settings: Settings = None, as_json: Json = False, report: Report = None) -> None:
    """Check a study and its records."""
    emit(maintlab.check(open_study(study, settings, report)), as_json, report)


def evaluate(
    study: StudyFile,
    settings: Settings = None,
    measures: Annotated[
        list[str] | None, typer.Option("--measure", metavar="FORMULA", help="Also show this, such as 'max(hazard)'.")
    ] = None,
    method: MethodName = "auto",
    runs: Runs = None,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Give the cost, risk and condition under one policy."""
    loaded = open_study(study, settings, report)
    with maintlab.using_scheduler(scheduler):
        emit(maintlab.evaluate(loaded, measures=measures or (), method=method, runs=runs, seed=seed), as_json, report)


def fit(
    study: StudyFile,
    out: Annotated[Path | None, typer.Option(metavar="FITTED.yaml", help="Write the fitted study.")] = None,
    records: RecordsFile = None,
    settings: Settings = None,
    starts: Annotated[int, typer.Option(help="How many starting points to climb from.")] = 3,
    seed: Seed = 0,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Estimate each `fit` of a study from its records."""
    result = maintlab.fit(
        open_study(study, settings, out, report, records=records), records=records, starts=starts, seed=seed
    )
    if out is not None:
        result.save(out)
    emit(result, as_json, report)
    if out is not None:
        tell(f"Fitted study written to {out}")


def optimize(
    study: StudyFile,
    settings: Settings = None,
    method: MethodName = "auto",
    search: Annotated[
        str, typer.Option(metavar="auto|grid|genetic", help="auto tries every policy unless there are too many.")
    ] = "auto",
    budget: Annotated[int | None, typer.Option(help="The most policies to try.")] = None,
    runs: Runs = None,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Find the best policy within the limits. An interrupted search resumes."""
    loaded = open_study(study, settings, report)
    with maintlab.using_scheduler(scheduler):
        result = maintlab.optimize(
            loaded, method=method, search=search, budget=budget, runs=runs, seed=seed, checkpoints=checkpoint_folder()
        )
    emit(result, as_json, report)
    if not result.feasible:
        raise typer.Exit(NO_POLICY)


def plan(
    study: StudyFile,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write report.html, fitted.yaml and worklist.csv there.")
    ] = None,
    records: RecordsFile = None,
    settings: Settings = None,
    within: Within = None,
    as_of: AsOf = None,
    draws: Annotated[int, typer.Option(help="Draws from the fit's uncertainty; 0 for none.")] = 200,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Fit, choose the policy and rank the assets: the main job."""
    from maintlab.workflows.plan.planning import FILES

    loaded = open_study(study, settings, report, *(out / name for name in FILES if out), records=records)
    with maintlab.using_scheduler(scheduler):
        result = maintlab.plan(
            loaded, records=records, within=within, as_of=as_of, draws=draws, seed=seed, checkpoints=checkpoint_folder()
        )
    written = [] if out is None else result.save(out)
    emit(result, as_json, report)
    if written:
        tell(f"Written: {', '.join(map(str, written))}")
    if not result.feasible:
        raise typer.Exit(NO_POLICY)


def worklist(
    study: StudyFile,
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write the whole list.")] = None,
    records: RecordsFile = None,
    settings: Settings = None,
    within: Within = None,
    as_of: AsOf = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Rank the assets by risk, under a fitted study's own policy."""
    loaded = open_study(study, settings, out, report, records=records)
    result = maintlab.worklist(loaded, records=records, within=within, as_of=as_of)
    if out is not None:
        result.save(out)
    emit(result, as_json, report)


def sensitivity(
    study: StudyFile,
    measure: Annotated[
        str | None, typer.Option(metavar="FORMULA", help="By default the study's objective, or mean(cost).")
    ] = None,
    settings: Settings = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Show which numbers of a study matter most to a measure."""
    emit(maintlab.sensitivity(open_study(study, settings, report), measure), as_json, report)


def simulate(
    study: StudyFile,
    assets: Annotated[int | None, typer.Option(help="How many assets; by default the study's.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="RECORDS.csv", help="Write the records.")] = None,
    settings: Settings = None,
    seed: Seed = 0,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Make simulated records that `fit` reads back."""
    emit(maintlab.simulate(open_study(study, settings, report), assets=assets, seed=seed, out=out), as_json, report)
