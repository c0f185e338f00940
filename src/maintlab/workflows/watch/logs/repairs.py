"""`maintlab repairs watch`: the watch on a failure log, whose plan is the period between overhauls."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath
from maintlab.core.options import names_in, positive, seed_of
from maintlab.core.results import show
from maintlab.core.rounding import about
from maintlab.core.storage import fingerprint
from maintlab.core.wording import option
from maintlab.repairable.data.history import NO_ACTION, History
from maintlab.repairable.data.log import Log, LogLike, log_of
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
from maintlab.workflows.watch.decisions import Performance
from maintlab.workflows.watch.events import Policy
from maintlab.workflows.watch.fleet import Curve, hashed
from maintlab.workflows.watch.ledger import Ledger
from maintlab.workflows.watch.logs.repaired import RepairedFleet, accelerated_model
from maintlab.workflows.watch.result import Watch
from maintlab.workflows.watch.running import Subject, run
from maintlab.workflows.watch.state import Start, holding
from maintlab.workflows.watch.statistic import LIKELIHOOD, new_detector
from maintlab.workflows.watch.timeline import Settings

EVERY, NEVER = "overhaul_every", "never"
_COST, _FAILURES = "cost per unit of time", "failures per unit of time"
_PATHS, _GROUPS, _STREAM = 2_000, 3, 1
_NEARBY = (0.6, 0.8, 1.25, 1.7)


@dataclass(frozen=True)
class RepairsStart(Start):
    """`source` is the model that was given, or the options of the fit that found `model`."""

    kind = "repairs"
    source: Any
    model: dict[str, Any]
    fitted: bool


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
    **reading: Any,
) -> Watch:
    """Test a log's new failures; on a change, refit from where it began, and say whether to overhaul at another period.

    Call it each time the log grows. Without a `model`, the first run fits one as in `fit`, and later rows are tested.
    With one, every row is tested. A later run that gives neither a model nor the options of a fit keeps the state's.

    Parameters
    ----------
    log : path, DataFrame or Log
        All the rows so far.
    state : path
        A folder for the current model, the policy and the log of decisions. It is made if need be.
    model : Model, Fit or path, optional
        The starting model.
    baseline, repair, preventive, covariates, frailty : optional
        The starting model to fit, if none is given; see `fit`.
    repair_cost : float, optional
        The whole cost of one failure. Without the two costs, changes are reported but no plan is weighed.
    overhaul_cost : float, optional
        The cost of one overhaul.
    every : float, optional
        The period between overhauls that is in force. By default the best under the starting model.
    overhaul : str, optional
        The preventive type to plan, if there are several.
    life : float, optional
        Plan for this service life, and not for the long run.
    method : str
        "likelihood", which is tuned to the decision, or any streaming method of `maintlab.Detector`.
    run_length : float
        The mean number of failures between false alarms.
    worth : float
        The share of the cost that a new period must save.
    since : number or date, optional
        Test only the rows after this time; a fit uses the others. It is remembered.
    seed : int
        Fixes anything random.
    **reading
        How to read the log: the arguments of `Log`, such as `unit`, `time` and `options`.

    Returns
    -------
    Watch
        The `decision`, the `changes` found, and the `policy` and `model` to use from now on.

    References
    ----------
    Rozas (2014), section 5.5.2.

    Examples
    --------
    >>> import maintlab
    >>> _ = maintlab.example("engines")
    >>> watched = maintlab.repairs.watch("engines/engines.csv", "state", repair="ara-1", preventive="agan", since=20000)
    >>> watched.decision
    'keep'
    """
    log, seed = log_of(log, **reading), seed_of(seed)
    settings = Settings.checked(run_length, worth, method)
    if method != LIKELIHOOD:
        new_detector(method, run_length)
    if (repair_cost is None) != (overhaul_cost is None) or (repair_cost is None and (every or life or overhaul)):
        raise InputError("A plan needs both costs", f"Give {option('repair_cost')} and {option('overhaul_cost')}")
    numbers = {"repair_cost": repair_cost, "overhaul_cost": overhaul_cost, "every": every, "life": life}
    repair_cost, overhaul_cost, every, life = (x if x is None else positive(x, name) for name, x in numbers.items())
    named = dict(preventive) if isinstance(preventive, Mapping) else preventive
    form = [baseline, repair, named, list(names_in(covariates)), bool(frailty)]
    if model is not None and any(form):
        raise InputError("A model is given, so there is nothing to fit", "Leave out the model, or the options of a fit")
    given = None if model is None else model_of(model)
    with holding(state, RepairsStart, [log.source, log.covariate_table, log.register, model]) as folder:
        saved = folder.load()
        start = _start(log, given, form, saved.start if saved else None, since)
        first = Model.from_dict(start.model)
        history = history_for(first, log)
        fleet = RepairedFleet(first, history, _ledger(first, log), start.last_times(history.units), start.fitted)
        notices = [*start.notices, *(history.account.sentences() if history.account else ())]
        planner = _Overhauls()
        if repair_cost is not None and overhaul_cost is not None:
            planned, action = with_overhaul(first, overhaul, notices)
            if life is None and warm_up(planned, action) is None:
                cause = "Under these overhauls a unit ages from one cycle to the next, so there is no long run"
                raise InputError(cause, f"Say how long a unit serves, with {option('life')}")
            cycles = Cycles(planned, action, Costs(repair_cost, overhaul_cost), life, seed)
            planner = _Overhauls(cycles, _groups(first, history))
            stated = saved.own if saved and saved.start.key == start.key else None
            planner.own = {EVERY: every} if every else stated or planner.search(np.zeros(1))[0]
        statement = [repair_cost, overhaul_cost, planner.own, overhaul, life]

        def current(log_factors: np.ndarray, _: Policy) -> Model:
            return accelerated_model(first, float(log_factors[0]))

        def text(log_factors: np.ndarray, policy: Policy) -> str:
            return json.dumps(current(log_factors, policy).to_dict(), indent=2) + "\n"

        name = f"Repairable units ({first.form.describe()})"
        subject = Subject(name, fleet, planner, start, statement, current, text, fleet.written, notices)
        return run(folder, saved, subject, settings)


def _start(log: Log, given: Model | None, form: list[Any], old: RepairsStart | None, since: Any) -> RepairsStart:
    """The starting model, and the rows that are its past."""
    source: Any = given.to_dict() if given else form if any(form) or old is None else old.source
    given = Model.from_dict(source) if isinstance(source, dict) else None
    if old is not None and since is None and old.source == source:
        return old
    history = history_for(given, log) if given else history_to_fit(log, [source[2]], source[3])
    until = old.since if old else None
    if since is not None:
        try:
            until = time_given(replace(log, began=since), history.dates)
        except InputError:
            kind = "a date, such as 2024-01-31" if history.dates else "a number"
            raise InputError(f"{option('since', since)} is not a time like those of the log", f"Give {kind}") from None
    start = RepairsStart(fingerprint([source, until]), until, {}, [], source, source, fitted=not given)
    if old is not None and old.key == start.key:
        return old
    if given:
        return start
    if until is None:
        ends = (history.origin + history.time[history.last]).tolist()
        start = replace(start, past=old.past if old and old.past else dict(zip(history.units, ends, strict=True)))
    baseline, repair, preventive, _, frailty = source
    chosen = form_for(history, baseline or "weibull", repair or "ara-inf", preventive, frailty)
    ages = start.last_times(history.units) - history.origin
    history = history.split(np.arange(len(ages)), ages * (1 + 1e-12))
    history = history.take(history.time <= ages[history.unit] * (1 + 2e-12))
    if not history.failures:
        cause = "There is no failure from before the watch to fit the starting model to"
        raise InputError(cause, f"Give a later {option('since')}, or a {option('model')}", history.name)
    history = untied(history.of_units(np.unique(history.unit)), at_zero_only=chosen.effects[0].name == "abao")
    fit = fitted(Problem(chosen, history), None, "wald", 0.95)
    notices = [f"Starting model: {notice}" for notice in fit.notices if notice not in history.notices]
    return replace(start, model=fit.model.to_dict(), notices=notices)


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
    _accelerated: dict[float, Cycles] = field(default_factory=dict)
    _known: dict[tuple[float, float], Performance] = field(default_factory=dict)

    def _at(self, log_factors: np.ndarray) -> Cycles:
        assert self.cycles is not None
        if (log_factor := float(log_factors[0])) not in self._accelerated:
            self._accelerated[log_factor] = replace(
                self.cycles, model=accelerated_model(self.cycles.model, log_factor), _unattended={}
            )
        return self._accelerated[log_factor]

    @np.errstate(all="ignore")
    def _priced(self, log_factors: np.ndarray, period: float) -> Performance:
        if (key := (float(log_factors[0]), period)) not in self._known:
            cycles, groups = self._at(log_factors), self.groups
            by_group = (cycles.totals(float(factor), "every", period, _PATHS, _STREAM) for factor in groups.factors)
            totals = np.array([paths.mean(axis=0) for paths in by_group])
            cost, failures = (float(groups.shares @ x) for x in (cycles.rate(totals), totals[:, 0] / totals[:, 2]))
            self._known[key] = Performance(
                {_COST: cost, _FAILURES: failures}, (math.inf if math.isnan(cost) else cost,)
            )
        return self._known[key]

    def performance(self, log_factors: np.ndarray, policies: Sequence[Policy]) -> list[Performance]:
        return [self._priced(log_factors, _period(policy)) if policy else Performance({}, ()) for policy in policies]

    def neighbours(self, policy: Policy) -> list[Policy]:
        assert self.cycles is not None
        if math.isinf(period := _period(policy)):
            return [_policy(self.cycles.model.law.median * times) for times in (0.5, 1, 2, 4, 8)]
        return [_policy(period * factor) for factor in _NEARBY]

    def search(self, log_factors: np.ndarray) -> list[Policy]:
        return [_policy(best_period(self._at(log_factors), _PATHS, self.groups).level)]

    def same(self, one: Policy, other: Policy) -> bool:
        return one == other

    def words(self, policy: Policy) -> str:
        return "no overhauls" if math.isinf(_period(policy)) else f"an overhaul every {show(policy[EVERY])}"

    def plainly(self, what: Policy | str) -> str:
        return what.replace("_", " ") if isinstance(what, str) else self.words(what)

    def figure(self, measure: str, value: float) -> str:
        return about(value)

    def curves(self, log_factors: np.ndarray, policy: Policy) -> dict[str, Curve]:
        if self.cycles is None:
            return {}
        # Every unit starts new, and fails at the mean rate of each of some equal spans.
        cycles, period, model = self._at(log_factors), _period(policy), self._at(log_factors).model
        until = cycles.life or 3 * min(_period(self.own), 3 * self.cycles.model.law.median)
        rules = [Rule(cycles.action, "every", (period,))] if math.isfinite(period) else []
        factor, edges = float(self.groups.shares @ self.groups.factors), np.linspace(0, until, 61)
        keys = keys_for(np.random.SeedSequence(cycles.seed), 10 * _PATHS)
        log = FleetSimulation(model, keys, Stop(until, 100), factor=factor, rules=rules).run(record=True).history()
        rate = np.histogram(log.time[log.failed], edges)[0] / (10 * _PATHS * edges[1])
        return {"failure rate": Curve("time from new", f"{_FAILURES} (simulated)", edges[1:] - edges[1] / 2, rate)}


def _period(policy: Policy) -> float:
    return math.inf if policy.get(EVERY, NEVER) == NEVER else float(policy[EVERY])


def _policy(period: float) -> Policy:
    return {EVERY: float(f"{period:.3g}") if math.isfinite(period) else NEVER}
