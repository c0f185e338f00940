"""Records sums and products, so that they can be worked out again for other inputs, and differentiated backward."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from maintlab.core.kernels import kernel

_CONSTANT, _INPUT, _SUM, _PRODUCT = range(4)


class Term:
    """A recorded quantity. It mixes with floats in +, - and *."""

    __slots__ = ("index", "tape")

    def __init__(self, tape: "Tape", index: int) -> None:
        self.tape, self.index = tape, index

    def __add__(self, other: "Weight") -> "Weight":
        return self if other == 0 else self.tape.record(_SUM, self.index, self.tape.index_of(other))

    def __mul__(self, other: "Weight") -> "Weight":
        if other == 0 or other == 1:
            return self if other else 0.0
        return self.tape.record(_PRODUCT, self.index, self.tape.index_of(other))

    def __rsub__(self, other: float) -> "Weight":
        return self * -1.0 + other

    __radd__, __rmul__ = __add__, __mul__


Weight = Term | float


class Tape:
    """Recording must be over before `forward` is first called."""

    def __init__(self) -> None:
        self.inputs: dict[Any, Term] = {}
        self._constants: dict[float, int] = {}
        self._operations: list[tuple[int, int, int]] = []

    def record(self, operation: int, left: int, right: int) -> Term:
        self._operations.append((operation, left, right))
        return Term(self, len(self._operations) - 1)

    def input(self, key: Hashable) -> Term:
        if key not in self.inputs:
            self.inputs[key] = self.record(_INPUT, len(self.inputs), 0)
        return self.inputs[key]

    def index_of(self, weight: Weight) -> int:
        if isinstance(weight, Term):
            return weight.index
        if weight not in self._constants:
            self._constants[weight] = self.record(_CONSTANT, len(self._constants), 0).index
        return self._constants[weight]

    def indices(self, weights: Iterable[Weight]) -> np.ndarray:
        return np.array([self.index_of(weight) for weight in weights], dtype=np.int64)

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        operations = np.array(self._operations, dtype=np.int64).reshape(-1, 3)
        return operations, np.array(list(self._constants), dtype=float), self.indices(self.inputs.values())

    def __len__(self) -> int:
        return len(self._operations)

    def forward(self, inputs: np.ndarray) -> np.ndarray:
        """Every recorded quantity (rows), for each column of inputs, whose rows follow `self.inputs`."""
        operations, constants, _ = self._arrays
        values = np.empty((len(operations), inputs.shape[1]))
        _forward(operations, constants, np.ascontiguousarray(inputs, dtype=float), values)
        return values

    def backward(self, values: np.ndarray, indices: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The derivatives with respect to the inputs, from those (`slopes`) with respect to some quantities."""
        operations, _, input_rows = self._arrays
        adjoint = np.zeros_like(values)
        np.add.at(adjoint, indices, slopes)
        _backward(operations, values, adjoint)
        return adjoint[input_rows]


@kernel
def _forward(operations: np.ndarray, constants: np.ndarray, inputs: np.ndarray, values: np.ndarray) -> None:
    for node in range(len(operations)):
        operation, left, right = operations[node, 0], operations[node, 1], operations[node, 2]
        for column in range(values.shape[1]):
            if operation == _SUM:
                values[node, column] = values[left, column] + values[right, column]
            elif operation == _PRODUCT:
                values[node, column] = values[left, column] * values[right, column]
            else:
                values[node, column] = constants[left] if operation == _CONSTANT else inputs[left, column]


@kernel
def _backward(operations: np.ndarray, values: np.ndarray, adjoint: np.ndarray) -> None:
    for node in range(len(operations) - 1, -1, -1):
        operation, left, right = operations[node, 0], operations[node, 1], operations[node, 2]
        for column in range(values.shape[1] if operation >= _SUM else 0):
            slope = adjoint[node, column]
            adjoint[left, column] += slope if operation == _SUM else slope * values[right, column]
            adjoint[right, column] += slope if operation == _SUM else slope * values[left, column]
