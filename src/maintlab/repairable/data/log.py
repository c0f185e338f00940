"""Where a failure log is, and what its columns and event labels mean."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeAlias

import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath
from maintlab.core.options import count, names_in, one_of, positive
from maintlab.core.wording import option
from maintlab.tables import ReadOptions, given_once, vocabulary

ROLES = {"unit": vocabulary.ASSET, "time": vocabulary.TIME, "event": vocabulary.EVENT}
# In place of a column's name, this says that there is none.
NONE = "none"
FLEET_LIMIT = 10_000_000
Labels: TypeAlias = str | Sequence[str] | Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Log:
    """A failure log with the options for reading it.

    Any function that takes a log also takes a path or a DataFrame, and these options as keywords.

    Parameters
    ----------
    source : path or DataFrame
        The log, with one row for each event.
    unit : str, optional
        The column that names the unit, if not `system`, `unit`, `asset` or the like. Functions also take it as `asset`.
    time : str, optional
        The column of cumulative times or of dates.
    gaps : bool, optional
        Whether each time runs from the unit's previous row instead. By default this is judged from the times.
    start : str, optional
        Where each row is a spell in service that stops at `time`, the column of its start. "none" stops a guess.
    event : str, optional
        The column of event labels: `CM` (a failure), `PM` or another preventive type, `END` and `START` (of
        observation), `NEW` (entry into service) and `OBS` (covariates only). With "none", every row is a failure.
    failure : list of str
        Further labels that mean a failure.
    ignore, only : list of str, or dict
        The rows to leave out, or the only ones to count: labels such as "Lube", texts such as "status=cancelled", or
        a mapping from a column to its labels. A column of the register selects units.
    register : path or DataFrame, optional
        A table with one row for each unit of the fleet, those that never failed too. It may hold covariates.
    register_unit, register_sheet : str, optional
        The register's column of units, and its sheet in a workbook. By default they are found from what they hold.
    installed, removed : str, optional
        The columns that say when each unit was new, and when it left service. "none" stops a guess.
    size : str, optional
        A column, such as a length, to which a unit's failure rate is proportional.
    fleet : int, optional
        Without a register, the number of units in all. Those that are not in the log never failed.
    since, until : date, number or str, optional
        The start and the end of observation, for all units or as a column of the register.
    began : date, number or "first", optional
        When units entered service, where nothing else says; "first" takes each one's first row.
    resolution : float, optional
        The step to which times were rounded, in days for dates. By default it is found from the times.
    duplicates : {"keep", "drop"}, optional
        What to do with failure rows that repeat another exactly.
    covariate_table : path or DataFrame, optional
        A table with the unit column and covariates. With a time column too, each row's values hold from that time on.
    categorical : list of str
        Covariates whose numbers are only codes.
    options : ReadOptions, optional
        The sheet, encoding, decimal mark and date order.

    Examples
    --------
    >>> import pandas as pd
    >>> from maintlab import repairs
    >>> table = pd.DataFrame({"pump": "P1", "run": [400, 650, 800, 900], "what": ["leak", "leak", "leak", "END"]})
    >>> log = repairs.Log(table, unit="pump", time="run", event="what", failure=["leak"])
    >>> round(repairs.fit(log, baseline="exponential", repair="abao").model.parameters["mean"])
    300
    """

    source: FilePath | pd.DataFrame
    _: KW_ONLY
    unit: str | None = None
    time: str | None = None
    event: str | None = None
    failure: Sequence[str] = ()
    began: str | float | None = None
    resolution: float | None = None
    duplicates: str | None = None
    covariate_table: FilePath | pd.DataFrame | None = None
    categorical: Sequence[str] = ()
    options: ReadOptions | None = None
    gaps: bool | None = None
    start: str | None = None
    ignore: Labels = ()
    only: Labels = ()
    register: FilePath | pd.DataFrame | None = None
    register_unit: str | None = None
    register_sheet: str | int | None = None
    installed: str | None = None
    removed: str | None = None
    size: str | None = None
    fleet: int | None = None
    since: Any = None
    until: Any = None

    def __post_init__(self) -> None:
        if self.duplicates is not None:
            one_of(self.duplicates, "duplicates", ("keep", "drop"))
        if self.resolution is not None:
            positive(self.resolution, "resolution")
        if self.fleet is not None:
            count(self.fleet, "fleet", 1, FLEET_LIMIT)
        for one, other in (("fleet", "register"), ("gaps", "start")):
            if all(
                getattr(self, name) is not None and str(getattr(self, name)) not in ("False", NONE)
                for name in (one, other)
            ):
                raise InputError(f"{option(one)} and {option(other)} exclude each other", "Leave out one of them")
        object.__setattr__(self, "failure", names_in(self.failure))
        object.__setattr__(self, "categorical", names_in(self.categorical))

    @property
    def expected(self) -> list[str]:
        """Names that help the reader to find the header."""
        return [name for role, usual in ROLES.items() for name in [getattr(self, role), *usual.names] if name]


LogLike: TypeAlias = Log | FilePath | pd.DataFrame


def log_of(given: LogLike, asset: str | None = None, **reading: Any) -> Log:
    """A log with these fields of `Log`, which override its own."""
    reading["unit"] = given_once(unit=reading.get("unit"), asset=asset)
    log = given if isinstance(given, Log) else Log(given)
    return replace(log, **{name: value for name, value in reading.items() if value is not None})
