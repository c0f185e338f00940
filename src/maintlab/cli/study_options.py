"""Options of the commands that take a study."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from maintlab.cli.common import Seed, flag
from maintlab.cli.groups import OUTPUTS, Group
from maintlab.core.errors import InputError
from maintlab.core.files import check_outputs

if TYPE_CHECKING:
    from maintlab.multistate.study import Study

RecordsFile = Annotated[Path | None, flag("--records", "FILE", "Use this table of records.")]
Within = Annotated[str | None, flag("--within", "DURATION", "The time that the risk covers, such as '5 years'.")]
RiskBased = Annotated[bool, flag("--risk-based", None, "Let each finding decide the next visit and the work.")]
TimeLimit = Annotated[
    float | None, flag("--time-limit", "SECONDS", "With --risk-based: stop then, with the best so far.")
]
PolicyFile = Annotated[Path | None, flag("--policy", "POLICY.json", "Use this saved risk-based policy.")]
AsOf = Annotated[str | None, flag("--as-of", "TIME", "Now; by default the latest record's time.")]


def setting(text: str) -> tuple[str, object]:
    """The name and the value of NAME=VALUE, where the value is YAML."""
    from maintlab.multistate.study.document import parse

    name, _, value = text.partition("=")
    if not value.strip():
        raise InputError("The value is missing", "Write it as in --set 'every=3 months'", f"--set {text}")
    return name.strip().removeprefix("$"), parse(value, f"--set {name}").plain()


def _open_study(
    context: typer.Context,
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="A study file.")],
    settings: Annotated[list[str] | None, flag("--set", "NAME=VALUE", "Override a parameter.")] = None,
) -> "Study":
    """Load the study, and refuse at once an output that would overwrite a file that it names."""
    from maintlab.multistate.study.study import load_study, parsed

    loaded = load_study(study, dict(map(setting, settings or ())))
    check_outputs(map(context.params.get, OUTPUTS), parsed(loaded).inputs)
    return loaded


def _method(
    method: Annotated[
        str, flag("--method", "auto|exact|simulate", "auto is exact unless the study is too large.")
    ] = "auto",
    runs: Annotated[int | None, typer.Option(help="How many assets to simulate for one policy.")] = None,
    seed: Seed = 0,
) -> dict[str, Any]:
    return {"method": method, "runs": runs, "seed": seed}


OpenStudy = Annotated["Study", Group(_open_study)]
Method = Annotated[dict[str, Any], Group(_method)]


def checkpoint_folder() -> Path | None:
    """Where long searches keep their progress; None if there is no such place to write."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "maintlab"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None
