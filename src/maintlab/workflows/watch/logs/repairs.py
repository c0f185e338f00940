"""`maintlab repairs watch`: the watch on a failure log, whose plan is the period between overhauls."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath
from maintlab.core.results import show
from maintlab.repairable.checks import positive, seed_of
from maintlab.repairable.data.history import NO_ACTION, History
from maintlab.repairable.data.log import Log, LogLike, names_in
from maintlab.repairable.data.reading import history_for, read_history, time_given
from maintlab.repairable.data.ties import untied
from maintlab.repairable.fitting.fit import Preventive, fitted, form_for, history_to_fit
from maintlab.repairable.fitting.maximum import Problem
from maintlab.repairable.model.rules import Rule
from maintlab.repairable.model.virtual_age import Model
from maintlab.repairable.policy.cycles import Costs, Cycles, warm_up
from maintlab.repairable.policy.planning import with_overhaul
from maintlab.repairable.policy.policies import Groups, best_period
from maintlab.repairable.simulation.engine import FleetSimulation, Stop
from maintlab.repairable.simulation.logs import ModelLike, model_of
from maintlab.repairable.simulation.units import keys_for
from maintlab.workflows.watch.decisions import Figures, Policy
from maintlab.workflows.watch.fleet import Curve, hashed
from maintlab.workflows.watch.ledger import Ledger
from maintlab.workflows.watch.logs.repaired import RepairedFleet, paced_model
from maintlab.workflows.watch.result import Watch
from maintlab.workflows.watch.running import Subject, checked_terms, past_of, run
from maintlab.workflows.watch.state import fingerprint, holding
from maintlab.workflows.watch.statistic import LIKELIHOOD, new_detector

EVERY, NEVER = "overhaul_every", "never"
_COST, _FAILURES = "cost per unit of time", "failures per unit of time"
_PATHS, _GROUPS, _STREAM = 2_000, 3, 1
_NEARBY = (0.6, 0.8, 1.25, 1.7)


def watch(
    log: LogLike,
    state: FilePath,
    *,
    model: ModelLike | None = None,
    baseline: str | None = None,
    repair: str | None = None,
    preventive: Preventive = None,
    covariates: Sequence[str] = (),
    frailty: bool = False,
    repair_cost: float | None = None,
    overhaul_cost: float | None = None,
    every: float | None = None,
    overhaul: str | None = None,
    life: float | None = None,
    method: str = LIKELIHOOD,
    run_length: float = 10_000,
    worth: float = 0.02,
    since: Any = None,
    seed: int = 0,
) -> Watch:
    """Test a log's new failures; on a change, refit from where it began, and say whether to overhaul at another period.

    Call it each time the log grows. Without a `model`, the first run fits one as in `fit`, and later rows are tested.
    With one, every row is tested. A later run that gives neither a model nor the options of a fit keeps the state's.

    Args:
        log: A path, a DataFrame or a `Log`, with all the rows so far.
        state: A folder for the current model, the policy and the log of decisions. It is made if need be.
        model: The starting model: a `Model`, a `Fit`, or the path of a saved model.
        repair_cost: The whole cost of one failure. Without the two costs, changes are reported but no plan is weighed.
        overhaul_cost: The cost of one overhaul.
        every: The period between overhauls that is in force; by default the best under the starting model.
        overhaul: The preventive type to plan, if there are several.
        life: Plan for this service life, and not for the long run.
        method: "likelihood", which is tuned to the decision, or any streaming method of `maintlab.Detector`.
        run_length: The mean number of failures between false alarms.
        worth: The share of the cost that a new period must save.
        since: Test only the rows after this time or date; a fit uses the others. It is remembered.
        seed: Fixes anything random.
    """
    log, seed = log if isinstance(log, Log) else Log(log), seed_of(seed)
    terms = checked_terms(run_length, worth, method)
    if method != LIKELIHOOD:
        new_detector(method, run_length)
    if (repair_cost is None) != (overhaul_cost is None) or (repair_cost is None and (every or life or overhaul)):
        raise InputError("A plan needs both costs", "Give --repair-cost and --overhaul-cost")
    numbers = {"--repair-cost": repair_cost, "--overhaul-cost": overhaul_cost, "--every": every, "--life": life}
    repair_cost, overhaul_cost, every, life = (x if x is None else positive(x, name) for name, x in numbers.items())
    named = dict(preventive) if isinstance(preventive, Mapping) else preventive
    form = [baseline, repair, named, list(names_in(covariates)), bool(frailty)]
    if model is not None and any(form):
        raise InputError("A model is given, so there is nothing to fit", "Leave out the model, or the options of a fit")
    given = None if model is None else model_of(model)
    with holding(state, "repairs", [log.source, log.covariate_table, model]) as folder:
        saved = folder.load()
        start = _start(log, given, form, saved and saved["start"], since)
        first = Model.from_dict(start["model"])
        history = history_for(first, log)
        fleet = RepairedFleet(first, history, _ledger(first, log), past_of(start, history.units), start["fitted"])
        notices = list(start["notices"])
        planner = _Overhauls()
        if repair_cost is not None and overhaul_cost is not None:
            planned, action = with_overhaul(first, overhaul, notices)
            if life is None and warm_up(planned, action) is None:
                cause = (
                    "Under these overhauls a unit goes on ageing from one cycle to the next, so there is no long run"
                )
                raise InputError(cause, "Say how long a unit serves, with --life")
            cycles = Cycles(planned, action, Costs(repair_cost, overhaul_cost), life, seed)
            planner = _Overhauls(cycles, _groups(first, history))
            stated = saved["own"] if saved and saved["start"]["key"] == start["key"] else None
            planner.own = {EVERY: every} if every else stated or planner.search(np.zeros(1))[0]
        statement = [repair_cost, overhaul_cost, planner.own, overhaul, life]

        def current(paces: np.ndarray, _: Policy) -> Model:
            return paced_model(first, float(paces[0]))

        def text(paces: np.ndarray, policy: Policy) -> str:
            return json.dumps(current(paces, policy).to_dict(), indent=2) + "\n"

        name = f"Repairable units ({first.form.describe()})"
        subject = Subject(name, fleet, planner, start, statement, current, text, fleet.written, notices)
        return run(folder, saved, subject, terms)


def _start(log: Log, given: Model | None, form: list[Any], old: Any, since: Any) -> Mapping[str, Any]:
    """The starting model, and the rows that are its past."""
    source: Any = given.to_dict() if given else form if any(form) or old is None else old["source"]
    given = Model.from_dict(source) if isinstance(source, dict) else None
    if old is not None and since is None and old["source"] == source:
        return old
    history = history_for(given, log) if given else history_to_fit(log, [source[2]], source[3])
    until = old["since"] if old else None
    if since is not None:
        try:
            until = time_given(replace(log, began=since), history.dates)
        except InputError:
            kind = "a date, such as 2024-01-31" if history.dates else "a number"
            raise InputError(f"--since {since} is not a time like those of the log", f"Give {kind}") from None
    start = {"key": fingerprint([source, until]), "source": source, "since": until, "past": {}, "fitted": not given}
    if old is not None and old["key"] == start["key"]:
        return old
    if given:
        return start | {"model": source, "notices": []}
    if until is None:
        ends = (history.origin + history.time[history.last]).tolist()
        start["past"] = old["past"] if old and old["past"] else dict(zip(history.units, ends, strict=True))
    baseline, repair, preventive, _, frailty = source
    chosen = form_for(history, baseline or "weibull", repair or "ara-inf", preventive, frailty)
    ages = past_of(start, history.units) - history.origin
    history = history.split(np.arange(len(ages)), ages * (1 + 1e-12))
    history = history.take(history.time <= ages[history.unit] * (1 + 2e-12))
    if not history.failures:
        cause = "There is no failure from before the watch to fit the starting model to"
        raise InputError(cause, "Give a later --since, or a --model", history.name)
    history = untied(history.of_units(np.unique(history.unit)), at_zero_only=chosen.effects[0].name == "abao")
    fit = fitted(Problem(chosen, history), None, "wald", 0.95)
    notices = [f"Starting model: {notice}" for notice in fit.notices if notice not in history.notices]
    return start | {"model": fit.model.to_dict(), "notices": notices}


def _ledger(model: Model, log: Log) -> Ledger:
    """The failures and preventive actions. An END row moves on with every export, which is no edit."""
    history = read_history(log, model.sources, declared=model.form.types, accept_any=True, levels=model.levels)
    events = history.take(history.action != NO_ACTION)
    time, names = events.origin[events.unit] + events.time, np.array(history.units, dtype=object)
    content = hashed(names[events.unit], time, np.array(["", *history.types], dtype=object)[events.action], *events.x.T)
    return Ledger(history.units, events.unit, time, content, events.row)


def _groups(model: Model, history: History) -> Groups:
    """The factors of the units that were first to serve, as they then were, so that later rows do not alter a plan."""
    chosen = history.origin <= np.sort(history.origin)[:10].max()
    factors = np.exp(np.clip(history.x[history.first][chosen] @ model.coefficients, -200, 200))
    return Groups.of(factors, np.ones(len(factors)), False, _GROUPS)


@dataclass(eq=False)
class _Overhauls:
    """Periodic overhauls. With no costs there are no `cycles`, and no plan."""

    cycles: Cycles | None = None
    groups: Groups = field(default_factory=lambda: Groups(np.ones(1), np.ones(1)))
    own: Policy = field(default_factory=dict)
    quick: bool = False
    limits: dict[str, float] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    _paced: dict[float, Cycles] = field(default_factory=dict)
    _known: dict[tuple[float, float], Figures] = field(default_factory=dict)

    def _at(self, paces: np.ndarray) -> Cycles:
        assert self.cycles is not None
        if (pace := float(paces[0])) not in self._paced:
            self._paced[pace] = replace(self.cycles, model=paced_model(self.cycles.model, pace), _unattended={})
        return self._paced[pace]

    @np.errstate(all="ignore")
    def _priced(self, paces: np.ndarray, period: float) -> Figures:
        if (key := (float(paces[0]), period)) not in self._known:
            cycles, groups = self._at(paces), self.groups
            totals = np.array(
                [cycles.totals(float(f), "every", period, _PATHS, _STREAM).mean(0) for f in groups.factors]
            )
            cost, failures = (float(groups.shares @ x) for x in (cycles.rate(totals), totals[:, 0] / totals[:, 2]))
            self._known[key] = Figures({_COST: cost, _FAILURES: failures}, (math.inf if math.isnan(cost) else cost,))
        return self._known[key]

    def figures(self, paces: np.ndarray, policies: Sequence[Policy]) -> list[Figures]:
        return [self._priced(paces, _period(policy)) if policy else Figures({}, ()) for policy in policies]

    def neighbours(self, policy: Policy) -> list[Policy]:
        assert self.cycles is not None
        if math.isinf(period := _period(policy)):
            return [_policy(self.cycles.model.law.median * times) for times in (0.5, 1, 2, 4, 8)]
        return [_policy(period * factor) for factor in _NEARBY]

    def search(self, paces: np.ndarray) -> list[Policy]:
        return [_policy(best_period(self._at(paces), _PATHS, self.groups).level)]

    def same(self, one: Policy, other: Policy) -> bool:
        return one == other

    def words(self, policy: Policy) -> str:
        if math.isinf(_period(policy)):
            return "no overhauls"
        return f"an overhaul every {show(policy[EVERY])}"

    def curves(self, paces: np.ndarray, policy: Policy) -> dict[str, Curve]:
        if self.cycles is None:
            return {}
        # Every unit starts new, and fails at the mean rate of each of some equal spans.
        cycles, period, model = self._at(paces), _period(policy), self._at(paces).model
        until = cycles.life or 3 * min(_period(self.own), 3 * self.cycles.model.law.median)
        rules = [Rule(cycles.action, "every", (period,))] * math.isfinite(period)
        factor, edges = float(self.groups.shares @ self.groups.factors), np.linspace(0, until, 61)
        keys = keys_for(np.random.SeedSequence(cycles.seed), 10 * _PATHS)
        log = FleetSimulation(model, keys, Stop(until, 100), factor=factor, rules=rules).run(record=True).history()
        rate = np.histogram(log.time[log.failed], edges)[0] / (10 * _PATHS * edges[1])
        return {"failure rate": Curve("time from new", f"{_FAILURES} (simulated)", edges[1:] - edges[1] / 2, rate)}


def _period(policy: Policy) -> float:
    return math.inf if policy.get(EVERY, NEVER) == NEVER else float(policy[EVERY])


def _policy(period: float) -> Policy:
    return {EVERY: float(f"{period:.3g}") if math.isfinite(period) else NEVER}
