"""From the words and scores in a column to the study's labels."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError, suggest
from maintlab.multistate.model.asset import SKIPPED
from maintlab.multistate.study.records import Column
from maintlab.tables import RawTable, label_key, read_table

_UNKNOWN = -2


def meanings_of(column: Column, labels: Sequence[str]) -> list[tuple[int, ...]]:
    """For each code, the labels that it may stand for: each label alone, then each "one of" that the study names."""
    vague = {tuple(sorted(map(labels.index, set(among)))) for among in column.words.values() if len(set(among)) > 1}
    return [*((index,) for index in range(len(labels))), *sorted(vague)]


def codes_of(table: RawTable, column: Column, labels: Sequence[str]) -> np.ndarray:
    """For each row, its place in `meanings_of`; -1 for none."""
    codes, meanings = _meanings(table, column, labels)
    index = {frozenset(labels[i] for i in among): code for code, among in enumerate(meanings_of(column, labels))}
    index[frozenset([SKIPPED])] = -1
    found = np.array([*(_UNKNOWN if m is None else index[frozenset(m)] for m in meanings), -1], np.int16)[codes]
    scored = np.flatnonzero(found == _UNKNOWN)
    if column.ranges and scored.size:
        scores = table.take(scored).numbers(column.name)
        # A score on the end that two ranges share belongs to the upper one.
        for low, high, label in column.ranges:
            found[scored[(low <= scores) & (scores <= high)]] = index[frozenset([label])]
        if (found == _UNKNOWN).any():
            row = int(found.argmin())
            cause = f"The score {table.text(row, column.name)} in column '{column.name}' is in no range"
            raise table.error(row, cause, "Correct it, or widen the `ranges` in the study")
    elif scored.size:
        raise _unknown_word(table, int(scored[0]), column, labels)
    return found


def actions_of(table: RawTable, column: Column, actions: Sequence[str]) -> np.ndarray:
    """A line (row, action) for each action that the column records. A cell may list several."""
    codes, meanings = _meanings(table, column, actions)
    for code in [code for code, meaning in enumerate(meanings) if meaning is None]:
        row = int(np.argmax(codes == code))
        several = read_table(pd.DataFrame({column.name: re.split(r"[+;,&]", table.text(row, column.name))}))
        parts = _meanings(several, column, actions)[1]
        if not parts or None in parts:
            raise _unknown_word(table, row, column, actions)
        meanings[code] = tuple(action for part in parts for action in part or ())
    lines = [np.zeros((0, 2), dtype=np.int64)]
    for index, action in enumerate(actions):
        rows = np.flatnonzero(np.array([action in (meaning or ()) for meaning in meanings] + [False])[codes])
        lines.append(np.column_stack([rows, np.full(len(rows), index)]))
    return np.concatenate(lines)


def _meanings(
    table: RawTable, column: Column, labels: Sequence[str]
) -> tuple[np.ndarray, list[tuple[str, ...] | None]]:
    """A code for each row, and the study's labels that each code stands for; None where that is unknown."""
    codes, words = table.labels(table.sound(column.name, "`column` under `records`"), keep=[*column.words, *labels])
    # In a column of scores, a number is a score even if a state has that name.
    own = {label: (label,) for label in (SKIPPED, *labels) if not (column.ranges and label[:1].isdigit())}
    folded = {label_key(word): meaning for word, meaning in (*own.items(), *column.words.items())}
    mapped = set(map(label_key, column.words))
    exact = {word: meaning for word, meaning in own.items() if label_key(word) not in mapped} | dict(column.words)
    return codes, [exact.get(word, folded.get(label_key(word))) for word in words]


def _unknown_word(table: RawTable, row: int, column: Column, labels: Sequence[str]) -> InputError:
    word = table.text(row, column.name)
    remedy = f"{suggest(word, [*column.words] or labels)} Or say what it means under `labels` in the study"
    return table.error(row, f"'{word[:60]}' in column '{column.name}' is not a label of the study", remedy)
