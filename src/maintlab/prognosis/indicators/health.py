"""The few directions in which the sensors drift most, against their noise, and one health index along them.

In mode m a reading is x = baseline_m(settings) + A_m y + ε, with ε ~ N(0, Σ_m) and y the unit's wear along K
directions. The directions solve D v = λ N v, with D the covariance of each unit's smoothed history about its own mean
and N that of what smoothing leaves. A_m and Σ_m come from regressing x on the smoothed y. A reading then tells of y
through its precision Λ = AᵀΣ⁻¹A and its information η = AᵀΣ⁻¹(x - baseline), over the sensors present: missing ones
are integrated out. Health is the linear function of y that best tells new units (1) from failed ones (0).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from maintlab.prognosis.data.arrays import Array, mean_present, regress, require, require_shapes
from maintlab.prognosis.data.screening import Readings, fill_gaps

MAX_DIRECTIONS = 6
_DEGREE = 7
_WEAKEST = 0.05
# No sensor is trusted to better than this share of its own variance, so that noiseless or copied ones do no harm.
_NOISE_FLOOR = 1e-4


@dataclass(frozen=True, eq=False)
class Projection:
    """For each reading: Λ, η, the estimate of y, health, and the sensors as y explains them. `residuals` are what y
    leaves unexplained, in noise deviations. The last three are NaN where too little was read."""

    precision: np.ndarray
    information: np.ndarray
    wear: np.ndarray
    health: np.ndarray
    expected: np.ndarray
    residuals: np.ndarray


@dataclass(frozen=True, eq=False)
class HealthIndex:
    """`scale` is each sensor's noise deviation in each mode (0 if unused there); `loadings` and `correlation` are A
    and Σ in those units. `drift` is the change of each sensor over a life, `agreement` the share of units that change
    that way, and `strength` each direction's λ above chance. Health is `offset + weights · y`."""

    baseline: Array
    scale: Array
    loadings: Array
    correlation: Array
    weights: Array
    offset: float
    drift: Array
    agreement: Array
    strength: Array

    def __post_init__(self) -> None:
        require_shapes(
            (self.baseline, "mts"),
            (self.scale, "ms"),
            (self.loadings, "msk"),
            (self.correlation, "mss"),
            (self.weights, "k"),
            (self.drift, "s"),
            (self.agreement, "s"),
            (self.strength, "k"),
        )
        require(np.linalg.eigvalsh(self.correlation).min() > 0, "a covariance is not positive")

    def project(self, mode: np.ndarray, terms: np.ndarray, values: np.ndarray) -> Projection:
        count, directions = len(mode), len(self.weights)
        precision, information = np.zeros((count, directions, directions)), np.zeros((count, directions))
        wear, health = np.zeros((count, directions)), np.full(count, np.nan)
        expected, residuals = np.full(values.shape, np.nan), np.full(values.shape, np.nan)
        for m in np.unique(mode[mode >= 0]):
            used = self.scale[m] > 0
            scale = np.where(used, self.scale[m], np.nan)
            best_variance = self._gains(m, used[None])[2][0] @ self.weights @ self.weights
            everywhere = np.flatnonzero(mode == m)
            for rows in np.array_split(everywhere, 1 + len(everywhere) * len(used) ** 2 // 5_000_000):
                baseline = terms[rows] @ self.baseline[m]
                scaled = (values[rows] - baseline) / scale
                patterns, pattern = _distinct_rows(~np.isnan(scaled))
                gains, precisions, covariances = self._gains(m, patterns)
                precision[rows] = precisions[pattern]
                information[rows] = np.einsum("ns,nsk->nk", np.nan_to_num(scaled), gains[pattern])
                wear[rows] = np.einsum("nkl,nl->nk", covariances[pattern], information[rows])
                enough = patterns.any(axis=1) & (covariances @ self.weights @ self.weights <= 16 * best_variance)
                told = np.where(enough[pattern, None], wear[rows], np.nan)
                health[rows] = self.offset + told @ self.weights
                expected[rows] = baseline + scale * (told @ self.loadings[m].T)
                residuals[rows] = scaled - told @ self.loadings[m].T
        return Projection(precision, information, wear, health, expected, residuals)

    def _gains(self, mode: int, patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Σ⁻¹A, Λ and Λ⁻¹ for each pattern of sensors present."""
        both = patterns[:, :, None] & patterns[:, None, :]
        loadings = self.loadings[mode] * patterns[:, :, None]
        gains = np.linalg.solve(np.where(both, self.correlation[mode], np.eye(patterns.shape[1])), loadings)
        precisions = loadings.transpose(0, 2, 1) @ gains
        return gains, precisions, np.linalg.inv(precisions + 1e-6 * np.eye(len(self.weights)))


def fit_health(units: Sequence[Readings], modes: int) -> HealthIndex:
    mode, terms, values = stack(units)
    ends = np.cumsum([len(unit.ages) for unit in units])[:-1]
    scaled, spread = _normalise(units, modes)
    smoothed = [_smooth(unit.ages, part) for unit, part in zip(units, np.split(scaled, ends), strict=True)]
    trends = [trend for trend, _ in smoothed]
    leverage = np.concatenate([share for _, share in smoothed])
    trend, freedom = np.vstack(trends), np.sqrt(np.maximum(1 - leverage, 0.1))[:, None]

    noise = _covariance((scaled - trend) / freedom) + _NOISE_FLOOR * np.eye(values.shape[1])
    within = np.vstack([part - part.mean(axis=0) for part in trends])
    directions, strength = _directions(within.T @ within / len(within), noise, leverage)
    wear, shared_loadings = trend @ directions, noise @ directions

    parts = []
    for m in range(modes):
        rows = mode == m
        guess = spread[m][:, None] * shared_loadings
        parts.append(_fit_mode(terms[rows], wear[rows], values[rows], freedom[rows], guess, spread[m]))
    baseline, scale, loadings, correlation = (np.array(part) for part in zip(*parts, strict=True))

    lives = [trend for unit, trend in zip(units, trends, strict=True) if unit.failed]
    new = np.array([life[: len(life) // 10 + 1].mean(axis=0) for life in lives])
    worn = np.array([life[-1] for life in lives])
    weights, offset = _health_line(new @ directions, worn @ directions)
    change = (worn - new) / np.sqrt(np.diag(noise))
    drift = np.median(change, axis=0)
    agreement = np.mean(change * drift > 0, axis=0)
    return HealthIndex(baseline, scale, loadings, correlation, weights, offset, drift, agreement, strength)


def stack(units: Sequence[Readings]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The modes, terms and values of all readings, unit after unit."""
    mode = np.concatenate([unit.mode for unit in units])
    return mode, np.vstack([unit.terms for unit in units]), np.vstack([unit.values for unit in units])


def _normalise(units: Sequence[Readings], modes: int) -> tuple[np.ndarray, np.ndarray]:
    """Sensors less the effect of their mode and settings, over their spread in that mode; and those spreads."""
    mode, terms, values = stack(units)
    # A common wear curve stands in the regression, or a mode used mostly late in life would pass for wear.
    longest = max(unit.ages[-1] for unit in units)
    used = np.concatenate([unit.ages / max(unit.ages[-1] if unit.failed else longest, 1e-300) for unit in units])
    powers = used[:, None] ** np.array([1, 3, 8])
    powers -= powers.mean(axis=0)
    groups = [np.flatnonzero(mode == m) for m in range(modes)]
    flat_values, flat_powers = np.full(values.shape, np.nan), np.zeros_like(powers)
    effects = []
    for rows in groups:
        centred = values[rows] - mean_present(values[rows])
        flat_values[rows] = centred - terms[rows] @ regress(terms[rows], centred)
        effects.append(terms[rows] @ regress(terms[rows], powers[rows]))
        flat_powers[rows] = powers[rows] - effects[-1]
    common = regress(flat_powers, flat_values, 1e-3)
    spread = np.zeros((modes, values.shape[1]))
    for m, rows in enumerate(groups):
        part = flat_values[rows] + effects[m] @ common
        spread[m] = np.sqrt(mean_present(part**2))
        spread[m, spread[m] <= 1e-9 * np.sqrt(mean_present(values[rows] ** 2))] = 0.0
        flat_values[rows] = part / np.where(spread[m] > 0, spread[m], np.nan)
    return flat_values, spread


def _smooth(ages: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A polynomial through each sensor of one unit, and the weight of each reading in its own smoothed value."""
    read = ~np.isnan(values).all(axis=1)
    trend, leverage = np.full(values.shape, np.nan), np.zeros(len(ages))
    if read.any():
        times = ages[read]
        position = 2 * (times - times[0]) / max(times[-1] - times[0], 1e-300) - 1
        basis = np.linalg.qr(np.polynomial.legendre.legvander(position, min(_DEGREE, len(times) // 3)))[0]
        trend[read], leverage[read] = basis @ (basis.T @ fill_gaps(values[read])), (basis**2).sum(axis=1)
    return fill_gaps(trend), leverage


def _covariance(residuals: np.ndarray) -> np.ndarray:
    """From the values present, with correlations shrunk by as much as their number calls for."""
    present = (~np.isnan(residuals)).sum(axis=0)
    known = np.nan_to_num(residuals) / np.sqrt(np.maximum(present, 1))
    covariance = known.T @ known
    trust = len(residuals) / (len(residuals) + np.count_nonzero(present) + 1)
    return trust * covariance + (1 - trust) * np.diag(np.diag(covariance))


def _directions(drift: np.ndarray, noise: np.ndarray, leverage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ratios, directions = eigh(drift, noise)
    # Smoothing pure noise also leaves some drift, up to the edge of the Marchenko-Pastur law.
    chance = 1.5 * leverage.mean() * (1 + np.sqrt(len(noise) / max(leverage.sum(), 1.0))) ** 2
    count = int(np.clip(np.count_nonzero(ratios > chance + _WEAKEST), 1, MAX_DIRECTIONS))
    return directions[:, ::-1][:, :count], ratios[::-1][:count] - chance


def _fit_mode(
    terms: np.ndarray, wear: np.ndarray, values: np.ndarray, freedom: np.ndarray, guess: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The baseline, noise, loadings and correlation of one mode. A rare mode keeps near the `guess` of its loadings."""
    width, centre = terms.shape[1], mean_present(values)
    design, target = np.hstack([terms, wear]), values - centre - wear @ guess.T
    coefficients = regress(design, target, np.r_[0.0, np.full(width - 1, 1e-4), np.full(wear.shape[1], 20.0)])
    spare = (~np.isnan(values)).sum(axis=0) - width
    used = (spread > 0) & (spare >= 3)
    residuals = (target - design @ coefficients) / freedom * np.sqrt(1 + width / np.maximum(spare, 1))
    covariance = _covariance(np.where(used, residuals, np.nan))
    # A sensor that shows few digits is no better than its rounding, however seldom it flickers.
    variance = np.maximum(np.diag(covariance), [_resolution(column) ** 2 / 12 for column in values.T])
    scale = np.where(used, np.sqrt(variance + _NOISE_FLOOR * spread**2), 0.0)
    divisor = np.where(used, scale, np.inf)
    correlation = covariance / np.outer(divisor, divisor)
    np.fill_diagonal(correlation, 1.0)
    coefficients[0] += centre
    return coefficients[:width], scale, (guess + coefficients[width:].T) / divisor[:, None], correlation


def _resolution(values: np.ndarray) -> float:
    steps = np.diff(np.unique(values[~np.isnan(values)]))
    return float(steps.min()) if len(steps) else 0.0


def _health_line(new: np.ndarray, worn: np.ndarray) -> tuple[np.ndarray, float]:
    """Fisher's discriminant, scaled to run from 1 to 0. The identity is the noise of one reading."""
    gap = new.mean(axis=0) - worn.mean(axis=0)
    scatter = np.vstack([new - new.mean(axis=0), worn - worn.mean(axis=0)])
    weights = np.linalg.solve(scatter.T @ scatter / len(scatter) + np.eye(len(gap)), gap)
    weights /= max(weights @ gap, 1e-6)
    return weights, float(-weights @ worn.mean(axis=0))


def _distinct_rows(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if (flags == flags[0]).all():
        return flags[:1], np.zeros(len(flags), dtype=int)
    packed = np.ascontiguousarray(np.packbits(flags, axis=1))
    _, first, inverse = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return flags[first], inverse
