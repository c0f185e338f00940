"""The arrays that describe a model to the kernel, which also keeps its working memory in them.

A *node* is something to work out at a step; within a step, nodes act in the order of their indices. A *gate* holds when
at least `need` of its inputs do, and each label of each variable is a gate too. A *table* is a list of cases: a run of
branches, ending in one that always holds and whose result is GAP. An outcome is a run of choices.
"""

from typing import NamedTuple

import numpy as np

from maintlab.multistate.simulation.own_ratios import OwnRatios


def _record(whole: str, real: str = "") -> np.dtype:
    return np.dtype([(name, np.int64) for name in whole.split()] + [(name, np.float64) for name in real.split()])


# `gate` is that of the node's first label. `target` is a component, a series, or a calendar's first change.
# While it runs: `label`; `held`, the branch or change in force; `choice`; `until`, when the label is to change; and a
# meter's `level`, which it has had `since` a step.
NODE = _record("kind table gate target priced stream label held choice until since", "level")
# `first` and `last` bound its links: a gate that it feeds, or ~node for a node that reads it. While it runs: `count`.
GATE = _record("need first last count")
BRANCH = _record("gate result", "amount")
# `repeats` is -1 / log(chance): times an exponential draw, it is how long the same label keeps being drawn.
CHOICE = _record("label last", "chance repeats")
CHANGE = _record("step label")
# Its three nodes and its first state. While it runs: `state`; `next`, the state that it is about to take; `came_from`;
# and for the stay in progress, when it was `born`, and the hazard `left` at the step `since` which `stress` applies.
PART = _record("leave arrive stay states state next came_from born since", "left stress")
# `first` and `last` bound its exits; `stress` is a table. `met` is the first of the laws of a stay met in progress, and
# `met_stresses` how many stresses they are given for. Entries add 1 to `counted` and `cost` to `charged`, both series.
# Where runs have their own ratios, those stresses are a grid of logarithms from `met_least`, and hold the state's own
# stress if it is `lifelong`. While it runs: `visits`.
STATE = _record("first last stress met met_stresses lifelong counted charged visits", "cost met_least")
# Two tables, and the number of branches in the first. While it runs: `law`.
EXIT = _record("stay to laws law")
# H(age) is hazards[first + age] up to `oldest`, and rises by `slope` a step after that. No stay outlasts `end`.
LAW = _record("first oldest end", "slope")


class Arrays(NamedTuple):
    nodes: np.ndarray
    gates: np.ndarray
    links: np.ndarray
    branches: np.ndarray
    choices: np.ndarray
    changes: np.ndarray
    parts: np.ndarray
    states: np.ndarray
    exits: np.ndarray
    laws: np.ndarray
    hazards: np.ndarray
    # The nodes whose labels make a row of the log.
    logged: np.ndarray
    own: OwnRatios
    # The node of the age since a renewal, whose first label is for none yet; or -1.
    renewal: int

    def for_one_thread(self) -> "Arrays":
        working = ("nodes", "gates", "parts", "states", "exits")
        return self._replace(**{name: getattr(self, name).copy() for name in working})


def packed(rows: list[dict[str, float]], kind: np.dtype) -> np.ndarray:
    """An array of records; fields that a row leaves out are 0."""
    names = kind.names or ()
    return np.array([tuple(row.get(name, 0) for name in names) for row in rows], dtype=kind)
