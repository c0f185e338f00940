"""What a crew looks up in a table: the finding, and one thing remembered from before."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from maintlab.multistate.exact.statespace.situations import Pairs
from maintlab.multistate.model.asset import SKIPPED, Model
from maintlab.multistate.model.conditions import ALWAYS
from maintlab.multistate.policy.risk_based.solver.improvement import Setting, Trial

_MOST_STEPS, _MOST_COUNT, _MOST_COUNTED = 72, 9, 2


class Memory(NamedTuple):
    """A small automaton, which starts in state 0. In a state, a finding is looked up at `line[state, finding]` and
    `column[state, finding]`, and leads to `after[state, finding, whether work is ordered]`. A quiet step of a wait
    leads to `waiting[state]`.

    Since the last work, it counts the times that the case `counted` was found, or else the steps. Each case has a line;
    and a second one for when the case `warning` has been found before, if there is such a case."""

    counted: int | None
    warning: int | None
    line: np.ndarray
    column: np.ndarray
    after: np.ndarray
    waiting: np.ndarray


class Votes(NamedTuple):
    """What the full policy does after each of its findings, and how often. The start is case -1."""

    cases: np.ndarray
    works: np.ndarray
    waits: np.ndarray
    sets: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Cases:
    """A *case* is a finding as the table names it. Without an inspection the commonest finding is *quiet*, and needs no
    row. `full` is the full policy, in its `setting`."""

    model: Model
    setting: Setting
    full: Trial

    @cached_property
    def quiet(self) -> np.ndarray:
        arrays, sets = self.setting.arrays, len(self.setting.process.inspection_sets)
        chances, quiet = arrays.seen @ self.full.occupancy.sum(axis=0), np.zeros(len(arrays.seen), dtype=bool)
        for low, high in zip(arrays.first_finding[:-1:sets], arrays.first_finding[1::sets], strict=True):
            quiet[low + np.argmax(chances[low:high])] = True
        return quiet

    @cached_property
    def _named(self) -> list[tuple[Pairs, tuple[str, ...]]]:
        """Each finding's name, and the work that the rules which stay then order. Their reports then name it."""
        model, process, named = self.model, self.setting.process, []
        usual = {pair for index in np.flatnonzero(self.quiet).tolist() for pair in process.findings[index]}
        staying = [rule for rule in model.rules if rule.action not in process.section.actions and not rule.schedule]
        for finding in process.findings:
            known = dict.fromkeys(model.inspections, SKIPPED) | dict(finding)
            firing = [rule for rule in staying if model.actions[rule.action].sets and rule.when.given(known) == ALWAYS]
            read = frozenset().union(*(rule.when.names() for rule in firing))
            news = tuple(pair for pair in finding if pair not in usual)
            named.append(
                (
                    tuple(pair for pair in news if pair[0] in read) or news,
                    tuple(dict.fromkeys(rule.action for rule in firing)),
                )
            )
        return named

    @cached_property
    def names(self) -> list[Pairs]:
        return list(dict.fromkeys(name for name, _ in self._named))

    def by_rule(self, case: int) -> tuple[str, ...]:
        return dict(self._named)[self.names[case]]

    @cached_property
    def of_finding(self) -> np.ndarray:
        return np.array([self.names.index(name) for name, _ in self._named])

    @property
    def blind(self) -> int:
        """The case of a visit with no inspection."""
        return int(self.of_finding[np.argmax(self.quiet)])

    def memory(self, counted: int | None, warning: int | None, most_states: int) -> Memory:
        renews, is_time = np.array([bool(work) for _, work in self._named]), counted is None
        size = min(_MOST_STEPS, self.setting.process.longest_wait + 1) if is_time else _MOST_COUNT + 1
        states = np.arange(min(size, most_states))
        older = np.minimum(states[:, None] + (is_time | (self.of_finding == counted)), states[-1])
        fresh, column = min(is_time, states[-1]), np.broadcast_to(states[:, None], older.shape) if is_time else older
        after = np.stack([np.where(renews, fresh, older), np.full_like(older, fresh)], axis=2)
        line, waiting = np.broadcast_to(self.of_finding, older.shape), older[:, 0] if is_time else states
        if warning is None:
            return Memory(counted, None, line, column, after, waiting)
        # A second copy of the states says that the warning has been found.
        warned = after + len(states) * np.stack([~renews, np.zeros_like(renews)], axis=1)
        after = np.vstack([np.where((line == warning)[:, :, None], warned, after), warned])
        lines, waiting = np.vstack([line, line + len(self.names)]), np.append(waiting, waiting + len(states))
        return Memory(counted, warning, lines, np.vstack([column, column]), after, waiting)

    def worth_counting(self) -> list[int]:
        """The cases after which the full policy often does no work. First come those that it looks at again soonest."""
        cases, works, waits, _, weights = self.votes
        idle = (works == 0) & (cases >= 0) & (cases != self.blind)
        shares, delays = (np.bincount(cases[idle], each[idle], len(self.names)) for each in (weights, weights * waits))
        common = np.flatnonzero(shares > 0.02 * shares.sum())
        return common[np.argsort(delays[common] / shares[common], kind="stable")][:_MOST_COUNTED].tolist()

    @cached_property
    def votes(self) -> Votes:
        nodes, arrays = self.full.controller.nodes, self.setting.arrays
        findings, rows = arrays.findings(nodes.clocks, nodes.inspections), np.arange(len(nodes.clocks))
        quiet = np.argmax(self.quiet[findings] & (findings >= 0), axis=1)
        is_waiting = (nodes.inspections == 0) & (nodes.works[rows, quiet] == 0)
        visit, waits = rows, np.zeros(len(rows), dtype=np.int64)
        for _ in range(2 * self.setting.process.longest_wait):
            waits += is_waiting[visit]
            visit = np.where(is_waiting[visit], nodes.targets[visit, quiet[visit]], visit)
        voting = (findings >= 0) & ~(is_waiting[:, None] & self.quiet[findings])
        weights = np.take_along_axis(self.full.occupancy @ arrays.seen.T, findings, axis=1)[voting]
        targets, cases = np.append(0, nodes.targets[voting]), np.append(-1, self.of_finding[findings[voting]])
        works, sets = np.append(0, nodes.works[voting]), nodes.inspections[visit[targets]]
        return Votes(cases, works, waits[targets], sets, np.append(weights.sum() / 100 or 1.0, weights))

    def usual(self, voters: np.ndarray) -> tuple[int, int, int]:
        """The commonest work and next inspections of some votes, with their median wait."""
        _, works, waits, sets, weights = self.votes
        own = np.flatnonzero(voters & (weights > 0))
        own = own if len(own) else np.zeros(1, dtype=np.int64)
        kinds = works[own] * (sets.max() + 1) + sets[own]
        own = own[kinds == np.argmax(np.bincount(kinds, weights[own]))]
        own = own[np.argsort(waits[own])]
        middle = own[np.searchsorted(np.cumsum(weights[own]), weights[own].sum() / 2)]
        return int(works[middle]), int(waits[middle]), int(sets[middle])
