"""A fitted model of wear to a limit: what it holds, and how it describes itself."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.options import one_of, seed_of
from maintlab.core.results import Table
from maintlab.core.rounding import about, percent
from maintlab.core.wording import option
from maintlab.prognosis.data.arrays import require
from maintlab.prognosis.data.histories import counted
from maintlab.prognosis.data.loads import LoadEffect, LoadTerm, load_effects
from maintlab.prognosis.model import Model, load_table
from maintlab.prognosis.models.wear.passage import Blend
from maintlab.prognosis.models.wear.paths import WearLaw
from maintlab.prognosis.models.wear.shapes import SHAPES
from maintlab.prognosis.wear.gauge import Gauge, Limit, readings_of, stated_limit
from maintlab.prognosis.wear.screening import WearScreen
from maintlab.prognosis.wear.validation import LaterReadings

WEAR_MODELS = ("wear", *SHAPES, "gamma", "wiener")
# No forecast looks further than this many times the typical record.
FARTHEST = 200.0
_SHAPE_WORDS = {
    "straight": "straight",
    "power": "a power of age",
    "exponential": "exponential in age",
    "compound": "faster as it wears",
    "paris": "Paris's law",
}
_PROCESS_WORDS = {"none": "smooth", "gamma": "in jumps (gamma process)", "wiener": "wandering (Wiener process)"}


@dataclass(frozen=True)
class WearOptions:
    """A model keeps its options, to be fitted again when units are added or left out."""

    model: str
    limit: Limit
    seed: int

    def __post_init__(self) -> None:
        one_of(self.model, "model", WEAR_MODELS)
        seed_of(self.seed)


def wear_options(
    limit: object, new: object, model: str, seed: int, others: Mapping[str, object]
) -> tuple[str, WearOptions] | tuple[None, None]:
    """The column that has the limit, and the options. `others` are the arguments that only sensors take."""
    if limit is None:
        if new is not None or model in WEAR_MODELS:
            cause = f"{option('new') if new is not None else option('model', model)} is for wear to a limit"
            raise InputError(cause, f"Give {option('limit', {'COLUMN': 'VALUE'})}", argument="limit")
        return None, None
    for name in (name for name, value in others.items() if value is not None):
        raise InputError(f"{option(name)} does not apply to wear to a limit", "Leave it out", argument=name)
    column, stated = stated_limit(limit, new)
    return column, WearOptions("wear" if model == "similarity" else model, stated, seed_of(seed))


@dataclass(frozen=True, repr=False, eq=False)
class WearModel(Model):
    """The `Model` that `fit` learns from wear to a limit. Its fields are internal."""

    options: WearOptions
    screen: WearScreen
    loads: tuple[LoadTerm, ...]
    blend: Blend
    held_out: LaterReadings | None

    def __post_init__(self) -> None:
        widths = {(history.sensors.shape[1], history.settings.shape[1]) for history in self.histories}
        require(widths == {(len(self.layout.sensors), len(self.layout.settings))}, "its columns disagree")
        require(len(self.blend.laws[0].mean) == 3 + len(self.loads), "the sizes of its arrays disagree")
        require(all(term.suits(self.layout) for term in self.loads), "a load is unknown")

    @property
    def seed(self) -> int:
        return self.options.seed

    @property
    def name(self) -> str:
        return "wear"

    @property
    def gauge(self) -> Gauge:
        return self.screen.gauge

    @property
    def column(self) -> str:
        return self.layout.sensors[0]

    @property
    def limit_in_words(self) -> str:
        spread = self.options.limit.spread
        return about(self.gauge.limit, 0 if spread is None else spread / 10)

    @cached_property
    def new_lives(self) -> np.ndarray:
        """Equally likely lives of a new unit under the fleet's usual load, in order."""
        lives = np.hstack([drawn.lives()[0] for drawn in self.blend.new_units()])
        return np.sort(np.minimum(lives, FARTHEST)) * self.gauge.span

    @cached_property
    def most_worn(self) -> np.ndarray:
        """The greatest scaled wear that each unit was read at."""
        return np.array([self.gauge.wear(readings_of(history)[1]).max(initial=-1.0) for history in self.histories])

    @property
    def reached(self) -> int:
        """How many units reached the limit."""
        if self.options.limit.spread is not None:
            return sum(history.failed for history in self.histories)
        return int(np.count_nonzero(self.most_worn >= 1))

    def _effects(self) -> list[LoadEffect]:
        best = self.blend.laws[0]
        return load_effects(self.layout, self.loads, best.mean[3:], np.sqrt(np.abs(np.diag(best.mean_covariance)[3:])))

    def _held_out(self) -> dict[str, Any] | None:
        if (later := self.held_out) is None:
            return None
        room = self.gauge.room
        return {
            "of": "later readings",
            "rmse": room * later.error_of(later.mean),
            "coverage": later.coverage,
            "width": room * float(np.mean(later.high - later.low)),
            "forecasts": len(later.truth),
            "level": 0.9,
            "age_alone": {"rmse": room * later.error_of(later.by_age)},
            "straight_line": {"rmse": room * later.error_of(later.by_line)},
        }

    @property
    def verdict(self) -> str:
        if (held := self._held_out()) is None:
            return "Too few units were read several times to test the forecasts."
        widened = self.blend.widening > 1.05
        return (
            f"With every record stopped early, forecasts of {counted(held['forecasts'], 'later reading')} of "
            f"{self.column} were typically off by {about(held['rmse'])}, against {about(held['age_alone']['rmse'])} "
            f"from age alone and {about(held['straight_line']['rmse'])} from a straight line. Their 90% intervals held "
            f"{held['coverage']:.0%}"
            + (f", so they are made {self.blend.widening:.1f} times as wide." if widened else ".")
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        found, seen = [], float(self.most_worn.max())
        if seen < 0.6:
            found.append(
                f"No unit has worn more than {percent(max(seen, 0.0))} of the way to the limit. Forecasts assume that "
                "wear goes on as it began, and only further readings can show a change."
            )
        if (held := self._held_out()) is None:
            found.append("The forecasts are untested: too few units were read several times.")
        elif held["rmse"] > 1.25 * held["age_alone"]["rmse"]:
            found.append("Age alone forecast later readings better than each unit's own readings did.")
        elif self.blend.widening > 1.5:
            found.append("No shape of path fits well: later readings often fell outside their forecasts.")
        if len(self.histories) < 5:
            found.append(f"With only {counted(len(self.histories), 'unit')}, how much units differ is largely a guess.")
        early = sum(history.failed and worn < 0.9 for history, worn in zip(self.histories, self.most_worn, strict=True))
        if early and self.options.limit.spread is None:
            found.append(f"{counted(early, 'unit')} failed well short of the limit. Forecasts leave out such failures.")
        return tuple(found)

    def _path(self, law: WearLaw) -> dict[str, Any]:
        return {
            "path": law.shape.name,
            "process": None if law.process == "none" else law.process,
            "weight": law.weight,
            "exponent": None if law.shape.name == "straight" else law.mean[2],
            "rate_spread": float(np.linalg.norm(law.root[1])),
            "measurement_error": self.gauge.room * float(law.scatter.noise_at(np.median(self.most_worn) / 2)),
        }

    def _content(self) -> dict[str, Any]:
        low, median, high = np.quantile(self.new_lives, [0.05, 0.5, 0.95])
        return {
            "model": self.name,
            "limit": {self.column: self.gauge.limit},
            "limit_from_failures": self.options.limit.spread is not None,
            "new": self.gauge.new,
            "direction": "rising" if self.gauge.limit > self.gauge.new else "falling",
            "time_unit": self.layout.time_unit,
            "units": len(self.histories),
            "failed_units": self.reached,
            "readings": sum(len(history.ages) for history in self.histories),
            "settings": self.layout.settings,
            "life": {"median": median, "low": low, "high": high},
            "paths": list(map(self._path, self.blend.laws)),
            "loads": list(map(asdict, self._effects())),
            "widening": self.blend.widening,
            "held_out": self._held_out(),
            "warnings": self.warnings,
        }

    def blocks(self) -> list[str | Table]:
        content = self._content()
        low, median, high = (
            ("more than " if life >= 0.999 * FARTHEST * self.gauge.span else "") + about(life, life / 10)
            for life in map(content["life"].get, ("low", "median", "high"))
        )
        weights: dict[tuple[str, str], str] = {
            (law.shape.name, law.process): f"{law.weight:.0%}" for law in self.blend.laws
        }
        kept = [shape for shape in SHAPES if any(law.shape.name == shape for law in self.blend.laws)]
        rows = [
            (_SHAPE_WORDS[shape], *(weights.get((shape, process), "-") for process in _PROCESS_WORDS)) for shape in kept
        ]
        error = sum(path["weight"] * path["measurement_error"] for path in content["paths"])
        return [
            f"Wear of {self.column}, {content['direction']} from about {about(self.gauge.new, self.gauge.room / 100)} "
            f"to a limit of {self.limit_in_words}, in {counted(content['readings'], 'reading')} of "
            f"{counted(content['units'], 'unit')}, of which {self.reached or 'none'} reached it. A typical unit gets "
            f"there in {median} {self.layout.time_unit}, and nine in ten between {low} and {high}. A "
            f"reading is good to about {about(error, error)}.",
            self.verdict,
            *self.warnings,
            Table(
                "Paths of wear, weighted by how well they forecast",
                ["shape", *_PROCESS_WORDS.values()],
                rows,
            ),
            *load_table(self._effects()),
        ]
