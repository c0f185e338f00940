"""The latest answer for a file, kept on disk so that a restart loses nothing. It can always be worked out again."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from maintlab.core.errors import InputError
from maintlab.core.storage import Format, fingerprint
from maintlab.multistate.study import parsed
from maintlab.workbench.folder import File

FORMAT = Format("an answer of the workbench", "serve", kind="workbench answer")
ANSWER, PAGE, DRAFTED = "answer.json", "page.json", "drafted.json"
FITTED, WORKBOOK = "fitted.yaml", "programme.xlsx"


@dataclass(frozen=True)
class Answer:
    """`basis` is that of the file when this was worked out, and `asked` the study as it was then written.

    `files` gives a label for each name, and `lists` a label and an explanation. `funding` is the key of the programme
    among them, and `change` says what the latest decision on an asset cost.
    """

    basis: str
    commands: list[str]
    files: dict[str, str]
    lists: dict[str, tuple[str, str]]
    asked: dict[str, Any]
    funding: str | None = None
    change: str = ""

    @classmethod
    def of(cls, file: File) -> Self | None:
        with suppress(InputError):
            return FORMAT.typed(cls, FORMAT.read(file.kept(ANSWER)))
        return None

    @classmethod
    def needed(cls, file: File) -> Self:
        if (kept := cls.of(file)) is None:
            raise InputError("There is no answer yet", "Go to Costs and limits, and get one")
        return kept

    def keep(self, file: File) -> None:
        FORMAT.write(file.kept(ANSWER), asdict(self))


def basis_of(file: File) -> str:
    """Text that changes with the file, with what was entered for it, and with any table that it names."""
    if file.is_study:
        inputs = [Path(path) for path in parsed(file.study).inputs][1:]
    else:
        named = [*file.entries.values.values(), *file.entries.arguments.values()]
        inputs = [file.path, *(file.folder.root / name for name in file.folder.names() if name in named)]
    stamps = [(state.st_size, state.st_mtime_ns) for state in (path.stat() for path in inputs if path.is_file())]
    return fingerprint([file.version(), stamps])


def download(file: File, name: str) -> tuple[Path, str]:
    """A file of the answer, and the name to save it under."""
    if name not in Answer.needed(file).files or not file.kept(name).is_file():
        raise InputError("The answer has no such file", "Work it out again")
    return file.kept(name), f"{file.path.stem}-{name}"
