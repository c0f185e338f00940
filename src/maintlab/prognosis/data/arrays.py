"""Arrays as fields of saved models: plain JSON lists, checked when they are read."""

from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

LARGEST = 1e100


def _with_gaps(value: Any) -> np.ndarray:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, OverflowError) as error:
        raise ValueError("expected a list of numbers") from error
    require(array.ndim > 0 and not (np.abs(array) > LARGEST).any(), "expected a list of finite numbers")
    return array


def _complete(value: Any) -> np.ndarray:
    array = _with_gaps(value)
    require(not np.isnan(array).any(), "a number is missing")
    return array


_AS_LISTS = PlainSerializer(lambda array: array.tolist())
Array = Annotated[np.ndarray, PlainValidator(_complete), _AS_LISTS]
# NaN stands for a missing value, and is saved as null.
GappyArray = Annotated[np.ndarray, PlainValidator(_with_gaps), _AS_LISTS]


def require(holds: object, fault: str) -> None:
    if not holds:
        raise ValueError(fault)


def require_shapes(*pairs: tuple[np.ndarray, str]) -> None:
    """Each array has one axis for each letter, and axes with the same letter have the same length."""
    sizes: dict[str, int] = {}
    for array, axes in pairs:
        agree = array.ndim == len(axes) and all(
            sizes.setdefault(axis, size) == size for axis, size in zip(axes, array.shape, strict=True)
        )
        require(agree, "the sizes of its arrays disagree")


def require_distributions(*arrays: np.ndarray) -> None:
    for array in arrays:
        require((array >= 0).all() and np.allclose(array.sum(axis=-1), 1), "probabilities do not sum to 1")


def regress(design: np.ndarray, values: np.ndarray, ridge: np.ndarray | float = 0.0) -> np.ndarray:
    """Least-squares coefficients, one column for each column of `values`, each from the rows where it is not NaN."""
    missing = np.isnan(values)
    gram = design.T @ design
    grams = np.repeat(gram[None], values.shape[1], axis=0)
    for column in np.flatnonzero(missing.any(axis=0)):
        present = design[~missing[:, column]]
        grams[column] = present.T @ present
    grams += np.diag(ridge + 1e-10 * np.diag(gram) + 1e-10)
    moments = np.where(missing, 0.0, values).T @ design
    return np.linalg.solve(grams, moments[..., None])[..., 0].T


def mean_present(values: np.ndarray) -> np.ndarray:
    """The mean of each column over the rows where it is not NaN; 0 where there are none."""
    present, ones = ~np.isnan(values), np.ones(len(values))
    return ones @ np.where(present, values, 0.0) / np.maximum(ones @ present, 1)


def log_sum_exp(values: np.ndarray) -> np.ndarray:
    """Along the last axis. SciPy's is ten times slower on arrays this small."""
    top = values.max(axis=-1)
    return top + np.log(np.exp(np.maximum(values - top[..., None], -600.0)).sum(axis=-1))
