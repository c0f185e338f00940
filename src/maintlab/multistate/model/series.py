"""The names of a model's series, and how the full set follows from the values that an engine finds for one asset.

An engine gives *raw* series. They differ from the final ones in three ways: they are for one asset; an entry is counted
at the step before it shows; and `cost` is split in what is paid now and what entries will cost at the next step.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from maintlab.multistate.model.asset import HIDDEN, Model

COST_NOW, COST_NEXT, DOWN = "cost", f"{HIDDEN}entry cost", f"{HIDDEN}down"
SURVIVAL_SERIES = ("reliability", "hazard")
_PER_FLEET = ("cost", "discounted_cost", "entries", "inspection", "action")


def series_names(model: Model) -> list[str]:
    """Every series, in the order in which they are shown."""
    components = {name: part for name, part in model.components.items() if not name.startswith(HIDDEN)}
    actions = [name for name in model.actions if not name.startswith(HIDDEN)]
    states = [f"{name}.{state}" for name, part in components.items() for state in part.states]
    return [
        "cost",
        *(["discounted_cost"] if model.discount is not None else []),
        "availability",
        *SURVIVAL_SERIES,
        *(f"{kind}.{state}" for kind in ("state", "entries") for state in states),
        *(f"inspection.{name}.{label}" for name in model.inspections for label in model.labels[name]),
        *(f"action.{name}" for name in actions),
        *(f"indicator.{name}" for name in model.indicators),
        *(f"cost.inspection.{name}" for name in model.inspections),
        *(f"cost.action.{name}" for name in actions),
        *(f"cost.entries.{name}" for name, part in components.items() if part.entry_cost),
        *(f"cost.indicator.{name}" for name in model.indicators),
    ]


def raw_terms(name: str) -> list[tuple[str, bool]]:
    """The raw series that sum to a series, each with whether it shows one step later."""
    if name in ("cost", "discounted_cost"):
        return [(COST_NOW, False), (COST_NEXT, True)]
    return [(name, name.startswith(("entries.", "cost.entries.")))]


def raw_names(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(raw for name in names if name not in SURVIVAL_SERIES for raw, _ in raw_terms(name)))


def multiplier(model: Model, name: str, steps: int) -> float | np.ndarray:
    """What multiplies one asset's value at each step."""
    factor = model.assets if name.partition(".")[0] in _PER_FLEET else 1.0
    return factor * (model.discount or 1.0) ** np.arange(steps) if name == "discounted_cost" else factor


def from_raw(model: Model, name: str, raw: Mapping[str, np.ndarray]) -> np.ndarray:
    """A series from the raw ones, whose last axis is the step."""
    values: Any = None
    for term, later in raw_terms(name):
        if later:
            values = np.zeros(raw[term].shape) if values is None else values.copy()
            values[..., 1:] += raw[term][..., :-1]
        else:
            values = raw[term]
    factor = multiplier(model, name, values.shape[-1])
    return values if isinstance(factor, float) and factor == 1 else values * factor


def long_run_from_raw(model: Model, name: str, raw: Mapping[str, float]) -> float:
    """The long-run mean of a series from those of the raw ones."""
    if name == "discounted_cost" and model.discount != 1:
        return 0.0
    return float(sum(raw[term] for term, _ in raw_terms(name)) * np.max(multiplier(model, name, 1)))


def hazard_of(reliability: np.ndarray) -> np.ndarray:
    """1 - R(t)/R(t - 1), with R(0) = 1, and 0 once nothing is left to fail."""
    before = np.concatenate([np.ones_like(reliability[..., :1]), reliability[..., :-1]], axis=-1)
    return np.maximum(1 - np.divide(reliability, before, out=np.ones_like(before), where=before > 0), 0)
