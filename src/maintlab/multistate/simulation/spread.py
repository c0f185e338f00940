"""The spread of a fleet's total cost: the sum of independent draws from the simulated costs of one asset."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

QUANTILES = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
_FLEETS = 10_000
_CLASSES = 100


@dataclass(frozen=True)
class TotalCost:
    """What the whole fleet may cost over the horizon, undiscounted. `quantiles` maps a probability to the cost that is
    not exceeded with that probability."""

    mean: float
    sd: float
    quantiles: dict[float, float]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"quantiles": {f"{level:g}": cost for level, cost in self.quantiles.items()}}


def fleet_cost(costs: np.ndarray, assets: float, seed: int) -> TotalCost:
    count, mean = math.ceil(assets), float(costs.mean())
    totals = costs if count == 1 else _sums(costs, count, np.random.default_rng(seed))
    quantiles = np.quantile(totals, QUANTILES, method="inverted_cdf")
    if count != assets:
        quantiles = assets * mean + (quantiles - count * mean) * math.sqrt(assets / count)
    sd = float(costs.std(ddof=1)) * math.sqrt(assets)
    return TotalCost(assets * mean, sd, dict(zip(QUANTILES, quantiles.tolist(), strict=True)))


def _sums(costs: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    if count <= 2 * _CLASSES:
        return sum((rng.choice(costs, _FLEETS) for _ in range(count)), np.zeros(_FLEETS))
    # For a large fleet, draw how many assets fall in each narrow class of cost. That keeps the skew of rare, dear
    # events, which a normal law would lose; only the spread within the classes is taken as normal.
    classes = np.unique(np.digitize(costs, np.linspace(costs.min(), costs.max(), _CLASSES)), return_inverse=True)[1]
    sizes = np.bincount(classes)
    means = np.bincount(classes, costs) / sizes
    variances = np.bincount(classes, (costs - means[classes]) ** 2) / sizes
    members = rng.multinomial(count, sizes / len(costs), _FLEETS)
    return rng.normal(members @ means, np.sqrt(members @ variances))
