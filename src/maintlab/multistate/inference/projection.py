"""Each asset from today on, exactly: with nothing done, with the unrecorded work that the fit found, or under a policy.

Steps are linear in the belief. So assets that take the same steps at the same hazard ratio can go as one sum, or be
made up afterwards from the few cells that they hold. Costs are linear in the attributes, and are found part by part.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from maintlab.multistate.exact import limits
from maintlab.multistate.exact.statespace.situations import MASS
from maintlab.multistate.inference.ahead.agenda import agenda_of, distinct_assets
from maintlab.multistate.inference.ahead.carrying import Journeys, carry
from maintlab.multistate.inference.ahead.cells import seeded
from maintlab.multistate.inference.ahead.views import View, views_of
from maintlab.multistate.inference.beliefs import Beliefs, PartBelief
from maintlab.multistate.inference.ratios.exposure import Exposure, ages_at, bands_of, deviations_of
from maintlab.multistate.inference.ratios.scaling import Scaler, least_ratio
from maintlab.multistate.model import asset as m
from maintlab.multistate.model.conditions import ALWAYS, NEVER
from maintlab.multistate.model.covariates import band_edges, covariates_of, log_ratios, wears_of, with_unrecorded_work
from maintlab.multistate.model.lowering import lower
from maintlab.multistate.model.series import DOWN, raw_terms

SURVIVAL = "survival"
_AGE_POOLS, _RATIO_POOLS, _WORK_PER_CALL = 8, 5, 1e8


@dataclass(frozen=True, eq=False)
class Projection:
    """Each series by (row, step from today), after any axis of draws. A row is the mean of `weights` assets, and `row`
    gives each asset's."""

    series: Mapping[str, np.ndarray]
    weights: np.ndarray
    row: np.ndarray

    def total(self, name: str) -> np.ndarray:
        """The sum over all assets."""
        return np.asarray(self.weights @ self.series[name])


@limits.no_simulation()
def project(
    beliefs: Beliefs,
    steps: int,
    series: Sequence[str] = (),
    *,
    policy: m.Model | None = None,
    unrecorded: bool = False,
    shifts: Any = None,
    values: Any = None,
    pooled: bool = False,
) -> Projection:
    """Series for one asset each, today and at each of so many steps on. By default they are the states and readings.

    Besides a model's own series there are `reading.<inspection>.<label>`, `down` and `survival`. Work that is already
    on record is done, but neither counted nor paid. `shifts[h]` adds to every log hazard ratio at step h, and `values`
    stands in for the slots of the policy or of the model; both may have a first axis of draws. With `pooled`, assets
    that are nearly alike share a row.
    """
    model, count = policy or beliefs.model, len(beliefs.now)
    recorded = {*model.components, *beliefs.histories.readings}
    names = list(series) or [name for name, (variable, _) in views_of(model).items() if variable in recorded]
    has_draws = np.ndim(values) == 2 or np.ndim(shifts) == 2
    draws = max(len(each) if np.ndim(each) == 2 else 1 for each in (values, shifts))
    values = np.broadcast_to(model.values if values is None else values, (draws, len(model.values)))
    shifts = None if shifts is None else np.broadcast_to(np.atleast_2d(shifts)[:, :steps], (draws, steps))
    limits.check_size(draws * (1 if pooled else count) * len(names) * (steps + 1), 4e8, "values", model.file)
    pool = _pools(beliefs, model, policy, steps) if pooled else None

    def of(part: PartBelief, own: m.Model, wanted: Sequence[str]) -> dict[str, np.ndarray]:
        found: dict[str, np.ndarray] = {}
        for group in ([name for name in wanted if (name == SURVIVAL) == up] for up in (False, True)):
            if group:
                found |= _Run(beliefs, part, own, policy, unrecorded, steps, group, values, shifts, pool).series()
        return found

    owners = {name: part for part in beliefs.parts for name, (v, _) in views_of(part.model).items() if v in recorded}
    # The mean of a product is not the product of the means, so pools need the parts together to tell who is down.
    products = {SURVIVAL, "down"} if not pooled or len(beliefs.parts) == 1 else set()
    if policy is None and set(names) <= owners.keys() | products:
        each = [
            of(part, part.model, [n for n in names if owners.get(n) is part or (n in products and _can_fail(part))])
            for part in beliefs.parts
        ]
        ones = np.ones((draws, count if pool is None else pool.max() + 1, steps + 1))
        found = {name: column for part in each for name, column in part.items()}
        if SURVIVAL in names:
            found[SURVIVAL] = np.prod([ones, *(part[SURVIVAL] for part in each if SURVIVAL in part)], axis=0)
        if "down" in names:
            found["down"] = 1 - np.prod([ones, *(1 - part["down"] for part in each if "down" in part)], axis=0)
    else:
        found = of(beliefs.joint(), with_unrecorded_work(model, ordered=unrecorded), names)
    row = np.arange(count) if pool is None else pool
    return Projection(
        {name: found[name] if has_draws else found[name][0] for name in names}, np.bincount(row) * 1.0, row
    )


def _can_fail(part: PartBelief) -> bool:
    return part.model.down != NEVER


def _lowered(model: m.Model, policy: m.Model | None) -> m.Model:
    if policy is None:
        signals = {name: replace(signal, schedule=None) for name, signal in model.signals.items()}
        model = replace(
            model, rules=(), signals=signals, actions={n: replace(a, delay=0) for n, a in model.actions.items()}
        )
    return lower(model, by_asset=True)


def _next_ages(beliefs: Beliefs) -> np.ndarray:
    """Each asset's age a step from now, less 1, which allows for a renewal today."""
    return ages_at(beliefs.model, beliefs.histories, np.arange(len(beliefs.now)), beliefs.now + 1) - 1


def _pools(beliefs: Beliefs, model: m.Model, policy: m.Model | None, steps: int) -> np.ndarray:
    """Assets share a pool if their schedules fall alike, and their ages and hazard ratios are near."""

    def bins(values: np.ndarray, count: int) -> np.ndarray:
        # Half the edges part the assets evenly and half the range, so that a few far-out assets get their own pool.
        even = np.linspace(0, 1, count + 1)[1:-1]
        return np.searchsorted((np.quantile(values, even) + values.min() + even * np.ptp(values)) / 2, values)

    columns = [agenda_of(beliefs, _lowered(model, policy), policy, False, steps).phase]
    if any(wear.covariates.ages for _, _, wear in wears_of(model)):
        columns.append(bins(np.minimum(_next_ages(beliefs), band_edges(model)[-1]), _AGE_POOLS))
    if covariates_of(model):
        ratios = log_ratios(model, beliefs.attributes, np.zeros(len(beliefs.now)))
        columns.append(bins(np.mean(list(ratios.values()), axis=0), _RATIO_POOLS * (4 if len(columns) == 1 else 1)))
    return distinct_assets(columns, len(beliefs.now))[1]


class _Run:
    """Some series of one part, or of the whole. `survival` comes alone, since its steps stop what is down."""

    def __init__(
        self,
        beliefs: Beliefs,
        part: PartBelief,
        model: m.Model,
        policy: m.Model | None,
        unrecorded: bool,
        ahead: int,
        names: Sequence[str],
        values: np.ndarray,
        shifts: np.ndarray | None,
        pool: np.ndarray | None,
    ) -> None:
        self.beliefs, self.names, self.shifts, self.pool, self.ahead = beliefs, names, shifts, pool, ahead
        self.model = lowered = _lowered(model, policy)
        self.agenda = agenda = agenda_of(beliefs, lowered, policy, unrecorded, ahead)
        self.values = np.column_stack([values, np.tile(lowered.values[values.shape[1] :], (len(values), 1))])
        self.viewed = [name for name in names if name in views_of(lowered)]
        special = {SURVIVAL: [(MASS, False)], "down": [(DOWN, False)]}
        self.terms = {name: special.get(name) or raw_terms(name) for name in names if name not in self.viewed}
        self.priced = [name for name in self.terms if name.partition(".")[0] in ("cost", "discounted_cost")]
        self.priced = self.priced if lowered.cost_terms else []
        self.costs = [slot for slot, number in enumerate(lowered.numbers) if number.kind == "cost" and self.priced]
        free = {*np.flatnonzero((self.values != lowered.values).any(axis=0)).tolist(), *self.costs}

        shares = part.shares.tocoo()
        pairs, column = distinct_assets([shares.col, agenda.timer[shares.row]], shares.nnz)
        cells = [part.cells[cell].joined(agenda.timers[timer]) for cell, timer in pairs.tolist()]
        self.deviations = deviations_of(lowered, covariates_of(lowered), beliefs.attributes, len(beliefs.now))
        self.edges = band_edges(policy or beliefs.model)
        by_age = any(wear.covariates.ages for _, _, wear in wears_of(lowered))
        self.ages = np.minimum([beliefs.age, _next_ages(beliefs)], self.edges[-1]).T * by_age
        self.is_scaled = lowered.differs or (shifts is not None and bool(shifts.any()))
        least = least_ratio(replace(lowered, periods=None), self._exposure(self.deviations, self.ages[:0]))
        steps = [
            replace(step, require=lowered.down.opposite() if SURVIVAL in names else ALWAYS) for step in agenda.steps
        ]
        outputs = [raw for terms in self.terms.values() for raw, _ in terms]
        self.chain, into = seeded(
            lowered, cells, steps, outputs, ahead + 1, free, least if self.is_scaled else None, agenda.opening
        )
        self.mass = sparse.csr_array((shares.data, (shares.row, column)), (len(beliefs.now), len(cells))) @ into
        self.view = View(self.chain.graph, self.viewed)

    def _exposure(self, deviations: np.ndarray, ages: np.ndarray) -> Exposure:
        """For journeys that have these deviations, and these ages today and (less 1) a step on."""
        later = np.arange(self.ahead + 1)
        band = bands_of(self.edges, np.where(later, ages[:, 1:] + later, ages[:, :1]).ravel())
        row = np.repeat(np.arange(len(ages), dtype=np.int32), len(later))
        period = np.tile(later * (self.shifts is not None), len(ages)).astype(np.int32)
        return Exposure(covariates_of(self.model), np.ascontiguousarray(deviations), self.edges, row, band, period)

    def series(self) -> dict[str, np.ndarray]:
        values, terms = self.values.copy(), self.model.cost_terms if self.priced else {}
        for slot, multiples in terms.items():
            values[:, slot] = multiples.get(m.CONSTANT, 0.0)
        found = self._named(self._carried(values, np.ones(len(self.beliefs.now))))
        for attribute in {name for multiples in terms.values() for name in multiples} - {m.CONSTANT}:
            values[:, self.costs] = [terms.get(slot, {}).get(attribute, 0.0) for slot in self.costs]
            more = self._named(self._carried(values, self.beliefs.attributes[attribute]))
            found |= {name: found[name] + more[name] for name in self.priced}
        return found

    def _named(self, out: np.ndarray) -> dict[str, np.ndarray]:
        found = {name: out[:, index] for index, name in enumerate(self.viewed)}
        for name, terms in self.terms.items():
            total = found[name] = np.zeros_like(out[:, 0])
            for raw, is_later in terms:
                column = out[:, len(self.viewed) + self.chain.graph.outputs[raw]]
                total[..., int(is_later) :] += column[..., : self.ahead + 1 - is_later]
            if name == "discounted_cost":
                total *= (self.model.discount or 1.0) ** np.arange(self.ahead + 1)
        return found

    def _carried(self, values: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """By (draw, output, row, step), with each asset's figures times its factor."""
        agenda, count = self.agenda, len(factors)
        if self.pool is not None:
            members, member = distinct_assets([self.pool, agenda.first], count)
            sizes, assets = np.bincount(self.pool), np.arange(count)
            mean = sparse.csr_array((1 / sizes[self.pool], (self.pool, assets)))
            mass = sparse.csr_array((factors / sizes[self.pool], (member, assets))) @ self.mass
            phase, ages = np.round(mean @ agenda.phase), np.round(mean @ self.ages).astype(np.int64)
            first = np.searchsorted(members[:, 0], np.arange(len(sizes) + 1))
            return self._journeys(values, first, mass, members[:, 1], phase, mean @ self.deviations, ages)
        alike = distinct_assets([agenda.first, agenda.phase, *self.ages.T, *self.deviations.T], count)[1]
        entries, assets = self.mass.tocoo(), np.arange(count)
        units, unit = np.unique(alike[entries.row] * self.chain.size + entries.col, return_inverse=True)
        mass, mix = self.mass, sparse.diags_array(factors)
        if len(units) < count:
            assets = np.empty(len(units), dtype=np.int64)
            assets[unit] = entries.row
            rows = np.arange(len(units))
            mass = sparse.csr_array(
                (np.ones(len(units)), (rows, units % self.chain.size)), (len(units), self.chain.size)
            )
            mix = sparse.csr_array((entries.data * factors[entries.row], (entries.row, unit)), (count, len(units)))
        own = agenda.first[assets], agenda.phase[assets], self.deviations[assets], self.ages[assets]
        out = self._journeys(values, np.arange(len(assets) + 1), mass, *own)
        return np.array([[mix @ output for output in draw] for draw in out])

    def _journeys(
        self,
        values: np.ndarray,
        first_member: np.ndarray,
        mass: sparse.csr_array,
        first_kind: np.ndarray,
        phase: np.ndarray,
        deviations: np.ndarray,
        ages: np.ndarray,
    ) -> np.ndarray:
        chain, count = self.chain, len(phase)
        whole = [np.ascontiguousarray(each, dtype=np.int64) for each in (first_member, mass.indptr, mass.indices)]
        kinds = [np.ascontiguousarray(each, dtype=np.int64) for each in (first_kind, phase, self.agenda.later)]
        trips, room = Journeys._make([*whole, mass.data, *kinds]), chain.vectors(3, np.zeros(1))
        scaler = Scaler(chain, self._exposure(deviations, ages)) if self.is_scaled else None
        out = np.zeros((len(values), len(self.viewed) + len(chain.graph.outputs), count, self.ahead + 1))
        size = int(_WORK_PER_CALL / (chain.step_work * (self.ahead + 1))) + 1
        for draw, own in enumerate(values):
            if scaler is None:
                operator, scaling = chain.weigh(own).operator, None
            else:
                scaled = scaler.weigh(own, shifts=np.append([] if self.shifts is None else self.shifts[draw], 0.0))
                operator, scaling = scaled.operator, scaled.scaling()
            view = self.view.matrix(own)
            for span in pairwise([*range(0, count, size), count]):
                carry(operator, scaling, trips, view, room, out[draw], span)
        return out
