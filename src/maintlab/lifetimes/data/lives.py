"""A table of lives as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from maintlab.core.rounding import about
from maintlab.core.wording import counted
from maintlab.lifetimes.data.covariates import Covariates


@dataclass(frozen=True, eq=False)
class Lives:
    """Row i stands for `count` units that came under observation at age `entry`, and failed after `low`, by `high`.

    An age at failure that is known has `low` = `high`. A unit that has not failed has an infinite `high`.

    Attributes:
        in_service: Which rows are of units that are still running, rather than failed or withdrawn.
        mode: For a failure, its index in `modes`; otherwise -1.
        rows, names: The file's row numbers and, if it has them, the units' names.
        columns: The column that was taken for each argument.
        time_unit: What the ages count, such as "hours"; empty if that is unknown.
        today: The date, in days since 1970, at which survivors have their ages; None in a table without dates.
        unrecorded: If the records may have begun late, the date of their first failure and each unit's age until then.
    """

    file: str
    entry: np.ndarray
    low: np.ndarray
    high: np.ndarray
    count: np.ndarray
    in_service: np.ndarray
    covariates: Covariates
    mode: np.ndarray
    modes: tuple[str, ...]
    rows: np.ndarray
    names: pd.Categorical | None
    columns: dict[str, str]
    unused: tuple[str, ...] = ()
    time_unit: str = ""
    today: float | None = None
    unrecorded: tuple[str, np.ndarray] | None = None
    warnings: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()

    @cached_property
    def failed(self) -> np.ndarray:
        return np.isfinite(self.high)

    @cached_property
    def failures(self) -> int:
        return round(self.count @ self.failed)

    @cached_property
    def units(self) -> int:
        return round(self.count.sum())

    @cached_property
    def ages(self) -> np.ndarray:
        """Each row's last known age, or the middle of the interval in which it failed."""
        return np.where(self.failed, (self.low + self.high) / 2, self.low)

    @cached_property
    def oldest(self) -> float:
        return float(np.where(self.failed, self.high, self.low).max())

    def of_mode(self, index: int) -> "Lives":
        """The lives as one failure mode sees them: a unit that failed in another way is a suspension."""
        other = self.failed & (self.mode != index)
        return replace(self, low=np.where(other, self.ages, self.low), high=np.where(other, np.inf, self.high))

    @property
    def in_words(self) -> str:
        return f"{counted(self.failures, 'failure')} among {counted(self.units, 'unit')}"

    def age(self, value: float, error: float | None = None) -> str:
        """An age in words, with its unit."""
        return f"{about(value, error)} {self.time_unit}".rstrip()
