"""Exact series and long-run means of a whole model, evaluated as one group or as independent parts."""

import copy
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from maintlab.core.wording import option
from maintlab.multistate.exact import limits, longrun
from maintlab.multistate.exact.engine import MAX_PERIOD, Engine, most_cells
from maintlab.multistate.exact.statespace.graph import most_modes
from maintlab.multistate.exact.statespace.split import Split, split
from maintlab.multistate.exact.statespace.timetable import Calendar
from maintlab.multistate.model import calendar, series
from maintlab.multistate.model.asset import Model, Schedule, Slot
from maintlab.multistate.model.lowering import lower

# Below this many cells, looking for independent groups costs more than it saves.
SPLIT_ABOVE = 5_000
_BANDED = "Ages are counted in bands (`age_step`), so the figures are close, not exact."


class System:
    """Gives the series `names` of a model. Each of `policies` gives other values, in steps, to parameters that set only
    the dates of schedules; results have one row for each. Systems that differ only in such dates may keep what they
    compile in one `shared` dict."""

    def __init__(
        self,
        model: Model,
        names: Sequence[str],
        policies: Sequence[Mapping[str, Fraction]] = ({},),
        free: Collection[Slot] = (),
        shared: dict[Any, Any] | None = None,
    ) -> None:
        self.model, self.names, self.free = lower(model), tuple(names), free
        self.calendars = _calendars(self.model, policies)
        self.outputs = series.raw_names(names)
        banded = any(wear.age_step for part in model.components.values() for wear in part.wear.values())
        self._notices = [_BANDED] if banded else []
        self.split: Split | None = None
        if len(model.components) > 1 and is_large(self.model):
            self.split = split(self.model, (*self.outputs, "availability"), free)
        self.joint = Engine(self.model, self.outputs, self.calendars, free, shared)
        parts = self.split.parts if self.split else []
        self.engines = [Engine(part.model, list(part.outputs), self.calendars, free) for part in parts] or [self.joint]

    def with_values(self, values: Sequence[float]) -> "System":
        """The same compiled system for other values of the study's slots, of which only the free ones may differ."""
        other, full = copy.copy(self), (*values, *self.model.values[len(values) :])
        other.model, other.joint = replace(self.model, values=full), self.joint.with_values(full)
        other.engines = [engine.with_values(full) for engine in self.engines] if self.split else [other.joint]
        return other

    @property
    def notices(self) -> list[str]:
        return list(dict.fromkeys([*self._notices, *(n for e in (self.joint, *self.engines) for n in e.notices)]))

    def work(self) -> float:
        """About how many multiplications one policy takes. Raises TooLargeError where the memory would not do."""
        return sum(engine.work(self.model.horizon) for engine in self.engines)

    def series(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        """Each series by (policy, step). Raises TooLargeError for reliability that would need too large a group."""
        raw = self.raw(self.model.horizon)
        found = {n: series.from_raw(self.model, n, raw) for n in names if n not in series.SURVIVAL_SERIES}
        if len(found) < len(names):
            found["reliability"], found["hazard"] = self.survival(raw.get("availability"))
        return {name: found[name] for name in names}

    def raw(self, steps: int) -> dict[str, np.ndarray]:
        if self.split is None:
            return self.joint.raw(steps)
        return self.combine([engine.raw(steps) for engine in self.engines], (len(self.calendars), steps), self.outputs)

    def tape_inputs(self, parts: Sequence[Mapping[str, Any]], shape: tuple[int, ...]) -> np.ndarray:
        assert self.split is not None
        inputs = np.zeros((len(self.split.tape.inputs), *shape))
        for row, key in enumerate(self.split.tape.inputs):
            inputs[row] = parts[key[0]].get(key[1], 0.0) if isinstance(key, tuple) else self.model.values[key]
        return inputs.reshape(len(inputs), math.prod(shape))

    def combine(
        self, parts: Sequence[Mapping[str, Any]], shape: tuple[int, ...], names: Sequence[str]
    ) -> dict[str, np.ndarray]:
        """The whole model's raw series from those of its parts."""
        assert self.split is not None
        tape, rows = self.split.tape, [self.split.results[name] for name in names]
        inputs = self.tape_inputs(parts, shape)
        width = 2_000_000 // len(tape) + 1
        pieces = [tape.forward(inputs[:, low : low + width])[rows] for low in range(0, inputs.shape[1], width)]
        return dict(zip(names, np.concatenate(pieces, axis=1).reshape(len(names), *shape), strict=True))

    @cached_property
    def in_series(self) -> bool:
        return self.split is not None and "reliability" in self.split.results

    def survival(self, availability: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        steps, shape = self.model.horizon, (len(self.calendars), self.model.horizon)
        if self.split is None:
            return self.joint.survival(steps, availability)
        if self.in_series:
            parts = [engine.survival(steps) for engine in self.engines]
            reliability = self.combine([{"reliability": part[0]} for part in parts], shape, ["reliability"])
            if self.split.mixed:
                return reliability["reliability"], series.hazard_of(reliability["reliability"])
            # From the parts' own hazards, which stay accurate after the reliability has underflowed.
            # Nothing is left once a part has neither survivors nor, but for rounding, any chance of having them.
            ended = np.any([(left == 0) & (hazard > 1 - 1e-12) for left, hazard in parts], axis=0)
            alive = np.cumsum(ended, axis=1) == ended
            return reliability["reliability"], (1 - np.prod([1 - part[1] for part in parts], axis=0)) * alive
        if self._only_worsens():
            up = self.combine([engine.raw(steps) for engine in self.engines], shape, ["availability"])["availability"]
            return up, series.hazard_of(up)
        chain = self.joint.chain(self.joint.timetable(steps), steps, survivors=True, depth=40.0)
        limits.check_size(chain.step_work * steps, limits.MAX_WORK, "multiplications", self.model.file)
        return self.joint.survival(steps)

    def _only_worsens(self) -> bool:
        """Whether `down` just counts components in states that they never leave."""

        def lasting(condition: Any) -> bool:
            if hasattr(condition, "parts"):
                return all(map(lasting, condition.parts))
            part = self.model.components.get(condition.name)
            touched = any(condition.name in self.model.actions[rule.action].sets for rule in self.model.rules)
            return part is not None and not touched and not condition.negated and condition.labels.isdisjoint(part.wear)

        return lasting(self.model.down)

    def long_run(self, names: Sequence[str], policy: int, budget: float) -> dict[str, float]:
        """Long-run means, with about `budget` multiplications for each solve."""
        wanted = series.raw_names(names)
        try:
            raw = self._settled_means(wanted, policy, budget) if wanted else {}
        except limits.TooLargeError:
            raw = self._windowed_means(wanted, policy, budget)
        found = {n: series.long_run_from_raw(self.model, n, raw) for n in names if n not in series.SURVIVAL_SERIES}
        if len(found) < len(names):
            found |= self._long_run_survival(policy, budget, "hazard" in names)
        return {name: found[name] for name in names}

    def settled_parts(self, policy: int, budget: float) -> list[Any]:
        """Each part's long run, all counted from the same step."""
        lead, _ = calendar.repetition(self.calendars[policy].values())
        return [engine.settled(policy, budget, lead) if engine.outputs else None for engine in self.engines]

    def aligned(self, settled: Sequence[Any], names: Sequence[str]) -> tuple[list[dict[str, np.ndarray]], int]:
        """The parts' outputs over one common period, or just their means where no product is taken."""
        assert self.split is not None
        rows = [dict(zip(s.period.chain.graph.outputs, s.outputs, strict=True)) if s else {} for s in settled]
        if self.split.crossing.isdisjoint(names):
            return [{name: row.mean(keepdims=True) for name, row in part.items()} for part in rows], 1
        length = math.lcm(*(len(s.period.kinds) for s in settled if s))
        limits.check_size(length * len(self.split.tape.inputs), limits.MAX_ENTRIES / 4, "values", self.model.file)
        # Parts that each keep a rhythm of their own could stay in step for ever, which their limits do not show.
        rhythmic = sum(longrun.keeps_rhythm(s.period, s.mass) for s in settled if s)
        limits.check_size(rhythmic, 1, "part with a rhythm of its own", self.model.file)
        return [{name: np.resize(row, length) for name, row in part.items()} for part in rows], length

    def _settled_means(self, names: Sequence[str], policy: int, budget: float) -> dict[str, float]:
        if self.split is None:
            settled = self.joint.settled(policy, budget)
            return dict(zip(settled.period.chain.graph.outputs, settled.outputs.mean(axis=1), strict=True))
        parts, length = self.aligned(self.settled_parts(policy, budget), names)
        return {name: float(row.mean()) for name, row in self.combine(parts, (length,), names).items()}

    def _windowed_means(self, names: Sequence[str], policy: int, budget: float) -> dict[str, float]:
        """Means over ever longer runs under a smooth window, which forgets both the start and any beat between periods
        faster than any power of the length (a weighted Birkhoff average)."""
        alone = copy.copy(self)
        alone.calendars = [self.calendars[policy]]
        models = [replace(engine.model, values=self.model.values) for engine in self.engines]
        alone.engines = [Engine(m, e.outputs, alone.calendars) for m, e in zip(models, self.engines, strict=True)]
        alone.joint = alone.engines[0]
        longest = min(MAX_PERIOD, limits.MAX_ENTRIES // (4 * sum(len(e.outputs) + 1 for e in self.engines)))
        lead, _ = calendar.repetition(self.calendars[policy].values())
        steps, means, error = min(max(4 * self.model.horizon, 8 * lead, 4096), longest), None, math.inf
        while steps <= longest and error > 1e-11:
            if sum(engine.work(steps) for engine in alone.engines) > budget:
                break
            raw = alone.raw(steps)
            half, means = (_windowed(np.array([raw[n][0, :end] for n in names])) for end in (steps // 2, steps))
            scale = np.array([np.abs(raw[name]).mean() for name in names])
            error = float(np.max(np.abs(means - half) / (scale + 1e-300)))
            steps = min(4 * steps, longest) + (steps == longest)
        if means is None or error > 0.02:
            remedy = f"Use a measure over the horizon, periods of whole steps, or {option('method', 'simulate')}"
            raise limits.TooLargeError("The long run settles too slowly to be found", remedy, self.model.file)
        if error > 1e-9:
            self._notices.append(f"Long-run figures are averages over a very long run, good to about {error:.0e}.")
        return dict(zip(names, means.tolist(), strict=True))

    def _long_run_survival(self, policy: int, budget: float, with_hazard: bool) -> dict[str, float]:
        def lasting(engine: Engine) -> float:
            return float(engine.settled(policy, budget, survivors=True).outputs[0].mean())

        if self.in_series:
            parts = [{"reliability": lasting(engine) if engine.model.down.names() else 1.0} for engine in self.engines]
            reliability = float(self.combine(parts, (1,), ["reliability"])["reliability"][0])
        else:
            reliability = lasting(self.joint)
        hazard = 0.0 if reliability > 0 else None
        if hazard is None and with_hazard and not self.in_series:
            hazard = self.joint.final_hazard(policy, budget)
        return {"reliability": reliability, "hazard": math.nan if hazard is None else hazard}


def is_large(model: Model) -> bool:
    return most_modes(model) * 50 > SPLIT_ABOVE or most_cells(model, model.horizon) > SPLIT_ABOVE


def _windowed(values: np.ndarray) -> np.ndarray:
    position = (np.arange(values.shape[1]) + 0.5) / values.shape[1]
    window = np.exp(-1 / (position * (1 - position)))
    return values @ window / window.sum()


def _calendars(model: Model, policies: Sequence[Mapping[str, Fraction]]) -> list[Calendar]:
    calendars: list[dict[str, Any]] = [dict(model.calendar) for _ in policies]
    for name, timing in model.calendar.items():
        if isinstance(timing, Schedule):
            made: dict[tuple[int, int], Schedule] = {}
            for each, policy in zip(calendars, policies, strict=True):
                every = policy.get(timing.every_parameter or "", timing.every)
                first = policy.get(timing.first_parameter or "", timing.first)
                if (key := (id(every), id(first))) not in made:
                    made[key] = replace(timing, every=every, first=first)
                each[name] = made[key]
    return list(calendars)
