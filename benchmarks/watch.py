"""The watch: its false alarms, and the drifting door under a fixed, an adaptive and an all-knowing plan.

The doors are simulated here, week by week, with none of maintlab's code. `--example` writes the bundled records.
"""

import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import maintlab
from benchmarks.harness import row
from maintlab import repairs
from maintlab.multistate.study.study import study_from_text

EXAMPLE = Path(maintlab.__file__).parent / "examples" / "drifting_door"
TEXT = (EXAMPLE / "drifting_door.yaml").read_text(encoding="utf-8")
SCALE, SHAPE, LEAVE = 30.0, 4, 0.01
FIRST_DAY, CHECK_EVERY = pd.Timestamp("2021-01-04"), 4
# The thesis has 10 stays end each week for each component; so many doors have 3 to 8.
WEEKS, DOORS, WATCH_EVERY = 600, 400, 8
UNCHANGED_FLEETS = 40

# For each week, the scale of the leaves' stay and the roller's chance of leaving.
Truth = Callable[[int], tuple[float, float]]


def steps(week: int) -> tuple[float, float]:
    """Like the thesis's scenario: both laws change, by steps, several times."""
    scale = SCALE if week < 100 else 26.0 if week < 260 else 22.0 if week < 440 else 27.0
    return scale, LEAVE if week < 180 else 0.016 if week < 520 else 0.012


def gradual(week: int) -> tuple[float, float]:
    return round(SCALE - 8 * min(max(week - 100, 0) / 400, 1), 1), LEAVE


def door_study(scale: float = SCALE, leave: float = LEAVE, text: str = TEXT) -> maintlab.Study:
    text = text.replace("scale: 30 weeks", f"scale: {scale} weeks").replace("leave: 0.01", f"leave: {leave}")
    return maintlab.load_study(study_from_text(text, "drifting_door.yaml"))


def periods(policy: dict) -> tuple[int, int]:
    return int(policy["partial_every"].split()[0]), int(policy["full_every"].split()[0])


class Doors:
    """A fleet that enters service over its first 20 weeks, and the records that it leaves."""

    def __init__(self, count: int, seed: int) -> None:
        self.random, self.week, self.rows = np.random.default_rng(seed), 0, []
        self.fitted = np.arange(count) * 20 // count
        self.names = np.array([f"D{door + 1:03}" for door in range(count)])
        self.age, self.wide, self.high = np.zeros(count), np.zeros(count, bool), np.zeros(count, bool)

    def run(self, weeks: int, truth: Truth, plan: tuple[int, int]) -> "Doors":
        for week in range(self.week, self.week + weeks):
            (scale, leave), step = truth(week), week - self.fitted + 1
            misread, wears, lifts = self.random.random((3, len(step)))
            checked, partial, full = ((step > 0) & (step % period == 0) for period in (CHECK_EVERY, *plan))
            looks_wide = self.wide ^ (misread < np.where(self.wide, 0.05, 0.005))
            cells = (
                self.names,
                np.full(len(step), week),
                self.fitted,
                np.where(checked, np.where(looks_wide, "wide", "nominal"), ""),
                np.where(checked, np.where(self.high, "high", "normal"), ""),
                np.where(full, "full", np.where(partial, "partial", "")),
            )
            self.rows.append([column[checked | partial | full] for column in cells])
            lasts = np.exp((self.age / scale) ** SHAPE - ((self.age + 1) / scale) ** SHAPE)
            ageing = (step > 0) & ~partial & ~full
            self.wide, self.age = ageing & (self.wide | (wears > lasts)), ageing * (self.age + 1)
            self.high = (step > 0) & ~full & (self.high | (lifts < leave))
        self.week += weeks
        return self

    def records(self) -> pd.DataFrame:
        names = ["door", "date", "fitted", "leaves", "roller", "reset"]
        frame = pd.DataFrame(dict(zip(names, map(np.concatenate, zip(*self.rows, strict=True)), strict=True)))
        return frame.assign(**{name: FIRST_DAY + pd.to_timedelta(7 * frame[name], "D") for name in ("date", "fitted")})


@cache
def truly(laws: tuple[float, float], plan: tuple[int, int]) -> tuple[float, bool]:
    """A plan's exact cost under these laws, and whether it breaks a limit."""
    result = maintlab.evaluate(door_study(*laws), parameters={"partial_every": plan[0], "full_every": plan[1]})
    risks = [result.measure(f"mean(indicator.{name})") for name in ("blocking", "trapping")]
    return result.measure("mean(cost)"), risks[0] > 0.065 or risks[1] > 0.018


@cache
def best_plan(laws: tuple[float, float]) -> tuple[int, int]:
    return periods(maintlab.optimize(door_study(*laws)).best.parameters)


def adaptive_plans(truth: Truth, seed: int) -> tuple[list[tuple[int, int]], int]:
    """The plan of each week, when the watch runs every eight weeks and its advice is taken; and its alarms."""
    doors, study, plans = Doors(DOORS, seed), door_study(), []
    plan = periods(study.parameters)
    with tempfile.TemporaryDirectory() as state:
        while doors.week < WEEKS:
            plans += [plan] * WATCH_EVERY
            result = maintlab.watch(study, state, records=doors.run(WATCH_EVERY, truth, plan).records())
            plan = periods(result.policy)
    return plans, len(result.changes)


def door(name: str, truth: Truth, fleets: int) -> None:
    def score(plans: list[tuple[int, int]]) -> np.ndarray:
        return np.mean([truly(truth(week), plan) for week, plan in enumerate(plans)], axis=0)

    fixed = score([periods(door_study().parameters)] * WEEKS)
    knowing = score([best_plan(truth(week)) for week in range(WEEKS)])
    runs = [adaptive_plans(truth, seed) for seed in range(fleets)]
    scores = np.array([score(plans) for plans, _ in runs])
    cost, outside = scores.mean(axis=0)
    spread = f"{scores[:, 1].min():.1%} to {scores[:, 1].max():.1%} over {fleets} fleet(s)"
    figure = f"adaptive {outside:.1%} ({spread}); fixed {fixed[1]:.1%}; ratio {outside / fixed[1]:.2f}"
    row(f"Door, {name}: time outside the limits", figure, "under 0.25", outside < fixed[1] / 4)
    figure = (
        f"adaptive {cost:.2f}; knowing the truth {knowing[0]:.2f} ({cost / knowing[0] - 1:+.1%}); fixed {fixed[0]:.2f}"
    )
    row(
        f"Door, {name}: cost a door and week", f"{figure}; {np.mean([alarms for _, alarms in runs]):.1f} alarms a fleet"
    )


def false_alarms(name: str, run_length: int, watch: Callable[[int, str], tuple[list, int]]) -> None:
    """`watch` gives, for an unchanged fleet, the number of records tested by each alarm, and in all."""
    first = at_risk = every = tested = 0
    for seed in range(UNCHANGED_FLEETS):
        with tempfile.TemporaryDirectory() as state:
            alarms, total = watch(seed, state)
        first, at_risk = first + bool(alarms), at_risk + [*alarms, total][0]
        every, tested = every + len(alarms), tested + total
    for what, count, records in (("to the first alarm", first, at_risk), ("through all refits", every, tested)):
        found = records / max(count, 1)
        figure = f"{found:,.0f} ± {1.96 / max(count, 1) ** 0.5:.0%}"
        row(f"Run length {what}: {name}", figure, f"{run_length:,} ± 25%", abs(run_length / found - 1) <= 0.25)


def unchanged_doors(fitted_weeks: int, run_length: int) -> Callable[[int, str], tuple[list, int]]:
    text = TEXT.partition("optimize:")[0]
    if fitted_weeks:
        text = text.replace("{scale: 30 weeks, shape: 4}", "fit").replace("{leave: 0.01}", "fit")
    since = FIRST_DAY + pd.Timedelta(weeks=fitted_weeks)

    def watch(seed: int, state: str) -> tuple[list, int]:
        records = Doors(40, seed).run(fitted_weeks + 400, lambda _: (SCALE, LEAVE), (20, 40)).records()
        result = maintlab.watch(
            door_study(text=text), state, records=records, run_length=run_length, since=since.date()
        )
        dates = records.date[records.date > since]
        return [2 * int((dates <= change["time"]).sum()) for change in result.changes], 2 * len(dates)

    return watch


def unchanged_units(fitted_until: int, run_length: int) -> Callable[[int, str], tuple[list, int]]:
    model = repairs.Model({"scale": 1000, "shape": 2.5, "rho.repair": 0.5}, repair="ara-inf")

    def watch(seed: int, state: str) -> tuple[list, int]:
        log = repairs.simulate(model, units=40, until=fitted_until + 20_000, seed=seed).log
        options = {"repair": "ara-inf", "since": fitted_until} if fitted_until else {"model": model, "since": 3000}
        result = repairs.watch(log, state, run_length=run_length, **options)
        times = log.time[(log.event == "CM") & (log.time > options["since"])]
        return [int((times <= change["time"]).sum()) for change in result.changes], len(times)

    return watch


def main() -> None:
    door("steps", steps, 3)
    door("gradual drift", gradual, 3)
    false_alarms("doors, model given", 2000, unchanged_doors(0, 2000))
    false_alarms("doors, model fitted to 1,000 readings", 2000, unchanged_doors(60, 2000))
    false_alarms("repairable units, model given", 500, unchanged_units(0, 500))
    false_alarms("repairable units, model fitted to 200 failures", 500, unchanged_units(3000, 500))


def write_example() -> None:
    doors = Doors(40, 0).run(208, lambda week: (SCALE if week < 104 else SCALE / 1.25, LEAVE), (20, 40))
    doors.records().to_csv(EXAMPLE / "inspections.csv", index=False)


if __name__ == "__main__":
    write_example() if "--example" in sys.argv else main()
