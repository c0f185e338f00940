"""Intervals for a whole fleet's figures. Three things are uncertain.

- Chance: which assets happen to wear. Given the model, assets are independent, so this is Σ p (1 − p) for a count.
- The fitted values, which all assets share.
- The periods to come, whose effect on wear all assets share too.

The last two are drawn together, and the fleet's expected figures are found for each draw. Their quantiles and the
spread of chance are added in squares, on the scale that makes a figure nearly normal with a steady variance:
arcsin √share for shares, and the root for amounts.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from maintlab.core.results import details_of
from maintlab.multistate.inference.fitting import Fit
from maintlab.multistate.model.asset import Model, Slot

MAX_DRAWS = 100_000


@dataclass(frozen=True, eq=False)
class Draws:
    """Values of the fitted numbers, by their paths in the study, drawn as their uncertainty allows.

    They go by path so as to fit any study made from the fitted one, such as one with another policy.
    """

    by_path: Mapping[str, np.ndarray]
    count: int

    @classmethod
    def of(cls, fit: Fit | None, count: int, rng: np.random.Generator) -> "Draws":
        if fit is None or not count or not len(fit.parameters):
            return cls({}, count)
        model, rows = details_of(fit).solution.unknowns.model, np.array(details_of(fit).draw(count, rng))
        return cls({model.numbers[slot].place.path: rows[:, slot] for slot in model.unknown_slots}, count)

    def take(self, rows: np.ndarray) -> "Draws":
        return Draws({path: values[rows] for path, values in self.by_path.items()}, len(rows))

    def slots(self, model: Model) -> list[Slot]:
        return [slot for slot, number in enumerate(model.numbers) if number.place.path in self.by_path]

    def values(self, model: Model) -> np.ndarray:
        """The values of all the model's slots (columns) in each draw (rows)."""
        values = np.tile(model.values, (self.count, 1))
        for slot in self.slots(model):
            values[:, slot] = self.by_path[model.numbers[slot].place.path]
        return values


def share_interval(share: np.ndarray, chance: np.ndarray, drawn: np.ndarray, level: float) -> np.ndarray:
    """The low and the high end for an expected share. `chance` is the variance that chance gives it, and `drawn` holds
    its expected value in each draw (first axis)."""
    share = np.clip(share, 0, 1)
    by_chance = np.divide(chance, 4 * share * (1 - share), out=np.zeros_like(share), where=chance > 1e-14)
    ends = _ends(np.arcsin(np.sqrt(share)), by_chance, np.arcsin(np.sqrt(np.clip(drawn, 0, 1))), level)
    return np.square(np.sin(np.clip(ends, 0, np.pi / 2)))


def amount_interval(amount: np.ndarray, chance: np.ndarray, drawn: np.ndarray, level: float) -> np.ndarray:
    """The same for a count or a sum of money."""
    size = np.abs(amount)
    by_chance = np.divide(chance, 4 * size, out=np.zeros_like(size), where=size > 1e-9)
    ends = np.square(np.maximum(_ends(np.sqrt(size), by_chance, np.sqrt(np.abs(drawn)), level), 0))
    return np.where(amount < 0, -ends[::-1], ends)


def _ends(centre: np.ndarray, variance: np.ndarray, drawn: np.ndarray, level: float) -> np.ndarray:
    """Draws may lean to one side, as for a value on its bound, so each side takes its reach from its own quantile."""
    low, high = np.quantile(drawn, [0.5 - level / 2, 0.5 + level / 2], axis=0) if len(drawn) else (centre, centre)
    by_chance = ndtri(0.5 + level / 2) * np.sqrt(np.maximum(variance, 0))
    reaches = np.hypot(by_chance, np.maximum([centre - low, high - centre], 0))
    return np.array([centre - reaches[0], centre + reaches[1]])
