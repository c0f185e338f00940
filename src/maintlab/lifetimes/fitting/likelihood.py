"""The log-likelihood of lives that may be censored on either side, and observed only from an entry age e.

    failed at t            log h(t) - H(t) + H(e)
    not failed by t        -H(t) + H(e)
    failed in (l, r]       log(1 - exp(H(l) - H(r))) - H(l) + H(e)

So ℓ is made of three weighted sums: of log h, of -H, and over intervals. In a long table the first two are sums of a
smooth function over ages that lie very close together. The ages in each narrow bin of log t are then replaced by the
two-point Gauss rule with the same count, mean, variance and skewness. That is exact for cubics, and leaves an error of
the order of the fourth power of the bin's width, which is an 80th of the spread of the logarithms of the ages.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from maintlab.lifetimes.data.lives import Lives
from maintlab.lifetimes.fitting.forms import Form
from maintlab.lifetimes.fitting.lifetime import Mode

CONDENSED_FROM = 5_000  # ages in one sum
_BINS_A_DEVIATION = 80
_MAX_BINS, _MAX_PATTERNS = 20_000, 50
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Terms:
    """Ages, in four runs: for log h, for -H, and the starts and the ends of intervals. `x` is less the reference."""

    ages: np.ndarray
    weights: np.ndarray
    x: np.ndarray
    edges: tuple[int, int, int]

    @cached_property
    def runs(self) -> tuple[slice, slice, slice, slice]:
        first, second, third = self.edges
        return slice(first), slice(first, second), slice(second, third), slice(third, None)


def terms_of(lives: Lives) -> Terms:
    x = lives.covariates.values - lives.covariates.reference
    pattern = _patterns(x)
    exact, between = lives.low == lives.high, np.flatnonzero(lives.failed & (lives.low < lives.high))

    def summed(ages: np.ndarray, chosen: np.ndarray, sign: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = np.flatnonzero(chosen)
        if len(rows) < CONDENSED_FROM or pattern.max() >= _MAX_PATTERNS:
            return ages[rows], sign * lives.count[rows], x[rows]
        nodes, weights, examples = _condensed(ages[rows], lives.count[rows], pattern[rows])
        return nodes, sign * weights, x[rows[examples]]

    alike = _patterns(np.column_stack([lives.low[between], lives.high[between], pattern[between]]))
    counts, between = np.bincount(alike, lives.count[between]), between[np.unique(alike, return_index=True)[1]]
    runs = [
        summed(lives.low, exact, 1),
        summed(lives.low, lives.low > 0, 1),
        summed(lives.entry, lives.entry > 0, -1),
        (lives.low[between], counts, x[between]),
        (lives.high[between], counts, x[between]),
    ]
    ends = np.cumsum([len(run[0]) for run in runs]).tolist()
    ages, weights, rows = (np.concatenate(part) for part in zip(*runs, strict=True))
    return Terms(ages, weights, rows, (ends[0], ends[2], ends[3]))


def _patterns(rows: np.ndarray) -> np.ndarray:
    """A code from 0 for each different row."""
    codes = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        own, values = pd.factorize(column)
        codes = pd.factorize(codes * len(values) + own)[0]
    return codes


@np.errstate(all="ignore")
def _condensed(ages: np.ndarray, weights: np.ndarray, pattern: np.ndarray) -> tuple[np.ndarray, ...]:
    """Two ages and weights for each bin and pattern of covariates, and a row that has the pattern."""
    logs = np.log(ages)
    least, span = logs.min(), np.ptp(logs)
    width = max(min(logs.std(), 1.0) / _BINS_A_DEVIATION, span / _MAX_BINS, 1e-12)
    place = (logs - least) / width
    cell = place.astype(np.int64)
    place -= cell
    bins = int(span / width) + 2
    cell += bins * pattern
    total = np.bincount(cell, weights)
    used = np.flatnonzero(total)
    moments = []
    for _ in range(3):
        weights = weights * place
        moments.append(np.bincount(cell, weights)[used] / total[used])
    mean, second, third = moments
    variance = second - mean**2
    varied = variance > 1e-10
    lean = np.where(varied, (third - 3 * mean * variance - mean**3) / (2 * variance), 0.0)
    reach = np.sqrt(np.where(varied, variance, 0.0) + lean**2)
    lower = np.where(varied, (1 + lean / reach) / 2, 0.5)
    nodes = np.exp(least + width * (used % bins + mean + lean + np.array([-reach, reach])))
    examples = np.zeros(pattern.max() + 1, dtype=np.int64)
    examples[pattern] = np.arange(len(pattern))
    return nodes.ravel(), (total[used] * [lower, 1 - lower]).ravel(), np.tile(examples[used // bins], 2)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A function of the form's values followed by the covariates' coefficients. Calling it gives the gradient too."""

    terms: Terms
    form: Form
    accelerates: bool

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        return self._of_weibull(values) if self.form.pivot else self._by_differences(values)

    def value(self, values: np.ndarray) -> float:
        size = len(self.form.parameters)
        if self.form.pivot:
            return self._of_weibull(values)[0]
        return float(self._parts(values[:size], self.terms.x @ values[size:]).sum())

    @cached_property
    def _logs(self) -> np.ndarray:
        """log(t / τ), and 0 for an interval that starts at age 0."""
        return np.log(np.where(self.terms.ages > 0, self.terms.ages / self.form.pivot, 1.0))

    @np.errstate(all="ignore")
    def _of_weibull(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """With z = log H, which is linear in a, β and the coefficients, log h = z + log(β / t)."""
        terms, size, logs = self.terms, len(self.form.parameters), self._logs
        exact, exposed, starts, ends = terms.runs
        shape, weights = self.form.shape or values[1], terms.weights
        z = values[0] + shape * logs + terms.x @ values[size:]
        total = np.exp(z)
        total[starts] *= terms.ages[starts] > 0
        gaps = total[ends] - total[starts]
        pull = weights[ends] / np.expm1(gaps)
        failures = weights[exact].sum()
        slopes = np.concatenate(
            [
                weights[exact],
                -weights[exposed] * total[exposed],
                -pull * total[starts],
                np.where(pull > 0, pull * total[ends], 0.0),
            ]
        )
        loglik = weights[exact] @ (z[exact] - logs[exact]) + failures * math.log(shape / (self.form.pivot or 1.0))
        loglik += slopes[exposed].sum() + weights[ends] @ np.log(-np.expm1(-gaps))
        return float(loglik), np.append((slopes.sum(), slopes @ logs + failures / shape)[:size], slopes @ terms.x)

    @np.errstate(all="ignore")
    def _parts(self, values: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """What each age adds to ℓ. An interval's term is put at its start."""
        terms, law = self.terms, self.form.law(values.tolist())
        exact, exposed, starts, ends = terms.runs
        parts, rest = np.zeros(len(terms.ages)), slice(exposed.start, None)
        parts[exact] = Mode(law, effects[exact], self.accelerates).log_hazard(terms.ages[exact])
        parts[rest] = -Mode(law, effects[rest], self.accelerates).cumulative_hazard(terms.ages[rest])
        parts[starts], parts[ends] = np.log(-np.expm1(parts[ends] - parts[starts])), 0.0
        return parts * terms.weights

    @np.errstate(all="ignore")
    def _by_differences(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        size, x = len(self.form.parameters), self.terms.x
        own, effects = values[:size], x @ values[size:]
        gradient = np.zeros(len(values))
        for index, parameter in enumerate(self.form.parameters):
            move = np.eye(size)[index] * _STEP * (own[index] if parameter.log else parameter.unit)
            down = np.maximum(own - move, 0.0) if parameter.low == 0 else own - move
            rise = self._parts(own + move, effects) - self._parts(down, effects)
            gradient[index] = rise.sum() / (own + move - down)[index]
        if x.size:
            gradient[size:] = (self._parts(own, effects + _STEP) - self._parts(own, effects - _STEP)) @ x / (2 * _STEP)
        return float(self._parts(own, effects).sum()), gradient
