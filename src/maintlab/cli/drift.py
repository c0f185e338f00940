"""`maintlab drift`."""

from pathlib import Path
from typing import Annotated

import typer

import maintlab
from maintlab.cli.common import Emit, OnCluster, Reading, Seed
from maintlab.core.errors import InputError

_METHODS = (
    "cusum (the default), glr, shewhart; the sliding windows kolmogorov-smirnov, mann-whitney, ansari-bradley "
    "(spread) and cramer-von-mises; or offline, which searches the finished series as a whole."
)
_REFERENCE = "The law before a change: learnt from the series, or known to be standard normal or uniform on 0 to 1."
_SHIFT = "The change to find soonest, in standard deviations: by default 0.25 for cusum and 1 for shewhart."
_WINDOW = "The sliding window's size, step and smallest part: by default 100,25,25."


def drift(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table with one observation a row.")],
    column: Annotated[str | None, typer.Option(help="The column to watch, if several hold numbers.")] = None,
    time: Annotated[str | None, typer.Option(help="A column of times or dates that puts the rows in order.")] = None,
    run_length: Annotated[float, typer.Option(help="The mean number of observations between false alarms.")] = 5000,
    method: Annotated[str | None, typer.Option(help=_METHODS)] = None,
    direction: Annotated[str, typer.Option(metavar="both|up|down", help="The changes to watch for.")] = "both",
    shift: Annotated[float | None, typer.Option(help=_SHIFT)] = None,
    window: Annotated[str | None, typer.Option(metavar="N,STEP,PART", help=_WINDOW)] = None,
    reference: Annotated[str, typer.Option(metavar="learn|normal|uniform", help=_REFERENCE)] = "learn",
    seed: Seed = 0,
    *,
    _: OnCluster,
    options: Reading,
    emit: Emit,
) -> None:
    """Find when a series of measurements changed, in which direction and by how much."""
    changes = maintlab.detect_changes(
        file,
        column,
        time=time,
        method=method,
        run_length=run_length,
        reference=reference,
        direction=direction,
        shift=shift,
        window=None if window is None else _sizes(window),
        seed=seed,
        options=options,
    )
    emit(changes)


def _sizes(text: str) -> list[int]:
    try:
        return [int(part) for part in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"--window is {text!r}.", "Give three whole numbers, as in 100,25,25.") from None
