"""The series that follow from the mode alone: states, and what an inspection would report."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from maintlab.multistate.exact.statespace.graph import Graph
from maintlab.multistate.exact.statespace.situations import ANY_READING, Pairs, Situations
from maintlab.multistate.model import asset as m
from maintlab.multistate.model.conditions import ALWAYS


def views_of(model: m.Model) -> dict[str, tuple[str, str]]:
    """The variable and the label of each such series."""
    states = {f"state.{name}.{s}": (name, s) for name, part in model.components.items() for s in part.states}
    return states | {f"reading.{n}.{label}": (n, label) for n in model.inspections for label in model.labels[n][:-1]}


class View:
    def __init__(self, graph: Graph, series: Sequence[str]) -> None:
        model = graph.model
        self._pairs = list(map(views_of(model).__getitem__, series))
        self._inspections = {name for name, _ in self._pairs if name in model.inspections}
        signals = {n: replace(s, when=ALWAYS) if s.is_inspection else s for n, s in model.signals.items()}
        needed = replace(model, signals=signals).ancestors(frozenset(name for name, _ in self._pairs))
        self._model = replace(model, signals={name: signal for name, signal in signals.items() if name in needed})
        self._contexts = [name for name in model.contexts if name in needed and name not in graph.stored]
        self._seasons = {n: cycle for n, cycle in model.calendar.items() if n in needed and isinstance(cycle, m.Cycle)}
        kinds: dict[Pairs, int] = {}
        situations = (graph.situation(mode).items() for mode in range(len(graph.modes)))
        self._kind = [kinds.setdefault(tuple(p for p in each if p[0] in needed), len(kinds)) for each in situations]
        self._situations = list(map(dict, kinds))

    def matrix(self, values: Any) -> np.ndarray:
        """By (mode, series). A reading is averaged over any season that it depends on."""
        rows = []
        for situation in self._situations:
            chances = dict.fromkeys(situation.items(), 1.0)
            for name in self._inspections:
                chances |= self._reports(name, situation, [float(value) for value in values])
            rows.append([chances.get(pair, 0.0) for pair in self._pairs])
        return np.array(rows).reshape(len(rows), -1)[self._kind]

    def _reports(self, name: str, situation: dict[str, str], values: list[float]) -> dict[tuple[str, str], float]:
        lister, found = Situations(self._model, values), defaultdict[str, float](float)
        made = tuple((each, ANY_READING) for each in self._model.ancestors([name]) if each in self._model.inspections)
        for seasons in itertools.product(*(zip(c.labels, c.durations, strict=True) for c in self._seasons.values())):
            known = {cycle: label for cycle, (label, _) in zip(self._seasons, seasons, strict=True)}
            for drawn, weight in lister.draw_signals(lister.draw_contexts(self._contexts, situation, known), made):
                found[drawn[name]] += weight * math.prod(float(duration) for _, duration in seasons)
        found.pop(m.SKIPPED, None)
        return {(name, label): chance / sum(found.values()) for label, chance in found.items()}
