"""What the model expects of each reading, given the asset's earlier records.

Each asset's vector holds the probability of every state and age, so censored stays count in full. When the paces
change, the vector goes on under the new laws with the ages that it had.

A record that dates an entry is made because of that entry. For such states every step is an observation, entered or
not, so that those who last count as promptly as those who fail.

A reading that cannot happen does not end a history: the asset starts a fresh stay in whatever state explains it.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from maintlab.core.kernels import loop_kernel
from maintlab.multistate.exact.statespace.situations import ANY_READING, Step
from maintlab.multistate.exact.stepping import Operator, advance
from maintlab.multistate.inference.evidence import dated_entries, evidence_of, telling_readings
from maintlab.multistate.inference.filtering import chain_for
from maintlab.multistate.model.asset import Model, Slot
from maintlab.multistate.records.histories import Histories

ENTRY = -1
_NOTHING = 1e-100
_WORK_PER_CALL = 3e8
# Numba would compile a kernel once more for each literal that it is called with.
_whole: Any = np.int64


class Questions(NamedTuple):
    """Observations in the order of their `step`, counted through all the assets. Each is answered by taking a step of
    the given `kind` aside and reading `size` outputs from `first`; or, if the kind is ENTRY, from the vector."""

    step: np.ndarray
    kind: np.ndarray
    first: np.ndarray
    size: np.ndarray

    def take(self, rows: np.ndarray) -> "Questions":
        return Questions(*(column[rows] for column in self))


class _Path(NamedTuple):
    """The steps of all assets, then what is known of each kind of step and of each mode."""

    kinds: np.ndarray
    entered: np.ndarray
    blind: np.ndarray
    resets: np.ndarray
    inside: np.ndarray
    contexts: np.ndarray


@dataclass(frozen=True, eq=False)
class Position:
    """Each asset's vector before its step `at`, and a bound on its ages."""

    at: np.ndarray
    vectors: np.ndarray
    ages: np.ndarray


class Predictor:
    """One independent part of a model, with its records. `outcome` goes with `questions`."""

    def __init__(self, whole: Model, part: Model, histories: Histories, lengths: np.ndarray, free: set[Slot]) -> None:
        evidence = evidence_of(whole, part, histories, lengths)
        evidence = replace(evidence, steps=tuple(replace(step, enters=()) for step in evidence.steps))
        self.bounds, self._start_of = evidence.bounds, evidence.start_of
        at_visit = evidence.bounds[histories.asset] + histories.step - 1
        kinds: dict[Step, int] = {}

        def kind_of(step: Step) -> int:
            return kinds.setdefault(step, len(evidence.steps) + len(kinds))

        dated = [(name, state) for states in telling_readings(whole, histories) for name, state in states]
        dated = [pair for pair in dict.fromkeys(dated) if pair[0] in part.components]
        outputs, rows = [f"state.{name}.{state}" for name, state in dated], [np.zeros((0, 5), dtype=np.int64)]
        self._dated, entered = len(dated), np.zeros(len(evidence.kinds), dtype=bool)
        if dated:
            for states, visits in dated_entries(whole, histories).items():
                entered[at_visit[visits]] |= states[0] in dated
            # An asset may have come to light only by failing, so it is at risk from its first record on.
            owner = np.repeat(np.arange(len(lengths)), lengths)
            steps = np.flatnonzero(np.arange(len(owner)) > at_visit[np.diff(histories.asset, prepend=-1) != 0][owner])
            rows.append(np.column_stack(np.broadcast_arrays(steps, ENTRY, 0, 2, entered[steps])))
        read = [name for name in part.inspections if name in histories.readings]
        for index, name in enumerate(read):
            labels, codes = whole.labels[name][:-1], histories.readings[name]
            aside = [
                kind_of(_asking(step, read[:index], name)) if name in dict(step.readings or ()) else 0
                for step in evidence.steps
            ]
            steps, first = at_visit[codes >= 0], 1 + len(outputs)
            asked = np.array(aside)[evidence.kinds[steps]]
            rows.append(np.column_stack(np.broadcast_arrays(steps, asked, first, len(labels), codes[codes >= 0])))
            outputs += [f"inspection.{name}.{label}" for label in labels]
        table = np.concatenate(rows)
        *columns, self.outcome = np.ascontiguousarray(table[np.argsort(table[:, 0], kind="stable")].T)
        self.questions, self.entered = Questions(*columns), entered
        blind = np.array([kind_of(replace(step, readings=())) for step in evidence.steps])
        self._chain = chain = chain_for(evidence, list(kinds), outputs, free=free)
        situations = [chain.graph.situation(mode) for mode in range(len(chain.graph.modes))]
        inside = np.array([any(situation[name] == state for name, state in dated) for situation in situations])
        distinct = list(dict.fromkeys(mode.contexts for mode in chain.graph.modes))
        contexts = np.array([distinct.index(mode.contexts) for mode in chain.graph.modes])
        self._path = _Path(evidence.kinds.astype(np.int64), entered, blind, chain.resets, inside, contexts)

    def opening(self) -> Position:
        count = len(self._start_of)
        return Position(self.bounds[:-1], self._chain.vectors(count, np.zeros(1)), np.zeros(count, dtype=np.int64))

    def move(self, position: Position, values: Any, to: np.ndarray) -> None:
        """Carry the vectors on, in place, to just before the steps `to`."""
        self._run(position, values, to, self.questions.take(np.zeros(0, dtype=int)), np.zeros((0, 2)), keep=True)

    def predict(self, position: Position, values: Any, questions: Questions, width: int) -> np.ndarray:
        """For each question, the probability of each outcome; all 0 if no reading at all could have been made."""
        to, chances = position.at.copy(), np.zeros((len(questions.step), width))
        to[np.searchsorted(self.bounds, questions.step, side="right") - 1] = questions.step + 1
        self._run(position, values, to, questions, chances, keep=False)
        return chances

    def _run(
        self, position: Position, values: Any, to: np.ndarray, questions: Questions, chances: np.ndarray, *, keep: bool
    ) -> None:
        chain, weighted = self._chain, self._chain.weigh(np.array(values))
        spans = np.column_stack([self.bounds[:-1], position.at, to, np.searchsorted(questions.step, position.at)])
        spans = np.column_stack([spans, self._start_of]).astype(np.int64)
        work = np.cumsum(np.maximum(to - position.at, 0)) * chain.step_work // _WORK_PER_CALL
        edges = [0, *(np.flatnonzero(np.diff(work)) + 1), len(to)]
        scratch = np.zeros((3, chain.width))
        for assets in map(slice, edges[:-1], edges[1:]):
            held = (position.vectors[assets], position.ages[assets], weighted.starts, scratch)
            _follow(weighted.operator, self._path, questions, spans[assets], *held, chances, self._dated, keep)


def _asking(step: Step, earlier: list[str], name: str) -> Step:
    """The step with this inspection's report left open, given the inspections before it."""
    given = [pair for pair in step.readings or () if pair[0] in earlier]
    return replace(step, readings=tuple(sorted([*given, (name, ANY_READING)])))


@loop_kernel(inline=True)
def _cells(op: Operator, mode: int, age: int) -> tuple[int, int]:
    """The range of a mode's cells that can hold mass."""
    return op.modes[mode, 0], op.modes[mode, 0] + op.active[op.modes[mode, 1] + min(age, op.modes[mode, 2])]


@loop_kernel()
def _step(op: Operator, x: np.ndarray, source: int, target: int, kind: int, age: int) -> float:
    """Gives the probability of the step."""
    advance(op, x, source, target, kind, age, 1 / x[source, op.cells + 1])
    return x[target, op.cells + 1]


@loop_kernel()
def _observe_entry(op: Operator, inside: np.ndarray, x: np.ndarray, row: int, age: int, entered: bool) -> float:
    """Gives the probability of an entry, and keeps the mass that agrees with what happened, if there is any."""
    within = without = 0.0
    for mode in range(len(inside)):
        low, high = _cells(op, mode, age)
        for cell in range(low, high):
            within += x[row, cell] * inside[mode]
            without += x[row, cell] * (not inside[mode])
    kept = within if entered else without
    if kept > _NOTHING * (within + without):
        for mode in range(len(inside)):
            low, high = _cells(op, mode, age)
            for cell in range(low, high if inside[mode] != entered else low):
                x[row, cell] = 0.0
        x[row, op.cells + 1] = kept
    return within / (within + without)


@loop_kernel()
def _start_afresh(op: Operator, contexts: np.ndarray, x: np.ndarray, source: int, age: int) -> None:
    """Fill row 2 with a fresh stay in every mode that has the asset's likeliest contexts."""
    likeliest, most = 0, -1.0
    for mode in range(len(contexts)):
        low, high = _cells(op, mode, age)
        for cell in range(low, high):
            if x[source, cell] > most:
                likeliest, most = contexts[mode], x[source, cell]
    for cell in range(x.shape[1]):
        x[2, cell] = 0.0
    for mode in range(len(contexts)):
        low, high = _cells(op, mode, 0)
        if contexts[mode] == likeliest and high > low:
            x[2, low] = 1.0
            x[2, op.cells + 1] += 1.0


@loop_kernel()
def _follow(
    op: Operator,
    path: _Path,
    questions: Questions,
    spans: np.ndarray,
    vectors: np.ndarray,
    ages: np.ndarray,
    starts: np.ndarray,
    x: np.ndarray,
    chances: np.ndarray,
    dated: int,
    keep: bool,
) -> None:
    """A row of `spans` holds an asset's step 1, the steps to go from and to, its first question and its start."""
    mass, spare = op.cells + 1, _whole(2)
    for asset in range(len(spans)):
        opening, low, high, question = spans[asset, 0], spans[asset, 1], spans[asset, 2], spans[asset, 3]
        if high <= low:
            continue
        for cell in range(x.shape[1]):
            x[0, cell] = starts[spans[asset, 4], cell] if low == opening else vectors[asset, cell]
        row, age = _whole(0), ages[asset]
        for step in range(low, high):
            was_inside = 0.0
            for output in range(dated):
                was_inside += x[row, mass + 1 + output]
            entry = 1.0 if path.entered[step] else 0.0
            if dated and step > opening and was_inside <= 1e-12 * x[row, mass]:
                entry = _observe_entry(op, path.inside, x, row, age, path.entered[step])
            while question < len(chances) and questions.step[question] == step:
                if questions.kind[question] == ENTRY:
                    chances[question, 0], chances[question, 1] = 1 - entry, entry
                else:
                    _step(op, x, row, spare, questions.kind[question], age)
                    first, total = mass + questions.first[question], _NOTHING
                    for label in range(questions.size[question]):
                        total += x[2, first + label]
                    for label in range(questions.size[question]):
                        chances[question, label] = x[2, first + label] / total
                question += 1
            kind = path.kinds[step]
            if not _step(op, x, row, 1 - row, kind, age) > _NOTHING:
                _start_afresh(op, path.contexts, x, row, age)
                if _step(op, x, spare, 1 - row, kind, _whole(0)) > _NOTHING:
                    age = _whole(0)
                else:
                    kind = path.blind[kind]
                    _step(op, x, row, 1 - row, kind, age)
            row, age = 1 - row, _whole(0) if path.resets[kind] else age + 1
        if keep:
            ages[asset] = age
            for cell in range(x.shape[1]):
                vectors[asset, cell] = x[row, cell]
