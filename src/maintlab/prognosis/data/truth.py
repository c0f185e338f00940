"""From a table of true remaining lives to a number for each unit."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.prognosis.data.histories import SensorData, counted, listing
from maintlab.prognosis.data.reading import LARGEST_VALUE, Source
from maintlab.tables import RawTable, ReadOptions, label_key, read_table
from maintlab.tables.vocabulary import ASSET, REMAINING_LIFE

Truth: TypeAlias = Source | pd.Series | Mapping[object, float] | Sequence[float] | np.ndarray


def read_truth(truth: Truth, fleet: SensorData, options: ReadOptions | None) -> tuple[np.ndarray, list[str]]:
    """Each unit's true remaining life: by name from two columns, or from one in the order of the units."""
    table = read_table(_tabular(truth), options, expect=(fleet.layout.unit, *REMAINING_LIFE.names), headerless="auto")
    named = REMAINING_LIFE.columns(table)
    if not table.columns or (not named and len(table.columns) > 2):
        raise InputError("No column is named 'rul'", "Give two columns: the unit and its true life left", table.name)
    value = named[0] if named else table.columns[-1]
    others = [column for column in table.columns if column != value]
    table = table.without_duplicates() if others else table
    lives, names = table.numbers(value), [history.name for history in fleet.histories]
    if len(bad := np.flatnonzero(~((lives >= 0) & (lives < LARGEST_VALUE)))):
        raise table.error(bad[0], "The true remaining life is missing or out of range", "Give a number of 0 or more")
    if others:
        unit = table.find(fleet.layout.unit) or [*ASSET.columns(table), *others][0]
        return _by_name(table, unit, lives, names), table.notices
    if len(lives) != len(names):
        cause = f"There are {len(lives):,} true lives for {counted(len(names), 'unit')}"
        raise InputError(cause, "Give one for each unit, or add a column that names the units", table.name)
    if not all(name.isdecimal() for name in names):
        table.notify(f"True lives are matched to units in this order: {listing(names)}.")
    return lives, table.notices


def _tabular(truth: Any) -> Source:
    if isinstance(truth, pd.Series):
        truth = truth.to_numpy() if isinstance(truth.index, pd.RangeIndex) else truth.to_dict()
    if isinstance(truth, Mapping):
        return pd.DataFrame({"unit": [str(name) for name in truth], "rul": list(truth.values())})
    return pd.DataFrame({"rul": np.ravel(truth)}) if isinstance(truth, np.ndarray | list | tuple) else truth


def _by_name(table: RawTable, unit: str, lives: np.ndarray, names: list[str]) -> np.ndarray:
    codes, listed = table.identifiers(unit)
    if len(listed) < len(codes):
        again = int(np.argmax(codes != np.arange(len(codes))))
        raise table.error(again, f"Unit '{listed[codes[again]]}' has two true lives", "Keep one row for each unit")
    known = dict(zip(map(label_key, listed), lives, strict=True)) | dict(zip(listed, lives, strict=True))
    if lacking := [name for name in names if name not in known and label_key(name) not in known]:
        raise InputError(f"There is no true life for {listing(lacking)}", "Add a row for each unit", table.name)
    if len(listed) > len(names):
        table.notify(f"Left out {counted(len(listed) - len(names), 'true value')} of units that have no history.")
    return np.array([known.get(name, known.get(label_key(name))) for name in names])
