"""From batches of runs to series and measures, each with its interval.

The largest of many noisy means is too large. So the interval of a `max` runs from the largest of the lower bounds that
hold at all steps together, to the largest of the ordinary upper bounds; that of a `min` is its mirror. The hazard at a
step is a binomial share of the runs still at risk, and its errors at different steps are uncorrelated.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintlab.estimation import Interval
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.conditions import NEVER
from maintlab.multistate.model.measures import Measure
from maintlab.multistate.model.series import hazard_of, multiplier
from maintlab.multistate.simulation import kernel as k
from maintlab.multistate.simulation.batches import BATCHES, Batches
from maintlab.multistate.simulation.intervals import Moments, half_width, mean_and_variance
from maintlab.multistate.simulation.network import Network

EXTREMES = ("max", "min")
# These describe a state that can last; the others count events.
_LASTING = ("availability", "reliability", "state", "indicator")
# Past this, the curves of the batches are not kept, and are simulated again if they are asked for.
_KEPT_CELLS = 10_000_000


def source_of(series: str) -> str:
    """The kernel's series from which this one follows."""
    return {"discounted_cost": "cost", "hazard": "reliability"}.get(series, series)


def needs_curve(measure: Measure) -> bool:
    """Whether the kernel's totals do not give this measure."""
    at_one_step = measure.statistic in (*EXTREMES, "final")
    return at_one_step or (source_of(measure.series) != measure.series and not measure.long_run)


@dataclass(frozen=True)
class SampleMean:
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
    """What is needed of all the batches that `simulate()` gives. Their totals cover `span` steps."""

    def __init__(
        self,
        model: Model,
        network: Network,
        curves: Sequence[str],
        simulate: Callable[[], Iterable[Batches]],
        span: int,
    ) -> None:
        self.model, self.network, self.span = model, network, span
        self._rows = {name: row for row, name in enumerate(curves)}
        self._indices = {name: index for index, name in enumerate(network.series)}
        self._simulate, self._kept = simulate, []
        moments, parts, discounted = Moments(), [], []
        for part in simulate():
            moments.add(part.curves, part.sizes)
            parts.append((part.sizes, part.totals, part.costs))
            if model.discount is not None and "cost" in curves:
                discounted.append((part.curves[:, self._rows["cost"]] * self._factor("discounted_cost")).sum(axis=1))
            if BATCHES * len(curves) * span <= _KEPT_CELLS:
                self._kept.append(part)
        self.sizes, self.totals, self.costs = map(np.concatenate, zip(*parts, strict=True))
        self._discounted = np.concatenate([np.zeros(0), *discounted])
        self.runs, self._means, self._variances = moments.runs, moments.mean, moments.variance

    def _factor(self, series: str) -> Any:
        return multiplier(self.model, series, self.span)

    def _range(self, series: str) -> np.ndarray:
        if self.model.down == NEVER and series in ("availability", "reliability", "hazard"):
            return np.full(2, float(series != "hazard"))
        return self.network.ranges[self._indices[source_of(series)]]

    def _at_risk(self) -> np.ndarray:
        return np.append(1.0, self._means[self._rows["reliability"], :-1])

    def steps_with_none_at_risk(self) -> int:
        return int(np.sum(self._at_risk() * self.runs < 0.5))

    def curve(self, series: str) -> SampleMean:
        row, (least, most) = self._rows[source_of(series)], self._range(series)
        if series == "hazard":
            hazard, at_risk = hazard_of(self._means[row]), np.maximum(self.runs * self._at_risk(), 1)
            return SampleMean(hazard, hazard * (1 - hazard) / at_risk, 1 / at_risk, least, most)
        factor, unit = self._factor(series), self.network.units[self._indices[source_of(series)]]
        mean, variance = self._means[row] * factor, self._variances[row] * factor**2
        return SampleMean(mean, variance, unit * factor / self.runs, least * factor, most * factor)

    def interval(self, measure: Measure) -> Interval:
        count = len(self.sizes)
        if measure.statistic in (*EXTREMES, "final"):
            curve = self.curve(measure.series)
            ends = list(curve.bounds(count))
            if measure.statistic in EXTREMES:
                inner = 1 + EXTREMES.index(measure.statistic)
                ends[inner] = curve.bounds(count, self.span)[inner]
            value, low, high = (measure.of(end, self.model.clock) for end in ends)
        else:
            value, low, high = (self._hazard_sum if measure.series == "hazard" else self._sum)(measure).bounds(count)
        return Interval(float(value), float(low), float(high))

    def _weight(self, measure: Measure) -> float:
        """From a sum over steps to the measure."""
        return measure.scale(self.model.clock) / (1 if measure.statistic == "total" else self.span)

    def _sums(self, measure: Measure) -> np.ndarray:
        if needs_curve(measure):
            return self._discounted * self._weight(measure)
        totals = self.totals[:, self._indices[source_of(measure.series)]]
        factor = np.max(self._factor(measure.series)) * self._weight(measure)
        return (totals[:, k.EARLY] + totals[:, k.LATE]) / self.sizes * factor

    def _sum(self, measure: Measure) -> SampleMean:
        index = self._indices[source_of(measure.series)]
        totals, unit = self.totals[:, index], self.network.units[index]
        lowest, highest = totals[:, k.LEAST].min(), totals[:, k.MOST].max()
        middle = totals[:, [k.EARLY, k.LATE]].sum() / self.runs
        jump = max(unit, highest - middle, middle - lowest)
        if lowest == highest and measure.series.partition(".")[0] in _LASTING:
            # Nothing shows how long the state would last if it did occur, so allow for the whole span.
            jump = unit * self.span
        weight = np.max(self._factor(measure.series)) * self._weight(measure)
        least, most = self._range(measure.series) * weight * self.span
        return SampleMean(*mean_and_variance(self._sums(measure), self.sizes), jump * weight / self.runs, least, most)

    def _hazard_sum(self, measure: Measure) -> SampleMean:
        curve, weight = self.curve("hazard"), self._weight(measure)
        # Once no run is left at risk the hazard is unknown, and may be anything up to 1 a step.
        jump = weight * (curve.jump.max() + self.steps_with_none_at_risk())
        most = weight * curve.most * self.span
        return SampleMean(weight * curve.mean.sum(), weight**2 * curve.variance.sum(), jump, 0.0, most)

    def batch_values(self, measures: Sequence[Measure]) -> dict[Measure, np.ndarray]:
        """Each measure in each batch. An extreme is read at the step where that of all runs lies."""
        pieces: dict[Measure, list[np.ndarray]] = {measure: [] for measure in measures if needs_curve(measure)}
        for part in (self._kept or self._simulate()) if pieces else ():
            for measure, values in pieces.items():
                curves, pooled = part.curves[:, self._rows[source_of(measure.series)]], self.curve(measure.series).mean
                if measure.series == "hazard":
                    # To first order about that of all runs, since a batch may have nothing left at risk.
                    before, at_risk = np.column_stack([np.ones(len(curves)), curves[:, :-1]]), self._at_risk()
                    curves = pooled + (before * (1 - pooled) - curves) / np.where(at_risk > 0, at_risk, 1.0)
                curves = curves * self._factor(measure.series)
                if measure.statistic in EXTREMES:
                    curves = curves[:, [pooled.argmax() if measure.statistic == "max" else pooled.argmin()]]
                values.append(measure.of(curves, self.model.clock))
        return {m: np.concatenate(pieces[m]) if m in pieces else self._sums(m) for m in measures}
