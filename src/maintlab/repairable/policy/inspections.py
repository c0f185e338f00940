"""When to inspect a drifting covariate (Brenière 2021, 4.4 and 4.5).

A unit is overhauled when its expected intensity reaches a threshold. Failures are always seen, but the covariate only
at inspections: a time s after a reading x, the expected factor is exp(γx + κs). Every schedule of inspections is tried
with several thresholds, all on the same simulated paths.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from maintlab.repairable.policy.cycles import BATCHES, Cycles
from maintlab.repairable.policy.drifting import Drift, Grid, Periods, Walk
from maintlab.repairable.policy.policies import Policy, half_width, has_thresholds
from maintlab.search import parallel_map

Array = np.ndarray
_CELLS = 60
# As shares of the best period without inspections.
_PERIODS = (1 / 30, 1 / 17, 1 / 12, 1 / 9, 1 / 7, 1 / 5, 1 / 4, 1 / 3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_DATES = tuple(np.arange(1, 11) / 10)
_LONGEST_CYCLE = 10
# As multiples of Gilardoni's threshold, which is among them.
_THRESHOLDS = np.array([0.4, 0.55, 0.7, 0.8, 0.88, 0.94, 1.0, 1.08, 1.2])
_PATHS_AT_ONCE = 2000


@dataclass(frozen=True, eq=False)
class _Schedules:
    """Schedule i inspects at the end of cell `first[i]`, and after that every `every[i]` cells; 0 stands for never."""

    first: Array
    every: Array

    def inspect(self, cell: int) -> Array:
        return (self.first == cell) | ((self.every > 0) & (cell % np.maximum(self.every, 1) == 0))


@np.errstate(all="ignore")
def _follow(
    cycles: Cycles, grid: Grid, schedules: _Schedules, levels: Array, cells: int, item: tuple[int, int]
) -> Array:
    """Totals of exposure, time and inspections, by schedule and threshold, over one batch of cycles."""
    paths, stream = item
    drift, walk = grid.drift, Walk(cycles, grid, paths, np.random.SeedSequence([cycles.seed, 4, stream]))
    who, count = np.arange(paths), len(schedules.first)
    # By schedule and path: γx - κt at the last reading, and how many thresholds have been reached.
    seen, reached = np.zeros((count, paths)), np.zeros((count, paths), dtype=np.int64)
    totals, offsets = np.zeros((3, count, len(levels) + 1)), (len(levels) + 1) * np.arange(count)[:, None]

    def tally(weights: Array | None = None) -> Array:
        spread = None if weights is None else np.broadcast_to(weights, reached.shape).ravel()
        return np.bincount((reached + offsets).ravel(), spread, totals[0].size).reshape(count, -1)

    for cell in range(1, cells + 1):
        totals[0] += tally(walk.cross(walk.factor[who], who))
        totals[1] += tally() * grid.width
        # The intensity is judged at the middle of the coming cell, which is the time that stopping now would save.
        ahead = walk.units.exposure(who, grid.width) / grid.width
        expected = np.log(ahead * grid.mean_factor(cell))
        reached = np.maximum(reached, np.searchsorted(levels, expected + seen, side="right"))
        if (now := schedules.inspect(cell)).any():
            totals[2, now] += tally()[now]
            seen[now] = drift.coefficient * walk.x[who] - drift.growth * grid.drawn_at(cell)
            reached[now] = np.maximum(reached[now], np.searchsorted(levels, expected + seen[now], side="right"))
        running = reached.min(axis=0) < len(levels)
        who, seen, reached = who[running], seen[:, running], reached[:, running]
        if not len(who):
            break
    # A path that has reached j thresholds still runs under threshold j and those above it.
    return np.cumsum(totals, axis=2)[..., :-1] / paths


def drift_policies(cycles: Cycles, drift: Drift, periods: Periods, paths: int) -> tuple[list[Policy], pd.DataFrame]:
    """The policies from the simplest on, and the cost of every schedule of inspections."""
    costs = cycles.costs
    cost, error = costs.repair * periods.threshold, costs.repair * periods.error
    # Stand-ins for batches, with the standard error that the control variates leave.
    batches = cost + error * math.sqrt(BATCHES - 1) * (-1.0) ** np.arange(BATCHES)
    shown = slice(len(periods.times) // 6, None, max(len(periods.times) // 200, 1))
    curve = np.array([periods.times[shown], costs.repair * periods.thresholds[shown]])
    if not periods.turned:
        return [Policy("never", "never", np.array([np.inf]), cost, batches, curve)], pd.DataFrame()
    periodic = Policy("periodic", "every", np.array([periods.period]), cost, batches, curve)
    if not has_thresholds(cycles) and (cycles.model.form.hidden or cycles.model.law.falls):
        return [periodic], pd.DataFrame()
    grid = drift.grid(periods.period / _CELLS)
    every, dates = (
        np.unique(np.maximum(np.rint(np.multiply(s, periods.period / grid.width)), 1)) for s in (_PERIODS, _DATES)
    )
    schedules = _Schedules(np.hstack([0, every, dates]).astype(int), np.hstack([0, every, 0 * dates]).astype(int))
    levels = periods.threshold * _THRESHOLDS
    rounds = math.ceil(paths / BATCHES / _PATHS_AT_ONCE)
    items = [(paths // BATCHES // rounds, stream) for stream in range(BATCHES * rounds)]
    cells = math.ceil(_LONGEST_CYCLE * periods.period / grid.width)
    follow = partial(_follow, cycles, grid, schedules, np.log(levels), cells)
    totals = np.array(parallel_map(follow, items, label="Inspections"))
    failures, time, visits = totals.reshape(BATCHES, rounds, *totals.shape[1:]).mean(axis=1).transpose(1, 0, 2, 3)
    spent = costs.overhaul + costs.repair * failures + costs.inspection * visits
    rates = np.nan_to_num(spent.mean(axis=0) / time.mean(axis=0), nan=np.inf, posinf=np.inf)

    def policy(name: str, schedule: int, level: int | None = None) -> Policy:
        level = int(np.argmin(rates[schedule])) if level is None else level
        when = {"every" if schedules.every[schedule] else "at": schedules.first[schedule] * grid.width}
        visited = (when if schedule else {}) | {"per_cycle": visits[:, schedule, level].mean()}
        at = (slice(None), schedule, level)
        return Policy(name, "intensity", levels[[level]], rates[schedule, level], spent[at] / time[at], None, visited)

    tried = [
        policy("periodic-inspection" if schedules.every[i] else "single-inspection", i) for i in range(1, len(rates))
    ]
    policies = [periodic, policy("threshold", 0, int(np.argmax(_THRESHOLDS == 1)))]
    if cycles.exact:
        # With no inspection and minimal repair, the threshold is met at the period itself.
        policies[1] = Policy("threshold", "intensity", np.array([periods.threshold]), cost, batches)
    policies += [min(part, key=lambda tried: tried.cost) for part in (tried[len(every) :], tried[: len(every)])]
    rows = [
        {
            "schedule": "every" if "every" in p.inspections else "once at",
            "time": p.inspections.get("every", p.inspections.get("at")),
            "inspections_per_cycle": p.inspections["per_cycle"],
            "threshold": p.levels[0],
            "cost_rate": p.cost,
            "low": p.cost - half_width(p.batches),
            "high": p.cost + half_width(p.batches),
        }
        for p in tried
    ]
    return policies, pd.DataFrame(rows)
