"""`maintlab watch` and `maintlab repairs watch`: made to be run each time the records grow."""

from pathlib import Path
from typing import Annotated

import typer

import maintlab
from maintlab.cli import repairs_options as shared
from maintlab.cli.common import NO_POLICY, Emit, OnCluster, Seed
from maintlab.cli.study_options import OpenStudy, RecordsFile
from maintlab.core.errors import InputError

State = Annotated[
    Path, typer.Option("--state", metavar="DIR", help="The folder that keeps the model, the policy and the log.")
]
Worth = Annotated[
    float, typer.Option("--worth", metavar="SHARE", help="The share of the cost that a new plan must save.")
]
Since = Annotated[
    str | None, typer.Option("--since", metavar="TIME", help="Test only later records; fit to the earlier ones.")
]


def _check_report(report: Path | None, state: Path) -> None:
    from maintlab.workflows.watch.state import FILES

    if report is not None and any(report.resolve() == (state / name).resolve() for name in FILES):
        raise InputError("The report would overwrite the state", "Choose another name for it", report)


def watch(
    *,
    study: OpenStudy,
    state: State,
    records: RecordsFile = None,
    run_length: Annotated[
        float, typer.Option(metavar="N", help="The mean number of readings between false alarms.")
    ] = 100_000,
    worth: Worth = 0.02,
    since: Since = None,
    order: Annotated[
        str, typer.Option(metavar="time|rows", help="rows: the file's order is that of arrival, whatever the times.")
    ] = "time",
    seed: Seed = 0,
    _: OnCluster,
    emit: Emit,
) -> None:
    """Test new records for a change in wear, and correct the plan.

    If the study has a `fit`, the first run fits it and later records are tested. If not, every record is tested.
    """
    _check_report(emit.report, state)
    result = maintlab.watch(
        study, state, records=records, run_length=run_length, worth=worth, since=since, order=order, seed=seed
    )
    emit(result)
    if result.changes and result.trusted and not result.feasible:
        raise typer.Exit(NO_POLICY)


def watch_repairs(
    *,
    file: shared.File,
    state: State,
    modelling: shared.GivenOrFitted,
    repair_cost: Annotated[float | None, typer.Option(metavar="COST", help="The whole cost of one failure.")] = None,
    overhaul_cost: Annotated[float | None, typer.Option(metavar="COST", help="The cost of one overhaul.")] = None,
    every: Annotated[
        float | None,
        typer.Option(metavar="TIME", help="The overhaul period in force; by default the best at the start."),
    ] = None,
    overhaul: shared.Overhaul = None,
    life: shared.Life = None,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="likelihood, tuned to the decision, or a method of `maintlab drift`.")
    ] = "likelihood",
    run_length: Annotated[
        float, typer.Option(metavar="N", help="The mean number of failures between false alarms.")
    ] = 10_000,
    worth: Worth = 0.02,
    since: Since = None,
    seed: Seed = 0,
    emit: Emit,
    reading: shared.LogReading,
) -> None:
    """Test new failures for a change in the fleet, and correct the overhaul period.

    With --model or --set, every row is tested. Without, the first run fits a model and later rows are tested.
    """
    _check_report(emit.report, state)
    result = maintlab.repairs.watch(
        file,
        state,
        **modelling,
        repair_cost=repair_cost,
        overhaul_cost=overhaul_cost,
        every=every,
        overhaul=overhaul,
        life=life,
        method=method,
        run_length=run_length,
        worth=worth,
        since=since,
        seed=seed,
        **reading,
    )
    emit(result)
