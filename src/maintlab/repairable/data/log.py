"""Where a failure log is, and what its columns and event labels mean."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath
from maintlab.repairable.checks import positive
from maintlab.tables import RawTable, ReadOptions, label_key
from maintlab.tables.cells import name_key, quoted

# Rows of one unit at one time are put in this order: a failure comes before the overhaul that it prompts.
NEW, START, FAILED, PREVENTIVE, READING, END = range(6)
TYPE_LIMIT = 50

COLUMNS = {
    "unit": "system unit asset engine machine vehicle equipment item id unit_id asset_id serial système unité "
    "équipement moteur véhicule matériel anlage einheit maschine motor fahrzeug gerät",
    "time": "time hours age operating_hours days cycles km mileage date temps heures durée instant zeit stunden "
    "betriebsstunden alter datum zeitpunkt",
    "event": "event type event_type action status événement intervention ereignis typ art massnahme",
}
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
    """A failure log with the options for reading it. Any function that takes a log also takes a path or a DataFrame.

    Attributes:
        source: A file or a DataFrame, with one row for each event.
        unit: The column that names the unit, if not `system`, `unit`, `asset` or the like.
        time: The column of cumulative times or of dates.
        event: The column of event labels: `CM` (a failure), `PM` or another preventive type, `END` and `START` (of
            observation), `NEW` (entry into service) and `OBS` (covariates only).
        failure: Further labels that mean a failure.
        began: When units with no `NEW` row entered service: a date or a number, or "first" for each one's first row.
        resolution: The step to which times were rounded, in days for dates. By default it is found from the times.
        duplicates: "keep" or "drop" failure rows that repeat another exactly.
        covariate_table: A table with the unit column and covariates. With a time column too, each row's values hold
            from that time on.
        categorical: Covariates whose numbers are only codes.
        options: The sheet, encoding, decimal mark and date order.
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
        if self.duplicates not in (None, "keep", "drop"):
            raise InputError(f"'{self.duplicates}' is not a choice for --duplicates", "Give keep or drop")
        if self.resolution is not None:
            positive(self.resolution, "--resolution")
        object.__setattr__(self, "failure", names_in(self.failure))
        object.__setattr__(self, "categorical", names_in(self.categorical))

    @property
    def expected(self) -> list[str]:
        """Names that help the reader to find the header."""
        return [name for role, names in COLUMNS.items() for name in [getattr(self, role), *names.split()] if name]


LogLike = Log | FilePath | pd.DataFrame


def names_in(given: str | Sequence[str] | None) -> tuple[str, ...]:
    """Names from a list, or from text with commas."""
    parts = given.split(",") if isinstance(given, str) else given or ()
    return tuple(dict.fromkeys(str(part).strip() for part in parts if str(part).strip()))


def find_column(table: RawTable, role: str, given: str | None, taken: Sequence[str | None] = ()) -> str | None:
    """The column given for a role, or else the one with a usual name for it."""
    if given is not None:
        return table.column(given, f"--{role}")
    # A title may end with its unit, as in "Time (h)".
    bare = {name_key(re.split(r"[(\[]", column)[0]): column for column in table.columns}
    usual = (table.find(name) or bare.get(name_key(name)) for name in COLUMNS[role].split())
    found = list(dict.fromkeys(column for column in usual if column and column not in taken))
    if len(found) > 1 and name_key(found[0]) not in ("system", "time", "event"):
        cause = f"The {role} could be in column {quoted(found[0])} or {quoted(found[1])}"
        raise InputError(cause, f"Name the right one with --{role}", table.name)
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
            table.notify(f"The event {quoted(label)} was read as preventive. If it is a failure, name it in --failure.")
        elif strange:
            remedy = (
                f"Correct it, or say what it means: --failure {quoted(label)} or --preventive {quoted(label + '=agan')}"
            )
            raise table.error(int(np.argmax(codes == code)), f"The event {quoted(label)} is not known", remedy)
        if kinds[code] in (None, PREVENTIVE):
            kinds[code] = PREVENTIVE
            spelling.setdefault(key, label.upper() if re.fullmatch(r"(pm|mp)\d*", key) else label)
    if len(spelling) > TYPE_LIMIT:
        cause = f"Column {quoted(column)} has {len(spelling):,} preventive types, above the limit of {TYPE_LIMIT}"
        raise InputError(cause, "Check that it is the right column (--event), or merge some types", table.name)
    index = {key: position for position, key in enumerate(spelling)}
    return np.array(kinds)[codes], np.array([index.get(key, 0) for key in keys])[codes], tuple(spelling.values())
