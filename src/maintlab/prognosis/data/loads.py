"""Load and duty: operating settings that make a unit age faster or more slowly.

Under terms z of its settings a unit ages at the speed exp(β · z), the acceleration factor, so that its effective age is
the integral of that factor: Nelson's cumulative exposure. A setting that is always positive enters by its logarithm,
which makes the factor a power of the load. A row's settings hold over the interval that ends at that row.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from maintlab.core.errors import InputError, suggest
from maintlab.core.options import number, positive
from maintlab.core.wording import option
from maintlab.prognosis.data.histories import History, Layout, listing
from maintlab.tables import label_key

# An effect is kept if chance would give one as large this seldom.
_CHANCE = 0.003
# Without a stated future, a unit goes on as in this last share of its history.
_RECENT_SHARE = 1 / 3


@dataclass(frozen=True)
class LoadTerm:
    """One setting, or one `word` of it, less its `centre` and over its `spread`. It ranged from `low` to `high`."""

    setting: int
    word: int | None
    logarithm: bool
    centre: float
    spread: float
    low: float
    high: float

    def __post_init__(self) -> None:
        if not (self.spread > 0 and self.setting >= 0 and (self.low > 0 or not self.logarithm)):
            raise ValueError("a load is not valid")

    def suits(self, layout: Layout) -> bool:
        return self.setting < len(layout.words) and (
            self.word is None or 0 <= self.word < len(layout.words[self.setting])
        )

    def of(self, values: np.ndarray) -> np.ndarray:
        """0, the fleet's usual load, where a value is missing or an unseen word."""
        if self.word is not None:
            values = np.where(values >= 0, values == self.word, np.nan)
        elif self.logarithm:
            values = np.log(np.maximum(values, self.low / 100))
        return np.clip(np.nan_to_num((values - self.centre) / self.spread), -50.0, 50.0)


def candidate_terms(layout: Layout, histories: Sequence[History]) -> list[LoadTerm]:
    """A term for each numeric setting that varies, and for each word but the commonest."""
    terms = []
    for setting, values in enumerate(np.vstack([history.settings for history in histories]).T):
        values = values[~np.isnan(values)]
        if not len(values) or values.min() == values.max():
            continue
        low, high = float(values.min()), float(values.max())
        columns: dict[int | None, np.ndarray] = {None: np.log(values) if low > 0 else values}
        if layout.words[setting]:
            codes, counts = np.unique(values, return_counts=True)
            columns = {int(code): 1.0 * (values == code) for code in np.delete(codes, counts.argmax())}
        for word, z in columns.items():
            terms.append(LoadTerm(setting, word, word is None and low > 0, float(z.mean()), float(z.std()), low, high))
    return terms


def clear_effect(freedom: int) -> float:
    """How many standard errors from 0 an effect must be, to be kept."""
    return float(-stdtrit(max(freedom - 1, 1), _CHANCE / 2))


def idle_notices(layout: Layout, terms: Sequence[LoadTerm]) -> list[str]:
    idle = [name for setting, name in enumerate(layout.settings) if all(term.setting != setting for term in terms)]
    return [f"The records show no clear effect on life of {listing(idle)}."] if idle else []


def term_values(terms: Sequence[LoadTerm], settings: np.ndarray) -> np.ndarray:
    """z, with a row for each reading."""
    return np.array([term.of(settings[:, term.setting]) for term in terms]).reshape(len(terms), len(settings)).T


def future_settings(layout: Layout, terms: Sequence[LoadTerm], future: Mapping[str, object] | None) -> dict[int, float]:
    """The user's future load, as a value for each setting that it names."""
    driving = {label_key(layout.settings[term.setting]): term for term in terms}
    stated = {}
    for name, value in (future or {}).items():
        if (term := driving.get(label_key(str(name)))) is None:
            names = list(dict.fromkeys(layout.settings[term.setting] for term in terms))
            remedy = (
                suggest(name, names)
                if names
                else f"Leave out {option('future')}, or name it in {option('settings')} when fitting"
            )
            raise InputError(f"The model shows no effect of '{name}' on life", remedy, argument="future")
        stated[term.setting] = _setting_value(str(name), value, layout.words[term.setting], term.logarithm)
    return stated


def _setting_value(name: str, value: object, words: Sequence[str], logarithm: bool) -> float:
    if words:
        if label_key(str(value)) not in words:
            raise InputError(f"Training never saw '{value}' as '{name}'", suggest(value, words), argument="future")
        return words.index(label_key(str(value)))
    try:
        value = float(value) if isinstance(value, str) else value
    except ValueError:
        raise InputError(f"The future '{name}' is '{value}'", "Give a number", argument="future") from None
    return (positive if logarithm else number)(value, f"The future '{name}'")


def future_terms(
    terms: Sequence[LoadTerm], history: History, stated: Mapping[int, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The z that a unit will meet, and the share of time for each row: its recent ones, but for what is `stated`."""
    spans = np.diff(np.maximum(np.r_[0.0, history.ages], (1 - _RECENT_SHARE) * history.ages[-1]))
    spans[-1] += 1e-300
    settings = history.settings[spans > 0]
    settings[:, list(stated)] = list(stated.values())
    return term_values(terms, settings), spans[spans > 0] / spans.sum()


def beyond_training(
    layout: Layout, terms: Sequence[LoadTerm], history: History, stated: Mapping[int, float]
) -> list[str]:
    """A warning for each load, stated or last read, that lies well outside those of training."""
    warnings = []
    for term in terms:
        value, margin = stated.get(term.setting, history.settings[-1, term.setting]), 0.1 * (term.high - term.low)
        if value < term.low - margin or value > term.high + margin:
            warnings.append(f"its {layout.settings[term.setting]} lies outside the range of training")
    return list(dict.fromkeys(warnings))


@dataclass(frozen=True)
class LoadEffect:
    """What a change in one setting does to the speed of ageing, with a 90% interval."""

    setting: str
    change: str
    factor: float
    low: float
    high: float


def load_effects(
    layout: Layout, terms: Sequence[LoadTerm], coefficients: np.ndarray, errors: np.ndarray
) -> list[LoadEffect]:
    effects = []
    for term, coefficient, error in zip(terms, coefficients, errors, strict=True):
        change, size = f"{term.high:.4g} against {term.low:.4g}", np.ptp(term.of(np.array([term.low, term.high])))
        if term.word is not None:
            change, size = f"{layout.words[term.setting][term.word]} against the others", 1 / term.spread
        factors = np.exp(np.clip(size * (coefficient + 1.645 * error * np.array([0, -1, 1])), -50, 50))
        effects.append(LoadEffect(layout.settings[term.setting], change, *factors.tolist()))
    return effects
