"""The detectors' false alarms, delay, speed and memory, on seeded simulated series.

`--long` adds a run length of 100,000, whose simulated thresholds are extrapolated. It takes some minutes.
"""

import sys
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.harness import row, timed
from maintlab.drift import Detector, detect_changes
from maintlab.drift.settings import CHARTS, OFFLINE, WINDOWS

Law = Callable[[np.random.Generator, int], np.ndarray]

LAWS: dict[str, Law] = {
    "normal": lambda generator, size: generator.standard_normal(size),
    "lognormal": lambda generator, size: generator.lognormal(0, 1.5, size),
    "Poisson(0.7)": lambda generator, size: generator.poisson(0.7, size),
    "0 or 1": lambda generator, size: generator.random(size) < 0.1,
}
BATCH = 500_000
CHANGES = 1_000


def false_alarms(run_length: int, expected: int, laws: list[str]) -> None:
    for number, method in enumerate((*CHARTS, *WINDOWS, OFFLINE)):
        ratios = []
        for law in laws:
            generator = np.random.default_rng([run_length, number, list(LAWS).index(law)])
            batches = (LAWS[law](generator, BATCH) for _ in range(run_length * expected // BATCH))
            if method == OFFLINE:
                found = sum(len(detect_changes(x, method=method, run_length=run_length).alarms) for x in batches)
            else:
                detector = Detector(method, run_length=run_length)
                found = sum(len(detector.update(x)) for x in batches)
            ratios.append(found / expected)
        figure = "; ".join(f"{law} {ratio:.2f}" for law, ratio in zip(laws, ratios, strict=True))
        met = all(abs(ratio - 1) <= 0.25 for ratio in ratios)
        row(f"False alarms over the {expected:,} expected, {method}, 1 in {run_length:,}", figure, "0.75 to 1.25", met)


def mean_delay(before: int, **settings: Any) -> float:
    """Stays from a 10% fall in scale to the next alarm. Earlier false alarms restart the detector; misses count."""
    delays = []
    for seed in range(CHANGES):
        generator = np.random.default_rng([before, seed])
        detector = Detector(seed=seed, **settings)
        detector.update(generator.weibull(4, before + generator.integers(25)))  # anywhere in the window's step
        start = detector.count
        while not (alarms := detector.update(0.9 * generator.weibull(4, 500))):
            pass
        delays.append(alarms[0].row - start)
    return float(np.mean(delays))


def delays() -> None:
    for run_length, before in ((200, 300), (500, 100), (500, 500), (1_000, 500), (5_000, 500)):
        ours = mean_delay(before, run_length=run_length)
        window = mean_delay(before, run_length=run_length, method="kolmogorov-smirnov", window=(100, 25, 25))
        work = f"Mean delay after {before} stays, 1 false alarm in {run_length:,}"
        row(work, f"{ours:.0f}; window {window:.0f}; ratio {ours / window:.2f}", "0.5", ours <= window / 2)


def peak_bytes(batches: int) -> int:
    generator, detector = np.random.default_rng(0), Detector()
    tracemalloc.start()
    for _ in range(batches):
        detector.update(generator.weibull(4, 10_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def speed() -> None:
    values = np.random.default_rng(0).weibull(4, 1_000_000)
    timing = timed(lambda: Detector().update(values), repeats=1)
    row("A million observations", f"{timing.warm:.2f} s (first call {timing.first:.2f} s)", "10 s", timing.warm <= 10)
    short, long = peak_bytes(10), peak_bytes(100)
    row("Peak memory, 100,000 and a million", f"{short / 1e6:.2f} and {long / 1e6:.2f} MB", "flat", long < 1.2 * short)


def main() -> None:
    speed()
    delays()
    false_alarms(500, 1_000, list(LAWS))
    false_alarms(5_000, 400, ["Poisson(0.7)"])
    if "--long" in sys.argv:
        false_alarms(100_000, 200, ["Poisson(0.7)"])


if __name__ == "__main__":
    main()
