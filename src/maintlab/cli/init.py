"""The commands that help to write a study."""

import itertools
import os
from pathlib import Path
from typing import Annotated

import typer

import maintlab
from maintlab.cli.common import EmitWithoutReport, Reading, tell
from maintlab.core.errors import InputError
from maintlab.core.files import write_atomically


def init(
    records: Annotated[Path, typer.Argument(metavar="RECORDS", help="One row an inspection, or one column a year.")],
    out: Annotated[
        Path | None, typer.Option(metavar="STUDY.yaml", help="A new file; by default here, named after the records.")
    ] = None,
    asset: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column that names the asset.")] = None,
    time: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column of dates or times.")] = None,
    grade: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column of grades or scores.")] = None,
    action: Annotated[str | None, typer.Option(metavar="COLUMN|none", help="The column of work done.")] = None,
    began: Annotated[str | None, typer.Option(metavar="COLUMN|TIME|none", help="When each asset was new.")] = None,
    time_unit: Annotated[
        str | None, typer.Option(metavar="WORD", help="The unit of numeric times, such as month or km.")
    ] = None,
    best: Annotated[str | None, typer.Option(metavar="low|high", help="The best end of the scale.")] = None,
    order: Annotated[str | None, typer.Option(metavar="A,B,C", help="The grades, from best to worst.")] = None,
    *,
    options: Reading,
    emit: EmitWithoutReport,
) -> None:
    """Draft a study from a table of inspections. What is not given is guessed."""
    draft = maintlab.init(
        records,
        out=out or _free_name(records.name.partition(".")[0] or "study"),
        asset=asset,
        time=time,
        grade=grade,
        action=action,
        began=began,
        time_unit=time_unit,
        best=best,
        order=order,
        options=options,
    )
    emit(draft)


def _free_name(stem: str) -> str:
    names = (f"{stem}-{number}.yaml" if number > 1 else f"{stem}.yaml" for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def schema(
    out: Annotated[Path | None, typer.Option(metavar="FILE.json", help="Write it there, not on the screen.")] = None,
) -> None:
    """Give the JSON Schema with which editors complete study files."""
    from maintlab.multistate.study.schema import schema_text

    if out is None:
        print(schema_text(), end="")
        return
    if out.exists() and out.suffix != ".json":
        raise InputError("This file exists and is not JSON", "Give a name such as study.schema.json", out)
    write_atomically(out, schema_text())
    tell(f"Schema written to {out}")
