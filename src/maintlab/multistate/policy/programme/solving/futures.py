"""Simulated futures under a rule: at each moment, value the options, fit the work to the limits, go on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from maintlab.multistate.policy.programme.solving.demands import Problem
from maintlab.multistate.policy.programme.solving.selection import BY_RETURN, Market, Offers, select, taken_by
from maintlab.multistate.policy.programme.solving.steps import (
    BACKLOG,
    NEVER,
    Simulated,
    State,
    Tally,
    advance,
    begin,
    observe,
)
from maintlab.multistate.policy.programme.solving.values import (
    Guide,
)
from maintlab.search import parallel_map

_BELIEFS_PER_BATCH, _ASSETS_PER_BATCH, _DOUBT = 4e6, 30_000, 1e-5


@dataclass(frozen=True, eq=False)
class Rule:
    """Options are valued by `guides` and ranked at `prices`. `controls` reduce the variance."""

    problem: Problem
    room: np.ndarray
    prices: np.ndarray
    guides: Sequence[Guide]
    controls: Sequence[Guide]
    needs: Sequence[np.ndarray]
    ranking: int = BY_RETURN
    today: np.ndarray | None = None

    @cached_property
    def rows(self) -> list[slice]:
        """Where each fleet's assets are among all."""
        ends = np.cumsum([0, *(fleet.count for fleet in self.problem.fleets)])
        return list(map(slice, ends[:-1], ends[1:]))

    @cached_property
    def _backlogs(self) -> list[float]:
        found = []
        for fleet, need in zip(self.problem.fleets, self.needs, strict=True):
            asset = np.repeat(np.arange(fleet.count), np.diff(fleet.assets.first))
            found.append(float(fleet.assets.mass @ fleet.assets.amounts[asset, need[asset, fleet.assets.cell]]))
        return found

    def _fleets(self) -> list[Simulated]:
        found = []
        each = zip(
            self.problem.demands, self.problem.terms(self.room), self.guides, self.controls, self.needs, strict=True
        )
        for own, terms, guide, control, need in each:
            fleet, spend = own.fleet, own.fleet.planner.table.spend
            # Where a price depends on the state, no state that is possible may be forgotten.
            doubt = _DOUBT if (spend == spend[0]).all() else 0.0
            parts = fleet.world.moves, fleet.planner, fleet.block, own.assets, terms
            found.append(
                Simulated(*parts, guide, control, fleet.weights, fleet.severity, need, own.year, own.rise, doubt)
            )
        return found

    def _moments(self) -> Iterator[tuple[dict[int, int], Market]]:
        """For each time at which some fleets take a step: the step of each of those, and the market."""
        problem, times = self.problem, [fleet.times() for fleet in self.problem.fleets]
        width, closes = max(len(fleet.options) for fleet in problem.fleets), np.zeros(problem.years + 1)
        for own, time in zip(problem.demands, times, strict=True):
            np.maximum.at(closes, own.year[:, 1:], time[:, None])
        firsts = np.cumsum([0, *(len(own.covers) for own in problem.demands)])
        group = np.concatenate([own.assets.group + at for own, at in zip(problem.demands, firsts, strict=False)])
        covers = np.zeros((firsts[-1], width, len(problem.limits)), dtype=bool)
        for own, at in zip(problem.demands, firsts, strict=False):
            covers[at : at + len(own.covers), : own.covers.shape[1]] = own.covers
        # A limit whose price is 0 still ranks the work, should it bind.
        prices = self.prices + 1e-9 * problem.worth[:, None] * np.isfinite(self.room)
        steps = [{time: step for step, time in enumerate(each)} for each in times]
        for time in np.unique(np.concatenate(times)):
            active = {index: own[time] for index, own in enumerate(steps) if time in own}
            year, rise = np.zeros(covers.shape[:2], dtype=np.int64), np.ones(covers.shape[:2])
            for index, step in active.items():
                own = problem.demands[index]
                part = slice(firsts[index], firsts[index + 1]), slice(own.year.shape[1])
                year[part], rise[part] = own.year[step], own.rise[step]
            yield active, Market(group, covers, year, rise, closes[year] <= time, problem.counts_jobs, prices)

    def _open(self, runs: range, seed: int) -> tuple[list[Simulated], list[State], list[Tally], Offers]:
        fleets, states, tallies, years = self._fleets(), [], [], self.problem.years + 1
        for index, (own, fleet) in enumerate(zip(self.problem.fleets, fleets, strict=True)):
            shape, options, cells = (own.count, len(runs)), len(own.options), own.planner.cells
            key = int(np.random.SeedSequence([seed, index]).generate_state(1, np.uint64)[0] >> np.uint64(1))
            arrays = np.zeros((*shape, 5), dtype=np.int32), np.zeros((*shape, cells), dtype=np.float32)
            states.append(State(key, runs.start, *arrays, np.zeros(cells), np.zeros((5, options))))
            modes, figures, spent, jobs = (
                np.zeros((len(runs), years, n)) for n in (len(own.severity), 4, options, options)
            )
            cost, first = (
                np.full(len(runs), self.problem.demands[index].offset),
                np.full(shape[::-1], NEVER * 64, np.int32),
            )
            # Today's condition is known better than any draw of it.
            modes[:, 0], figures[:, 0, BACKLOG] = own.weights @ own.modes_today, self._backlogs[index]
            tallies.append(Tally(cost, modes, figures, spent, jobs, first))
            start = (
                own.start.indptr.astype(np.int64, copy=False),
                own.start.indices.astype(np.int32, copy=False),
                own.start.data,
            )
            begin(start, own.block, fleet.control, states[-1], cost)
        shape, width = (self.rows[-1].stop, len(runs)), max(len(own.options) for own in self.problem.fleets)
        offers = Offers(
            np.zeros((*shape, width)), np.full((*shape, width), np.inf), np.zeros(shape, dtype=bool), np.zeros(shape)
        )
        return fleets, states, tallies, offers

    def offers_today(self) -> tuple[Offers, Market]:
        fleets, states, _, offers = self._open(range(1), 0)
        for fleet, state, rows in zip(fleets, states, self.rows, strict=True):
            observe(fleet, state, 0, Offers(*(column[rows] for column in offers)))
        return offers, next(self._moments())[1]

    def _batch(self, task: tuple[range, int]) -> tuple[list[Tally], np.ndarray]:
        fleets, states, tallies, offers = self._open(*task)
        left = np.repeat(self.room[None], len(task[0]), axis=0)
        for moment, (active, market) in enumerate(self._moments()):
            for index, rows in enumerate(self.rows):
                if index in active:
                    observe(fleets[index], states[index], active[index], Offers(*(column[rows] for column in offers)))
                else:
                    offers.take[rows], offers.must[rows] = np.inf, False
            if moment == 0 and self.today is not None:
                choice = np.repeat(self.today.astype(np.int8)[:, None], len(left), axis=1)
                left = np.maximum(left - taken_by(self.today, offers, market), 0)
            else:
                choice = select(offers, market, left, self.ranking)
            for index, step in active.items():
                advance(fleets[index], states[index], step, choice[self.rows[index]], tallies[index])
        return tallies, left

    def simulate(self, runs: range, seed: int) -> "Futures":
        beliefs = sum(fleet.count * fleet.planner.cells for fleet in self.problem.fleets)
        size = max(int(min(_BELIEFS_PER_BATCH / beliefs, _ASSETS_PER_BATCH / self.rows[-1].stop, len(runs) / 2)), 1)
        tasks = [(runs[low : low + size], seed) for low in range(0, len(runs), size)]
        return Futures.joined([Futures(*part) for part in parallel_map(self._batch, tasks, local=True)])


class Futures(NamedTuple):
    """A tally for each fleet, and what was `left` of the limits, by (run, year, limit)."""

    tallies: Sequence[Tally]
    left: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Futures"]) -> "Futures":
        by_fleet = zip(*(part.tallies for part in parts), strict=True)
        tallies = [Tally(*map(np.concatenate, zip(*each, strict=True))) for each in by_fleet]
        return cls(tallies, np.concatenate([part.left for part in parts]))

    @property
    def costs(self) -> np.ndarray:
        return np.sum([tally.cost for tally in self.tallies], axis=0)

    @property
    def cost(self) -> float:
        return float(self.costs.mean())

    @property
    def error(self) -> float:
        """The half-width of the cost's 95% interval."""
        from scipy.special import stdtrit

        return float(stdtrit(len(self.left) - 1, 0.975) * self.costs.std(ddof=1) / np.sqrt(len(self.left)))

    def figure(self, column: int) -> np.ndarray:
        """The sum over the fleets, by (run, year)."""
        return np.sum([tally.figures[:, :-1, column] for tally in self.tallies], axis=0)
