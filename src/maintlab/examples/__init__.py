"""The bundled examples. Each is a folder with an about.txt: one line that describes it, and the command to try."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from maintlab.core.errors import InputError, suggest
from maintlab.core.files import FilePath, write_atomically, writing_together
from maintlab.core.results import Result, Table

_ABOUT = "about.txt"


@dataclass(frozen=True, repr=False, eq=False)
class Example(Result):
    """An example that was copied or, without a name, the list of examples.

    Attributes
    ----------
    name : str or None
        The example.
    files : tuple of Path
        The copies.
    """

    name: str | None
    files: tuple[Path, ...]
    notices: tuple[str, ...] = ()

    def _content(self) -> dict[str, Any]:
        listed = {name: dict(zip(("about", "try"), lines, strict=False)) for name, lines in _catalogue().items()}
        return (
            {"examples": listed} if self.name is None else {"name": self.name, "files": self.files, **listed[self.name]}
        )

    def blocks(self) -> Sequence[str | Table]:
        if self.name is None:
            rows = [(name, about) for name, (about, *_) in _catalogue().items()]
            return [Table("", ["example", "what it is"], rows), "Copy one with: maintlab example NAME [DIR]"]
        about, command, *_ = _catalogue()[self.name]
        names = ", ".join(path.name for path in self.files)
        return [about, f"Copied {names} to {self.files[0].parent}. There, try:\n  {command}"]


def _catalogue() -> dict[str, list[str]]:
    found = sorted(Path(__file__).parent.glob(f"*/{_ABOUT}"))
    return {path.parent.name: path.read_text(encoding="utf-8").splitlines() for path in found}


def example(name: str | None = None, folder: FilePath | None = None) -> Example:
    """Copy a bundled example into a folder, or list the examples.

    Parameters
    ----------
    name : str, optional
        The example. Without it, the result lists them all.
    folder : path, optional
        Where to put its files: by default a folder of its own name. A file that you have changed is never overwritten.

    Returns
    -------
    Example
        The files that were copied.

    References
    ----------
    The studies follow Donat et al. (2008), Bouillaut et al. (2011) and Rozas (2014). All records are simulated.

    Examples
    --------
    >>> [file.name for file in maintlab.example("barrier").files]
    ['barrier.yaml']
    """
    if name is None:
        return Example(None, ())
    if name not in _catalogue():
        raise InputError(f"There is no example '{name}'", suggest(name, _catalogue()))
    sources = sorted(
        path for path in (Path(__file__).parent / name).iterdir() if path.is_file() and path.name != _ABOUT
    )
    copies = {Path(name if folder is None else folder) / source.name: source.read_bytes() for source in sources}
    for path, content in copies.items():
        if path.exists() and (not path.is_file() or path.read_bytes() != content):
            raise InputError("This file exists and differs from the example's", "Move it, or name another folder", path)
    with writing_together():
        for path, content in copies.items():
            write_atomically(path, content)
    return Example(name, tuple(copies))
