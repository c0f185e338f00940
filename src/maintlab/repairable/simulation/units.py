"""Many simulated units, moved forward together.

Between two actions a unit's intensity, before covariates and frailty, is pace · h(age) - reduction. The next failure
comes when its integral reaches an exponential draw (Brenière 2021, 1.55).
"""

import numpy as np

from maintlab.core.errors import InputError
from maintlab.repairable.data.history import FAILURE
from maintlab.repairable.model.effects import INFINITE, PACES
from maintlab.repairable.model.virtual_age import Model

Array = np.ndarray
Index = np.ndarray | slice


def keys_for(seed: np.random.SeedSequence, units: int) -> Array:
    """One random key for each unit. More units leave the first keys as they were."""
    return np.random.PCG64(seed).random_raw(units)


def _uniform(keys: Array, counter: Array) -> Array:
    """Draw number `counter` of each key's SplitMix64 stream (Steele, Lea and Flood 2014).

    NumPy's generators cannot be addressed like this, and it is what gives a unit the same k-th draw under any policy.
    """
    z = keys + counter.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52


class Units:
    """The state of new units. Methods take the indices of those to move; callers silence floating-point warnings."""

    def __init__(self, model: Model, keys: Array) -> None:
        self.law, self.effects, self.keys = model.law, model.form.effects, keys
        self.on_intensity = model.form.on_intensity
        if self.on_intensity and self.law.falls:
            cause = "Under ARI a hazard that falls with age takes the intensity below 0, so the model has no future"
            raise InputError(cause, "Use an ARA effect, or a baseline that rises")
        self.rho, self.paces, self.chances = (
            model.form.by_action(model.values, role) for role in ("reduction", "pace", "chance")
        )
        size = len(keys)
        self.age, self.pace, self.reduction = np.zeros(size), np.ones(size), np.zeros(size)
        # The increments that a finite memory can still reach, newest first, and the level that the last action left.
        self.recent = np.zeros((size, max(0, *(effect.memory for effect in self.effects))))
        self.settled = np.zeros(size)
        self.uses = np.zeros((len(self.effects), size))
        self.draws, self.tosses = np.zeros(size, dtype=np.int64), np.zeros(size, dtype=np.int64)
        # The exposure that each unit can still take before it fails.
        self.reserve = -np.log(_uniform(keys, self.draws))

    def intensity(self, who: Index) -> Array:
        return self.pace[who] * self.law.hazard(self.age[who]) - self.reduction[who]

    def exposure(self, who: Index, time: Array | float) -> Array:
        exposure = self.law.exposure(self.age[who], self.pace[who] * time)
        return exposure - self.reduction[who] * time if self.on_intensity else exposure

    def time_to_exposure(self, who: Index, exposure: Array) -> Array:
        age = self.age[who]
        time = self.law.gain_for(age, exposure) / self.pace[who]
        if not self.on_intensity:
            return time
        # Exposure is convex in time, so Newton's method falls to the root from any point above it.
        reduction = self.reduction[who]
        for _ in range(200):
            short = self.exposure(who, time) < exposure * (1 - 1e-9)
            if not short.any():
                break
            time = np.where(short, 2 * time, time)
        for _ in range(200):
            step = np.nan_to_num((self.exposure(who, time) - exposure) / (self.law.hazard(age + time) - reduction))
            time = np.where(short, np.inf, time - np.clip(step, 0, time))
            if not (step > 1e-11 * time).any():
                break
        return time

    def time_to_intensity(self, who: Index, level: Array) -> Array:
        age = self.age[who]
        reached = self.law.age_at((level + self.reduction[who]) / self.pace[who])
        # A unit past its hazard's peak does not come back to it.
        later = np.where(reached >= age * (1 - 1e-6), np.maximum(reached - age, 0) / self.pace[who], np.inf)
        return np.where(self.intensity(who) >= level, 0.0, later)

    def run(self, who: Index, time: Array | float) -> None:
        self.age[who] += self.pace[who] * time

    def fail(self, who: Array) -> None:
        self.draws[who] += 1
        self.reserve[who] = -np.log(_uniform(self.keys[who], self.draws[who]))
        self.act(who, FAILURE)

    def act(self, who: Array, action: int) -> None:
        effect, rho = self.effects[action], self.rho[action]
        if effect.renews:
            return self._renew(who)
        level = np.where(self.age[who] > 0, self.intensity(who), 0.0) if self.on_intensity else self.age[who]
        removed = rho * level
        if self.recent.size:
            recent = np.column_stack([level - self.settled[who], self.recent[who, :-1]])
            reach = slice(None if effect.memory == INFINITE else effect.memory)
            if effect.memory != INFINITE:
                removed = rho * recent[:, reach].sum(axis=1)
            recent[:, reach] *= 1 - rho
            self.recent[who], self.settled[who] = recent, level - removed
        if self.on_intensity:
            self.reduction[who] += removed
        else:
            self.age[who] = np.maximum(level - removed, 0)
        if effect.pace:
            power, used = PACES[effect.pace], self.uses[action, who]
            self.pace[who] *= self.paces[action] ** (power(used) - power(used + 1))
            self.uses[action, who] = used + 1
        if effect.by_chance:
            self.tosses[who] += 1
            self._renew(who[_uniform(~self.keys[who], self.tosses[who]) < self.chances[action]])
        return None

    def _renew(self, who: Array) -> None:
        self.age[who] = self.reduction[who] = self.recent[who] = self.settled[who] = self.uses[:, who] = 0.0
        self.pace[who] = 1.0
