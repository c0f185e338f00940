"""The one filter: each asset's *belief*, the probability of every state and age given its records so far.

A step takes the belief x to A x / 1ᵀA x, where A holds the chances of that step's readings and then of wear. Censored
stays therefore count in full. What the model expects of a reading is found from the belief just before it.

For an asset whose history cannot happen, A + εB stands in for A, where B is the same step with nothing read. Each
reading passed over costs a factor ε, so at every step the belief is that of the accounts which pass over the fewest.
It never depends on later records. `contradictions` names the readings.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from maintlab.core.kernels import loop_kernel
from maintlab.multistate.exact.chain import Chain
from maintlab.multistate.exact.statespace.graph import Graph
from maintlab.multistate.exact.statespace.situations import ANY_READING, Pairs, Step
from maintlab.multistate.exact.stepping import Operator, advance
from maintlab.multistate.inference.evidence import Evidence
from maintlab.multistate.inference.ratios import stepping as ratios
from maintlab.multistate.inference.ratios.scaling import Scaler, least_ratio
from maintlab.multistate.model.asset import Slot

ENTRY = -1
_EPSILON, _NOTHING = 1e-20, 1e-300
_WORK_PER_CALL = 3e8
# Numba would compile a kernel once more for each literal that it is called with.
_whole: Any = np.int64
# Where all assets wear alike, kernels are compiled without the code for their own ratios.
_Ratios = ratios.Scaling | None


class Questions(NamedTuple):
    """Observations in the order of their `step`, counted through all the assets. Each is answered by taking a step of
    the given `kind` aside and reading `size` outputs from `first`; or, if the kind is ENTRY, from the belief."""

    step: np.ndarray
    kind: np.ndarray
    first: np.ndarray
    size: np.ndarray

    @classmethod
    def of(cls, steps: np.ndarray, kind: Any = ENTRY, first: int = 0, size: int = 2) -> "Questions":
        return cls(*(np.array(column, dtype=np.int64) for column in np.broadcast_arrays(steps, kind, first, size)))

    def take(self, rows: np.ndarray) -> "Questions":
        return Questions(*(column[rows] for column in self))


NO_QUESTIONS = Questions.of(np.zeros(0))


@dataclass(frozen=True, eq=False)
class Beliefs:
    """For a run of `assets`: each one's vector before its step `at`, and a bound on its ages."""

    assets: slice
    at: np.ndarray
    vectors: np.ndarray
    ages: np.ndarray


class _Path(NamedTuple):
    """The steps of all assets, then what is known of each kind of step and of each mode."""

    kinds: np.ndarray
    entered: np.ndarray
    unread: np.ndarray
    resets: np.ndarray
    inside: np.ndarray
    dated: int


class Filter:
    """Follows the assets of one independent part. Kinds of step and outputs may be added until `chain` is first used.

    `free` slots may change from run to run. Ages reach `ahead` steps past the longest history. `doubtful` marks the
    assets whose readings may be passed over. With `dated` states, every step shows whether they were `entered`.
    """

    def __init__(
        self,
        evidence: Evidence,
        free: Collection[Slot] = (),
        ahead: int = 0,
        depth: float = np.inf,
        doubtful: np.ndarray | None = None,
        dated: Pairs = (),
        entered: np.ndarray | None = None,
    ) -> None:
        self.evidence, self._free, self._ahead, self._depth, self._dated = evidence, free, ahead, depth, dated
        self.outputs = [f"state.{name}.{state}" for name, state in dated]
        self._added: dict[Step, int] = {}
        self._doubtful = np.zeros(len(evidence.start_of), dtype=bool) if doubtful is None else doubtful
        self._entered = np.zeros(0, dtype=bool) if entered is None else entered
        self._unread = [
            self.kind_of(replace(step, readings=())) if step.readings and doubtful is not None else -1
            for step in evidence.steps
        ]

    def kind_of(self, step: Step) -> int:
        return self._added.setdefault(step, len(self.evidence.steps) + len(self._added))

    def ask(self, name: str, steps: np.ndarray, earlier: Collection[str] = ()) -> Questions:
        """What an inspection will report at these steps, given the reports of `earlier` ones at the same step."""

        def left_open(step: Step) -> Step:
            given = [pair for pair in step.readings or () if pair[0] in earlier]
            return replace(step, readings=tuple(sorted([*given, (name, ANY_READING)])), enters=())

        evidence, labels, first = self.evidence, self.evidence.model.labels[name][:-1], 1 + len(self.outputs)
        kinds = [self.kind_of(left_open(step)) if name in dict(step.readings or ()) else 0 for step in evidence.steps]
        self.outputs += [f"inspection.{name}.{label}" for label in labels]
        return Questions.of(steps, np.array(kinds)[evidence.kinds[steps]], first, len(labels))

    @cached_property
    def chain(self) -> Chain:
        evidence, steps = self.evidence, [*self.evidence.steps, *self._added]
        model, exposure, depth = evidence.model, evidence.exposure, self._depth
        graph = Graph(model, evidence.starts, steps, self.outputs, self._free, evidence.weighed, scaled=bool(exposure))
        depth /= least_ratio(model, exposure) if exposure and np.isfinite(depth) else 1.0
        return Chain(graph, evidence.longest + self._ahead, depth)

    @cached_property
    def _scaler(self) -> Scaler | None:
        return Scaler(self.chain, self.evidence.exposure) if self.evidence.exposure else None

    def _numbers(self, values: Any) -> tuple[Operator, np.ndarray, ratios.Scaling | None]:
        if self._scaler is None:
            weighted = self.chain.weighted if values is None else self.chain.weigh(np.array(values))
            return weighted.operator, weighted.starts, None
        scaled = self._scaler.weigh(self.chain.model.values if values is None else values)
        return scaled.operator, scaled.starts, scaled.scaling()

    @cached_property
    def _path(self) -> _Path:
        situations = map(self.chain.graph.situation, range(len(self.chain.graph.modes)))
        inside = np.array([any(situation[name] == state for name, state in self._dated) for situation in situations])
        unread = np.array(self._unread)
        return _Path(self.evidence.kinds, self._entered, unread, self.chain.resets, inside, len(self._dated))

    def opening(self, assets: slice = slice(None)) -> Beliefs:
        """The beliefs before step 1."""
        vectors = self.chain.vectors(len(at := self.evidence.bounds[:-1][assets].copy()), np.zeros(1))
        return Beliefs(assets, at, vectors, np.zeros(len(at), dtype=np.int64))

    def move(self, beliefs: Beliefs, to: np.ndarray, values: Sequence[float] | None = None) -> None:
        """Carry the beliefs on, in place, to just before the steps `to`."""
        self._run(to, beliefs, values)
        np.maximum(beliefs.at, to, out=beliefs.at)
        beliefs.vectors[:, : self.chain.size] *= self.chain.cells.oldest <= beliefs.ages[:, None]

    def predict(
        self, questions: Questions, width: int, beliefs: Beliefs | None = None, values: Sequence[float] | None = None
    ) -> np.ndarray:
        """For each question, the probability of each outcome; all 0 if no reading at all could have been made."""
        to = self.evidence.bounds[:-1].copy()
        to[self.evidence.asset_at(questions.step)] = questions.step + 1
        return self._run(to, beliefs, values, questions, width)[0]

    def impossible(self) -> np.ndarray:
        """For each asset, whether its history cannot happen."""
        return self._run(self.evidence.bounds[1:], None, None)[1]

    def _run(
        self, to: np.ndarray, beliefs: Beliefs | None, values: Any, asked: Questions = NO_QUESTIONS, width: int = 2
    ) -> tuple[np.ndarray, np.ndarray]:
        chain, evidence, chances = self.chain, self.evidence, np.zeros((len(asked.step), width))
        operator, starts, scaling = self._numbers(values)
        # Beliefs move on only when nothing is asked of them.
        keep = beliefs is not None and asked is NO_QUESTIONS
        if beliefs is None:
            beliefs = Beliefs(slice(None), evidence.bounds[:-1], np.zeros((0, 0)), np.zeros(len(to), dtype=np.int64))
        own = [column[beliefs.assets] for column in (evidence.bounds[:-1], evidence.start_of, self._doubtful)]
        spans = np.column_stack([beliefs.at, to, np.searchsorted(asked.step, beliefs.at), *own]).astype(np.int64)
        work = np.cumsum(np.maximum(to - beliefs.at, 0)) * chain.step_work // _WORK_PER_CALL
        scratch, stopped = np.zeros((3, chain.width)), np.zeros(len(to), dtype=bool)
        for low, high in pairwise([0, *(np.flatnonzero(np.diff(work)) + 1), len(to)]):
            batch = tuple(column[low:high] for column in (spans, beliefs.vectors, beliefs.ages, stopped))
            _follow(operator, scaling, self._path, asked, batch, (starts, scratch, chances), keep)
        return chances, stopped


@loop_kernel()
def _step(op: Operator, own: _Ratios, x: np.ndarray, source: int, target: int, kind: int, age: int) -> float:
    """Gives the probability of the step."""
    mass = x[source, op.cells + 1]
    scale = 1 / mass if mass > _NOTHING else 0.0
    if own is None:
        advance(op, x, source, target, kind, age, scale)
    if own is not None:
        ratios.advance(op, own, x, source, target, kind, age, scale)
    return x[target, op.cells + 1]


@loop_kernel()
def _observe_entry(op: Operator, path: _Path, x: np.ndarray, row: int, age: int, entered: bool, doubt: float) -> float:
    """Gives the probability of an entry, and keeps the mass that agrees with what happened, if there is any."""
    within = without = was_inside = 0.0
    for output in range(path.dated):
        was_inside += x[row, op.cells + 2 + output]
    if was_inside > 1e-12 * x[row, op.cells + 1]:
        return 1.0 if entered else 0.0
    for mode in range(len(path.inside)):
        for cell in _cells(op, mode, age):
            within += x[row, cell] * path.inside[mode]
            without += x[row, cell] * (not path.inside[mode])
    kept, rest = (within, without) if entered else (without, within)
    if kept > 1e-100 * rest:
        for mode in range(len(path.inside)):
            for cell in _cells(op, mode, age):
                x[row, cell] *= 1.0 if path.inside[mode] == entered else doubt
        x[row, op.cells + 1] = kept + doubt * rest
    return within / (within + without + _NOTHING)


@loop_kernel(inline=True)
def _cells(op: Operator, mode: int, age: int) -> range:
    """The cells of a mode that can hold mass."""
    return range(op.modes[mode, 0], op.modes[mode, 0] + op.active[op.modes[mode, 1] + min(age, op.modes[mode, 2])])


@loop_kernel(inline=True)
def _answer(
    op: Operator, own: _Ratios, x: np.ndarray, row: int, age: int, questions: Questions, at: int, out: np.ndarray
) -> None:
    _step(op, own, x, row, _whole(2), questions.kind[at], age)
    first, total = op.cells + 1 + questions.first[at], _NOTHING
    for label in range(questions.size[at]):
        total += x[2, first + label]
    for label in range(questions.size[at]):
        out[at, label] = x[2, first + label] / total


@loop_kernel(inline=True)
def _update(
    op: Operator, own: _Ratios, path: _Path, x: np.ndarray, row: int, age: int, kind: int, doubtful: bool
) -> int:
    """Take a step from `row` into the other one, and give the new bound on ages."""
    chance, unread = _step(op, own, x, row, 1 - row, kind, age), path.unread[kind]
    if unread < 0 or (chance > _NOTHING and not doubtful):
        return _whole(0) if path.resets[kind] else age + 1
    _step(op, own, x, row, _whole(2), unread, age)
    for cell in range(x.shape[1]):
        x[1 - row, cell] += _EPSILON * x[2, cell]
    return age + 1


@loop_kernel(inline=True)
def copy_row(source: np.ndarray, row: int, target: np.ndarray, to: int) -> None:
    for cell in range(target.shape[1]):
        target[to, cell] = source[row, cell]


@loop_kernel()
def _follow(
    op: Operator, own: _Ratios, path: _Path, questions: Questions, batch: tuple, shared: tuple, keep: bool
) -> None:
    """A row of `spans` holds the steps to go from and to, and the asset's first question, step 1, start and doubt."""
    (spans, vectors, ages, stopped), (starts, x, chances) = batch, shared
    for asset in range(len(spans)):
        low, high, question, opening = spans[asset, 0], spans[asset, 1], spans[asset, 2], spans[asset, 3]
        row, age, doubtful = _whole(0), ages[asset], spans[asset, 5] > 0
        if low == opening:
            copy_row(starts, spans[asset, 4], x, row)
        elif high > low or keep:
            copy_row(vectors, asset, x, row)
        for step in range(low, high):
            entry = 0.0
            if own is not None and ratios.differs(own, step):
                ratios.set_ratios(own, step)
            if path.dated and step > opening:
                entry = _observe_entry(op, path, x, row, age, path.entered[step], _EPSILON * doubtful)
            while question < len(chances) and questions.step[question] == step:
                if questions.kind[question] == ENTRY:
                    chances[question, 0], chances[question, 1] = 1 - entry, entry
                else:
                    _answer(op, own, x, row, age, questions, question, chances)
                question += 1
            row, age = 1 - row, _update(op, own, path, x, row, age, _whole(path.kinds[step]), doubtful)
        stopped[asset] = not x[row, op.cells + 1] > _NOTHING
        if keep:
            ages[asset] = age
            copy_row(x, row, vectors, asset)
