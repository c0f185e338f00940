"""Keeps every file that is read or written inside one folder, for the workbench, whose studies may name any path."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

from maintlab.core.errors import InputError

_Path = TypeVar("_Path", bound=str | os.PathLike[str])
_folder: ContextVar[Path | None] = ContextVar("folder", default=None)


@contextmanager
def confined_to(folder: Path) -> Iterator[None]:
    token = _folder.set(Path(os.path.realpath(folder)))
    try:
        yield
    finally:
        _folder.reset(token)


def check_confinement(path: _Path) -> _Path:
    """The path, unless it leads out of the folder, by `..` or by a link."""
    folder, name = _folder.get(), str(Path(path))
    if folder is not None and ("\0" in name or not Path(os.path.realpath(name)).is_relative_to(folder)):
        remedy = "Copy it into that folder and name it there, or start the workbench on a folder that holds both"
        raise InputError("This file is outside the workbench's folder", remedy, path)
    return path
