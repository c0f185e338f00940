"""Conditions on labelled variables. "All of", "any of" and "k out of n" are one form: at least k of n parts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

Situation = Mapping[str, str]


@dataclass(frozen=True)
class Is:
    """The variable has one of the labels; or, when `negated`, none of them."""

    name: str
    labels: frozenset[str]
    negated: bool = False

    def holds(self, situation: Situation) -> bool:
        return (situation[self.name] in self.labels) != self.negated

    def given(self, known: Situation) -> "Condition":
        """What is left to decide once some variables are known."""
        return self if self.name not in known else ALWAYS if self.holds(known) else NEVER

    def opposite(self) -> "Condition":
        return Is(self.name, self.labels, not self.negated)

    def names(self) -> frozenset[str]:
        return frozenset([self.name])


@dataclass(frozen=True)
class AtLeast:
    count: int
    parts: tuple["Condition", ...]

    def holds(self, situation: Situation) -> bool:
        needed = self.count
        for part in self.parts:
            if needed <= 0:
                break
            needed -= part.holds(situation)
        return needed <= 0

    def given(self, known: Situation) -> "Condition":
        return at_least(self.count, [part.given(known) for part in self.parts])

    def opposite(self) -> "Condition":
        return at_least(len(self.parts) - self.count + 1, [part.opposite() for part in self.parts])

    def names(self) -> frozenset[str]:
        return frozenset().union(*(part.names() for part in self.parts))


Condition = Is | AtLeast
ALWAYS = AtLeast(0, ())
NEVER = AtLeast(1, ())


def at_least(count: int, parts: Iterable[Condition]) -> Condition:
    """The simplest form, so that conditions with nothing left to decide are ALWAYS or NEVER themselves."""
    undecided = []
    for part in parts:
        if isinstance(part, Is) or part.parts:
            undecided.append(part)
        elif part.count <= 0:
            count -= 1
    if count <= 0 or count > len(undecided):
        return ALWAYS if count <= 0 else NEVER
    return undecided[0] if len(undecided) == 1 else AtLeast(count, tuple(undecided))


def all_of(*parts: Condition) -> Condition:
    return at_least(len(parts), parts)


def any_of(*parts: Condition) -> Condition:
    return at_least(1, parts)


def has(name: str, *labels: str) -> Condition:
    return Is(name, frozenset(labels)) if labels else NEVER


def matches(situation: Situation) -> Condition:
    return all_of(*(has(name, label) for name, label in situation.items()))


def in_words(condition: Condition) -> str:
    if isinstance(condition, Is):
        return f"{condition.name} {'is not' if condition.negated else 'is'} {' or '.join(sorted(condition.labels))}"
    if not condition.parts:
        return "always" if condition.count <= 0 else "never"
    parts = [in_words(part) if isinstance(part, Is) else f"({in_words(part)})" for part in condition.parts]
    if condition.count in (1, len(parts)):
        return (", or " if condition.count == 1 else " and ").join(parts)
    return f"at least {condition.count} of: {'; '.join(parts)}"
