"""How often the tests of fit reject at 5%, on simulated logs of five units with six failures each.

python -m benchmarks.repairs_power [LOGS [DRAWS]] takes about ten minutes as it stands. A true model gets four times as
many logs. With 19 draws a test at 5% is exact but loses some power; 499, as `repairs test` uses, takes hours.
"""

import sys
from functools import partial

import numpy as np

from maintlab import repairs
from maintlab.search import parallel_map

# The true effect and its ρ, the effect tested, and its rival. The baseline is the thesis's: H(t) = 0.05 t^2.5.
CASES = (
    ("ara-inf", 0.5, "ara-inf", "qr"),
    ("qr", 0.8, "ara-inf", "qr"),
    ("ara-inf", 0.2, "qr", "ara-inf"),
    ("ara-inf", 0.8, "abao", "ara-inf"),
)


def rejections(case: tuple[str, float, str, str], draws: int, seed: int) -> np.ndarray:
    truth, rho, tested, rival = case
    model = repairs.Model({"scale": 20**0.4, "shape": 2.5, "rho.repair": rho}, repair=truth)
    log = repairs.simulate(model, units=5, failures=6, seed=seed).log
    result = repairs.test(log, repair=tested, rival=rival, draws=draws, seed=seed)
    return result.tests.p.to_numpy() <= 0.05


def main(logs: int = 100, draws: int = 19) -> None:
    print("| True repair | Tested | Rival | Logs | KS | CvM | AD | S1 | S2 | LR |")
    print("|---" * 10 + "|")
    for case in CASES:
        count = logs * (4 if case[0] == case[2] else 1)
        rates = np.mean(parallel_map(partial(rejections, case, draws), range(count)), axis=0)
        cells = [f"{case[0]}, ρ = {case[1]}", *case[2:], str(count), *(f"{rate:.1%}" for rate in rates)]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
