"""The commands that take a study from records to a plan."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import maintlab
from maintlab.cli.common import NO_POLICY, Emit, EmitWithoutReport, OnCluster, Seed, flag, tell
from maintlab.cli.study_options import (
    AsOf,
    Method,
    OpenStudy,
    PolicyFile,
    RecordsFile,
    RiskBased,
    TimeLimit,
    Within,
    checkpoint_folder,
)
from maintlab.core.errors import InputError
from maintlab.core.files import check_outputs


def example(
    *,
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Without it, list the examples.")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="By default a folder called NAME.")] = None,
    emit: EmitWithoutReport,
) -> None:
    """List the bundled examples, or copy one."""
    emit(maintlab.example(name, folder))


def check(study: OpenStudy, emit: Emit) -> None:
    """Check a study and its records."""
    emit(maintlab.check(study))


def evaluate(
    *,
    study: OpenStudy,
    measures: Annotated[
        list[str] | None, flag("--measure", "FORMULA", "Also show this, such as 'max(hazard)'.")
    ] = None,
    policy: PolicyFile = None,
    method: Method,
    _: OnCluster,
    emit: Emit,
) -> None:
    """Give the cost, risk and condition under one policy."""
    check_outputs([emit.report], [policy])
    under = maintlab if policy is None else maintlab.RiskBasedPolicy.load(policy)
    emit(under.evaluate(study, measures=measures or (), **method))


def fit(
    *,
    study: OpenStudy,
    out: Annotated[Path | None, flag("--out", "FITTED.yaml", "Write the fitted study.")] = None,
    records: RecordsFile = None,
    starts: Annotated[int, typer.Option(help="How many starting points to search from.")] = 3,
    seed: Seed = 0,
    emit: Emit,
) -> None:
    """Estimate each `fit` of a study from its records."""
    emit(maintlab.fit(study, records=records, starts=starts, seed=seed), out, what="Fitted study")


def forecast(
    *,
    study: OpenStudy,
    to: Annotated[str, flag("--to", "TIME", "The last time, such as 2040; or how far ahead, such as '10 years'.")],
    policy: Annotated[
        str, flag("--policy", "study|none|unplanned", "The study's rules; wear alone; or wear and unrecorded work.")
    ] = "study",
    out: Annotated[Path | None, flag("--out", "FILE.csv", "Write a row for each asset and step.")] = None,
    records: RecordsFile = None,
    as_of: AsOf = None,
    draws: Annotated[int, typer.Option(help="Draws of the fit and of the periods to come; 0 for none.")] = 100,
    seed: Seed = 0,
    emit: Emit,
) -> None:
    """Forecast each asset and the fleet from today: condition, work and spending."""
    result = maintlab.forecast(study, to, policy=policy, records=records, as_of=as_of, draws=draws, seed=seed)
    emit(result, out, what="Forecast")


def validate(
    *,
    study: OpenStudy,
    start: Annotated[
        str | None, flag("--from", "TIME", "Fit the records up to this time, and forecast from it.")
    ] = None,
    ahead: Annotated[str | None, flag("--ahead", "DURATION", "How far to look ahead, such as '4 years'.")] = None,
    by: Annotated[str | None, flag("--by", "time|asset", "Hold out the later records, or some assets.")] = None,
    records: RecordsFile = None,
    seed: Seed = 0,
    emit: Emit,
) -> None:
    """Score a study's forecasts of records that it was not fitted to."""
    emit(maintlab.validate(study, start=start, ahead=ahead, by=by, records=records, seed=seed))


def optimize(
    *,
    study: OpenStudy,
    search: Annotated[
        str, flag("--search", "auto|grid|genetic", "auto tries every policy unless there are too many.")
    ] = "auto",
    budget: Annotated[int | None, typer.Option(help="The most policies to try.")] = None,
    risk_based: RiskBased = False,
    time_limit: TimeLimit = None,
    out: Annotated[Path | None, flag("--out", "POLICY.json", "With --risk-based: save the policy.")] = None,
    method: Method,
    _: OnCluster,
    emit: Emit,
) -> None:
    """Find the best policy within the limits. An interrupted search resumes."""
    if out is not None and not risk_based:
        raise InputError("--out saves a risk-based policy", "Add --risk-based, or use --json or --report")
    options = {"risk_based": risk_based, "time_limit": time_limit, **method}
    result = maintlab.optimize(study, search=search, budget=budget, checkpoints=checkpoint_folder(), **options)
    emit(result, out, result.risk_based.save if result.risk_based else None, what="Policy")
    if not (result.feasible or (result.risk_based and result.risk_based.feasible)):
        raise typer.Exit(NO_POLICY)


def plan(
    *,
    study: OpenStudy,
    out: Annotated[Path | None, flag("--out", "DIR", "Write the report, fitted study and lists there.")] = None,
    records: RecordsFile = None,
    within: Within = None,
    as_of: AsOf = None,
    draws: Annotated[int, typer.Option(help="Draws from the fit's uncertainty; 0 for none.")] = 200,
    risk_based: RiskBased = False,
    time_limit: TimeLimit = None,
    seed: Seed = 0,
    _: OnCluster,
    emit: Emit,
) -> None:
    """Fit, choose the policy and rank the assets: the main job."""
    from maintlab.multistate.study import parsed
    from maintlab.workflows.plan.planning import FILES

    if out is not None:
        if emit.report is not None and emit.report.resolve() == (out / "report.html").resolve():
            emit = replace(emit, report=None)
        check_outputs([*(out / name for name in FILES), emit.report], [*parsed(study).inputs, records])
    result = maintlab.plan(
        study,
        records=records,
        within=within,
        as_of=as_of,
        draws=draws,
        seed=seed,
        checkpoints=checkpoint_folder(),
        risk_based=risk_based,
        time_limit=time_limit,
    )
    written: list[Path] = []
    emit(result, out, lambda folder: written.extend(result.save(folder)))
    if written:
        tell(f"Written: {', '.join(map(str, written))}")
    if not result.feasible:
        raise typer.Exit(NO_POLICY)


def worklist(
    *,
    study: OpenStudy,
    out: Annotated[Path | None, flag("--out", "FILE.csv", "Write the whole list.")] = None,
    records: RecordsFile = None,
    within: Within = None,
    as_of: AsOf = None,
    emit: Emit,
) -> None:
    """Rank the assets by risk, under a fitted study's own policy."""
    emit(maintlab.worklist(study, records=records, within=within, as_of=as_of), out)


def sensitivity(
    *,
    study: OpenStudy,
    measure: Annotated[
        str | None, flag("--measure", "FORMULA", "By default the study's objective, or mean(cost).")
    ] = None,
    emit: Emit,
) -> None:
    """Show which numbers of a study matter most to a measure."""
    emit(maintlab.sensitivity(study, measure))


def simulate(
    *,
    study: OpenStudy,
    assets: Annotated[int | None, typer.Option(help="How many assets; by default the study's.")] = None,
    out: Annotated[Path | None, flag("--out", "RECORDS.csv", "Write the records.")] = None,
    policy: PolicyFile = None,
    seed: Seed = 0,
    emit: Emit,
) -> None:
    """Make simulated records that `fit` reads back."""
    check_outputs([out, emit.report], [policy])
    under = maintlab if policy is None else maintlab.RiskBasedPolicy.load(policy)
    emit(under.simulate(study, assets=assets, seed=seed, out=out))
