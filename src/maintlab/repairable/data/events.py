"""What the rows of a log say happened."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.wording import option
from maintlab.tables import RawTable, label_key, vocabulary
from maintlab.tables.cells import name_key, quoted

# Rows of one unit at one time are put in this order: a failure comes before the overhaul that it prompts.
NEW, START, FAILED, PREVENTIVE, READING, END = range(6)
TYPE_LIMIT = 50
_LISTED = 30

_EVENTS = {
    NEW: "new commissioned installed in_service neuf mise_en_service neu inbetriebnahme",
    START: "start entry begin début beginn anfang",
    FAILED: "cm failure failed fail breakdown repair corrective break burst leak fault mc panne défaillance réparation "
    "corrective correctif fuite casse rupture ausfall störung reparatur instandsetzung rohrbruch",
    READING: "obs reading inspection relevé mesure messung inspektion",
    END: "end censored censor suspension suspended fin censure ende zensiert",
}
_KIND_OF = {name_key(word): kind for kind, words in _EVENTS.items() for word in words.split()}
_CENSORING = vocabulary.words("censored suspended suspension censure suspendu zensiert")
_LOOKS_PREVENTIVE = re.compile(r"^(pm|mp)|overhaul|prevent|revision|entretien|^service|wartung|uberholung")


@dataclass(frozen=True, eq=False)
class Events:
    """For each event: its unit, its time as the log writes it, its kind, and `which` preventive type it is.

    `source` is its index in the table, or -1 if no row stands for it. The time up to an event that is not `watched` is
    no evidence, and nor is the event.
    """

    unit: np.ndarray
    time: np.ndarray
    kind: np.ndarray
    which: np.ndarray
    source: np.ndarray
    watched: np.ndarray

    def take(self, index: np.ndarray) -> "Events":
        return Events(*(getattr(self, field.name)[index] for field in fields(self)))

    def in_order(self) -> "Events":
        later = np.diff(self.unit)
        if ((later > 0) | ((later == 0) & (np.diff(self.time) > 0))).all():
            return self
        return self.take(np.lexsort((self.which, self.watched, self.kind, self.time, self.unit)))

    def plus(self, unit: np.ndarray, time: np.ndarray, kind: int, *, watched: bool = True) -> "Events":
        """With further events, for which no row stands."""
        if not len(unit):
            return self
        added = np.broadcast_arrays(unit, time, kind, 0, -1, watched)
        return Events(*(np.append(getattr(self, f.name), more) for f, more in zip(fields(self), added, strict=True)))

    def time_of(self, kind: int, units: int) -> np.ndarray:
        """For each unit, the time of its event of this kind; NaN if it has none."""
        times = np.full(units, np.nan)
        times[self.unit[self.kind == kind]] = self.time[self.kind == kind]
        return times


def known_kind(label: str) -> int | None:
    key = name_key(label_key(label).rstrip("."))
    return _KIND_OF.get(key, PREVENTIVE if _LOOKS_PREVENTIVE.search(key) else None)


def is_censoring(column: str) -> bool:
    """Whether "yes" in this column of flags means that there was no failure."""
    return vocabulary.likeness(column, _CENSORING) > 0.5


def read_events(
    table: RawTable, column: str, failure: Sequence[str], declared: Sequence[str], accept_any: bool, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """Each row's kind, its index among the preventive types, and those types with the `declared` ones first.

    Rows that are not `wanted` are readings, whatever they say.
    """
    codes, labels = table.labels(table.sound(column), keep=[*failure, *declared])
    if (empty := (codes < 0) & wanted).any():
        raise table.error(int(np.argmax(empty)), "The event is empty", "Write CM, PM or END, or delete the row")
    counts, keys = np.bincount(codes[wanted], minlength=len(labels)), [label_key(label) for label in labels]
    used = sorted(np.flatnonzero(counts).tolist(), key=labels.__getitem__)
    meaning = _meanings(table, column, {keys[code]: labels[code] for code in used}, failure, declared)
    kinds = [meaning.get(key, known_kind(key)) for key in keys]
    if strange := [code for code in used if kinds[code] is None]:
        first = int(np.argmax(np.isin(codes, strange) & wanted))
        _unknown(table, first, {labels[code]: int(counts[code]) for code in strange}, accept_any)
    spelling = {label_key(label): label for label in declared}
    for code in (code for code in used if kinds[code] in (None, PREVENTIVE)):
        spelling.setdefault(
            keys[code], labels[code].upper() if re.fullmatch(r"(pm|mp)\d*", keys[code]) else labels[code]
        )
    if len(spelling) > TYPE_LIMIT:
        cause = f"Column {quoted(column)} has {len(spelling):,} preventive types, above the limit of {TYPE_LIMIT}"
        raise InputError(cause, f"Check the column in {option('event')}, or merge some types", table.name)
    index, codes = {key: position for position, key in enumerate(spelling)}, np.where(wanted, codes, -1)
    kind = np.array([PREVENTIVE if kind is None else kind for kind in kinds] + [READING])[codes]
    return kind, np.array([index.get(key, 0) for key in keys] + [0])[codes], tuple(spelling.values())


def _meanings(
    table: RawTable, column: str, labels: dict[str, str], failure: Sequence[str], declared: Sequence[str]
) -> dict[str, int]:
    """What the user says that labels mean, and what codes and flags usually do."""
    meaning = {label_key(label): FAILED for label in failure} | {label_key(label): PREVENTIVE for label in declared}
    if "-1" in labels and not failure:
        table.notify("Events were read as in the R package VAM: -1 a failure, 0 the end, 1 and above preventive.")
        return meaning | {key: PREVENTIVE for key in labels if key.isdigit()} | {"-1": FAILED, "0": END}
    if labels and set(labels) <= vocabulary.YES | vocabulary.NO and not set(labels) & set(map(label_key, declared)):
        inverted = vocabulary.NO & set(map(label_key, failure)) if failure else is_censoring(column)
        failed = vocabulary.NO if inverted else vocabulary.YES
        said = [f"{labels[key]} as {'a failure' if key in failed else 'no failure'}" for key in sorted(labels)[::-1]]
        table.notify(f"The events were read as flags: {' and '.join(said)}.")
        return {key: FAILED if key in failed else END for key in labels}
    return meaning


def _unknown(table: RawTable, first: int, counts: dict[str, int], accept_any: bool) -> None:
    """Name all the labels that mean nothing to us, at once."""
    labels = sorted(counts, key=lambda label: -counts[label])
    shown = ", ".join(f"{quoted(label)} ({counts[label]:,})" for label in labels[:_LISTED])
    shown += f" and {len(labels) - _LISTED:,} more" if len(labels) > _LISTED else ""
    if accept_any:
        table.notify(
            f"Read as preventive: {shown}. Name failures in {option('failure')}, others in {option('ignore')}."
        )
        return
    cause = (
        f"The event {quoted(labels[0])} is not known" if len(labels) == 1 else f"These events are not known: {shown}"
    )
    remedy = (
        f"Say what they are: failures ({option('failure', labels[:1])}), preventive work "
        f"({option('preventive', {labels[0]: 'agan'})}), or nothing that matters ({option('ignore', labels[:_LISTED])})"
    )
    raise InputError(
        cause, remedy, table.name, row=int(table.rows[first]), argument="ignore", choices=[",".join(labels)]
    )
