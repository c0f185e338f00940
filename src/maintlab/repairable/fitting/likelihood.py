"""The log-likelihood of a fleet's history, and its gradient.

    ℓ = Σ_failures log λ - Σ_spells E,    E = exp(γ'x) (H(V_end) - H(V_start) - R · length)

(Brenière 2021, 2.17 to 2.19). With frailty or Brown-Proschan actions the terms are the same and only their weights
change. Where the baseline's first parameter merely multiplies the intensity, its best value is known for any value of
the others, and the search can leave it out.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from maintlab.repairable.data.history import History, running_sum
from maintlab.repairable.fitting.branches import Branches
from maintlab.repairable.model import frailty
from maintlab.repairable.model.baselines import Spells
from maintlab.repairable.model.effects import PACES
from maintlab.repairable.model.kernels import carry
from maintlab.repairable.model.virtual_age import Form

Array = np.ndarray
_BLOCK = 6000


class Terms(NamedTuple):
    """For each spell, before covariates: the state at its start, its exposure, and the log intensity at its end.
    Each `d_` has a row for each parameter of the baseline and of the effects."""

    age: Array
    pace: Array | float
    reduction: Array | float
    exposure: Array
    d_exposure: Array
    log_intensity: Array
    d_log_intensity: Array


class Value(NamedTuple):
    """`log_level` is the logarithm of the factor by which the intensity was multiplied, when that was profiled."""

    loglik: float
    gradient: Array
    log_level: float = 0.0


class Likelihood:
    """A form and a history, with all that does not depend on the parameters worked out once."""

    def __init__(self, form: Form, history: History) -> None:
        self.form, self.history = form, history
        effects = form.effects
        self.branches = None
        source: Array | slice = slice(None)
        if form.hidden:
            self.branches = Branches.of(history, np.array([e.by_chance for e in effects] + [False])[history.action])
            source = self.branches.source
        self.unit, self.action, self.gap = history.unit[source], history.action[source], history.gap[source]
        self.watched, self.x = history.watched[source].astype(float), history.x[source]
        self.failed = history.failed[source].astype(float)
        self.counts = np.bincount(history.unit[history.failed], minlength=len(history.units))
        self.fresh = history.first[source] | np.roll(np.array([e.renews for e in effects] + [False])[self.action], 1)
        if self.branches is not None:
            self.fresh[self.branches.bounds[:-1]] = True
        self.memory = np.array([effect.memory for effect in effects])
        self.in_baseline = len(form.baseline.kinds)
        self.in_effects = len(form.roles)
        roles = list(form.roles.values())
        # The row of each action's ρ among the derivatives that `carry` follows.
        self.slot = np.zeros(len(effects), dtype=np.int64)
        self.powers: dict[int, Array] = {}
        for index, (action, role) in enumerate(roles):
            if role == "reduction":
                self.slot[action] = 1 + index + self.in_baseline * form.on_intensity
            elif role == "pace":
                used = (self.action == action).astype(float)
                self.powers[index] = PACES[str(effects[action].pace)](running_sum(used, self.fresh) - used)
        self.chances = {index: action for index, (action, role) in enumerate(roles) if role == "chance"}
        self._ages_vary = not form.on_intensity and len(self.chances) < self.in_effects
        self._known_ages: tuple[Array, Array] | None = None
        self._timed, self._fails, self._heads = self.gap > 0, self.failed > 0, np.flatnonzero(history.first)

    def terms(self, values: Array) -> Terms:
        law = self.form.baseline.at(values[: self.in_baseline])
        rho = self.form.by_action(values, "reduction")
        gains, ages, pace = self._ages(values, rho)
        spells = law.spells(ages[0], gains[0], self._ages_vary)
        if self.form.on_intensity:
            return self._reduced(spells, ages[0], rho)
        d_exposure = np.zeros((self.in_baseline + self.in_effects, len(self.gap)))
        d_log = np.zeros_like(d_exposure)
        d_exposure[: self.in_baseline], d_log[: self.in_baseline] = spells.d_exposure, spells.d_log_hazard
        log_intensity = spells.log_hazard
        if self._ages_vary and spells.by_age:
            at_start, at_end, rise = spells.by_age
            d_end = ages[1:] + gains[1:]
            d_exposure[self.in_baseline :] = np.where(self._timed, at_end * d_end - at_start * ages[1:], 0.0)
            d_log[self.in_baseline :] = rise * d_end
            for index, power in self.powers.items():
                log_intensity = log_intensity - power * np.log(values[self.in_baseline + index])
                d_log[self.in_baseline + index] -= power / values[self.in_baseline + index]
        return Terms(ages[0], pace, 0.0, spells.exposure, d_exposure, log_intensity, d_log)

    def _ages(self, values: Array, rho: Array) -> tuple[Array, Array, Array | float]:
        """The gain in age over each spell and the age at its start, each above its derivatives, and the pace."""
        if self._known_ages:
            return *self._known_ages, 1.0
        gains = np.zeros((1 + self.in_effects * self._ages_vary, len(self.gap)))
        paces = {index: values[self.in_baseline + index] for index in self.powers}
        pace = np.exp(-sum(self.powers[index] * np.log(value) for index, value in paces.items()))
        gains[0] = self.gap * pace
        for index, value in paces.items():
            gains[1 + index] = -gains[0] * self.powers[index] / value
        on_age = not self.form.on_intensity
        ages = carry(gains, self.fresh, self.action, self.memory, rho * on_age, self.slot * on_age)
        if not self._ages_vary:
            self._known_ages = (gains, ages)
        return gains, ages, pace

    def _reduced(self, spells: Spells, age: Array, rho: Array) -> Terms:
        """Under ARI the increments that actions reduce are those of the hazard."""
        at_end = np.zeros((1 + self.in_baseline + self.in_effects, len(self.gap)))
        at_end[0] = np.exp(spells.log_hazard)
        at_end[1 : 1 + self.in_baseline] = at_end[0] * spells.d_log_hazard
        # An action on a unit that has not yet run finds nothing to reduce, even if the hazard starts infinite.
        at_end[:, age + self.gap == 0] = 0.0
        at_start = np.where(self.fresh, 0.0, np.roll(at_end, 1, axis=1))
        left = carry(at_end - at_start, self.fresh, self.action, self.memory, rho, self.slot)
        reduction, intensity = at_start - left, left + (at_end - at_start)
        d_exposure = -reduction[1:] * self.gap
        d_exposure[: self.in_baseline] += spells.d_exposure
        # A falling hazard can take the intensity below 0, where there is no model.
        exposure = np.where(intensity[0] < 0, np.nan, spells.exposure - reduction[0] * self.gap)
        return Terms(age, 1.0, reduction[0], exposure, d_exposure, np.log(intensity[0]), intensity[1:] / intensity[0])

    def chance(self, values: Array) -> Array:
        """For each spell, the chance that the action at its end renews the unit; off the bounds, to keep a slope."""
        return np.clip(np.append(self.form.by_action(values, "chance"), 0.0), 1e-13, 1 - 1e-13)[self.action]

    @cached_property
    def blocks(self) -> list["Likelihood"]:
        """A long log is summed in blocks, whose scratch arrays stay in the cache: about twice as fast."""
        size = max(_BLOCK * len(self.history) // len(self.gap), 1)
        return (
            [Likelihood(self.form, block) for block in self.history.blocks(size)] if len(self.gap) > 2 * _BLOCK else []
        )

    @np.errstate(all="ignore")
    def __call__(self, values: Array, centre: Array | None = None, *, profiled: bool = False) -> Value:
        """The log-likelihood with covariates measured from `centre`; if `profiled`, at the intensity's best level."""
        blocks, variance = self.blocks or [self], float(values[-1]) if self.form.frailty else 0.0
        if self.form.hidden:
            parts = [block.over_branches(values, centre, variance) for block in blocks]
            return Value(sum(part.loglik for part in parts), np.sum([part.gradient for part in parts], axis=0))
        sums = [block.by_unit(values, centre) for block in blocks]
        logs, exposures = np.sum([part[0] for part in sums], axis=0), np.hstack([part[1] for part in sums])
        level = frailty.best_level(self.counts, exposures[0], variance) if profiled else 1.0
        totals = level * exposures[0]
        loglik = logs[0] + self.history.failures * np.log(level)
        gradient = logs[1:] - exposures[1:] @ (level * frailty.posterior_mean(self.counts, totals, variance))
        if self.form.frailty:
            gradient = np.append(gradient, frailty.variance_slope(self.counts, totals, variance))
        loglik += frailty.log_marginal(self.counts, totals, variance).sum() if variance else -totals.sum()
        return Value(float(loglik), gradient, float(np.log(level)))

    def with_covariates(self, values: Array, centre: Array | None) -> tuple[Terms, Array, Array, Array]:
        """The terms, the centred covariates, each spell's factor on its exposure, and its log intensity in full."""
        terms, x = self.terms(values), self.x if centre is None else self.x - centre
        if not x.size:
            return terms, x, self.watched, terms.log_intensity
        after = self.in_baseline + self.in_effects
        linear = x @ values[after : after + x.shape[1]]
        return terms, x, self.watched * np.exp(linear), terms.log_intensity + linear

    def by_unit(self, values: Array, centre: Array | None) -> tuple[Array, Array]:
        """Σ log λ, and each unit's exposure, both above their derivatives."""
        terms, x, factor, log_intensity = self.with_covariates(values, centre)
        logs = np.vstack([log_intensity, terms.d_log_intensity, x.T])
        exposures = np.vstack([terms.exposure, terms.d_exposure, x.T * terms.exposure])
        return np.where(self._fails, logs, 0.0).sum(axis=1), np.add.reduceat(exposures * factor, self._heads, axis=1)

    def over_branches(self, values: Array, centre: Array | None, variance: float) -> Value:
        """The sum over Brown-Proschan's branches."""
        assert self.branches is not None
        terms, x, factor, log_intensity = self.with_covariates(values, centre)
        chance, exposure = self.chance(values), factor * terms.exposure
        known = (np.where(self._fails, log_intensity, 0.0), self.failed, exposure, chance, self.counts)
        weights = self.branches.weigh(*known, variance if self.form.frailty else None)
        counted = self.failed * weights.present
        gradient = np.where(counted, terms.d_log_intensity, 0.0) @ counted - terms.d_exposure @ (
            weights.exposed * factor
        )
        gradient = np.append(gradient, (counted - weights.exposed * exposure) @ x)
        by_spell = weights.leaving / chance - (weights.present - weights.leaving) / (1 - chance)
        forks = self.branches.leads_to >= 0
        for index, action in self.chances.items():
            gradient[self.in_baseline + index] = by_spell[forks & (self.action == action)].sum()
        if self.form.frailty:
            gradient = np.append(gradient, weights.variance_slope)
        return Value(float(weights.loglik.sum()), gradient)
