"""Each asset as its own records show it today: the probability of every state and of every age of its stays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from maintlab.multistate.exact import limits
from maintlab.multistate.exact.chain import Chain
from maintlab.multistate.exact.statespace.situations import Step
from maintlab.multistate.inference.ahead.cells import DEPTH, Cell, described, seeded
from maintlab.multistate.inference.evidence import evidence_of, parts_of
from maintlab.multistate.inference.filtering import Filter
from maintlab.multistate.inference.ratios.exposure import ages_at
from maintlab.multistate.model.asset import Model
from maintlab.multistate.records.histories import Histories

__all__ = ["Beliefs", "Cell", "PartBelief", "beliefs_of", "seeded_chain"]

_VALUES_PER_BATCH = 8_000_000
# Less probability than this is dropped, so that cells which no asset is in are not carried along.
_NOTHING = 1e-18


@dataclass(frozen=True, eq=False)
class PartBelief:
    """`shares[asset, cell]` is a probability. `mass` is the same as a dense array."""

    model: Model
    cells: Sequence[Cell]
    shares: sparse.csr_array

    @cached_property
    def mass(self) -> np.ndarray:
        return self.shares.toarray()

    def chances(self, name: str) -> dict[tuple[str, str], np.ndarray]:
        """Each asset's probability of each label of a component or a lasting context."""
        labels = np.array([cell.situation[name] for cell in self.cells], dtype=object)
        return {(name, label): self.shares @ (labels == label).astype(float) for label in self.model.labels[name]}

    def times(self, other: "PartBelief") -> "PartBelief":
        """The joint belief of two independent parts."""
        mine, theirs = self.shares, other.shares
        counts = np.diff(mine.indptr) * np.diff(theirs.indptr).astype(np.int64)
        limits.check_size(counts.sum(), limits.MAX_ENTRIES / 4, "joint states of all the assets", self.model.file)
        asset, ends = np.repeat(np.arange(len(counts)), counts), np.append(0, np.cumsum(counts))
        left, right = np.divmod(np.arange(ends[-1]) - ends[asset], np.diff(theirs.indptr)[asset])
        left, right = left + mine.indptr[asset], right + theirs.indptr[asset]
        pairs = mine.indices[left].astype(np.int64) * len(other.cells) + theirs.indices[right]
        pairs, columns = np.unique(pairs, return_inverse=True)
        limits.check_size(len(pairs), limits.MAX_CELLS / 10, "combinations of states and ages", self.model.file)
        cells = [self.cells[a].joined(other.cells[b]) for a, b in zip(*np.divmod(pairs, len(other.cells)), strict=True)]
        shares = sparse.csr_array((mine.data[left] * theirs.data[right], columns, ends), (len(counts), len(cells)))
        return PartBelief(self.model, cells, shares)


@dataclass(frozen=True, eq=False)
class Beliefs:
    """Each asset at its own step `now`, given its readings up to and at that step, and before that step's work."""

    model: Model
    histories: Histories
    now: np.ndarray
    parts: Sequence[PartBelief]

    @cached_property
    def states(self) -> dict[tuple[str, str], np.ndarray]:
        """By (component, state)."""
        return self._chances(list(self.model.components))

    @cached_property
    def contexts(self) -> dict[tuple[str, str], np.ndarray]:
        """By (context, label), for the contexts that last. Hidden classes are among them."""
        return self._chances([name for name, context in self.model.contexts.items() if not context.each_step])

    def _chances(self, names: Sequence[str]) -> dict[tuple[str, str], np.ndarray]:
        owners = {name: part for part in self.parts for name in (*part.model.components, *part.model.contexts)}
        return {key: found for name in names for key, found in owners[name].chances(name).items()}

    @cached_property
    def attributes(self) -> Mapping[str, np.ndarray]:
        """The latest values; the typical one where there is none."""
        latest, unknown = self.histories.latest_attributes, np.full(len(self.now), np.nan)
        return {
            name: np.nan_to_num(latest.get(name, unknown), nan=a.typical) for name, a in self.model.attributes.items()
        }

    @cached_property
    def age(self) -> np.ndarray:
        """In steps."""
        return ages_at(self.model, self.histories, np.arange(len(self.now)), self.now)

    def select(self, chosen: np.ndarray) -> "Beliefs":
        """Those of the assets where `chosen` is true."""
        parts = []
        for part in self.parts:
            shares = part.shares[np.flatnonzero(chosen)]
            used = np.unique(shares.indices)
            parts.append(PartBelief(part.model, [part.cells[index] for index in used], shares[:, used]))
        return Beliefs(self.model, self.histories.select(chosen), self.now[chosen], parts)

    def joint(self) -> PartBelief:
        """All the parts as one, with the components in the model's order."""
        return self._joint

    @cached_property
    def _joint(self) -> PartBelief:
        whole = reduce(PartBelief.times, self.parts)
        names = [stage.component for stage in whole.cells[0].stages] if whole.cells else []
        order = [names.index(name) for name in self.model.components if name in names]
        cells = [Cell(c.contexts, *(tuple(each[i] for i in order) for each in c[1:])) for c in whole.cells]  # type: ignore[arg-type]
        return PartBelief(self.model, cells, whole.shares)


def beliefs_of(model: Model, histories: Histories, now: np.ndarray | None = None) -> Beliefs:
    """For histories that are all possible. `now` is no earlier than each asset's last record, which is the default."""
    now = np.asarray(histories.lengths if now is None else now, dtype=np.int64)
    parts = parts_of(model, histories, with_down=True, with_unseen=True)
    return Beliefs(model, histories, now, [_belief(model, part, histories, now) for part in parts])


def _belief(model: Model, part: Model, histories: Histories, now: np.ndarray) -> PartBelief:
    evidence = evidence_of(model, part, histories, now)
    follower, lasts = Filter(evidence, depth=DEPTH), evidence.bounds[1:] - 1
    chain, pieces = follower.chain, []
    # The chance of a step's readings in each mode is the mass that the step lets through.
    seen = np.zeros((len(evidence.steps), len(chain.graph.modes)))
    for kind in np.unique(evidence.kinds[lasts]):
        for (mode, _, output), weight in chain.graph.transitions[kind].payoffs.items():
            seen[kind, mode] += weight * (output == 0)
    size = max(_VALUES_PER_BATCH // chain.width, 1)
    for at in (slice(low, low + size) for low in range(0, len(now), size)):
        follower.move(before := follower.opening(at), lasts[at])
        mass = before.vectors[:, : chain.size] * seen[evidence.kinds[lasts[at]]][:, chain.cells.rows[:, 0]]
        mass /= np.maximum(mass.sum(axis=1, keepdims=True), 1e-300)
        pieces.append(sparse.csr_array(np.where(mass > _NOTHING, mass, 0.0)))
    shares = sparse.csr_array(sparse.vstack(pieces))
    used = np.unique(shares.indices)
    return PartBelief(part, described(chain, used), shares[:, used])


def seeded_chain(
    model: Model, cells: Sequence[Cell], steps: Sequence[Step], outputs: Sequence[str], ahead: int
) -> tuple[Chain, np.ndarray]:
    """An exact chain of a lowered model that holds these cells and all within `ahead` steps; and the index of each."""
    chain, into = seeded(model, cells, steps, outputs, ahead)
    return chain, np.asarray(into.argmax(axis=1)).ravel()
