"""Each asset's state now and its chance of staying up, given its own history and with nothing more done."""

import math
from dataclasses import dataclass

import numpy as np

from maintlab.multistate.inference.beliefs import beliefs_of
from maintlab.multistate.inference.projection import SURVIVAL, project
from maintlab.multistate.model.asset import Model
from maintlab.multistate.records.histories import Histories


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
    beliefs = beliefs_of(model, histories, now)
    return Outlook(beliefs.states, np.clip(project(beliefs, ahead, [SURVIVAL]).series[SURVIVAL], 0, 1))
