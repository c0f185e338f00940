"""Virtual age models: a large fit beside SurPyval's, the overhaul threshold under drift, and growth with the fleet."""

import math
import tracemalloc

import numpy as np

from benchmarks.harness import row, timed, versus
from maintlab import repairs
from maintlab.repairable.policy.cycles import Costs, Cycles
from maintlab.repairable.policy.drifting import Drift, best_period

TRUTH = repairs.Model({"scale": 1000, "shape": 2.5, "rho.repair": 0.5}, repair="ara-inf")


def large_fit() -> None:
    from surpyval.recurrent import ARA

    log = repairs.simulate(TRUTH, units=1000, failures=100).log
    times, units = log.time.to_numpy(), log.system.astype(int).to_numpy()
    # Ours also reads and checks the table, and gives intervals. ARA is the faster of SurPyval's two ways to this model.
    ours = timed(lambda: repairs.fit(log, repair="ara-inf"))
    theirs = timed(lambda: ARA.fit(times, units, m=np.inf), repeats=1)
    scale, shape, rho = ours.answer.model.parameters.values()
    agree = np.allclose([rho, scale, shape], theirs.answer.params, rtol=1e-3)
    versus("Fit ara-inf to 1,000 units of 100 failures", ours, "SurPyval", theirs, 20, agree)


def threshold() -> None:
    """Brenière's section 4.3.2, with the number of cycles that `repairs plan` uses."""
    parameters = {"scale": 15_000, "shape": 2, "rho.repair": 0.5, "coef.x": 1}
    model = repairs.Model(parameters, repair="ara-1", preventive={"PM": "agan"})
    drift = Drift("x", 1.0, 0.001, 8.0, 100.0)
    ours = timed(lambda: best_period(Cycles(model, 1, Costs(4, 1), None, 0), drift, 20_000))
    found = ours.answer
    # The check counts failures in the event-by-event simulator, which shares no estimator with the above.
    counts = []
    for seed in range(10):
        log = repairs.simulate(model, units=20_000, until=found.period, vary={"x": "gamma:0.001,8,100"}, seed=seed).log
        counts.append((log.event == "CM").sum() / 20_000)
    counted, noise = (0.25 + np.mean(counts)) / found.period, np.std(counts, ddof=1) / math.sqrt(10) / found.period
    if abs(counted - found.threshold) > 4 * noise:
        raise SystemExit("The threshold disagrees with a plain simulation")
    error = 1.96 * found.error / found.threshold
    figure = (
        f"{ours.warm:.3g} s (first call {ours.first:.3g} s); {found.threshold:.5g} ± {error:.3%}; "
        f"by counting failures {counted:.5g} ± {1.96 * noise / counted:.2%}"
    )
    work = "Overhaul threshold under ara-1 with a gamma-process covariate"
    row(work, figure, "0.3 s, to 0.5%", ours.warm <= 0.3 and error <= 0.005)


def growth() -> None:
    figures = []
    for units in (100, 1000, 10_000):
        log = repairs.simulate(TRUTH, units=units, failures=100).log
        seconds = timed(lambda log=log: repairs.fit(log, intervals="wald"), repeats=1).warm
        tracemalloc.start()
        repairs.fit(log, intervals="wald")
        figures.append(f"{seconds:.3g} s, {tracemalloc.get_traced_memory()[1] / 2**20:.0f} MB")
        tracemalloc.stop()
    row("Fit ara-inf to 10,000, 100,000 and 1,000,000 failures", "; ".join(figures))


def main() -> None:
    large_fit()
    threshold()
    growth()


if __name__ == "__main__":
    main()
