"""What `detect_changes` found."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.results import Result, Table, show
from maintlab.drift.alarms import Alarm
from maintlab.drift.settings import OFFLINE, Settings

_SHOWN_ROWS = 30
_TITLES = {
    "glr": "GLR chart",
    "cusum": "CUSUM chart",
    "shewhart": "Shewhart chart",
    "kolmogorov-smirnov": "Kolmogorov-Smirnov window",
    "mann-whitney": "Mann-Whitney window",
    "ansari-bradley": "Ansari-Bradley window",
    "cramer-von-mises": "Cramér-von Mises window",
    OFFLINE: "offline search",
}


@dataclass(frozen=True, repr=False, eq=False)
class Changes(Result):
    """The changes in a series.

    Attributes
    ----------
    name : str
        The column that was watched.
    settings : Settings
        The method and its options, with defaults filled in.
    alarms : tuple of Alarm
        In order. Their `row` and `change_row` are data rows, counted from 1.
    threshold : float
        The value of the statistic above which an alarm was raised.
    series : DataFrame
        The observations in the order watched: `row`, `value`, `statistic`, and `time` if it was given.
    segments : DataFrame
        The stretches between changes: `first_row`, `last_row`, `count`, `mean`, `sd` and `median`.
    """

    name: str
    settings: Settings
    alarms: tuple[Alarm, ...]
    threshold: float
    series: pd.DataFrame
    segments: pd.DataFrame
    notices: tuple[str, ...] = ()

    @property
    def expected_false_alarms(self) -> float:
        """How many alarms a series of this length raises, on average, if nothing changes."""
        return len(self.series) / self.settings.run_length

    @property
    def method_title(self) -> str:
        return _TITLES[self.settings.method]

    def _alarm_rows(self) -> list[dict[str, Any]]:
        rows = [asdict(alarm) for alarm in self.alarms]
        if "time" in self.series:
            times = self.series.set_index("row")["time"]
            for row in rows:
                row |= {"time": times[row["row"]], "change_time": times[row["change_row"]]}
        return rows

    def _content(self) -> dict[str, Any]:
        return {
            "column": self.name,
            **asdict(self.settings),
            "threshold": self.threshold,
            "observations": len(self.series),
            "expected_false_alarms": self.expected_false_alarms,
            "alarms": self._alarm_rows(),
            "segments": self.segments,
        }

    def verdict(self) -> str:
        """The answer in plain words."""
        count, noun = len(self.alarms), "change" if self.settings.method == OFFLINE else "alarm"
        found = f"{count:,} {noun}{'s' if count > 1 else ''}" if count else "No change found"
        return (
            f"{found} in {len(self.series):,} values of '{self.name}' ({self.method_title}). "
            f"Chance alone would give {show(float(f'{self.expected_false_alarms:.2g}'))} on average: "
            f"one in {self.settings.run_length:,.0f} values."
        )

    def tables(self, limit: int) -> list[Table]:
        """The alarms and the stretches between them, at most `limit` of each."""
        if not self.alarms:
            return [Table.of("The series", self.segments)]
        alarms = pd.DataFrame(self._alarm_rows())
        order = ["row", "time", "change_row", "change_time", "direction", "before", "after", "size"]
        alarms = alarms.filter(order[2:] if self.settings.method == OFFLINE else order)
        measure = "sd" if self.settings.method == "ansari-bradley" else "mean"
        names = {"row": "alarm at row", "time": "at", "change_row": "began at row", "change_time": "began"}
        names |= {"before": f"{measure} before", "after": f"{measure} after"}
        title = "Changes" if self.settings.method == OFFLINE else "Alarms, with what was known when each was raised"
        return [
            Table.of(title, alarms.rename(columns=names), limit),
            Table.of("Between the changes", self.segments, limit),
        ]

    def blocks(self) -> Sequence[str | Table]:
        return [self.verdict(), *self.tables(_SHOWN_ROWS)]


def segments_of(values: np.ndarray, rows: np.ndarray, edges: Sequence[int]) -> pd.DataFrame:
    """A summary of the values from each edge to the next."""
    groups = pd.Series(values).groupby(np.repeat(np.arange(len(edges) - 1), np.diff(edges)))
    summary = groups.agg(["count", "mean", "std", "median"]).rename(columns={"std": "sd"}).reset_index(drop=True)
    ends = pd.DataFrame([(rows[a], rows[b - 1]) for a, b in pairwise(edges)], columns=["first_row", "last_row"])
    return pd.concat([ends, summary], axis=1)
