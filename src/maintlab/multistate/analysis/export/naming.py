"""Users' names as identifiers that any tool accepts."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from maintlab.multistate.model.asset import HIDDEN, Model, Schedule

_LONGEST = 100


def safe(text: str) -> str:
    """ASCII letters, digits and underscores."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")[:_LONGEST] or "x"


class Names:
    """Hands out safe names, each once. `finish` adapts one to the rules of a format."""

    def __init__(self, finish: Callable[[str], str] = str) -> None:
        self._finish, self._taken = finish, set[str]()

    def new(self, text: str) -> str:
        name, count = self._finish(safe(text)), 1
        while name in self._taken:
            count += 1
            name = self._finish(f"{safe(text)}_v{count}")
        self._taken.add(name)
        return name


def safe_labels(labels: Iterable[str]) -> tuple[str, ...]:
    return tuple(map(Names().new, labels))


def plain(name: str) -> str:
    """What `lowering` adds is called by its purpose."""
    return name.replace(f"{HIDDEN}due", "timer").replace(HIDDEN, "")


def owner_of(model: Model, schedule: Schedule) -> str:
    """The first inspection or action that keeps this schedule, in a model that is not lowered."""
    owners = [name for name, signal in model.signals.items() if signal.schedule == schedule]
    return [*owners, *(rule.action for rule in model.rules if rule.schedule == schedule), "age_step"][0]
