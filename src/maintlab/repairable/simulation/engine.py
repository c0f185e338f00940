"""The event-by-event simulation of a fleet.

Every unit moves to whichever comes first: its failure, a preventive rule, the next row of its script, the end, or a
change of its covariates. Covariates are constant in between, so inverting the exposure is exact (Brenière 2021, 2.13
to 2.15). The small-step method (2.16) instead charges λ · step at each multiple of the step.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maintlab.core.errors import InputError
from maintlab.repairable.data.history import FAILURE, NO_ACTION, History
from maintlab.repairable.model.processes import Path
from maintlab.repairable.model.rules import Rule
from maintlab.repairable.model.virtual_age import Model
from maintlab.repairable.simulation.units import Units

Array = np.ndarray
ROW_LIMIT = 10_000_000
STEP_LIMIT = 200_000
# A rule that would fire again within this share of the median life has not been satisfied by its own action.
_RELAPSE = 1e-3


@dataclass(frozen=True, eq=False)
class Script:
    """What is laid down for each unit: it follows `spells` from row `start` on, and keeps its last covariates after."""

    spells: History
    start: Array


@dataclass(frozen=True, eq=False)
class Stop:
    """A unit stops at the first of these. Its totals start again at preventive action number `warm_up`.

    With `hopeless`, the run is of no use once any unit has used up its failures or exploded, and all stop.
    """

    time: Array | float = np.inf
    failures: Array | float = np.inf
    actions: float = np.inf
    warm_up: int = 0
    hopeless: bool = False


class FleetSimulation:
    """One run. After `run`: each unit's `time`, `failures`, `actions`, `exposure`, and whether it `exploded`."""

    def __init__(
        self,
        model: Model,
        keys: Array,
        stop: Stop,
        factor: Array | float = 1.0,
        rules: Sequence[Rule] = (),
        *,
        x: Array | None = None,
        script: Script | None = None,
        paths: Sequence[Path] = (),
        step: float | None = None,
    ) -> None:
        """The intensity is multiplied by `factor` and, if `x` or a script gives covariates, by exp(γ'x)."""
        size = len(keys)
        self.model, self.units, self.stop = model, Units(model, keys), stop
        self.script, self.paths, self.rules, self.step = script, paths, rules, step
        self.factor = np.broadcast_to(factor, size)
        self.x = np.zeros((size, 0)) if x is None else x
        self.coefficients = model.coefficients
        self.until, self.quota = np.broadcast_to(stop.time, size), np.broadcast_to(stop.failures, size)
        self.time, self.exposure, self.since_action, self.warm_at = np.zeros((4, size))
        self.failures, self.actions, self.ticks = np.zeros((3, size), dtype=np.int64)
        self.last_done = np.zeros((len(model.form.effects), size))
        self.armed = np.zeros((len(rules), size), dtype=bool)
        self.dates_done = np.zeros((len(rules), size), dtype=np.int64)
        self.exploded, self.stalled = np.zeros(size, dtype=bool), False
        self.cursor = script.start.copy() if script else np.zeros(size, dtype=np.int64)
        self.scripted = np.full(size, script is not None)
        self._rows: list[tuple[Array, ...]] = []

    @np.errstate(all="ignore")
    def run(self, *, record: bool = False) -> "FleetSimulation":
        who, rows = np.arange(len(self.time)), 0
        for _ in range(STEP_LIMIT):
            who = self._advance(who, record)
            rows += len(self._rows[-1][0]) * max(1, self.x.shape[1] // 4) if record else 0
            if not len(who):
                return self
            if rows > ROW_LIMIT:
                break
        raise InputError(
            f"The simulation passed its limit of {ROW_LIMIT:,} rows, or of {STEP_LIMIT:,} steps for one unit",
            "Simulate fewer units, a shorter time or longer steps",
        )

    def _advance(self, who: Array, record: bool) -> Array:
        """Move these units to their next event, and give those that go on."""
        units, now = self.units, self.time[who]
        x, watched, scripted_at = self._covariates(who)
        factor = self.factor[who] * np.exp(x @ self.coefficients) if x.size else self.factor[who]
        if self.step:
            failing = (self.ticks[who] + 1) * self.step
        else:
            failing = np.where(watched, now + units.time_to_exposure(who, units.reserve[who] / factor), np.inf)
        ruled = [self._due(index, who, factor) for index in range(len(self.rules))]
        times = np.array([failing, *ruled, scripted_at, self.until[who], *(path.due[who] for path in self.paths)])
        times[np.isnan(times)] = np.inf
        cause, then = times.argmin(axis=0), times.min(axis=0)
        # A unit with nothing ahead of it, not even an end, stops where it is.
        ended = (cause == len(ruled) + 2) | np.isinf(then)
        then = np.where(np.isinf(then), now, then)
        exposure = np.where(watched & (then > now), factor * units.exposure(who, then - now), 0.0)
        units.run(who, then - now)
        self.time[who] = then
        self.exposure[who] += exposure
        self.since_action[who] += exposure
        failed = (cause == 0) & ~ended
        if self.step:
            self.ticks[who] += failed
            units.reserve[who] -= np.where(failed, factor * units.intensity(who) * self.step, 0.0)
            failed &= units.reserve[who] <= 0
        else:
            units.reserve[who] = np.maximum(units.reserve[who] - exposure, 0.0)
        action = np.where(failed, FAILURE, NO_ACTION)
        for index, rule in enumerate(self.rules):
            fired = (cause == 1 + index) & ~ended
            action[fired] = rule.action
            self.armed[index, who[fired]] = False
            self.dates_done[index, who[fired]] += 1
        if self.script:
            followed = (cause == len(ruled) + 1) & ~ended
            rows = self.cursor[who[followed]]
            action[followed], last = self.script.spells.action[rows], self.script.spells.last[rows]
            self.scripted[who[followed]], self.cursor[who[followed]] = ~last, rows + ~last
        for index, path in enumerate(self.paths):
            path.change(who[cause == len(ruled) + 3 + index])
        if record:
            kept = (action != NO_ACTION) | (cause > 0) | ended
            self._rows.append((who[kept], then[kept], action[kept], watched[kept], x[kept]))
        self._act(who, action, failed)
        # Ever shorter gaps, as under quasi-renewal, would bring infinitely many failures in a finite time.
        self.exploded[who] = failed & (units.pace[who] > 1e6) & (then - now <= 1e-12 * then) | ~np.isfinite(exposure)
        spent = self.exploded[who] | (self.failures[who] >= self.quota[who])
        if self.stop.hopeless and spent.any():
            return who[:0]
        return who[~(ended | spent | (self.actions[who] >= self.stop.actions))]

    def _covariates(self, who: Array) -> tuple[Array, Array, Array]:
        """The covariates in force, whether the unit is watched, and the time of its script's next row."""
        x, watched, due = self.x[who], np.ones(len(who), dtype=bool), np.full(len(who), np.inf)
        if self.script:
            spells, rows, scripted = self.script.spells, self.cursor[who], self.scripted[who]
            x = spells.x[rows] + x if x.size else spells.x[rows]
            watched, due = spells.watched[rows] | ~scripted, np.where(scripted, spells.time[rows], np.inf)
        for path in self.paths:
            x[:, path.column] = path.value[who]
        return x, watched, due

    def _due(self, index: int, who: Array, factor: Array) -> Array:
        """When a rule calls for its action, if nothing happens before."""
        rule, units = self.rules[index], self.units
        level = rule.levels[0]
        if rule.kind == "every":
            return self.last_done[rule.action, who] + level
        if rule.kind == "dates":
            return np.array([*rule.levels, np.inf])[self.dates_done[index, who]]
        if rule.kind == "probability":
            left = np.maximum(-np.log1p(-level) - self.since_action[who], 0.0)
            return self.time[who] + units.time_to_exposure(who, left / factor)
        if rule.kind == "age":
            wait = np.maximum(level - units.age[who], 0.0) / units.pace[who]
        else:
            wait = units.time_to_intensity(who, level / factor)
        # An action that leaves the unit at its level is not repeated for ever: the rule rests until the next failure.
        fresh = units.age[who] == 0
        self.armed[index, who] |= wait > np.where(fresh, 0.0, _RELAPSE * np.minimum(units.law.median, units.age[who]))
        self.stalled |= not self.armed[index, who].all()
        return np.where(self.armed[index, who], self.time[who] + wait, np.inf)

    def _act(self, who: Array, action: Array, failed: Array) -> None:
        self.units.fail(who[failed])
        self.failures[who[failed]] += 1
        self.armed[:, who[failed]] = True
        self.since_action[who[action != NO_ACTION]] = 0.0
        planned = (action != NO_ACTION) & ~failed
        for kind in np.unique(action[planned]):
            chosen = who[planned & (action == kind)]
            self.units.act(chosen, kind)
            self.last_done[kind, chosen] = self.time[chosen]
            self.actions[chosen] += kind != FAILURE
            for path in self.paths if kind != FAILURE and self.units.effects[kind].renews else ():
                path.renew(chosen, self.time[chosen])
            if self.stop.warm_up:
                warm = chosen[self.actions[chosen] == self.stop.warm_up]
                self.exposure[warm], self.warm_at[warm] = 0.0, self.time[warm]

    def history(self) -> History:
        """The recorded run, with units named 1, 2, ..."""
        unit, time, action, watched, x = (np.concatenate(column) for column in zip(*self._rows, strict=True))
        size, form = len(self.time), self.model.form
        history = History(
            unit=unit,
            time=time,
            action=action,
            watched=watched,
            x=x,
            row=np.zeros_like(unit),
            units=[str(index + 1) for index in range(size)],
            origin=np.zeros(size),
            types=form.types,
            covariates=form.covariates if x.shape[1] else (),
            levels=self.model.levels,
        ).take(np.argsort(unit, kind="stable"))
        return history.take((history.action != NO_ACTION) | (history.gap > 0) | history.first)
