"""The evidence of a change: a Shiryaev-Roberts statistic whose run length is exact.

Each alternative s (one wear or all, faster or slower) gives observation n a likelihood ratio Λ_s, and keeps

    R_s ← b (R_s + w π_s) Λ_s,

where the shares π_s sum to 1 and w is the number of records that the observation stands for. While nothing changes
E Λ_s = 1, so with b = 1 the sum R = Σ R_s, less the records seen, is a martingale: the mean run length is the mean of R
at the alarm. That would exceed the threshold L by an overshoot that depends on the data. So R is capped at L, and b ≥ 1
hands back what the cap takes: it is set, before the outcome is seen, so that E min(L, R) = R + w. The mean run length
is then L, however discrete or skewed the observations.

If the log factors are estimates, with covariance P, their error is learnt as the test goes on. With u(y) the slope of
log p(y) in the log factors, outcomes are expected with p(y) exp(δ'u(y)), and after each one

    P ← P - P v v'P / (1 + v'P v),    δ ← δ + P v,    where v = u(y) - E u.

Where periods differ, each Λ is raised to the power `credit`, and the run length is no longer exact.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from maintlab.core.kernels import inline_kernel, kernel
from maintlab.drift import Detector
from maintlab.drift.settings import CHARTS, check_settings
from maintlab.workflows.watch.fleet import Predictions

LIKELIHOOD = "likelihood"
# The change that alters the decision gets the most attention. Alone, a small one would be slow to find a large one.
_MULTIPLES, _ATTENTION = np.array([1.0, 0.4, 2.5, 6.0, 15.0]), np.array([3.0, 1.0, 1.5, 1.5, 1.0])
_SIZES = (0.04, 1.0)
_MISFIT_SHARE = 0.03
_CHUNK = 50_000


@dataclass(frozen=True, eq=False)
class Scan:
    """The statistic at each observation tested, the last of which raised any alarm; and what to carry on from."""

    statistic: np.ndarray
    threshold: float
    alarm: bool
    memory: Any


def alternatives(shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each alternative: the power to which it raises each column of `Predictions.logs`, and its share."""
    sizes = shifts.ravel()
    single = np.eye(len(sizes) + 1)
    powers = [multiple * single[:-1] for multiple in _MULTIPLES]
    scaled = np.outer(_MULTIPLES, sizes)
    usable = (_MULTIPLES[:, None] == 1) | ((_SIZES[0] <= scaled) & (scaled <= _SIZES[1]))
    shares = list(_ATTENTION[:, None] * usable)
    if len(shifts) > 1:
        # Every wear at once, by the least of their shifts.
        powers.append(np.array([shifts[:, side].min() / shifts[:, side] @ single[side:-1:2] for side in (0, 1)]))
        shares.append(np.full(2, _ATTENTION[0] * len(shifts) / 2))
    flat = np.concatenate(shares)
    total = flat.sum() / (1 - _MISFIT_SHARE)
    return np.vstack([*powers, single[-1:]]), np.append(flat / total, _MISFIT_SHARE) if total else np.ones(1)


def scan_likelihood(
    predictions: Predictions, shifts: np.ndarray, covariance: np.ndarray, memory: Any, run_length: float
) -> Scan:
    powers, shares = alternatives(shifts)
    sums = np.zeros(len(shares)) if memory is None else np.array(memory, dtype=float)
    spans, offset, covariance = shifts.sum(axis=1), np.zeros(len(shifts)), covariance.copy()
    statistic = np.empty(len(predictions))
    for low in range(0, len(predictions), _CHUNK):
        part = predictions.take(slice(low, low + _CHUNK))
        seen = (part.chances, part.logs, part.outcome, part.weight, part.credit)
        alarm = _scan(*seen, powers, shares, spans, offset, covariance, sums, float(run_length), statistic[low:])
        if alarm >= 0:
            return Scan(statistic[: low + alarm + 1], run_length, True, None)
    return Scan(statistic, run_length, False, [float(f"{value:.6g}") for value in sums])


def new_detector(method: str, run_length: float) -> Detector:
    """One of the detectors of `maintlab drift`, for values that the model makes uniform."""
    name = check_settings(method, run_length, "learn", "both", None, None).method
    return Detector(name, run_length=run_length, reference="uniform" if name in CHARTS else "learn")


def scan_uniforms(predictions: Predictions, method: str, memory: Any, run_length: float) -> Scan:
    detector = new_detector(method, run_length) if memory is None else Detector.from_dict(memory)
    before = detector.count
    alarms, statistic = detector.trace(predictions.uniform.round(9))
    if alarms:
        return Scan(statistic[: alarms[0].row - before], detector.threshold, True, None)
    return Scan(statistic, detector.threshold, False, detector.to_dict())


def likeliest_run(predictions: Predictions, shifts: np.ndarray) -> tuple[int, np.ndarray]:
    """How many observations come before the run of last ones that most favours some alternative, and the move in the
    log factors that this alternative stands for."""
    best, rows = (-np.inf, 0, np.zeros(len(shifts))), np.arange(len(predictions))
    for power in alternatives(shifts)[0]:
        logs = np.einsum("j,njy->ny", power, predictions.logs)
        ratios = logs[rows, predictions.outcome] - np.log(np.sum(predictions.chances * np.exp(logs), axis=1))
        gains = np.cumsum((ratios * predictions.credit)[::-1]).round(6)
        if gains.max() > best[0]:
            best = (gains.max(), len(gains) - 1 - int(gains.argmax()), (power[:-1].reshape(-1, 2) * shifts) @ [1, -1])
    return best[1], best[2]


@kernel
def _boost(chances: np.ndarray, totals: np.ndarray, mean: float, cap: float) -> float:
    """The b for which min(cap, b × totals) has this mean, which is below the cap."""
    boost = 1.0
    for _ in range(len(chances)):
        capped = rest = 0.0
        for y in range(len(chances)):
            if boost * totals[y] >= cap:
                capped += chances[y]
            else:
                rest += chances[y] * totals[y]
        if capped == 0 or rest == 0 or (mean - cap * capped) / rest <= boost:
            break
        boost = (mean - cap * capped) / rest
    return boost


@kernel
def _learn(
    slopes: np.ndarray, chances: np.ndarray, seen: int, credit: float, offset: np.ndarray, covariance: np.ndarray
) -> None:
    wears = len(offset)
    gain, spread = np.zeros(wears), 1.0
    surprise = np.empty(wears)
    for k in range(wears):
        surprise[k] = slopes[k, seen]
        for y in range(len(chances)):
            surprise[k] -= chances[y] * slopes[k, y]
    for k in range(wears):
        for j in range(wears):
            gain[k] += covariance[k, j] * surprise[j]
        spread += credit * gain[k] * surprise[k]
    for k in range(wears):
        offset[k] += credit * gain[k] / spread
        for j in range(wears):
            covariance[k, j] -= credit * gain[k] * gain[j] / spread


@inline_kernel
def _expect(
    chances: np.ndarray, logs: np.ndarray, spans: np.ndarray, offset: np.ndarray, slopes: np.ndarray, out: np.ndarray
) -> None:
    """Fill `slopes` with u(y), and `out` with p(y) exp(δ'u(y)), scaled to sum to 1."""
    mass = 0.0
    for y in range(len(chances)):
        tilt = 0.0
        for k in range(len(spans)):
            slopes[k, y] = (logs[2 * k, y] - logs[2 * k + 1, y]) / spans[k]
            tilt += offset[k] * slopes[k, y]
        out[y] = chances[y] * np.exp(min(max(tilt, -5.0), 5.0))
        mass += out[y]
    for y in range(len(chances)):
        out[y] /= mass


@kernel
def _scan(
    chances: np.ndarray,
    logs: np.ndarray,
    outcome: np.ndarray,
    weight: np.ndarray,
    credit: np.ndarray,
    powers: np.ndarray,
    shares: np.ndarray,
    spans: np.ndarray,
    offset: np.ndarray,
    covariance: np.ndarray,
    sums: np.ndarray,
    threshold: float,
    statistic: np.ndarray,
) -> int:
    """The observation that raises an alarm, or -1. `offset`, `covariance` and `sums` are carried on in place."""
    outcomes, wears = chances.shape[1], len(spans)
    slopes, ratios = np.empty((wears, outcomes)), np.empty(outcomes)
    expected, totals = np.empty(outcomes), np.empty(outcomes)
    for n in range(len(outcome)):
        _expect(chances[n], logs[n], spans, offset, slopes, expected)
        mean, totals[:] = 0.0, 0.0
        for s in range(len(shares)):
            stake, scale = sums[s] + weight[n] * shares[s], 0.0
            if stake == 0:
                continue
            for y in range(outcomes):
                exponent = 0.0
                for j in range(powers.shape[1]):
                    exponent += powers[s, j] * logs[n, j, y]
                ratios[y] = np.exp(min(exponent, 200.0)) if exponent != 0 else 1.0
                scale += expected[y] * ratios[y]
            for y in range(outcomes):
                ratios[y] = ratios[y] / scale if credit[n] == 1 else (ratios[y] / scale) ** credit[n]
                totals[y] += stake * ratios[y]
            sums[s], mean = stake * ratios[outcome[n]], mean + stake
        boost = _boost(expected, totals, mean, threshold) if mean < threshold and credit[n] == 1 else 1.0
        statistic[n] = boost * totals[outcome[n]]
        if statistic[n] >= threshold or mean >= threshold:
            statistic[n] = threshold
            return n
        sums *= boost
        _learn(slopes, expected, outcome[n], credit[n], offset, covariance)
    return -1
