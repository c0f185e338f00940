"""Runs the kernel over batches of runs. A batch is the same on any worker, whatever it is sent with."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from maintlab.multistate.simulation import kernel as k
from maintlab.multistate.simulation.network import Network, stream_of
from maintlab.search import parallel_map

BATCHES = 40
MAX_RUNS = 10_000_000
# Cells of curves that are held at once, and the node-steps below which it is not worth sharing work out.
_CELLS_AT_ONCE = 20_000_000
_STEPS_TO_SHARE = 5_000_000
_PILOT_RUNS = 8


@dataclass(frozen=True)
class Batches:
    """For each batch: its `sizes`; `totals[batch, series]`, as the kernel gives them; and `curves[batch, curve, step]`,
    the mean of its runs. `costs` has each run's total cost."""

    sizes: np.ndarray
    totals: np.ndarray
    curves: np.ndarray
    costs: np.ndarray
    events: int
    log: np.ndarray


def run_batches(
    network: Network, seed: object, edges: np.ndarray, curves: Sequence[str] = (), cuts: tuple[int, int] | None = None
) -> Batches:
    """Batch b holds the runs from edges[b] to edges[b + 1]. `cuts` are where the early and the late totals start."""
    arrays, steps, sizes = network.arrays.for_one_thread(), network.steps, np.diff(edges)
    curve_of = np.full(len(network.series), k.NONE)
    curve_of[[network.series.index(name) for name in curves]] = np.arange(len(curves))
    differences = np.zeros((len(sizes), len(curves), steps + 1))
    totals = np.zeros((len(sizes), len(network.series), 4))
    totals[..., k.LEAST], totals[..., k.MOST] = np.inf, -np.inf
    costs = np.empty(sizes.sum())
    logging = arrays.nodes["kind"][-1] == k.LOG
    log = np.empty((steps + 200_000 if logging else 0, 2 + len(arrays.logged)), np.int32)
    window, key = np.array([*(cuts or (0, steps)), steps], np.int64), stream_of("seed", seed)
    start, events, logs = int(edges[0]), 0, []
    while start < edges[-1]:
        outputs = (differences, totals, costs, log)
        start, count, rows, gap = k.run(tuple(arrays), key, start, edges, window, curve_of, *outputs)
        if gap != k.NONE:
            raise network.gap(gap, arrays.nodes)
        events += count
        logs.append(log[:rows].copy())
    means = np.cumsum(differences, axis=-1, out=differences)[..., :-1]
    # What is added and later taken away leaves rounding behind, where there should be nothing.
    means[np.abs(means) < 1e-11 * network.units[curve_of >= 0][np.argsort(curve_of[curve_of >= 0]), None]] = 0.0
    means /= sizes[:, None, None]
    return Batches(sizes, totals, means, costs, events, np.concatenate(logs))


def events_a_run(network: Network) -> float:
    """A measure of work that, unlike a time, is the same on every machine."""
    return run_batches(network, "pilot", np.array([0, _PILOT_RUNS])).events / _PILOT_RUNS


def all_batches(
    network: Network, seed: object, runs: int, curves: Sequence[str] = (), cuts: tuple[int, int] | None = None
) -> Iterator[Batches]:
    """BATCHES batches of nearly equal size, in order, a few at a time."""
    count = min(runs, BATCHES)
    edges = np.arange(count + 1, dtype=np.int64) * runs // count
    at_once = max(_CELLS_AT_ONCE // max(len(curves) * network.steps, 1), 2)
    together = max(count * _STEPS_TO_SHARE // (runs * len(network.arrays.nodes) * network.steps), 1)
    work = partial(run_batches, network, seed, curves=curves, cuts=cuts)
    for first in range(0, count, at_once):
        wave = edges[first : first + at_once + 1]
        items = [wave[i : i + together + 1] for i in range(0, len(wave) - 1, together)]
        yield from parallel_map(work, items, label="Simulating")
