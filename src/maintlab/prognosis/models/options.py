"""The user's choices for a fit, and for a prediction."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice

from maintlab.core.errors import InputError
from maintlab.core.options import count, number, one_of, positive, seed_of
from maintlab.core.wording import option
from maintlab.laws import FAMILIES

STAY_LAWS = tuple(name for name in FAMILIES if name != "fixed")
_INDICATORS = {"similarity": "health", "hmm": "failure-space", "hsmm": "relative-health"}
MISSING_RULES = ("integrate", "safe", "unsafe", "medium", "blind")
MAX_STATES = 20
MAX_SYMBOLS = 50
MAX_RESAMPLES = 200


@dataclass(frozen=True)
class FitOptions:
    """A model keeps its options, to be fitted again when units are added or left out."""

    model: str
    states: tuple[int, ...]
    symbols: int
    emissions: str
    stay: str
    indicator: str
    resamples: int
    seed: int

    def __post_init__(self) -> None:
        one_of(self.model, "model", _INDICATORS)
        one_of(self.emissions, "emissions", ("discrete", "gaussian"))
        one_of(self.stay, "stay", STAY_LAWS)
        one_of(self.indicator, "indicator", _INDICATORS.values())
        for states in self.states or (None,):
            count(states, "states", 3, MAX_STATES)
        count(self.symbols, "symbols", 2, MAX_SYMBOLS)
        seed_of(self.seed)
        if count(self.resamples, "resamples", 0, MAX_RESAMPLES) == 1:
            raise InputError("One resample has no spread", f"Give {option('resamples', 0)} to skip them, or 2 or more")


def fit_options(
    model: str,
    states: int | Iterable[int] | None,
    symbols: int | None,
    emissions: str | None,
    stay: str | None,
    indicator: str | None,
    resamples: int,
    seed: int,
) -> FitOptions:
    """The options, with the model's own default for each that is None."""
    one_of(model, "model", _INDICATORS)
    given = {"states": states, "symbols": symbols, "indicator": indicator, "emissions": emissions, "stay": stay}
    allowed = {"similarity": (), "hmm": ("states", "symbols", "indicator"), "hsmm": tuple(given)}[model]
    for name, value in given.items():
        if value is not None and name not in allowed and (model, name, value) != ("hmm", "emissions", "discrete"):
            remedy = f"Leave it out, or give {option('model', 'hsmm')}"
            raise InputError(f"{option(name)} does not apply to the {model} model", remedy)
    if states is None:
        states = range(4, 11) if model == "hmm" else 7
    listed = islice(states, MAX_STATES) if isinstance(states, Iterable) else [states]
    return FitOptions(
        model,
        tuple(sorted({count(one, "states", 3, MAX_STATES) for one in listed})),
        10 if symbols is None else count(symbols, "symbols", 2, MAX_SYMBOLS),
        emissions or ("gaussian" if model == "hsmm" else "discrete"),
        stay or "lognormal",
        indicator or _INDICATORS[model],
        count(resamples, "resamples", 0, MAX_RESAMPLES),
        seed_of(seed),
    )


@dataclass(frozen=True)
class PredictOptions:
    """The options of a prediction; `maintlab.rul.predict` describes them."""

    cap: float | None = None
    level: float = 0.9
    risk: float = 0.05
    within: float | None = None
    missing: str = "integrate"
    age_unknown: bool = False
    future: Mapping[str, object] | None = None

    def __post_init__(self) -> None:
        for name in ("cap", "within"):
            if getattr(self, name) is not None:
                positive(getattr(self, name), name)
        share(self.level, "level")
        share(self.risk, "risk")
        one_of(self.missing, "missing", MISSING_RULES)
        if not isinstance(self.future, Mapping | None):
            remedy = f"Write it as {option('future', {'load': 2})}"
            raise InputError(f"{option('future')} must give a value for each setting", remedy, argument="future")


def share(value: object, argument: str) -> None:
    if not 0 < number(value, argument) < 1:
        raise InputError(f"{option(argument)} is {value}", "Give a number between 0 and 1", argument=argument)
