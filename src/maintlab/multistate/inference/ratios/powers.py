"""x Aⁿ by repeated squaring, and its derivatives, for the small matrix A of one step.

Matrices are padded to a multiple of BLOCK, so that each product keeps that many sums in registers.
"""

import numpy as np

from maintlab.core.kernels import loop_kernel
from maintlab.multistate.exact.stepping import uint64

BLOCK, BITS = 4, 20
# Past the powers come two matrices of derivatives, and a transposed power.
SLOPES = BITS


def room_for(cells: int) -> tuple[np.ndarray, np.ndarray]:
    """The arrays `powers` and `stages`."""
    size = -(-cells // BLOCK) * BLOCK
    return np.zeros((BITS + 3, size, size)), np.zeros((BITS + 3, size))


@loop_kernel(inline=True)
def _add_product(powers: np.ndarray, out: int, left: int, right: int, kept: float) -> None:
    """powers[out] = kept · powers[out] + powers[left] @ powers[right]."""
    size, to, a, b = uint64(powers.shape[1]), uint64(out), uint64(left), uint64(right)
    for i in range(size):
        for j in range(uint64(0), size, uint64(BLOCK)):
            j1, j2, j3 = j + uint64(1), j + uint64(2), j + uint64(3)
            s0, s1 = kept * powers[to, i, j], kept * powers[to, i, j1]
            s2, s3 = kept * powers[to, i, j2], kept * powers[to, i, j3]
            for block in range(uint64(0), size, uint64(BLOCK)):
                for offset in range(BLOCK):
                    via = block + uint64(offset)
                    v = powers[a, i, via]
                    s0, s1 = s0 + v * powers[b, via, j], s1 + v * powers[b, via, j1]
                    s2, s3 = s2 + v * powers[b, via, j2], s3 + v * powers[b, via, j3]
            powers[to, i, j], powers[to, i, j1], powers[to, i, j2], powers[to, i, j3] = s0, s1, s2, s3


@loop_kernel()
def raise_to(count: int, powers: np.ndarray, stages: np.ndarray) -> int:
    """Take `count` steps of powers[0] from stages[0]. powers[b] gets the matrix of 2ᵇ steps, and stages[b] the vector
    before that is used. Gives the stage that holds the result."""
    size, bits = uint64(powers.shape[1]), 0
    while count >> bits:
        now, later, used = uint64(bits), uint64(bits + 1), (count >> bits) & 1
        for j in range(size):
            total = 0.0 if used else stages[now, j]
            for block in range(uint64(0), size if used else uint64(0), uint64(BLOCK)):
                for offset in range(BLOCK):
                    total += stages[now, block + uint64(offset)] * powers[now, block + uint64(offset), j]
            stages[later, j] = total
        bits += 1
        if count >> bits:
            _add_product(powers, bits, bits - 1, bits - 1, 0.0)
    return bits


@loop_kernel()
def raise_back(count: int, bits: int, powers: np.ndarray, stages: np.ndarray) -> None:
    """Undo `raise_to`. The derivatives with respect to its result come in stages[bits]. Each earlier stage is replaced
    by its own, and those with respect to the matrix of one step end up in powers[SLOPES]."""
    size, transposed = uint64(powers.shape[1]), len(powers) - 1
    for bit in range(bits - 1, -1, -1):
        now, after, used = uint64(bit), uint64(bit + 1), float((count >> bit) & 1)
        slopes, later = SLOPES + (bit & 1), SLOPES + 1 - (bit & 1)
        for i in range(size):
            before, total = used * stages[now, i], 0.0
            for block in range(uint64(0), size, uint64(BLOCK)):
                for offset in range(BLOCK):
                    j = block + uint64(offset)
                    powers[uint64(slopes), i, j] = before * stages[after, j]
                    powers[uint64(transposed), j, i] = powers[now, i, j]
                    total += powers[now, i, j] * stages[after, j]
            stages[now, i] = total if used else stages[after, i]
        if bit < bits - 1:
            _add_product(powers, slopes, later, transposed, 1.0)
            _add_product(powers, slopes, transposed, later, 1.0)
