"""The commands that help to write a study."""

import itertools
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

import maintlab
from maintlab.cli.common import EmitWithoutReport, Reading, flag, tell
from maintlab.cli.groups import Group
from maintlab.core.errors import InputError
from maintlab.core.files import write_atomically


@dataclass
class Known:
    """What the user says of the table."""

    asset: Annotated[str | None, flag("--asset", "COLUMN", "The column that names the asset.")] = None
    time: Annotated[str | None, flag("--time", "COLUMN", "The column of dates or times.")] = None
    grade: Annotated[str | None, flag("--grade", "COLUMN", "The column of grades or scores.")] = None
    action: Annotated[str | None, flag("--action", "COLUMN|none", "The column of work done.")] = None
    began: Annotated[
        str | None, flag("--began", "COLUMN|TIME|none", "When each asset was new: histories start then.")
    ] = None
    built: Annotated[str | None, flag("--built", "COLUMN|TIME|none", "When each asset was new, for its age alone.")] = (
        None
    )
    retired: Annotated[str | None, flag("--retired", "COLUMN|none", "When, or that, an asset left service.")] = None
    attributes: Annotated[str | None, flag("--attributes", "A,B|none", "The columns to keep as attributes.")] = None
    covariates: Annotated[str | None, flag("--covariates", "A,age|none", "What wear is to depend on.")] = None
    ignore: Annotated[str | None, flag("--ignore", "A,B", "Columns to leave out.")] = None
    work: Annotated[str | None, flag("--work", "A,B|none", "The columns of years or dates of work.")] = None
    register: Annotated[Path | None, flag("--register", "FILE", "A second table, with one row an asset.")] = None
    work_table: Annotated[Path | None, flag("--work-table", "FILE", "A table of work, with one row a job.")] = None
    not_rated: Annotated[str | None, flag("--not-rated", "A,B|none", "The values that stand for no grade.")] = None
    time_unit: Annotated[str | None, flag("--time-unit", "WORD", "The unit of numeric times, such as km.")] = None
    best: Annotated[str | None, flag("--best", "low|high", "The best end of the scale.")] = None
    order: Annotated[str | None, flag("--order", "A,B,C", "The grades, from best to worst.")] = None


def init(
    records: Annotated[
        list[Path],
        typer.Argument(metavar="RECORDS", help="One row an inspection, one column a year or one file a year."),
    ],
    *,
    out: Annotated[Path | None, flag("--out", "STUDY.yaml", "A new file; by default named after the records.")] = None,
    known: Annotated[Known, Group(Known)],
    options: Reading,
    emit: EmitWithoutReport,
) -> None:
    """Draft a study from a table of inspections, with the model that forecasts best. What is not given is guessed."""
    from maintlab.workflows.draft.draft import one_name, title_of

    out = out or _free_name(title_of(one_name(records)) or "study")
    emit(maintlab.init(records, out=out, options=options, **vars(known)))


def _free_name(stem: str) -> Path:
    names = (f"{stem}-{number}.yaml" if number > 1 else f"{stem}.yaml" for number in itertools.count(1))
    return next(Path(name) for name in names if not os.path.lexists(name))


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
