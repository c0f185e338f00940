"""From a model and the costs to an overhaul policy and each unit's date."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.options import count, number, positive, seed_of
from maintlab.core.results import details_of, show
from maintlab.core.wording import command, counted, option
from maintlab.repairable.data.clock import Timescale
from maintlab.repairable.data.history import History
from maintlab.repairable.data.log import LogLike, log_of
from maintlab.repairable.data.reading import history_for
from maintlab.repairable.data.ties import untied
from maintlab.repairable.fitting.comparison import ranked, rivals
from maintlab.repairable.fitting.fit import OTHERS, Fit, Preventive, effects_by_type, fitted, form_for, history_to_fit
from maintlab.repairable.fitting.maximum import Problem
from maintlab.repairable.model.processes import Process, Vary, processes_for
from maintlab.repairable.model.rules import action_named
from maintlab.repairable.model.virtual_age import Model
from maintlab.repairable.policy.cycles import FAILURE_LIMIT, Costs, Cycles, warm_up
from maintlab.repairable.policy.doubts import rival_plans, weak_evidence
from maintlab.repairable.policy.drifting import Drift, best_period
from maintlab.repairable.policy.inspections import drift_policies
from maintlab.repairable.policy.outlook import Present, present, require_units, round_period, unit_table
from maintlab.repairable.policy.plans import Plan, PlanDetails, Speech, policy_table
from maintlab.repairable.policy.policies import Groups, Policy, fleet_policies, has_thresholds, recommended
from maintlab.repairable.simulation.logs import ModelLike, model_of

CYCLE_LIMIT = 2_000_000
# The effects tried when none is given: those under which the age is known, and overhauls lead to a long run.
_REPAIRS = ("abao", "agan", "ara-1", "ara-inf")
_OVERHAULS = ("agan", "ara-inf")
_GROUPS_EXACT, _GROUPS_SIMULATED = 40, 11


def plan(
    log: LogLike | None = None,
    *,
    repair_cost: float,
    overhaul_cost: float,
    model: ModelLike | None = None,
    baseline: str | None = None,
    repair: str | None = None,
    preventive: Preventive = None,
    covariates: Sequence[str] = (),
    frailty: bool = False,
    fixed: Mapping[str, float] | None = None,
    overhaul: str | None = None,
    within: float | None = None,
    life: float | None = None,
    vary: Vary | None = None,
    redrawn: bool = False,
    inspection_cost: float = 0.0,
    currency: str | None = None,
    cycles: int = 20_000,
    seed: int = 0,
    **reading: Any,
) -> Plan:
    """Find the cheapest overhaul policy and, with a log, each unit's risk and overhaul date.

    Without a `model`, one is fitted to the log as in `fit`; effects that are not given are chosen by AIC.

    Parameters
    ----------
    log : path, DataFrame or Log, optional
        The failure log. With a `model` it may be left out.
    repair_cost : float
        The whole cost of one failure: the repair, the downtime and the damage.
    overhaul_cost : float
        The cost of one overhaul.
    model : Model, Fit or path, optional
        The model, or the file that it was saved in.
    baseline, repair, preventive, covariates, frailty, fixed
        The model to fit, as in `fit`.
    overhaul : str, optional
        The preventive type to plan, if there are several.
    within : float, optional
        The length of the coming period, for each unit's risk.
    life : float, optional
        Plan for this service life, and not for the long run.
    vary : dict, optional
        Covariates' laws, as in `simulate`; the others are as in the log. A gamma process is taken to be seen only at
        inspections, and to start again at each overhaul.
    redrawn : bool
        Each overhaul draws the unit's covariates afresh, as when it is replaced from a mixed stock.
    inspection_cost : float
        The cost of one reading of the drifting covariate.
    currency : str, optional
        A sign or a code, such as $ or EUR, to show with costs.
    cycles : int
        How many cycles to simulate for each cost that has no closed form.
    seed : int
        Fixes the draws.
    **reading
        How to read the log: any field of `Log`, such as `unit="pump"`, `time="hours"` or `options=ReadOptions(...)`.

    Returns
    -------
    Plan
        The policies with their costs, the recommended one and, with a log, the table of units.

    References
    ----------
    Brenière (2021), PhD thesis on virtual age models with covariates, chapter 4.

    Examples
    --------
    >>> from maintlab import repairs
    >>> model = repairs.Model({"scale": 1000, "shape": 2})
    >>> round(repairs.plan(model=model, repair_cost=1, overhaul_cost=4).policies.period["periodic"])
    2000
    """
    log = None if log is None else log_of(log, **reading)
    costs = Costs(
        positive(repair_cost, "repair_cost"),
        positive(overhaul_cost, "overhaul_cost"),
        number(inspection_cost, "inspection_cost", 0.0, 1e100),
    )
    number(costs.overhaul / costs.repair, "The overhaul cost divided by the repair cost", 1e-9, 1e6)
    paths, seed = count(cycles, "cycles", 1000, CYCLE_LIMIT), seed_of(seed)
    within = None if within is None else positive(within, "within")
    life = None if life is None else positive(life, "life")
    fit = model if isinstance(model, Fit) else None
    history: History | None
    others: list[Model] = []
    if model is None:
        fit, others = _fit_for_plan(log, baseline or "weibull", repair, preventive, covariates, frailty, fixed)
        model, history, notices = fit.model, untied(details_of(fit).problem.history), list(fit.notices)
    elif baseline or repair or preventive or covariates or frailty or fixed:
        raise InputError("A model is given, so there is nothing to fit", "Leave out the model, or the options of a fit")
    else:
        model = model_of(model)
        history = None if log is None else history_for(model, log)
        notices = list(history.notices if history is not None else ())
    if history is not None:
        require_units(history)
    planned, action = with_overhaul(model, overhaul, notices)
    if life is None and warm_up(planned, action) is None:
        life = _assumed_life(planned, action, history, notices)
    processes = processes_for(model, vary)
    drift = _drift(model, processes, costs)
    now = None if history is None else present(model, history, action, drift)
    pricing = Cycles(planned, action, costs, life, seed)
    groups = _groups(pricing, processes, history, now, redrawn, notices)
    inspections = pd.DataFrame()
    if drift is None:
        policies = fleet_policies(pricing, groups, paths)
    else:
        _require_renewal(pricing, "Inspections")
        drift = replace(drift, factor=float(groups.shares @ groups.factors))
        policies, inspections = drift_policies(pricing, drift, best_period(pricing, drift, paths), paths)
    best = recommended([policy for policy in policies if policy.name != "periodic-ignoring-covariates"])
    if math.isinf(best.cost):
        cause = f"Under every policy, some cycles have more than {FAILURE_LIMIT:,} failures, too many to simulate"
        raise InputError(cause, f"Check the costs and the model, or plan for a shorter {option('life')}")
    if best.kind == "never" and drift is None:
        notices += _unattended_cautions(pricing, groups)
    units = None
    if history is not None and now is not None:
        within = within or round_period(history)
        units = unit_table(model, history, now, best, groups, within, life, drift)
    timescale = history.timescale if history is not None else Timescale()
    notices += _cautions(pricing, policies, best, fit, history)
    warnings = [*(fit.warnings if fit else ()), *weak_evidence(pricing, policies, best, fit, history)]
    if drift is None:
        warnings += rival_plans(pricing, groups, policies, others, timescale)
    error = 2 / math.sqrt(details_of(fit).problem.history.failures) if fit else 0.0
    speech = Speech(timescale, model.law.median / float(groups.shares @ groups.factors) ** 0.5, currency, error)
    by_age = drift is None and not model.form.on_intensity and not any(effect.pace for effect in model.form.effects)
    return Plan(
        model=model,
        fit=fit,
        best=best.name,
        policies=policy_table(policies, groups, model.law if by_age else None, speech, exact=pricing.exact),
        inspections=inspections,
        units=units,
        within=within,
        life=life,
        notices=tuple(dict.fromkeys([*warnings, *notices])),
        _details=PlanDetails({p.kind: p.curve for p in policies if p.curve is not None}, history, speech),
        warnings=tuple(warnings),
    )


def _fit_for_plan(
    log: LogLike | None,
    baseline: str,
    repair: str | None,
    preventive: Preventive,
    covariates: Sequence[str],
    frailty: bool,
    fixed: Mapping[str, float] | None,
) -> tuple[Fit, list[Model]]:
    """The fit, and the models with other repair effects that the log cannot tell from it."""
    if log is None:
        raise InputError("There is neither a log nor a model", f"Give a failure log, or {option('model')}")
    history = history_to_fit(log, [preventive], covariates, insists=bool(repair))
    history = untied(history, at_zero_only=repair == "abao")
    if fixed:
        form = form_for(history, baseline, repair or "ara-inf", preventive, frailty)
        return fitted(Problem(form, history, fixed), None, None, 0.95), []
    on_intensity = form_for(history, baseline, repair or "abao", preventive, frailty).on_intensity
    repairs = [repair] if repair else ("abao", "ari-1", "ari-inf") if on_intensity else _REPAIRS
    overhauls = [{OTHERS: effect, **effects_by_type(preventive)} for effect in _OVERHAULS[: 1 if on_intensity else 2]]
    # A register lists units of all sorts, whose differences would pass for an effect of repairs.
    frailties = [True] if frailty else [False, True] if history.whole_fleet and not repair else [False]
    choices = itertools.product(repairs, overhauls, frailties)
    forms = list(dict.fromkeys(form_for(history, baseline, *choice) for choice in choices))
    comparison = ranked(history, forms, False, [])
    notices, tied = comparison.notices, rivals(comparison.models)[1:]
    if len(forms) > 1:
        chosen = f"The model is the one of {len(forms)} with the lowest AIC."
        if len(tied):
            chosen += f" The log cannot tell these repair effects apart: {', '.join(comparison.plausible)}."
        notices += (f"{chosen} {command('repairs compare')} tries more, and {option('repair')} chooses one.",)
    others = [
        replace(comparison.best.model, parameters=row["estimates"], repair=row["repair"], preventive=row["preventive"])
        for row in tied.to_dict("records")
    ]
    return replace(comparison.best, notices=notices), others


def with_overhaul(model: Model, label: str | None, notices: list[str]) -> tuple[Model, int]:
    """The model with the action to plan, which is a renewal if it has no preventive type."""
    if not model.form.types:
        notices.append("Nothing is known of overhauls, so one is taken to make the unit as good as new.")
        return replace(model, preventive={"PM": "agan"}), 1
    action = action_named(label, model.form.types, "overhaul")
    if others := [name for index, name in enumerate(model.form.types, 1) if index != action]:
        notices.append(f"The costs are those of a future without {', '.join(others)}.")
    return model, action


def _assumed_life(model: Model, action: int, history: History | None, notices: list[str]) -> float:
    label, effect = model.form.actions[action]
    cause = f"Under {label} ({effect.name}) a unit goes on ageing from one cycle to the next, so there is no long run"
    if history is None:
        raise InputError(cause, f"Say how long a unit serves, with {option('life')}")
    life = float(f"{2 * history.time.max():.2g}")
    notices.append(f"{cause}. The plan is for a life of {show(life)}, twice the longest record ({option('life')}).")
    return life


def _require_renewal(cycles: Cycles, what: str) -> None:
    if cycles.life is not None or warm_up(cycles.model, cycles.action) != 0:
        remedy = f"Give {option('preventive', 'agan')}, and no {option('life')}"
        raise InputError(f"{what} are planned for the long run, with overhauls that renew the unit", remedy)


def _drift(model: Model, processes: Mapping[str, Process], costs: Costs) -> Drift | None:
    moving = [name for name, process in processes.items() if process.moves]
    if len(moving) > 1 or any(processes[name].kind != "gamma" for name in moving):
        raise InputError("A plan can follow one drifting covariate, a gamma process", "Give the others a fixed law")
    if costs.inspection and not moving:
        raise InputError("There is nothing to inspect", f"Give a covariate a gamma process, in {option('vary')}")
    return Drift.of(model, moving[0], processes[moving[0]]) if moving else None


@np.errstate(all="ignore")
def _groups(
    cycles: Cycles,
    processes: Mapping[str, Process],
    history: History | None,
    now: Present | None,
    redrawn: bool,
    notices: list[str],
) -> Groups:
    """The fleet's factors: from each covariate's law where one is given, and otherwise from the units of the log."""
    model, most = cycles.model, _GROUPS_EXACT if cycles.exact else _GROUPS_SIMULATED
    from_log = np.array([name not in processes for name in model.form.covariates], dtype=bool)
    factors = np.ones(1)
    if history is not None and now is not None:
        factors = (now.frailty * np.exp(now.x @ (model.coefficients * from_log)))[history.in_service]
        if ((history.x != np.roll(history.x, 1, axis=0))[:, from_log].any(axis=1) & ~history.first).any():
            notices.append("Covariates that have changed in the log are taken to stay at each unit's latest values.")
    elif from_log.any():
        name = next(name for name in model.sources if name not in processes)
        raise InputError(
            f"Nothing gives the covariate '{name}'", f"Give a log, or {option('vary', {name: 'values:0,1'})}"
        )
    elif model.form.frailty:
        notices.append("With no log to show the units' frailties, the plan is for a unit of average frailty.")

    groups = _grouped(factors, np.ones(len(factors)), redrawn, most)
    for name, process in processes.items():
        if not process.moves:
            values, weights = process.nodes()
            more = np.exp(model.parameters[f"coef.{name}"] * values)
            groups = _grouped(np.outer(groups.factors, more), np.outer(groups.shares, weights), redrawn, most)
    if redrawn:
        _require_renewal(cycles, "Redrawn covariates")
    if len(groups.factors) > 1 and any(process.moves for process in processes.values()):
        notices.append("With a drifting covariate, the costs and the threshold are those of the fleet's average unit.")
    return groups


def _grouped(factors: np.ndarray, shares: np.ndarray, redrawn: bool, most: int) -> Groups:
    if not ((factors > 1e-100) & (factors < 1e100)).all():
        raise InputError("The covariates multiply the intensity by a number out of range", "Centre them on 0")
    return Groups.of(factors.ravel(), shares.ravel(), bool(redrawn), most)


def _unattended_cautions(cycles: Cycles, groups: Groups) -> Iterator[str]:
    """What the cost of never overhauling means, where the failure rate has no limit."""
    left, far = [cycles.unattended(float(factor)) for factor in groups.factors], cycles.costs.far
    if any(unit.rising for unit in left):
        yield (
            f"The failure rate does creep up, but too slowly for an overhaul to pay within a unit's first {far} "
            "failures. The cost given is the one at that age."
        )
    if any(unit.falling for unit in left):
        yield (
            f"The failure rate goes on falling with age. The cost given is that of a unit's failures {far // 2} "
            f"to {far}, and a younger unit costs more; {option('life')} gives the mean over a service life."
        )


def _cautions(
    cycles: Cycles, policies: list[Policy], best: Policy, fit: Fit | None, history: History | None
) -> list[str]:
    model, notices = cycles.model, []
    if lost := [policy.name for policy in policies if math.isinf(policy.cost) and np.isfinite(policy.levels).any()]:
        notices.append(f"No cost for {', '.join(lost)}: some cycles have more than {FAILURE_LIMIT:,} failures.")
    if model.form.hidden and not has_thresholds(cycles):
        notices.append("Under Brown-Proschan a unit's age is not known, so only periodic overhauls are planned.")
    if best.kind == "never":
        return notices
    if history is not None and cycles.life is not None and (old := (history.end >= cycles.life).sum()):
        notices.append(
            f"{counted(old, 'unit', 'have')} outlived the life of {show(cycles.life)} and will get no overhaul date, "
            f"however worn. If such units stay in service, give a longer {option('life')}."
        )
    if fit is not None:
        notices.append("The costs' intervals cover the simulation only, not the uncertainty of the fitted model.")
    return notices
