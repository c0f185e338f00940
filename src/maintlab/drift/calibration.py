"""The threshold h whose mean number of observations between false alarms is L.

Every statistic has the same law for all unchanging data, so h depends on the settings alone.

Shewhart: a block of b alarms with probability b / L.
CUSUM: one side's run length from g solves Page's integral equation
    L(g) = 1 + L(0) Φ(δ/2 - g) + ∫₀ʰ L(y) φ(y + δ/2 - g) dy,
and two sides alarm twice as often.
GLR and windows: simulated runs, with a fixed seed. A run's successive maxima give its length for every h at once.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy.special import ndtr, ndtri

from maintlab.core.errors import InputError
from maintlab.core.wording import option
from maintlab.drift.charts import LAGS, Chart
from maintlab.drift.settings import Settings
from maintlab.drift.windows import operations, scan_windows
from maintlab.search import parallel_map

RUNS = 800  # the run length is then known to about 4%
MAX_EXTRAPOLATION = 20
_RUNS_AN_ITEM = 10
_USUAL_OPERATIONS = 8e9  # a few seconds; past this, simulate a shorter run length and extrapolate
_MAX_OPERATIONS = 4e11
_SEED = 0x6D61696E


@lru_cache(maxsize=256)
def threshold_for(settings: Settings) -> float:
    one_side = (settings.run_length - settings.warm_up) * (2 if settings.direction == "both" else 1)
    if settings.method == "shewhart":
        return float(-ndtri(settings.block / one_side))
    if settings.method == "cusum":
        assert settings.shift is not None
        # Past this allowance even h = 0 would alarm too rarely.
        if settings.shift / 2 >= -ndtri(1 / one_side):
            cause = f"A shift of {settings.shift:g} is too large for a run length of {settings.run_length:g}."
            raise InputError(cause, f"Lower {option('shift')} or raise {option('run_length')}.")
        return solve_increasing(partial(cusum_run_length, settings.shift / 2), one_side)
    return _simulated_threshold(settings)


def cusum_run_length(allowance: float, threshold: float) -> float:
    """The mean run length of a one-sided CUSUM of standard normal scores, by Gauss-Legendre quadrature."""
    nodes, weights = _quadrature(32 * (1 + int(threshold / 12)))
    y, dy = threshold * (nodes + 1) / 2, threshold * weights / 2
    start = np.append(0.0, y)[:, None]
    moves = np.hstack(
        [ndtr(allowance - start), dy * np.exp(-((y + allowance - start) ** 2) / 2) / math.sqrt(2 * math.pi)]
    )
    return float(np.linalg.solve(np.eye(len(start)) - moves, np.ones(len(start)))[0])


_quadrature = lru_cache(maxsize=None)(np.polynomial.legendre.leggauss)


def solve_increasing(function: Callable[[float], float], target: float) -> float:
    """The least h ≥ 0 at which a function that never falls, and may jump, reaches the target."""
    low, high = 0.0, 1.0
    while function(high) < target:
        low, high = high, 1.25 * high + 1
    while high - low > 1e-11 * (1 + high):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) < target else (low, middle)
    return high


def extrapolated(threshold_at: Callable[[float], float], simulated: float, wanted: float, power: int) -> float:
    """The threshold for a run length beyond the one simulated. Far out, log L is linear in h to this power."""
    if wanted <= 3 * simulated:
        return threshold_at(wanted)
    low, high = threshold_at(simulated / 3) ** power, threshold_at(3 * simulated) ** power
    return float((high + (high - low) * math.log(wanted / (3 * simulated)) / math.log(9)) ** (1 / power))


def _simulated_threshold(settings: Settings) -> float:
    wanted, idle = settings.run_length, settings.warm_up
    cost = 2 * RUNS * (operations(settings.window) if settings.window else 8 * len(LAGS))
    simulated = min(wanted, max(_USUAL_OPERATIONS / cost, wanted / MAX_EXTRAPOLATION, 10 * idle))
    if settings.method == "glr":
        simulated = min(simulated, max(10_000, wanted / MAX_EXTRAPOLATION))
    if simulated * cost > _MAX_OPERATIONS:
        cause = "Calibrating this window to this run length would take too long."
        remedy = f"Choose a smaller {option('window')} or a larger step in it, or lower {option('run_length')}."
        raise InputError(cause, remedy)
    length = int(2 * simulated)
    seeds = np.random.SeedSequence(_SEED).spawn(RUNS // _RUNS_AN_ITEM)
    batches = parallel_map(partial(_maxima, settings, length), seeds, label="Calibrating the threshold")
    runs = [run for batch in batches for run in batch]
    heights, waits = (np.concatenate(field) for field in zip(*runs, strict=True))
    peaks = np.array([run[0][-1] for run in runs])

    def run_length(threshold: float) -> float:
        # Runs that never alarm are censored: after the idle start, time at risk over alarms estimates the mean.
        alarms = np.count_nonzero(peaks > threshold)
        at_risk = waits[heights <= threshold].sum() - idle * RUNS + alarms
        return idle + at_risk / alarms if alarms else math.inf

    power = 1 if settings.method in ("glr", "cramer-von-mises") else 2
    return extrapolated(partial(solve_increasing, run_length), simulated, wanted, power)


def _maxima(settings: Settings, length: int, seed: np.random.SeedSequence) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each of some runs without change: the successive maxima of its statistic, and how long each one stood."""
    generator = np.random.default_rng(seed)
    statistic = np.empty(length)
    runs = []
    for _ in range(_RUNS_AN_ITEM):
        scores = generator.standard_normal(length)
        if settings.window:
            scan_windows(settings, scores, generator.random(length), 0, 0, math.inf, statistic)
        else:
            Chart.start(settings, ranking=False).scan(scores, scores, 0, math.inf, statistic)
        highest = np.maximum.accumulate(np.where(np.isnan(statistic), -1e9, statistic))
        starts = np.flatnonzero(np.diff(highest, prepend=-np.inf))
        runs.append((highest[starts], np.diff(starts, append=length)))
    return runs
