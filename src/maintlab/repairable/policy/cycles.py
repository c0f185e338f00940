"""What an overhaul rule costs a unit whose intensity is multiplied by a known factor.

By the renewal-reward theorem the long-run cost rate is (C_overhaul + C_repair · E[N]) / E[τ], over one cycle of length
τ with N failures. Under minimal repair and perfect overhauls E[N] = factor · H(τ). Otherwise cycles are simulated, with
the exposure in place of N, which has the same mean and far less noise, and with the same draws for every rule. An
imperfect overhaul is no renewal: cycles are then counted once the age has settled, or over a stated service life.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from maintlab.repairable.data.history import FAILURE
from maintlab.repairable.model.rules import Rule
from maintlab.repairable.model.virtual_age import Model
from maintlab.repairable.simulation.engine import FleetSimulation, Stop
from maintlab.repairable.simulation.units import keys_for

Array = np.ndarray
BATCHES = 20
# A cycle with more failures than this is not simulated.
FAILURE_LIMIT = 5000
# A cycle of up to this many failures gets all the paths asked for; longer ones, which vary less, get fewer.
_EVENTS_EACH = 8
_CYCLES_ONCE_SETTLED = 10
_WEAKEST_OVERHAUL = 0.1
_OVERHAUL_LIMIT = 300
# Streams of random draws.
SEARCH, FINAL = 1, 2


@dataclass(frozen=True)
class Costs:
    repair: float
    overhaul: float
    inspection: float = 0.0

    @property
    def far(self) -> int:
        """A number of failures by which any overhaul worth doing has been done."""
        return int(np.clip(15 * self.overhaul / self.repair, 100, FAILURE_LIMIT / 2)) // 4 * 4


@dataclass(frozen=True, eq=False)
class Unattended:
    """A unit that is never overhauled, between its failures number far/2 and far: `totals` as in `Cycles.totals`."""

    totals: Array
    horizon: float
    rising: bool
    falling: bool = False


def _strength(model: Model, action: int) -> float:
    """The share of the age that an action removes, or its chance of renewing the unit."""
    role = "chance" if model.form.effects[action].by_chance else "reduction"
    return float(model.form.by_action(model.values, role)[action])


def as_good_as(model: Model, action: int) -> list[int]:
    """The preventive actions that restore a unit at least as much as this one, and so begin a new cycle."""
    return [
        other
        for other in range(1, len(model.form.effects))
        if other == action
        or (warm_up(model, other) is not None and _strength(model, other) >= _strength(model, action))
    ]


def warm_up(model: Model, action: int) -> int | None:
    """The number of overhauls after which a unit has forgotten that it was once new; None if it never does."""
    effect = model.form.effects[action]
    if effect.renews:
        return 0
    share = _strength(model, action)
    paced = not effect.by_chance and (effect.pace or model.form.effects[FAILURE].pace)
    if share < _WEAKEST_OVERHAUL or paced or effect.on_intensity or effect.memory > 0:
        return None
    return 0 if share == 1 else math.ceil(math.log(1e-3) / math.log1p(-share))


@dataclass(frozen=True, eq=False)
class Cycles:
    """The unit, the overhaul `action`, and the service `life` if the plan is not for the long run."""

    model: Model
    action: int
    costs: Costs
    life: float | None
    seed: int
    _unattended: dict[float, Unattended] = field(default_factory=dict)

    @property
    def exact(self) -> bool:
        form, values = self.model.form, self.model.values
        idle = form.by_action(values, "reduction")[FAILURE] == 0 == form.by_action(values, "chance")[FAILURE]
        minimal = idle and form.by_action(values, "pace")[FAILURE] == 1
        return bool(minimal and warm_up(self.model, self.action) == 0 and self.life is None)

    def rate(self, totals: Array) -> Array:
        """The cost rate of totals of failures, overhauls and time."""
        return (self.costs.repair * totals[..., 0] + self.costs.overhaul * totals[..., 1]) / totals[..., 2]

    def _fleet(self, factor: float, stop: Stop, rules: list[Rule], paths: int, stream: int) -> FleetSimulation:
        keys = keys_for(np.random.SeedSequence([self.seed, stream]), paths)
        return FleetSimulation(self.model, keys, stop, factor, rules)

    @np.errstate(all="ignore")
    def time_to(self, factor: float, failures: float) -> float:
        """When a unit under minimal repair has had so many failures on average, or else a long time."""
        time = float(self.model.law.gain_for(np.zeros(1), np.array([failures / factor]))[0])
        return time if math.isfinite(time) else 1e4 * self.model.law.median

    def unattended(self, factor: float) -> Unattended:
        if factor not in self._unattended:
            self._unattended[factor] = self._follow(factor)
        return self._unattended[factor]

    @np.errstate(all="ignore")
    def _follow(self, factor: float) -> Unattended:
        far = self.costs.far
        if self.life is not None:
            return Unattended(self._simulated(factor, [], self.life, 4000, 0), self.life, False)
        if self.exact:
            times = np.array([[self.time_to(factor, far * share)] * BATCHES for share in (0.25, 0.5, 1.0)])
        else:
            paths = BATCHES * max(2000 // far, 2)
            log = self._fleet(factor, Stop(failures=far), [], paths, 0).run(record=True).history()
            ends = np.flatnonzero(log.last)
            complete = log.per_unit(log.failed) == far
            # A unit that stopped early had failures without end, or will have no more.
            early = np.where(log.failed[ends], log.time[ends], np.inf)
            marks = [
                np.where(complete, log.time[np.maximum(ends - back, 0)], early) for back in (3 * far // 4, far // 2, 0)
            ]
            times = np.array(marks).reshape(3, BATCHES, -1).mean(axis=2)
        earlier, later = 2 * (times[1] - times[0]), times[2] - times[1]
        if not np.isfinite(later).all() or (self.exact and not later.all()):
            return Unattended(np.tile([0.0, 0.0, 1.0], (BATCHES, 1)), 1e4 * self.model.law.median, False)
        noise = 3 * np.std(earlier - later, ddof=1) / math.sqrt(BATCHES)
        rising = bool(not later.all() or earlier.mean() - later.mean() > noise + 1e-4 * later.mean())
        falling = bool(later.mean() - earlier.mean() > noise + 1e-4 * later.mean())
        totals = np.column_stack([np.full(BATCHES, far / 2), np.zeros(BATCHES), later])
        return Unattended(totals, float(times[2].mean()), rising, falling)

    @np.errstate(all="ignore")
    def totals(self, factor: float, kind: str, level: float, paths: int, stream: int) -> Array:
        """Mean failures, overhauls and time, a row for each batch of paths, under the rule `every` or `intensity`.

        An infinite level is never to overhaul. Failures are infinite where they are too many to simulate.
        """
        left, law = self.unattended(factor), self.model.law
        if self.exact and kind == "intensity" and math.isfinite(level):
            kind, level = "every", float(law.age_at(np.array([level / factor]))[0])
        if math.isinf(level):
            return left.totals
        if self.exact:
            return np.tile([factor * law.exposure(np.zeros(1), np.array([level]))[0], 1.0, level], (BATCHES, 1))
        rules = [Rule(self.action, kind, (level,))]
        if self.life is not None:
            return self._simulated(factor, rules, self.life, paths, stream)
        if left.rising or (kind == "every" and level <= left.horizon):
            return self._simulated(factor, rules, np.inf, paths, stream)
        # A unit whose failure rate has levelled off goes on at that rate, and may never reach a threshold.
        totals = self._simulated(factor, [*rules, Rule(self.action, "every", (left.horizon,))], np.inf, paths, stream)
        beyond = (level - left.horizon) * (kind == "every")
        return totals + beyond * left.totals / left.totals[:, 2:]

    def _simulated(self, factor: float, rules: list[Rule], until: float, paths: int, stream: int) -> Array:
        skipped = 0 if self.life is not None else warm_up(self.model, self.action) or 0
        counted = _CYCLES_ONCE_SETTLED if skipped else 1
        actions = _OVERHAUL_LIMIT if self.life is not None else skipped + counted
        # A search has no need to follow what is far worse than its best.
        whole = stream == FINAL or self.life is not None
        most = FAILURE_LIMIT if whole else min(3 * self.costs.far * counted, FAILURE_LIMIT)
        # An overhaul that falls on the last day of the service life is not done.
        stop = Stop(until * (1 - 1e-9), most, actions, skipped, hopeless=True)

        def finished(fleet: FleetSimulation) -> bool:
            in_time = (fleet.actions < actions) == (self.life is not None)
            return bool(in_time.all() and not fleet.exploded.any() and fleet.failures.max() < most)

        fleet = self._fleet(factor, stop, rules, 2 * BATCHES, stream).run()
        events = float((fleet.failures + fleet.actions).mean())
        # Halving, unlike a smooth rule, leaves neighbouring rules with the same paths.
        paths //= 2 ** max(math.ceil(math.log2(max(events, 1) / _EVENTS_EACH)), 0)
        if paths > 2 * BATCHES and finished(fleet):
            fleet = self._fleet(factor, stop, rules, paths // BATCHES * BATCHES, stream).run()
        if not finished(fleet):
            return np.tile([np.inf, 1.0, 1.0], (BATCHES, 1))
        by_path = [fleet.exposure, fleet.actions - skipped, fleet.time - fleet.warm_at]
        return np.array(by_path).reshape(3, BATCHES, -1).mean(axis=2).T / counted
