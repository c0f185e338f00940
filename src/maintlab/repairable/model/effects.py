"""What a repair or a preventive action does to a unit.

Virtual age is a sum of increments, one for each spell between two actions. ARA-M multiplies the last M increments by
1 - ρ (Doyen and Gaudoin 2004; Doyen, Drouilhet and Brenière 2020 for several kinds of action). ARI-M does the same to
the increments of the intensity. After its K-th use a quasi-renewal has divided the pace of ageing by ρ^b(K), with
b(K) = K, log(1 + K) or √K. A Brown-Proschan action renews the unit with probability p and otherwise does nothing.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from maintlab.core.errors import InputError, suggest

INFINITE = -1
MEMORY_LIMIT = 1000
PACES: Mapping[str, Callable[[np.ndarray], np.ndarray]] = {"qr": np.positive, "qr-log": np.log1p, "qr-sqrt": np.sqrt}
_EXAMPLES = "abao agan ara-1 ara-2 ara-inf ari-1 ari-2 ari-inf qr qr-log qr-sqrt qr+ara-1 brown-proschan agap qagan"


@dataclass(frozen=True)
class Effect:
    """`rho` is the share of the last `memory` increments that is removed, or None where it is a parameter."""

    name: str
    memory: int = INFINITE
    rho: float | None = 0.0
    on_intensity: bool = False
    pace: str | None = None
    renews: bool = False
    by_chance: bool = False

    def roles(self, label: str) -> dict[str, str]:
        """The name of the parameter in each of this effect's roles: reduction, pace and chance."""
        names = {}
        if self.rho is None:
            names["reduction"] = f"rho.{label}"
        if self.pace:
            names["pace"] = f"rho_qr.{label}" if names else f"rho.{label}"
        if self.by_chance:
            names["chance"] = f"p.{label}"
        return names

    @property
    def in_words(self) -> str:
        """What an action with this effect does, after its name as the subject."""
        if self.name in _WORDS or self.pace:
            return _WORDS.get(self.name, "changes the pace at which the unit ages")
        spells = {INFINITE: "", 1: " gained since the previous action"}
        since = spells.get(self.memory, f" gained over the last {self.memory} spells")
        return f"removes a share of the {'failure rate' if self.on_intensity else 'age'}{since}"

    @property
    def alters_age(self) -> bool:
        """Whether it changes the age by other means than a full renewal."""
        return not self.on_intensity and not self.renews and self.rho != 0


_WORDS = {
    "abao": "leaves the unit as bad as old",
    "agan": "makes the unit as good as new",
    "agap": "removes the age gained since the previous action",
    "qagan": "sets the age to 0",
    "brown-proschan": "either renews the unit or does nothing",
}
_PLAIN = {
    "abao": Effect("abao"),
    "agan": Effect("agan", rho=1.0, renews=True),
    "agap": Effect("agap", memory=1, rho=1.0),
    "qagan": Effect("qagan", rho=1.0),
    "brown-proschan": Effect("brown-proschan", by_chance=True),
    **{pace: Effect(pace, rho=1.0, pace=pace) for pace in PACES},
}
_ALIASES = {
    "bp": "brown-proschan",
    "minimal": "abao",
    "perfect": "agan",
    "kijima-1": "ara-1",
    "kijima-2": "ara-inf",
}


def effect_named(text: object) -> Effect:
    name = str(text).strip().casefold().replace("_", "-")
    name = _ALIASES.get(name, name)
    if name in _PLAIN:
        return _PLAIN[name]
    match = re.fullmatch(r"(?:(qr|qr-log|qr-sqrt)[+-])?(ara|ari)-?(inf|[0-9]{1,9})", name)
    if not match or (match[1] and match[2] == "ari"):
        raise InputError(f"'{text}' is not a known effect", suggest(name, _EXAMPLES.split()))
    pace, kind, depth = match.groups()
    memory = INFINITE if depth == "inf" else int(depth)
    if memory == 0 or memory > MEMORY_LIMIT:
        raise InputError(f"The memory of '{text}' is out of range", f"Give 1 to {MEMORY_LIMIT}, or {kind}-inf")
    name = f"{kind}-{'inf' if memory == INFINITE else memory}"
    return Effect(f"{pace}+{name}" if pace else name, memory, None, on_intensity=kind == "ari", pace=pace)
