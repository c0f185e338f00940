"""The kernel that carries many beliefs along their own kinds of step."""

from typing import NamedTuple

import numpy as np

from maintlab.core.kernels import loop_kernel
from maintlab.multistate.exact.stepping import ANY_AGE, Operator, advance, uint64
from maintlab.multistate.inference.ratios import stepping as ratios


class Journeys(NamedTuple):
    """Journey j is the sum of its members, from first_member[j] on. Each has a sparse vector, whose `cells` and `mass`
    start at first_entry[member], and a kind for its first step. They then go on as one, along later[phase[j]]."""

    first_member: np.ndarray
    first_entry: np.ndarray
    cells: np.ndarray
    mass: np.ndarray
    first_kind: np.ndarray
    phase: np.ndarray
    later: np.ndarray


@loop_kernel()
def _step(op: Operator, own: ratios.Scaling | None, x: np.ndarray, source: int, target: int, kind: int) -> None:
    if own is None:
        advance(op, x, source, target, kind, ANY_AGE, 1.0)
    if own is not None:
        ratios.advance(op, own, x, source, target, kind, ANY_AGE, 1.0)


@loop_kernel()
def _look(op: Operator, x: np.ndarray, before: int, after: int, view: np.ndarray, out: np.ndarray, at: tuple) -> None:
    for mode in range(len(op.modes) if view.shape[1] else 0):
        mass, end = 0.0, op.modes[mode + 1, 0] if mode + 1 < len(op.modes) else op.cells
        for cell in range(uint64(op.modes[mode, 0]), uint64(end)):
            mass += x[before, cell]
        for column in range(view.shape[1] if mass else 0):
            out[column, at[0], at[1]] += mass * view[mode, column]
    for output in range(len(out) - view.shape[1]):
        out[view.shape[1] + output, at[0], at[1]] += x[after, op.cells + 1 + output]


@loop_kernel()
def carry(
    op: Operator,
    own: ratios.Scaling | None,
    trips: Journeys,
    view: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
    span: tuple,
) -> None:
    """out[:, journey, step] gets the mass of each mode times `view`, and then the step's outputs."""
    ahead, zero = out.shape[2] - 1, span[0] - span[0]
    for journey in range(span[0], span[1]):
        if own is not None:
            ratios.set_ratios(own, journey * (ahead + 1))
        for cell in range(x.shape[1]):
            x[0, cell] = 0.0
        for member in range(trips.first_member[journey], trips.first_member[journey + 1]):
            for cell in range(x.shape[1]):
                x[1, cell] = 0.0
            for entry in range(trips.first_entry[member], trips.first_entry[member + 1]):
                x[1, trips.cells[entry]] += trips.mass[entry]
            _step(op, own, x, zero + 1, zero + 2, trips.first_kind[member])
            _look(op, x, zero + 1, zero + 2, view, out, (journey, zero))
            for cell in range(op.cells):
                x[0, cell] += x[2, cell]
        for step in range(ahead):
            if own is not None and ratios.differs(own, journey * (ahead + 1) + step + 1):
                ratios.set_ratios(own, journey * (ahead + 1) + step + 1)
            _step(op, own, x, step % 2, 1 - step % 2, trips.later[trips.phase[journey], step])
            _look(op, x, step % 2, 1 - step % 2, view, out, (journey, step + 1))
