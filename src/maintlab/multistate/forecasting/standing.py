"""A fleet as it stands today: which assets count, and what their own records show of each."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from maintlab.core.errors import InputError, suggest
from maintlab.multistate.exact.limits import no_simulation
from maintlab.multistate.forecasting.today import (
    COUNTED,
    LONG_UNSEEN,
    NEVER_INSPECTED,
    RETIRED,
    moment_of,
    statuses,
    steps_now,
)
from maintlab.multistate.inference.beliefs import Beliefs, beliefs_of
from maintlab.multistate.inference.contradictions import Screened, screen
from maintlab.multistate.model.asset import Model
from maintlab.multistate.records.histories import Histories


@dataclass(frozen=True, eq=False)
class Today:
    """A fleet at the `time` that is now, or at each asset's last record. `now` is each asset's step then."""

    model: Model
    recorded: Histories
    screened: Screened
    now: np.ndarray
    time: float | None
    moment: str
    status: np.ndarray

    @property
    def histories(self) -> Histories:
        """The records without any readings that the model cannot explain."""
        return self.screened.histories

    @cached_property
    @no_simulation()
    def beliefs(self) -> Beliefs:
        return beliefs_of(self.model, self.histories, self.now)

    @property
    def counted(self) -> np.ndarray:
        return np.isin(self.status, COUNTED)

    @property
    def notices(self) -> list[str]:
        words = {
            LONG_UNSEEN: "have long had no reading, and may be gone: they are listed apart, and left out of the totals",
            NEVER_INSPECTED: "have never been inspected: they are listed apart, and judged by the model alone",
            RETIRED: "are retired or were rebuilt: they inform the fit, and are left out of the totals",
        }
        counts = {status: int(np.sum(self.status == status)) for status in words}
        return [f"{count:,} of the assets {words[status]}." for status, count in counts.items() if count]

    def only(self, asset: str) -> np.ndarray:
        """The mask of one asset."""
        if not (chosen := np.array(self.histories.assets, dtype=object) == str(asset)).any():
            raise InputError(f"'{asset}' is not an asset of the records", suggest(str(asset), self.histories.assets))
        return chosen

    def times_at(self, ahead: np.ndarray) -> Any:
        """The times so many steps ahead; None where assets share no calendar."""
        return None if self.time is None else self.histories.written(self.time + ahead * self.histories.step_length)

    @property
    def counts_years(self) -> bool:
        return self.model.clock.days is not None

    def years_at(self, ahead: np.ndarray) -> np.ndarray:
        """The calendar year so many steps ahead, if the records tell it; otherwise the years or steps from now."""
        per_year, histories = self.model.clock.steps_per_year or 1.0, self.histories
        first = 0
        if self.time is not None and histories.dates:
            first = histories.written(np.array([self.time]))[0].year
        elif self.time is not None and self.counts_years and math.isclose(histories.step_length * per_year, 1):
            first = math.floor(self.time)
        return first + np.round(ahead / per_year).astype(int)


@no_simulation()
def today_of(model: Model, histories: Histories, as_of: Any = None) -> Today:
    (now, moment), status = steps_now(histories, as_of), statuses(model, histories)
    today = Today(model, histories, screen(model, histories), now, moment_of(histories, as_of), moment, status)
    if not today.counted.any():
        raise InputError("No asset is still in service", "Check the column of `retired`", histories.file)
    return today
