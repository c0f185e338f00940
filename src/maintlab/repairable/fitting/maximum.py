"""The search for the highest likelihood, from several starts and from the model's own special cases."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from maintlab.core.errors import InputError
from maintlab.estimation import Maximum, Objective, Parameter, assess, maximize, refine
from maintlab.repairable.data.history import History
from maintlab.repairable.fitting.likelihood import Likelihood
from maintlab.repairable.model.virtual_age import FRAILTY, Form
from maintlab.search.parallel import progress_bar

# A longer log is explored on a sample of units with about this many spells.
_SAMPLE = 3000
# A special case whose log-likelihood is this far below on the sample is not tried on the whole log.
_HOPELESS = 15.0
_HARM_LIMIT = -10.0
# A gamma process's first passage depends on rate × threshold only.
_ALWAYS_FIXED = {"gamma_process": {"rate": 1.0}}


@dataclass(frozen=True, eq=False)
class LocalOptimum:
    """`values` are all the parameters, with covariates measured from the problem's centre."""

    values: np.ndarray
    loglik: float
    converged: bool


class Problem:
    """A likelihood with its free parameters and their ranges."""

    def __init__(
        self, form: Form, history: History, fixed: Mapping[str, float] | None = None, harmful: bool = False
    ) -> None:
        self.form, self.history, self.harmful = form, history, harmful
        self.likelihood = Likelihood(form, history)
        proportional = {f"coef.{history.offset}": 1.0} if history.offset in form.covariates else {}
        given = {**_ALWAYS_FIXED.get(form.baseline.name, {}), **proportional, **(fixed or {})}
        self.fixed = {name: form.checked(name, value) for name, value in given.items()}
        self.free = [index for index, name in enumerate(form.names) if name not in self.fixed]
        self.level_is_free = form.baseline.proportional and 0 in self.free
        self.profiled = self.level_is_free and not form.hidden
        # Centring keeps exp(γ'x) in range and γ apart from the scale; only a free level can absorb it.
        self.centre = history.x.mean(axis=0) * self.level_is_free if form.covariates else None
        self.typical = float(history.gap[history.watched].sum()) / max(history.failures, 1)
        self._middling = math.sqrt(self.typical * float(history.time.max()))

    @cached_property
    def parameters(self) -> list[Parameter]:
        form = self.form
        ranges = form.baseline.parameters(self._middling)
        for index, (name, (_, role)) in enumerate(form.roles.items()):
            if role == "pace":
                ranges.append(Parameter(name, 1e-3, 1e3, unit=1 / max(float(self.likelihood.powers[index].max()), 2)))
            else:
                ranges.append(Parameter(name, _HARM_LIMIT if self.harmful and role == "reduction" else 0.0, 1.0))
        for name, spread in zip(form.covariates, self.history.x.std(axis=0), strict=True):
            unit = 1 / float(spread or 1)
            ranges.append(Parameter(f"coef.{name}", -100 * unit, 100 * unit, unit=unit))
        return [*ranges, Parameter(FRAILTY, 0.0, 1e3)] if form.frailty else ranges

    def objective(self, at: np.ndarray, moving: list[int], profiled: bool = False, centred: bool = True) -> Objective:
        """The likelihood as a function of the parameters `moving`, with the others as in `at`."""

        def evaluate(part: np.ndarray) -> tuple[float, np.ndarray]:
            values = at.copy()
            values[moving] = part
            value = self.likelihood(values, self.centre if centred else None, profiled=profiled)
            return value.loglik, value.gradient[moving]

        return evaluate

    @np.errstate(all="ignore")
    def scaled(self, values: np.ndarray, log_factor: float) -> np.ndarray:
        """The values once the intensity is multiplied by exp(log_factor)."""
        law = self.form.baseline.at(values[: len(self.form.baseline.kinds)])
        return np.append(law.first_value_times(log_factor), values[1:])

    def uncentred(self, values: np.ndarray) -> np.ndarray:
        """The values as users read them, with the baseline that of covariates at 0."""
        if self.centre is None or not self.level_is_free:
            return values
        first = len(self.form.baseline.kinds) + len(self.form.roles)
        return self.scaled(values, -float(values[first : first + len(self.centre)] @ self.centre))

    def starts(self, held: Mapping[str, float]) -> Iterator[np.ndarray]:
        form = self.form
        reductions = any(role != "pace" and name not in held for name, (_, role) in form.roles.items())
        for rho in (0.5, 0.03, 0.97) if reductions else (0.5,):
            named = {name: 1.0 if role == "pace" else rho for name, (_, role) in form.roles.items()}
            named |= zip(form.baseline.kinds, form.baseline.start(self.typical), strict=True)
            if "growth" in named:
                # Units first watched at a great age fail often, and exp(growth × age) would overflow.
                named["growth"] = min(named["growth"], 1 / float(self.history.time.max()))
            named |= {FRAILTY: 0.3, **held}
            yield np.array([named.get(name, 0.0) for name in form.names])

    def _frame(self, start: np.ndarray, held: Mapping[str, float]) -> tuple[np.ndarray, list[int]]:
        """The values to hold, and the parameters to move."""
        moving = [i for i, name in enumerate(self.form.names) if name not in held and not (i == 0 and self.profiled)]
        at = np.array([held.get(name, value) for name, value in zip(self.form.names, start, strict=True)])
        # With the level profiled, any scale will do; a middling one keeps powers of the age in range.
        if self.profiled:
            at[0] = self.form.baseline.start(self._middling)[0]
        return at, moving

    def local_search(self, starts: list[np.ndarray], held: Mapping[str, float]) -> LocalOptimum:
        at, moving = self._frame(starts[0], held)
        objective = self.objective(at, moving, self.profiled)
        best = maximize(objective, [self.parameters[i] for i in moving], [start[moving] for start in starts])
        return self._completed(at, moving, best)

    def _completed(self, at: np.ndarray, moving: list[int], best: Maximum) -> LocalOptimum:
        """A search's result among the values that it held, with the scale that was profiled out."""
        at[moving] = best.values
        if self.profiled and math.isfinite(best.loglik):
            at = self.scaled(at, self.likelihood(at, self.centre, profiled=True).log_level)
        return LocalOptimum(at, best.loglik, best.converged)

    def _refine(self, sample: "Problem", start: LocalOptimum) -> LocalOptimum:
        """From a sample's optimum to the whole log's, by quasi-Newton steps that start from the sample's curvature."""
        at, moving = self._frame(start.values, self.fixed)
        ranges = tuple(self.parameters[index] for index in moving)
        there = Maximum(ranges, at[moving], start.loglik, True, ())
        covariance = assess(sample.objective(at, moving, self.profiled), there).covariance
        covariance *= sample.history.failures / self.history.failures
        best = refine(self.objective(at, moving, self.profiled), ranges, at[moving], covariance)
        return self._completed(at, moving, best)

    def special_cases(self, held: Mapping[str, float]) -> list[tuple[str, float]]:
        """The parameters and values that turn the model into a simpler one of its own kind."""
        cases = [(n, v) for n, (_, role) in self.form.roles.items() for v in ((1.0,) if role == "pace" else (0.0, 1.0))]
        cases += [(name, 0.0) for name in (FRAILTY, "shift") if name in self.form.names]
        return [(name, value) for name, value in cases if name not in held]

    def explore(self, depth: int) -> dict[frozenset, LocalOptimum]:
        """The optimum of the model and of its special cases with up to `depth` more parameters held, by what is held.
        The simplest go first, since each is a start for those that contain it."""
        cases = self.special_cases(self.fixed)
        chosen = (
            dict(some) for size in range(depth, -1, -1) for some in combinations(cases, size) if len(dict(some)) == size
        )
        todo, found = [self.fixed | more for more in chosen], dict[frozenset, LocalOptimum]()
        with progress_bar("Fitting", 0, len(todo)) as advance:
            for held in todo:
                key = frozenset(held.items())
                nested = [found.get(key | {case}) for case in self.special_cases(held)]
                starts = [optimum.values for optimum in nested if optimum and math.isfinite(optimum.loglik)]
                found[key] = self.local_search([*self.starts(held), *starts], held)
                advance()
        return found

    def solve(self, *, thorough: bool = True) -> LocalOptimum:
        """The best point. A search that is not `thorough` leaves out the special cases, for use in a bootstrap."""
        cases = len(self.special_cases(self.fixed))
        depth = (3 if cases <= 5 else 2 if cases <= 8 else 1) if thorough else 0
        stride = min(len(self.likelihood.gap) // _SAMPLE, len(self.history.units) // 10, self.history.failures // 500)
        whole = frozenset(self.fixed.items())
        if stride < 3:
            return self.explore(depth)[whole]
        some = self.history.of_units(np.arange(0, len(self.history.units), stride))
        sample = Problem(self.form, some, self.fixed, self.harmful)
        sample.centre = self.centre
        found = sample.explore(depth) if some.failures else {}
        if not found or not math.isfinite(found[whole].loglik):
            return self.explore(depth)[whole]
        sampled = found.pop(whole)
        best = self._refine(sample, sampled)
        if not (best.converged and math.isfinite(best.loglik)):
            best = max(best, self.explore(depth)[whole], key=lambda optimum: optimum.loglik)
        hopeful = {key: optimum for key, optimum in found.items() if optimum.loglik > sampled.loglik - _HOPELESS}
        with progress_bar("Fitting all units", 0, len(hopeful)) as advance:
            for key, optimum in hopeful.items():
                special = self.local_search([optimum.values], dict(key))
                best = max(best, self.local_search([special.values], self.fixed), key=lambda optimum: optimum.loglik)
                advance()
        return best

    def solved(self) -> LocalOptimum:
        """The best point, or a refusal that says why there is none."""
        optimum = self.solve()
        if not math.isfinite(optimum.loglik):
            raise InputError(
                f"This log is impossible under the model ({self.form.describe()}), or out of its numerical range",
                "Check any fixed parameters, or try another baseline or effect",
                self.history.name,
            )
        if not 1e-250 < self.uncentred(optimum.values)[0] < 1e250 and self.level_is_free:
            raise InputError(
                "The baseline, which is that of a unit with all covariates at 0, is out of numerical range",
                "Subtract a typical value from covariates far from 0, such as a year, or fit fewer parameters",
                self.history.name,
            )
        return optimum
