"""Saved models: JSON that is only ever read as data.

Reading checks the format number, then a checksum against damage and edits, then every field's type, shape and range.
"""

import hashlib
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError
from pydantic_core import from_json

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, read_text, write_atomically

FORMAT = 1
MAX_BYTES = 2**30
_KIND = "maintlab remaining-life model"
_BODY_KEY = '"model":'
_REMEDY = "Give a file written by `maintlab rul fit`, unchanged, or fit the model again"
_Content = TypeVar("_Content")


def write_document(content: object, path: FilePath) -> None:
    write_atomically(path, sealed(_adapter(type(content)).dump_json(content).decode()))  # type: ignore[arg-type]


def sealed(body: str) -> str:
    """The text of a file whose model is this JSON text."""
    return f'{{"format":{FORMAT},"kind":"{_KIND}","checksum":"{_checksum(body)}",{_BODY_KEY}{body}}}\n'


def read_document(path: FilePath, kind: type[_Content]) -> _Content:
    text = read_text(path, MAX_BYTES).strip()
    try:
        document = from_json(text)
    except (ValueError, TypeError) as error:
        raise InputError("This is not a saved model, or it is cut short", _REMEDY, path) from error
    if not isinstance(document, dict) or document.get("kind") != _KIND:
        raise InputError("This is not a model of remaining life", _REMEDY, path)
    if document.get("format") != FORMAT:
        cause = f"The model has format {str(document.get('format'))[:20]}, and this version reads format {FORMAT}"
        raise InputError(cause, "Upgrade maintlab, or fit the model again", path)
    if document.get("checksum") != _checksum(text.partition(_BODY_KEY)[2][:-1]):
        raise InputError("The model was edited or damaged: its checksum is wrong", _REMEDY, path)
    try:
        return _adapter(kind).validate_python(document["model"])  # type: ignore[arg-type]
    except ValidationError as error:
        fault = error.errors(include_input=False)[0]
        place = ".".join(map(str, fault["loc"]))[:200] or "model"
        raise InputError(f"The model is not valid at {place}: {fault['msg'][:200]}", _REMEDY, path) from error
    except (LookupError, TypeError, ArithmeticError, RecursionError) as error:
        raise InputError("The model is not valid", _REMEDY, path) from error


def _checksum(body: str) -> str:
    """Blind to spaces and line ends, which editors and version control may change."""
    return hashlib.sha256(body.encode(errors="replace").translate(None, b" \t\r\n")).hexdigest()


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
