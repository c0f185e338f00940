"""Policy iteration on a controller, at the beliefs that it meets (after Hansen 1998, and Ji et al. 2007).

A head's occupancy x is the mean belief of those who reach it. To first order, a plan with the α-vector α' in its place
changes the cost by x · (α' - α). Each round finds the best plan for every head, and keeps the changes that an exact
evaluation confirms. The new plans may lead to fresh heads, made for the beliefs that single findings leave, and for
those that other visits would leave. A toll on each head, which falls from round to round, keeps only those that pay.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintlab.multistate.policy.risk_based.solver.backup import Beliefs, back_up, pool_of
from maintlab.multistate.policy.risk_based.solver.controller import (
    NONE,
    Controller,
    Costs,
    Nodes,
    UnsettledError,
    joined,
    pass_mass,
    reachable,
    relinked,
    values_on_top,
)
from maintlab.multistate.policy.risk_based.solver.effort import Effort
from maintlab.multistate.policy.risk_based.solver.process import Arrays, Process

# The most nodes times cells of a controller, and of the plans that are tried beside it; and times steps, which
# it takes to price it.
_MOST_VALUES, _MOST_PRICING = 12_000_000, 3e9
_EXPLORED, _ATTEMPTS = 60, 6
# The most beliefs to explore times rows of the process, which keeps a round short.
_MOST_EXPLORING = 6e6


@dataclass(frozen=True, eq=False)
class Setting:
    """A process with its clocks and costs."""

    process: Process
    arrays: Arrays
    costs: Costs

    @cached_property
    def floor(self) -> float:
        """The cost if each step had the best outcome of each term."""
        terms = self.costs.terms.reshape(len(self.costs.terms), *self.arrays.seen.shape[:1], self.arrays.works, -1)
        each = (terms / np.maximum(self.arrays.seen, 1e-300)[:, None]).reshape(len(terms), -1)
        steps = np.minimum(self.costs.weights * each.min(axis=1), self.costs.weights * each.max(axis=1)).sum(axis=1)
        return float(steps.mean() * self.steps)

    @cached_property
    def steps(self) -> float:
        """The discounted number of steps."""
        discount = self.arrays.discount
        return float(len(discount) / np.sum(discount == 0) if self.arrays.is_timed else 1 / (1 - discount[0]))

    @property
    def most_nodes(self) -> float:
        most = _MOST_VALUES if self.arrays.is_timed else min(_MOST_VALUES, _MOST_PRICING / self.process.model.horizon)
        return max(most / self.process.cells, 40, 2 * len(self.arrays.discount))

    def scale(self, trial: "Trial") -> float:
        """The part of the cost that a policy might change, against which gains are measured."""
        cost = trial.cost(self)
        return max(cost - self.floor, 1e-9 * abs(cost), 1e-30)

    def priced(self, weights: np.ndarray) -> "Setting":
        """With these weights for each time, of which there may be just one."""
        return replace(
            self, costs=Costs(self.costs.terms, np.repeat(weights, len(self.arrays.discount) // len(weights), 0))
        )


@dataclass(frozen=True, eq=False)
class Trial:
    """A controller with its occupancy, and the sum of each term at each clock."""

    controller: Controller
    occupancy: np.ndarray
    totals: np.ndarray

    def cost(self, setting: Setting) -> float:
        return float(np.sum(self.totals * setting.costs.weights))

    @property
    def heads(self) -> int:
        return int(self.controller.nodes.is_head.sum())


def trial_of(setting: Setting, controller: Controller, effort: Effort) -> Trial:
    occupancy = controller.occupancy(setting.arrays, setting.process.chain.start, effort)
    return Trial(controller, occupancy, controller.totals(setting.arrays, setting.costs.terms, occupancy))


def covering(arrays: Arrays, nodes: Nodes | None = None) -> Nodes:
    """These nodes, and one that does as little as it may for each clock that has none."""
    count, one_of = 0 if nodes is None else len(nodes.clocks), np.full(len(arrays.discount), NONE)
    if nodes is not None:
        one_of[nodes.clocks] = np.arange(count)
    clocks = np.flatnonzero(one_of == NONE)
    one_of[clocks] = count + np.arange(len(clocks))
    sets = np.argmax(arrays.following[clocks] >= 0, axis=1)
    absent, onward = arrays.findings(clocks, sets) < 0, one_of[arrays.following[clocks, sets]][:, None]
    idle = Nodes(clocks, sets, np.where(absent, NONE, 0), np.where(absent, NONE, onward), np.ones(len(clocks), bool))
    return idle if nodes is None else joined([nodes, idle])


class Lookahead:
    """A controller's nodes with their values, and the plans that are put on top of them."""

    def __init__(self, setting: Setting, trial: Trial, effort: Effort) -> None:
        self.setting, self.effort, self.nodes = setting, effort, covering(setting.arrays, trial.controller.nodes)
        self.values = Controller(self.nodes, 0).values(setting.arrays, setting.costs, effort)
        self.masses = trial.occupancy.sum(axis=1)
        self.layers: list[slice] = []
        clocks, is_head = self.nodes.clocks, self.nodes.is_head
        few = np.bincount(clocks[is_head], minlength=len(setting.arrays.discount)) < 8
        self.heads = np.flatnonzero(is_head | few[clocks])

    def branched(self) -> "Lookahead":
        """A copy, on which plans can be put without changing this one."""
        other = copy.copy(self)
        other.layers = []
        return other

    def add(self, beliefs: Beliefs, toll: float = 0.0) -> np.ndarray:
        """Put the best plan for each belief on top, and give their heads."""
        arrays, costs, count = self.setting.arrays, self.setting.costs, len(self.values)
        if not len(beliefs.clocks):
            return np.zeros(0, dtype=np.int64)
        masses = np.append(self.masses, np.zeros(count - len(self.masses)))
        pool = pool_of(arrays, self.nodes, self.values, self.heads, masses, toll)
        plans = back_up(arrays, costs, pool, beliefs, self.setting.process.longest_wait, count)
        self.nodes, self.heads = joined([self.nodes, plans.nodes]), np.append(self.heads, plans.heads)
        self.values = values_on_top(arrays, costs, self.nodes, self.values)
        self.layers.append(slice(count, len(self.values)))
        self.effort.spend(plans.work + 8 * self.values.size + 1e6)
        return plans.heads


def normalised(masses: np.ndarray, clocks: np.ndarray) -> Beliefs:
    totals = masses.sum(axis=1)
    return Beliefs(masses / np.maximum(totals, 1e-300)[:, None], clocks, totals)


def _link_beliefs(setting: Setting, trial: Trial, count: int, random: np.random.Generator) -> Beliefs:
    """What some of the findings that lead to heads leave. The commoner are likelier to be among them."""
    arrays, nodes = setting.arrays, trial.controller.nodes
    findings = arrays.findings(nodes.clocks, nodes.inspections)
    masses = np.take_along_axis(trial.occupancy @ arrays.seen.T, findings, axis=1)
    masses *= (findings >= 0) & nodes.is_head[nodes.targets] & (arrays.discount[nodes.clocks] > 0)[:, None]
    # A link that is its head's only user has the head's own belief.
    masses *= masses < 0.98 * trial.occupancy.sum(axis=1)[nodes.targets]
    keys = np.sqrt(masses.ravel()) / random.exponential(size=masses.size)
    chosen = np.argsort(-keys)[: min(count, np.count_nonzero(keys))]
    source, branches = chosen // masses.shape[1], findings.ravel()[chosen] * arrays.works + nodes.works.ravel()[chosen]
    return normalised(
        setting.process.moved(trial.occupancy[source], branches), nodes.clocks[nodes.targets.ravel()[chosen]]
    )


def stepped(
    setting: Setting, beliefs: Beliefs, sets: np.ndarray, random: np.random.Generator, work: float = 0.0
) -> Beliefs:
    """The beliefs one step on, after these inspections and, with the chance `work`, some work. Rare findings are drawn
    more often than they occur."""
    arrays, count = setting.arrays, len(sets)
    allowed = arrays.following[beliefs.clocks] >= 0
    sets = np.where(allowed[np.arange(count), sets], sets, np.argmax(allowed * random.random(allowed.shape), axis=1))
    findings = arrays.findings(beliefs.clocks, sets)
    chances = np.take_along_axis(beliefs.shares @ arrays.seen.T, findings, axis=1) * (findings >= 0)
    drawn = np.argmax(np.sqrt(chances) / random.exponential(size=chances.shape), axis=1)
    works = random.integers(arrays.works, size=count) * (random.random(count) < work)
    after = setting.process.moved(beliefs.shares, findings[np.arange(count), drawn] * arrays.works + works)
    moved = normalised(after, arrays.following[beliefs.clocks, sets])
    return moved._replace(masses=moved.masses * beliefs.masses)


def _explored(setting: Setting, trial: Trial, count: int, random: np.random.Generator) -> list[Beliefs]:
    """The beliefs after a visit at a step where the controller makes another or none; and after one more."""
    sets, odds = setting.arrays.following.shape[1], np.sqrt(trial.occupancy.sum(axis=1))
    nodes = random.choice(len(odds), count, p=odds / odds.sum())
    beliefs = normalised(trial.occupancy[nodes], trial.controller.nodes.clocks[nodes])
    first = later = stepped(setting, beliefs, random.integers(min(sets - 1, 1), sets, size=count), random, 0.25)
    waits = random.geometric(min(trial.heads / len(odds), 1.0), count) - 1
    later = later.at(np.arange(count))
    for step in range(min(waits.max(), 30)):
        rows = np.flatnonzero(waits > step)
        for array, part in zip(later, stepped(setting, later.at(rows), np.zeros_like(rows), random), strict=True):
            array[rows] = part
    second = stepped(setting, later, random.integers(min(sets - 1, 1), sets, size=count), random, 0.1)
    return [second, first]


class Proposal:
    """A new plan for each head. Links to the head go to its new plan, except the `loyal` ones, which do better to stay.
    Without those, a plan that puts work off and leads to its own old head would put it off for ever."""

    def __init__(
        self, setting: Setting, trial: Trial, toll: float, random: np.random.Generator, effort: Effort
    ) -> None:
        self.setting, self.toll, self.effort = setting, toll, effort
        ahead, nodes = Lookahead(setting, trial, effort), trial.controller.nodes
        old = np.flatnonzero(nodes.is_head & (trial.occupancy.sum(axis=1) > 1e-100))
        room = max(int(_MOST_VALUES / trial.occupancy.size * trial.heads / 4), 4)
        room = min(room, max(int(_MOST_EXPLORING / setting.costs.terms[0].size), 4))
        count = min(max(_EXPLORED, len(old) // 2, len(setting.arrays.discount) // 2), room)
        for beliefs in (*_explored(setting, trial, count, random), _link_beliefs(setting, trial, 2 * count, random)):
            if not effort.is_over:
                ahead.add(beliefs, toll)
        new = ahead.add(normalised(trial.occupancy[old], nodes.clocks[old]), toll)
        self.nodes, self.values, self.successor = ahead.nodes, ahead.values, np.arange(len(ahead.values))
        self.successor[old] = new
        self.loyal = np.zeros(self.nodes.targets.shape, dtype=bool)
        mass = np.zeros_like(ahead.values)
        mass[new] = trial.occupancy[old]
        for layer in reversed(ahead.layers):
            pass_mass(
                setting.arrays, Nodes(*(array[layer] for array in self.nodes)), mass[layer], mass, np.zeros((0, 0))
            )
        mass[: len(trial.occupancy)] = trial.occupancy
        used = np.flatnonzero(mass.any(axis=1))
        self._keep_loyal(used, mass[used])

    def _keep_loyal(self, used: np.ndarray, mass: np.ndarray) -> bool:
        """Mark the links that lose by the change, given the occupancy of some nodes, and say if there are any."""
        arrays, nodes = self.setting.arrays, Nodes(*(array[used] for array in self.nodes))
        moved = (nodes.targets != NONE) & (self.successor[nodes.targets] != nodes.targets) & ~self.loyal[used]
        findings = arrays.findings(nodes.clocks, nodes.inspections)
        source, place = np.nonzero(moved & (np.take_along_axis(mass @ arrays.seen.T, findings, axis=1) > 0))
        branches, targets = (findings * arrays.works + nodes.works)[source, place], nodes.targets[source, place]
        losses = np.zeros(len(source))
        for branch in np.unique(branches):
            rows = np.flatnonzero(branches == branch)
            heads, which = np.unique(targets[rows], return_inverse=True)
            change = self.setting.process.before(self.values[self.successor[heads]] - self.values[heads], branch)
            losses[rows] = np.einsum("nc,nc->n", mass[source[rows]], change[which])
        self.effort.spend(4 * len(source) * mass.shape[1] + 1e6)
        losing = losses > self.toll / 2
        self.loyal[used[source[losing]], place[losing]] = True
        return bool(losing.any())

    def controller(self, changed: np.ndarray | bool = True) -> tuple[Controller, np.ndarray]:
        """With the new plans of all heads, or of the nodes in a mask; and each node's index in it."""
        successor = np.where(changed, self.successor, np.arange(len(self.successor)))
        targets = np.where(self.loyal, self.nodes.targets, relinked(self.nodes, successor).targets)
        nodes, index = reachable(self.nodes._replace(targets=targets), successor[:1])
        return Controller(with_heads(nodes), 0), index

    def trials(self) -> Iterator[Trial]:
        """The controller with these plans; and then again, without the links that its occupancy shows to lose."""
        for _ in range(_ATTEMPTS):
            controller, index = self.controller()
            if len(controller) > self.setting.most_nodes:
                return
            yield (trial := trial_of(self.setting, controller, self.effort))
            used = np.flatnonzero(index != NONE)
            if not self._keep_loyal(used, trial.occupancy[index[used]]):
                return


def with_heads(nodes: Nodes) -> Nodes:
    """A node is a head unless it is reached only by the wait of one node."""
    waiting, linked = (nodes.inspections == 0)[:, None] & (nodes.works == 0), nodes.targets != NONE
    users = np.bincount(nodes.targets[linked], np.where(waiting, 1, 2)[linked], len(nodes.clocks))
    return nodes._replace(is_head=nodes.is_head | (users != 1))


def improve(
    setting: Setting,
    trial: Trial,
    share: float,
    random: np.random.Generator,
    effort: Effort,
    seen: Callable[[Trial], None] = lambda _: None,
) -> tuple[Trial, bool]:
    """One round, with a toll that is this share of the cost; and whether it gained enough to be worth another. Each
    controller that is evaluated is `seen`."""
    toll = share * setting.scale(trial)
    with suppress(UnsettledError):
        for other in Proposal(setting, trial, toll, random, effort).trials():
            seen(other)
            gain = trial.cost(setting) - other.cost(setting) + toll / 2 * (trial.heads - other.heads)
            if gain > 1e-3 * toll:
                return other, gain > 20 * toll
    return trial, False
