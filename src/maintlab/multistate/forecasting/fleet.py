"""The fleet as it stands today, and its totals at each step to come.

Each asset's belief is carried forward on its own, with its own attributes, age and schedule. Given the model, assets
are independent, so the variance that chance gives a total is the sum of theirs: p (1 − p) for an event of probability
p, and m² (1 − p) / p for a cost whose mean is m and that falls due with probability p.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintlab.multistate.forecasting.periods import PeriodsAhead
from maintlab.multistate.forecasting.uncertainty import Draws, amount_interval, share_interval
from maintlab.multistate.inference.beliefs import Beliefs
from maintlab.multistate.inference.projection import project
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.conditions import NEVER
from maintlab.multistate.model.series import series_names

POLICIES = ("study", "none", "unplanned")
SPENDING = "spending"
LEVEL, DRAWS = 0.9, 100
_VALUES_PER_BATCH = 20_000_000

Series = dict[str, np.ndarray]


def is_share(name: str) -> bool:
    return name.partition(".")[0] in ("state", "reading", "down")


@dataclass(frozen=True, eq=False)
class Scenario:
    """What is done from today on: the model's own rules ("study"), nothing ("none"), or only the work that the records
    leave out ("unplanned")."""

    model: Model
    policy: str
    steps: int

    @cached_property
    def conditions(self) -> list[str]:
        model = self.model
        states = [f"state.{name}.{state}" for name, part in model.components.items() for state in part.states]
        readings = [f"reading.{name}.{label}" for name in model.inspections for label in model.labels[name][:-1]]
        return [*states, *readings, *([] if model.down == NEVER else ["down"])]

    @cached_property
    def names(self) -> list[str]:
        """The series that are reported."""
        work = [f"action.{name}" for name in self.model.actions]
        return [*self.conditions, *((*work, SPENDING, "cost") if self.policy == "study" else ())]

    @cached_property
    def _costs(self) -> dict[str, list[str]]:
        """Each item of cost, and the events on which it falls due."""
        model = self.model
        events = {
            "inspection": lambda name: [f"inspection.{name}.{label}" for label in model.labels[name][:-1]],
            "action": lambda name: [f"action.{name}"],
            "entries": lambda name: [f"entries.{name}.{state}" for state in model.components[name].entry_cost],
            "indicator": lambda _: [],
        }
        items = [name.split(".", 2) for name in series_names(model) if name.startswith("cost.")]
        return {".".join(item): events[item[1]](item[2]) for item in items if self.policy == "study"}

    def series(self, beliefs: Beliefs, *, pooled: bool = False, **drawn: np.ndarray) -> tuple[Series, np.ndarray]:
        """The series by (row, step) after any axis of draws, and how many assets each row stands for."""
        events = [event for each in self._costs.values() for event in each]
        wanted = list(dict.fromkeys([*(n for n in self.names if n not in (SPENDING, "cost")), *self._costs, *events]))
        policy = self.model if self.policy == "study" else None
        found = project(
            beliefs, self.steps, wanted, policy=policy, unrecorded=self.policy == "unplanned", pooled=pooled, **drawn
        )
        series, nothing = dict(found.series), np.zeros_like(found.series[wanted[0]])
        for total, items in self._totals.items():
            series[total] = sum((series[item] for item in items), nothing)
        return series, found.weights

    @cached_property
    def _totals(self) -> dict[str, list[str]]:
        spent = [item for item in self._costs if item.split(".")[1] in ("inspection", "action")]
        return {SPENDING: spent, "cost": list(self._costs)} if self.policy == "study" else {}

    def expected(self, beliefs: Beliefs, *, pooled: bool = False) -> tuple[Series, np.ndarray]:
        """The same, averaged over the periods to come."""
        shifts, chances = PeriodsAhead.of(self.model, self.steps).quadrature()
        series, weights = self.series(beliefs, pooled=pooled, shifts=shifts)
        return {name: np.tensordot(chances, values, 1) for name, values in series.items()}, weights

    def batches(self, beliefs: Beliefs) -> Iterator[Series]:
        """The series of each asset, some assets at a time."""
        size = max(_VALUES_PER_BATCH // ((self.steps + 1) * 4 * len(self.names)), 1)
        batch = np.arange(len(beliefs.now)) // size
        for index in range(batch[-1] + 1):
            yield self.expected(beliefs.select(batch == index) if batch[-1] else beliefs)[0]

    def totals(self, beliefs: Beliefs) -> "Totals":
        sums = np.zeros((2, len(self.names), self.steps + 1))
        for series in self.batches(beliefs):
            for row, name in enumerate(self.names):
                sums[:, row] += series[name].sum(axis=0), self._variance(name, series).sum(axis=0)
        means, variances = (dict(zip(self.names, half, strict=True)) for half in sums)
        return Totals(means, variances, len(beliefs.now))

    def _variance(self, name: str, series: Series) -> np.ndarray:
        mean = series[name]
        if name in self._totals:
            return sum((self._variance(item, series) for item in self._totals[name]), np.zeros_like(mean))
        if name not in self._costs:
            return mean * (1 - mean)
        if not (events := self._costs[name]):
            # No spread between 0 and the highest cost is wider than this (Bhatia and Davis).
            indicator, values = self.model.indicators[name.split(".", 2)[2]], np.abs(self.model.values)
            highest = values[indicator.value.results()].max() * values[indicator.cost.results()].max()
            return np.maximum(np.abs(mean) * (highest - np.abs(mean)), 0)
        chance = np.minimum(sum(series[event] for event in events), 1)
        return np.divide(mean**2 * (1 - chance), chance, out=np.zeros_like(mean), where=chance > 1e-12)

    def deviations(self, beliefs: Beliefs, draws: Draws, seed: int) -> Series:
        """By (draw, step), how far each total moves under other fitted values and other periods to come."""
        if not draws.count or not (draws.by_path or self.model.periods):
            return dict.fromkeys(self.names, np.zeros((0, self.steps + 1)))
        rng, values, totals = np.random.default_rng([seed, 1]), draws.values(self.model), []
        shifts = PeriodsAhead.of(self.model, self.steps).draw(rng, draws.count, level_is_drawn=bool(draws.by_path))
        for rows in np.array_split(np.arange(draws.count), min(self.steps // 50 + 1, draws.count)):
            series, weights = self.series(beliefs, pooled=True, values=values[rows], shifts=shifts[rows])
            totals.append([weights @ series[name] for name in self.names])
        # The forecast is pooled likewise, so that the error of pooling like assets cancels.
        centre, weights = self.expected(beliefs, pooled=True)
        return {name: drawn - weights @ centre[name] for name, drawn in zip(self.names, np.hstack(totals), strict=True)}


@dataclass(frozen=True, eq=False)
class Totals:
    """Over `count` assets: each series' sum at each step, and the variance that chance gives it."""

    sums: Mapping[str, np.ndarray]
    variances: Mapping[str, np.ndarray]
    count: int

    def expected(self, name: str) -> np.ndarray:
        """A share of the fleet, or else the fleet's total."""
        return np.clip(self.sums[name] / self.count, 0, 1) if is_share(name) else self.sums[name]

    def interval(self, name: str, deviations: np.ndarray) -> np.ndarray:
        drawn = self.sums[name] + deviations
        if is_share(name):
            return share_interval(self.expected(name), self.variances[name] / self.count**2, drawn / self.count, LEVEL)
        return amount_interval(self.sums[name], self.variances[name], drawn, LEVEL)

    def over(self, spans: Sequence[slice]) -> "Totals":
        return Totals(over_spans(self.sums, spans), over_spans(self.variances, spans), self.count)


def over_spans(series: Mapping[str, np.ndarray], spans: Sequence[slice]) -> Series:
    """For each span of steps (the last axis): a share as it is at the start, and anything else added up."""
    return {
        name: np.stack([values[..., s.start] if is_share(name) else values[..., s].sum(-1) for s in spans], axis=-1)
        for name, values in series.items()
    }
