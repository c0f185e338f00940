"""The register: one row for each unit of the fleet, those that never failed too."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError, ambiguity
from maintlab.core.wording import option
from maintlab.repairable.data.clock import Clock, are_years
from maintlab.repairable.data.columns import declined, find_column, labels_in, likeliest
from maintlab.repairable.data.log import ROLES, Log
from maintlab.tables import RawTable, ReadOptions, label_key, read_table, vocabulary
from maintlab.tables.cells import listed, name_key, quoted

REMOVED_WORDS = vocabulary.words(
    "removed removal retired retirement decommissioned abandoned scrapped disposed disposal depose reforme retrait "
    "stillgelegt ausbau"
)
_LEAST_MATCHED = 0.2


@dataclass(frozen=True, eq=False)
class Register:
    """`key` is its column of `names`, and `log_unit` the log's."""

    table: RawTable
    key: str
    log_unit: str
    names: list[str]

    def take(self, index: np.ndarray) -> "Register":
        return replace(self, table=self.table.take(index), names=[self.names[i] for i in index])


def positions(names: Sequence[str], among: Sequence[str]) -> np.ndarray:
    """Where each name is, or -1. Case and leading zeros, which exports lose, matter only if they tell names apart."""
    found = pd.Index(among).get_indexer(pd.Index(names))
    if len(missed := np.flatnonzero(found < 0)):
        loose = pd.Series(np.arange(len(among)), [label_key(name) for name in among])
        loose = loose[~loose.index.duplicated(keep=False)]
        found[missed] = loose.reindex([label_key(names[i]) for i in missed.tolist()], fill_value=-1).to_numpy()
    return found


def register_table(log: Log, covariates: Sequence[str]) -> RawTable:
    assert log.register is not None
    # A sheet's name belongs to the log's workbook; this one's sheet is given apart, or found by its columns.
    options = replace(log.options or ReadOptions(), sheet=log.register_sheet)
    expected = [log.register_unit, log.installed, log.removed, log.size, *covariates, *vocabulary.BEGAN_WORDS]
    return read_table(log.register, options, expect=[name for name in expected if name]).without_duplicates()


def read_register(log: Log, events: RawTable, covariates: Sequence[str]) -> Register:
    table = register_table(log, covariates)
    log_unit, key = _joining_columns(log, events, table)
    codes, names = table.identifiers(key)
    if len(names) < len(table):
        again = int(np.argmax(codes != np.arange(len(table))))
        cause = f"Unit {quoted(names[codes[again]])} is in row {table.rows[codes[again]]} too, with other values"
        remedy = f"Keep one row for each unit. Values that change with time go in {option('covariate_table')}"
        raise table.error(again, cause, remedy)
    return Register(table, key, log_unit, names)


def _joining_columns(log: Log, events: RawTable, table: RawTable) -> tuple[str, str]:
    """The log's column and the register's that share the most names."""
    keys = [table.column(log.register_unit, "register_unit")] if log.register_unit else table.columns
    names = {key: labels_in(table, key)[1] for key in keys}
    names = {key: found for key, found in names.items() if log.register_unit or len(found) > 0.7 * len(table)}
    usual = [find_column(events, "unit", log.unit)] if log.unit else ROLES["unit"].columns(events, clearest=True)
    # Only then the others, since the numbers of work orders may well be numbers of units too.
    for columns in (usual, [] if log.unit else events.columns):
        scores = {}
        for column in filter(None, columns):
            codes, labels = labels_in(events, column)
            for key in names if labels else ():
                share = float(np.append(positions(labels, names[key]) >= 0, False)[codes].mean())
                hint = vocabulary.likeness(key, vocabulary.ASSET_WORDS)
                alike = name_key(column) == name_key(key)
                if share >= _LEAST_MATCHED:
                    scores[column, key] = (alike and share > 0.5, len(labels) < len(events), round(share, 1), hint)
        if scores:
            return max(scores, key=scores.__getitem__)
    remedy = (
        f"Check that both name units alike, or name the columns with {option('unit')} and {option('register_unit')}"
    )
    cause = "No column here holds the names of the log's units"
    raise InputError(cause, remedy, table.name, argument="register_unit", choices=table.columns)


def time_column(
    table: RawTable,
    argument: str,
    given: str | None,
    hints: frozenset[str],
    clock: Clock,
    taken: Collection[str | None],
) -> tuple[str | None, np.ndarray]:
    """The column given for an argument, or else one that its name and its cells suggest, and its times."""
    nothing = None, np.full(len(table), np.nan)
    if declined(table, given):
        return nothing
    if given is None:
        hinted = [column for column in table.columns if column not in taken and vocabulary.likeness(column, hints)]
        fitting = [column for column in hinted if _is_on(clock, table, column)]
        found = likeliest(fitting, hints)
        if len(found) > 1:
            raise ambiguity(
                f"{option(argument)} could be column {listed(found, between=' or ')}", argument, found, table.name
            )
        if not found:
            return nothing
    column = found[0] if given is None else table.column(given, argument)
    if (values := clock.converted(table.times(column))) is None:
        cause = f"Of column {quoted(column)} and the log's times, one has dates and the other numbers"
        raise InputError(cause, f"Use one kind, or leave out {option(argument)}", table.name)
    return column, values


def _is_on(clock: Clock, table: RawTable, column: str) -> bool:
    """Whether the column tells time as the log does. The year of a build says nothing on a meter of hours."""
    times = table.likely_times(column)
    if times is None or np.isnan(times.values).all():
        return times is not None and clock.dates and bool(labels_in(table, column)[1])
    calendar = times.dates or are_years(times.values)
    return calendar == (clock.dates or clock.years)
