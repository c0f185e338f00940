"""The condition of the fleets, year by year, in a set of futures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError, suggest
from maintlab.core.wording import option
from maintlab.multistate.policy.programme.fleet.assets import Fleet
from maintlab.multistate.policy.programme.solving.futures import Futures
from maintlab.multistate.policy.programme.solving.steps import BACKLOG, DOWN, OTHER_COSTS


@dataclass(frozen=True, eq=False)
class Gauge:
    """For each fleet, `poor_from` gives the first state of some components that counts as poor."""

    fleets: Sequence[Fleet]
    poor_from: Sequence[dict[str, int]]

    @classmethod
    def of(cls, fleets: Sequence[Fleet], poor: str | None) -> "Gauge":
        """Poor is the state named and all worse. By default it starts at the state called poor, or the worst third."""
        named = [_named(fleet, poor) if poor else {} for fleet in fleets]
        if poor and not any(named):
            states = list(dict.fromkeys(s for f in fleets for part in f.model.components.values() for s in part.states))
            raise InputError(
                f"{option('poor', poor)} is not a state", suggest(poor, states), argument="poor", choices=states
            )
        return cls(fleets, [own or _named(f, "poor") or _worst_third(f) for own, f in zip(named, fleets, strict=True)])

    @cached_property
    def shares(self) -> np.ndarray:
        """Each fleet's share of the whole, by what its dearest work would cost on every asset."""
        values = np.array([fleet.assets.amounts[:, fleet.dearest].max(axis=1).sum() for fleet in self.fleets]) + 1e-300
        return values / values.sum()

    @property
    def whole_in_words(self) -> str:
        weight = self.fleets[0].section.weight
        return "the fleet" + (
            " by value" if len(self.fleets) > 1 else f" by {weight.replace('_', ' ')}" if weight else ""
        )

    @property
    def poor_in_words(self) -> str:
        pairs = zip(self.fleets, self.poor_from, strict=True)
        firsts = [f.model.components[name].states[at:] for f, own in pairs for name, at in own.items()]
        names = " or ".join(dict.fromkeys(f"'{states[0]}'" for states in firsts))
        return f"{names} or worse" if any(len(states) > 1 for states in firsts) else names

    def by_year(self, futures: Futures) -> pd.DataFrame:
        """As each year opens: the shares that are `poor` and `down`, the mean `wear` from 0 (best) to 1 (worst), and
        the `backlog` of needed work. `other_costs` are those of the year apart from work."""
        shares, known = [], []
        for fleet, own, tally in zip(self.fleets, self.poor_from, futures.tallies, strict=True):
            modes, poor = (
                tally.modes[:, :-1].mean(axis=0),
                np.any([fleet.states[n] >= at for n, at in own.items()], axis=0),
            )
            shares.append([modes @ poor, tally.figures[:, :-1, DOWN].mean(axis=0), modes @ fleet.severity])
            known.append(modes.sum(axis=1))
        # A fleet whose horizon is over no longer counts.
        whole = np.tensordot(self.shares, shares, 1) / (self.shares @ np.array(known))
        sums = {
            "backlog": futures.figure(BACKLOG).mean(axis=0),
            "other_costs": futures.figure(OTHER_COSTS).mean(axis=0),
        }
        return pd.DataFrame(dict(zip(("poor", "down", "wear"), whole, strict=True)) | sums)

    def states(self, futures: Futures) -> dict[str, np.ndarray]:
        """The share of its fleet in each state, by year."""
        found = {}
        for fleet, tally in zip(self.fleets, futures.tallies, strict=True):
            modes = tally.modes[:, :-1].mean(axis=0)
            modes[modes.sum(axis=1) == 0] = np.nan
            for name, part in fleet.model.components.items():
                for code, state in enumerate(part.states):
                    found[f"state.{prefix(self.fleets, fleet)}{name}.{state}"] = modes @ (fleet.states[name] == code)
        return found


def prefix(fleets: Sequence[Fleet], fleet: Fleet) -> str:
    """What tells the columns of one of several studies apart."""
    return f"{fleet.model.name}: " if len(fleets) > 1 else ""


def _named(fleet: Fleet, state: str) -> dict[str, int]:
    parts = fleet.model.components.items()
    return {name: at for name, part in parts for at, own in enumerate(part.states) if state in (own, f"{name}.{own}")}


def _worst_third(fleet: Fleet) -> dict[str, int]:
    return {
        name: math.ceil(2 * len(part.states) / 3) - (len(part.states) < 3)
        for name, part in fleet.model.components.items()
    }
