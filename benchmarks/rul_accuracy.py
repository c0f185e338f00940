"""The accuracy of the remaining-life models, on NASA's turbofans and on simulated fleets."""

import sys

from benchmarks.harness import public_data
from benchmarks.rul_fleets import Design, cut_short, simulate
from maintlab import rul

CAP = 125
# What each fleet is, and how many of its units are given for training.
FLEETS = {
    "One failure mode": (Design(), 80),
    "Two failure modes, six operating modes": (Design(failure_modes=2, operating_modes=6), 100),
    "Three failure modes": (Design(failure_modes=3), 100),
    "Two failure modes, few units": (Design(failure_modes=2), 20),
    "Very few units": (Design(), 8),
    "A sudden fault after a healthy spell": (Design("onset"), 60),
    "Wear in random jumps": (Design("jumps", sensors=3), 60),
    "Lives of about 15 readings": (Design(life=15), 50),
}


def turbofans(models: list[str]) -> None:
    print(f"| Data | Model | RMSE, cap {CAP} | PHM, cap {CAP} | RMSE | PHM | CRPS | Coverage | Width |")
    for name in ("FD001", "FD002"):
        train, test, truth = (public_data(f"data/turbofan/{part}_{name}.txt.gz") for part in ("train", "test", "RUL"))
        for kind in models if train and test and truth else ():
            model = rul.fit(train, model=kind, resamples=0)
            capped, plain = (rul.score(model, test, truth=truth, cap=cap) for cap in (CAP, None))
            errors = f"{capped.rmse:.2f} | {capped.phm_score:,.0f} | {plain.rmse:.1f} | {plain.phm_score:,.0f}"
            print(f"| {name} | {kind} | {errors} | {plain.crps:.1f} | {plain.coverage:.1%} | {plain.width:.1f} |")


def simulated() -> None:
    print(f"| Simulated fleet | Training units | Running units | RMSE, cap {CAP} | Coverage | Width | Warnings |")
    for name, (design, units) in FLEETS.items():
        model, fresh = rul.fit(simulate(design, units, seed=11), resamples=0), simulate(design, 400, seed=12)
        running, truth = cut_short(fresh)
        cases = {"whole records": (running, truth, False)}
        if design.operating_modes > 1:
            recent = running.groupby("unit").tail(15)
            cases["the first 1 to 20 readings"] = (*cut_short(fresh, used=(0, 0.07)), False)
            cases["the last 15 readings"] = (recent, truth, False)
            cases["the same, age unknown"] = (recent.assign(cycle=recent.groupby("unit").cumcount() + 1), truth, True)
        for case, (table, lives, age_unknown) in cases.items():
            found = rul.predict(model, table, cap=CAP, age_unknown=age_unknown).units
            rmse = ((found["mean"] - lives.clip(max=CAP)) ** 2).mean() ** 0.5
            inside, width = (found["low"] <= lives) & (lives <= found["high"]), found["high"] - found["low"]
            figures = f"{rmse:.1f} | {inside.mean():.0%} | {width.mean():.0f} | {found['unusual'].mean():.0%}"
            print(f"| {name} | {units} | {case} | {figures} |", flush=True)


def main() -> None:
    turbofans(sys.argv[1:] or ["similarity", "hsmm", "hmm"])
    simulated()


if __name__ == "__main__":
    main()
