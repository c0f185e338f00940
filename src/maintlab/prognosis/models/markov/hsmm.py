"""A left-right hidden semi-Markov model of wear: each state lasts a time drawn from one of the project's laws.

Emissions are symbols or normal values of the indicator. Expectation-maximisation alternates the forward-backward pass
with a weighted fit of each law to the expected stays. The remaining life is the rest of the present stay plus all later
stays, summed over the posterior of (state, steps left in it).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import ndtr

from maintlab.estimation import Parameter, maximize
from maintlab.laws import FAMILIES, Law
from maintlab.prognosis.data.arrays import Array, require, require_distributions, require_shapes
from maintlab.prognosis.indicators.trajectories import Trajectory
from maintlab.prognosis.models.forecast import Posterior
from maintlab.prognosis.models.markov.discretisation import MAX_STEPS, Discretisation, shares, stays_in
from maintlab.prognosis.models.markov.hmm import symbol_frequencies
from maintlab.prognosis.models.markov.hsmm_kernels import count_stays, filter_stays
from maintlab.prognosis.models.options import STAY_LAWS

MAX_ITERATIONS = 60
# An iteration that gains less log-likelihood than this for each unit is the last.
TOLERANCE = 2e-2
# No stay and no reading is quite impossible, so that an odd unit still gets an answer.
_RAREST_STAY = 1e-12
_RAREST_READING = 1e-9
_CUT_TAIL = 1e-6


@dataclass(frozen=True, eq=False)
class HiddenSemiMarkov:
    """One row for each working state. `laws` holds the values of `family`, in steps, and no stay exceeds `longest`.
    `emission` holds each symbol's probability or, if `gaussian`, the indicator's mean and standard deviation."""

    scale: Discretisation
    start: Array
    family: str
    laws: Array
    longest: int
    gaussian: bool
    emission: Array
    kind: Literal["hsmm"] = "hsmm"

    def __post_init__(self) -> None:
        require_shapes((self.start, "n"), (self.laws, "np"), (self.emission, "nm"))
        require(self.family in STAY_LAWS and self.laws.shape[1] == len(FAMILIES[self.family].kinds), "a law is unknown")
        require(self.emission.shape[1] == (2 if self.gaussian else self.scale.symbols), "the emissions are not valid")
        require_distributions(self.start, *([] if self.gaussian else [self.emission]))
        require(2 <= self.longest <= MAX_STEPS and (self.emission[:, 1] > 0).all(), "a spread is not valid")

    @property
    def step(self) -> float:
        return self.scale.step

    def free_parameters(self) -> int:
        return self.laws.size + self.emission.size + (len(self.start) if self.gaussian else 0) - 1

    def stay_laws(self) -> list[Law]:
        return [Law(self.family, tuple(values.tolist())) for values in self.laws]

    def symbol_probabilities(self) -> np.ndarray:
        if not self.gaussian:
            return self.emission
        above = ndtr((self.emission[:, :1] - self.scale.cuts) / self.emission[:, 1:])
        return np.diff(above, axis=1, prepend=0.0, append=1.0)

    def fills(self) -> np.ndarray:
        """Indicator values that may stand for a missing reading, from the best to the worst."""
        return np.sort(self.emission[:, 0])[::-1] if self.gaussian else self.scale.middles()

    @cached_property
    def stays(self) -> tuple[np.ndarray, np.ndarray]:
        """P(stay = 1, 2, ...) for each state, and how many cells each has. The last cell holds the law's whole tail."""
        survival = np.array([law.survival(np.arange(self.longest)) for law in self.stay_laws()])
        lengths = np.maximum((survival > _CUT_TAIL).sum(axis=1), 2)
        survival[np.arange(self.longest) >= lengths[:, None]] = 0.0
        pmf = np.maximum(-np.diff(survival, axis=1, append=0.0), _RAREST_STAY)
        return pmf, lengths.astype(np.int64)

    def time_to_failure(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of the steps to failure from entering each state."""
        steps = np.arange(1, self.longest + 1)
        mean = self.stays[0] @ steps
        variance = np.maximum(self.stays[0] @ steps**2 - mean**2, 0.0)
        return np.cumsum(mean[::-1])[::-1], np.sqrt(np.cumsum(variance[::-1])[::-1])

    def likelihood(self, series: np.ndarray) -> np.ndarray:
        """For each (step, state); 1 where there is no reading."""
        if not self.gaussian:
            return np.vstack([self.emission.T, np.ones(len(self.start))])[self.scale.symbols_of(series)]
        mean, sd = self.emission.T
        density = np.exp(-np.minimum(((series[:, None] - mean) / sd) ** 2, 200.0) / 2) / (sd * np.sqrt(2 * np.pi))
        return np.nan_to_num(density + _RAREST_READING / sd.max(), nan=1.0)

    def stays_for(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """`stays`, made long enough for a unit that has outlived them all."""
        pmf, lengths = self.stays
        if steps < lengths.sum() - len(lengths):
            return pmf, lengths
        wider = np.pad(pmf, ((0, 0), (0, max(steps + 1 - self.longest, 0))), constant_values=_RAREST_STAY)
        return wider, np.maximum(lengths, steps + 1)

    def posterior(self, trajectory: Trajectory, fill: float | None = None) -> Posterior:
        series = self.scale.series(trajectory, fill)
        loglik, alpha, _, _ = filter_stays(self.likelihood(series), self.start, *self.stays_for(len(series)))
        (laws, lengths), ahead = self.stays, alpha[:, len(series) - 1 :]
        if not np.isfinite(loglik):
            ahead[-1, 0] = 1.0
        # pmf[k] is the probability of leaving the state so far reached k + 1 steps from now.
        pmf = np.zeros(1)
        for state, own in enumerate(ahead):
            passed = np.r_[0.0, np.convolve(_trimmed(pmf), laws[state, : lengths[state]])]
            pmf = np.zeros(max(len(passed), len(own)))
            pmf[: len(passed)] += passed
            pmf[: len(own)] += own
        pmf, states = _trimmed(pmf), ahead.sum(axis=1) / ahead.sum()
        return Posterior(pmf / pmf.sum(), max(loglik, -1e9), weights=dict(enumerate(states.tolist())))


def _trimmed(pmf: np.ndarray) -> np.ndarray:
    """Without a tail, or cells, too small to matter."""
    kept = pmf[: max(np.count_nonzero(np.cumsum(pmf[::-1]) > 1e-14), 1)]
    return np.where(kept > 1e-100, kept, 0.0)


def expectations(model: HiddenSemiMarkov, series: np.ndarray, failed: bool) -> tuple[float, np.ndarray, np.ndarray]:
    """For one unit: the log-likelihood, the probability of each (step, state), and the expected number of each stay."""
    stays, lengths = model.stays_for(len(series))
    loglik, alpha, entering, factor = filter_stays(model.likelihood(series), model.start, stays, lengths)
    now, beta, counts = len(series) - 1, np.zeros(alpha.shape), np.zeros(stays.shape)
    if not np.isfinite(loglik) or (failed and alpha[-1, now] < 1e-200):
        return -1e9, np.zeros(entering.shape), counts[:, : model.longest]
    if failed:
        beta[-1, now] = 1 / alpha[-1, now]
        loglik += np.log(alpha[-1, now])
    else:
        beta[:, now:] = 1.0
    entered = count_stays(beta, entering, factor, stays, lengths, counts)
    occupancy = np.cumsum(entered, axis=0)
    occupancy[1:, :-1] -= np.cumsum(entered[1:, 1:], axis=0)
    return loglik, np.maximum(occupancy, 0.0), counts[:, : model.longest]


def first_guess(
    scale: Discretisation,
    series: Sequence[np.ndarray],
    paths: Sequence[np.ndarray],
    working: int,
    family: str,
    gaussian: bool,
) -> HiddenSemiMarkov:
    longest = min(max(2 * max(map(len, series)), 4), MAX_STEPS)
    laws = []
    for stays in stays_in(paths, working):
        counts = np.bincount(stays - 1, minlength=longest)[:longest] + (0.0 if len(stays) else np.arange(longest) < 3)
        guess = Law(family, FAMILIES[family].start(counts @ np.arange(1, longest + 1) / counts.sum()))
        laws.append(fit_law(guess, counts, longest, iterations=100))
    start = shares(np.bincount([path[0] for path in paths], minlength=working))
    occupancy, values = np.eye(working)[np.concatenate(paths)], np.concatenate(series)
    emission = _normals(occupancy, values) if gaussian else symbol_frequencies(scale, series, paths, working)
    return HiddenSemiMarkov(scale, start, family, np.array(laws), longest, gaussian, emission)


def fit_law(law: Law, counts: np.ndarray, cells: int, iterations: int) -> np.ndarray:
    """The values that make stays of 1, 2, ... steps with these weights likeliest. From `cells` on, they are
    censored."""
    counts = np.r_[counts[: cells - 1], counts[cells - 1 :].sum()]
    if counts.sum() < 1e-6:
        return np.array(law.values)
    steps = np.arange(cells, dtype=float)

    def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
        trial = Law(law.family, tuple(values))
        survival = trial.survival(steps)
        pmf = np.maximum(-np.diff(survival, append=0.0), 0.0) + _RAREST_STAY
        slopes = np.diff(survival * trial.gradient(steps), axis=1, append=0.0)
        return float(counts @ np.log(pmf)), slopes @ (counts / pmf)

    parameters = [_parameter(name, kind, len(steps)) for name, kind in FAMILIES[law.family].kinds.items()]
    return maximize(objective, parameters, [law.values], iterations=iterations).values


def _parameter(name: str, kind: str, cells: int) -> Parameter:
    """Bounds keep a law from collapsing onto the few stays of a small fleet."""
    if kind in ("onset", "location"):
        return Parameter(name, 0.0 if kind == "onset" else -MAX_STEPS, MAX_STEPS, unit=cells / 10)
    if kind == "probability":
        return Parameter(name, 1 / MAX_STEPS, 1 - 1e-9, log=True)
    bounds = {"shape": (0.3, 50.0), "sigma": (0.03, 3.0)}.get(name, (1e-4, 1e4))
    low, high = (0.3, MAX_STEPS) if kind == "duration" else bounds
    return Parameter(name, low, high, log=True)


def _normals(occupancy: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Weighted means and deviations. A state never visited takes those of all readings."""
    read = ~np.isnan(values)
    weights, values = occupancy[read] + 1e-9, values[read]
    mean = values @ weights / weights.sum(axis=0)
    variance = values**2 @ weights / weights.sum(axis=0) - mean**2
    return np.column_stack([mean, np.sqrt(np.maximum(variance, 1e-4 * values.var() + 1e-12))])


def maximise(
    model: HiddenSemiMarkov, series: Sequence[np.ndarray], failed: Sequence[bool]
) -> tuple[HiddenSemiMarkov, float, bool]:
    """The fitted model, its log-likelihood and whether it converged."""
    values, before = np.concatenate(series), -np.inf
    symbols = model.scale.symbols_of(values)
    for remaining in range(MAX_ITERATIONS, -1, -1):
        loglik, occupancies, counts = 0.0, [], np.zeros(model.stays[0].shape)
        for one, ended in zip(series, failed, strict=True):
            own, occupancy, stays = expectations(model, one, ended)
            loglik, counts = loglik + own, counts + stays
            occupancies.append(occupancy)
        if loglik - before < TOLERANCE * len(series) or not remaining:
            break
        occupancy, before = np.vstack(occupancies), loglik
        if model.gaussian:
            emission = _normals(occupancy, values)
        else:
            emission = shares(np.array([np.bincount(symbols, c, model.scale.symbols + 1)[:-1] for c in occupancy.T]))
        laws = [fit_law(*state, iterations=4) for state in zip(model.stay_laws(), counts, model.stays[1], strict=True)]
        start = shares(np.sum([own[0] for own in occupancies], axis=0))
        model = replace(model, start=start, laws=np.array(laws), emission=emission)
    return model, loglik, remaining > 0
