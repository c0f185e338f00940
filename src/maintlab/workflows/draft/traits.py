"""Finds the columns in which assets differ: numbers and kinds that may bear on wear, a size, and retirement."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.stats import spearmanr

from maintlab.tables.cells import quoted
from maintlab.tables.vocabulary import NO, YES, folded, likeness
from maintlab.workflows.draft.columns import Panel, Profile, keeps_time
from maintlab.workflows.draft.labels import (
    CODE_WORDS,
    OUTCOME_WORDS,
    RETIRED_WORDS,
    SIZE_WORDS,
    STATUS_WORDS,
    safe_names,
)

_MAX_KINDS = 6
_LEAST_SHARE = 0.03
_RESERVED = ("age", "condition", "survey", "practice", "log", "cost", "per")


@dataclass(frozen=True)
class Trait:
    """An attribute that a draft may use: a column's number, or 1 where the column holds `word` and 0 elsewhere.

    With `logged`, wear goes as a power of it. `doubt` says why it should not be a covariate, if it should not.
    """

    name: str
    source: str
    word: str | None = None
    logged: bool = False
    doubt: str | None = None

    @property
    def column(self) -> str:
        return self.source if self.word is None else f"{self.source} = {self.word}"

    @property
    def term(self) -> str:
        return f"log({self.name})" if self.logged else self.name


def find_retired(columns: Mapping[str, Profile]) -> str | None:
    for name, column in columns.items():
        flags = all(folded(label) in YES | NO for label in column.labels)
        if likeness(name, RETIRED_WORDS) > 0.5 and column.labels and (flags or column.dates or column.years):
            return name
        if likeness(name, STATUS_WORDS) > 0.5 and len(column.labels) <= 12 and words_for_retired(column):
            return name
    return None


def words_for_retired(column: Profile) -> list[str]:
    return [label for label in column.labels if RETIRED_WORDS.intersection(folded(label).split())]


def size_among(traits: Collection[Trait]) -> Trait | None:
    """The attribute that best measures how large an asset is."""
    numbers = [trait for trait in traits if trait.word is None]
    return next((trait for hints in SIZE_WORDS for trait in numbers if likeness(trait.source, hints) > 0.5), None)


def traits_of(
    columns: Mapping[str, Profile], panel: Panel, time: np.ndarray, grade: np.ndarray, wanted: Collection[str]
) -> tuple[list[Trait], dict[str, str]]:
    """The traits, and why each other column gives none. `grade` is each row's grade or score; those `wanted` are the
    user's choice, and are used if they can be."""
    found: list[tuple[str, str | None, bool, str | None]] = []
    reasons = {}
    for name, column in columns.items():
        if reason := _fault(column, name in wanted) or (name not in wanted and _doubt(column, panel, time, grade)):
            reasons[name] = reason
        elif column.values is not None and not _is_code(column):
            found.append((name, None, *_spread_of(column, column.values)))
        elif kinds := _common_kinds(column):
            found += [(name, kind, False, None) for kind in kinds]
        else:
            reasons[name] = "it holds names or free text"
    titles = [name if word is None else word if _stands_alone(word) else f"{name} {word}" for name, word, *_ in found]
    names = safe_names([re.sub(r"^\W*of\b", "number of", title, flags=re.I) for title in titles], "is", _RESERVED)
    return [Trait(name, *rest) for name, rest in zip(names, found, strict=True)], reasons


def _stands_alone(word: str) -> bool:
    return bool(re.match(r"[a-z]{3}", folded(word))) and folded(word) not in YES | NO


def _fault(column: Profile, wanted: bool) -> str | None:
    """Why the column cannot give an attribute."""
    if fault := column.table.fault_in(column.name):
        return f"row {fault.row} holds a spreadsheet's error"
    if len(column.labels) < 2:
        return "it is the same on every row" if column.labels else "it is empty"
    if column.dates or (column.years and not wanted and likeness(column.name, SIZE_WORDS[0] | SIZE_WORDS[1]) < 0.5):
        return "it holds dates that are not those of inspections, building or work"
    return column.stray_cell


def _doubt(column: Profile, panel: Panel, time: np.ndarray, grade: np.ndarray) -> str | None:
    """Why it would mislead as one."""
    known, (_, last) = column.codes >= 0, panel.ends(~np.isnan(grade))
    before, after = panel.pairs(known)
    changes = float(np.mean(column.codes[before] != column.codes[after])) if before.size else 0.0
    if len(panel.ends(known)[0]) < 0.5 * len(last):
        return "most assets have no value in it"
    if (column.serial and len(column.labels) > len(last)) or (changes and keeps_time(column, panel, time)):
        return "it only counts time or rows"
    if changes > 0.2 and panel.persistence(column.classes) < 0.5:
        return "it describes the visit, not the asset"
    if likeness(column.name, OUTCOME_WORDS) > 0.5:
        return "it is a result of wear, not a cause"
    if column.values is not None and (last := last[known[last]]).size > 10:
        own, latest = column.values[last], grade[last]
        if np.ptp(own) and np.ptp(latest) and abs(spearmanr(own, latest).statistic) > 0.9:
            return "it repeats the latest grade"
    return None


def _is_code(column: Profile) -> bool:
    """Whether its numbers are names, as those of districts are."""
    counted = re.search(r"\b(number|no|nr|nombre) (of|de|d)\b", folded(column.name))
    padded = any(re.fullmatch(r"0\d+", label) for label in column.labels[:200])
    whole = column.values is not None and not np.any(column.values % 1 > 0)
    return padded or (whole and likeness(column.name, CODE_WORDS) > 0.5 and not counted)


def _common_kinds(column: Profile) -> list[str]:
    counts = np.bincount(column.codes[column.codes >= 0], minlength=len(column.labels))
    common = [code for code in np.argsort(-counts, kind="stable") if counts[code] >= _LEAST_SHARE * counts.sum()]
    kinds = common[:_MAX_KINDS]
    return [column.labels[code] for code in kinds] if counts[kinds].sum() >= 0.25 * counts.sum() else []


def _spread_of(column: Profile, values: np.ndarray) -> tuple[bool, str | None]:
    """Whether to take its logarithm; and a doubt, if a far value would be given an absurd pace of wear."""
    known = values[~np.isnan(values)]
    low, middle, high = np.quantile(known, [0.02, 0.5, 0.98])
    if known.min() > 0 and high > 2 * middle and high - middle > 1.5 * (middle - low):
        return True, None
    far = np.abs(values - middle) > 5 * (high - low)
    if high > low and far.any():
        row, cell = column.cell(int(far.argmax()))
        return False, f"row {row} has {quoted(cell)}, far from the other values"
    return False, None
