"""The state folder. `state.json` holds everything and is replaced in one step, so a run either happened or did not.

The other files are views of it, for people and for other commands. Each run puts them right.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, read_bytes, refuse_overwrite, write_atomically

FORMAT = 1
STATE, LOCK, LOG = "state.json", "lock", "decisions.csv"
MODELS = {"study": "model.yaml", "repairs": "model.json"}
FILES = (STATE, LOCK, LOG, *MODELS.values())
MAX_WAIT = 3600  # seconds
_MAX_BYTES = 2**31
_COMMANDS = {"study": "maintlab watch", "repairs": "maintlab repairs watch"}


def fingerprint(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Folder:
    """A state folder that this run alone holds."""

    path: Path
    kind: str

    def load(self) -> dict[str, Any] | None:
        file = self.path / STATE
        if not file.exists():
            for name in (LOG, MODELS[self.kind]):
                if (self.path / name).exists():
                    cause = f"The folder has no {STATE}, and its {name} would be overwritten"
                    raise InputError(cause, f"Restore {STATE}, or give --state a new folder", self.path)
            return None
        content, remedy = read_bytes(file, _MAX_BYTES), "Restore it from a copy, or give --state a new folder"
        try:
            saved = json.loads(content)
        except (ValueError, RecursionError):
            raise InputError("The state is not valid JSON", remedy, file) from None
        if not isinstance(saved, dict) or not isinstance(saved.get("format"), int) or "checksum" not in saved:
            raise InputError("This is not the state of a watch", remedy, file)
        if saved["format"] != FORMAT:
            raise InputError(f"The state has format {saved['format']}, not {FORMAT}", "Upgrade maintlab", file)
        if saved.pop("checksum") != fingerprint(saved):
            raise InputError("The state was damaged or edited", remedy, file)
        if saved["kind"] != self.kind:
            raise InputError(f"This state belongs to `{_COMMANDS[saved['kind']]}`", "Give each its own folder", file)
        return saved

    def save(self, state: Mapping[str, Any]) -> None:
        content = json.loads(json.dumps({"format": FORMAT, "kind": self.kind, **state}, allow_nan=False))
        content["checksum"] = fingerprint(content)

        def text(value: Any) -> str:
            if isinstance(value, list) and value:
                return "[\n" + ",\n".join(f"  {json.dumps(item)}" for item in value) + "\n ]"
            return json.dumps(value)

        self.write(STATE, "{\n" + ",\n".join(f' "{key}": {text(value)}' for key, value in content.items()) + "\n}\n")

    def write(self, name: str, text: str) -> None:
        """A file that already says this is left untouched."""
        file, content = self.path / name, text.encode(errors="replace")
        if not (file.is_file() and file.stat().st_size == len(content) and read_bytes(file, _MAX_BYTES) == content):
            write_atomically(file, content)


@contextmanager
def holding(path: FilePath, kind: str, inputs: Sequence[object]) -> Iterator[Folder]:
    """Wait for any other run to end. The operating system frees the lock when its holder dies."""
    path = Path(path)
    for name in FILES:
        refuse_overwrite(path / name, inputs)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path / LOCK).acquire(timeout=MAX_WAIT)
    except Timeout:
        cause = f"Another run has held this folder for {MAX_WAIT // 60} minutes"
        raise InputError(cause, "Let it end, or stop it; nothing is lost either way", path) from None
    except (OSError, ValueError) as error:
        cause = f"The state folder cannot be used ({getattr(error, 'strerror', None) or error})"
        raise InputError(cause, "Give --state a folder in which you may write", path) from error
    with lock:
        for name in FILES:
            for left in path.glob(f".{name}.*.part"):  # by a run that was killed
                left.unlink(missing_ok=True)
        yield Folder(path, kind)
