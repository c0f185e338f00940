"""What a watch knows after each alarm, review or edit. These types are also the format of its saved state."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, GetPydanticSchema, PlainSerializer
from typing_extensions import TypedDict

Policy = dict[str, Any]
# A number, or a date in ISO form; None for the time before the watch began.
Time = int | float | str | None
# Pairs of a moment and the statistic divided by its threshold.
Trace = Sequence[Sequence[float]]
EventKind = Literal["start", "alarm", "review", "edit"]
SearchReason = Literal["limits", "saving"]

_Array = Annotated[np.ndarray, GetPydanticSchema(lambda _, schema: schema(Any)), PlainSerializer(np.ndarray.tolist)]
_Square = Annotated[_Array, BeforeValidator(lambda rows: np.array(rows, float).reshape(len(rows), len(rows)))]
_Pairs = Annotated[_Array, BeforeValidator(lambda rows: np.array(rows, float).reshape(-1, 2))]


@dataclass(frozen=True, eq=False)
class Acceleration:
    """An estimate of the logarithm of each wear's acceleration factor.

    A factor whose variance is 0 is taken as given. `moved` marks those that the latest change has altered.
    """

    log_factors: Annotated[_Array, BeforeValidator(lambda values: np.array(values, float)), Field(alias="paces")]
    covariance: _Square
    moved: Annotated[_Array, BeforeValidator(lambda values: np.array(values, bool))]

    @classmethod
    def rounded(cls, log_factors: np.ndarray, covariance: np.ndarray, moved: np.ndarray) -> "Acceleration":
        """To digits that rounding errors, which vary with the batch, do not reach."""
        kept = np.array([float(f"{value:.4g}") for value in covariance.round(14).ravel()]).reshape(covariance.shape)
        return cls(log_factors.round(4) + 0.0, kept + 0.0, moved)

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))


class Figures(TypedDict):
    """The measures of one policy, whether it meets the limits, and the limits that it breaks."""

    measures: dict[str, float | None]
    feasible: bool
    broken: list[str]


@dataclass(frozen=True)
class Findings:
    """What an event tells the user: how the `first` policy, the `old` one and the `new` one then performed.

    `changed` says that an alarm has been raised by then, and `searched` why other policies were tried. An alarm also
    names the `asset` whose record raised it, and counts the `impossible` readings since the change.
    """

    first: Figures
    old: Figures
    new: Figures
    changed: bool
    searched: SearchReason | None = None
    asset: str | None = None
    impossible: int = 0


@dataclass(frozen=True)
class Edit:
    """The user changed the costs, the limits or the options once the records had reached `moment`; and the policy too,
    if one is given."""

    moment: float
    policy: Policy | None


@dataclass(frozen=True, eq=False)
class Event:
    """All that the watch knows just after `moment`.

    `estimate` holds since `began`, and `prior` is what was known of the time before. `basis` counts the records behind
    the estimate. `shifts` holds the rise and the fall in each log factor that the detector looks for, and `memory` the
    detector's own state. `outlier_share` is the usual share of impossible readings. `edits` counts those applied.
    `trace` follows the statistic since the previous event.
    """

    kind: EventKind
    moment: float
    digest: str
    began: float
    prior: Acceleration
    estimate: Acceleration
    basis: int
    policy: Policy
    shifts: _Pairs
    facts: Findings
    memory: Any = None
    outlier_share: Annotated[float, Field(alias="slips")] = 0.0
    edits: int = 0
    trace: Trace = ()
