"""The replacements to expect in each coming year, from today's ages, when each unit is replaced by a new one.

Time is cut into short cells. A cohort's first replacement falls in cell k with the chance pₖ, given by its age. A new
unit that starts anywhere in a cell is replaced j cells later with the chance qⱼ, so the renewal equation u = δ + q * u
gives the replacements uⱼ that follow one. Those of the fleet are p * u.

A year's count N has E N(N - 1) = 2 Σₖ (p * u)ₖ × (the replacements that follow one in cell k before the year ends),
which gives its variance. Its law is taken as a Poisson law, shifted to have that mean and variance.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_toeplitz

from maintlab.lifetimes.fitting.lifetime import Lifetime

_STAYS = 30  # after which a fleet has settled


@dataclass(frozen=True, eq=False)
class Cohorts:
    """Units with the same covariates `x`, and so the same age of replacement, in cohorts of `counts` at `ages`."""

    x: np.ndarray
    replace_at: float
    ages: np.ndarray
    counts: np.ndarray

    def merged(self, most: int) -> "Cohorts":
        """In no more than about this many cohorts."""
        ages, which = np.unique(self.ages, return_inverse=True)
        if len(ages) > most:
            cells = np.floor((self.ages - min(self.replace_at, ages[-1])) / np.ptp(ages) * most)
            which = np.unique(cells, return_inverse=True)[1]
        counts = np.bincount(which, self.counts)
        return Cohorts(self.x, self.replace_at, np.bincount(which, self.counts * self.ages) / counts, counts)


@dataclass(frozen=True)
class Cells:
    """`each` cells a year, `step` long, for `years` years. A typical `stay` in service sets how fine they are."""

    step: float
    each: int
    years: int
    stay: float

    @classmethod
    def cutting(cls, stay: float, year: float, years: int, fineness: int) -> "Cells":
        """Where units are replaced many times a year, the first years stand for the later ones."""
        if year > 3 * stay:
            years = min(years, 1 + math.ceil(_STAYS * stay / year))
        each = max(min(math.ceil(fineness * year / stay), _STAYS * fineness // years), 1)
        return cls(year / each, each, years, stay)

    @property
    def size(self) -> int:
        return self.each * self.years


@np.errstate(all="ignore")
def expected(lifetime: Lifetime, fleet: Cohorts, grid: Cells, spread: bool = False) -> np.ndarray:
    """Rows of failures and of planned replacements, with a column a year; with `spread`, the variance of their sum."""
    size, step, years, cells = grid.size, grid.step, grid.years, grid.each
    # Overdue units are replaced at this very moment, and so begin as new ones.
    overdue = fleet.ages >= fleet.replace_at
    ages = np.where(overdue, 0.0, fleet.ages)
    left, at_once = fleet.replace_at - ages, np.eye(1, years)[0] * (fleet.counts @ overdue)
    reached = ages[:, None] + np.minimum(step * np.arange(size + 1), left[:, None])
    totals = lifetime.cumulative_hazard(reached)
    working = np.exp(np.nan_to_num(totals[:, :1] - totals, nan=-np.inf))
    working[:, 0] = 1.0
    failing, planned = -np.diff(working), np.zeros((len(left), size))
    due = np.flatnonzero(left < step * size)
    planned[due, np.minimum(left[due] // step, size - 1).astype(int)] = working[due, -1]

    fails_later, planned_later = _next_replacement(lifetime, fleet.replace_at, grid)
    one = np.eye(1, size)[0]
    # A drawn law may fail at once, and be replaced without end.
    column = one - (fails_later + planned_later) * (1 - 1e-12)
    follow = solve_toeplitz((column, one * column[0]), one, check_finite=False)
    renewals = np.convolve(fleet.counts @ (failing + planned), follow)[:size]
    rows = [
        fleet.counts @ first + np.convolve(renewals, later)[:size]
        for first, later in ((failing, fails_later), (planned, planned_later))
    ]
    failures, replaced = np.reshape(rows, (2, years, cells)).sum(axis=2)
    if not spread:
        return np.array([failures, replaced + at_once])
    ahead = np.clip(cells * np.arange(years + 1) - np.arange(size)[:, None], 0, None)
    own = (failing + planned) @ np.diff(np.append(0.0, np.cumsum(follow))[ahead])
    pairs = 2 * renewals * np.tile(np.cumsum(follow[:cells])[::-1] - 1, years)
    variance = pairs.reshape(years, cells).sum(axis=1) + failures + replaced - fleet.counts @ own**2
    return np.array([failures, replaced + at_once, np.maximum(variance, 0.0)])


def _next_replacement(lifetime: Lifetime, replace_at: float, grid: Cells) -> tuple[np.ndarray, np.ndarray]:
    """q for failures and for planned replacements."""
    size, step, parts = grid.size, grid.step, min(4 + math.ceil(50 * grid.step / grid.stay), 500)
    ages = step * (np.arange(size * parts) + 0.5) / parts
    failed = 1 - lifetime.survival(np.minimum(ages, replace_at)).reshape(size, parts).mean(axis=1)
    replaced = np.clip(np.arange(1, size + 1) - replace_at / step, 0, 1) * np.nan_to_num(lifetime.survival(replace_at))
    return np.diff(failed, prepend=0.0), np.diff(replaced, prepend=0.0)


def sampled_counts(means: np.ndarray, variances: np.ndarray, repeats: int, rng: np.random.Generator) -> np.ndarray:
    """Rows of counts with these means and variances. A variance above the mean takes a negative binomial law."""
    means, variances = np.tile(means, (repeats, 1)), np.tile(variances, (repeats, 1))
    certain = np.floor(np.maximum(means - variances, 0.0) + 1e-6)
    rate = np.clip(means - certain, 1e-12, 1e15)
    excess = np.maximum(variances / rate - 1, 1e-9)
    return certain + rng.poisson(rng.gamma(rate / excess, excess))
