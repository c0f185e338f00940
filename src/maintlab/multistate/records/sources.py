"""Opens the tables that a study names: the inspections, in one file or in one a year, and those beside them."""

import glob
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from maintlab.core.confinement import check_confinement
from maintlab.core.errors import InputError, suggest
from maintlab.core.files import FilePath
from maintlab.core.wording import option
from maintlab.multistate.model.asset import Place
from maintlab.multistate.study import Study, parsed
from maintlab.multistate.study.records import Layout, SideTable, files_of
from maintlab.tables import RawTable, ReadOptions, read_table
from maintlab.tables.cells import Column, name_key, quoted
from maintlab.tables.years import split_header

Records: TypeAlias = FilePath | pd.DataFrame | RawTable
# The column in which joined tables keep the name of each row's file.
FILE = "§file"


class JoinedTable(RawTable):
    """The rows of several files."""

    def error(self, i: int, cause: str, remedy: str) -> InputError:
        return InputError(cause, remedy, file=self.data[FILE].text(i), row=int(self.rows[i]))


def open_records(study: Study, records: Records | None = None) -> tuple[RawTable, Layout]:
    """The table, one row a record, and what its columns mean. An asset with no record has a row with no time."""
    layout, place = parsed(study).records, Place()
    if records is None:
        records, place = parsed(study).records_file, layout.file_place
        if records is None:
            remedy = f"Add a `records` section, or give {option('records')}"
            raise parsed(study).place.error("The study names no records", remedy)
        _require(records, place)
    expected = [layout.asset, layout.time, *(column.name for column in layout.readings.values())]
    table = read_files(records, layout.options, expected, layout.time)
    if layout.wide or (table.find(layout.time) is None and table.year_columns()):
        value = next(iter(layout.readings.values())).name if len(layout.readings) == 1 else None
        table = stacked(table, layout.asset, layout.time, value)
    if layout.assumed:
        readings, contexts = ({k: c for k, c in d.items() if table.find(k)} for d in (layout.readings, layout.contexts))
        if not readings:
            remedy = "Add a `records` section to the study, to say which column holds each inspection"
            raise InputError("No column is named after an inspection of the study", remedy, table.name)
        actions = layout.actions if table.find("action") else None
        layout = replace(layout, readings=readings, contexts=contexts, actions=actions)
    return table.without_duplicates(), layout


def open_side(side: SideTable, options: ReadOptions, expected: Sequence[str] = ()) -> RawTable:
    _require(side.file, side.place)
    return read_files(side.file, replace(options, sheet=side.sheet), [side.asset, *expected], side.time)


def _require(path: Path, place: Place) -> None:
    check_confinement(path)
    if not files_of(path):
        near = [entry.name for entry in path.parent.glob(f"*{glob.escape(path.suffix)}")]
        remedy = "The path is relative to the study. " + (suggest(path.name, near) if near else "")
        raise place.error(f"there is no file {path}", remedy)


def read_files(source: Records, options: ReadOptions | None, expected: Sequence[str], time: str | None) -> RawTable:
    """One table; or, for a name with `*`, those that match, one below the other.

    If they lack the column `time`, it is filled with the year or the date in each file's name.
    """
    if not isinstance(source, str | os.PathLike) or os.path.lexists(source) or not files_of(Path(source)):
        return read_table(source, options, expected)
    tables = [read_table(path, options, expected) for path in files_of(Path(source))]
    pattern = Path(source).name.split("*")
    for index, table in enumerate(tables):
        extra = {FILE: table.name}
        if time is not None and table.find(time) is None:
            own = Path(table.name).name.removeprefix(pattern[0]).removesuffix(pattern[-1])
            if (parts := split_header(own) or split_header(Path(table.name).stem)) is None:
                cause = f"There is no column {quoted(time)}, and no year in the file's name"
                raise InputError(cause, "Add the column, or name the file as in inspections_2024.csv", table.name)
            extra[time] = parts[1]
        filled = {name: _constant(text, len(table)) for name, text in extra.items()}
        tables[index] = replace(table, data=table.data | filled)
    for name in expected:
        if any(table.find(name) for table in tables):
            for table in tables:
                table.column(name)
    data, rows = _one_below_the_other(tables)
    notices = [f"{Path(table.name).name}: {notice}" for table in tables for notice in table.notices]
    notices.append(f"Read {len(tables)} files, {Path(tables[0].name).name} to {Path(tables[-1].name).name}.")
    return JoinedTable(os.fspath(source), data, rows, tables[0].options, tables[0].delimiter, notices)


def stacked(table: RawTable, asset: str, time: str, value: str | None = None) -> RawTable:
    """One column a year as one row a record. An asset that is empty in every year keeps a row, with no time."""
    long = table.stack_years(asset, time=time, value=value)
    unread = table.take(~np.isin(table.rows, long.rows) & ~table.data[table.column(asset)].equals(""))
    if not len(unread):
        return long
    kept = {name: column for name, column in unread.data.items() if name in long.data}
    data, rows = _one_below_the_other([long, replace(unread, data=kept)])
    return replace(long, data=data, rows=rows, notices=[n for n in long.notices if "empty in every year" not in n])


def _constant(text: str, count: int) -> Column:
    return Column.from_text([text]).take(np.zeros(count, dtype=np.int64))


def _one_below_the_other(tables: Sequence[RawTable]) -> tuple[dict[str, Column], np.ndarray]:
    spellings: dict[str, str] = {}
    for name in (name for table in tables for name in table.columns):
        spellings.setdefault(name_key(name), name)
    data = {
        name: Column.join([t.data[own] if (own := t.find(name)) else _constant("", len(t)) for t in tables])
        for name in spellings.values()
    }
    return data, np.concatenate([table.rows for table in tables])
