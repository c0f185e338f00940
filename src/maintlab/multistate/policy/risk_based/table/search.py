"""Improves a table, which gives the work and the next visit for each case and each column of a memory.

A table is itself a controller, whose nodes are (clock, memory, steps to the next visit, its inspections). Its entries
start as what the full policy does most often. Policy iteration then gives the cost of every option in every column,
and a shortest path through these, with a price on each change of option, cuts the columns into bands.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintlab.multistate.policy.risk_based.solver.controller import (
    NONE,
    Controller,
    Nodes,
    UnsettledError,
    reachable,
    relinked,
    values_on_top,
)
from maintlab.multistate.policy.risk_based.solver.effort import Effort
from maintlab.multistate.policy.risk_based.solver.improvement import Setting, Trial, trial_of
from maintlab.multistate.policy.risk_based.table.cases import Cases

MOST_ROWS = 30
# The most nodes times cells of all the tables that are weighed at once.
_MOST_VALUES = 10_000_000
# Findings that the table does not lead to are weighed by this share of the time, so that their rows make sense too.
_UNUSED = 1e-6


@dataclass(frozen=True, eq=False)
class Tabled:
    """`options[line, column]` and `first` index (work, steps to wait, inspections). `used` marks the lines
    that can occur."""

    options: np.ndarray
    first: int
    used: np.ndarray
    trial: Trial
    kept: np.ndarray
    rows: int

    @property
    def controller(self) -> Controller:
        return self.trial.controller

    @property
    def totals(self) -> np.ndarray:
        return self.trial.totals


class Tables:
    """All the tables with one kind of memory. Waits run from 0 to `never`."""

    def __init__(self, cases: Cases, setting: Setting, counted: int | None, warning: int | None = None) -> None:
        self.cases, self.process, self.arrays = cases, setting.process, setting.arrays
        votes, clocks, sets = cases.votes, len(self.arrays.discount), len(self.process.inspection_sets)
        blind, worked = votes.weights[votes.cases == cases.blind].sum(), votes.weights[votes.works > 0].sum()
        self.is_usual = np.bincount(votes.sets, votes.weights, sets) > 0.02 * votes.weights.sum()
        self.is_usual[0] = blind >= 0.15 * worked or not self.is_usual[1:].any()
        common = (votes.weights > 1e-4 * votes.weights.sum()) & (votes.waits < 2 * self.process.longest_wait)
        room = _MOST_VALUES // (clocks * sets * self.process.cells)
        self.never = int(min(1.1 * votes.waits[common].max(initial=1) + 3, room - 1))
        self.memory = cases.memory(counted, warning, max(room // max(self.never + 1, 1), 1))
        self.shape = clocks, len(self.memory.waiting), self.never + 1, sets

    @property
    def is_possible(self) -> bool:
        return self.never >= 2

    def _usual(self, voters: np.ndarray) -> int:
        work, wait, chosen = self.cases.usual(voters)
        wait = self.never if wait >= 2 * self.process.longest_wait else min(wait, self.never - 1)
        return (work * self.shape[2] + wait) * self.shape[3] + chosen

    def first_guess(self, setting: Setting, effort: Effort) -> Tabled:
        votes, warning = self.cases.votes, self.memory.warning
        first, *options = (self._usual(votes.cases == case) for case in range(-1, len(self.cases.names)))
        if warning is not None:
            # No single change makes a warning pay, so it starts with two: no work on it, and work on bad news after it.
            options[warning] = self._usual((votes.cases == warning) & (votes.works == 0))
            bad, work = self.cases.worth_counting(), self._usual(votes.works > 0)
            options += [work if case in bad else option for case, option in enumerate(options)]
        return self.tried(
            setting, np.repeat(np.array(options)[:, None], self.memory.column.max() + 1, axis=1), first, effort
        )

    def _grid(self, options: np.ndarray) -> tuple[Nodes, np.ndarray]:
        """Every node under a table, and the case that each of its findings looks up, or -1."""
        arrays, memory, (_, states, waits, sets) = self.arrays, self.memory, self.shape
        clock, state, left, planned = (index.ravel() for index in np.indices(self.shape))
        chosen = [set(each) for each in self.process.inspection_sets]
        # A longest gap may force more inspections than were planned.
        covers = np.array([[wanted <= made for made in chosen] for wanted in chosen])
        forced = np.argmax(covers[None] & (arrays.following >= 0)[:, None], axis=2)
        made = forced[clock, np.where(left == 0, planned, 0)]
        findings, state = arrays.findings(clock, made), state[:, None]
        goes_on, cases = self.cases.quiet[findings] & (left > 0)[:, None], memory.line[state, findings]
        works, onward = np.divmod(options[cases, memory.column[state, findings]], waits * sets)
        works = np.where(goes_on, 0, works)
        onward = np.where(goes_on, ((left - (left < self.never)) * sets + planned)[:, None], onward)
        after = np.where(goes_on, memory.waiting[state], memory.after[state, findings, np.minimum(works, 1)])
        targets = (arrays.following[clock, made][:, None] * states + after) * waits * sets + onward
        works, targets = np.where(findings < 0, NONE, works), np.where(findings < 0, NONE, targets)
        return Nodes(clock, made, works, targets, left == 0), np.where(goes_on | (findings < 0), -1, cases)

    def tried(self, setting: Setting, options: np.ndarray, first: int, effort: Effort) -> Tabled:
        grid, cases = self._grid(options)
        nodes, index = reachable(grid, np.array([first]))
        kept = np.flatnonzero(index != NONE)
        kept = kept[np.argsort(index[kept])]
        effort.spend(100 * cases.size)
        used = np.isin(np.arange(len(options)), cases[kept])
        plain = np.arange(len(options)) % len(self.cases.names)
        # A second line that is the same as the first need not be written.
        shown = used & ~((plain != np.arange(len(options))) & used[plain] & (options == options[plain]).all(axis=1))
        rows = int(1 + shown.sum() + np.count_nonzero(np.diff(options[shown])))
        return Tabled(options, first, used, trial_of(setting, Controller(nodes, 0), effort), kept, rows)

    def _values(self, setting: Setting, options: np.ndarray, effort: Effort) -> np.ndarray:
        """The α-vectors of all nodes. Only those to which the table can lead are in any loop."""
        grid, left = self._grid(options)[0], np.indices(self.shape)[2].ravel()
        core, index = reachable(grid, np.flatnonzero(left % self.never == 0))
        rest = np.flatnonzero(index == NONE)
        index[rest[np.argsort(-left[rest], kind="stable")]] = len(core.clocks) + np.arange(len(rest))
        nodes = relinked(Nodes(*(array[np.argsort(index)] for array in grid)), index)
        values = values_on_top(
            self.arrays, setting.costs, nodes, Controller(core, 0).values(self.arrays, setting.costs, effort)
        )
        effort.spend(30 * values.size)
        return values[index].reshape(*self.shape[:2], -1, values.shape[1])

    def _losses(self, setting: Setting, table: Tabled, effort: Effort) -> tuple[np.ndarray, int]:
        """What each option costs beyond the table's own, as [case, column, option]; and the best first one."""
        arrays, memory, (clocks, states, _, sets) = self.arrays, self.memory, self.shape
        values, made = self._values(setting, table.options, effort), table.controller.nodes.inspections
        clock, state, left, _ = np.unravel_index(table.kept, self.shape)
        # After the sets of inspections come the steps of a wait.
        masses = np.zeros((clocks, sets + 1, states, self.process.cells))
        for node, place in enumerate(zip(clock, np.where((made == 0) & (left > 0), sets, made), state, strict=True)):
            masses[place] += table.trial.occupancy[node]
        costs = np.zeros((*table.options.shape, arrays.works, values.shape[2]))
        for now, chosen in zip(*np.nonzero(arrays.following >= 0), strict=True):
            onward, spare = values[arrays.following[now, chosen]], _UNUSED * masses[now].sum(axis=0)
            for finding in filter(lambda index: index >= 0, arrays.findings(np.array([now]), chosen)[0]):
                is_news = chosen == 0 and not self.cases.quiet[finding]
                mass = masses[now, chosen] + spare + is_news * masses[now, sets]
                for work, branch in enumerate(finding * arrays.works + np.arange(arrays.works)):
                    moved = arrays.discount[0] * self.process.moved(mass, np.full(states, branch))
                    paid = mass @ (setting.costs.weights[now] @ setting.costs.terms[:, branch])
                    for at in np.flatnonzero(moved.any(axis=1)):
                        later = onward[memory.after[at, finding, min(work, 1)]] @ moved[at]
                        costs[memory.line[at, finding], memory.column[at, finding], work] += paid[at] + later
        effort.spend(
            (values.size / 2 + 5e3 * clocks * states)
            * len(arrays.seen)
            * arrays.works
            / len(np.unique(arrays.first_look))
        )
        costs, first = costs.reshape(*table.options.shape, -1), values[0, 0] @ self.process.chain.start
        return costs - np.take_along_axis(costs, table.options[:, :, None], axis=2), int(
            np.argmin(first + self._barred[: len(first)])
        )

    @cached_property
    def _barred(self) -> np.ndarray:
        """Infinity for the options that plan a kind of visit which the full policy seldom makes."""
        _, waits, sets = np.indices((self.arrays.works, *self.shape[2:])).reshape(3, -1)
        return np.where(~self.is_usual[sets] & (waits < self.never), np.inf, 0.0)

    def improved(self, setting: Setting, table: Tabled, price: float, effort: Effort) -> tuple[Tabled, bool]:
        """One round, with this price on a row; and whether it gained enough to be worth another."""

        def score(each: Tabled) -> float:
            return each.trial.cost(setting) + price * each.rows

        best, tried = table, {(table.options[table.used].tobytes(), table.first)}
        with suppress(UnsettledError):
            losses, first = self._losses(setting, table, effort)
            for cases, options in self._changes(losses, table, price):
                changed = np.where(cases[:, None] | ~table.used[:, None], options, best.options)
                if (key := (changed[table.used].tobytes(), first)) in tried:
                    continue
                tried.add(key)
                other = self.tried(setting, changed, first, effort)
                best = other if score(other) < score(best) else best
                if effort.is_over or (best is other and cases.all()):
                    break
        return best, score(table) - score(best) > price / 10

    def _changes(self, losses: np.ndarray, table: Tabled, price: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """New options for all the cases, and then for one at a time: first any, then only ever nearer ones."""
        works, waits, sets = np.unravel_index(np.arange(losses.shape[2]), (self.arrays.works, *self.shape[2:]))
        now = table.options[:, :, None]
        near = np.abs(waits - waits[now]) <= 1 + waits[now] // 4
        alike = (works == works[now]) & (sets == sets[now])
        # A visit with no inspection is for work.
        idle = (np.arange(len(losses)) % len(self.cases.names) == self.cases.blind)[:, None, None] & (works == 0)
        losses = np.where(np.arange(losses.shape[2]) == now, 0.0, np.where(idle, np.inf, losses + self._barred))
        choices = [
            np.array([_banded(each, price) for each in np.where(mask, losses, np.inf)])
            for mask in (True, near | ~alike, near & alike)
        ]
        yield np.ones(len(losses), dtype=bool), choices[0]
        gains = []
        for options in choices:
            fewer = np.count_nonzero(np.diff(table.options), axis=1) - np.count_nonzero(np.diff(options), axis=1)
            gains.append(price * fewer - np.take_along_axis(losses, options[:, :, None], axis=2).sum(axis=(1, 2)))
        for case, kind in itertools.product(np.argsort(-gains[0])[:6], range(len(choices))):
            if gains[kind][case] > price / 10:
                yield np.arange(len(losses)) == case, choices[kind]


def _banded(losses: np.ndarray, price: float) -> np.ndarray:
    """The option in each column that gives the least sum of losses and of prices for changing."""
    totals = losses.copy()
    for before, total in itertools.pairwise(totals):
        total += np.minimum(before, before.min() + price)
    path = [int(np.argmin(totals[-1]))]
    for before in totals[-2::-1]:
        path.append(path[-1] if before[path[-1]] <= before.min() + price else int(np.argmin(before)))
    return np.array(path[::-1])
