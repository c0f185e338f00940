"""The rows that the user wants counted: `ignore` names labels to leave out, and `only` those to keep."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from maintlab.core.errors import InputError, ambiguity, suggest
from maintlab.core.options import names_in
from maintlab.core.wording import option
from maintlab.repairable.data.columns import labels_in
from maintlab.repairable.data.log import Labels, Log
from maintlab.tables import RawTable, label_key
from maintlab.tables.cells import listed, quoted


@dataclass(frozen=True)
class Filter:
    """Rows whose `column` holds one of the `labels` are the only ones kept, or else are left out."""

    column: str
    labels: tuple[str, ...]
    keeps: bool

    @property
    def reason(self) -> str:
        return f"{self.column} is {'not ' if self.keeps else ''}{listed(self.labels, between=' or ')}"

    def holds(self, table: RawTable) -> np.ndarray:
        codes, labels = table.labels(self.column, keep=self.labels)
        wanted = set(map(label_key, self.labels))
        return np.array([label_key(label) in wanted for label in labels] + ["" in wanted])[codes]

    def fails(self, table: RawTable) -> np.ndarray:
        return self.holds(table) != self.keeps

    def applies_to(self, table: RawTable) -> bool:
        return table.find(self.column) is not None and bool(self.holds(table).any())


def by_column(given: Labels) -> dict[str | None, tuple[str, ...]]:
    """From a mapping, or from texts such as "Lube,Calibration" and "status=open,cancelled"."""
    if isinstance(given, Mapping):
        several = {column: isinstance(x, Iterable) and not isinstance(x, str) for column, x in given.items()}
        return {column: tuple(map(str, x if several[column] else [x])) for column, x in given.items()}
    found: dict[str | None, tuple[str, ...]] = {}
    for text in [given] if isinstance(given, str) else given:
        column = None
        for part in names_in(str(text)):
            name, equals, label = part.rpartition("=")
            column = name.strip() if equals else column
            found[column] = (*found.get(column, ()), label.strip())
    return found


def filters_of(log: Log, tables: list[RawTable], event: str | None) -> list[Filter]:
    """The filters, each on a column of the log (the first table) or of its register."""
    filters = []
    for argument, keeps in (("ignore", False), ("only", True)):
        labels_of: dict[str, list[str]] = {}
        for column, labels in by_column(getattr(log, argument)).items():
            for label in labels:
                if found := _column_with(label, column, tables, event, argument):
                    labels_of.setdefault(found, []).append(label)
        filters += [Filter(column, tuple(labels), keeps) for column, labels in labels_of.items()]
    return filters


def _column_with(label: str, named: str | None, tables: list[RawTable], event: str | None, argument: str) -> str | None:
    everywhere = [(table, column) for table in tables for column in table.columns]
    places = everywhere if named is None else [(table, c) for table in tables if (c := table.find(named))]
    if not places:
        remedy = suggest(named, dict.fromkeys(column for _, column in everywhere))
        raise InputError(
            f"{option(argument)} names a column {quoted(str(named))} that is not there", remedy, tables[0].name
        )
    if named is None and event and Filter(event, (label,), True).applies_to(tables[0]):
        return event
    if named is None:
        places = [(t, c) for t, c in places if 0 < len(labels_in(t, c)[1]) <= 1000 and not t.is_numeric(c)]
    found = list(dict.fromkeys(c for table, c in places if Filter(c, (label,), True).applies_to(table)))
    if len(found) > 1 and named is None:
        cause = f"{quoted(label)} is in column {listed(found, between=' and ')}"
        raise ambiguity(cause, argument, [f"{column}={label}" for column in found], tables[0].name)
    if found:
        return found[0]
    remedy = suggest(label, dict.fromkeys(x for table, column in places for x in labels_in(table, column)[1][:1000]))
    if argument == "only":
        raise InputError(f"No row has {quoted(label)}, which {option('only')} asks for", remedy, tables[0].name)
    tables[0].notify(f"No row has {quoted(label)}, which {option('ignore')} names. {remedy}")
    return None
