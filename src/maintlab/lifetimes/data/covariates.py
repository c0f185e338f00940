"""Columns that act on life: numbers as they are, and a 0 or 1 for each level of a category but its first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maintlab.core.errors import InputError, suggest
from maintlab.core.options import number
from maintlab.core.rounding import about
from maintlab.core.wording import option
from maintlab.tables import RawTable, label_key
from maintlab.tables.cells import name_key, quoted

MAX_EFFECTS = 40


@dataclass(frozen=True, eq=False)
class Covariates:
    """`values` has a row for each life and a column for each of `names`, such as "load" or "site=port".

    `reference` is the unit that results describe unless told otherwise. It has the first level of each category. Its
    numbers are 0 where the table has such values, and otherwise their mean.
    """

    names: tuple[str, ...]
    levels: dict[str, tuple[str, ...]]
    values: np.ndarray
    reference: np.ndarray

    @property
    def numeric(self) -> list[str]:
        coded = {f"{column}={level}" for column, levels in self.levels.items() for level in levels}
        return [name for name in self.names if name not in coded]

    def point(self, given: Mapping[str, object]) -> np.ndarray:
        """The reference unit, with these values in place of its own."""
        point = dict(zip(self.names, self.reference.tolist(), strict=True))
        columns = {name_key(name): name for name in (*self.numeric, *self.levels)}
        for name, value in given.items():
            column = columns.get(name_key(name))
            if column is None:
                raise InputError(
                    f"{option('at')} names '{name}', which is no covariate", suggest(name, columns.values())
                )
            if column not in self.levels:
                point[column] = number(_as_number(value), f"The value of {quoted(column)}")
                continue
            levels = self.levels[column]
            if label_key(value) not in map(label_key, levels):
                raise InputError(f"Column {quoted(column)} has no level '{value}'", suggest(value, levels))
            point |= {f"{column}={level}": float(label_key(level) == label_key(value)) for level in levels[1:]}
        return np.array(list(point.values()))

    def described(self, point: np.ndarray) -> dict[str, float | str]:
        """The reverse of `point`."""
        values = dict(zip(self.names, point.tolist(), strict=True))
        chosen = {
            column: next((level for level in levels[1:] if values[f"{column}={level}"]), levels[0])
            for column, levels in self.levels.items()
        }
        return {**{name: values[name] for name in self.numeric}, **chosen}

    def in_words(self, point: np.ndarray) -> str:
        return ", ".join(f"{k} {v if isinstance(v, str) else about(v)}" for k, v in self.described(point).items())


def read_covariates(table: RawTable, names: Sequence[str], categorical: Sequence[str], count: np.ndarray) -> Covariates:
    found: dict[str, np.ndarray] = {}
    levels = {}
    coded = [table.column(name, "categorical") for name in categorical]
    for column in dict.fromkeys([*(table.column(name, "covariates") for name in names), *coded]):
        if column not in coded and _is_mostly_numeric(table, column):
            found[column] = values = table.numbers(column)
        else:
            values, levels[column] = _levels(table, column)
            found |= {f"{column}={level}": values == index for index, level in enumerate(levels[column]) if index}
        if (missing := np.isnan(values)).any():
            cause = f"The covariate {quoted(column)} is missing" + (
                f", on {missing.sum():,} rows" if missing.sum() > 1 else ""
            )
            raise table.error(
                int(np.argmax(missing)), cause, "Fill it in, delete such rows, or leave the covariate out"
            )
        if values.min() == values.max():
            raise InputError(f"The covariate {quoted(column)} is the same on every row", "Leave it out", table.name)
    matrix = np.array(list(found.values()), dtype=float).reshape(len(found), len(count)).T
    _check_distinct(matrix, list(found), table.name)
    has_zero = (matrix.min(axis=0) <= 0) & (matrix.max(axis=0) >= 0)
    return Covariates(tuple(found), levels, matrix, np.where(has_zero, 0.0, count @ matrix / count.sum()))


def _is_mostly_numeric(table: RawTable, column: str) -> bool:
    """A stray word among numbers must be named as an error, and not turn each number into a level."""
    if table.is_numeric(column):
        return True
    codes, labels = table.labels(column)
    numeric = np.array([isinstance(_as_number(label.replace(",", ".")), float) for label in labels] + [False])
    return bool(numeric[codes].mean() > 0.5)


def _levels(table: RawTable, column: str) -> tuple[np.ndarray, tuple[str, ...]]:
    codes, labels = table.labels(column)
    spellings = {label_key(label): label for label in sorted(labels, reverse=True)}
    if len(spellings) > MAX_EFFECTS:
        cause = f"Column {quoted(column)} has {len(spellings):,} different labels"
        raise InputError(cause, f"Merge them into at most {MAX_EFFECTS}, or leave the column out", table.name)
    keys = sorted(spellings)
    return np.array([keys.index(label_key(label)) for label in labels] + [np.nan])[codes], tuple(
        map(spellings.__getitem__, keys)
    )


def _check_distinct(matrix: np.ndarray, names: list[str], file: str) -> None:
    if len(names) > MAX_EFFECTS:
        raise InputError(f"The covariates have {len(names)} effects", f"Keep to {MAX_EFFECTS}", file)
    correlation = np.corrcoef(matrix.T) if len(names) > 1 else np.eye(1)
    for size in range(2, len(names) + 1):
        if np.linalg.eigvalsh(correlation[:size, :size])[0] < 1e-10:
            cause = f"The covariate {quoted(names[size - 1])} follows from those before it"
            raise InputError(f"{cause}, so their effects cannot be told apart", "Leave one of them out", file)


def _as_number(value: object) -> object:
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value
