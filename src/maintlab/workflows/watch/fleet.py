"""What the watch needs of a fleet, whatever its kind of records.

A *moment* puts records in one order across assets. A *wear* is something that can wear, such as one state of a
component. Its *acceleration factor* says how many times faster it wears than in the starting model; the code works with
the logarithm, `log_factors`. A *regime* is a span of moments with one set of factors.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from maintlab.workflows.watch.events import Time
from maintlab.workflows.watch.ledger import Ledger

# The moment of records from before the watch began. They inform the starting model, and are not tested.
PAST = -1e300


class Regime(NamedTuple):
    """These factors hold after the moment `began`."""

    began: float
    log_factors: np.ndarray


@dataclass(frozen=True, eq=False)
class Predictions:
    """Observations in order, each with what the model expected of it given only what came before.

    `chances[n, y]` is the probability of outcome y. `logs[n, j, y]` is the logarithm of the factor by which alternative
    j multiplies it: wear 0 faster, wear 0 slower, wear 1 faster, ..., and last, that the model does not fit at all.
    `weight` is how many records the observation stands for. `uniform` is uniform on (0, 1) under the model, if known.
    `credit` multiplies its log-likelihood, and is below 1 where it errs together with others of its period.
    """

    moment: np.ndarray
    asset: np.ndarray
    outcome: np.ndarray
    weight: np.ndarray
    impossible: np.ndarray
    uniform: np.ndarray
    chances: np.ndarray
    logs: np.ndarray
    credit: np.ndarray

    def __len__(self) -> int:
        return len(self.moment)

    def take(self, rows: slice) -> "Predictions":
        return Predictions(*(getattr(self, field.name)[rows] for field in fields(self)))

    def after(self, moment: float) -> "Predictions":
        return self.take(slice(int(np.searchsorted(self.moment, moment, side="right")), None))


class Window(Protocol):
    """The observations of a span of moments, given all earlier records."""

    def loglik(self, log_factors: np.ndarray) -> float: ...

    def predictions(self, log_factors: np.ndarray, shifts: np.ndarray, outlier_share: float) -> Predictions:
        """`shifts[k]` holds how much faster and slower wear k is in its alternatives. `outlier_share` is the usual
        share of readings that the model rules out."""


class WatchedFleet(Protocol):
    """`wears` names what can change; `estimated` says which of those the starting model took from the past.

    `records` holds the sorted moments of the things counted, which are called `noun`. `axis` is the word that goes
    before a moment, such as "week".
    """

    wears: list[str]
    estimated: np.ndarray
    assets: Sequence[str]
    noun: str
    axis: str
    records: np.ndarray
    digest: "Digest"
    ledger: Ledger
    notices: list[str]

    def window(self, regimes: Sequence[Regime], start: float, end: float) -> Window:
        """The moments in (start, end]. Before them, wear followed the regimes."""

    def written(self, moment: float) -> Time:
        """A moment as the user would write it."""

    def curves(self, log_factors: np.ndarray, reach: np.ndarray) -> dict[str, "Curve"]:
        """The law of each wear, over the times that matter at the log factors `reach`."""


class Curve(NamedTuple):
    x_title: str
    y_title: str
    x: np.ndarray
    y: np.ndarray
    limit: float | None = None


class Digest:
    """A fingerprint of the records up to any moment, which does not depend on their order."""

    def __init__(self, pieces: Iterable[tuple[np.ndarray, np.ndarray]]) -> None:
        moments, hashes = (np.concatenate(column) for column in zip(*pieces, strict=True))
        order = np.argsort(moments, kind="stable")
        self._moments = moments[order]
        self._sums = np.append(np.uint64(0), np.cumsum(hashes[order], dtype=np.uint64))

    def until(self, moment: float) -> str:
        return f"{int(self._sums[np.searchsorted(self._moments, moment, side='right')]):016x}"


def hashed(*columns: Any) -> np.ndarray:
    """A 64-bit hash of each row. A column is text, numbers or earlier hashes."""
    total = np.zeros(len(columns[0]), dtype=np.uint64)
    for column in map(np.asarray, columns):
        if column.dtype.kind in "OU":
            column = pd.util.hash_array(column.astype(object), hash_key="maintlab.watch.1", categorize=False)
        elif column.dtype != np.uint64:
            column = (column.astype(float) + 0.0).view(np.uint64)
        # The finaliser of SplitMix64.
        total = total + column + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            total = (total ^ (total >> np.uint64(shift))) * np.uint64(factor)
    return total


def count_between(records: np.ndarray, start: float, end: float) -> int:
    low, high = np.searchsorted(records, [start, end], side="right")
    return int(high - low)


def written_time(time: float, dates: bool) -> Time:
    if dates:
        return pd.Timestamp(round(time * 1440) * 60, unit="s").isoformat().removesuffix("T00:00:00")
    return round(time) if abs(time - round(time)) < 1e-9 else float(f"{time:.10g}")
