"""The one folder in which the workbench reads and writes, and the tables and studies in it."""

import hashlib
import itertools
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, Self

import maintlab
from maintlab.core.confinement import check_confinement
from maintlab.core.errors import InputError
from maintlab.core.files import read_bytes, write_atomically
from maintlab.multistate.study import parsed
from maintlab.multistate.study.document import MAX_BYTES
from maintlab.workbench.entries import Entries

UPLOAD_LIMIT = 200 * 2**20
STUDIES = (".yaml", ".yml")
TABLES = (".csv", ".tsv", ".txt", ".dat", ".gz", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet")
OWN = ".maintlab"


class Conflict(InputError):
    """The file is no longer the one that the page shows. `version` is that of the file as it is now."""

    def __init__(self, name: str, version: str) -> None:
        super().__init__(f"{name} was changed elsewhere since this page read it", "Your change is not saved yet")
        self.version = version


@dataclass(frozen=True)
class Folder:
    root: Path

    @classmethod
    def at(cls, path: Path) -> Self:
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"This cannot be used as a folder ({error.strerror})", "Name another", path) from error
        return cls(path.resolve())

    def name_of(self, path: Path) -> str:
        return Path(os.path.relpath(path, self.root)).as_posix()

    def names(self) -> list[str]:
        """The tables and studies here and one folder down, the latest first."""
        paths = [path for pattern in ("[!.]*", "[!.]*/[!.]*") for path in self.root.glob(pattern)]
        usable = [p for p in paths if _is_usable(p.name) and p.is_file() and p.resolve().is_relative_to(self.root)]
        return [self.name_of(path) for path in sorted(usable, key=lambda path: -path.stat().st_mtime)]

    def file(self, name: str) -> "File":
        path = check_confinement(self.root / name)
        if ".." in PurePosixPath(name.replace("\\", "/")).parts or not _is_usable(name) or not path.is_file():
            raise InputError(f"The workbench's folder has no table or study called {name}", "Choose or add a file")
        return File(self, self.name_of(path))

    def add(self, name: str, content: bytes) -> str:
        """Keep an uploaded file, under another name if a different file has its own."""
        name = re.sub(r'[\x00-\x1f<>:"|?*]', "_", re.split(r"[\\/]", name)[-1]).lstrip(". -")[-120:]
        if not _is_usable(name):
            raise InputError(f"'{name}' is not a table or a study", f"Give one of: {', '.join(TABLES + STUDIES)}")
        if not content:
            raise InputError(f"{name} is empty", "Save it again")
        for path in numbered(self.root / name):
            if not os.path.lexists(path):
                write_atomically(path, content)
            if not path.is_symlink() and path.is_file() and path.read_bytes() == content:
                break
        return self.name_of(path)


@dataclass(frozen=True)
class File:
    """A table or a study, as one request or job sees it."""

    folder: Folder
    name: str

    @property
    def path(self) -> Path:
        return self.folder.root / self.name

    @property
    def is_study(self) -> bool:
        return self.name.lower().endswith(STUDIES)

    def kept(self, name: str = "") -> Path:
        """Where the workbench keeps what it knows of this file."""
        return check_confinement(self.folder.root / OWN / self.name / name)

    @cached_property
    def study(self) -> maintlab.Study:
        return maintlab.load_study(self.path)

    @cached_property
    def entries(self) -> Entries:
        return Entries.read(self.kept("entries.json"))

    @property
    def editable(self) -> Path:
        """The file that holds what the user sets."""
        return self.path if self.is_study else self.kept("entries.json")

    def version(self) -> str:
        return _version(self.editable)

    def expect(self, version: str) -> None:
        if version != (now := self.version()):
            raise Conflict(self.name, now)

    def enter(self, **changes: Any) -> None:
        replace(Entries.read(self.kept("entries.json")), **changes).write(self.kept("entries.json"))

    def change_study(self, changes: Mapping[str, Any], version: str) -> None:
        """Save changes with the study's comments, unless they bring a fault or the file has changed."""
        self.expect(version)
        changed = self.study.with_changes(changes)
        if changed.to_dict().get("programme") == {}:
            changed = changed.with_changes({"programme": None})
        for fault in set(parsed(changed).faults) - set(parsed(self.study).faults):
            raise InputError(fault.partition(" fault. ")[2])
        self.expect(version)
        if changed.to_dict() != self.study.to_dict():
            changed.save(self.path, overwrite=True)


def numbered(path: Path) -> Iterator[Path]:
    """The path, then the same with -2, -3 and so on."""
    yield path
    suffix = "".join(path.suffixes[-2:]) if path.suffix == ".gz" else path.suffix
    for number in itertools.count(2):
        yield path.with_name(f"{path.name.removesuffix(suffix)}-{number}{suffix}")


def _is_usable(name: str) -> bool:
    return name.lower().endswith(STUDIES + TABLES)


def _version(path: Path) -> str:
    return hashlib.sha256(read_bytes(path, MAX_BYTES) if path.exists() else b"").hexdigest()[:20]
