"""The state folder. `state.json` holds everything and is replaced in one step, so a run either happened or did not.

The other files are views of it, for people and for other commands. Each run puts them right.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from filelock import FileLock, Timeout
from typing_extensions import TypedDict

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, read_bytes, refuse_overwrite, write_atomically
from maintlab.core.storage import Format, adapter, content_checksum
from maintlab.core.wording import command, option
from maintlab.workflows.watch.events import Edit, Event, Policy, Time
from maintlab.workflows.watch.ledger import PackedLedger, Revisions

STATE, LOCK, LOG = "state.json", "lock", "decisions.csv"
MODELS = {"study": "model.yaml", "repairs": "model.json"}
FILES = (STATE, LOCK, LOG, *MODELS.values())
MAX_WAIT = 3600  # seconds
_COMMANDS = {"study": "watch", "repairs": "repairs watch"}
_FORMAT = Format("the state of a watch", "watch", checksum=content_checksum, max_bytes=2**31)


@dataclass(frozen=True)
class Start:
    """The starting model, which `key` identifies. Each kind of records adds what describes its model.

    Records come before the watch up to the time `since`, or else up to each asset's time in `past`.
    """

    kind: ClassVar[str]
    key: str
    since: float | None
    past: dict[str, float]
    notices: list[str]

    def last_times(self, assets: Sequence[str]) -> np.ndarray:
        """For each asset, the time up to which its records come before the watch."""
        return np.array([self.past.get(name, -np.inf if self.since is None else self.since) for name in assets], float)


StartT = TypeVar("StartT", bound=Start)


class LogEntry(TypedDict):
    """One run that brought something new."""

    run: int
    until: Time
    records: int
    alarms: list[Time]
    new_alarms: list[Time]
    decision: str
    rows: Revisions
    notes: list[str]


@dataclass(frozen=True, eq=False)
class State(Generic[StartT]):
    """What one run hands to the next.

    `first` is the policy with which the watch began, `own` the one that the user last stated, and `policy` the one
    advised. `stated` is a fingerprint of the costs, limits and options; `digest` one of the records up to `latest`.
    """

    start: StartT
    wears: list[str]
    first: Policy
    own: Policy
    stated: str
    latest: float
    digest: str
    edits: list[Edit]
    events: Sequence[Event]
    policy: Policy
    log: list[LogEntry]
    rows: PackedLedger

    def plain(self) -> dict[str, Any]:
        return adapter(_state_type(type(self.start))).dump_python(self, mode="json", by_alias=True)


def _state_type(start: type) -> type:
    return State[start]  # type: ignore[valid-type]


@dataclass(frozen=True)
class Folder(Generic[StartT]):
    """A state folder that this run alone holds."""

    path: Path
    start: type[StartT]

    def load(self) -> State[StartT] | None:
        file = self.path / STATE
        if not file.exists():
            for name in (LOG, MODELS[self.start.kind]):
                if (self.path / name).exists():
                    cause = f"The folder has no {STATE}, and its {name} would be overwritten"
                    raise InputError(cause, f"Restore {STATE}, or give {option('state')} a new folder", self.path)
            return None
        saved = _FORMAT.read(file)
        if saved["kind"] != self.start.kind:
            cause = f"This state belongs to {command(_COMMANDS[saved['kind']])}"
            raise InputError(cause, "Give each its own folder", file)
        return _FORMAT.typed(_state_type(self.start), saved, file)

    def save(self, state: State[StartT]) -> None:
        self.write(STATE, _FORMAT.text({"kind": self.start.kind, **state.plain()}))

    def write(self, name: str, text: str) -> None:
        """A file that already says this is left untouched."""
        file, content = self.path / name, text.encode(errors="replace")
        if not (file.is_file() and file.stat().st_size == len(content) and read_bytes(file, 2**31) == content):
            write_atomically(file, content)


@contextmanager
def holding(path: FilePath, start: type[StartT], inputs: Sequence[object]) -> Iterator[Folder[StartT]]:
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
        raise InputError(cause, f"Give {option('state')} a folder in which you may write", path) from error
    with lock:
        for name in FILES:
            for left in path.glob(f".{name}.*.part"):  # by a run that was killed
                left.unlink(missing_ok=True)
        yield Folder(path, start)
