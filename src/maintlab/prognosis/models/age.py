"""Age alone: the baseline that sensors must beat, and how far to trust them against it.

The law of lives is a lightly smoothed Kaplan-Meier estimate, mixed with the predictive law of a Weibull fit, which
leads when failures are few and beyond the last record. With r failures and shape k, the scale integrates out to give
S(t | k) = (1 + t^k / Σ age^k)^-r.

A forecast that takes the sensors' F with weight w, and otherwise age's G, has a loss that is quadratic in w, whether
that is the CRPS or the squared error of the mean. Its least is at w = ⟨F - G, truth - G⟩ / ⟨F - G, F - G⟩.
"""

import numpy as np
from scipy.special import log_ndtr, logsumexp

from maintlab.prognosis.models.forecast import Forecast, kaplan_meier_masses

_SHAPES = np.geomspace(0.5, 60, 60)
# Kaplan and Meier's estimate has half the weight at this many failures.
_HALF_WEIGHT = 10
_MOST_STEPS = 20_000
# Sensors are trusted in full if their best weight is clearly above this, since the loss is then flat.
_FULL_TRUST = 0.75


class AgeAlone:
    def __init__(self, ages: np.ndarray, failed: np.ndarray, step: float) -> None:
        logs, count = np.log(np.maximum(ages, step / 2)), int(failed.sum())
        self.step, self.oldest = step, float(ages.max())
        self._log_ages = np.r_[
            np.linspace(logs.min() - 3, logs.max() + 0.5, 400), logs.max() + np.linspace(0.52, 6, 100)
        ]
        totals = logsumexp(_SHAPES[:, None] * logs, axis=1)
        posterior = (count - 1) * np.log(_SHAPES) + _SHAPES * logs[failed].sum() - count * totals
        posterior -= np.log(_SHAPES / 3) ** 2 / 2
        by_shape = -count * np.logaddexp(0.0, self._log_ages[:, None] * _SHAPES - totals)
        weibull = logsumexp(by_shape + posterior - logsumexp(posterior), axis=1)

        masses, width = kaplan_meier_masses(ages, failed)[failed], 0.4 * logs[failed].std() * count**-0.2 + 0.01
        counted = logsumexp(log_ndtr((logs[failed] - self._log_ages[:, None]) / width), b=masses, axis=1)
        beyond = np.minimum(weibull - np.interp(logs.max(), self._log_ages, weibull), 0.0)
        counted = np.logaddexp(counted, beyond + np.log(max(1 - masses.sum(), 1e-300)))
        share = count / (count + _HALF_WEIGHT)
        self._log_survival = np.logaddexp(counted + np.log(share), weibull + np.log1p(-share))

    def forecast(self, age: float) -> Forecast:
        def log_survival(ages: np.ndarray) -> np.ndarray:
            return np.interp(np.log(np.maximum(ages, 1e-300)), self._log_ages, self._log_survival)

        now = float(log_survival(np.array(age)))
        end = min(np.exp(np.interp(9 - now, -self._log_survival, self._log_ages)), 10 * max(age, self.oldest))
        ahead = self.step * np.arange(np.clip(np.ceil((end - age) / self.step), 1, _MOST_STEPS))
        return Forecast(np.maximum(-np.diff(np.exp(log_survival(age + ahead) - now), append=0.0), 0.0), self.step)


def trust_terms(sensors: Forecast, age: Forecast, left: float, failed: bool, seen: float) -> np.ndarray:
    """One forecast's part of the two products, for the CRPS and for the squared error. Without a failure, `left` is the
    time for which the unit lasted. No unit was followed for longer than `seen`."""
    times = sensors.step * np.arange(max(min(seen, np.inf if failed else left) / sensors.step, 1))
    gap, truth = sensors.survival(times) - age.survival(times), (times < left) - age.survival(times)
    return np.array([[gap @ truth, gap @ gap], [gap.sum() * truth.sum(), gap.sum() ** 2]])


def trust(terms: np.ndarray, units: np.ndarray, generator: np.random.Generator) -> float:
    """The weight of the sensors: what four in five reweightings of the units support, by both losses."""
    if not len(units):
        return 0.0
    unit = np.unique(units, return_inverse=True)[1]
    totals = np.tensordot(generator.exponential(size=(200, unit.max() + 1))[:, unit], terms, axes=1)
    best = (totals[..., 0] / np.maximum(totals[..., 1], 1e-300)).min(axis=1)
    return round(float(np.clip(np.quantile(best, 0.2) / _FULL_TRUST, 0, 1)), 2)
