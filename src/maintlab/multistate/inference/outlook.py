"""Each asset's state now and its chance of staying up, given its own history and with nothing more done."""

import math
from dataclasses import dataclass, replace

import numpy as np

from maintlab.multistate.exact.chain import Chain
from maintlab.multistate.exact.statespace.situations import Step
from maintlab.multistate.exact.statespace.timetable import timetable
from maintlab.multistate.exact.stepping import ANY_AGE
from maintlab.multistate.inference.evidence import evidence_of, parts_of
from maintlab.multistate.inference.filtering import Filter
from maintlab.multistate.model import calendar
from maintlab.multistate.model.asset import Model
from maintlab.multistate.model.conditions import NEVER
from maintlab.multistate.records.histories import Histories

# An asset may have outlasted its law by far, so stays are followed further than for a fleet's averages.
_DEPTH = 100.0
_VALUES_PER_BATCH = 8_000_000


@dataclass(frozen=True, eq=False)
class Outlook:
    """`states` maps (component, state) to each asset's probability now. `survival[asset, h]` is the probability that it
    is up now and at each of the next h steps."""

    states: dict[tuple[str, str], np.ndarray]
    survival: np.ndarray


def steps_to_look_ahead(model: Model, at_least: int) -> int:
    """Far enough for nearly all lives to end, within ten horizons."""

    def life(name: str) -> float:
        wears = model.components[name].wear.values()
        stays = [[stay.law(model.values) for way in wear.exits for stay in way.stay.results()] for wear in wears]
        return sum(max(float(law.quantile(0.99)) + 1 for law in laws) for laws in stays)

    return max(at_least, model.horizon, math.ceil(min(max(map(life, model.components)), 10 * model.horizon, 20_000)))


def outlook(model: Model, histories: Histories, now: np.ndarray, ahead: int) -> Outlook:
    """At each asset's step `now`, which is no earlier than its last record."""
    states: dict[tuple[str, str], np.ndarray] = {}
    survival = np.ones((len(now), ahead + 1))
    for part in parts_of(model, histories, with_down=True):
        evidence = evidence_of(model, part, histories, now)
        follower, up = Filter(evidence, ahead=ahead, depth=_DEPTH), part.down.opposite()
        pairs = [(name, state) for name, component in part.components.items() for state in component.states]
        follower.outputs += [f"state.{name}.{state}" for name, state in pairs]
        lasts, last_of = np.unique(evidence.kinds[evidence.bounds[1:] - 1], return_inverse=True)
        lasts_up = np.array([follower.kind_of(replace(evidence.steps[kind], require=up)) for kind in lasts])
        table = timetable(part, [part.calendar], int(now.max()) + ahead)
        idle = [follower.kind_of(Step(step.known, step.known_next, (), (), up)) for step in table.steps]
        chain, future = follower.chain, np.array(idle)[table.kinds[0]]
        phases = now % calendar.repetition(part.calendar.values())[1] if part.calendar else np.zeros_like(now)
        found, size = np.empty((len(pairs), len(now))), max(_VALUES_PER_BATCH // chain.width, 1)
        for at in (slice(low, low + size) for low in range(0, len(now), size)):
            follower.move(beliefs := follower.opening(at), evidence.bounds[1:][at] - 1)
            vectors, rows = chain.vectors(2 * len(beliefs.at), beliefs.vectors), np.arange(len(beliefs.at))
            last, up_now = (
                chain.run(vectors, np.stack([rows, rows + len(rows), kinds, now[at] - 1], axis=1), normalise=True)
                for kinds in (lasts[last_of[at]], lasts_up[last_of[at]])
            )
            found[:, at] = last[1:] / last[0]
            mass, curves = vectors[len(rows) :, : chain.size] / last[0][:, None], survival[at]
            curves[:, 0] *= up_now[0] / last[0]
            for phase in np.unique(phases[at]) if part.down != NEVER else ():
                alike = phases[at] == phase
                curves[alike, 1:] *= _survival(chain, mass[alike], future[now[at][alike][0] :][:ahead])
        states |= dict(zip(pairs, found, strict=True))
    return Outlook(states, np.clip(survival, 0, 1))


def _survival(chain: Chain, mass: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """How much of each row of mass is left after each step. Many assets mix few cells, so those are run instead."""
    cells = np.flatnonzero(mass.any(axis=0))
    program = chain.program(kinds, ANY_AGE)

    def left(start: np.ndarray) -> np.ndarray:
        return chain.run(chain.vectors(2, start), program)[0]

    if len(cells) >= len(mass):
        return np.array([left(row) for row in mass])
    curves = np.array([left(np.arange(chain.size) == cell) for cell in cells]).reshape(len(cells), len(kinds))
    return mass[:, cells] @ curves
