"""The expectation of something that reads several independent groups, such as "any of 50 has failed".

The groups are taken in turn. After each, situations that leave the same conditions undecided are merged, as in a
decision diagram: a series system keeps two of them, and k out of n keeps k + 1.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from maintlab.multistate.exact import limits
from maintlab.multistate.exact.statespace.situations import Pairs, Situations
from maintlab.multistate.model.asset import Cases, Model
from maintlab.multistate.model.conditions import ALWAYS, Condition, Situation, any_of, matches

_MAX_VIEWS = 2_000
_MAX_UNDECIDED = 2_000

_Undecided = tuple[tuple[Condition, ...], ...]


@dataclass(frozen=True, eq=False)
class Diagram:
    """Each layer has a group's index and edges (node, view, next node), where a *view* is the labels of what is read
    in that group. `ends` has, for each last node, the values of the cases observed with their probabilities."""

    layers: list[tuple[int, list[tuple[int, Pairs, int]]]]
    ends: list[list[tuple[list[Any], Any]]]

    def expectation(self, chance: Callable[[int, Pairs], Any], value: Callable[..., Any]) -> Any:
        """E[value(*cases)], given the chance of each view of each group."""
        reached: dict[int, Any] = {0: 1.0}
        for group, edges in self.layers:
            before, reached = reached, defaultdict(float)
            for node, view, following in edges:
                reached[following] += before[node] * chance(group, view)
        terms = (reached[node] * weight * value(*found) for node, end in enumerate(self.ends) for found, weight in end)
        return sum(terms, 0.0)

    def culprits(self) -> dict[int, Condition] | None:
        """For one true-or-false case: each group's own condition, if the case is true exactly when any of those is."""
        sound = [{node for node, end in enumerate(self.ends) if any(not found[0] for found, _ in end)}]
        for _, edges in reversed(self.layers):
            sound.insert(0, {node for node, _, following in edges if following in sound[0]})
        conditions, reached = {}, {0}
        for (group, edges), ahead in zip(self.layers, sound[1:], strict=True):
            harmless = {view for node, view, following in edges if node in reached and following in ahead}
            harmful = dict.fromkeys(view for _, view, _ in edges if view not in harmless)
            conditions[group] = any_of(*(matches(dict(view)) for view in harmful))
            reached = {following for node, view, following in edges if node in reached and view in harmless}
        return None if any(found[0] for node in reached for found, _ in self.ends[node]) else conditions


def diagram_of(
    model: Model,
    observed: Sequence[Cases[Any]],
    groups: Sequence[Collection[str]],
    observers: Collection[str],
    known: Situation,
    values: Sequence[Any],
) -> Diagram:
    """The diagram of some cases, which may read the derived variables in `observers`."""
    read = set().union(*(cases.names() for cases in observed))
    derived = {}
    for name, signal in reversed(list(model.signals.items())):
        if name in read and name in observers:
            derived[name] = signal
            read |= signal.inputs()
    derived = dict(reversed(derived.items()))
    everything = [*(signal.outcome for signal in derived.values()), *observed]

    def narrowed(node: _Undecided, situation: Situation) -> _Undecided:
        return tuple(tuple(condition.given(situation) for condition in conditions) for conditions in node)

    nodes = [narrowed(tuple(tuple(condition for condition, _ in cases.branches) for cases in everything), known)]
    layers = []
    for index, group in enumerate(groups):
        names = sorted(read.intersection(group) - known.keys())
        if not names:
            continue
        views = list(itertools.islice(itertools.product(*(model.labels[name] for name in names)), _MAX_VIEWS + 1))
        limits.check_size(len(views), _MAX_VIEWS, "joint states read from one group", model.file)
        following: dict[_Undecided, int] = {}
        edges = []
        for (node, undecided), labels in itertools.product(enumerate(nodes), views):
            view = dict(zip(names, labels, strict=True))
            edges.append((node, tuple(view.items()), following.setdefault(narrowed(undecided, view), len(following))))
            limits.check_size(len(following), _MAX_UNDECIDED, "ways of combining groups", model.file)
        layers.append((index, edges))
        nodes = list(following)

    ends = []
    for undecided in nodes:
        # Views that cannot occur may match no case; any value will do for them.
        left = []
        for cases, conditions in zip(everything, undecided, strict=True):
            branches = zip((*conditions, ALWAYS), (*cases.results(), cases.results()[-1]), strict=True)
            left.append(replace(cases, branches=tuple(branches)))
        signals = {name: replace(s, outcome=cases) for (name, s), cases in zip(derived.items(), left, strict=False)}
        drawn = Situations(replace(model, signals=signals), values).draw_signals([({}, 1.0)])
        ends.append([([cases.pick(found) for cases in left[len(derived) :]], weight) for found, weight in drawn])
    return Diagram(layers, ends)
