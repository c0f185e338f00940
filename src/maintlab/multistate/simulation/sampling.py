"""Estimates a model's measures and series by simulating independent lives of one asset."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.options import count, seed_of
from maintlab.core.wording import option
from maintlab.estimation import Interval
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.lowering import lower
from maintlab.multistate.model.measures import Formula, Measure, Parameter
from maintlab.multistate.simulation import long_run
from maintlab.multistate.simulation.batches import BATCHES, MAX_RUNS, all_batches, events_a_run
from maintlab.multistate.simulation.estimates import EXTREMES, Pool, needs_curve, source_of
from maintlab.multistate.simulation.intervals import interval_of
from maintlab.multistate.simulation.network import Network, compile_network
from maintlab.multistate.simulation.spread import TotalCost, fleet_cost

MAX_CELLS = 40_000_000
# The default number of runs is the largest of these that takes about two seconds of one core, or else the least.
_ROUND_RUNS = (200, 400, 1_000, 2_000, 4_000, 10_000, 20_000, 40_000, 100_000)
_DEFAULT_EVENTS = 40_000_000
_LEAST_LONG_RUNS = 2 * BATCHES
_ATTEMPTS = 3


@dataclass(frozen=True, eq=False)
class Sample:
    """Simulated estimates, with 95% intervals. `series`, `series_low` and `series_high` have one value a step."""

    runs: int
    measures: dict[Measure, Interval]
    series: dict[str, np.ndarray]
    series_low: dict[str, np.ndarray]
    series_high: dict[str, np.ndarray]
    notices: tuple[str, ...]
    _pool: Pool = field(repr=False)
    _long_run_batches: dict[Measure, np.ndarray] = field(repr=False)
    _seed: int = field(repr=False)

    @cached_property
    def batches(self) -> dict[Measure, np.ndarray]:
        """Each measure's value in independent groups of runs, the same groups for all."""
        return self._batches(list(self.measures))

    @cached_property
    def total_cost(self) -> TotalCost:
        """The spread of the whole fleet's cost over the horizon, its assets being independent."""
        return fleet_cost(self._pool.costs, self._pool.model.assets, self._seed)

    def interval(self, formula: Formula, parameter: Callable[[Parameter], float]) -> Interval:
        """The interval of a formula of these measures and of parameters."""
        measures = list(dict.fromkeys(formula.measures()))
        batches = self._batches(measures)

        def value(rows: np.ndarray) -> Any:
            return formula.value(lambda x: rows[measures.index(x)] if isinstance(x, Measure) else parameter(x))

        return interval_of(value, [self.measures[m] for m in measures], [batches[m] for m in measures])

    def _batches(self, measures: Sequence[Measure]) -> dict[Measure, np.ndarray]:
        return self._pool.batch_values([m for m in measures if not m.long_run]) | self._long_run_batches


def sample(
    model: Model, measures: Sequence[Measure], *, series: Sequence[str] = (), runs: int | None = None, seed: int = 0
) -> Sample:
    """Simulate `runs` lives of a model that is not yet lowered. Models that share a seed share their random numbers."""
    if model.groups:
        cause = "A study with `groups` cannot be simulated"
        raise InputError(cause, "Evaluate it exactly, or remove them to simulate the typical asset", model.file)
    model, seed = lower(model), seed_of(seed)
    finite = [measure for measure in measures if not measure.long_run]
    curves = list(dict.fromkeys(map(source_of, [*series, *(m.series for m in finite if needs_curve(m))])))
    if len(curves) * model.horizon > MAX_CELLS:
        cause = f"{len(curves):,} series of {model.horizon:,} steps pass the limit of {MAX_CELLS:,} simulated values"
        raise InputError(cause, "Use a longer `step` or a shorter `horizon`", model.file)
    network = compile_network(model, model.horizon, [*curves, *(source_of(measure.series) for measure in finite)])
    runs = _affordable(network, _DEFAULT_EVENTS) if runs is None else count(runs, "runs", 2, MAX_RUNS)
    pool = Pool(model, network, curves, partial(all_batches, network, seed, runs, curves), model.horizon)
    limits, batches, remarks = _long_run(model, [measure for measure in measures if measure.long_run], runs, seed)
    intervals = {measure: limits[measure] if measure.long_run else pool.interval(measure) for measure in measures}
    bounds = {name: pool.curve(name).bounds(len(pool.sizes)) for name in series}
    values, lows, highs = ({name: bound[side] for name, bound in bounds.items()} for side in range(3))
    notices = (*_cautions(pool, finite, series), *remarks)
    return Sample(runs, intervals, values, lows, highs, notices, pool, batches, seed)


def affordable_runs(model: Model, events: float) -> int:
    """A round number of runs of this model that takes about this many events."""
    return _affordable(compile_network(lower(model), model.horizon), events)


def _affordable(network: Network, events: float) -> int:
    each = events_a_run(network)
    return max([runs for runs in _ROUND_RUNS if runs * each <= events], default=_ROUND_RUNS[0])


def _cautions(pool: Pool, measures: Sequence[Measure], series: Sequence[str]) -> list[str]:
    notices = []
    if any(measure.statistic in EXTREMES for measure in measures):
        notices.append("A simulated `max` tends to be too high, and a `min` too low. Their intervals allow for it.")
    if "hazard" in (*series, *(m.series for m in measures)) and (steps := pool.steps_with_none_at_risk()):
        last = pool.model.clock.readable(pool.span - steps)
        notices.append(f"Every run had been down by {last}, so the simulation says nothing of the hazard after that.")
    if "cost" in series and pool.model.assets > pool.runs / 4 and np.ptp(pool.costs) > 0:
        notices.append(
            f"With {pool.runs:,} runs for {pool.model.assets:,.0f} assets, the error of the simulated mean is not "
            f"small beside the spread of the total cost. Raise {option('runs')} before budgeting by its quantiles."
        )
    return notices


def _long_run(
    model: Model, measures: Sequence[Measure], runs: int, seed: int
) -> tuple[dict[Measure, Interval], dict[Measure, np.ndarray], list[str]]:
    if any(measure.series == "hazard" for measure in measures):
        raise InputError("The long-run hazard cannot be simulated", "Use final(hazard) instead", model.file)
    vanishing = [measure for measure in measures if measure.series == "discounted_cost" and model.discount != 1]
    intervals = dict.fromkeys(vanishing, Interval(0.0, 0.0, 0.0))
    batches = dict.fromkeys(vanishing, np.zeros(min(runs, BATCHES)))
    measures = [measure for measure in measures if measure not in vanishing]
    if not measures:
        return intervals, batches, []
    needed = wanted = 3 * long_run.memory(model)
    for _ in range(_ATTEMPTS):
        burn_in, half = long_run.window(model, wanted)
        network = compile_network(model, burn_in + 2 * half, [source_of(measure.series) for measure in measures])
        lives = min(runs, max(2 * runs * model.horizon // network.steps, _LEAST_LONG_RUNS))
        # These batches hold other lives than those over the horizon, so the two are independent in any formula.
        simulate = partial(all_batches, network, (seed, "long run"), lives, cuts=(burn_in, burn_in + half))
        pool = Pool(model, network, (), simulate, 2 * half)
        totals = {measure: pool.totals[:, network.series.index(source_of(measure.series))] for measure in measures}
        drifting = [str(measure) for measure in measures if long_run.is_drifting(totals[measure], pool.sizes)]
        if not drifting or burn_in == long_run.MAX_BURN_IN:
            break
        wanted = 4 * burn_in
    spans = [model.clock.readable(steps) for steps in (2 * half, burn_in)]
    notices = [f"Long-run measures are approximate: means over {spans[0]} in {lives:,} runs, after a first {spans[1]}."]
    if drifting or needed > burn_in:
        what = ", ".join(drifting) + " had not" if drifting else "The slowest component may not have"
        notices.append(f"{what} settled by then, so the true limit may lie outside the interval.")
    return intervals | {m: pool.interval(m) for m in measures}, batches | pool.batch_values(measures), notices
