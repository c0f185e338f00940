"""Whether each unit failed, from the words or flags of one column."""

from itertools import pairwise

import numpy as np

from maintlab.core.errors import InputError, suggest
from maintlab.core.wording import option
from maintlab.tables import RawTable, label_key, outcomes
from maintlab.tables.cells import listed, name_key, quoted
from maintlab.tables.vocabulary import NO, YES, folded, likeness, words

RUNNING, FAILED, RETIRED, FOUND_FAILED, UNKNOWN = range(5)
MEANINGS = ("not failed", "failed", "taken out without failing", "found failed at some earlier age")
_LABELS = {
    FAILED: outcomes.FAILED_LABELS | words("i interval intervalcensored"),
    RUNNING: outcomes.RUNNING_LABELS | words("none nofault"),
    RETIRED: outcomes.RETIRED_LABELS,
    FOUND_FAILED: outcomes.FOUND_FAILED_LABELS,
}
_NEGATIONS = words("not no non never without nicht kein ohne sans pas")
_SURVIVAL_WORDS = words(
    "censored censor cens censoring censure zensiert suspended suspension suspendu running alive active survived "
    "survivor surviving runout service working operating operational ok intact betrieb"
)
_FAILURE_WORDS = words(
    "failed failure failures fail fails event events dead died death broken broke observed uncensored status delta e "
    "outcome state panne defaillance defaillant ausfall ausgefallen defekt statut"
)
# Programs disagree on what a 1 means under these names.
_TWO_WAY_NAMES = words("cens censor censoring c")


def meaning_of(label: str) -> int:
    """What a label says, by the whole of it or else by its words, as in "Failed - seal" or "removed, not failed"."""
    for meaning, keys in _LABELS.items():
        if name_key(label) in keys:
            return meaning
    parts = folded(label).split()
    phrases = {*(part for part in parts if len(part) > 3), *map("".join, pairwise(parts))}
    found = {meaning for meaning in (FAILED, RUNNING, RETIRED) if phrases & _LABELS[meaning] - {"event", "observed"}}
    if _NEGATIONS.intersection(parts):
        gone = RETIRED in found or {"removed", "replaced"}.intersection(parts)
        return (RETIRED if gone else RUNNING) if FAILED in found else UNKNOWN
    return found.pop() if len(found) == 1 else UNKNOWN


def are_flags(labels: list[str]) -> bool:
    keys = set(map(name_key, labels[:20]))
    return bool(keys) and (keys <= YES | NO | {"-1"} or keys == {"t", "f"})


def polarity(column: str) -> int:
    """What "yes" means under this name."""
    negated = bool(_NEGATIONS.intersection(folded(column).split()))
    if likeness(column, _SURVIVAL_WORDS) > 0.5 or name_key(column) in ("c", "unfailed", "inservice"):
        return FAILED if negated else RUNNING
    if likeness(column, _FAILURE_WORDS) > 0.5:
        return RUNNING if negated else FAILED
    return UNKNOWN


def read_states(
    table: RawTable, column: str, failure: tuple[str, ...], ages: np.ndarray, is_mode: bool
) -> tuple[np.ndarray, list[str]]:
    """Each row's state, UNKNOWN where its cell is empty, and any doubts. `failure` are the labels of failures."""
    codes, labels = table.labels(column, keep=failure)
    doubts: list[str] = []
    if failure:
        meanings = _as_given(table, column, labels, failure)
    elif is_mode and not _are_reasons(labels):
        meanings = [
            RUNNING if label == "0" else FAILED if (m := meaning_of(label)) == UNKNOWN else m for label in labels
        ]
    elif are_flags(labels):
        meanings, doubts = _of_flags(table, column, codes, labels, ages)
    else:
        meanings = list(map(meaning_of, labels))
        _refuse_unknown(table, column, codes, labels, meanings)
    # Where only one outcome is ever written, an empty cell stands for the other.
    empty = RUNNING if RUNNING not in meanings else FAILED if set(meanings) == {RUNNING} else UNKNOWN
    said = {
        text: [label for label, m in zip(labels, meanings, strict=True) if m == k] for k, text in enumerate(MEANINGS)
    }
    parts = [f"{listed(found, 5)} as {text}" for text, found in said.items() if found]
    parts += [f"an empty cell as {MEANINGS[empty]}"] if empty != UNKNOWN and (codes < 0).any() else []
    table.notify(f"In column {quoted(column)}, read {'; '.join(parts)}.")
    return np.array([*meanings, empty], dtype=np.int8)[codes], doubts


def _are_reasons(labels: list[str]) -> bool:
    """Beside a plain "failure", a label such as "upgrade" need be no way of failing."""
    return bool({"failure", "failed", "panne", "ausfall"}.intersection(map(name_key, labels)))


def _as_given(table: RawTable, column: str, labels: list[str], failure: tuple[str, ...]) -> list[int]:
    keys = list(map(label_key, labels))
    for label in failure:
        if label_key(label) not in keys:
            cause = f"Column {quoted(column)} has no label {quoted(label)}"
            raise InputError(cause, suggest(label, labels), table.name, argument="failure", choices=labels[:20])
    chosen = set(map(label_key, failure))
    usual = [RUNNING if label == "0" else meaning_of(label) for label in labels]
    # Beside a plain word for survivors, the other labels are of units that have gone for some other reason.
    named = any(meaning == RUNNING and key not in chosen for key, meaning in zip(keys, usual, strict=True))
    others = [RETIRED if meaning == RETIRED or (named and meaning != RUNNING) else RUNNING for meaning in usual]
    own = [FOUND_FAILED if meaning == FOUND_FAILED else FAILED for meaning in usual]
    return [own[index] if key in chosen else others[index] for index, key in enumerate(keys)]


def _of_flags(
    table: RawTable, column: str, codes: np.ndarray, labels: list[str], ages: np.ndarray
) -> tuple[list[int], list[str]]:
    keys = list(map(name_key, labels))
    yes = np.array([key in YES or key == "t" for key in keys] + [False])
    by_name, by_ages = polarity(column), _shown_by_ages(yes[codes], ages)
    if "-1" in keys:
        if by_name != RUNNING:
            raise _question(table, column, labels, "has -1 among its flags")
        return [FOUND_FAILED if key == "-1" else RUNNING if key == "1" else FAILED for key in keys], []
    two_way = name_key(column) in _TWO_WAY_NAMES or by_name == UNKNOWN
    if by_ages == UNKNOWN and (by_name == UNKNOWN or name_key(column) == "cens"):
        raise _question(table, column, labels, "does not say which of its flags is a failure")
    if by_ages not in (UNKNOWN, by_name) and not two_way:
        raise _question(table, column, labels, "would have every failure at the greatest age, where survivors stand")
    means = by_name if by_ages == UNKNOWN else by_ages
    meanings = [means if flag else FAILED + RUNNING - means for flag in yes[:-1]]
    if not (two_way and by_ages == UNKNOWN and "1" in keys):
        return meanings, []
    doubt = f"A 1 in column {quoted(column)} was read as a survivor. If it is a failure, give {option('failure', '1')}."
    return meanings, [doubt]


def _shown_by_ages(yes: np.ndarray, ages: np.ndarray) -> int:
    """What "yes" means, if all the rows of one flag share the greatest age, as when a test was stopped."""
    if not np.isfinite(ages).any():
        return UNKNOWN
    last = ages == np.nanmax(ages)
    for rows, meaning in ((yes, RUNNING), (~yes, FAILED)):
        if rows.sum() >= 3 and last[rows].all() and (~last[~rows]).sum() >= 2:
            return meaning
    return UNKNOWN


def _question(table: RawTable, column: str, labels: list[str], fault: str) -> InputError:
    choices = sorted(labels)
    remedy = "Say which label is a failure: give " + " or ".join(option("failure", label) for label in choices)
    return InputError(f"Column {quoted(column)} {fault}", remedy, table.name, argument="failure", choices=choices)


def _refuse_unknown(table: RawTable, column: str, codes: np.ndarray, labels: list[str], meanings: list[int]) -> None:
    unknown = [label for label, meaning in zip(labels, meanings, strict=True) if meaning == UNKNOWN]
    if {"0", "1"} < {*unknown}:
        unknown = [label for label in unknown if label not in ("0", "1")]
        meanings = [FAILED if label == "1" else meaning for label, meaning in zip(labels, meanings, strict=True)]
    if not unknown:
        return
    row = int(table.rows[np.argmax(codes == labels.index(unknown[0]))])
    known = [label for label, meaning in zip(labels, meanings, strict=True) if meaning in (FAILED, FOUND_FAILED)]
    likely = [*known, *sorted(label for label in unknown if label != "0")]
    choices = [",".join(likely), ",".join(known)] if known else sorted(unknown)[:20]
    choices += [",".join(likely)] if not known and 1 < len(likely) < len(labels) else []
    remedy = f"Correct it, or list the labels that are failures, as in {option('failure', choices[0 if known else -1])}"
    if (not known or known == ["1"]) and len(likely) > 1:
        remedy += f". If they are ways of failing, give {option('mode', column)}"
    cause = f"Column {quoted(column)} has {listed(unknown, 20)}, which may or may not mean a failure"
    raise InputError(cause, remedy, table.name, row=row, argument="failure", choices=choices)
