"""Estimates a model's measures and series by simulating independent lives of one asset."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from maintlab.errors import InputError
from maintlab.estimation import Interval
from maintlab.multistate.lowering import lower
from maintlab.multistate.measures import Measure
from maintlab.multistate.model import Model
from maintlab.multistate.simulation import long_run
from maintlab.multistate.simulation.batches import BATCHES, MAX_RUNS, all_batches, check_count, check_seed, events_a_run
from maintlab.multistate.simulation.estimates import EXTREMES, Pool, needs_curve, needs_whole_curve, source_of
from maintlab.multistate.simulation.network import Network, compile_network
from maintlab.multistate.simulation.spread import TotalCost, fleet_cost

MAX_CELLS = 100_000_000
# The default number of runs is the largest of these that takes about two seconds of one core, or else the least.
_ROUND_RUNS = (200, 400, 1_000, 2_000, 4_000, 10_000, 20_000, 40_000, 100_000)
DEFAULT_EVENTS = 80_000_000
_LEAST_LONG_RUNS = 2 * BATCHES


@dataclass(frozen=True, eq=False)
class Sample:
    """Simulated estimates, with 95% intervals.

    `batches` holds each measure's value in independent groups of runs, the same groups for all, so that a formula of
    measures gets an interval too. `series`, `series_low` and `series_high` have one value a step.
    """

    runs: int
    measures: dict[Measure, Interval]
    batches: dict[Measure, np.ndarray]
    series: dict[str, np.ndarray]
    series_low: dict[str, np.ndarray]
    series_high: dict[str, np.ndarray]
    notices: tuple[str, ...]
    _fleet: tuple[np.ndarray, float, int] = field(repr=False)

    @cached_property
    def total_cost(self) -> TotalCost:
        """The spread of the whole fleet's cost over the horizon, its assets being independent."""
        return fleet_cost(*self._fleet)


def sample(
    model: Model, measures: Sequence[Measure], *, series: Sequence[str] = (), runs: int | None = None, seed: int = 0
) -> Sample:
    """Simulate `runs` lives of a model that is not yet lowered. Models that share a seed share their random numbers."""
    check_seed(seed)
    if runs is not None:
        check_count(runs, "number of runs", 2, MAX_RUNS)
    model = lower(model)
    finite = [measure for measure in measures if not measure.long_run]
    curves = list(dict.fromkeys(map(source_of, [*series, *(m.series for m in finite if needs_curve(m))])))
    if (len(curves) + BATCHES * sum(map(needs_whole_curve, finite))) * model.horizon > MAX_CELLS:
        cause = f"{len(curves):,} series of {model.horizon:,} steps are too many to simulate"
        raise InputError(cause, "Use a longer `step`, a shorter `horizon` or fewer `max` and `min`", model.file)
    network = compile_network(model, model.horizon, [*curves, *(source_of(measure.series) for measure in finite)])
    runs = affordable_runs(network, DEFAULT_EVENTS) if runs is None else int(runs)
    pool = Pool(model, network, finite, curves, all_batches(network, int(seed), runs, curves), model.horizon)
    found = {measure: pool.measure(measure) for measure in finite}
    notices = _cautions(pool, finite)
    if lasting := [measure for measure in measures if measure.long_run]:
        limits, remarks = _long_run(model, lasting, runs, int(seed))
        found, notices = found | limits, notices + remarks
    bounds = {name: pool.curve(name).bounds(len(pool.sizes)) for name in series}
    values, lows, highs = ({name: bound[side] for name, bound in bounds.items()} for side in range(3))
    intervals, batches = {m: found[m][0] for m in measures}, {m: found[m][1] for m in measures}
    return Sample(runs, intervals, batches, values, lows, highs, tuple(notices), (pool.costs, model.assets, int(seed)))


def affordable_runs(network: Network, events: float) -> int:
    each = events_a_run(network)
    return max([runs for runs in _ROUND_RUNS if runs * each <= events], default=_ROUND_RUNS[0])


def _cautions(pool: Pool, measures: Sequence[Measure]) -> list[str]:
    notices = []
    if any(measure.statistic in EXTREMES for measure in measures):
        notices.append("A simulated `max` tends to be too high, and a `min` too low. Their intervals allow for it.")
    if "reliability" in pool.curves and (steps := pool.steps_with_none_at_risk()):
        last = pool.model.clock.readable(pool.span - steps)
        notices.append(f"Every run had been down by {last}, so the simulation says nothing of the hazard after that.")
    if pool.model.assets > pool.runs / 4 and np.ptp(pool.costs) > 0:
        notices.append(
            f"With {pool.runs:,} runs for {pool.model.assets:,.0f} assets, the error of the simulated mean is not small "
            "beside the spread of the fleet's total cost. Raise --runs before taking its quantiles for a budget."
        )
    return notices


def _long_run(
    model: Model, measures: Sequence[Measure], runs: int, seed: int
) -> tuple[dict[Measure, tuple[Interval, np.ndarray]], list[str]]:
    if any(measure.series == "hazard" for measure in measures):
        raise InputError(
            "The long-run hazard cannot be simulated", "Use final(hazard), or the exact method", model.file
        )
    vanishing = [measure for measure in measures if measure.series == "discounted_cost" and model.discount != 1]
    found = dict.fromkeys(vanishing, (Interval(0.0, 0.0, 0.0), np.zeros(min(runs, BATCHES))))
    measures = [measure for measure in measures if measure not in found]
    if not measures:
        return found, []
    needed = wanted = 3 * long_run.memory(model)
    for _ in range(3):
        burn_in, half = long_run.window(model, wanted)
        network = compile_network(model, burn_in + 2 * half, [source_of(measure.series) for measure in measures])
        count = min(runs, max(2 * runs * model.horizon // network.steps, _LEAST_LONG_RUNS))
        # With as many runs as over the horizon, batches hold the same lives; with fewer, they must be other lives.
        batches = all_batches(network, seed if count == runs else (seed, "long"), count, cuts=(burn_in, burn_in + half))
        pool = Pool(model, network, measures, (), batches, 2 * half)
        totals = {measure: pool.totals[:, network.series.index(source_of(measure.series))] for measure in measures}
        drifting = [str(measure) for measure in measures if long_run.is_drifting(totals[measure], pool.sizes)]
        if not drifting or burn_in == long_run.MAX_BURN_IN:
            break
        wanted = 4 * burn_in
    spans = [model.clock.readable(steps) for steps in (2 * half, burn_in)]
    notices = [f"Long-run measures are approximate: means over {spans[0]} in {count:,} runs, after a first {spans[1]}."]
    if drifting or needed > burn_in:
        what = ", ".join(drifting) + " had not" if drifting else "The slowest component may not have"
        notices.append(f"{what} settled by then, so the true limit may lie outside the interval.")
    return found | {measure: pool.measure(measure) for measure in measures}, notices
