"""The laws that a covariate can follow, written as users type them.

2.5                         the same for every unit
values:-1,0,1               one of these, equally likely, drawn once for each unit
uniform:LOW,HIGH            likewise, and normal:MEAN,SD
gamma:SHAPE,RATE[,STEP]     a gamma process from 0: over a time t it gains Gamma(SHAPE · t, RATE). It is held
                            constant within each STEP, and a renewal by preventive action sets it back to 0
jump:RATE,-1,0,1            starts at the middle value, and moves to a neighbouring one RATE times a unit of time
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maintlab.core.errors import InputError, suggest
from maintlab.core.options import numbers_in
from maintlab.repairable.model.virtual_age import Model

Vary = Mapping[str, str | float]
_FORMS = {
    "values": "values:A,B,...",
    "uniform": "uniform:LOW,HIGH",
    "normal": "normal:MEAN,SD",
    "gamma": "gamma:SHAPE,RATE or gamma:SHAPE,RATE,STEP, all positive",
    "jump": "jump:RATE,A,B,... with a positive rate",
}


@dataclass(frozen=True)
class Process:
    kind: str
    numbers: tuple[float, ...]

    @property
    def moves(self) -> bool:
        return self.kind in ("gamma", "jump")

    @property
    def step(self) -> float | None:
        return self.numbers[2] if self.kind == "gamma" and len(self.numbers) == 3 else None

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Values of a law that does not move."""
        if self.kind == "values":
            return rng.choice(self.numbers, size)
        return (rng.uniform if self.kind == "uniform" else rng.normal)(self.numbers[0], self.numbers[1], size)

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Values and weights that stand for a law that does not move, by Gauss's rule where it is continuous."""
        if self.kind == "values":
            return np.array(self.numbers), np.full(len(self.numbers), 1 / len(self.numbers))
        first, second = self.numbers
        if self.kind == "uniform":
            points, weights = np.polynomial.legendre.leggauss(11)
            return (first + second + (second - first) * points) / 2, weights / 2
        points, weights = np.polynomial.hermite_e.hermegauss(11)
        return first + second * points, weights / math.sqrt(2 * math.pi)


def process_named(name: str, text: str | float) -> Process:
    kind, _, rest = str(text).rpartition(":")
    kind = kind.strip().casefold() or "values"
    if kind not in _FORMS:
        raise InputError(f"'{kind}' is not a known law for the covariate '{name}'", suggest(kind, _FORMS))
    values = numbers_in(rest, f"The law of '{name}'")
    valid = {
        "values": len(values) <= 1000,
        "uniform": len(values) == 2 and values[0] <= values[-1],
        "normal": len(values) == 2 and values[-1] >= 0,
        "gamma": len(values) in (2, 3) and min(values) > 0,
        "jump": 3 <= len(values) <= 1000 and values[0] > 0,
    }
    if not valid[kind]:
        raise InputError(f"The law '{text}' of the covariate '{name}' is not valid", f"Write {_FORMS[kind]}")
    return Process(kind, values)


def processes_for(model: Model, vary: Vary | None) -> dict[str, Process]:
    for name in vary or {}:
        if name not in model.sources or name in model.levels:
            numeric = [source for source in model.sources if source not in model.levels]
            remedy = suggest(name, numeric) if numeric else f"Give the model a parameter coef.{name}"
            raise InputError(f"The model has no numeric covariate '{name}'", remedy)
    return {name: process_named(name, text) for name, text in (vary or {}).items()}


class Path:
    """The paths of one moving covariate: each unit's `value`, and the time `due` of its next change."""

    def __init__(self, process: Process, column: int, units: int, rng: np.random.Generator) -> None:
        self.process, self.column, self.rng = process, column, rng
        self.value, self.due = np.zeros(units), np.zeros(units)
        if process.kind == "jump":
            self.states = np.array(process.numbers[1:])
            self.state = np.full(units, (len(self.states) - 1) // 2)
            self.value, self.due = self.states[self.state], rng.exponential(1 / process.numbers[0], units)
        elif process.step is None:
            raise InputError("A simulated gamma process needs a step", "Write gamma:SHAPE,RATE,STEP")
        else:
            self.due += process.step

    def change(self, who: np.ndarray) -> None:
        if self.process.kind == "gamma":
            shape, rate, step = self.process.numbers
            self.value[who] += self.rng.gamma(shape * step, 1 / rate, len(who))
            self.due[who] += step
            return
        moved = np.abs(self.state[who] + 2 * self.rng.integers(2, size=len(who)) - 1)
        self.state[who] = np.where(moved == len(self.states), moved - 2, moved)
        self.value[who] = self.states[self.state[who]]
        self.due[who] += self.rng.exponential(1 / self.process.numbers[0], len(who))

    def renew(self, who: np.ndarray, time: np.ndarray) -> None:
        if self.process.step is not None:
            self.value[who], self.due[who] = 0.0, time + self.process.step
