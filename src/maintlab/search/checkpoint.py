"""A journal of finished items, so that an interrupted map resumes where it stopped.

The first line says which job the journal belongs to. Each later line is one result after its CRC-32, so a line that a
kill cut short is recognised, dropped and computed again.
"""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, write_atomically

FORMAT = 1
_KIND = "maintlab checkpoint"


@dataclass(frozen=True)
class Checkpoint:
    """Where a map keeps its finished results.

    Attributes
    ----------
    path
        The journal. It is removed when the map completes.
    fingerprint
        Text that changes whenever the results would, such as a hash of the study, the items and the seed. A journal
        with another fingerprint is started afresh.
    """

    path: FilePath
    fingerprint: str


@dataclass(frozen=True)
class Journal:
    finished: dict[int, Any]
    stream: IO[bytes]

    def record(self, index: int, result: Any) -> Any:
        """Keep a result, and give it back as a resumed run would see it."""
        line = _line(index, result)
        try:
            self.stream.write(line)
        except OSError as error:
            cause = f"The checkpoint cannot be written ({error.strerror})."
            raise InputError(cause, "Free some space, then run the command again.", self.stream.name) from error
        return json.loads(line[9:])[1]


@contextmanager
def journal(checkpoint: Checkpoint, items: int) -> Iterator[Journal]:
    """Open the journal of a map over this many items, and remove it if the block completes."""
    path = Path(checkpoint.path)
    header = {"kind": _KIND, "format": FORMAT, "fingerprint": checkpoint.fingerprint, "items": items}
    first = json.dumps(header).encode() + b"\n"
    finished = _read(path, header)
    # Writing it again leaves out a torn last line, which would otherwise spoil the next one too.
    write_atomically(path, first + b"".join(_line(*entry) for entry in finished.items()))
    with path.open("ab", buffering=0) as stream:
        yield Journal(finished, stream)
    path.unlink(missing_ok=True)


def _line(index: int, result: Any) -> bytes:
    entry = json.dumps([index, result], default=_from_numpy, separators=(",", ":")).encode()
    return b"%08x %s\n" % (zlib.crc32(entry), entry)


def _from_numpy(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"a map with a checkpoint needs results that JSON can hold, not {type(value).__name__}")
    return value.tolist()


def _read(path: Path, header: dict[str, Any]) -> dict[int, Any]:
    if not os.path.isfile(path):
        return {}
    try:
        with path.open("rb") as stream:
            first = stream.readline(1_000_000)
            if first and not first.startswith(json.dumps({"kind": _KIND}).encode()[:-1]):
                raise InputError("This file is not a checkpoint.", "Move it, or choose another name.", path)
            if first != json.dumps(header).encode() + b"\n":
                return {}
            lines = [line.rstrip(b"\n") for line in stream]
    except OSError as error:
        raise InputError(f"The checkpoint cannot be read ({error.strerror}).", "Delete it.", path) from error
    return dict(json.loads(line[9:]) for line in lines if line[:8] == b"%08x" % zlib.crc32(line[9:]))
