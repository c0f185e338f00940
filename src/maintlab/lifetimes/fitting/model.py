"""Laws fitted by maximum likelihood, one for each failure mode, and how well the lives determine them.

With r failures and p parameters, the usual cutoff c = χ²₁ gives intervals that are too short when r is small. For a
normal sample the exact cutoff is r log(1 + t²_ν / ν), with ν = r - p + 1 and Student's t. That serves where the lives
were followed to the last failure. Where observation stopped at a fixed age with few units failed, the spread is
measured against that age and no degree of freedom is lost. The completeness s, from 0 to 1, says which it is more like.

The same s sets the correction of the Weibull shape β. When the lives end at the r-th failure of many, β̂ is r β / G
with G a gamma variable of shape r - 1; when they end at a fixed age, of shape r. Maximising ℓ - k log β turns the first
r into r - k, which removes the bias with k = 1 + s. Each covariate adds about s more. Where all units
entered late, ℓ levels off as β falls and the penalty would run away, so β is never cut by more than the share k / r.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri, stdtrit

from maintlab.estimation import Estimate, Interval, Maximum, Parameter, aic, assess, maximize
from maintlab.estimation.region import Region, quadratic_approximation
from maintlab.laws import Law
from maintlab.lifetimes.data.lives import Lives
from maintlab.lifetimes.fitting.forms import Form, other_form, weibull_form
from maintlab.lifetimes.fitting.lifetime import Lifetime, Mode
from maintlab.lifetimes.fitting.likelihood import Likelihood, Terms

_LARGEST_EFFECT = 20.0  # on the logarithm of the hazard, across a covariate's range
_MANY_FAILURES, _MANY_TERMS = 500, 20_000


@dataclass(frozen=True, eq=False)
class LawFit:
    """One law at its maximum. The values are the form's, then a coefficient for each covariate."""

    lives: Lives
    likelihood: Likelihood
    maximum: Maximum

    @property
    def form(self) -> Form:
        return self.likelihood.form

    @property
    def has_free_shape(self) -> bool:
        return self.form.name == "weibull" and not self.form.shape

    def law(self, values: np.ndarray) -> Law:
        """That of the reference unit."""
        return self.form.law(values[: len(self.form.parameters)].tolist())

    def mode(self, values: np.ndarray, x: np.ndarray) -> Mode:
        effect = (x - self.lives.covariates.reference) @ values[len(self.form.parameters) :]
        return Mode(self.law(values), effect, self.likelihood.accelerates)

    @cached_property
    def completeness(self) -> float:
        """The fitted share of units that fail by the end of their observation, or 1 if that ends at a failure."""
        lives = self.lives
        if lives.failed.all() or lives.ages[lives.failed].max(initial=0.0) >= lives.low[~lives.failed].max():
            return 1.0
        last = np.flatnonzero(~lives.failed)[np.argmax(lives.low[~lives.failed])]
        total = self.mode(self.maximum.values, lives.covariates.values[last]).cumulative_hazard(lives.low[last])
        return -math.expm1(-total)

    def corrected(self) -> np.ndarray:
        """A Weibull fit's values with the shape's bias removed, as far as the number of failures allows."""
        penalty = min(1 + self.completeness * (len(self.maximum.values) - 1), self.lives.failures - 1)

        def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
            loglik, gradient = self.likelihood(values)
            gradient[1] -= penalty / values[1]
            return loglik - penalty * math.log(values[1]), gradient

        level, shape, *effects = self.maximum.parameters
        least = max(self.maximum.values[1] * (1 - penalty / self.lives.failures), shape.low)
        return maximize(objective, [level, replace(shape, low=least), *effects], [self.maximum.values]).values


def fit_weibull(lives: Lives, terms: Terms, name: str = "weibull", shape: float | None = None) -> LawFit:
    """Accelerated life and proportional hazards are one model for this law, and it is fitted as the latter."""
    failed = lives.failed if lives.failures else lives.low > 0
    pivot = math.exp(np.average(np.log(lives.ages[failed]), weights=lives.count[failed]))
    exposure = lives.count @ (lives.ages - lives.entry) / pivot
    level = math.log(max(lives.failures, 1) / max(exposure, 1e-100))
    return _maximised(lives, Likelihood(terms, weibull_form(name, pivot, level, shape), False))


def fit_other(name: str, weibull: LawFit, accelerates: bool) -> LawFit:
    lives, terms, values = weibull.lives, weibull.likelihood.terms, weibull.maximum.values
    if name == "exponential":
        return fit_weibull(lives, terms, name, 1.0)
    failed = np.flatnonzero(lives.failed)
    failed = failed[:: 1 + len(failed) // 10_000]
    quartiles = np.quantile(lives.ages[failed], [0.25, 0.5, 0.75], weights=lives.count[failed], method="inverted_cdf")
    form = other_form(name, weibull.law(values), quartiles)
    fitted = _maximised(lives, Likelihood(terms, form, accelerates), values[2:] / (values[1] if accelerates else 1))
    best = fitted.maximum.values
    if name == "mixture" and best[1] > best[3]:  # the shorter lives come first
        swapped = np.concatenate([-best[:1], best[3:5], best[1:3], best[5:]])
        return replace(fitted, maximum=replace(fitted.maximum, values=swapped))
    return fitted


def _maximised(lives: Lives, likelihood: Likelihood, effects: np.ndarray | None = None) -> LawFit:
    x = likelihood.terms.x
    spans = np.ptp(x, axis=0).tolist()
    coefficients = [
        Parameter(f"coef.{name}", -_LARGEST_EFFECT / span, _LARGEST_EFFECT / span, unit=2 / span)
        for name, span in zip(lives.covariates.names, (span or 1.0 for span in spans), strict=True)
    ]
    starts = [(*start, *(np.zeros(len(spans)) if effects is None else effects)) for start in likelihood.form.starts]
    parameters = [*likelihood.form.parameters, *coefficients]
    return LawFit(lives, likelihood, maximize(likelihood, parameters, starts, iterations=200))


@dataclass(frozen=True, eq=False)
class Model:
    """Independent failure modes, or just one. Its values are those of each fit in turn."""

    fits: Sequence[LawFit]
    level: float

    @property
    def failures(self) -> int:
        return sum(fit.lives.failures for fit in self.fits)

    @property
    def aic(self) -> float:
        return aic(self.maximum.loglik, len(self.maximum.values))

    @cached_property
    def maximum(self) -> Maximum:
        maxima = [fit.maximum for fit in self.fits]
        parameters = maxima[0].parameters + tuple(
            replace(p, name=f"{p.name} {index}") for index, m in enumerate(maxima) if index for p in m.parameters
        )
        values, loglik = np.concatenate([m.values for m in maxima]), sum(m.loglik for m in maxima)
        return Maximum(parameters, values, loglik, all(m.converged for m in maxima), ())

    @cached_property
    def values(self) -> np.ndarray:
        """The estimates. With no failure (Weibayes), the worst law under which none has a chance of 1 - level."""
        if self.failures:
            return self.maximum.values
        return np.array([math.log(math.log1p(-self.level) / self.fits[0].likelihood.value(np.zeros(1)))])

    def split(self, values: np.ndarray) -> list[tuple[LawFit, np.ndarray]]:
        if len(self.fits) == 1:
            return [(self.fits[0], values)]
        edges = np.cumsum([len(fit.maximum.values) for fit in self.fits])[:-1]
        return list(zip(self.fits, np.split(values, edges), strict=True))

    def lifetime(self, x: np.ndarray, values: np.ndarray | None = None) -> Lifetime:
        return Lifetime(tuple(fit.mode(own, x) for fit, own in self.split(self.values if values is None else values)))

    def _objective(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        found = [fit.likelihood(own) for fit, own in self.split(values)]
        return sum(loglik for loglik, _ in found), np.concatenate([gradient for _, gradient in found])

    @cached_property
    def estimate(self) -> Estimate:
        return assess(self._objective, self.maximum, self.level)

    @cached_property
    def cutoff(self) -> float:
        usual, freedom = float(chdtri(1, 1 - self.level)), max(self.failures - len(self.values) + 1, 1)
        exact = self.failures * math.log1p(stdtrit(freedom, 0.5 + self.level / 2) ** 2 / freedom)
        return usual + max(fit.completeness for fit in self.fits) * (exact - usual)

    @cached_property
    def _region(self) -> Region:
        costly = self.failures >= _MANY_FAILURES and len(self.fits[0].likelihood.terms.ages) > _MANY_TERMS
        regular = all(interval.status == "ok" for interval in self.estimate.intervals.values())
        objective = quadratic_approximation(self.estimate) if costly and regular else self._objective
        return Region(objective, self.estimate, self.cutoff)

    def interval(self, quantity: Callable[[np.ndarray], float], *, positive: bool = True) -> Interval:
        """The estimate of a function of the values, and its likelihood interval. With no failure, a life's bound."""
        value = float(quantity(self.values))
        if not self.failures:
            return Interval(math.nan, value, math.inf, "lower bound")
        if not positive:
            return Interval(value, *self._region.interval(quantity))
        ends = np.clip(self._region.interval(lambda values: np.log(quantity(values))), -700, 700)
        return Interval(value, *np.exp(ends).tolist())

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of values, each as likely as the lives make it. With no failure, the bound alone."""
        if not self.failures:
            return self.values[None, :]
        if len(self.fits) > 1:
            return np.hstack([Model([fit], self.level).draws(count, rng) for fit in self.fits])
        fit = self.fits[0]
        if self.failures >= _MANY_FAILURES and not self.estimate.notices:
            return self.estimate.draw(count, rng)
        # With this weight on a free Weibull shape, the draws agree with the exact intervals of complete lives.
        # Where all entered late, it must instead keep them off the plateau at small shapes.
        weight = (-1.0 if fit.lives.entry.all() else fit.completeness) if fit.has_free_shape else 0.0
        return self._region.sample(lambda v: fit.likelihood.value(v) - (weight and weight * math.log(v[1])), count, rng)
