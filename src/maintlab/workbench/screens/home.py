"""The files of the folder, and the bundled examples."""

import shlex
from contextlib import suppress
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import maintlab
from maintlab.core.errors import InputError, suggest
from maintlab.workbench.folder import STUDIES, TABLES, UPLOAD_LIMIT, File, Folder, numbered
from maintlab.workbench.kinds import KINDS
from maintlab.workbench.results.answers import ANSWER

_MOST_FILES = 200


def show(folder: Folder) -> dict[str, object]:
    files = [_about(folder.file(name)) for name in folder.names()[:_MOST_FILES]]
    examples = [
        {"name": name, "title": name.replace("_", " ").capitalize(), "kind": _kind(words), "about": about}
        for name, (about, words) in _examples().items()
    ]
    examples.sort(key=lambda example: [*(kind.label for kind in KINDS.values()), None].index(example["kind"]))
    return {"name": folder.root.name, "upload_limit": UPLOAD_LIMIT, "files": files, "examples": examples}


def open_example(folder: Folder, name: str) -> str:
    """Copy an example, fill its form as its own command would, and give the file to open."""
    if name not in _examples():
        raise InputError(f"There is no example '{name}'", suggest(name, _examples()))
    for place in numbered(folder.root / name):
        # A copy that the user has changed is left alone.
        if not place.exists():
            break
        with suppress(InputError):
            maintlab.example(name, place)
            break
    copied, words = [path.name for path in maintlab.example(name, place).files], _examples()[name][1]
    first, *others = (f"{place.name}/{word}" for word in dict.fromkeys(words) if word in copied)
    file = folder.file(first)
    if not file.is_study and not file.editable.exists():
        kind = _table_kind(words)
        file.enter(table_kind=kind, **KINDS[kind].entries_like(_options(words), others))
    return file.name


def _examples() -> dict[str, tuple[str, list[str]]]:
    """Those that lead to a plan, each with its description and the words of its command."""
    listed = {name: (e["about"], shlex.split(e["try"])) for name, e in maintlab.example().to_dict()["examples"].items()}
    return {name: example for name, example in listed.items() if example[1][1] not in ("watch", "drift")}


def _options(words: list[str]) -> dict[str, str]:
    return {flag[2:].replace("-", "_"): value for flag, value in pairwise(words) if flag.startswith("--")}


def _table_kind(words: list[str]) -> str:
    kind = {"life": "lives", "repairs": "log", "rul": "sensors"}.get(words[1], "grades")
    return "wear" if "limit" in _options(words) else kind


def _kind(words: list[str]) -> str | None:
    """The kind of an example's records, if it has any."""
    is_study = not any(word.endswith(TABLES) for word in words) and any(word.endswith(STUDIES) for word in words)
    return None if is_study and words[1] not in ("plan", "programme") else KINDS[_table_kind(words)].label


def _about(file: File) -> dict[str, str]:
    changed = datetime.fromtimestamp(Path(file.path).stat().st_mtime)
    about = f"Changed {changed.day} {changed:%B %Y, %H:%M}" + (". Has an answer" if file.kept(ANSWER).exists() else "")
    return {"name": file.name, "kind": "Study" if file.is_study else "Table", "about": about}
