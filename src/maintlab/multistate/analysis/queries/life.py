"""The time until an asset is first down, and the long-run frequency of its failures.

The life L counts the steps spent up, from now on. With S(h) = P(L > h), its mean is Σ S(h), and the survival of parts
in series is the product of theirs. The sum runs until S is negligible, or until the survivors' distribution repeats
from one period to the next, when the rest is geometric. Otherwise one part's sum is (I - M)⁻¹x, for the period's map M.

Failures come at the long-run rate ν = P(up at t, down at t + 1). Then MTBF = 1/ν and MTTR = P(down)/ν.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from maintlab.multistate.analysis.queries.asking import History
from maintlab.multistate.analysis.queries.course import Course, repetition, run
from maintlab.multistate.analysis.queries.parts import Member, Part
from maintlab.multistate.exact import limits, longrun
from maintlab.multistate.exact.chain import Chain
from maintlab.multistate.exact.engine import MAX_AGES, MAX_PERIOD, most_cells
from maintlab.multistate.exact.stepping import ANY_AGE
from maintlab.multistate.model.conditions import NEVER

QUANTILES = (0.05, 0.5, 0.95)
MAX_CURVE = 20_000
# Multiplications for a first try at a sum, and for any one solve.
_QUICK, _BUDGET = 5e8, 2e10
_NEGLIGIBLE = 1e-18
# The long run is found by iteration, which can leave a chance this small where there is none.
_ROUNDING = 1e-14
# Where ages must be cut, figures that still change by more than this share are not given.
_ROUGH = 0.01
_MASS, _STOPPED = 0, 1

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Life:
    """The time until an asset is first down, in steps.

    Attributes
    ----------
    mean : float
        Infinite if the asset may never be down; NaN if it lies too far ahead to find.
    at_least : float
        A lower bound on the mean.
    never : float
        The chance of never being down.
    quantiles : dict
        By probability. A quantile is infinite if it is never reached, and NaN if it lies too far ahead to find.
    survival : ndarray
        `survival[h]` is the chance of being up now and at each of the next h steps.
    """

    mean: float
    at_least: float
    never: float
    quantiles: dict[float, float]
    survival: np.ndarray


@dataclass(frozen=True)
class Cycle:
    """The long run: failures a step, the share of time down, and whether some assets end down for good."""

    frequency: float
    unavailability: float
    stuck: bool


def _never_stopped(period: longrun.Period, mass: np.ndarray) -> float:
    left = longrun.settle(period, mass, _BUDGET)
    return float(left.sum()) if left.sum() > 1e-13 else 0.0


class _Survivors:
    """One part's survival from now on, found as far as it is asked for."""

    def __init__(self, part: Part, history: History, lead: int, period: int, ages: int) -> None:
        course, past = Course(Part(part.model), history, lead + period), max(history.now - 1, 0)
        up = course.requiring(course.kinds[past:], part.model.down.opposite())
        self.chain = course.chain(None, ages=ages)
        # A step's MASS and STOPPED sum to the chance of its readings.
        outputs, self.opening = run(self.chain, np.append(course.kinds[:past], up[: lead - past]))
        self.period, self.lead = longrun.Period(self.chain, up[lead - past :]), lead - past
        self.known_logs, self._mass, self.settled = _log_going_on(outputs[:, past:]), self.opening, False
        self.opening_chance = float(np.exp(self.known_logs.sum()))

    def logs(self, count: int) -> np.ndarray:
        """The logarithms of the chances of lasting each of the first `count` steps."""
        kinds = self.period.kinds
        if count > len(self.known_logs) and not self.settled:
            repeats = math.ceil((count - len(self.known_logs)) / len(kinds))
            outputs, before = run(self.chain, np.tile(kinds, repeats), self._mass)
            last, self._mass = run(self.chain, kinds, before)
            self.known_logs = np.concatenate([self.known_logs, _log_going_on(outputs), _log_going_on(last)])
            earlier, later = outputs[_STOPPED, -len(kinds) :], last[_STOPPED]
            steady = np.abs(later - earlier).sum() <= 1e-12 * later.sum() + 1e-25
            self.settled = bool(steady and np.abs(self._mass - before).sum() < 1e-13)
        repeated = np.resize(self.known_logs[-len(kinds) :], max(count - len(self.known_logs), 0))
        return np.append(self.known_logs, repeated)[:count]

    def never(self) -> float:
        return self.opening_chance and self.opening_chance * _never_stopped(self.period, self.opening)

    def mean(self) -> float | None:
        """By one linear solve, where every asset is down in the end."""
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        period, size = self.period, self.chain.size
        visits = None if period.work < 1e6 else longrun.solve(period, self.opening, _BUDGET / period.work, 1.0)
        if visits is None and period.work < 2e7:
            matrix, sink = longrun.unrolled(period)
            # The shift keeps the cells that cannot be reached from making this singular.
            factors = splu((eye_array(sink) * (1 + 2e-15) - matrix.tocsr()[:sink, :sink]).tocsc())
            visits = factors.solve(np.pad(self.opening, (0, sink - size)))[:size]
        if visits is None:
            return None
        # All the mass is stopped in the end. Dividing by what is cancels the rounding of I - M when failures are rare.
        going_on, stopped = period.outputs(visits).sum(axis=1)
        return float(np.exp(np.cumsum(self.known_logs[: self.lead])).sum() + self.opening_chance * going_on / stopped)


@np.errstate(divide="ignore", invalid="ignore")
def _log_going_on(outputs: np.ndarray) -> np.ndarray:
    return np.where(outputs[_MASS] > 0, -np.log1p(outputs[_STOPPED] / outputs[_MASS]), -np.inf)


class _Series:
    """Parts in series."""

    def __init__(self, member: Member, history: History, ages: int) -> None:
        parts = [part for part in member.parts if part.model.down != NEVER] or member.parts[:1]
        lead, periods = repetition(parts, history.now)
        self.parts = [_Survivors(part, history, lead, n, ages) for part, n in zip(parts, periods, strict=True)]
        self.period = math.lcm(*periods)

    def survival(self, count: int) -> np.ndarray:
        return np.exp(np.cumsum(np.sum([part.logs(count) for part in self.parts], axis=0)))

    def affords(self, count: int, budget: float) -> bool:
        work = sum(part.chain.step_work for part in self.parts if not part.settled)
        return count * work <= budget and count * len(self.parts) <= 10 * MAX_PERIOD and count <= MAX_PERIOD

    def _summed(self, budget: float) -> tuple[float, bool]:
        """The sum of the survival, and whether it is complete."""
        count = self.parts[0].lead + 64
        while True:
            survival = self.survival(count)
            if survival[-1] < _NEGLIGIBLE:
                return float(survival.sum()), True
            if all(part.settled for part in self.parts) and self.period <= MAX_PERIOD:
                count = max(len(part.known_logs) for part in self.parts)
                decay = -math.expm1(sum(part.logs(count + self.period)[count:].sum() for part in self.parts))
                survival = self.survival(count + self.period)
                if decay < 1e-20:
                    return float(survival.sum()), False
                return float(survival[:count].sum() + survival[count:].sum() / decay), True
            if not self.affords(count := 2 * count, budget):
                return float(survival.sum()), False

    def mean(self) -> tuple[float, float, float]:
        """The mean, a lower bound on it, and the chance of never being down."""
        total, complete = self._summed(_QUICK)
        if not complete:
            never = 1.0
            for part in self.parts:
                never = never and never * part.never()
            if never > 0:
                return math.inf, total, never
            if len(self.parts) == 1 and (mean := self.parts[0].mean()) is not None:
                return mean, mean, 0.0
            total, complete = self._summed(_BUDGET)
        return total if complete else math.nan, total, 0.0


def _life(members: Sequence[Member], history: History, ahead: int, ages: int) -> tuple[Life, list[Chain]]:
    weights, each = np.array([m.weight for m in members]), [_Series(member, history, ages) for member in members]
    mean, at_least, never = map(float, weights @ np.array([series.mean() for series in each]))
    count, floor = max(ahead + 1, 2), never + 0.01 * (1 - never)
    while True:
        survival = weights @ np.array([series.survival(count) for series in each])
        if survival[-1] <= floor + 1e-12 or not all(series.affords(2 * count, _BUDGET / 4) for series in each):
            break
        count *= 2
    quantiles = {}
    for level in QUANTILES:
        steps = int(np.sum(survival > 1 - level + 1e-12))
        quantiles[level] = float(steps) if steps < count else math.inf if never >= 1 - level else math.nan
    shown = max(ahead + 1, min(int(np.sum(survival > floor + 1e-12)) + 1, MAX_CURVE))
    chains = [part.chain for series in each for part in series.parts]
    return Life(mean, at_least, never, quantiles, survival[:shown]), chains


def _settled_cycle(
    part: Part, lead: int, length: int, ages: int
) -> tuple[np.ndarray, np.ndarray, bool, longrun.Period]:
    """Over one period of the long run: the chances of being up, of being down, and of failing at the next step. Then
    the mass at its start, whether some of it is down for good, and the period."""
    course = Course(Part(part.model), History(), lead + length)
    kinds = course.kinds[lead:]
    up, down = (course.requiring(kinds, condition) for condition in (part.model.down.opposite(), part.model.down))
    chain = course.chain(None, ages=ages)
    period = longrun.Period(chain, kinds)
    mass = longrun.settle(period, run(chain, course.kinds[:lead])[1], _BUDGET)
    row, any_age = np.arange(length) % 2, np.full(length, ANY_AGE)
    lines = [(row, row * 0 + 2, up), (row * 0 + 2, row * 0 + 3, np.roll(up, -1)), (row, 1 - row, kinds)]
    program = np.stack([np.stack([*line, any_age], axis=1) for line in lines], axis=1).reshape(-1, 4)
    outputs = chain.run(chain.vectors(4, mass), program)
    chances = np.array([outputs[_MASS, ::3], outputs[_STOPPED, ::3], outputs[_STOPPED, 1::3]])
    return chances, mass, _never_stopped(longrun.Period(chain, down), mass) > 0, period


def _cycle(members: Sequence[Member], ages: int) -> tuple[Cycle, list[Chain]]:
    frequency, unavailability, stuck, chains = 0.0, 0.0, False, []
    for member in members:
        parts = [part for part in member.parts if part.model.down != NEVER]
        if not parts:
            continue
        (lead, periods), file = repetition(parts, 0), parts[0].model.file
        length = math.lcm(*periods)
        limits.check_size(length * len(parts), limits.MAX_ENTRIES / 12, "values", file)
        found = [_settled_cycle(part, lead, period, ages) for part, period in zip(parts, periods, strict=True)]
        if len(parts) > 1:
            # Parts that each keep a rhythm of their own could stay in step for ever, which their limits do not show.
            rhythmic = sum(longrun.keeps_rhythm(period, mass) for _, mass, _, period in found)
            limits.check_size(rhythmic, 1, "part with a rhythm of its own", file)
        up, down, failing = np.stack([np.tile(each[0], length // each[0].shape[1]) for each in found], axis=1)
        frequency += member.weight * float(np.mean(up.prod(axis=0) * _any(failing / np.where(up > 0, up, 1.0))))
        unavailability += member.weight * float(np.mean(_any(down)))
        stuck |= any(each[2] for each in found)
        chains += [each[3].chain for each in found]
    if frequency < _ROUNDING:
        frequency, unavailability = 0.0, unavailability * (unavailability > 1e3 * _ROUNDING)
    return Cycle(frequency, unavailability, stuck), chains


@np.errstate(divide="ignore")
def _any(chances: np.ndarray) -> np.ndarray:
    """The chance of any of some independent events (rows), accurate also when they are rare."""
    return -np.expm1(np.log1p(-np.clip(chances, 0, 1)).sum(axis=0))


def _refined(
    members: Sequence[Member],
    now: int,
    find: Callable[[int], tuple[T, list[Chain]]],
    figures: Callable[[T], Sequence[float]],
    notices: list[str],
) -> T:
    """Follow ages further and further, until no stay is cut or the figures no longer change."""

    def cells(ages: int) -> float:
        return max(most_cells(part.model, ages) for member in members for part in member.parts)

    ages = next((count for count in (4096, 512, 128, 32) if cells(count) <= 50_000), 16)
    before, change = None, math.inf
    while ages <= MAX_AGES:
        try:
            found, chains = find(now + ages)
        except limits.TooLargeError:
            if change > _ROUGH:
                raise
            break
        if before is not None:
            old, new = (np.nan_to_num(figures(each), nan=-1.0, posinf=1e300) for each in (before, found))
            change = float(np.max(np.abs(new - old) / (np.abs(new) + 1e-300)))
        if change < 1e-9 or all(count < now + ages for chain in chains for count in chain.ages.values()):
            return found
        before, ages = found, ages * (4 if cells(4 * ages) <= 1e6 else 2)
    if before is None or change > _ROUGH:
        raise limits.TooLargeError(f"An exact answer needs more than the limit of {MAX_AGES:,} ages")
    notices.append(f"Some stays are too long to follow in full, so the mean times are good to about {change:.0e}.")
    return before


def life_of(members: Sequence[Member], history: History, ahead: int, notices: list[str]) -> Life:
    """The members' weights are those given the history."""

    def figures(life: Life) -> list[float]:
        return [life.mean, life.never, 1 + life.survival[ahead], *life.quantiles.values()]

    return _refined(members, history.now, lambda ages: _life(members, history, ahead, ages), figures, notices)


def cycle_of(members: Sequence[Member], notices: list[str]) -> Cycle:
    return _refined(members, 0, lambda ages: _cycle(members, ages), lambda c: [c.frequency, c.unavailability], notices)
