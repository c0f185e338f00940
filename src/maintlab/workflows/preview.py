"""A first look at any table: its rows, its kind, and what each column would be taken for. Nothing is fitted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath
from maintlab.core.options import count, names_in, one_of
from maintlab.core.results import Result, Table
from maintlab.tables import RawTable, ReadOptions, read_table
from maintlab.tables.kinds import KINDS, Kind, command_for, recognise
from maintlab.tables.vocabulary import ASSET, TIME

Guesses = dict[str, str | list[str]]
_ROWS_PRINTED = 5


@dataclass(frozen=True, repr=False, eq=False)
class Preview(Result):
    """What a table holds.

    Attributes
    ----------
    rows : DataFrame
        The first rows, as text, with the file's own row numbers as the index.
    row_count : int
        The number of rows of data in the whole table.
    kind : {"grades", "lives", "log", "sensors", "wear"} or None
        The kind of records, which `init`, `life.fit`, `repairs.fit` and `rul.fit` (for the last two) take.
    why : str
        What shows the kind.
    sure : bool
        False where the kind is only the likeliest.
    command : str or None
        The call that takes this kind of table.
    arguments : dict
        For each argument of that function, the column or the columns that it would take.
    year_columns : tuple of str
        Where the grades are in a column for each year, those columns.
    problem : InputError or None
        What the function would ask or refuse in reading the table.

    Examples
    --------
    >>> maintlab.preview(maintlab.example("engines").files[0]).kind
    'log'
    """

    rows: pd.DataFrame
    row_count: int
    kind: str | None
    why: str
    sure: bool
    command: str | None
    arguments: Guesses
    year_columns: tuple[str, ...]
    problem: InputError | None
    notices: tuple[str, ...] = ()

    def _content(self) -> dict[str, Any]:
        problem = self.problem and {"message": str(self.problem), **vars(self.problem)}
        return {**vars(self), "columns": list(self.rows.columns), "problem": problem}

    def blocks(self) -> Sequence[str | Table]:
        shown = Table(f"{self.row_count:,} rows", list(self.rows), self.rows.head(_ROWS_PRINTED).to_numpy().tolist())
        if self.kind is None:
            return [f"The kind of this table is not clear: {self.why}.", shown]
        verdict = f"This {'looks like' if self.sure else 'may be'} {KINDS[self.kind]}: {self.why}. Use {self.command}."
        taken = [
            (name, found if isinstance(found, str) else ", ".join(found)) for name, found in self.arguments.items()
        ]
        problem = [str(self.problem)] if self.problem else []
        return [verdict, shown, *([Table("", ["argument", "column"], taken)] if taken else []), *problem]


def preview(
    data: FilePath | pd.DataFrame,
    kind: str | None = None,
    *,
    options: ReadOptions | None = None,
    arguments: Mapping[str, Any] | None = None,
    rows: int = 20,
) -> Preview:
    """Say what kind of records a table holds, and how its columns would be read.

    Parameters
    ----------
    data : path or DataFrame
        Any table.
    kind : {"grades", "lives", "log", "sensors", "wear"}, optional
        The kind, if you know it.
    options : ReadOptions, optional
        How to read the file.
    arguments : dict, optional
        Arguments that you would give to the kind's function, such as `{"time": "hours"}`. The other guesses adapt.
    rows : int
        How many rows to return.

    Returns
    -------
    Preview
        A doubt about the columns or the cells is its `problem`. Only a file that cannot be opened raises an error.

    References
    ----------
    The manual's page on tables says how each kind is told from the others.

    Examples
    --------
    >>> look = maintlab.preview(maintlab.example("bearings").files[0])
    >>> look.kind, look.arguments["time"], look.problem
    ('lives', 'hours', None)
    """
    given = {name: value for name, value in (arguments or {}).items() if value is not None}
    table = read_table(data, options, expect=[*ASSET.names[:1], *TIME.names[:1]], headerless="auto")
    found = recognise(table)
    if kind is not None and one_of(kind, "kind", KINDS) != found.name:
        found = Kind(kind, "you said so", column=found.column)
    if found.name == "wear" and found.column:
        given.setdefault("limit", found.column)
    guesses: Guesses = {}
    problem = None
    if found.name:
        try:
            _READERS[found.name](replace(table, notices=[]), given, guesses)
        except InputError as error:
            problem = error
    head = range(min(count(rows, "rows"), len(table)))
    cells = pd.DataFrame({name: list(map(column.text, head)) for name, column in table.data.items()}, table.rows[head])
    command = found.name and command_for(found, table.name)
    sure = found.sure or kind is not None
    years = tuple(table.year_columns()) if found.name == "grades" and "grade" not in guesses else ()
    return Preview(
        cells, len(table), found.name, found.why, sure, command, guesses, years, problem, tuple(table.notices)
    )


# Each reader adds its guesses and then reads the whole table, so that the guesses outlast a fault in a cell. Each
# imports its own package, since a look at one kind of table should not wait for the kernels of the others.
def _grades(table: RawTable, given: dict[str, Any], guesses: Guesses) -> None:
    from maintlab.workflows.draft.examining import guess_columns

    guesses |= guess_columns(table, **given)


def _lives(table: RawTable, given: dict[str, Any], guesses: Guesses) -> None:
    from maintlab.lifetimes.data.columns import guess_columns
    from maintlab.lifetimes.data.reading import Request, read_lives

    guesses |= guess_columns(table, **given)
    read_lives(table, Request.of({**guesses, **given}))


def _log(table: RawTable, given: dict[str, Any], guesses: Guesses) -> None:
    from maintlab.repairable.data.log import Log, log_of
    from maintlab.repairable.data.reading import guess_columns, read_history

    reading: dict[str, Any] = {field.name: given[field.name] for field in fields(Log) if field.name in given}
    guesses |= guess_columns(table, **given)
    reading["options"] = table.options
    read_history(log_of(table, **reading), names_in(given.get("covariates")))


def _sensors(table: RawTable, given: dict[str, Any], guesses: Guesses) -> None:
    from maintlab.prognosis.data.reading import guess_columns

    guesses |= guess_columns(table, given)


_READERS: dict[str, Callable[[RawTable, dict[str, Any], Guesses], None]] = {
    "grades": _grades,
    "lives": _lives,
    "log": _log,
    "sensors": _sensors,
    "wear": _sensors,
}
