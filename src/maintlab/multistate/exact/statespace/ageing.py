"""The chances of staying and of leaving a state, by age.

With cumulative hazards Hⱼ for the exits and ΔHⱼ(a) = Hⱼ(a + 1) - Hⱼ(a), a stay of age a under stress σ

    goes on with probability   keep(a) = exp(-σ ΣΔHⱼ(a)),
    ends by exit j with        (1 - keep(a)) ΔHⱼ(a) / ΣΔHⱼ(a).

A stay *met* at a random point has r more steps with probability S(r - 1)/ΣS, where S(a) = exp(-σ ΣHⱼ(a)). It is a law
of its own, aged from when it was met, so no cell is needed for the unknown true age: with U(r) = Σ_{a ≥ r} S(a), it
goes on with probability U(r + 1)/U(r). The same ratio lets one last cell stand for all greater ages with the right
mean.

Derivatives ride along as imaginary parts: H + iε ∂H/∂θ, with the laws' own gradients, one row for each free slot θ.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintlab.multistate.model.asset import AGE, Model, Slot, Stay, Stress, scaled, slots_of, stress_of
from maintlab.multistate.model.conditions import ALWAYS

_EPSILON = 1e-40
_ENDED = 1e18
_NEGLIGIBLE = 40.0
_LENGTHS = np.geomspace(8, 1_000_000, 40).astype(int)
_EARLY, _PANEL_EDGES, _GAUSS = 256, 1.06 ** np.arange(600), np.polynomial.legendre.leggauss(6)
_STEPPED = frozenset({"fixed", "table", "geometric"})


@dataclass(frozen=True)
class Stage:
    """A component's state with the law of each exit. Without laws, it lasts until an action."""

    component: str
    state: str
    stays: tuple[Stay, ...] = ()
    met: bool = False


@dataclass(frozen=True)
class Hazard:
    stage: Stage
    stress: Stress

    def __hash__(self) -> int:
        # Hashing the laws too would be a large part of each step of a fit.
        return hash((self.stage.component, self.stage.state, self.stage.met, self.stress))

    def slots(self) -> list[Slot]:
        laws = (slot for stay in self.stage.stays for slot in stay.all_slots())
        return list(dict.fromkeys([*slots_of(self.stress), *laws]))


def band_of(model: Model, stage: Stage) -> float:
    """How many steps one age cell spans."""
    wear = model.components[stage.component].wear.get(stage.state)
    return float(wear.age_step) if wear and wear.tick and wear.age_step else 1.0


def is_ageless(model: Model, stays: Sequence[Stay], free: Collection[Slot]) -> bool:
    """Whether the chances never depend on age: memoryless laws, or a stay that always ends at once."""
    laws = [stay.law(model.values) for stay in stays]
    if all(law.memoryless for law in laws):
        return True
    known = not any(slot in free for stay in stays for slot in stay.all_slots())
    return known and len(laws) == 1 and laws[0].family in _STEPPED and bool(np.isinf(laws[0].cumulative_hazard(1.0)))


def ages_needed(model: Model, stage: Stage, limit: int, depth: float) -> int:
    """The number of age cells, at most `limit`, that leave out a share of stays below exp(-depth)."""
    wear = model.components[stage.component].wear[stage.state]
    band = band_of(model, stage)
    limit = limit if band == 1 else math.ceil(limit / band) + 1
    # Cases after the first that always holds never apply.
    last = next(at for at, (when, _) in enumerate([*wear.stress.branches, (ALWAYS, 0)]) if when.given({}) == ALWAYS)
    stress = min(stress_of(each, model.values) for each in wear.stress.results()[: last + 1])
    laws = [stay.law(model.values) for stay in stage.stays]
    if math.isinf(depth):
        # The values may be trial ones, so only a law that ends by its very form bounds the age.
        laws = [law for law in laws if law.family in ("fixed", "table")]
        ends = [len(law.values) if law.family == "table" else math.ceil(law.values[0]) for law in laws]
        return min(limit, max(ends) + 1) if len(ends) == len(stage.stays) else limit
    count = min(limit, 512)
    while True:
        totals = np.array([law.cumulative_hazard(np.arange(count) * band) for law in laws])
        # Under no stress a stay outlives its law, and the last cell must then hold each exit's final chances.
        over = totals.sum(axis=0) > depth / stress if stress > 0 else np.isinf(totals).all(axis=0)
        if over.any() or count == limit:
            return min(int(over.argmax()) + (band > 1) + (stress == 0), limit) if over.any() else limit
        count = min(limit, 8 * count)


@np.errstate(all="ignore")
def chances(
    model: Model, values: Any, hazard: Hazard, ages: int, free: Sequence[Slot] = (), *, open_ended: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Rows keep, exit 1, exit 2, ... by age; and their derivatives, indexed by (row, slot of `free`, age).

    With `open_ended`, the last age stands for all that follow.
    """
    laws = _Laws(hazard.stage.stays, values, free)
    stress = laws.stress(hazard.stress)
    if not hazard.stage.met:
        edges = _edges(model, hazard.stage, ages)
        totals, ended = laws.totals(edges)
        table = _one_step(np.diff(totals) / np.diff(edges), ended[:, 1:], stress)
        if open_ended:
            table[..., -1:] = _met(laws, stress, int(edges[-2]), 1)
    elif _stress_is_lifelong(model, hazard.stage):
        table = _met(laws, stress, 0, ages)
    else:
        table = _met(laws, np.ones_like(stress), 0, ages)
        ended = table[0, 0].real <= 0
        keep = np.where(ended, float(stress[0, 0].real == 0), np.exp(stress * np.log(table[0])))
        table = np.array([keep, *(_ratio(table[1:], table[1:].sum(axis=0)) * (1 - keep))])
    return table[:, 0].real, table.imag / _EPSILON


def _edges(model: Model, stage: Stage, ages: int) -> np.ndarray:
    band = band_of(model, stage)
    return np.maximum(np.arange(ages + 1) - 0.5, 0) * band if band > 1 else np.arange(ages + 1.0)


@np.errstate(all="ignore")
def rates(
    model: Model, values: Any, hazard: Hazard, ages: int, free: Sequence[Slot], log_ratios: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same chances in a form that any hazard ratio can scale, by (ratio, age, column); and their derivatives, with
    the slot of `free` as a first index.

    The columns are a rate r, then α for keep and each exit, then γ for each: a chance is α (1 - exp(-r)) + γ exp(-r).
    A fresh stay has one table, whose r is to be multiplied by the ratio. A stay that was met has one for each of
    `log_ratios`, which holds log r: its law is that of a stay on which the ratio has always acted.
    """
    laws = _Laws(hazard.stage.stays, values, free)
    stress, ways = laws.stress(hazard.stress), len(hazard.stage.stays)
    if hazard.stage.met:
        lifelong = _stress_is_lifelong(model, hazard.stage) and stress[0, 0].real > 0
        inner, outer = (stress, 1.0) if lifelong else (np.ones_like(stress), stress)
        found = _met(laws, (np.exp(log_ratios)[:, None, None] * inner).reshape(-1, 1), 0, ages)
        keep, *leaving = found.reshape(1 + ways, len(log_ratios), len(stress), ages)
        gone: Any = sum(leaving)
        rate = outer * np.where(gone.real < 1e-4, gone + gone**2 / 2 + gone**3 / 3, -np.log(keep))
        rate = np.where(keep.real > 1e-280, rate, outer * 700.0)
        rate, ended = np.where(rate.real > 1e-30, np.log(rate), -69.0), np.zeros((ways, ages), dtype=bool)
    else:
        edges = _edges(model, hazard.stage, ages)
        totals, ended = laws.totals(edges)
        rises, ended = np.diff(totals) / np.diff(edges), ended[:, 1:]
        leaving = list(np.where(ended[:, None] | (rises.real < 0), 0.0, rises))
        gone = sum(leaving)
        rate, ended = (stress * gone)[None], ended & (stress[0, 0].real > 0)
    shares = [_ratio(way, gone, 1 / ways) for way in leaving] if ways > 1 else [1.0]
    columns = [rate, 0.0, *shares, ~ended.any(axis=0), *(ended & (np.cumsum(ended, axis=0) == 1))]
    table = np.empty((*rate.shape, len(columns)), dtype=rate.dtype)
    for index, column in enumerate(columns):
        table[..., index] = column
    return table[:, 0].real, table.imag.swapaxes(0, 1) / _EPSILON


@np.errstate(all="ignore")
def met_chances(stays: Sequence[Stay], values: Any, stress: float, ages: int) -> np.ndarray:
    """Rows keep, exit 1, exit 2, ... by the steps since a stay was met, under a stress that it has always had."""
    return _met(_Laws(stays, values, ()), np.array([[stress]]), 0, ages)[:, 0]


def _stress_is_lifelong(model: Model, stage: Stage) -> bool:
    names = model.components[stage.component].wear[stage.state].stress.names() - {stage.component, AGE}
    return all(name in model.contexts and not model.contexts[name].each_step for name in names)


class _Laws:
    def __init__(self, stays: Sequence[Stay], values: Any, free: Sequence[Slot]) -> None:
        self.stays, self.values, self.free = stays, values, list(free)
        self.laws = [stay.law(values) for stay in stays]

    def number(self, slot: Slot) -> np.ndarray:
        if not self.free:
            return np.array([[self.values[slot]]], dtype=float)
        return np.array([[self.values[slot] + 1j * _EPSILON * (slot == other)] for other in self.free])

    def stress(self, stress: Stress) -> np.ndarray:
        found = math.prod(map(self.number, scaled(stress).factors))
        return found * np.exp(sum(size * self.number(slot) for slot, size in scaled(stress).terms))

    def plain_total(self, ages: Any) -> np.ndarray:
        return np.sum([law.cumulative_hazard(ages) for law in self.laws], axis=0)

    def totals(self, ages: np.ndarray, rows: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Hⱼ by (exit, slot, age), with 0 where the law has ended; and where that is, by (exit, age). With `rows`, the
        slots are repeated until there are so many."""
        plain = np.array([law.cumulative_hazard(ages) for law in self.laws])
        ended = ~(plain < _ENDED)
        totals = np.where(ended, 0.0, plain)[:, None]
        if self.free:
            totals = np.repeat(totals.astype(complex), len(self.free), axis=1)
            for way, (stay, law) in enumerate(zip(self.stays, self.laws, strict=True)):
                for slot, row in zip(stay.all_slots(), law.gradient(ages), strict=True):
                    if slot in self.free:
                        totals[way, self.free.index(slot)].imag += _EPSILON * np.where(ended[way], 0.0, row)
        return np.tile(totals, (1, rows // totals.shape[1], 1)) if rows > totals.shape[1] else totals, ended


def _exp(power: np.ndarray) -> np.ndarray:
    """An imaginary part is so small that it needs no sine or cosine."""
    return np.exp(power.real) * (1 + 1j * power.imag) if np.iscomplexobj(power) else np.exp(power)


def _ratio(above: np.ndarray, below: np.ndarray, otherwise: Any = 0.0) -> np.ndarray:
    return np.where(below.real > 1e-250, above / below, otherwise)


def _one_step(rises: np.ndarray, ended: np.ndarray, stress: np.ndarray) -> np.ndarray:
    rises = np.where(ended[:, None] | (rises.real < 0), 0.0, rises)
    total = rises.sum(axis=0)
    keep, gone = np.exp(-stress * total), -np.expm1(-stress * total)
    leave = gone[None] if len(rises) == 1 else rises * _ratio(gone, total, stress)
    if ended.any() and stress[0, 0].real > 0:
        first = ended & (np.cumsum(ended, axis=0) == 1)
        leave, keep = leave + first[:, None] * keep, keep * ~ended.any(axis=0)
    return np.concatenate([keep[None], leave])


def _met(laws: _Laws, stress: np.ndarray, first: int, count: int) -> np.ndarray:
    """The chances, for `count` steps, of a stay met at a random point among those of age `first` or more.

    `stress` may hold the rows of several stresses, the least first.
    """
    if stress[0, 0].real == 0:
        return _one_step(np.zeros((len(laws.laws), 1, count)), np.zeros((len(laws.laws), count), dtype=bool), stress)
    ages, weights = _summation_rule(laws, float(stress[0, 0].real), first, count)
    totals, ended = laws.totals(ages, len(stress))
    total = totals.sum(axis=0)
    survival = np.where(ended.any(axis=0), 0.0, _exp(-stress * (total - total[:, :1])))

    def tail_sums(terms: np.ndarray) -> np.ndarray:
        return np.cumsum((terms * weights)[..., ::-1], axis=-1)[..., ::-1][..., : count + 1]

    left = tail_sums(survival)
    keep, gone = _ratio(left[:, 1:], left[:, :-1]), _ratio(survival[:, :count], left[:, :-1], 1.0)
    if len(laws.laws) == 1:
        return np.array([keep, gone])
    later, ended_later = laws.totals(ages + 1, len(stress))
    leaving = _one_step(later - totals, ended_later, stress)[1:]
    by_exit = tail_sums(survival * leaving)[..., :count]
    # Where the tail has underflowed, the shares of the very next step stand in.
    shares = _ratio(by_exit, by_exit.sum(axis=0), _ratio(leaving, leaving.sum(axis=0), 1 / len(leaving))[..., :count])
    return np.array([keep, *(shares * gone)])


def _summation_rule(laws: _Laws, stress: float, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights that give Σ f(a) over all ages from `first`: term by term, then a quadrature of the tail."""
    families = set().union(*(stay.families() for stay in laws.stays))
    lengths = _LENGTHS[(1_000_000 if families & _STEPPED else 8_192) >= _LENGTHS]
    totals = stress * laws.plain_total(first + count + np.append(0, lengths))
    enough = ~(totals[1:] - totals[0] < _NEGLIGIBLE)
    length = int(lengths[enough.argmax() if enough.any() else -1])

    def panels(end: int) -> tuple[np.ndarray, np.ndarray]:
        edges = (end - 0.5) * _PANEL_EDGES
        reached = stress * laws.plain_total(edges) - totals[0]
        beyond = reached - np.log(edges) > _NEGLIGIBLE
        last = int(beyond.argmax()) + 2 if beyond.any() else len(edges)
        return edges[:last], reached[:last]

    # The quadrature can start early for one smooth law that falls gently across each panel that matters.
    if length > 4 * _EARLY and families.isdisjoint({*_STEPPED, "mixture", "bertholon"}):
        edges, reached = panels(first + count + _EARLY)
        if np.all(np.diff(reached) ** 12 * np.exp(-reached[:-1]) < 1e3):
            return _with_tail(first, first + count + _EARLY, edges)
    end = first + count + length
    if enough.any():
        return np.arange(float(first), end), np.ones(end - first)
    return _with_tail(first, end, panels(end)[0])


def _with_tail(first: int, end: int, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Euler-Maclaurin: Σ_{a ≥ n} f(a) ≈ ∫ f from n - ½, plus (f(n) - f(n - 1))/24."""
    (nodes, sizes), half = _GAUSS, np.diff(edges)[:, None] / 2
    points = [np.arange(float(first), end), np.array([end - 1.0, end]), (edges[:-1, None] + half * (nodes + 1)).ravel()]
    return np.concatenate(points), np.concatenate([np.ones(end - first), [-1 / 24, 1 / 24], (half * sizes).ravel()])
