"""Simulated fleets with known remaining lives, for the tests and benchmarks of `maintlab.rul`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Design:
    """`wear` is how damage grows to 1: "accelerating", "linear", "onset" (a fault that grows for about 60 cycles after
    a healthy spell of any length) or "jumps" (a gamma process). Each failure mode moves the sensors in its own way."""

    wear: str = "accelerating"
    failure_modes: int = 1
    operating_modes: int = 1
    sensors: int = 12
    life: float = 200.0
    # The typical change of a sensor over a life, and its offset between units, in noise deviations.
    drift: float = 4.0
    offset: float = 0.3


def simulate(design: Design, units: int, seed: int = 0) -> pd.DataFrame:
    """Histories that end in failure. The machine depends on the design alone, and its units on the seed."""
    machine, chance = np.random.default_rng(1), np.random.default_rng(seed)
    signatures = design.drift * machine.normal(size=(design.failure_modes, design.sensors))
    signatures[1:] += 0.5 * signatures[0]
    levels = machine.normal(100, 30, (design.operating_modes, design.sensors))
    gains = machine.uniform(0.7, 1.3, levels.shape)
    frames = []
    for unit in range(units):
        mode = chance.integers(design.failure_modes)
        damage = _damage(design.wear, design.life * (1 + 0.4 * mode) * chance.lognormal(0, 0.2), chance)
        regime = chance.integers(design.operating_modes, size=len(damage))
        signature = signatures[mode] + 0.1 * design.drift * chance.normal(size=design.sensors) * (signatures[0] > 0)
        values = levels[regime] + gains[regime] * damage[:, None] * signature
        values += design.offset * chance.normal(size=design.sensors) + chance.normal(size=values.shape)
        keys = {"unit": unit + 1, "cycle": np.arange(1, len(damage) + 1), "setting": 10.0 * regime}
        frames.append(pd.DataFrame(keys | {f"s{i + 1}": column.round(3) for i, column in enumerate(values.T)}))
    return pd.concat(frames, ignore_index=True)


def cut_short(
    histories: pd.DataFrame, seed: int = 0, used: tuple[float, float] = (0.15, 0.97)
) -> tuple[pd.DataFrame, np.ndarray]:
    """Each unit stopped at a random share of its life, and the lives then left."""
    lives = histories.groupby("unit")["cycle"].max()
    stops = np.clip((lives * np.random.default_rng(seed).uniform(*used, len(lives))).astype(int), 1, lives - 1)
    return histories[histories["cycle"] <= histories["unit"].map(stops)], (lives - stops).to_numpy()


def _damage(wear: str, life: float, chance: np.random.Generator) -> np.ndarray:
    if wear == "jumps":
        total = np.cumsum(chance.gamma(25 / life, 1 / 25, int(5 * life)))
        return total[: max(np.searchsorted(total, 1.0) + 1, 3)]
    if wear == "onset":
        left = np.arange(int(70 + chance.gamma(2, life / 2)))[::-1]
        return np.maximum(1 - left / chance.normal(60, 6), 0) ** 2
    used, worn = np.linspace(0, 1, max(int(life), 3)), chance.uniform(0, 0.2)
    bend = chance.normal(4.5, 0.4)
    return worn + (1 - worn) * (used if wear == "linear" else np.expm1(bend * used) / np.expm1(bend))
