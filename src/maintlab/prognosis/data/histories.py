"""Sensor histories, as read from a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintlab.prognosis.data.arrays import Array, GappyArray, require, require_shapes

MAX_TRAINING_UNITS = 5_000
MAX_RUNNING_UNITS = 20_000
MAX_SENSORS = 200
MAX_SETTINGS = 12
MAX_VALUES = 30_000_000


@dataclass(frozen=True)
class Layout:
    """What the columns of a table mean. A model keeps it, to read later tables in the same way."""

    unit: str
    time: str
    settings: tuple[str, ...]
    sensors: tuple[str, ...]
    # The words of each setting that holds text, in the order of their codes; empty for a numeric setting.
    words: tuple[tuple[str, ...], ...]
    dates: bool
    # Whether a unit was new at its first reading, rather than at time 0.
    new_at_first: bool
    # Every column of the training table, in order, for later tables that have no header.
    columns: tuple[str, ...]
    failed: str | None = None
    doubtful: str | None = None
    # The column that tells when each unit was new.
    born: str | None = None
    # Whether the one sensor is a measurement of wear with a stated limit.
    wear: bool = False

    def __post_init__(self) -> None:
        require(self.sensors and len(self.words) == len(self.settings), "its columns are incomplete")

    @property
    def time_unit(self) -> str:
        word = re.search(r"(?<![a-z])(cycle|second|minute|hour|day|week|month|year|mile)s?(?![a-z])", self.time.lower())
        plain = self.time if re.fullmatch("[a-z]+cycles|km", self.time) else f"units of '{self.time}'"
        return "days" if self.dates else f"{word[1]}s" if word else plain


@dataclass(frozen=True, eq=False)
class History:
    """One unit's readings in order of age. `born` is the table's time at age 0. A failed unit failed at its last
    row."""

    name: str
    born: float
    ages: Array
    settings: GappyArray
    sensors: GappyArray
    failed: bool

    def __post_init__(self) -> None:
        require_shapes((self.ages, "n"), (self.settings, "nc"), (self.sensors, "ns"))
        require(len(self.ages) and self.ages[0] >= 0 and (np.diff(self.ages) > 0).all(), "ages are out of order")

    def first(self, rows: int, failed: bool = False) -> "History":
        return History(self.name, self.born, self.ages[:rows], self.settings[:rows], self.sensors[:rows], failed)

    def since(self, row: int, age: float) -> "History":
        """The rows from `row` on, as a new life that has this age there."""
        shift = float(self.ages[row]) - age
        ages = np.maximum(self.ages[row:] - shift, 0.0)
        return replace(
            self, born=self.born + shift, ages=ages, settings=self.settings[row:], sensors=self.sensors[row:]
        )


@dataclass(frozen=True, eq=False)
class SensorData:
    name: str
    layout: Layout
    histories: tuple[History, ...]
    notices: tuple[str, ...] = ()


def named_lives(split: Sequence[Sequence[History]]) -> tuple[tuple[History, ...], list[str]]:
    """Each unit's lives as units of their own, and the names of the units that had several."""
    numbered = ((life, number) for own in split for number, life in enumerate(own, 1))
    lives = (life if number == 1 else replace(life, name=f"{life.name} (life {number})") for life, number in numbered)
    return tuple(lives), [own[0].name for own in split if len(own) > 1]


def listing(names: list[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
