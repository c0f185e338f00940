"""What `detect_changes` found."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.results import Result, Table, show
from maintlab.core.rounding import about
from maintlab.drift.alarms import Alarm
from maintlab.drift.settings import OFFLINE, Settings

CORRELATED = "Successive values are correlated"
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

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the notices that could change a decision."""
        return tuple(notice for notice in self.notices if notice.startswith(CORRELATED))

    def verdict(self) -> str:
        """The answer in plain words."""
        count, noun = len(self.alarms), "change" if self.settings.method == OFFLINE else "alarm"
        found = f"{count:,} {noun}{'s' if count > 1 else ''}" if count else "No change found"
        return (
            f"{self._latest()}{found} in {len(self.series):,} values of '{self.name}' ({self.method_title}). "
            f"Chance alone would give {about(self.expected_false_alarms, self.expected_false_alarms)} on average: "
            f"one in {self.settings.run_length:,.0f} values."
        )

    def _latest(self) -> str:
        """The last change, with the levels on both sides of it."""
        if not self.alarms or len(self.segments) < 2:
            return ""
        before, after = self.segments.iloc[-2], self.segments.iloc[-1]
        spread = self.settings.method == "ansari-bradley"
        old, new = (part["sd" if spread else "mean"] for part in (before, after))
        error = 2 * max(np.nan_to_num(part["sd"]) / np.sqrt(part["count"]) for part in (before, after))
        error = max(min(error, abs(new - old) / 2), abs(new - old) / 1000)
        row = self._alarm_rows()[-1]
        when = f"row {row['change_row']:,}" + (f" ({show(row['change_time'])})" if "time" in row else "")
        return (
            f"{'Most recently, the' if len(self.alarms) > 1 else 'The'} {'spread' if spread else 'mean'} "
            f"{'rose' if new > old else 'fell'} from {about(old, error)} to {about(new, error)}, "
            f"{'at' if row['jump'] else 'at about'} {when}. "
        )

    def tables(self, limit: int) -> list[Table]:
        """The alarms and the stretches between them, at most `limit` of each."""
        segments = self.segments.rename(columns={"count": "values", "sd": "standard deviation"})
        if not self.alarms:
            return [Table.of("The series", segments)]
        alarms = pd.DataFrame(self._alarm_rows())
        order = ["row", "time", "change_row", "change_time", "direction", "before", "after", "size"]
        alarms = alarms.filter(order[2:] if self.settings.method == OFFLINE else order)
        measure = "spread" if self.settings.method == "ansari-bradley" else "mean"
        names = {"row": "alarm at row", "time": "at", "change_row": "began at row", "change_time": "began"}
        names |= {"before": f"{measure} before", "after": f"{measure} after"}
        title = "Changes" if self.settings.method == OFFLINE else "Alarms, with what was known when each was raised"
        return [
            Table.of(title, alarms.rename(columns=names), limit),
            Table.of("Between the changes", segments, limit),
        ]

    def blocks(self) -> Sequence[str | Table]:
        return [*self.warnings, self.verdict(), *self.tables(_SHOWN_ROWS)]


def segments_of(values: np.ndarray, rows: np.ndarray, edges: Sequence[int]) -> pd.DataFrame:
    """A summary of the values from each edge to the next."""
    groups = pd.Series(values).groupby(np.repeat(np.arange(len(edges) - 1), np.diff(edges)))
    summary = groups.agg(["count", "mean", "std", "median"]).rename(columns={"std": "sd"}).reset_index(drop=True)
    ends = pd.DataFrame([(rows[a], rows[b - 1]) for a, b in pairwise(edges)], columns=["first_row", "last_row"])
    return pd.concat([ends, summary], axis=1)
