"""Simulated fleets whose measured wear grows to a limit, with known remaining lives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

KINDS = ("straight", "power", "exponential", "paris", "gamma", "wiener")
START, LIMIT = 1.0, 5.0
# A typical life is 100. True paths are drawn on this grid.
_AGES = np.linspace(0, 800, 1601)


@dataclass(frozen=True)
class WearFleet:
    """Units read `readings` times over the record, with errors of deviation `noise`."""

    kind: str
    readings: int = 20
    noise: float = 0.05
    rate_spread: float = 0.3

    def true_paths(self, units: int, chance: np.random.Generator) -> np.ndarray:
        start, room = START + 0.05 * chance.normal(size=(units, 1)), LIMIT - START
        used = chance.lognormal(0, self.rate_spread, (units, 1)) * _AGES / 100
        if self.kind == "power":
            return start + room * used ** chance.normal(1.6, 0.08, (units, 1))
        if self.kind == "exponential":
            return start + room * np.expm1(2 * np.minimum(used, 3)) / np.expm1(2)
        if self.kind == "paris":
            return np.maximum(start**-0.5 - (START**-0.5 - LIMIT**-0.5) * used, 0.2) ** -2
        steps = np.diff(used, axis=1, prepend=0.0)
        if self.kind == "gamma":
            shape = 40 * _AGES[1] / 100
            return start + room * np.cumsum(steps * chance.gamma(shape, 1 / shape, used.shape), axis=1)
        wander = 0.1 * np.sqrt(_AGES[1] / 100) * chance.normal(size=used.shape) * (steps > 0)
        return start + room * np.cumsum(steps + (self.kind == "wiener") * wander, axis=1)

    def training(self, units: int, failed: float, seed: int) -> pd.DataFrame:
        """Records that stop when this share of units has reached the limit; with 0, well before the first does."""
        chance = np.random.default_rng(seed)
        paths = self.true_paths(units, chance)
        lives = _lives(paths)
        end = np.quantile(lives, failed) if failed else 0.9 * lives.min()
        gap = min(end, 100) / self.readings
        return self._read(paths, gap, np.minimum(lives + gap, end + gap * (failed == 1)), chance)

    def lives(self, units: int, seed: int) -> np.ndarray:
        """The whole lives of the units of `training`."""
        return _lives(self.true_paths(units, np.random.default_rng(seed)))

    def running(self, units: int, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
        """Other units, each read up to a random age if it still runs then, and the lives that they have left."""
        chance = np.random.default_rng([seed, 1])
        paths = self.true_paths(2 * units, chance)
        lives, gap = _lives(paths), 100 / self.readings
        stops = gap * np.ceil(chance.uniform(10, 90, len(lives)) / gap)
        kept = np.flatnonzero(lives > stops)[:units]
        return self._read(paths[kept], gap, stops[kept], chance), (lives - stops)[kept]

    def _read(self, paths: np.ndarray, gap: float, stops: np.ndarray, chance: np.random.Generator) -> pd.DataFrame:
        columns = np.unique(np.rint(np.arange(0, _AGES[-1], gap) / _AGES[1]).astype(int))
        unit, column = np.nonzero(_AGES[columns] <= stops[:, None] + 1e-9)
        wear = paths[unit, columns[column]] + self.noise * chance.normal(size=len(unit))
        return pd.DataFrame({"unit": unit + 1, "age": _AGES[columns[column]], "wear": wear.round(4)})


def _lives(paths: np.ndarray) -> np.ndarray:
    after = np.where((paths >= LIMIT).any(axis=1), (paths >= LIMIT).argmax(axis=1), len(_AGES) - 1)
    above, below = paths[np.arange(len(paths)), after], paths[np.arange(len(paths)), after - 1]
    return _AGES[after] - _AGES[1] * np.clip((above - LIMIT) / (above - below + 1e-12), 0, 1)
