"""Rules that call for a preventive action, written as users type them: TYPE=KIND:LEVEL.

every:T          a time T after the last action of this type
dates:A,B,...    at these times in service
intensity:S      when the intensity reaches S
age:V            when the virtual age reaches V
probability:P    when the chance of having failed since the last action of any kind reaches P
"""

from collections.abc import Sequence
from dataclasses import dataclass

from maintlab.core.errors import InputError, suggest
from maintlab.core.options import number, numbers_in, positive
from maintlab.core.wording import option
from maintlab.tables import label_key

KINDS = ("every", "dates", "intensity", "age", "probability")
_LIMIT = 100


@dataclass(frozen=True)
class Rule:
    """`action` is 1 + the index of the preventive type."""

    action: int
    kind: str
    levels: tuple[float, ...]


def rules_named(texts: str | Sequence[str], types: Sequence[str]) -> tuple[Rule, ...]:
    texts = [texts] if isinstance(texts, str) else texts
    if len(texts) > _LIMIT:
        raise InputError(f"There are more than {_LIMIT} rules", "List several dates in one rule")
    return tuple(_rule(str(text), types) for text in texts)


def _rule(text: str, types: Sequence[str]) -> Rule:
    label, _, body = text.rpartition("=")
    kind, colon, rest = body.partition(":")
    kind = kind.strip().casefold()
    if kind not in KINDS or not colon:
        raise InputError(f"'{text}' is not a known rule", f"Write it like PM=every:5000. {suggest(kind, KINDS)}")
    levels = tuple(sorted({positive(level, f"The rule '{text}'") for level in numbers_in(rest, f"The rule '{text}'")}))
    if kind != "dates" and "," in rest:
        raise InputError(f"The rule '{text}' takes one number", "Write it with a decimal point")
    if kind == "probability":
        number(levels[0], f"The probability in '{text}'", 0.0, 0.999999)
    return Rule(action_named(label or None, types, "the rule"), kind, levels)


def action_named(label: str | None, types: Sequence[str], where: str) -> int:
    """The action of a preventive type, which need not be named if there is only one."""
    keys = [label_key(name) for name in types]
    if not keys:
        raise InputError("The model has no preventive type", f"Give {option('preventive', {'PM': 'agan'})}")
    if label is None and len(keys) > 1:
        raise InputError("The model has several preventive types", f"Name one in {where}: {', '.join(types)}")
    if label is not None and label_key(label) not in keys:
        raise InputError(f"The model has no preventive type '{label}'", suggest(label, types))
    return 1 + (0 if label is None else keys.index(label_key(label)))
