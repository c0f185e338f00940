"""The least cost of any policy that could see the true state: a bound on what better inspection could save.

Such a policy sees the cell (contexts, state, law and age) and the step's situation s (whatever else is drawn that costs
or effects read), pays for no inspection, and orders any set a of the study's actions, with their delays:

    Vₜ(cell) = Σₛ minₐ [ cost(cell, s, a) + γ Σ P(cell, s, a → next) Vₜ₊₁(next) ].

It can imitate any policy of the study by drawing the readings itself, unless readings are themselves part of the costs
or the effects. Over a horizon this is solved backward. The long-run mean is the limit of (1 - γ)V as γ → 1, which also
holds when not all cells communicate; V then comes from policy iteration on (phase of the seasons, cell).
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from maintlab.core.rounding import money, percent
from maintlab.multistate.exact import limits
from maintlab.multistate.exact.chain import Chain
from maintlab.multistate.exact.engine import most_cells
from maintlab.multistate.exact.longrun import step_matrix
from maintlab.multistate.exact.statespace.graph import Graph, most_modes, stages_of
from maintlab.multistate.exact.statespace.situations import read_during_step, read_on_arrival
from maintlab.multistate.exact.statespace.timetable import timetable
from maintlab.multistate.model import asset as m
from maintlab.multistate.model import calendar
from maintlab.multistate.model.conditions import NEVER, has, matches
from maintlab.multistate.model.lowering import lower
from maintlab.multistate.model.measures import Measure
from maintlab.multistate.model.series import COST_NEXT, COST_NOW
from maintlab.multistate.policy.decision_process import Stage, backward_induction, evaluate_policy, policy_iteration
from maintlab.multistate.study.sections import Objective

# The work limits: modes times kinds of step, cells times choices (and phases), and multiplications over a horizon.
MAX_SITUATIONS, MAX_ROWS, MAX_WORK = 3_000, 150_000, 3e8
# Stays are followed until all but exp(-28) of them, or 7e-13, have ended.
_DEPTH = 28.0
# 1 - γ for the long run.
_LEAK = 1e-8
_TOO_LARGE = "it would take too long to find"
_SEVERAL = "the study has more than one component"


@dataclass(frozen=True)
class PerfectInformation:
    """The least cost with the true state always in view, which bounds what better inspection could save.

    Attributes
    ----------
    measure : str
        The cost that is minimised.
    value : float or None
        Its least value with perfect information. None where it cannot be found.
    saving : float or None
        What the best policy costs beyond it: the value of perfect information.
    reason : str or None
        Why there is no value.
    """

    measure: str
    value: float | None = None
    saving: float | None = None
    reason: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """The bound as JSON's types."""
        return dict(vars(self))

    def in_words(self, currency: str | None = None) -> list[str]:
        """The bound as a sentence, or nothing where none could be expected."""
        # A value of 0 means that doing nothing is free in this study, so the bound says nothing.
        if self.reason == _SEVERAL or self.value == 0:
            return []
        if self.value is None or self.saving is None:
            return [f"No bound on what better inspection could save is given: {self.reason}."]
        best = self.value + self.saving
        share = f" ({percent(self.saving / abs(best))})" if best else ""
        return [
            "With the true state always known at no cost, and no limits to meet, the best choice of actions would cost "
            f"{money(self.value, currency)}. So better inspection could save at most {money(self.saving, currency)}"
            f"{share}."
        ]


class _NoBoundError(Exception):
    """Its text says why."""


def _check_work(size: float, limit: float) -> None:
    if size > limit:
        raise _NoBoundError(_TOO_LARGE)


def perfect_information(model: m.Model, objective: Objective, best: float) -> PerfectInformation | None:
    """None unless the objective is to minimise a cost. `best` is its value under the model's own policy."""
    measure, text = objective.formula.term, objective.formula.text
    if not isinstance(measure, Measure) or objective.sign < 0 or measure.series not in ("cost", "discounted_cost"):
        return None
    try:
        shares, models = [group.share for group in model.groups.values()] or [1.0], model.of_groups() or [model]
        value = sum(share * least_cost(own, measure) for share, own in zip(shares, models, strict=True))
    except (_NoBoundError, limits.TooLargeError) as error:
        return PerfectInformation(text, reason=str(error) if isinstance(error, _NoBoundError) else _TOO_LARGE)
    # A policy that is already the best possible differs from the bound by rounding alone.
    value = best if math.isclose(best, value, rel_tol=1e-6) else value
    return PerfectInformation(text, value, max(best - value, 0.0))


def least_cost(model: m.Model, measure: Measure) -> float:
    discount = (model.discount or 1.0) if measure.series == "discounted_cost" else 1.0
    seeing = _all_seeing(model)
    if measure.statistic in ("max", "min", "final") or (measure.long_run and discount < 1):
        raise _NoBoundError(f"{measure} is not a sum of costs")
    if measure.long_run:
        return _long_run(seeing) * model.assets * measure.scale(model.clock)
    steps = 1 if measure.statistic == "total" else model.horizon
    return _over_horizon(seeing, discount) * model.assets * measure.scale(model.clock) / steps


def _all_seeing(model: m.Model) -> m.Model:
    """The model without inspections, whose one rule for each action is to order it when told."""
    if len(model.components) > 1:
        raise _NoBoundError(_SEVERAL)
    (wears,) = [component.wear.values() for component in model.components.values()]
    if any(wear.age_step for wear in wears):
        raise _NoBoundError("`age_step` makes the ages approximate")
    if any(model.values[slot] < 0 for signal in model.inspections.values() for slot in signal.cost.results()):
        raise _NoBoundError("an inspection has a negative cost")
    priced = {name: i for name, i in model.indicators.items() if any(model.values[slot] for slot in i.cost.results())}
    bare = replace(model, signals={}, rules=(), indicators=priced, down=NEVER)
    arrivals = [cases.names() for component in model.components.values() for cases in component.arrival_cases()]
    needed = model.ancestors(frozenset(read_during_step(bare)).union(*arrivals))
    if read := [name for name in model.inspections if name in needed]:
        raise _NoBoundError(f"a cost, an effect or a stress depends on what {read[0]} reports")
    rules = tuple(m.Rule(name, has(f"{m.HIDDEN}do {name}", "yes")) for name in model.actions)
    return lower(replace(bare, signals={n: s for n, s in model.signals.items() if n in needed}, rules=rules))


@dataclass(frozen=True, eq=False)
class _Choices:
    """A stage for each kind of step, whose costs are those paid now; and by row, the cost of the entries that show at
    the next step. `kinds` gives each step's kind."""

    start: np.ndarray
    kinds: np.ndarray
    stages: Sequence[Stage]
    entries: Sequence[np.ndarray]


def _choices(model: m.Model, length: int, *, for_ever: bool) -> _Choices:
    from scipy.sparse import vstack

    table, read = timetable(model, [model.calendar], length), read_during_step(model)
    drawn = [name for name, context in model.contexts.items() if context.each_step and name in read]
    drawn += [name for name, s in model.signals.items() if any(len(o.support) > 1 for o in s.outcome.results())]
    flags = [f"{m.HIDDEN}do {name}" for name in model.actions if not name.startswith(m.HIDDEN)]
    labels = [model.labels[name] for name in drawn]
    shape = math.prod(map(len, labels)), 2 ** len(flags)
    stages = [stage for name in model.components for stage in stages_of(model, name)]
    _check_work(math.prod(shape) * shape[0] * len(table.steps) * max(most_modes(model), len(stages)), MAX_SITUATIONS)
    longest = MAX_ROWS // math.prod(shape) // (length if for_ever else 1)
    _check_work(most_cells(model, longest if for_ever else length, _DEPTH), longest - 1)
    situations = [dict(zip(drawn, seen, strict=True)) for seen in itertools.product(*labels)]
    orders = list(itertools.product(*([(flag, "no"), (flag, "yes")] for flag in flags)))
    steps = [
        replace(step, known=(*step.known, *order), require=matches(situation))
        for step, situation, order in itertools.product(table.steps, situations, orders)
    ]
    graph = Graph(model, [table.start], steps, [COST_NOW, COST_NEXT])
    chain = Chain(graph, None if for_ever else length, _DEPTH, longest)
    _check_work(chain.size, longest)
    each = [step_matrix(chain.weighted.operator, kind, chain.width).T for kind in range(len(steps))]
    count = math.prod(shape)
    by_cell = np.arange(count * chain.size).reshape(count, chain.size).T.ravel()
    stacked = [vstack(each[low : low + count], "csr")[by_cell] for low in range(0, len(each), count)]
    now, entries = ([matrix[:, [column]].toarray().ravel() for matrix in stacked] for column in (-2, -1))
    found = [Stage.regular(matrix[:, : chain.size], costs, *shape) for matrix, costs in zip(stacked, now, strict=True)]
    return _Choices(chain.start, table.kinds[0], found, entries)


def _over_horizon(model: m.Model, discount: float) -> float:
    _check_work(model.horizon * 10_000, MAX_WORK)
    found = _choices(model, model.horizon, for_ever=False)
    _check_work(model.horizon * max(stage.moves.nnz + 2 * len(stage.costs) for stage in found.stages), MAX_WORK)
    paying = [replace(s, costs=s.costs + discount * e) for s, e in zip(found.stages, found.entries, strict=True)]
    # Entries that would show after the last step are not paid.
    from_last = [found.stages[found.kinds[-1]], *(paying[kind] for kind in found.kinds[-2::-1])]
    return float(found.start @ backward_induction(from_last, discount))


def _long_run(model: m.Model) -> float:
    from scipy.sparse import csr_array, vstack

    read = read_during_step(model) | read_on_arrival(model)
    _, phases = calendar.repetition(timing for name, timing in model.calendar.items() if name in read)
    _check_work(phases, 2_000)
    found = _choices(model, phases, for_ever=True)
    cells, first = len(found.start), found.stages[0]

    def onward(phase: int) -> Any:
        matrix, offset = found.stages[found.kinds[phase]].moves, (phase + 1) % phases * cells
        return csr_array((matrix.data, matrix.indices + offset, matrix.indptr), (matrix.shape[0], phases * cells))

    costs = np.concatenate([found.stages[kind].costs + found.entries[kind] for kind in found.kinds])
    moves = vstack([onward(phase) for phase in range(phases)], "csr")
    stage = Stage.regular(moves, costs, int(first.first_situation[1]), first.choices)
    values, policy, settled = policy_iteration(stage, 1 - _LEAK)
    if not settled:
        raise _NoBoundError(_TOO_LARGE)
    # A leak is what is left of 1 after the discount as it is rounded.
    mean = (1 - (1 - _LEAK)) * float(found.start @ values[:cells])
    gap = (1 - (1 - 2 * _LEAK)) * float(found.start @ evaluate_policy(stage, policy, 1 - 2 * _LEAK)[:cells]) - mean
    if abs(gap) > 1e-3 * abs(mean) + 1e-5 * np.abs(costs).max():
        raise _NoBoundError("the study settles too slowly")
    return 0.0 if abs(mean - gap) < 1e-3 * abs(gap) else mean - gap
