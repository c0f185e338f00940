"""What every model of remaining life offers, and what each says of one running unit."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from maintlab.core.files import FilePath
from maintlab.core.results import Result, Table
from maintlab.core.rounding import about
from maintlab.prognosis.data.histories import History, Layout
from maintlab.prognosis.data.loads import LoadEffect
from maintlab.prognosis.models.forecast import LifeForecast
from maintlab.prognosis.storage import write_model


@dataclass(frozen=True, repr=False, eq=False)
class Model(Result):
    """A model of remaining life, from `fit` or `load`.

    Use it through `save`, `summary`, `to_dict`, `plot` and `report`, and the functions of `maintlab.rul`; its other
    fields are internal. It holds its training histories, so that units can be added later.

    Attributes
    ----------
    notices : tuple of str
        What the fit assumed, and what limits it.
    """

    layout: Layout
    histories: tuple[History, ...]
    notices: tuple[str, ...]

    @property
    def name(self) -> str:
        """The kind of model: similarity, hmm, hsmm or wear."""
        raise NotImplementedError

    @property
    def seed(self) -> int:
        raise NotImplementedError

    @property
    def verdict(self) -> str:
        """How well it forecast what it was not fitted to, beside age alone."""
        raise NotImplementedError

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts that could change a decision."""
        raise NotImplementedError

    def save(self, path: FilePath) -> None:
        """Write the model as one JSON file, atomically."""
        write_model(self, path)


@dataclass(frozen=True, eq=False)
class UnitForecast:
    """`history` is the unit's present life, and `level` its indicator at each reading. `bounds` are other forecasts
    that the interval and the risk must also hold for. `more_than` says that only the early end can be relied on."""

    history: History
    level: np.ndarray
    forecast: LifeForecast
    warnings: list[str]
    more_than: bool
    columns: dict[str, Any] = field(default_factory=dict)
    bounds: tuple[LifeForecast, ...] = ()


def load_table(effects: list[LoadEffect]) -> list[Table]:
    rows = [(e.setting, e.change, about(e.factor), f"{about(e.low)} to {about(e.high)}") for e in effects]
    columns = ["setting", "at", "ages times as fast", "90% interval"]
    return [Table("How load drives life", columns, rows)] if rows else []
