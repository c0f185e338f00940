"""The user's choices for a fit, and the checks of every option."""

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from maintlab.core.errors import InputError, suggest
from maintlab.prognosis.models.markov.hsmm import STAY_LAWS

MAX_STATES = 20
MAX_SYMBOLS = 50
MAX_RESAMPLES = 200


@dataclass(frozen=True)
class Recipe:
    """A model keeps its recipe, to be fitted again when units are added or left out."""

    model: str
    states: tuple[int, ...]
    symbols: int
    emissions: str
    stay: str
    indicator: str
    resamples: int
    seed: int

    def __post_init__(self) -> None:
        one_of("model", self.model, ("similarity", "hmm", "hsmm"))
        one_of("emissions", self.emissions, ("discrete", "gaussian"))
        one_of("stay", self.stay, STAY_LAWS)
        one_of("indicator", self.indicator, ("failure-space", "health", "relative-health"))
        for count in self.states or (None,):
            whole("states", count, 3, MAX_STATES)
        whole("symbols", self.symbols, 2, MAX_SYMBOLS)
        whole("resamples", self.resamples, 0, MAX_RESAMPLES)
        whole("seed", self.seed, 0, 2**63)
        if self.resamples == 1:
            raise InputError("One resample has no spread", "Give --resamples 0 to skip resampling, or 2 or more")


def make_recipe(
    model: str = "similarity",
    states: int | Iterable[int] | None = None,
    symbols: int | None = None,
    emissions: str | None = None,
    stay: str | None = None,
    indicator: str | None = None,
    resamples: int = 20,
    seed: int = 0,
) -> Recipe:
    one_of("model", model, ("similarity", "hmm", "hsmm"))
    given = {"states": states, "symbols": symbols, "indicator": indicator, "emissions": emissions, "stay": stay}
    allowed = {"similarity": (), "hmm": ("states", "symbols", "indicator"), "hsmm": tuple(given)}[model]
    for name, value in given.items():
        if value is not None and name not in allowed and (model, name, value) != ("hmm", "emissions", "discrete"):
            needed = "hsmm" if name in ("emissions", "stay") else "hmm or hsmm"
            raise InputError(f"--{name} does not apply to the {model} model", f"Leave it out, or give --model {needed}")
    if states is None:
        states = range(4, 11) if model == "hmm" else 7
    listed = list(zip(range(MAX_STATES), states, strict=False)) if isinstance(states, Iterable) else [(0, states)]
    return Recipe(
        model,
        tuple(sorted({whole("states", count, 3, MAX_STATES) for _, count in listed})),
        10 if symbols is None else whole("symbols", symbols, 2, MAX_SYMBOLS),
        emissions or ("gaussian" if model == "hsmm" else "discrete"),
        stay or "lognormal",
        indicator or {"similarity": "health", "hmm": "failure-space", "hsmm": "relative-health"}[model],
        whole("resamples", resamples, 0, MAX_RESAMPLES),
        whole("seed", seed, 0, 2**63),
    )


def one_of(option: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"'{value}' is not a choice for --{option}", suggest(value, choices))


def whole(option: str, value: Any, low: int, high: int) -> int:
    if not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"--{option} is {value}", f"Give a whole number from {low} to {high:,}")
    return int(value)


def share(option: str, value: Any, example: float) -> None:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"--{option} is {value}", f"Give a number between 0 and 1, such as {example}")


def positive(option: str, value: Any) -> None:
    """None stands for an option left out."""
    if value is not None and (not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf):
        raise InputError(f"--{option} is {value}", "Give a number above 0")
