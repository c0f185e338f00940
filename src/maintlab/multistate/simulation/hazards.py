"""Tables of cumulative hazard by age, for the kernel."""

import math
from collections.abc import Sequence

import numpy as np

from maintlab.core.errors import InputError
from maintlab.laws import Law
from maintlab.multistate.exact.statespace.ageing import met_chances
from maintlab.multistate.model.asset import Stay
from maintlab.multistate.simulation.kernel import NEVER

MAX_CELLS = 100_000_000
# Above the largest exponential draw, so no stay gets this far.
_OUT_OF_REACH = 40.0
# Stands for the infinite hazard of a stay met in progress that must end now.
_CERTAIN = 1e9


class HazardTables:
    def __init__(self, steps: int, file: str) -> None:
        self.steps, self.file = steps, file
        self.laws: list[dict[str, float]] = []
        self.tables: list[np.ndarray] = [np.zeros(1)]
        self._cells = 1
        self._known: dict[tuple[Law, float], int] = {}

    def of(self, law: Law, least_stress: float) -> int:
        """The index of a law, tabulated for every age that can be reached under this stress."""
        if (law, least_stress) not in self._known:
            self._known[law, least_stress] = len(self.laws)
            if law.family == "fixed":
                whole = math.floor(min(law.values[0], NEVER))
                self._add(np.zeros(1), end=whole if np.isinf(law.cumulative_hazard(whole)) else whole + 1)
            elif law.memoryless and math.isfinite(rate := float(law.cumulative_hazard(1))):
                self._add(np.zeros(1), slope=rate)
            else:
                self._tabulate(law, least_stress)
        return self._known[law, least_stress]

    def _tabulate(self, law: Law, least_stress: float) -> None:
        oldest = min(self.steps, 1024)
        while oldest < self.steps and not least_stress * float(law.cumulative_hazard(oldest)) > _OUT_OF_REACH:
            oldest = min(4 * oldest, self.steps)
        table = np.maximum.accumulate(np.append(0.0, law.cumulative_hazard(np.arange(1, oldest + 1))))
        finite = int(np.isfinite(table).sum())
        self._add(table[:finite], end=finite if finite < len(table) else NEVER)

    @np.errstate(all="ignore")
    def add_met(self, stays: Sequence[Stay], values: Sequence[float], stress: float) -> None:
        """Add one law for each exit of a stay met in progress. The kernel will multiply it by `stress` again."""
        leaving = met_chances(stays, values, stress or 1.0, self.steps)[1:]
        rise = np.fmin(-np.log1p(-np.minimum(leaving.sum(axis=0), 1)), _CERTAIN)
        for share in np.nan_to_num(leaving / leaving.sum(axis=0), nan=1 / len(stays)):
            self._add(np.append(0.0, np.cumsum(share * rise)) / (stress or 1.0))

    def _add(self, table: np.ndarray, end: int = NEVER, slope: float = 0.0) -> None:
        self.laws.append({"first": self._cells, "oldest": len(table) - 1, "end": end, "slope": slope})
        self.tables.append(table)
        self._cells += len(table)
        if self._cells > MAX_CELLS:
            cause = f"The laws of stay need more than {MAX_CELLS:,} ages in all to be simulated"
            raise InputError(cause, "Use a longer `step` or a shorter `horizon`", self.file)
