"""Groups of like points, by splitting the groups with the greatest weighted sum of squares at their means."""

import numpy as np
import pandas as pd

_DIMENSIONS = 5


def codes_of(*columns: np.ndarray) -> np.ndarray:
    """For each row of the columns, its index among the distinct rows."""
    codes = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        own, distinct = pd.factorize(column)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes


def examples_of(codes: np.ndarray) -> np.ndarray:
    """The first row that has each code."""
    return np.unique(codes, return_index=True)[1]


def means_of(values: np.ndarray, codes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean of each column, by code."""
    sums = np.column_stack([np.bincount(codes, weights * column) for column in values.T])
    return sums / np.bincount(codes, weights)[:, None]


def cluster(points: np.ndarray, weights: np.ndarray, most: int, apart: np.ndarray | None = None) -> np.ndarray:
    """A group for each point. There are at most `most`, unless `apart` has more codes: those are never mixed."""
    codes = np.zeros(len(points), dtype=np.int64) if apart is None else apart.copy()
    if (distinct := codes_of(codes, *points.T)).max() < most:
        return distinct
    if points.shape[1] > _DIMENSIONS:
        axes = np.linalg.eigh(np.cov(points, rowvar=False, aweights=weights))[1]
        points = points @ axes[:, -_DIMENSIONS:]
    rows = np.arange(len(points))
    while (count := int(codes.max()) + 1) < most:
        gaps = points - means_of(points, codes, weights)[codes]
        squares = np.column_stack([np.bincount(codes, weights * column**2) for column in gaps.T])
        widest, above = squares.max(axis=1), gaps[rows, squares.argmax(axis=1)[codes]] > 0
        widest[(np.bincount(codes, above) == 0) | (np.bincount(codes, ~above) == 0)] = 0
        split = np.argsort(-widest, kind="stable")[: min(max(count // 2, 1), most - count)]
        if not len(split := split[widest[split] > 0]):
            break
        fresh = np.arange(count)
        fresh[split] = count + np.arange(len(split))
        codes = np.where(above, fresh[codes], codes)
    return codes
