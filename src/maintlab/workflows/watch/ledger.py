"""Remembers the rows seen, to notice those that were later edited, deleted or added out of turn."""

import base64
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

_NAMED = 5
_TYPES = {"asset": "<i4", "time": "<f8", "content": "<u8"}


@dataclass(frozen=True, eq=False)
class Ledger:
    """For each row: its index in `names`, its time, a hash of all that it says, and its number in the file."""

    names: Sequence[str]
    asset: np.ndarray
    time: np.ndarray
    content: np.ndarray
    row: np.ndarray

    def to_dict(self) -> dict[str, Any]:
        """Without the row numbers and in one order, so that sorting the file changes nothing."""
        names, renumbered = np.unique(np.array(self.names, dtype=object), return_inverse=True)
        columns = {"asset": renumbered[self.asset], "time": self.time, "content": self.content}
        order = np.lexsort((self.content, self.time, columns["asset"]))
        packed = {key: zlib.compress(column[order].astype(_TYPES[key]).tobytes()) for key, column in columns.items()}
        return {"names": names.tolist()} | {key: base64.b64encode(data).decode() for key, data in packed.items()}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Ledger":
        asset, time, content = (
            np.frombuffer(zlib.decompress(base64.b64decode(saved[k])), t) for k, t in _TYPES.items()
        )
        return cls(saved["names"], asset, time, content, np.zeros(len(asset), dtype=int))

    def _absent_from(self, other: "Ledger") -> np.ndarray:
        """The rows that the other lacks; of k equal rows of which it has j, the last k - j."""
        copies = pd.Series(self.content).groupby(self.content).cumcount().to_numpy()
        theirs = np.sort(other.content)
        found = np.searchsorted(theirs, self.content, side="right") - np.searchsorted(theirs, self.content)
        return np.flatnonzero(copies >= found)

    def _keys(self, rows: np.ndarray) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([np.array(self.names, dtype=object)[self.asset[rows]], self.time[rows]])


@dataclass(frozen=True)
class Revisions:
    """How the rows differ from those of the run before. `late` ones are among the `added`."""

    added: int
    late: int = 0
    edited: int = 0
    deleted: int = 0
    notices: tuple[str, ...] = ()


def compare(old: Ledger, new: Ledger, written: Callable[[float], Any]) -> Revisions:
    """A row was edited if one with the same asset and time has taken its place."""
    gone, come = old._absent_from(new), new._absent_from(old)
    replaced = new._keys(come).isin(old._keys(gone))
    edited, added = come[replaced], come[~replaced]
    deleted = gone[~old._keys(gone).isin(new._keys(come))]
    late = added[new.time[added] < old.time.max(initial=-np.inf)]

    def listed(ledger: Ledger, rows: np.ndarray, what: str) -> str:
        places = [
            f"row {ledger.row[i]}, " * bool(ledger.row[i])
            + f"{ledger.names[ledger.asset[i]]} at {written(ledger.time[i])}"
            for i in rows[np.argsort(ledger.row[rows], kind="stable")][:_NAMED]
        ]
        return f"{len(rows):,} {what} ({'; '.join(places)}{'; ...' * (len(rows) > _NAMED)})."

    kinds = (
        (new, edited, "old row(s) were edited"),
        (old, deleted, "old row(s) were deleted, or their asset or time was edited"),
        (new, late, "row(s) arrived late, and were put in their place in time"),
    )
    notices = tuple(listed(*kind) for kind in kinds if len(kind[1]))
    return Revisions(len(added), len(late), len(edited), len(deleted), notices)
