"""The kernels that move probability mass one step on, and derivatives one step back.

A vector holds the mass of each cell, one spare entry, and then the outputs of the step that produced it. A step is
linear, y = A x, and has two kinds of term over the cells i of a mode, with coefficients c(i):

    a sum:   f = Σ c(i) x(i), then y(target) += weight · f  along each of its edges (stays that end, and outputs);
    a move:  y(target(i)) += weight · c(i) x(i)             (stays that go on: the mass is shifted and decayed).

This is the reduced recursion of Donat et al. (2008) and Rozas (2014): its cost is linear in the number of cells.
`age` bounds the ages that hold mass; cells beyond it are neither read nor cleared.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from maintlab.core.kernels import loop_kernel

ANY_AGE = 1 << 30


class Operator(NamedTuple):
    """All kinds of step as arrays. Consecutive rows of `kinds` and of `sums` delimit ranges."""

    cells: int
    modes: np.ndarray  # first cell, offset in `active`, greatest age
    active: np.ndarray  # how many of a mode's cells have no age above 0, 1, 2, ...
    kinds: np.ndarray  # first sum, first move
    sums: np.ndarray  # mode, offset in `coefficients`, first edge
    edges: np.ndarray  # target; its weight has the same index
    moves: np.ndarray  # mode, offset in `coefficients`, offset in `targets`, first run, weight
    targets: np.ndarray
    runs: np.ndarray  # end, and the stride of the targets up to there: 1, 0 or none
    coefficients: np.ndarray
    weights: np.ndarray


# Indices in the inner loops are unsigned: Numba then adds no test for negative ones, and the loops vectorise.
uint64: Any = numba.uint64


@loop_kernel(inline=True)
def _extent(op: Operator, mode: int, age: int) -> tuple[int, int]:
    return uint64(op.modes[mode, 0]), uint64(op.active[op.modes[mode, 1] + min(age, op.modes[mode, 2])])


@loop_kernel(inline=True)
def clear(op: Operator, vectors: np.ndarray, row: int, age: int) -> None:
    if age >= ANY_AGE or op.cells < 32 * len(op.modes):
        for i in range(uint64(vectors.shape[1])):
            vectors[row, i] = 0.0
        return
    for mode in range(len(op.modes)):
        low, count = _extent(op, mode, age)
        for i in range(count):
            vectors[row, low + i] = 0.0
    for i in range(uint64(op.cells), uint64(vectors.shape[1])):
        vectors[row, i] = 0.0


@loop_kernel(inline=True)
def advance(op: Operator, x: np.ndarray, source: int, target: int, kind: int, age: int, scale: float) -> None:
    """x[target] = scale · A x[source]."""
    c = op.coefficients
    clear(op, x, target, age + 1)
    for term in range(op.kinds[kind, 0], op.kinds[kind + 1, 0]):
        low, count = _extent(op, op.sums[term, 0], age)
        offset, flux = uint64(op.sums[term, 1]), 0.0
        for i in range(count):
            flux += c[offset + i] * x[source, low + i]
        flux *= scale
        for edge in range(uint64(op.sums[term, 2]), uint64(op.sums[term + 1, 2])):
            x[target, op.edges[edge]] += op.weights[edge] * flux
    _advance_moves(op, x, source, target, kind, age, scale)


@loop_kernel(inline=True)
def _advance_moves(op: Operator, x: np.ndarray, source: int, target: int, kind: int, age: int, scale: float) -> None:
    c = op.coefficients
    for term in range(op.kinds[kind, 1], op.kinds[kind + 1, 1]):
        low, count = _extent(op, op.moves[term, 0], age)
        offset, route = uint64(op.moves[term, 1]), uint64(op.moves[term, 2])
        weight = op.weights[op.moves[term, 4]] * scale
        run, start = uint64(op.moves[term, 3]), uint64(0)
        while start < count:
            end, stride = min(count, uint64(op.runs[run, 0])), op.runs[run, 1]
            head, at, cell = uint64(op.targets[route + start]), offset + start, low + start
            if stride == 1:
                for i in range(end - start):
                    x[target, head + i] += weight * c[at + i] * x[source, cell + i]
            elif stride == 0:
                flux = 0.0
                for i in range(end - start):
                    flux += c[at + i] * x[source, cell + i]
                x[target, head] += weight * flux
            else:
                for i in range(start, end):
                    x[target, op.targets[route + i]] += weight * c[offset + i] * x[source, low + i]
            run, start = run + uint64(1), end


@loop_kernel(inline=True)
def _along_edges(op: Operator, bar: np.ndarray, target: int, term: int) -> float:
    slope = 0.0
    for edge in range(uint64(op.sums[term, 2]), uint64(op.sums[term + 1, 2])):
        slope += op.weights[edge] * bar[target, op.edges[edge]]
    return slope


@loop_kernel(inline=True)
def retreat(
    op: Operator,
    x: np.ndarray,
    bar: np.ndarray,
    source: int,
    target: int,
    kind: int,
    age: int,
    scale: float,
    coefficient_bar: np.ndarray,
    weight_bar: np.ndarray,
) -> None:
    """bar[source] += scale · Aᵀ bar[target], and add the derivatives of bar[target] · (scale · A x[source])."""
    c = op.coefficients
    for term in range(op.kinds[kind, 0], op.kinds[kind + 1, 0]):
        low, count = _extent(op, op.sums[term, 0], age)
        offset, slope, flux = uint64(op.sums[term, 1]), scale * _along_edges(op, bar, target, term), 0.0
        for i in range(count):
            flux += c[offset + i] * x[source, low + i]
            coefficient_bar[offset + i] += slope * x[source, low + i]
            bar[source, low + i] += slope * c[offset + i]
        for edge in range(uint64(op.sums[term, 2]), uint64(op.sums[term + 1, 2])):
            weight_bar[edge] += flux * scale * bar[target, op.edges[edge]]
    for term in range(op.kinds[kind, 1], op.kinds[kind + 1, 1]):
        low, count = _extent(op, op.moves[term, 0], age)
        offset, route = uint64(op.moves[term, 1]), uint64(op.moves[term, 2])
        weight, flux = op.weights[op.moves[term, 4]] * scale, 0.0
        run, start = uint64(op.moves[term, 3]), uint64(0)
        while start < count:
            end, head = min(count, uint64(op.runs[run, 0])), uint64(op.targets[route + start])
            if op.runs[run, 1] == 1:
                at, cell = offset + start, low + start
                for i in range(end - start):
                    flux += bar[target, head + i] * c[at + i] * x[source, cell + i]
                    coefficient_bar[at + i] += weight * bar[target, head + i] * x[source, cell + i]
                for i in range(end - start):
                    bar[source, cell + i] += weight * bar[target, head + i] * c[at + i]
            else:
                for i in range(start, end):
                    ahead = bar[target, op.targets[route + i]]
                    flux += ahead * c[offset + i] * x[source, low + i]
                    coefficient_bar[offset + i] += weight * ahead * x[source, low + i]
                    bar[source, low + i] += weight * ahead * c[offset + i]
            run, start = run + uint64(1), end
        weight_bar[op.moves[term, 4]] += flux * scale


@loop_kernel()
def run(op: Operator, x: np.ndarray, program: np.ndarray, normalise: bool, outputs: np.ndarray) -> None:
    """Do each (source row, target row, kind, age) of the program, and keep its outputs in a column of `outputs`.

    With `normalise`, each source is first divided by its mass, so outputs are conditional on the steps before.
    """
    for line in range(len(program)):
        source, target = program[line, 0], program[line, 1]
        scale = 1.0
        if normalise:
            scale = 1.0 / x[source, op.cells + 1] if x[source, op.cells + 1] > 1e-300 else 0.0
        advance(op, x, source, target, program[line, 2], program[line, 3], scale)
        for output in range(len(outputs)):
            outputs[output, line] = x[target, op.cells + 1 + output]


@loop_kernel()
def run_backward(
    op: Operator,
    x: np.ndarray,
    bar: np.ndarray,
    program: np.ndarray,
    slopes: np.ndarray,
    coefficient_bar: np.ndarray,
    weight_bar: np.ndarray,
) -> None:
    """Undo a straight program from its last line. `slopes[:, line]` weighs that line's outputs, and each source row of
    `bar` gets the derivative of all that follows with respect to its mass."""
    for line in range(len(program) - 1, -1, -1):
        source, target, age = program[line, 0], program[line, 1], program[line, 3]
        for output in range(len(slopes)):
            bar[target, op.cells + 1 + output] = slopes[output, line]
        clear(op, bar, source, age + 1)
        retreat(op, x, bar, source, target, program[line, 2], age, 1.0, coefficient_bar, weight_bar)
