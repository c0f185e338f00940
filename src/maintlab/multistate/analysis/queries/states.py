"""Sequences of sets of states, and the state given readings (Donat et al. 2008).

With Aₜ the step from t to t + 1, restricted to what is given about step t, the forward vectors αₜ₊₁ = Aₜ αₜ give the
probability of all that is given, and the state at t given the readings so far (filtering, then prediction). The
backward vectors βₜ = Aₜᵀ βₜ₊₁ bring in the later readings (smoothing): the state is then distributed as αₜ βₜ.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from maintlab.core.errors import InputError
from maintlab.multistate.analysis.queries.asking import History
from maintlab.multistate.analysis.queries.course import Course, run
from maintlab.multistate.analysis.queries.parts import Member, Part
from maintlab.multistate.exact import limits
from maintlab.multistate.exact.chain import Chain
from maintlab.multistate.exact.longrun import step_matrix
from maintlab.multistate.model.asset import HIDDEN, Model
from maintlab.multistate.model.series import DOWN

Curves = dict[str, np.ndarray]


def columns_of(model: Model) -> dict[str, tuple[str, str]]:
    """What is estimated: the components' states, and the `once` contexts."""
    names = [("state", name) for name in model.components if not name.startswith(HIDDEN)]
    names += [("context", name) for name, context in model.contexts.items() if not context.each_step]
    return {f"{kind}.{name}.{label}": (name, label) for kind, name in names for label in model.labels[name]}


@np.errstate(divide="ignore")
def _log_chances(part: Part, history: History, length: int, *, required: bool) -> np.ndarray:
    """For each step, the logarithm of the probability of all that is given up to it."""
    course = Course(part, history, length)
    for each in part.requirements if required else ():
        span = slice(each.first - 1, each.last)
        course.kinds[span] = course.requiring(course.kinds[span], each.condition)
    return np.cumsum(np.log(run(course.chain(length), course.kinds)[0][0]))


def _mixed(members: Sequence[Member], history: History, length: int, *, required: bool) -> np.ndarray:
    each = [
        np.log(member.weight) + sum(_log_chances(part, history, length, required=required) for part in member.parts)
        for member in members
    ]
    return np.logaddexp.reduce(each, axis=0, initial=-np.inf) + np.zeros(length)


def sequence_chances(members: Sequence[Member], history: History, last: int) -> np.ndarray:
    """For each step from `now` (or 1) on, the chance that the requirements have all held so far, given the history."""
    given = _mixed(members, history, history.now, required=False)[-1] if history.now else 0.0
    chances = np.exp(_mixed(members, history, max(last, history.now), required=True) - given)
    return np.minimum(chances[max(history.now - 1, 0) :], 1.0)


@dataclass(frozen=True, eq=False)
class StateProbabilities:
    """`filtered` and `smoothed` cover steps 1 to now, and `predicted` those after. `weights` are the members', now."""

    filtered: Curves
    smoothed: Curves
    predicted: Curves
    weights: np.ndarray
    log_likelihood: float


@dataclass(frozen=True, eq=False)
class _Followed:
    """`seen` is the log-probability of the readings up to each step. Curves run on past now in `forward`."""

    seen: np.ndarray
    forward: Curves
    smoothed: Curves
    availability: np.ndarray


@np.errstate(divide="ignore", invalid="ignore")
def _follow(part: Part, history: History, ahead: int) -> _Followed:
    now, columns = history.now, columns_of(part.model)
    course = Course(Part(part.model), history, now + ahead)
    chain = course.chain(now + ahead, ["availability", DOWN])
    limits.check_size(now * chain.width, limits.MAX_ENTRIES / 2, "values", chain.model.file)
    limits.check_size(3 * chain.step_work * (now + ahead), limits.MAX_WORK, "multiplications", chain.model.file)
    by_mode, size = np.zeros((2, now + ahead, len(chain.graph.modes))), chain.size
    modes = chain.cells.rows[:, 0]
    step = cache(lambda kind: _step(chain, kind))
    mass, kept, before = chain.weighted.starts[0, :size], [], 0.0
    seen, availability = np.zeros(now + ahead), np.zeros(now + ahead)
    for t, kind in enumerate(course.kinds.tolist()):
        # What is up or down is what agrees with this step's readings, before any dated entry at the next.
        matrix, up, agreeing = step(kind)
        by_mode[0, t] = np.bincount(modes, mass * agreeing, by_mode.shape[2])
        total = by_mode[0, t].sum()
        seen[t], availability[t] = before + np.log(total), up @ mass / (total or 1.0)
        kept += [mass] if t < now else []
        mass = matrix @ mass
        before += np.log(mass.sum())
        mass /= mass.sum() or 1.0
    later = step(int(course.kinds[now - 1]))[2]
    for t in reversed(range(now)):
        if t < now - 1:
            later = later @ step(int(course.kinds[t]))[0]
        # Cells that hold no mass could otherwise set the scale, and make those that do underflow.
        later = np.where(kept[t] > 0, later, 0.0)
        later = later / (later.max() or 1.0)
        by_mode[1, t] = np.bincount(modes, kept[t] * later, by_mode.shape[2])
    situations = [chain.graph.situation(mode) for mode in range(len(chain.graph.modes))]
    shares = np.nan_to_num(by_mode / by_mode.sum(axis=2, keepdims=True))
    found = {key: shares @ [mode[name] == label for mode in situations] for key, (name, label) in columns.items()}
    forward, smoothed = {k: v[0] for k, v in found.items()}, {k: v[1, :now] for k, v in found.items()}
    return _Followed(seen, forward, smoothed, availability)


def _step(chain: Chain, kind: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrix between cells; and for each cell, the chance of this step's readings with the asset up, and in all."""
    matrix = step_matrix(chain.weighted.operator, kind, chain.width)
    up, down = matrix[-2:].toarray()
    return matrix[: chain.size], up, up + down


def estimate(model: Model, members: Sequence[Member], history: History, ahead: int) -> StateProbabilities:
    now = history.now
    followed = [[_follow(part, history, ahead) for part in member.parts] for member in members]
    logs = np.array([np.log(m.weight) + sum(p.seen for p in parts) for m, parts in zip(members, followed, strict=True)])
    total = np.logaddexp.reduce(logs.reshape(len(members), now + ahead), axis=0, initial=-np.inf)
    if not np.isfinite(total[:now]).all():
        step = int(np.isfinite(total).argmin()) + 1
        read = " and ".join(f"{name} = {label}" for name, label in history.steps[step - 1].readings or ())
        cause = f"The history is impossible under the study at step {step}{f', where {read}' if read else ''}"
        raise InputError(cause, "Correct the reading, give the action that was done before it, or widen the `errors`")
    weights = np.exp(logs - total)
    forward: Curves = defaultdict(lambda: np.zeros(now + ahead))
    smoothed: Curves = defaultdict(lambda: np.zeros(now))
    for member, parts, weight in zip(members, followed, weights, strict=True):
        shared = {f"context.{name}.{label}": 1.0 for name, label in member.contexts.items()}
        for key, curve in ({k: v for part in parts for k, v in part.forward.items()} | shared).items():
            forward[key] += weight * curve
        for key, curve in ({k: v for part in parts for k, v in part.smoothed.items()} | shared).items():
            smoothed[key] += weight[now - 1] * curve
        forward["availability"] += weight * np.prod([part.availability for part in parts], axis=0)
    keys = list(columns_of(model))
    return StateProbabilities(
        {key: forward[key][:now] for key in keys},
        {key: smoothed[key] for key in keys},
        {key: forward[key][now:] for key in (*keys, "availability")},
        weights[:, now - 1],
        float(total[now - 1]),
    )
