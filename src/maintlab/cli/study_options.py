"""Options of the commands that take a study."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from maintlab.core.files import refuse_overwrite

if TYPE_CHECKING:
    from maintlab.multistate.study import Study

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file.")]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Override a parameter.")]
RecordsFile = Annotated[Path | None, typer.Option("--records", metavar="FILE", help="Use this table of records.")]
MethodName = Annotated[
    str, typer.Option("--method", metavar="auto|exact|simulate", help="auto is exact unless the study is too large.")
]
Runs = Annotated[int | None, typer.Option("--runs", help="How many assets to simulate for one policy.")]
Within = Annotated[
    str | None, typer.Option("--within", metavar="DURATION", help="The time that the risk covers, such as '5 years'.")
]
AsOf = Annotated[str | None, typer.Option("--as-of", metavar="TIME", help="Now; by default the latest record's time.")]


def open_study(path: Path, settings: list[str] | None, *outputs: Path | None, records: Path | None = None) -> "Study":
    """Load the study, and refuse at once an output that would overwrite it or its records."""
    from maintlab.multistate.study.study import load_study, parse_setting, parsed

    study = load_study(path, dict(map(parse_setting, settings or ())))
    for output in outputs:
        refuse_overwrite(output, [*parsed(study).inputs, records])
    return study


def checkpoint_folder() -> Path | None:
    """Where long searches keep their progress; None if there is no such place to write."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "maintlab"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None
