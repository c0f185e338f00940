"""The objective and the limits of `optimize`, as sums over the steps of a process.

Each becomes  constant + Σₜ γᵗ weights[t] · (raw series at step t),  and each limit says that such a sum is at most 0.
The policy either counts the steps to the horizon, with a weight for each and γ = 1; or it is the same at every step,
with one weight. A long-run mean is then the limit of (1 - γ) Σ γᵗ ... as γ nears 1.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintlab.multistate.model import series
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.measures import Formula, Limit, Measure, Operation, Term
from maintlab.multistate.policy.risk_based.solver.process import ALIVE, MAX_CLOCKED_ROWS, Process
from maintlab.multistate.study.problem import Problem

# 1 - γ for the long run.
LEAK = 1e-7
# A discounted horizon counts as endless when what lies beyond it has less than this share of the weight.
_NEGLIGIBLE = 1e-5
# The most steps times cells, and steps, for which a policy counts the steps to the horizon.
_MOST_TIMED, _MOST_STEPS = 600_000, 1_200
_EXTREMES = {"max": 1, "min": -1}

Linear = dict[Measure | None, float]


@dataclass(frozen=True, eq=False)
class Criterion:
    """`steps` is the horizon if the policy counts steps, and `true_discount` that of the objective. `columns` are the
    outputs that matter. `weights` is [time, column] and `limit_weights` [limit, time · column]; `limit_scales` is what
    a miss is measured against, and `limit_of` which of `limits` a row comes from. A row that is not `faithful` only
    stands in for its limit, since the two weigh time differently. `is_sum` says that the weights are those of
    the objective at every step, up to a factor."""

    steps: int | None
    discount: float
    true_discount: float
    long_run: bool
    is_sum: bool
    columns: np.ndarray
    weights: np.ndarray
    constant: float
    limits: Sequence[Limit]
    limit_weights: Any
    limit_constants: np.ndarray
    limit_scales: np.ndarray
    limit_of: np.ndarray
    faithful: np.ndarray

    @property
    def is_endless(self) -> bool:
        """Whether the objective is that of an endless process, but for a negligible part."""
        return self.long_run or (self.steps is None and self.discount == self.true_discount)

    def priced(self, multipliers: np.ndarray) -> tuple[np.ndarray, float]:
        """The weights and the constant of the Lagrangian."""
        extra = (self.limit_weights.T @ multipliers).reshape(self.weights.shape)
        return self.weights + extra, self.constant + float(multipliers @ self.limit_constants)


def measured_limits(problem: Problem) -> list[Limit]:
    """Limits on parameters alone concern the periodic policies only."""
    return [limit for limit in problem.limits if limit.measures()]


def measures_of(problem: Problem) -> list[Measure]:
    return problem.objectives[0].formula.measures() + [m for limit in problem.limits for m in limit.measures()]


def check_problem(problem: Problem) -> None:
    """Refuse an objective or a limit that is not a sum over steps."""
    _objective(problem)
    for limit in measured_limits(problem):
        _limit(problem, limit)


def _linear(term: Term, problem: Problem) -> Linear | None:
    """The multiple of each measure, and under None the constant; or None if the term is not of that form."""
    if isinstance(term, Measure):
        return {None: 0.0, term: 1.0}
    if not isinstance(term, Operation):
        return {None: float(Formula("", term).value(problem.lookup({})))}
    left, right = _linear(term.left, problem), _linear(term.right, problem)
    if left is None or right is None:
        return None
    if term.sign in "+-":
        return {key: left.get(key, 0.0) + (1 if term.sign == "+" else -1) * right.get(key, 0.0) for key in left | right}
    left, right = (right, left) if term.sign == "*" and len(right) > 1 else (left, right)
    if len(right) > 1 or (term.sign == "/" and not right[None]):
        return None
    return {key: value * right[None] if term.sign == "*" else value / right[None] for key, value in left.items()}


def _objective(problem: Problem) -> Linear:
    first = problem.objectives[0]
    form = _linear(Operation("*", first.formula.term, float(first.sign)), problem)
    measures = first.formula.measures()
    unusable = any(m.statistic in _EXTREMES or m.series == "hazard" or _is_lasting_survival(m) for m in measures)
    if form is None or unusable or len({measure.long_run for measure in measures}) != 1:
        cause = f"a risk-based policy cannot be found for the objective {first.formula.text}"
        remedy = "Use a total, a mean or a rate, or a sum of them, all over the horizon or all in the long run"
        raise problem.place.error(cause, remedy)
    return form


def _is_lasting_survival(measure: Measure) -> bool:
    return measure.long_run and measure.series in series.SURVIVAL_SERIES


def _limit(problem: Problem, limit: Limit) -> Linear:
    form = _linear(Operation("-", limit.low.term, limit.high.term), problem)
    measures = list(dict.fromkeys(limit.measures()))
    special = [m for m in measures if m.statistic in _EXTREMES or m.series == "hazard" or _is_lasting_survival(m)]
    # A highest value can be held down, and a lowest held up, by holding every step.
    if form is None or (
        special and (len(measures) > 1 or form[special[0]] * _EXTREMES.get(special[0].statistic, 0) <= 0)
    ):
        cause = f"a risk-based policy cannot be held to the limit {limit.text}"
        remedy = "Limit a total, a mean or a rate, or a sum of them; or one `max` from above or one `min` from below"
        raise problem.place.error(cause, remedy)
    return form


def criterion_of(problem: Problem, process: Process, *, timed: bool = True) -> Criterion:
    """Without `timed`, the policy must be the same at every step even where it could count them."""
    from scipy.sparse import csr_array, vstack

    model, objective, limits = process.model, _objective(problem), measured_limits(problem)
    aims = [measure for measure in objective if measure]
    long_run, is_discounted = aims[0].long_run, all(_is_discounted(measure) for measure in aims)
    true_discount = (model.discount or 1.0) if is_discounted else 1.0
    endless = true_discount**model.horizon < _NEGLIGIBLE and all(map(_is_discounted, measures_of(problem)))
    clocks = model.horizon * math.prod(process.section.longest_gap.values())
    timed &= clocks * process.cells <= _MOST_TIMED and model.horizon <= _MOST_STEPS and not endless
    timed &= clocks * process.moves.shape[0] <= MAX_CLOCKED_ROWS / 2
    timed &= not any(measure.long_run for measure in measures_of(problem))
    discount = 1.0 if timed else min(true_discount, 1 - LEAK)
    weigher = _Weigher(model, {name: i for i, name in enumerate(process.names)}, timed, discount)

    weights, constant = weigher.rows(objective)
    forms = [_limit(problem, limit) for limit in limits]
    rows = [weigher.rows(form) for form in forms]
    limit_of = np.repeat(np.arange(len(rows)), [matrix.shape[0] for matrix, _ in rows])
    stacked = vstack([weights, *(matrix for matrix, _ in rows)], "csr")
    columns = np.unique(stacked.indices % len(process.names))
    kept = stacked[:, (np.arange(weigher.times)[:, None] * len(process.names) + columns).ravel()]

    def is_faithful(measure: Measure) -> bool:
        return timed or (long_run and measure.long_run) or endless

    scales = np.array([abs(form[None]) or 1e-3 for form in forms])
    return Criterion(
        model.horizon if timed else None,
        discount,
        true_discount,
        long_run,
        timed or long_run or all(_is_discounted(m) if is_discounted else _is_plain_sum(m) for m in aims),
        columns,
        kept[[0]].toarray().reshape(weigher.times, len(columns)),
        constant,
        limits,
        csr_array(kept[1:]),
        np.array([constant for _, constant in rows])[limit_of],
        scales[limit_of],
        limit_of,
        np.array([all(map(is_faithful, limit.measures())) for limit in limits], dtype=bool)[limit_of],
    )


def _is_plain_sum(measure: Measure) -> bool:
    return measure.series != "discounted_cost" and measure.statistic != "final"


def _is_discounted(measure: Measure) -> bool:
    return measure.series == "discounted_cost" and measure.statistic in ("total", "mean", "per_year")


@dataclass(frozen=True)
class _Weigher:
    """Writes measures as rows with a column for each (time, raw series)."""

    model: Model
    index: Mapping[str, int]
    timed: bool
    discount: float

    @property
    def times(self) -> int:
        return self.model.horizon if self.timed else 1

    def _series(self, name: str) -> Any:
        """A row for each time. With one time, it gives the series' level, which is (1 - γ) Σ γᵗ value."""
        from scipy.sparse import coo_array

        name = f"indicator.{ALIVE}" if name in series.SURVIVAL_SERIES else name
        factors = np.broadcast_to(series.multiplier(self.model, name, self.times), self.times)
        matrix = coo_array((self.times, self.times * len(self.index))).tocsr()
        for raw, later in series.raw_terms(name):
            shown = np.arange(later and self.timed, self.times)
            columns = (shown - (later and self.timed)) * len(self.index) + self.index[raw]
            level = 1.0 if self.timed else (1 - self.discount) * self.discount**later
            matrix += coo_array((level * factors[shown], (shown, columns)), matrix.shape)
        return matrix

    def _measure(self, measure: Measure) -> Any:
        from scipy.sparse import csr_array

        steps, values = self.model.horizon, self._series(measure.series)
        if measure.statistic in (*_EXTREMES, "final"):
            return values[[-1]] if measure.statistic == "final" else values
        factor = measure.scale(self.model.clock) / (1 if measure.statistic == "total" else steps)
        if not self.timed:
            rate = (self.model.discount or 1.0) if measure.series == "discounted_cost" else 1.0
            discounted_alike = rate == self.discount
            vanishing = measure.long_run and rate < 1
            factor *= 0 if vanishing else 1 / (1 - rate) if discounted_alike else np.sum(rate ** np.arange(steps))
        return csr_array(np.full((1, self.times), factor)) @ values

    def rows(self, form: Linear) -> tuple[Any, float]:
        """The weights and the constant of a linear form. A `max` or a `min` has a row for each time."""
        (first, multiple), *others = ((measure, value) for measure, value in form.items() if measure)
        if first.series != "hazard":
            return sum((value * self._measure(m) for m, value in others), multiple * self._measure(first)), form[None]
        alive = self._series("reliability")
        if not self.timed:
            return (self._series("availability") * -multiple, multiple + form[None])
        # 1 - R(t) / R(t - 1) ≤ h is (1 - h) R(t - 1) - R(t) ≤ 0. At step 1 no policy can change it.
        return (multiple + form[None]) * alive[:-1] - multiple * alive[1:], 0.0
