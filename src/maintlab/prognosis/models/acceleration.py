"""How loads drive the lives of monitored units, as an accelerated failure time model.

The logarithm of a unit's effective age at failure is normal, and that of a unit that still runs is a lower bound. The
density of a life also has the speed of ageing at its end, which is averaged over the last tenth. Loads join one at a
time, for as long as the likelihood ratio says that the effect of one more is clear.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr

from maintlab.prognosis.data.arrays import Array, require, require_shapes
from maintlab.prognosis.data.histories import History, Layout
from maintlab.prognosis.data.loads import LoadTerm, candidate_terms, clear_effect, future_terms, term_values
from maintlab.prognosis.models.forecast import NORMAL_POINTS, Forecast


@dataclass(frozen=True, eq=False)
class Acceleration:
    """β for each of `terms`, and its standard error. With no term, effective age is age."""

    terms: tuple[LoadTerm, ...] = ()
    coefficients: Array = field(default_factory=lambda: np.zeros(0))
    errors: Array = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        require_shapes((np.zeros(len(self.terms)), "k"), (self.coefficients, "k"), (self.errors, "k"))
        require(np.abs(np.r_[self.coefficients, self.errors]).max(initial=0) < 100, "a load is not valid")

    def _speeds(self, z: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(z @ self.coefficients, -6, 6))

    def ages(self, history: History) -> np.ndarray:
        if not self.terms:
            return history.ages
        return np.cumsum(np.diff(history.ages, prepend=0.0) * self._speeds(term_values(self.terms, history.settings)))

    def in_real_time(self, forecast: Forecast, history: History, stated: Mapping[int, float]) -> Forecast:
        """From a forecast in effective time. A change from the unit's own load brings in the doubt about β."""
        if not self.terms:
            return forecast
        (z, shares), (own, _) = future_terms(self.terms, history, stated), future_terms(self.terms, history, {})
        doubt = float(np.linalg.norm(self.errors * (shares @ (z - own))))
        return forecast.stretched(np.exp(min(doubt, 2.0) * NORMAL_POINTS) / (shares @ self._speeds(z)))


def fit_acceleration(layout: Layout, histories: Sequence[History]) -> Acceleration:
    histories = [history for history in histories if history.ages[-1] > 0]
    if not (candidates := candidate_terms(layout, histories)):
        return Acceleration()
    lives = _Lives(histories, candidates)
    chosen, evidence, (loglik, values) = list[int](), list[float](), lives.fit([])
    while len(chosen) < min(len(candidates), lives.failures - 3):
        trials = {term: lives.fit([*chosen, term]) for term in range(len(candidates)) if term not in chosen}
        best, freedom = max(trials, key=lambda term: trials[term][0]), lives.failures - len(chosen) - 1
        # The t of a linear model with this likelihood ratio.
        t = np.sqrt((freedom - 1) * np.expm1(np.clip(2 * (trials[best][0] - loglik) / lives.failures, 0, 50)))
        if t < clear_effect(freedom):
            break
        chosen, evidence, (loglik, values) = [*chosen, best], [*evidence, t], trials[best]
    return Acceleration(tuple(candidates[term] for term in chosen), values[2:], np.abs(values[2:]) / evidence)


class _Lives:
    def __init__(self, histories: Sequence[History], terms: Sequence[LoadTerm]) -> None:
        self.failed = np.array([history.failed for history in histories])
        self.failures, self.log_ages = int(self.failed.sum()), np.log([history.ages[-1] for history in histories])
        self.z = term_values(terms, np.vstack([history.settings for history in histories]))
        self.starts = np.cumsum([0, *(len(history.ages) for history in histories[:-1])])
        used = [np.r_[0.0, history.ages / history.ages[-1]] for history in histories]
        self.whole = np.concatenate([np.diff(shares) for shares in used])
        self.late = np.concatenate([10 * np.diff(np.maximum(shares, 0.9)) for shares in used])

    def fit(self, terms: list[int]) -> tuple[float, np.ndarray]:
        """The log-likelihood, and the mean, the log of the deviation and β."""
        z = self.z[:, terms]

        def loss(values: np.ndarray) -> float:
            speeds = np.exp(np.clip(z @ values[2:], -30, 30))
            whole, late = (np.log(np.add.reduceat(part * speeds, self.starts)) for part in (self.whole, self.late))
            scores = (self.log_ages + whole - values[0]) / np.exp(values[1])
            each = np.where(self.failed, late - whole - values[1] - scores**2 / 2, log_ndtr(-scores))
            return float(values[2:] @ values[2:] / 8 - each.sum())

        start = np.r_[self.log_ages.mean(), np.log(self.log_ages.std() + 0.05), np.zeros(len(terms))]
        found = minimize(loss, start, method="L-BFGS-B", bounds=[(None, None), (-4.0, 2.0), *[(-6, 6)] * len(terms)])
        return -float(found.fun), found.x
