"""From batches of runs to series and measures, each with its interval.

The largest of many noisy means is too large. So the interval of a `max` runs from the largest of the lower bounds that
hold at all steps together, to the largest of the ordinary upper bounds; that of a `min` is its mirror.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from maintlab.estimation import Interval
from maintlab.multistate.conditions import NEVER
from maintlab.multistate.measures import Measure
from maintlab.multistate.model import Model
from maintlab.multistate.series import hazard_of, multiplier
from maintlab.multistate.simulation import kernel as k
from maintlab.multistate.simulation.batches import Batches
from maintlab.multistate.simulation.intervals import Moments, half_width, mean_and_variance
from maintlab.multistate.simulation.network import Network

EXTREMES = ("max", "min")
# These describe a state that can last; the others count events.
_LASTING = ("availability", "reliability", "state", "indicator")


def source_of(series: str) -> str:
    """The kernel's series from which this one follows."""
    return {"discounted_cost": "cost", "hazard": "reliability"}.get(series, series)


def needs_curve(measure: Measure) -> bool:
    return measure.statistic in (*EXTREMES, "final") or source_of(measure.series) != measure.series


def needs_whole_curve(measure: Measure) -> bool:
    """Whether every batch's value at every step must be kept until the last batch is in."""
    return measure.statistic in EXTREMES or measure.series == "hazard"


@dataclass(frozen=True)
class Estimate:
    """A number or a curve, its variance, what one more event would add to it, and the values that it cannot pass."""

    mean: Any
    variance: Any
    jump: Any
    least: Any
    most: Any

    def bounds(self, batches: int, tests: int = 1) -> tuple[Any, Any, Any]:
        """The value, and the ends of its interval."""
        width = half_width(self.variance, self.jump, batches, tests)
        low, value, high = (np.clip(self.mean + side * width, self.least, self.most) for side in (-1, 0, 1))
        return value, low, high


class Pool:
    """What is needed of all the batches. `span` is the number of steps that the kernel's totals cover."""

    def __init__(
        self,
        model: Model,
        network: Network,
        measures: Sequence[Measure],
        curves: Sequence[str],
        batches: Iterable[Batches],
        span: int,
    ) -> None:
        self.model, self.network, self.curves, self.span = model, network, list(curves), span
        self.moments = Moments()
        kept: dict[Measure, list[np.ndarray]] = {measure: [] for measure in measures if curves and needs_curve(measure)}
        parts = []
        for part in batches:
            self.moments.add(part.curves, part.sizes)
            for measure, values in kept.items():
                curve = part.curves[:, self.curves.index(source_of(measure.series))] * self._factor(measure.series)
                values.append(curve if needs_whole_curve(measure) else measure.of(curve, model.clock))
            parts.append((part.sizes, part.totals, part.costs))
        self.sizes, self.totals, self.costs = map(np.concatenate, zip(*parts, strict=True))
        self.kept = {measure: np.concatenate(values) for measure, values in kept.items()}
        self.runs = int(self.sizes.sum())
        self._means, self._variances = self.moments.mean, self.moments.variance

    def _factor(self, series: str) -> Any:
        return multiplier(self.model, series, self.span)

    def _range(self, series: str) -> np.ndarray:
        if self.model.down == NEVER and series in ("availability", "reliability", "hazard"):
            return np.full(2, float(series != "hazard"))
        return self.network.ranges[self.network.series.index(source_of(series))]

    def curve(self, series: str) -> Estimate:
        row, (least, most) = self.curves.index(source_of(series)), self._range(series)
        if series == "hazard":
            hazard = hazard_of(self._means[row])
            at_risk = np.maximum(self.runs * np.append(1.0, self._means[row, :-1]), 1)
            return Estimate(hazard, hazard * (1 - hazard) / at_risk, 1 / at_risk, least, most)
        factor, unit = self._factor(series), self.network.units[self.network.series.index(source_of(series))]
        mean, variance = self._means[row] * factor, self._variances[row] * factor**2
        return Estimate(mean, variance, unit * factor / self.runs, least * factor, most * factor)

    def measure(self, measure: Measure) -> tuple[Interval, np.ndarray]:
        """A measure with its interval, and its value in each batch."""
        count = len(self.sizes)
        if measure.statistic not in (*EXTREMES, "final"):
            estimate, batches = self._hazard_sum(measure) if measure.series == "hazard" else self._sum(measure)
            return Interval(*map(float, estimate.bounds(count))), batches
        curve = self.curve(measure.series)
        value, low, high = curve.bounds(count)
        batches = self._hazards(measure) if measure.series == "hazard" else self.kept[measure]
        if measure.statistic == "final":
            return Interval(*(float(x[-1]) for x in (value, low, high))), batches.reshape(count, -1)[:, -1].copy()
        _, sure_low, sure_high = curve.bounds(count, self.span)
        if measure.statistic == "max":
            return Interval(*(float(x.max()) for x in (value, sure_low, high))), batches[:, value.argmax()].copy()
        return Interval(*(float(x.min()) for x in (value, low, sure_high))), batches[:, value.argmin()].copy()

    def _sum(self, measure: Measure) -> tuple[Estimate, np.ndarray]:
        index = self.network.series.index(source_of(measure.series))
        totals, unit = self.totals[:, index], self.network.units[index]
        sums = (totals[:, k.EARLY] + totals[:, k.LATE]) / self.sizes
        lowest, highest, middle = totals[:, k.LEAST].min(), totals[:, k.MOST].max(), sums.mean()
        jump = max(unit, highest - middle, middle - lowest)
        if lowest == highest and measure.series.partition(".")[0] in _LASTING:
            # Nothing shows how long the state would last if it did occur, so allow for the whole span.
            jump = unit * self.span
        factor = self._factor(measure.series)
        weight = np.max(factor) * measure.scale(self.model.clock) / (1 if measure.statistic == "total" else self.span)
        batches = self.kept[measure] if measure in self.kept else sums * weight
        least, most = self._range(measure.series) * weight * self.span
        return Estimate(*mean_and_variance(batches, self.sizes), jump * weight / self.runs, least, most), batches

    def _hazards(self, measure: Measure) -> np.ndarray:
        """Each batch's hazard, to first order about that of all runs, since a batch may have nothing left at risk."""
        after, pooled = self.kept[measure], self._means[self.curves.index("reliability")]
        before, at_risk = np.column_stack([np.ones(len(after)), after[:, :-1]]), np.append(1.0, pooled[:-1])
        hazard = hazard_of(pooled)
        return hazard + (before - after - hazard * before) / np.where(at_risk > 0, at_risk, 1.0)

    def _hazard_sum(self, measure: Measure) -> tuple[Estimate, np.ndarray]:
        batches, curve = measure.of(self._hazards(measure), self.model.clock), self.curve("hazard")
        weight = measure.of(np.ones(self.span), self.model.clock) / self.span
        estimate = Estimate(*mean_and_variance(batches, self.sizes), 0.0, 0.0, curve.most * weight * self.span)
        # Once no run is left at risk the hazard is unknown, and may be anything up to 1 a step.
        return replace(estimate, jump=weight * (curve.jump.max() + self.steps_with_none_at_risk())), batches

    def steps_with_none_at_risk(self) -> int:
        return int(np.sum(self._means[self.curves.index("reliability"), :-1] <= 0))
