"""Time and peak memory as assets, horizon, policies and components grow. Each size runs in a process of its own."""

import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import maintlab
from benchmarks.harness import row
from benchmarks.studies import CASES, bundled
from maintlab.core.results import details_of
from maintlab.multistate.study.study import study_from_text

NATIONAL = 600_000


def decks(*, known: bool) -> maintlab.Study:
    """The bridge study over 34 years, which is 18 records a bridge; with round figures in place of `fit` if `known`."""
    text = (CASES / "decks.yaml").read_text().replace("horizon: 60 years", "horizon: 34 years")
    if known:
        for scale, shape in ((10, 1.7), (13, 1.4), (13, 1.3), (32, 1.6), (36, 1.2)):
            text = text.replace("{weibull: fit}", f"{{weibull: {{scale: {scale}, shape: {shape}}}}}", 1)
        states = ["excellent", "very_good", "good", "satisfactory", "fair", "poor"]
        errors = {
            state: {other: 0.01 for other in states[max(i - 1, 0) : i + 2] if other != state}
            for i, state in enumerate(states)
        }
        text = text.replace("fit_neighbours", str(errors))
        text = text.replace(
            "initial: fit", f"initial: {dict(zip(states, (0.5, 0.25, 0.1, 0.08, 0.04, 0.03), strict=True))}"
        )
        text = text.replace(
            "excellent: fit, very_good: fit, good: fit, satisfactory: fit",
            "excellent: 0.7, very_good: 0.2, good: 0.05, satisfactory: 0.05",
        )
        text = text.replace(": fit, ", ": 0.9, ").replace(": fit}", ": 0.1}")
    return study_from_text(text, "decks.yaml")


def fit_bridges(records: Path) -> str:
    fit = maintlab.fit(decks(known=False), records=records)
    scale = fit.parameters["value"].filter(like="scale").iloc[0]
    assert fit.converged
    return f"{len(details_of(fit).histories.step):,} records; first scale {scale:.2f} years, truly 10"


def simulate_bridges(assets: int, records: Path) -> None:
    maintlab.simulate(decks(known=True), assets=assets, out=records)


def long_horizon(factor: int) -> None:
    text = Path(bundled("rail")).read_text().replace("horizon: 15 years", f"horizon: {60 * factor} years")
    maintlab.evaluate(study_from_text(text.replace("renew_every: 8 years", "renew_every: 9999 years"), "rail.yaml"))


def many_policies(factor: int) -> str:
    text = Path(bundled("door")).read_text().replace("to: 100 weeks}", f"to: 100 weeks, by: {1 / factor} weeks}}", 1)
    return f"{maintlab.optimize(study_from_text(text, 'door.yaml')).evaluated:,} policies"


def in_series(count: int) -> None:
    wear = "{ok: {stay: {weibull: {scale: 300, shape: 2}}}, worn: {stay: {weibull: {scale: 60, shape: 2}}}}"
    part = f"{{states: [ok, worn, failed], wear: {wear}}}"
    names = [f"p{index}" for index in range(count)]
    lines = [
        "format: 1",
        "step: 1 day",
        "horizon: 1000",
        "components:",
        *(f"  {name}: {part}" for name in names),
        "actions:",
    ]
    lines += [*(f"  fix_{name}: {{cost: 1, sets: {{{name}: ok}}}}" for name in names), "rules:"]
    lines += [f"  - {{every: 30, when: {{{name}: [worn, failed]}}, do: fix_{name}}}" for name in names]
    lines.append(f"down: {{at_least: 1, of: [{', '.join(names)}], are: failed}}")
    assert maintlab.evaluate(study_from_text("\n".join(lines), "series.yaml")).method == "exact"


def _measured(warm_up: Callable[[], object] | None, work: Callable[[], str | None]) -> tuple[float, float, str | None]:
    if warm_up:
        warm_up()
    start = time.perf_counter()
    said = work()
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, said


def alone(warm_up: Callable[[], object] | None, work: Callable[[], str | None]) -> tuple[float, float, str]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, gigabytes, said = pool.submit(_measured, warm_up, work).result()
    return seconds, gigabytes, f"{seconds:.3g} s, {gigabytes:.2f} GB" + (f"; {said}" if said else "")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        files = {assets: Path(folder) / f"{assets}.csv" for assets in (650, 6_500, 65_000, NATIONAL)}
        for assets, records in files.items():
            alone(None, partial(simulate_bridges, assets, records))
            seconds, gigabytes, text = alone(partial(fit_bridges, files[650]), partial(fit_bridges, records))
            target = ("300 s, 4 GB", seconds <= 300 and gigabytes <= 4) if assets == NATIONAL else ()
            row(f"Fit {assets:,} simulated bridges", text, *target)
    for name, work, sizes in (
        ("Evaluate the rail, never renewed, over {} × 60 years", long_horizon, (1, 10, 100)),
        ("Optimise the door on a grid {} times as fine", many_policies, (1, 10, 100)),
        ("Evaluate {} independent components in series", in_series, (1, 5, 50)),
    ):
        for size in sizes:
            row(name.format(size), alone(partial(work, sizes[0]), partial(work, size))[2])


if __name__ == "__main__":
    main()
