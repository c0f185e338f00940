"""The command that starts the workbench."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from maintlab.core.errors import InputError


def serve(
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="Where files are read and kept.")] = Path(),
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, metavar="N", help="By default 8765, or any free one.")
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Open the workbench in the browser: from a spreadsheet to a decision."""
    if not (find_spec("flask") and find_spec("waitress")):
        remedy = "Install maintlab again with its `workbench` extra; in a clone: pip install '.[workbench]'"
        raise InputError("The workbench is not installed", remedy)
    from maintlab.workbench.server import serve

    serve(folder, port, browser=not no_browser)
