"""Options that mean the same in every command, and the one way a result is printed."""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from maintlab.cli.groups import Group
from maintlab.core.files import writing_together
from maintlab.core.results import Result, printable
from maintlab.search import using_scheduler
from maintlab.tables import ReadOptions

NO_POLICY = 3
_Save = Callable[[Path], object] | None

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of the summary.")]
Report = Annotated[Path | None, typer.Option("--report", metavar="FILE.html", help="Write an HTML report.")]
Encoding = Annotated[str | None, typer.Option(help="The file's encoding, such as cp1252.")]
Decimal = Annotated[str | None, typer.Option(metavar="point|comma", help="The file's decimal mark.")]
Seed = Annotated[int, typer.Option("--seed", help="Fixes anything random.")]


def flag(name: str, metavar: str | None, text: str) -> typer.models.OptionInfo:
    return typer.Option(name, metavar=metavar, help=text)


def _read_options(
    sheet: Annotated[str | None, typer.Option(help="The sheet to read in a workbook.")] = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    dates: Annotated[str | None, flag("--dates", "day-first|month-first|excel", "How the file writes dates.")] = None,
) -> ReadOptions:
    return ReadOptions(sheet=sheet, encoding=encoding, decimal=decimal, dates=dates)


def _use_scheduler(
    context: typer.Context,
    scheduler: Annotated[str | None, flag("--scheduler", "ADDRESS", "Run on this Dask cluster, not here.")] = None,
) -> None:
    context.with_resource(using_scheduler(scheduler))


@dataclass(frozen=True)
class _Output:
    as_json: Json = False
    report: Report = None

    def __call__(self, result: Result, out: Path | None = None, save: _Save = None, what: str = "") -> None:
        """Write the report and `out` together, then print the answer and the notices.

        `save` writes `out`, and is by default the result's own method. `what` names it, as in "Model".
        """
        with writing_together():
            if out is not None:
                (save or result.save)(out)  # type: ignore[attr-defined]
            if self.report is not None:
                result.report(self.report)
        # Working the answer out can add notices.
        answer = json.dumps(result.to_dict(), allow_nan=False) if self.as_json else result.summary()
        print(answer, flush=True)
        for notice in result.notices:
            if self.as_json or notice not in answer:
                tell(f"Note: {notice}")
        for name, path in (("Report", self.report), (what, out)):
            if name and path is not None:
                tell(f"{name} written to {path}")


def _printed_only(as_json: Json = False) -> _Output:
    return _Output(as_json)


Reading = Annotated[ReadOptions, Group(_read_options)]
OnCluster = Annotated[None, Group(_use_scheduler)]
Emit = Annotated[_Output, Group(_Output)]
EmitWithoutReport = Annotated[_Output, Group(_printed_only)]


def tell(message: str) -> None:
    """Say something on standard error, which is for all but the answer."""
    print(printable(message), file=sys.stderr)
