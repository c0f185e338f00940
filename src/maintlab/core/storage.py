"""Versioned JSON: how every saved thing is written, and read back as data and never as code.

Reading checks the kind, the format number and any checksum, and then migrates older formats to the current one.
"""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, read_text, write_atomically
from maintlab.core.wording import command

Document = dict[str, Any]
_Content = TypeVar("_Content")


def fingerprint(content: object) -> str:
    """Text that changes whenever this JSON content does."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


def content_checksum(document: Document, text: str) -> str:
    """The usual checksum: of what the document holds, however it is laid out."""
    return fingerprint({key: value for key, value in document.items() if key != "checksum"})


@dataclass(frozen=True)
class Format:
    """One kind of saved thing.

    Attributes:
        what: The thing in words, such as "a model of repairs".
        writer: The command that writes it, such as "repairs fit".
        kind: The document's `kind`; None if it has none, or if the caller checks it.
        migrations: The first turns a document of format 1 into one of format 2, and so on.
        checksum: Gives the document's `checksum` from the document and its text; None if users may edit it.
    """

    what: str
    writer: str
    kind: str | None = None
    migrations: Sequence[Callable[[Document], Document]] = ()
    checksum: Callable[[Document, str], str] | None = None
    max_bytes: int = 2**30

    @property
    def number(self) -> int:
        return len(self.migrations) + 1

    def stamped(self, content: Mapping[str, Any]) -> Document:
        """The content after its format number and kind."""
        return {"format": self.number, **({"kind": self.kind} if self.kind else {}), **content}

    def text(self, content: Mapping[str, Any]) -> str:
        """The document, with a line for each key and for each item of a list, so that versions can be compared."""
        document = json.loads(json.dumps(self.stamped(content), allow_nan=False))
        if self.checksum:
            document["checksum"] = self.checksum(document, "")
        return "{\n" + ",\n".join(f" {json.dumps(key)}: {_lines(value)}" for key, value in document.items()) + "\n}\n"

    def write(self, path: FilePath, content: Mapping[str, Any]) -> None:
        write_atomically(path, self.text(content))

    def read(self, path: FilePath) -> Document:
        return self.parse(read_text(path, self.max_bytes), path)

    def parse(self, text: str | bytes, file: FilePath | None = None) -> Document:
        try:
            document = json.loads(text)
        except (TypeError, ValueError, RecursionError) as error:
            cause = f"This is not valid JSON, so it is not {self.what}, or it is cut short"
            raise self.refusal(cause, file, getattr(error, "lineno", None)) from None
        return self.opened(document, file, str(text))

    def opened(self, document: object, file: FilePath | None = None, text: str = "") -> Document:
        """A parsed document, checked and brought to the current format."""
        if not isinstance(document, Mapping) or (self.kind and document.get("kind") != self.kind):
            raise self.refusal(f"This is not {self.what}", file)
        current, number = dict(document), document.get("format")
        if type(number) is not int or number < 1:
            raise self.refusal(f"This is not {self.what}: it has no format number", file)
        if number > self.number:
            cause = f"This has format {number}, and this version reads up to format {self.number}"
            raise InputError(cause, "Upgrade maintlab", file)
        if self.checksum and current.get("checksum") != self.checksum(current, text):
            raise self.refusal("This was edited or damaged: its checksum is wrong", file)
        for migrate in self.migrations[number - 1 :]:
            current = migrate(current)
        return current | {"format": self.number}

    def typed(self, kind: type[_Content], content: object, file: FilePath | None = None) -> _Content:
        """Content as a dataclass, TypedDict or pydantic model, with each field's type and range checked."""
        from pydantic import ValidationError

        try:
            return adapter(kind).validate_python(content)  # type: ignore[arg-type]
        except ValidationError as error:
            fault = error.errors(include_input=False)[0]
            place = ".".join(map(str, fault["loc"]))[:200] or "the top"
            raise self.refusal(f"This is not valid at {place}: {fault['msg'][:200]}", file) from error
        except (LookupError, TypeError, ArithmeticError, RecursionError) as error:
            raise self.refusal(f"This is not valid as {self.what}", file) from error

    def refusal(self, cause: str, file: FilePath | None = None, line: int | None = None) -> InputError:
        return InputError(cause, f"Give what {command(self.writer)} saved, or restore it from a copy", file, line)


@cache
def adapter(kind: type) -> Any:
    """Pydantic's `TypeAdapter`, whose `dump_python(content, mode="json")` is the reverse of `Format.typed`."""
    from pydantic import TypeAdapter

    return TypeAdapter(kind)


def _lines(value: object) -> str:
    if isinstance(value, list) and value:
        return "[\n" + ",\n".join(f"  {json.dumps(item)}" for item in value) + "\n ]"
    return json.dumps(value)
