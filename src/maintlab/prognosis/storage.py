"""Saved models: JSON with a checksum against damage and edits, whose every field is checked when it is read."""

import hashlib
from typing import Any

from maintlab.core.files import FilePath, write_atomically
from maintlab.core.storage import Document, Format, adapter

_BODY_KEY = '"model":'
_RENAMED_IN_2 = {"recipe": "options", "familiar": "novelty", "stray": "residual", "dials": "continuous"}
_RENAMED_IN_2 |= {"anchors": "scores"}


def _renamed(part: Any) -> Any:
    if isinstance(part, dict):
        return {_RENAMED_IN_2.get(key, key): _renamed(value) for key, value in part.items()}
    return list(map(_renamed, part)) if isinstance(part, list) and part and isinstance(part[0], dict) else part


def _checksum(body: str) -> str:
    """Of the model's text, which is quicker than its content. Blind to the white space that editors may change."""
    return hashlib.sha256(body.encode(errors="replace").translate(None, b" \t\r\n")).hexdigest()


def _file_checksum(document: Document, text: str) -> str:
    return _checksum(text.strip().partition(_BODY_KEY)[2][:-1])


# Format 3 adds models of wear, and fields whose defaults are right for earlier models.
FORMAT = Format(
    "a model of remaining life", "rul fit", "maintlab remaining-life model", [_renamed, dict], _file_checksum
)


def write_model(model: object, path: FilePath) -> None:
    write_atomically(path, sealed(adapter(type(model)).dump_json(model).decode()))  # type: ignore[arg-type]


def sealed(body: str, number: int = FORMAT.number) -> str:
    """The text of a file whose model is this JSON text."""
    return f'{{"format":{number},"kind":"{FORMAT.kind}","checksum":"{_checksum(body)}",{_BODY_KEY}{body}}}\n'
