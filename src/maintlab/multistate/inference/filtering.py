"""Follows each asset through its own history: the probability of each cell given the records so far."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from maintlab.multistate.exact.chain import Chain
from maintlab.multistate.exact.statespace.graph import Graph
from maintlab.multistate.exact.statespace.situations import Step
from maintlab.multistate.inference.evidence import Evidence
from maintlab.multistate.model.asset import Slot

_VALUES_PER_BATCH = 8_000_000


def chain_for(
    evidence: Evidence,
    extra: Sequence[Step] = (),
    outputs: Sequence[str] = (),
    *,
    free: Collection[Slot] = (),
    ahead: int = 0,
    depth: float = np.inf,
) -> Chain:
    """A chain whose kinds are the evidence's and then `extra`, with ages for `ahead` steps past the longest history."""
    graph = Graph(evidence.model, evidence.starts, [*evidence.steps, *extra], outputs, free, evidence.weighed)
    return Chain(graph, evidence.longest + ahead, depth)


@dataclass(frozen=True, eq=False)
class Followed:
    """A batch of assets. `outputs` has a column for each of their steps, `asides` one for each step that has an aside;
    both are conditional on the steps before. `before_last` holds each asset's vector before its last step."""

    assets: slice
    outputs: np.ndarray
    asides: np.ndarray
    before_last: np.ndarray


def follow(chain: Chain, evidence: Evidence, aside: np.ndarray | None = None) -> Iterator[Followed]:
    """Run the histories. Where `aside[kind]` is not -1, a step of that kind is also taken, and its vector dropped."""
    weighted = chain.weighted
    aside = np.full(len(evidence.steps), -1) if aside is None else aside
    for assets in evidence.batches(
        _VALUES_PER_BATCH // (8 + len(chain.graph.outputs)), _VALUES_PER_BATCH // chain.width
    ):
        bounds = evidence.bounds[assets.start : assets.stop + 1]
        kinds, lengths = evidence.kinds[bounds[0] : bounds[-1]], np.diff(bounds)
        count = len(lengths)
        owner = np.repeat(np.arange(count), lengths)
        position = np.arange(len(kinds)) - (bounds[:-1] - bounds[0])[owner]
        # An asset's own row is the source of its last step; it goes back and forth between that and a shared row.
        own = (lengths[owner] - position) % 2 == 1
        source, target = np.where(own, owner, count), np.where(own, count, owner)
        source[position == 0] = np.where(lengths == 1, np.arange(count), count + 2 + evidence.start_of[assets])
        main = np.stack([source, target, kinds, position], axis=1)
        has_aside = aside[kinds] >= 0
        side = np.stack([source, np.full_like(source, count + 1), aside[kinds], position], axis=1)
        kept = np.stack([has_aside, np.ones_like(has_aside)], axis=1).ravel()
        program = np.stack([side, main], axis=1).reshape(-1, 4)[kept]
        is_main = np.tile([False, True], len(kinds))[kept]
        vectors = chain.vectors(count + 2 + len(weighted.starts), weighted.starts[evidence.start_of[assets]])
        vectors[count + 2 :] = weighted.starts
        outputs = chain.run(vectors, program, normalise=True)
        before_last = vectors[:count]
        before_last[:, : chain.size] *= chain.cells.oldest < lengths[:, None]
        yield Followed(assets, outputs[:, is_main], outputs[:, ~is_main], before_last)
