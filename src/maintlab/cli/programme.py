"""The command that spends a budget."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import maintlab
from maintlab.cli.common import NO_POLICY, Emit, OnCluster, Seed, flag, tell
from maintlab.cli.study_options import RecordsFile, setting
from maintlab.core.files import check_outputs
from maintlab.core.results import printable


def programme(
    *,
    studies: Annotated[list[Path], typer.Argument(metavar="STUDY...", help="A study, or several that share a budget.")],
    budget: Annotated[
        str | None, flag("--budget", "AMOUNT", "For each year, such as '2 million'; or by year, as in '[3e6, 2e6]'.")
    ] = None,
    out: Annotated[Path | None, flag("--out", "DIR", "Write report.html and programme.xlsx there.")] = None,
    budgets: Annotated[list[str] | None, flag("--budgets", "AMOUNTS", "Others to compare, such as 1m,2m,4m.")] = None,
    target: Annotated[
        str | None, flag("--target", "SHARE", "Find the budget that leaves this share poor: 10%.")
    ] = None,
    poor: Annotated[str | None, flag("--poor", "STATE", "The state from which an asset counts as poor.")] = None,
    by: Annotated[int | None, flag("--by", "YEARS", "When the target is to be reached; by default in 10.")] = None,
    why: Annotated[list[str] | None, flag("--why", "ASSET", "Say why this asset is in or out.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Leave out other budgets and strategies.")] = False,
    records: RecordsFile = None,
    settings: Annotated[list[str] | None, flag("--set", "NAME=VALUE", "Override a parameter.")] = None,
    runs: Annotated[int | None, typer.Option(help="How many futures to simulate.")] = None,
    seed: Seed = 0,
    _: OnCluster,
    emit: Emit,
) -> None:
    """Spend a budget: which assets get which work, in which year."""
    from maintlab.multistate.policy.programme.budgeting import amounts_in, load_studies
    from maintlab.multistate.policy.programme.result import FILES
    from maintlab.multistate.study import parsed

    loaded, files = (
        load_studies(studies, dict(map(setting, settings or ()))),
        [out / name for name in FILES] if out else [],
    )
    if files and emit.report is not None and emit.report.resolve() == files[0].resolve():
        emit = replace(emit, report=None)
    check_outputs([*files, emit.report], [records, *(path for study in loaded for path in parsed(study).inputs)])
    result = maintlab.programme(
        loaded,
        amounts_in(budget) if budget and budget.startswith("[") else budget,
        budgets=[amount for text in budgets or () for amount in amounts_in(text)],
        target=target,
        poor=poor,
        by=by,
        quick=quick,
        records=records,
        runs=runs,
        seed=seed,
    )
    reasons = [result.why(asset) for asset in why or ()]
    emit(result, out)
    if reasons and not emit.as_json:
        print("", *map(printable, reasons), sep="\n")
    if files:
        tell(f"Written: {', '.join(map(str, files))}")
    if not result.feasible:
        raise typer.Exit(NO_POLICY)
