"""The lists of assets in an answer: kept as Parquet, and searched, filtered and sorted a page at a time."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.files import replacing
from maintlab.core.results import show
from maintlab.core.rounding import about, percent
from maintlab.workbench.folder import File
from maintlab.workbench.results.answers import Answer

PAGE = 50
# Sentences, which belong to an asset's own page.
REASONS = ("reason", "why", "warning")
_NAMES = ("asset", "unit")
_SHARES = ("risk", "chance", "share", "state.", "worn", "probability")
_ESTIMATES = re.compile("cost|return|life|^mean|median|^low|^high|^sd|expected")
_ASIDES = ("sd", "sd_training", "sd_chance", "mean_low", "mean_high", "similar", "row", "size_guessed")
_HEADINGS = {
    "life_low": "life at least",
    "life_high": "life at most",
    "low": "at least",
    "high": "at most",
    "median": "likely life left",
    "mean": "mean life left",
    "chance_soon": "chance in 5 years",
    "need": "needs today",
    "need_cost": "cost of the need",
    "return": "return on 1 spent",
    "delay_cost": "cost of a year's delay",
}
_MOST_COLUMNS, _MOST_LABELS, _MOST_FILTERS = 12, 12, 4


def keep_list(file: File, name: str, frame: pd.DataFrame) -> None:
    """Numbers stay numbers, to be sorted; all else becomes text."""
    frame = frame.reset_index(drop=True).infer_objects().rename(columns=str)
    columns = {n: c if _is_number(c) else c.map(show).astype(str) for n, c in frame.items() if c.notna().any()}
    with replacing(_path(file, name)) as scratch:
        pd.DataFrame(columns).to_parquet(scratch)


def list_of(file: File, name: str) -> "AssetList":
    if name not in Answer.needed(file).lists or not _path(file, name).is_file():
        raise InputError("The answer has no such list", "Work it out again")
    return _read(_path(file, name), _path(file, name).stat().st_mtime_ns)


@dataclass(frozen=True, eq=False)
class AssetList:
    frame: pd.DataFrame

    @cached_property
    def key(self) -> str:
        """The column that names the asset."""
        return next((name for name in _NAMES if name in self.frame), self.frame.columns[0])

    @cached_property
    def columns(self) -> list[str]:
        """Those of the table. What is the same for all assets is left to each one's own page."""
        same = [name for name, column in self.frame.items() if len(column) > 1 and column.nunique(dropna=False) == 1]
        return [name for name in self.frame if name == self.key or name not in (*REASONS, *same, *_ASIDES)][
            :_MOST_COLUMNS
        ]

    @cached_property
    def labels(self) -> dict[str, list[str]]:
        """The values of the columns that can serve as filters."""
        kinds = [n for n in self.columns if n != self.key and (n == "year" or not _is_number(self.frame[n]))]
        distinct = {name: self.frame[name].drop_duplicates().sort_values() for name in kinds}
        few = [(n, each) for n, each in distinct.items() if 1 < len(each) <= (60 if n == "year" else _MOST_LABELS)]
        return {name: [cell(name, value) for value in each] for name, each in few[:_MOST_FILTERS]}

    @cached_property
    def _searched(self) -> pd.Series:
        texts = [self.frame[n].astype(str) for n in self.columns if n == self.key or not _is_number(self.frame[n])]
        return texts[0].str.cat(texts[1:], sep="\n").str.lower() if texts[1:] else texts[0].str.lower()

    def matching(self, search: str, filters: Mapping[str, str], sort: str | None, *, descending: bool) -> pd.DataFrame:
        kept = np.ones(len(self.frame), dtype=bool)
        for word in search.lower().split():
            kept &= self._searched.str.contains(word, regex=False).to_numpy(dtype=bool)
        for name, label in filters.items():
            if label and name in self.labels:
                values = [value for value in self.frame[name].unique() if cell(name, value) == label]
                kept &= self.frame[name].isin(values).to_numpy()
        rows = self.frame[kept]
        return rows.sort_values(sort, ascending=not descending, kind="stable") if sort in self.columns else rows

    def is_number(self, name: str) -> bool:
        return _is_number(self.frame[name])


def heading(name: str) -> str:
    words = _HEADINGS.get(name, name).replace("_", " ")
    return f"chance of '{words.rpartition('.')[2]}'" if name.startswith("state.") else words


def cell(name: str, value: object) -> str:
    if not isinstance(value, float) or np.isnan(value):
        return show(value)
    if name.startswith(_SHARES) and 0 <= value <= 1:
        return "under 0.01%" if 0 < value < 1e-4 else "over 99.9%" if 0.999 < value < 1 else percent(value)
    if _ESTIMATES.search(name):
        return about(value)
    # It may be a year, and a deadline at that.
    return f"{math.floor(value * 10) / 10:g}" if 1800 < value < 2300 else show(value)


def _is_number(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def _path(file: File, name: str) -> Path:
    return file.kept(f"{name}.parquet")


@lru_cache(maxsize=6)
def _read(path: Path, _: int) -> AssetList:
    return AssetList(pd.read_parquet(path))
