"""Tests of fit, by parametric bootstrap (Brenière 2021, chapter 5).

Under the true model U = exp(-transformed time) is uniform. Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling
measure the pooled U's distance from that. S1 is the mean of |M - M*|, where M is the mean over units of the standard
deviation of their U, and M* is the same after a shuffle; S2 groups by failure number instead. Against a rival model,
the statistic is twice the gain in log-likelihood. Each is compared with its values on logs that are simulated from
the fitted model, as this one was observed, and then fitted again.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.options import count, seed_of
from maintlab.core.results import Result, Table, details_of
from maintlab.core.wording import counted, option
from maintlab.repairable.data.history import FAILURE, NO_ACTION, History, running_sum
from maintlab.repairable.data.log import LogLike, log_of
from maintlab.repairable.data.ties import untied
from maintlab.repairable.fitting.fit import (
    USUAL_REPAIR,
    Fit,
    Preventive,
    assumed,
    fitted,
    form_for,
    history_to_fit,
    model_sentence,
)
from maintlab.repairable.fitting.maximum import Problem
from maintlab.repairable.fitting.residuals import since_last_failure, track
from maintlab.repairable.model.virtual_age import Form, Model
from maintlab.repairable.simulation.engine import ROW_LIMIT, FleetSimulation, Script, Stop
from maintlab.repairable.simulation.logs import frailties
from maintlab.repairable.simulation.units import keys_for
from maintlab.search import parallel_map

TESTS = {
    "ks": "Kolmogorov-Smirnov",
    "cvm": "Cramér-von Mises",
    "ad": "Anderson-Darling",
    "s1": "S1, spread within units",
    "s2": "S2, spread by failure number",
    "lr": "Likelihood ratio",
}
DRAW_LIMIT = 100_000
_SHUFFLES = 1000
_SHUFFLED_VALUES = 100_000
_LEAST_FAILURES = 4
_SIZE = 0.05


@dataclass(frozen=True, eq=False)
class FitTestDetails:
    """`drawn` has each test's statistic on each simulated log."""

    drawn: pd.DataFrame


@dataclass(frozen=True, repr=False, eq=False)
class FitTest(Result):
    """Tests of whether a model could have produced a log.

    Attributes
    ----------
    fit : Fit
        The model under test.
    tests : DataFrame
        A row for each test (ks, cvm, ad, s1, s2, lr), with its `statistic` and its bootstrap `p`.
    p : float
        For all the tests together: how often the smallest of their p-values is as small in a simulated log.
    rival : str or None
        The rival model, in words.
    draws : int
        The number of simulated logs that could be fitted.
    notices : tuple of str
        What to know before trusting the tests.
    """

    fit: Fit
    tests: pd.DataFrame
    p: float
    rival: str | None
    draws: int
    notices: tuple[str, ...]
    _details: FitTestDetails

    def _content(self) -> dict[str, Any]:
        tests = self.tests.to_dict("index")
        return {"tests": tests, "p": self.p, "rival": self.rival, "draws": self.draws, "fit": self.fit.to_dict()}

    def blocks(self) -> list[str | Table]:
        outcome = "not rejected" if self.p > _SIZE else "rejected"
        verdict = f"All tests together give p = {self.p:.3g}: the model is {outcome} at 5%."
        if self.p > _SIZE:
            verdict += " That does not show it to be right: these tests miss much in a short log"
            verdict += "." if self.rival else f", and one against a rival model ({option('rival')}) is far sharper."
        rows = [(TESTS[str(name)], row.statistic, row.p) for name, row in self.tests.iterrows()]
        models = model_sentence(self.fit) + (f"\nRival: {self.rival}." if self.rival else "")
        table = Table(f"Tests of fit, from {self.draws:,} simulated logs", ["test", "statistic", "p"], rows)
        return [*self.fit.warnings, verdict, table, models, *details_of(self.fit).problem.history.reading()]


@dataclass(frozen=True, eq=False)
class Trial:
    """A model under test, with all that is needed to fit it and its rival to any log."""

    form: Form
    rival: Form | None = None
    fixed: Mapping[str, float] | None = None
    harmful: bool = False

    @np.errstate(all="ignore")
    def statistics(self, history: History, rng: np.random.Generator) -> np.ndarray:
        """The value of each of TESTS; NaN where it has none."""
        result = np.full(len(TESTS), np.nan)
        if history.failures < 2:
            return result
        problem = Problem(self.form, history, self.fixed, self.harmful)
        optimum = problem.solve(thorough=False)
        if not math.isfinite(optimum.loglik):
            return result
        exposure = track(problem.likelihood, problem.uncentred(optimum.values)).exposure
        times = since_last_failure(history, exposure)[history.failed]
        rank = running_sum(history.failed.astype(int), history.first)[history.failed]
        result[:3] = distances(times)
        result[3:5] = shuffle_gaps(np.exp(-times), [history.unit[history.failed], rank], rng)
        if self.rival is not None:
            rival = Problem(self.rival, history, harmful=self.harmful).solve(thorough=False)
            # Rounded, so that the optimiser's last digits do not break the ties at 0 between nested models.
            result[5] = round(max(2 * (rival.loglik - optimum.loglik), -1e9), 5)
        return result


def distances(times: np.ndarray) -> tuple[float, float, float]:
    """Kolmogorov-Smirnov (times √n), Cramér-von Mises and Anderson-Darling, from the unit exponential law."""
    times, size = np.maximum(np.sort(times), 1e-300), len(times)
    below, middle = -np.expm1(-times), (np.arange(size) + 0.5) / size
    ks = math.sqrt(size) * (np.abs(below - middle).max() + 0.5 / size)
    cvm = np.square(below - middle).sum() + 1 / (12 * size)
    return ks, cvm, -size - 2 * np.sum(middle * (np.log(below) - times[::-1]))


def shuffle_gaps(uniforms: np.ndarray, groupings: list[np.ndarray], rng: np.random.Generator) -> list[float]:
    """S1 or S2 for each grouping. Groups may differ in size; those of one value have no spread and are left out."""
    shuffles = int(np.clip(_SHUFFLED_VALUES // len(uniforms), 50, _SHUFFLES))
    shuffled = rng.permuted(np.tile(uniforms, (shuffles, 1)), axis=1)
    gaps = []
    for group in groupings:
        order = np.argsort(group, kind="stable")
        _, heads, sizes = np.unique(group[order], return_index=True, return_counts=True)
        if (sizes > 1).sum() < 2:
            gaps.append(math.nan)
            continue
        values = np.vstack([uniforms[order], shuffled])
        sums, squares = (np.add.reduceat(part, heads, axis=1)[:, sizes > 1] for part in (values, values**2))
        sizes = sizes[sizes > 1]
        spread = np.sqrt(np.maximum(squares - sums**2 / sizes, 0) / (sizes - 1)).mean(axis=1)
        gaps.append(float(np.abs(spread[1:] - spread[0]).mean()))
    return gaps


def replicas(model: Model, history: History, copies: int, seed: np.random.SeedSequence) -> list[History]:
    """Logs with the same covariates, starts and preventive dates. A record that ends at a failure does so again, at
    the same number of failures; any other ends at the same time."""
    size, spells = len(history.units), replace(history, action=np.where(history.failed, NO_ACTION, history.action))
    changes = (history.x != np.roll(history.x, -1, axis=0)).any(axis=1)
    spells = spells.take(~history.failed | history.last | changes)
    counts, ends, at_failure = history.per_unit(history.failed), history.end, history.failed[history.last]
    # Each record also has a far limit of the other kind, in case failures die out or come without end.
    until = np.where(at_failure, 1e4 * ends.max(), ends)
    quota = np.where(at_failure, counts, 10 * counts.max() + 100)
    for_keys, for_frailty = seed.spawn(2)
    fleet = FleetSimulation(
        model,
        keys_for(for_keys, size * copies),
        Stop(np.tile(until, copies), np.tile(quota, copies)),
        factor=frailties(model, np.random.default_rng(for_frailty), size * copies),
        script=Script(spells, np.tile(np.flatnonzero(spells.first), copies)),
    )
    everything = fleet.run(record=True).history()
    logs = [everything.of_units(np.arange(copy * size, (copy + 1) * size)) for copy in range(copies)]
    return [untied(_rounded(log, history.resolution)) for log in logs]


def _rounded(history: History, step: float | None) -> History:
    """The history as a log of that resolution would hold it."""
    if step is None:
        return history
    time = np.round(history.time / step) * step
    order = np.lexsort((history.action != FAILURE, history.watched, time, history.unit))
    return replace(history, time=time, resolution=step).take(order)


def _draw(trial: Trial, model: Model, history: History, item: tuple[int, np.random.SeedSequence]) -> np.ndarray:
    copies, seed = item
    for_logs, for_shuffles = seed.spawn(2)
    rng = np.random.default_rng(for_shuffles)
    return np.array([trial.statistics(log, rng) for log in replicas(model, history, copies, for_logs)])


def bootstrap(trial: Trial, model: Model, history: History, draws: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The statistics of the log, and a row of them for each simulated log."""
    batch = int(np.clip(20_000 // len(history), 1, 25))
    sizes = [min(batch, draws - done) for done in range(0, draws, batch)]
    own, *seeds = np.random.SeedSequence(seed).spawn(1 + len(sizes))
    drawn = parallel_map(partial(_draw, trial, model, history), zip(sizes, seeds, strict=True), label="Bootstrap")
    return trial.statistics(history, np.random.default_rng(own)), np.vstack(drawn)


def p_values(observed: np.ndarray, drawn: np.ndarray) -> tuple[np.ndarray, float]:
    """Each test's p-value, (1 + draws at least as large) / (1 + draws), and that of the smallest of them."""
    table = pd.DataFrame(np.vstack([observed, drawn])[:, np.isfinite(observed)])
    each = table.rank(ascending=False, method="max") / table.count()
    # Each test has a log with its smallest p-value. Among those, the one that lies furthest out comes first.
    furthest = ((table - table.mean()) / table.std()).max(axis=1).fillna(0.0)
    smallest = (each.min(axis=1) - 1e-9 * furthest).dropna().to_numpy()
    p = np.full(len(observed), np.nan)
    p[np.isfinite(observed)] = each.iloc[0]
    return p, float(np.mean(smallest <= smallest[0]))


def test(
    log: LogLike,
    *,
    baseline: str = "weibull",
    repair: str = USUAL_REPAIR,
    preventive: Preventive = None,
    covariates: Sequence[str] = (),
    frailty: bool = False,
    fixed: Mapping[str, float] | None = None,
    harmful: bool = False,
    rival: str | None = None,
    rival_baseline: str | None = None,
    rival_preventive: Preventive = None,
    rival_frailty: bool = False,
    draws: int = 499,
    seed: int = 0,
    **reading: Any,
) -> FitTest:
    """Test whether a model could have produced a log.

    Parameters
    ----------
    log : path, DataFrame or Log
        The failure log, with a row for each event: its unit, its time and what happened.
    baseline, repair, preventive, covariates, frailty, fixed, harmful
        The model, as in `fit`.
    rival : str, optional
        The repair effect of a rival model, for a likelihood-ratio test. It need not be nested.
    rival_baseline, rival_preventive : optional
        The rival's baseline and preventive effects, if those differ.
    rival_frailty : bool
        Give the rival a gamma frailty.
    draws : int
        The number of simulated logs.
    seed : int
        Fixes the draws.
    **reading
        How to read the log: any field of `Log`, such as `unit="pump"`, `time="hours"` or `options=ReadOptions(...)`.

    Returns
    -------
    FitTest
        Each test's p-value, and that of all of them together.

    References
    ----------
    Brenière (2021), PhD thesis on virtual age models with covariates, chapter 5.

    Examples
    --------
    >>> import maintlab
    >>> from maintlab import repairs
    >>> _ = maintlab.example("engines")
    >>> repairs.test("engines/engines.csv", repair="abao", rival="ara-1", draws=19).tests.p["lr"].item()
    0.05
    """
    draws, seed = count(draws, "draws", 19, DRAW_LIMIT), seed_of(seed)
    log, insists = log_of(log, **reading), repair is not USUAL_REPAIR
    history = untied(history_to_fit(log, [preventive, rival_preventive], covariates, insists=insists))
    if not _LEAST_FAILURES <= history.failures <= len(history) <= ROW_LIMIT // 10:
        cause = f"The log has {counted(history.failures, 'failure')} in {len(history):,} rows"
        remedy = f"A test needs at least {_LEAST_FAILURES} failures, and at most {ROW_LIMIT // 10:,} rows"
        raise InputError(cause, remedy, history.name)
    form, other = form_for(history, baseline, repair, preventive, frailty), None
    if rival or rival_baseline or rival_preventive or rival_frailty:
        parts = (rival_baseline or baseline, rival or repair, rival_preventive or preventive, frailty or rival_frailty)
        other = form_for(history, *parts)
        if other == form and not fixed:
            raise InputError("The rival is the same as the model", "Give it another effect or baseline")
    fit = fitted(Problem(form, history, fixed, harmful), None, "wald", 0.95, assumed(history, preventive))
    observed, drawn = bootstrap(Trial(form, other, fixed, harmful), fit.model, history, draws, seed)
    usable = int(np.isfinite(drawn[:, 0]).sum())
    if usable < draws / 2 or not np.isfinite(observed[0]):
        raise InputError("Most logs simulated from this fit cannot be fitted", "Test a simpler model", history.name)
    notices = (
        [f"{counted(draws - usable, 'simulated log')} could not be fitted, and did not count."]
        if usable < draws
        else []
    )
    if np.isnan(observed[3:5]).any():
        notices.append("S1 and S2 need at least two units with two failures each, so they are left out.")
    each, joint = p_values(observed, drawn)
    tests = pd.DataFrame({"statistic": observed, "p": each}, index=list(TESTS)).dropna()
    details = FitTestDetails(pd.DataFrame(drawn, columns=list(TESTS)))
    return FitTest(fit, tests, joint, other.describe() if other else None, usable, (*fit.notices, *notices), details)


# Not a test of this project, should a test module import it.
test.__test__ = False  # type: ignore[attr-defined]
