"""One log taken apart by a column, such as the component that failed.

Each part keeps the whole fleet and its time in service: a pump whose seal never failed is a survivor for seals. An
overhaul or an END with an empty cell in the column is of the whole unit, and so belongs to every part.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError, suggest
from maintlab.core.files import FilePath
from maintlab.core.results import Result, Table
from maintlab.core.wording import option
from maintlab.repairable.data.log import Log, LogLike, log_of
from maintlab.repairable.data.reading import table_of
from maintlab.repairable.data.register import register_table
from maintlab.repairable.data.selection import by_column
from maintlab.repairable.fitting.fit import fit
from maintlab.tables import label_key, write_csv
from maintlab.tables.cells import name_key, quoted

PART_LIMIT = 50


@dataclass(frozen=True, repr=False, eq=False)
class Split(Result):
    """The result for each value of a column.

    Attributes
    ----------
    by : str
        The column.
    parts : dict
        For each value its own result, the value with the most rows first.
    refused : dict
        The values that gave no result, each with the reason.
    notices : tuple of str
        The notices of all the parts.
    warnings : tuple of str
        Those of the notices that could change a decision.
    """

    by: str
    parts: Mapping[str, Result]
    refused: Mapping[str, str]
    notices: tuple[str, ...]
    warnings: tuple[str, ...]

    def save(self, path: FilePath) -> None:
        """Write the units of every plan or ranking as one CSV file, with the value in its first column."""
        tables = {
            label: units for label, part in self.parts.items() if (units := getattr(part, "units", None)) is not None
        }
        if not tables:
            raise InputError("These results have no units to write", "Split a plan or a ranking")
        name = f"{self.by} (part)" if any(self.by in units for units in tables.values()) else self.by
        write_csv(pd.concat(tables, names=[name]).reset_index(level=0), path)

    def _content(self) -> dict[str, Any]:
        return {"by": self.by, "parts": self.parts, "refused": self.refused, "warnings": self.warnings}

    def blocks(self) -> list[str | Table]:
        blocks: list[str | Table] = [*self.warnings]
        for label, part in self.parts.items():
            blocks += [f"== {self.by}: {label} ==", *part.blocks()[len(_warnings(part)) :]]
        return blocks + [f"== {self.by}: {label} ==\nNo result. {reason}" for label, reason in self.refused.items()]


def _warnings(part: Result) -> tuple[str, ...]:
    """A comparison's are those of its best fit, and a test's those of the fit that it tests."""
    owners = (part, getattr(part, "best", None), getattr(part, "fit", None))
    return next((owner.warnings for owner in owners if owner is not None and hasattr(owner, "warnings")), ())


def split(log: LogLike, by: str, function: Callable[..., Result] = fit, **arguments: Any) -> Split:
    """Fit, compare, test, rank or plan for each value of a column, such as each component.

    Parameters
    ----------
    log : path, DataFrame or Log
        The failure log.
    by : str
        A column of the log or of its register.
    function : callable
        `fit`, `compare`, `test`, `rank` or `plan`.
    **arguments
        The function's own. To give each component its own costs, call it with `only={by: value}` instead.

    Returns
    -------
    Split
        The result for each value.

    References
    ----------
    Cook and Lawless (2007), The Statistical Analysis of Recurrent Events, chapter 6.

    Examples
    --------
    >>> import maintlab
    >>> _ = maintlab.example("engines")
    >>> sorted(maintlab.repairs.split("engines/engines.csv", "site", repair="abao").parts)
    ['port', 'quarry']
    """
    reading = {name: arguments.pop(name) for name in ("asset", *Log.__dataclass_fields__) if name in arguments}
    log = log_of(log, **reading)
    column, labels = _values(log, by)
    others: dict[Any, Any] = {
        key: value for key, value in by_column(log.only).items() if name_key(key or "") != name_key(column)
    }
    parts, refused = {}, {}
    for label in labels:
        try:
            parts[label] = function(replace(log, only={**others, column: [label]}), **arguments)
        except InputError as error:
            if error.argument:
                raise
            refused[label] = error
    if not parts:
        raise next(iter(refused.values()))
    warnings = [f"{label}: {warning}" for label, part in parts.items() for warning in _warnings(part)]
    minor = {label: [note for note in part.notices if note not in _warnings(part)] for label, part in parts.items()}
    shared = [note for note in next(iter(minor.values())) if all(note in notes for notes in minor.values())]
    own = [f"{label}: {note}" for label, notes in minor.items() for note in notes if note not in shared]
    reasons = {label: f"{error.cause.rstrip('.')}." for label, error in refused.items()}
    return Split(column, parts, reasons, (*warnings, *shared, *own), tuple(warnings))


def _values(log: Log, by: str) -> tuple[str, list[str]]:
    """The column, and those of its labels that no filter leaves out, the commonest first."""
    tables = [table_of(log, [by]), *([register_table(log, [by])] if log.register is not None else [])]
    table = next((table for table in reversed(tables) if table.find(by)), None)
    if table is None:
        remedy = suggest(by, dict.fromkeys(column for table in tables for column in table.columns))
        raise InputError(f"There is no column {quoted(by)} to split by", remedy, tables[0].name)
    column = table.column(by)
    codes, labels = table.labels(column)
    counts = np.bincount(codes[codes >= 0], minlength=len(labels))
    found = {label_key(labels[code]): labels[code] for code in np.argsort(counts, kind="stable")}

    def named(filters: Any, *columns: str) -> set[str]:
        keys = [name_key(name) for name in columns]
        return {label_key(x) for key, given in by_column(filters).items() if name_key(key or "") in keys for x in given}

    wanted = (named(log.only, column) or set(found)) - named(log.ignore, column, "")
    chosen = [label for key, label in reversed(found.items()) if key in wanted]
    if not 0 < len(chosen) <= PART_LIMIT:
        cause = f"Column {quoted(column)} has {len(chosen):,} values to split by, where 1 to {PART_LIMIT} are allowed"
        raise InputError(cause, f"Choose another column, or some values with {option('only')}", table.name)
    return column, chosen
