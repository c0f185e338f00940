"""Options that mean the same in every command, and the one way a result is printed."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from maintlab.core.files import refuse_overwrite
from maintlab.core.results import Result, printable

if TYPE_CHECKING:
    from maintlab.tables import ReadOptions

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of the summary.")]
Report = Annotated[Path | None, typer.Option("--report", metavar="FILE.html", help="Write an HTML report.")]
Seed = Annotated[int, typer.Option("--seed", min=0, help="Fixes anything random.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, not on local threads.")
]
Sheet = Annotated[str | None, typer.Option("--sheet", help="The sheet to read in a workbook.")]
Encoding = Annotated[str | None, typer.Option("--encoding", help="The file's encoding, such as cp1252.")]
Decimal = Annotated[str | None, typer.Option("--decimal", metavar="point|comma", help="The file's decimal mark.")]
Dates = Annotated[
    str | None, typer.Option("--dates", metavar="day-first|month-first|excel", help="How the file writes dates.")
]


def command_group(purpose: str) -> typer.Typer:
    # Plain help starts faster than Rich's, and leaves square brackets alone.
    return typer.Typer(
        help=purpose, no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False
    )


def read_options(sheet: str | None, encoding: str | None, decimal: Any, dates: Any) -> "ReadOptions":
    from maintlab.tables import ReadOptions

    return ReadOptions(sheet=sheet, encoding=encoding, decimal=decimal, dates=dates)


def emit(result: Result, as_json: bool, report: Path | None = None, inputs: Iterable[object] = ()) -> None:
    """Write the report if one is asked for, never over one of `inputs`, then print the answer and the notices."""
    if report is not None:
        refuse_overwrite(report, inputs)
        result.report(report)
    # Working the answer out can add notices.
    answer = json.dumps(result.to_dict(), allow_nan=False) if as_json else result.summary()
    print(answer, flush=True)
    for notice in result.notices:
        tell(f"Note: {notice}")
    if report is not None:
        tell(f"Report written to {report}")


def tell(message: str) -> None:
    """Say something on standard error, which is for all but the answer."""
    print(printable(message), file=sys.stderr)
