"""How a log was read: which column was taken for what, and what became of every row."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from maintlab.core.results import Table
from maintlab.tables import RawTable
from maintlab.tables.cells import count_rows, listed, quoted

NOT_REGISTERED = "its unit is not in the register"
BEFORE_INSTALLED = "before its unit was installed"
AFTER_END = "after the end of observation"
_ROLES = {
    "unit": "the unit",
    "register_unit": "the unit",
    "time": "the time",
    "start": "the start of each spell",
    "event": "the event",
    "status": "the order's status",
    "installed": "when the unit was new",
    "removed": "when it left service",
    "since": "the start of observation",
    "until": "the end of observation",
    "size": "its size",
}


@dataclass(eq=False)
class Source:
    """One table. `roles` has the column taken for each argument of `Log`; `others` says what else a column did."""

    file: str
    rows: int
    columns: list[str]
    roles: dict[str, str] = field(default_factory=dict)
    others: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, table: RawTable) -> "Source":
        return cls(os.path.basename(table.name), len(table), table.columns)

    def take(self, columns: Mapping[str, str | None]) -> None:
        self.roles |= {role: column for role, column in columns.items() if column is not None}

    @property
    def unused(self) -> list[str]:
        return [column for column in self.columns if column not in (*self.roles.values(), *self.others)]

    def sentence(self) -> str:
        uses = self.others | {column: _ROLES[role] for role, column in self.roles.items()}
        taken = ", ".join(f"{quoted(column)} as {uses[column]}" for column in self.columns if column in uses)
        unused = f" Not used: {listed(self.unused, 30)}." if self.unused else ""
        return f"Read {self.file} ({self.rows:,} rows): {taken}.{unused}"

    def to_dict(self) -> dict[str, Any]:
        return {
            "file": self.file,
            "rows": self.rows,
            "columns": self.roles,
            "others": self.others,
            "unused": self.unused,
        }


@dataclass(eq=False)
class Account:
    """`left_out` has, for each reason, the log's own numbers of the rows that were not counted."""

    log: Source
    register: Source | None = None
    left_out: dict[str, np.ndarray] = field(default_factory=dict)
    # What was taken to be so, such as the period of observation.
    readings: list[str] = field(default_factory=list)

    def leave_out(self, rows: np.ndarray, reason: str) -> None:
        """A row is left out for the first reason that applies to it."""
        if len(rows := np.setdiff1d(rows, np.concatenate([[0], *self.left_out.values()]))):
            self.left_out[reason] = np.union1d(self.left_out.get(reason, rows), rows)

    @property
    def counted(self) -> int:
        return self.log.rows - sum(map(len, self.left_out.values()))

    def _lines(self) -> list[str]:
        return [*(source.sentence() for source in (self.log, self.register) if source is not None), *self.readings]

    def sentences(self) -> list[str]:
        """The account as notices, for a result that has no place for its table."""
        return self._lines() + [f"Left out {count_rows(rows)}: {reason}." for reason, rows in self.left_out.items()]

    def blocks(self) -> list[str | Table]:
        text = "\n".join(self._lines())
        if not self.left_out:
            return [text]
        rows = [
            (f"Left out: {reason}", len(rows), ", ".join(map(str, rows[:4])) + (", …" if len(rows) > 4 else ""))
            for reason, rows in self.left_out.items()
        ]
        title = f"What became of the {self.log.rows:,} rows of {self.log.file}"
        return [text, Table(title, ["", "rows", "which"], [("Counted", self.counted, ""), *rows])]

    def to_dict(self) -> dict[str, Any]:
        left_out = [{"reason": reason, "count": len(rows), "rows": rows} for reason, rows in self.left_out.items()]
        tables = {"log": self.log.to_dict(), "register": self.register and self.register.to_dict()}
        return tables | {"counted": self.counted, "left_out": left_out, "assumed": self.readings}
