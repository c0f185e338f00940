"""Where a failure log is, and what its columns and event labels mean."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError, ambiguity
from maintlab.core.files import FilePath
from maintlab.core.options import names_in, one_of, positive
from maintlab.core.wording import option
from maintlab.tables import RawTable, ReadOptions, given_once, label_key, vocabulary
from maintlab.tables.cells import name_key, quoted

# Rows of one unit at one time are put in this order: a failure comes before the overhaul that it prompts.
NEW, START, FAILED, PREVENTIVE, READING, END = range(6)
TYPE_LIMIT = 50

ROLES = {"unit": vocabulary.ASSET, "time": vocabulary.TIME, "event": vocabulary.EVENT}
_EVENTS = {
    NEW: "new commissioned installed in_service neuf mise_en_service neu inbetriebnahme",
    START: "start entry begin début beginn anfang",
    FAILED: "cm failure failed fail breakdown repair corrective mc panne défaillance réparation corrective correctif "
    "ausfall störung reparatur instandsetzung",
    READING: "obs reading inspection relevé mesure messung inspektion",
    END: "end censored censor suspension fin censure ende zensiert",
}
_KIND_OF = {name_key(word): kind for kind, words in _EVENTS.items() for word in words.split()}
_LOOKS_PREVENTIVE = re.compile(r"^(pm|mp)|overhaul|prevent|revision|entretien|^service|wartung|uberholung")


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
    event : str, optional
        The column of event labels: `CM` (a failure), `PM` or another preventive type, `END` and `START` (of
        observation), `NEW` (entry into service) and `OBS` (covariates only).
    failure : list of str
        Further labels that mean a failure.
    began : date, number or "first", optional
        When units with no `NEW` row entered service; "first" takes each one's first row.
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

    def __post_init__(self) -> None:
        if self.duplicates is not None:
            one_of(self.duplicates, "duplicates", ("keep", "drop"))
        if self.resolution is not None:
            positive(self.resolution, "resolution")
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


def find_column(table: RawTable, role: str, given: str | None, taken: Sequence[str | None] = ()) -> str | None:
    """The column given for a role, or else the one with a usual name for it."""
    if given is not None:
        return table.column(given, role)
    found = ROLES[role].columns(table, taken, clearest=True)
    if settled := [column for column in found if name_key(column) in ("system", "time", "event")]:
        return settled[0]
    if len(found) > 1:
        raise ambiguity(
            f"The {role} could be in column {quoted(found[0])} or {quoted(found[1])}", role, found, table.name
        )
    return found[0] if found else None


def read_events(
    table: RawTable, column: str, failure: Sequence[str], declared: Sequence[str], accept_any: bool
) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """Each row's kind, its index among the preventive types, and those types with the `declared` ones first."""
    codes, labels = table.labels(column, keep=[*failure, *declared])
    if (codes < 0).any():
        raise table.error(int(np.argmax(codes < 0)), "The event is empty", "Write CM, PM or END, or delete the row")
    keys = [label_key(label) for label in labels]
    meaning = {label_key(label): FAILED for label in failure} | {label_key(label): PREVENTIVE for label in declared}
    if "-1" in keys and not failure:
        meaning |= {"-1": FAILED, "0": END} | {key: PREVENTIVE for key in keys if key.isdigit() and key != "0"}
        table.notify("Events were read as in the R package VAM: -1 a failure, 0 the end, 1 and above preventive.")
    elif set(keys) <= {"0", "1"} and not declared:
        failed = "0" if meaning.get("0") == FAILED else "1"
        meaning = {key: FAILED if key == failed else END for key in "01"}
        table.notify(f"Event {failed} was read as a failure, and {1 - int(failed)} as the end of observation.")
    kinds = [meaning.get(key, _KIND_OF.get(name_key(key.rstrip(".")))) for key in keys]
    spelling = {label_key(label): label for label in declared}
    for code in sorted(range(len(labels)), key=labels.__getitem__):
        label, key = labels[code], keys[code]
        strange = kinds[code] is None and not _LOOKS_PREVENTIVE.search(name_key(key))
        if strange and accept_any:
            table.notify(f"The event {quoted(label)} was read as preventive. For a failure, give {option('failure')}.")
        elif strange:
            meanings = f"{option('failure', label)} or {option('preventive', {label: 'agan'})}"
            remedy = f"Correct it, or say what it means: {meanings}"
            raise table.error(int(np.argmax(codes == code)), f"The event {quoted(label)} is not known", remedy)
        if kinds[code] in (None, PREVENTIVE):
            kinds[code] = PREVENTIVE
            spelling.setdefault(key, label.upper() if re.fullmatch(r"(pm|mp)\d*", key) else label)
    if len(spelling) > TYPE_LIMIT:
        cause = f"Column {quoted(column)} has {len(spelling):,} preventive types, above the limit of {TYPE_LIMIT}"
        raise InputError(cause, f"Check the column in {option('event')}, or merge some types", table.name)
    index = {key: position for position, key in enumerate(spelling)}
    return np.array(kinds)[codes], np.array([index.get(key, 0) for key in keys])[codes], tuple(spelling.values())
