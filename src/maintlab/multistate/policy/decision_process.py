"""Markov decision processes whose state is seen: backward induction and policy iteration (Puterman 1994).

In each state an *option* is taken, such as which inspections to make. One of the option's *situations* then comes
about, such as their reports, and a *choice* is made in it, such as which work to order:

    V(state) = min_option Σ_situation min_choice [ cost(row) + γ Σ moves(row, next) V(next) ].

There is a row for each (state, option, situation, choice), in that order. Its cost and its moves already hold the
probability of the situation. A policy is a mask of the rows that it uses.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from maintlab.core.kernels import kernel, vector_kernel
from maintlab.multistate.exact import longrun


@dataclass(frozen=True, eq=False)
class Stage:
    """One step of a process. `moves` is a CSR matrix. Consecutive entries of `first_option` delimit each state's
    options, and those of `first_situation` each option's situations. Every situation has `choices` rows."""

    moves: Any
    costs: np.ndarray
    first_option: np.ndarray
    first_situation: np.ndarray
    choices: int

    @classmethod
    def regular(cls, moves: Any, costs: np.ndarray, situations: int, choices: int) -> "Stage":
        """A stage in which every state has one option, with this many situations."""
        states = np.arange(len(costs) // (situations * choices) + 1)
        return cls(moves, costs, states, states * situations, choices)

    @cached_property
    def state_of_row(self) -> np.ndarray:
        rows = np.diff(self.first_situation[self.first_option]) * self.choices
        return np.repeat(np.arange(len(rows)), rows)

    def action_values(self, values: np.ndarray, discount: float) -> np.ndarray:
        """The term in brackets, for each row."""
        return self.costs + self.moves @ (discount * values)

    def under(self, policy: np.ndarray) -> tuple[Any, np.ndarray]:
        """The moves between states and the cost of each state under a policy."""
        from scipy.sparse import csr_array

        rows = np.flatnonzero(policy)
        used = csr_array(
            (np.ones(len(rows)), (self.state_of_row[rows], rows)), (len(self.first_option) - 1, len(policy))
        )
        return used @ self.moves, used @ self.costs


def compute_greedy(stage: Stage, action_values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least value of each state, and the policy that gives it."""
    values, policy = np.empty(len(stage.first_option) - 1), np.zeros(len(action_values), dtype=bool)
    _minimise(action_values, stage.first_option, stage.first_situation, stage.choices, values, policy)
    return values, policy


def backward_induction(stages_from_last: Iterable[Stage], discount: float = 1.0) -> np.ndarray:
    """The least cost from each state of the first stage."""
    values = None
    for stage in stages_from_last:
        values = compute_greedy(stage, stage.costs if values is None else stage.action_values(values, discount))[0]
    assert values is not None
    return values


def evaluate_policy(stage: Stage, policy: np.ndarray, discount: float, guess: np.ndarray | None = None) -> np.ndarray:
    """The discounted cost of a policy from each state: by factoring, or by iteration from a `guess`."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    moves, costs = stage.under(policy)
    if guess is not None:
        return solve_iteratively(discount * moves, costs, guess, backward=True)
    factors = splu((eye_array(len(costs)) - discount * moves).tocsc())
    values, time = factors.solve(np.column_stack([costs, np.ones(len(costs))])).T
    # Dividing by the discounted time cancels the rounding in the sums of the chances, which matters as γ nears 1.
    return values / time / (1 - discount)


def policy_iteration(
    stage: Stage, discount: float, guess: np.ndarray | None = None, rounds: int = 100
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The values of an endless process, its policy, and whether that stopped changing. With a `guess` of the values,
    each policy is evaluated by iteration, which suits large processes and is less precise."""
    values = np.zeros(stage.moves.shape[1]) if guess is None else guess
    policy = compute_greedy(stage, stage.action_values(values, discount))[1]
    for _ in range(rounds):
        values = evaluate_policy(stage, policy, discount, None if guess is None else values)
        action_values = stage.action_values(values, discount)
        least, greedy = compute_greedy(stage, action_values)
        own = np.bincount(stage.state_of_row[policy], action_values[policy])
        better = least < own - (2e-15 if guess is None else 1e-12) * np.abs(own)
        if not better.any():
            return values, policy, True
        policy = np.where(better[stage.state_of_row], greedy, policy)
    return values, policy, False


def solve_iteratively(
    matrix: Any, right: np.ndarray, guess: np.ndarray, *, backward: bool, noise: float = 1e-13
) -> np.ndarray:
    """x = right + matrix x, by Gauss-Seidel sweeps over the rows of a CSR matrix, from the last if `backward`.
    If that does not converge, the result is the guess after one sweep."""

    def sweep(x: np.ndarray, constant: float) -> np.ndarray:
        _sweep(matrix.indptr, matrix.indices, matrix.data, constant * right, x, backward)
        return x

    found = fixed_point(sweep, guess, noise)
    return sweep(guess.copy(), 1.0) if found is None else found


def fixed_point(sweep: Callable[[np.ndarray, float], np.ndarray], guess: np.ndarray, noise: float) -> np.ndarray | None:
    """The x that `sweep(x, 1)` leaves unchanged, or None if it is not found. A sweep may overwrite x, and is affine in
    it: `sweep(x, 0)` is its linear part. GMRES removes the slow modes that a discount near 1 leaves to plain sweeps."""
    first = sweep(guess.copy(), 1.0)
    change = longrun.solve(lambda x: sweep(x.copy(), 0.0), first - guess, 1_000, float(np.linalg.norm(first)), noise)
    return None if change is None else guess + change


@vector_kernel
def _sweep(
    first: np.ndarray, columns: np.ndarray, entries: np.ndarray, right: np.ndarray, x: np.ndarray, backward: bool
) -> None:
    for turn in range(len(x)):
        row = len(x) - 1 - turn if backward else turn
        total, own = right[row], 0.0
        for entry in range(first[row], first[row + 1]):
            if columns[entry] == row:
                own += entries[entry]
            else:
                total += entries[entry] * x[columns[entry]]
        x[row] = total / (1 - own)


@kernel
def _minimise(
    action_values: np.ndarray,
    first_option: np.ndarray,
    first_situation: np.ndarray,
    choices: int,
    values: np.ndarray,
    policy: np.ndarray,
) -> None:
    picked = np.empty(first_situation[-1], dtype=np.int64)
    for state in range(len(values)):
        values[state], best = np.inf, first_option[state]
        for option in range(first_option[state], first_option[state + 1]):
            total = 0.0
            for situation in range(first_situation[option], first_situation[option + 1]):
                row = situation * choices
                for other in range(row + 1, (situation + 1) * choices):
                    row = other if action_values[other] < action_values[row] else row
                picked[situation] = row
                total += action_values[row]
            if total < values[state]:
                values[state], best = total, option
        for situation in range(first_situation[best], first_situation[best + 1]):
            policy[picked[situation]] = True
