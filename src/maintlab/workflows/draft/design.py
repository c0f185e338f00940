"""The choices that make a draft's model, and its actions and policy."""

from dataclasses import dataclass

import numpy as np

from maintlab.workflows.draft.findings import Findings
from maintlab.workflows.draft.labels import RENEWAL
from maintlab.workflows.draft.traits import Trait
from maintlab.workflows.draft.wear import Effect, Moves, Wear, practice_of

# The search weighs about this many policies at most.
_MOST_POLICIES = 400


@dataclass(frozen=True)
class Design:
    """`unrecorded` holds the rises that unrecorded work may make, and `shaped` the states whose stay is a Weibull.
    The states of `own_effects` share a second set of effects.
    `recent` is in steps. `restarts` holds recorded actions that make the age 0, beside
    renewals. `attributes` are written in the study, and those among `covariates` bear on wear."""

    from_new: bool = False
    errors: bool = False
    unrecorded: Moves = frozenset()
    shaped: frozenset[int] = frozenset()
    age: bool = False
    own_effects: frozenset[int] = frozenset()
    restarts: tuple[str, ...] = ()
    periods: bool = False
    recent: int | None = None
    classes: bool = False
    covariates: tuple[Trait, ...] = ()
    attributes: tuple[Trait, ...] = ()


@dataclass(frozen=True)
class Action:
    """`effect` is None where it is not on record. `at` holds the readings that lead to it today, and `triggers` the
    sets of readings that are searched. `chances` gives its chance today at each other reading."""

    name: str
    effect: Effect | None
    cost: int
    renews: bool
    at: list[int]
    chances: np.ndarray
    triggers: list[list[int]]


def actions_of(found: Findings, wear: Wear) -> list[Action]:
    """From the lightest to the heaviest: those on record, and a repair and a renewal if the records have none."""
    size, names = len(found.scale.states), found.work.actions
    effects: dict[str, Effect | None] = dict(zip(names, wear.effects, strict=True))
    followed = dict(zip(names, wear.followed, strict=False))
    renewals = [name for name in names if RENEWAL.search(name)]
    renewals = renewals or [n for n, e in zip(names, wear.effects, strict=True) if e.on_worst > 0.8 and e.renews]
    late = renewals[0] if renewals else "replace"
    effects.setdefault(late, None)
    followed[late] = followed.get(late, 0) + wear.followed[-1]
    if len(effects) == 1 and size > 2:
        effects["repair" if late != "repair" else "early_repair"] = None
    ranked = sorted(effects, key=lambda name: (name == late, name in renewals, (effects[name] or Effect()).gain))
    at, chances = practice_of(np.array([followed.get(name, np.zeros(size)) for name in ranked]), wear.readings)
    if not any(size - 1 in own for own in at) and not chances[:, -1].any():
        at[-1].append(size - 1)

    most = int(np.clip((_MOST_POLICIES / 4) ** (1 / len(ranked)), 2, 5))
    actions = []
    for rank, name in enumerate(ranked):
        effect = effects[name]
        # An assumed repair would be as good as a renewal, so it is not offered for the worst state.
        end = size - 1 if effect is None and name != late else size
        triggers = [list(range(first, end)) for first in range(end, 0, -1)][:most]
        light = [name for name in ranked if name not in (late, *renewals)]
        cost = 5000 * (rank + 1) // len(light) // 100 * 100 if name in light else 20000
        triggers += [at[rank]] if at[rank] not in triggers else []
        actions.append(Action(name, effect, cost, name not in light, at[rank], chances[rank], triggers))
    return actions
