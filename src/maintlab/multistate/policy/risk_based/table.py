"""The policy on one page: for each finding and band of time since the last work, the work and the next visit.

Such a table is itself a controller, whose nodes are (clock, time since work, steps to the next visit, its inspections).
Its entries start as what the full policy does most often. Policy iteration then gives the cost of every option at
every time, and a shortest path through these, with a price on each change of option, cuts the times into bands.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from maintlab.multistate.exact.statespace.situations import Pairs
from maintlab.multistate.model.asset import HIDDEN, SKIPPED, Model
from maintlab.multistate.model.conditions import ALWAYS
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
from maintlab.multistate.policy.risk_based.solver.process import Arrays

MOST_ROWS = 30
# The most nodes times cells of all the tables that are weighed at once.
_MOST_VALUES = 10_000_000
# Findings that the table does not lead to are weighed by this share of the time, so that their rows make sense too.
_UNUSED = 1e-6


@dataclass(frozen=True, eq=False)
class Tabled:
    """`options[case, time since work]` and `first` index (work, steps to wait, inspections). `used` marks the cases
    that can occur."""

    options: np.ndarray
    first: int
    used: np.ndarray
    trial: Trial
    kept: np.ndarray

    @property
    def controller(self) -> Controller:
        return self.trial.controller

    @property
    def totals(self) -> np.ndarray:
        return self.trial.totals

    @property
    def rows(self) -> int:
        return int(1 + self.used.sum() + np.count_nonzero(np.diff(self.options[self.used])))


class Tables:
    """All the tables of a process. A *case* is a finding as the table names it. Without an inspection, the commonest
    finding is *quiet*: it needs no row. Waits run from 0 to `never`."""

    def __init__(self, model: Model, setting: Setting, full: Trial, arrays_of_full: Arrays) -> None:
        self.process, self.arrays = process, arrays = setting.process, setting.arrays
        sets = len(process.inspection_sets)
        self.set_of = np.repeat(np.arange(len(arrays.first_finding) - 1) % sets, np.diff(arrays.first_finding))
        chances, self.quiet = arrays.seen @ full.occupancy.sum(axis=0), np.zeros(len(self.set_of), dtype=bool)
        for low, high in zip(arrays.first_finding[:-1:sets], arrays.first_finding[1::sets], strict=True):
            self.quiet[low + np.argmax(chances[low:high])] = True
        usual = {pair for index in np.flatnonzero(self.quiet) for pair in process.findings[index]}
        named = [_case(model, setting, finding, usual) for finding in process.findings]
        self.cases = list(dict.fromkeys(case for case, _ in named))
        self.case_of = np.array([self.cases.index(case) for case, _ in named])
        self.renews = np.array([renews for _, renews in named])
        self.votes = self._votes(full, arrays_of_full)
        waits, weights = self.votes[2], self.votes[4]
        common = waits[(weights > 1e-4 * weights.sum()) & (waits < 2 * process.longest_wait)]
        room = _MOST_VALUES // (len(arrays.discount) * sets * process.cells)
        self.never = int(min(1.2 * common.max(initial=1) + 4, room - 1))
        self.shape = (
            len(arrays.discount),
            int(min(process.longest_wait + 1, 120, room // max(self.never + 1, 1))),
            self.never + 1,
            sets,
        )

    @property
    def is_possible(self) -> bool:
        return self.never >= 2

    def _votes(self, full: Trial, arrays: Arrays) -> tuple[np.ndarray, ...]:
        """The case (-1 at the start), work, wait, next inspections and occupancy of each link of the full policy."""
        nodes = full.controller.nodes
        findings, rows = arrays.findings(nodes.clocks, nodes.inspections), np.arange(len(nodes.clocks))
        quiet = np.argmax(self.quiet[findings] & (findings >= 0), axis=1)
        is_waiting = (nodes.inspections == 0) & (nodes.works[rows, quiet] == 0)
        visit, waits = rows, np.zeros(len(rows), dtype=np.int64)
        for _ in range(2 * self.process.longest_wait):
            waits += is_waiting[visit]
            visit = np.where(is_waiting[visit], nodes.targets[visit, quiet[visit]], visit)
        weights = np.take_along_axis(full.occupancy @ arrays.seen.T, findings, axis=1)
        voting = (findings >= 0) & ~(is_waiting[:, None] & self.quiet[findings])
        targets = np.append(0, nodes.targets[voting])
        cases, works = np.append(-1, self.case_of[findings[voting]]), np.append(0, nodes.works[voting])
        return (
            cases,
            works,
            waits[targets],
            nodes.inspections[visit[targets]],
            np.append(weights[voting].sum() / 100, weights[voting]),
        )

    def first_guess(self, setting: Setting, effort: Effort) -> Tabled:
        cases, works, waits, sets, weights = self.votes
        guesses = []
        for case in range(-1, len(self.cases)):
            own = (
                np.flatnonzero((cases == case) & (weights > 0))
                if np.any(weights[cases == case] > 0)
                else np.zeros(1, int)
            )
            kinds = works[own] * self.shape[3] + sets[own]
            own = own[kinds == np.argmax(np.bincount(kinds, weights[own]))]
            own = own[np.argsort(waits[own])]
            middle = own[np.searchsorted(np.cumsum(weights[own]), weights[own].sum() / 2)]
            wait = self.never if waits[middle] >= 2 * self.process.longest_wait else min(waits[middle], self.never - 1)
            guesses.append((works[middle] * self.shape[2] + wait) * self.shape[3] + sets[middle])
        return self.tried(
            setting, np.repeat(np.array(guesses[1:])[:, None], self.shape[1], axis=1), int(guesses[0]), effort
        )

    def _grid(self, options: np.ndarray) -> tuple[Nodes, np.ndarray]:
        """Every node under a table, and the case that each of its findings looks up, or -1."""
        arrays, (_, ages, waits, sets) = self.arrays, self.shape
        clock, age, left, planned = (index.ravel() for index in np.indices(self.shape))
        chosen = [set(each) for each in self.process.inspection_sets]
        # A longest gap may force more inspections than were planned.
        covers = np.array([[wanted <= made for made in chosen] for wanted in chosen])
        made = np.argmax(covers[None] & (arrays.following >= 0)[:, None], axis=2)[
            clock, np.where(left == 0, planned, 0)
        ]
        findings = arrays.findings(clock, made)
        goes_on = self.quiet[findings] & (left > 0)[:, None]
        works, onward = np.divmod(options[self.case_of[findings], age[:, None]], waits * sets)
        works = np.where(goes_on, 0, works)
        onward = np.where(goes_on, ((left - (left < self.never)) * sets + planned)[:, None], onward)
        older = np.minimum(np.where((works > 0) | self.renews[findings], 1, age[:, None] + 1), ages - 1)
        targets = (arrays.following[clock, made][:, None] * ages + older) * waits * sets + onward
        nodes = Nodes(
            clock, made, np.where(findings < 0, NONE, works), np.where(findings < 0, NONE, targets), left == 0
        )
        return nodes, np.where(goes_on | (findings < 0), -1, self.case_of[findings])

    def tried(self, setting: Setting, options: np.ndarray, first: int, effort: Effort) -> Tabled:
        grid, cases = self._grid(options)
        nodes, index = reachable(grid, np.array([first]))
        kept = np.flatnonzero(index != NONE)
        kept = kept[np.argsort(index[kept])]
        effort.spend(100 * cases.size)
        used = np.isin(np.arange(len(options)), cases[kept])
        return Tabled(options, first, used, trial_of(setting, Controller(nodes, 0), effort), kept)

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
        """What each option costs beyond the table's own, as [case, time since work, option]; and the best first one."""
        arrays, (clocks, ages, _, sets) = self.arrays, self.shape
        values, (clock, age, left, _) = (
            self._values(setting, table.options, effort),
            np.unravel_index(table.kept, self.shape),
        )
        masses = np.zeros((clocks, sets + 1, ages, self.process.cells))
        made = table.controller.nodes.inspections
        np.add.at(masses, (clock, np.where((made == 0) & (left > 0), sets, made), age), table.trial.occupancy)
        costs = np.zeros((len(self.cases), ages, arrays.works, values.shape[2]))
        for now, chosen in zip(*np.nonzero(arrays.following >= 0), strict=True):
            onward, spare = values[arrays.following[now, chosen]], _UNUSED * masses[now].sum(axis=0)
            for finding in filter(lambda index: index >= 0, arrays.findings(np.array([now]), chosen)[0]):
                mass = masses[now, chosen] + spare + (chosen == 0 and not self.quiet[finding]) * masses[now, sets]
                for work, branch in enumerate(finding * arrays.works + np.arange(arrays.works)):
                    after = arrays.discount[0] * self.process.moved(mass, np.full(ages, branch))
                    if work or self.renews[finding]:
                        later = after @ onward[min(1, ages - 1)].T
                    else:
                        later = np.array([onward[min(time + 1, ages - 1)] @ after[time] for time in range(ages)])
                    own = mass @ (setting.costs.weights[now] @ setting.costs.terms[:, branch])
                    costs[self.case_of[finding], :, work] += own[:, None] + later
        effort.spend(values.size * len(self.case_of) / len(np.unique(arrays.first_look)))
        costs = costs.reshape(len(self.cases), ages, -1)
        return costs - np.take_along_axis(costs, table.options[:, :, None], axis=2), int(
            np.argmin(values[0, 0] @ self.process.chain.start)
        )

    def improved(self, setting: Setting, table: Tabled, price: float, effort: Effort) -> tuple[Tabled, bool]:
        """One round, with this price on a row; and whether it gained enough to be worth another."""

        def score(each: Tabled) -> float:
            return each.trial.cost(setting) + price * each.rows

        best = table
        try:
            losses, first = self._losses(setting, table, effort)
            for cases, options in self._changes(losses, table, price):
                changed = np.where(cases[:, None] | ~table.used[:, None], options, best.options)
                if np.array_equal(changed[table.used], best.options[table.used]) and first == best.first:
                    continue
                other = self.tried(setting, changed, first, effort)
                best = other if score(other) < score(best) else best
                if effort.is_over or (best is other and cases.all()):
                    break
        except UnsettledError:
            pass
        return best, score(table) - score(best) > price / 10

    def _changes(self, losses: np.ndarray, table: Tabled, price: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """New options for all the cases; then with waits that grow only a little; then for one case at a time."""
        waits = np.arange(losses.shape[2]) // self.shape[3] % self.shape[2]
        bold = np.array([_banded(each, price) for each in losses])
        yield np.ones(len(losses), dtype=bool), bold
        longest = 1.25 * waits[table.options].max(axis=1, keepdims=True) + 1
        mild = np.array(
            [_banded(np.where(waits <= most, each, np.inf), price) for each, most in zip(losses, longest, strict=True)]
        )
        gains = -np.take_along_axis(losses, bold[:, :, None], axis=2).sum(axis=(1, 2))
        gains += price * (np.count_nonzero(np.diff(table.options), axis=1) - np.count_nonzero(np.diff(bold), axis=1))
        for case, options in itertools.product(np.argsort(-gains)[: min(np.sum(gains > price / 10), 5)], (bold, mild)):
            if options is bold or not np.array_equal(bold[case], mild[case]):
                yield np.arange(len(losses)) == case, options


def _banded(losses: np.ndarray, price: float) -> np.ndarray:
    """The option at each time that gives the least sum of losses and of prices for changing."""
    totals = losses.copy()
    for time in range(1, len(totals)):
        totals[time] += np.minimum(totals[time - 1], totals[time - 1].min() + price)
    path = [int(np.argmin(totals[-1]))]
    for before in totals[-2::-1]:
        path.append(path[-1] if before[path[-1]] <= before.min() + price else int(np.argmin(before)))
    return np.array(path[::-1])


def _case(model: Model, setting: Setting, finding: Pairs, usual: set[tuple[str, str]]) -> tuple[Pairs, bool]:
    """How the table names a finding, and whether a rule that stays then does work. That rule's reports name it."""
    known, section = dict.fromkeys(model.inspections, SKIPPED) | dict(finding), setting.process.section
    staying = [
        r for r in model.rules if r.action not in section.actions and not r.schedule and not r.action.startswith(HIDDEN)
    ]
    firing = [rule for rule in staying if model.actions[rule.action].sets and rule.when.given(known) == ALWAYS]
    read = frozenset().union(*(rule.when.names() for rule in firing))
    named = tuple(pair for pair in finding if pair not in usual)
    return tuple(pair for pair in named if pair[0] in read) or named, bool(firing)
