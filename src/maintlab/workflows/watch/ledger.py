"""Remembers the rows seen, to notice those that were later edited, deleted or added out of turn."""

import base64
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from typing_extensions import TypedDict

from maintlab.workflows.watch.events import Time

_NAMED = 5
_TYPES = ("<i4", "<f8", "<u8")


@dataclass(frozen=True)
class PackedLedger:
    """A ledger as it is saved: each column is compressed, and written in base 64."""

    names: list[str]
    asset: str
    time: str
    content: str


@dataclass(frozen=True, eq=False)
class Ledger:
    """For each row: its index in `names`, its time, a hash of all that it says, and its number in the file."""

    names: Sequence[str]
    asset: np.ndarray
    time: np.ndarray
    content: np.ndarray
    row: np.ndarray

    def packed(self) -> PackedLedger:
        """Without the row numbers and in one order, so that sorting the file changes nothing."""
        names, renumbered = np.unique(np.array(self.names, dtype=object), return_inverse=True)
        columns = (renumbered[self.asset], self.time, self.content)
        order = np.lexsort(columns[::-1])
        data = (column[order].astype(kind).tobytes() for column, kind in zip(columns, _TYPES, strict=True))
        return PackedLedger(names.tolist(), *(base64.b64encode(zlib.compress(each)).decode() for each in data))

    @classmethod
    def unpacked(cls, saved: PackedLedger) -> "Ledger":
        data = (zlib.decompress(base64.b64decode(text)) for text in (saved.asset, saved.time, saved.content))
        asset, time, content = map(np.frombuffer, data, _TYPES)
        return cls(saved.names, asset, time, content, np.zeros(len(asset), dtype=int))

    def absent_from(self, other: "Ledger") -> np.ndarray:
        """The rows that the other lacks; of k equal rows of which it has j, the last k - j."""
        copies = pd.Series(self.content).groupby(self.content).cumcount().to_numpy()
        theirs = np.sort(other.content)
        found = np.searchsorted(theirs, self.content, side="right") - np.searchsorted(theirs, self.content)
        return np.flatnonzero(copies >= found)

    def places(self, rows: np.ndarray) -> pd.MultiIndex:
        """The asset and the time of these rows."""
        return pd.MultiIndex.from_arrays([np.array(self.names, dtype=object)[self.asset[rows]], self.time[rows]])


class Revisions(TypedDict):
    """How many rows differ from those of the run before. `late` ones are among the `added`."""

    added: int
    late: int
    edited: int
    deleted: int


def compare(old: Ledger, new: Ledger, written: Callable[[float], Time]) -> tuple[Revisions, list[str]]:
    """The revisions, and notices that name them. A row was edited if one of its asset and time has taken its place."""
    gone, come = old.absent_from(new), new.absent_from(old)
    replaced = new.places(come).isin(old.places(gone))
    edited, added = come[replaced], come[~replaced]
    deleted = gone[~old.places(gone).isin(new.places(come))]
    late = added[new.time[added] < old.time.max(initial=-np.inf)]

    def listed(ledger: Ledger, rows: np.ndarray, what: str) -> str:
        named = [
            (f"row {ledger.row[i]}, " if ledger.row[i] else "")
            + f"{ledger.names[ledger.asset[i]]} at {written(ledger.time[i])}"
            for i in rows[np.argsort(ledger.row[rows], kind="stable")][:_NAMED]
        ]
        return f"{len(rows):,} {what} ({'; '.join(named)}{'; ...' if len(rows) > _NAMED else ''})."

    kinds = (
        (new, edited, "old row(s) were edited"),
        (old, deleted, "old row(s) were deleted, or their asset or time was edited"),
        (new, late, "row(s) arrived late, and were put in their place in time"),
    )
    revisions = Revisions(added=len(added), late=len(late), edited=len(edited), deleted=len(deleted))
    return revisions, [listed(*kind) for kind in kinds if len(kind[1])]
