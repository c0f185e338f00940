"""Operating modes, found from the settings.

A setting matters if its value explains a share of some sensor's variance that chance would not. One that matters is
discrete if its values fall in separate groups, and each combination of those groups seen in training is a mode.
Otherwise it is continuous, and its effect is a cubic within each mode. A mode is kept as a box around the settings seen
in it; a reading outside every box is in an unseen mode.
"""

from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from maintlab.prognosis.data.arrays import Array, mean_present, regress, require, require_shapes

MAX_MODES = 32
_FEWEST_READINGS = 8
_BINS = 8


@dataclass(frozen=True, eq=False)
class Modes:
    """`low` and `high` bound each setting in each mode; `continuous` lists the settings that vary smoothly."""

    low: Array
    high: Array
    continuous: tuple[int, ...]

    def __post_init__(self) -> None:
        require_shapes((self.low, "mc"), (self.high, "mc"))
        require((self.low < self.high).all(), "a mode is empty")
        require(all(0 <= column < self.low.shape[1] for column in self.continuous), "a setting is unknown")

    def __len__(self) -> int:
        return len(self.low)

    def assign(self, settings: np.ndarray) -> np.ndarray:
        """The mode of each reading; -1 where it is unseen, or where missing settings leave it open."""
        inside = np.array(
            [~((settings < low) | (settings > high)).any(axis=1) for low, high in zip(self.low, self.high, strict=True)]
        )
        known = (inside.sum(axis=0) == 1) & ~np.isnan(settings[:, self.continuous]).any(axis=1)
        return np.where(known, inside.argmax(axis=0), -1)

    def terms(self, settings: np.ndarray) -> np.ndarray:
        """The regressors for a sensor in a mode: a constant, then powers and products of continuous settings."""
        low, high = self.low.min(axis=0), self.high.max(axis=0)
        continuous = np.clip(np.nan_to_num((2 * settings - low - high) / (high - low)), -1, 1)[:, self.continuous].T
        products = [first * second for first, second in combinations(continuous, 2)]
        return np.column_stack([np.ones(len(settings)), *continuous, *continuous**2, *continuous**3, *products])


def find_modes(settings: np.ndarray, sensors: np.ndarray) -> Modes:
    modes = _boxes(settings, [])
    if not settings.shape[1]:
        return modes
    known = np.where(np.isnan(sensors), mean_present(sensors), sensors)
    residuals = known = np.clip(known, *np.quantile(known, [0.02, 0.98], axis=0))
    floor = 1e-12 * known.var(axis=0) + 1e-20 * np.mean(known**2, axis=0)
    chosen: list[int] = []
    # A strong setting can hide a weak one, so look again at what those already chosen leave unexplained.
    while more := [c for c, values in enumerate(settings.T) if c not in chosen and _matters(values, residuals, floor)]:
        chosen += more
        modes = _boxes(settings, chosen)
        mode, terms = modes.assign(settings), modes.terms(settings)
        residuals = np.zeros_like(known)
        for rows in (mode == m for m in range(len(modes))):
            centred = known[rows] - mean_present(known[rows])
            residuals[rows] = centred - terms[rows] @ regress(terms[rows], centred)
    return modes


def levels(values: np.ndarray) -> np.ndarray:
    """The cuts between separate groups of values; none if the values do not fall in tight groups."""
    ordered = np.sort(values[~np.isnan(values)])
    if len(ordered) < 2 * _FEWEST_READINGS:
        return np.zeros(0)
    fewest = max(_FEWEST_READINGS, len(ordered) // 1000)
    span = ordered[-fewest] - ordered[fewest - 1]
    gaps = np.diff(ordered)
    # The widest gap among n uniform values is about log(n) / n of their span.
    wide = np.flatnonzero(gaps > span * min(max(0.02, 3 * np.log(len(ordered)) / len(ordered)), 0.2))
    groups = [group for group in np.split(ordered, wide + 1) if len(group) >= fewest]
    widths = sum(float(np.ptp(np.quantile(group, [0.05, 0.95]))) for group in groups)
    if not 2 <= len(groups) <= MAX_MODES or widths > 0.5 * span or sum(map(len, groups)) < 0.9 * len(ordered):
        return np.zeros(0)
    return np.array([(below[-1] + above[0]) / 2 for below, above in pairwise(groups)])


def explained_share(values: np.ndarray, residuals: np.ndarray, floor: np.ndarray | float) -> tuple[np.ndarray, int]:
    """For each column of `residuals`, the share of its variance that lies between bins of `values`; and the bins."""
    cuts = levels(values)
    if not len(cuts):
        cuts = np.unique(np.quantile(values, np.arange(1, _BINS) / _BINS))
    bins = np.unique(np.searchsorted(cuts, values), return_inverse=True)[1]
    centred, sizes = residuals - residuals.mean(axis=0), np.bincount(bins)
    between = np.array([(np.bincount(bins, column) ** 2 / sizes).sum() for column in centred.T])
    return between / ((centred**2).sum(axis=0) + len(values) * floor + 1e-300), len(sizes)


def _matters(values: np.ndarray, residuals: np.ndarray, floor: np.ndarray) -> bool:
    present = ~np.isnan(values)
    if present.sum() < 2 * _FEWEST_READINGS:
        return False
    shares, bins = explained_share(values[present], residuals[present], floor)
    # A setting held for a long run of readings gives one piece of evidence, not many.
    runs = 1 + np.count_nonzero(np.diff(values[present]))
    return bool(shares.max() > min(0.002 + (2 * bins + 8) / runs, 0.7))


def _boxes(settings: np.ndarray, chosen: list[int]) -> Modes:
    cuts = {column: found for column in chosen if len(found := levels(settings[:, column]))}
    complete = settings[~np.isnan(settings[:, list(cuts)]).any(axis=1)]
    while True:
        codes = np.zeros(len(complete), dtype=np.int64)
        for column, found in cuts.items():
            codes = codes * (MAX_MODES + 1) + np.searchsorted(found, complete[:, column])
        kinds, sizes = np.unique(codes, return_counts=True)
        common = sizes >= _FEWEST_READINGS
        if not cuts or (0 < common.sum() <= MAX_MODES and sizes[common].sum() >= 0.9 * len(complete)):
            break
        # Too many combinations to learn apart: the setting with the most values is taken as continuous.
        del cuts[max(cuts, key=lambda column: len(cuts[column]))]
    groups = [complete[codes == kind] for kind in kinds[common]] if cuts else [settings]
    bounds = np.zeros((2, len(groups), settings.shape[1]))
    for mode, group in enumerate(groups):
        for column, values in enumerate(group.T):
            everywhere = settings[:, column]
            bounds[:, mode, column] = _range(values, everywhere, cuts.get(column), column in chosen)
    return Modes(bounds[0], bounds[1], tuple(column for column in sorted(chosen) if column not in cuts))


def _range(values: np.ndarray, everywhere: np.ndarray, cuts: np.ndarray | None, matters: bool) -> tuple[float, float]:
    """The values of one setting that count as seen in one mode."""
    if np.isnan(values).all():
        return -1e99, 1e99
    low, high = np.nanquantile(values, [0.001, 0.999], method="nearest")
    rounding = 1e-6 * max(abs(low), abs(high)) + 1e-12
    if cuts is None:
        margin = (0.25 if matters else 3.0) * (high - low) + (rounding if high > low else 1e3 * rounding)
        return low - margin, high + margin
    margin = max(high - low, 0.01 * np.ptp(np.nanquantile(everywhere, [0.001, 0.999]))) + rounding
    fences = np.concatenate([[-np.inf], cuts, [np.inf]])
    position = np.searchsorted(cuts, np.nanmedian(values))
    return max(low - margin, np.nextafter(fences[position], np.inf)), min(high + margin, fences[position + 1])
