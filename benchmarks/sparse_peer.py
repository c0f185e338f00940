"""The machine, the door and the rail as plain scipy.sparse forward passes, built by hand from their studies.

A component has a cell for each state and age, up to the horizon or to a survival of 1e-16. Several components take the
Kronecker product. Only the passes are timed, not the building of the matrices.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse, stats


def weibull(scale, shape):
    return stats.weibull_min(shape, scale=scale).sf


def component(stages, horizon):
    """`stages` lists (survival function or None, {next stage: share}). Gives the step's matrix and each cell's
    stage."""
    keeps = []
    for survival, _ in stages:
        alive = np.ones(2) if survival is None else survival(np.arange(horizon + 1))
        count = max(int(np.sum(alive[:-1] > 1e-16)), 1)
        keeps.append(alive[1 : count + 1] / alive[:count])
    first = np.cumsum([0, *map(len, keeps)])
    matrix = sparse.lil_array((first[-1], first[-1]))
    for stage, (keep, (_, following)) in enumerate(zip(keeps, stages, strict=True)):
        cells = np.arange(first[stage], first[stage + 1])
        matrix[np.minimum(cells + 1, cells[-1]), cells] = keep
        for other, share in following.items():
            matrix[first[other], cells] = matrix[[first[other]], :].toarray()[0, cells] + share * (1 - keep)
    return matrix.tocsr(), np.repeat(np.arange(len(stages)), np.diff(first))


def sent_to(cell, chances):
    """The matrix that sends this share of each cell's mass to one cell."""
    count = len(chances)
    return sparse.csr_array((chances, (np.full(count, cell), np.arange(count))), shape=(count, count))


def forward(start, matrices, outputs, kinds):
    mass, found = start, np.empty((len(kinds), len(outputs[0])))
    for step, kind in enumerate(kinds):
        found[step] = outputs[kind] @ mass
        mass = matrices[kind] @ mass
    return found


def machine() -> Callable[[], np.ndarray]:
    """A pass that gives the reliability."""
    leaving = {2: 0.75 * 0.9, 3: 0.25 * 0.5, 4: 0.75 * 0.1 + 0.25 * 0.5}
    laws = [(weibull(200, 4), leaving), (weibull(100, 4), leaving), (weibull(100, 3), {4: 1}), (weibull(20, 3), {4: 1})]
    matrix, stage = component([*laws, (None, {})], 500)
    start = np.zeros(len(stage))
    start[np.searchsorted(stage, [0, 1])] = 0.75, 0.25
    up = (stage < 4).astype(float)[None]
    return lambda: forward(start, [matrix], [up], [0] * 500)[:, 0]


def door() -> Callable[[int, int], float]:
    """A pass that gives the mean cost of a policy in weeks."""
    parts = [(0.53, 28, 4), (0.27, 45, 4), (0.07, 50, 2), (0.13, 30, 10)]

    def nominal(t):
        return sum(weight * stats.norm.sf(t, mean, sd) / stats.norm.sf(0, mean, sd) for weight, mean, sd in parts)

    def leaves(high):
        stages = [
            (nominal, {1: 1 - 0.007 * high, 2: 0.007 * high}),
            (lambda t: 1.0 * (t < 1), {1: 1 - 0.003 * high, 2: 0.003 * high}),
        ]
        return component([*stages, (None, {})], 600)

    roller, stop = (np.array([[1 - leave, 0], [leave, 1]]) for leave in (0.051, 0.071))
    stage, reset = leaves(0)[1], np.array([[1.0, 1.0], [0.0, 0.0]])
    renewed = sent_to(0, np.ones(len(stage)))
    wear = sum(sparse.kron(leaves(high)[0], np.kron(roller * (np.arange(2) == high), stop)) for high in (0, 1))
    matrices = [
        m.tocsr()
        for m in (wear, sparse.kron(renewed, np.kron(roller, reset)), sparse.kron(renewed, np.kron(reset, reset)))
    ]
    blocking, trapping = np.repeat(np.where(stage > 0, 0.97, 0.03), 4), np.tile([0, 0, 0, 0.1], len(stage))
    outputs = [np.array([2000 * blocking + 6000 * trapping + cost, blocking, trapping]) for cost in (0, 500, 1500)]
    start, steps = np.eye(len(blocking))[0], np.arange(1, 601)
    return lambda partial, full: forward(
        start, matrices, outputs, np.where(steps % full == 0, 2, steps % partial == 0)
    )[:, 0].mean()


def rail() -> Callable[[int, int], float]:
    """A pass that gives the yearly cost of a policy in months."""
    bar, bar_stage = component(
        [(weibull(108, 2.8), {1: 1}), (weibull(10, 2.2), {2: 1}), (weibull(5, 2), {3: 1}), (None, {})], 180
    )
    weld, weld_stage = component(
        [(None, {}), (weibull(48, 1.6), {2: 1}), (weibull(6, 2.2), {3: 1}), (weibull(3, 2), {4: 1}), (None, {})], 180
    )
    worst = np.maximum.outer(bar_stage, np.maximum(weld_stage - 1, 0)).ravel()
    breaking = np.add.outer(bar.toarray()[-1] * (bar_stage < 3), weld.toarray()[-1] * (weld_stage < 4)).ravel()
    wear, matrices, outputs = sparse.kron(bar, weld), [], []
    for renewal, ultrasound in ((0, 0), (0, 1), (1, 0), (1, 1)):
        patch = np.array([0.001, 0.1, 0.9, 1.0] if ultrasound else [0, 0, 0, 0.8])[worst] * (1 - renewal)
        left = (1 - patch) * (1 - renewal)
        matrices.append((wear @ sparse.diags_array(left) + sent_to(1, patch) + sent_to(0, 0 * patch + renewal)).tocsr())
        matrices[-1].eliminate_zeros()
        outputs.append(np.array([40 * ultrasound + 3500 * renewal + 6000 * patch, 60000 * left * breaking]))
    start, steps = np.append(1.0, np.zeros(len(worst) - 1)), np.arange(1, 181)

    def cost(ultrasound, renewal):
        found = forward(start, matrices, outputs, 2 * (steps % renewal == 0) + (steps % ultrasound == 0))
        return 400 * (found[:, 0].sum() + found[:-1, 1].sum()) / 15

    return cost
