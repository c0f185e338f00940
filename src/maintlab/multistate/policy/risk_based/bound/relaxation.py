"""A lower bound from a relaxed process, in which the policy is told after each step which point of a mixture holds.

Being told can only help, so no real policy costs less (Lovejoy 1991). The relaxed process has finitely many states,
which are seen, and policy iteration solves it. Points are then added where its best policy gains most from being told.
The proof does not rest on convergence. For any values v, let r be the least of Tv - v over the states, with T the
Bellman operator. Every policy then costs at least

    v(start) + r (1 + γ + ... + γ^(n-1)) - γⁿ max v     over n steps,
    (1 - γ) min v + r                                   for each step, in the long run.
"""

import math
from typing import Any

import numpy as np

from maintlab.multistate.model.series import COST_NEXT, raw_terms
from maintlab.multistate.policy.decision_process import solve_iteratively
from maintlab.multistate.policy.risk_based.bound import points as kernels
from maintlab.multistate.policy.risk_based.bound.points import Relaxed, Rows
from maintlab.multistate.policy.risk_based.bound.splitting import MIXED, Points, workspace
from maintlab.multistate.policy.risk_based.solver.backup import Beliefs, Pool, pool_of
from maintlab.multistate.policy.risk_based.solver.criterion import LEAK, Criterion
from maintlab.multistate.policy.risk_based.solver.effort import Effort
from maintlab.multistate.policy.risk_based.solver.improvement import Lookahead, Setting, Trial

_MOST_POINTS, _MOST_BYTES = 20_000, 3e8
# The search stops when the bound is within this share of the cost.
CLOSE = 2e-5
_SETTLING, _DOUBT = 10_000, 0.03
# The most work for a backward induction over a horizon whose steps the policy does not count.
_MOST_INDUCTION = 8e9


class Relaxation:
    def __init__(self, setting: Setting, pool: Pool, effort: Effort) -> None:
        self.arrays, self.costs, self.pool, self.effort = setting.arrays, setting.costs, pool, effort
        clocks, (_, branches, cells) = len(self.arrays.discount), setting.costs.terms.shape
        most = self.most = int(np.clip(_MOST_BYTES / (12 * cells + 14 * MIXED * branches), 2, _MOST_POINTS))
        lists = (
            np.zeros(most, np.int64),
            np.zeros(most, np.int64),
            np.zeros(most),
            np.full(clocks, -1),
            np.full(most, -1),
        )
        mixtures = np.zeros((most, branches, MIXED), np.uint16), np.zeros((most, branches, MIXED))
        self.relaxed = Relaxed(
            Points(np.zeros((most, cells)), np.zeros((most, cells), np.uint32), *lists),
            Rows(*mixtures, np.zeros((most, branches)), np.zeros((most, branches), np.int32)),
            np.zeros((clocks, branches, cells)),
            np.zeros((clocks, cells)),
            np.zeros(most),
            np.zeros((clocks * cells + most, 1 + np.diff(self.arrays.first_finding).max()), np.int16),
            np.full((clocks, cells), -1),
            np.zeros(most),
            np.zeros(2, np.int64),
            np.zeros(1),
        )
        self.room = workspace(cells, most), np.zeros(cells), np.zeros(len(pool.heads), np.float32)
        self.start, self.moves = np.ascontiguousarray(setting.process.chain.start), 0
        self.is_begun = False
        self.held = kernels.add_point(self.relaxed, pool, self.start, 0, self.room[2])

    @property
    def count(self) -> int:
        return int(self.relaxed.counts[0])

    @property
    def values(self) -> np.ndarray:
        return np.append(self.relaxed.corners, self.relaxed.values[: self.count])

    @property
    def at_start(self) -> float:
        return float(self.start @ self.relaxed.corners[0] + self.held * self.relaxed.points.gains[0])

    @property
    def step_work(self) -> float:
        q, sizes = self.relaxed.q, self.relaxed.points.sizes[: self.count]
        return float(12 * q.size + 2 * q.shape[1] * (sizes + MIXED).sum())

    def _set(self, values: np.ndarray) -> None:
        relaxed, points, count = self.relaxed, self.relaxed.points, self.count
        relaxed.corners.reshape(-1)[:], relaxed.values[:count] = np.split(values, [relaxed.corners.size])
        owned = relaxed.owners >= 0
        relaxed.corners[owned] = relaxed.values[relaxed.owners[owned]]
        below = np.einsum("pc,pc->p", points.shares[:count], relaxed.corners[points.clocks[:count]])
        points.gains[:count] = relaxed.values[:count] - below

    def residual(self) -> float:
        """The least of Tv - v. The best choices are noted, and a process whose clocks stop is solved."""
        relaxed = self.relaxed
        self.effort.spend(self.step_work)
        if self.arrays.is_timed:
            kernels.bellman(self.arrays, self.costs, relaxed, relaxed.corners, relaxed.values)
            return 0.0
        return float(np.min(self._backed_up() - self.values))

    def _backed_up(self) -> np.ndarray:
        corners, values = np.empty_like(self.relaxed.corners), np.empty(self.count)
        kernels.bellman(self.arrays, self.costs, self.relaxed, corners, values)
        return np.append(corners, values)

    def over(self, steps: int) -> float:
        """The least cost of this many steps, by backward induction."""
        self._set(0 * self.values)
        for _ in range(steps):
            self._set(self._backed_up())
        return self.at_start

    def _chain(self) -> tuple[Any, np.ndarray, np.ndarray]:
        """The moves and costs under the noted choices, with the states in the order of their clocks; and that order."""
        from scipy.sparse import csr_array

        states, room = self.relaxed.corners.size + self.count, -1
        while room < self.moves:
            room = 2 * int(self.moves)
            matrix, costs = (np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)), np.zeros(states)
            self.moves = kernels.chosen_moves(self.arrays, self.costs, self.relaxed, self.room[1], matrix, costs)
        clocks = np.append(np.indices(self.relaxed.corners.shape)[0], self.relaxed.points.clocks[: self.count])
        order = np.argsort(clocks * self.arrays.is_timed, kind="stable")
        place, chances = np.argsort(order), matrix[2][: self.moves]
        rows, columns = (place[array[: self.moves]] for array in matrix[:2])
        self.effort.spend(150 * self.moves + 8 * self.count * len(self.start) + 3e6)
        return csr_array((chances, (rows, columns)), (states, states)), costs[order], order

    def occupancy(self) -> np.ndarray:
        """That of each state, roughly, under the noted choices."""
        moves, _, order = self._chain()
        first, occupancy = (order == self.relaxed.corners.size).astype(float), np.empty(len(order))
        noise = 1e-2 * (1 - self.arrays.discount[0] or 1e-3)
        occupancy[order] = solve_iteratively(moves.T.tocsr(), first, 0 * first, backward=False, noise=noise)
        return np.maximum(occupancy, 0.0)

    def deepen(self, occupancy: np.ndarray, threshold: float, scale: float) -> None:
        """Give points to the corners that matter, and then to the beliefs whose regret passes the threshold."""
        relaxed, work, most = self.relaxed, self.room[0].work, min(self.most, 2 * self.count + 200)
        corners, points = np.split(occupancy, [relaxed.corners.size])
        corners = np.where(relaxed.owners.ravel() < 0, corners, 0.0)
        promoted = np.argsort(-corners)[: min(np.sum(corners * scale > threshold), (most - self.count) // 2)]
        for clock, cell in zip(*np.unravel_index(promoted, relaxed.corners.shape), strict=True):
            relaxed.owners[clock, cell] = self.count
            kernels.add_point(relaxed, self.pool, np.eye(1, len(self.start), cell)[0], clock, self.room[2])
        masses = np.append(points, corners[promoted])
        roots = np.argsort(-masses)[: np.sum(masses * scale > threshold / 4) + 1]
        relaxed.counts[1] += 1
        while len(roots) and not self.effort.is_over:
            work[0], limits = 0.0, (threshold, most, 1e8)
            done = kernels.deepen(
                self.arrays, relaxed, self.pool, roots, masses[roots], limits, self.room, kernels.empty_path()
            )
            roots = roots[done:]
            self.effort.spend(work[0])

    def settle(self, tolerance: float, rounds: int = 30) -> float:
        """Policy iteration, until Tv - v is nowhere further below 0 than the tolerance. It gives the residual."""
        residual = self.residual()
        for _ in range(0 if self.arrays.is_timed else rounds):
            moves, costs, _ = self._chain()
            noise = max(
                0.01 * tolerance / max(np.abs(self.values).mean(), 1e3 * tolerance) / math.sqrt(len(costs)), 2e-14
            )
            self._set(
                solve_iteratively(moves, costs, self.values, backward=True, noise=noise if self.is_begun else 2e-14)
            )
            self.is_begun = True
            if (residual := self.residual()) >= -tolerance:
                break
        return residual


def _pool(setting: Setting, trial: Trial, effort: Effort) -> Pool:
    """The controller's nodes, and plans for some of the corners that it meets."""
    ahead, nodes = Lookahead(setting, trial, effort), trial.controller.nodes
    met = np.zeros((len(setting.arrays.discount), setting.process.cells))
    np.add.at(met, nodes.clocks, trial.occupancy)
    keys = met.ravel() ** 0.25 / np.random.default_rng(0).exponential(size=met.size)
    count = min(int(np.clip(2e6 / met.shape[1] / 10, 10, 150 * math.sqrt(len(met)))), int(np.count_nonzero(keys)))
    clocks, cells = np.unravel_index(np.argsort(-keys)[:count], met.shape)
    ahead.add(Beliefs((cells[:, None] == np.arange(met.shape[1])).astype(float), clocks, np.ones(count)))
    heads = np.union1d(ahead.heads, np.arange(len(nodes.clocks)))
    return pool_of(setting.arrays, ahead.nodes, ahead.values, heads, np.zeros(len(ahead.values)), 0.0)


def _refined(setting: Setting, trial: Trial, effort: Effort) -> tuple[Relaxation, float]:
    """The relaxed process, refined for as long as the effort allows; and its residual."""
    relaxation, cost, scale = (
        Relaxation(setting, _pool(setting, trial, effort), effort),
        trial.cost(setting),
        setting.scale(trial),
    )
    threshold, each_step = 1e-2 * scale, scale / setting.steps
    while not effort.is_over and threshold > 1e-11 * scale and relaxation.count < relaxation.most:
        residual = relaxation.settle(1e-3 * each_step, 4)
        if cost - relaxation.at_start < CLOSE * scale:
            residual = relaxation.settle(0.1 * CLOSE * each_step)
        if cost - relaxation.at_start - residual * setting.steps < CLOSE * scale:
            break
        before, gap = relaxation.count, max(cost - relaxation.at_start, 0.0)
        relaxation.relaxed.doubt[0] = _DOUBT * gap / setting.steps
        relaxation.deepen(relaxation.occupancy(), threshold, each_step)
        threshold /= 2 if relaxation.count < 1.15 * before + 10 else 1
    return relaxation, relaxation.settle(1e-6 * each_step)


def lower_bound(criterion: Criterion, setting: Setting, trial: Trial, effort: Effort) -> float | None:
    """What no policy can beat, in the costs of this setting. `trial` is the best known, which only guides the work."""
    if not criterion.is_sum:
        return None
    relaxation, residual = _refined(setting, trial, effort)
    start, values = relaxation.at_start, relaxation.values
    if setting.arrays.is_timed:
        return start
    if criterion.long_run:
        # Where assets differ for good, as by a context drawn once, the least value is that of the cheapest kind.
        # The discounted value then stands in, less what a long time of settling could add to it.
        allowance = _SETTLING * LEAK * max(setting.scale(trial), np.ptp(values))
        return max(values.min(), start - allowance) + residual * setting.steps - 2 * LEAK * abs(start)
    steps, discount = setting.process.model.horizon, criterion.true_discount
    if discount != criterion.discount:
        relaxation.arrays = relaxation.arrays._replace(discount=np.full_like(relaxation.arrays.discount, discount))
        residual = relaxation.residual()
    length = float(np.sum(discount ** np.arange(steps)))
    bound = start + residual * length - discount**steps * values.max()
    is_slack = start - bound > 1e-4 * setting.scale(trial) or discount != criterion.discount
    if is_slack and steps * relaxation.step_work < _MOST_INDUCTION:
        bound = relaxation.over(steps)
    bound -= discount ** (steps - 1) * _unpaid(criterion, setting)
    return max(bound * (1.0 if discount == criterion.discount else setting.steps / length), min(setting.floor, 0.0))


def _unpaid(criterion: Criterion, setting: Setting) -> float:
    """The most that the entries of the last step can cost, which would show after the horizon."""
    names, arrays = setting.process.names, setting.arrays
    later = [names[column] == COST_NEXT or raw_terms(names[column])[0][1] for column in criterion.columns]
    costs = np.einsum("t,tbc->bc", setting.costs.weights[0] * later, setting.costs.terms)
    return float(np.max(costs / np.maximum(np.repeat(arrays.seen, arrays.works, axis=0), 1e-300), initial=0.0))
