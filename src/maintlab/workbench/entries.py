"""What a user has entered that has no place in a study."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from maintlab.core.storage import Format

_FORMAT = Format("the workbench's record of a file", "serve", kind="workbench entries")


@dataclass(frozen=True)
class Entries:
    """For a table: what it was said to be, the `arguments` that say how to read it, and the `values` of the form.

    For a study: the `values` that are being tried. `related` is a table's latest draft, or the table of a draft.
    """

    table_kind: str | None = None
    arguments: dict[str, Any] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)
    related: str | None = None

    @classmethod
    def read(cls, path: Path) -> Self:
        return _FORMAT.typed(cls, _FORMAT.read(path), path) if path.exists() else cls()

    def write(self, path: Path) -> None:
        _FORMAT.write(path, asdict(self))
