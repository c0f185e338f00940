"""A left-right hidden Markov model of wear, fitted by Baum-Welch.

Working state i is left for i + 1 with probability a_i at each step; leaving the last one is failure, which is seen.
With Q the moves between working states and F = (I - Q)⁻¹ the fundamental matrix, the steps to failure from each state
have mean τ = F 1 and variance (2F - I) τ - τ². Their whole law is P(r steps) = Q^(r-1) (1 - Q 1).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.linalg import solve_banded

from maintlab.laws import Law
from maintlab.prognosis.data.arrays import Array, require, require_distributions, require_shapes
from maintlab.prognosis.indicators.trajectories import Trajectory
from maintlab.prognosis.models.forecast import Posterior
from maintlab.prognosis.models.markov.discretisation import MAX_STEPS, Discretisation, shares, stays_in
from maintlab.prognosis.models.markov.hmm_kernels import best_paths, expected_counts

MAX_PATHS = 100
MAX_ITERATIONS = 1000
# Baum-Welch stops when an iteration gains less log-likelihood than this for each unit.
TOLERANCE = 5e-4
_SLOWEST_LEAVE = 1e-4


@dataclass(frozen=True, eq=False)
class Sequences:
    """Symbols of all units, end to end. After the M true symbols come 'no reading' and 'failed'."""

    symbols: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, scale: Discretisation, series: Sequence[np.ndarray], failed: Sequence[bool]) -> "Sequences":
        failure = {True: [scale.symbols + 1], False: []}
        parts = [np.r_[scale.symbols_of(one), failure[ended]] for one, ended in zip(series, failed, strict=True)]
        return cls(np.concatenate(parts).astype(np.int64), np.cumsum([0, *map(len, parts)]))


@dataclass(frozen=True, eq=False)
class HiddenMarkov:
    """One row for each working state. `emission` is (state, symbol)."""

    scale: Discretisation
    start: Array
    leave: Array
    emission: Array
    kind: Literal["hmm"] = "hmm"

    def __post_init__(self) -> None:
        require_shapes((self.start, "n"), (self.leave, "n"), (self.emission[:, 1:], "nm"), (self.scale.cuts, "m"))
        require_distributions(self.start, self.emission)
        require(((self.leave >= _SLOWEST_LEAVE) & (self.leave < 1)).all(), "a chance of leaving is not valid")

    @property
    def step(self) -> float:
        return self.scale.step

    def free_parameters(self) -> int:
        return self.emission.size + len(self.start) - 1

    def stay_laws(self) -> list[Law]:
        return [Law("geometric", (float(leave),)) for leave in self.leave]

    def symbol_probabilities(self) -> np.ndarray:
        return self.emission

    def fills(self) -> np.ndarray:
        """Indicator values that may stand for a missing reading, from the best to the worst."""
        return self.scale.middles()

    @cached_property
    def chain(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Start, leave and emission (symbol, state), with the failed state and the two extra symbols."""
        working, symbols = self.emission.shape
        table = np.zeros((symbols + 2, working + 1))
        table[:symbols, :working], table[symbols, :working], table[-1, -1] = self.emission.T, 1.0, 1.0
        return np.r_[self.start, 0.0], np.r_[self.leave, 0.0], table

    def time_to_failure(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of the steps to failure from each state."""
        identity = np.eye(len(self.leave))
        fundamental = np.linalg.inv(identity - np.diag(1 - self.leave) - np.diag(self.leave[:-1], 1))
        mean = fundamental.sum(axis=1)
        return mean, np.sqrt(np.maximum((2 * fundamental - identity) @ mean - mean**2, 0.0))

    @cached_property
    def first_passage(self) -> np.ndarray:
        """P(r steps to failure) from each state, for r = 1, 2, ..., as far as it matters."""
        mean, sd = self.time_to_failure()
        rows = [np.r_[1.0, np.zeros(min(int(mean[0] + 25 * sd[0]) + 2, MAX_STEPS))]]
        for leave in self.leave[::-1]:
            # p(r) = (1 - a) p(r - 1) + a q(r - 1), where q is the next state's law.
            bands = np.repeat([[1.0], [leave - 1]], len(rows[0]), axis=1)
            rows.append(solve_banded((1, 0), bands, leave * np.r_[0.0, rows[-1][:-1]]))
        passage = np.array(rows[:0:-1])[:, 1:]
        return passage[:, : np.count_nonzero(np.cumsum(passage[0, ::-1]) > 1e-12)]

    def posterior(self, trajectory: Trajectory, fill: float | None = None) -> Posterior:
        sequence = Sequences.of(self.scale, [self.scale.series(trajectory, fill)], [False])
        logliks, last, _, _ = expected_counts(sequence.symbols, sequence.ends, *self.chain)
        states = last[0, :-1] if np.isfinite(logliks[0]) else np.eye(len(self.leave))[-1]
        pmf = states @ self.first_passage
        return Posterior(pmf / pmf.sum(), max(float(logliks[0]), -1e9), weights=dict(enumerate(states.tolist())))

    def paths(self, symbols: np.ndarray, count: int) -> list[tuple[float, np.ndarray]]:
        """The `count` likeliest sequences of states, with log P(states, symbols). The first is Viterbi's."""
        start, leave, table = self.chain
        with np.errstate(divide="ignore"):
            scores, origin = best_paths(np.log(table)[symbols], np.log(start), np.log1p(-leave), np.log(leave), count)
        found = []
        for flat in np.argsort(-scores, axis=None, kind="stable")[: min(count, int(np.isfinite(scores).sum()))]:
            (state, rank), path = divmod(int(flat), count), np.empty(len(symbols), dtype=int)
            for t in range(len(symbols) - 1, -1, -1):
                path[t], came = state, int(origin[t, state, rank])
                state, rank = (state, came) if came >= 0 else (state - 1, -1 - came)
            found.append((float(scores.flat[flat]), path))
        return found

    def steps_left_after(self, path: np.ndarray) -> float:
        """The thesis's rule: the mean time to failure, less the time already spent in the present state."""
        state, spent = path[-1], np.count_nonzero(path == path[-1])
        return float(max(1 / self.leave[state] - spent, 1.0) + np.sum(1 / self.leave[state + 1 :]))


def first_guess(
    scale: Discretisation, series: Sequence[np.ndarray], paths: Sequence[np.ndarray], working: int
) -> HiddenMarkov:
    """Frequencies along the paths that the thresholds give. A state that none visits is given a short stay."""
    leave = [np.mean(1 / stays) if len(stays) else 0.5 for stays in stays_in(paths, working)]
    start = np.bincount([path[0] for path in paths], minlength=working)
    emission = symbol_frequencies(scale, series, paths, working)
    return HiddenMarkov(scale, shares(start), _bounded(np.array(leave)), emission)


def symbol_frequencies(
    scale: Discretisation, series: Sequence[np.ndarray], paths: Sequence[np.ndarray], working: int
) -> np.ndarray:
    counts = np.zeros((working, scale.symbols + 1))
    np.add.at(counts, (np.concatenate(paths), scale.symbols_of(np.concatenate(series))), 1.0)
    return shares(counts[:, :-1])


def baum_welch_step(model: HiddenMarkov, sequences: Sequences) -> tuple[HiddenMarkov, float]:
    """The next model, and the log-likelihood of this one."""
    logliks, last, flows, emitted = expected_counts(sequences.symbols, sequences.ends, *model.chain)
    # A sequence's last step has no next one to move to.
    exposed = (emitted.sum(axis=0) - last.sum(axis=0))[:-1]
    leave = np.where(exposed > 1e-9, flows[:-1, 1] / np.maximum(exposed, 1e-9), model.leave)
    better = replace(model, start=shares(flows[:-1, 0]), leave=_bounded(leave), emission=shares(emitted[:-2, :-1].T))
    return better, float(np.maximum(logliks, -1e9).sum())


def baum_welch(
    model: HiddenMarkov, series: Sequence[np.ndarray], failed: Sequence[bool]
) -> tuple[HiddenMarkov, float, bool]:
    """The fitted model, its log-likelihood and whether it converged."""
    sequences, before = Sequences.of(model.scale, series, failed), -np.inf
    for remaining in range(MAX_ITERATIONS, -1, -1):
        better, loglik = baum_welch_step(model, sequences)
        if loglik - before < TOLERANCE * len(series) or not remaining:
            break
        model, before = better, loglik
    return model, loglik, remaining > 0


def _bounded(leave: np.ndarray) -> np.ndarray:
    return np.clip(leave, _SLOWEST_LEAVE, 1 - 1e-9)
